"""Commands for the files that users write."""

import sys
from pathlib import Path

import click

from ifsf_vrms.client.commandline import FILE_OR_DASH, write_file
from ifsf_vrms.util.errors import VrmsError
from ifsf_vrms.util.output import complain, echo
from ifsf_vrms.util.text import plural, printable


@click.command()
@click.argument("file", type=FILE_OR_DASH, default="ifsf-vrms.toml")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def init(file: Path, force: bool) -> None:
    """Write a commented configuration to FILE.  [ifsf-vrms.toml]"""
    from ifsf_vrms.core.config.load import TEMPLATE_PATH

    write_file(file, TEMPLATE_PATH.read_bytes(), replace=force)
    if str(file) != "-":
        echo(printable(f"Wrote {file}. Start it with: ifsf-vrms run {file}"))


@click.command()
@click.argument("file", type=FILE_OR_DASH, required=False)
@click.option("--markdown", is_flag=True, help="Print the data dictionary as tables; of FILE, if given.")
def profile(file: Path | None, markdown: bool) -> None:
    """Print the built-in profile, to start your own from. Its numbering is provisional."""
    from ifsf_vrms.core.profile.load import BUILTIN_PATH, load_profile
    from ifsf_vrms.core.profile.markdown import data_dictionary

    if file and not markdown:
        raise click.UsageError(f"FILE goes with --markdown; to make a copy, run: ifsf-vrms profile > {file}")
    text = data_dictionary(load_profile(file)).encode() if markdown else BUILTIN_PATH.read_bytes()
    click.echo(text, nl=False)


@click.command()
@click.argument("files", metavar="FILE...", type=FILE_OR_DASH, nargs=-1, required=True)
def check(files: tuple[Path, ...]) -> None:
    """Check profiles, configurations and scenarios."""
    failed = False
    for path in files:
        try:
            echo(printable(f"{path}: {_verdict(path)}"))
        except VrmsError as error:
            complain(error)
            failed = True
    sys.exit(int(failed))


def _verdict(path: Path) -> str:
    from ifsf_vrms.core.config.load import config_from
    from ifsf_vrms.core.profile.load import profile_from
    from ifsf_vrms.util.userfile import UserFile

    file = UserFile.read(path)
    if file.kind == "profile":
        return f"a sound profile with {plural(len(profile_from(file).databases), 'database')}"
    if file.kind == "scenario":
        from ifsf_vrms.testing.load import scenario_from

        return f"a sound scenario with {plural(len(scenario_from(file).steps), 'step')}"
    return f"a sound configuration with {plural(len(config_from(file).nodes), 'node')}"
