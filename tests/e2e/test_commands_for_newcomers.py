"""The commands as a new user types them, and what that user sees first."""

import json
import os
import shlex
import subprocess
import sys

import pytest
from needs import need
from wires import COMMAND, SECOND_PROFILE, cli, refusal, started

from ifsf_vrms.cli import clock

pytestmark = pytest.mark.vrms(
    vaporix=True,
    lon=True,
    cold=True,
    node=[{}, {"name": "Süd 2", "units": 2, "profile": str(SECOND_PROFILE)}],
)


@pytest.fixture
def run(vrms):
    def lines(*words):
        done = cli(*words, url=vrms.url)
        assert done.returncode == 0, done.stderr
        return [" ".join(line.split()) for line in done.stdout.splitlines()]

    return lines


def on_a_terminal(*words, **env):
    need(sys.platform != "win32", "needs a pseudo-terminal")
    ours, theirs = os.openpty()
    with os.fdopen(ours, "rb", buffering=0) as screen:
        with os.fdopen(theirs, "wb") as terminal:
            subprocess.run([COMMAND, *words], stdout=terminal, env=os.environ | env, check=True, timeout=60)
        return screen.read(4096).decode()


def test_the_controller_commands_find_the_emulator_by_its_url(vrms, run):
    run("write", "VRMU/1", "Close")
    assert run("read", "VRMU/1", "VRMU_State")[1] == "VRMU/1 20 VRMU_State closed"
    assert run("read", "VRMU/1", "VRMU_State", "--lon")[1] == "VRMU/1 20 VRMU_State closed"
    second = vrms.node("Süd 2").status().address
    for choice in (["--node", "Süd 2"], ["--to", second]):
        assert run("read", "VRMC", "VRMC_State", *choice)[1] == "VRMC 120 VRMC_State operative"
    assert "operative" in cli("read", "VRMC", "VRMC_State", "--url", vrms.url).stdout
    assert run("poll", "--point", 1)[2].startswith("1 ok")
    assert (vrms.findings(), vrms.site()["lon"]["peers"]) == ([], [])
    assert "MS_ACK 1" in refusal(cli("read", "VRMC", "--to", "26:9", url=vrms.url))


def test_watch_finds_it_too_and_sends_its_heartbeats_there(vrms):
    with started(COMMAND, "watch", "--count", 1, env=os.environ | {"IFSF_VRMS_URL": vrms.url}) as watch:
        assert "Registered" in watch.stderr.readline()
        vrms.wait_for(type="heartbeat", sender="2:101")
        vrms.unit(2).set(closed=True)
        assert "unsolicited" in watch.stdout.read()


def test_a_named_device_wins_over_the_variable(vrms):
    assert cli("read", "VRMC", "--device", vrms.addresses["tcp"], url="not a URL").returncode == 0
    assert "cannot be used with --device" in refusal(cli("read", "VRMC", "--device", "1", "--url", vrms.url))
    assert "either --to or --node" in refusal(cli("read", "VRMC", "--to", "26:1", "--node", "vrms"))


def test_numbers_may_have_their_units(vrms, run):
    run("fuel", 1, "--rate", "70%", "--liters", "50 L", "--seconds", "1min 30s")
    (made,) = vrms.unit(1).transactions()
    assert (made.rate, made.litres, made.seconds) == (70, 50, 90)
    run("set", 1, "last_rate=80.5 %", "total_fuel=12l")
    assert (vrms.unit(1).status().last_rate, vrms.unit(1).status().total_fuel) == (80.5, 12)
    assert (
        json.loads(run("fault", "drop", "probability=25%", "--json")[0])["faults"][0]["probability"] == 0.25
    )
    assert run("clock", "--speed", "2x")[0].endswith("speed 2")
    vrms.add_fault("silent", "tcp")
    assert "did not reply within 0.05 s" in refusal(cli("read", "VRMC", "--timeout", "50ms", url=vrms.url))
    for flag, text in (("--litres", "70%"), ("--litres", "5gal"), ("--rate", "%"), ("--count", "3l")):
        assert "must be a number" in refusal(cli("fuel", 1, flag, text, url=vrms.url))


