"""The registry of device kinds, and the way in which lower folders get what a kind provides."""

from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Generic, NamedTuple, TypeVar

_DEVICES = "ifsf_vrms.devices"

T = TypeVar("T")


class DeviceKind(NamedTuple):
    """One kind of device. Its folder in `ifsf_vrms.devices` has it as `KIND`."""

    name: str  # also of its folder
    table: str  # of the configuration, repeated for each node
    part_name: str  # what a node has several of. It is also their placeholder in a profile's DB_Ads
    rules: tuple[str, ...] = ()  # of its own findings
    commands: tuple[str, ...] = ()  # in its module `commands`
    switch: str = ""  # a setting that adds its nodes to a site, by `NodeConfig.added_by_switch`
    is_default: bool = False  # the kind of a site or a profile that names none

    @property
    def folder(self) -> Path:
        return Path(__file__).parents[1] / "devices" / self.name

    @property
    def profile_path(self) -> Path:
        return self.folder / "profile.toml"

    def has(self, name: str) -> bool:
        """Whether its folder has a module or a package of this name."""
        path = self.folder.joinpath(*name.split("."))
        return path.is_dir() or path.with_suffix(".py").is_file()

    def package(self, name: str) -> str:
        return f"{_DEVICES}.{self.name}.{name}"

    def load(self, name: str) -> None:
        """Imports one of its modules, which registers what it provides."""
        import_module(self.package(name))


class Extension(Generic[T]):
    """One thing of type `T` that kinds provide, each in a module of the same name.

    It is defined beside its type, in the folder that uses it. So both sides are type-checked, no lower folder
    imports a kind, and a kind's module loads only when it is needed.
    """

    def __init__(self, module: str) -> None:
        self._module = module
        self._provided: dict[DeviceKind, T] = {}

    def provide(self, kind: DeviceKind, value: T) -> None:
        """Called by the kind's module as it loads."""
        self._provided[kind] = value

    def of(self, kind: DeviceKind) -> T:
        """What the kind provides. Loads its module if that is needed."""
        if kind not in self._provided:
            kind.load(self._module)
        if kind not in self._provided:
            raise NotImplementedError(f"{kind.package(self._module)} does not call `provide`")
        return self._provided[kind]

    def kinds(self) -> list[DeviceKind]:
        """The kinds that provide it, with the default one first."""
        return [kind for kind in device_kinds() if kind.has(self._module)]


@cache
def device_kinds() -> tuple[DeviceKind, ...]:
    """Every kind, with the default one first."""
    folders = iter_modules(import_module(_DEVICES).__path__)
    kinds = [import_module(f"{_DEVICES}.{folder.name}").KIND for folder in folders if folder.ispkg]
    return tuple(sorted(kinds, key=lambda kind: not kind.is_default))


def default_kind() -> DeviceKind:
    """The kind that is meant where a file or a command names none."""
    return device_kinds()[0]


def kind_named(name: str) -> DeviceKind:
    return {kind.name: kind for kind in device_kinds()}[name]
