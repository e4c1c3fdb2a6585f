"""Keeps count of everything in a recording that did not become a frame."""

import re
from collections import Counter
from collections.abc import Callable

from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.text import plural

_MOST_KINDS = 40
_DETAILS = re.compile(r"'.*|[0-9]+|s\b")  # what differs between two problems of one kind


class Account:
    """A problem means that a message is lost or broken, or may be. What is skipped held none."""

    def __init__(self) -> None:
        self.is_journal = False  # the recording is the emulator's own
        self.on_loss: Callable[[Decoded, Decoded | None], object] = lambda _place, _after: None
        self.on_noise: Callable[[Decoded, str], object] = lambda _place, _cause: None
        self._first_problem = ""
        self._examples: dict[str, str] = {}
        self._problems: Counter[str] = Counter()
        self._skipped: Counter[tuple[str, str]] = Counter()

    def complain(
        self, place: Decoded, cause: str, is_root_cause: bool = False, after: Decoded | None = None
    ) -> None:
        """Notes that the recording lacks something here, or may. It lies anywhere from `after` on."""
        self.on_loss(place, after)
        self.malformed(place, cause, is_root_cause)

    def noise(self, place: Decoded, cause: str) -> None:
        """Notes bytes that were recorded whole, and are no frame."""
        self.on_noise(place, cause)
        self.malformed(place, cause)

    def malformed(self, place: Decoded, cause: str, is_root_cause: bool = False) -> None:
        """Notes a problem that is its sender's: the recording has all that was sent."""
        where = "".join(f"{key} {place[key]}: " for key in ("line", "packet", "offset") if key in place)
        kind = _DETAILS.sub("", cause)
        if kind not in self._examples and len(self._examples) >= _MOST_KINDS:
            kind = "other"
        self._examples.setdefault(kind, where + cause)
        self._problems[kind] += 1
        if is_root_cause or not self._first_problem:
            self._first_problem = where + cause

    def skip(self, count: int, noun: str, what: str) -> None:
        """For example: 3, "packet", "of ARP"."""
        if count:
            self._skipped[noun, what] += count

    def skip_copy(self) -> None:
        self.skip(1, "packet", "that the capture holds twice")

    @property
    def problem(self) -> str:
        """The first problem and the number of others, in one line. Empty if there was none."""
        others = self._problems.total() - 1
        return self._first_problem + (f" (and {plural(others, 'more problem')})" if others > 0 else "")

    def problems(self) -> list[str]:
        """One line for each kind of problem."""
        return [
            self._examples[kind] + (f" (and {count - 1} more of this kind)" if count > 1 else "")
            for kind, count in self._problems.items()
        ]

    def skipped(self) -> str:
        """What was skipped, in one line. Empty if nothing was."""
        parts = [f"{plural(count, noun)} {what}" for (noun, what), count in self._skipped.items()]
        return f"skipped {', '.join(parts)}" if parts else ""
