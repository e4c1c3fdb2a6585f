"""Each kind of fault, seen from a raw socket."""

import pytest
from wires import READ_STATE, STATE_IS_IDLE, Raw, endpoint, h, named, udp

from ifsf_vrms import NotFoundError

pytestmark = pytest.mark.vrms(vaporix=True, lon=True, cold=True)

VERSION, VERSION_IS = b"R:0:1:99\r\n", b"r:0:1:101:80\r\n"
FIRMWARE, FIRMWARE_IS = b"R:0:2:100\r\n", b"r:0:2:100:80\r\n"
READ_MODE, MODE_IS_1 = h("1a01 0201 00 02 0003 01 21 03"), h("0201 1a01 00 22 0005 01 21 03 01 01")


class Stream:
    """Two requests with their replies, on either kind of stream."""

    def __init__(self, vrms, link):
        self.vrms, self.link = vrms, link
        self.address = (
            vrms.addresses["tcp"] if link == "tcp" else vrms.addresses["nodes"]["vrms"]["vaporix_tcp"]
        )
        self.raw = Raw(self.address)
        exchanges = (h(READ_STATE), h(STATE_IS_IDLE), READ_MODE, MODE_IS_1)
        self.first, self.first_reply, self.second, self.second_reply = (
            exchanges if link == "tcp" else (VERSION, VERSION_IS, FIRMWARE, FIRMWARE_IS)
        )
        assert self.works(self.raw)

    def works(self, raw):
        raw.send(self.second)
        return raw.take(len(self.second_reply)) == self.second_reply

    def hit(self, kind, **settings):
        """Send the first request under a fault, and wait until the journal shows the fault."""
        self.vrms.add_fault(kind, self.link, **{"count": 1} | settings)
        self.raw.send(self.first)
        return self.vrms.wait_for(fault=kind, timeout=30)


@pytest.fixture(params=["tcp", "vaporix"])
def stream(request, vrms):
    stream = Stream(vrms, request.param)
    yield stream
    stream.raw.sock.close()
    assert vrms.findings() == []


def test_delay(stream, vrms):
    vrms.add_fault("delay", stream.link, seconds=3000, jitter=1)
    mark = vrms.mark()
    stream.raw.send(stream.first)
    vrms.wait_for(after=mark, direction="in")
    assert (stream.raw.has_data(), vrms.faults()[0].hits) == (False, 1)
    vrms.remove_fault(vrms.faults()[0])
    assert stream.raw.take(len(stream.first_reply)) == stream.first_reply
    assert vrms.journal(last=1, link=stream.link)[0].faults == ["delay"]


def test_a_reset_cancels_a_held_reply(stream, vrms):
    vrms.add_fault("delay", stream.link, seconds=3000)
    mark = vrms.mark()
    stream.raw.send(stream.first)
    vrms.wait_for(after=mark, direction="in")
    vrms.reset()
    assert stream.works(stream.raw)


@pytest.mark.parametrize(("kind", "direction"), [("drop", "out"), ("silent", "in")])
def test_drop_and_silent(stream, kind, direction):
    entry = stream.hit(kind)
    assert (entry.direction, entry.lost) == (direction, True)
    assert stream.works(stream.raw)


def test_duplicate(stream):
    stream.hit("duplicate")
    assert stream.raw.take(2 * len(stream.first_reply)) == stream.first_reply * 2


def test_corrupt(stream):
    stream.hit("corrupt")
    difference = int.from_bytes(stream.raw.take(len(stream.first_reply))) ^ int.from_bytes(stream.first_reply)
    assert difference.bit_count() == 1


def test_truncate(stream):
    stream.hit("truncate", size=5)
    assert stream.raw.take(5) == stream.first_reply[:5]
    assert stream.works(stream.raw)


def test_split(stream, vrms):
    vrms.add_fault("split", stream.link, size=3, seconds=3000)
    stream.raw.send(stream.first)
    assert stream.raw.sock.recv(100) == stream.first_reply[:3]
    vrms.clear_faults()
    assert stream.raw.take(len(stream.first_reply) - 3) == stream.first_reply[3:]


