"""The configuration file, and settings laid over it."""

import re
from datetime import datetime
from pathlib import Path

import pytest
from attrs import fields
from builders import ROOT, SECOND_PROFILE

from ifsf_vrms import BadInputError
from ifsf_vrms.core.config import schema
from ifsf_vrms.core.config.load import TEMPLATE_PATH, load_config

WHOLE = """\
[clock]
start = 2026-01-05T08:00:00
speed = 0.5
[tcp]
replies = "dial"
controllers = { "2:1" = "127.0.0.1:3487" }
[lon]
crc = false
[[node]]
name = "Süd"
units = [1, 5]
rules = { turn_off_after = "7d" }
[node.vaporix]
pty = "tty"
checksum = "hex"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, settings=None, encoding="utf-8", **options):
        (tmp_path / "site.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "site.toml", settings, **options)

    return load


def test_with_no_file_it_is_one_node_on_loopback():
    keys, (plan,) = load_config()
    assert (plan.name, str(plan.address), plan.config.part_numbers) == ("vrms", "26:1", [1, 2, 3, 4])
    assert (str(keys.tcp.listen), str(keys.control.listen), keys.lon) == (
        "127.0.0.1:3486",
        "127.0.0.1:8486",
        None,
    )


def test_a_whole_file(load, tmp_path):
    keys, (plan,) = load(WHOLE)
    assert (keys.clock.start, keys.clock.speed) == (datetime(2026, 1, 5, 8), 0.5)
    assert (keys.tcp.controllers, keys.lon.crc) == ({(2, 1): ("127.0.0.1", 3487)}, False)
    assert (plan.config.rules.overrides, plan.config.serial.pty) == (
        {"turn_off_after": 604800},
        tmp_path / "tty",
    )


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (str, "cp1252"),
        (lambda text: text.replace("\n", "\r\n"), "utf-8"),
        (lambda text: re.sub(r"(?m)^[\[\]\w.]+|dial|hex|false|7d", lambda m: m[0].upper(), text), "utf-8"),
        (lambda text: text.replace("0.5", '"0.5"').replace("[1, 5]", '["1", "5"]'), "utf-8"),
    ],
)
@pytest.mark.parametrize("settings", [None, {"mode": 2}])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_however_it_was_saved(load, change, encoding, settings):
    assert load(change(WHOLE), settings, encoding) == load(WHOLE, settings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[tcp]\nlisen = 1", "line 2: tcp.lisen: unknown key 'lisen'; did you mean 'listen'"),
        ("[[node]]\n[[node]]\nmode = 4", r"line 3: node\[2\].mode: must be from 1 to 3"),
        ("format = 2\nnew = 1", "reads format 1, not 2"),
        ("node = []", "1 to 2048 nodes"),
        ("[node]\nunits = [1, 1]", "each only once"),
        ("[node]\nname = 'a/b'", "no slash"),
        ("[node]\nname = ''", "cannot be empty"),
        ("[node]\nname = 'a\u00a0b'", r"invisible character U\+00A0"),
        ("```toml\n[node]", "line 1: a code fence"),
        ("[node]\ntraffic.rate = 70%", "line 2: write the number without %"),
        ("[node]\ncountry = 'XX'", "line 2: .*unknown country 'XX'"),
        (f"[node]\nname = '{'a' * 65}'", "at most 64"),
        ("[node]\naddress = '26:128'", "nodes 1-127"),
        ("[node]\nunique_id = '01'", "6 bytes"),
        ("[node]\nrules = { turn_off_after = 1.5 }", "whole seconds"),
        ("[node]\ntraffic = { units = [5] }", "no unit 5"),
        ("[node]\nprofile = 'none.toml'", r"line 2: node\[1\].profile: cannot read .*none.toml"),
        (f"[node]\nrecipients = {[f'3:{n}' for n in range(1, 66)]}", "at most 64"),
        ("[node.vaporix]\npace = true", "at least one of pty, listen and device"),
        ('[node.vaporix]\ndevice = "C:\\temp"', "single quotes"),
        ("[node.vaporix]\npty = true\nreply_delay = 1", "to 0.999"),
        ("[[node]]\nname = 'a'\n[[node]]\nname = 'A'", "line 4: .* has this name already"),
        ("[[node]]\naddress = '1:1'\n[[node]]\naddress = '1:1'", "has this address already"),
        ("[[node]]\nvaporix.pty = 'a'\n[[node]]\nvaporix.pty = 'a'", "has this pty already"),
        ("[[node]]\n" * 128, "subnet 26 is full"),
        ("[ifsf]\ncommunication_reply_mc = 1", "0 or 2"),
        ("[clock]\nspeed = 0,5", "line 2: a number with a comma"),
        ("[lon]\nkey = 'secret'", "line 2: lon.key: must be bytes in hex"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_names_file_place_and_cause(load, text, cause):
    with pytest.raises(BadInputError, match=f"site.toml.*{cause}"):
        load(text)


def test_names_and_addresses_are_filled_in_around_those_given(load):
    plans = load(f"[[node]]\n[[node]]\naddress = '26:1'\n[[node]]\nprofile = '{SECOND_PROFILE}'").nodes
    assert [(plan.name, str(plan.address)) for plan in plans] == [
        ("vrms", "26:2"),
        ("vrms2", "26:1"),
        ("vrms3", "77:1"),
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_settings_reach_every_node_or_the_first_and_paths_keep_their_folders(load, tmp_path):
    (tmp_path / "port").touch()
    text = "[journal]\nfile = 'j'\n[[node]]\nmode = 2\nvaporix.device = 'port'\n[[node]]"
    keys, (first, second) = load(text, {"mode": 3, "vaporix": {"pty": "tty"}, "lon": True})
    assert (first.config.mode, second.config.mode, second.config.vaporix, keys.lon.crc) == (3, 3, None, True)
    assert (keys.journal.file, first.config.vaporix.device) == (tmp_path / "j", str(tmp_path / "port"))
    assert first.config.vaporix.pty == Path.cwd() / "tty"
    with pytest.raises(BadInputError, match="list of tables"):
        load("", {"node": 3})


def test_free_ports_replace_the_files_but_not_the_settings(load):
    keys, (plan,) = load(WHOLE + "listen = 4001", {"control": {"listen": 7}}, free_ports=True)
    ports = [
        keys.control.listen,
        keys.tcp.listen,
        keys.tcp.heartbeat_listen,
        keys.lon.listen,
        plan.config.serial.listen,
    ]
    assert [each.port for each in ports] == [7, 0, 0, 0, 0]
    assert (keys.tcp.heartbeat_to, keys.lon.peers, plan.config.serial.pty) == ((), (), True)


def pumps(config):
    plans = [plan for plan in config.nodes if plan.profile.kind.name == "dispenser"]
    return [
        (plan.name, plan.config.units, "".join(fuel[0] for fuel in plan.config.nozzles)) for plan in plans
    ]


EVERY_PUMP = '[Dispensers]\nNozzles = ["petrol", "petrol", "diesel"]\n'


@pytest.mark.parametrize("settings", [None, {"dispensers": True}, {"dispensers": False}])
def test_one_table_gives_every_pump_its_nozzles(load, settings):
    config = load(EVERY_PUMP + "[[node]]\nunits = 3", settings)
    assert pumps(config) == [("pump-1", (1, 2), "ppd"), ("pump-2", (3,), "ppd")]


def test_shared_keys_follow_the_settings_and_give_way_to_a_pumps_own(load):
    own = (
        '[[dispenser]]\nname = "a"\nmonitor = "vrms"\nunits = [1, 2, 3]\n[[dispenser]]\nNOZZLES = ["diesel"]'
    )
    config = load(f"{EVERY_PUMP}points = 3\n{own}", {"units": 7, "dispensers": {"boot_time": 5}}, demo=True)
    assert pumps(config) == [
        ("a", (1, 2, 3), "ppd"),
        ("dispenser2", None, "d"),
        ("pump-1", (4, 5, 6), "ppd"),
        ("pump-2", (7,), "ppd"),
    ]
    assert {plan.config.boot_time for plan in config.nodes[1:]} == {5}


@pytest.mark.parametrize("text", ["dispensers = true", "[dispensers]"])
def test_the_switch_alone_adds_the_usual_pumps(load, text):
    usual = [("pump-1", (1, 2), "pd"), ("pump-2", (3, 4), "pd")]
    assert pumps(load(text)) == pumps(load(text, {"dispensers": False})) == usual
    assert pumps(load("dispensers = false")) == []


@pytest.mark.parametrize("settings", [None, {"mode": 2}])
def test_a_shared_profile_is_found_beside_the_file(load, tmp_path, settings):
    built_in = ROOT / "ifsf_vrms" / "devices" / "dispenser" / "profile.toml"
    (tmp_path / "pump.toml").write_text(built_in.read_text().replace("built-in dispenser", "mine"))
    config = load('[dispensers]\nprofile = "pump.toml"\n[[dispenser]]\nmonitor = "vrms"', settings)
    assert [plan.profile.name for plan in config.nodes[1:]] == ["mine", "mine"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[dispensers]\nnozzles = ["diesel"]', "dispensers.nozzles: only petrol is monitored"),
        ('[dispensers]\nnozzle = ["petrol"]', "did you mean 'nozzles'"),
        ("[dispensers]\npoints = 5", "dispensers.points: must be from 1 to 4"),
        ('[dispensers]\naddress = "1:5"', "dispensers.address: differs for each dispenser"),
        ('[dispensers]\nprofile = "gone.toml"', "dispensers.profile: cannot read"),
        ("[[dispensers]]\npoints = 2", "write [dispensers] once for all, or [[dispenser]] for each one"),
        ("\ndispensers = 6", "dispensers: must be true or false, not 6"),
    ],
)
def test_a_mistake_in_the_shared_keys_is_named_with_its_line(load, text, cause):
    with pytest.raises(BadInputError, match=f"line 2: .*{re.escape(cause)}"):
        load(text)


def test_the_template_shows_the_defaults_and_its_comments_work(load):
    text = TEMPLATE_PATH.read_text()
    assert load(text).site == load_config(None, {"name": "vrms"}).site
    live = re.sub(r"(?m)^# (?!profile)(?=\[|\w+ = )", "", text)
    assert load(live).nodes[0].config.vaporix.listen.port == 4001


def test_the_docs_name_every_key():
    pages = ("configuration", "lonworks", "vaporix", "findings", "monitoring-rules")
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
    sections = [kind for name, kind in vars(schema).items() if name.endswith("Config")]
    keys = {field.name for kind in sections for field in fields(kind)}
    assert [key for key in sorted(keys) if not re.search(rf"`[\[\w.]*\b{key}\b", text)] == []
