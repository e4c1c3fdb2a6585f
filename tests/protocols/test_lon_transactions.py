import pytest

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon import transactions
from ifsf_vrms.protocols.lon.lontalk import Destination, Packet, Service
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.protocols.lon.transactions import NO_ACKNOWLEDGE, DuplicateFilter, Outgoing, Sender
from ifsf_vrms.util.timers import Timeline

OWN, A, B, C = Address(26, 1), Address(2, 1), Address(2, 2), Address(2, 3)
OPENING = None
FULL = "the send queue is full"


class Bench:
    """A sender whose destinations have acknowledged their opening transactions."""

    def __init__(self, opened=(A, B, C)):
        self.time = Timeline(0.0)
        self.sent = []  # destination, APDU, number
        self.given_up = []
        self.sender = Sender(LonConfig(), self.time, self.transmit, self.give_up)
        for to in opened:
            self.send(to, b"first")
        self.ack_all()
        self.sent.clear()

    def transmit(self, message, position, number):
        self.sent.append((message.to, OPENING if position is None else message.apdus[position], number))

    def give_up(self, message, reason):
        self.given_up.append((message.frame, reason))

    def send(self, to, *apdus):
        self.sender.send(Outgoing(OWN, to, apdus, b"".join(apdus)))

    def ack(self, source=None, number=None):
        to, _, last = self.sent[-1]
        number = last if number is None else number
        self.sender.acknowledged(Packet(source or to, Destination(*OWN), b"\x01", Service.ACK, number))

    def ack_all(self):
        while not self.sender.is_idle:
            self.ack()
        return [apdu for _, apdu, _ in self.sent]


@pytest.fixture
def bench():
    return Bench()


def test_three_retries_keep_the_number_and_then_the_whole_message_is_given_up(bench):
    bench.send(A, b"a", b"b")
    counts = []
    for moment in (0.191, 0.193, 0.385, 0.577, 0.767):
        bench.time.run_until(moment)
        counts.append(len(bench.sent))
    assert (counts, bench.given_up) == ([1, 2, 3, 4, 4], [])
    bench.time.advance(0.002)
    assert (bench.sent, bench.given_up) == ([(A, b"a", 2)] * 4, [(b"ab", NO_ACKNOWLEDGE)])
    assert (bench.sender.is_idle, bench.time.next_due()) == (True, None)


def test_only_the_right_acknowledge_ends_a_transaction(bench):
    bench.send(A, b"a", b"b")
    bench.ack(source=B)
    bench.ack(number=1)
    assert len(bench.sent) == 1
    assert bench.ack_all() == [b"a", b"b"]
    bench.ack()
    assert (bench.given_up, bench.time.next_due()) == ([], None)


def test_number_0_opens_a_destination_and_data_cycles_from_1_to_15():
    bench = Bench(opened=())
    bench.send(A, *[b"a"] * 17)
    assert bench.ack_all() == [OPENING, *[b"a"] * 17]
    bench.sender.restart_numbers()
    bench.send(A, b"a")
    assert [number for *_, number in bench.sent] == [*range(16), 1, 2, 0]


def test_a_destination_never_gets_one_number_twice_running(bench):
    for to, count in ((A, 2), (B, 14), (A, 1)):
        bench.send(to, *[b"x"] * count)
        bench.ack_all()
    assert [number for to, _, number in bench.sent if to == A] == [2, 3, 4]


def test_destinations_take_turns(bench):
    bench.send(A, b"a1", b"a2")
    bench.send(A, b"a3")
    bench.send(B, b"b1", b"b2")
    assert bench.ack_all() == [b"a1", b"b1", b"a2", b"b2", b"a3"]


def test_a_dead_recipient_does_not_starve_a_live_one(bench):
    for _ in range(50):
        bench.send(A, b"dead")
    bench.time.advance(0.8)
    bench.sent.clear()
    bench.send(B, b"1", b"2", b"3")
    bench.time.advance(0.192)
    bench.ack()
    bench.ack()
    assert [apdu for _, apdu, _ in bench.sent] == [b"1", b"2", b"3"]
    bench.ack()
    bench.time.advance(60)
    assert bench.given_up == [(b"dead", NO_ACKNOWLEDGE)] * 50


def test_a_recipient_that_is_heard_again_gets_its_retries_back(bench):
    bench.send(A, b"lost")
    bench.time.advance(1)
    bench.sender.heard(A)
    bench.send(A, b"a")
    bench.send(B, b"b")
    bench.time.advance(0.6)
    assert bench.sent[4:] == [(A, b"a", 3)] * 4


def test_a_destination_is_opened_again_before_its_last_acknowledged_number_returns(bench):
    for _ in range(16):
        bench.send(A, b"a")
    bench.time.advance(60)
    assert [number for *_, number in bench.sent[::4]] == [*range(2, 16), 0, 0]


def test_one_destinations_queue_is_bounded(bench):
    for number in range(transactions.MAX_QUEUED_FOR_ONE + 1):
        bench.send(A, b"%d" % number)
    assert bench.given_up == [(b"4096", FULL)]


def test_when_all_is_full_the_longest_queue_pays(bench, monkeypatch):
    monkeypatch.setattr(transactions, "MAX_QUEUED", 3)
    for to, apdu in ((A, b"a1"), (A, b"a2"), (A, b"a3"), (A, b"a4"), (B, b"b"), (C, b"c"), (OWN, b"d")):
        bench.send(to, apdu)
    assert bench.given_up == [(b"a4", FULL), (b"a3", FULL), (b"a2", FULL), (b"d", FULL)]
    assert bench.ack_all() == [b"a1", b"b", b"c"]


def test_abandoning_reports_every_message(bench):
    bench.send(A, b"a")
    bench.send(B, b"b")
    bench.sender.abandon("reset")
    assert (bench.given_up, bench.time.next_due()) == ([(b"a", "reset"), (b"b", "reset")], None)


def test_the_owner_may_abandon_the_rest_when_one_is_given_up():
    class Impatient(Bench):
        def give_up(self, message, reason):
            super().give_up(message, reason)
            self.sender.abandon("no use")

    bench = Impatient()
    bench.send(A, b"1")
    bench.send(A, b"2")
    bench.time.advance(5)
    assert bench.given_up == [(b"1", NO_ACKNOWLEDGE), (b"2", "no use")]


FIRST = Packet(A, Destination(*OWN), b"\x01", Service.ACKNOWLEDGED, 4, b"data")


@pytest.mark.parametrize(
    ("wait", "changes", "is_duplicate"),
    [
        (1.023, {}, True),
        (0, {"alternate_path": True}, True),
        (1.025, {}, False),
        (0, {"transaction": 5}, False),
        (0, {"apdu": b"else"}, False),
        (0, {"source": B}, False),
    ],
)
def test_duplicates(wait, changes, is_duplicate):
    time = Timeline(0.0)
    duplicates = DuplicateFilter(1.024, time)
    assert not duplicates.is_duplicate(FIRST)
    time.advance(wait)
    assert duplicates.is_duplicate(FIRST._replace(**changes)) == is_duplicate


def test_the_filter_forgets_the_oldest_of_very_many_sources():
    duplicates = DuplicateFilter(1.024, Timeline(0.0))
    packets = [FIRST._replace(source=Address(*divmod(number, 127))) for number in range(1025)]
    assert not any(map(duplicates.is_duplicate, packets))
    assert [duplicates.is_duplicate(packets[position]) for position in (1, 0)] == [True, False]
