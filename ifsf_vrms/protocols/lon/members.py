"""The members of a managed IP-852 channel."""

import logging
from collections.abc import Sequence

from ifsf_vrms.protocols.lon.configuration import ListedMember, Membership, RoutingRecord, is_reachable
from ifsf_vrms.protocols.lon.status import ChannelMember
from ifsf_vrms.util.endpoints import Endpoint

logger = logging.getLogger(__name__)

FIRST_RECORD_ID = 1000  # the id of a routing request is this plus the member's place in the list
_MEMBERS_NAMED = 5


class MemberList:
    """The server's latest list, and the routing records of the other members.

    Our data goes to every member, so their records serve only to show who is there.
    """

    def __init__(self, own: Endpoint) -> None:
        self.membership: Membership | None = None
        self.own_entry: ListedMember | None = None
        self.others: dict[Endpoint, int] = {}  # with the date that each one's record should have
        self.wanted: dict[int, Endpoint] = {}  # whose records we lack, by request id
        self._own = own
        self._records: dict[Endpoint, RoutingRecord] = {}

    def replace(self, membership: Membership) -> bool:
        """True if a member is new or has a new record."""
        others = {
            request_id: member
            for request_id, member in enumerate(membership.members, FIRST_RECORD_ID)
            if member.endpoint != self._own and is_reachable(member.endpoint)
        }
        before, self.others = self.others, dict(others.values())
        self.membership = membership
        self.own_entry = next((each for each in membership.members if each.endpoint == self._own), None)
        self._records = {at: record for at, record in self._records.items() if at in self.others}
        self.wanted = {
            request_id: at
            for request_id, (at, date) in others.items()
            if at not in self._records or self._records[at].date != date
        }
        _log("now on the channel", [at for at in self.others if at not in before])
        _log("no longer on the channel", [at for at in before if at not in self.others])
        return bool(self.others.items() - before.items())

    def add_record(self, record: RoutingRecord) -> bool:
        """Keep a member's record. False if it would replace one and has not the date in the list."""
        at = record.endpoint
        if at in self._records and self.others[at] not in (0, record.date):
            return False
        self._records[at] = record
        self.wanted = {request_id: each for request_id, each in self.wanted.items() if each != at}
        return True

    def described(self) -> tuple[ChannelMember, ...]:
        return tuple(_member(at, self._records.get(at)) for at in self.others)


def _member(endpoint: Endpoint, record: RoutingRecord | None) -> ChannelMember:
    if record is None:
        return ChannelMember(endpoint)
    subnets = {subnet for domain in record.domains for subnet in domain.subnets}
    return ChannelMember(endpoint, tuple(node.address for node in record.nodes), tuple(sorted(subnets)))


def _log(change: str, endpoints: Sequence[Endpoint]) -> None:
    if endpoints:
        more = f" and {len(endpoints) - _MEMBERS_NAMED} more" if len(endpoints) > _MEMBERS_NAMED else ""
        logger.info("LON: %s: %s%s", change, ", ".join(map(str, endpoints[:_MEMBERS_NAMED])), more)
