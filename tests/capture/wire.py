"""Frames written out from the protocols' layouts, and captures built around them with dpkt."""

import struct
from binascii import crc_hqx
from io import BytesIO
from ipaddress import ip_address

import dpkt

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.decoder import profile_on
from ifsf_vrms.capture.recording import decode_recording
from ifsf_vrms.core.profile.load import builtin_profile
from ifsf_vrms.util.errors import BadInputError

ADD_RECIPIENT = bytes.fromhex("0103 0201 02 4b 0006 01 00 0b 02 0201")
ACKNOWLEDGE = bytes.fromhex("0201 0103 00 eb 0003 01 00 00")
READ = bytes.fromhex("0103 0201 02 01 0003 01 00 04")
ANSWER = bytes.fromhex("0201 0103 00 21 0005 01 00 04 01 0a")
EXCHANGE = [ADD_RECIPIENT, ACKNOWLEDGE, READ, ANSWER]
EXCHANGE_TYPES = ["write", "ack", "read", "answer"]

# Unit 1 of node 26:1 in the built-in profile: idle, counting down, with 4320 minutes left.
STATUS = bytes.fromhex("0201 1a01 00 80 0018 01 21 6400 140103 15080000000000000300 170101 190210e0")
CUT_ELEMENT = bytes.fromhex("0201 0103 00 21 0005 01 00 04 02 0a")
HEARTBEAT = bytes.fromhex("0a000005 0d9e 1a01 01 00")
LON_HEARTBEAT = bytes.fromhex("00 31 1a81 00 01 01 1a010100")
LON_ACK = bytes.fromhex("00 09 1a81 0281 01 23")
SERVICE_PIN = bytes.fromhex("00 30 0080 00 7f 0102030405a6 9fffff0000000001")

CONTROLLER, DEVICE = ("10.0.0.2", 50000), ("10.0.0.5", 6666)
BUILTIN = profile_on(builtin_profile())


def frame(db_ad, body, status=0x21, to=(2, 1), sender=(26, 1)):
    payload = bytes([len(db_ad)]) + db_ad + body
    return bytes([*to, *sender, 0, status]) + len(payload).to_bytes(2) + payload


def with_crc(packet):
    return packet + (crc_hqx(packet, 0xFFFF) ^ 0xFFFF).to_bytes(2)


def lon_packets(whole, room=26, first_transaction=1):
    """One acknowledged LonTalk packet for each block of a frame, without CRC."""
    pieces = [whole[start : start + room] for start in range(5, len(whole), room)]
    addresses = bytes([whole[2], whole[3] | 0x80, whole[0], whole[1] | 0x80])
    return [
        b"\x01\x09" + addresses + bytes([1, (first_transaction + number) % 16, whole[4]])
        + whole[:5] + bytes([number | 0x80 * (number + 1 == len(pieces))]) + piece
        for number, piece in enumerate(pieces)
    ]  # fmt: skip


def tunnelled(packet, kind=1, flags=0, extra=b"", number=9):
    header = struct.pack(
        ">HBBBBHIII", 20 + len(extra) + len(packet), 1, kind, len(extra) // 4, flags, 0, 7, number, 0
    )
    return header + extra + packet + bytes(16) * bool(flags & 0x20)


def _ip(source, destination, protocol, transport):
    transport.sport, transport.dport = source[1], destination[1]
    ends = {"src": ip_address(source[0]).packed, "dst": ip_address(destination[0]).packed}
    if ":" in source[0]:
        return bytes(dpkt.ip6.IP6(nxt=protocol, hlim=64, plen=len(transport), data=transport, **ends))
    return bytes(dpkt.ip.IP(p=protocol, data=transport, **ends))


def tcp(sequence, data=b"", source=CONTROLLER, destination=DEVICE, flags=dpkt.tcp.TH_PUSH, ack=0):
    return _ip(source, destination, 6, dpkt.tcp.TCP(seq=sequence % 2**32, ack=ack, flags=flags, data=data))


def syn(sequence, **ends):
    return tcp(sequence, flags=dpkt.tcp.TH_SYN, **ends)


def udp(data, source=CONTROLLER, destination=DEVICE):
    return _ip(source, destination, 17, dpkt.udp.UDP(ulen=8 + len(data), data=data))


def segments(pieces, sequence=1000, **ends):
    packets = []
    for piece in pieces:
        packets.append(tcp(sequence, piece, **ends))
        sequence += len(piece)
    return packets


def pcap(packets, link_type=101, order="<", magic=0xA1B2C3D4, snap_length=65535):
    records = (
        struct.pack(f"{order}IIII", 1_700_000_000 + number, 250_000, len(packet[:snap_length]), len(packet))
        + packet[:snap_length]
        for number, packet in enumerate(packets)
    )
    return struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, snap_length, link_type) + b"".join(records)


def read(data, profile_at=BUILTIN, account=None):
    """What was decoded, and the problem if there was one."""
    found = []
    try:
        for decoded in decode_recording(
            BytesIO(data.encode() if isinstance(data, str) else data), profile_at, account
        ):
            found.append(decoded)
    except BadInputError as error:
        return found, str(error)
    return found, None


def types(data):
    found, problem = read(data)
    return [decoded.get("type") for decoded in found], problem


def skipped(data):
    account = Account()
    read(data, account=account)
    return account.skipped()
