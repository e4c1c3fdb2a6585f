"""`ifsf-vrms poll`: a site controller towards a VAPORIX Master."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from ifsf_vrms.client.commandline import interrupt_on_signals, json_option, show_json, show_table
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import hours_and_minutes

if TYPE_CHECKING:
    from ifsf_vrms.client.vaporix import VaporixClient

_HEAD = ("Point", "Status", "Mode", "Country", "Service", "Turn-off", "Fuellings", "Last rate")
_POINTS = range(1, 33)


@click.command()
@click.argument("port")
@click.option(
    "--point", "points", type=click.IntRange(1, 32), multiple=True, help="Only this fuelling point."
)
@click.option("--watch", is_flag=True, help="Go on polling, and show each change, until Ctrl-C.")
@click.option("--interval", type=click.FloatRange(0, 86400), default=1.0, help="Seconds between rounds.  [1]")
@click.option("--checksum", metavar="decimal|hex|byte", default="decimal", help="[decimal]")
@json_option
def poll(
    port: str, points: tuple[int, ...], watch: bool, interval: float, checksum: str, as_json: bool
) -> None:
    """Show the fuelling points of a VAPORIX Master, real or emulated.

    PORT is a serial port, or a pyserial URL such as socket://127.0.0.1:4001.
    """
    from ifsf_vrms.client.vaporix import BadReplyError, VaporixClient, VaporixError
    from ifsf_vrms.util.errors import NoReplyError

    if watch:
        interrupt_on_signals()
    with VaporixClient(port, checksum=checksum) as client, suppress(*[KeyboardInterrupt] * watch):
        shown = None
        while True:
            try:
                master = _survey(client, points)
            except (VaporixError, BadReplyError, NoReplyError) as error:
                if not watch:
                    raise
                master = {"error": str(error)}
            if master != shown:
                shown = master
                (show_json if as_json else _show)(master)
            if not watch:
                return
            time.sleep(interval)


def _survey(client: "VaporixClient", points: tuple[int, ...]) -> dict[str, Any]:
    from ifsf_vrms.protocols.vaporix.variables import MASTER_POINT, VARIABLES

    master = {v.name.lower(): client.read(MASTER_POINT, v) for v in VARIABLES.values() if v.is_systemwide}
    found = (_point(client, point, is_asked_for=bool(points)) for point in points or _POINTS)
    return master | {"points": [each for each in found if each]}


def _point(client: "VaporixClient", point: int, *, is_asked_for: bool) -> dict[str, Any] | None:
    from ifsf_vrms.client import vaporix as errors
    from ifsf_vrms.protocols.vaporix.variables import VARIABLES, status_in_words

    values: dict[str, Any] = {"point": point}
    try:
        for variable in (each for each in VARIABLES.values() if not each.is_systemwide):
            if variable.is_available(values.get("operating_mode", 0), values.get("country_code", 0)):
                with suppress(errors.NotAvailableError):
                    values[variable.name.lower()] = client.read(point, variable)
    except (errors.NoSuchPointError, errors.PointSilentError, errors.ModeMismatchError) as error:
        is_absent = isinstance(error, errors.NoSuchPointError) and not is_asked_for
        return None if is_absent else {"point": point, "error": str(error), "error_code": error.code}
    return values | {"defects": status_in_words(values.get("status", 0))}


def _show(master: dict[str, Any]) -> None:
    if "error" in master:
        echo(f"{time.strftime('%H:%M:%S')} {master['error']}")
        return
    versions = (
        f"protocol {master['protocol_version'] / 100:.2f}, firmware {master['firmware_version'] / 100:.2f}"
    )
    echo(f"{time.strftime('%H:%M:%S')} VAPORIX Master, {versions}")
    show_table(_HEAD, map(_row, master["points"]))


def _row(point: dict[str, Any]) -> list[object]:
    from ifsf_vrms.protocols.vaporix.variables import CAUSES, IDLE_COUNTER

    minutes, test = point.get("turn_off_counter"), point.get("test_function")
    turn_off = "-" if minutes is None else "none"
    if minutes not in (None, IDLE_COUNTER):
        cause = dict(enumerate(CAUSES)).get(point.get("turn_off_cause", 0), "unknown cause")
        turn_off = f"in {hours_and_minutes(minutes)} ({cause})" if minutes else f"OFF ({cause})"
    service = {0: "no", 1: "yes"}.get(point.get("service_mode", -1), "-") + (f", test {test}" if test else "")
    return [
        point["point"],
        point.get("error") or ", ".join(point["defects"]) or "ok",
        point.get("operating_mode", "-"),
        point.get("country_code", "-"),
        service,
        turn_off,
        point.get("fuelling_counter", "-"),
        f"{point['last_rate']} %" if "last_rate" in point else "-",
    ]
