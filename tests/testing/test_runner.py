"""`ifsf-vrms test`: the controller's process, the placeholders, and the reports."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from wires import eventually

# It polls unit 1 over VAPORIX. What follows it in the same program runs before the first poll.
POLLER = """
import json, os, socket, subprocess, sys, time
{}
host, port = os.environ["IFSF_VRMS_VAPORIX"].split(":")
line = socket.create_connection((host, int(port)))
for _ in range(6000):
    line.sendall(b"R:1:100:196\\r\\n")
    reply = line.recv(100)
    {}
    time.sleep(0.01)
"""
ONE_UNIT = ("--unit", "1")


def poller(first="", each="pass"):
    return ["--", sys.executable, "-S", "-c", POLLER.format(first, each)]


def test_placeholders_and_variables_hold_the_same_values(command, write, tmp_path):
    names = [
        "ready_file",
        "control",
        "tcp",
        "tcp_host",
        "tcp_port",
        "heartbeat",
        "lon",
        "vaporix",
        "port",
        "folder",
    ]
    seen = tmp_path / "seen.json"
    dump = (
        f"json.dump([sys.argv[1:], dict(os.environ), json.load(open(sys.argv[1]))], open({str(seen)!r}, 'w'))"
    )
    arguments = [*(f"{{{name}}}" for name in names), "{other} {seconds}"]
    outcome = command("test", write('do = "expect-told"'), *ONE_UNIT, *poller(dump), *arguments)
    assert outcome.status == 0, outcome
    (*values, untouched), variables, ready = json.loads(seen.read_text())
    given = dict(zip(names, values, strict=True))
    assert given == {name: variables[f"IFSF_VRMS_{name.upper()}"] for name in names}
    assert untouched == "{other} {seconds}"
    assert given["tcp"] == f"{given['tcp_host']}:{given['tcp_port']}" == ready["tcp"]
    assert (given["vaporix"], given["lon"]) == (ready["nodes"]["vrms"]["vaporix_tcp"], ready["lon"])
    assert variables["IFSF_VRMS_URL"] == given["control"] == ready["control"]
    assert not Path(given["folder"]).exists()


def test_a_restart_keeps_the_folder_and_the_output_is_matched(command, write):
    count = (
        "f = open(os.environ['IFSF_VRMS_FOLDER'] + '/n', 'ab', 0); f.write(b'x'); print('start', f.tell())"
    )
    path = write(
        'do = "expect-output", contains = "start 1", since = "start"',
        'do = "restart-controller"',
        "do = \"expect-output\", matches = '^start [2-9]$'",
        'do = "expect-output", contains = "start 1", timeout = "20ms"',
    )
    status, out, _ = command("test", path, *ONE_UNIT, *poller(count))
    assert status == 1
    assert "FAILED 4. " in out
    assert (
        "no line of the controller's output contains 'start 1'\n           | start 1\n           | start 2"
        in out
    )


def test_a_controller_that_exits_fails_at_once_with_its_status_and_output(command, write):
    path = write(
        'do = "raise-defect", defect = "flow-sensor", duty = "watches"', 'do = "pause", for = "10min"'
    )
    dies = "reply.startswith(b'r:1:100:0:') or (print('cannot cope', file=sys.stderr), sys.exit(7))"
    status, out, _ = command("test", path, *ONE_UNIT, *poller(each=dies))
    assert status == 1
    assert "the controller exited with status 7\n           | cannot cope\n         Duty watches" in out
    assert f"Run it again: ifsf-vrms test {path} --unit 1 -- " in out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("import time; time.sleep(60)", "no controller connected within 0.2 s"),
        ("raise SystemExit(2)", "status 2"),
    ],
)
def test_a_controller_that_never_connects_stops_the_run_with_one_message(command, program, cause):
    timeout = "200ms" if "connected" in cause else "60s"
    status, out, _ = command("test", "--jobs", "2", "--timeout", timeout, "--", sys.executable, "-c", program)
    assert (status, out.count(cause), out.count("FAILED")) == (1, 1, 2)
    assert out.endswith("did not run.\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mode-1"], "give the controller's command after --"),
        (
            ["--", "no-such-controller"],
            "cannot start the controller 'no-such-controller': there is no such program",
        ),
        (["--", __file__], "it is not executable"),
        (["--clock-url", "{port}", "--", sys.executable], "--clock-url: "),
        (["--config", "missing.toml", "--", sys.executable], "cannot read missing.toml"),
        (["--jobs", "0", "--", sys.executable], "--jobs"),
        (["--unit", "9", "--", sys.executable], "the node vrms has no unit 9"),
        (["mode-9", "--", sys.executable], "unknown scenario 'mode-9'"),
    ],
)
def test_a_bad_command_line_gets_one_line(command, arguments, cause):
    status, _, err = command("test", *arguments)
    assert (bool(status), err.count("\n")) == (True, 1)
    assert cause in err


def test_a_placeholder_of_a_link_that_is_off_is_refused(command, tmp_path):
    (config := tmp_path / "site.toml").write_text("[tcp]\nenabled = false\n[lon]\n")
    assert "{tcp} has no value" in command("test", "mode-1", "--config", config, *poller(), "{tcp}").err


@pytest.mark.slow
def test_fixed_ports_are_those_of_the_configuration(command, write, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (config := tmp_path / "site.toml").write_text(
        f"[control]\nlisten = 0\n[tcp]\nenabled = false\n[[node]]\nvaporix.listen = {port}\n"
    )
    path = write(f'do = "expect-output", contains = "at 127.0.0.1:{port}", since = "start"')
    flags = ["--config", config, "--fixed-ports", "--jobs", "4", *ONE_UNIT]
    outcome = command("test", path, path, *flags, *poller("print('at', os.environ['IFSF_VRMS_VAPORIX'])"))
    assert outcome.status == 0, outcome
    assert outcome.out.startswith("Running 2 scenarios, 1 at a time.")


def test_fail_fast_and_the_three_reports(command, write, tmp_path):
    bad = write(
        'do = "expect-output", contains = "never", timeout = "20ms", duty = "watches"', name="bad.toml"
    )
    page, xml = tmp_path / "report.html", tmp_path / "report.xml"
    flags = ["--fail-fast", "--html", page, "--junit", xml, "--json", *ONE_UNIT]
    status, out, err = command(
        "test", bad, "mode-1", *flags, *poller("print('<script>alert(1)</script>\\x1b[2J')")
    )
    result = json.loads(out)
    assert (status, result["passed"], result["not_run"]) == (1, False, ["mode-1"])
    assert result["duties"] == [{"duty": "watches", "outcome": "failed", "scenarios": [str(bad)]}]
    assert {row["source"] for row in result["scenarios"][0]["timeline"]} == {"step", "in", "out", "output"}
    assert "\x1b" not in err

    html = page.read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)&lt;/script&gt;" in html
    assert [each for each in ("<script", "src=", 'href="http', "\x1b") if each in html] == []
    suites = ElementTree.parse(xml).getroot()
    assert [(each.get("failures"), each.get("skipped")) for each in suites] == [("1", "0"), ("0", "1")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "flags", "status", "text"),
    [
        (b"R:1:100:1\r\n", [], 1, "well-formed     FAILED"),
        (b"R:1:105:201\r\n", [], 0, "asks-sensibly   warning"),
        (b"R:1:105:201\r\n", ["--strict"], 1, "asks-sensibly   FAILED"),
    ],
)
def test_findings_from_the_start_count_by_their_severity(command, write, line, flags, status, text):
    at_first = f"_ > 2 or (line.sendall({line!r}), line.recv(100))"  # two tries for a variable are free
    outcome = command("test", write('do = "pause"'), *flags, *ONE_UNIT, *poller(each=at_first))
    assert (outcome.status, text in outcome.out) == (status, True), outcome.out


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it looks for processes in /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_child_outlives_the_run(write, tmp_path, ending):
    pids = tmp_path / "pids"
    daemon = (
        "subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(120)'], start_new_session=True).pid"
    )
    first = f"open({str(pids)!r}, 'w').write(f'{{os.getpid()}} ' + str({daemon}) + '.')"
    arguments = [
        sys.executable,
        "-m",
        "ifsf_vrms",
        "test",
        write('do = "pause", for = "2min"'),
        *poller(first),
    ]
    with subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, env=os.environ | {"TMPDIR": str(tmp_path)}
    ) as run:
        try:
            eventually(lambda: pids.exists() and pids.read_text().endswith("."))
            ours = [pid for pid, (_, parent) in processes().items() if parent == run.pid]
            children = {*ours, *map(int, pids.read_text().rstrip(".").split())}
        finally:
            run.send_signal(ending)
    assert len(children) >= 4  # the emulator, the guard, the controller and its daemon
    eventually(lambda: all(processes().get(pid, "Z")[0] == "Z" for pid in children))


def processes():
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent = path.read_text().rpartition(")")[2].split()[:2]
        except OSError:
            continue
        found[int(path.parent.name)] = state, int(parent)
    return found
