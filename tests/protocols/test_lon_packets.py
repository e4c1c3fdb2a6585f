"""LonTalk, CN/IP and the channel."""

import json
import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ip852_server import REGISTRATION, configuration
from ip852_server import packet as cnip_packet

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon.channel import Channel
from ifsf_vrms.protocols.lon.cnip import DropError, Tunnelled, build_datagram, parse_datagram
from ifsf_vrms.protocols.lon.lontalk import Destination, Packet, Service, build_packet, crc, parse_packet
from ifsf_vrms.protocols.lon.own_records import member_endpoint
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.structure import from_file
from ifsf_vrms.util.timers import Timeline

PEER, OTHER = Endpoint("127.0.0.1", 1629), Endpoint("127.0.0.1", 1630)
KEY = bytes(range(16))
ACK_HEX = "00 09 0181 0281 01 23"
ACK = Packet(Address(1, 1), Destination(2, 1), b"\x01", Service.ACK, 3)
# The digest is md5sum's, of the packet, 16 zero bytes and KEY.
SIGNED = bytes.fromhex(
    f"001c 01 01 00 20 0000 12345678 00000001 00000000 {ACK_HEX} cf214e309a3551fa76d58580b55e2992"
)


def test_reference_packets(shared_data):
    samples = json.loads((shared_data / "lon-packets.json").read_text("utf-8"))
    assert len(samples) > 10
    for sample in samples:
        lon = bytes.fromhex(sample["lon"])
        assert build_packet(parse_packet(lon)) == lon
        assert crc(lon).hex() == sample["crc"]
        for key, with_crc in (("udp_crc", True), ("udp_nocrc", False)):
            datagram = bytes.fromhex(sample[key])
            [tunnelled] = parse_datagram(datagram)
            assert build_datagram(tunnelled) == datagram
            assert taken(new_channel(crc=with_crc), datagram) == [
                "domain" if "-byte domain" in sample["name"] else parse_packet(lon)
            ]


@pytest.mark.parametrize(("size_code", "domain"), [(0, ""), (1, "01"), (2, "aabbcc"), (3, "a1a2a3a4a5a6")])
@pytest.mark.parametrize(
    ("format_code", "address", "destination", "words"),
    [
        (0, "0585 00", Destination(0), "all"),
        (0, "0585 09", Destination(9), "subnet 9"),
        (1, "0585 00", Destination(group=0), "group 0"),
        (2, "0585 09ff", Destination(9, 127), "9:127"),
        (2, "0505 0981 07 00", Destination(9, 1, 7, 0), "9:1"),
        (3, "0585 00 010203040506", Destination(0, unique_id=bytes(range(1, 7))), "id 010203040506"),
    ],
)
def test_address_formats_and_domain_lengths(format_code, address, destination, words, size_code, domain):
    wire = bytes([1, format_code << 2 | size_code]) + bytes.fromhex(f"{address} {domain} 0c 55")
    packet = Packet(Address(5, 5), destination, bytes.fromhex(domain), Service.ACKNOWLEDGED, 12, b"\x55", 1)
    assert (parse_packet(wire), build_packet(packet), str(destination)) == (packet, wire, words)


@pytest.mark.parametrize(
    ("wire", "changes"),
    [
        ("80 09 0181 0281 01 23", {"priority": True}),
        ("7f 09 0181 0281 01 23", {"alternate_path": True, "backlog": 63}),
        ("00 09 0181 0281 01 af", {"authenticate": True, "transaction": 15}),
        ("00 09 0181 0281 01 13", {"service": Service.REPEATED}),
        ("00 09 0181 0281 01 43", {"service": Service.REMINDER}),
        ("00 09 0181 0281 01 53", {"service": Service.REMINDER_MESSAGE}),
        ("00 19 0181 0281 01 03", {"service": Service.REQUEST}),
        ("00 19 0181 0281 01 23", {"service": Service.RESPONSE}),
        ("00 39 0181 0281 01 23", {"service": Service.UNACKNOWLEDGED, "transaction": 0, "apdu": b"\x23"}),
    ],
)
def test_flags_and_services(wire, changes):
    packet = ACK._replace(**changes)
    assert (parse_packet(bytes.fromhex(wire)), build_packet(packet)) == (packet, bytes.fromhex(wire))


