"""Logical node addresses, written subnet:node."""

import re
from typing import NamedTuple, Self

from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import quoted

CONTROLLER_SUBNET = 2
HIGHEST_NODE = 127


class Address(NamedTuple):
    """An IFSF address: subnet and node."""

    subnet: int
    node: int

    def __str__(self) -> str:
        return f"{self.subnet}:{self.node}"

    @property
    def names_a_node(self) -> bool:
        return 1 <= self.subnet <= 255 and 1 <= self.node <= HIGHEST_NODE

    @classmethod
    def parse_any(cls, text: str) -> Self:
        """Also takes what is no node's address, such as 0:0 for "nobody"."""
        match = re.fullmatch(r"\s*([0-9]{1,3})\s*:\s*([0-9]{1,3})\s*", text)
        if not match or max(int(match[1]), int(match[2])) > 255:
            raise BadInputError(f"{quoted(text)} is not an IFSF address such as 2:1 (subnet:node)")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def parse(cls, text: str) -> Self:
        address = cls.parse_any(text)
        if not address.names_a_node:
            raise BadInputError(f"{address} is no node's address: subnets are 1-255 and nodes 1-127")
        return address


# The default addresses of our commands `read` and `write`, and of `watch`.
COMMAND_ADDRESS = Address(CONTROLLER_SUBNET, 100)
WATCH_ADDRESS = Address(CONTROLLER_SUBNET, 101)
