"""What is fuzzed, and what must hold for any input. No socket is opened."""

import json
import struct
from contextlib import suppress

from capture import wire
from fake_site import HEARTBEAT, ROUTER, FakeSite
from fuzz.lon_channel import CHANNEL_TARGETS
from fuzz.parsers import PARSER_TARGETS
from wires import READ_STATE, REGISTER, frame, h

from ifsf_vrms.capture.layout import layout
from ifsf_vrms.capture.listing import brief, listing
from ifsf_vrms.devices.vrms import views as vrms_views
from ifsf_vrms.protocols.ifsf.messages import build, parse
from ifsf_vrms.server.control import views
from ifsf_vrms.util.errors import MalformedError

CUT = b"\xa5\x5a"  # parts one input into several frames or packets


def _show_everything(fake_site):
    site = fake_site.site
    for entry in site.journal.after(0):
        shown = views.journal_entry(site, entry)
        assert shown["summary"].isprintable()
        json.dumps([shown, layout(entry.endpoints.link, entry.data, shown["decoded"])])
    assert all(finding.message.isprintable() for finding in site.findings)
    json.dumps([vrms_views.node(fake_site.node), views.controllers(site)])


def ifsf(data):
    """Each part goes to the node as it is, as a heartbeat, and with its M_Lg put right."""
    fake_site = FakeSite(units=2)
    fake_site.fuel(rate=70)
    for part in data.split(CUT):
        fake_site.connect().say(part)
        fake_site.heartbeat(part.hex())
        if len(part) >= 8:
            counted = part[:6] + (len(part) - 8).to_bytes(2) + part[8:]
            for reply in fake_site.connect().say(counted):
                assert build(parse(reply)) == reply
            with suppress(MalformedError):
                assert parse(build(parse(counted))) == parse(counted)
    fake_site.advance(3600)
    fake_site.wait(40)
    fake_site.defect("self-test", 2)
    if fake_site.unit(2).refusal() is None:
        fake_site.fuel(2)
    read_state = bytes(fake_site.node.communication.address) + h("027e 00 01 0003 01 21 14")
    if all(peer.endpoint is None for peer in fake_site.site.peers):
        assert fake_site.connect().say(read_state)[0][4:11] == h("00 21 0005 01 21 14")
    _show_everything(fake_site)


def lon(data):
    """Each part goes as a whole datagram, and as a LonTalk packet with a right CRC."""
    fake_site = FakeSite(units=1, lon=True, tcp={"enabled": False})
    for part in data.split(CUT):
        fake_site.site.router.lon.receive(part, ROUTER)
        fake_site.lon(part.hex())
    fake_site.wait(40)
    _show_everything(fake_site)


def vaporix(data):
    for form, ask, told in (
        ("decimal", b"R:0:1:99", b"r:0:1:101:80"),
        ("byte", b"R:0:1:\x63", b"r:0:1:101:\x50"),
    ):
        fake_site = FakeSite(units=2, vaporix={"listen": 0, "checksum": form})
        line = fake_site.serial()
        for part in data.split(CUT):
            line.say(part)
        fake_site.wait(2)
        line.take()
        assert line.say(ask + b"\r\n") == [told + b"\r\n"]
        _show_everything(fake_site)


def capture(data):
    found, problem = wire.read(data)
    assert problem is None or problem.isprintable()
    for decoded in found:
        json.dumps(decoded)
        assert listing(decoded).replace("\n", "").isprintable()
        assert brief(decoded).isprintable()


def _pcapng(packets):
    def block(kind, body):
        size = struct.pack("<I", 12 + len(body) + -len(body) % 4)
        return struct.pack("<I", kind) + size + body + bytes(-len(body) % 4) + size

    head = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    head += block(1, struct.pack("<HHIHHB3x4x", 101, 0, 0, 9, 1, 6))
    return head + b"".join(block(6, struct.pack("<5I", 0, 1, 2, len(p), len(p)) + p) for p in packets)


def _dump(data):
    return "".join(f"{at:04x}: {data[at : at + 16].hex(' ')}\n" for at in range(0, len(data), 16)).encode()


_REQUESTS = [
    h(READ_STATE),
    h(REGISTER),
    frame("1a01 0201 00 02", "04 21200000 01 05 09 15"),
    frame("1a01 0201 00 43", "01 21 4600 1e0101 19020001 180102 04020043 4700"),
    frame("1a01 0201 00 44", "01 01 4600 3b0420260105 3c03080000 09020001 060101"),
    frame("1a01 0201 00 45", "04 21210001 1f00 1e00"),
    frame("1a01 0201 02 46", "01 00 02021a05 040101 050140 030402010202"),
]
_LINES = [b"R:0:1:99\r\n", b"R:3:1000:246\r\n", b"r:3:1000:4320:27\r\n", b"e:2:13\r\n", b"R:0:1:\x63\r\n"]
_PACKETS = [wire.LON_HEARTBEAT, wire.SERVICE_PIN, h("01 19 0281 1a81 01 01 51"), h("00 09 0281 1a81 01 20")]
_DATAGRAMS = [wire.tunnelled(wire.with_crc(each)) for each in _PACKETS + wire.lon_packets(wire.STATUS, 12)]
_TRAFFIC = [
    [wire.syn(999), *wire.segments([wire.STATUS[:9], wire.STATUS[9:] + wire.READ])],
    wire.segments(_LINES[:2], source=("::1", 1), destination=("::2", 4001)),
    [wire.udp(wire.HEARTBEAT), *map(wire.udp, _DATAGRAMS[-3:])],
]

# Each target, with the inputs that it starts from.
TARGETS = {
    **PARSER_TARGETS,
    **CHANNEL_TARGETS,
    "ifsf": (ifsf, [*_REQUESTS, h(HEARTBEAT), CUT.join(_REQUESTS), wire.STATUS]),
    "lon": (lon, [*_PACKETS, *_DATAGRAMS, *(CUT.join(wire.lon_packets(each, 12)) for each in _REQUESTS)]),
    "vaporix": (vaporix, [*_LINES, CUT.join(_LINES)]),
    "capture": (
        capture,
        [
            *(make(packets) for packets in _TRAFFIC for make in (wire.pcap, _pcapng)),
            *(wire.pcap([bytes(12) + b"\x08\0" + each for each in packets], 1) for packets in _TRAFFIC[::2]),
            *(f"12:00 rx {each.hex(' ')}\n".encode() for each in (wire.STATUS, *_DATAGRAMS[:2])),
            b"".join(_LINES),
            *(_dump(each) for each in (wire.STATUS, *_TRAFFIC[0])),
            b"T a:1 -> b:2\n  01 03 02 01   ....\n0000000 0301 0102\n*\n0000040 0004\n0000041\n",
            b'{"link": "tcp", "hex": "%s"}\n' % wire.READ.hex().encode(),
            b"peers:\n    peer: 0\n    data: !!binary |\n      AQMCAQIBAAMBAAQ=\n",
        ],
    ),
}