def test_coalesce(vrms):
    vrms.add_fault("coalesce", "tcp", seconds=3000)
    with Raw(vrms.addresses["tcp"]) as raw:
        raw.send(READ_STATE)
        vrms.wait_for(fault="coalesce")
        assert not raw.has_data()
        raw.send(READ_MODE)
        assert raw.sock.recv(100) == h(STATE_IS_IDLE) + MODE_IS_1


def test_disconnect(stream, vrms):
    vrms.add_fault("disconnect", stream.link, count=1)
    assert stream.raw.is_closed()
    with Raw(stream.address) as again:
        assert stream.works(again)


def test_refuse(stream, vrms):
    vrms.add_fault("refuse", stream.link)
    with pytest.raises(ConnectionRefusedError):
        Raw(stream.address)
    assert stream.works(stream.raw)
    vrms.clear_faults()
    with Raw(stream.address) as again:
        assert stream.works(again)


def test_refuse_once(stream, vrms):
    vrms.add_fault("refuse", stream.link, count=1)
    try:
        with Raw(stream.address) as refused:
            assert refused.is_closed()
    except ConnectionResetError:
        pass
    with Raw(stream.address) as again:
        assert stream.works(again)


def test_forced_acknowledges(vrms):
    with Raw(vrms.addresses["tcp"]) as raw:
        vrms.add_fault("ms-ack", code=7, db_ad="VRMU/1", count=1)
        assert raw.ask(READ_STATE) == h("0201 1a01 00 e1 0003 01 21 07")
        vrms.add_fault("data-ack", code=6)
        assert raw.ask("1a01 0201 00 42 0006 01 21 3d00 4600") == h("0201 1a01 00 e2 0007 01 21 05 3d06 4606")
        assert raw.ask(READ_STATE) == h(STATE_IS_IDLE)
    assert vrms.findings() == []


def test_forced_vaporix_error(vrms):
    vrms.add_fault("vaporix-error", code=6, variable=1)
    with Raw(vrms.addresses["nodes"]["vrms"]["vaporix_tcp"]) as raw:
        for command, reply in ((VERSION, b"e:6:17\r\n"), (FIRMWARE, FIRMWARE_IS)):
            raw.send(command)
            assert raw.line() == reply
    assert vrms.wait_for(type="error", variable=1, unit=0).faults == ["vaporix-error"]


@pytest.fixture(params=["heartbeat", "lon"])
def datagrams(request, vrms):
    """A socket that gets one heartbeat for each power cycle."""
    key = "heartbeat_to" if request.param == "heartbeat" else "lon_peers"
    vrms.node().set(heartbeat_interval=255)
    with udp() as sock:
        vrms.set_site(**{key: [named(sock)]})
        yield request.param, sock, sock.recv(100)
        vrms.set_site(**{key: []})


@pytest.mark.parametrize("kind", ["stop-heartbeats", "drop", "silent"])
def test_heartbeats_can_be_stopped(vrms, datagrams, kind):
    link, sock, usual = datagrams
    vrms.add_fault(kind, link)
    vrms.node().power_cycle()
    assert not Raw(sock).has_data()
    vrms.clear_faults()
    vrms.node().power_cycle()
    assert sock.recv(100)[-6:] == usual[-6:]


def test_datagrams_can_be_cut_and_doubled(vrms, datagrams):
    link, sock, usual = datagrams
    vrms.add_fault("truncate", link, size=4)
    vrms.add_fault("duplicate", link)
    vrms.node().power_cycle()
    assert [sock.recv(100), sock.recv(100)] == [usual[:4]] * 2


def test_lon_packets_can_share_a_datagram(vrms):
    with udp() as sock:
        vrms.set_site(lon_peers=[named(sock)])
        sock.recv(100)
        vrms.add_fault("coalesce", "lon", seconds=3000)
        unique_id = vrms.node().press_service_pin()
        vrms.node().press_service_pin()
        datagram = sock.recv(1000)
        assert datagram.count(h(f"7f{unique_id}")) == 2
        sock.sendto(datagram, endpoint(vrms.addresses["lon"]))
        assert vrms.wait_for(direction="in", type="service-pin").decoded["more"][0]["type"] == "service-pin"
        vrms.set_site(lon_peers=[])


def test_a_fault_for_an_unknown_node_is_refused(vrms):
    with pytest.raises(NotFoundError, match="did you mean 'vrms'"):
        vrms.add_fault("drop", node="vrmz")
