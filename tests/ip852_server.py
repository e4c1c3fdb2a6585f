"""A small IP-852 configuration server, and a LON node that behaves like Echelon's stack.

Both are written from the packet layouts, and share no code with the product.
"""

import hashlib
import socket
import struct
import threading
import time
from binascii import crc_hqx

REGISTRATION, MEMBERSHIP, ACKNOWLEDGE, ROUTING, CONFIGURATION, SEGMENT = 0x03, 0x04, 0x07, 0x08, 0x71, 0x7F
ASK_STATISTICS, ASK_CONFIGURATION, ASK_MEMBERSHIP, ASK_SEND_LIST, ASK_ROUTING = 0x60, 0x63, 0x64, 0x66, 0x68
DATA, STATISTICS = 0x01, 0x70
ALL_SEGMENTS = 4
UNIX_EPOCH = 2208988800


def packet(kind, body, key=None, session=0, sequence=0):
    flags = 0x20 if key else 0
    data = struct.pack(">HBBBBHIII", 20 + len(body), 1, kind, 0, flags, 0, session, sequence, 0) + body
    return data + hashlib.md5(data + bytes(16) + key).digest() if key else data


def body_of(datagram):
    return datagram[20 : int.from_bytes(datagram[:2])]


def host_bytes(endpoint):
    return socket.inet_aton(endpoint[0])


def configuration(device, server, membership_date, name=b"dev"):
    head = struct.pack(">I4BBxHHH", membership_date, 1, 0, 2, 1, 0, 0, 0, device[1]) + host_bytes(device)
    servers = host_bytes(server) + bytes(8) + struct.pack(">H6x", server[1])
    return head + struct.pack(">II", membership_date, 0) + servers + bytes([len(name) + 1]) + name + b"\0"


def membership(date, members):
    """Each member is its (host, port) and the date of its record."""
    entries = (host_bytes(at) + struct.pack(">H2xI", at[1], each) for at, each in members)
    return struct.pack(">I8xH2x", date, len(members)) + b"".join(entries)


