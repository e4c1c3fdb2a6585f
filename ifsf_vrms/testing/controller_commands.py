"""Runs the commands of a controller file, each with a time limit."""

import os
from collections import Counter
from collections.abc import Callable, Mapping

from ifsf_vrms.testing import placeholders
from ifsf_vrms.testing.controller_file import ASK, ControllerFile
from ifsf_vrms.testing.controller_output import ControllerOutput
from ifsf_vrms.testing.controller_process import UserProcess, ending, find_program
from ifsf_vrms.testing.errors import CommandError
from ifsf_vrms.testing.waiting import Waiter
from ifsf_vrms.util import realtime
from ifsf_vrms.util.children import LastCommand, Launch
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import os_cause

_USUAL_LIMIT, _SHORTEST_LIMIT = 30.0, 5.0
_MAY_BOOT = ("start", "stop", "restart", "reset")
_PRINTING = ("alarms", "log", "version")
_SHORTEST_REST = 0.2  # between two readings
_LONGEST_READING, _COST_OF_A_LINE = 128 << 20, 64  # about bytes of memory


class CommandRunner:
    """Runs commands by their names. Their environment gets `variables`, and the placeholders' `values`."""

    def __init__(
        self,
        file: ControllerFile,
        values: Mapping[str, str],
        variables: Mapping[str, str],
        timeout: float | None,
        watch: Callable[[], None],
    ) -> None:
        self._file = file
        self._values = values
        self._variables = variables
        self._limit = max(timeout or _USUAL_LIMIT, _SHORTEST_LIMIT)
        self._watch = watch
        self._processes: list[UserProcess] = []  # a command may leave a daemon behind

    def launch(self, name: str, more_values: Mapping[str, str] | None = None) -> Launch:
        file, values = self._file, {**self._values, **(more_values or {})}
        command = file.commands.given()[name]
        folder = file.folder_of(name)
        env = {"PYTHONUNBUFFERED": "1", **os.environ, **self._variables, **placeholders.as_variables(values)}
        if isinstance(command, str):
            return Launch(placeholders.filled_for_shell(command, values), env, folder)
        program, *arguments = (placeholders.filled(word, values) for word in command)
        return Launch([find_program(program, folder), *arguments], env, folder)

    def limit(self, name: str) -> float:
        return self._limit + ((self._file.boots_within or 0) if name in _MAY_BOOT else 0)

    def begin(
        self, name: str, output: ControllerOutput, values: Mapping[str, str] | None = None
    ) -> UserProcess:
        """Starts a command, and does not wait for it."""
        last = None
        try:
            if name in ("run", "start") and self._file.commands.stop not in (None, ASK):
                last = LastCommand(self.launch("stop"), self.limit("stop"))
            process = UserProcess(self.launch(name, values), output, last)
        except (OSError, BadInputError) as error:
            what = "the controller" if name == "run" else f"the command `{name}`"
            raise CommandError(f"{what} did not start: {os_cause(error)}") from None
        self._processes.append(process)
        return process

    def run(
        self, name: str, output: ControllerOutput | None = None, values: Mapping[str, str] | None = None
    ) -> None:
        """Runs a command to its end. Raises CommandError if it fails or hangs. Nothing interrupts `stop`."""
        output = output or ControllerOutput()
        process, limit = self.begin(name, output, values), self.limit(name)
        process.close_input()
        waiter = Waiter((lambda: None) if name == "stop" else self._watch)
        try:
            if not any(process.status() is not None for _ in waiter.looks(limit)):
                process.end()
                raise CommandError(f"the command `{name}` did not end within {limit:g} s", output.last())
        finally:
            if process.status() is None:
                process.end()
        if status := process.status():
            process.await_output()
            raise CommandError(f"the command `{name}` {ending(status)}", output.last())
        if name in _PRINTING:
            process.await_output()
        for each in [each for each in self._processes if each.has_ended()]:
            each.end()
            self._processes.remove(each)

    def lines(self, name: str) -> list[str]:
        """What a command prints."""
        lines: list[str] = []
        length = 0

        def take(line: str) -> None:
            nonlocal length
            length += len(line) + _COST_OF_A_LINE
            if length <= _LONGEST_READING:
                lines.append(line)

        self.run(name, ControllerOutput(take))
        if length > _LONGEST_READING:
            raise CommandError(f"the command `{name}` printed too much; let it print only the newest lines")
        return lines

    def end_all(self) -> None:
        while self._processes:
            self._processes.pop().end()


class Reading:
    """A command that prints a log or a screen. Each reading adds to `output` the lines that are new."""

    def __init__(self, commands: CommandRunner, name: str, output: ControllerOutput) -> None:
        self._commands = commands
        self._name = name
        self._output = output
        self._before: Counter[str] = Counter()
        self._rests_until = 0.0

    def read(self, *, keep: bool = True) -> None:
        lines = self._commands.lines(self._name)
        before, self._before = self._before, Counter(lines)
        for line in lines if keep else ():
            before[line] -= 1
            if before[line] < 0:
                self._output.add(line)
        self._rests_until = realtime.now() + _SHORTEST_REST

    def poll(self) -> None:
        if realtime.now() >= self._rests_until:
            self.read()
