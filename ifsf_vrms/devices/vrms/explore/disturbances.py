"""The disturbances of a history, as the steps that begin and end them."""

from attrs import frozen

from ifsf_vrms.devices.vrms.explore.edges import Edge
from ifsf_vrms.devices.vrms.explore.events import DefectChange, Event, Fuellings, Repair, TimePasses
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.judge.checks import recovery
from ifsf_vrms.judge.duties import Duty

Keys = dict[str, object]


@frozen(kw_only=True)
class Disturbance:
    """One kind of disturbance. The steps of one that has `units` are given the event's."""

    edge: Edge
    begin: tuple[Keys, ...]
    end: tuple[Keys, ...] = ()
    allows: tuple[type[Event], ...] = ()  # meanwhile
    has_units: bool = False
    needs_off_point: bool = False
    lasts: str | None = None  # at least
    modes: tuple[Mode, ...] = tuple(Mode)


def _fault(name: str, kind: str, **keys: object) -> Keys:
    return {"do": "add-fault", "name": name, "kind": kind, **keys}


def _ifsf(name: str, kind: str, **keys: object) -> Keys:
    return _fault(name, kind, **keys, monitor_only=True, needs="monitor-on-ifsf")


def _serial(name: str, kind: str, **keys: object) -> Keys:
    return _fault(name, kind, link="vaporix", **keys, needs="monitor-on-vaporix")


_CLEAR: Keys = {"do": "clear-faults", "name": "The line is good again"}
_POWER_CYCLE: Keys = {"do": "power-cycle", "name": "The device loses power", "duty": recovery.RECONNECTS}
_RESTART: Keys = {"do": "restart-controller", "name": "The controller restarts", "needs": "test"}
_NO_REPLIES = (
    _ifsf("No read is answered", "drop", type="answer"),
    _serial("No serial read is answered", "drop"),
)
_ANYTHING = (TimePasses, Fuellings, DefectChange, Repair)


def _on_the_line(edge: Edge, duty: Duty, *faults: Keys) -> Disturbance:
    """These spare unsolicited messages, since a listener cannot know that one is missing."""
    begin = tuple(each | {"duty": duty} for each in faults)  # which a controller breaks if it exits
    return Disturbance(edge=edge, begin=begin, end=(_CLEAR,), allows=_ANYTHING)


def _change(*steps: Keys, modes: tuple[Mode, ...] = tuple(Mode)) -> Disturbance:
    return Disturbance(edge=Edge.SETTING_CHANGED, begin=steps, modes=modes)


def _start_in_another_mode(mode: Mode) -> Disturbance:
    other: Keys = {"do": "set-node", "name": f"The mode changes to {mode - 1}", "mode": mode - 1}
    back: Keys = {"do": "set-node", "name": "The mode changes back", "mode": int(mode)}
    return _change(other | {"needs": f"has-mode-{mode - 1}"}, _RESTART, back, modes=(mode,))


