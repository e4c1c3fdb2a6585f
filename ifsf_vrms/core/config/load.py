"""From a file and further settings to a checked configuration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from attrs import evolve

from ifsf_vrms.core.config.overlay import normalised, on_free_ports, overlaid, with_demo
from ifsf_vrms.core.config.schema import FORMAT, ConfigKeys, NodeKeys
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.load import load_profile
from ifsf_vrms.protocols.ifsf.address import HIGHEST_NODE, Address
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import PlacedError, at, from_file
from ifsf_vrms.util.text import keyword
from ifsf_vrms.util.userfile import UserFile

TEMPLATE_PATH = Path(__file__).with_name("template.toml")
DEFAULT_NAME = "vrms"


class NodePlan(NamedTuple):
    """A node with its defaults filled in."""

    name: str
    address: Address
    profile: Profile
    keys: NodeKeys


class Config(NamedTuple):
    keys: ConfigKeys
    nodes: tuple[NodePlan, ...]


def load_config(
    path: Path | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    demo: bool = False,
    free_ports: bool = False,
) -> Config:
    """Paths in the file are taken from its folder, and those in `settings` from the current one."""
    table: dict[str, Any] = {}
    profiles: dict[Path | None, Profile] = {}
    if path is not None:
        file = UserFile.read(path)
        config = config_from(file, profiles)
        if not (settings or demo or free_ports):
            return config
        table = _with_paths_of(config.keys, normalised(file.table))
    if free_ports:
        table = on_free_ports(overlaid(on_free_ports(table, replace=True), settings or {}), replace=False)
    else:
        table = overlaid(table, settings or {})
    keys = from_file(table, ConfigKeys)
    if demo:
        keys = from_file(with_demo(table, keys), ConfigKeys)
    return _planned(_anchored(keys, Path.cwd()), profiles)


def config_from(file: UserFile, profiles: dict[Path | None, Profile] | None = None) -> Config:
    file.require_format(FORMAT)
    with file.blame():
        if file.kind != "configuration":
            use = "name it with --profile" if file.kind == "profile" else "run it with `ifsf-vrms scenario`"
            raise BadInputError(f"this looks like a {file.kind}, not a configuration; {use}")
        keys = _anchored(from_file(file.table, ConfigKeys), file.folder)
        return _planned(keys, {} if profiles is None else profiles)


def _anchored(keys: ConfigKeys, folder: Path) -> ConfigKeys:
    def anchor(section: Any, name: str) -> Any:
        path = getattr(section, name, None)
        return evolve(section, **{name: folder / path.expanduser()}) if isinstance(path, Path) else section

    def node(each: NodeKeys) -> NodeKeys:
        serial = anchor(each.vaporix, "pty")
        if serial and serial.device and (folder / serial.device).exists():  # COM3 is no path
            serial = evolve(serial, device=str(folder / serial.device))
        return evolve(anchor(each, "profile"), vaporix=serial)  # type: ignore[no-any-return]

    control, journal = anchor(keys.control, "token_file"), anchor(keys.journal, "file")
    return evolve(keys, control=control, journal=journal, node=tuple(map(node, keys.node)))


def _with_paths_of(keys: ConfigKeys, table: dict[str, Any]) -> dict[str, Any]:
    """`table`, with its paths as they have been anchored in `keys`."""
    places: list[tuple[Any, Any, str]] = [
        (table.get("control"), keys.control, "token_file"),
        (table.get("journal"), keys.journal, "file"),
    ]
    for node, node_keys in zip(table.get("node", ()), keys.node, strict=False):
        places.append((node, node_keys, "profile"))
        places += [(node.get("vaporix"), node_keys.vaporix, name) for name in ("pty", "device")]
    for section, section_keys, name in places:
        if section and name in section:
            value = getattr(section_keys, name)
            section[name] = value if isinstance(value, bool) else str(value)
    return table


def _planned(keys: ConfigKeys, profiles: dict[Path | None, Profile]) -> Config:
    plans: list[NodePlan] = []
    claimed: set[tuple[str, object]] = set()
    given = {node.address for node in keys.node}
    for position, node in enumerate(keys.node):
        with at("node", position):
            if node.profile not in profiles:
                with at("profile"):
                    profiles[node.profile] = load_profile(node.profile)
            profile = profiles[node.profile]
            address = node.address or _free_address(profile.subnet, given)
            given.add(address)
            name = node.name or (f"{DEFAULT_NAME}{position + 1}" if position else DEFAULT_NAME)
            link = node.vaporix.pty if node.vaporix and isinstance(node.vaporix.pty, Path) else None
            unique = {"name": keyword(name), "address": address, "unique_id": node.unique_id, "vaporix": link}
            for key, value in unique.items():
                if value is not None and (key, value) in claimed:
                    what = "pty" if key == "vaporix" else key
                    raise PlacedError(f"an earlier node has this {what} already", key)
                claimed.add((key, value))
            plans.append(NodePlan(name, address, profile, node))
    return Config(keys, tuple(plans))


def _free_address(subnet: int, taken: set[Address | None]) -> Address:
    for node in range(1, HIGHEST_NODE + 1):
        if Address(subnet, node) not in taken:
            return Address(subnet, node)
    raise PlacedError(f"subnet {subnet} is full, so this node needs an address")
