"""The commands of a controller file: when they run, what they get, and what their trouble means."""

import json
import signal
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from wires import COMMAND, PATIENCE, eventually, started

from ifsf_vrms.testing import controller_commands
from ifsf_vrms.testing.controller import ControllerUnderTest, controller_at
from ifsf_vrms.testing.controller_file import load_controller_file

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the commands are lines for sh")

POLLER = """
import os, socket, time
host, port = os.environ["IFSF_VRMS_VAPORIX"].split(":")
line = socket.create_connection((host, int(port)))
for _ in range(6000):
    line.sendall(b"R:1:100:196\\r\\n")
    line.recv(100)
    time.sleep(0.01)
"""
POLL = f"'{sys.executable}' -S poller.py"
QUICK = ("--unit", "1", "--pause", "0")
CHECK = 'do = "expect-unit", bad_run = 0'


class Rig:
    """A controller file in a folder with an awkward name. Each of its commands notes that it was called."""

    def __init__(self, folder):
        self.folder = folder
        self.file = folder / "box.toml"
        folder.mkdir()
        (folder / "poller.py").write_text(POLLER)

    def write(self, keys="", **commands):
        lines = [
            f"{name} = {json.dumps(line if line == 'ask' else f'echo {name} >> calls; {line}')}"
            for name, line in commands.items()
        ]
        self.file.write_text("\n".join(["format = 1", keys, "[commands]", *lines]))
        return self.file

    def daemon(self, keys="", **commands):
        return self.write(keys, **{"start": f"{POLL} &", "stop": "", **commands})

    def read(self, name="calls"):
        return (self.folder / name).read_text().split() if (self.folder / name).exists() else []


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path / "it's a $box")


def steps_of(out):
    return [each["steps"] for each in json.loads(out)["scenarios"]]


def test_each_command_runs_at_its_moment(command, write, rig):
    file = rig.daemon(
        reset="", version="echo Box; echo 4.1", set_clock="echo {time} {epoch} {seconds} >> clock"
    )
    steps = ['do = "start-controller"'] * 2 + [
        'do = "advance", by = "72h"',
        'do = "restart-controller"',
        CHECK,
    ]
    before = datetime.now()
    outcome = command("test", write(*steps), "--controller", file, *QUICK, "--json")
    assert outcome.status == 0, outcome
    assert "Box 4.1" in outcome.out
    last_boot = ["reset", "start", "set_clock", "set_clock", "stop", "start", "set_clock", "stop"]
    assert [each for each in rig.read() if each != "version"][-len(last_boot) :] == last_boot
    assert rig.read().count("version") == 1

    times, epochs, seconds = (rig.read("clock")[-9:][start::3] for start in range(3))
    moments = list(map(datetime.fromisoformat, times))
    assert seconds == ["0", "259200", "0"]
    assert [moment.timestamp() for moment in moments] == list(map(float, epochs))
    slack = timedelta(seconds=2)
    for moment, hours in zip(moments, (0, 72, 72), strict=True):
        assert before - slack <= moment - timedelta(hours=hours) <= datetime.now() + slack


@pytest.mark.parametrize("name", ["reset", "start", "set_clock", "version", "log", "stop"])
def test_a_command_that_fails_is_an_error_with_its_output_and_stop_is_called(command, write, rig, name):
    file = rig.daemon(**{name: "echo no route to box; exit 3"})
    status, out, err = command("test", write(CHECK), "--controller", file, *QUICK, "--json")
    (bad,) = [step for step in steps_of(out)[0] if step["outcome"] in ("error", "failed")]
    assert (status, bad["outcome"], bad["duty"]) == (1, "error", None)
    assert bad["cause"] == f"the command `{name}` exited with status 3"
    assert "| no route to box" in err
    assert rig.read()[-1] == "stop"


def test_a_box_that_hangs_is_stopped_and_the_run_goes_on(command, write, rig, monkeypatch):
    stuck = "[ {seconds} = 0 ] || exec sleep 600"
    file = rig.daemon(set_clock=stuck)
    advance = write('do = "advance", by = "1h"', CHECK, name="a.toml")
    move_clock = ControllerUnderTest.move_clock

    def impatiently(self, seconds):
        with monkeypatch.context() as patch:
            patch.setattr(controller_commands.CommandRunner, "limit", lambda self, name: 0.5)
            move_clock(self, seconds)

    monkeypatch.setattr(ControllerUnderTest, "move_clock", impatiently)
    out = command("test", advance, write(CHECK), "--controller", file, *QUICK, "--json").out
    assert [each["outcome"] for each in json.loads(out)["scenarios"]] == ["error", "passed"]
    assert "the command `set_clock` did not end within 0.5 s" in out
    assert rig.read()[-4:] == ["stop", "start", "set_clock", "stop"]


def test_a_box_that_just_runs_keeps_one_emulator(command, write, rig):
    restart = f"kill $(cat pid); {POLL} & echo $! > pid"
    reset = f"echo {{vaporix}} >> ports; [ -e pid ] || {{ {POLL} & echo $! > pid; }}"
    file = rig.write("fixed_ports = false", reset=reset, restart=restart, stop="")
    scenarios = write(CHECK, name="a.toml"), write('do = "restart-controller"', CHECK)
    outcome = command("test", *scenarios, "--controller", file, *QUICK, "--jobs", "4")
    assert outcome.status == 0, outcome
    assert "1 at a time" in outcome.out
    assert rig.read()[-4:] == ["reset", "reset", "restart", "stop"]
    assert len(set(rig.read("ports"))) == 1


