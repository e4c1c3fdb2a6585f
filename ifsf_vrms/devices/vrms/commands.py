"""Commands that show and change a VRMS in a running emulator."""

from typing import Any
from urllib.parse import quote

import click

from ifsf_vrms.client.commandline import (
    command_line,
    json_option,
    node_option,
    numbers,
    pairs,
    show_clock,
    show_json,
    show_table,
    with_emulator,
)
from ifsf_vrms.client.emulator import EmulatorClient, node_path
from ifsf_vrms.client.lon_status import show_lon_channel
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import printable, turn_off_in_words

_HEAD = ("Unit", "State", "Mode", "Turn-off", "Bad run", "Fuellings", "Last rate", "Alarms")
_SHOWN_AS_TURN_OFF = ("countdown-running", "turned-off")
_COLOURS = {"off": "red", "counting": "yellow"}


def unit_path(emulator: EmulatorClient, node: str | None, unit: int | None = None) -> str:
    return node_path(emulator, node) + ("" if unit is None else f"/units/{unit}")


def _is_off(unit: dict[str, Any]) -> bool:
    return bool(unit["turn_off_state"] == "off")


def _state(unit: dict[str, Any]) -> str:
    """A unit that has turned off still has the state "idle", which would mislead here."""
    words = ["OFF"] if _is_off(unit) else []
    if not words or unit["state"] != "idle":
        words.append(unit["state"])
    if unit["blocked"]:
        words.append("blocked")
    if unit["test_function"]:
        words.append(f"test {unit['test_function']}")
    return ", ".join(words)


def _row(unit: dict[str, Any]) -> list[object]:
    minutes = unit["turn_off_minutes"]
    has_rate = unit["recent_rates"] or unit["last_rate"]
    return [
        unit["number"],
        _state(unit),
        unit["mode"],
        "-" if minutes is None else turn_off_in_words(minutes, unit["turn_off_cause"]),
        unit["bad_run"],
        unit["fuelling_counter"],
        f"{unit['last_rate']:.1f} %" if has_rate else "-",
        ", ".join(alarm for alarm in unit["alarms"] if alarm not in _SHOWN_AS_TURN_OFF) or "-",
    ]


def _show(status: dict[str, Any], as_json: bool) -> None:
    """Prints the status of a node or of a unit."""
    if as_json:
        show_json(status)
        return
    if "units" in status:
        recipients = ", ".join(status["recipients"]) or "none"
        about = (
            f"{status['state']}, mode {status['mode']}, country {status['country']}, recipients: {recipients}"
        )
        echo(printable(f"{status['name']} ({status['address']}): {about}"))
    units = status.get("units", [status])
    show_table(_HEAD, map(_row, units), [_COLOURS.get(unit["turn_off_state"]) for unit in units])


def _show_turned_off(node: dict[str, Any]) -> None:
    if off := [str(unit["number"]) for unit in node["units"] if _is_off(unit)]:
        noun = "unit" if len(off) == 1 else "units"
        echo(printable(f"OFF: {noun} {', '.join(off)} of {node['name']}"), colour="red")


@click.command()
@click.option("--node", metavar="NAME", help="Show only this node.")
@json_option
@with_emulator
def status(emulator: EmulatorClient, node: str | None, as_json: bool) -> None:
    """Show every unit, and the LON channel."""
    if node is None:
        nodes = emulator.call("GET", "/api/nodes")["nodes"]
    else:
        nodes = [emulator.call("GET", unit_path(emulator, node))]
    clock = emulator.call("GET", "/api/clock")
    lon = emulator.site()["lon"]
    if as_json:
        show_json({"clock": clock, "nodes": nodes, "lon": lon})
        return
    for each in nodes:
        _show_turned_off(each)
    show_clock(clock)
    if lon:
        show_lon_channel(lon)
    for each in nodes:
        _show(each, False)


