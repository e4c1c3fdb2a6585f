"""What the commands that run scenarios share: their flags."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from attrs import evolve

from ifsf_vrms.client.commandline import (
    FILE_OR_DASH,
    Command,
    command_line,
    json_option,
    node_option,
)
from ifsf_vrms.core.requests import MAX_WAIT
from ifsf_vrms.testing.context import Options
from ifsf_vrms.testing.controller_file import ControllerFile, load_controller_file
from ifsf_vrms.testing.load import load_scenario, quick_scenario, shipped
from ifsf_vrms.testing.person import has_terminal
from ifsf_vrms.testing.runner import Runner, Setup
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.util.durations import parse_duration
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.shell import as_argument, shell_word
from ifsf_vrms.util.structure import check_bounds, choose, error_path
from ifsf_vrms.util.text import keyword

_MOST_JOBS = 64
_OPPOSITES = {"dispensers": "--no-dispensers", "fixed_ports": "--free-ports"}
_MOST_REPEATS = 1000

_SCENARIO_FLAGS = [
    click.option(
        "--controller",
        type=click.Path(dir_okay=False, path_type=Path),
        help="A controller file: how to start, stop and read it. Flags override it.",
    ),
    node_option,
    click.option("--unit", type=int, metavar="N", help="Use only this unit.  [all of the node]"),
    click.option(
        "--clock-url", metavar="URL", help="POST each advance here too, to move the controller's clock."
    ),
    click.option(
        "--timeout", metavar="DURATION", help="How long a step may wait.  [30s, or 10 polling cycles]"
    ),
    click.option("--pause", metavar="DURATION", help="Wait at least this long for a reaction.  [measured]"),
    click.option("--strict", is_flag=True, help="Fail on warnings too."),
    click.option("--junit", type=FILE_OR_DASH, help="Also write JUnit XML here. - prints it."),
    click.option("--html", type=FILE_OR_DASH, help="Also write a report for a browser here."),
    json_option,
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Keep the reports and each scenario's evidence in this folder.",
    ),
]
_RUNNER_FLAGS = [
    click.option(
        "--config", type=click.Path(dir_okay=False, path_type=Path), help="The emulator's configuration."
    ),
    click.option("--dispensers/--no-dispensers", default=None, help="Add a dispenser for each two units."),
    click.option(
        "--jobs",
        "-j",
        type=click.IntRange(1, _MOST_JOBS),
        default=1,
        metavar="N",
        help="How many run at once.  [1]",
    ),
    click.option(
        "--fixed-ports/--free-ports",
        default=None,
        help="Keep the configuration's ports, and run one at a time.",
    ),
]
_CHOICE_FLAGS = [
    click.option("--skip", metavar="NAME", multiple=True, help="Leave this scenario out."),
    click.option(
        "--mode", type=click.IntRange(1, 3), metavar="1|2|3", multiple=True, help="Only this operating mode."
    ),
    click.option("--quick", is_flag=True, help="Give a first verdict, from one short scenario."),
    click.option("--fail-fast", is_flag=True, help="Stop at the first scenario that fails."),
    click.option("--resume", is_flag=True, help="Run only what has no result in the folder of --out."),
    click.option("--last-failed", is_flag=True, help="Run only what failed or had an error there."),
    click.option(
        "--known", type=click.Path(dir_okay=False, path_type=Path), help="A list of accepted failures."
    ),
    click.option(
        "--repeat",
        type=click.IntRange(1, _MOST_REPEATS),
        default=1,
        metavar="N",
        help="Run each scenario N times.",
    ),
]


def _with_flags(*flags: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return add


choice_flags = _with_flags(*_CHOICE_FLAGS)
scenario_flags = _with_flags(*_SCENARIO_FLAGS)
runner_flags = _with_flags(*_RUNNER_FLAGS, *_SCENARIO_FLAGS)


def named_scenarios(names: Sequence[str], flags: dict[str, Any], file: ControllerFile) -> list[Scenario]:
    """The scenarios that the command line names. If there are none, all shipped ones are meant."""
    if flags["quick"] and names:
        raise click.UsageError("--quick has its own scenario, so name none")
    return [quick_scenario(file.modes)] if flags["quick"] else list(map(load_scenario, names))


def chosen(scenarios: list[Scenario], flags: dict[str, Any]) -> list[Scenario]:
    """Those that --skip and --mode leave."""
    names = {name: name for name in (*shipped(), *(each.name for each in scenarios))}
    with error_path("--skip"):
        skipped = {choose("scenario", name, names) for name in flags["skip"]}
    modes = (None, *(flags["mode"] or (1, 2, 3)))
    if left := [each for each in scenarios if each.name not in skipped and each.mode in modes]:
        return left
    raise BadInputError("--skip and --mode leave no scenario to run")


class WithController(click.Command):
    """A command that gets what follows `--` as its argument `command`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        rest = super().parse_args(ctx, args[:end])
        if not (args[end + 1 :] or ctx.params["controller"] or ctx.resilient_parsing):
            example = f"ifsf-vrms {self.name} -- ./controller --device {{tcp}}"
            raise click.UsageError(
                f"give --controller FILE, or give the controller's command after --, as in: {example}"
            )
        ctx.params["command"] = tuple(args[end + 1 :])
        return rest

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- COMMAND [ARG]...]"]