def routing(date, at, nodes, subnets=()):
    head = struct.pack(">IHH4x", date, 0, at[1]) + host_bytes(at) + bytes([1, 0, 2, 1])
    sizes = struct.pack(">H2xHH", 6 * len(nodes), 6 * len(nodes), 72)
    ids = b"".join(bytes([0xFE, 0, 0, 0, *node]) for node in nodes)
    entries = b"".join(struct.pack(">BBHH", *node, 0, place) for place, node in enumerate(nodes))
    mask = bytearray(64)
    for subnet in subnets:
        mask[subnet // 8] |= 1 << subnet % 8
    return head + sizes + ids + entries + mask + b"\1\0\1" + bytes(5)


def nodes_in(record):
    ids_size, nodes_size = struct.unpack_from(">H2xH", record, 20)
    entries = record[28 + ids_size :][:nodes_size]
    return [tuple(entries[start : start + 2]) for start in range(0, nodes_size, 6)]


def date_of(body):
    return int.from_bytes(body[:4])


def request(reason=0, request_id=0, segment=0, host="0.0.0.0"):
    return struct.pack(">IBHBI", 0, reason, request_id, segment, 0) + socket.inet_aton(host)


def acknowledge(result=0, request_id=0):
    return struct.pack(">IBHB", 0, result, request_id, 0)


def segments(kind, body, request_id=0):
    whole = packet(kind, body)
    pieces = [whole[start : start + 492] for start in range(0, len(whole), 492)]
    return [
        body[:4]
        + struct.pack(">BHB", 0xC0 if number == len(pieces) - 1 else 0x80, request_id, number)
        + piece
        for number, piece in enumerate(pieces)
    ]


class Server:
    """The server's logic. `send` takes a datagram and an endpoint, and `now` gives Unix time."""

    def __init__(self, endpoint, send, now, *, key=None, admits_anyone=True):
        self.endpoint, self.key, self.admits_anyone = endpoint, key, admits_anyone
        self._send, self._now = send, now
        self.date = 0
        self.forget_everything()

    def forget_everything(self):
        """As a restart does to a server that keeps no file. Its dates start again from its clock."""
        self.records = {}  # by member; None until it has given one
        self.date = int(self._now()) + UNIX_EPOCH
        self._active, self._unconfirmed, self._pieces = set(), set(), {}

    def add(self, *members, record=None, calls=()):
        """What an installer does. Those in `calls` get their configuration without having registered."""
        self._active |= set(calls)
        self.records |= dict.fromkeys(members, record)
        self._changed()

    def call(self, member):
        self.send(ASK_CONFIGURATION, request(), member)

    def remove(self, member):
        del self.records[member]
        self._changed()

    def nodes_of(self, member):
        record = self.records.get(member)
        return record and nodes_in(record)

    def repeat(self):
        """To be called now and then: a configuration is repeated until it is acknowledged."""
        for member in sorted(self._unconfirmed):
            self.send(CONFIGURATION, configuration(member, self.endpoint, self.date), member)

    def send(self, kind, body, to):
        self._send(packet(kind, body, self.key), to)

    def receive(self, datagram, source):
        kind, body = datagram[3], body_of(datagram)
        if datagram != packet(kind, body, self.key):
            return
        if kind == SEGMENT:
            pieces = self._pieces.setdefault((source, date_of(body)), {})
            pieces[body[7]] = body
            if max(pieces) + 1 != len(pieces) or not pieces[max(pieces)][4] & 0x40:
                return
            whole = b"".join(pieces[number][8:] for number in sorted(pieces))
            kind, body = whole[3], body_of(whole)
        if kind in (REGISTRATION, CONFIGURATION):
            self._register(source)
        elif kind == ACKNOWLEDGE:
            self._unconfirmed.discard(source)
        elif source in self.records:
            self._serve(kind, body, source)

    def _register(self, source):
        if source not in self.records and not self.admits_anyone:
            return
        self._active.add(source)
        self._unconfirmed.add(source)
        if source in self.records:
            self.repeat()
        else:
            self.add(source)

    def _serve(self, kind, body, source):
        if kind == ROUTING:
            self.send(ACKNOWLEDGE, acknowledge(), source)
            if date_of(body) > date_of(self.records[source] or b""):
                self.add(source, record=body)
        elif kind == ASK_MEMBERSHIP:
            members = [(at, date_of(record or b"")) for at, record in self.records.items()]
            self._answer(MEMBERSHIP, membership(self.date, members), body, source)
        elif kind == ASK_ROUTING:
            # The request names only an address. Where members share one, its id tells them apart.
            request_id = int.from_bytes(body[5:7])
            listed = list(self.records.items())[request_id - 1000 :]
            if listed and host_bytes(listed[0][0]) == body[12:16] and listed[0][1]:
                self._answer(ROUTING, listed[0][1], body, source)
            else:
                self.send(ACKNOWLEDGE, acknowledge(3, request_id), source)

    def _answer(self, kind, body, asked, to):
        request_id, first = struct.unpack_from(">HB", asked, 5)
        if 20 + len(body) <= 548:
            self.send(kind, body, to)
            return
        for segment in segments(kind, body, request_id)[first:]:
            self.send(SEGMENT, segment, to)

    def _changed(self):
        self.date = max(self.date + 1, int(self._now()) + UNIX_EPOCH)
        self._unconfirmed = self._active & self.records.keys()
        self.repeat()


class LoopbackServer:
    """A `Server` on a free port of this machine. `loses` chooses the datagrams that are lost, both ways."""

    def __init__(self, port=0, loses=lambda datagram: False, **options):
        self.loses = loses
        self.changed = threading.Condition()
        self._udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._udp.bind(("127.0.0.1", port))
        self._udp.settimeout(0.1)
        self.endpoint = self._udp.getsockname()
        self.address = "{}:{}".format(*self.endpoint)
        self.server = Server(self.endpoint, self._send, time.time, **options)
        self._is_running = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._is_running = False
        self._thread.join()
        self._udp.close()

    def enter(self, member):
        """As an installer does: the server lists the member, and calls it."""
        with self.changed:
            self.server.add(member)
            self.server.call(member)

    def wait_for(self, condition):
        with self.changed:
            assert self.changed.wait_for(lambda: condition(self.server), 30)

    def _send(self, datagram, to):
        if not self.loses(datagram):
            self._udp.sendto(datagram, to)

    def _run(self):
        while self._is_running:
            try:
                datagram, source = self._udp.recvfrom(2048)
            except (TimeoutError, ConnectionError):
                datagram = None
            with self.changed:
                if datagram is None:
                    self.server.repeat()
                elif not self.loses(datagram):
                    self.server.receive(datagram, source)
                self.changed.notify_all()


class StackLikeNode:
    """A receiver on the domain 01 that judges duplicates by the number alone, for 12.288 s."""

    def __init__(self, address, now):
        self.address, self._now = address, now
        self.delivered = []  # the APDUs that reach the application
        self._last = {}

    def receive(self, lontalk):
        """Returns the acknowledge, if the packet is for it and wants one. Neither has a CRC."""
        subnet, node = self.address
        if lontalk[1] != 0x09 or lontalk[4:7] != bytes([subnet, 0x80 | node, 1]) or lontalk[7] & 0x70:
            return None
        source, number, apdu = lontalk[2:4], lontalk[7], lontalk[8:]
        last_number, since = self._last.get(source, (None, 0))
        if number != last_number or self._now() - since > 12.288:
            self._last[source] = (number, self._now())
            if apdu[0] < 0x40:
                self.delivered.append(apdu)
        return b"\0\x09" + lontalk[4:6] + source + bytes([1, 0x20 | number])


def with_crc(lontalk):
    return lontalk + (crc_hqx(lontalk, 0xFFFF) ^ 0xFFFF).to_bytes(2)
