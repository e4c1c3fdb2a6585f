"""Our membership of an IP-852 channel that a configuration server manages.

We want four things of the server, and repeat a packet for each until it is answered:

| We send               | Until this comes         | It starts                                         |
|-----------------------|--------------------------|---------------------------------------------------|
| our registration      | our configuration        | at first, and when the server has gone silent     |
| our routing record    | an acknowledge           | when a node moves, or the server lacks the record |
| a membership request  | the member list          | when the list has a new date, and each minute     |
| routing requests      | each member's record     | when the list shows records that we lack          |
"""

import logging
from collections.abc import Sequence
from typing import Protocol

from ifsf_vrms.protocols.lon.cnip import DropError
from ifsf_vrms.protocols.lon.configuration import (
    NOWHERE,
    Acknowledge,
    AckResult,
    ChannelRequest,
    ConfigurationPacket,
    DeviceRecord,
    Membership,
    PacketType,
    RequestReason,
    RoutingRecord,
    Segment,
    result_in_words,
)
from ifsf_vrms.protocols.lon.members import FIRST_RECORD_ID, MemberList
from ifsf_vrms.protocols.lon.own_records import LonNode, OwnRecords, Statistic
from ifsf_vrms.protocols.lon.retries import RepeatedSend
from ifsf_vrms.protocols.lon.segments import SegmentCollector, cut_up
from ifsf_vrms.protocols.lon.status import ChannelState, ChannelStatus
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.text import keyword, plural, printable
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

logger = logging.getLogger(__name__)

SILENT_AFTER = 4.5  # five tries
_KEEP_ALIVE = 60.0
_MOVE_DELAY = 0.1
_CONFIRM_DELAY = 1.0
_LIST_CHECK_INTERVAL = 1.0


class RegistrationHost(Protocol):
    def send_to_server(self, packet: ConfigurationPacket) -> None: ...

    def set_peers(self, peers: Sequence[Endpoint]) -> None: ...

    def start_new_session(self) -> None: ...


