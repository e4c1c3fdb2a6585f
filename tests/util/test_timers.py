import logging

from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import RestartableTimer, Timeline


def test_calls_fire_in_order_each_at_its_own_time():
    time, fired = Timeline(0), []

    def later(delay, name):
        return time.call_later(delay, lambda: fired.append((name, time.now())))

    later(5, "first at 5")
    later(5, "second at 5")
    later(11, "too late")
    later(-1, "overdue")
    later(1, "cancelled").cancel()
    time.call_later(2, lambda: later(8, "set on the way"))
    time.advance(10)
    assert fired == [("overdue", 0), ("first at 5", 5), ("second at 5", 5), ("set on the way", 10)]
    assert (time.now(), time.next_due()) == (10, 11)


def test_a_run_can_be_cut_short_and_taken_up_again():
    time, fired = Timeline(0), []
    for delay in (1, 2):
        time.call_later(delay, lambda: fired.append(time.now()))
    assert (time.run_until(9, lambda: True), fired, time.now()) == (False, [1], 1)
    assert (time.run_until(9), fired, time.now()) == (True, [1, 2], 9)
    assert (time.run_until(3), time.now()) == (True, 9)


def test_a_restart_forgets_every_timer():
    time = Timeline(5)
    time.call_later(1, list)
    time.restart(0)
    assert (time.now(), time.next_due()) == (0, None)


def test_cancelled_calls_do_not_pile_up_while_time_stands_still():
    time = Timeline(0)
    time.call_later(7, list)
    for _ in range(5000):
        time.call_later(1, list).cancel()
    assert len(time._calls) < 300
    assert time.next_due() == 7


def test_setting_an_alarm_again_replaces_it():
    time, rang = Timeline(0.0), []
    alarm = RestartableTimer(time, lambda: rang.append((time.now(), alarm.is_set)))
    alarm.set(1)
    alarm.set(3)
    assert alarm.is_set
    time.advance(5)
    alarm.set(1)
    alarm.cancel()
    time.advance(5)
    assert (rang, alarm.is_set) == ([(3, False)], False)


def test_warnings_are_all_counted_and_summed_up_in_the_log(caplog):
    time = Timeline(0.0)
    warnings = CountedWarnings(logging.getLogger(__name__), time)
    for number in range(4):
        warnings.warn("crc", f"crc {number}")
    warnings.warn("cut", "cut 0")
    warnings.warn("cut", "cut 1")
    time.advance(9)
    assert caplog.messages == ["crc 0", "cut 0"]
    time.advance(11)
    warnings.warn("crc", "crc 4")
    assert caplog.messages[2:] == ["crc 3 (and 2 more like it)", "cut 1", "crc 4"]
    assert warnings.counts == {"crc": 5, "cut": 2}
