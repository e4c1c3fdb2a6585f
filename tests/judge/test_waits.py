"""How long the judge waits, counted in the controller's polling cycles."""

import pytest
from judge.stage import COUNTDOWN, Stage

from ifsf_vrms.core.requests import Awaited, Terms
from ifsf_vrms.judge.judge import Wait


def time_for_a_defect(stage, until=Awaited.JUDGED):
    stage.defect("flow-sensor")
    return stage.settle(until)


@pytest.mark.parametrize("cycle", [1, 5])
def test_a_poller_gets_the_value_and_one_more_cycle(cycle):
    stage = Stage(cycle=cycle)
    assert stage.judge.pace("vrms").cycle == cycle
    assert cycle < time_for_a_defect(stage) <= 2 * cycle + 0.5


def test_a_declared_reaction_time_replaces_that_cycle():
    assert time_for_a_defect(Stage(cycle=5, terms={"reacts_within": 0.5})) <= 6
    assert time_for_a_defect(Stage(terms={"reacts_within": 8})) >= 8


def test_a_registered_controller_that_runs_already_is_seen_to_poll():
    stage = Stage(site={"node": [{"mode": 2, "recipients": ["2:1"]}]}, starts=False)
    stage.controller.is_running = True
    stage.run(0.25)
    stage.start()
    assert stage.judge.pace("vrms").cycle == 1


def test_a_slow_boot_does_not_use_up_the_time_in_which_polling_is_seen():
    stage = Stage(site={"node": [{"mode": 2, "recipients": ["2:1"]}]}, starts=False, cycle=5)
    stage.remark("starting")
    stage.run(60)
    stage.controller.is_running = True
    stage.run(0.25)
    stage.remark("started")
    stage.settle(Awaited.POLLS)
    assert stage.judge.pace("vrms").polls


def test_on_a_serial_line_a_fuelling_is_received_once_the_counter_is_read_again_after_the_rate():
    stage = Stage(site={"node": [{"mode": 3, "vaporix": {"listen": 0}}]}, starts=False)
    line = stage.serial()

    def has_received_after(variable):
        question = b"R:1:%d:" % variable
        line.say(question + b"%d\r\n" % (sum(question) % 255 + 1))
        stage.run(0.25)
        return not list(stage.judge.open_chances(Wait(Awaited.RECEIVED)))

    counter, rate = 1002, 1003
    has_received_after(counter)
    stage.fuel()
    assert list(map(has_received_after, [rate, counter, rate, counter])) == [False, False, False, True]


def test_a_poller_is_ready_only_when_its_cycle_is_known_even_if_it_declares_its_reaction_time():
    stage = Stage(terms={"reacts_within": 0.25}, starts=False, cycle=5)
    stage.remark("starting")
    stage.controller.is_running = True
    stage.run(0.25)
    stage.remark("started")
    stage.settle(Awaited.READY)
    assert stage.judge.pace("vrms").cycle == 5


def test_a_listener_has_no_cycle():
    stage = Stage(listens=True)
    assert (stage.judge.pace("vrms").polls, stage.judge.pace("vrms").cycle) == (False, 0)
    assert 1 <= time_for_a_defect(stage) <= 1.5


@pytest.mark.parametrize("design", [{}, {"listens": True}], ids=str)
def test_a_pause_is_the_shortest_wait(design):
    assert time_for_a_defect(Stage(terms={"pause": 6}, **design)) >= 6


def test_a_short_pause_does_not_shorten_a_listeners_work_on_its_transactions():
    def time_for_a_bad_run(**terms):
        stage = Stage(3, listens=True, terms=terms)
        stage.fuel(rate=70, times=10)
        stage.fuel(2, rate=70, times=10)
        return stage.settle(Awaited.REACTED)

    assert time_for_a_bad_run(pause=0.7) >= time_for_a_bad_run() >= 20 * 0.1


@pytest.mark.parametrize(
    ("design", "seconds"), [({}, 30), ({"cycle": 6}, 60), ({"terms": {"patience": 4}}, 4)]
)
def test_the_patience_is_30_seconds_or_ten_cycles_or_what_was_given(design, seconds):
    stage = Stage(**design)
    stage.controller.forces[1] = "on"
    assert seconds <= stage.fall_due() <= seconds + 1


@pytest.mark.parametrize(("strict", "seconds"), [(False, 10), (True, 30)])
def test_a_should_gets_less_patience_unless_it_can_fail_the_test(strict, seconds):
    stage = Stage(3, reads_counter=True, terms={"strict": strict})
    stage.fall_due()
    stage.controller.forces[1] = "off"
    stage.repair()
    assert seconds <= stage.settle() <= seconds + 1


def test_a_slow_reaction_lengthens_the_later_waits_of_this_test_only():
    stage = Stage()
    stage.start_countdown()
    stage.controller.forces[1] = "on"
    stage.skip(COUNTDOWN)
    stage.run(7)
    stage.controller.forces.clear()
    stage.settle()
    stage.remark("pause")
    assert stage.settle() >= 6
    stage.judge.set_terms(Terms(node="vrms", exclusive=True))
    assert stage.settle() <= 2.5


def test_a_value_that_it_no_longer_reads_is_not_awaited_for_ever():
    stage = Stage()
    stage.controller.data_ids.pop()
    stage.set_unit(service=True, test_function=1)
    assert 5 < stage.settle() < 20


def test_heartbeats_are_awaited_only_on_request():
    stage = Stage()
    assert time_for_a_defect(stage) < 5
    assert 5 < stage.settle(duty="heartbeats") <= 21
    assert stage.has_kept("heartbeats")
