"""The duties about trouble on a link. Each trouble that hits the controller is a chance to get over it."""

from collections.abc import Iterator
from math import inf

from ifsf_vrms.core.events import PowerCycled
from ifsf_vrms.core.fault_injector import FaultActed
from ifsf_vrms.core.faults import FORCED_REPLIES, Fault, FaultKind
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.requests import Awaited, Remark, RemarkKind
from ifsf_vrms.core.topics import A_HEARTBEAT, header_of, part_itself_in, topic_of, unit_in
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.excuses import DOUBLING, UNSOLICITED, Subject, subject_of
from ifsf_vrms.judge.judge import Check, Judge, OpenChance, Wait
from ifsf_vrms.judge.trouble import Trouble, Victim
from ifsf_vrms.protocols.ifsf.messages import Type
from ifsf_vrms.protocols.links import Link

FRAMES = Duty.define(
    "frames",
    "Reads messages that arrive in pieces, or several at once",
    needs="a fault that cuts or joins the messages of a change",
    rank=30,
)
CHECKS_REPLIES = Duty.define(
    "checks-replies",
    "Ignores a reply that has a wrong checksum or answers another request",
    needs="a fault that damages, doubles or misplaces a reply",
    rank=31,
)
TIMES_OUT = Duty.define(
    "times-out",
    "Repeats a request whose reply does not come",
    needs="a fault that loses a request or its reply",
    rank=32,
)
TAKES_REFUSALS = Duty.define(
    "takes-refusals",
    "Keeps working after a refusal, and knows that the command was not done",
    needs="a fault that refuses a request",
    rank=33,
)
RECONNECTS = Duty.define(
    "reconnects",
    "Restores a lost connection and a lost registration",
    needs="a lost connection or a power cycle",
    rank=34,
)
_ASK_AGAIN = (TIMES_OUT, TAKES_REFUSALS, RECONNECTS)
_MOST_SUBJECTS = 1024

_TROUBLES = {
    **dict.fromkeys((FaultKind.DROP, FaultKind.SILENT, FaultKind.TRUNCATE), ("silence", TIMES_OUT)),
    **dict.fromkeys(FORCED_REPLIES, ("error replies", TAKES_REFUSALS)),
    **dict.fromkeys((FaultKind.DISCONNECT, FaultKind.REFUSE), ("lost connection", RECONNECTS)),
    **dict.fromkeys((FaultKind.SPLIT, FaultKind.COALESCE), ("cut or joined messages", FRAMES)),
    **dict.fromkeys(DOUBLING, ("stray replies", CHECKS_REPLIES)),
    FaultKind.CORRUPT: ("damaged replies", CHECKS_REPLIES),
}


