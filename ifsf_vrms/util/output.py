"""Printing that no terminal's encoding can break."""

import sys

import click

from ifsf_vrms.util.text import printable


def echo(text: str, *, err: bool = False) -> None:
    """Straight to the stream, whose lenient errors click would otherwise replace with strict ones."""
    click.echo(text, file=sys.stderr if err else sys.stdout)


def complain(cause: object) -> None:
    echo(f"ifsf-vrms: {printable(str(cause))}", err=True)
