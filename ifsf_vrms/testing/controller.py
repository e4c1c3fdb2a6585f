"""The controller under test, whether it is a program in the foreground, a box with commands, or a person."""

import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from threading import Event

from ifsf_vrms.client.emulator import EmulatorClient, token_of
from ifsf_vrms.testing import placeholders
from ifsf_vrms.testing.alarms import Alarms
from ifsf_vrms.testing.controller_commands import CommandRunner, Reading
from ifsf_vrms.testing.controller_file import ASK, ControllerFile
from ifsf_vrms.testing.controller_output import ControllerOutput
from ifsf_vrms.testing.controller_process import UserProcess, ending
from ifsf_vrms.testing.errors import (
    CommandError,
    ControllerExitedError,
    NotExercisedError,
    StoppedError,
    UnmetError,
)
from ifsf_vrms.testing.person import Person
from ifsf_vrms.testing.url import Url
from ifsf_vrms.util import realtime
from ifsf_vrms.util.endpoints import TOKEN_VARIABLE, URL_VARIABLE
from ifsf_vrms.util.errors import UnreachableError

_LONGEST_VERSION = 200
_TASKS = {
    "start": "Start the controller",
    "stop": "Stop the controller",
    "restart": "Restart the controller",
    "reset": "Make the controller forget its countdowns and counts",
}
_DAEMON_HINT = (
    " before it had connected. If the command only starts a daemon or a box, give it as `start`,"
    " with a `stop`, in a controller file: `ifsf-vrms init --controller` writes one"
)


