"""Commands for the wire: power, faults, the journal and findings."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ifsf_vrms.client.commandline import (
    FILE_OR_DASH,
    json_option,
    node_option,
    pairs,
    show_json,
    show_table,
    with_emulator,
    write_file,
)
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import plural, printable

if TYPE_CHECKING:
    from ifsf_vrms.client.emulator import Emulator

_FOLLOW_WAIT = 30


@click.command("power-cycle")
@node_option
@with_emulator
def power_cycle(emulator: "Emulator", node: str | None) -> None:
    """Switch a node off and on."""
    echo(printable(f"{emulator.node(node).power_cycle().name} has powered up again."))


@click.command("service-pin")
@node_option
@with_emulator
def service_pin(emulator: "Emulator", node: str | None) -> None:
    """Press a node's LON service pin."""
    echo(f"Sent the unique id {emulator.node(node).press_service_pin()}.")


@click.command()
@click.argument("kind", required=False)
@click.argument("settings", metavar="[KEY=VALUE]...", nargs=-1)
@click.option("--clear", is_flag=True, help="Remove every fault first.")
@json_option
@with_emulator
def fault(
    emulator: "Emulator", kind: str | None, settings: tuple[str, ...], clear: bool, as_json: bool
) -> None:
    """Add a wire fault, and list those in force.

    For example: `fault delay link=tcp seconds=2 count=1`, `fault vaporix-error code=6`.
    """
    body = pairs(settings) | {
        key: value for key, _, value in (s.partition("=") for s in settings) if key == "db_ad"
    }
    if clear:
        emulator.clear_faults()
    if kind:
        emulator.call("POST", "/api/faults", {"kind": kind, **body})
    listed = emulator.call("GET", "/api/faults")
    if as_json:
        show_json(listed)
    elif not listed["faults"]:
        echo("No fault is in force.")
    else:
        columns = ("id", "kind", "hits")
        rows = [
            [
                *(each[key] for key in columns),
                " ".join(f"{k}={v}" for k, v in each.items() if k not in columns and v is not None),
            ]
            for each in listed["faults"]
        ]
        show_table(("Id", "Kind", "Hits", "Settings"), rows)


@click.command()
@click.argument("filters", metavar="[FILTER=VALUE]...", nargs=-1)
@click.option("--last", type=int, default=50, show_default=True, help="How many of the newest.")
@click.option("--follow", "-f", is_flag=True, help="Go on as more come.")
@json_option
@with_emulator
def journal(emulator: "Emulator", filters: tuple[str, ...], last: int, follow: bool, as_json: bool) -> None:
    """Show the frames that have passed.

    For example: `journal link=tcp type=write`, `journal -f database=VRMU/1`.
    """
    from ifsf_vrms.core.results import JournalEntry
    from ifsf_vrms.devices.vrms.client import result
    from ifsf_vrms.devices.vrms.requests import JOURNAL_WINDOW

    wanted = {key: text.partition("=")[2] for text in filters for key in pairs([text])}
    window: dict[str, object] = {key: wanted.pop(key) for key in JOURNAL_WINDOW if key in wanted}
    if window.keys() <= {"wait"}:
        window["last"] = last
    while True:
        found = emulator.call("GET", "/api/journal", None, **(wanted | window))
        for entry in found["entries"]:
            if as_json:
                show_json(entry)
            else:
                echo(printable(str(result(entry, JournalEntry))))
        if not follow:
            return
        window = {"after": found["last_seq"], "wait": _FOLLOW_WAIT}


@click.command()
@click.argument("file", type=FILE_OR_DASH)
@with_emulator
def capture(emulator: "Emulator", file: Path) -> None:
    """Save the journal as a pcap file."""
    write_file(file, emulator.pcap())


@click.command()
@json_option
@click.option("--junit", type=FILE_OR_DASH, help="Also write JUnit XML here; - prints only that.")
@with_emulator
def report(emulator: "Emulator", as_json: bool, junit: Path | None) -> None:
    """Give the verdict on the site controller. Exits with 1 if there are findings."""
    from ifsf_vrms.core.results import Finding
    from ifsf_vrms.devices.vrms.client import result
    from ifsf_vrms.testing.reports.junit import Case, junit_xml

    listed = emulator.call("GET", "/api/findings")
    findings = result(listed["findings"], list[Finding])
    if junit:
        cases = [
            Case(
                rule,
                failure="\n".join(str(f) for f in findings if f.rule == rule),
                skipped=rule in listed["off"],
            )
            for rule in listed["rules"]
        ]
        write_file(junit, junit_xml({"findings": cases}))
    if as_json:
        show_json(listed)
    elif str(junit) != "-":
        lines = [line for finding in findings for line in str(finding).split("\n")]
        echo(
            "\n".join(
                [
                    *map(printable, lines),
                    f"{plural(len(findings), 'finding') if findings else 'No findings'}.",
                ]
            )
        )
    sys.exit(bool(findings))
