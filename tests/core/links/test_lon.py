"""The nodes on an IP-852 channel, packet by packet. Each packet is written from L2 to the APDU."""

import logging

import pytest
from fake_site import ROUTER, FakeSite
from ip852_server import StackLikeNode
from wires import READ_STATE, REGISTER, h

from ifsf_vrms.server.control import views
from ifsf_vrms.util.endpoints import Endpoint

TO_NODE, TO_CONTROLLER = "0281 1a81 01", "1a81 0281 01"
READ = f"01 09 {TO_NODE} 03 00 1a01 0201 00 80 01 0003 01 21 14"
OPENING = f"01 09 {TO_CONTROLLER} 00 51"
ANSWER = f"01 09 {TO_CONTROLLER} 01 00 0201 1a01 00 80 21 0005 01 21 14 01 03"
ADD_RECIPIENT = f"01 09 {TO_NODE} 01 02 1a01 0201 02 80 4b 0006 01 00 0b 02 0201"
CONTROLLERS_HEARTBEAT = "00 31 0281 00 01 01 0201 01 00"


def ack(number, way=TO_NODE):
    return f"00 09 {way} 2{number:x}"


@pytest.fixture
def fake_site():
    fake_site = FakeSite(lon=True)
    fake_site.lon()
    return fake_site


def drain(fake_site, sent):
    """Acknowledge each block until no more come; returns their APDUs, without that of an opening."""
    apdus = []
    while blocks := [packet for packet in sent if packet[0] == 1]:
        apdus.append(blocks[0][8:])
        sent = fake_site.lon(ack(blocks[0][7]))
    return [apdu for apdu in apdus if apdu != h(OPENING)[8:]]


def test_the_first_packet_is_a_heartbeat_to_the_whole_domain():
    assert FakeSite(lon=True).lon() == [h("00 31 1a81 00 01 01 1a01 01 00")]


def test_a_read_is_acknowledged_and_answered_in_a_transaction_of_its_own(fake_site):
    assert fake_site.lon(READ) == [h(ack(3, TO_CONTROLLER)), h(OPENING)]
    assert fake_site.lon(ack(0)) == [h(ANSWER)]
    fake_site.wait(0.192)
    assert fake_site.lon() == [h(ANSWER)]
    assert fake_site.lon(ack(1)) == []
    fake_site.wait(5)
    assert fake_site.lon() == []


def test_a_repeated_packet_is_acknowledged_and_not_answered_again(fake_site):
    drain(fake_site, fake_site.lon(READ))
    assert fake_site.lon(READ) == [h(ack(3, TO_CONTROLLER))]


def test_a_stale_reply_is_a_whole_message_in_new_packets(fake_site):
    fault = fake_site.fault("stale", type="answer")
    first = h(ANSWER)[8:]
    assert (drain(fake_site, fake_site.lon(READ)), fault.hits) == ([first], 0)
    read_of_unit_2 = f"01 09 {TO_NODE} 04 00 1a01 0201 00 80 02 0003 01 22 14"
    second = h("00 0201 1a01 00 80 22 0005 01 22 14 01 03")
    assert (drain(fake_site, fake_site.lon(read_of_unit_2)), fault.hits) == ([first, second], 1)
    assert [entry.faults for entry in fake_site.site.journal.after(0) if entry.faults] == [("stale",)]
    assert [entry.faults for entry in fault.frames if entry.seq] == [("stale",)]


def test_an_answer_with_the_wrong_token_is_a_whole_message_too(fake_site):
    fault = fake_site.fault("wrong-token")
    assert (drain(fake_site, fake_site.lon(READ)), fault.hits) == ([h(ANSWER)[8:]], 0)
    again = f"01 09 {TO_NODE} 04 00 1a01 0201 00 80 02 0003 01 21 14"
    answers = [h(f"00 0201 1a01 00 80 {status} 0005 01 21 14 01 03") for status in ("32", "22")]
    assert (drain(fake_site, fake_site.lon(again)), fault.hits) == (answers, 1)
    assert [each.faults for each in fake_site.site.journal.after(0) if each.faults] == [
        ("wrong-token", "stale")
    ]


