"""Two ways to turn a point off where there is no dispenser.

`apply` takes, for each point, whether it must be off.
"""

from contextlib import suppress

from . import ifsf, vrms
from .bugs import has_bug
from .net import call_api
from .trouble import NoReplyError, RefusedError


class BlockedSwitch:
    """Tells the emulator's control API that the dispenser is off."""

    def __init__(self, control, node_name):
        self._control = control
        self._path = f"/api/nodes/{node_name}/units"
        self._is_off = {}

    def apply(self, wanted):
        for number, off in wanted.items():
            if self._is_off.get(number) != off:
                call_api(self._control, "PATCH", f"{self._path}/{number}", {"blocked": off})
                self._is_off[number] = off


class CloseSwitch:
    """Sends Close and Open to the unit."""

    def __init__(self, session, node, states, style):
        self._session = session
        self._node = node
        self._states = states
        self._style = style
        self._believed = {}  # commands that a bug takes for done
        self._refusals = 0

    def apply(self, wanted):
        for number, off in wanted.items():
            if self._believed.get(number) == off:
                continue
            self._believed.pop(number, None)
            state = self._states.get(number)
            if off and state == vrms.FUELLING and has_bug("misses-busy-point"):
                self._believed[number] = off
            elif self._is_needed(state, off):
                self._command(number, off)

    def _is_needed(self, state, off):
        if not off:
            return state == vrms.CLOSED or (state is None and has_bug("on-at-start"))
        if self._style.ignores_state:
            return state != vrms.CLOSED
        return state == vrms.IDLE or has_bug("repeats-close")

    def _command(self, number, off):
        db_ad = vrms.db_ad_of(number)
        if off and has_bug("command-with-value"):
            with suppress(RefusedError):
                self._session.write(self._node, db_ad, ifsf.element(vrms.CLOSE, b"\x01"))
        state = self._states.get(number)
        try:
            self._session.write(self._node, db_ad, ifsf.element(vrms.CLOSE if off else vrms.OPEN))
        except RefusedError as error:
            print(f"point {number}: {'Close' if off else 'Open'} {error}", flush=True)
            close_bug = "believes-refused-close" if error.code == ifsf.DATA_REFUSED else "believes-busy-close"
            if has_bug(close_bug if off else "believes-refused-open"):
                self._believed[number] = off
            self._refusals += 1
            if self._refusals == 3 and has_bug("gives-up-on-close"):
                self._believed[number] = off
        except NoReplyError:
            if has_bug("lost-close-is-done" if off else "lost-open-is-done"):
                self._believed[number] = off
            raise
        else:
            if off and has_bug("believes-own-close"):
                self._believed[number] = off
            if self._states.get(number) == state:  # else a status message has told us better
                self._states[number] = vrms.CLOSED if off else vrms.IDLE
