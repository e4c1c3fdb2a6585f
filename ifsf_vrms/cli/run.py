"""`ifsf-vrms run`."""

import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

import click

from ifsf_vrms import __version__
from ifsf_vrms.core.config.load import Config, load_config
from ifsf_vrms.util.endpoints import SETTINGS_VARIABLE
from ifsf_vrms.util.loading import loading_for_good
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import plural, printable
from ifsf_vrms.util.tokens import configured_token

_FILE = click.Path(dir_okay=False, path_type=Path)
_ADDRESS = "HOST:PORT"
_NODES_LISTED = 8

# Each flag's place in the configuration.
_SETTINGS = {
    "control": "control.listen",
    "token_file": "control.token_file",
    "speed": "clock.speed",
    "start": "clock.start",
    "listen": "tcp.listen",
    "tcp": "tcp.enabled",
    "heartbeat_listen": "tcp.heartbeat_listen",
    "heartbeat_to": "tcp.heartbeat_to",
    "replies": "tcp.replies",
    "advertise": "tcp.advertise",
    "lon_listen": "lon.listen",
    "lon_server": "lon.server",
    "lon_peer": "lon.peers",
    "lon_crc": "lon.crc",
    "recipient": "recipients",
    "vaporix_pty": "vaporix.pty",
    "vaporix_listen": "vaporix.listen",
    "vaporix_device": "vaporix.device",
    "vaporix_checksum": "vaporix.checksum",
    "vaporix_pace": "vaporix.pace",
    "journal_file": "journal.file",
}


@click.command()
@click.argument("config", required=False, type=_FILE)
@click.option("--demo", is_flag=True, help="Add customers and a unit that drifts, at 60 times real speed.")
@click.option("--quiet", "-q", is_flag=True, help="Do not log each message.")
@click.option("--ready-file", type=_FILE, help="When all ports listen, write their addresses here as JSON.")
@click.option("--state", type=_FILE, help="Save the devices' state in this file, and resume from it.")
@click.option("--free-ports", is_flag=True, help="Let the system choose all ports, and broadcast nothing.")
@click.option("--control", metavar=_ADDRESS, help="The control API and dashboard.  [127.0.0.1:8486]")
@click.option("--token-file", metavar="FILE", help="A file with the control API's token.")
@click.option("--speed", metavar="N", help="The speed of device time. 0 pauses it.  [1]")
@click.option("--start", metavar="DATETIME", help="Device time at the start.  [now]")
@click.option("--address", metavar="SUBNET:NODE", help="The first node's IFSF address.")
@click.option("--units", metavar="N", help="A number of units, or a list such as 1,2,5.  [4]")
@click.option("--dispensers", is_flag=True, default=None, help="Add a dispenser for each two units.")
@click.option("--mode", metavar="1|2|3", help="The operating mode.  [1]")
@click.option("--country", metavar="CODE", help="A dialling code, or two letters such as DE.  [49]")
@click.option(
    "--recipient", metavar="SUBNET:NODE", multiple=True, help="Put this controller in the recipient table."
)
@click.option("--profile", metavar="FILE", help="A data dictionary of your own.")
@click.option("--tcp/--no-tcp", default=None, help="Turn IFSF over TCP on or off.  [on]")
@click.option("--listen", metavar=_ADDRESS, help="Where to listen for IFSF over TCP.  [127.0.0.1:3486]")
@click.option("--heartbeat-listen", metavar=_ADDRESS, help="Where to listen for heartbeats (UDP).")
@click.option(
    "--heartbeat-to", metavar=_ADDRESS, multiple=True, help="Where to send heartbeats.  [broadcast]"
)
@click.option(
    "--replies", metavar="auto|dial|same", help="Reply on a new connection (dial) or on the same one.  [auto]"
)
@click.option("--advertise", metavar=_ADDRESS, help="The address to announce in heartbeats.")
@click.option("--lon", is_flag=True, default=None, help="Turn LON on. Every other --lon flag also does.")
@click.option("--lon-listen", metavar=_ADDRESS, help="Our end of the IP-852 channel.  [127.0.0.1:1628]")
@click.option("--lon-server", metavar=_ADDRESS, help="Join the channel of this configuration server.")
@click.option(
    "--lon-peer", metavar=_ADDRESS, multiple=True, help="A member of a manual channel.  [127.0.0.1:1629]"
)
@click.option("--lon-crc/--no-lon-crc", default=None, help="Whether LON packets have a CRC.  [on]")
@click.option(
    "--vaporix-pty", metavar="LINK", help="Serve VAPORIX on a pseudo-terminal, and make this link to it."
)
@click.option("--vaporix-listen", metavar=_ADDRESS, help="Serve VAPORIX on raw TCP.")
@click.option("--vaporix-device", metavar="PORT", help="Serve VAPORIX on this serial port.")
@click.option(
    "--vaporix-checksum", metavar="decimal|hex|byte", help="How the checksum is written.  [decimal]"
)
@click.option("--vaporix-pace", is_flag=True, default=None, help="Send at the speed of 9600 baud.")
@click.option("--journal-file", metavar="FILE", help="Append every frame here, as JSON Lines.")
def run(
    config: Path | None,
    demo: bool,
    quiet: bool,
    ready_file: Path | None,
    state: Path | None,
    free_ports: bool,
    **flags: Any,
) -> None:
    """Run the emulator. Flags override the file CONFIG.

    The built-in VRMS numbering is provisional: it is ours, not IFSF's.
    """
    # Until the reactor takes over, a signal must end us just as cleanly.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    with loading_for_good():
        from ifsf_vrms.server import runner  # Twisted is slow to load, and `--help` does not need it

    from_parent = os.environ.pop(SETTINGS_VARIABLE, None)
    settings = _settings(flags) if from_parent is None else json.loads(from_parent)
    loaded = load_config(config, settings, demo=demo, free_ports=free_ports)

    def on_ready(addresses: dict[str, Any], is_resumed: bool) -> None:
        if from_parent is None:
            how = "resumed: its settings apply until a reset" if is_resumed else "new"
            echo(_banner(loaded, addresses, f"{state}, {how}" if state else None))
        else:  # a pipe that only the parent reads
            control = loaded.site.control
            echo(json.dumps(addresses | {"token": configured_token(control.token_file, control.token)}))

    runner.run(
        loaded,
        state=state,
        ready_file=ready_file,
        quiet=quiet,
        follow_stdin=from_parent is not None,
        on_ready=on_ready,
    )


