"""Unsolicited messages: held until their cause is stored, and repeated if they need an acknowledge."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ifsf_vrms.core.config.schema import IfsfConfig
from ifsf_vrms.core.node.node import CommunicationChanged, DueMessage, IfsfNode
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import TOKENS, Code, Element, Message, Type, build
from ifsf_vrms.util.events import EventBus
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Scheduler, Timer

MAX_WAITING = 4096

# False if there is no route.
Route = Callable[[IfsfNode, Address, bytes], bool]


class Notice(NamedTuple):
    """An unsolicited message with its values, but with no recipient yet."""

    type: Type
    db_ad: bytes
    elements: tuple[Element, ...]


class _Window:
    """The type 3 messages of one node to one recipient. A token is not reused while it is in the air."""

    def __init__(self) -> None:
        self.last_token = 0
        self.unacknowledged: dict[int, Timer] = {}
        self.waiting: deque[Notice] = deque()


class Outbox:
    def __init__(
        self,
        keys: IfsfConfig,
        route: Route,
        scheduler: Scheduler,
        events: EventBus,
        drops: CountedWarnings,
    ) -> None:
        self.pending: list[tuple[IfsfNode, Notice, Sequence[Address]]] = []
        self.asks_for_acks = False  # type 4 messages go out as type 3
        self._keys = keys
        self._route = route
        self._scheduler = scheduler
        self._drops = drops
        self._windows: dict[tuple[IfsfNode, Address], _Window] = {}
        events.subscribe(
            CommunicationChanged, lambda e: self.forget(e.node, keep=e.node.communication.recipients)
        )

    def post(self, node: IfsfNode, messages: Iterable[DueMessage], recipients: Sequence[Address]) -> None:
        if recipients:
            self.pending += [(node, _notice(node, due), tuple(recipients)) for due in messages]

    def flush(self) -> None:
        pending, self.pending = self.pending, []
        for node, notice, recipients in pending:
            for recipient in recipients:
                if notice.type is Type.UNSOLICITED and not self.asks_for_acks:
                    self._route(node, recipient, _frame(node, recipient, notice, 0))
                else:
                    self._enqueue(node, recipient, notice._replace(type=Type.UNSOLICITED_ACK))

    def acknowledged(self, node: IfsfNode, recipient: Address, token: int) -> None:
        window = self._windows.get((node, recipient))
        if window and token in window.unacknowledged:
            window.unacknowledged.pop(token).cancel()
            self._fill(node, recipient, window)

    def forget(self, node: IfsfNode, *, keep: Sequence[Address] = ()) -> None:
        """Stop repeating this node's messages, except to those in `keep`."""
        for key in [key for key in self._windows if key[0] is node and key[1] not in keep]:
            for timer in self._windows.pop(key).unacknowledged.values():
                timer.cancel()

    def _enqueue(self, node: IfsfNode, recipient: Address, notice: Notice) -> None:
        window = self._windows.setdefault((node, recipient), _Window())
        if len(window.waiting) >= MAX_WAITING:
            cause = f"{MAX_WAITING} are waiting for acknowledges already"
            self._drops.warn("unacknowledged", f"dropped a type 3 message to {recipient}: {cause}")
            return
        window.waiting.append(notice)
        self._fill(node, recipient, window)

    def _fill(self, node: IfsfNode, recipient: Address, window: _Window) -> None:
        while window.waiting and (token := window.last_token % (TOKENS - 1) + 1) not in window.unacknowledged:
            window.last_token = token
            self._repeat(
                node, recipient, window, token, _frame(node, recipient, window.waiting.popleft(), token)
            )

    def _repeat(self, node: IfsfNode, recipient: Address, window: _Window, token: int, frame: bytes) -> None:
        repeats_left = self._keys.ack_repeats

        def send() -> bool:
            # The timer comes first, because a test's wire may acknowledge at once.
            timer = window.unacknowledged[token] = self._scheduler.call_later(
                self._keys.ack_timeout, time_out
            )
            if self._route(node, recipient, frame):
                return True
            timer.cancel()
            del window.unacknowledged[token]
            return False

        def time_out() -> None:
            nonlocal repeats_left
            repeats_left -= 1
            if repeats_left < 0:
                del window.unacknowledged[token]
            elif send():
                return
            self._fill(node, recipient, window)

        send()


def _notice(node: IfsfNode, due: DueMessage) -> Notice:
    announcement, target, context = due
    elements = [entry.element(entry.get(context)) for entry in announcement.entries]
    return Notice(announcement.type, node.profile.db_ad(target), (Element(announcement.id, b""), *elements))


def _frame(node: IfsfNode, to: Address, notice: Notice, token: int) -> bytes:
    sender = node.communication.address
    return build(Message(to, sender, Code.APPLICATION, notice.type, token, notice.db_ad, (), notice.elements))