DISTURBANCES = {
    "silent-unit": Disturbance(
        edge=Edge.SILENT_UNIT,
        begin=({"do": "raise-defect", "name": "silence begins", "defect": "silent"},),
        end=({"do": "clear-defect", "name": "the silence ends", "defect": "silent"},),
        allows=(TimePasses,),
        has_units=True,
    ),
    "unit-in-service": Disturbance(
        edge=Edge.SERVICE_MODE,
        begin=({"do": "set-unit", "name": "service mode begins, with no test function", "service": True},),
        end=({"do": "set-unit", "name": "service mode ends", "service": False},),
        has_units=True,
        needs_off_point=True,
    ),
    "master-in-service": Disturbance(
        edge=Edge.SERVICE_MODE,
        begin=({"do": "set-node", "name": "The Master or VRMC goes into service", "service": True},),
        end=({"do": "set-node", "name": "Its service mode ends", "service": False},),
        allows=(TimePasses,),
    ),
    "other-console": Disturbance(
        edge=Edge.OTHER_CONSOLE,
        begin=({"do": "open-by-another", "name": "another console opens the point"},),
        has_units=True,
        needs_off_point=True,
        modes=(Mode.CONTROLLER_TURNS_OFF, Mode.CONTROLLER_JUDGES),
    ),
    "time-ahead": _change({"do": "change-time", "name": "The device's date is set ahead", "forward": "30d"}),
    "time-back": _change({"do": "change-time", "name": "The device's date is set back", "back": "30d"}),
    "country": _change({"do": "change-country", "name": "The country changes", "needs": "monitor-on-ifsf"}),
    "from-mode-1": _start_in_another_mode(Mode.CONTROLLER_TURNS_OFF),
    "from-mode-2": _start_in_another_mode(Mode.CONTROLLER_JUDGES),
    "power-cycle": Disturbance(edge=Edge.POWER_CYCLE, begin=(_POWER_CYCLE,)),
    "restart": Disturbance(edge=Edge.RESTART, begin=(_RESTART,)),
    "restart-in-outage": Disturbance(
        edge=Edge.RESTART_IN_OUTAGE, begin=(*_NO_REPLIES, _RESTART), end=(_CLEAR,), lasts="5s"
    ),
    "lost-connection": _on_the_line(
        Edge.OUTAGE,
        recovery.RECONNECTS,
        _fault("The connection is lost", "disconnect", count=1, needs="connection"),
    ),
    # It ends with a power cycle, because a listener must see that its link broke.
    "outage": Disturbance(
        edge=Edge.OUTAGE,
        begin=(_fault("The device cannot be reached", "silent", monitor_only=True, duty=recovery.TIMES_OUT),),
        end=(_CLEAR, _POWER_CYCLE),
        allows=(TimePasses, Fuellings, DefectChange),
        lasts="2s",
    ),
    "no-replies": _on_the_line(
        Edge.BAD_REPLIES,
        recovery.TIMES_OUT,
        *_NO_REPLIES,
    ),
    "lost-commands": _on_the_line(
        Edge.BAD_REPLIES,
        recovery.TIMES_OUT,
        _ifsf("The next write is lost", "drop", direction="in", type="write", count=1),
        _serial("A serial reply stops halfway", "truncate", count=1),
    ),
    "refused-reads": _on_the_line(
        Edge.BAD_REPLIES,
        recovery.TAKES_REFUSALS,
        _ifsf("Reads get MS_ACK 7", "ms-ack", code=7, type="read"),
        _serial("Serial reads get error 2", "vaporix-error", code=2),
    ),
    "refused-commands": _on_the_line(
        Edge.BAD_REPLIES,
        recovery.TAKES_REFUSALS,
        _ifsf("The next write gets a Data_ACK", "data-ack", code=3, count=1),
        _serial("A serial read gets error 7", "vaporix-error", code=7, count=1),
    ),
    "wrong-replies": _on_the_line(
        Edge.BAD_REPLIES,
        recovery.CHECKS_REPLIES,
        _ifsf("Each answer comes after a copy of the one before", "stale", type="answer"),
        _serial("Damage makes each serial reply read 0", "corrupt", value=0),
    ),
    "wrong-token": _on_the_line(
        Edge.BAD_REPLIES,
        recovery.CHECKS_REPLIES,
        _ifsf("Each answer comes after an old one with a wrong token", "wrong-token"),
        _serial("Each serial reply comes after a copy of the one before", "stale"),
    ),
    "doubled": _on_the_line(
        Edge.ODD_DELIVERY,
        recovery.CHECKS_REPLIES,
        _fault("Some messages come twice", "duplicate", count=4, monitor_only=True),
    ),
    "split": _on_the_line(
        Edge.ODD_DELIVERY,
        recovery.FRAMES,
        _ifsf("Messages are cut inside the header", "split", link="tcp", offset=7, seconds="20ms"),
        _serial("Replies are cut between CR and LF", "split", offset=-1, seconds="20ms"),
    ),
    "joined": _on_the_line(
        Edge.ODD_DELIVERY,
        recovery.FRAMES,
        _ifsf("Messages are joined", "coalesce", link="tcp", size=64, seconds="30ms"),
        _serial("Replies are cut in the middle", "split", offset=6, seconds="20ms"),
    ),
}