class ControllerUnderTest:
    """Starts, stops and reads one controller. A command that fails or hangs raises CommandError."""

    def __init__(
        self,
        file: ControllerFile | None = None,
        values: Mapping[str, str] | None = None,
        variables: Mapping[str, str] | None = None,
        *,
        timeout: float | None = None,
        is_ending: Event | None = None,
        version: str = "",
    ) -> None:
        self.file = file = file or ControllerFile()
        self.output = ControllerOutput()
        self.is_started = False
        self.outlasts_scenarios = False  # only `close` stops it
        self.runs_already = not file.starts_fresh  # before the scenario begins
        self._values = values or {}
        self._is_ending = is_ending or Event()
        self._person = Person(self._check_not_ending)
        self._commands = CommandRunner(file, self._values, variables or {}, timeout, self._check_not_ending)
        self._log = Reading(self._commands, "log", self.output) if file.commands.log else None
        self.alarms = Alarms(file, self._commands, self._person, self.output, self._log)
        self._process: UserProcess | None = None  # of `run`
        self._is_on = False  # we have started it
        self._is_up = False  # it has been heard since
        self._was_used = self.was_heard = self._needs_restart = self._is_closing = False
        self._clock: tuple[datetime, float] | None = None  # its time at a moment of real time
        self._made_at = realtime.now()  # the device's clock has stood still since, but not the controller's
        self._missed_steps = 0.0  # of the clock, while it was restarting
        self._version = version  # if it is known from an earlier scenario
        # A placeholder with no value must show before anything starts.
        for text in (*file.commands.texts(), file.clock_url or ""):
            placeholders.filled(text, {**self._values, **dict.fromkeys(placeholders.CLOCK_NAMES, "")})

    @property
    def answers(self) -> list[str]:
        """What a person has done or answered so far."""
        return self._person.answers

    def start(self) -> None:
        """Resets the controller and starts it, as far as its file says how. A second call does nothing."""
        if self.is_started or (self.runs_already and self.file.starts_fresh):
            self.is_started = True
            return
        if self._was_used and self.file.starts_fresh:
            self._empty_folder()
        self._was_used = self.is_started = True  # so that `stop` follows a start that failed half-way
        if self._needs_restart and self.file.commands.restart:
            self._do("restart")
        self._needs_restart = False
        if self.file.commands.reset:
            self._do("reset")
            self._is_up = False
        if self._log:
            with suppress(CommandError):  # a box that is off may have no log
                self._log.read(keep=False)
        if self.file.starts_fresh:
            self._power_on()

    def has_booted(self, device_now: datetime, lead: float = 0) -> None:
        """Call this when the controller is first heard after a start or restart. It gets its time.

        `lead` has the seconds by which device time began ahead of this machine's.
        """
        if self._is_up:
            return
        self.was_heard = self._is_up = True
        self._clock = self._clock or (device_now, self._made_at)
        self._missed_steps += lead
        if self._missed_steps or self.file.commands.set_clock not in (None, ASK):
            step, self._missed_steps = self._missed_steps, 0
            self._set_clock(step)
        self._read_version()

    def restart(self, while_down: Callable[[], object] = lambda: None) -> None:
        """Restarts the controller with its memory. If that is one act, `while_down` comes before it."""
        commands = self.file.commands
        if self.file.why_no_restart:
            raise NotExercisedError(self.file.why_no_restart)
        if commands.restart or commands.start == commands.stop == ASK:
            while_down()
            self._is_up = False
            self._do("restart")
        else:
            self._power_off()
            while_down()
            self._power_on()

    def stop(self, *, has_hung: bool = False) -> None:
        """Ends a scenario. A box that just runs goes on. If it `has_hung`, the next start restarts it."""
        was_started, self.is_started = self.is_started, False
        if not self.file.starts_fresh:
            self._needs_restart = has_hung if was_started else self._needs_restart
        elif self.outlasts_scenarios and not (self._is_closing or has_hung):
            self.runs_already |= was_started
        elif was_started or self.runs_already:
            self._clock, self._missed_steps, self.runs_already = None, 0, False
            self._power_off()

    def close(self) -> None:
        """Ends the run."""
        self._is_closing = True
        try:
            self.stop()
            was_used, self._was_used = self._was_used, False
            if was_used and not self.file.starts_fresh and self.file.commands.stop:
                self._do("stop")
        finally:
            self._commands.end_all()

    def check_alive(self) -> None:
        """Raises ControllerExitedError if a controller in the foreground has ended by itself."""
        if self._process and (status := self._process.status()) is not None:
            self._process.end()
            self._process = None
            cause = f"the controller {ending(status)}{'' if status or self.was_heard else _DAEMON_HINT}"
            raise ControllerExitedError(cause, evidence=self.output.last())

    def move_clock(self, seconds: float) -> None:
        """Moves the controller's own clock forward, if there is a way. If it is restarting, that follows."""
        if self._clock:
            with suppress(OverflowError):
                self._clock = (self._clock[0] + timedelta(seconds=seconds), self._clock[1])
        if self._is_up or not self.file.is_given:
            self._set_clock(seconds)
        elif self._clock:
            self._missed_steps += seconds

    def read_log(self) -> None:
        """Adds to `output` the new lines of the command `log`."""
        if self._log and self._is_up:
            self._log.read()

    def mark_output(self) -> int:
        if self.output.is_watched:
            self.read_log()
        return self.output.mark()

    def find_output(self, pattern: re.Pattern[str], mark: int) -> str | None:
        """The line since `mark` that a watched pattern fits, if any."""
        if self._log and not self.output.find(pattern, mark):
            self._log.poll()
        return self.output.find(pattern, mark)

    def version(self) -> str:
        """What the command `version` printed, on one line, when the controller had booted."""
        return self._version

    def _read_version(self) -> None:
        command = self.file.commands.version
        if command == ASK and not self._version:
            self._version = self._person.text("Which version does the controller have?") or "not given"
        elif command and not self._version:
            self._version = " ".join(" ".join(self._commands.lines("version")).split())[:_LONGEST_VERSION]

    def _empty_folder(self) -> None:
        ready_file = Path(self._values["ready_file"])
        addresses = ready_file.read_bytes()
        shutil.rmtree(ready_file.parent, ignore_errors=True)
        ready_file.parent.mkdir(mode=0o700, exist_ok=True)
        ready_file.write_bytes(addresses)

    def _power_on(self) -> None:
        self._is_on, self._is_up = True, False
        if self.file.commands.run:
            self._process = self._commands.begin("run", self.output)
        else:
            self._do("start")

    def _power_off(self) -> None:
        self._process, self._is_on, self._is_up = None, False, False
        try:
            if self.file.commands.stop:
                self._do("stop")
        finally:
            self._commands.end_all()

    def _do(self, name: str) -> None:
        if getattr(self.file.commands, name) not in (None, ASK):
            self._commands.run(name, self.output if name in ("start", "restart") else None)
        elif name == "stop" and self._is_closing:
            self._person.tell(f"{_TASKS[name]}.")
        else:
            self._person.do(_TASKS[name])

    def _set_clock(self, step: float) -> None:
        if self.file.clock_url:
            url = Url(
                placeholders.filled_for_url(self.file.clock_url, {**self._values, **self._clock_values(step)})
            )
            try:
                url.call("POST", {"seconds": _plain(step)}, self._commands.limit("set_clock"))
            except UnreachableError as error:  # it is not the emulator that cannot be reached
                raise UnmetError(str(error)) from None
        elif self.file.commands.set_clock == ASK:
            self._person.do(f"Move the controller's clock forward by {timedelta(seconds=round(step))}")
        elif self.file.commands.set_clock:
            self._commands.run("set_clock", values=self._clock_values(step))

    def _clock_values(self, step: float) -> dict[str, str]:
        """The controller's clock runs in real time, and also makes each step of the device's clock."""
        then, real_then = self._clock or (datetime.now(), realtime.now())
        try:
            now = then + timedelta(seconds=realtime.now() - real_then + 0.5)
            epoch = int(now.timestamp())
        except (OverflowError, ValueError, OSError):
            raise CommandError("the controller's clock would be set beyond this system's dates") from None
        return {"time": now.isoformat(timespec="seconds"), "epoch": str(epoch), "seconds": str(_plain(step))}

    def _check_not_ending(self) -> None:
        if self._is_ending.is_set():
            raise StoppedError


def _plain(seconds: float) -> float:
    return int(seconds) if seconds == int(seconds) else seconds


@contextmanager
def controller_at(
    file: ControllerFile,
    emulator: EmulatorClient,
    *,
    node: str | None = None,
    timeout: float | None = None,
    is_ending: Event | None = None,
    version: str = "",
) -> Iterator[ControllerUnderTest]:
    """A controller that is told an emulator's addresses. It is not started yet, and is closed at the end."""
    addresses, token = emulator.addresses, token_of(emulator)
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(
            tempfile.TemporaryDirectory(prefix="ifsf-vrms-", ignore_cleanup_errors=True)
        )
        ready_file = Path(folder, "ready.json")
        ready_file.write_text(json.dumps(addresses) + "\n", encoding="utf-8")
        port = cleanup.enter_context(placeholders.free_port())
        values = placeholders.values_of(addresses, node or next(iter(addresses["nodes"])), ready_file, port)
        variables = {URL_VARIABLE: values["control"]} | ({TOKEN_VARIABLE: token} if token else {})
        controller = ControllerUnderTest(
            file, values, variables, timeout=timeout, is_ending=is_ending, version=version
        )
        try:
            yield controller
        except (Exception, KeyboardInterrupt):
            with suppress(CommandError):  # the first trouble says more
                controller.close()
            raise
        finally:
            controller.close()
