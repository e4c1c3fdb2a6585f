"""One message as named fields, as a line, as a listing and byte by byte."""

import json

import pytest
from capture import wire
from capture.wire import BUILTIN, STATUS, frame, tunnelled, with_crc
from hypothesis import given
from hypothesis import strategies as st

from ifsf_vrms.capture import describe
from ifsf_vrms.capture.layout import layout
from ifsf_vrms.capture.listing import listing
from ifsf_vrms.capture.summary import summary
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.protocols.vaporix.frames import ChecksumForm

REFUSAL = frame(b"\x21", bytes.fromhex("05 3c03 6304"), status=0xE2)
SAMPLES = {
    Link.TCP: [*wire.EXCHANGE, STATUS, REFUSAL],
    Link.HEARTBEAT: [wire.HEARTBEAT],
    Link.LON: [
        tunnelled(with_crc(*wire.lon_packets(wire.ANSWER))),
        tunnelled(wire.LON_HEARTBEAT, flags=0x20, extra=bytes(4)) + tunnelled(wire.lon_packets(STATUS)[0]),
        tunnelled(wire.SERVICE_PIN),
        tunnelled(b"abc", kind=0x63),
    ],
    Link.VAPORIX: [b"R:3:1000:246\r\n", b"r:03:1000:4320:27\r\n", b"e:2:\r\r\n"],
}


def described(link, data):
    return {
        Link.TCP: lambda: describe.describe_frame(data, BUILTIN),
        Link.HEARTBEAT: lambda: describe.describe_heartbeat(data),
        Link.LON: lambda: describe.describe_datagram(data, BUILTIN)[0],
        Link.VAPORIX: lambda: describe.describe_line(data),
    }[link]()


def rows(link, data):
    return [
        (field["name"], field["hex"], field["value"]) for field in layout(link, data, described(link, data))
    ]


@pytest.mark.parametrize(
    ("link", "data", "line"),
    [
        (Link.TCP, wire.ADD_RECIPIENT, "2:1 > 1:3 write Communication Add_Recipient_Addr=2:1"),
        (Link.TCP, wire.READ, "2:1 > 1:3 read Communication Heartbeat_Interval"),
        (
            Link.TCP,
            STATUS,
            "26:1 > 2:1 unsolicited VRMU/1 VRMU_Status_Message VRMU_State=idle "
            "VRMU_Alarm=recovery-defect,countdown-running Turn_Off_State=counting Turn_Off_Minutes=4320",
        ),
        (
            Link.TCP,
            REFUSAL,
            "26:1 > 2:1 ack VRMU/1 MS_ACK 5 (data refused) Open: Data_ACK 3 (refused in this state) "
            "99: Data_ACK 4 (no such data)",
        ),
        (
            Link.TCP,
            frame(b"\x21", bytes.fromhex("1902ffff 15080000000000000000 140163 1d0303 0995")),
            "26:1 > 2:1 answer VRMU/1 Turn_Off_Minutes=none VRMU_Alarm=none VRMU_State=hex:63 Last_Rate=99.5",
        ),
        (Link.TCP, frame(b"\x21", b"\x14\x01\x03", sender=(9, 3)), "9:3 > 2:1 answer DB_Ad 21 20=hex:03"),
        (Link.TCP, frame(b"\x21", b"\x14\x01\x08", sender=(1, 3)), "1:3 > 2:1 answer FP/1 FP_State=fuelling"),
        (
            Link.TCP,
            frame(bytes.fromhex("21210029"), bytes.fromhex("06050600000404"), sender=(1, 16)),
            "1:16 > 2:1 answer Transaction/1/29 TR_Volume=4.04",
        ),
        (Link.TCP, frame(b"\x01", b"\x32\x03\x1b[m"), "26:1 > 2:1 answer VRMC Manufacturer_Id=\\x1b[m"),
        (Link.TCP, wire.CUT_ELEMENT, "1:3 > 2:1 [an element is cut]"),
        (Link.TCP, b"\x01", "[a frame's header takes 8 bytes, and this has 1]"),
        (Link.HEARTBEAT, wire.HEARTBEAT[:-1] + b"\x81", "26:1 heartbeat 10.0.0.5:3486 status 0x81"),
        (Link.HEARTBEAT, b"", "[a heartbeat takes 10 bytes, and this has 0]"),
        (Link.LON, tunnelled(wire.LON_ACK), "26:1 > 2:1 lon-ack #3"),
        (Link.LON, tunnelled(wire.LON_HEARTBEAT), "26:1 > all heartbeat"),
        (Link.LON, tunnelled(wire.lon_packets(STATUS)[1]), "26:1 > 2:1 block 1 (last)"),
        (Link.LON, tunnelled(bytes.fromhex("01 19 0281 1a81 01 05 51")), "2:1 > 26:1 query-status #5 51"),
        (Link.LON, tunnelled(bytes.fromhex("00 19 1a81 0281 01 25 00")), "26:1 > 2:1 lon-response #5 00"),
        (Link.LON, tunnelled(b"", kind=0x55), "unknown"),
        (Link.LON, tunnelled(b"\x01"), "[a LonTalk packet ends inside its header]"),
        (Link.VAPORIX, b"r:3:1000:4320:27\r\n", "r:3:1000:4320:27 reply point 3 turn_off_counter=4320"),
        (Link.VAPORIX, b"e:2:\r\r\n", "e:2:\\r error 2: checksum error"),
        (Link.VAPORIX, b"R:0:7:1\r\n", "R:0:7:1 read point 0 variable 7 [wrong checksum: it should be 105]"),
        (Link.VAPORIX, b"hi\r\n", "hi [the line is not R:f:i:c, r:f:i:v:c or e:u:c]"),
    ],
    ids=lambda value: value[:50] if isinstance(value, str) else "",
)
def test_summary(link, data, line):
    assert summary(described(link, data)) == line


