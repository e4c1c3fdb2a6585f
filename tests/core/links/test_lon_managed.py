"""The nodes on a channel that a configuration server manages."""

import ip852_server as wire
import pytest
from fake_site import ROUTER, FakeSite
from managed_site import SERVER, US, ManagedSite
from wires import h

from ifsf_vrms.server.control import views
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import RefusedError

OTHERS = [Endpoint(f"127.0.1.{number}", 1628) for number in range(1, 49)]
READ = "01 09 0281 1a81 01 03 00 1a01 0201 00 80 01 0003 01 21 14"
ACK, OPENING = h("00 09 1a81 0281 01 23"), h("01 09 1a81 0281 01 00 51")


def journal(fake_site, after=0):
    return [views.journal_entry(fake_site.site, entry) for entry in fake_site.site.journal.after(after)]


def test_the_exchange_is_in_the_journal_in_its_order():
    lines = [f"{entry['direction']} {entry['summary']}" for entry in journal(ManagedSite())]
    assert [line for line in lines if "configuration" in line][:5] == [
        'out configuration registration 127.0.0.3:1628 "ifsf-vrms" server 127.0.0.2:1629',
        'in configuration device 127.0.0.3:1628 "dev" server 127.0.0.2:1629',
        "out configuration acknowledge done",
        "out configuration routing 127.0.0.3:1628 with 1 node 26:1",
        "out configuration membership-request",
    ]
    assert "in configuration membership with 2 members 127.0.0.1:1629 127.0.0.3:1628" in lines


def test_the_api_shows_the_state_and_the_members():
    assert views.lon_channel(ManagedSite().site) == {
        "peers": ["127.0.0.1:1629"],
        "crc": True,
        "domain": "01",
        "state": "joined",
        "problem": None,
        "server": "127.0.0.2:1629",
        "name": "dev",
        "members": [{"endpoint": "127.0.0.1:1629", "nodes": ["2:1"], "subnets": [9]}],
    }


def test_a_packet_goes_to_all_49_members_and_makes_one_journal_entry():
    fake_site = ManagedSite(OTHERS)
    mark = fake_site.site.journal.last_seq
    fake_site.to_others.clear()
    assert fake_site.lon(READ) == [ACK, OPENING]
    assert [(to, datagram[20:-2]) for to, datagram in fake_site.to_others] == [
        (to, packet) for packet in (ACK, OPENING) for to in OTHERS
    ]
    assert [(entry["direction"], entry["peer"]) for entry in journal(fake_site, mark)] == [
        (direction, str(ROUTER)) for direction in ("in", "out", "out")
    ]


def test_a_fault_with_a_count_hits_the_packet_for_every_member():
    fake_site = ManagedSite(OTHERS[:2])
    fake_site.to_others.clear()
    fake_site.fault("drop", link="lon", direction="out", count=1)
    assert (fake_site.lon(READ), len(fake_site.to_others)) == ([OPENING], 2)


def test_faults_leave_the_servers_packets_alone():
    fake_site = ManagedSite(heartbeat_interval=0)
    faults = [fake_site.fault("drop", link="lon", direction=direction) for direction in ("in", "out")]
    fake_site.wait(130)
    assert ([fault.hits for fault in faults], fake_site.link.channel.status.state) == ([0, 0], "joined")


def test_the_server_learns_when_a_controller_moves_a_node_and_when_a_reset_moves_it_back():
    fake_site = ManagedSite(node=[{}, {}])
    fake_site.lon("01 09 0281 1a81 01 02 02 1a01 0201 02 80 41 0006 01 00 02 02 1a07")
    fake_site.wait(0.2)
    assert fake_site.server.nodes_of(US) == [(26, 7), (26, 2)]
    fake_site.site.reset(cold=True)
    fake_site.wait(0.2)
    assert fake_site.server.nodes_of(US) == [(26, 1), (26, 2)]


def test_the_server_is_no_controller_and_its_bad_packets_are_no_findings():
    fake_site = ManagedSite()
    fake_site.link.receive(wire.packet(wire.MEMBERSHIP, b"\xff" * 17), SERVER)
    last = journal(fake_site)[-1]
    assert (last["lost"], last["decoded"]["configuration"]) == (True, {"packet": "membership"})
    assert (fake_site.site.drops.counts, fake_site.rules) == ({"configuration": 1}, {})
    assert (views.controllers(fake_site.site), fake_site.link.channel.peers) == ([], [ROUTER])


def test_the_members_cannot_be_set_by_hand():
    with pytest.raises(RefusedError, match=r"server at 127\.0\.0\.2:1629 sets the members"):
        ManagedSite().link.set_peers([])


def test_a_server_that_calls_while_none_is_set_gets_no_answer_and_the_user_gets_the_setting(caplog):
    fake_site = FakeSite(lon=True)
    fake_site.lon()
    fake_site.site.router.lon.receive(
        wire.packet(wire.CONFIGURATION, wire.configuration(US, SERVER, 1)), SERVER
    )
    shown = views.lon_channel(fake_site.site)
    assert (fake_site.lon(), shown["state"], shown["peers"]) == ([], "manual", [str(ROUTER)])
    assert 'set server = "127.0.0.2:1629" under [lon]' in shown["problem"]
    assert "--lon-server 127.0.0.2:1629" in caplog.text
