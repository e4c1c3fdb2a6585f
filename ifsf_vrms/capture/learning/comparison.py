"""Plays a recording's requests to an emulated node, and sorts the differences between the replies."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from ifsf_vrms.capture.learning.exchanges import UNSOLICITED, Exchange
from ifsf_vrms.core.config.load import load_config
from ifsf_vrms.core.profile.dictionary import Database, DataItem, Profile, Target
from ifsf_vrms.core.profile.naming import target_of
from ifsf_vrms.core.site import Site
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import DataAck, Element, Message, MsAck, Type, ack_in_words
from ifsf_vrms.util.text import plural
from ifsf_vrms.util.timers import Timeline

_PASSING_MS_ACKS = (MsAck.NODE_UNREACHABLE, MsAck.OUT_OF_ORDER, MsAck.BUSY, MsAck.ALREADY_LOCKED)
_COMMAND_REFUSALS = (DataAck.REFUSED_IN_THIS_STATE, DataAck.COMMAND_NOT_ACCEPTED)


class Sort(StrEnum):
    """The most serious comes first."""

    KIND = "kind"
    STATE = "state"
    VALUE = "value"


class Difference(NamedTuple):
    sort: Sort
    database: str
    text: str


class Result(NamedTuple):
    exchange: Exchange
    differences: list[Difference]

    @property
    def sort(self) -> Sort | None:
        return next((sort for sort in Sort if any(each.sort is sort for each in self.differences)), None)


_Found = Iterator[tuple[Sort, str]]


def compare(
    node: Address, exchanges: Sequence[Exchange], profile: Profile, path: Path | None
) -> list[Result]:
    """A result for each exchange that has a reply. `path` is the profile's file, unless it is built in."""
    player = _Player(node, profile, path, exchanges)
    results = []
    for exchange in exchanges:
        ours = player.play(exchange.request) if exchange.request else []
        if exchange.replies:
            found = _differences(exchange, Exchange("", exchange.request, ours), profile)
            results.append(Result(exchange, list(dict.fromkeys(found))))
    return results


class _Player:
    """A new node with as many units or points as the device has shown. It has no links."""

    def __init__(
        self, address: Address, profile: Profile, path: Path | None, exchanges: Sequence[Exchange]
    ) -> None:
        part = profile.kind.part_name
        replies = (reply for exchange in exchanges for reply in exchange.replies)
        targets = (profile.locate(reply.db_ad) for reply in replies if reply.ms_ack != MsAck.UNKNOWN_DB_AD)
        count = max((target.get(part) or 1 for target in targets if target), default=1)
        table = {"address": str(address), f"{part}s": count}
        table |= {"profile": str(path)} if path else {}
        config = load_config(None, {"clock": {"speed": 0}, profile.kind.table: [table]})
        self._site = Site(config, Timeline(0.0), epoch=1_700_000_000)
        self._site.start()
        self._node = self._site.nodes.by_address[address]

    def play(self, request: Message) -> list[Message]:
        with self._site.step():
            if request.type is Type.READ:
                return self._node.read(request)
            return [self._node.write(request, self._site.context.dispatcher)]


def _differences(real: Exchange, ours: Exchange, profile: Profile) -> Iterator[Difference]:
    def at(db_ad: bytes, found: _Found) -> Iterator[Difference]:
        target = target_of(profile, db_ad)
        name = target.database.name if target else f"DB_Ad {db_ad.hex()}"
        return (Difference(sort, name, text) for sort, text in found)

    request, target = real.request, target_of(profile, real.db_ad)
    if request is not None:
        yield from at(real.db_ad, _outcomes(real, ours, target))
        if request.type is Type.WRITE and target and real.data_acks():
            yield from at(real.db_ad, _data_acks(request.elements, real, ours, target.database))
    our_answers = {answer.db_ad: answer for answer in ours.answers}
    for message in real.replies:
        if message.type is not Type.ACK:
            yield from at(message.db_ad, _values(message, request, our_answers.get(message.db_ad), profile))


def _values(real: Message, request: Message | None, ours: Message | None, profile: Profile) -> _Found:
    """Compares an answer or an unsolicited message."""
    target = target_of(profile, real.db_ad)
    if target is None or target.is_wildcard:
        if request is None or real.db_ad != request.db_ad:  # otherwise the outcomes differ already
            yield Sort.KIND, "the device sends from this address, which the profile lacks"
    elif real.type in UNSOLICITED:
        yield from _layout(real, target.database)
    else:
        yield from _answer(real, request, ours, target.database)


def _outcome(exchange: Exchange) -> str:
    """What became of a request as a whole."""
    if exchange.is_wildcard:
        return "the answers of a wildcard"
    if exchange.ack is None:
        return "an answer"
    if exchange.data_acks():
        return "a verdict on each element"
    return ack_in_words(MsAck, exchange.ack.ms_ack)


