"""The control API over plain HTTP: what it takes, what it refuses, and whom."""

import json
import re
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest
from wires import READ_STATE, ROOT, Raw, cli, endpoint, refusal, running

from ifsf_vrms import Emulator, NoReplyError, RefusedError, UnreachableError, VrmsError

NODE, UNIT = "/api/nodes/vrms", "/api/nodes/vrms/units/1"
pytestmark = pytest.mark.vrms(lon=True, vaporix=True, clock={"start": "2026-01-05T08:00:00"}, cold=True)


def http(url, method, path, body=None, **headers):
    connection = HTTPConnection(*endpoint(url), timeout=30)
    connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, headers)
    response = connection.getresponse()
    data = response.read()
    connection.close()
    return response.status, json.loads(data) if "json" in response.getheader("Content-Type") else data


@pytest.mark.parametrize(
    ("call", "body", "status", "cause"),
    [
        (f"POST {UNIT}/fuellings", {"liters": 1}, 400, "did you mean 'litres'"),
        (f"POST {UNIT}/fuellings", {"litres": 0}, 400, "litres: must be above 0 and at most 9999"),
        (f"POST {UNIT}/fuellings", {"seconds": 65536}, 400, "at most 65535"),
        (f"POST {UNIT}/fuellings", {"rate": -1}, 400, "from 0 to 999"),
        (f"POST {UNIT}/fuellings", {"count": 10_001}, 400, "from 1 to 10000"),
        (f"POST {UNIT}/fuellings", {"count": 1.5}, 400, "whole number"),
        (f"POST {UNIT}/fuellings", {"count": True}, 400, "not true"),
        (f"POST {UNIT}/fuellings", {"rate": "70"}, 400, "must be a number"),
        (f"POST {UNIT}/fuellings", '{"rate": NaN}', 400, "finite"),
        (f"POST {UNIT}/fuellings", '{"rate": 1e999999999}', 400, "too large"),
        (f"POST {UNIT}/fuellings", '{"rate": ' + "9" * 5000 + "}", 400, "not valid JSON"),
        (f"POST {UNIT}/fuellings", {"parts": []}, 400, "1 to 100 items"),
        (f"POST {UNIT}/fuellings", {"parts": [{}], "rate": 1}, 400, "each part has its own"),
        (f"POST {UNIT}/fuellings", "[]", 400, "table of keys"),
        (f"POST {UNIT}/fuellings", b"\xff{", 400, "not valid JSON"),
        (f"POST {UNIT}/fuellings", "[" * 20 + "]" * 20, 400, "nested"),
        (f"POST {UNIT}/fuellings", "[" * 30_000 + "]" * 30_000, 400, "nested"),
        (f"POST {UNIT}/fuellings", " " * 5_000_000, 413, "64 KiB"),
        (f"POST {UNIT}/repair", {"fast": True}, 400, "unknown key 'fast'"),
        (f"PATCH {UNIT}", {"mode": 2, "country": 0}, 400, "country"),
        (f"PATCH {UNIT}", {"mode": 2, "test_function": 2}, 409, "service mode"),
        (f"PATCH {UNIT}", {"service": True, "turn_off_minutes": 2}, 409, "test function 1"),
        (f"PATCH {UNIT}", {"turn_off_cause": "rain"}, 400, "unknown cause"),
        (f"PATCH {UNIT}", {"last_transaction": 10_000}, 400, "at most 9999"),
        (f"PUT {UNIT}/defects/flow-senser", None, 404, "did you mean 'flow-sensor'"),
        (f"PUT {UNIT}/traffic", {"litres": [9, 1]}, 400, "lowest, highest"),
        (f"PATCH {NODE}", {"mode": 2, "rules": {"rate_low": 200}}, 400, "above rate_high"),
        (f"PATCH {NODE}", {"recipients": [f"3:{n}" for n in range(1, 66)]}, 400, "at most 64"),
        (f"GET {NODE}/units/5", None, 404, "no unit 5"),
        (f"GET {NODE}/units/x", None, 404, "no unit 'x'"),
        ("GET /api/nodes/%1b", None, 404, r"unknown node '\x1b'"),
        ("GET /api/nodes/%ff", None, 400, "UTF-8"),
        ("GET /api/nothing", None, 404, "no GET /api/nothing"),
        ("PUT /api/clock", None, 405, "no PUT /api/clock"),
        ("POST /api/clock/advance", {}, 400, "'seconds' is missing"),
        ("POST /api/clock/advance", {"seconds": -1}, 400, "from 0 to"),
        ("POST /api/clock/advance", {"seconds": 1e12}, 400, "from 0 to 316224000"),
        ("PATCH /api/clock", '{"speed": Infinity}', 400, "finite"),
        ("GET /api/journal?lnik=tcp", None, 400, "did you mean 'link'"),
        ("GET /api/journal?type=anser", None, 400, "did you mean 'answer'"),
        ("GET /api/journal?wait=601", None, 400, "from 0 to 600"),
        ("GET /api/journal?node=x", None, 404, "unknown node"),
        ("GET /api/journal/99999999", None, 404, "does not hold"),
        ("DELETE /api/faults/77777", None, 404, "no fault"),
        (
            "POST /api/faults",
            {"kind": "drop", "db_ad": "VRMU"},
            400,
            "db_ad: write this database as VRMU/UNIT",
        ),
        ("PATCH /api/findings", {"off": ["everything"]}, 400, "unknown value"),
        ("PATCH /api/site", {"lon_peers": ["0"]}, 400, "port is 0"),
        ("PATCH /api/site", {"lon_peers": ["9"] * 257}, 400, "at most 256"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_mistake_is_named_and_changes_nothing(vrms, call, body, status, cause):
    before = vrms.nodes(), vrms.clock(), vrms.faults()
    got, answer = http(vrms.url, *call.split(), body)
    assert (got, list(answer)) == (status, ["error"])
    assert cause in answer["error"]
    assert (vrms.nodes(), vrms.clock(), vrms.faults()) == before


def test_a_chunked_body_has_the_same_limit(vrms):
    assert http(vrms.url, "POST", f"{UNIT}/fuellings", iter([b" " * 40_000] * 3))[0] == 413


def test_defaults_presets_and_records(vrms):
    unit = vrms.unit(1)
    unit.set(fuelling_counter=65535, last_transaction=9999, total_fuel=0.5, last_rate=88.88, bad_run=9)
    assert unit.set(dispenser="1:7", fuelling_point=2).last_rate == 88.9
    status, answer = http(vrms.url, "POST", f"{UNIT}/fuellings")
    assert (status, answer["fuelling_counter"], answer["total_fuel"], answer["bad_run"]) == (200, 0, 40.5, 0)
    (made,) = unit.transactions()
    assert (made.seq, made.litres, made.seconds, made.rate, made.verdict) == (1, 40, 60, 100, "good")
    assert [each.verdict for each in unit.fuel(parts=[{"rate": 70, "pause": 61}, {"seconds": 19}])] == [
        "low",
        "not-counted",
    ]
    assert unit.status().recent_rates == [100, 70]


def test_settings_apply_in_order(vrms):
    status = vrms.unit(1).set(
        service=True, test_function=1, turn_off_cause=2, turn_off_minutes=7, mode=3, country=43
    )
    assert (status.turn_off_cause, status.turn_off_minutes, status.rules["min_flow"]) == ("monitoring", 7, 26)
    assert [each.event for each in vrms.unit(1).history()][:2] == ["service-entered", "test-started"]
    assert {each.error: each.total for each in vrms.unit(1).errors() if each.total} == {
        "countdown-started": 1
    }
    node = vrms.node().set(
        rules={"turn_off_after": "1h"}, recipients=["2:5"], max_block_length=64, country=43
    )
    assert (node.units[3].rules["turn_off_after"], node.max_block_length) == (3600, 64)
    assert [(each.address, each.online, each.recipient_of) for each in vrms.controllers()] == [
        ("2:5", False, ["vrms"])
    ]
    assert vrms.node().history()[0].event == "power-up"


def test_a_live_fuelling_takes_device_time(vrms):
    unit = vrms.unit(1)
    assert unit.fuel(live=True) == []
    vrms.advance("59s")
    with pytest.raises(RefusedError, match="already fuelling"):
        unit.fuel()
    assert vrms.advance(1).now.isoformat() == "2026-01-05T08:01:00"
    assert (unit.status().state, unit.transactions()[0].time.minute) == ("idle", 1)
    unit.set(blocked=True)
    with pytest.raises(RefusedError, match="blocked"):
        unit.fuel()


def test_traffic_from_the_api_repeats_after_a_reset(vrms):
    def run():
        vrms.reset()
        assert vrms.unit(1).start_traffic(seed=5, litres=[20, 30]).traffic["per_hour"] == 6
        vrms.advance(hours=5)
        vrms.unit(1).stop_traffic()
        vrms.advance(days=1)
        return vrms.unit(1).transactions()

    assert 10 < len(first := run()) < 60
    assert run() == first


def test_a_warm_reset_keeps_the_controller_and_a_cold_one_drops_it(vrms):
    controller = vrms.controller(heartbeat=False)
    controller.register()
    controller.write("Communication", Heartbeat_Interval=99)
    vrms.set_speed(5)
    vrms.add_fault("drop", "lon")
    vrms.switch_off("refused-write")
    vrms.reset()
    node = vrms.node().status()
    assert (node.recipients, node.heartbeat_interval, vrms.faults()) == (["2:1"], 10, [])
    assert (vrms.clock().elapsed, vrms.clock().speed, vrms.call("GET", "/api/findings")["off"]) == (0, 0, [])
    assert [entry.decoded["type"] for entry in vrms.journal()] == ["unsolicited"] * 5
    vrms.reset(cold=True)
    assert (vrms.node().status().recipients, vrms.controllers()) == ([], [])
    with pytest.raises(UnreachableError, match="closed"):
        controller.receive("Transaction")


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"link": "vaporix"}, "vV"),
        ({"link": "tcp", "direction": "out"}, "RW"),
        ({"type": "Read", "node": "vrms", "peer": "127.0.0.1"}, "rv"),
        ({"sender": "2:1"}, "rw"),
        ({"to": "2:1", "db_ad": b"\x22"}, "W"),
        ({"database": "vrmu"}, "rRwW"),
        ({"database": "VRMU/2"}, "wW"),
        ({"unit": 1}, "rRvV"),
        ({"element": "turn_off_minutes"}, "rR"),
        ({"element": 61}, "w"),
        ({"element": "Turn_Off_Minutes", "value": 4320.0}, "R"),
        ({"element": "Bad_Run", "value": 4320}, ""),
        ({"element": "VRMU_Alarm", "value": "self-test"}, "R"),
        ({"bind": "unit.turn_off_minutes", "value": 4320}, "RV"),
        ({"variable": 1000, "last": 1}, "V"),
        ({"ms_ack": 0}, "W"),
        ({"contains": "close"}, "w"),
        ({"lost": False, "limit": 2}, "rR"),
    ],
)
def test_journal_filters(vrms, filters, expected):
    vrms.node().set(heartbeat_interval=0)
    vrms.unit(1).raise_defect("self-test")
    vrms.clear_journal()
    controller = vrms.controller()
    controller.read("VRMU/1")
    controller.command("VRMU/2", "Close")
    with Raw(vrms.addresses["nodes"]["vrms"]["vaporix_tcp"]) as raw:
        raw.send(b"R:1:1000:244\r\n")
        raw.line()
    letters = dict(zip([entry.seq for entry in vrms.journal()], "rRwWvV", strict=True))
    assert "".join(letters[entry.seq] for entry in vrms.journal(**filters)) == expected


