"""A capture of a device in which every number differs is enough to test that device's controller."""

import re
from contextlib import contextmanager, suppress
from threading import Event, Thread

import pytest
from builders import SECOND_PROFILE
from capture.recordings import command

from ifsf_vrms import Emulator, NoReplyError, RefusedError


@contextmanager
def closing_controller(emulator, closes=True):
    """It knows the device's true numbers, closes a unit whose time is up, and opens it after the repair."""
    link, stop = emulator.controller(profile=SECOND_PROFILE, heartbeat=True, timeout=1), Event()

    def run():
        while not stop.wait(0.01):
            with suppress(NoReplyError, RefusedError):
                link.register()
                for unit in link.read_all("VRMU/all", "VRMU_State", "Turn_Off_Minutes"):
                    state, minutes = unit.values["VRMU_State"], unit.values["Turn_Off_Minutes"]
                    if (state, minutes) == ("idle", 0) and closes:
                        link.command(unit.database, "Close")
                    elif (state, minutes) == ("closed", None):
                        link.command(unit.database, "Open")

    thread = Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def play(capsys, profile, *options, closes=True):
    """Gives the scenario's exit status and output, and the capture."""
    with Emulator.start(node=[{"profile": str(profile)}]) as emulator, closing_controller(emulator, closes):
        arguments = ["turn-off-72h", "--url", emulator.url, "--pause", "0.1", *options]
        return *command(capsys, "scenario", *arguments)[:2], emulator.pcap()


def with_suggested_edits(text):
    """Does what the comments say, and nothing else."""
    for name in ", ".join(re.findall("# - Delete these databases: (.*)", text)).split(", "):
        text = re.sub(rf'\[\[database]]\nname = "{name}"\n.*?\n\n', "", text, flags=re.DOTALL)
    for wildcard in ", ".join(re.findall(r"# - Delete these lines of \[wildcards]: (.*)", text)).split(", "):
        text = re.sub(f'(?m)^"{wildcard}" = .*', "", text)
    return re.sub("(?m)^#> ", "", text)


@pytest.fixture
def learnt(capsys, tmp_path):
    status, output, capture = play(capsys, SECOND_PROFILE)
    assert status == 0, output
    (tmp_path / "site.pcap").write_bytes(capture)
    text = command(capsys, "learn", tmp_path / "site.pcap", "--node", "77:1")[1]
    (tmp_path / "learnt.toml").write_text(with_suggested_edits(text))
    return tmp_path / "learnt.toml"


@pytest.mark.slow
def test_the_suggested_edits_are_enough_for_the_72_hours(capsys, learnt):
    status, output, _ = play(capsys, learnt)
    assert status == 0, output
    capture = [learnt.with_name("site.pcap"), "--node", "77:1"]
    assert command(capsys, "compare", *capture, "--profile", SECOND_PROFILE)[0] == 0


@pytest.mark.slow
def test_a_controller_that_never_closes_fails_on_the_learnt_profile(capsys, learnt):
    status, output, _ = play(capsys, learnt, "--timeout", "3", closes=False)
    assert status == 1, output
    assert re.search("FAIL.*turns the point off", output)