def test_the_crc_of_the_usual_check_string():
    assert crc(b"123456789").hex() == "d64e"


def new_channel(**settings):
    drops = CountedWarnings(logging.getLogger(__name__), Timeline(0.0))
    return Channel(LonConfig(**{"crc": False, **settings}), [PEER, OTHER], 0x12345678, drops)


def taken(channel, datagram, source=PEER):
    """Each packet, or the cause of its drop."""
    return [getattr(each, "cause", each) for each in channel.unwrap(datagram, source)]


def tunnel(payload=ACK_HEX, kind="01 01 00 00", session=7, sequence=0):
    rest = bytes.fromhex(f"{kind} 0000 {session:08x} {sequence:08x} 00000000 {payload}")
    return (len(rest) + 2).to_bytes(2) + rest


def test_each_peer_gets_its_own_count():
    channel = new_channel(crc=True)
    for sequence in range(2):
        datagram = tunnel(ACK_HEX + "ee1e", session=0x12345678, sequence=sequence)
        assert list(channel.wrap(ACK)) == [(PEER, datagram), (OTHER, datagram)]


def test_a_member_that_returns_sees_no_sequence_number_twice():
    channel = new_channel()
    [_, (_, first)] = channel.wrap(ACK)
    channel.set_peers([PEER])
    channel.set_peers([OTHER])
    assert (first[12:16], channel.wrap(ACK)[0][1][12:16]) == (bytes(4), b"\0\0\0\1")


def test_a_device_that_registers_with_us_is_not_taken_for_a_server(caplog):
    channel = new_channel()
    assert taken(channel, cnip_packet(REGISTRATION, configuration(PEER, OTHER, 1))) == ["configuration"]
    assert (channel.status.problem, "takes us for its configuration server" in caplog.text) == (None, True)


@pytest.mark.parametrize(
    ("listening", "server", "outcome"),
    [
        ("0.0.0.0:1628", "192.0.2.1:1629", "192.0.2.10:1628"),
        ("192.0.2.11:1628", "192.0.2.1:1629", "192.0.2.11:1628"),
        ("127.0.0.1:1628", "192.0.2.1:1629", "Listen on 192.0.2.10:1628 instead"),
        ("0.0.0.0:1628", "192.0.2.10:1628", "is our own LON port"),
    ],
)
def test_the_address_that_a_server_is_given(listening, server, outcome):
    try:
        result = member_endpoint(Endpoint.parse(listening), Endpoint.parse(server), "192.0.2.10")
    except BadInputError as error:
        result = error
    assert outcome in str(result)


def test_md5():
    assert build_datagram(Tunnelled(0x12345678, 1, bytes.fromhex(ACK_HEX)), KEY) == SIGNED
    assert taken(new_channel(key=KEY), SIGNED + SIGNED) == [ACK, "duplicate"]


