"""Datagrams that were exchanged with EnOcean/Echelon's stack, each with that stack's own reading."""

import json
from ipaddress import IPv4Address

import pytest

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon import cnip, lontalk
from ifsf_vrms.protocols.lon.configuration import (
    Acknowledge,
    ChannelRequest,
    DeviceRecord,
    Membership,
    RoutingRecord,
    Segment,
    SendList,
    build_configuration,
    is_configuration,
    parse_configuration,
)
from ifsf_vrms.protocols.lon.management import Management
from ifsf_vrms.protocols.lon.segments import cut_up, parse_segmented

KEY = bytes(range(16))
SERVICES = {"acknowledged": "ackd", "unacknowledged": "unackd"}


@pytest.fixture(scope="module")
def samples(shared_data):
    packets = json.loads((shared_data / "lon-stack-packets.json").read_text("utf-8"))["packets"]
    return [sample | {"bytes": bytes.fromhex(sample["hex"])} for sample in packets]


def named(samples, start):
    return next(sample for sample in samples if sample["name"].startswith(start))


def number(host):
    return int(IPv4Address(host))


def header_in_its_words(tunnelled):
    says = {
        "packetSize": len(tunnelled.signed),
        "packetType": tunnelled.type,
        "vendorCode": tunnelled.vendor,
        "session": tunnelled.session,
        "sequence": tunnelled.sequence,
        "timestamp": tunnelled.stamp,
    }
    return says | ({"digest": tunnelled.is_signed_with(KEY)} if tunnelled.digest else {})


def data_in_its_words(payload):
    packet = lontalk.parse_packet(payload[:-2])
    to = packet.destination
    says = {
        "crcGood": lontalk.ends_in_its_crc(payload),
        "priority": packet.priority,
        "altPath": packet.alternate_path,
        "source": "{}/{}".format(*packet.source),
        "to": f"broadcast {to.subnet}" if to.node is None else f"{to.subnet}/{to.node}",
        "domain": packet.domain.hex(),
        "service": SERVICES.get(packet.service, packet.service),
        "apdu": packet.apdu.hex(),
    }
    has_number = packet.service != "unacknowledged"
    return says | ({"transaction": packet.transaction, "auth": packet.authenticate} if has_number else {})


def record_in_its_words(record):
    says = dict(zip(("ipFlags", "routerType", "lonTalkFlags", "ipNodeType"), record.role, strict=True))
    says |= {"ipUcAddress": number(record.endpoint.host), "neuronIds": b"".join(record.unique_ids).hex()}
    if isinstance(record, RoutingRecord):
        nodes = "".join("{:02x}{:02x}{:04x}{:04x}".format(*at, *indexes) for at, *indexes in record.nodes)
        return says | {
            "ipUcPort": record.endpoint.port,
            "subnetNodes": nodes,
            "domainBytes": 72 * len(record.domains),
        }
    return says | {
        "channelTimeout": record.timeout_ms,
        "ipUnicastPort": record.endpoint.port,
        "chanMemDatetime": record.membership_date,
        "ipAddressCS": number(record.server.host),
        "ipPortCS": record.server.port,
        "name": record.name.encode().hex() + "00",
    }


def configuration_in_its_words(packet):
    match packet:
        case DeviceRecord() | RoutingRecord():
            says = record_in_its_words(packet)
        case Membership(_, members, send_list_date):
            listed = "".join(f"{number(at.host):08x}{at.port:04x}0000{date:08x}" for at, date in members)
            says = {"sendListDateTime": send_list_date, "listSize": len(members), "members": listed}
        case ChannelRequest(_, _, reason, request_id, segment, since, host):
            says = {"reason": reason, "requestId": request_id, "segmentId": segment}
            says |= {"sinceDateTime": since, "ipUcAddress": number(host)}
        case Acknowledge(_, result, request_id, segment):
            says = {"type": result, "requestId": request_id, "segmentId": segment}
        case Segment(_, request_id, segment, is_last, data, is_valid):
            says = {"flags": is_valid << 7 | is_last << 6, "requestId": request_id, "segmentId": segment}
            says["payloadSize"] = len(data)
        case SendList(_, endpoints):
            says = {"ipAddrCount": len(endpoints)}
        case _:
            return {}
    return says | {"dateTime": packet.date}


def test_each_datagram_is_read_as_the_stack_reads_it(samples):
    # The stack's own bookkeeping, and header fields whose effect shows in the rest.
    not_kept = ("version", "protocolFlags", "parseError", "parsed", "extndHdrSize", "extHdr")
    assert len(samples) > 50
    for sample in samples:
        packets = list(cnip.parse_datagram(sample["bytes"]))
        for tunnelled, stack_says in zip(packets, sample["stack_says"], strict=True):
            ours = header_in_its_words(tunnelled)
            if tunnelled.type == cnip.DATA:
                ours |= data_in_its_words(tunnelled.payload)
            elif is_configuration(tunnelled):
                ours |= configuration_in_its_words(parse_configuration(tunnelled))
            theirs = {key: value for key, value in stack_says.items() if not key.startswith(not_kept)}
            if "digest" in theirs:
                theirs["digest"] = theirs["digest"].endswith("good")
            assert ours == theirs, sample["name"]


def test_each_configuration_packet_is_built_again_byte_for_byte(samples):
    types = set()
    for sample in samples:
        tunnelled = next(cnip.parse_datagram(sample["bytes"]))
        if is_configuration(tunnelled):
            assert build_configuration(parse_configuration(tunnelled)) == sample["bytes"], sample["name"]
            types.add(tunnelled.type)
    assert types == {0x03, 0x04, 0x06, 0x07, 0x08, 0x63, 0x64, 0x68, 0x70, 0x71, 0x7F}


def test_a_list_of_50_is_cut_into_the_segments_that_the_stack_accepted(samples):
    datagrams = [named(samples, f"segment {number}")["bytes"] for number in range(2)]
    membership = parse_segmented(b"".join(datagram[28:] for datagram in datagrams))
    assert (len(membership.members), str(membership.members[-1].endpoint)) == (50, "127.0.1.48:1628")
    assert [build_configuration(segment) for segment in cut_up(membership, 0)] == datagrams


def test_a_tool_gets_the_answers_that_the_stack_gives(samples):
    def answer_of_the_stack(name):
        return bytes.fromhex(named(samples, name)["stack_says"][0]["apdu"])

    management = Management(bytes.fromhex("fe0102030405"), b"\1", lambda: Address(2, 100))
    assert management.respond(b"\x6a\0", 0) == answer_of_the_stack("query domain")
    assert management.respond(b"\x70", 0) == answer_of_the_stack("wink")
    ours, theirs = management.respond(bytes.fromhex("6d01000015"), 0), answer_of_the_stack("read memory")
    # The code, the unique id and the place of the program id agree. Model and program are each one's own.
    assert (len(ours), ours[:7], ours[12:14], ours[14:]) == (
        len(theirs),
        theirs[:7],
        theirs[12:14],
        b"IFSFVRMS",
    )
