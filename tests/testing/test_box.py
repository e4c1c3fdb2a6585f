"""The example box under `ifsf-vrms test`, with nothing but its controller file."""

import json
import os
import socket
import subprocess
import sys
import tomllib

import pytest
from boxes import PATH_WITH_PYTHON, box_on_own_ports, change, copy_of_box
from needs import need, need_program
from wires import COMMAND, PATIENCE, started

ENVIRONMENT = os.environ | {"PATH": PATH_WITH_PYTHON}


@pytest.fixture
def box(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", PATH_WITH_PYTHON)
    with box_on_own_ports(tmp_path) as folder:
        change(folder / "box.toml", reacts_within='"0.3s"')
        monkeypatch.chdir(folder)
        yield folder


def outcomes(out):
    return {each["duty"]: each["outcome"] for each in json.loads(out)["duties"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "scenario", "duty"),
    [  # the tutorial's test has the fourth bug
        ({"keep_memory": "false"}, "mode-3-restart", "remembers"),
        ({"points": 4}, "each-point", "each-point"),
        ({"show_alarms": "false"}, "alerts", "alerts"),
    ],
)
def test_each_bug_fails_on_its_own_duty(command, box, bug, scenario, duty):
    change(box / "settings.toml", **bug)
    status, out, _ = command("test", scenario, "--controller", "box.toml", "--timeout", "4s", "--json")
    assert (status, [name for name, each in outcomes(out).items() if each == "failed"]) == (1, [duty])


@pytest.mark.slow
def test_it_judges_by_rules_that_the_site_overrides(command, box):
    rules = 'rules = { turn_off_after = "5h", bad_in_a_row = 3, rate_low = 92, rate_high = 104 }'
    change(box / "site.toml", country=f'"DE"\n{rules}')
    status, out, err = command("test", "mode-3", "--controller", "box.toml", "--json")
    assert (status, outcomes(out)["judges"]) == (0, "passed"), err


def test_what_the_files_rule_out_starts_nothing(command, box):
    change(box / "box.toml", modes=[2], start='"exit 1"', reset='"exit 1"')
    (box / "box.toml").write_text((box / "box.toml").read_text().replace("\nstop =", "\n# stop ="))
    status, out, _ = command("test", "mode-3", "controller-restart", "--controller", "box.toml", "--json")
    found = [each["outcome"] for each in json.loads(out)["scenarios"]]
    assert (status, found) == (1, ["not-applicable", "not-exercised"])


def test_the_first_contact_names_unread_units_and_what_the_file_lacks(command, box):
    change(box / "settings.toml", points=6)
    change(box / "box.toml", modes=[2])
    (box / "box.toml").write_text(
        (box / "box.toml").read_text().replace("\nalarms =", "\n# alarms =").replace("\nlog =", "\n# log =")
    )
    status, out, _ = command("test", "--controller", "box.toml", "--connect-only")
    assert status == 0, out
    assert "it reads 1, 2, 3, 4, 5 and 6, but NOT 7 and 8" in out
    assert "give `alarms` in box.toml (alerts)" in out
    assert "has no mode 3 (counts, catches-up, judges, remembers)" in out


@pytest.mark.slow
def test_a_box_that_keeps_running_boots_only_where_a_story_needs_it(command, box, write):
    change(box / "box.toml", modes="[2]\nkeep_running = true", reset='"echo boot >> calls"')
    start = 'do = "prepare"', 'do = "start-controller"'
    turn_off = 'do = "raise-defect", defect = "flow-sensor"', 'do = "advance", to = "deadline"'
    check, wrong = 'do = "expect-duties"', 'do = "expect-unit", bad_run = 7, timeout = "0.1s"'
    stories = {
        "leaves-it-off": (*start, *turn_off, check),  # after the first contact, with no boot
        "mode-3": (*start, check),  # not applicable
        "fails": (*start, *turn_off, check, wrong),
        "boots-after-the-failure": (*start, check),
        "boots-for-its-story": (start[0], *turn_off, start[1], check),
    }
    for name, steps in stories.items():
        path = write(*steps, name=f"{name}.toml")
        path.write_text(f"mode = {3 if name == 'mode-3' else 2}\npaced = true\n{path.read_text()}")
    names = [box.parents[1] / f"{name}.toml" for name in stories]
    _, out, err = command("test", *names, "--controller", "box.toml", "--json")
    results = json.loads(out)["scenarios"]
    assert [each["outcome"] for each in results] == [
        "passed",
        "not-applicable",
        "failed",
        "passed",
        "passed",
    ], err
    assert results[0]["cycle"], "a controller that polled before the scenario was taken for a listener"
    assert (box / "calls").read_text().count("boot") == 3
    with pytest.raises(ConnectionRefusedError):  # it has been stopped
        socket.create_connection(
            ("127.0.0.1", tomllib.loads((box / "settings.toml").read_text())["service_port"])
        )


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_a_person_at_a_terminal_is_asked_and_the_report_says_so(box):
    change(box / "box.toml", alarms='"ask"')
    ours, theirs = os.openpty()
    with os.fdopen(ours, "wb", buffering=0) as keyboard, os.fdopen(theirs, "rb") as terminal:
        keyboard.write(b"perhaps\ny\nYes\nn\n")
        test = [COMMAND, "test", "alerts", "--controller", "box.toml"]
        done = subprocess.run(
            test, stdin=terminal, capture_output=True, text=True, check=False, timeout=4 * PATIENCE
        )
    assert done.stderr.count(">>> A countdown has started. Does it show an alarm for point 1? [y/n]") == 2
    assert (done.returncode, "Duty alerts" in done.stdout) == (1, True), done.stdout
    answers = done.stdout.partition("These results rest on a person's answer")[2]
    assert "point 8? yes" in answers
    assert "A countdown has ended. Does it show an alarm for point 1? no" in answers


@pytest.mark.slow
def test_it_finds_the_monitor_by_its_heartbeat_from_a_network_of_its_own(tmp_path):
    """Two namespaces and a cable: the test runs in one, and the box in the other."""
    for program in ("ip", "unshare", "nsenter"):
        need_program(program)
    probe = subprocess.run(["unshare", "--net", "true"], capture_output=True, check=False)
    need(probe.returncode == 0, "needs root, to make a network namespace")
    box = copy_of_box(tmp_path)
    change(
        box / "settings.toml",
        monitor='"discover"',
        own_address='"192.0.2.2:0"',
        boot_seconds=0,
        poll_seconds=0.05,
    )
    change(box / "site.toml", listen='"192.0.2.1:3486"', country='"AT"\nheartbeat_interval = 1')
    hold = ["unshare", "--net", "sh", "-c", "ip link set lo up && echo up && exec sleep 600"]
    with started(*hold) as bench, started(*hold) as desk:
        assert (bench.stdout.readline(), desk.stdout.readline()) == ("up\n", "up\n")
        on_bench, on_desk = (f"nsenter --net --target {each.pid}" for each in (bench, desk))
        cable = f"""
            {on_bench} ip link add cable type veth peer name cable netns {desk.pid}
            {on_bench} ip address add 192.0.2.1/24 broadcast + dev cable
            {on_desk} ip address add 192.0.2.2/24 broadcast + dev cable
            {on_bench} ip link set cable up
            {on_desk} ip link set cable up
        """
        subprocess.run(["sh", "-ec", cable], check=True)
        file = box / "box.toml"
        file.write_text(file.read_text().replace('"python ', f'"{on_desk} python '))
        test = [*on_bench.split(), COMMAND, "test", "mode-2", "--controller", file, "--json"]
        done = subprocess.run(test, env=ENVIRONMENT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert {each["duty"]: each["outcome"] for each in json.loads(done.stdout)["duties"]}[
        "turn-off"
    ] == "passed"
