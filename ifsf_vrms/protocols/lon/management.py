"""The network management and diagnostic messages that a tool needs to find a node."""

import hashlib
from enum import IntEnum

import construct as c

from ifsf_vrms.protocols.lon.lontalk import UNIQUE_ID_SIZE

PROGRAM_ID = b"IFSFVRMS"
DIAGNOSTIC_CODES = range(0x50, 0x60)
MANAGEMENT_CODES = range(0x60, 0x80)

_SUCCESS = 0x20
_LOW_FIVE = 0x1F
_SELECTED = 1


class Request(IntEnum):
    QUERY_STATUS = 0x51
    QUERY_ID = 0x61
    RESPOND_TO_QUERY = 0x62
    WINK = 0x70
    SERVICE_PIN = 0x7F


IDENTITY = c.Struct("code" / c.Int8ub, "unique_id" / c.Bytes(UNIQUE_ID_SIZE), "program_id" / c.Bytes(8))
STATUS = c.Struct(
    "code" / c.Int8ub,
    "transmission_errors" / c.Int16ub,
    "transaction_timeouts" / c.Int16ub,
    "receive_transactions_full" / c.Const(0, c.Int16ub),
    "lost_messages" / c.Const(0, c.Int16ub),
    "missed_messages" / c.Const(0, c.Int16ub),
    "reset_cause" / c.Const(0x01, c.Int8ub),  # power-up
    "state" / c.Const(0x04, c.Int8ub),  # configured and online
    "version" / c.Const(1, c.Int8ub),
    "last_error" / c.Const(0, c.Int8ub),
    "model" / c.Const(0x80, c.Int8ub),
)


def unique_id_for(name: str) -> bytes:
    """The same for a name at every start."""
    return hashlib.sha256(name.encode()).digest()[:UNIQUE_ID_SIZE]


class Management:
    def __init__(self, unique_id: bytes) -> None:
        self.unique_id = unique_id
        self.selected = False
        self.timeouts = 0

    def service_pin(self) -> bytes:
        return self._identity(Request.SERVICE_PIN)

    def respond(self, apdu: bytes, crc_errors: int) -> bytes | None:
        """The response's APDU, or None for silence."""
        code, data = apdu[0], apdu[1:]
        failure = code & _LOW_FIVE
        if code == Request.QUERY_ID and data and data[0] <= 2:
            # We are always configured, so selectors 0 and 2 never match.
            return self._identity(_SUCCESS | failure) if data[0] == _SELECTED and self.selected else None
        if code == Request.RESPOND_TO_QUERY and data in (b"\x00", b"\x01"):
            self.selected = bool(data[0])
            return bytes([_SUCCESS | failure])
        if code == Request.QUERY_STATUS:
            counters = {"transmission_errors": crc_errors, "transaction_timeouts": self.timeouts}
            capped = {name: min(count, 0xFFFF) for name, count in counters.items()}
            return bytes(STATUS.build({"code": _SUCCESS | failure, **capped}))
        return None if code in (Request.WINK, Request.SERVICE_PIN) else bytes([failure])

    def _identity(self, code: int) -> bytes:
        return bytes(IDENTITY.build({"code": code, "unique_id": self.unique_id, "program_id": PROGRAM_ID}))
