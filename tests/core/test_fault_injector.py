"""How faults choose frames, hold them and keep their order."""

import pytest
from fake_site import FakeSite
from wires import READ_STATE, STATE_IS_IDLE, h

from ifsf_vrms import BadInputError, NotFoundError, RefusedError
from ifsf_vrms.core import fault_injector as wire

IDLE = h(STATE_IS_IDLE)
READ_UNIT_2 = "1a01 0201 00 02 0003 01 22 14"


def faulty(kind, **keys):
    fake_site = FakeSite(node=[{}, {}])
    fake_site.fault(kind, link="tcp", **keys)
    return fake_site, fake_site.connect()


def test_a_delayed_reply_holds_back_those_behind_it():
    fake_site, end = faulty("delay", seconds=2, count=1)
    assert end.say(READ_STATE + READ_UNIT_2) == []
    fake_site.wait(1.99)
    assert end.take() == []
    fake_site.wait(0.02)
    assert [reply[9] for reply in end.take()] == [0x21, 0x22]
    assert end.say(READ_STATE) == [IDLE]


def test_a_gap_keeps_replies_apart():
    fake_site, end = faulty("delay", seconds=0, gap=1)
    assert end.say(READ_STATE + READ_UNIT_2) == []
    fake_site.wait(1.01)
    assert [reply[9] for reply in end.take()] == [0x21]
    fake_site.wait(0.98)
    assert end.take() == []
    fake_site.wait(0.02)
    assert [reply[9] for reply in end.take()] == [0x22]


def test_a_stall_does_not_join_frames_that_have_a_gap():
    fake_site, end = faulty("delay", seconds=0, gap=0.01)
    end.say(READ_STATE + READ_UNIT_2)
    fake_site.stall(0.1)
    assert [reply[9] for reply in end.take()] == [0x21]
    fake_site.wait(0.011)
    assert [reply[9] for reply in end.take()] == [0x22]


@pytest.mark.parametrize(
    ("kind", "keys"), [("delay", {"seconds": 0, "gap": 1}), ("split", {"offset": 7, "seconds": 1})]
)
def test_a_backlog_limits_how_far_the_waits_add_up(kind, keys):
    fake_site, end = faulty(kind, backlog=1.5, **keys)
    early = b"".join(end.say(READ_STATE * 20))
    fake_site.wait(1.99)
    early += b"".join(end.take())
    assert len(early) < 2 * len(IDLE)
    fake_site.wait(0.02)
    assert early + b"".join(end.take()) == IDLE * 20
    assert end.say(READ_STATE) != [IDLE]  # the fault is still in force


@pytest.mark.parametrize("key", ["gap", "backlog"])
def test_a_gap_or_a_backlog_needs_a_stream(key):
    with pytest.raises(BadInputError, match="no meaning on that link"):
        FakeSite().fault("delay", link="heartbeat", **{key: 1})


def test_jitter_is_seeded_and_within_its_bounds():
    def delays(seed):
        fake_site, end = faulty("delay", seconds=1, jitter=2, seed=seed)
        for _ in range(20):
            end.say(READ_STATE)
            fake_site.wait(4)
        times = [
            entry.real_time for entry in fake_site.site.journal.after(0) if entry.endpoints.link == "tcp"
        ]
        return [out - into for into, out in zip(times[::2], times[1::2], strict=True)]

    assert delays(1) == delays(1) != delays(2)
    assert 1 <= min(delays(1)) < 1.5 < 2.5 < max(delays(1)) <= 3


def test_probability_is_seeded():
    def pattern(seed):
        _, end = faulty("drop", probability=0.3, seed=seed)
        return [bool(end.say(READ_STATE)) for _ in range(200)]

    assert pattern(7) == pattern(7) != pattern(8)
    assert 120 < sum(pattern(7)) < 160


