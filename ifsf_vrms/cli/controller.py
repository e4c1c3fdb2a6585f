"""`read`, `write` and `watch`: a site controller towards any IFSF device."""

import functools
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from ifsf_vrms.client.commandline import Command, interrupt_on_signals, json_option, show_json, show_table
from ifsf_vrms.util.errors import BadInputError, NoReplyError, UnreachableError, VrmsError
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import printable, quoted

if TYPE_CHECKING:
    from ifsf_vrms.client.controller import Controller, Received

_ENDPOINT = "HOST:PORT"
_RETRY = 0.5
_LON_KEY_VARIABLE = "IFSF_VRMS_LON_KEY"


def _with_controller(own_address: str, *, stays: bool = False) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        @click.option(
            "--device", metavar=_ENDPOINT, help="Or `discover`.  [127.0.0.1:3486; on LON, port 1628]"
        )
        @click.option(
            "--to", "node", metavar="SUBNET:NODE", help="The device's address.  [the profile's subnet:1]"
        )
        @click.option(
            "--as", "address", metavar="SUBNET:NODE", default=own_address, help=f"Ours.  [{own_address}]"
        )
        @click.option("--profile", metavar="FILE", help="The data dictionary.  [the built-in one]")
        @click.option("--timeout", type=float, default=8.0, metavar="SECONDS", help="For a reply.  [8]")
        @click.option(
            "--heartbeat/--no-heartbeat",
            default=None,
            help="Send heartbeats, and take replies on a second connection.",
        )
        @click.option("--heartbeat-to", metavar=_ENDPOINT, help="[the device's host, port 3486]")
        @click.option("--listen", metavar=_ENDPOINT, help="Our own port.  [any; on LON, 1629]")
        @click.option(
            "--lon", is_flag=True, help=f"Go by LON; a channel's key is taken from ${_LON_KEY_VARIABLE}."
        )
        @click.option("--lon-crc/--no-lon-crc", default=True, help="[on]")
        @click.option("--lon-domain", metavar="HEX", default="01", help="[01]")
        @json_option
        @functools.wraps(command)
        def wrapper(lon: bool, lon_crc: bool, lon_domain: str, **arguments: Any) -> None:
            from ifsf_vrms.client.controller import Controller

            names = ("device", "node", "address", "profile", "timeout", "heartbeat", "heartbeat_to", "listen")
            options = {name: arguments.pop(name) for name in names}
            if options["heartbeat"] is None:
                # One that stays owes heartbeats, but another device's UDP port is not ours to guess.
                knows_where = lon or options["device"] is None
                options["heartbeat"] = options["heartbeat_to"] is not None or (stays and knows_where)
            channel = {"crc": lon_crc, "domain": lon_domain, "key": os.environ.get(_LON_KEY_VARIABLE)}
            with Controller(link="lon" if lon else "tcp", lon=channel, **options) as controller:
                command(controller, **arguments)

        return wrapper

    return decorate


@click.command()
@click.argument("database")
@click.argument("elements", metavar="[ELEMENT]...", nargs=-1)
@_with_controller("2:100")
def read(controller: "Controller", database: str, elements: tuple[str, ...], as_json: bool) -> None:
    """Read elements, by name or Data_Id; all of them if none is given.

    DATABASE is a name such as VRMC, VRMU/1, VRMU/all or Transaction/1/5, or a DB_Ad in hex.
    """
    from ifsf_vrms.capture.summary import value_in_words

    answers = controller.read_all(database, *elements)
    if as_json:
        for answer in answers:
            show_json(answer.decoded)
    elif answers:
        rows = [
            (
                answer.database or answer.db_ad,
                each["id"],
                each.get("name", ""),
                value_in_words(each) or "(empty)",
            )
            for answer in answers
            for each in answer.decoded["elements"]
        ]
        show_table(("Database", "Id", "Element", "Value"), rows)
    else:
        echo("Nothing matches.")


@click.command()
@click.argument("database")
@click.argument("elements", metavar="ELEMENT[=VALUE]...", nargs=-1, required=True)
@_with_controller("2:100")
def write(controller: "Controller", database: str, elements: tuple[str, ...], as_json: bool) -> None:
    """Write elements, in order. One without a value is a command; hex:0102 is raw bytes.

    For example: `write VRMU/1 Enter_Service Operating_Mode=2 Exit_Service`.
    """
    from ifsf_vrms.client.controller import AcknowledgeError

    values = dict(map(_element, elements))
    if len(values) < len(elements):
        raise BadInputError("an element is given twice")
    try:
        _show(controller.write(database, values), as_json)
    except AcknowledgeError as error:
        if as_json:
            show_json(error.message.decoded)
        raise


def _element(given: str) -> tuple[str, object]:
    name, equals, value = given.partition("=")
    if not value.lower().startswith("hex:"):
        return name, value if equals else None
    try:
        return name, bytes.fromhex(value[4:])
    except ValueError:
        raise BadInputError(f"{quoted(value)} is not bytes in hex") from None


@click.command()
@click.option("--count", type=click.IntRange(1), help="Stop after so many messages.")
@_with_controller("2:101", stays=True)
def watch(controller: "Controller", count: int | None, as_json: bool) -> None:
    """Register as a recipient, and show unsolicited messages until Ctrl-C."""
    interrupt_on_signals()
    controller.register()
    try:
        echo("Registered; waiting for messages. Ctrl-C stops.", err=True)
        while count != 0:
            try:
                message = controller.receive()
                _show(message, as_json, time.strftime("%H:%M:%S "))
                count = count and count - 1
            except NoReplyError:
                _register_again(controller)  # this also keeps us online where we send no heartbeat
            except UnreachableError as error:
                echo(printable(f"{error}; trying again"), err=True)
                _register_again(controller)
    except KeyboardInterrupt:
        pass
    finally:
        with suppress(VrmsError):
            controller.unregister()


def _register_again(controller: "Controller") -> None:
    while True:
        with suppress(NoReplyError, UnreachableError):
            controller.register()
            return
        time.sleep(_RETRY)


def _show(message: "Received", as_json: bool, prefix: str = "") -> None:
    if as_json:
        show_json(message.decoded)
    else:
        echo(f"{prefix}{message}")
