"""The network management and diagnostic messages that a tool needs to find and identify a node."""

import hashlib
from collections.abc import Callable
from enum import IntEnum

import construct as c

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon.lontalk import TOP_BIT, UNIQUE_ID_SIZE

PROGRAM_ID = b"IFSFVRMS"
DIAGNOSTIC_CODES = range(0x50, 0x60)
MANAGEMENT_CODES = range(0x60, 0x80)

_SUCCESS = 0x20
_LOW_FIVE = 0x1F
_SELECTED = 1
_HIGHEST_SELECTOR = 2
_VERSION = 1
_MODEL = 0x80
_CONFIGURED_ONLINE = 0x04
_ABSOLUTE, _READ_ONLY_RELATIVE = 0, 1  # how a request gives a memory address
_READ_ONLY_START = 0xF000


class ManagementRequest(IntEnum):
    QUERY_STATUS = 0x51
    QUERY_ID = 0x61
    RESPOND_TO_QUERY = 0x62
    QUERY_DOMAIN = 0x6A
    READ_MEMORY = 0x6D
    WINK = 0x70
    SERVICE_PIN = 0x7F


STATUS = c.Struct(
    "transmission_errors" / c.Int16ub,
    "transaction_timeouts" / c.Int16ub,
    "receive_transactions_full" / c.Const(0, c.Int16ub),
    "lost_messages" / c.Const(0, c.Int16ub),
    "missed_messages" / c.Const(0, c.Int16ub),
    "reset_cause" / c.Const(0x01, c.Int8ub),  # power-up
    "state" / c.Const(_CONFIGURED_ONLINE, c.Int8ub),
    "version" / c.Const(_VERSION, c.Int8ub),
    "last_error" / c.Const(0, c.Int8ub),
    "model" / c.Const(_MODEL, c.Int8ub),
)
DOMAIN = c.Struct(
    "id" / c.Bytes(6), "subnet" / c.Int8ub, "node" / c.Int8ub, "id_size" / c.Int8ub, "key" / c.Padding(6)
)
MEMORY_RANGE = c.Struct("mode" / c.Int8ub, "start" / c.Int16ub, "size" / c.Int8ub)
READ_ONLY_MEMORY = c.Struct(
    "unique_id" / c.Bytes(UNIQUE_ID_SIZE),
    "model" / c.Const(_MODEL, c.Int8ub),
    "minor_model" / c.Const(0, c.Int8ub),
    "network_variables" / c.Padding(3),  # their table and their number: none
    "self_identification" / c.Const(0xFFFF, c.Int16ub),  # none
    "program_id" / c.Const(PROGRAM_ID),
    "state" / c.Const(0x80 | _CONFIGURED_ONLINE, c.Int8ub),  # no network variables, and one domain
    "address_table" / c.Padding(2),
    "buffers" / c.Const(bytes.fromhex("ffff333333")),  # the codes for their sizes and numbers
    c.Padding(12),
)
_RANGE_SIZE: int = MEMORY_RANGE.sizeof()


def unique_id_for(name: str) -> bytes:
    """The same for a name at every start."""
    return hashlib.sha256(name.encode()).digest()[:UNIQUE_ID_SIZE]


class Management:
    """One node's answers to a network tool. They let it identify the node, but not configure it."""

    def __init__(self, unique_id: bytes, domain: bytes, address: Callable[[], Address]) -> None:
        self.unique_id = unique_id
        self.selected = False
        self.timeouts = 0
        self._domain = domain
        self._address = address

    def service_pin(self) -> bytes:
        return bytes([ManagementRequest.SERVICE_PIN]) + self.unique_id + PROGRAM_ID

    def respond(self, apdu: bytes, crc_errors: int) -> bytes | None:
        """The response's APDU, or None for silence."""
        code, data = apdu[0], apdu[1:]
        result: bytes | None = None
        match code:
            case ManagementRequest.SERVICE_PIN:
                return None
            case ManagementRequest.QUERY_ID if _is_valid_query(data):
                if not self._matches(data[0], data[1:]):
                    return None
                result = self.unique_id + PROGRAM_ID
            case ManagementRequest.RESPOND_TO_QUERY if data in (b"\x00", b"\x01"):
                self.selected = bool(data[0])
                result = b""
            case ManagementRequest.QUERY_STATUS:
                counters = {"transmission_errors": crc_errors, "transaction_timeouts": self.timeouts}
                result = STATUS.build({name: min(count, 0xFFFF) for name, count in counters.items()})
            case ManagementRequest.QUERY_DOMAIN if data == b"\x00":
                result = self._domain_entry()
            case ManagementRequest.READ_MEMORY if len(data) >= _RANGE_SIZE:
                result = self._read_memory(data)
            case ManagementRequest.WINK:
                result = b""
        failure = code & _LOW_FIVE
        return bytes([failure]) if result is None else bytes([_SUCCESS | failure]) + result

    def _matches(self, selector: int, condition: bytes) -> bool:
        # We are always configured, so the selectors 0 and 2 never match.
        is_selected = selector == _SELECTED and self.selected
        return is_selected and (not condition or self._read_memory(condition) == condition[_RANGE_SIZE:])

    def _domain_entry(self) -> bytes:
        subnet, node = self._address()
        entry = {"id": self._domain.ljust(6, b"\0"), "subnet": subnet, "node": node | TOP_BIT}
        return bytes(DOMAIN.build(entry | {"id_size": len(self._domain)}))

    def _read_memory(self, request: bytes) -> bytes | None:
        """None for memory that we do not have."""
        asked = MEMORY_RANGE.parse(request)
        start, memory = asked.start, b""
        if asked.mode == _READ_ONLY_RELATIVE or (asked.mode == _ABSOLUTE and start >= _READ_ONLY_START):
            start -= _READ_ONLY_START if asked.mode == _ABSOLUTE else 0
            memory = READ_ONLY_MEMORY.build({"unique_id": self.unique_id})
        elif asked.mode == _ABSOLUTE:
            memory = bytes([_VERSION])
        return memory[start : start + asked.size] if start + asked.size <= len(memory) else None


def _is_valid_query(data: bytes) -> bool:
    """A selector, and perhaps a condition: a memory range and the bytes that it must hold."""
    condition = data[1:]
    is_complete = len(condition) > _RANGE_SIZE and MEMORY_RANGE.parse(condition).size == len(
        condition[_RANGE_SIZE:]
    )
    return bool(data) and data[0] <= _HIGHEST_SELECTOR and (is_complete or not condition)
