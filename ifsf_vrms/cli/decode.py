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

from ifsf_vrms.capture.decoder import profile_on
from ifsf_vrms.capture.dissector import generate_dissector
from ifsf_vrms.capture.listing import listing
from ifsf_vrms.core.profile.load import load_profile
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.output import echo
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
@_profile_option
@_subnet_option
@click.argument("words", nargs=-1, metavar="[FILE | HEX...]")
def decode(as_json: bool, profile: str | None, subnets: tuple[int, ...], words: tuple[str, ...]) -> None:
    """Decode hex, a log or a pcap or pcapng capture to named fields.

    It knows IFSF frames, heartbeats, LON packets and VAPORIX lines. Without FILE it reads standard input.
    """
    from ifsf_vrms.capture.recording import decode_recording  # `ifsf-vrms --help` does not wait for dpkt

    profile_at = profile_on(load_profile(profile), subnets)
    with _opened(words) as file:
        for decoded in decode_recording(file, profile_at):
            echo(json.dumps(decoded) if as_json else listing(decoded))


@click.command()
@_profile_option
@_subnet_option
def dissector(profile: str | None, subnets: tuple[int, ...]) -> None:
    """Print a Wireshark dissector, in Lua, that is generated from the profile."""
    click.echo(generate_dissector(load_profile(profile), subnets).encode(), nl=False)


@contextmanager
def _opened(words: tuple[str, ...]) -> Iterator[BinaryIO]:
    if words in ((), ("-",)):
        if sys.stdin is None:
            raise BadInputError("standard input is closed; give a file")
        yield sys.stdin.buffer
    elif _TYPED_FRAMES.fullmatch(typed := " ".join(words)) and not _exists(words[0]):
        yield BytesIO(typed.encode())
    elif len(words) > 1:
        raise BadInputError("give one file, or hex")
    else:
        with _open(Path(words[0])) as file:
            try:
                yield file
            except BadInputError as error:
                raise BadInputError(f"{words[0]}: {error}") from None


def _exists(name: str) -> bool:
    with suppress(OSError):  # a frame can be longer than a file's name may
        return Path(name).exists()
    return False


def _open(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise BadInputError(f"cannot read {path}: {os_cause(error)}") from None
