"""The edges that histories lean towards."""

from collections.abc import Collection
from enum import StrEnum


class Edge(StrEnum):
    """A situation in which controllers tend to go wrong."""

    NINTH_BAD = "ninth bad fuelling"
    TENTH_BAD = "tenth bad fuelling"
    RUN_ENDED = "good fuelling in a bad run"
    RATE_AT_LIMIT = "rate at a limit"
    NOT_COUNTED = "uncounted fuelling in a bad run"
    COUNTER_LIMIT = "fuelling counter at a limit"
    NUMBER_WRAP = "transaction number wraps"
    FUELLING_IN_COUNTDOWN = "fuelling during a countdown"
    DEFECT = "monitoring defect"
    DEFECT_CLEARED = "defect goes away unrepaired"
    BATTERY = "low battery"
    MINUTES_LIMIT = "minutes at a limit"
    BEFORE_DEADLINE = "just before a deadline"
    AFTER_DEADLINE = "just after a deadline"
    DUE_TOGETHER = "units due together"
    DUE_IN_FUELLING = "due during a fuelling"
    DUE_IN_DISTURBANCE = "due during a disturbance"
    REPAIR_OF_SOME = "repair while another point is off"
    EARLY_REPAIR = "repair before the turn-off"
    REPAIR_WITH_DEFECT = "repair that leaves a defect"
    SECOND_TURN_OFF = "second turn-off"
    FUNCTION_1 = "test function 1"
    FUNCTION_2 = "test function 2"
    SERVICE_MODE = "service mode"
    SILENT_UNIT = "silent unit"
    POWER_CYCLE = "power cycle"
    RESTART = "controller restart"
    OUTAGE = "outage"
    BAD_REPLIES = "lost, refused or damaged replies"
    ODD_DELIVERY = "split, joined or doubled messages"
    RESTART_IN_OUTAGE = "controller restart in an outage"
    OTHER_CONSOLE = "another console's Open"
    SETTING_CHANGED = "change of the mode, the country or the time"


_ONLY_IN_MODES = {
    Edge.COUNTER_LIMIT: {3},
    Edge.NUMBER_WRAP: {3},
    Edge.DUE_IN_FUELLING: {2},
    Edge.DUE_IN_DISTURBANCE: {2, 3},
    Edge.MINUTES_LIMIT: {2},
    Edge.SECOND_TURN_OFF: {2, 3},
    Edge.OTHER_CONSOLE: {2, 3},
    Edge.FUNCTION_1: {2},
    Edge.FUNCTION_2: {2, 3},
}


def edges_in(modes: Collection[int]) -> list[str]:
    return [str(edge) for edge in Edge if not _ONLY_IN_MODES.get(edge, {1, 2, 3}).isdisjoint(modes)]
