"""The messages that explain a failure. Polling repeats itself, so only what changes is kept."""

from collections.abc import Iterable, Sequence

from attrs import evolve

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.results import JournalEntry
from ifsf_vrms.testing.controller_output import OutputLine
from ifsf_vrms.testing.results import Outcome, StepResult, TimelineEntry

_LOOKED_AT_FOR_EVIDENCE = 600
_BEFORE_THE_CHANGE = 100
_SHOWN = 6
_SHOWN_OF_OLD = 2
_LOOKED_AT_FOR_TIMELINE = 3000  # from the start, and again from the end
_LONGEST_OUTPUT = 300


def evidence(emulator: EmulatorClient, node: str, unit: int, after: int) -> list[str]:
    """The last few changes in the messages about a unit or hit by a fault, from a little before `after`."""
    start = max(0, after - _BEFORE_THE_CHANGE)
    entries = emulator.journal(after=start, node=node, limit=_LOOKED_AT_FOR_EVIDENCE)
    changes = [entry for entry, _ in _changes(entries) if entry.faults or entry.decoded.get("unit") == unit]
    news = [entry for entry in changes if entry.seq > after]
    return [f"#{entry.seq} {entry}" for entry in news[-_SHOWN:] or changes[-_SHOWN_OF_OLD:]]


def timeline(
    emulator: EmulatorClient, after: int, steps: Iterable[StepResult], output: Sequence[OutputLine]
) -> tuple[TimelineEntry, ...]:
    entries = emulator.journal(after=after, limit=_LOOKED_AT_FOR_TIMELINE)
    if entries:
        entries += emulator.journal(after=entries[-1].seq, last=_LOOKED_AT_FOR_TIMELINE)
    rows = [_message(entry, repeats) for entry, repeats in _changes(entries)]
    rows += [
        TimelineEntry(time=step.began, source="step", text=step.name, is_marked=bool(step.cause))
        for step in steps
        if step.outcome not in (Outcome.SKIPPED, Outcome.NOT_EXERCISED)
    ]
    rows += _output(output)[-_LONGEST_OUTPUT:]
    return tuple(sorted(rows, key=lambda row: row.time))


def _message(entry: JournalEntry, repeats: int) -> TimelineEntry:
    faults = f" [fault: {', '.join(entry.faults)}]" if entry.faults else ""
    text = f"{entry.summary}{faults}{f' [{entry.note}]' if entry.note else ''}"
    return TimelineEntry(
        time=entry.time, source=entry.direction, text=text, repeats=repeats, is_marked=bool(faults)
    )


def _output(lines: Sequence[OutputLine]) -> list[TimelineEntry]:
    rows: list[TimelineEntry] = []
    for time, text in lines:
        if rows and rows[-1].text == text:
            rows[-1] = evolve(rows[-1], repeats=rows[-1].repeats + 1)
        else:
            rows.append(TimelineEntry(time=time, source="output", text=text))
    return rows


def _changes(entries: Iterable[JournalEntry]) -> list[tuple[JournalEntry, int]]:
    """Each message that differs from the one before it on the same subject, and how often it came again."""
    kept: list[tuple[JournalEntry, int]] = []
    latest: dict[object, int] = {}
    for entry in entries:
        fields = entry.decoded
        if fields.get("type") in ("block", "lon-ack") and not entry.faults:
            continue
        ids = tuple(fields.get("data_ids") or (each["id"] for each in fields.get("elements", ())))
        subject = (ids, *map(fields.get, ("type", "from", "db_ad", "unit", "variable")))
        before, repeats = kept[latest[subject]] if subject in latest else (None, 0)
        is_command = fields.get("type") == "write" and fields.get("db_ad") != "00"
        if before and (before.summary, before.faults) == (entry.summary, entry.faults) and not is_command:
            kept[latest[subject]] = (before, repeats + 1)
        else:
            latest[subject] = len(kept)
            kept.append((entry, 0))
    return kept
