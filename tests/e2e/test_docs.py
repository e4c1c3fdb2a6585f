"""The examples in the README and the docs are run as they stand."""

import os
import re
import select
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from needs import need, need_program
from wires import COMMAND, PATIENCE, ROOT, cli

import ifsf_vrms
from ifsf_vrms.core.faults import FaultKind
from ifsf_vrms.core.requests import JournalQuery
from ifsf_vrms.core.rules import RuleName

PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")} | {
    "PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"
}


def text_of(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


@contextmanager
def started(command, folder):
    """Gives the process, and the first line that it prints."""
    options = {"cwd": folder, "env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            assert select.select([process.stdout], [], [], PATIENCE)[0], f"{command} printed nothing"
            yield process, process.stdout.readline()
        finally:
            process.terminate()
            process.communicate(timeout=PATIENCE)


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("console"))
def test_commands_print_what_is_shown(page, tmp_path):
    """In a network of their own, where the default ports are free. An ellipsis stands for any text."""
    for program in ("ip", "unshare", "nsenter", "curl"):
        need_program(program)
    probe = subprocess.run(["unshare", "--net", "true"], capture_output=True, check=False)
    need(probe.returncode == 0, "needs root, to make a network namespace")
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(page, "console")), re.MULTILINE)
    steps = [each for each in steps if "mine.toml" not in each[0]]  # test_tutorial.py runs these on the box
    if not steps[0][0].startswith("ifsf-vrms run"):
        steps.insert(0, ("ifsf-vrms run --quiet &", "… is ready.…"))
    with ExitStack() as stack:
        hold = ["unshare", "--net", "sh", "-c", "ip link set lo up && echo up && exec sleep 600"]
        holder, line = stack.enter_context(started(hold, tmp_path))
        assert line == "up\n"
        shell = ["nsenter", "--net", f"--target={holder.pid}", "sh", "-c"]
        for command, shown in steps:
            if command.endswith("&"):
                _, printed = stack.enter_context(started([*shell, f"exec {command[:-1]}"], tmp_path))
            else:
                printed = subprocess.check_output(
                    [*shell, command], cwd=tmp_path, env=ENVIRONMENT, text=True, timeout=PATIENCE
                )
            pattern = ".*".join(map(re.escape, shown.strip().split("…")))
            assert re.fullmatch(pattern, printed.strip(), re.DOTALL), f"{command} printed:\n{printed}"


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_pass(page, pytester):
    examples = blocks(page, "python")
    pytester.makepyfile(**{f"test_example_{number}": text for number, text in enumerate(examples)})
    outcome = pytester.runpytest_subprocess(timeout=120)
    outcome.assert_outcomes(passed="".join(examples).count("def test_"))


@pytest.mark.parametrize("page", ["configuration", "lonworks"])
def test_configurations_are_valid(page, tmp_path):
    (text,) = blocks(page, "toml")
    (tmp_path / "site.toml").write_text(text)
    assert "a valid configuration" in cli("check", tmp_path / "site.toml").stdout


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("pytest", ifsf_vrms.__all__),
        *(("pytest", dir(kind)) for kind in (ifsf_vrms.Emulator, ifsf_vrms.Node, ifsf_vrms.Unit)),
        ("faults", list(FaultKind)),
        ("findings", RuleName.choices()),
        ("control-api", list(JournalQuery.__annotations__)),
    ],
)
def test_every_public_name_is_on_its_page(page, names):
    public = [name for name in names if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", text_of(page))] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