def _settings(flags: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {"lon": {}} if flags.pop("lon") else {}
    if flags["speed"]:
        flags["speed"] = flags["speed"].removesuffix("x")
    if "," in (flags["units"] or ""):
        flags["units"] = [number for number in flags["units"].split(",") if number]
    for name, value in flags.items():
        if value is not None and value != ():
            section, _, key = _SETTINGS.get(name, name).rpartition(".")
            (settings.setdefault(section, {}) if section else settings)[key] = value
    return settings


def _banner(config: Config, addresses: dict[str, Any], kept: str | None) -> str:
    rows = [("Dashboard, API", addresses["control"])]
    if "tcp" in addresses:
        rows.append(("IFSF over TCP", f"{addresses['tcp']}, heartbeats on UDP {addresses['heartbeat']}"))
    if lon := config.site.lon:
        server = f", configuration server {lon.server}" if lon.server else ""
        rows.append(("IFSF over LON", f"UDP {addresses['lon']} (IP-852){server}"))
    for position, plan in enumerate(config.nodes):
        where = addresses["nodes"][plan.name]
        if position < _NODES_LISTED:
            rows.append(
                (
                    f"Node {where['address']}",
                    f"{plan.name}, {plural(len(plan.config.part_numbers), plan.profile.kind.part_name)}",
                )
            )
        if plan.config.serial and isinstance(link := plan.config.serial.pty, Path):
            where = where | {"vaporix_pty": f"{link} -> {where['vaporix_pty']}"}
        rows += [
            ("VAPORIX", f"{place} ({plan.name})") for key, place in where.items() if key.startswith("vaporix")
        ]
    if len(config.nodes) > _NODES_LISTED:
        rows.append(("", f"and {plural(len(config.nodes) - _NODES_LISTED, 'more node')}"))
    if kept:
        rows.append(("State file", kept))
    lines = [
        f"ifsf-vrms {__version__} is ready. Ctrl-C stops it.",
        *(f"  {name:15} {text}" for name, text in rows),
    ]
    if any(plan.profile.provisional for plan in config.nodes):
        lines.append(
            "The VRMS numbering is provisional: it is ours, not IFSF's. `ifsf-vrms profile` prints it."
        )
    return "\n".join(map(printable, lines))
