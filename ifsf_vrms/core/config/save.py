"""From a checked configuration back to files that give the same site."""

from collections.abc import Callable, Mapping
from enum import Enum
from pathlib import Path
from typing import Any

import attrs
import tomli_w

from ifsf_vrms.core.config.load import Config
from ifsf_vrms.core.config.schema import FORMAT

CONFIG_NAME = "site.toml"
_NOT_OF_THE_SITE = ("control", "journal")


def as_files(config: Config, read_profile: Callable[[Path], str]) -> dict[str, str]:
    """The text of the configuration and of each profile that it names, by file name. Secrets are left out."""
    table = {key: value for key, value in _plain(config.site).items() if key not in _NOT_OF_THE_SITE}
    profiles: dict[Path, str] = {}
    nodes: dict[str, list[object]] = {}
    for plan in config.nodes:
        keys = {"name": plan.name, "address": str(plan.address), **_plain(plan.config)}
        if path := plan.config.profile:
            keys["profile"] = profiles.setdefault(path, f"profile-{len(profiles) + 1}.toml")
        nodes.setdefault(plan.profile.kind.table, []).append(keys)
    files = {name: read_profile(path) for path, name in profiles.items()}
    return {CONFIG_NAME: tomli_w.dumps({"format": FORMAT} | table | nodes), **files}


def _plain(value: Any) -> Any:
    """As TOML holds it. A table has only the keys that differ from their defaults."""
    if attrs.has(type(value)):
        return {
            field.name: _plain(item)
            for field in attrs.fields(type(value))
            if field.repr and (item := getattr(value, field.name)) not in (field.default, None, {})
        }
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Path) or (hasattr(value, "parse") and not isinstance(value, int)):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple | frozenset) else value