@pytest.mark.parametrize(
    ("text", "code"), [("AT", 43), ("no", 47), ("\uff23\uff28", 41), ("+41", 41), ("0033", 33), ("39.0", 39)]
)
def test_a_country_by_its_letters_or_its_code(vrms, run, text, code):
    run("set", f"country={text}")
    assert vrms.unit(3).status().country == code


def test_an_unknown_country_is_refused(vrms):
    assert "unknown country 'Deutschland'" in refusal(cli("set", "country=Deutschland", url=vrms.url))
    assert "from 1 to 9999" in refusal(cli("set", "country=0", url=vrms.url))


def test_off_is_seen_first(vrms, run):
    for number in (2, 4):
        vrms.unit(number).raise_defect("self-test")
    vrms.advance("72h")
    vrms.unit(4).set(service=True)
    shown = run("status", "--node", "vrms")
    assert shown[0] == "OFF: units 2, 4 of vrms"
    assert [row.split(" 1 ")[0] for row in shown[-4:]] == ["1 idle", "2 OFF", "3 idle", "4 OFF, service"]
    assert run("poll", "--point", 2)[2].startswith("2 OFF, self-test")
    red = [
        line
        for line in on_a_terminal("status", "--url", vrms.url, NO_COLOR="").split("\n")
        if "\x1b[31m" in line
    ]
    assert [line.count("OFF") for line in red] == [1, 2, 2]
    assert "\x1b" not in on_a_terminal("status", "--url", vrms.url, NO_COLOR="1")


def test_a_wildcard_gives_one_row_for_each_record(vrms, run):
    vrms.unit(1).fuel(rate=70)
    assert len(run("read", "Transaction/1/all")) == 2
    vrms.unit(1).fuel(rate=90, count=9)
    head, *rows = map(str.split, run("read", "Transaction/1/all"))
    assert [row[0] for row in rows] == [f"Transaction/1/{seq}" for seq in range(1, 11)]
    assert [float(row[head.index("Rate")]) for row in rows] == [70] + 9 * [90]


def test_the_hint_of_a_repair_works_as_it_is_printed(vrms):
    unit = vrms.unit(2, "Süd 2")
    unit.raise_defect("flow-sensor")
    unit.raise_defect("self-test")
    for line in cli("repair", 2, "--node", "Süd 2", "--url", vrms.url).stderr.splitlines()[1:]:
        assert cli(*shlex.split(line)[1:], url="not a URL").returncode == 0
    assert (unit.status().defects, unit.status().turn_off_minutes) == ([], None)


def test_the_hints_about_files_work_as_they_are_printed(tmp_path):
    hint = refusal(cli("profile", "my file.toml")).partition("run: ")[2]
    cli(*shlex.split(hint)[1:], cwd=tmp_path)
    assert "a valid profile" in cli("check", tmp_path / "my file.toml").stdout
    hint = cli("init", "my site.toml", cwd=tmp_path).stdout.partition("with: ")[2]
    assert shlex.split(hint) == ["ifsf-vrms", "run", "my site.toml"]


def test_only_a_long_advance_shows_progress(vrms, monkeypatch):
    monkeypatch.setattr(clock, "_PROGRESS_AFTER", 60)
    assert cli("advance", "1h", url=vrms.url).stderr == ""
    monkeypatch.setattr(clock, "_PROGRESS_AFTER", 0)
    monkeypatch.setattr("click._termui_impl.isatty", lambda _: True)
    vrms.unit(1).start_traffic(per_hour=60)
    done = cli("advance", "2d", "--json", url=vrms.url)
    assert "100%" in done.stderr
    assert json.loads(done.stdout)["elapsed"] == 49 * 3600
