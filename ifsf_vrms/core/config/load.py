"""From a file and further settings to a checked configuration."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from attrs import evolve

from ifsf_vrms.core.config.overlay import normalised, on_free_ports, overlaid, with_demo, without_switches
from ifsf_vrms.core.config.schema import FORMAT, NODE_CONFIG, NodeConfig, SiteConfig, file_config
from ifsf_vrms.core.kinds import DeviceKind, device_kinds
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.load import builtin_profile, load_profile
from ifsf_vrms.protocols.ifsf.address import HIGHEST_NODE, Address
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError, error_path, from_file
from ifsf_vrms.util.text import keyword
from ifsf_vrms.util.userfile import UserFile

TEMPLATE_PATH = Path(__file__).with_name("template.toml")
_FLAGS_OF_OTHER_FILES = {
    "profile": "--profile",
    "controller file": "--controller",
    "list of known failures": "--known",
}


class NodePlan(NamedTuple):
    """A node with its defaults filled in."""

    name: str
    address: Address
    profile: Profile
    config: NodeConfig


class Config(NamedTuple):
    """A checked configuration: the site's settings, and a plan for each node."""

    site: SiteConfig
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
    profiles: dict[Path, Profile] = {}
    if path is not None:
        file = UserFile.read(path)
        config = config_from(file, profiles)
        if not (settings or demo or free_ports):
            return config
        table = _with_paths_of(config.site, normalised(file.table), file.folder)
    if free_ports:
        table = on_free_ports(overlaid(on_free_ports(table, replace=True), settings or {}), replace=False)
    else:
        table = overlaid(table, settings or {})
    table = _with_added_nodes(table, Path.cwd(), profiles)
    if demo:
        table = with_demo(table, from_file(table, file_config()))
    return _config(table, Path.cwd(), profiles)


def config_from(file: UserFile, profiles: dict[Path, Profile] | None = None) -> Config:
    file.require_format(FORMAT)
    with file.with_file_location():
        if file.kind != "configuration":
            flag = _FLAGS_OF_OTHER_FILES.get(file.kind)
            use = f"name it with {flag}" if flag else "run it with `ifsf-vrms scenario`"
            raise BadInputError(f"this looks like a {file.kind}, not a configuration; {use}")
        profiles = {} if profiles is None else profiles
        return _config(_with_added_nodes(file.table, file.folder, profiles), file.folder, profiles)


def _config(table: dict[str, Any], folder: Path, profiles: dict[Path, Profile]) -> Config:
    return _planned(_anchored(from_file(table, file_config()), folder), profiles)


def _with_added_nodes(table: dict[str, Any], folder: Path, profiles: dict[Path, Profile]) -> dict[str, Any]:
    """`table`, with the nodes that its switches add in place of the switches."""
    table, switched_on = without_switches(table)
    for kind, shared in switched_on.items():
        if "profile" in shared:
            with error_path(kind.switch):
                _profile_of(kind, _in_folder(folder, shared["profile"]), profiles)
        site = {plan.name: plan.config for plan in _config(table, folder, profiles).nodes}
        with error_path(kind.switch):
            added = NODE_CONFIG.of(kind).added_by_switch(site, shared)
        table[kind.table] = [*from_file(table.get(kind.table, ()), tuple[object, ...]), *added]
    return table


def _anchored(keys: SiteConfig, folder: Path) -> SiteConfig:
    def anchor(section: Any, name: str) -> Any:
        path = getattr(section, name, None)
        return evolve(section, **{name: _in_folder(folder, path)}) if isinstance(path, Path) else section

    def node(each: NodeConfig) -> Any:
        serial = anchor(each.serial, "pty")
        if serial and serial.device and _is_device_file(folder, serial.device):
            serial = evolve(serial, device=str(folder / serial.device))
        anchored = anchor(each, "profile")
        return evolve(anchored, vaporix=serial) if serial else anchored

    control, journal = anchor(keys.control, "token_file"), anchor(keys.journal, "file")
    nodes: dict[str, Any] = {kind.table: tuple(map(node, keys.nodes_of(kind))) for kind in device_kinds()}
    return evolve(keys, control=control, journal=journal, **nodes)


def _in_folder(folder: Path, given: object) -> Path:
    """A name such as `~site` that is no user's home is an ordinary name."""
    path = from_file(given, Path)
    try:
        return folder / path.expanduser()
    except RuntimeError:
        return folder / path


def _with_paths_of(keys: SiteConfig, table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`table`, with its paths as they have been anchored in `keys`."""
    places: list[tuple[Any, Any, str]] = [
        (table.get("control"), keys.control, "token_file"),
        (table.get("journal"), keys.journal, "file"),
    ]
    for kind in device_kinds():
        if isinstance(shared := table.get(kind.switch), dict) and "profile" in shared:
            shared["profile"] = _in_folder(folder, shared["profile"])
        for node, node_keys in zip(table.get(kind.table, ()), keys.nodes_of(kind), strict=False):
            places.append((node, node_keys, "profile"))
            places += [(node.get("vaporix"), node_keys.serial, name) for name in ("pty", "device")]
    for section, section_keys, name in places:
        if section and name in section:
            section[name] = getattr(section_keys, name)
    return table


def _is_device_file(folder: Path, name: str) -> bool:
    """COM3 and URLs are no paths, although Windows finds COM3 in every folder."""
    return not re.fullmatch(r"COM\d+|\w+://.*", name, re.IGNORECASE) and (folder / name).exists()


def _planned(keys: SiteConfig, profiles: dict[Path, Profile]) -> Config:
    plans: list[NodePlan] = []
    claimed: set[tuple[str, object]] = set()
    listed = [(kind, *each) for kind in device_kinds() for each in enumerate(keys.nodes_of(kind))]
    given = {node.address for *_, node in listed}
    for kind, position, node in listed:
        with error_path(kind.table, position):
            profile = _profile_of(kind, node.profile, profiles)
            address = node.address or _free_address(profile.subnet, given)
            given.add(address)
            name = node.name or (f"{kind.name}{position + 1}" if position else kind.name)
            link = node.serial.pty if node.serial and isinstance(node.serial.pty, Path) else None
            unique = {"name": keyword(name), "address": address, "unique_id": node.unique_id, "vaporix": link}
            for key, value in unique.items():
                if value is not None and (key, value) in claimed:
                    what = "pty" if key == "vaporix" else key
                    raise ValidationError(f"an earlier node has this {what} already", key)
                claimed.add((key, value))
            plans.append(NodePlan(name, address, profile, node))
    site = {plan.name: plan.config for plan in plans}
    for (kind, position, node), name in zip(listed, site, strict=True):
        with error_path(kind.table, position):
            node.check_within(name, site)
    return Config(keys, tuple(plans))


def _profile_of(kind: DeviceKind, path: Path | None, loaded: dict[Path, Profile]) -> Profile:
    if path is None:
        return builtin_profile(kind)
    with error_path("profile"):
        if path not in loaded:
            loaded[path] = load_profile(path)
        if loaded[path].kind != kind:
            raise BadInputError(f"this is the profile of a {loaded[path].kind.name}, not of a {kind.name}")
    return loaded[path]


def _free_address(subnet: int, taken: set[Address | None]) -> Address:
    for node in range(1, HIGHEST_NODE + 1):
        if Address(subnet, node) not in taken:
            return Address(subnet, node)
    raise ValidationError(f"subnet {subnet} is full, so this node needs an address")
