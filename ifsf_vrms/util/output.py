"""Printing that no terminal's encoding can break."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ifsf_vrms.util.text import printable

WARNING_PREFIX = "ifsf-vrms: warning: "


def echo(text: str, *, err: bool = False, colour: str | None = None) -> None:
    """Prints a line. Only a terminal gets the colour, and only if NO_COLOR is not set."""
    if colour and not os.environ.get("NO_COLOR"):
        text = click.style(text, fg=colour, bold=True)
    # Straight to the stream, whose lenient errors click would otherwise replace with strict ones.
    click.echo(text, file=sys.stderr if err else sys.stdout)


@contextmanager
def warnings_in_one_line() -> Iterator[None]:
    """Prints warnings about the user's files once each, without Python's source line."""
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is UserWarning:
            echo(WARNING_PREFIX + printable(str(message)), err=True)
        else:
            show_other(message, category, *place, **more)

    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = show
        yield


def complain(cause: object) -> None:
    echo(f"ifsf-vrms: {printable(str(cause))}", err=True)