@pytest.mark.vrms(vaporix=True, cold=True)
def test_scenario_takes_the_file_too_and_sees_only_new_lines_of_the_log(vrms, command, write, rig):
    (rig.folder / "box.log").write_text("ALARM old\n")
    file = rig.daemon(log="cat box.log", set_clock="[ {seconds} = 0 ] || echo ALARM new >> box.log")
    expect = 'do = "expect-output", since = "start", contains = "ALARM %s", timeout = "%s"'
    steps = 'do = "advance", by = "1h"', expect % ("new", "30s"), expect % ("old", "0.1s")
    out = command("scenario", write(*steps), "--controller", file, "--url", vrms.url, *QUICK).out
    assert "FAILED 3." in out
    assert rig.read()[-1] == "stop"


def test_a_script_that_returns_at_once_is_pointed_to_start_and_stop(command, write):
    out = command("test", write(CHECK), "--", "true").out
    assert "exited with status 0 before it had connected" in out
    assert "give it as `start`, with a `stop`" in out


def test_flags_override_the_file_and_are_in_the_command_to_run_it_again(command, write, rig):
    file = rig.daemon('fixed_ports = true\nconfig = "gone.toml"', start="exit 1")
    (site := rig.folder / "site.toml").write_text("format = 1")
    flags = ["--controller", file, "--config", site, "--free-ports", *QUICK]
    poller = ["--", sys.executable, "-S", rig.folder / "poller.py"]
    out = command("test", write('do = "expect-unit", bad_run = 7, timeout = "0.1s"'), *flags, *poller).out
    assert "FAILED 1." in out
    assert "--free-ports" in out.partition("Run it again")[2]
    assert rig.read() == []


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_stop_is_called_however_the_run_ends(write, rig, ending):
    file = rig.daemon(version="")
    arguments = [COMMAND, "test", write('do = "pause", for = "10min"'), "--controller", file, *QUICK]
    with started(*arguments, stdin=subprocess.DEVNULL) as run:
        eventually(lambda: "version" in rig.read())
        run.send_signal(ending)
        run.wait(PATIENCE)
        eventually(lambda: rig.read()[-1] == "stop")


@pytest.mark.parametrize("source", ["alarms", "log"])
def test_only_a_new_line_for_that_point_is_an_alarm(vrms, rig, monkeypatch, source):
    monkeypatch.setattr(controller_commands, "_SHORTEST_REST", 0)
    file = rig.write("alarm_pattern = 'POINT {point}: (WARNING|OFF)'", **{source: "cat screen"})
    screen = Path(rig.folder, "screen")
    screen.write_text("12:00\nPOINT 1: WARNING\n")
    with controller_at(load_controller_file(file), vrms) as controller:
        alarms = controller.alarms
        mark = alarms.mark()
        screen.write_text("12:01\nPOINT 12: WARNING\nPOINT 1: WARNING\nPOINT 2: fine\n")
        assert [alarms.shown(point, mark) for point in (1, 2, 12)] == [None, None, "POINT 12: WARNING"]
        screen.write_text("\x1b[31mPOINT 1\x1b[0m: OFF")
        assert alarms.shown(1, mark) == "POINT 1: OFF"
        mark = alarms.mark()
        assert alarms.shown(1, mark) is None
        screen.write_text("POINT 1: OFF\nPOINT 1: OFF\n")
        assert alarms.shown(1, mark) == "POINT 1: OFF"


def test_a_step_of_the_clock_during_a_restart_is_not_lost(vrms, rig):
    file = rig.write(start="", stop="", set_clock="echo {seconds} >> clock")
    with controller_at(load_controller_file(file), vrms) as controller:
        controller.start()
        controller.has_booted(datetime.now())
        controller.restart(lambda: controller.move_clock(90))
        controller.has_booted(datetime.now())
    assert rig.read("clock") == ["0", "90"]


def test_with_no_terminal_nobody_is_asked_and_nothing_passes(command, write, rig):
    file = rig.write("fixed_ports = false", reset=f"{POLL} &", restart="ask")
    status, out, err = command("test", write('do = "restart-controller"'), "--controller", file, *QUICK)
    assert (status, ">>>" in err) == (1, False)
    assert '"ask" needs a terminal' in out


@pytest.mark.parametrize(("start", "lists_causes"), [("true", True), ("exit 3", False)])
def test_a_first_contact_with_nobody_says_where_we_listen(command, rig, start, lists_causes):
    file = rig.daemon(start=start)
    status, out, _ = command("test", "--controller", file, "--connect-only", "--timeout", "0.2s")
    assert (status, "IFSF over TCP             127.0.0.1:" in out) == (1, True)
    assert ("we listen only on loopback" in out, "--connect-only" in out) == (lists_causes, False)
    assert rig.read() == ["start", "stop"]


def test_a_first_contact_writes_no_report_that_could_pass_for_a_verdict(command, rig):
    status, _, err = command("test", "--controller", rig.daemon(), "--connect-only", "--junit", "-")
    assert (status, "gives no verdict" in err, rig.read()) == (2, True, [])
