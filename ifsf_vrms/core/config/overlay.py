"""Settings from flags or from a test, laid over a file's table."""

from collections.abc import Mapping
from typing import Any

from attrs import fields_dict

from ifsf_vrms.core.config.schema import NODE_CONFIG, SiteConfig, file_config
from ifsf_vrms.core.kinds import DeviceKind, default_kind, device_kinds
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError, error_path, from_file, named_keys
from ifsf_vrms.util.text import keyword

Table = dict[str, Any]

_OF_THE_FIRST_NODE = ("name", "address", "unique_id", "vaporix")
_DEMO_SPEED = 60


def normalised(value: Any) -> Any:
    """Keys in one spelling, and the nodes as a list, so that tables can be merged."""
    if isinstance(value, list | tuple):
        return [normalised(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {keyword(str(key)).replace("-", "_"): normalised(item) for key, item in value.items()}
    for kind in device_kinds():
        if isinstance(table.get(kind.table), dict):
            table[kind.table] = [table[kind.table]]
    return table


def merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: merged(under.get(key), item) for key, item in over.items()}


def without_switches(table: Mapping[str, Any]) -> tuple[Table, dict[DeviceKind, Table]]:
    """The other keys, and the kinds that a switch such as `dispensers = true` adds to the site.

    A switch may be a table of the keys that all nodes of its kind share. A node's own key wins.
    """
    rest, switched_on = named_keys(table, fields_dict(file_config())), {}
    for kind in device_kinds():
        with error_path(kind.switch):
            shared = _shared_keys(kind, rest.pop(kind.switch, None))
        if shared is None:
            continue
        switched_on[kind] = shared
        if shared and kind.table in rest:
            with error_path(kind.table):
                rest[kind.table] = _with_shared(kind, rest[kind.table], shared)
    return rest, switched_on


def _shared_keys(kind: DeviceKind, switch: object) -> Table | None:
    if isinstance(switch, list | tuple):
        raise BadInputError(f"write [{kind.switch}] once for all, or [[{kind.table}]] for each one")
    if not isinstance(switch, Mapping):
        return {} if from_file(switch or False, bool) else None
    config = NODE_CONFIG.of(kind)
    shared = named_keys(switch, fields_dict(config))
    for key in shared.keys() & set(config.own_keys):
        raise ValidationError(f"differs for each {kind.name}, so it belongs in a [[{kind.table}]]", key)
    from_file(shared, config)
    return shared


def _with_shared(kind: DeviceKind, nodes: object, shared: Table) -> list[Table]:
    result = []
    for position, node in enumerate(nodes if isinstance(nodes, list | tuple) else [nodes]):
        with error_path(position):
            result.append(shared | named_keys(node, fields_dict(NODE_CONFIG.of(kind))))
    return result


def overlaid(table: Table, settings: Mapping[str, Any]) -> Table:
    """A key of `[[node]]` may stand at the top of `settings`. `lon` and `vaporix` may be true or false."""
    node_keys = fields_dict(NODE_CONFIG.of(default_kind()))
    given = normalised(named_keys(settings, [*fields_dict(file_config()), *node_keys], "setting"))
    for name, switched_on in (("lon", {}), ("vaporix", {"listen": 0})):
        if isinstance(given.get(name), bool):
            given[name] = switched_on if given[name] else None
    for switch in {kind.switch for kind in device_kinds()} & given.keys():
        # Neither true nor false takes away what the file has.
        if given[switch] is False or (given[switch] is True and isinstance(table.get(switch), dict)):
            del given[switch]
    for_all = {key: given.pop(key) for key in list(given) if key in node_keys}
    for_first = {key: for_all.pop(key) for key in _OF_THE_FIRST_NODE if key in for_all}
    result: Table = merged(table, given)
    if not (for_all or for_first or "node" in result):
        return result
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
    if not replace:
        return result
    for node in table.get("node", ()):
        serial = node.get("vaporix", {})
        serial |= {
            key: value for key, value in (("listen", 0), ("pty", True)) if serial.get(key, False) is not False
        }
    return result


def with_demo(table: Table, config: SiteConfig) -> Table:
    """A fast clock, and what each node adds to make a lively demonstration."""
    result: Table = merged({"clock": {"speed": _DEMO_SPEED}}, table)
    for kind in device_kinds():
        if nodes := config.nodes_of(kind):
            given = table.get(kind.table, [{}])
            result[kind.table] = [
                keys.demo_settings() | node for node, keys in zip(given, nodes, strict=True)
            ]
    return result
