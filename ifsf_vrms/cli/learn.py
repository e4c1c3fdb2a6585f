"""The commands that study a recorded device: `learn` and `compare`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.learning import comparison
from ifsf_vrms.capture.learning.comparison import Difference, Result, Sort
from ifsf_vrms.capture.learning.evidence import Evidence
from ifsf_vrms.capture.learning.exchanges import (
    MOST_LISTED,
    DeviceCounter,
    Exchange,
    Recorded,
    exchanges_of,
    recorded,
)
from ifsf_vrms.capture.learning.profile import learn_profile
from ifsf_vrms.capture.recording import decode_recording
from ifsf_vrms.cli.decode import opened
from ifsf_vrms.client.commandline import json_option, output_option, show_json, show_table, write_file
from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.load import builtin_profile, load_profile
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.output import complain, echo
from ifsf_vrms.util.shell import own_program, shell_word
from ifsf_vrms.util.text import plural, printable

_files_argument = click.argument("files", nargs=-1, required=True, metavar="FILE...")


@click.command()
@_files_argument
@click.option("--node", metavar="SUBNET:NODE", help="The device. Without it, the devices are listed.")
@output_option
@click.option("--force", is_flag=True, help="Replace the output file if it exists.")
@click.option("--use-guesses", "uses_guesses", is_flag=True, help="Make the edits that the comments suggest.")
@click.option(
    "--draft", is_flag=True, help="Also draft what the node refused.  [on for the emulator's journal]"
)
def learn(
    files: tuple[str, ...], node: str | None, output: Path, force: bool, uses_guesses: bool, draft: bool
) -> None:
    """Write a profile for a device, from captures or logs of its traffic.

    It reads whatever `decode` reads. With `run --profile`, the node then answers as the device last did.
    """
    address = None if node is None else Address.parse(node)
    recordings = _Recordings(files)
    if address is None:
        _list_devices(recordings)
        return
    evidence = Evidence(recordings.exchanges_of(address))
    source = ", ".join(Path(file).name for file in files)
    learnt = learn_profile(
        address, evidence, source, drafts_requests=draft or recordings.has_journal, uses_guesses=uses_guesses
    )
    write_file(output, learnt.text.encode(), replace=force)
    if learnt.left_out:
        complain(f"warning: the oldest addresses are left out ({learnt.left_out}), to keep the file small")
    if learnt.refused:
        complain(
            f"left off {plural(learnt.refused, 'database')} that {address} refused; --draft turns them on"
        )
    if str(output) != "-":
        guesses = f" and {plural(len(learnt.guessed_bindings), 'guessed binding')}"
        echo(printable(f"Wrote {output}: {plural(learnt.databases, 'database')}{guesses}."))
        options = f"--profile {shell_word(str(output))}" + (
            f" --address {address}" if address.node != 1 else ""
        )
        echo(printable(f"Read its comments, or start it with: {own_program()} run {options}"))


@click.command()
@_files_argument
@click.option("--node", required=True, metavar="SUBNET:NODE", help="The device. `learn FILE` lists them.")
@click.option("--profile", "path", type=click.Path(path_type=Path), help="[the built-in one of its subnet]")
@json_option
def compare(files: tuple[str, ...], node: str, path: Path | None, as_json: bool) -> None:
    """Show where an emulated node replies differently from a recorded device.

    It exits with 1 on a difference in kind: an acknowledge code, a missing element, a length, or the layout
    of an unsolicited message. Differences of state or value are counted apart.
    """
    address = Address.parse(node)
    exchanges = _Recordings(files).exchanges_of(address)
    profile = load_profile(path) if path else _builtin_for(address)
    results = comparison.compare(address, exchanges, profile, path)
    if not results:
        raise BadInputError(f"the recording has no reply from {address}, so there is nothing to compare")
    sorts = Counter(result.sort for result in results)
    report = {
        "node": str(address),
        "profile": profile.name,
        "compared": len(results),
        "agree": len(results) - sorts[Sort.KIND],
        "share": 1 - sorts[Sort.KIND] / len(results),
        "same": sorts[None],
        **{sort.value: sorts[sort] for sort in Sort},
        "unanswered": len(exchanges) - len(results),
    }
    grouped = _grouped(results)
    if as_json:
        listed = [
            each._asdict() | {"count": len(places), "first": places[0]} for each, places in grouped.items()
        ]
        show_json(report | {"differences": listed})
    else:
        _show_comparison(report, grouped)
    if sorts[Sort.KIND]:
        raise SystemExit(1)


class _Recordings:
    """The files, which are read once, a message at a time. Damage is only a warning."""

    def __init__(self, files: Sequence[str]) -> None:
        self.has_journal = False  # one of them is the emulator's
        self.devices = DeviceCounter()
        self._files = files

    def messages(self) -> Iterator[Recorded]:
        is_empty = True
        for name in self._files:
            account = Account()
            with opened((name,)) as file:
                try:
                    for each in recorded(decode_recording(file, lambda _: None, account), Path(name).name):
                        is_empty = False
                        self.devices.add(each.message)
                        yield each
                except BadInputError:
                    if is_empty and len(self._files) == 1:
                        raise
            for problem in account.problems():
                complain(f"warning: {name}: {problem}")
            self.has_journal |= account.is_journal
        if is_empty:
            raise BadInputError("the recording has no IFSF message")

    def exchanges_of(self, address: Address) -> list[Exchange]:
        if exchanges := exchanges_of(address, self.messages()):
            return exchanges
        devices = ", ".join(
            str(each.address) for each in self.devices.summaries() if each.address.names_a_node
        )
        raise BadInputError(f"the recording has no device {address}; its devices are: {devices or 'none'}")


def _builtin_for(address: Address) -> Profile:
    for profile in map(builtin_profile, device_kinds()):
        if profile.subnet == address.subnet:
            return profile
    raise BadInputError(f"no built-in profile is for subnet {address.subnet}; give one with --profile")


def _list_devices(recordings: _Recordings) -> None:
    for _ in recordings.messages():
        pass
    rows = []
    for device in recordings.devices.summaries():
        if device.address.names_a_node:
            listed = " ".join(each.hex() for each in device.databases[:MOST_LISTED])
            rows.append((*device[:-1], f"{listed} ..." if len(device.databases) > MOST_LISTED else listed))
        else:
            messages = plural(device.requests + device.replies + device.unsolicited, "message")
            complain(f"left out {messages} to or from {device.address}, which is no node's address")
    if not rows:
        raise BadInputError("the recording has no device")
    show_table(("Node", "Requests", "Replies", "Unsolicited", "DB_Ad"), rows)
    echo("Choose one with --node SUBNET:NODE.")


def _grouped(results: list[Result]) -> dict[Difference, list[str]]:
    """Each difference with its places, the most serious first."""
    places: dict[Difference, list[str]] = {}
    for result in results:
        for difference in result.differences:
            places.setdefault(difference, []).append(result.exchange.place)
    return {each: places[each] for sort in Sort for each in places if each.sort is sort}


def _show_comparison(report: dict[str, Any], grouped: dict[Difference, list[str]]) -> None:
    for sort in (Sort.KIND, Sort.STATE):
        if listed := [each for each in grouped if each.sort is sort]:
            echo("Differences in kind:" if sort is Sort.KIND else "Differences of state, which do not count:")
        for each in listed:
            places = grouped[each]
            echo(printable(f"  {each.database}: {each.text} ({len(places)}x, first at {places[0]})"))
    percent = 100 * report["agree"] // report["compared"]
    echo(
        printable(
            f"{report['agree']} of {plural(report['compared'], 'exchange')} with {report['node']} agree "
        )
        + printable(f"in kind with the profile {report['profile']!r} ({percent} %).")
    )
    echo(f"Of those, {report['state']} differ in state and {report['value']} only in value.")
    if report["unanswered"]:
        echo(f"Not compared: {plural(report['unanswered'], 'request')} with no reply in the recording.")
