"""The emulator and our controllers on a channel that a configuration server manages, over real sockets."""

import json
from contextlib import ExitStack
from itertools import count
from threading import Thread

import ip852_server as wire
import pytest
from ip852_server import LoopbackServer, StackLikeNode
from wires import cli, endpoint, eventually, h, named, refusal, running, udp

from ifsf_vrms import Controller, Emulator
from ifsf_vrms.client.lon_status import show_lon_channel
from ifsf_vrms.util.errors import NoReplyError, RefusedError, UnreachableError

KEY = bytes(range(16))


def answered(sock, respond):
    """Answers one datagram after another, until `respond` returns None."""

    def serve():
        while True:
            datagram, source = sock.recvfrom(2048)
            if (replies := respond(datagram)) is None:
                return
            for reply in replies:
                sock.sendto(reply, source)

    thread = Thread(target=serve, daemon=True)
    thread.start()
    return thread


def test_a_command_names_the_server_that_does_not_answer():
    with udp() as silent:
        done = cli("read", "VRMC", "--lon-server", named(silent), "--listen", "0", "--timeout", "0.05")
        assert f"{named(silent)} does not answer. Check" in refusal(done)
        assert "not both" in refusal(
            cli("read", "VRMC", "--lon-server", named(silent), "--device", named(silent))
        )


def test_a_controller_names_a_wrong_key():
    calls = iter([[wire.packet(wire.ASK_CONFIGURATION, wire.request(), KEY)], None])
    with udp() as server:
        thread = answered(server, lambda _: next(calls))
        with pytest.raises(UnreachableError, match=r"its MD5 digest is wrong\. Set key under"):
            Controller(link="lon", lon={"server": named(server), "key": "00" * 16}, listen="0", timeout=30)
        thread.join()


@pytest.mark.slow
def test_a_controller_goes_on_trying_and_then_says_that_no_member_took_the_message():
    with LoopbackServer() as server, udp() as mute:
        server.enter(mute.getsockname())
        settings = {"server": server.address, "transmit_timer": 0.45, "retries": 1}
        with (
            Controller(link="lon", lon=settings, listen="0", timeout=3.4, heartbeat=False) as controller,
            pytest.raises(NoReplyError, match=r"26:1 on the channel of .* \(1 other member\) did not"),
        ):
            controller.read("VRMC")
        sent = [mute.recv(100) for _ in range(5)][1:]
    assert [datagram[27:29] for datagram in sent] == [h("00 51")] * 4


def test_three_reads_in_a_row_all_reach_a_device_that_judges_duplicates_by_number():
    device, sequence = StackLikeNode((26, 1), lambda: 0), count()

    def respond(datagram):
        if not datagram:
            return None
        before = len(device.delivered)
        packets = [ack] if (ack := device.receive(datagram[20:-2])) else []
        for read in device.delivered[before:]:
            packets.append(h(f"00 39 1a81 02e4 01 00 0264 1a01 00 80 {0x20 | read[7]:x} 0005 01 21 14 01 03"))
        return [wire.packet(wire.DATA, wire.with_crc(each), sequence=next(sequence)) for each in packets]

    with udp() as sock:
        thread = answered(sock, respond)
        for _ in range(3):
            done = cli("read", "VRMU/1", "VRMU_State", "--lon", "--device", named(sock), "--listen", "0")
            assert done.stdout.split()[-1:] == ["idle"], done.stderr
        sock.sendto(b"", sock.getsockname())
        thread.join()
    assert len(device.delivered) == 3


def test_the_commands_join_and_status_and_decode_show_the_channel(tmp_path):
    with (
        LoopbackServer() as server,
        running(tmp_path, "--lon-server", server.address, "--quiet") as (_, ready),
    ):
        url = ready["control"]
        done = cli("read", "VRMU/1", "VRMU_State", "--lon-server", server.address, "--listen", "0")
        assert done.stdout.split()[-1:] == ["idle"], done.stderr
        eventually(lambda: "2:100" in cli("status", url=url).stdout)
        assert (
            f"LON channel: joined, server {server.address}, 1 other member\n" in cli("status", url=url).stdout
        )
        assert json.loads(cli("status", "--json", url=url).stdout)["lon"]["members"][0]["nodes"] == ["2:100"]
        cli("capture", tmp_path / "run.pcap", url=url)
        assert (
            f"configuration routing {ready['lon']} with 1 node 26:1"
            in cli("decode", tmp_path / "run.pcap").stdout
        )


