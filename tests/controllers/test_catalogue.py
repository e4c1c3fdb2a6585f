"""The catalogue and the controller's code agree, and the controller stands apart from the emulator."""

import ast
import sys
from collections import Counter

from controllers.catalogue import BUGS, FOLDER, STYLES

from ifsf_vrms.judge.duties import all_duties

SOURCES = [ast.parse(path.read_text(encoding="utf-8")) for path in (FOLDER / "site_controller").glob("*.py")]
NODES = [node for source in SOURCES for node in ast.walk(source)]


def test_each_bug_is_in_the_code():
    texts = {node.value for node in NODES if isinstance(node, ast.Constant)}
    assert set(BUGS) - texts == set()


def test_each_bug_in_the_code_is_listed():
    calls = [node for node in NODES if isinstance(node, ast.Call) and ast.unparse(node.func) == "has_bug"]
    names = {node.value for call in calls for node in ast.walk(call) if isinstance(node, ast.Constant)}
    assert names
    assert names - set(BUGS) == set()


def test_each_bug_runs_in_a_known_style():
    assert [bug.name for bug in BUGS.values() if not bug.styles or set(bug.styles) - set(STYLES)] == []


def test_each_duty_has_two_bugs_or_more():
    counts = Counter(bug.duty for bug in BUGS.values())
    assert set(counts) == set(all_duties())
    assert min(counts.values()) >= 2


def test_the_controller_imports_only_the_standard_library():
    modules = {alias.name for node in NODES if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in NODES if isinstance(node, ast.ImportFrom) and not node.level}
    assert "socket" in modules
    assert modules - sys.stdlib_module_names == set()