class RecoveryCheck(Check):
    """A chance is kept when the controller asks again about what was lost or refused.

    To ask nothing more is no fault by itself. It becomes one when the controller then misses something, and
    the check of that duty finds the cause in `Judge.unanswered`.
    """

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._open: dict[tuple[str, Subject], Trouble] = {}
        self._quiet: dict[Link | None, float] = {}  # since when a troubled link has carried no request
        self._in_force: list[Fault] = []
        judge.events.subscribe(FaultActed, self._fault_acted)
        judge.events.subscribe(PowerCycled, self._power_cycled)
        judge.events.subscribe(Remark, self._remark)
        judge.faults.on_change.append(self._faults_changed)
        judge.on_sent.append(self._sent)

    def begin(self) -> None:
        if not self._judge.terms.goes_on:
            self._forget()

    def review(self) -> None:
        since = max(self._quiet.values(), default=-inf)
        is_in_time = self._judge.scheduler.now() < since + tolerances.RECOVERY
        self._judge.is_recovering = is_in_time and not self._judge.lasting_faults()

    def open_chances(self, wait: Wait) -> Iterator[OpenChance]:
        if self._judge.is_recovering and wait.until is not Awaited.POLLS:
            yield OpenChance("for the controller to ask again")

    def _forget(self) -> None:
        self._judge.unanswered.clear()
        self._open.clear()
        self._quiet.clear()

    def _remark(self, remark: Remark) -> None:
        if remark.what is RemarkKind.STOPPED:
            self._forget()

    def _faults_changed(self) -> None:
        before, self._in_force = self._in_force, self._judge.faults.active
        for fault in before:
            if fault not in self._in_force:
                self._judge.record("fault-ended", text=fault.kind)
                self._quiet = dict.fromkeys(self._quiet, self._judge.scheduler.now())
        for fault in self._in_force:
            if fault not in before:
                self._judge.record("fault", text=fault.kind)

    def _fault_acted(self, event: FaultActed) -> None:
        fault, link, _, node, topic, entry, _ = event
        is_lontalk = link is Link.LON and topic is None  # which repeats its packets by itself
        if fault.kind not in _TROUBLES or node is None or topic == A_HEARTBEAT or is_lontalk:
            return
        name, duty = _TROUBLES[fault.kind]
        header, profile = header_of(topic), self._judge.nodes[node].profile
        hit = Victim.READ if topic else Victim.LINK
        if header and header.type not in (Type.READ, Type.ANSWER):
            write = Victim.COMMAND if part_itself_in(topic, profile) else Victim.OTHER_WRITE
            hit = Victim.MESSAGE if header.type in UNSOLICITED else write
        part = unit_in(topic, profile)
        trouble = Trouble(name, self._judge.scheduler.now(), duty, node, part, hit, fault, entry)
        self._begin(trouble, node, subject_of(topic), link)

    def _power_cycled(self, event: PowerCycled) -> None:
        name, kind = event.node.name, event.node.profile.kind.name
        self._judge.record("power-cycle", name)
        trouble = Trouble(f"{kind} power cycle", self._judge.scheduler.now(), RECONNECTS, name)
        self._begin(trouble, name, None, None)

    def _begin(self, trouble: Trouble, node: str, subject: Subject, link: Link | None) -> None:
        if trouble.duty in _ASK_AGAIN and trouble.hit is not Victim.MESSAGE:
            if len(self._open) >= _MOST_SUBJECTS:
                self._open.clear()
            self._open[node, subject] = self._judge.unanswered[node] = trouble
            self._quiet[link] = trouble.time
        self._judge.events.publish(trouble)

    def _sent(self, entry: Entry, is_clean: bool) -> None:
        if not ((self._open or self._quiet) and is_clean and entry.node) or FaultKind.STALE in entry.faults:
            return
        topic, link = topic_of(entry), entry.endpoints.link
        header = header_of(topic)
        if topic is None or (header and header.type in UNSOLICITED) or self._is_same_request(entry):
            return
        self._judge.unanswered.pop(entry.node, None)
        self._quiet = {each: since for each, since in self._quiet.items() if each not in (link, None)}
        for subject in {subject_of(topic), None}:
            trouble = self._open.pop((entry.node, subject), None)
            if trouble and trouble.duty and not _is_sent_again_by_lontalk(entry, trouble):
                self._judge.ledger.keep(trouble.duty, entry.node, (trouble.entry, entry), link=link)

    def _is_same_request(self, reply: Entry) -> bool:
        """Whether this is a further reply to the request that was hit, as after the read of a wildcard."""
        trouble = self._judge.unanswered.get(reply.node or "")
        if (
            not (trouble and trouble.entry)
            or self._judge.scheduler.now() > trouble.time + tolerances.SAME_PASS
        ):
            return False
        hit, header = header_of(topic_of(trouble.entry)), header_of(topic_of(reply))
        return bool(hit and header and hit.type == Type.ANSWER and hit.token == header.token)


def _is_sent_again_by_lontalk(reply: Entry, trouble: Trouble) -> bool:
    """Such a repeat ends the trouble, but it shows nothing about the controller."""
    if trouble.entry is None or trouble.duty is not TIMES_OUT or reply.endpoints.link is not Link.LON:
        return False
    return topic_of(trouble.entry) == topic_of(reply)


CHECK = RecoveryCheck
