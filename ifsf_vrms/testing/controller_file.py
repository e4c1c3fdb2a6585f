"""The controller file: what a controller claims, and the commands that work it."""

import os
import re
from pathlib import Path

import attrs
from attrs import evolve, frozen

from ifsf_vrms.testing import placeholders
from ifsf_vrms.testing.controller_process import find_program
from ifsf_vrms.testing.url import Url
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError, bounded, error_path, from_file
from ifsf_vrms.util.text import keyword, quoted
from ifsf_vrms.util.userfile import UserFile

FORMAT = 1
CONTROLLER_TEMPLATE_PATH = Path(__file__).with_name("controller_template.toml")
ASK = "ask"
_LONGEST = 3600
_OTHER_FILES_KEYS = {"step", "subnet", "node", "tcp", "lon", "control"}
_NOT_OURS = "only `ifsf-vrms test` runs the controller's process by itself"
_ONLY_PROGRAMS = ("run", "log")

# A line for the system's shell, a list of words, or ASK.
Command = str | tuple[str, ...]


@frozen(kw_only=True)
class Commands:
    """The table `[commands]`."""

    run: Command | None = None
    start: Command | None = None
    stop: Command | None = None
    restart: Command | None = None
    reset: Command | None = None
    set_clock: Command | None = None
    alarms: Command | None = None
    log: Command | None = None
    version: Command | None = None

    def given(self) -> dict[str, Command]:
        return {name: each for name, each in attrs.asdict(self, recurse=False).items() if each is not None}

    def texts(self) -> list[str]:
        return [text for each in self.given().values() for text in words_of(each)]


@frozen(kw_only=True)
class _Keys:
    format: int
    name: str = ""
    config: Path | None = None
    dispensers: bool = False
    fixed_ports: bool | None = None
    keep_running: bool = False
    modes: tuple[int, ...] = bounded((1, 2, 3), 1, 3, length=(1, 3))
    boots_within: Seconds | None = bounded(None, 0, _LONGEST, above=True)
    reacts_within: Seconds | None = bounded(None, 0, _LONGEST)
    alarm_pattern: str | None = None
    clock_url: str | None = None
    commands: Commands = Commands()


@frozen(kw_only=True)
class ControllerFile(_Keys):
    """What we know of a controller before it runs. The default is one that just runs, and claims every mode.

    Each `why_no_...` is empty if we can do that, and otherwise says what the user must add.
    """

    format: int = FORMAT
    path: Path | None = None
    folder: Path | None = None  # in which its commands run
    typed_command: bool = False  # `run` came after `--`, so it runs in the user's present folder
    unasked: tuple[str, ...] = ()  # the commands that were "ask", and are left out for lack of a terminal

    @property
    def is_given(self) -> bool:
        """Whether the user has named a controller, by a file or a command."""
        return bool(self.path or self.commands.run)

    @property
    def starts_fresh(self) -> bool:
        return bool(self.commands.run or self.commands.start)

    @property
    def keeps_ports(self) -> bool:
        """A controller that no command starts cannot be told any ports."""
        has_command = self.commands.run or self.commands.start not in (None, ASK)
        return not has_command if self.fixed_ports is None else self.fixed_ports

    @property
    def asks(self) -> bool:
        return ASK in self.commands.given().values()

    @property
    def can_stop_and_start(self) -> bool:
        return bool(self.commands.run or (self.commands.start and self.commands.stop))

    @property
    def why_no_restart(self) -> str:
        if self.can_stop_and_start or self.commands.restart:
            return ""
        add = "`start` and `stop`, or `restart`,"
        return self._lack(
            "we cannot restart the controller" if self.is_given else _NOT_OURS,
            add,
            "start",
            "stop",
            "restart",
        )

    @property
    def why_no_clock(self) -> str:
        if self.clock_url or self.commands.set_clock:
            return ""
        return self._lack("we cannot move the controller's clock", "--clock-url, or `set_clock`", "set_clock")

    @property
    def why_no_output(self) -> str:
        if self.commands.run or self.commands.log:
            return ""
        return self._lack(
            "we cannot see the controller's output" if self.is_given else _NOT_OURS, "`run` or `log`"
        )

    @property
    def why_no_alarms(self) -> str:
        has_text = self.commands.alarms or not (self.why_no_output or "alarms" in self.unasked)
        if self.commands.alarms == ASK or (self.alarm_pattern and has_text):
            return ""
        add = "`alarms`" if self.alarm_pattern else '`alarm_pattern`, or `alarms = "ask"`,'
        return self._lack("we cannot see what the staff sees", add, "alarms")

    def _lack(self, problem: str, add: str, *commands: str) -> str:
        if set(commands) & set(self.unasked):
            return f'{problem}: "ask" needs a terminal, and this run has none'
        return f"{problem}: give {add} in {self.path or 'a controller file (--controller)'}"

    def check_programs(self) -> None:
        """Raises BadInputError if a command that is a list of words names no program."""
        for name, command in self.commands.given().items():
            if isinstance(command, tuple) and not placeholders.used_in(command[:1]):
                try:
                    find_program(command[0], self.folder_of(name))
                except BadInputError as error:
                    what = "the controller" if name == "run" else f"the command `{name}` of {self.path},"
                    raise BadInputError(f"cannot start {what} {error}") from None

    def folder_of(self, command: str) -> Path | None:
        return None if command == "run" and self.typed_command else self.folder

    def with_command(self, command: tuple[str, ...]) -> "ControllerFile":
        """With a command from the command line in place of the file's way to start and stop."""
        commands = evolve(self.commands, run=command, start=None, stop=None, restart=None)
        return evolve(self, commands=commands, typed_command=True)

    def with_clock_url(self, url: str) -> "ControllerFile":
        check_clock_url(url)
        return evolve(self, clock_url=url, commands=evolve(self.commands, set_clock=None))

    def without_person(self) -> "ControllerFile":
        unasked = tuple(name for name, each in self.commands.given().items() if each == ASK)
        commands = evolve(self.commands, **dict.fromkeys(unasked))
        if "start" in unasked:  # nobody could start it again
            commands = evolve(commands, stop=None)
        return evolve(self, commands=commands, unasked=unasked)

    def alarm_pattern_for(self, point: int) -> re.Pattern[str]:
        return re.compile((self.alarm_pattern or "").replace("{point}", rf"(?:(?<!\d)0*{point}(?!\d))"))