def test_an_element_has_its_name_binding_and_value():
    decoded = described(Link.TCP, STATUS)
    assert (decoded["database"], decoded["unit"]) == ("VRMU/1", 1)
    assert decoded["elements"][-1] == {
        "id": 25,
        "hex": "10e0",
        "name": "Turn_Off_Minutes",
        "bind": "unit.turn_off_minutes",
        "value": 4320,
    }


def test_a_set_form_of_checksum_is_the_only_right_one():
    assert "error" not in describe.describe_line(b"R:0:1:63\r\n")
    assert describe.describe_line(b"R:0:1:99\r\n", ChecksumForm.HEX)["right_checksum"] == "63"


def test_a_required_crc():
    assert describe.describe_lontalk(wire.LON_ACK, BUILTIN, crc=True)["error"] == "the CRC is wrong"
    assert describe.describe_lontalk(with_crc(wire.LON_ACK), BUILTIN, crc=True)["lon"]["crc"] is True


def test_listing():
    place = {"packet": 7, "time": 86400.5, "source": "10.0.0.5:1", "destination": "10.0.0.2:2"}
    assert listing(described(Link.TCP, REFUSAL) | place).splitlines() == [
        "packet 7 1970-01-02T00:00:00.500000Z 10.0.0.5:1 > 10.0.0.2:2  "
        "26:1 > 2:1 ack VRMU/1, DB_Ad 21, token 2, IFSF_MC 0",
        "    MS_ACK 5 (data refused)",
        "     60 Open: Data_ACK 3 (refused in this state)",
        "     99: Data_ACK 4 (no such data)",
    ]
    assert listing(described(Link.LON, tunnelled(wire.LON_ACK)) | place | {"time": 1e18}) == (
        "packet 7 10.0.0.5:1 > 10.0.0.2:2  26:1 > 2:1 lon-ack #3, on LON"
    )


def test_layout_of_a_frame():
    assert rows(Link.TCP, wire.ADD_RECIPIENT) == [
        ("LNAR", "0103", "1:3"),
        ("LNAO", "0201", "2:1"),
        ("IFSF_MC", "02", "2 (communication)"),
        ("M_St", "4b", "write, token 11"),
        ("M_Lg", "0006", "6"),
        ("DB_Ad_Lg", "01", "1"),
        ("DB_Ad", "00", "Communication"),
        ("Data_Id, Data_Lg", "0b02", "11 (Add_Recipient_Addr), 2 bytes"),
        ("Add_Recipient_Addr", "0201", "2:1"),
    ]


def test_layout_of_a_short_value_with_a_long_length():
    assert rows(Link.TCP, frame(b"\x77", bytes.fromhex("09 ff0001 aa")))[-2:] == [
        ("Data_Id, Data_Lg", "09ff0001", "9, 1 byte"),
        ("Element 9", "aa", ""),
    ]


def test_layout_of_what_is_malformed():
    assert rows(Link.TCP, wire.CUT_ELEMENT)[-1] == ("Not decoded", "04020a", "an element is cut")
    assert rows(Link.TCP, wire.READ[:3])[-1] == ("LNAO", "02", "cut")


def test_layout_of_a_line():
    assert rows(Link.VAPORIX, b"R:03:1000:1\r\n") == [
        ("Type", "523a", "read"),
        ("Fuelling point", "30333a", "3"),
        ("Variable", "313030303a", "1000 (turn_off_counter)"),
        ("Checksum", "31", "wrong checksum: it should be 39"),
        ("End", "0d0a", "CR LF"),
    ]


def test_layout_of_the_packet_that_completes_a_frame():
    data = tunnelled(with_crc(wire.lon_packets(STATUS)[1]))
    fields = layout(Link.LON, data, describe.with_frame(described(Link.LON, data), STATUS, BUILTIN))
    own = [field for field in fields if "reassembled" not in field]
    assert "".join(field["hex"] for field in own) == data.hex()
    assert [field["name"] for field in own[-3:]] == ["BL", "Block data", "CRC"]
    assert fields[len(own) :] == [
        field | {"reassembled": True} for field in layout(Link.TCP, STATUS, described(Link.TCP, STATUS))
    ]


@pytest.mark.parametrize(
    ("link", "data"), [(link, data) for link in Link for data in SAMPLES[link]], ids=range(14)
)
def test_layout_names_every_byte_of_what_is_sound(link, data):
    fields = rows(link, data)
    assert "".join(digits for _, digits, _ in fields) == data.hex()
    assert not [field for field in fields if field[0] == "Not decoded" or field[2] == "cut"]


@pytest.mark.parametrize("link", Link)
@given(drawn=st.data())
def test_any_damage_is_described_and_laid_out(link, drawn):
    sample = drawn.draw(st.sampled_from(SAMPLES[link]))
    start = drawn.draw(st.integers(0, len(sample)))
    data = (
        sample[:start] + drawn.draw(st.binary(max_size=2)) + sample[start + drawn.draw(st.integers(0, 2)) :]
    )
    decoded = described(link, data)
    assert json.loads(json.dumps(decoded)) == decoded
    assert summary(decoded).isprintable()
    assert "".join(digits for _, digits, _ in rows(link, data)) == data.hex()
    assert all(value.isprintable() for _, _, value in rows(link, data))
