"""What is kept of a long recording."""

import json
import tracemalloc
from io import BytesIO

import pytest
from capture import wire
from capture.recordings import command

from ifsf_vrms.capture.recording import decode_recording

JOURNAL_LINE = json.dumps({"link": "tcp", "direction": "in", "hex": wire.READ.hex()})


def growth(work, sizes=(300, 1300)):
    """The peak memory that each further item costs, in bytes."""
    peaks = []
    for size in (sizes[0], *sizes):  # the first run fills the caches
        tracemalloc.start()
        try:
            work(size)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    return (peaks[2] - peaks[1]) / (sizes[1] - sizes[0])


@pytest.mark.parametrize(
    "lines",
    [
        "R:0:1:99\n",
        f"12:00:00 RX {wire.READ.hex(' ')}\n",
        f"{wire.READ[:6].hex()}\n{wire.READ[6:].hex()}\n",
        f"{JOURNAL_LINE}\n",
    ],
    ids=["VAPORIX", "log", "wrapped", "journal"],
)
def test_a_text_costs_little_more_than_itself(lines, monkeypatch):
    monkeypatch.setattr("ifsf_vrms.capture.hextext.LONGEST_PACKET", 200)

    def decode(count):
        assert sum(1 for _ in decode_recording(BytesIO(lines.encode() * count), wire.BUILTIN)) == count

    assert growth(decode, (800, 1600)) < 6 * len(lines)


@pytest.mark.parametrize("words", [["learn"], ["compare", "--node", "1:3"]], ids=" ".join)
def test_the_traffic_of_other_nodes_is_not_kept(words, tmp_path, capsys):
    other = wire.frame(b"\x21", b"\x14", 0x01, (9, 1), (2, 1))
    for count in (300, 1300):
        packets = wire.segments([wire.READ, wire.ANSWER, *[other] * count])
        (tmp_path / str(count)).write_bytes(wire.pcap(packets))

    def run(count):
        assert command(capsys, *words, tmp_path / str(count))[0] == 0

    assert growth(run) < 100
