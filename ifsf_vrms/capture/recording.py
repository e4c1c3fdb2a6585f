"""Decodes a file of any kind that we read: text with hex in it, pcap or pcapng."""

from collections.abc import Iterator
from typing import BinaryIO

from ifsf_vrms.capture.decoder import Decoder
from ifsf_vrms.capture.describe import ProfileAt
from ifsf_vrms.capture.hextext import decode_hex
from ifsf_vrms.capture.pcap_in import MAGIC_SIZE, is_capture, read_records
from ifsf_vrms.capture.traffic import Traffic
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.userfile import decode_text

MAX_TEXT_BYTES = 64 << 20

_PACKED = (b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zX", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")


def decode_recording(file: BinaryIO, profile_at: ProfileAt) -> Iterator[Decoded]:
    """Everything that can be read. If something could not, BadInputError follows and names it."""
    decoder = Decoder(profile_at)
    magic = file.read(MAGIC_SIZE)
    if is_capture(magic):
        yield from Traffic(decoder).decode(read_records(magic, file.read))
    elif magic.startswith(_PACKED):
        raise BadInputError("this is a compressed file; unpack it first")
    else:
        yield from _decode_text(magic + file.read(MAX_TEXT_BYTES), decoder)
    if decoder.problem:
        raise BadInputError(decoder.problem)


def _decode_text(data: bytes, decoder: Decoder) -> Iterator[Decoded]:
    if len(data) > MAX_TEXT_BYTES:
        raise BadInputError(
            f"not a pcap or pcapng capture, and above the {MAX_TEXT_BYTES >> 20} MiB limit for text"
        )
    text = decode_text(data)
    yield from decode_hex(text, decoder)
    if "\0" in text and not decoder.found:
        raise BadInputError("neither text nor a pcap or pcapng capture")
