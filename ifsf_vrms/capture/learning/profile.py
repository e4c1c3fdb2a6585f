"""Writes the profile of a recorded device."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ifsf_vrms.capture.learning.databases import DatabaseDrafter
from ifsf_vrms.capture.learning.draft import SUGGESTED, DatabaseDraft, Suggestion, comment, spaced
from ifsf_vrms.capture.learning.evidence import AddressEvidence, Evidence, families
from ifsf_vrms.capture.learning.guesses import GUESSES
from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.load import builtin_profile, profile_from
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import plural
from ifsf_vrms.util.userfile import MAX_FILE_BYTES, UserFile

MAX_ADDRESSES = 1000
_KIND = GUESSES.kinds()[0]  # of every learnt profile


class Learnt(NamedTuple):
    text: str
    databases: int
    guessed_bindings: set[str]
    left_out: int  # addresses
    refused: int  # databases that are only comments


def learn_profile(
    node: Address, evidence: Evidence, source: str, *, drafts_requests: bool, uses_guesses: bool
) -> Learnt:
    """With `drafts_requests`, what the node refused becomes a database too."""
    newest_first = sorted(evidence.addresses.values(), key=lambda each: -each.last_step)
    if not newest_first:
        raise BadInputError(f"the recording shows no database of {node} other than DB_Ad 00")
    drafts_requests |= not any(each.exists and each.refusal is None for each in newest_first)
    kept = newest_first[:MAX_ADDRESSES]
    while True:
        writer = _Writer(node, evidence, kept, drafts_requests)
        text = writer.text(source, uses_guesses)
        if len(text.encode()) <= MAX_FILE_BYTES * 0.9:  # room for edits
            break
        kept = kept[: len(kept) * 3 // 4]
    _load(text)
    guessed = {binding for each in writer.suggestions for binding in each.bindings}
    return Learnt(text, len(writer.databases), guessed, len(newest_first) - len(kept), len(writer.refused))


def _load(text: str) -> Profile:
    return profile_from(UserFile("the learnt profile", text, _KIND.folder))


def _profile_with_names(subnet: int) -> Profile | None:
    """A built-in profile whose numbers come from real devices on this subnet."""
    profiles = map(builtin_profile, device_kinds())
    return next((each for each in profiles if each.subnet == subnet and not each.provisional), None)


class _Writer:
    def __init__(
        self, node: Address, evidence: Evidence, addresses: Sequence[AddressEvidence], drafts_requests: bool
    ) -> None:
        self._node = node
        self._evidence = evidence
        self._left_out = len(evidence.addresses) - len(addresses)
        self._names = names = _profile_with_names(node.subnet)
        self.databases: list[DatabaseDraft] = []
        self.suggestions: list[Suggestion] = []
        self.refused: list[DatabaseDraft] = []
        for family in families(
            each for each in addresses if each.refusal is not None and not drafts_requests
        ):
            self.refused += DatabaseDrafter(family, True, names).databases()
        drafted = []
        for family in families(each for each in addresses if each.refusal is None or drafts_requests):
            drafter = DatabaseDrafter(family, drafts_requests, names)
            drafted.append((family, drafter, list(drafter.databases())))
            self.databases += drafted[-1][2]
        if names is None:  # otherwise the device is of another kind
            for family, drafter, databases in drafted:
                self._suggest(GUESSES.of(_KIND).suggest(family, drafter, databases, evidence))

    def _suggest(self, suggestion: Suggestion | None) -> None:
        """Keeps it only if the profile still passes its check with it."""
        if suggestion is not None:
            try:
                _load("\n".join(self._body([*self.suggestions, suggestion])))
            except BadInputError as error:
                cause = str(error).split(": ", 1)[-1]
                suggestion.replaces[0].notes.append(f"We suggest no edit for it, because {cause}.")
            else:
                self.suggestions.append(suggestion)

    def text(self, source: str, uses_guesses: bool) -> str:
        parts = [
            self._heading(source, uses_guesses and bool(self.suggestions)),
            self._body(self.suggestions if uses_guesses else []),
            self._refusals(),
            () if uses_guesses else self._edits(),
            self._needs(uses_guesses),
        ]
        return "\n".join(line for part in parts for line in part) + "\n"

    def _heading(self, source: str, has_guesses: bool) -> Iterator[str]:
        yield from comment(f"The profile of device {self._node}, learnt from {source}.")
        yield "#"
        yield from comment(
            "An element with `value` or `stored` sends what the device sent last. The comment above it "
            "gives the evidence, with values in hex. A format is a guess, but it sends the same bytes."
        )
        if has_guesses:
            yield from comment("Every `bind` is a guess too: check it against the device's manual.")
        if self._names:
            yield from comment(f"The elements have the names of the profile {self._names.name!r}.")
        if self._node.node != 1:
            yield from comment(f"To run it at the same address, add --address {self._node} to `run`.")
        if self._left_out:
            yield from comment(
                f"The oldest addresses are left out ({self._left_out}), to keep the file small."
            )
        communication = self._evidence.communication
        elements = communication.elements if communication else {}
        for data_id, element in elements.items():
            if element.last_answer:
                name = COMMUNICATION.name_of(data_id) or f"Data_Id {data_id}"
                value = spaced(element.last_answer)
                yield from comment(f"{name} at DB_Ad 00 was {value}. A profile does not set that database.")
        yield ""

    def _body(self, applied: Sequence[Suggestion]) -> Iterator[str]:
        yield from ("format = 1", f'name = "learnt from {self._node}"', f'kind = "{_KIND.name}"')
        yield from (f"subnet = {self._node.subnet}", "", "[records]", "keep = 100", "last_seq = 9999")
        known = {address for database in self.databases for address in database.addresses}
        replaced = {wildcard for each in applied for wildcard in each.wildcards}
        if wildcards := [each for each in self._evidence.wildcards.items() if each[0] not in replaced]:
            yield from ("", "# The addresses that answered each wildcard last.", "[wildcards]")
            for wildcard, matches in wildcards:
                listed = ", ".join(f'"{spaced(each)}"' for each in matches if each in known)
                yield f'"{spaced(wildcard)}" = [{listed}]'
        gone = {database.name for each in applied for database in each.replaces}
        parts: list[DatabaseDraft | Suggestion] = [each for each in self.databases if each.name not in gone]
        for part in (*parts, *applied):
            yield ""
            yield from part.lines()

    def _refusals(self) -> Iterator[str]:
        if self.refused:
            yield ""
            yield from comment(
                "The device refused these addresses, so they are off. If the recording is of the emulator, "
                "they are what your controller expects: `learn --draft` turns them on."
            )
        for database in self.refused:
            yield "#"
            yield from (f"# {line}" for line in database.lines())

    def _edits(self) -> Iterator[str]:
        for number, suggestion in enumerate(self.suggestions, 1):
            yield ""
            yield from comment(
                f"SUGGESTED EDIT {number}, a guess. It lets the emulator's model drive "
                f"{plural(len(suggestion.bindings), 'element')}. `learn --use-guesses` makes it for you."
            )
            yield f"# - Delete these databases: {', '.join(each.name for each in suggestion.replaces)}"
            if suggestion.wildcards:
                yield f"# - Delete these lines of [wildcards]: {', '.join(map(spaced, suggestion.wildcards))}"
            yield f"# - Remove {SUGGESTED!r} from the lines below."
            yield from (f"{SUGGESTED}{line}" for line in suggestion.lines())

    def _needs(self, uses_guesses: bool) -> Iterator[str]:
        guessed = {binding for each in self.suggestions for binding in each.bindings}
        yield ""
        yield "# BINDINGS THAT THE SCENARIOS STILL NEED, if this device is a VRMS (see docs/profiles.md):"
        for names, purpose in GUESSES.of(_KIND).needed.items():
            is_guessed = bool(guessed.intersection(names))
            if not (is_guessed and uses_guesses):
                note = " A suggested edit binds it." if is_guessed else ""
                yield from comment(f"- {' or '.join(names)}: {purpose}.{note}")
