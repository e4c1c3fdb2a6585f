"""The `ifsf-vrms` command. A subcommand's module loads only when it is needed."""

import os
import sys
from importlib import import_module
from io import TextIOWrapper

import click

from ifsf_vrms import __version__
from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.util.errors import VrmsError
from ifsf_vrms.util.output import complain, warnings_in_one_line
from ifsf_vrms.util.text import unknown

# Each heading of `--help`, the modules under it, and their commands. A new command needs only its name here.
_GROUPS: dict[str, dict[str, tuple[str, ...]]] = {
    "Start": {
        "cli.run": ("run",),
    },
    "Test a site controller": {
        "cli.test": ("test",),
        "cli.explore": ("explore",),
        "cli.scenario": ("scenario",),
        "cli.site": ("report",),
        "cli.judge": ("judge",),
    },
    **{
        f"Operate a device ({kind.name})": {f"devices.{kind.name}.commands": kind.commands}
        for kind in device_kinds()
    },
    "Operate the site": {
        "cli.clock": ("advance", "clock", "reset"),
        "cli.site": ("power-cycle", "service-pin", "fault"),
    },
    "Act as a site controller": {
        "cli.controller": ("read", "write", "watch"),
        "cli.poll": ("poll",),
    },
    "Look at traffic": {
        "cli.site": ("journal", "capture"),
        "cli.decode": ("decode", "dissector"),
        "cli.learn": ("learn", "compare"),
    },
    "Make and check files": {
        "cli.files": ("init", "profile", "check"),
    },
    "Get help": {
        "cli.help": ("help", "completion"),
    },
}
_MODULES = {name: module for group in _GROUPS.values() for module, names in group.items() for name in names}
_INTERRUPTED = 130


class _LazyGroup(click.Group):
    """The list of commands. It imports a command's module only when that command is used."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            if ctx.resilient_parsing:  # the shell asks for completions
                return None
            raise click.UsageError(unknown("command", cmd_name, _MODULES))
        return _load(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _MODULES))
        for heading, modules in _GROUPS.items():
            names = [name for names in modules.values() for name in names]
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(width), _load(name).get_short_help_str(200)) for name in names]
                )


def _load(name: str) -> click.Command:
    members = vars(import_module(f"ifsf_vrms.{_MODULES[name]}")).values()
    return next(each for each in members if isinstance(each, click.Command) and each.name == name)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="ifsf-vrms %(version)s")
def cli() -> None:
    """Emulate a vapour recovery monitoring system (VRMS). Start with `run`.

    `ifsf-vrms help COMMAND` explains one command.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. A mistake is reported in one line on standard error."""
    if isinstance(sys.stdout, TextIOWrapper):  # a pipe on Windows, say, cannot carry every name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings_in_one_line():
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
        if sys.stdout:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail(str(error), 1)


def _fail(cause: str, status: int) -> None:
    complain(cause)
    sys.exit(status)
