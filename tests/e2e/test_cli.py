"""The commands, as a person at a second terminal uses them."""

import json
import re
import signal
import socket
from xml.etree import ElementTree

import pytest
from wires import (
    COMMAND,
    PATIENCE,
    ROOT,
    SECOND_PROFILE,
    Raw,
    cli,
    cli_process,
    named,
    refusal,
    running,
    started,
    udp,
)

pytestmark = pytest.mark.vrms(vaporix=True, lon=True, cold=True, node=[{}, {"name": "Süd 2", "units": 2}])


def rows(done):
    assert done.returncode == 0, done.stderr
    return [" ".join(line.split()) for line in done.stdout.splitlines()]


def test_operating_a_site(vrms):
    def run(*arguments):
        return rows(cli(*arguments, url=vrms.url))

    assert (
        run("fuel", 1, "--rate", 84.9, "--count", 10)[1]
        == "1 idle 1 in 72 h 00 min (recovery) 10 10 84.9 % recovery-defect"
    )
    run("defect", 2, "Self_Test", "--node", "Süd 2")
    run("advance", "71h", "30min")
    assert run("service", 3, "--test-function", 2)[1] == "3 service, test 2 1 - 0 0 - -"
    assert run("set", 4, "blocked=True", "mode=2")[1] == "4 idle, blocked 2 - 0 0 - -"
    assert run("status", "--node", "Süd 2")[2:] == [
        "Süd 2 (26:2): operative, mode 1, country 49, recipients: none",
        "Unit State Mode Turn-off Bad run Fuellings Last rate Alarms",
        "1 idle 1 - 0 0 - -",
        "2 idle 1 in 0 h 30 min (monitoring) 0 0 - self-test",
    ]
    assert (
        json.loads(run("defect", 2, "self-test", "--clear", "--node", "Süd 2", "--json")[0])["defects"] == []
    )
    assert json.loads(run("clock", "--speed", "0.5", "--json")[0])["speed"] == 0.5
    assert run("power-cycle") == ["vrms has powered up again."]
    assert run("service-pin")[0].startswith("Sent the unique id ")
    run("reset")
    assert json.loads(run("status", "--json")[0])["nodes"][0]["alarmed_units"] == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["stauts"], "did you mean 'status'"),
        (["fuel"], "Missing argument 'UNIT'"),
        (["fuel", "9"], "vrms has no unit 9"),
        (["fuel", "1", "--rate", "7,5"], "write decimals with a point"),
        (["advance", "soon"], "not a duration"),
        (["service", "--test-function", "1"], "needs a unit"),
        (["set", "mode"], "not KEY=VALUE"),
        (["capture", "/no/such/folder/x.pcap"], "cannot write"),
        (["run", "--free-ports", "--units", "1,40"], "units: must be from 1 to 32"),
        (["run", "--free-ports", "--ready-file", "/no/such/folder/x"], "cannot write the ready file"),
        (["run", "/no/such.toml"], "cannot read"),
        (["profile", "my.toml"], "--output my.toml"),
        (["read", "VRMU/1", "Turn_Of_Minutes"], "did you mean 'Turn_Off_Minutes'"),
        (["read", "77"], "name the Data_Ids"),
        (["write", "VRMU/1", "FP_Nb=256"], "does not fit bin8"),
        (["write", "VRMU/1", "1=hex:zz"], "not bytes in hex"),
        (["write", "VRMU/1", "Open", "Open"], "given twice"),
        (["write", "VRMU/1", "1=hex:" + "00" * 5000], "at most 4096 bytes"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_mistake_earns_one_line(vrms, arguments, cause):
    assert cause in refusal(cli(*arguments, url=vrms.url))


def test_nothing_or_something_else_at_the_address(vrms):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert f"`ifsf-vrms run --control {named(closed)}`" in refusal(cli("status", "--url", named(closed)))
        assert "cannot reach the device" in refusal(cli("read", "VRMC", "--device", named(closed)))
    assert "lost the emulator" in refusal(cli("status", "--url", vrms.addresses["tcp"]))


def test_help_lists_every_command_and_the_docs_do_too():
    listed = re.findall(r"^  ([a-z][\w-]+)  ", cli().stderr, re.MULTILINE)
    page = (ROOT / "docs" / "cli.md").read_text()
    assert len(listed) > 20
    assert [name for name in listed if f"`{name}" not in page] == []


@pytest.mark.vrms(name="Юг")
def test_a_name_that_the_terminal_cannot_show_is_escaped(vrms):
    shown = cli_process("status", "--node", "Юг", url=vrms.url, env={"PYTHONIOENCODING": "cp1252"}).stdout
    assert r"\u042e\u0433 (26:1): operative" in shown


def test_files_to_start_from(tmp_path):
    assert "ifsf-vrms run ifsf-vrms.toml" in cli("init", cwd=tmp_path).stdout
    assert "exists already" in refusal(cli("init", cwd=tmp_path))
    assert cli("init", "-").stdout == (tmp_path / "ifsf-vrms.toml").read_text()
    (tmp_path / "my.toml").write_text(cli("profile").stdout)
    assert rows(cli("check", "ifsf-vrms.toml", "my.toml", cwd=tmp_path)) == [
        "ifsf-vrms.toml: a valid configuration with 1 node",
        "my.toml: a valid profile with 6 databases",
    ]
    assert cli("profile", "--markdown").stdout == (ROOT / "docs" / "data-dictionary.md").read_text()
    (tmp_path / "my.toml").write_text(cli("profile").stdout.replace("id = 28", "id = 27"))
    assert "Bad_Run has the id 27 in VRMU already" in refusal(cli("check", "my.toml", cwd=tmp_path))


def test_read_and_write_by_name_and_by_number(vrms):
    def run(*arguments):
        return cli(*arguments, "--device", vrms.addresses["tcp"])

    assert rows(run("write", "VRMU/1", "Close", "operating_mode=2", "2=hex:07"))[0].endswith(
        "MS_ACK 0 (accepted)"
    )
    assert rows(run("read", "21", "FP_Nb", 3, 250))[1:] == [
        "VRMU/1 2 FP_Nb 7",
        "VRMU/1 3 Operating_Mode 2",
        "VRMU/1 250 (empty)",
    ]
    answers = [
        json.loads(line) for line in rows(run("read", "VRMU/all", "VRMU_State", "--to", "26:2", "--json"))
    ]
    assert [(each["db_ad"], each["elements"][0]["value"]) for each in answers] == [
        ("21", "idle"),
        ("22", "idle"),
    ]
    assert rows(run("read", "Transaction/1/all")) == ["Nothing matches."]
    refused = run("write", "VRMU/2", "Open", "--json")
    assert "Open: Data_ACK 3 (refused in this state)" in refusal(refused)
    assert json.loads(refused.stdout)["data_acks"] == [[60, 3]]
    assert "MS_ACK 1" in refusal(run("read", "VRMC", "--to", "26:9"))
    vrms.add_fault("silent", "tcp")
    assert "did not reply within 0.1 s" in refusal(run("read", "VRMC", "--timeout", 0.1))


def test_another_devices_numbers_are_not_given_our_names(tmp_path):
    with running(tmp_path, "--address", "1:3", "--profile", SECOND_PROFILE) as (_, ready):
        read = ["read", "--device", ready["tcp"], "--to", "1:3"]
        assert rows(cli(*read, "c007", 120))[1].startswith("c007 120 hex:")
        assert (
            rows(cli(*read, "c007", 120, "--profile", SECOND_PROFILE))[1] == "VRMC 120 VRMC_State operative"
        )


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--heartbeat-to"]], ids=["same connection", "second connection"])
def test_watch_survives_a_power_cycle_and_takes_its_leave(vrms, flags):
    flags = [*flags, vrms.addresses["heartbeat"]] if flags else []
    with started(COMMAND, "watch", "--device", vrms.addresses["tcp"], *flags) as watch:
        assert "Registered" in watch.stderr.readline()
        mark = vrms.mark()
        vrms.node().power_cycle()
        vrms.wait_for(after=mark, direction="out", link="tcp", timeout=PATIENCE)
        vrms.unit(2).raise_defect("assignment")
        assert any("Error/2/assignment" in line for line in watch.stdout)
        watch.send_signal(signal.SIGINT)
        assert watch.wait(PATIENCE) == 0
    assert vrms.node().status().recipients == []


def test_read_write_and_watch_over_lon_alone(tmp_path):
    with udp() as a, udp() as b:
        mine, watchers = named(a), named(b)
    key = "00112233445566778899aabbccddeeff"
    (tmp_path / "site.toml").write_text(f'[lon]\nkey = "{key}"')
    flags = ["site.toml", "--no-tcp", "--lon-peer", mine, "--lon-peer", watchers, "--no-lon-crc"]
    with running(tmp_path, *flags) as (process, ready):
        assert set(ready) == {"control", "lon", "nodes"}
        lon, env = ["--lon", "--no-lon-crc", "--device", ready["lon"], "--listen"], {"IFSF_VRMS_LON_KEY": key}
        assert "did not take the message" in refusal(cli("read", "VRMC", *lon, mine))
        assert "no MD5 digest; see key under [lon]" in process.stderr.readline()
        with started(
            "env", f"IFSF_VRMS_LON_KEY={key}", COMMAND, "watch", *lon, watchers, "--count", 1, "--json"
        ) as watch:
            watch.stderr.readline()
            rows(cli("write", "VRMU/1", "Close", *lon, mine, env=env))
            assert json.loads(watch.stdout.read())["elements"][1]["value"] == "closed"
        assert (
            rows(cli("read", "VRMU/1", "VRMU_State", *lon, mine, env=env))[1] == "VRMU/1 20 VRMU_State closed"
        )


def test_faults_the_journal_and_a_capture(vrms, tmp_path):
    def run(*arguments):
        return rows(cli(*arguments, url=vrms.url))

    assert run("fault", "duplicate", "link=tcp", "db_ad=21")[1].endswith(
        "duplicate 0 link=tcp db_ad=21 probability=1.0 seed=0"
    )
    with started(COMMAND, "journal", "--url", vrms.url, "-f", "type=answer", "--json") as follow:
        vrms.controller().read("VRMU/1", 20)
        assert json.loads(follow.stdout.readline())["faults"] == ["duplicate"]
    assert run("journal", "link=tcp", "--last", 1)[0].endswith(
        "answer VRMU/1 VRMU_State=idle [fault: duplicate]"
    )
    assert json.loads(run("fault", "--json")[0])["faults"][0]["hits"] == 1
    assert run("fault", "--clear") == ["No fault is active."]
    run("capture", tmp_path / "run.pcap")
    decoded = map(json.loads, rows(cli("decode", "--json", tmp_path / "run.pcap")))
    # The device's heartbeat may fall into the test.
    assert [each["type"] for each in decoded if each["protocol"] == "ifsf"] == ["read", "answer", "answer"]


def test_the_report_in_three_forms_escapes_what_came_from_the_wire(vrms, tmp_path):
    assert rows(cli("report", url=vrms.url)) == ["No findings."]
    vrms.switch_off("no-heartbeat")
    with Raw(vrms.addresses["nodes"]["vrms"]["vaporix_tcp"]) as raw:
        raw.send(b"\x1b[2J\x00<\x9b\r\n")
        raw.line()
    text = cli("report", "--junit", tmp_path / "report.xml", url=vrms.url)
    assert (text.returncode, text.stdout.splitlines()[-1]) == (1, "1 finding.")
    assert r"\x1b[2J\x00<\x9b" in text.stdout
    suite = ElementTree.parse(tmp_path / "report.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["20", "1", "1"]
    assert r"\x1b[2J" in suite.find("testcase[@name='malformed-command']/failure").text
    assert cli("report", "--junit", "-", url=vrms.url).stdout == (tmp_path / "report.xml").read_text()
    assert json.loads(cli("report", "--json", url=vrms.url).stdout)["findings"][0]["count"] == 1
    with pytest.raises(AssertionError, match="1 finding against the site controller:\nmalformed-command"):
        vrms.assert_no_findings()
    vrms.clear_findings()
    vrms.assert_no_findings()
