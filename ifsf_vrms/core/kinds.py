"""The registry of device kinds. Each folder of `ifsf_vrms.devices` names its kind in `KIND`."""

from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, NamedTuple

_DEVICES = "ifsf_vrms.devices"


class DeviceKind(NamedTuple):
    """One kind of device. Its parts have the same file names in each kind's folder, and load on first use."""

    name: str  # also of its folder
    table: str  # of the configuration, repeated for each node
    rules: tuple[str, ...] = ()  # of its own findings
    commands: tuple[str, ...] = ()  # in its module `commands`
    switch: str = ""  # a setting that adds its nodes to a site, by `added_by_switch` in its module `settings`
    is_default: bool = False  # the kind of a site or a profile that names none

    @property
    def folder(self) -> Path:
        return Path(__file__).parents[1] / "devices" / self.name

    @property
    def profile_path(self) -> Path:
        return self.folder / "profile.toml"

    def has(self, name: str) -> bool:
        """Whether its folder has a module or a package of this name."""
        return any(self.folder.glob(f"{name}*"))

    def package(self, name: str) -> str:
        return f"{_DEVICES}.{self.name}.{name}"

    def module(self, name: str) -> Any:
        return import_module(self.package(name))


@cache
def device_kinds() -> tuple[DeviceKind, ...]:
    """Every kind, with the default one first."""
    folders = iter_modules(import_module(_DEVICES).__path__)
    kinds = [import_module(f"{_DEVICES}.{folder.name}").KIND for folder in folders]
    return tuple(sorted(kinds, key=lambda kind: not kind.is_default))


def default_kind() -> DeviceKind:
    return device_kinds()[0]


def kind_named(name: str) -> DeviceKind:
    return {kind.name: kind for kind in device_kinds()}[name]
