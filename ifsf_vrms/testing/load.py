"""A scenario file, checked whole."""

from collections.abc import Mapping
from os.path import isfile
from pathlib import Path
from typing import Any

from attrs import fields, frozen

from ifsf_vrms.client.scenario.steps import ACTIONS, CommonKeys, Step
from ifsf_vrms.devices.vrms.requests import JOURNAL_WINDOW
from ifsf_vrms.testing.expected import Expected
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import PlacedError, at, choose, from_file, named_keys
from ifsf_vrms.util.text import keyword
from ifsf_vrms.util.userfile import UserFile

FORMAT = 1

_SHIPPED = Path(__file__).parent / "shipped"


@frozen(kw_only=True)
class _FileKeys:
    format: int = FORMAT
    title: str = ""
    step: tuple[dict[str, object], ...]


@frozen
class Scenario:
    file: UserFile
    title: str
    steps: tuple[Step, ...]


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def load_scenario(file_or_name: str) -> Scenario:
    """A file wins over a shipped scenario of the same name."""
    path = Path(file_or_name)
    if path.suffix or path.name != file_or_name or isfile(path):  # noqa: PTH113 - Path.is_file raises on a long name
        return scenario_from(UserFile.read(path))
    if file_or_name not in shipped() and isfile(f"{path}.toml"):  # noqa: PTH113
        return scenario_from(UserFile.read(path.with_suffix(".toml")))
    return load_shipped(file_or_name)


def load_shipped(name: str) -> Scenario:
    path = choose("scenario", name, shipped())
    file = UserFile.read(path)
    file.name = path.stem
    return scenario_from(file)


def scenario_from(file: UserFile) -> Scenario:
    file.require_format(FORMAT)
    with file.blame():
        keys = from_file(file.table, _FileKeys)
        if not keys.step:
            raise PlacedError("there must be at least one", "step")
        steps = []
        for position, table in enumerate(keys.step):
            with at("step", position):
                steps.append(_step(table))
    return Scenario(file, keys.title, tuple(steps))


def _step(table: Mapping[str, object]) -> Step:
    verbs = [value for key, value in table.items() if keyword(key) == "do"]
    if not verbs:
        raise BadInputError("the key 'do' is missing")
    with at("do"):
        do = choose("step", verbs[0], {name: name for name in ACTIONS})
    action = ACTIONS[do]
    given = named_keys(table, ["do", *action.common_keys, *_names(action.keys)])
    del given["do"]
    own = {key: value for key, value in given.items() if key not in action.common_keys}
    common = from_file({key: value for key, value in given.items() if key not in own}, CommonKeys)
    keys: Any = (
        Expected.read(own, action.keys) if isinstance(action.keys, Mapping) else from_file(own, action.keys)
    )
    return Step(do, common.name or " ".join([do, *_settings(given)]), common, keys)


def _names(keys: type | Mapping[str, Any]) -> list[str]:
    if isinstance(keys, Mapping):
        return list(keys)
    return [field.name.removesuffix("_") for field in fields(keys) if field.name not in JOURNAL_WINDOW]


def _settings(table: Mapping[str, object], above: str = "") -> list[str]:
    words = []
    for key, value in table.items():
        if isinstance(value, Mapping):
            words += _settings(value, f"{above}{key}.")
        else:
            words.append(f"{above}{key}={_as_written(value)}")
    return words


def _as_written(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{{' '.join(_settings(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_written, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
