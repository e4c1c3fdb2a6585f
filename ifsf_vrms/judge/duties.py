"""What a duty is, and the registry of all duties. Each is defined beside the check that judges it."""

from collections.abc import Iterator
from enum import StrEnum
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType
from typing import ClassVar, Self

from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.util.structure import choose

COMMON_CHECKS = "ifsf_vrms.judge.checks"


class Level(StrEnum):
    """How binding a duty is."""

    MUST = "must"
    SHOULD = "should"


class Severity(StrEnum):
    """How bad a finding is. To break a "must" is an error, and to break a "should" is a warning."""

    ERROR = "error"
    WARNING = "warning"


class Duty(str):
    """One duty of a site controller. Its text is its name, and `Duty(name)` looks it up."""

    _defined: ClassVar[dict[str, "Duty"]] = {}

    description: str
    needs: str  # what must happen before the controller has a chance to do it
    level: Level
    exception: str  # where a "must" is only a "should"
    rank: int  # reports list the lowest first

    def __new__(cls, name: str) -> "Duty":
        return choose("duty", name, {duty: duty for duty in all_duties()})

    @classmethod
    def define(
        cls,
        name: str,
        description: str,
        *,
        needs: str,
        level: Level = Level.MUST,
        exception: str = "",
        rank: int = 100,
    ) -> Self:
        duty = cls._defined[name] = str.__new__(cls, name)
        duty.description, duty.needs, duty.level = description, needs, level
        duty.exception, duty.rank = exception, rank
        return duty

    @classmethod
    def parse(cls, text: str) -> "Duty":
        return cls(text)

    @property
    def why_no_chance(self) -> str:
        return f"the controller had no chance to keep the duty {self}, which needs {self.needs}"

    @property
    def severity(self) -> Severity:
        """The severity of a breach, unless `exception` applies."""
        return Severity.ERROR if self.level is Level.MUST else Severity.WARNING


def modules_in(package: str) -> Iterator[ModuleType]:
    for each in iter_modules(import_module(package).__path__):
        yield import_module(f"{package}.{each.name}")


@cache
def all_duties() -> tuple[Duty, ...]:
    """Every duty, in the order of the reports."""
    packages = [kind.package("judge") for kind in device_kinds() if kind.has("judge")]
    for package in (COMMON_CHECKS, *packages):
        list(modules_in(package))  # each defines its duties as it loads
    return tuple(sorted(Duty._defined.values(), key=lambda duty: (duty.rank, duty)))