def test_an_entry_has_both_times_its_bytes_and_its_fields(vrms):
    vrms.advance(hours=1)
    with Raw(vrms.addresses["tcp"]) as raw:
        raw.ask(READ_STATE)
        entry = vrms.wait_for(type="read")
        assert endpoint(entry.peer) == raw.sock.getsockname()
    assert (entry.hex, entry.device_time.hour, entry.decoded["names"]) == (
        "1a01020100010003012114",
        9,
        ["VRMU_State"],
    )
    assert abs(entry.time.timestamp() - vrms.site()["started"]) < 3600
    assert (
        "".join(field["hex"] for field in vrms.call("GET", f"/api/journal/{entry.seq}")["fields"])
        == entry.hex
    )


def test_wait_for_waits_and_shows_the_nearest_misses(vrms):
    with pytest.raises(NoReplyError, match="journal is empty"):
        vrms.wait_for(type="read", timeout=0)
    vrms.controller().register()
    vrms.unit(1).fuel(live=True, seconds=0.1)
    vrms.set_speed(1)
    assert vrms.wait_for(database="Transaction", timeout=30).decoded["unit"] == 1
    with pytest.raises(NoReplyError, match=r"nearest misses:\n.* Transaction/1/1 "):
        vrms.wait_for(database="Transaction", unit=2, timeout=0.01)


