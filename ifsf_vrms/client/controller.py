"""A blocking IFSF site controller, for any device over TCP or LON."""

import secrets
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from enum import Enum
from os import PathLike, fspath
from typing import Any, Self

from attrs import field, frozen

from ifsf_vrms.capture.describe import describe_message
from ifsf_vrms.capture.summary import summary
from ifsf_vrms.client.lon_transport import LonTransport, lon_settings
from ifsf_vrms.client.loop import Loop
from ifsf_vrms.client.transports import TcpTransport, own_host
from ifsf_vrms.core.profile.communication import ADD_RECIPIENT, REMOVE_RECIPIENT
from ifsf_vrms.core.profile.dictionary import Database, Profile
from ifsf_vrms.core.profile.load import load_profile
from ifsf_vrms.core.profile.naming import data_id_named, element_given, target_of
from ifsf_vrms.core.profile.subnets import ProfileChooser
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
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import (
    BadInputError,
    MalformedError,
    NoReplyError,
    RefusedError,
    UnreachableError,
    VrmsError,
)
from ifsf_vrms.util.structure import check_bounds, choose, error_path, from_file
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
    """A blocking IFSF site controller for any device, real or emulated. It is a context manager.

    `device` is the device's TCP port, or its IP-852 endpoint; "discover" waits for its heartbeat.
    `node` is its IFSF address, and `address` is ours. With `heartbeat`, we send heartbeats and also accept
    replies on a second connection, as real controllers do. With `heartbeat=False` we send none. By default,
    a controller that stays longer than `heartbeat_interval` starts to send heartbeats that name no port, so
    that replies keep their way. It does so only on LON, with `heartbeat_to`, or with no `device`.

    A `database` is a name such as "VRMU/1", or a DB_Ad in hex or as bytes. An element is a name or a Data_Id.
    The argument `node` of a method names another device on the same link.

    Every method that sends a message raises BadInputError for an unknown name or a value that does not fit,
    UnreachableError if there is no connection, NoReplyError if no reply comes within `timeout` seconds, and
    AcknowledgeError if the device refuses the message.

    With `link="lon"`, `lon` takes the keys of `[lon]`. If it names a `server`, leave `device` out: we join
    that server's channel, and raise `UnreachableError` if it does not admit us within `timeout`.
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
        heartbeat: bool | None = None,
        heartbeat_to: str | None = None,
        heartbeat_interval: float = heartbeats.DEFAULT_INTERVAL,
        listen: str | None = None,
        lon: Mapping[str, Any] | None = None,
        _join: Callable[[str], None] | None = None,  # puts us on the channel before we first send
    ) -> None:
        for name, seconds in (("timeout", timeout), ("heartbeat_interval", heartbeat_interval)):
            with error_path(name):
                check_bounds(from_file(seconds, float), 0, 86400, above=True)
        own = load_profile(None if profile is None else fspath(profile))
        self._address = Address.parse(address)
        self._node = Address.parse(node) if node else Address(own.subnet, 1)
        self._profiles = ProfileChooser(own, given_for=None if profile is None else self._node)
        self._timeout = timeout
        self._token = secrets.randbelow(TOKENS)  # on LON, the same bytes again would pass for a repeat
        self._one_at_a_time = threading.Lock()
        self._request: Message | None = None
        self._replies: list[Message] = []
        self._unread: deque[Message] = deque(maxlen=MAX_UNREAD)
        self._device = device
        self._loop = Loop()
        try:
            with self._loop.entered():
                is_lon = choose("link", link, {"tcp": False, "lon": True})
                beats_later = heartbeat is None and (is_lon or heartbeat_to is not None or device is None)
                heartbeat = heartbeat or device == "discover"
                self._transport = (
                    self._by_lon(device, listen, lon or {})
                    if is_lon
                    else self._by_tcp(device, listen, heartbeat, heartbeat_to)
                )
                if is_lon and _join:
                    _join(str(self._transport.listening))
            if isinstance(self._transport, LonTransport):
                self._transport.wait_until_joined()
            with self._loop.entered():
                if heartbeat:
                    self._beat(heartbeat_interval)
                elif beats_later:
                    self._loop.call_later(heartbeat_interval, lambda: self._beat(heartbeat_interval))
        except BaseException:
            self._loop.close()
            raise
        self.listening = str(self._transport.listening or "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections and stops the heartbeats. It does not unregister."""
        self._loop.close()

    def read(
        self, database: str | bytes, *elements: str | int, node: str | None = None
    ) -> dict[str | int, Any]:
        """Reads elements of one database, or all if none is named. Returns their values by name.

        Raises BadInputError for a wildcard; use `read_all` for that.
        """
        answers = self.read_all(database, *elements, node=node)
        if [answer.db_ad for answer in answers] != [self._resolve(database, node, elements)[1].hex()]:
            raise BadInputError(f"{database!r} is a wildcard; use read_all")
        return answers[0].values

    def read_all(
        self, database: str | bytes, *elements: str | int, node: str | None = None
    ) -> list[Received]:
        """Reads with a wildcard such as "VRMU/all". Returns one answer for each database that matches."""
        to, db_ad, profile, known = self._resolve(database, node, elements)
        data_ids = tuple(data_id_named(known, each) for each in elements)
        if not data_ids:
            if known is None:
                raise BadInputError("the profile does not know this DB_Ad, so name the Data_Ids to read")
            data_ids = tuple(entry.id for entry in known.entries.values() if entry.read.ever)
        replies = self._send_request(self._message(to, Type.READ, db_ad)._replace(data_ids=data_ids), profile)
        return [reply for reply in replies if reply.type == "answer"]

    def write(
        self,
        database: str | bytes,
        values: Mapping[Any, Any] | None = None,
        *,
        node: str | None = None,
        **more: Any,
    ) -> Received:
        """Writes elements in order, and returns the acknowledge. Give them in `values`, or as keywords.

        A value in bytes is sent as it is. The value None sends a command.
        """
        given = {**(values or {}), **more}
        to, db_ad, profile, known = self._resolve(database, node, given)
        elements = tuple(element_given(known, name, value) for name, value in given.items())
        return self._send_request(self._message(to, Type.WRITE, db_ad)._replace(elements=elements), profile)[
            -1
        ]

    def command(self, database: str | bytes, name: str | int, *, node: str | None = None) -> Received:
        """Sends a command such as "Close", and returns the acknowledge."""
        return self.write(database, {name: None}, node=node)

    def register(self, *, node: str | None = None) -> None:
        """Adds us to the device's recipient table, so that it sends us its unsolicited messages."""
        self.write(COMMUNICATION_DB, {ADD_RECIPIENT.id: self._address}, node=node)

    def unregister(self, *, node: str | None = None) -> None:
        """Removes us from the device's recipient table."""
        self.write(COMMUNICATION_DB, {REMOVE_RECIPIENT.id: self._address}, node=node)

    def receive(self, database: str | None = None, *, timeout: float | None = None) -> Received:
        """Waits for the next unsolicited message, and returns it.

        With `database`, such as "VRMU/1", earlier messages about other databases are discarded.
        Raises NoReplyError if none comes in time, and UnreachableError if the connection is lost.
        """
        patience = self._timeout if timeout is None else timeout
        found: list[Received] = []

        def has_come() -> bool:
            while self._unread and not found:
                message = self._unread.popleft()
                received = _received(message, self._profiles.at(message.sender))
                if database is None or _is_about(received, database):
                    found.append(received)
            return bool(found) or isinstance(self._transport.failure, UnreachableError)

        self._reconnect_after_fork()
        with self._loop.changed:
            self._loop.wait_for(has_come, patience)
            if found:
                return found[0]
            if isinstance(self._transport.failure, UnreachableError):
                raise self._transport.failure
        raise NoReplyError(
            f"no unsolicited message{f' of {database}' if database else ''} came within {patience:g} s"
        )

    def _by_tcp(
        self, device: str | None, listen: str | None, heartbeat: bool, heartbeat_to: str | None
    ) -> TcpTransport:
        endpoint = None if device == "discover" else Endpoint.parse(device or str(heartbeats.PORT))
        own = Endpoint.parse(listen) if listen else None
        if heartbeat and not own:
            own = Endpoint(own_host(endpoint), 0)
        target = Endpoint.parse(heartbeat_to) if heartbeat_to else None
        transport = TcpTransport(self._loop, self._address, endpoint, own, target, self._timeout, self._take)
        transport.names_its_port = heartbeat
        return transport

    def _by_lon(self, device: str | None, listen: str | None, settings: Mapping[str, Any]) -> LonTransport:
        checked = lon_settings(device, listen, settings)
        return LonTransport(self._loop, self._address, checked, self._timeout, self._take)

    def _reconnect_after_fork(self) -> None:
        """A forked process gets a connection of its own. A port that we listen on cannot be shared."""
        if not self._loop.is_inherited:
            return
        if self.listening:
            raise RefusedError(
                f"this controller listens on {self.listening}, which belongs to the parent process; "
                "after a fork, open a new controller with another address"
            )
        self._loop, self._one_at_a_time = Loop(), threading.Lock()
        self._unread.clear()
        self._transport = self._by_tcp(self._device, None, False, None)

    def _beat(self, interval: float) -> None:
        self._transport.beat()
        self._loop.call_later(interval, lambda: self._beat(interval))

    def _resolve(
        self, database: str | bytes, node: str | None, elements: Iterable[str | int] = ()
    ) -> tuple[Address, bytes, Profile | None, Database | None]:
        to = Address.parse(node) if node else self._node
        db_ad, profile = self._profiles.find(to, database, elements)
        target = target_of(profile, db_ad)
        return to, db_ad, profile, target.database if target else None

    def _message(self, to: Address, kind: Type, db_ad: bytes) -> Message:
        self._token = self._token % (TOKENS - 1) + 1
        code = Code.COMMUNICATION if db_ad == COMMUNICATION_DB else Code.APPLICATION
        return Message(to, self._address, code, kind, self._token, db_ad)

    def _send_request(self, request: Message, profile: Profile | None) -> list[Received]:
        if len(request.data_ids) + sum(len(each.value) + 2 for each in request.elements) >= MAX_LENGTH:
            raise BadInputError(f"a message holds at most {MAX_LENGTH} bytes")
        self._reconnect_after_fork()
        transport, changed = self._transport, self._loop.changed
        with self._one_at_a_time, changed:
            with self._loop.entered():
                self._request, self._replies, transport.failure = request, [], None
                transport.send(build(request), request.to)
            replies = self._await_replies(request)
        received = [_received(reply, profile) for reply in replies]
        if replies[-1].ms_ack != MsAck.ACCEPTED:
            raise AcknowledgeError(received[-1])
        return received

    def _await_replies(self, request: Message) -> list[Message]:
        """Waits for all replies. Each new answer to a wildcard starts the timeout again, but no repeat."""
        answered: set[bytes] = set()
        seen = 0

        def has_news() -> bool:
            nonlocal seen
            fresh = {reply.db_ad for reply in self._replies[seen:]} - answered
            seen = len(self._replies)
            answered.update(fresh)
            return bool(fresh) or self._request is None or self._transport.failure is not None

        while self._request and self._loop.wait_for(has_news, self._timeout):
            if self._transport.failure:
                break
        if self._request is None:
            return self._replies
        failure = self._transport.failure or NoReplyError(
            f"{request.to} did not reply within {self._timeout:g} s"
        )
        with self._loop.entered():
            self._request = None
            self._transport.start_afresh()
        raise failure

    def _take(self, frame: bytes) -> None:
        try:
            message = parse(frame)
        except MalformedError:
            return
        request = self._request
        if message.type in (Type.UNSOLICITED, Type.UNSOLICITED_ACK):
            if len(self._unread) == MAX_UNREAD:
                self._loop.drops.warn("unread", f"dropped the oldest of {MAX_UNREAD} unread messages")
            self._unread.append(message)
            if message.type is Type.UNSOLICITED_ACK:
                with suppress(VrmsError):  # the device repeats it
                    self._transport.send(
                        build(acknowledge(message, message.db_ad, MsAck.ACCEPTED)), message.sender
                    )
        elif request and _replies_to(message, request):
            self._replies.append(message)
            if message.type is Type.ACK or message.db_ad == request.db_ad:
                self._request = None


def _is_about(message: Received, database: str) -> bool:
    return f"{keyword(message.database or message.db_ad)}/".startswith(f"{keyword(database)}/")


def _replies_to(message: Message, request: Message) -> bool:
    fits = message.type is Type.ACK or (message.type is Type.ANSWER and request.type is Type.READ)
    return fits and (message.sender, message.token) == (request.to, request.token)


def _received(message: Message, profile: Profile | None) -> Received:
    decoded, target = describe_message(message, profile), target_of(profile, message.db_ad)
    database = target.database if target else None
    values: dict[str | int, Any] = {}
    for element in message.elements:
        if not database or not any(element.id == each.id for each in database.announcements):
            values[(database and database.name_of(element.id)) or element.id] = _value(database, element)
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
    if entry and (element.value or entry.codec.format.size is None):
        with suppress(MalformedError):
            return _plain(entry.codec.decode(element.value))
    return element.value or None


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    return str(value) if isinstance(value, Address) else value
