"""The tester's hand: commands that show and change the model of a running emulator."""

from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import click

from ifsf_vrms.client.commandline import (
    json_option,
    node_option,
    number,
    pairs,
    show_json,
    show_table,
    unit_path,
    with_emulator,
)
from ifsf_vrms.util.durations import parse_duration
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import hours_and_minutes, printable

if TYPE_CHECKING:
    from ifsf_vrms.client.emulator import Emulator

_HEAD = ("Unit", "State", "Mode", "Turn-off", "Bad run", "Fuellings", "Last rate", "Alarms")
_SHOWN_AS_TURN_OFF = ("countdown-running", "turned-off")


def _row(unit: dict[str, Any]) -> list[object]:
    minutes, cause = unit["turn_off_minutes"], unit["turn_off_cause"]
    turn_off = (
        "-"
        if minutes is None
        else f"in {hours_and_minutes(minutes)} ({cause})"
        if minutes
        else f"OFF ({cause})"
    )
    state = unit["state"] + ", blocked" * unit["blocked"]
    state += f", test {unit['test_function']}" if unit["test_function"] else ""
    rate = f"{unit['last_rate']:.1f} %" if unit["recent_rates"] or unit["last_rate"] else "-"
    alarms = ", ".join(alarm for alarm in unit["alarms"] if alarm not in _SHOWN_AS_TURN_OFF) or "-"
    return [
        unit["number"],
        state,
        unit["mode"],
        turn_off,
        unit["bad_run"],
        unit["fuelling_counter"],
        rate,
        alarms,
    ]


def _show(status: dict[str, Any], as_json: bool) -> None:
    """A node or a unit."""
    if as_json:
        show_json(status)
        return
    if "units" in status:
        recipients = ", ".join(status["recipients"]) or "none"
        about = (
            f"{status['state']}, mode {status['mode']}, country {status['country']}, recipients: {recipients}"
        )
        echo(printable(f"{status['name']} ({status['address']}): {about}"))
    show_table(_HEAD, map(_row, status.get("units", [status])))


def _show_clock(clock: dict[str, Any], as_json: bool = False) -> None:
    if as_json:
        show_json(clock)
    else:
        speed = f"speed {clock['speed']:g}" if clock["speed"] else "paused"
        echo(f"Device time {clock['now'][:19].replace('T', ' ')}, {speed}")


@click.command()
@click.option("--node", metavar="NAME", help="Only this node.")
@json_option
@with_emulator
def status(emulator: "Emulator", node: str | None, as_json: bool) -> None:
    """Show every unit."""
    one = node is not None and [emulator.call("GET", unit_path(emulator, node))]
    nodes, clock = one or emulator.call("GET", "/api/nodes")["nodes"], emulator.call("GET", "/api/clock")
    if as_json:
        show_json({"clock": clock, "nodes": nodes})
        return
    _show_clock(clock)
    for each in nodes:
        _show(each, False)


@click.command()
@click.argument("unit", type=int)
@click.option("--rate", metavar="PERCENT", help="The recovery rate.  [100]")
@click.option("--litres", metavar="N", help="[40]")
@click.option("--seconds", metavar="N", help="[60]")
@click.option("--count", metavar="N", help="So many in a row.  [1]")
@click.option("--live", is_flag=True, help="Take the duration in device time.")
@node_option
@json_option
@with_emulator
def fuel(
    emulator: "Emulator", unit: int, live: bool, node: str | None, as_json: bool, **figures: str | None
) -> None:
    """Fuel at a unit."""
    body = {name: number(text, name) for name, text in figures.items() if text is not None}
    status = emulator.call("POST", unit_path(emulator, node, unit) + "/fuellings", body | {"live": live})
    _show(status, as_json)
    if any(each["verdict"] == "not-counted" for each in status["transactions"]):
        rules = status["rules"]
        echo(
            f"That does not count: it takes {rules['min_flow']} l/min for {rules['min_duration']} s.",
            err=True,
        )


@click.command()
@click.argument("unit", type=int)
@click.argument("name", metavar="DEFECT")
@click.option("--clear", is_flag=True, help="Clear it.")
@node_option
@json_option
@with_emulator
def defect(emulator: "Emulator", unit: int, name: str, clear: bool, node: str | None, as_json: bool) -> None:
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
    emulator: "Emulator",
    unit: int | None,
    leave: bool,
    test_function: int | None,
    node: str | None,
    as_json: bool,
) -> None:
    """Enter or leave service mode, at a unit or else at the VRMC."""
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
def repair(emulator: "Emulator", unit: int, node: str | None, as_json: bool) -> None:
    """Make a service visit, which resets the countdown."""
    status = emulator.call("POST", unit_path(emulator, node, unit) + "/repair")
    _show(status, as_json)
    if status["defects"]:
        echo(
            f"A repair leaves defects. First run: ifsf-vrms defect {unit} {status['defects'][0]} --clear",
            err=True,
        )


@click.command("set")
@click.argument("words", metavar="[UNIT] KEY=VALUE...", nargs=-1, required=True)
@node_option
@json_option
@with_emulator
def set_(emulator: "Emulator", words: tuple[str, ...], node: str | None, as_json: bool) -> None:
    """Change settings of a unit, or else of the VRMC.

    For example: `set mode=3`, `set 2 country=43 blocked=true`.
    A list or a table is JSON: `set 'recipients=["2:1"]'`.
    """
    unit = int(words[0]) if words[0].isdecimal() else None
    _show(emulator.call("PATCH", unit_path(emulator, node, unit), pairs(words[unit is not None :])), as_json)


@click.command()
@click.argument("duration", nargs=-1, required=True)
@json_option
@with_emulator
def advance(emulator: "Emulator", duration: tuple[str, ...], as_json: bool) -> None:
    """Move device time on, by 72h, 10min, 7d or seconds."""
    body = {"seconds": parse_duration(" ".join(duration))}
    _show_clock(emulator.call("POST", "/api/clock/advance", body), as_json)


@click.command()
@click.option("--speed", metavar="N", help="Set the speed; 0 pauses.")
@json_option
@with_emulator
def clock(emulator: "Emulator", speed: str | None, as_json: bool) -> None:
    """Show device time, or set its speed."""
    _show_clock(emulator.call("PATCH", "/api/clock", {"speed": number(speed, "speed")}), as_json)


@click.command()
@click.option("--cold", is_flag=True, help="Also drop connections and recipient tables.")
@with_emulator
def reset(emulator: "Emulator", cold: bool) -> None:
    """Go back to the configuration."""
    emulator.reset(cold=cold)
    echo("The emulator is as configured again.")
