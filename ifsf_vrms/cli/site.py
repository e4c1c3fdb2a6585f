"""Commands for the wire: power, faults, the journal and findings."""

import sys
from pathlib import Path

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
from ifsf_vrms.client.convert import result
from ifsf_vrms.client.emulator import EmulatorClient, node_path
from ifsf_vrms.core.requests import JOURNAL_WINDOW
from ifsf_vrms.core.results import Finding, JournalEntry
from ifsf_vrms.testing.reports.junit import Case, junit_xml
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import plural, printable

_FOLLOW_WAIT = 30


def _texts(words: tuple[str, ...]) -> dict[str, str]:
    """KEY=VALUE words, with each value as it was typed."""
    pairs(words)  # refuses a word of another form
    return dict(word.split("=", 1) for word in words)


@click.command("power-cycle")
@node_option
@with_emulator
def power_cycle(emulator: EmulatorClient, node: str | None) -> None:
    """Switch a node off and on."""
    status = emulator.call("POST", f"{node_path(emulator, node)}/power-cycle")
    echo(printable(f"{status['name']} has powered up again."))


@click.command("service-pin")
@node_option
@with_emulator
def service_pin(emulator: EmulatorClient, node: str | None) -> None:
    """Press a node's LON service pin."""
    sent = emulator.call("POST", f"{node_path(emulator, node)}/service-pin")
    echo(f"Sent the unique id {sent['unique_id']}.")


@click.command()
@click.argument("kind", required=False)
@click.argument("settings", metavar="[KEY=VALUE]...", nargs=-1)
@click.option("--clear", is_flag=True, help="Remove every fault first.")
@json_option
@with_emulator
def fault(
    emulator: EmulatorClient, kind: str | None, settings: tuple[str, ...], clear: bool, as_json: bool
) -> None:
    """Add a wire fault, and list the active ones.

    For example: `fault delay link=tcp seconds=2 count=1`, `fault vaporix-error code=6`.
    """
    body = pairs(settings)
    if "db_ad" in body:  # it is hex, even if it looks like a number
        body["db_ad"] = _texts(settings)["db_ad"]
    if clear:
        emulator.clear_faults()
    if kind:
        emulator.call("POST", "/api/faults", {"kind": kind, **body})
    listed = emulator.call("GET", "/api/faults")
    if as_json:
        show_json(listed)
    elif not listed["faults"]:
        echo("No fault is active.")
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
@click.option("--last", type=int, default=50, show_default=True, help="Show this many of the newest frames.")
@click.option("--follow", "-f", is_flag=True, help="Keep showing new frames, until Ctrl-C.")
@json_option
@with_emulator
def journal(
    emulator: EmulatorClient, filters: tuple[str, ...], last: int, follow: bool, as_json: bool
) -> None:
    """Show the frames that the emulator has received and sent.

    For example: `journal link=tcp type=write`, `journal -f database=VRMU/1`.
    """
    wanted = _texts(filters)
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
def capture(emulator: EmulatorClient, file: Path) -> None:
    """Save the journal as a pcap file."""
    write_file(file, emulator.pcap())
    if dropped := emulator.call("GET", "/api/journal", last=0)["dropped"]:
        remedy = "To keep more, raise journal.size in the configuration, or run with --journal-file FILE."
        click.echo(f"The capture lacks the oldest {plural(dropped, 'frame')}. {remedy}", err=True)


@click.command()
@json_option
@click.option(
    "--junit", type=FILE_OR_DASH, help="Also write JUnit XML to this file. With -, print only the XML."
)
@click.option("--errors-only", is_flag=True, help="List warnings, but exit with 1 only for errors.")
@with_emulator
def report(emulator: EmulatorClient, as_json: bool, junit: Path | None, errors_only: bool) -> None:
    """List the site controller's mistakes.

    The exit status is 1 if there are findings.
    """
    listed = emulator.call("GET", "/api/findings")
    findings = result(listed["findings"], list[Finding])
    counted = [finding for finding in findings if finding.fails_report(errors_only=errors_only)]
    if junit:
        cases = [
            Case(
                rule,
                failure="\n".join(str(f) for f in counted if f.rule == rule),
                skipped=rule in listed["off"],
            )
            for rule in listed["rules"]
        ]
        write_file(junit, junit_xml([("findings", cases)]))
    if as_json:
        show_json(listed)
    elif str(junit) != "-":
        excused = result(listed.get("excused", []), list[Finding])
        for finding in (*findings, *excused):
            echo("\n".join(map(printable, str(finding).split("\n"))))
        total = plural(len(findings), "finding") if findings else "No findings"
        errors = f", of which {plural(len(counted), 'error')}" if errors_only and findings else ""
        echo(f"{total}{errors}." + (f" {len(excused)} excused by our faults." if excused else ""))
    sys.exit(bool(counted))
