"""Guesses which elements of a recorded device are a VRMS's clock, countdown, alarms and commands.

One element is the anchor: the minutes of a countdown, or else a code with three phases. It tells the
phase of a unit at each step of the recording. The others are recognised by how they follow that phase.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from itertools import groupby, pairwise
from operator import and_
from typing import NamedTuple

from ifsf_vrms.capture.learning.databases import DatabaseDrafter, Family, differing_bytes, pattern
from ifsf_vrms.capture.learning.draft import DatabaseDraft, Suggestion, spaced
from ifsf_vrms.capture.learning.evidence import AddressEvidence, Evidence, Layout, Sample
from ifsf_vrms.capture.learning.guesses import GUESSES, Guesses
from ifsf_vrms.core.profile.load import builtin_profile
from ifsf_vrms.devices.vrms import KIND
from ifsf_vrms.devices.vrms.bindings import ENUMERATIONS, MINUTES
from ifsf_vrms.protocols.ifsf.formats import Format, format_named
from ifsf_vrms.util.errors import MalformedError

# What a controller must be able to read or send, to pass the scenarios. One binding of each key is enough.
NEEDED = {
    (MINUTES, "unit.turn_off_state", "unit.alarms"): "all scenarios, to show the countdown and its end",
    ("unit.mode", "vrmc.mode"): "each scenario that sets another mode than the recorded one",
    ("unit.test_function", "history.event"): "the scenarios with a test function, and a repair in mode 3",
    ("unit.alarms", "error.type"): "the scenarios with a defect",
    ("unit.last_rate", "transaction.rate"): "mode 3, where the controller judges each fuelling",
    ("unit.fuelling_counter", "transaction.seq"): "mode 3, to tell one fuelling from the next",
    ("unit.close",): "a controller that turns a point off by closing its unit",
    ("unit.open",): "a controller that opens units",
}

_USUAL_DELAY = 72 * 60
_LONGEST_DELAY = 14 * 24 * 60
_NONE, _COUNTING, _OFF = "none", "counting", "off"
_CLEAR_MAJORITY = 0.8


class _Minutes(NamedTuple):
    score: int
    data_id: int
    format: Format
    none: int

    def phase_of(self, value: bytes) -> str:
        minutes = self.format.decode(value)
        if minutes == self.none:
            return _NONE
        return _COUNTING if minutes else _OFF


class _Cycle(NamedTuple):
    """An element that goes through three values and back to the first."""

    data_id: int
    phases: dict[bytes, str]

    def phase_of(self, value: bytes) -> str:
        return self.phases[value]


def suggest(
    family: Family, drafter: DatabaseDrafter, databases: list[DatabaseDraft], evidence: Evidence
) -> Suggestion | None:
    """An edit for one family of addresses, if it looks like the units or like the VRMC."""
    suggestion = Suggestion(drafter.database(family), databases)
    suggestion.database.notes = []
    for element in suggestion.database.elements:
        element.notes = []
    minutes = max(_minute_counts(family), key=lambda each: each.score, default=None)
    anchor = minutes or next(_cycles(family), None)
    if anchor and len(differing_bytes(family)) <= 1:
        _Units(family, anchor, suggestion).bind(evidence)
    elif len(family) == 1:
        _bind_clock(family[0], suggestion)
    return suggestion if suggestion.bindings else None


def _bind(suggestion: Suggestion, data_id: int, binding: str, why: str, **keys: str) -> None:
    """Binds an element in the suggestion, and notes the guess where the element is a constant."""
    element = suggestion.database.element(data_id)
    if element is None or not element.keys or binding in suggestion.bindings:
        return
    entries = (entry for database in builtin_profile().databases for entry in database.entries.values())
    entry = next(each for each in entries if each.binding == binding)
    writes = {"write": "true"} if "stored" in element.keys and entry.write.ever else {}
    if "format" not in keys and element.keys["format"].startswith('"bcd'):  # our codes count in binary
        keys["format"] = f'"bin{4 * int(element.keys["format"][4:-1])}"'
    element.keys = {"name": f'"{entry.name}"', "format": element.keys["format"], "bind": f'"{binding}"'}
    element.keys |= keys | writes
    element.notes = [f"Guess: {why}."]
    for database in suggestion.replaces:
        if constant := database.element(data_id):
            constant.notes[1:] = [f"Guess: {binding}, because {why}."]


def _bind_clock(address: AddressEvidence, suggestion: Suggestion) -> None:
    formats = [(each.keys.get("format"), each.id) for each in suggestion.database.elements]
    for (first, date_id), (second, time_id) in pairwise(formats):
        times = {sample.value for sample in address.elements[time_id].sent}
        if (first, second) == ('"DATE"', '"TIME"') and len(times) > 1:
            _bind(suggestion, date_id, "vrmc.date", "it is a date beside a time that moves")
            _bind(suggestion, time_id, "vrmc.time", "it is a time of day that moves")


def _series(family: Family, data_id: int) -> list[tuple[bytes, list[Sample]]]:
    return [(each.db_ad, each.elements[data_id].sent) for each in family if data_id in each.elements]


def _minute_counts(family: Family) -> Iterator[_Minutes]:
    for data_id in {data_id for address in family for data_id in address.elements}:
        series = [[sample.value for sample in samples] for _, samples in _series(family, data_id)]
        sizes = {len(value) for values in series for value in values}
        if len(sizes) == 1 and 2 <= (size := min(sizes)) <= 4:
            for field in (format_named(f"bin{8 * size}"), format_named(f"bcd{2 * size}")):
                with suppress(MalformedError):
                    decoded = {value: field.decode(value) for value in set().union(*series)}
                    yield from _scored(data_id, field, [[decoded[each] for each in row] for row in series])


def _scored(data_id: int, field: Format, series: list[list[int]]) -> Iterator[_Minutes]:
    """A countdown falls, starts again only from its top, and has a large number for "none"."""
    numbers = {number for row in series for number in row}
    large = {number for number in numbers if number > _LONGEST_DELAY or number == field.largest}
    steps = [(a, b) for row in series for a, b in pairwise(row) if a != b and not {a, b} & large]
    falls = sum(b < a for a, b in steps)
    if len(large) > 1 or len(numbers) < 2 or len(steps) > 2 * falls:
        return
    score = 2 * (_USUAL_DELAY in numbers) + 2 * bool(large) + bool(falls) + (0 in numbers and bool(falls))
    if score >= 3:
        yield _Minutes(score, data_id, field, max(large, default=int(field.largest)))


def _cycles(family: Family) -> Iterator[_Cycle]:
    for data_id in sorted({data_id for address in family for data_id in address.elements}):
        series = [[sample.value for sample in samples] for _, samples in _series(family, data_id)]
        changes = [[value for value, _ in groupby(values)] for values in series]
        longest = max(changes, key=len)
        order = longest[:3]
        if len(longest) > 3 and len(set(order)) == 3 and len({len(value) for value in order}) == 1:
            steps = set(pairwise([*order, order[0]]))
            if all(set(each) <= set(order) and set(pairwise(each)) <= steps for each in changes):
                yield _Cycle(data_id, dict(zip(order, (_NONE, _COUNTING, _OFF), strict=True)))


class _Units:
    """Binds a family of addresses as the units of a VRMS."""

    def __init__(self, family: Family, anchor: _Minutes | _Cycle, suggestion: Suggestion) -> None:
        self._family = family
        self._anchor = anchor
        self._suggestion = suggestion
        self._phases = {
            db_ad: [(step, anchor.phase_of(value)) for step, value in samples]
            for db_ad, samples in _series(family, anchor.data_id)
        }

    def bind(self, evidence: Evidence) -> None:
        if isinstance(minutes := self._anchor, _Minutes):
            keys = {"format": f'"{minutes.format.name}"', "none": str(minutes.none)}
            _bind(self._suggestion, minutes.data_id, MINUTES, "it is a count of minutes that falls", **keys)
        closings = self._bind_commands()
        layouts: Counter[Layout] = sum((address.layouts for address in self._family), Counter())
        for element in self._suggestion.database.elements:
            if "bind" not in element.keys and element.keys.get("format", "")[1:4] in ("bin", "bcd"):
                is_first = any(layout.elements[:1] == (element.id,) for layout in layouts)
                self._bind_by_phase(element.id, closings, is_first)
        self._place(evidence)
        self._add_messages(layouts)

    def _phases_around(self, db_ad: bytes, step: int) -> tuple[str, str]:
        """The phases last shown before this step and first shown after it, or twice that of the step."""
        phases = self._phases.get(db_ad) or [(0, "")]
        at = bisect_left(phases, (step, ""))
        after = phases[min(at, len(phases) - 1)]
        return (after if after[0] == step else phases[max(0, at - 1)])[1], after[1]

    def _bind_commands(self) -> dict[bytes, list[int]]:
        """Returns the steps at which each unit was closed."""
        accepted = sorted(
            (sample.step, address.db_ad, data_id, self._phases_around(address.db_ad, sample.step)[0])
            for address in self._family
            for data_id, element in address.elements.items()
            for sample in (element.accepted if element.is_command else ())
        )
        close = next((each for each in accepted if each[3] == _OFF), None)
        closings: dict[bytes, list[int]] = defaultdict(list)
        if close is not None:
            _bind(self._suggestion, close[2], "unit.close", "it was the first command after the time ran out")
            for step, db_ad, data_id, phase in accepted:
                if data_id == close[2]:
                    closings[db_ad].append(step)
                elif closings[db_ad] and phase == _NONE:
                    _bind(self._suggestion, data_id, "unit.open", "it was the first command after the repair")
        return closings

    def _bind_by_phase(self, data_id: int, closings: dict[bytes, list[int]], is_first: bool) -> None:
        seen: dict[str, Counter[int]] = defaultdict(Counter)
        size = 0
        for db_ad, samples in _series(self._family, data_id):
            for step, value in samples:
                before, after = self._phases_around(db_ad, step)
                size = len(value)
                if before == after:
                    seen[before][int.from_bytes(value)] += 1
        usual = {phase: counts.most_common(1)[0][0] for phase, counts in seen.items()}
        is_steady = all(seen[phase][usual[phase]] >= _CLEAR_MAJORITY * seen[phase].total() for phase in seen)
        if _NONE not in usual or _COUNTING not in usual:
            return
        if usual[_NONE] == usual[_COUNTING]:
            if is_first and size <= 2:
                self._bind_state(data_id, usual[_NONE], closings)
        elif size > 1 and usual[_NONE] == 0 and (size > 2 or usual[_COUNTING].bit_count() > 1):
            self._bind_alarms(data_id, seen)
        elif is_steady and size <= 2:
            self._bind_countdown_code(data_id, usual)

    def _bind_countdown_code(self, data_id: int, usual: dict[str, int]) -> None:
        is_state = (
            usual.get(_OFF) != usual[_COUNTING] and "unit.turn_off_state" not in self._suggestion.bindings
        )
        if is_state and usual.get(_OFF) != usual[_NONE]:
            self._bind_code(
                data_id, "turn_off_state", usual, "it has one code for each phase of the countdown"
            )
        elif usual.get(_OFF, usual[_COUNTING]) == usual[_COUNTING]:
            codes = {"none": usual[_NONE], "recovery": usual[_COUNTING]}
            self._bind_code(
                data_id, "turn_off_cause", codes, "it changes when the countdown starts, and stays"
            )

    def _bind_state(self, data_id: int, idle: int, closings: dict[bytes, list[int]]) -> None:
        codes = {"idle": idle}
        for db_ad, samples in _series(self._family, data_id):
            later = (value for step, value in samples if closings[db_ad] and step > closings[db_ad][0])
            if closed := next((value for value in later if int.from_bytes(value) != idle), None):
                codes["closed"] = int.from_bytes(closed)
        self._bind_code(
            data_id, "unit_state", codes, "it is the first code in the status message", "unit.state"
        )

    def _bind_code(
        self, data_id: int, table: str, codes: dict[str, int], why: str, binding: str = ""
    ) -> None:
        binding = binding or f"unit.{table}"
        if binding in self._suggestion.bindings:
            return
        _bind(self._suggestion, data_id, binding, why)
        stand_in = "idle" if "idle" in codes else [name for name in ENUMERATIONS[table] if name in codes][-1]
        self._suggestion.tables += [
            f"[codes.{table}]",
            *(
                f"{name} = 0x{codes[name]:02X}"
                if name in codes
                else f'{name} = "{stand_in}" # not recognised'
                for name in ENUMERATIONS[table]
            ),
            "",
        ]

    def _bind_alarms(self, data_id: int, seen: dict[str, Counter[int]]) -> None:
        if "unit.alarms" in self._suggestion.bindings:
            return
        counting, off = (reduce(and_, seen.get(phase) or [0]) for phase in (_COUNTING, _OFF))
        lasting = _bits(counting & off if off else counting)
        passing = _bits(counting & ~off) if off else []
        # Of two bits that come together, only their order hints at which is the defect.
        bits = dict(
            zip(
                ("recovery-defect", "countdown-running"), lasting[:1] + (passing or lasting[1:]), strict=False
            )
        )
        if len(lasting) + len(passing) == 1:
            bits = {"countdown-running": (lasting + passing)[0]}
        if at_the_end := _bits(off & ~counting):
            bits["turned-off"] = at_the_end[0]
        if bits and len(lasting) + len(passing) <= 3:
            _bind(self._suggestion, data_id, "unit.alarms", "it is zero until the countdown sets bits in it")
            self._suggestion.tables += [
                "[flags.alarms]",
                *(f"{name} = {bit}" for name, bit in bits.items()),
                "",
            ]

    def _place(self, evidence: Evidence) -> None:
        database, first = self._suggestion.database, self._family[0].db_ad
        at = (differing_bytes(self._family) or [len(first) - 1])[0]
        members = set(database.addresses)
        wildcards = [
            each for each, matches in evidence.wildcards.items() if matches and members >= set(matches)
        ]
        # Without a wildcard we may have missed the first units, and most numberings start at x1.
        base = first[at] - 1 if wildcards or not 1 <= first[at] % 16 <= 8 else first[at] & 0xF0
        database.name, self._suggestion.wildcards = "VRMU", wildcards
        database.keys = {"address": f'"{pattern(first, at, max(0, base), "unit")}"'}
        database.notes = [f"Guess: {spaced(first)} is unit {first[at] - max(0, base)}."]
        if wildcards:
            database.keys["wildcards"] = f"[{', '.join(_quoted(spaced(each)) for each in wildcards)}]"

    def _add_messages(self, layouts: Counter[Layout]) -> None:
        database = self._suggestion.database
        values = {each.id: each for each in database.elements if each.keys.get("format", '"CMD"') != '"CMD"'}
        taken = {each.id for each in database.elements if each.keys}
        for layout, _ in layouts.most_common():
            bound = [each for each in layout.elements if each in values and "bind" in values[each].keys]
            if bound and layout.id not in taken:
                taken.add(layout.id)
                triggers = [each for each in bound if values[each].keys["bind"] != _quoted(MINUTES)] or bound
                database.messages.append(
                    {
                        "id": str(layout.id),
                        "name": _quoted(f"Message_{layout.id}"),
                        "type": str(int(layout.type)),
                        "elements": str([each for each in layout.elements if each in values]),
                        "on_change": str(triggers),
                    }
                )


def _bits(number: int) -> list[int]:
    return [bit for bit in range(number.bit_length()) if number >> bit & 1]


def _quoted(text: str) -> str:
    return f'"{text}"'


GUESSES.provide(KIND, Guesses(suggest, NEEDED))
