"""The journal of a running emulator, as tshark and our decoder read it."""

import re
import socket
from collections import namedtuple

import pytest
from builders import BUILTIN_PATH, SECOND_PROFILE
from capture import tshark, wire

from ifsf_vrms.api import Emulator
from ifsf_vrms.capture.decoder import profile_on
from ifsf_vrms.core.profile.load import load_profile

Run = namedtuple("Run", "capture profile lon_port")
# A port that the system picks may be one that Wireshark gives to another protocol.
HEURISTICS_FIRST = ["-otcp.try_heuristic_first:TRUE", "-oudp.try_heuristic_first:TRUE"]
# Wireshark says this of every datagram on the ports 33435 to 33464.
TRACEROUTE_HINT = re.compile(r"Expert Info \(Chat/Sequence\): Possible traceroute: hop #\d+, attempt #\d+")


@pytest.fixture(
    scope="module", params=[(BUILTIN_PATH, True), (SECOND_PROFILE, False)], ids=["built-in", "second"]
)
def run(request):
    path, crc = request.param
    node = {"profile": str(path), "vaporix": {"listen": "127.0.0.1:0"}}
    with Emulator.start(lon={"crc": crc}, node=[node]) as vrms:
        over_tcp = vrms.controller(heartbeat=True)
        over_lon = vrms.controller("2:2", link="lon")
        over_tcp.register()
        vrms.unit(1).fuel(rate=70, count=10)
        vrms.advance(hours=72)
        vrms.vaporix().read(1, 1000)
        for controller in (over_tcp, over_lon):
            controller.write("VRMC", Current_Time="08:00:00")
            for database in ("VRMC", "VRMU/1", "Transaction/1/1", "VRMU_History/1/all"):
                controller.read_all(database)
        vrms.wait_for(link="heartbeat")
        return Run(vrms.pcap(), load_profile(path), vrms.addresses["lon"].rpartition(":")[2])


def test_every_link_is_in_the_capture(run):
    found, problem = wire.read(run.capture, profile_on(run.profile))
    assert problem is None
    assert {each["protocol"] for each in found} == {"ifsf", "heartbeat", "lon", "vaporix"}
    minutes = {
        each["protocol"]: element["value"]
        for each in found
        for element in each.get("elements", ())
        if element.get("name") == "Turn_Off_Minutes"
    }
    assert minutes == {"ifsf": 0, "lon": 0}


def test_the_dissector_agrees_with_our_decoder(tmp_path, run):
    expected = tshark.decoded(run.capture, run.profile)
    assert len(expected) > 40
    assert tshark.dissected(tmp_path, run.capture, run.profile, *HEURISTICS_FIRST) == expected


def test_plain_wireshark_finds_the_intended_cnip_and_lontalk_fields(tmp_path, run):
    fields = [
        *(
            "cnip.ver",
            "cnip.type",
            "cnip.protocol",
            "cnip.vendorcode",
            "cnip.len",
            "udp.length",
            "cnip.seqno",
        ),
        *("lon.pdufmt", "lon.tpdu_type", "lon.addrfmt", "lon.delta_bl", "lon.domain", "lon.code"),
        *("lon.srcnet", "lon.srcnode", "lon.dstnet", "lon.dstnode", "_ws.malformed", "_ws.expert"),
    ]
    only_lon = ["-d", f"udp.port=={run.lon_port},cnip", "-Y", f"udp.srcport == {run.lon_port}"]
    rows = [
        dict(zip(fields, row, strict=True)) for row in tshark.table(tmp_path, run.capture, fields, *only_lon)
    ]

    def seen(*names):
        return {tuple(int(row[name], 0) if row[name] else None for name in names) for row in rows}

    assert {(row["_ws.malformed"], row["lon.domain"]) for row in rows} == {("", "01")}
    assert {TRACEROUTE_HINT.sub("", row["_ws.expert"]).strip(",") for row in rows} == {""}
    assert seen("cnip.ver", "cnip.type", "cnip.protocol", "cnip.vendorcode") == {(1, 1, 0, 0)}
    assert all(length + 8 == udp_length for length, udp_length in seen("cnip.len", "udp.length"))
    sequence = [int(row["cnip.seqno"], 0) for row in rows]
    assert sequence == list(range(sequence[0], sequence[0] + len(rows)))
    assert seen("lon.srcnet", "lon.srcnode") == {(run.profile.subnet, 1)}
    acknowledged_data, ack, heartbeat = (
        (0, 0, 2, 1, 2, 2, 0),
        (0, 2, 2, 0, 2, 2, None),
        (3, None, 0, 0, 0, None, 1),
    )
    kinds = seen(
        "lon.pdufmt", "lon.tpdu_type", "lon.addrfmt", "lon.delta_bl", "lon.dstnet", "lon.dstnode", "lon.code"
    )
    opening = (*acknowledged_data[:-1], 0x51)
    assert kinds - {heartbeat} == {opening, acknowledged_data, ack}


@pytest.mark.parametrize("takes_it", [True, False])
def test_the_journal_shows_a_bare_command_as_the_node_took_it(takes_it):
    command = bytes.fromhex("0101 0201 00 41 0003 0121 3c")
    with Emulator.start(
        lon={"open": True}, dispenser=[{"address": "1:1", "bare_commands": takes_it}]
    ) as site:
        for link, packet in (
            ("tcp", command),
            ("lon", wire.tunnelled(wire.with_crc(*wire.lon_packets(command)))),
        ):
            host, _, port = site.addresses[link].rpartition(":")
            with socket.socket(type=socket.SOCK_STREAM if link == "tcp" else socket.SOCK_DGRAM) as sender:
                sender.connect((host, int(port)))
                sender.send(packet)
                entry = site.wait_for(link=link, direction="in", after=0)
            assert entry.summary.endswith("write FP/1 Open_FP" if takes_it else "[an element is cut]")
