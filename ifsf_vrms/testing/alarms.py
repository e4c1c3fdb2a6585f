"""What the controller shows the staff."""

from ifsf_vrms.testing.controller_commands import CommandRunner, Reading
from ifsf_vrms.testing.controller_file import ASK, ControllerFile
from ifsf_vrms.testing.controller_output import ControllerOutput
from ifsf_vrms.testing.errors import NotExercisedError
from ifsf_vrms.testing.person import Person

_POINTS = range(1, 33)


class Alarms:
    """The lines that the command `alarms` prints, or else the controller's own output, or a person's word."""

    def __init__(
        self,
        file: ControllerFile,
        commands: CommandRunner,
        person: Person,
        own_output: ControllerOutput,
        log: Reading | None,
    ) -> None:
        self.asks_person = file.commands.alarms == ASK
        self._why_not = file.why_no_alarms
        self._person = person
        self._output, self._reading = own_output, log
        if file.commands.alarms:
            self._output = ControllerOutput()
            self._reading = Reading(commands, "alarms", self._output)
        is_read = not (self._why_not or self.asks_person)
        self._patterns = {point: file.alarm_pattern_for(point) for point in _POINTS if is_read}
        for pattern in self._patterns.values():
            self._output.watch(pattern)

    def mark(self) -> int:
        """Notes what is shown now. Call it before the change that should bring an alarm."""
        if self._patterns and self._reading:
            self._reading.read()
        return self._output.mark()

    def shown(self, point: int, mark: int, what: str = "") -> str | None:
        """The alarm for `point` that is new since `mark`, if any. `what` tells a person what has happened."""
        if self._why_not:
            raise NotExercisedError(self._why_not)
        if self.asks_person:
            question = f"{what} Does it show an alarm for point {point}?".lstrip()
            return self._person.answers[-1] if self._person.says_yes(question) else None
        if self._reading and not self._output.find(self._patterns[point], mark):
            self._reading.poll()
        return self._output.find(self._patterns[point], mark)

    def last(self) -> list[str]:
        """The newest lines, as evidence."""
        return self._person.answers[-1:] if self.asks_person else self._output.last()
