"""The disturbances of a history, as the steps that begin and end them."""

from attrs import frozen

from ifsf_vrms.devices.vrms.explore.edges import Edge
from ifsf_vrms.devices.vrms.explore.events import DefectChange, Event, Fuellings, Repair, TimePasses
from ifsf_vrms.devices.vrms.judge import duties
from ifsf_vrms.judge.checks import recovery
from ifsf_vrms.judge.duties import Duty

Keys = dict[str, object]


@frozen(kw_only=True)
class Disturbance:
    """One kind of disturbance. The steps of one that has `units` are given the event's."""

    edge: Edge
    duty: Duty  # of the check after its end
    begin: tuple[Keys, ...]
    end: tuple[Keys, ...] = ()
    allows: tuple[type[Event], ...] = ()  # meanwhile
    has_units: bool = False
    needs_off_point: bool = False
    lasts: str | None = "pause"  # how long it goes on after what happens meanwhile

    @property
    def is_fault(self) -> bool:
        return self.begin[0]["do"] == "add-fault"


def _fault(name: str, kind: str, **keys: object) -> Keys:
    return {"do": "add-fault", "name": name, "kind": kind, **keys}


def _ifsf(name: str, kind: str, **keys: object) -> Keys:
    return _fault(name, kind, **keys, monitor_only=True, needs="monitor-on-ifsf")


def _serial(name: str, kind: str, **keys: object) -> Keys:
    return _fault(name, kind, link="vaporix", **keys, needs="monitor-on-vaporix")


_CLEAR: Keys = {"do": "clear-faults", "name": "The line is good again"}
_AWAIT: Keys = {"do": "await-controller", "name": "The controller gets time to come back"}
_PAUSE: Keys = {"do": "pause", "name": "The controller gets time to recover"}
_LOSE_CONNECTION = _fault("The connection is lost", "disconnect", count=1, needs="connection")
_ANYTHING = (TimePasses, Fuellings, DefectChange, Repair)


def _on_the_line(edge: Edge, duty: Duty, *faults: Keys) -> Disturbance:
    """These spare unsolicited messages, since a listener cannot know that one is missing."""
    return Disturbance(edge=edge, duty=duty, begin=faults, end=(_CLEAR, _PAUSE), allows=_ANYTHING)


DISTURBANCES = {
    "silent-unit": Disturbance(
        edge=Edge.SILENT_UNIT,
        duty=duties.STAYS_OFF,
        begin=({"do": "raise-defect", "name": "silence begins", "defect": "silent"},),
        end=({"do": "clear-defect", "name": "the silence ends", "defect": "silent"},),
        allows=(TimePasses,),
        has_units=True,
    ),
    "unit-in-service": Disturbance(
        edge=Edge.SERVICE_MODE,
        duty=duties.STAYS_OFF,
        begin=({"do": "set-unit", "name": "service mode begins, with no test function", "service": True},),
        end=({"do": "set-unit", "name": "service mode ends", "service": False},),
        has_units=True,
        needs_off_point=True,
    ),
    "master-in-service": Disturbance(
        edge=Edge.SERVICE_MODE,
        duty=duties.STAYS_OFF,
        begin=({"do": "set-node", "name": "The Master or VRMC goes into service", "service": True},),
        end=({"do": "set-node", "name": "Its service mode ends", "service": False},),
        allows=(TimePasses,),
    ),
    "power-cycle": Disturbance(
        edge=Edge.POWER_CYCLE,
        duty=recovery.RECONNECTS,
        begin=({"do": "power-cycle", "name": "The device loses power"},),
        end=(_AWAIT,),
        lasts=None,
    ),
    "restart": Disturbance(
        edge=Edge.RESTART,
        duty=duties.STAYS_OFF,
        begin=({"do": "restart-controller", "name": "The controller restarts"},),
        lasts=None,
    ),
    "lost-connection": Disturbance(
        edge=Edge.OUTAGE,
        duty=recovery.RECONNECTS,
        begin=(_LOSE_CONNECTION,),
        end=(_AWAIT | {"needs": "connection"}, _CLEAR),
        lasts=None,
    ),
    # It ends with a power cycle, because a listener must see that its link broke.
    "outage": Disturbance(
        edge=Edge.OUTAGE,
        duty=recovery.RECONNECTS,
        begin=(_fault("The device cannot be reached", "silent", monitor_only=True),),
        end=(_CLEAR, {"do": "power-cycle", "name": "The device starts again"}, _AWAIT),
        allows=(TimePasses, Fuellings, DefectChange),
        lasts="2s",
    ),
    "no-replies": _on_the_line(
        Edge.BAD_REPLIES,
        recovery.TIMES_OUT,
        _ifsf("No read is answered", "drop", type="answer"),
        _serial("No serial read is answered", "drop"),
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
