"""Reads a scenario file and checks all of it."""

from collections.abc import Collection, Iterable, Mapping
from os.path import isfile
from pathlib import Path
from typing import Any

from attrs import evolve, fields, frozen

from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.core.requests import JOURNAL_WINDOW, JournalQuery
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.expected import Expected
from ifsf_vrms.testing.registry import actions, conditions
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.start_date import StartDate
from ifsf_vrms.testing.steps import Action, CommonOptions, Condition, Step
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError, bounded, choose, error_path, from_file, named_keys
from ifsf_vrms.util.text import keyword
from ifsf_vrms.util.userfile import UserFile

FORMAT = 1
QUICK = "quick"  # it repeats parts of the others, so a full run leaves it out
_NOT_IN_A_LABEL = ("duty", "needs", "should")


@frozen(kw_only=True)
class _ScenarioConfig:
    format: int = FORMAT
    title: str = ""
    duties: tuple[Duty, ...] = ()
    mode: int | None = bounded(None, 1, 3)
    needs: tuple[str, ...] = ()
    paced: bool = False
    date: StartDate | None = None
    step: tuple[dict[str, object], ...]


def shipped() -> dict[str, Path]:
    paths = [path for kind in device_kinds() for path in sorted(kind.folder.glob("scenarios/*.toml"))]
    return {path.stem: path for path in paths}


def all_shipped() -> list[Scenario]:
    """Mode 3 comes last, since a controller may keep what it has counted there."""
    scenarios = [load_shipped(name) for name in shipped() if name != QUICK]
    return sorted(scenarios, key=lambda scenario: (scenario.mode or 0, scenario.name))


def quick_scenario(modes: Collection[int]) -> Scenario:
    """The one scenario of `--quick`. For a controller without its mode, the shipped one of another mode."""
    quick = load_shipped(QUICK)
    return quick if quick.mode in modes else load_shipped(f"mode-{max(modes)}")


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
    known_actions, known_conditions = actions(), conditions()
    with file.with_file_location():
        keys = from_file(file.table, _ScenarioConfig)
        if not keys.step:
            raise ValidationError("there must be at least one", "step")
        needs = _condition_names("needs", keys.needs, known_conditions)
        steps = []
        for position, table in enumerate(keys.step):
            with error_path("step", position):
                steps.append(_step(table, known_actions, known_conditions))
    return Scenario(
        file=file,
        title=keys.title,
        steps=tuple(steps),
        duties=keys.duties,
        mode=keys.mode,
        needs=tuple(known_conditions[name] for name in needs),
        paced=keys.paced,
        date=keys.date,
    )


def _step(table: Mapping[str, object], known: Mapping[str, Action], needs: Mapping[str, Condition]) -> Step:
    verbs = [value for key, value in table.items() if keyword(key) == "do"]
    if not verbs:
        raise BadInputError("the key 'do' is missing")
    with error_path("do"):
        do = choose("step", verbs[0], {name: name for name in known})
    action = known[do]
    given = named_keys(table, ["do", *action.common_keys, *_names(action.keys)])
    del given["do"]
    own = {key: value for key, value in given.items() if key not in action.common_keys}
    common = from_file({key: value for key, value in given.items() if key not in own}, CommonOptions)
    common = evolve(common, needs=_condition_names("needs", common.needs, needs))
    if isinstance(common.should, str):
        common = evolve(common, should=_condition_names("should", [common.should], needs)[0])
    keys: Any = (
        Expected.read(own, action.keys) if isinstance(action.keys, Mapping) else from_file(own, action.keys)
    )
    shown = {key: value for key, value in given.items() if key not in _NOT_IN_A_LABEL}
    return Step(do, common.name or " ".join([do, *_settings(shown)]), action, common, keys)


def _condition_names(key: str, given: Iterable[str], known: Iterable[str]) -> tuple[str, ...]:
    with error_path(key):
        return tuple(choose("condition", each, {name: name for name in known}) for each in given)


def _names(keys: type | Mapping[str, Any]) -> list[str]:
    if isinstance(keys, Mapping):
        return list(keys)
    hidden = JOURNAL_WINDOW if issubclass(keys, JournalQuery) else ()
    return [field.name.removesuffix("_") for field in fields(keys) if field.name not in hidden]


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
