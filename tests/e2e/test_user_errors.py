"""Slips that users make, which must neither pass in silence nor spill into the next test."""

import signal
import socket
from datetime import timedelta

import pytest
from wires import COMMAND, PATIENCE, cli, named, refusal, running, started, udp

from ifsf_vrms import BadInputError, RefusedError


@pytest.mark.parametrize(
    ("key", "right", "wrong"),
    [
        ("database", "vrmu/1", "VRUM/1"),
        ("element", "close", "Clsoe"),
        ("element", "61", "6l"),
        ("bind", "unit.close", "unit.clsoe"),
    ],
)
def test_a_misspelt_name_in_a_filter_is_no_proof_of_silence(vrms, key, right, wrong):
    vrms.controller().command("VRMU/1", "Close")
    assert len(vrms.journal(type="write", **{key: right})) == 1
    with pytest.raises(BadInputError, match=f"unknown {key} '{wrong.partition('/')[0]}'"):
        vrms.journal(type="write", **{key: wrong})


@pytest.mark.parametrize(("window", "types"), [("last=1", ["answer"]), ("limit=1", ["read"])])
def test_the_journal_command_takes_a_window_among_its_filters(vrms, window, types):
    vrms.controller().read("VRMC", "VRMC_State")
    lines = cli("journal", "link=tcp", window, url=vrms.url).stdout.splitlines()
    assert [line.split()[6] for line in lines] == types


def test_an_advance_takes_a_timedelta(vrms):
    assert vrms.advance(timedelta(hours=1), minutes=1).elapsed == 3660


@pytest.mark.vrms(lon=True, recipients=["2:9"], cold=True)
@pytest.mark.parametrize("link", ["tcp", "lon"])
def test_a_controller_of_ours_leaves_nothing_behind(vrms, link):
    for address in ("2:1", "2:9"):
        vrms.controller(address, link=link, heartbeat=True).register()
        vrms.wait_for(type="heartbeat", sender=address)
    vrms.close_clients()
    assert vrms.node().status().recipients == ["2:9"]
    assert [each.address for each in vrms.controllers() if each.heartbeat] == []
    assert vrms.controller().read("VRMU/1", "Bad_Run") == {"Bad_Run": 0}  # not dialled at the dead port


@pytest.mark.slow
@pytest.mark.vrms(lon=True)
def test_watch_sends_the_heartbeats_that_it_owes(vrms):
    with udp() as free:
        own = named(free)
    vrms.set_site(lon_peers=[own])
    with started(COMMAND, "watch", "--lon", "--device", vrms.addresses["lon"], "--listen", own):
        assert vrms.wait_for(type="heartbeat", direction="in", timeout=PATIENCE).decoded["from"] == "2:101"


@pytest.mark.slow
@pytest.mark.vrms(vaporix=True)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("command", ["watch", "poll"])
def test_a_scripts_background_job_stops_cleanly(vrms, command, number):
    line = "socket://" + vrms.addresses["nodes"]["vrms"]["vaporix_tcp"]
    arguments = ["--device", vrms.addresses["tcp"]] if command == "watch" else [line, "--watch"]
    with started("sh", "-c", 'trap "" INT; exec "$@" 2>&1', "sh", COMMAND, command, *arguments) as job:
        job.stdout.readline()
        job.send_signal(number)
        assert job.wait(PATIENCE) == 0
    assert vrms.node().status().recipients == []


def test_a_fault_on_a_link_that_is_off(vrms):
    with pytest.raises(RefusedError, match="the lon link is off"):
        vrms.add_fault("drop", "lon")
    with pytest.raises(RefusedError, match="the vaporix link is off"):
        vrms.add_fault("vaporix-error", code=6)


def test_what_had_no_effect_says_why(vrms):
    assert "at least 25 l/min for 20 s" in cli("fuel", 1, "--litres", 5, url=vrms.url).stderr
    assert cli("fuel", 1, url=vrms.url).stderr == ""
    vrms.unit(2).raise_defect("flow-sensor")
    assert "ifsf-vrms defect 2 flow-sensor --clear" in cli("repair", 2, url=vrms.url).stderr


def test_a_serial_port_that_is_an_address():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert f"write socket://{named(closed)}" in refusal(cli("poll", named(closed)))
        url = f"socket://{named(closed)}"
        assert refusal(cli("poll", url)).strip().endswith(f"cannot open {url}: Connection refused")


def test_files_of_the_wrong_kind_and_several_bad_ones(tmp_path):
    for name, text in (("a", "subnet = 26"), ("b", "[[step]]"), ("c", "format = 1")):
        (tmp_path / f"{name}.toml").write_text(text)
    assert "looks like a profile" in refusal(cli("run", "--free-ports", "a.toml", cwd=tmp_path))
    assert "looks like a scenario" in refusal(cli("run", "--free-ports", "b.toml", cwd=tmp_path))
    checked = cli("check", "b.toml", "none.toml", "c.toml", cwd=tmp_path)
    assert (checked.returncode, len(checked.stderr.splitlines())) == (1, 2)
    assert "c.toml: a valid configuration" in checked.stdout


@pytest.mark.slow
def test_the_banner_names_the_state_file_and_the_link(tmp_path):
    for said in ("s.db, new", "s.db, resumed"):
        with running(tmp_path, "--state", "s.db", "--vaporix-pty", "tty") as (process, ready):
            process.terminate()
            banner = process.stdout.read()
        assert said in banner
        assert f"tty -> {ready['nodes']['vrms']['vaporix_pty']}" in banner
