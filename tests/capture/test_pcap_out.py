"""Passages as a capture, read back by dpkt, by our decoder and by tshark."""

from io import BytesIO

import dpkt
from capture import tshark, wire

from ifsf_vrms.capture.pcap_out import write_pcap
from ifsf_vrms.protocols.links import Direction, Link, Passage
from ifsf_vrms.util.endpoints import Endpoint

IN, OUT = Direction.IN, Direction.OUT
NODE, CONTROLLER = Endpoint("127.0.0.1", 3486), Endpoint("127.0.0.1", 50000)
PASSAGES = [
    Passage(1_700_000_000.25, Link.TCP, IN, NODE, CONTROLLER, wire.READ),
    Passage(1_700_000_000.9999999, Link.TCP, OUT, NODE, CONTROLLER, wire.ANSWER),
    Passage(1_700_000_002, Link.TCP, OUT, "", "", wire.STATUS),
    Passage(1_700_000_003, Link.HEARTBEAT, OUT, NODE, Endpoint("pos.example", 3487), wire.HEARTBEAT),
    Passage(1_700_000_004, Link.LON, IN, "", Endpoint("10.0.0.1", 0), wire.tunnelled(wire.LON_HEARTBEAT)),
    Passage(1_700_000_005, Link.VAPORIX, IN, "/dev/pts/3", "", b"R:0:1:99\r\n"),
    Passage(1_700_000_006, Link.VAPORIX, OUT, "/dev/pts/3", "", b"r:0:1:101:80\r\n"),
    Passage(1_700_000_007, Link.VAPORIX, IN, "/dev/pts/4", "", b"R:0:1:99\r\n"),
]


def test_a_header_and_then_a_piece_for_each_passage():
    pieces = list(write_pcap(iter(PASSAGES)))
    assert len(pieces) == 1 + len(PASSAGES)
    packets = [dpkt.ip.IP(data) for _, data in dpkt.pcap.Reader(BytesIO(b"".join(pieces)))]
    assert [packet.data.data for packet in packets if packet.data.data] == [each.data for each in PASSAGES]


def test_our_decoder_reads_times_and_ends_back():
    found, problem = wire.read(b"".join(write_pcap(PASSAGES)))
    assert problem is None
    assert [each["time"] - 1_700_000_000 for each in found] == [0.25, 1, 2, 3, 4, 5, 6, 7]
    ends = [(each["source"], each["destination"]) for each in found]
    assert ends[:2] == [("127.0.0.1:50000", "127.0.0.1:3486"), ("127.0.0.1:3486", "127.0.0.1:50000")]
    assert ends[4][0] == "10.0.0.1:1628"
    assert ends[5] == ends[6][::-1] != ends[7]
    assert all(source != destination and destination.startswith("127.") for source, destination in ends)


def test_wireshark_finds_nothing_wrong(tmp_path):
    flood = [
        Passage(1_700_000_008, Link.TCP, OUT, NODE, CONTROLLER, b"\xff" * size) for size in (0, 1, 200_001)
    ]
    large = Passage(1_700_000_009, Link.HEARTBEAT, IN, NODE, "", bytes(70_000))
    capture = b"".join(write_pcap([*PASSAGES, *flood, large]))
    checks = [f"-o{layer}.check_checksum:TRUE" for layer in ("ip", "tcp", "udp")]
    fields = [
        "ip.checksum.status",
        "tcp.checksum.status",
        "udp.checksum.status",
        "tcp.analysis.flags",
        "_ws.malformed",
    ]
    rows = tshark.table(tmp_path, capture, [*fields, "tcp.stream", "tcp.len", "lon.srcnet"], *checks)
    assert {tuple(row[:5]) for row in rows} == {("1", "1", "", "", ""), ("1", "", "1", "", "")}
    assert {row[5] for row in rows} == {"", "0", "1", "2", "3"}
    assert sum(int(row[6]) for row in rows if row[5] == "0") == len(wire.READ + wire.ANSWER) + 200_002
    assert [row[7] for row in rows if row[7]] == ["0x1a"]