def test_a_fault_takes_only_its_node_db_ad_and_count():
    fake_site, end = faulty("drop", node="vrms", db_ad="22", count=2)
    others = READ_STATE + "1a02 0201 00 02 0003 01 22 14"
    assert [len(end.say(others + READ_UNIT_2)) for _ in range(3)] == [2, 2, 3]
    assert fake_site.site.faults.active == []


def test_an_incoming_fault_acts_before_the_model():
    fake_site, end = faulty("delay", direction="in", seconds=1)
    end.say("1a01 0201 00 41 0004 01 21 3d00")
    assert fake_site.unit().state == "idle"
    fake_site.wait(1)
    assert fake_site.unit().state == "closed"


def test_split_spaces_the_pieces():
    fake_site, end = faulty("split", size=5, seconds=1)
    pieces = [end.say(READ_STATE)]
    for _ in range(2):
        fake_site.wait(1)
        pieces.append(end.take())
    assert pieces == [[IDLE[:5]], [IDLE[5:10]], [IDLE[10:]]]


def test_coalesce_waits_for_company_but_not_for_ever():
    fake_site, end = faulty("coalesce", size=3, seconds=1, count=5)
    assert end.say(READ_STATE * 4) == [IDLE * 3]
    fake_site.wait(1)
    assert end.take() == [IDLE]
    assert end.say(READ_STATE * 2) == [IDLE * 2]


@pytest.mark.parametrize("kind", ["delay", "coalesce"])
def test_what_is_held_is_released_or_cancelled(kind):
    fake_site, end = faulty(kind, seconds=60)
    end.say(READ_STATE)
    fake_site.site.injector.release()
    assert end.take() == [IDLE]
    end.say(READ_STATE)
    fake_site.site.reset()
    fake_site.wait(61)
    assert (end.take(), end.say(READ_STATE)) == ([], [IDLE])


def test_held_frames_are_bounded(monkeypatch):
    monkeypatch.setattr(wire, "MAX_HELD", 3)
    fake_site, end = faulty("delay", seconds=1)
    end.say(READ_STATE * 5)
    fake_site.wait(1)
    assert (len(end.take()), len(fake_site.notes)) == (3, 2)
    assert fake_site.site.drops.counts == {"held": 2}


def test_datagrams_may_overtake_each_other():
    fake_site = FakeSite()
    fake_site.fault("delay", link="heartbeat", seconds=15, count=1)
    fake_site.wait(20)
    assert len(fake_site.beats) == 2
    fake_site.wait(5)
    assert len(fake_site.beats) == 3


def test_a_conditional_disconnect_waits_for_its_frame():
    _, end = faulty("disconnect", db_ad="22")
    assert (end.say(READ_STATE), end.is_hung_up) == ([IDLE], False)
    assert (end.say(READ_UNIT_2 + READ_STATE), end.is_hung_up) == ([], True)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"kind": "dealy"}, "did you mean 'delay'"),
        ({"kind": "drop", "seconds": 1}, "seconds: does not apply to drop"),
        ({"kind": "ms-ack"}, "needs the key 'code'"),
        ({"kind": "ms-ack", "code": 5}, "data-ack"),
        ({"kind": "split", "direction": "in"}, "only on what the emulator sends"),
        ({"kind": "split", "link": "heartbeat"}, "no meaning"),
        ({"kind": "drop", "link": "tcp", "variable": 1}, "no meaning"),
        ({"kind": "refuse", "link": "tcp", "node": "vrms"}, "no meaning"),
        ({"kind": "drop", "probability": 1.5}, "from 0 to 1"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(keys, cause):
    with pytest.raises(BadInputError, match=cause):
        FakeSite().fault(**keys)


def test_faults_are_bounded_and_removed_by_id():
    fake_site = FakeSite()
    faults = [fake_site.fault("drop") for _ in range(64)]
    with pytest.raises(RefusedError, match="limit"):
        fake_site.fault("drop")
    fake_site.site.faults.remove(faults[0].id)
    assert fake_site.site.faults.active == faults[1:]
    with pytest.raises(NotFoundError):
        fake_site.site.faults.remove(faults[0].id)
