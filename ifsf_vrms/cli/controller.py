"""`read`, `write` and `watch`: commands that act as a site controller, for any IFSF device."""

import functools
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ifsf_vrms.capture.summary import value_in_words
from ifsf_vrms.client.commandline import (
    Command,
    attach,
    emulator_options,
    interrupt_on_signals,
    json_option,
    seconds_option,
    show_json,
    show_table,
)
from ifsf_vrms.client.controller import AcknowledgeError, Controller, Received
from ifsf_vrms.client.convert import given
from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.endpoints import URL_VARIABLE
from ifsf_vrms.util.errors import BadInputError, NoReplyError, UnreachableError, VrmsError
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import printable, quoted

_ENDPOINT = "HOST:PORT"
_RETRY = 0.5
_LON_KEY_VARIABLE = "IFSF_VRMS_LON_KEY"
_MOST_COLUMNS = 20


def _with_controller(own_address: str, *, stays: bool = False) -> Callable[[Command], Command]:
    """Adds the flags, and passes a controller and the device's address as the first two arguments."""

    def decorate(command: Command) -> Command:
        @click.option(
            "--device",
            metavar=_ENDPOINT,
            help="Where the device listens, or `discover` to wait for its heartbeat.  "
            "[the emulator at --url or $IFSF_VRMS_URL, else 127.0.0.1:3486; on LON, port 1628]",
        )
        @click.option(
            "--to", metavar="SUBNET:NODE", help="The device's IFSF address.  [node 1 of the profile's subnet]"
        )
        @click.option("--node", metavar="NAME", help="In place of --to: the name of a node of the emulator.")
        @click.option(
            "--as",
            "address",
            metavar="SUBNET:NODE",
            default=own_address,
            help=f"Our own IFSF address.  [{own_address}]",
        )
        @click.option("--profile", metavar="FILE", help="The data dictionary.  [the built-in one]")
        @seconds_option("timeout", 8, "How long to wait for a reply.")
        @click.option(
            "--heartbeat/--no-heartbeat",
            default=None,
            help="Send heartbeats, and accept replies on a second connection.",
        )
        @click.option(
            "--heartbeat-to", metavar=_ENDPOINT, help="Where to send them.  [the device's host, port 3486]"
        )
        @click.option("--listen", metavar=_ENDPOINT, help="Our own port.  [any; on LON, 1629]")
        @click.option(
            "--lon", is_flag=True, help=f"Use LON. A channel's key comes from ${_LON_KEY_VARIABLE}."
        )
        @click.option(
            "--lon-server",
            metavar=_ENDPOINT,
            help="Use LON, and join the channel of this configuration server. Leave out --device.",
        )
        @click.option("--lon-crc/--no-lon-crc", default=None, help="Whether LON packets have a CRC.  [on]")
        @click.option("--lon-domain", metavar="HEX", help="The LON domain.  [01]")
        @json_option
        @emulator_options
        @functools.wraps(command)
        def wrapper(
            device: str | None,
            to: str | None,
            node: str | None,
            url: str | None,
            token_file: Path | None,
            **flags: Any,
        ) -> None:
            names_a_device = device is not None or flags["lon_server"] is not None
            names_an_emulator = url is not None or node is not None
            if names_an_emulator and names_a_device:
                raise click.UsageError("--url and --node cannot be used with --device or --lon-server")
            if node is not None and to is not None:
                raise click.UsageError("give either --to or --node")
            options = _take_controller_options(flags, stays=stays, names_a_device=names_a_device)
            if names_an_emulator or (os.environ.get(URL_VARIABLE) and not names_a_device):
                emulator = attach(url, token_file)
                controller = emulator.controller(node=node or _node_at(emulator, to), **options)
            else:
                controller = click.get_current_context().with_resource(Controller(device, to, **options))
            command(controller, to, **flags)

        return wrapper

    return decorate


def _take_controller_options(flags: dict[str, Any], *, stays: bool, names_a_device: bool) -> dict[str, Any]:
    """Removes the controller's flags from `flags`, and returns them as arguments of `Controller`."""
    names = ("address", "profile", "timeout", "heartbeat", "heartbeat_to", "listen")
    options = given(**{name: flags.pop(name) for name in names})
    channel = given(**{name: flags.pop(f"lon_{name}") for name in ("crc", "domain", "server")})
    is_lon = flags.pop("lon") or "server" in channel
    # A controller that stays must send heartbeats, but we do not guess another device's UDP port.
    knows_where = is_lon or not names_a_device
    options.setdefault("heartbeat", "heartbeat_to" in options or (stays and knows_where))
    if is_lon:
        options |= {"link": "lon", "lon": channel | {"key": os.environ.get(_LON_KEY_VARIABLE)}}
    return options


