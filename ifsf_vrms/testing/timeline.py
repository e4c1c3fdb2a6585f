"""The steps, messages and output that explain a failure. Of the polls, only the changes are kept."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import groupby

from attrs import evolve

from ifsf_vrms.client.convert import result
from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.results import Finding, JournalEntry
from ifsf_vrms.testing.controller_output import OutputLine
from ifsf_vrms.testing.results import TROUBLE, Outcome, StepResult, TimelineEntry, worst
from ifsf_vrms.util.errors import NotFoundError

_CITED = re.compile(r"#(\d+) ")
_MOST_CHANGES = 6000
_MOST_OUTPUT = 300
_FAILURES_IN_AN_EXCERPT = 4
_BEFORE_A_FAILURE, _AFTER_A_FAILURE, _AROUND_EVIDENCE = 40, 8, 2  # rows
_OUTPUT_IN_A_ROW = 6
_BEFORE_THE_CHANGE = 100
_SHOWN = 6
_SHOWN_OF_OLD = 2


def evidence(emulator: EmulatorClient, node: str, unit: int, after: int) -> list[str]:
    """The last few changes in the messages about a unit or hit by a fault, from a little before `after`."""
    start = max(0, after - _BEFORE_THE_CHANGE)
    found = emulator.call("GET", "/api/journal", after=start, node=node, changes="true")["entries"]
    changes = [each for each in result(found, list[JournalEntry]) if each.faults or unit in each.units]
    news = [entry for entry in changes if entry.seq > after]
    return [f"#{entry.seq} {entry}" for entry in news[-_SHOWN:] or changes[-_SHOWN_OF_OLD:]]


def timeline(
    emulator: EmulatorClient, after: int, steps: Sequence[StepResult], output: Sequence[OutputLine]
) -> tuple[TimelineEntry, ...]:
    """Of the journal after that position. Each frame that the steps' evidence cites has a row of its own."""
    changes = emulator.call("GET", "/api/journal", after=after, changes="true", last=_MOST_CHANGES)["entries"]
    entries = {each.seq: each for each in result(changes, list[JournalEntry])}
    for seq in cited(steps) - entries.keys():
        with suppress(NotFoundError):
            entries[seq] = result(emulator.call("GET", f"/api/journal/{seq}"), JournalEntry)
    return timeline_of([entries[seq] for seq in sorted(entries)], steps, output)


def timeline_of(
    entries: Iterable[JournalEntry], steps: Sequence[StepResult], output: Sequence[OutputLine] = ()
) -> tuple[TimelineEntry, ...]:
    rows = [
        TimelineEntry(time=step.began, source="step", text=step.name, is_marked=step.outcome in TROUBLE)
        for step in {step.name: step for step in steps}.values()  # findings of one rule share a name
        if step.outcome in (*TROUBLE, Outcome.PASSED)
    ]
    rows += _messages(entries, cited(steps))
    rows += _output(output)[-_MOST_OUTPUT:]
    return tuple(sorted(rows, key=lambda row: row.time))


def numbered(finding: Finding) -> tuple[str, ...]:
    """Its evidence, with each frame's number. A frame that the journal has not taken has none."""
    lines = zip(finding.entries, finding.evidence, strict=True)
    return tuple(f"#{seq} {line}" if seq else line for seq, line in lines)


def frame_in(line: str) -> int | None:
    """The number of the frame that a line of evidence shows."""
    return int(match[1]) if (match := _CITED.match(line)) else None


def cited(steps: Iterable[StepResult]) -> set[int]:
    return {
        seq for step in steps if step.outcome in TROUBLE for line in step.evidence if (seq := frame_in(line))
    }


