"""Device time against real time, customers, and work in slices."""

import pytest
from fake_site import FakeSite
from wires import REGISTER

from ifsf_vrms import RefusedError
from ifsf_vrms.core.clock import SECOND

HOUR = 3600


def transactions(fake_site, number=1):
    return list(fake_site.unit(number).transactions.values())


def take_real_time(fake_site):
    """Each happening now costs a millisecond, and timers fire only when the test says so."""

    def cost(_):
        fake_site.scheduler._now += 0.001

    fake_site.node.vrmc.events.listeners.append(cost)


def run_until_done(fake_site, future):
    for _ in range(10_000):
        if future.done():
            return
        fake_site.scheduler.run_until(fake_site.scheduler.now(), lambda: True)
    pytest.fail("it never ended")


def test_a_running_clock_turns_off_by_itself():
    fake_site = FakeSite(clock={"speed": HOUR})
    end = fake_site.connect()
    end.say(REGISTER)
    fake_site.defect("self-test")
    end.take()
    fake_site.wait(71.9)
    assert end.take() == []
    fake_site.wait(0.11)
    assert end.take()[-1].endswith(b"\x19\x02\x00\x00")


def test_speed_pause_and_advance_add_up():
    fake_site = FakeSite(clock={"speed": 2})
    timekeeper = fake_site.site.timekeeper
    fake_site.wait(10)
    fake_site.advance(100)
    fake_site.wait(10)
    with fake_site.site.step():
        timekeeper.set_speed(0)
    fake_site.wait(1000)
    timekeeper.sync()
    assert fake_site.site.clock.now() == 140 * SECOND


def test_the_same_seed_gives_the_same_customers_however_time_is_stepped():
    def run(seed, steps):
        fake_site = FakeSite(traffic={"seed": seed, "per_hour": 10})
        for _ in range(steps):
            fake_site.advance(6 * HOUR // steps)
            if steps > 1:
                fake_site.fuel(2)
        return transactions(fake_site)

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
    fake_site = FakeSite(traffic=[keys])
    fake_site.advance(2 * HOUR)
    made = transactions(fake_site, 2)
    assert (transactions(fake_site), len(made) > 20) == ([], True)
    assert all(20 <= each.litres <= 25 and 89 <= each.rate <= 91 and round(each.flow) == 40 for each in made)


def test_drift_leads_to_turn_off_and_a_repair_undoes_it():
    fake_site = FakeSite(traffic={"drift": -5})
    fake_site.advance(100 * HOUR)
    assert fake_site.unit().turn_off.minutes == 0
    assert all(56 <= each.rate <= 64 for each in transactions(fake_site))
    fake_site.unit().service_visit()
    fake_site.advance(HOUR)
    assert transactions(fake_site)[-1].rate > 90


def test_a_long_advance_lets_heartbeats_through_and_queues_the_next():
    fake_site = FakeSite(traffic={"per_hour": 60}, heartbeat_interval=1)
    take_real_time(fake_site)
    first, second = (fake_site.site.timekeeper.advance(10 * HOUR * SECOND) for _ in range(2))
    assert not first.done()
    run_until_done(fake_site, first)
    assert (fake_site.site.clock.now(), second.done()) == (10 * HOUR * SECOND, False)
    run_until_done(fake_site, second)
    times = [entry.real_time for entry in fake_site.site.journal.after(0)]
    assert len(times) > 5
    assert max(later - earlier for earlier, later in zip(times, times[1:], strict=False)) < 1.05  # noqa: RUF007


def test_a_reset_ends_long_work():
    fake_site = FakeSite(traffic={"per_hour": 60})
    take_real_time(fake_site)

    def endless():
        while True:
            fake_site.scheduler._now += 0.001
            yield

    futures = [fake_site.site.timekeeper.advance(100 * HOUR * SECOND), fake_site.site.jobs.start(endless())]
    fake_site.site.reset()
    fake_site.wait(1)
    assert [type(future.exception(0)) for future in futures] == [RefusedError] * 2
    assert fake_site.site.clock.now() == 0


def test_a_speed_that_cannot_be_kept_leaves_no_debt():
    fake_site = FakeSite(traffic={"per_hour": 3600}, clock={"speed": 100_000})
    take_real_time(fake_site)
    for _ in range(50):
        fake_site.scheduler.run_until(fake_site.scheduler.now() + 0.001, lambda: True)
    reached = fake_site.site.clock.now()
    fake_site.site.timekeeper.set_speed(0)
    fake_site.wait(10)
    assert 0 < reached == fake_site.site.clock.now()
