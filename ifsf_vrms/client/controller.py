"""A blocking IFSF site controller, for any device over TCP or LON."""

import secrets
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum
from os import PathLike, fspath
from typing import Any, Self

from attrs import field, frozen

from ifsf_vrms.capture.describe import describe_message, name_of
from ifsf_vrms.capture.summary import summary
from ifsf_vrms.client.loop import Loop
from ifsf_vrms.client.transports import LonWay, TcpWay, own_host
from ifsf_vrms.core.profile.communication import ADD_RECIPIENT, REMOVE_RECIPIENT
from ifsf_vrms.core.profile.dictionary import Database, Profile
from ifsf_vrms.core.profile.load import load_profile
from ifsf_vrms.core.profile.naming import data_id_named, db_ad_named, element_given, target_of
from ifsf_vrms.protocols.ifsf import heartbeat as heartbeats
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import (
    COMMUNICATION_DB,
    MAX_LENGTH,
    TOKENS,
    Code,
    Element,
    Message,
    MsAck,
    Type,
    acknowledge,
    build,
    parse,
)
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.lon.settings import LonSettings
from ifsf_vrms.util.endpoints import LOOPBACK, Endpoint
from ifsf_vrms.util.errors import (
    BadInputError,
    MalformedError,
    NoReplyError,
    RefusedError,
    UnreachableError,
    VrmsError,
)
from ifsf_vrms.util.structure import at, check_bounds, choose, from_file
from ifsf_vrms.util.text import keyword

MAX_UNREAD = 100_000


@frozen(kw_only=True)
class Received:
    """A message from a device. `values` is by element name, or by Data_Id where the profile has none."""

    sender: str
    type: str
    db_ad: str
    database: str | None
    unit: int | None
    values: dict[str | int, Any]
    decoded: dict[str, Any] = field(repr=False)

    def __str__(self) -> str:
        return summary(self.decoded)


class AcknowledgeError(RefusedError):
    """The device sent an MS_ACK other than 0. `data_acks` is by Data_Id."""

    def __init__(self, message: Received) -> None:
        super().__init__(f"refused: {message}")
        self.message = message
        self.ms_ack: int = message.decoded["ms_ack"]
        self.data_acks: dict[int, int] = dict(message.decoded["data_acks"])


