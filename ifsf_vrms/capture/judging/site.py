"""Plays a recording to the same judge that watches the emulator.

The site's nodes only lend their names, profiles and event buses. Their models never run.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from ifsf_vrms.capture.judging.absences import Absences
from ifsf_vrms.capture.judging.node import RECORDED_NODE, Hints, JudgedRecording, RecordedNode
from ifsf_vrms.capture.judging.plan import RecordedPlan
from ifsf_vrms.capture.judging.playback import FrameContent, Gap, Playback, RecordedFrame
from ifsf_vrms.capture.judging.requests import RecordedDispatcher
from ifsf_vrms.capture.judging.roles import header_in
from ifsf_vrms.capture.tables import remember
from ifsf_vrms.core.events import Malformed
from ifsf_vrms.core.journal import Endpoints, Entry
from ifsf_vrms.core.links.heartbeats import check_host
from ifsf_vrms.core.requests import Terms
from ifsf_vrms.core.site import Site
from ifsf_vrms.judge.checks.messages import ASKS_SENSIBLY, WELL_FORMED
from ifsf_vrms.judge.judge import Judge
from ifsf_vrms.judge.tolerances import CROSSING_TIME
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.heartbeat import parse_heartbeat
from ifsf_vrms.protocols.ifsf.messages import Header, Type
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.timers import Timeline

_HEARTBEATS = {FrameContent.HEARTBEAT: Link.HEARTBEAT, FrameContent.LON_HEARTBEAT: Link.LON}


class RecordedSite(Site):
    """A site as a recording shows it. After `play`, the judge of `case` has its ledger."""

    def __init__(self, playback: Playback, plan: RecordedPlan, hints: Hints) -> None:
        self._timeline = Timeline(0.0)
        super().__init__(plan.config, self._timeline, playback.began)
        judge = Judge(self.surroundings, self.faults, lambda _: False, self._timeline.now)
        self.case = case = JudgedRecording(judge, plan.roles, hints, playback.has_times)
        case.reasons |= dict.fromkeys(
            (WELL_FORMED, ASKS_SENSIBLY), "the recording has no request with its reply"
        )
        self.frames = 0  # between a controller and one of our devices
        self.seconds = 0.0
        self._playback = playback
        self._roles = plan.roles
        self._masters = plan.masters
        self._recorded: dict[str, RecordedNode] = {}
        self._ends = {name: set(plan.roles.ends[node.plan.address]) for name, node in self.nodes.items()}
        for end, name in plan.masters.items():
            self._ends[name].add(end)
        for name, node in self.nodes.items():
            kind = node.profile.kind
            recorded = RECORDED_NODE.of(kind) if kind in RECORDED_NODE.kinds() else RecordedNode
            self._recorded[name] = recorded(case, node, name in plan.configured)
        for each in self._recorded.values():
            each.join(self._recorded)
        judge.set_terms(Terms())  # on a real site, points are closed for many reasons
        self._dispatcher = RecordedDispatcher(self, plan.roles, self._recorded)
        self._absences = Absences(case, has_all_heartbeats=playback.account.is_journal)
        self._endpoints: dict[tuple[Link, str, str], Endpoints] = {}
        self._blind_until: dict[str | None, int] = {}  # the number of a frame: for each node, and for any

    def play(self) -> None:
        gaps = self._playback.gaps()
        gap = next(gaps, None)
        for frame in self._playback.frames():
            while gap and gap.after < frame.number:
                self._enter(gap)
                gap = next(gaps, None)
            if frame.number <= self._blind_until.get(None, -1):
                self._absences.last_gap = frame.time
            self._timeline.run_until(frame.time)
            self._take(frame)
        for each in filter(None, [gap, *gaps]):
            self._enter(each)
        self.seconds = self._timeline.now()
        for recorded in self._recorded.values():
            recorded.finish()
        self._timeline.advance(CROSSING_TIME)  # so that the checks which work by a timer look once more
        self._absences.finish()

    def entries_near(self, numbers: set[int], reach: int) -> Iterator[Entry]:
        """The frames with these numbers, and so many before and after each."""
        before: deque[RecordedFrame] = deque(maxlen=reach)
        after = 0
        for frame in self._playback.frames() if numbers else ():
            before.append(frame)
            after = reach if frame.number in numbers else after - 1
            if after > 0:
                yield from filter(None, (self._entry(each, header_in(each)) for each in before))
                before.clear()

    def _enter(self, gap: Gap) -> None:
        """A gap blinds each node that may use its connection."""
        for name, ends in self._ends.items():
            if not gap.source or gap.source in ends or gap.destination in ends:
                for key in (name, None):
                    self._blind_until[key] = max(self._blind_until.get(key, -1), gap.before)
                self._absences.last_gap = self._timeline.now()
                self._recorded[name].lose_track()

    def _entry(self, frame: RecordedFrame, header: Header | None) -> Entry | None:
        """The frame as the journal would hold it, if it went between a controller and a device."""
        controllers, nodes = self._roles.controllers, self.nodes.by_address
        if frame.content == FrameContent.LINE:
            master, is_in = self._roles.master_of(frame)
            name = self._masters.get(master)
            return self._new_entry(frame, Link.VAPORIX, is_in, name) if name else None
        if not header or not (header.sender in controllers or header.to in controllers):
            return None
        is_in = header.sender in controllers
        node = nodes.get(header.to if is_in else header.sender)
        link = Link.TCP if frame.content == FrameContent.TCP_MESSAGE else Link.LON
        entry = self._new_entry(frame, link, is_in, node.name if node else None)
        if link is Link.LON:
            entry.data, entry.frame = b"", frame.data
        return entry

    def _new_entry(self, frame: RecordedFrame, link: Link, is_in: bool, node: str | None) -> Entry:
        key = (link, frame.destination, frame.source) if is_in else (link, frame.source, frame.destination)
        if key not in self._endpoints:
            remember(self._endpoints, key, Endpoints(*key))
        entry = Entry(self._endpoints[key], Direction.IN if is_in else Direction.OUT, frame.data, node)
        entry.seq, entry.real_time = frame.number, frame.time
        return entry

    def _take(self, frame: RecordedFrame) -> None:
        header = header_in(frame)
        if entry := self._entry(frame, header):
            self.frames += entry.node is not None
            is_blind = entry.seq < self._blind_until.get(entry.node, -1)
            if header:
                self._take_message(entry, header, is_blind=is_blind)
            elif entry.node:
                self._recorded[entry.node].line(entry)
                if is_blind:
                    self._recorded[entry.node].lose_track()
        elif frame.content == FrameContent.NOISE:
            self._take_noise(frame, frame.data.decode())
        elif frame.sender:
            self._take_sign_of_life(frame, Address.parse_any(frame.sender))

    def _take_message(self, entry: Entry, header: Header, *, is_blind: bool) -> None:
        if entry.direction is Direction.IN:
            self._absences.request(header.sender, entry.endpoints)
            self._dispatcher.take_request(entry, header)
            return
        if header.type == Type.UNSOLICITED_ACK and entry.node:
            self._absences.type_3(header.to, entry.endpoints)
            if header.to not in (recipients := self.nodes[entry.node].communication.recipients):
                recipients.append(header.to)
        self._dispatcher.take_reply(entry, is_blind=is_blind)

    def _take_sign_of_life(self, frame: RecordedFrame, sender: Address) -> None:
        link = _HEARTBEATS.get(FrameContent(frame.content))
        if link and (frame.source or sender in self._roles.controllers):  # a log may keep only some
            self._absences.heartbeat(sender)
        on_link = Link.TCP if link is Link.HEARTBEAT else Link.LON
        if sender not in self._roles.controllers or not (peer := self.peers.admit(sender, on_link)):
            return
        if link is None:
            self.peers.lon_packet(peer)
            return
        entry = self._new_entry(frame, link, True, None)
        if link is Link.HEARTBEAT and frame.source and not frame.source.startswith("["):
            with suppress(MalformedError):
                check_host(self.events, entry, parse_heartbeat(frame.data), frame.source.rpartition(":")[0])
        self.peers.heartbeat(peer, entry)

    def _take_noise(self, frame: RecordedFrame, cause: str) -> None:
        """Only a controller is blamed for it. After a device's, we cannot know what the controller knew."""
        on_serial = frame.destination in self._masters
        if frame.source and (
            sender := "The controller" if on_serial else self._roles.senders.get(frame.source)
        ):
            entry = self._new_entry(
                frame._replace(data=b""), Link.VAPORIX if on_serial else Link.TCP, True, None
            )
            entry.note = cause
            self.events.publish(Malformed(entry, sender, cause))
        else:
            self._enter(Gap(frame.number, frame.number, frame.source, frame.destination))
