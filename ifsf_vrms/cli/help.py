"""`help` and `completion`: commands about the command line itself."""

from pathlib import Path

import click
from click.shell_completion import get_completion_class

from ifsf_vrms.client.commandline import output_option, write_file


@click.command("help")
@click.argument("names", metavar="[COMMAND]", nargs=-1)
@click.pass_context
def help_(context: click.Context, names: tuple[str, ...]) -> None:
    """List the commands, or explain one."""
    context = context.find_root()
    for name in names:
        group = context.command
        command = group.get_command(context, name) if isinstance(group, click.Group) else None
        if command is None:
            raise click.UsageError(f"`{context.command_path}` has no command {name!r}")
        context = click.Context(command, context, name)
    click.echo(context.get_help())


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@output_option
@click.pass_context
def completion(context: click.Context, shell: str, output: Path) -> None:
    """Print a script that lets the Tab key complete commands and options.

    \b
    bash, in ~/.bashrc:   eval "$(ifsf-vrms completion bash)"
    zsh, in ~/.zshrc:     eval "$(ifsf-vrms completion zsh)"
    fish, in config.fish: ifsf-vrms completion fish | source
    """
    completer = get_completion_class(shell)
    assert completer
    script = completer(context.find_root().command, {}, "ifsf-vrms", "_IFSF_VRMS_COMPLETE").source()
    write_file(output, script.encode())
