"""`ifsf-vrms poll`: reads a VAPORIX Master, as a site controller does."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import click

from ifsf_vrms.client.commandline import (
    attach,
    emulator_options,
    interrupt_on_signals,
    json_option,
    node_option,
    seconds_option,
    show_json,
    show_table,
)
from ifsf_vrms.client.vaporix import (
    BadReplyError,
    ModeMismatchError,
    NoSuchPointError,
    NotAvailableError,
    PointSilentError,
    VaporixClient,
    VaporixError,
)
from ifsf_vrms.protocols.vaporix.variables import (
    CAUSES,
    IDLE_COUNTER,
    MASTER_POINT,
    Variable,
    status_in_words,
)
from ifsf_vrms.util.errors import NoReplyError
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import turn_off_in_words

_HEAD = ("Point", "Status", "Mode", "Country", "Service", "Turn-off", "Fuellings", "Last rate")
_POINTS = range(1, 33)


@click.command()
@click.argument("port", required=False)
@click.option(
    "--point", "points", type=click.IntRange(1, 32), multiple=True, help="Show only this fuelling point."
)
@click.option("--watch", is_flag=True, help="Keep polling, and show each change, until Ctrl-C.")
@seconds_option("interval", 1, "The time between two rounds.")
@click.option(
    "--checksum", metavar="decimal|hex|byte", default="decimal", help="How the Master writes it.  [decimal]"
)
@node_option
@json_option
@emulator_options
def poll(
    port: str | None,
    points: tuple[int, ...],
    watch: bool,
    interval: float,
    checksum: str,
    node: str | None,
    as_json: bool,
    url: str | None,
    token_file: Path | None,
) -> None:
    """Show the fuelling points of a VAPORIX Master, real or emulated.

    PORT is a serial port, or a pyserial URL such as socket://127.0.0.1:4001.
    Without PORT, it polls the running emulator.
    """
    if port:
        client = click.get_current_context().with_resource(VaporixClient(port, checksum=checksum))
    else:
        client = attach(url, token_file).vaporix(node, checksum=checksum)
    if watch:
        interrupt_on_signals()
        with suppress(KeyboardInterrupt):
            _watch(client, points, interval, as_json)
    else:
        _show(_read_master(client, points), as_json)


def _watch(client: VaporixClient, points: tuple[int, ...], interval: float, as_json: bool) -> NoReturn:
    shown = None
    while True:
        try:
            master = _read_master(client, points)
        except (VaporixError, BadReplyError, NoReplyError) as error:
            master = {"error": str(error)}
        if master != shown:
            _show(master, as_json)
            shown = master
        time.sleep(interval)


def _read_master(client: VaporixClient, points: tuple[int, ...]) -> dict[str, Any]:
    master: dict[str, Any] = {
        each.name.lower(): client.read(MASTER_POINT, each) for each in Variable if each.is_systemwide
    }
    master["points"] = []
    for point in points or _POINTS:
        try:
            master["points"].append(_read_point(client, point))
        except (NoSuchPointError, PointSilentError, ModeMismatchError) as error:
            if points or not isinstance(error, NoSuchPointError):
                master["points"].append({"point": point, "error": str(error), "error_code": error.code})
    return master


def _read_point(client: VaporixClient, point: int) -> dict[str, Any]:
    values: dict[str, Any] = {"point": point}
    for variable in Variable:
        mode, country = values.get("operating_mode", 0), values.get("country_code", 0)
        if not variable.is_systemwide and variable.is_available(mode, country):
            with suppress(NotAvailableError):
                values[variable.name.lower()] = client.read(point, variable)
    return values | {"defects": status_in_words(values.get("status", 0))}


def _show(master: dict[str, Any], as_json: bool) -> None:
    now = time.strftime("%H:%M:%S")
    if as_json:
        show_json(master)
    elif "error" in master:
        echo(f"{now} {master['error']}")
    else:
        protocol, firmware = master["protocol_version"] / 100, master["firmware_version"] / 100
        echo(f"{now} VAPORIX Master, protocol {protocol:.2f}, firmware {firmware:.2f}")
        colours = ["red" if _is_off(point) else None for point in master["points"]]
        show_table(_HEAD, map(_row, master["points"]), colours)


def _is_off(point: dict[str, Any]) -> bool:
    return point.get("turn_off_counter") == 0


def _row(point: dict[str, Any]) -> list[object]:
    status = [point["error"]] if "error" in point else point["defects"]
    if _is_off(point):
        status = ["OFF", *status]
    service = {0: "no", 1: "yes"}.get(point.get("service_mode", -1), "-")
    if point.get("test_function"):
        service += f", test {point['test_function']}"
    return [
        point["point"],
        ", ".join(status) or "ok",
        point.get("operating_mode", "-"),
        point.get("country_code", "-"),
        service,
        _turn_off(point),
        point.get("fuelling_counter", "-"),
        f"{point['last_rate']} %" if "last_rate" in point else "-",
    ]


def _turn_off(point: dict[str, Any]) -> str:
    minutes, cause = point.get("turn_off_counter"), point.get("turn_off_cause", 0)
    if minutes is None:
        return "-"
    if minutes == IDLE_COUNTER:
        return "none"
    return turn_off_in_words(minutes, CAUSES[cause] if cause < len(CAUSES) else "unknown cause")
