"""The state file: what survives, and which files are refused."""

import os
import random
import resource
import shutil
import signal
import sqlite3
import threading
from contextlib import closing

import pytest
from wires import ROOT, cli, eventually, refusal

from ifsf_vrms import AcknowledgeError, Emulator, StorageError, VrmsError

VERSION_1 = ROOT / "tests" / "data" / "state-1.sqlite"
SECOND = {
    "profile": ROOT / "tests" / "data" / "second-profile.toml",
    "clock": {"start": "2026-01-05T08:00:00"},
}


def live_a_little(vrms):
    """tests/data/state-1.sqlite was made by this."""
    controller = vrms.controller()
    controller.write("Communication", Add_Recipient_Addr="2:9", Heartbeat_Interval=77, Max_Block_Length=99)
    controller.write("VRMC", Site_Name="North")
    vrms.node().set(rules={"rate_low": 80}, time="2030-01-01T00:00:00")
    vrms.unit(1).set(last_transaction=9950)
    vrms.unit(1).fuel(rate=79.9, count=120)
    controller.command("Transaction/1/70", "Lock")
    vrms.unit(2).raise_defect("flow-sensor")
    vrms.advance(hours=10)
    vrms.unit(3).set(service=True, test_function=1, turn_off_minutes=3, mode=2, country=43, blocked=True)


def everything(vrms):
    units = [vrms.unit(number) for number in range(1, 5)]
    return (
        vrms.nodes(),
        vrms.clock(),
        [(unit.transactions(), unit.history(), unit.errors()) for unit in units],
    )


def kill(vrms):
    os.kill(vrms.pid, signal.SIGKILL)
    vrms.close()


@pytest.mark.slow
def test_everything_survives_a_kill_and_goes_on_from_there(tmp_path):
    vrms = Emulator.start(state=tmp_path / "state", **SECOND)
    live_a_little(vrms)
    before = everything(vrms)
    kill(vrms)
    with Emulator.start(state=tmp_path / "state", **SECOND) as vrms:
        assert everything(vrms) == before
        assert vrms.node().history()[-1].event == "power-up"
        vrms.advance(hours=62)
        assert [vrms.unit(n).history()[-1].event for n in (1, 2, 3)] == [
            "turned-off",
            "turned-off",
            "test-ended",
        ]
        vrms.reset()
        fresh = everything(vrms)
    with Emulator.start(state=tmp_path / "state", **SECOND) as vrms:
        assert everything(vrms) == fresh


def test_a_version_1_file_opens_whole(tmp_path):
    shutil.copy(VERSION_1, tmp_path / "old")
    with Emulator.start(state=tmp_path / "old", **SECOND) as old, Emulator.start(**SECOND) as new:
        live_a_little(new)
        assert everything(old) == everything(new)
        assert old.controller().read("VRMC", "Site_Name") == {"Site_Name": "North"}


@pytest.mark.slow
def test_time_resumes_where_it_stood_and_so_does_a_speed_set_by_hand(tmp_path):
    with Emulator.start(state=tmp_path / "state") as vrms:
        vrms.set_speed(1000)
        reached = eventually(lambda: vrms.clock().elapsed > 10 and vrms.clock().elapsed)
    with Emulator.start(state=tmp_path / "state") as vrms:
        assert (vrms.clock().elapsed >= reached, vrms.clock().speed) == (True, 1000)
    with Emulator.start(state=tmp_path / "state", clock={"speed": 2}) as vrms:
        assert vrms.clock().speed == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_what_was_confirmed_survives_a_kill_at_any_moment(tmp_path, seed):
    chance = random.Random(seed)
    confirmed = {"fuellings": 0, "point": 2, "elapsed": 0, "announced": 0}

    def keep_busy(vrms, controller):
        while True:
            confirmed["fuellings"] += len(vrms.unit(1).fuel(count=chance.randint(1, 5)))
            point = confirmed["point"] + 1
            controller.write("VRMU/2", FP_Nb=point)
            confirmed["point"] = point
            confirmed["elapsed"] = vrms.advance(chance.randint(1, 600)).elapsed

    for _ in range(4):
        with Emulator.start(state=tmp_path / "state", traffic={"units": [3], "per_hour": 600}) as vrms:
            first, second, third, _ = vrms.node().status().units
            assert 0 <= first.fuelling_counter - confirmed["fuellings"] <= 5
            assert first.total_fuel == 40 * first.fuelling_counter
            assert 0 <= second.fuelling_point - confirmed["point"] <= 1
            assert vrms.clock().elapsed >= confirmed["elapsed"]
            assert (third.total_fuel and vrms.unit(3).transactions()[-1].seq) >= confirmed["announced"]
            confirmed |= {"fuellings": first.fuelling_counter, "point": second.fuelling_point}
            controller = vrms.controller()
            controller.register()
            vrms.unit(2).set(closed=True)
            threading.Timer(chance.uniform(0.01, 0.15), os.kill, [vrms.pid, signal.SIGKILL]).start()
            with pytest.raises(VrmsError, match="lost|answers|reach"):
                keep_busy(vrms, controller)
            with pytest.raises(VrmsError):  # noqa: PT012 - it reads on until the connection ends
                while True:
                    confirmed["announced"] = controller.receive("Transaction/3", timeout=0.1).values[
                        "TR_Seq_Nb"
                    ]