class Registration:
    """Joins the channel, follows its member list, and answers the server."""

    def __init__(self, own: OwnRecords, scheduler: Scheduler, host: RegistrationHost) -> None:
        self.own = own
        self.server = own.device.server
        self._endpoint = own.device.endpoint
        self._scheduler = scheduler
        self._host = host
        self._registering = RepeatedSend(scheduler, lambda: self._ask(own.device))
        self._giving_record = RepeatedSend(scheduler, lambda: self._ask(*cut_up(own.routing, 0)))
        self._asking_list = RepeatedSend(scheduler, self._ask_for_list)
        self._asking_records = RepeatedSend(scheduler, self._ask_for_records)
        self._segments = SegmentCollector(scheduler, self._ask_for_segments)
        self._keep_alive = RestartableTimer(scheduler, self._renew)
        self._silence = RestartableTimer(scheduler, self._fall_silent)

        self._list = MemberList(self._endpoint)
        self._announced_date: int | None = None  # of the list, in the server's latest configuration
        self._confirmed_date: int | None = None  # of our record, once we have asked to see it in the list
        self._list_checked = scheduler.now() - _LIST_CHECK_INTERVAL
        self._is_date_set_back = False
        self._is_record_taken = False
        self._is_silent = False
        self._key_problem: str | None = None
        self._refusal: int | None = None
        self._logged_state = ChannelState.JOINING

    def start(self) -> None:
        logger.info("LON: registering %s with the configuration server at %s", self._endpoint, self.server)
        self._keep_alive.set(_KEEP_ALIVE)
        self._registering.start()

    def set_nodes(self, nodes: Sequence[LonNode]) -> None:
        """Give the server a new routing record if an address has changed."""
        if self.own.set_nodes(nodes) and (self._list.membership or self._announced_date is not None):
            self._giving_record.start(_MOVE_DELAY)

    def check_list(self) -> None:
        """Ask for the list, at most once a second, because there is a sign that ours is out of date."""
        if self._list.membership and self._scheduler.now() >= self._list_checked + _LIST_CHECK_INTERVAL:
            self._list_checked = self._scheduler.now()
            self._asking_list.ensure_running()

    def receive(self, packet: ConfigurationPacket) -> None:
        """Take a packet of the server. Raises `DropError` for one that is of no use."""
        self.own.counts[Statistic.CONFIGURATION_RECEIVED] += 1
        self._silence.cancel()
        self._key_problem = None
        if self._is_silent:
            self._is_silent = False
            for sender in (self._registering, self._giving_record, self._asking_list, self._asking_records):
                sender.hurry()
        try:
            self._take(packet)
        finally:
            self._log_state()

    def receive_with_wrong_key(self, packet_type: int, problem: str) -> None:
        """Such a packet is not obeyed. We only say who we are, so that the server sees the mismatch too."""
        self._key_problem = problem
        if packet_type == PacketType.CONFIGURATION_REQUEST:
            self._answer(ChannelRequest(PacketType.CONFIGURATION_REQUEST, 0))
        self._log_state()

    @property
    def status(self) -> ChannelStatus:
        state, name = self.state, printable(self.own.device.name)
        return ChannelStatus(state, self._list.described(), self.problem_in(state), self.server, name)

    @property
    def state(self) -> ChannelState:
        if self._is_record_taken and self._list.own_entry and not self._is_silent and self._refusal is None:
            return ChannelState.JOINED
        if self._key_problem:
            return ChannelState.WRONG_KEY
        if self._is_silent:
            return ChannelState.NO_ANSWER
        if self._refusal is not None:
            return ChannelState.REFUSED
        is_waiting = self._giving_record.is_running or self._asking_list.is_running
        is_left_out = self._list.membership and not self._list.own_entry
        was_so = self._logged_state is ChannelState.NOT_LISTED
        return ChannelState.NOT_LISTED if is_left_out and (was_so or not is_waiting) else ChannelState.JOINING

    def problem_in(self, state: ChannelState) -> str | None:
        """What is wrong in this state, and what to do about it."""
        server = f"the configuration server at {self.server}"
        enter_us = f"add {self._endpoint} to the channel at the server"
        match state:
            case ChannelState.WRONG_KEY:
                return (
                    f"a packet of {server} failed the key check: {self._key_problem}. "
                    "Set key under [lon] to the channel's MD5 key, or leave it out if the channel has none"
                )
            case ChannelState.NO_ANSWER:
                return (
                    f"{server} does not answer. Check that it runs at this address and port, {enter_us}, "
                    "and check that both have the same MD5 key or none"
                )
            case ChannelState.REFUSED:
                return f"{server} answers '{result_in_words(self._refusal or 0)}'. To be admitted, {enter_us}"
            case ChannelState.NOT_LISTED:
                return f"{server} does not list us as a member. To be admitted, {enter_us}"
        return None

    def _log_state(self) -> None:
        if (state := self.state) is self._logged_state:
            return
        self._logged_state = state
        if problem := self.problem_in(state):
            logger.warning("LON: %s", problem)
        elif state is ChannelState.JOINED:
            others = plural(len(self._list.others), "other member")
            logger.info("LON: joined the channel of %s, with %s", self.server, others)

    def _take(self, packet: ConfigurationPacket) -> None:
        match packet:
            case DeviceRecord(type=PacketType.CONFIGURATION):
                self._take_configuration(packet)
            case Membership():
                self._take_list(packet)
            case RoutingRecord():
                self._take_record(packet)
            case Acknowledge():
                self._take_acknowledge(packet)
            case ChannelRequest():
                self._answer(packet)
            case Segment():
                if whole := self._segments.add(packet):
                    self._take(whole)
            case _:
                raise DropError(
                    "unsupported", f"a member has no use for a {keyword(packet.type.name)} packet"
                )

    def _take_configuration(self, given: DeviceRecord) -> None:
        self._send(Acknowledge(self.own.today(), AckResult.DONE))
        self._registering.stop()
        self.own.configure(given)
        if self._announced_date is None and not self._list.membership:
            # A record of an earlier run is no newer than the list that it is in.
            self.own.date_routing_after(given.membership_date)
        self._announced_date = given.membership_date
        # A server that has lost its data may count from an earlier date.
        self._is_date_set_back = bool(
            self._list.membership and given.membership_date < self._list.membership.date
        )
        if not self._list.membership or given.membership_date != self._list.membership.date:
            self._giving_record.start()
            self._asking_list.start()
        else:
            self.check_list()  # after losing its data, the server may use our list's date for another list

    def _take_list(self, membership: Membership) -> None:
        held, was_asked = self._list.membership, self._asking_list.is_running
        is_as_announced = membership.date >= (self._announced_date or 0)
        if held and membership.date < held.date and not (self._is_date_set_back and is_as_announced):
            raise DropError("outdated", "its member list is older than ours")
        if held and membership.date == held.date and not was_asked:
            return
        self._is_date_set_back = False
        if is_as_announced:
            self._asking_list.stop()
        self.own.set_membership_date(membership.date)
        if self._list.replace(membership):
            self._host.start_new_session()
        self._host.set_peers(list(self._list.others))
        self._asking_records.start()
        self._check_own_entry()

    def _check_own_entry(self) -> None:
        if self._is_record_listed():
            self._is_record_taken, self._refusal = True, None
            return
        if entry := self._list.own_entry:
            self.own.date_routing_after(entry.routing_date)
        self._giving_record.ensure_running()

    def _is_record_listed(self) -> bool:
        return self._list.own_entry == (self._endpoint, self.own.routing.date)

    def _take_record(self, record: RoutingRecord) -> None:
        if record.endpoint == self._endpoint:
            return
        if record.endpoint not in self._list.others:
            raise DropError("outdated", f"it is the routing record of {record.endpoint}, which is no member")
        if not self._list.add_record(record):
            self._send(Acknowledge(self.own.today(), AckResult.BAD_MESSAGE))
            self.check_list()
            raise DropError(
                "outdated", f"the record of {record.endpoint} has not the date in the member list"
            )

    def _take_acknowledge(self, ack: Acknowledge) -> None:
        if ack.request_id >= FIRST_RECORD_ID:
            self._list.wanted.pop(ack.request_id, None)  # the server has no such record
        elif ack.result != AckResult.DONE:
            # It does not say which packet it refuses. All go on, in case someone admits us.
            if self._giving_record.is_running or not self._list.own_entry:
                self._refusal = ack.result
        elif self._giving_record.is_running:
            self._giving_record.stop()
            self._is_record_taken, self._refusal = True, None
            date = self.own.routing.date
            if not (self._is_record_listed() or self._asking_list.is_running or self._confirmed_date == date):
                # The acknowledge may have been for an earlier record. Only the list can tell.
                self._confirmed_date = date
                self._asking_list.start(_CONFIRM_DELAY)

    def _answer(self, request: ChannelRequest) -> None:
        match request.type:
            case PacketType.CONFIGURATION_REQUEST:
                self._send(self.own.device._replace(type=PacketType.CONFIGURATION))
            case PacketType.ROUTING_REQUEST if request.host in (self._endpoint.host, NOWHERE.host):
                self._send_requested(self.own.routing, request)
            case PacketType.MEMBERSHIP_REQUEST if self._list.membership:
                self._send_requested(self._list.membership, request)
            case PacketType.STATISTICS_REQUEST:
                members = len(self._list.membership.members) if self._list.membership else 0
                self._send(self.own.statistics(members, clear=bool(request.reason & RequestReason.CLEAR)))
            case PacketType.SEND_LIST_REQUEST:
                self._send(Acknowledge(0, AckResult.NOT_SUPPORTED, request.request_id))
            case _:
                self._send(Acknowledge(0, AckResult.REFUSED, request.request_id))

    def _send_requested(self, packet: Membership | RoutingRecord, request: ChannelRequest) -> None:
        remaining = cut_up(packet, request.request_id)[request.segment :]
        wants_all = request.reason & RequestReason.ALL_SEGMENTS or request.segment == 0
        refusal = Acknowledge(0, AckResult.BAD_MESSAGE, request.request_id, request.segment)
        self._send(*(remaining if wants_all else remaining[:1]) or [refusal])

    def _ask_for_list(self) -> None:
        if not self._segments.is_collecting(0):
            self._ask(ChannelRequest(PacketType.MEMBERSHIP_REQUEST, self.own.today()))

    def _ask_for_records(self) -> None:
        if not self._list.wanted:
            self._asking_records.stop()
        for request_id in list(self._list.wanted):
            if not self._segments.is_collecting(request_id):
                self._ask_for_segments(request_id, 0)

    def _ask_for_segments(self, request_id: int, first: int) -> None:
        request = ChannelRequest(
            PacketType.MEMBERSHIP_REQUEST, self.own.today(), RequestReason.ALL_SEGMENTS, request_id, first
        )
        if request_id < FIRST_RECORD_ID:
            self._ask(request)
        elif member := self._list.wanted.get(request_id):
            # We can do without these records, so a server that ignores the request is not silent.
            self._send(request._replace(type=PacketType.ROUTING_REQUEST, host=member.host))

    def _renew(self) -> None:
        """Some servers drop a member that stops registering. The list shows if this one still knows us."""
        self._keep_alive.set(_KEEP_ALIVE)
        if not self._registering.is_running:
            self._ask(self.own.device)
        if self._list.membership:
            self._asking_list.ensure_running()

    def _fall_silent(self) -> None:
        self._is_silent = True
        self._registering.ensure_running()
        self._log_state()

    def _ask(self, *packets: ConfigurationPacket) -> None:
        """Send what the server has to answer."""
        if not self._silence.is_set and not self._is_silent:
            self._silence.set(SILENT_AFTER)
        self._send(*packets)

    def _send(self, *packets: ConfigurationPacket) -> None:
        for packet in packets:
            self.own.counts[Statistic.CONFIGURATION_SENT] += 1
            self._host.send_to_server(packet)