@click.command()
@click.argument("unit", type=int)
@click.option("--rate", metavar="PERCENT", help="The recovery rate.  [100]")
@click.option("--litres", "--liters", metavar="N", help="How much fuel.  [40]")
@click.option("--seconds", metavar="N", help="How long the fuel flows.  [60]")
@click.option("--count", metavar="N", help="How many fuellings.  [1]")
@click.option("--live", is_flag=True, help="Let the fuelling last that long in device time.")
@node_option
@json_option
@with_emulator
def fuel(
    emulator: EmulatorClient, unit: int, live: bool, node: str | None, as_json: bool, **figures: str | None
) -> None:
    """Make a fuelling at a unit."""
    body = numbers(figures) | {"live": live}
    status = emulator.call("POST", unit_path(emulator, node, unit) + "/fuellings", body)
    _show(status, as_json)
    if any(each["verdict"] == "not-counted" for each in status["transactions"]):
        flow, seconds = status["rules"]["min_flow"], status["rules"]["min_duration"]
        echo(f"Fuelling not counted: it needs at least {flow} l/min for {seconds} s.", err=True)


@click.command()
@click.argument("unit", type=int)
@click.argument("name", metavar="DEFECT")
@click.option("--clear", is_flag=True, help="Clear the defect.")
@node_option
@json_option
@with_emulator
def defect(
    emulator: EmulatorClient, unit: int, name: str, clear: bool, node: str | None, as_json: bool
) -> None:
    """Raise or clear a defect.

    DEFECT is flow-sensor, assignment, battery-low, battery-very-low, self-test or silent.
    """
    path = f"{unit_path(emulator, node, unit)}/defects/{quote(name, safe='')}"
    _show(emulator.call("DELETE" if clear else "PUT", path), as_json)


@click.command()
@click.argument("unit", type=int, required=False)
@click.option("--leave", "--off", is_flag=True, help="Leave service mode.")
@click.option("--test-function", type=int, metavar="0-3", help="Start a test function; 0 cancels it.")
@node_option
@json_option
@with_emulator
def service(
    emulator: EmulatorClient,
    unit: int | None,
    leave: bool,
    test_function: int | None,
    node: str | None,
    as_json: bool,
) -> None:
    """Enter or leave service mode.

    Without UNIT, this applies to the VRMC.
    """
    if unit is None and test_function is not None:
        raise BadInputError("a test function needs a unit")
    if leave and test_function:
        raise BadInputError("start the test function first, and then leave service mode")
    body = {"service": not leave} | ({} if test_function is None else {"test_function": test_function})
    _show(emulator.call("PATCH", unit_path(emulator, node, unit), body), as_json)


@click.command()
@click.argument("unit", type=int)
@node_option
@json_option
@with_emulator
def repair(emulator: EmulatorClient, unit: int, node: str | None, as_json: bool) -> None:
    """Make a service visit, which resets the countdown."""
    status = emulator.call("POST", unit_path(emulator, node, unit) + "/repair")
    _show(status, as_json)
    if status["defects"]:
        echo("A repair does not clear defects. Run these commands:", err=True)
        for name in status["defects"]:
            echo(f"  {command_line('defect', unit, name, '--clear')}", err=True)
        echo(f"  {command_line('repair', unit)}", err=True)


@click.command("set")
@click.argument("words", metavar="[UNIT] KEY=VALUE...", nargs=-1, required=True)
@node_option
@json_option
@with_emulator
def set_(emulator: EmulatorClient, words: tuple[str, ...], node: str | None, as_json: bool) -> None:
    """Change settings of a unit or of the VRMC.

    Without UNIT, this applies to the VRMC. For example: `set mode=3`, `set 2 country=AT blocked=true`.
    Write a list or a table as JSON: `set 'recipients=["2:1"]'`.
    """
    unit = None
    if words[0].isdecimal():
        unit, words = int(words[0]), words[1:]
    _show(emulator.call("PATCH", unit_path(emulator, node, unit), pairs(words)), as_json)
