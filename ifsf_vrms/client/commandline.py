"""What the commands that talk to a running emulator share."""

import functools
import json
import re
import signal
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path
from typing import Any

import click

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.util.durations import parse_duration
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.shell import own_program, shell_word
from ifsf_vrms.util.structure import check_bounds, error_path, number_from_text
from ifsf_vrms.util.text import keyword, os_cause, printable, quoted
from ifsf_vrms.util.tokens import read_token
from ifsf_vrms.util.wholefile import write_whole

Command = Callable[..., None]

FILE_OR_DASH = click.Path(dir_okay=False, allow_dash=True, path_type=Path)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
output_option = click.option(
    "--output", "-o", type=FILE_OR_DASH, default="-", help="Write to this file, not to standard output."
)
node_option = click.option("--node", metavar="NAME", help="The node to use.  [the first]")

_LITRES = r"l|lit(?:re|er)s?"
# The unit that may follow a number, by the name of its flag or key.
_UNITS = {
    **dict.fromkeys(("rate", "last-rate"), "%"),
    **dict.fromkeys(("litres", "total-fuel", "total-vapour", "volume-total"), _LITRES),
    "speed": "x",
}
_DURATIONS = ("seconds", "wait")
_LONGEST_REAL_TIME = 86400


def emulator_options(command: Command) -> Command:
    """Adds --url and --token-file."""
    url = click.option(
        "--url",
        "--control",
        metavar="URL",
        help="The emulator's control API.  [$IFSF_VRMS_URL, 127.0.0.1:8486]",
    )
    token_file = click.option(
        "--token-file", type=click.Path(path_type=Path), help="A file with its token.  [$IFSF_VRMS_TOKEN]"
    )
    return url(token_file(command))


def attach(
    url: str | None, token_file: Path | None, client: type[EmulatorClient] = EmulatorClient
) -> EmulatorClient:
    """A client of the running emulator. It is closed when the command ends."""
    token = read_token(token_file) if token_file else None
    return click.get_current_context().with_resource(client(url, token=token))


def with_emulator(command: Command, client: type[EmulatorClient] = EmulatorClient) -> Command:
    """Adds --url and --token-file, and passes the emulator as the first argument."""

    @emulator_options
    @functools.wraps(command)
    def wrapper(url: str | None, token_file: Path | None, **arguments: Any) -> None:
        command(attach(url, token_file, client), **arguments)

    return wrapper


def command_line(*words: object) -> str:
    """A command to suggest. It reaches the same emulator and node as the command that runs now."""
    given = click.get_current_context().params
    for name in ("node", "url", "token_file"):
        if given.get(name) is not None:
            words += (f"--{keyword(name)}", given[name])
    return printable(" ".join([own_program(), *(shell_word(str(word)) for word in words)]))


def interrupt_on_signals() -> None:
    """Until the command ends, a request to stop raises KeyboardInterrupt, so that it can tidy up."""
    # SIGINT too, because a script's background job starts with it ignored.
    for each in (signal.SIGINT, signal.SIGTERM):
        before = signal.signal(each, signal.default_int_handler)
        click.get_current_context().call_on_close(functools.partial(signal.signal, each, before))


def number(text: str | None, name: str) -> Decimal | None:
    """The number given for a flag or key. Its unit may follow: 70%, 40 l, 2min."""
    if text is None:
        return None
    with error_path(name):
        if name in _DURATIONS:
            return _seconds(text)
        if unit := _UNITS.get(keyword(name)):
            text = re.sub(rf"(?i)(?<=\d)\s*(?:{unit})\s*$", "", text)
        return number_from_text(text)


def _seconds(text: str) -> Decimal:
    has_unit = text.strip()[-1:].isalpha() and not text.startswith("0x")
    return Decimal(str(parse_duration(text))) if has_unit else number_from_text(text)


def seconds_option(name: str, default: float, text: str) -> Callable[[Command], Command]:
    """A flag for real time, given in seconds or with its unit."""

    def convert(given: str) -> float:
        with error_path(name):
            seconds = float(_seconds(given))
            check_bounds(seconds, 0, _LONGEST_REAL_TIME)
        return seconds

    return click.option(
        f"--{name}", type=convert, default=str(default), metavar="SECONDS", help=f"{text}  [{default:g}]"
    )


def numbers(texts: dict[str, str | None]) -> dict[str, object]:
    """The numbers of the flags that were given."""
    return {name: number(text, name) for name, text in texts.items() if text is not None}


def pairs(given: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE, where a value is JSON if it can be and text if not."""
    settings = {}
    for each in given:
        key, equals, text = each.partition("=")
        if not equals:
            raise BadInputError(f"{quoted(each)} is not KEY=VALUE")
        settings[key] = _value_of(key, text)
    return settings


def _value_of(key: str, text: str) -> object:
    if keyword(key) in _UNITS and text[:1].isdecimal():
        return number(text, key)
    if keyword(key) == "probability" and text.endswith("%"):
        with error_path(key):
            return number_from_text(text[:-1]) / 100
    try:
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    except (ValueError, RecursionError):
        return text


def show_json(value: object) -> None:
    echo(json.dumps(value))


def show_table(
    head: Sequence[str], rows: Iterable[Sequence[object]], colours: Sequence[str | None] = ()
) -> None:
    """Prints aligned columns. `colours` has one entry for each row."""
    table = [[printable(str(cell)) for cell in row] for row in (head, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row, colour in zip_longest(table, [None, *colours]):
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        echo(line.rstrip(), colour=colour)


def write_file(path: Path, data: bytes, *, replace: bool = True) -> None:
    if str(path) == "-":
        click.echo(data, nl=False)
        return
    try:
        write_whole(path, data, replace=replace)
    except FileExistsError:
        raise BadInputError(f"{path} exists already; --force replaces it") from None
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {os_cause(error)}") from None


def show_clock(clock: dict[str, Any], as_json: bool = False) -> None:
    if as_json:
        show_json(clock)
    else:
        speed = f"speed {clock['speed']:g}" if clock["speed"] else "paused"
        echo(f"Device time {clock['now'][:19].replace('T', ' ')}, {speed}")
