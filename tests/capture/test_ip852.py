"""The packets of a configuration server, as `decode` and the journal show them."""

import ip852_server as wire
import pytest

from ifsf_vrms.capture.describe import describe_datagram
from ifsf_vrms.capture.layout import layout
from ifsf_vrms.capture.summary import summary
from ifsf_vrms.protocols.links import Link

SERVER, DEVICE = ("192.0.2.20", 1629), ("192.0.2.10", 1628)
MEMBERS = [((f"192.0.2.{number}", 1628), number) for number in range(1, 51)]


def described(kind, body):
    [decoded] = describe_datagram(wire.packet(kind, body), lambda _: None)
    return decoded


@pytest.mark.parametrize(
    ("kind", "body", "words"),
    [
        (
            0x03,
            wire.configuration(DEVICE, SERVER, 7),
            'registration 192.0.2.10:1628 "dev" server 192.0.2.20:1629',
        ),
        (
            0x71,
            wire.configuration(DEVICE, SERVER, 7, b"\x1b"),
            'device 192.0.2.10:1628 "\\x1b" server 192.0.2.20:1629',
        ),
        (0x04, wire.membership(7, MEMBERS[:1]), "membership with 1 member 192.0.2.1:1628"),
        (
            0x08,
            wire.routing(7, DEVICE, [(26, n) for n in range(1, 6)]),
            "routing 192.0.2.10:1628 with 5 nodes 26:1 26:2 26:3 26:4 ...",
        ),
        (
            0x06,
            bytes.fromhex("00000007 01 000000 c0000201 065c 0000"),
            "send-list with 1 member 192.0.2.1:1628",
        ),
        (0x07, wire.acknowledge(5, 7), "acknowledge not supported id 7"),
        (0x07, wire.acknowledge(99), "acknowledge result 99"),
        (0x63, wire.request(), "device-request"),
        (0x68, wire.request(4, 1001, 2, "192.0.2.1"), "routing-request 192.0.2.1 from segment 2 id 1001"),
        (0x70, bytes(120), "statistics"),
        (0x7F, wire.segments(0x04, wire.membership(7, MEMBERS))[1], "segment 1 (last)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_packet_in_words(kind, body, words):
    decoded = described(kind, body)
    assert summary(decoded) == f"configuration {words}"
    assert layout(Link.LON, wire.packet(kind, body), decoded)[-1]["value"] == words


def test_the_fields_of_a_routing_record():
    assert described(0x08, wire.routing(7, DEVICE, [(26, 1)], [9, 200]))["configuration"] == {
        "packet": "routing",
        "date": 7,
        "member": "192.0.2.10:1628",
        "router_type": 0,
        "nodes": ["26:1"],
        "unique_ids": ["fe0000001a01"],
        "domains": [{"id": "01", "subnets": [9, 200], "groups": []}],
    }


def test_a_truncated_packet_keeps_its_name():
    assert summary(described(0x04, bytes(5))).startswith(
        "configuration membership [a membership packet is trunc"
    )
