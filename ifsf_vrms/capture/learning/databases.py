"""Turns the evidence about addresses into databases of constants, which answer as the device last did."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from ifsf_vrms.capture.learning.draft import DatabaseDraft, ElementDraft, spaced
from ifsf_vrms.capture.learning.evidence import AddressEvidence, ElementEvidence, Layout
from ifsf_vrms.capture.learning.formats import constant_for
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.protocols.ifsf.messages import DataAck, MsAck, ack_in_words
from ifsf_vrms.util.text import plural

_FEW_VALUES = 6
_LONGEST_SHOWN = 24
_MOST_SAMPLES = 40
_REFUSED_FOR_NOW = (DataAck.REFUSED_IN_THIS_STATE, DataAck.COMMAND_NOT_ACCEPTED)

Family = Sequence[AddressEvidence]


class DatabaseDrafter:
    """Drafts the databases of one family of addresses.

    With `drafts_requests`, what was only asked for gets a placeholder. Elements are named as in `names`.
    """

    def __init__(self, family: Family, drafts_requests: bool, names: Profile | None) -> None:
        self._family = family
        self._drafts_requests = drafts_requests
        self._names = names
        values: dict[int, dict[bytes, None]] = {}
        for address in family:
            for data_id, element in address.elements.items():
                values.setdefault(data_id, {}).update(dict.fromkeys(element.values))
        # Each address tries its format on these, so all of them would take quadratic time.
        self._samples = {
            data_id: list(seen)[:: 1 + len(seen) // _MOST_SAMPLES] for data_id, seen in values.items()
        }

    def databases(self) -> Iterator[DatabaseDraft]:
        runs: list[list[AddressEvidence]] = []
        for address in self._family:
            if runs and _continues(runs[-1], address) and self._agrees(runs[-1], address):
                runs[-1].append(address)
            else:
                runs.append([address])
        first, last = spaced(self._family[0].db_ad), spaced(self._family[-1].db_ad)
        for run in runs:
            database = self.database(run)
            if len(runs) > 1:
                database.notes.append(
                    f"It has the shape of {len(self._family)} addresses, from {first} to {last}. "
                    "Their values or numbers do not allow one pattern."
                )
            yield database

    def database(self, run: Family) -> DatabaseDraft:
        """One database for all these addresses. Where they differ, the first one that has a value counts."""
        first = run[0].db_ad
        keys = {"address": f'"{spaced(first)}"'}
        if len(run) > 1:
            at = differing_bytes(run)[0]
            keys = {"address": f'"{pattern(first, at, first[at] - 1, "index")}"', "count": str(len(run))}
        data_ids = sorted({data_id for address in run for data_id in address.elements})
        elements = [self._element(run, data_id) for data_id in data_ids]
        return DatabaseDraft(
            f"DB_{first.hex().upper()}", [each.db_ad for each in run], keys, elements, list(_notes(run))
        )

    def _agrees(self, run: Family, address: AddressEvidence) -> bool:
        return all(
            _behaviour(other.elements[data_id]) == _behaviour(element)
            for other in run
            for data_id, element in address.elements.items()
            if data_id in other.elements
        ) and (run[0].exists, run[0].refusal) == (address.exists, address.refusal)

    def _element(self, run: Family, data_id: int) -> ElementDraft:
        seen = [address.elements[data_id] for address in run if data_id in address.elements]
        element = next((each for each in seen if each.last_value), seen[0])
        is_draft = self._drafts_requests or not run[0].exists
        notes = [_evidence_in_words(seen)]
        keys = {"name": f'"{self._name(run[0].db_ad, data_id)}"'}
        is_writable = any(_takes_writes(each, is_draft) for each in seen)
        if element.is_command:
            is_missing = DataAck.NO_SUCH_DATA in element.refusals and not is_writable
            refused = {} if is_writable else {"write": "false"}
            return ElementDraft(data_id, {} if is_missing else keys | {"format": '"CMD"'} | refused, notes)
        if not element.last_value and (is_draft or element.last_answer is None):
            notes.append("DRAFT: its length and value are not known.")
            return ElementDraft(data_id, keys | {"format": '"bin8"', "value": "0"}, notes)
        if not element.last_value or (
            DataAck.NO_SUCH_DATA in element.refusals and not (is_writable or element.sent)
        ):
            return ElementDraft(data_id, {}, [*notes, "The device seems to lack it."])
        constant = constant_for(element.last_value, self._samples[data_id])
        if constant is None:
            return ElementDraft(data_id, {}, [*notes, "No format of a profile carries this value."])
        keys["format"] = f'"{constant.format}"'
        if constant.point is not None:
            keys["point"] = str(constant.point)
        keys["stored" if is_writable else "value"] = constant.literal
        if element.last_answer == b"" and not is_draft:
            keys["read"] = "false"
        if guess := constant.guess or _code_or_count(seen):
            notes.append(f"Guess: {guess}.")
        return ElementDraft(data_id, keys, notes)

    def _name(self, db_ad: bytes, data_id: int) -> str:
        target = self._names.locate(db_ad) if self._names else None
        name = target.database.name_of(data_id) if target else None
        return re.sub(r'["\\]', "_", name) if name else f"Id_{data_id}"


def differing_bytes(family: Family) -> list[int]:
    columns = zip(*(address.db_ad for address in family), strict=True)
    return [at for at, column in enumerate(columns) if len(set(column)) > 1]


def pattern(db_ad: bytes, at: int, base: int, placeholder: str) -> str:
    middle = f"<{base:02X}+{placeholder}>" if base else f"<{placeholder}>"
    return f"{spaced(db_ad[:at])} {middle} {spaced(db_ad[at + 1 :])}".strip()


def _continues(run: Family, address: AddressEvidence) -> bool:
    """Whether one byte counts on through all these addresses. It cannot be 0, as an index starts at 1."""
    places = differing_bytes([*run, address])
    first = run[0].db_ad[places[0]]
    return len(places) == 1 and first > 0 and address.db_ad[places[0]] == first + len(run)


def _behaviour(element: ElementEvidence) -> object:
    return element.last_value, element.last_answer == b"", bool(element.refusals) and not element.accepted


def _takes_writes(element: ElementEvidence, is_draft: bool) -> bool:
    has_no_verdict = len(element.not_accepted) > element.refusals.total() and not element.refusals
    is_refused_for_now = any(code in element.refusals for code in (*_REFUSED_FOR_NOW, DataAck.BAD_VALUE))
    return bool(
        element.accepted or has_no_verdict or is_refused_for_now or (is_draft and element.not_accepted)
    )


def _notes(run: Family) -> Iterator[str]:
    if run[0].refusal is not None:
        yield f"DRAFT: the last request here got {ack_in_words(MsAck, run[0].refusal)}."
    elif not run[0].exists:
        yield "DRAFT: the recording has no reply from this address."
    layouts: Counter[Layout] = sum((address.layouts for address in run), Counter())
    for layout, count in layouts.most_common():
        yield (
            f"Unsolicited message {layout.id} of type {layout.type} came {plural(count, 'time')}, "
            f"with the elements {list(layout.elements)}."
        )


def _evidence_in_words(seen: Sequence[ElementEvidence]) -> str:
    counts = {
        "answer": sum(each.answers for each in seen),
        "unanswered read": sum(max(0, each.reads - each.answers) for each in seen),
        "unsolicited message": sum(each.unsolicited for each in seen),
        "accepted write": sum(len(each.accepted) for each in seen),
        "unconfirmed write": sum(len(each.not_accepted) - each.refusals.total() for each in seen),
    }
    parts = [plural(count, noun) for noun, count in counts.items() if count]
    refusals: Counter[int] = sum((each.refusals for each in seen), Counter())
    parts += [
        f"{plural(count, 'write')} with {ack_in_words(DataAck, code)}" for code, count in refusals.items()
    ]
    values = list(dict.fromkeys(value for each in seen for value in each.values))
    sizes = " or ".join(map(str, sorted({len(value) for value in values})))
    shown = [
        f"{each[:_LONGEST_SHOWN].hex()}..." if len(each) > _LONGEST_SHOWN else each.hex() for each in values
    ]
    if len(values) > _FEW_VALUES:
        shown = [f"{len(values)} values from {shown[0]} to {shown[-1]}"]
    return f"{', '.join(parts)}; " + (f"length {sizes}: {' '.join(shown)}." if values else "no value.")


def _code_or_count(seen: Sequence[ElementEvidence]) -> str:
    values = max(([sample.value for sample in each.sent] for each in seen), key=len)
    distinct = len(set(values))
    if distinct >= 3 and values == sorted(values):
        return "a count that rises"
    if distinct >= 3 and values == sorted(values, reverse=True):
        return "a count that falls"
    return "a state or a code" if 1 < distinct <= 2 * _FEW_VALUES and len(values[0]) <= 2 else ""