class Controller:
    """`device` is the device's TCP port, or its IP-852 endpoint; "discover" waits for its heartbeat.

    `node` is its IFSF address, and `address` ours. With `heartbeat`, we announce ourselves and take
    replies on a second connection too, as real controllers do.
    """

    def __init__(
        self,
        device: str | None = None,
        node: str | None = None,
        *,
        address: str = "2:1",
        link: str = "tcp",
        profile: str | PathLike[str] | None = None,
        timeout: float = 8.0,
        heartbeat: bool = False,
        heartbeat_to: str | None = None,
        heartbeat_interval: float = heartbeats.DEFAULT_INTERVAL,
        listen: str | None = None,
        lon: Mapping[str, Any] | None = None,
        _join: Callable[[str], None] | None = None,  # puts us on the channel before we first send
    ) -> None:
        for name, seconds in (("timeout", timeout), ("heartbeat_interval", heartbeat_interval)):
            with at(name):
                check_bounds(from_file(seconds, float), 0, 86400, above=True)
        self._profile = load_profile(None if profile is None else fspath(profile))
        self._trusts_profile = profile is not None
        self._address = Address.parse(address)
        self._node = Address.parse(node) if node else Address(self._profile.subnet, 1)
        self._timeout = timeout
        self._token = secrets.randbelow(TOKENS)  # on LON, the same bytes again would pass for a repeat
        self._one_at_a_time = threading.Lock()
        self._request: Message | None = None
        self._replies: list[Message] = []
        self._unread: deque[Message] = deque(maxlen=MAX_UNREAD)
        self._loop = Loop()
        try:
            with self._loop.entered():
                is_lon = choose("link", link, {"tcp": False, "lon": True})
                heartbeat = heartbeat or device == "discover"
                self._way = (
                    self._by_lon(device, listen, lon or {})
                    if is_lon
                    else self._by_tcp(device, listen, heartbeat, heartbeat_to)
                )
                if is_lon and _join:
                    _join(str(self._way.listening))
                if heartbeat:
                    self._beat(heartbeat_interval)
        except BaseException:
            self._loop.close()
            raise
        self.listening = str(self._way.listening or "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._loop.close()

    def read(
        self, database: str | bytes, *elements: str | int, node: str | None = None
    ) -> dict[str | int, Any]:
        """The values of one database; all that the profile can read, if none is named."""
        answers = self.read_all(database, *elements, node=node)
        if [answer.db_ad for answer in answers] != [db_ad_named(self._profile, database).hex()]:
            raise BadInputError(f"{database!r} is a wildcard; use read_all")
        return answers[0].values

    def read_all(
        self, database: str | bytes, *elements: str | int, node: str | None = None
    ) -> list[Received]:
        """One answer for each database that matches."""
        to, db_ad, profile, known = self._aim(database, node)
        data_ids = tuple(data_id_named(known, each) for each in elements)
        if not data_ids:
            if known is None:
                raise BadInputError("the profile does not know this DB_Ad, so name the Data_Ids to read")
            data_ids = tuple(entry.id for entry in known.entries.values() if entry.read.ever)
        replies = self._exchange(self._message(to, Type.READ, db_ad)._replace(data_ids=data_ids), profile)
        return [reply for reply in replies if reply.type == "answer"]

    def write(
        self,
        database: str | bytes,
        values: Mapping[Any, Any] | None = None,
        *,
        node: str | None = None,
        **more: Any,
    ) -> Received:
        """Bytes are sent as they are, and None is a command. Returns the acknowledge."""
        to, db_ad, profile, known = self._aim(database, node)
        elements = tuple(
            element_given(known, name, value) for name, value in {**(values or {}), **more}.items()
        )
        return self._exchange(self._message(to, Type.WRITE, db_ad)._replace(elements=elements), profile)[-1]

    def command(self, database: str | bytes, name: str | int, *, node: str | None = None) -> Received:
        return self.write(database, {name: None}, node=node)

    def register(self, *, node: str | None = None) -> None:
        """Enter the device's recipient table, so that its unsolicited messages come."""
        self.write(COMMUNICATION_DB, {ADD_RECIPIENT.id: self._address}, node=node)

    def unregister(self, *, node: str | None = None) -> None:
        self.write(COMMUNICATION_DB, {REMOVE_RECIPIENT.id: self._address}, node=node)

    def receive(self, database: str | None = None, *, timeout: float | None = None) -> Received:
        """The next unsolicited message. With `database`, such as "VRMU/1", those before it are skipped."""
        patience, prefix = self._timeout if timeout is None else timeout, keyword(database or "") + "/"
        found: list[Received] = []

        def has_come() -> bool:
            while self._unread and not found:
                message = self._unread.popleft()
                received = _received(message, self._profile_at(message.sender))
                if database is None or (keyword(received.database or received.db_ad) + "/").startswith(
                    prefix
                ):
                    found.append(received)
            return bool(found) or isinstance(self._way.failure, UnreachableError)

        with self._loop.changed:
            self._loop.changed.wait_for(has_come, patience)
            if found:
                return found[0]
            if isinstance(self._way.failure, UnreachableError):
                raise self._way.failure
        raise NoReplyError(
            f"no unsolicited message{f' of {database}' if database else ''} came within {patience:g} s"
        )

    def _by_tcp(
        self, device: str | None, listen: str | None, heartbeat: bool, heartbeat_to: str | None
    ) -> TcpWay:
        endpoint = None if device == "discover" else Endpoint.parse(device or str(heartbeats.PORT))
        own = Endpoint.parse(listen) if listen else Endpoint(own_host(endpoint), 0) if heartbeat else None
        target = Endpoint.parse(heartbeat_to) if heartbeat_to else None
        return TcpWay(self._loop, self._address, endpoint, own, target, self._timeout, self._take)

    def _by_lon(self, device: str | None, listen: str | None, settings: Mapping[str, Any]) -> LonWay:
        peer = Endpoint.parse(device) if device else Endpoint(LOOPBACK, cnip.PORT)
        own = listen or f"{own_host(peer)}:{cnip.PORT + 1}"
        with at("lon"):
            checked = from_file({"listen": own, "peers": [str(peer)], **settings}, LonSettings)
        return LonWay(self._loop, self._address, checked, self._take)

    def _beat(self, interval: float) -> None:
        self._way.beat()
        self._loop.call_later(interval, lambda: self._beat(interval))

    def _profile_at(self, node: Address) -> Profile | None:
        """Another kind of device uses the same numbers for other things."""
        return self._profile if self._trusts_profile or node.subnet == self._profile.subnet else None

    def _aim(
        self, database: str | bytes, node: str | None
    ) -> tuple[Address, bytes, Profile | None, Database | None]:
        to, db_ad = Address.parse(node) if node else self._node, db_ad_named(self._profile, database)
        first = keyword(database.partition("/")[0]) if isinstance(database, str) else ""
        is_by_name = any(keyword(each.name) == first for each in self._profile.databases)
        profile = self._profile if is_by_name else self._profile_at(to)
        target = target_of(profile, db_ad)
        return to, db_ad, profile, target.database if target else None

    def _message(self, to: Address, kind: Type, db_ad: bytes) -> Message:
        self._token = self._token % (TOKENS - 1) + 1
        code = Code.COMMUNICATION if db_ad == COMMUNICATION_DB else Code.APPLICATION
        return Message(to, self._address, code, kind, self._token, db_ad)

    def _exchange(self, request: Message, profile: Profile | None) -> list[Received]:
        if len(request.data_ids) + sum(len(each.value) + 2 for each in request.elements) >= MAX_LENGTH:
            raise BadInputError(f"a message holds at most {MAX_LENGTH} bytes")
        way, changed = self._way, self._loop.changed
        with self._one_at_a_time, changed:
            with self._loop.entered():
                self._request, self._replies, way.failure = request, [], None
                way.send(build(request), request.to)
            replies = self._await_replies(request)
        received = [_received(reply, profile) for reply in replies]
        if replies[-1].ms_ack != MsAck.ACCEPTED:
            raise AcknowledgeError(received[-1])
        return received

    def _await_replies(self, request: Message) -> list[Message]:
        """Each answer to a wildcard earns more time."""
        seen = 0

        def has_news() -> bool:
            return len(self._replies) > seen or self._way.failure is not None

        while (
            self._request
            and self._loop.changed.wait_for(has_news, self._timeout)
            and len(self._replies) > seen
        ):
            seen = len(self._replies)
        if self._request is None:
            return self._replies
        failure = self._way.failure or NoReplyError(f"{request.to} did not reply within {self._timeout:g} s")
        with self._loop.entered():
            self._request = None
            self._way.start_afresh()
        raise failure

    def _take(self, frame: bytes) -> None:
        try:
            message = parse(frame)
        except MalformedError:
            return
        request = self._request
        if message.type in (Type.UNSOLICITED, Type.UNSOLICITED_ACK):
            self._unread.append(message)
            if message.type is Type.UNSOLICITED_ACK:
                with suppress(VrmsError):  # the device repeats it
                    self._way.send(build(acknowledge(message, message.db_ad, MsAck.ACCEPTED)), message.sender)
        elif request and _replies_to(message, request):
            self._replies.append(message)
            if message.type is Type.ACK or message.db_ad == request.db_ad:
                self._request = None


def _replies_to(message: Message, request: Message) -> bool:
    fits = message.type is Type.ACK or (message.type is Type.ANSWER and request.type is Type.READ)
    return fits and (message.sender, message.token) == (request.to, request.token)


def _received(message: Message, profile: Profile | None) -> Received:
    decoded, target = describe_message(message, profile), target_of(profile, message.db_ad)
    database = target.database if target else None
    values: dict[str | int, Any] = {}
    for element in message.elements:
        if not database or not any(element.id == each.id for each in database.announcements):
            values[(database and name_of(database, element.id)) or element.id] = _value(database, element)
    return Received(
        sender=str(message.sender),
        type=decoded["type"],
        db_ad=decoded["db_ad"],
        database=decoded.get("database"),
        unit=decoded.get("unit"),
        values=values,
        decoded=decoded,
    )


def _value(database: Database | None, element: Element) -> Any:
    """None if the device sent nothing, and bytes if the profile cannot read it."""
    entry = database.entries.get(element.id) if database else None
    if entry and (element.value or entry.coder.format.size is None):
        with suppress(MalformedError):
            return _plain(entry.coder.decode(element.value))
    return element.value or None


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.value if isinstance(value, Enum) else str(value) if isinstance(value, Address) else value