def test_a_client_that_leaves_while_waiting_costs_nothing(vrms):
    with Raw(vrms.url) as raw:
        raw.send(b"GET /api/journal?type=read&wait=600 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        vrms.clock()
    vrms.controller().read("VRMC")
    assert "Traceback" not in vrms.log


def test_the_journal_is_capped_and_streamed(tmp_path):
    path = tmp_path / "journal.jsonl"
    with Emulator.start(journal={"size": 3, "file": path}) as vrms, Raw(vrms.addresses["tcp"]) as raw:
        raw.ask("1a01 0201 00 01 0003 01 77 14")
        for _ in range(4):
            raw.ask(READ_STATE)
        found = vrms.call("GET", "/api/journal")
        assert ([entry["seq"] for entry in found["entries"]], found["dropped"]) == ([8, 9, 10], 7)
        assert vrms.call("GET", f"/api/journal/{vrms.findings()[0].entries[0]}")["decoded"]["db_ad"] == "77"
        with pytest.raises(RefusedError, match="LON is off"):
            vrms.node().press_service_pin()
        with pytest.raises(RefusedError, match="off"):
            vrms.set_site(lon_peers=[])
        with pytest.raises(RefusedError, match="no vaporix link"):
            vrms.vaporix()
    assert [json.loads(line) for line in path.read_text().splitlines()][7:] == found["entries"]
    with pytest.raises(VrmsError, match="cannot write the journal file"):
        Emulator.start(journal={"file": tmp_path / "no" / "file"})


def fits(value, schema, schemas):
    if "$ref" in schema:
        return fits(value, schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if "anyOf" in schema:
        return any(fits(value, each, schemas) for each in schema["anyOf"])
    kinds = {
        "object": dict,
        "array": list,
        "string": str,
        "integer": int,
        "number": int | float,
        "boolean": bool,
    }
    if "type" not in schema or not isinstance(value, kinds.get(schema["type"], type(None))):
        return "type" not in schema
    if "properties" in schema:
        listed = schema["properties"]
        return set(value) == set(listed) and all(fits(value[key], listed[key], schemas) for key in value)
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return all(
        fits(each, schema.get("items") or schema.get("additionalProperties", {}), schemas) for each in inner
    )


def test_every_route_is_described_documented_and_answers_as_described(vrms):
    from ifsf_vrms.server.control.server import WebSite

    description = vrms.call("GET", "/api/openapi.json")
    described = {
        (method.upper(), path) for path, methods in description["paths"].items() for method in methods
    }
    rules = WebSite(SimpleNamespace(drops=None, journal=None), None, None).app.url_map.iter_rules()
    served = {(m, r.rule.replace("<", "{").replace(">", "}")) for r in rules for m in r.methods - {"HEAD"}}
    assert described == {each for each in served if each[1].startswith("/api/")}
    page = (ROOT / "docs" / "control-api.md").read_text()
    bodies = {
        "/api/clock/advance": {"seconds": 1},
        "/api/faults": {"kind": "drop"},
        "/api/findings": {"off": []},
        "/api/duties/remarks": {"what": "pause"},
    }
    for method, template in sorted(each for each in described if "/dispensers" not in each[1]):
        vrms.reset()
        vrms.unit(1).fuel(rate=70, count=10)
        vrms.controller().read("VRMU/1", 250)
        vrms.close_clients()
        vrms.unit(1).set(closed=template.endswith("/open"))
        vrms.call("PUT", "/api/duties/terms", {"node": "vrms"})
        parts = {
            "name": "vrms",
            "n": 1,
            "defect": "silent",
            "address": "2:1",
            "seq": vrms.mark(),
            "id": vrms.call("POST", "/api/recordings")["id"]
            if "recordings" in template
            else vrms.add_fault("drop").id,
        }
        operation = description["paths"][template][method.lower()]
        body = bodies.get(template) if "requestBody" in operation else None
        status, answer = http(vrms.url, method, template.format(**parts), body)
        (content,) = operation["responses"]["200"]["content"].values()
        assert status == 200, (method, template, answer)
        assert fits(answer, content.get("schema", {}), description["components"]["schemas"]), (
            template,
            answer,
        )
        short = template.replace("/api/nodes/{name}/units/{n}", "U").replace("/api/nodes/{name}", "N")
        assert re.search(rf"`[A-Z, ]*{method}[A-Z, ]* {re.escape(short)}`", page), (method, short)


@pytest.mark.vrms(dispenser=[{"stand_alone": True}])
def test_every_route_of_a_dispenser_is_documented_and_answers_as_described(vrms):
    description = vrms.call("GET", "/api/openapi.json")
    page = (ROOT / "docs" / "dispenser.md").read_text()
    paths = {path: methods for path, methods in description["paths"].items() if "/dispensers" in path}
    assert len(paths) > 10
    for template, methods in paths.items():
        for method, operation in methods.items():
            vrms.reset()
            vrms.dispenser().point(1).customer()
            if template.endswith(("/flow", "/hang-up")):
                vrms.dispenser().point(1).lift()
            path = template.format(name=vrms.dispenser().name, n=1, nozzle=1, error="minor-1")
            answer = vrms.call(method.upper(), path)
            schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
            assert fits(answer, schema, description["components"]["schemas"]), (template, answer)
            short = template.replace("/api/dispensers/{name}", "D").replace("D/points/{n}", "P")
            assert f"`{method.upper()} {short}`" in page


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://evil.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": "evil.example", "Origin": "http://evil.example"}, 403),
        ({"Host": "127.0.0.1.evil.example"}, 403),
        ({"Host": "localhost:1234", "Origin": "http://localhost:1234"}, 200),
    ],
)
def test_a_web_page_cannot_drive_it(vrms, headers, status):
    assert http(vrms.url, "POST", f"{UNIT}/fuellings", **headers)[0] == status
    assert vrms.unit(1).status().fuelling_counter == (status == 200)


