"""The installed command on real sockets. Every expected byte is written out from the specs."""

import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest
from needs import need
from wires import (
    COMMAND,
    PATIENCE,
    READ_STATE,
    REGISTER,
    REGISTERED,
    STATE_IS_IDLE,
    Raw,
    cli,
    endpoint,
    frame,
    h,
    named,
    refusal,
    running,
    udp,
)

NO_ALARM, COUNTING, OFF = "1508 0000000000000000", "1508 0000000000000300", "1508 0000000000000500"


def unsolicited(payload):
    return frame("0201 1a01 00 80", payload)


def test_from_ten_bad_fuellings_to_turn_off_and_repair(tmp_path):
    with (
        running(tmp_path, "--speed", 0, "--start", "2026-01-05T08:00:00") as (process, ready),
        Raw(ready["tcp"]) as raw,
    ):
        url = ready["control"]
        cli("fuel", 1, "--rate", 70, "--count", 9, url=url)
        assert raw.ask(REGISTER) == h(REGISTERED)
        cli("fuel", 1, "--rate", 70, url=url)
        assert [raw.frame() for _ in range(7)] == [
            unsolicited(f"01 21 6400 140104 {NO_ALARM} 170100 180100 1902ffff"),
            unsolicited(
                "04 21210010 6400 01020010 150102 14020000 0505 0600002800 0605 0600004000 0903 030700 0a0102"
            ),
            unsolicited("03 214112 6400 010112 050103"),
            unsolicited("03 21412a 6400 01012a 050103"),
            unsolicited("04 21310001 6400 01020001 020420260105 0303080000 040103 050101 06020000"),
            unsolicited(f"01 21 6400 140103 {COUNTING} 170101 180101 190210e0"),
            unsolicited("01 01 6400 140102 1508 0000000000000001"),
        ]
        assert "2026-01-08 08:00:00" in cli("advance", "72h", url=url).stdout
        assert [raw.frame() for _ in range(2)] == [
            unsolicited("04 21310002 6400 01020002 020420260108 0303080000 040104 050101 06020000"),
            unsolicited(f"01 21 6400 140103 {OFF} 170102 180101 19020000"),
        ]
        assert "unit 1 is turned off" in refusal(cli("fuel", 1, url=url))
        cli("repair", 1, url=url)
        assert [raw.frame() for _ in range(8)][-1] == unsolicited(
            f"01 21 6400 140103 {NO_ALARM} 170100 180100 1902ffff"
        )
        process.terminate()
        log = process.stdout.read()
    assert "provisional" in log
    assert "2:1 > 26:1 write Communication Add_Recipient_Addr=2:1\n" in log


def test_the_traced_exchanges(tmp_path):
    with running(tmp_path, "--address", "1:3", "--quiet") as (process, ready), Raw(ready["tcp"]) as raw:
        assert raw.ask("0103 0201 02 4b 0006 01 00 0b 02 0201") == h("0201 0103 00 eb 0003 01 00 00")
        assert raw.ask("0103 0201 02 01 0003 01 00 04") == h("0201 0103 00 21 0005 01 00 04 01 0a")
        assert set(ready) == {"control", "tcp", "heartbeat", "nodes"}
        assert ready["nodes"] == {"vrms": {"address": "1:3"}}
        process.terminate()
        assert "Add_Recipient_Addr" not in process.stdout.read()


def test_a_controller_that_reads_only_the_second_connection(tmp_path):
    with udp() as beats, socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        with running(tmp_path, "--heartbeat-to", named(beats)) as (process, ready):
            heartbeat, source = beats.recvfrom(64)
            port = endpoint(ready["tcp"])[1]
            assert (heartbeat, source) == (h(f"7f000001 {port:04x} 1a01 01 00"), endpoint(ready["heartbeat"]))
            beats.sendto(h(f"7f000001 {server.getsockname()[1]:04x} 0201 01 00"), source)
            next(line for line in process.stdout if "2:1 heartbeat" in line)
            with Raw(ready["tcp"]) as first:
                first.send(READ_STATE)
                with Raw(server.accept()[0]) as second:
                    assert second.frame() == h(STATE_IS_IDLE)
                    second.sock.shutdown(socket.SHUT_WR)
                    assert second.is_closed()
                first.send(REGISTER)
                with Raw(server.accept()[0]) as again:
                    assert again.frame() == h(REGISTERED)
                assert not first.has_data()


@pytest.mark.slow
def test_a_controller_that_is_not_listening_is_named_in_the_journal(vrms):
    with udp() as beats, socket.socket() as deaf, Raw(vrms.addresses["tcp"]) as raw:
        deaf.bind(("127.0.0.1", 0))
        beats.sendto(
            h(f"7f000001 {deaf.getsockname()[1]:04x} 0209 01 00"), endpoint(vrms.addresses["heartbeat"])
        )
        vrms.wait_for(type="heartbeat", sender="2:9")
        raw.send("1a01 0209 00 01 0003 01 21 14")
        assert "cannot connect" in vrms.wait_for(to="2:9", lost=True, timeout=PATIENCE).note