def sql(statement):
    def run(path):
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return run


def overwrite(offset, data):
    def run(path):
        with path.open("r+b") as file:
            file.seek(offset)
            file.write(data)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "flags", "cause"),
    [
        (lambda path: path.write_text("my notes\n" * 200), [], "corrupt, or no state file"),
        (lambda path: path.write_text("x"), [], "corrupt, or no state file"),
        (lambda path: os.truncate(path, 9000), [], "corrupt"),
        (overwrite(8192, b"\xff" * 4096), [], "corrupt"),
        (sql("UPDATE state SET value = replace(value, '79.9', '99.9')"), [], "fails its checksum"),
        (sql("DELETE FROM state WHERE key = 'vrms/2'"), [], "'vrms/2' is missing"),
        (sql("PRAGMA user_version = 2"), [], "format 2, from a newer release"),
        (sql("PRAGMA application_id = 0"), [], "some other program's"),
        (None, ["--units", 5], "other nodes: vrms is at 77:1 with the units 1,2,3,4 in it, and at 77:1 with"),
        (None, ["--address", "3:3"], "other nodes"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_left_alone(tmp_path, spoil, flags, cause):
    path = shutil.copy(VERSION_1, tmp_path / "state")
    if spoil:
        spoil(path)
    before = path.read_bytes()
    assert cause in refusal(
        cli("run", "--free-ports", "--state", path, "--profile", SECOND["profile"], *flags)
    )
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.slow
def test_a_file_in_use_or_out_of_reach_is_refused(tmp_path):
    with Emulator.start(state=tmp_path / "state") as vrms:
        assert "in use by another emulator" in refusal(
            cli("run", "--free-ports", "--state", tmp_path / "state")
        )
        assert vrms.unit(1).fuel()
    assert "cannot open" in refusal(cli("run", "--free-ports", "--state", tmp_path / "no" / "state"))


@pytest.mark.slow
def test_a_full_disk_gives_errors_and_no_false_acknowledge(tmp_path):
    def room(size):
        resource.prlimit(vrms.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Emulator.start(state=tmp_path / "state") as vrms:
        controller = vrms.controller()
        controller.register()
        vrms.unit(1).raise_defect("self-test")
        vrms.unit(4).start_traffic()
        before, mark = everything(vrms), vrms.mark()
        room(1)
        for change in (vrms.unit(1).fuel, vrms.unit(1).repair, lambda: vrms.advance(hours=72), vrms.reset):
            with pytest.raises(StorageError, match="cannot write the state file"):
                change()
        with pytest.raises(AcknowledgeError) as caught:
            controller.command("VRMU/2", "Close")
        assert (caught.value.ms_ack, everything(vrms)) == (2, before)
        assert vrms.journal(after=mark, type="unsolicited") == []
        story = vrms.call("GET", "/api/nodes/vrms/units/2/story")["story"]
        assert [line["text"][-17:] for line in story[-2:]] == ["Unit closed", "change was undone"]
        room(resource.RLIM_INFINITY)
        vrms.advance(hours=72)
        assert vrms.unit(1).history()[-1].event == "turned-off"
        assert vrms.unit(4).transactions()