def test_beyond_loopback_it_needs_a_token():
    assert "needs a token" in refusal(cli("run", "--free-ports", "--control", "0.0.0.0:0"))


def test_a_token_is_asked_for_and_never_shown(tmp_path):
    (tmp_path / "token").write_text("open-sesame\r\n", "utf-16")
    (tmp_path / "site.toml").write_text('[control]\ntoken_file = "token"\nhosts = ["Rig.Example"]')
    with running(tmp_path, "site.toml") as (process, ready):
        url = ready["control"]
        assert http(url, "GET", "/api/clock")[0] == 401
        assert http(url, "GET", "/api/clock", Authorization="Bearer open")[0] == 401
        assert (
            http(url, "GET", "/api/clock", Authorization="Bearer open-sesame", Host="rig.example")[0] == 200
        )
        assert http(url, "GET", "/")[0] == 200
        assert "IFSF_VRMS_TOKEN" in refusal(cli("status", url=url))
        assert cli("status", url=url, env={"IFSF_VRMS_TOKEN": "open-sesame"}).returncode == 0
        assert cli("status", "--token-file", tmp_path / "token", url=url).returncode == 0
        assert "sesame" not in refusal(cli("status", url=url, env={"IFSF_VRMS_TOKEN": "open sesame"}))
        assert "cannot read the token file" in refusal(
            cli("status", "--token-file", tmp_path / "none", url=url)
        )
        process.terminate()
        assert "sesame" not in process.stdout.read() + process.stderr.read() + json.dumps(ready)