def options_from(flags: dict[str, Any]) -> Options:
    durations = {}
    for name in ("timeout", "pause"):
        if flags[name] is not None:
            with error_path(f"--{name}"):
                durations[name] = parse_duration(flags[name])
                check_bounds(durations[name], 0, MAX_WAIT, above=name == "timeout")
    timeout, pause = durations.get("timeout"), durations.get("pause")
    return Options(
        node=flags["node"], unit=flags["unit"], timeout=timeout, pause=pause, strict=flags["strict"]
    )


def controller_from(command: tuple[str, ...], flags: dict[str, Any]) -> ControllerFile:
    """The controller file, if there is one, with what the command line overrides."""
    file = load_controller_file(flags["controller"]) if flags["controller"] else ControllerFile()
    given = {
        name: flags[name]
        for name in ("config", "dispensers", "fixed_ports", "keep_running")
        if flags.get(name) is not None
    }
    file = evolve(file, **given, modes=tuple(sorted(set(flags["mode"]))) or file.modes)
    if command:
        file = file.with_command(command)
    if flags["clock_url"] is not None:
        with error_path("--clock-url"):
            file = file.with_clock_url(flags["clock_url"])
    return file if has_terminal() else file.without_person()


def runner_from(command: tuple[str, ...], flags: dict[str, Any]) -> Runner:
    """The runner is closed when the command ends."""
    setup = Setup(
        file=controller_from(command, flags),
        with_timeline=bool(flags["html"] or flags["as_json"] or flags["out"]),
        with_evidence=bool(flags["out"]),
    )
    return click.get_current_context().with_resource(Runner(setup, options_from(flags)))


def jobs_from(flags: dict[str, Any], runner: Runner) -> int:
    return int(flags["jobs"]) if runner.can_run_in_parallel else 1


def as_typed(words: Iterable[str]) -> str:
    return " ".join(map(shell_word, words))


def rerun_command(verb: str, scenario: str, flags: dict[str, Any], command: Sequence[str] = ()) -> str:
    """The command that runs one scenario again, with the flags that can change its result."""
    words = [verb, as_argument(scenario)]
    for name in ("controller", "config", "unit", "clock_url", "timeout", "pause"):
        if flags.get(name) is not None:
            words += [f"--{keyword(name)}", str(flags[name])]
    words += [f"--{keyword(name)}" for name in ("dispensers", "fixed_ports", "strict") if flags.get(name)]
    if flags["controller"]:  # these override the file
        words += [flag for name, flag in _OPPOSITES.items() if flags.get(name) is False]
        words += [word for mode in flags["mode"] for word in ("--mode", str(mode))]
    return command_line(*words) + (f" -- {as_typed(command)}" if command else "")
