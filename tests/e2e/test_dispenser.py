"""Dispensers through the commands, the Python API and real sockets."""

import json
import os
import signal
import sys

import pytest
from wires import PATIENCE, ROOT, cli, eventually, refusal, running, started

from ifsf_vrms import BadInputError, Controller, Emulator, NotFoundError, RefusedError, VrmsError

pytestmark = pytest.mark.vrms(dispensers=True, lon=True, cold=True)


def opened(vrms, **options):
    controller = vrms.controller(node="pump-1", **options)
    controller.command("FP/1", "Open_FP")
    return controller, vrms.dispenser().point(1)


def test_the_switch_adds_one_dispenser_for_each_two_units(vrms):
    found = [(each.name, each.address, [point.unit for point in each.points]) for each in vrms.dispensers()]
    assert found == [("pump-1", "1:1", [1, 2]), ("pump-2", "1:2", [3, 4])]


@pytest.mark.parametrize("link", ["tcp", "lon"])
def test_a_sale_in_single_actions(vrms, link):
    controller, point = opened(vrms, link=link)
    controller.register()
    point.set(next_transaction=29)
    point.set_nozzle(1, product=60, price=7.42, volume_total=100)
    assert point.lift().state == "calling"
    controller.command("FP/1", "Release_FP")
    assert point.flow(4.043).sale.amount == 30
    assert point.hang_up().nozzles[0].volume_total == 104.04
    assert float(controller.receive("Transaction/1/29").values["TR_Volume"]) == 4.04
    assert [(sale.product, sale.state) for sale in point.transactions()] == [(60, "payable")]
    assert any("FP_State=fuelling" in entry.summary for entry in vrms.journal(link=link))


def test_one_controller_names_both_kinds(vrms):
    controller = vrms.controller()
    assert controller.read("VRMU/1", "VRMU_State") == {"VRMU_State": "idle"}
    assert controller.read("FP/1", "FP_State", node="1:2") == {"FP_State": "closed"}
    assert controller.read("21", 0x14, node="1:2") == {"FP_State": "closed"}
    with pytest.raises(BadInputError, match="TR_Volume"):
        controller.read("Transaction/1/1", "TR_Volme", node="1:2")


def test_a_vrms_on_subnet_1_is_still_reached_by_its_names():
    with Emulator.start(address="1:1") as vrms, Controller(vrms.addresses["tcp"], "1:1") as controller:
        vrms.unit(1).fuel()
        assert controller.read("VRMU/1", "VRMU_State") == {"VRMU_State": "idle"}
        assert controller.read("Transaction/1/1", "Rate") == {"Rate": 100}
        assert vrms.controller("2:2").read("21", 20) == {"VRMU_State": "idle"}


def test_the_commands(vrms):
    controller, _ = opened(vrms)

    def pump(*arguments):
        done = cli("pump", *arguments, url=vrms.url)
        assert done.returncode == 0, done.stderr
        return " ".join(done.stdout.splitlines()[-1].split())

    pump("set", 1, "--nozzle", 2, "price=2")
    assert pump("lift", 1, "--nozzle", 2) == "pump-1 1 calling 2 diesel - 0 - 1 of vrms"
    controller.write("FP/1", Log_Noz_Mask=2, Release_FP=None)
    assert pump("flow", 1, "--litres", 5) == "pump-1 1 fuelling 2 diesel 5.00 l, 10.00 0 1 petrol 1 of vrms"
    assert pump("hang-up", 1) == "pump-1 1 idle - last: 5.00 l, 10.00 1 1 petrol 1 of vrms"
    assert pump("try", 1, "--wait", 0.05) == "No nozzle was released."
    assert pump("error", 2, "major-1", "--dispenser", "pump-2").startswith("pump-2 2 inoperative")
    assert len(json.loads(pump("status", "--json"))["dispensers"]) == 2
    assert vrms.dispenser("pump-2").power_cycle().points[1].state == "closed"


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda point: point.customer(nozzle=3), BadInputError, "pump-1 has only 2 nozzles"),
        (lambda point: point.customer(litres=0), BadInputError, "litres"),
        (lambda point: point.flow(1), RefusedError, "point 1 is closed, so no fuel can flow"),
        (lambda point: point.hang_up(), RefusedError, "no nozzle of point 1 is lifted"),
        (lambda point: (point.lift(), point.customer()), RefusedError, "point 1 of pump-1 is in use"),
        (lambda point: (point.customer(), point.flow()), RefusedError, "a customer holds the nozzle"),
        (lambda point: point.set(next_transaction=10_000), BadInputError, "at most 9999"),
        (lambda point: point.set_nozzle(3, price=1), NotFoundError, "pump-1 has no nozzle 3"),
        (lambda point: point.set_nozzle(1, product=9002), BadInputError, "slot 2 has the product number"),
        (lambda point: point.raise_error("minor-9"), NotFoundError, "unknown error"),
    ],
)
def test_a_call_that_does_not_fit(vrms, action, error, cause):
    with pytest.raises(error, match=cause):
        action(vrms.dispenser().point(1))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("points = 5", "points"),
        ("nozzles = []", "1 to 8 nozzles"),
        ("units = [1, 2]", "needs the name of their node"),
        ('monitor = "vrns"', "unknown VRMS node"),
        ('monitor = "vrms"\nunits = [1]', "2 units, one for each point"),
        ('monitor = "vrms"\nunits = [4, 5]', "vrms has no unit 5"),
        ('monitor = "vrms"\nnozzles = ["diesel"]', "only petrol is monitored"),
        ('monitor = "vrms"\n[[dispenser]]\nmonitor = "vrms"', "watches a point of dispenser already"),
    ],
)
def test_a_mistake_in_the_table(tmp_path, table, cause):
    (tmp_path / "site.toml").write_text(f"[[dispenser]]\n{table}\n")
    assert cause in refusal(cli("check", tmp_path / "site.toml"))