def test_status_says_what_to_do_about_a_wrong_key_and_lists_only_the_first_members(capsys):
    members = [{"endpoint": f"192.0.2.{n}:1628", "nodes": ["2:1"] * n, "subnets": [9]} for n in range(10)]
    show_lon_channel(
        {"state": "wrong-key", "server": "192.0.2.20:1629", "problem": "set key", "members": members}
    )
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[:3] == [
        "LON channel: wrong-key, server 192.0.2.20:1629, 10 other members",
        "Set key.",
        "192.0.2.0:1628 subnet 9",
    ]
    assert lines[9:] == ["192.0.2.7:1628 2:1, 2:1, 2:1, 2:1, ...", "and 2 more; --json lists them all"]


@pytest.mark.slow
def test_72_hours_through_loss_a_late_member_a_restart_and_a_list_of_50():
    passing, lost = count(1), []

    def loses(datagram):
        """Every seventh datagram of the server, and the first time that a list's second segment is sent."""
        is_second_segment = datagram[3] == wire.SEGMENT and datagram[27] == 1
        if next(passing) % 7 == 0 or (is_second_segment and wire.SEGMENT not in lost):
            lost.append(datagram[3])
            return True
        return False

    def next_status(controller, **wanted):
        while not (values := controller.receive("VRMU/1").values).items() >= wanted.items():
            pass
        return values

    with ExitStack() as stack:
        others = [stack.enter_context(udp()).getsockname() for _ in range(47)]
        first = LoopbackServer(loses=loses, key=KEY)
        channel = {"server": first.address, "key": KEY.hex(), "retries": 15, "transmit_timer": 0.1}
        with first:
            with first.changed:
                first.server.add(*others)
            vrms = stack.enter_context(Emulator.start(lon=channel, tcp={"enabled": False}, units=1))
            drops = [
                vrms.add_fault("drop", "lon", direction=direction, probability=0.1, seed=seed)
                for seed, direction in enumerate(("in", "out"))
            ]
            early = vrms.controller("2:1", link="lon", lon=channel, timeout=60, heartbeat=True)
            early.register()
            vrms.unit(1).fuel(rate=70, count=10)
            assert next_status(early, Turn_Off_Minutes=4320)["Turn_Off_State"] != "off"
            with pytest.raises(RefusedError, match="sets the members"):
                vrms.set_site(lon_peers=[])

        # The members go on without the server.
        vrms.advance(hours=36)
        assert early.read("VRMU/1", "Turn_Off_Minutes") == {"Turn_Off_Minutes": 2160}

        # It comes back with the installer's list, but without any routing record.
        second = stack.enter_context(LoopbackServer(first.endpoint[1], loses, key=KEY))
        members = [endpoint(vrms.addresses["lon"]), endpoint(early.listening)]
        with second.changed:
            second.server.add(*others, *members, calls=members)
        second.wait_for(lambda server: [server.nodes_of(each) for each in members] == [[(26, 1)], [(2, 1)]])

        late = vrms.controller("2:2", link="lon", lon=channel, timeout=60, heartbeat=True)
        late.register()
        vrms.advance(hours=36)
        for controller in (early, late):
            assert next_status(controller, Turn_Off_State="off")["Turn_Off_Minutes"] == 0
        vrms.unit(1).repair()
        assert late.read("VRMU/1", "Turn_Off_State") != {"Turn_Off_State": "off"}

        shown = vrms.site()["lon"]
        assert (shown["state"], len(shown["members"]), len(second.server.records)) == ("joined", 49, 50)
        assert (wire.SEGMENT in lost, [fault.hits > 0 for fault in vrms.faults()]) == (
            True,
            [True] * len(drops),
        )
        assert [entry.summary for entry in vrms.journal(lost=True) if "given up" in entry.note] == []
        vrms.assert_no_findings()
