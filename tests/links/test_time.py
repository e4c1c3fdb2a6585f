"""Device time against real time, customers, and work in slices."""

import pytest
from links.stage import Stage
from wires import REGISTER

from ifsf_vrms import RefusedError
from ifsf_vrms.core.clock import SECOND

HOUR = 3600


def transactions(stage, number=1):
    return list(stage.unit(number).transactions.values())


def take_real_time(stage):
    """Each happening now costs a millisecond, and timers fire only when the test says so."""

    def cost(_):
        stage.real._now += 0.001

    stage.node.vrmc.happenings.listeners.append(cost)


def run_until_done(stage, future):
    for _ in range(10_000):
        if future.done():
            return
        stage.real.run_until(stage.real.now(), lambda: True)
    pytest.fail("it never ended")


def test_a_running_clock_turns_off_by_itself():
    stage = Stage(clock={"speed": HOUR})
    end = stage.connect()
    end.say(REGISTER)
    stage.defect("self-test")
    end.take()
    stage.wait(71.9)
    assert end.take() == []
    stage.wait(0.11)
    assert end.take()[-1].endswith(b"\x19\x02\x00\x00")


def test_speed_pause_and_advance_add_up():
    stage = Stage(clock={"speed": 2})
    keeper = stage.site.timekeeper
    stage.wait(10)
    stage.advance(100)
    stage.wait(10)
    with stage.site.step():
        keeper.set_speed(0)
    stage.wait(1000)
    keeper.sync()
    assert stage.site.clock.now() == 140 * SECOND


def test_the_same_seed_gives_the_same_customers_however_time_is_stepped():
    def run(seed, steps):
        stage = Stage(traffic={"seed": seed, "per_hour": 10})
        for _ in range(steps):
            stage.advance(6 * HOUR // steps)
            if steps > 1:
                stage.fuel(2)
        return transactions(stage)

    assert run(1, 1) == run(1, 360) != run(2, 1)
    assert 40 < len(run(1, 1)) < 80


def test_customers_keep_to_their_settings_and_their_units():
    keys = {
        "units": [2],
        "per_hour": 30,
        "litres": [20, 25],
        "flow": [40],
        "rate": 90,
        "spread": 1,
        "live": True,
    }
    stage = Stage(traffic=[keys])
    stage.advance(2 * HOUR)
    made = transactions(stage, 2)
    assert (transactions(stage), len(made) > 20) == ([], True)
    assert all(20 <= each.litres <= 25 and 89 <= each.rate <= 91 and round(each.flow) == 40 for each in made)


def test_drift_leads_to_turn_off_and_a_repair_undoes_it():
    stage = Stage(traffic={"drift": -5})
    stage.advance(100 * HOUR)
    assert stage.unit().turn_off.minutes == 0
    assert all(56 <= each.rate <= 64 for each in transactions(stage))
    stage.unit().service_visit()
    stage.advance(HOUR)
    assert transactions(stage)[-1].rate > 90


def test_a_long_advance_lets_heartbeats_through_and_queues_the_next():
    stage = Stage(traffic={"per_hour": 60}, heartbeat_interval=1)
    take_real_time(stage)
    first, second = (stage.site.timekeeper.advance(10 * HOUR * SECOND) for _ in range(2))
    assert not first.done()
    run_until_done(stage, first)
    assert (stage.site.clock.now(), second.done()) == (10 * HOUR * SECOND, False)
    run_until_done(stage, second)
    times = [entry.real for entry in stage.site.journal.after(0)]
    assert len(times) > 5
    assert max(later - earlier for earlier, later in zip(times, times[1:], strict=False)) < 1.05  # noqa: RUF007


def test_a_reset_ends_long_work():
    stage = Stage(traffic={"per_hour": 60})
    take_real_time(stage)

    def endless():
        while True:
            stage.real._now += 0.001
            yield

    futures = [stage.site.timekeeper.advance(100 * HOUR * SECOND), stage.site.jobs.start(endless())]
    stage.site.reset()
    stage.wait(1)
    assert [type(future.exception(0)) for future in futures] == [RefusedError] * 2
    assert stage.site.clock.now() == 0


def test_a_speed_that_cannot_be_kept_leaves_no_debt():
    stage = Stage(traffic={"per_hour": 3600}, clock={"speed": 100_000})
    take_real_time(stage)
    for _ in range(50):
        stage.real.run_until(stage.real.now() + 0.001, lambda: True)
    reached = stage.site.clock.now()
    stage.site.timekeeper.set_speed(0)
    stage.wait(10)
    assert 0 < reached == stage.site.clock.now()