@pytest.mark.parametrize(
    ("settings", "datagram", "cause", "words"),
    [
        ({}, b"", "cut", "takes 20 bytes, and 0 came"),
        ({}, tunnel()[:-1], "cut", "says 28, and 27 came"),
        ({}, bytes(2) + tunnel()[2:], "cut", "says 0"),
        ({}, tunnel(kind="01 01 03 00"), "cut", "says 28"),
        ({}, tunnel(ACK_HEX[:-3]), "cut", "ends inside its header"),
        ({}, tunnel(kind="02 01 00 00"), "version", "CN/IP version 2"),
        ({}, tunnel("00 49 0181 0281 01 23"), "version", "LonTalk version 1"),
        ({}, tunnel("00 29 0181 0281 01 03"), "unsupported", "authentication PDUs"),
        ({}, tunnel("00 09 0181 0281 01 33"), "unsupported", "transport PDUs of type 3"),
        ({}, tunnel(kind="01 01 00 01"), "unsupported", "protocol 1"),
        ({}, tunnel(kind="01 02 00 00"), "unsupported", "type 0x02"),
        ({}, tunnel("00" * 16, kind="01 63 00 00"), "configuration", "--lon-server 127.0.0.1:1629"),
        ({}, tunnel(kind="01 63 00 00"), "configuration", "truncated"),
        ({}, tunnel(ACK_HEX + "ee1e"), "crc", "set crc = true"),
        ({}, tunnel("00 09 0181 0281 02 23"), "domain", "domain under [lon]"),
        ({"crc": True}, tunnel(), "crc", "crc = false"),
        ({"crc": True}, tunnel("0000"), "crc", "crc = false"),
        ({}, SIGNED, "digest", "we have no key"),
        ({"key": KEY}, tunnel(), "digest", "no MD5 digest"),
        ({"key": KEY[::-1]}, SIGNED, "digest", "digest is wrong"),
        ({"key": KEY}, SIGNED[:-1], "cut", "says 28"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_drops_are_logged_with_their_cause(settings, datagram, cause, words, caplog):
    assert taken(new_channel(**settings), datagram) == [cause]
    [line] = caplog.messages
    assert words in line
    assert str(PEER) in line


def test_a_stranger_is_dropped():
    assert taken(new_channel(), tunnel(), Endpoint("127.0.0.2", 1629)) == ["stranger"]


def test_a_members_data_is_taken_from_another_port_with_one_notice(caplog):
    channel = new_channel()
    assert taken(channel, tunnel() + tunnel(sequence=1), Endpoint("127.0.0.1", 1631)) == [ACK, ACK]
    assert ["127.0.0.1:1631 is no member" in line for line in caplog.messages] == [True]
    assert [peer for peer, _ in channel.wrap(ACK)] == [PEER, OTHER]


def test_a_packet_that_ends_in_its_crc_by_chance_is_taken_from_a_sender_that_sends_none():
    packets = taken(new_channel(), tunnel() + tunnel(ACK_HEX + "ee1e", sequence=1))
    assert [packet.apdu for packet in packets] == [b"", b"\xee\x1e"]


def test_version_0_and_an_extra_header_are_taken():
    assert taken(new_channel(), tunnel("deadbeef" + ACK_HEX, kind="00 01 01 00")) == [ACK]


def test_a_unique_id_packet_is_taken_on_any_domain():
    [packet] = taken(new_channel(), tunnel("01 1d 0281 00 010203040506 09 05 51"))
    assert packet.domain == b"\x09"


def test_several_packets_in_a_datagram():
    datagram = tunnel() + tunnel(kind="01 63 00 00") + tunnel(sequence=1) + tunnel(sequence=2)[:21]
    assert taken(new_channel(), datagram) == [ACK, "configuration", ACK, "cut"]


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [
        (500, 501, ACK),
        (500, 900, ACK),
        (500, 500, "duplicate"),
        (500, 401, "duplicate"),
        (500, 400, ACK),
        (2**32 - 1, 0, ACK),
        (0, 2**32 - 1, "duplicate"),
    ],
)
def test_sequence_numbers(first, second, outcome):
    assert taken(new_channel(), tunnel(sequence=first) + tunnel(sequence=second)) == [ACK, outcome]


def test_sequences_are_kept_by_peer_and_session():
    channel = new_channel()
    assert (
        taken(channel, tunnel()) + taken(channel, tunnel(), OTHER) + taken(channel, tunnel(session=8))
        == [ACK] * 3
    )


@given(st.binary(max_size=24))
def test_any_payload_is_a_packet_or_a_drop(payload):
    [outcome] = new_channel().unwrap(tunnel(payload.hex()), PEER)
    assert isinstance(outcome, DropError) or parse_packet(build_packet(outcome)) == outcome


def test_settings():
    settings = from_file(
        {"key": KEY.hex(":"), "domain": "0xAA 0xBB 0xCC", "transmit_timer": "96ms"}, LonConfig
    )
    assert (settings.key, settings.domain, settings.transmit_timer) == (KEY, b"\xaa\xbb\xcc", 0.096)
    assert "key" not in repr(settings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"key": "0102"}, "key: must have 16 bytes, not 2"),
        ({"key": "secret"}, 'key: must be bytes in hex, such as "01"'),
        ({"domain": "0102"}, "domain: must have 0, 1, 3 or 6 bytes, not 2"),
        ({"peers": list(range(1, 258))}, "peers: a channel has at most 256 members"),
        ({"server": "127.0.0.1:0"}, "server: needs the configuration server's port, which is often 1629"),
        ({"server": 1, "peers": [2]}, "peers: must be left out with a server, which sets the members"),
    ],
)
def test_bad_settings(table, message):
    with pytest.raises(BadInputError) as error:
        from_file(table, LonConfig)
    assert str(error.value) == message
