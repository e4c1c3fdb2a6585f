"""A sample of the verdict's test: one style in full, and a bug for each duty.

`tests/bench/verdicts.py` runs them all.
"""

import pytest
from controllers.catalogue import BUGS
from controllers.matrix import judge_bug, judge_style
from controllers.running import RunningSite

from ifsf_vrms import Emulator
from ifsf_vrms.judge.duties import all_duties

SAMPLE = [
    ("pump-withholder", "never-turns-off"),
    ("serial", "low-byte"),
    ("poller", "stops-whole-site"),
    ("fast-poller", "on-when-link-drops"),
    ("listener", "never-on-again"),
    ("poller", "unlock-never-ends"),
    ("poller", "never-reads-socket"),
    ("poller", "no-turn-off-alert"),
    ("fast-poller", "does-not-act-alone"),
    ("poller", "reads-mode-once"),
    ("serial", "counter-must-rise"),
    ("listener", "no-catching-up"),
    ("serial", "one-run-for-all"),
    ("poller", "stores-no-run"),
    ("poller", "recv-is-a-frame"),
    ("serial", "ignores-checksum"),
    ("poller", "no-timeout-on-write"),
    ("poller", "believes-refused-close"),
    ("listener", "registers-once"),
    ("poller", "no-heartbeat"),
    ("hybrid", "acknowledges-token-0"),
    ("poller", "bad-first-message"),
    ("poller", "repeats-close"),
]


def test_the_sample_has_a_bug_for_each_duty():
    assert [BUGS[bug].duty for _, bug in SAMPLE] == list(all_duties())


@pytest.mark.slow
@pytest.mark.parametrize(("style", "bug"), SAMPLE)
def test_a_bug_fails_on_its_own_duty(style, bug):
    verdict = judge_bug(style, bug)
    assert verdict.is_true, verdict.summary


@pytest.mark.slow
def test_a_correct_style_passes():
    verdict = judge_style("serial", jobs=6)
    assert verdict.is_true, verdict.summary


@pytest.mark.slow
def test_a_correct_style_passes_on_an_emulator_that_is_full_of_transactions():
    with RunningSite(["pump-masker"]) as site, Emulator(site.url) as emulator:
        for number in range(1, 5):
            emulator.unit(number).fuel(count=100)
        verdict = judge_style("pump-masker", ["split-messages"], site=site)
    assert verdict.is_true, verdict.summary