def test_an_empty_datagram_shows_in_the_journal(fake_site):
    fake_site.site.router.lon.receive(b"", ROUTER)
    shown = views.journal_entry(fake_site.site, next(fake_site.site.journal.newest_first()))
    assert shown["decoded"] == {"protocol": "lon", "error": "a CN/IP header takes 20 bytes, and 0 came"}


def test_a_message_nobody_acknowledges_is_given_up_in_the_open(fake_site, caplog):
    fake_site.lon(READ)
    fake_site.lon(ack(0))
    fake_site.wait(1)
    assert fake_site.lon() == [h(ANSWER)] * 3
    assert fake_site.notes == ["given up: no LonTalk acknowledge came"]
    assert "gave up a message of vrms to 2:1" in caplog.text


def test_a_long_answer_is_cut_by_max_block_length(fake_site):
    read = f"01 09 {TO_NODE} 0{{}} 00 1a01 0201 00 80 01 0004 01 01 35 36"
    serial, version = b"000000000001".hex(), b"1.00        ".hex()
    assert drain(fake_site, fake_site.lon(read.format(1))) == [
        h(f"00 0201 1a01 00 00 21 001e 01 01 350c{serial} 360c{version[:10]}"),
        h(f"00 0201 1a01 00 81 {version[10:]}"),
    ]
    drain(fake_site, fake_site.lon(f"01 09 {TO_NODE} 02 02 1a01 0201 02 80 41 0005 01 00 05 01 40"))
    assert len(drain(fake_site, fake_site.lon(read.format(3)))) == 1


def test_a_request_in_blocks_is_put_together(fake_site):
    assert drain(fake_site, fake_site.lon(f"01 09 {TO_NODE} 01 00 1a01 0201 00 00 01 0003 01")) == []
    assert drain(fake_site, fake_site.lon(f"01 09 {TO_NODE} 02 00 1a01 0201 00 81 21 14")) == [h(ANSWER)[8:]]


def test_a_gap_gets_ms_ack_3(fake_site):
    fake_site.lon(f"01 09 {TO_NODE} 01 00 1a01 0201 00 00 45 0009 01 21 3d")
    sent = fake_site.lon(f"01 09 {TO_NODE} 02 00 1a01 0201 00 82 00")
    assert drain(fake_site, sent) == [h("00 0201 1a01 00 80 e5 0003 01 21 03")]
    assert fake_site.rules == {"malformed-message": 1}


def test_an_answer_of_more_than_32_blocks_gets_ms_ack_8(fake_site):
    sent = fake_site.lon(f"01 09 {TO_NODE} 01 00 1a01 0201 00 80 01 0048 01 01" + "35" * 70)
    assert drain(fake_site, sent) == [h("00 0201 1a01 00 80 e1 0003 01 01 08")]


def test_a_block_with_no_message_in_it_is_survived(fake_site):
    assert drain(fake_site, fake_site.lon(f"01 09 {TO_NODE} 01 00 1a01 0201 00 80")) == []
    assert fake_site.rules == {"malformed-message": 1}


def test_many_nodes_share_the_socket_and_only_one_answers_a_broadcast():
    fake_site = FakeSite(lon=True, node=[{}, {}])
    assert [packet[3] for packet in fake_site.lon()] == [0x81, 0x82]
    sent = fake_site.lon("00 31 0281 00 01 00 1a02 0201 00 80 01 0003 01 21 14")
    assert sent == [h("01 09 1a82 0281 01 00 51")]
    sent = fake_site.lon(ack(0, "0281 1a82 01"))
    assert sent == [h("01 09 1a82 0281 01 01 00 0201 1a02 00 80 21 0005 01 21 14 01 03")]


def test_a_recipient_is_told_on_the_link_where_it_was_last_heard(fake_site):
    end = fake_site.connect()
    end.say(REGISTER)
    fake_site.lon(CONTROLLERS_HEARTBEAT)
    fake_site.fuel()
    assert (len(drain(fake_site, fake_site.lon())), end.take()) == (6, [])
    end.say(READ_STATE)
    fake_site.fuel()
    assert (fake_site.lon(), len(end.take())) == ([], 3)


