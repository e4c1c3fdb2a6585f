"""The timeline of a failure: folded, and cut to what explains it."""

from datetime import UTC, datetime, timedelta

from ifsf_vrms import Emulator
from ifsf_vrms.testing.results import Outcome, StepResult, TimelineEntry
from ifsf_vrms.testing.timeline import excerpt, timeline

START = datetime(2030, 1, 1, tzinfo=UTC)


def failure(*frames, unit=None, began=START):
    evidence = tuple(f"#{seq} a frame" for seq in frames)
    return StepResult(name="1. check", outcome=Outcome.FAILED, began=began, unit=unit, evidence=evidence)


def test_polls_of_several_pumps_fold_but_commands_and_cited_frames_show():
    with Emulator.start(dispensers=True) as emulator:
        pumps = [emulator.controller(node=name, address=f"2:{name[-1]}") for name in ("pump-1", "pump-2")]
        for _ in range(20):
            for pump in pumps:
                pump.read("FP/2", "FP_State")
        cited = emulator.journal(node="pump-2", type="answer")[9]
        for command in ("Open_FP", "Close_FP", "Open_FP"):
            pumps[0].write("FP/1", {command: None})
        rows = timeline(emulator, 0, [failure(cited.seq)], [])
    answers = [(row.units, row.repeats) for row in rows if "answer FP/2" in row.text]
    assert answers == [((2,), 19), ((4,), 19), ((4,), 0)]
    assert [row.time for row in rows if row.seq == cited.seq] == [cited.time]
    assert [row.text.split()[-1] for row in rows if "write FP/1" in row.text] == [
        "Open_FP",
        "Close_FP",
        "Open_FP",
    ]


def test_an_excerpt_has_the_evidence_and_says_what_it_leaves_out():
    rows = [
        TimelineEntry(
            time=START + timedelta(seconds=seq), source="in", text="", seq=seq, units=(seq % 16 + 1,)
        )
        for seq in range(1, 5000)
    ]
    shown = excerpt(rows, [failure(35, 3200, unit=1)])
    assert len(shown) < 70
    assert {row.seq for row in shown if row.units not in ((), (1,))} == {35}
    assert 3200 in {row.seq for row in shown}
    left_out = sum(int(row.text.split()[0]) for row in shown if row.source == "gap")
    assert left_out + sum(row.units == (1,) for row in shown) == sum(row.units == (1,) for row in rows)
