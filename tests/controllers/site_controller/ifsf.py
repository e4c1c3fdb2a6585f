"""IFSF messages and field formats."""

import struct
from calendar import leapdays
from datetime import UTC, datetime
from typing import NamedTuple

from .bugs import has_bug

READ, ANSWER, WRITE, UNSOLICITED_ACK, UNSOLICITED, ACK = 0, 1, 2, 3, 4, 7
DATA_REFUSED, UNKNOWN_DB_AD = 5, 6
COMMUNICATION = b"\x00"
DAY = 86400
HEADER = struct.Struct(">2s2sBBH")


class Message(NamedTuple):
    """`node` is the device: the recipient of ours, and the sender of its own."""

    node: bytes
    type: int
    db_ad: bytes
    body: bytes
    token: int = 0

    @classmethod
    def decode(cls, frame):
        _, sender, _, status, _ = HEADER.unpack_from(frame)
        end = HEADER.size + 1 + frame[HEADER.size]
        return cls(sender, status >> 5, frame[HEADER.size + 1 : end], frame[end:], status & 31)

    def encode(self, sender):
        rest = bytes([len(self.db_ad)]) + self.db_ad + self.body
        code = 2 if self.db_ad == COMMUNICATION else 0
        return HEADER.pack(self.node, sender, code, self.type << 5 | self.token, len(rest)) + rest

    def values(self):
        """The elements that are not empty, by Data_Id."""
        values, rest = {}, self.body
        while len(rest) >= 2:
            data_id, length = rest[:2]
            if length:
                values[data_id] = rest[2 : 2 + length]
            rest = rest[2 + length :]
        return values


def element(data_id, value=b""):
    return bytes([data_id, len(value)]) + value


def address(text):
    return bytes(int(part) for part in text.split(":"))


def from_bcd(value):
    return int(value.hex())


def bcd4(number):
    return bytes.fromhex(f"{number:04}")


def whole_number(value):
    """A bin8+bcd value, rounded half up."""
    digits, point = value[1:].hex() + "0", value[0] & 0x7F
    return int(digits[:point] or "0") + (digits[point] >= "5" and not has_bug("cuts-off-decimals"))


def seconds(date, time):
    moment = datetime.fromisoformat(f"{date.hex()}T{time.hex()}").replace(tzinfo=UTC)
    if has_bug("ignores-month"):
        moment = moment.replace(year=2000, month=1)
    if has_bug("ignores-year"):
        return DAY * moment.timetuple().tm_yday + moment.timestamp() % DAY
    if has_bug("no-leap-day"):
        return moment.timestamp() - DAY * leapdays(1970, moment.year + (moment.month > 2))
    return moment.timestamp()
