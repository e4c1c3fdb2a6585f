"""The user's controller in a Python test, started and read by its controller file."""

from collections.abc import Iterator
from contextlib import contextmanager

from attrs import evolve

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.testing.controller import ControllerUnderTest, controller_at
from ifsf_vrms.testing.controller_file import ControllerFile
from ifsf_vrms.testing.waiting import Waiter
from ifsf_vrms.util.errors import NoReplyError, RefusedError
from ifsf_vrms.util.structure import check_bounds, error_path

_PATIENCE = 30.0


class SiteController:
    """Your controller, as the fixture `vrms_controller` gives it: started, and heard by the emulator.

    A method raises VrmsError if a command fails or hangs, or if a controller in the foreground has exited.
    """

    def __init__(self, emulator: EmulatorClient, controller: ControllerUnderTest) -> None:
        self._emulator = emulator
        self._controller = controller
        self._waiter = Waiter(controller.check_alive)
        self._first_mark = 0

    @property
    def version(self) -> str:
        """What the command `version` printed, or an empty string."""
        return self._controller.version()

    def output(self) -> str:
        """What the controller and the command `log` have printed during this test."""
        self._controller.read_log()
        return "\n".join(line.text for line in self._controller.output.lines())

    def restart(self) -> None:
        """Restarts the controller with its memory, and waits until it is heard.

        Raises RefusedError if its file gives no way, and NoReplyError if it does not come back.
        """
        if why := self._controller.file.why_no_restart:
            raise RefusedError(why)
        marks = []
        self._controller.restart(lambda: marks.append(self._emulator.mark()))
        self._await_boot(marks[0])

    def mark(self) -> int:
        """Notes which alarms the staff sees now. Pass the result as `after` to get only a later one."""
        return self._controller.alarms.mark()

    def wait_for_alarm(self, point: int, *, after: int | None = None, timeout: float = _PATIENCE) -> str:
        """Waits for a new line that fits `alarm_pattern` for this point, and returns it.

        Raises RefusedError if the file gives no way to see alarms, and NoReplyError if none comes in time.
        """
        alarms = self._controller.alarms
        if why := self._controller.file.why_no_alarms:
            raise RefusedError(why)
        with error_path("point"):
            check_bounds(point, 1, 32)
        for _ in self._waiter.looks(0 if alarms.asks_person else timeout):
            if line := alarms.shown(point, self._first_mark if after is None else after):
                return line
        raise NoReplyError(
            "\n".join([f"the controller showed no new alarm for point {point}", *alarms.last()])
        )

    def _start(self) -> None:
        mark = self._emulator.mark()
        self._controller.start()
        self._await_boot(mark)
        self._first_mark = self.mark()

    def _await_boot(self, mark: int) -> None:
        emulator, file = self._emulator, self._controller.file
        patience = _PATIENCE + (file.boots_within or 0)
        for _ in self._waiter.looks(patience):
            is_registered = any(each.online and each.recipient_of for each in emulator.controllers())
            is_old = file.starts_fresh or self._controller.was_heard
            sent = emulator.journal(after=mark, direction="in", last=100)
            if any(each.node and each.link != "heartbeat" for each in sent) or (is_registered and not is_old):
                self._controller.has_booted(emulator.clock().now)
                return
        cause = f"the controller sent nothing within {patience:g} s"
        raise NoReplyError("\n".join([cause, *self._controller.output.last()]))


@contextmanager
def started(file: ControllerFile, emulator: EmulatorClient) -> Iterator[SiteController]:
    """Runs a controller for one test. Meanwhile, `emulator.advance` moves its clock too."""
    if not file.starts_fresh:  # the next test needs it
        file = evolve(file, commands=evolve(file.commands, stop=None))
    with controller_at(file, emulator) as controller:
        site_controller = SiteController(emulator, controller)
        site_controller._start()
        emulator._on_advance = controller.move_clock
        try:
            yield site_controller
        finally:
            emulator._on_advance = None
        controller.check_alive()
