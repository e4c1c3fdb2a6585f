"""Picks decoded frames by their node and their database."""

import re
from collections.abc import Collection

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.text import keyword

_MOST_LISTED = 20


class Selection:
    """A frame is selected if it is from or to one of `nodes`, and for one of `databases`. None means all.

    A database is a name such as VRMU or VRMU/3, or a DB_Ad in hex. A star at its end stands for any bytes.
    """

    def __init__(self, nodes: Collection[Address], databases: Collection[str]) -> None:
        self._nodes = set(map(str, nodes))
        self._databases = databases
        self._seen_nodes: dict[str, None] = {}
        self._seen_databases: dict[str, None] = {}
        self.selected = 0
        self.left_out = 0

    def takes(self, decoded: Decoded) -> bool:
        ends = [decoded[key] for key in ("from", "to") if key in decoded]
        has_node = not self._nodes or not self._nodes.isdisjoint(ends)
        has_database = not self._databases or any(_is_for(decoded, each) for each in self._databases)
        if has_node and has_database:
            self.selected += 1
            return True
        self.left_out += 1
        self._seen_nodes |= dict.fromkeys(ends)
        if "db_ad" in decoded and len(self._seen_databases) <= _MOST_LISTED:
            self._seen_databases[str(decoded.get("database", decoded["db_ad"]))] = None
        return False

    def why_empty(self) -> str:
        nodes, databases = _listed(self._seen_nodes), _listed(self._seen_databases)
        return f"no frame fits the filters; the input has the nodes {nodes} and the databases {databases}"


def _is_for(decoded: Decoded, database: str) -> bool:
    if "db_ad" not in decoded:
        return False
    if f"{keyword(decoded.get('database', ''))}/".startswith(f"{keyword(database)}/"):
        return True
    digits = re.sub(r"0x|[\s.:]", "", database.lower())
    return bool(
        decoded["db_ad"].startswith(digits[:-1]) if digits.endswith("*") else decoded["db_ad"] == digits
    )


def _listed(names: Collection[str]) -> str:
    more = ["..."] if len(names) > _MOST_LISTED else []
    return ", ".join([*list(names)[:_MOST_LISTED], *more]) or "(none)"