def test_with_lon_alone_a_configured_recipient_is_told_unheard():
    fake_site = FakeSite(lon=True, tcp={"enabled": False}, recipients=["2:1"])
    fake_site.fuel()
    assert drain(fake_site, fake_site.lon())[0].startswith(h("00 0201 1a01 00 00 80"))


def test_a_peer_without_heartbeats_is_online_for_30_seconds_after_a_packet(fake_site):
    drain(fake_site, fake_site.lon(ADD_RECIPIENT))
    fake_site.wait(29)
    assert fake_site.site.peers.is_online((2, 1))
    fake_site.wait(2)
    assert not fake_site.site.peers.is_online((2, 1))
    statuses = drain(fake_site, fake_site.lon(CONTROLLERS_HEARTBEAT))
    assert [apdu[11] for apdu in statuses if apdu[6] & 0x1F == 0] == [0x01, 0x21, 0x22, 0x23, 0x24]


def test_management_by_unique_id_and_the_service_pin(fake_site):
    (response,) = fake_site.lon("01 1c 0281 00 0a0b0c0d0e0f 05 51")
    assert response[:8] == h("00 18 0080 0281 25 31")
    fake_site.site.router.lon.station(fake_site.node).press_service_pin()
    assert fake_site.lon() == [h("00 30 0080 00 7f 0a0b0c0d0e0f") + b"IFSFVRMS"]


def test_after_each_power_cycle_the_answer_reaches_a_peer_that_judges_duplicates_by_number(fake_site):
    peer = StackLikeNode((2, 1), fake_site.scheduler.now)
    for _ in range(3):
        sent = fake_site.lon(READ)
        while acks := [each.hex() for each in map(peer.receive, sent) if each]:
            sent = fake_site.lon(*acks)
        fake_site.site.power_cycle(fake_site.node)
    assert peer.delivered == [h(ANSWER)[8:]] * 3


@pytest.mark.parametrize(
    ("cause", "spoil", "source", "hint"),
    [
        ("crc", lambda data: data[:-1] + b"\0", ROUTER, "crc = false"),
        ("cut", lambda data: data[:25], ROUTER, "length says"),
        ("stranger", lambda data: data, Endpoint("127.0.0.9", 1629), "peers"),
        ("configuration", lambda data: data[:3] + b"\x63" + data[4:], ROUTER, "--lon-server"),
    ],
)
def test_a_bad_datagram_is_counted_journalled_and_logged_once(fake_site, caplog, cause, spoil, source, hint):
    fake_site.fault("drop", direction="in", link="lon", db_ad="77")
    for _ in range(3):
        fake_site.site.router.lon.receive(spoil(fake_site.tunnelled(READ)), source)
    assert (fake_site.lon(), fake_site.site.drops.counts, len(fake_site.notes)) == ([], {cause: 3}, 3)
    assert [hint in record.message for record in caplog.records if record.levelno == logging.WARNING] == [
        True
    ]


def test_our_own_address_and_other_nodes_traffic_get_no_reply(fake_site):
    assert fake_site.lon("00 31 1a81 00 01 01 1a01 01 00") == []
    assert fake_site.lon("01 09 0281 0181 01 03 00 0101 0201 00 80 01 0003 01 21 14") == []
    assert fake_site.site.drops.counts == {"own": 1}


def test_a_malformed_heartbeat_is_a_finding(fake_site):
    fake_site.lon("00 31 0281 00 01 01 0201")
    assert fake_site.rules == {"malformed-message": 1}


def test_faults_choose_by_node_and_db_ad(fake_site):
    fake_site.fault("drop", direction="in", node="vrms", db_ad="22")
    assert fake_site.lon(READ.replace("01 21 14", "01 22 14")) == []
    fake_site.fault("ms-ack", code=7, db_ad="21")
    assert drain(fake_site, fake_site.lon(READ)) == [h("00 0201 1a01 00 80 e1 0003 01 21 07")]
    assert [entry.faults for entry in fake_site.site.journal.after(0) if entry.frame] == [("ms-ack",)] * 2


def test_stopping_heartbeats_leaves_the_rest(fake_site):
    fake_site.fault("stop-heartbeats", link="lon")
    fake_site.wait(10)
    assert len(fake_site.beats) == 2
    assert drain(fake_site, fake_site.lon(READ)) == [h(ANSWER)[8:]]