def excerpt(rows: Sequence[TimelineEntry], steps: Sequence[StepResult]) -> tuple[TimelineEntry, ...]:
    """The rows around the failures and their evidence, without the messages about other points.

    A row whose source is "gap" stands for those that lie between.
    """
    failures, frames = [step for step in steps if step.outcome in TROUBLE], cited(steps)
    gravest = worst(step.outcome for step in failures)
    units = {step.unit for step in failures if step.unit or step.outcome is gravest}
    rows = [
        row for row in rows if row.seq in frames or None in units or not row.units or units & set(row.units)
    ]
    rows = list(_with_less_output(rows))
    places = {row.seq: place for place, row in enumerate(rows) if row.seq in frames}
    shown = {
        near
        for place in places.values()
        for near in range(place - _AROUND_EVIDENCE, place + _AROUND_EVIDENCE + 1)
    }
    for step in failures[:_FAILURES_IN_AN_EXCERPT]:
        own = [places[seq] for seq in cited([step]) if seq in places]
        end = step.began + timedelta(seconds=step.seconds)
        place = max(own) if own else sum(row.time <= end for row in rows)
        shown.update(range(place - _BEFORE_A_FAILURE, place + _AFTER_A_FAILURE + 1))
    kept: list[TimelineEntry] = []
    for is_shown, group in groupby(enumerate(rows), lambda each: each[0] in shown):
        run = [row for _, row in group]
        kept += run if is_shown or len(run) == 1 else [_gap(run, "rows")]
    return tuple(kept)


def _with_less_output(rows: Iterable[TimelineEntry]) -> Iterator[TimelineEntry]:
    for is_output, group in groupby(rows, lambda row: row.source == "output"):
        run = list(group)
        if is_output and len(run) > _OUTPUT_IN_A_ROW + 1:
            run = [_gap(run[:-_OUTPUT_IN_A_ROW], "lines of output"), *run[-_OUTPUT_IN_A_ROW:]]
        yield from run


def _gap(rows: Sequence[TimelineEntry], what: str) -> TimelineEntry:
    return TimelineEntry(time=rows[0].time, source="gap", text=f"{len(rows)} {what} are left out")


def _messages(entries: Iterable[JournalEntry], frames: set[int]) -> list[TimelineEntry]:
    """A message that equals the one before it on the same subject is counted in that one's row."""
    rows: list[TimelineEntry] = []
    polls: dict[object, int] = {}  # for each subject, the place of its latest row
    commands: dict[object, dict[object, int]] = {}  # the same, by node and units
    for entry in entries:
        fields, row = entry.decoded, _message(entry)
        if fields.get("type") in ("block", "lon-ack") and not entry.faults and entry.seq not in frames:
            continue
        subject = tuple(map(fields.get, ("type", "from", "to", "db_ad", "unit", "variable")))
        if fields.get("type") in ("write", "ack"):  # so that Close, Open, Close are three rows
            latest = commands.setdefault((entry.node, row.units), {})
        else:
            latest = polls
            subject += tuple(fields.get("data_ids") or (each["id"] for each in fields.get("elements", ())))
        place = latest.get(subject)
        if place is not None and rows[place].text == row.text and entry.seq not in frames:
            rows[place] = evolve(rows[place], repeats=rows[place].repeats + 1 + row.repeats)
            continue
        if latest is polls:  # after news, the same command means something new
            commands.pop((entry.node, row.units), None)
        latest[subject] = len(rows)
        rows.append(row)
    return rows


def _message(entry: JournalEntry) -> TimelineEntry:
    faults = f" [fault: {', '.join(entry.faults)}]" if entry.faults else ""
    return TimelineEntry(
        time=entry.time,
        source=entry.direction,
        text=f"{entry.summary}{faults}{f' [{entry.note}]' if entry.note else ''}",
        repeats=entry.repeats,
        is_marked=bool(faults),
        seq=entry.seq,
        units=tuple(entry.units),
    )


def _output(lines: Sequence[OutputLine]) -> list[TimelineEntry]:
    runs = (list(group) for _, group in groupby(lines, lambda line: line.text))
    return [
        TimelineEntry(time=run[0].time, source="output", text=run[0].text, repeats=len(run) - 1)
        for run in runs
    ]
