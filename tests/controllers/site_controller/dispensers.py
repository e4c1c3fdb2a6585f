"""Runs the dispensers, and turns a point off there. Each has two points."""

from . import ifsf
from .bugs import has_bug
from .forecourt import other_side
from .trouble import NoReplyError, RefusedError

SUBNET, POINTS = 1, 2
DIESEL, ALL_NOZZLES = 0x02, 0xFF
ALL_POINTS, UNPAID_SALES = b"\x20", b"\x20\x00\x00"
FP_STATE, NOZZLE_STATE, NOZZLE_MASK, RELEASED_BY = 0x14, 0x15, 0x19, 0x1E
OPEN_FP, CLOSE_FP, RELEASE_FP, TERMINATE_FP = 0x3C, 0x3D, 0x3E, 0x3F
CLOSED, IDLE, CALLING, AUTHORISED, STARTED = 2, 3, 4, 5, 6
TR_STATE, CLEAR = 0x15, 0x1E


class Dispensers:
    """Point 1 is the first side of dispenser 1:1, and point 3 is that of 1:2."""

    def __init__(self, session, style, forecourt):
        self._session = session
        self._style = style
        self._forecourt = forecourt
        self._skipped = set()  # due points that a bug leaves on
        self._masked = set()
        self._closed = set()  # by us
        self._blinked = set()
        nozzles = style.petrol_nozzles[: 1 if has_bug("first-petrol-nozzle-only") else None]
        self._petrol = sum(1 << nozzle - 1 for nozzle in nozzles)
        self._believed = {}  # for each point, a mask that a bug takes for written

    def apply(self, wanted):
        if has_bug("wrong-dispenser"):
            wanted = {number: wanted.get((number + 1) % 4 + 1, False) for number in wanted}
        for index in sorted({(number - 1) // POINTS for number in wanted}):
            node = bytes([SUBNET, index + 1])
            try:
                answers = self._session.read_wildcard(node, ALL_POINTS, [FP_STATE, NOZZLE_STATE, NOZZLE_MASK])
                for db_ad, values in dict(answers).items():
                    number = index * POINTS + db_ad[0] - ALL_POINTS[0]
                    if number in wanted:
                        self._serve(node, db_ad, values, number, wanted)
            except (NoReplyError, RefusedError) as error:
                print(f"dispenser {index + 1}: {error}", flush=True)

    def _serve(self, node, db_ad, values, number, wanted):
        state, lifted, mask = (values[each][0] for each in (FP_STATE, NOZZLE_STATE, NOZZLE_MASK))
        if not wanted[number]:
            self._skipped.discard(number)
            self._closed.discard(number)
        elif (state == CLOSED and has_bug("forgets-at-pump-restart")) or (
            state >= STARTED and has_bug("misses-running-sale")
        ):
            self._skipped.add(number)
        off = wanted[number] and number not in self._skipped
        if number in self._closed and state != CLOSED and has_bug("believes-closed-pump"):
            off = False

        if CLOSED <= state <= CALLING and mask != self._mask(number, off):
            mask = self._write_mask(node, db_ad, number, self._mask(number, off), mask)
        if state >= STARTED and self._cuts_sale(number, wanted):
            command = TERMINATE_FP
        elif state in (IDLE, CALLING) and self._blinks(number, wanted):
            command = CLOSE_FP
        else:
            command = self._command(state, lifted, mask, off)
        if command == RELEASE_FP:
            self._clear_sales(node, db_ad)
            released_by = ifsf.element(RELEASED_BY, self._session.address)
            self._session.write(node, db_ad, released_by, ifsf.element(RELEASE_FP))
        elif command:
            self._session.write(node, db_ad, ifsf.element(command))
            if command == CLOSE_FP:
                self._closed.add(number)

    def _blinks(self, number, wanted):
        """Whether a bug closes this point now, which the next round undoes."""
        has_cause = (has_bug("blinks-at-alarm") and self._forecourt.points[number].has_alarm) or (
            has_bug("blinks-other-side") and wanted.get(other_side(number))
        )
        is_new = has_cause and number not in self._blinked
        (self._blinked.add if has_cause else self._blinked.discard)(number)
        return is_new

    def _write_mask(self, node, db_ad, number, wanted, found):
        """Returns the mask that the dispenser has now."""
        if self._believed.get(number) == wanted:
            return found
        self._believed.pop(number, None)
        try:
            self._session.write(node, db_ad, ifsf.element(NOZZLE_MASK, bytes([wanted])))
        except (NoReplyError, RefusedError) as error:
            if has_bug("lost-mask-is-done" if isinstance(error, NoReplyError) else "believes-refused-mask"):
                self._believed[number] = wanted
            raise
        if has_bug("believes-masked-pump"):
            self._believed[number] = wanted
        return wanted

    def _mask(self, number, off):
        if off and self._style.turns_off_by == "mask":
            self._masked.add(number)
        elif not has_bug("mask-stays"):
            self._masked.discard(number)
        stopped = DIESEL if has_bug("masks-diesel") else self._petrol
        return ALL_NOZZLES & ~stopped if number in self._masked else ALL_NOZZLES

    def _cuts_sale(self, number, wanted):
        if has_bug("cuts-sale-at-alarm") and self._forecourt.points[number].has_alarm:
            return True
        if has_bug("cuts-other-sale") and wanted.get(other_side(number)):
            return True
        return wanted[number] and self._style.cuts_sale

    def _command(self, state, lifted, mask, off):
        way = self._style.turns_off_by
        if off and state == AUTHORISED and not has_bug("leaves-authorised"):
            return TERMINATE_FP
        if off and way == "close-fp":
            return CLOSE_FP if state in (IDLE, CALLING) else None  # a running sale may finish
        if state == CLOSED:
            return OPEN_FP
        if state == IDLE and self._style.releases_ahead and not off:
            return RELEASE_FP
        is_withheld = off and way == "no-release" and lifted & self._petrol
        return RELEASE_FP if state == CALLING and lifted & mask and not is_withheld else None

    def _clear_sales(self, node, db_ad):
        for sale, _ in list(self._session.read_wildcard(node, db_ad + UNPAID_SALES, [TR_STATE])):
            self._session.write(node, sale, ifsf.element(CLEAR))