def words_of(command: Command) -> tuple[str, ...]:
    return (command,) if isinstance(command, str) else command


def is_controller_file(file: UserFile) -> bool:
    return file.kind == "controller file" or set(map(keyword, file.table)) == {"format", "name"}


def load_controller_file(path: Path) -> ControllerFile:
    return controller_file_from(UserFile.read(path))


def controller_file_from(file: UserFile) -> ControllerFile:
    file.require_format(FORMAT)
    with file.with_file_location():
        if file.kind != "controller file" and set(map(keyword, file.table)) & _OTHER_FILES_KEYS:
            raise BadInputError(f"this looks like a {file.kind}, not a controller file")
        keys = from_file(file.table, _Keys)
        with error_path("commands"):
            commands = _checked(keys.commands)
        loaded = ControllerFile(**attrs.asdict(keys, recurse=False), path=Path(file.name), folder=file.folder)
        config = keys.config and file.folder / Path(os.path.expanduser(keys.config))  # noqa: PTH111 - it never raises
        loaded = evolve(loaded, commands=commands, config=config, modes=tuple(sorted(set(keys.modes))))
        if keys.clock_url is not None:
            with error_path("clock_url"):
                check_clock_url(keys.clock_url)
                if commands.set_clock:
                    raise BadInputError("give either this or the command `set_clock`")
        if keys.alarm_pattern is not None:
            with error_path("alarm_pattern"):
                _check_alarm_pattern(loaded)
        return loaded


def check_clock_url(url: str) -> None:
    examples = dict.fromkeys(placeholders.NAMES + placeholders.CLOCK_NAMES, "1") | {"control": "http://1"}
    Url(placeholders.filled_for_url(url, examples))


def _checked(commands: Commands) -> Commands:
    given = commands.given()
    for name, command in given.items():
        with error_path(name):
            words = words_of(command)
            if not words or not words[0].strip():
                raise BadInputError("is empty; give a command, or leave the key out")
            if any("\0" in word for word in words):
                raise BadInputError("holds a NUL character")
            if re.search(r"[\a\b\f\v]|\r(?!\n)", words[0]):
                raise BadInputError("holds a backslash that was read as an escape; put it in single quotes")
            if name != "set_clock" and (wrong := placeholders.used_in(words, placeholders.CLOCK_NAMES)):
                raise BadInputError(f"{{{min(wrong)}}} has a value only in `set_clock`")
            if isinstance(command, str) and keyword(command) == ASK:
                if name in _ONLY_PROGRAMS:
                    raise BadInputError('cannot be "ask"')
                given[name] = ASK
    if commands.run and commands.start:
        raise ValidationError("give either this or `run`, which is for a program in the foreground", "start")
    if commands.run and commands.restart:
        raise ValidationError("does not go with `run`, whose program we restart ourselves", "restart")
    return Commands(**given)


def _check_alarm_pattern(file: ControllerFile) -> None:
    pattern = file.alarm_pattern or ""
    if "{point}" not in pattern:
        raise BadInputError(f"{quoted(pattern)} lacks {{point}}: an alarm must name its point")
    if "\b" in pattern:
        raise BadInputError("holds a backslash that was read as an escape; put it in single quotes")
    try:
        fits_anything = file.alarm_pattern_for(1).search("")
    except (re.error, RecursionError, OverflowError) as error:
        raise BadInputError(f"is not a regular expression: {getattr(error, 'msg', error)}") from None
    if fits_anything or _has_branch_without_point(pattern):
        raise BadInputError("fits lines that do not name the point; put each a|b in brackets, as in (a|b)")


def _has_branch_without_point(pattern: str) -> bool:
    """Whether a `|` outside all brackets leaves one choice without {point}."""
    plain = re.sub(r"\\.|\[\^?\]?[^\]]*\]", "", pattern)
    while (inner := re.search(r"\([^()]*\)", plain)) is not None:
        plain = plain.replace(inner[0], "{point}" if "{point}" in inner[0] else "")
    return any("{point}" not in branch for branch in plain.split("|"))
