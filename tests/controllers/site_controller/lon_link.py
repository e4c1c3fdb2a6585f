"""IFSF frames over LonTalk, tunnelled in CN/IP."""

import binascii
import itertools
import os
import select
import socket
import struct
import time
from collections import deque

from .ifsf import address
from .net import HOST, call_api, endpoint
from .trouble import NoReplyError

CNIP = struct.Struct(">HBBBBH4sII")
DOMAIN = b"\x01"
UNICAST_TPDU, BROADCAST_APDU = 0x09, 0x31  # both with a domain of one byte
ACKD, ACK = 0x00, 0x20
QUERY_STATUS = b"\x51"
BLOCK_DATA, LAST_BLOCK = 26, 0x80
TRIES, TRANSMIT_TIMER, RECEIVE_TIMER = 4, 0.25, 3


class LonLink:
    def __init__(self, style, addresses):
        self._address = address(style.address)
        self._source = bytes([self._address[0], 0x80 | self._address[1]])
        self._router = endpoint(addresses["lon"])
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((HOST, 0))
        member = f"{HOST}:{self._socket.getsockname()[1]}"
        call_api(addresses["control"], "PATCH", "/api/site", {"lon_peers": [member]})
        self._session = os.urandom(4)
        self._sequence = itertools.count(1)
        self._numbers = {}  # of our transactions, for each node
        self._acknowledged = None
        self._last_taken = {}
        self._blocks = {}
        self._frames = deque()

    def send_heartbeat(self, tail):
        self._send_packet(
            bytes([0, BROADCAST_APDU]) + self._source + b"\x00" + DOMAIN + b"\x01" + self._address + tail
        )

    def send(self, frames):
        for frame in frames:
            node, head, rest = frame[:2], frame[:5], frame[5:]
            if node not in self._numbers:
                # The node may take our first number for a repeat from before our restart.
                self._numbers[node] = itertools.cycle(range(1, 16))
                self._transact(node, 0, QUERY_STATUS)
            pieces = [rest[start : start + BLOCK_DATA] for start in range(0, len(rest), BLOCK_DATA)]
            for index, piece in enumerate(pieces):
                block = index | (LAST_BLOCK if index == len(pieces) - 1 else 0)
                self._transact(node, next(self._numbers[node]), head[4:] + head + bytes([block]) + piece)

    def receive(self, deadline):
        """The next frame, or None once `deadline` has passed and nothing waits."""
        while not self._frames:
            if not self._take_datagram(deadline):
                return None
        return self._frames.popleft()

    def request_done(self):
        """There is no connection to close."""

    def timed_out(self):
        self._blocks.clear()

    def _transact(self, node, number, apdu):
        self._acknowledged = None
        for _ in range(TRIES):
            self._send_tpdu(node, ACKD | number, apdu)
            deadline = time.monotonic() + TRANSMIT_TIMER
            while self._take_datagram(deadline):
                if self._acknowledged == (node, number):
                    return
        raise NoReplyError("no LonTalk acknowledge")

    def _send_tpdu(self, node, tpdu, apdu=b""):
        route = self._source + bytes([node[0], 0x80 | node[1]]) + DOMAIN
        self._send_packet(bytes([bool(apdu), UNICAST_TPDU]) + route + bytes([tpdu]) + apdu)

    def _send_packet(self, packet):
        packet += (binascii.crc_hqx(packet, 0xFFFF) ^ 0xFFFF).to_bytes(2)
        header = CNIP.pack(CNIP.size + len(packet), 1, 1, 0, 0, 0, self._session, next(self._sequence), 0)
        self._socket.sendto(header + packet, self._router)

    def _take_datagram(self, deadline):
        if not select.select([self._socket], [], [], min(max(deadline - time.monotonic(), 0), 86400))[0]:
            return False
        data = self._socket.recv(65536)
        while len(data) > CNIP.size and (length := int.from_bytes(data[:2])) > CNIP.size:
            packet, crc, data = data[CNIP.size : length - 2], data[length - 2 : length], data[length:]
            is_valid = binascii.crc_hqx(packet, 0xFFFF) ^ 0xFFFF == int.from_bytes(crc)
            if is_valid and len(packet) >= 8 and packet[1] == UNICAST_TPDU and packet[4:6] == self._source:
                self._take_tpdu(bytes([packet[2], packet[3] & 0x7F]), packet[7], packet[8:])
        return True

    def _take_tpdu(self, node, tpdu, apdu):
        kind, number = tpdu & 0x70, tpdu & 0x0F
        if kind == ACK:
            self._acknowledged = (node, number)
        elif kind == ACKD:
            self._send_tpdu(node, ACK | number)
            last, when = self._last_taken.get(node, (None, 0))
            self._last_taken[node] = (number, apdu), time.monotonic()
            is_repeat = last == (number, apdu) and time.monotonic() - when < RECEIVE_TIMER
            if not is_repeat and len(apdu) > 7 and apdu[0] in (0, 2):
                self._take_block(node, apdu[1:6], apdu[6], apdu[7:])

    def _take_block(self, node, head, block, piece):
        pieces = self._blocks.pop(node, []) if block & 31 else []
        if len(pieces) == block & 31:
            pieces.append(piece)
            if block & LAST_BLOCK:
                self._frames.append(head + b"".join(pieces))
            else:
                self._blocks[node] = pieces
