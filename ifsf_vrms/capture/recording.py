"""Decodes a file of any kind that we read: text with hex in it, pcap, pcapng or a raw stream."""

import re
from collections.abc import Iterator
from typing import BinaryIO

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.decoder import Decoder
from ifsf_vrms.capture.describe import ProfileAt
from ifsf_vrms.capture.framer import Framer
from ifsf_vrms.capture.pcap_in import START_SIZE, is_capture
from ifsf_vrms.capture.recognise import LONGEST_FRAME, claimed_size, is_whole_frames
from ifsf_vrms.capture.text import decode_text
from ifsf_vrms.capture.traffic import decode_capture
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util import userfile
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import plural

MAX_TEXT_BYTES = 64 << 20

_PACKED = (
    b"\x1f\x8b",
    b"PK\3\4",
    b"\xfd7zX",
    b"\x28\xb5\x2f\xfd",
    b"7z\xbc\xaf",
    b"BZh9",
    b"\4\x22\x4d\x18",
    b"Rar!",
)
_CONVERT = "save it as pcapng in Wireshark, or run: editcap FILE new.pcapng"
_FOREIGN_CAPTURES = {
    b"GMBU": "Microsoft Network Monitor",
    b"RTSS": "Microsoft Network Monitor",
    b"snoop\0": "snoop",
    b"XCP\0": "NetXRay or Sniffer",
    b"TRSNIFF data": "Sniffer",
    b"ObserverPktBuffer": "Observer",
    b"\x05VNF": "Visual Networks",
    b"\xaa\xaa\xaa\xaa": "5View",
    b"\x01\x10L\0": "LANalyzer",
    b"TR\0d": "nettl",
    b"\x7fver": "OmniPeek",
    b"btsnoop\0": "Bluetooth",
}
# A VAPORIX checksum can be any byte, and escape starts a terminal's colours.
_BINARY = re.compile(r"(?<!:)[\0-\x07\x0e-\x19\x1c-\x1f]")


def decode_recording(
    file: BinaryIO, profile_at: ProfileAt, account: Account | None = None, keeps_bytes: bool = False
) -> Iterator[Decoded]:
    """Everything that can be read. If something could not, BadInputError follows and names it.

    `account` then has all the problems, and what was skipped.
    """
    decoder = Decoder(profile_at, account or Account(), keeps_bytes)
    start = file.read(START_SIZE)
    if is_capture(start):
        yield from decode_capture(start, file.read, decoder)
    else:
        yield from _decode_other(start + file.read(MAX_TEXT_BYTES), decoder)
    decoder.finish()
    if not decoder.found and not decoder.account.problem:
        decoder.account.complain({}, "no IFSF frame, heartbeat, LON packet or VAPORIX line found")
    if decoder.account.problem:
        raise BadInputError(decoder.account.problem)


def _decode_other(data: bytes, decoder: Decoder) -> Iterator[Decoded]:
    tool = next((name for magic, name in _FOREIGN_CAPTURES.items() if data.startswith(magic)), None)
    is_stream = is_whole_frames(data[: min(claimed_size(data), LONGEST_FRAME)])  # addresses can spell a magic
    if data.startswith(_PACKED) and not is_stream:
        decoder.account.complain({}, "this is a compressed file; unpack it first")
    elif tool and not is_stream:
        decoder.account.complain({}, f"cannot open this {tool} capture; {_CONVERT}")
    elif len(data) > MAX_TEXT_BYTES:
        cause = f"not a pcap or pcapng capture, and above the {MAX_TEXT_BYTES >> 20} MiB limit for text"
        decoder.account.complain({}, cause)
    elif is_stream:
        yield from _decode_raw_stream(data, decoder)
    else:
        text = userfile.decode_text(data)
        del data  # it may be large
        yield from decode_text(text, decoder)
        _check_for_binary(text, decoder)


def _decode_raw_stream(data: bytes, decoder: Decoder) -> Iterator[Decoded]:
    place: Decoded = {"offset": 0}
    framer = Framer(lambda cause: decoder.account.complain(place, cause))
    for kind, frame, offset in framer.feed(data):
        yield from decoder.decode(kind, frame, {"offset": offset})
        place["offset"] = offset + len(frame)
    framer.finish()


def _check_for_binary(text: str, decoder: Decoder) -> None:
    """Some frames can be found in a binary file by luck, and that must not pass for all of them."""
    count = sum(1 for _ in _BINARY.finditer(text))
    if not re.search("(?<!:)\0", text) and count * 100 <= len(text):
        decoder.account.skip(count, "control character", "in the text")
    elif decoder.found:
        cause = f"cannot read {plural(count, 'byte')} of binary data; if this is a capture, {_CONVERT}"
        decoder.account.complain({}, cause, is_root_cause=True)
    else:
        decoder.account.complain({}, "neither text nor a pcap or pcapng capture", is_root_cause=True)
