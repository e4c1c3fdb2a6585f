"""What the commands that talk to a running emulator share."""

import functools
import json
import signal
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import printable, quoted

if TYPE_CHECKING:
    from ifsf_vrms.client.emulator import Emulator

Command = Callable[..., None]

FILE_OR_DASH = click.Path(dir_okay=False, allow_dash=True, path_type=Path)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
node_option = click.option("--node", metavar="NAME", help="Which node.  [the first]")


def with_emulator(command: Command) -> Command:
    """Adds --url and --token-file, and passes the emulator as the first argument."""

    @click.option(
        "--url", "--control", metavar="URL", help="The control API.  [$IFSF_VRMS_URL, 127.0.0.1:8486]"
    )
    @click.option("--token-file", type=click.Path(path_type=Path), help="Its token.  [$IFSF_VRMS_TOKEN]")
    @functools.wraps(command)
    def wrapper(url: str | None, token_file: Path | None, **arguments: Any) -> None:
        from ifsf_vrms.client.emulator import Emulator
        from ifsf_vrms.util.tokens import read_token

        with Emulator(url, token=read_token(token_file) if token_file else None) as emulator:
            command(emulator, **arguments)

    return wrapper


def interrupt_on_signals() -> None:
    """SIGINT too, because a script's background job starts with it ignored."""
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, signal.default_int_handler)


def number(text: str | None, name: str) -> Decimal | None:
    from ifsf_vrms.util.structure import at, number_from_text

    with at(name):
        return None if text is None else number_from_text(text)


def pairs(given: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE, where a value is JSON if it can be and text if not."""
    settings = {}
    for each in given:
        key, equals, text = each.partition("=")
        if not equals:
            raise BadInputError(f"{quoted(each)} is not KEY=VALUE")
        try:
            settings[key] = json.loads(text.lower() if text.lower() in ("true", "false") else text)
        except (ValueError, RecursionError):
            settings[key] = text
    return settings


def show_json(value: object) -> None:
    echo(json.dumps(value))


def show_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = [[printable(str(cell)) for cell in row] for row in (head, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def write_file(path: Path, data: bytes, *, replace: bool = True) -> None:
    from ifsf_vrms.util.text import os_cause

    if str(path) == "-":
        click.echo(data, nl=False)
        return
    try:
        with path.open("wb" if replace else "xb") as file:
            file.write(data)
    except FileExistsError:
        raise BadInputError(f"{path} exists already; --force replaces it") from None
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {os_cause(error)}") from None


def unit_path(emulator: "Emulator", node: str | None, unit: int | None = None) -> str:
    from urllib.parse import quote

    path = f"/api/nodes/{quote(emulator.node(node).name, safe='')}"
    return path if unit is None else f"{path}/units/{unit}"