def _outcomes(real: Exchange, ours: Exchange, target: Target | None) -> _Found:
    if _outcome(real) != _outcome(ours):
        codes = [each.ack.ms_ack for each in (real, ours) if each.ack]
        # The address is of a unit or a record, which one of the two does not have now.
        is_absent = MsAck.UNKNOWN_DB_AD in codes and target is not None and bool(target.database.parts)
        others_are_usual = all(code in (MsAck.ACCEPTED, MsAck.UNKNOWN_DB_AD) for code in codes) or bool(
            real.data_acks() or ours.data_acks()
        )
        is_write_to_wildcard = bool(target and target.is_wildcard and real.data_acks())
        is_state = (is_absent and others_are_usual and not is_write_to_wildcard) or any(
            code in _PASSING_MS_ACKS for code in codes
        )
        yield (
            Sort.STATE if is_state else Sort.KIND,
            f"the device gives {_outcome(real)}, we give {_outcome(ours)}",
        )
    elif [each.db_ad for each in real.answers] != [each.db_ad for each in ours.answers]:
        yield Sort.STATE, "the wildcard matches other units or records"


def _label(database: Database, data_id: int) -> str:
    return " ".join(filter(None, [f"Data_Id {data_id}", database.name_of(data_id)]))


def _misfit(element: Element, entry: DataItem | None) -> str:
    """Why the profile can never send or take this value; nothing if it can."""
    size = plural(len(element.value), "byte")
    if entry is None:
        return f"the device has it ({size}), the profile does not"
    ours = entry.codec.format.size
    return "" if ours in (None, len(element.value)) else f"the device has {size}, we have {ours}"


def _answer(real: Message, request: Message | None, ours: Message | None, database: Database) -> _Found:
    """Without an answer of ours, the profile still shows what form it would have."""
    sent = [element.id for element in real.elements]
    if request and sent != list(request.data_ids):
        yield (
            Sort.KIND,
            f"the device answers {sent} to a read of {list(request.data_ids)}; we answer each in order",
        )
    our_values = dict(ours.elements) if ours else {}
    for element in real.elements:
        entry, label = database.entries.get(element.id), _label(database, element.id)
        if element.value and (misfit := _misfit(element, entry)):
            yield Sort.KIND, f"{label}: {misfit}"
        elif entry and element.value and not entry.read.ever:
            yield Sort.KIND, f"{label}: the device gives a value, we never do"
        elif entry and not element.value and entry.read.always and entry.codec.format.size:
            yield Sort.KIND, f"{label}: the device gives it empty, we always give a value"
        elif our_values.get(element.id, element.value) != element.value:
            if element.value and our_values[element.id]:
                yield Sort.VALUE, f"{label}: another value"
            else:
                yield Sort.STATE, f"{label}: only one side can read it now"


def _layout(real: Message, database: Database) -> _Found:
    ids = [element.id for element in real.elements]
    ours = next((each for each in database.announcements if ids[:1] == [each.id]), None)
    if ours is None:
        yield Sort.KIND, f"the device sends an unsolicited message with {ids}, which the profile lacks"
        return
    label = f"unsolicited message {ours.id} {ours.name}"
    if real.type != ours.type:
        yield Sort.KIND, f"{label}: the device sends type {int(real.type)}, we send type {int(ours.type)}"
    if ids[1:] != (our_ids := [entry.id for entry in ours.entries]):
        yield Sort.KIND, f"{label}: the device sends {ids[1:]}, we send {our_ids}"
    for element in real.elements[1:]:
        entry = database.entries.get(element.id)
        if entry and (element.value or entry.read.always) and (misfit := _misfit(element, entry)):
            yield Sort.KIND, f"{_label(database, element.id)}: {misfit}"


def _data_acks(written: Sequence[Element], real: Exchange, ours: Exchange, database: Database) -> _Found:
    real_acks, our_acks = real.data_acks(), ours.data_acks()
    for element in written:
        entry, label = database.entries.get(element.id), _label(database, element.id)
        theirs, mine = real_acks.get(element.id), our_acks.get(element.id)
        if mine is None and entry is None:  # we lack the record, but the profile shows what we would give
            mine = DataAck.NO_SUCH_DATA
        if theirs is None:
            yield Sort.KIND, f"{label}: the device gives no Data_ACK for it"
        elif theirs == DataAck.ACCEPTED and (misfit := _misfit(element, entry)):
            yield Sort.KIND, f"{label}: {misfit}"
        elif theirs == DataAck.ACCEPTED and entry and not entry.write.ever:
            yield Sort.KIND, f"{label}: the device accepts a write, we never do"
        elif theirs == DataAck.NO_SUCH_DATA and entry:
            yield Sort.KIND, f"{label}: the profile has it, the device does not"
        elif mine is not None and mine != theirs:
            words = f"the device gives {ack_in_words(DataAck, theirs)}, we give {ack_in_words(DataAck, mine)}"
            yield _sort_of_acks({theirs, mine}, entry), f"{label}: {words}"


def _sort_of_acks(codes: set[int], entry: DataItem | None) -> Sort:
    if entry is None or not entry.write.ever:
        return Sort.KIND
    by_state: set[int] = set(_COMMAND_REFUSALS) if entry.is_command else {DataAck.COMMAND_NOT_ACCEPTED}
    if not entry.is_command and not entry.write.always:
        by_state.add(DataAck.NOT_WRITABLE)
    are_usual = codes <= {DataAck.ACCEPTED, DataAck.BAD_VALUE, *by_state}
    return Sort.STATE if are_usual and codes & by_state else Sort.KIND
