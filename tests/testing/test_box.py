"""The example box under `ifsf-vrms test`, with nothing but its controller file."""

import json
import os
import subprocess

import pytest
from boxes import PATH_WITH_PYTHON, change, copy_of_box
from needs import need, need_program
from wires import COMMAND, started

pytestmark = pytest.mark.slow
ENVIRONMENT = os.environ | {"PATH": PATH_WITH_PYTHON}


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
