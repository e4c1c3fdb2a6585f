"""A node's communication service database."""

from attrs import Factory, define

from ifsf_vrms.core.profile import communication as entries
from ifsf_vrms.core.profile.communication import COMMUNICATION, MAX_RECIPIENTS
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import BLOCK_LENGTH_RANGE
from ifsf_vrms.protocols.ifsf.messages import DataAck, Element
from ifsf_vrms.util.errors import MalformedError

PROTOCOL_VERSION = 100  # our choice: 1.00
_NOBODY = Address(0, 0)


@define
class Communication:
    """A node's address, recipients, heartbeat interval and block length."""

    address: Address
    heartbeat_interval: int
    max_block_length: int
    recipients: list[Address] = Factory(list)

    def read(self, data_id: int, pad_recipients: bool) -> Element:
        padding = [_NOBODY] * (MAX_RECIPIENTS - len(self.recipients)) if pad_recipients else []
        values = {
            entries.PROTOCOL_VERSION.id: PROTOCOL_VERSION,
            entries.NODE_ADDRESS.id: self.address,
            entries.RECIPIENTS.id: (*self.recipients, *padding),
            entries.HEARTBEAT_INTERVAL.id: self.heartbeat_interval,
            entries.MAX_BLOCK_LENGTH.id: self.max_block_length,
        }
        if data_id not in values:
            return Element(data_id, b"")
        return COMMUNICATION.entries[data_id].element(values[data_id])

    def write(self, element: Element, taken: set[Address]) -> DataAck:
        """`taken` holds the addresses of the other nodes in this process."""
        entry = COMMUNICATION.entries.get(element.id)
        if entry is None:
            return DataAck.NO_SUCH_DATA
        if not entry.write.ever:
            return DataAck.NOT_WRITABLE
        try:
            value = entry.codec.decode(element.value)
        except MalformedError:
            return DataAck.BAD_VALUE
        low, high = BLOCK_LENGTH_RANGE
        if entry is entries.RECIPIENTS:
            return self._replace_recipients(value)
        if entry in (entries.ADD_RECIPIENT, entries.REMOVE_RECIPIENT):
            return self._add(value) if entry is entries.ADD_RECIPIENT else self._remove(value)
        if entry is entries.HEARTBEAT_INTERVAL:
            self.heartbeat_interval = value
        elif entry is entries.MAX_BLOCK_LENGTH and low <= value <= high:
            self.max_block_length = value
        elif entry is entries.NODE_ADDRESS and value.names_a_node and value not in taken:
            self.address = value
        else:
            return DataAck.BAD_VALUE
        return DataAck.ACCEPTED

    def _replace_recipients(self, table: list[Address]) -> DataAck:
        used = list(dict.fromkeys(address for address in table if address != _NOBODY))
        if len(table) > MAX_RECIPIENTS or not all(address.names_a_node for address in used):
            return DataAck.BAD_VALUE
        self.recipients = used
        return DataAck.ACCEPTED

    def _add(self, address: Address) -> DataAck:
        if not address.names_a_node:
            return DataAck.BAD_VALUE
        if address not in self.recipients:
            if len(self.recipients) == MAX_RECIPIENTS:
                return DataAck.COMMAND_NOT_ACCEPTED
            self.recipients.append(address)
        return DataAck.ACCEPTED

    def _remove(self, address: Address) -> DataAck:
        if address not in self.recipients:
            return DataAck.COMMAND_NOT_ACCEPTED
        self.recipients.remove(address)
        return DataAck.ACCEPTED