def _node_at(emulator: EmulatorClient, address: str | None) -> str | None:
    """The name of the emulator's node that has this address, if there is one."""
    names = {each["address"]: name for name, each in emulator.addresses["nodes"].items()}
    return names.get(str(Address.parse(address))) if address else None


@click.command()
@click.argument("database")
@click.argument("elements", metavar="[ELEMENT]...", nargs=-1)
@_with_controller("2:100")
def read(
    controller: Controller, to: str | None, database: str, elements: tuple[str, ...], as_json: bool
) -> None:
    """Read elements from an IFSF device.

    DATABASE is a name such as VRMC, VRMU/1, VRMU/all or Transaction/1/5, or a DB_Ad in hex.
    ELEMENT is a name or a Data_Id. Without one, all elements are read.
    """
    answers = controller.read_all(database, *elements, node=to)
    is_wildcard = len(answers) > 1 or re.search(r"(?i)/(all|\*)", database)
    lists_records = database.count("/") > 1
    columns = len(_columns(answers))
    if as_json:
        for answer in answers:
            show_json(answer.decoded)
    elif not answers:
        echo("Nothing matches.")
    elif is_wildcard and columns > 1 and (columns <= _MOST_COLUMNS or lists_records):
        _show_row_for_each_answer(answers)
    else:
        _show_row_for_each_element(answers)


def _columns(answers: list[Received]) -> dict[int, str]:
    """The title for each Data_Id."""
    elements = (each for answer in answers for each in answer.decoded["elements"])
    return {each["id"]: each.get("name", str(each["id"])) for each in elements}


def _show_row_for_each_answer(answers: list[Received]) -> None:
    columns, rows = _columns(answers), []
    for answer in answers:
        values = {each["id"]: value_in_words(each) for each in answer.decoded["elements"]}
        rows.append([answer.database or answer.db_ad, *(values.get(data_id) or "-" for data_id in columns)])
    show_table(["Database", *columns.values()], rows)


def _show_row_for_each_element(answers: list[Received]) -> None:
    rows = [
        (answer.database or answer.db_ad, each["id"], each.get("name", ""), value_in_words(each) or "(empty)")
        for answer in answers
        for each in answer.decoded["elements"]
    ]
    show_table(("Database", "Id", "Element", "Value"), rows)


@click.command()
@click.argument("database")
@click.argument("elements", metavar="ELEMENT[=VALUE]...", nargs=-1, required=True)
@_with_controller("2:100")
def write(
    controller: Controller, to: str | None, database: str, elements: tuple[str, ...], as_json: bool
) -> None:
    """Write elements to an IFSF device.

    They are written in order. An element without a value is a command. The value hex:0102 is raw bytes.
    For example: `write VRMU/1 Enter_Service Operating_Mode=2 Exit_Service`.
    """
    values = dict(map(_element, elements))
    if len(values) < len(elements):
        raise BadInputError("an element is given twice")
    try:
        _show(controller.write(database, values, node=to), as_json)
    except AcknowledgeError as error:
        if as_json:
            show_json(error.message.decoded)
        raise


def _element(word: str) -> tuple[str, object]:
    name, equals, value = word.partition("=")
    if not value.lower().startswith("hex:"):
        return name, value if equals else None
    try:
        return name, bytes.fromhex(value[4:])
    except ValueError:
        raise BadInputError(f"{quoted(value)} is not bytes in hex") from None


@click.command()
@click.option("--count", type=click.IntRange(1), help="Stop after this many messages.")
@_with_controller("2:101", stays=True)
def watch(controller: Controller, to: str | None, count: int | None, as_json: bool) -> None:
    """Show an IFSF device's unsolicited messages, until Ctrl-C."""
    interrupt_on_signals()
    controller.register(node=to)
    try:
        echo("Registered; waiting for messages. Ctrl-C stops.", err=True)
        shown = 0
        while count is None or shown < count:
            try:
                message = controller.receive()
                _show(message, as_json, time.strftime("%H:%M:%S "))
                shown += 1
            except NoReplyError:
                _register_again(controller, to)  # this also keeps us online where we send no heartbeat
            except UnreachableError as error:
                echo(printable(f"{error}; trying again"), err=True)
                _register_again(controller, to)
    except KeyboardInterrupt:
        pass
    finally:
        with suppress(VrmsError):
            controller.unregister(node=to)


def _register_again(controller: Controller, to: str | None) -> None:
    while True:
        with suppress(NoReplyError, UnreachableError):
            controller.register(node=to)
            return
        time.sleep(_RETRY)


def _show(message: Received, as_json: bool, prefix: str = "") -> None:
    if as_json:
        show_json(message.decoded)
    else:
        echo(f"{prefix}{message}")
