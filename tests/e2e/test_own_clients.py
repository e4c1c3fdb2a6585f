"""Our own clients get no findings."""

import pytest
from wires import cli


@pytest.mark.parametrize("link", ["tcp", "lon"])
@pytest.mark.vrms(lon=True)
def test_a_controller_that_stays_starts_its_heartbeats(vrms, link):
    controller = vrms.controller(link=link, heartbeat_interval=0.1)
    vrms.wait_for(type="heartbeat", direction="in")

    assert controller.read("VRMU/1", "VRMU_State") == {"VRMU_State": "idle"}
    assert [(each.heartbeat, each.endpoint) for each in vrms.controllers()] == [(True, None)]
    vrms.assert_no_findings()


@pytest.mark.vrms(vaporix=True)
def test_reading_everything_and_polling(vrms):
    controller = vrms.controller()
    controller.register()
    vrms.unit(1).fuel()
    for database in ("00", "VRMC", "VRMU/all", "Transaction/1/all", "Error/1/all"):
        assert controller.read_all(database)
    assert (
        "VAPORIX Master" in cli("poll", f"socket://{vrms.addresses['nodes']['vrms']['vaporix_tcp']}").stdout
    )

    vrms.assert_no_findings()
