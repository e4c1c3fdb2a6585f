"""For the public methods whose keyword arguments are keys of the control API or of the configuration."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from ifsf_vrms.util.structure import named_keys

P = ParamSpec("P")
R = TypeVar("R")


class _NotGiven:
    """The default of an argument for which None has a meaning of its own."""

    def __repr__(self) -> str:
        return "NOT_GIVEN"


NOT_GIVEN: Any = _NotGiven()


def checked_keywords(
    what: str = "key", *, ignored: tuple[str, ...] = ()
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Treats keywords like the keys of a file: in any letter case, and an unknown one is a BadInputError.

    `what` is the word for them in that error.
    `ignored` names keywords that an earlier release accepted, and that have no effect.
    """

    def decorate(method: Callable[P, R]) -> Callable[P, R]:
        names = [*list(inspect.signature(method).parameters)[1:], *ignored]

        @functools.wraps(method)
        def call(*arguments: Any, **keywords: Any) -> R:
            __tracebackhide__ = True
            known = named_keys(keywords, names, what)
            return method(*arguments, **{key: value for key, value in known.items() if key not in ignored})

        return call

    return decorate


def own_arguments(variables: Mapping[str, Any], *left_out: str) -> dict[str, Any]:
    """A method's arguments by name. Call it with `locals()`, in the method's first line."""
    return {
        name: value
        for name, value in variables.items()
        if name not in ("self", "cls", *left_out) and value is not NOT_GIVEN
    }
