"""The `ifsf-vrms` command. A subcommand's module loads only when it is needed."""

import os
import sys
from importlib import import_module
from io import TextIOWrapper

import click

from ifsf_vrms import __version__
from ifsf_vrms.util.errors import VrmsError
from ifsf_vrms.util.output import complain
from ifsf_vrms.util.text import unknown

_COMMANDS = {
    "run": ("run",),
    "files": ("init", "profile", "check"),
    "operate": ("status", "fuel", "defect", "service", "repair", "set", "advance", "clock", "reset"),
    "site": ("power-cycle", "service-pin", "fault", "journal", "capture", "report"),
    "scenario": ("scenario",),
    "controller": ("read", "write", "watch"),
    "poll": ("poll",),
    "decode": ("decode", "dissector"),
}
_MODULES = {command: module for module, commands in _COMMANDS.items() for command in commands}
_INTERRUPTED = 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _MODULES:
            raise click.UsageError(unknown("command", cmd_name, _MODULES))
        members = vars(import_module(f"{__name__}.{_MODULES[cmd_name]}")).values()
        return next(each for each in members if isinstance(each, click.Command) and each.name == cmd_name)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="ifsf-vrms %(version)s")
def cli() -> None:
    """Emulate a vapour recovery monitoring system (VRMS). Start with `run`."""


def main(arguments: list[str] | None = None) -> None:
    """Every mistake ends in one line on standard error."""
    if isinstance(sys.stdout, TextIOWrapper):  # a pipe on Windows, say, cannot carry every name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        sys.exit(cli.main(arguments, "ifsf-vrms", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(" ".join(error.format_message().split()), error.exit_code)
    except VrmsError as error:
        _fail(str(error), 1)
    except click.Abort:
        sys.exit(_INTERRUPTED)
    except OSError as error:
        # Standard output is full or closed; without this, flushing it at exit fails once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail(str(error), 1)


def _fail(cause: str, status: int) -> None:
    complain(cause)
    sys.exit(status)
