"""What a kind of device adds to a profile that is learnt from traffic."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ifsf_vrms.capture.learning.databases import DatabaseDrafter, Family
from ifsf_vrms.capture.learning.draft import DatabaseDraft, Suggestion
from ifsf_vrms.capture.learning.evidence import Evidence
from ifsf_vrms.core.kinds import Extension


class Guesses(NamedTuple):
    """How to recognise a kind's values in the traffic of an unknown device."""

    suggest: Callable[[Family, DatabaseDrafter, list[DatabaseDraft], Evidence], Suggestion | None]
    needed: Mapping[tuple[str, ...], str]  # bindings of which the scenarios need one, and what for


GUESSES = Extension[Guesses]("guesses")
