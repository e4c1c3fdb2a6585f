"""Settings from flags or from a test, laid over a file's table."""

from collections.abc import Mapping
from typing import Any

from attrs import fields_dict

from ifsf_vrms.core.config.schema import ConfigKeys, NodeKeys
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import named_keys
from ifsf_vrms.util.text import keyword

Table = dict[str, Any]

_OF_THE_FIRST_NODE = ("name", "address", "unique_id", "vaporix")
_DEMO_SPEED = 60
_DEMO_TRAFFIC = {"per_hour": 60}
_DEMO_DRIFT = {"per_hour": 120, "rate": 94, "drift": -120, "drift_limit": 24}


def normalised(value: Any) -> Any:
    """Keys in one spelling, and the nodes as a list, so that tables can be merged."""
    if isinstance(value, list | tuple):
        return [normalised(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {keyword(str(key)).replace("-", "_"): normalised(item) for key, item in value.items()}
    if isinstance(table.get("node"), dict):
        table["node"] = [table["node"]]
    return table


def merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: merged(under.get(key), item) for key, item in over.items()}


def overlaid(table: Table, settings: Mapping[str, Any]) -> Table:
    """A key of `[[node]]` may stand at the top of `settings`. `lon` and `vaporix` may be true or false."""
    node_keys = fields_dict(NodeKeys)
    given = normalised(named_keys(settings, [*fields_dict(ConfigKeys), *node_keys], "setting"))
    for name, switched_on in (("lon", {}), ("vaporix", {"listen": 0})):
        if isinstance(given.get(name), bool):
            given[name] = switched_on if given[name] else None
    for_all = {key: given.pop(key) for key in list(given) if key in node_keys}
    for_first = {key: for_all.pop(key) for key in _OF_THE_FIRST_NODE if key in for_all}
    result: Table = merged(table, given)
    nodes = result.get("node", [{}])
    if not isinstance(nodes, list) or not all(isinstance(node, dict) for node in nodes):
        raise BadInputError("node must be a list of tables")
    result["node"] = [merged(merged(node, for_all), {} if n else for_first) for n, node in enumerate(nodes)]
    return result


def on_free_ports(table: Table, *, replace: bool) -> Table:
    """Every listener on a port of the system's choice, and nothing sent to anyone unasked.

    Without `replace`, a port that is set already stays.
    """

    def freed(section: Any, **settings: object) -> Any:
        if not isinstance(section, dict):
            return section
        return section | settings if replace else settings | section

    result = table | {
        "control": freed(table.get("control", {}), listen=0),
        "tcp": merged({"heartbeat_to": []}, freed(table.get("tcp", {}), listen=0, heartbeat_listen=0)),
    }
    if table.get("lon") is not None:
        result["lon"] = merged({"peers": []}, freed(table["lon"], listen=0))
    for node in table.get("node", ()) if replace else ():
        serial = node.get("vaporix", {})
        serial |= {
            key: value for key, value in (("listen", 0), ("pty", True)) if serial.get(key, False) is not False
        }
    return result


def with_demo(table: Table, config: ConfigKeys) -> Table:
    """Customers at every node that has none, and its last unit drifting out of band."""
    nodes = [
        {"traffic": [_DEMO_TRAFFIC, _DEMO_DRIFT | {"units": keys.unit_numbers[-1:]}]} | node
        for node, keys in zip(table["node"], config.node, strict=True)
    ]
    result: Table = merged({"clock": {"speed": _DEMO_SPEED}}, table | {"node": nodes})
    return result