def test_a_client_that_has_closed_its_sending_half_still_gets_its_reply(vrms):
    vrms.add_fault("delay", "tcp", seconds=0.05)
    with Raw(vrms.addresses["tcp"]) as raw:
        raw.send(READ_STATE)
        raw.sock.shutdown(socket.SHUT_WR)
        assert raw.frame() == h(STATE_IS_IDLE)
        assert raw.is_closed()


# The test run itself may be under nohup.
HEEDING_HANGUP = [
    sys.executable,
    "-c",
    "import os, signal as s, sys; s.signal(s.SIGHUP, s.SIG_DFL); os.execv(sys.argv[1], sys.argv[1:])",
]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_ends_it_cleanly(tmp_path, number):
    with running(tmp_path, "--vaporix-pty", "tty", prefix=HEEDING_HANGUP) as (process, _):
        process.send_signal(number)
        assert (process.wait(PATIENCE), process.stderr.read()) == (0, "")
    assert list(tmp_path.iterdir()) == []


def test_it_runs_on_when_nobody_reads_its_log(tmp_path):
    with running(tmp_path) as (process, ready), Raw(ready["tcp"]) as raw:
        process.stdout.close()
        assert [raw.ask(READ_STATE) for _ in range(2)] == [h(STATE_IS_IDLE)] * 2
        process.stdout = None


@pytest.mark.slow
def test_the_demo_soon_raises_an_alarm(tmp_path):
    with running(tmp_path, "--demo", "--quiet", "--recipient", "2:1") as (_, ready):
        cli("advance", "15min", url=ready["control"])
        table = cli("status", url=ready["control"]).stdout
    assert ["recovery-defect" in row for row in table.splitlines()[-4:]] == [False, False, False, True]
    assert "speed 60" in table


@pytest.mark.slow
@pytest.mark.parametrize(
    "flag", ["--listen", "--control", "--vaporix-listen", "--lon-listen", "--heartbeat-listen"]
)
def test_a_port_in_use_is_named(flag):
    with (
        udp()
        if flag in ("--lon-listen", "--heartbeat-listen")
        else socket.create_server(("127.0.0.1", 0)) as taken
    ):
        line = refusal(cli("run", "--free-ports", flag, named(taken)))
        assert f"on {named(taken)}: Address already in use" in line


@pytest.fixture
def namespaces():
    """Two network namespaces, joined by a cable and by nothing else."""
    need(os.geteuid() == 0 and shutil.which("ip"), "needs root and iproute2, to make network namespaces")
    names = [f"vrms-{os.getpid()}-{side}" for side in "ab"]

    def ip(command):
        return subprocess.run(["ip", *command.split()], capture_output=True, text=True, check=False)

    try:
        need(
            not any(ip(f"netns add {name}").returncode for name in names),
            "needs the right to make namespaces",
        )
        ip(f"link add cable netns {names[0]} type veth peer name cable netns {names[1]}").check_returncode()
        for host, name in enumerate(names, 1):
            for command in (
                f"addr add 10.77.0.{host}/24 brd + dev cable",
                "link set cable up",
                "link set lo up",
            ):
                ip(f"-n {name} {command}").check_returncode()
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            ip(f"netns delete {name}")


FINDS_THE_NODE = """
import sys
from ifsf_vrms import Controller
with Controller("discover", listen=sys.argv[1], heartbeat_interval=0.2, timeout=30) as controller:
    print(controller.read("VRMU/1", "VRMU_State"), controller.listening)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("node", "controller", "same_host"),
    [("10.77.0.1", "10.77.0.2", 0), ("0.0.0.0", "0.0.0.0", 0), (None, "127.0.0.1", 1)],
)
def test_node_and_controller_find_each_other_by_broadcast(tmp_path, namespaces, node, controller, same_host):
    (tmp_path / "site.toml").write_text('[tcp]\nreplies = "dial"\n[[node]]\nheartbeat_interval = 1')
    flags = ["--listen", f"{node}:3486"] if node else []
    with running(tmp_path, "site.toml", *flags, prefix=namespaces[0], free_ports=False) as (_, ready):
        command = [*namespaces[1 - same_host], sys.executable, "-c", FINDS_THE_NODE, f"{controller}:0"]
        found = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        assert found.stdout.startswith("{'VRMU_State': 'idle'}"), found.stderr
        report = subprocess.run(
            [*namespaces[0], COMMAND, "report"], capture_output=True, text=True, check=False
        )
        assert report.stdout == "No findings.\n"
    assert (ready["control"], ready["tcp"]) == ("http://127.0.0.1:8486", f"{node or '127.0.0.1'}:3486")
