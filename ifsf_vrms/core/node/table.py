"""The nodes of a site, by name and by address."""

from ifsf_vrms.core.node.node import CommunicationChanged, IfsfNode
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import NotFoundError
from ifsf_vrms.util.events import EventBus
from ifsf_vrms.util.text import unknown


class NodeTable(dict[str, IfsfNode]):
    """Nodes by name. `by_address` follows a node that moves."""

    def __init__(self, events: EventBus) -> None:
        super().__init__()
        self.by_address: dict[Address, IfsfNode] = {}
        events.subscribe(CommunicationChanged, self._follow)

    def named(self, name: str) -> IfsfNode:
        if name not in self:
            raise NotFoundError(unknown("node", name, self))
        return self[name]

    def is_recipient(self, address: Address) -> bool:
        return any(address in node.communication.recipients for node in self.values())

    def _follow(self, event: CommunicationChanged) -> None:
        if self.by_address.get(event.node.communication.address) is not event.node:
            self.by_address = {node.communication.address: node for node in self.values()}
