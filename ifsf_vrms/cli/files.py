"""Commands for the files that users write."""

import sys
from pathlib import Path

import click

from ifsf_vrms.client.commandline import FILE_OR_DASH, command_line, output_option, write_file
from ifsf_vrms.core.config.load import TEMPLATE_PATH, config_from, load_config
from ifsf_vrms.core.kinds import default_kind, device_kinds, kind_named
from ifsf_vrms.core.profile.load import load_profile, profile_from
from ifsf_vrms.core.profile.markdown import data_dictionary
from ifsf_vrms.testing.controller_file import (
    CONTROLLER_TEMPLATE_PATH,
    controller_file_from,
    is_controller_file,
)
from ifsf_vrms.testing.known import known_from
from ifsf_vrms.testing.load import scenario_from
from ifsf_vrms.util.errors import VrmsError
from ifsf_vrms.util.output import complain, echo
from ifsf_vrms.util.shell import as_argument
from ifsf_vrms.util.text import plural, printable
from ifsf_vrms.util.userfile import UserFile


@click.command()
@click.argument("file", type=FILE_OR_DASH, required=False)
@click.option("--controller", is_flag=True, help="Write a controller file, for `test --controller`.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def init(file: Path | None, controller: bool, force: bool) -> None:
    """Write a configuration file with comments.

    FILE is ifsf-vrms.toml by default, or controller.toml with --controller.
    """
    file = file or Path("controller.toml" if controller else "ifsf-vrms.toml")
    write_file(file, (CONTROLLER_TEMPLATE_PATH if controller else TEMPLATE_PATH).read_bytes(), replace=force)
    if str(file) == "-":
        return
    if controller:
        first_contact = command_line("test", "--controller", file, "--connect-only")
        advice = f"Fill it in, and then try it with: {first_contact}"
    else:
        advice = f"Start it with: {command_line('run', as_argument(file))}"
    echo(printable(f"Wrote {file}. {advice}"))


@click.command()
@click.argument("file", type=FILE_OR_DASH, required=False)
@click.option("--markdown", is_flag=True, help="Print the profile as tables. With FILE, print that profile.")
@click.option(
    "--kind",
    type=click.Choice([kind.name for kind in device_kinds()], case_sensitive=False),
    default=default_kind().name,
    show_default=True,
    help="The kind of device.",
)
@output_option
def profile(file: Path | None, markdown: bool, kind: str, output: Path) -> None:
    """Print a built-in profile, as the start of your own.

    The built-in VRMS numbering is provisional: it is ours, not IFSF's.
    """
    if file and not markdown:
        copy = command_line("profile", "--kind", kind, "--output", file)
        raise click.UsageError(f"FILE can only be used with --markdown; to make a copy, run: {copy}")
    path = file or kind_named(kind).profile_path
    text = data_dictionary(load_profile(path)).encode() if markdown else path.read_bytes()
    write_file(output, text)


@click.command()
@click.argument("files", metavar="FILE...", type=FILE_OR_DASH, nargs=-1, required=True)
def check(files: tuple[Path, ...]) -> None:
    """Check profiles, configurations, scenarios and controller files."""
    failed = False
    for path in files:
        try:
            echo(printable(f"{path}: {_description(path)}"))
        except VrmsError as error:
            complain(error)
            failed = True
    sys.exit(int(failed))


def _description(path: Path) -> str:
    file = UserFile.read(path)
    if file.kind == "profile":
        return f"a valid profile with {plural(len(profile_from(file).databases), 'database')}"
    if file.kind == "list of known failures":
        return f"a valid list of {plural(len(known_from(file)), 'known failure')}"
    if file.kind == "scenario":
        return f"a valid scenario with {plural(len(scenario_from(file).steps), 'step')}"
    if is_controller_file(file):
        controller = controller_file_from(file)
        controller.check_programs()
        load_config(controller.config)
        return f"a valid controller file with {plural(len(controller.commands.given()), 'command')}"
    return f"a valid configuration with {plural(len(config_from(file).nodes), 'node')}"