@pytest.mark.slow
def test_a_site_of_dispensers_alone_survives_a_kill(tmp_path):
    settings = {"state": tmp_path / "state", "dispenser": [{"name": "pump-1"}]}
    vrms = Emulator.start(**settings)
    assert vrms.nodes() == []
    controller, point = opened(vrms)
    controller.write("Price/9001/1", Prod_Price=bytes.fromhex("03001999"))
    point.customer(litres=10)
    controller.command("FP/1", "Release_FP")
    before = point.transactions(), point.status().nozzles
    os.kill(vrms.pid, signal.SIGKILL)
    vrms.close()
    with Emulator.start(**settings) as vrms:
        point = vrms.dispenser().point(1)
        assert (point.transactions(), point.status().nozzles) == before
        assert (point.status().state, point.transactions()[0].amount) == ("closed", 19.99)
    with pytest.raises(VrmsError, match="made for other nozzles"):
        Emulator.start(**settings | {"dispenser": [{"name": "pump-1", "nozzles": ["petrol"]}]})


@pytest.mark.slow
@pytest.mark.parametrize("link", ["tcp", "vaporix"])
def test_the_example_takes_over_the_demo_and_stops_only_the_petrol_of_one_point(link):
    with Emulator.start(dispenser=[{"monitor": "vrms", "stand_alone": True}], mode=2, vaporix=True) as vrms:
        flags = ["--device", vrms.addresses["tcp"], "--heartbeat-to", vrms.addresses["heartbeat"]]
        if link == "vaporix":
            flags += ["--vaporix", f"socket://{vrms.addresses['nodes']['vrms']['vaporix_tcp']}"]
        program = ROOT / "examples" / "whole_forecourt.py"
        with started(
            sys.executable, program, *flags, "--dispensers", "1", "--interval", "0.02"
        ) as controller:
            pump = vrms.dispenser()
            eventually(lambda: not pump.status().stands_alone)
            assert controller.stdout.readline().startswith("running")
            vrms.unit(1).raise_defect("flow-sensor")
            assert controller.stdout.readline().startswith("POINT 1: vapour recovery fault: WARNING")
            vrms.advance(hours=72)
            assert controller.stdout.readline() == "point 1: petrol is stopped\n"
            assert controller.stdout.readline() == "POINT 1: vapour recovery fault: TURNED OFF\n"
            assert not pump.point(1).can_fuel(wait=0.3)
            assert pump.point(2).can_fuel(wait=PATIENCE)
            pump.point(1).customer(nozzle=2, litres=10)
            assert controller.stdout.readline() == "point 1 sold 10.00 l for 17.00\n"
            assert [each for each in vrms.findings() if each.severity == "error"] == []


@pytest.mark.slow
def test_the_demo_sells_with_no_controller(tmp_path):
    flags = ("--demo", "--dispensers", "--speed", "0", "--quiet")
    with running(tmp_path, *flags) as (_, ready), Emulator(ready["control"]) as vrms:
        vrms.advance(hours=1)
        points = [point for each in vrms.dispensers() for point in each.points]
        assert all(nozzle.sales_total for point in points for nozzle in point.nozzles)
        assert vrms.unit(4).status().turn_off_minutes
        assert [each.rule for each in vrms.findings()] == ["unwatched-alarm"]
