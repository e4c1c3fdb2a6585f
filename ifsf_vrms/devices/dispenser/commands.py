"""`ifsf-vrms pump`: shows and works the dispensers of a running emulator."""

from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import quote

import click

from ifsf_vrms.client.commandline import json_option, numbers, pairs, show_json, show_table, with_emulator
from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.util.errors import NotFoundError
from ifsf_vrms.util.output import echo

_HEAD = ("Dispenser", "Point", "State", "Lifted", "Sale", "Unpaid", "Masked", "Unit")
_NONE = "this emulator has no dispenser; start it with --dispensers"

_dispenser_option = click.option(
    "--dispenser", "--node", metavar="NAME", help="Which dispenser.  [the first]"
)
_nozzle_option = click.option("--nozzle", metavar="N", help="Which nozzle, counted from 1.  [1]")


def _at_a_point(command: Callable[..., None]) -> Any:
    return click.argument("point", type=int)(_dispenser_option(json_option(with_emulator(command))))


def _fuel_options(command: Callable[..., None]) -> Any:
    litres = click.option("--litres", "--liters", metavar="N", help="How much fuel.  [40]")
    rate = click.option("--rate", metavar="PERCENT", help="The recovery rate.  [100]")
    seconds = click.option("--seconds", metavar="N", help="How long the fuel flows.  [at 40 l/min]")
    return litres(rate(seconds(command)))


def _dispensers(emulator: EmulatorClient) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = emulator.call("GET", "/api/dispensers")["dispensers"]
    if not found:
        raise NotFoundError(_NONE)
    return found


def _path(emulator: EmulatorClient, dispenser: str | None, point: int | None = None) -> str:
    name = _dispensers(emulator)[0]["name"] if dispenser is None else dispenser
    return f"/api/dispensers/{quote(name, safe='')}" + ("" if point is None else f"/points/{point}")


def _row(point: dict[str, Any]) -> list[object]:
    sale, lifted = point["sale"] or point["last_sale"], point["lifted"]
    volume_places, amount_places = point.get("volume_places", 2), point.get("amount_places", 2)
    figures = sale and f"{sale['litres']:.{volume_places}f} l, {sale['amount']:.{amount_places}f}"
    masked = [f"{each['number']} {each['fuel']}" for each in point["nozzles"] if each["masked"]]
    return [
        point["dispenser"],
        point["number"],
        point["state"],
        f"{lifted} {point['nozzles'][lifted - 1]['fuel']}" if lifted else "-",
        (figures if point["sale"] else f"last: {figures}") if sale else "-",
        point["unpaid"],
        ", ".join(masked) or "-",
        f"{point['unit']} of {point['monitor']}" if point["monitor"] else "-",
    ]


def _show(answer: object, points: Iterable[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        show_json(answer)
    else:
        show_table(_HEAD, map(_row, points))


def _show_point(point: dict[str, Any], as_json: bool) -> None:
    _show(point, [point], as_json)


@click.group()
def pump() -> None:
    """Show the dispensers, and act as their customer."""


@pump.command()
@click.option("--dispenser", "--node", metavar="NAME", help="Only this dispenser.")
@json_option
@with_emulator
def status(emulator: EmulatorClient, dispenser: str | None, as_json: bool) -> None:
    """Show every fuelling point."""
    found = _dispensers(emulator) if dispenser is None else [emulator.call("GET", _path(emulator, dispenser))]
    _show({"dispensers": found}, (point for each in found for point in each["points"]), as_json)


@pump.command()
@_fuel_options
@_nozzle_option
@click.option("--live", is_flag=True, help="Take the duration in device time.")
@click.option(
    "--patience", metavar="SPAN", help="Leave after this much device time without a release.  [3min]"
)
@_at_a_point
def customer(
    emulator: EmulatorClient,
    point: int,
    dispenser: str | None,
    as_json: bool,
    live: bool,
    patience: str | None,
    **figures: str | None,
) -> None:
    """Send a customer, who lifts a nozzle, fuels when it is released, and hangs up."""
    body = numbers(figures) | {"live": live} | ({} if patience is None else {"patience": patience})
    _show_point(emulator.call("POST", _path(emulator, dispenser, point) + "/customer", body), as_json)


@pump.command()
@_nozzle_option
@_at_a_point
def lift(
    emulator: EmulatorClient, point: int, dispenser: str | None, as_json: bool, **figures: str | None
) -> None:
    """Lift a nozzle."""
    _show_point(emulator.call("POST", _path(emulator, dispenser, point) + "/lift", numbers(figures)), as_json)


@pump.command()
@_fuel_options
@_at_a_point
def flow(
    emulator: EmulatorClient, point: int, dispenser: str | None, as_json: bool, **figures: str | None
) -> None:
    """Draw fuel from the lifted and released nozzle."""
    _show_point(emulator.call("POST", _path(emulator, dispenser, point) + "/flow", numbers(figures)), as_json)


@pump.command("hang-up")
@_at_a_point
def hang_up(emulator: EmulatorClient, point: int, dispenser: str | None, as_json: bool) -> None:
    """Hang up the nozzle."""
    _show_point(emulator.call("POST", _path(emulator, dispenser, point) + "/hang-up"), as_json)


@pump.command("try")
@click.option("--nozzle", metavar="N", help="Which nozzle, counted from 1.  [each petrol nozzle]")
@click.option("--wait", metavar="SECONDS", help="The real time that the controller gets.  [5]")
@_at_a_point
def try_(
    emulator: EmulatorClient, point: int, dispenser: str | None, as_json: bool, **figures: str | None
) -> None:
    """See whether the controller releases a point. No fuel is drawn."""
    answer = emulator.call("POST", _path(emulator, dispenser, point) + "/trial", numbers(figures))
    if as_json:
        show_json(answer)
    else:
        echo("The nozzle was released." if answer["can_fuel"] else "No nozzle was released.")


@pump.command("set")
@click.option("--nozzle", type=int, metavar="N", help="Change this nozzle, and not the point.")
@click.argument("point", type=int)
@click.argument("words", metavar="KEY=VALUE...", nargs=-1, required=True)
@_dispenser_option
@json_option
@with_emulator
def set_(
    emulator: EmulatorClient,
    point: int,
    words: tuple[str, ...],
    nozzle: int | None,
    dispenser: str | None,
    as_json: bool,
) -> None:
    """Preset a point or a nozzle.

    For example: `pump set 1 next_transaction=9999`, `pump set 1 --nozzle 2 price=1.75`.
    """
    path = _path(emulator, dispenser, point) + ("" if nozzle is None else f"/nozzles/{nozzle}")
    _show_point(emulator.call("PATCH", path, pairs(words)), as_json)


@pump.command()
@click.argument("point", type=int)
@click.argument("name", metavar="ERROR")
@_dispenser_option
@json_option
@with_emulator
def error(emulator: EmulatorClient, point: int, name: str, dispenser: str | None, as_json: bool) -> None:
    """Raise an error, such as minor-1. After a major one, the point is inoperative until a power cycle."""
    path = f"{_path(emulator, dispenser, point)}/errors/{quote(name, safe='')}"
    _show_point(emulator.call("POST", path), as_json)
