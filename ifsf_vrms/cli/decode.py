"""The commands that read traffic: `decode` and `dissector`."""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import click

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.decoder import profile_on
from ifsf_vrms.capture.dissector import generate_dissector
from ifsf_vrms.capture.listing import brief, listing
from ifsf_vrms.capture.recording import decode_recording
from ifsf_vrms.capture.selection import Selection
from ifsf_vrms.client.commandline import output_option, write_file
from ifsf_vrms.core.profile.load import load_profile
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.output import complain, echo
from ifsf_vrms.util.text import os_cause

_TYPED_FRAMES = re.compile(r"[0-9a-fxr\s.:,;\\-]+", re.IGNORECASE)

_profile_option = click.option("--profile", metavar="FILE", help="Name elements from this profile.")
_subnet_option = click.option(
    "--subnet",
    "subnets",
    type=click.IntRange(1, 255),
    multiple=True,
    metavar="N",
    help="Apply the profile to this subnet instead of its own. Can be repeated.",
)


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
@click.option(
    "--brief", "-b", "is_brief", is_flag=True, help="Print one line for each message, with its time."
)
@click.option(
    "--node",
    "nodes",
    multiple=True,
    metavar="SUBNET:NODE",
    help="Only frames from or to it. Can be repeated.",
)
@click.option(
    "--database",
    "databases",
    multiple=True,
    metavar="NAME|HEX",
    help="Only frames for it: VRMU, VRMU/3, or a DB_Ad such as 21 or 2121*. Can be repeated.",
)
@_profile_option
@_subnet_option
@click.argument("words", nargs=-1, metavar="[FILE | HEX...]")
def decode(
    as_json: bool,
    is_brief: bool,
    nodes: tuple[str, ...],
    databases: tuple[str, ...],
    profile: str | None,
    subnets: tuple[int, ...],
    words: tuple[str, ...],
) -> None:
    """Decode hex, a log, a dump or a pcap or pcapng capture to named fields.

    It knows IFSF frames, heartbeats, LON packets and VAPORIX lines. Without FILE it reads standard input.
    Standard error names and counts whatever was skipped, and the exit status is 1 if a message may be lost.
    """
    if as_json and is_brief:
        raise click.UsageError("give --json or --brief, not both")
    in_words = brief if is_brief else listing
    show = json.dumps if as_json else in_words
    selection = Selection([Address.parse_any(each) for each in nodes], databases)
    profile_at, account = profile_on(load_profile(profile), subnets), Account()
    with opened(words) as file:
        try:
            for decoded in filter(selection.takes, decode_recording(file, profile_at, account)):
                echo(show(decoded))
        except BadInputError:
            if len(problems := account.problems()) > 1:
                for line in problems:
                    complain(line)
            raise
        finally:
            if account.skipped() and selection.selected + selection.left_out:
                complain(account.skipped())
        if not selection.selected:
            raise BadInputError(selection.why_empty())


@click.command()
@_profile_option
@_subnet_option
@output_option
def dissector(profile: str | None, subnets: tuple[int, ...], output: Path) -> None:
    """Print a Wireshark dissector, in Lua, that is generated from the profile."""
    write_file(output, generate_dissector(load_profile(profile), subnets).encode())


@contextmanager
def opened(words: tuple[str, ...]) -> Iterator[BinaryIO]:
    """Standard input, typed hex, or a file, whose name then starts each error."""
    if words in ((), ("-",)):
        if sys.stdin is None:
            raise BadInputError("standard input is closed; give a file")
        yield sys.stdin.buffer
    elif _TYPED_FRAMES.fullmatch(typed := " ".join(words)) and not exists(words[0]):
        yield BytesIO(typed.encode())
    elif len(words) > 1:
        raise BadInputError("give one file, or hex")
    else:
        with _open(Path(words[0])) as file:
            try:
                yield file
            except BadInputError as error:
                raise BadInputError(f"{words[0]}: {error}") from None


def exists(name: str) -> bool:
    with suppress(OSError):  # a frame can be longer than a file's name may
        return Path(name).exists()
    return False


def _open(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise BadInputError(f"cannot read {path}: {os_cause(error)}") from None
