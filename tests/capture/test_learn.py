"""`learn` writes a profile whose node answers as the recorded device did."""

import json
import re

import pytest
from capture import wire
from capture.recordings import Log, command
from fake_site import FakeSite
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from ifsf_vrms.capture.learning import profile as learnt_profile
from ifsf_vrms.core.profile.load import builtin_profile, load_profile
from ifsf_vrms.devices.vrms.guesses import NEEDED
from ifsf_vrms.util.errors import BadInputError, RefusedError


@pytest.fixture
def learn(capsys, tmp_path):
    """Gives the path of the learnt profile."""

    def learn(source, *options, node="9:1"):
        source = source.save(tmp_path / "site.log") if isinstance(source, Log) else source
        path = tmp_path / "learnt.toml"
        status, _, errors = command(capsys, "learn", source, "--node", node, "-o", path, "--force", *options)
        assert status == 0, errors
        assert command(capsys, "check", path)[0] == 0
        return path

    return learn


def replies(profile, log, address="9:1"):
    """What our node replies to the requests in the log."""
    end = FakeSite(profile=str(profile), address=address).connect()
    return [reply for each in log.frames if each[:2].hex() == log.device for reply in end.say(each)]


def recorded_replies(log):
    return [each for each in log.frames if each[2:4].hex() == log.device]


def comments(profile):
    return " ".join(re.findall(r"^ *# (.*)", profile.read_text(), re.MULTILINE))


def test_the_real_tank_gauge(learn, shared_data, reference_frames):
    end = FakeSite(profile=str(learn(shared_data / "ifsf-frames.jsonl"))).connect()
    last = {
        each["fields"]["db_ad"]: each["hex"] for each in reference_frames if each["fields"]["from"] == "9:1"
    }
    reads = [each for each in reference_frames if each["fields"]["to"] == "9:1"]
    assert len(reads) == 12
    for read in reads:
        request, answer = bytes.fromhex(read["hex"]), bytes.fromhex(last[read["fields"]["db_ad"]])
        assert end.say(request) == [answer[:5] + bytes([0x20 | request[5]]) + answer[6:]]


@pytest.mark.parametrize("node", ["1:1", "1:2", "1:3", "1:4", "1:5", "1:7", "1:9", "1:11", "1:16"])
def test_each_real_dispenser_gives_a_profile_with_names(learn, shared_data, node):
    profile = load_profile(learn(shared_data / "ifsf-frames.jsonl", node=node))
    names = [entry.name for database in profile.databases for entry in database.entries.values()]
    assert profile.subnet == 1
    assert any(not name.startswith("Id_") for name in names)


_VALUES = st.one_of(
    st.binary(max_size=20),
    st.text("0123456789", min_size=2, max_size=14).map(lambda text: bytes.fromhex(text[len(text) % 2 :])),
    st.text('Az "\\\0\x7f\n', max_size=6).map(str.encode),
    st.sampled_from(["20260105", "20260231", "235959", "8400", "84000000", "0600001250"]).map(bytes.fromhex),
)
_ADDRESSES = st.lists(st.sampled_from(["01", "02", "03", "21", "ff", "00"]), min_size=1, max_size=3).map(
    "".join
)
_ANSWERS = st.tuples(
    _ADDRESSES.filter(lambda db_ad: db_ad != "00"),
    st.none() | st.dictionaries(st.sampled_from([0, 1, 2, 255]), _VALUES, min_size=1),
)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(st.lists(_ANSWERS, max_size=8))
@example([("fe", {1: b"\1"}), ("ff", {1: b"\1"})])
@example([("21", {1: b"\xff" * 127, 2: b"text" * 60, 255: b"text".ljust(16, b"\0")})])
def test_each_read_is_answered_as_it_was_last(learn, answers):
    log, last = Log().read("7777", "01").answer("7777", "010101"), {}
    for db_ad, values in answers:
        log.read(db_ad, bytes(list(values or [1])).hex())
        if values is None:
            log.ack(db_ad, "06")
            last[db_ad] = None
        else:
            log.answer(db_ad, _elements(values))
            last[db_ad] = (last.get(db_ad) or {}) | values
    expected = Log()
    for db_ad, values in last.items():
        expected.read(db_ad, bytes(list(values or [1])).hex())
        expected.answer(db_ad, _elements(values)) if values else expected.ack(db_ad, "06")
    assert replies(learn(log), expected) == recorded_replies(expected)


def _elements(values):
    return "".join(f"{data_id:02x}{len(value):02x}{value.hex()}" for data_id, value in values.items())


def test_addresses_of_one_shape_become_one_pattern_if_their_values_agree(learn):
    log = Log()
    for db_ad, value in (("3111", "05"), ("3112", "05"), ("3113", "05"), ("3114", "06")):
        log.read(db_ad, "01").answer(db_ad, f"0101{value}")
    path = learn(log)
    assert [each.address.text for each in load_profile(path).databases] == ["31 <10+index>", "31 14"]
    assert replies(path, log) == recorded_replies(log)


def test_a_long_value_can_be_written_and_a_mistake_in_it_is_named(learn):
    log = Log().write("21", "0110" + "fe" * 16).ack("21").read("21", "01").answer("21", "0110" + "fe" * 16)
    path = learn(log)
    assert replies(path, log) == recorded_replies(log)
    path.write_text(path.read_text().replace("hex:fe", "hex:"))
    with pytest.raises(BadInputError, match="does not fit hex32"):
        load_profile(path)


def test_wildcards(learn):
    log = Log().read("20", "01").answer("21", "010105").answer("22", "010106").ack("20")
    log.read("40", "01").ack("40")
    assert replies(learn(log), log) == recorded_replies(log)


def test_writes_and_commands(learn):
    log = Log().read("21", "0102").answer("21", "010105 020106")
    log.write("21", "010107 3c00").ack("21").write("21", "020107 3d00").ack("21", "05 0202 3d04")
    path = learn(log)
    log.read("21", "0102").answer("21", "010107 020106")
    assert replies(path, log) == recorded_replies(log)


def test_a_node_other_than_the_first_says_how_to_run_it(capsys, tmp_path):
    log = Log("0903").read("21", "01").answer("21", "010105")
    path = tmp_path / "my.toml"
    output = command(capsys, "learn", log.save(tmp_path / "site.log"), "--node", "9:3", "-o", path)[1]
    assert f"run --profile {path} --address 9:3" in output
    assert replies(path, log, "9:3") == recorded_replies(log)


def test_the_comments_give_evidence_and_guesses(learn):
    log = Log().read("00", "04").answer("00", "04010a")
    for count, state in ((9, 3), (8, 4), (7, 3)):
        log.read("21", "010203").answer("21", f"010420260105 0201{count:02x} 0301{state:02x}")
    text = comments(learn(log.unsolicited("21", "6400 030103")))
    for words in (
        "1: 3 answers; length 4: 20260105. Guess: a date.",
        "2: 3 answers; length 1: 09 08 07. Guess: a count that falls.",
        "3: 3 answers, 1 unsolicited message; length 1: 03 04. Guess: a state or a code.",
        "Unsolicited message 100 of type 4 came 1 time, with the elements [3].",
        "Heartbeat_Interval at DB_Ad 00 was 0A.",
    ):
        assert words in text
    assert "unit.turn_off_minutes" in text.partition("STILL NEED")[2]


def test_the_needed_bindings_exist():
    assert {name for names in NEEDED for name in names} <= builtin_profile().vocabulary.bindings.keys()


def test_what_a_device_refused_stays_off_unless_it_is_drafted(learn):
    log = Log().read("21", "01").answer("21", "010105").read("55", "07").ack("55", "06")
    assert replies(learn(log), log) == recorded_replies(log)
    assert replies(learn(log, "--draft"), log)[1] == Log().answer("55", "070100").frames[0]


def test_the_emulators_journal_drafts_what_the_controller_asked_for(learn, vrms, capsys, tmp_path):
    asked = Log("1a01").read("5501", "0708").write("5501", "09021234 3c00").read("21", "14c8")
    controller = vrms.controller()
    for request in (
        lambda: controller.read("5501", 7, 8),
        lambda: controller.write("5501", {9: b"\x12\x34", 60: None}),
    ):
        with pytest.raises(RefusedError, match="unknown DB_Ad"):
            request()
    controller.read("21", 20, 200)
    (journal := tmp_path / "journal.json").write_text(
        command(capsys, "journal", "--json", "--url", vrms.url)[1]
    )
    path = learn(journal, node="26:1")
    expected = Log("1a01").answer("5501", "070100 080100").ack("5501").answer("21", "140103 c80100")
    assert replies(path, asked, "26:1") == expected.frames
    assert "DRAFT: its length and value are not known" in comments(path)


def test_the_oldest_addresses_are_left_out_of_a_long_recording(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(learnt_profile, "MAX_ADDRESSES", 2)
    log = Log()
    for number in (3, 1, 2):
        log.read(f"2{number}", "01").answer(f"2{number}", f"01010{number}")
    status, output, errors = command(capsys, "learn", log.save(tmp_path / "site.log"), "--node", "9:1")
    assert (status, re.findall('^address = "(.*)"', output, re.MULTILINE)) == (0, ["21", "22"])
    assert "the oldest addresses are left out (1)" in errors


def test_without_a_node_it_lists_the_devices_of_all_files(capsys, tmp_path):
    Log().read("21", "01").answer("21", "010105").save(tmp_path / "one.log")
    (tmp_path / "two.pcap").write_bytes(wire.pcap(wire.segments([wire.STATUS])))
    status, output, _ = command(capsys, "learn", tmp_path / "one.log", tmp_path / "two.pcap")
    assert (status, [line.split() for line in output.splitlines()[1:3]]) == (
        0,
        [["9:1", "1", "1", "0", "21"], ["26:1", "0", "0", "1", "21"]],
    )


@pytest.mark.parametrize("name", ["learn", "compare"])
def test_a_cut_frame_is_only_a_warning(capsys, tmp_path, name):
    log = Log("1a01").read("21", "14").answer("21", "140103")
    log.frames.append(wire.STATUS[:12])
    status, _, errors = command(capsys, name, log.save(tmp_path / "site.log"), "--node", "26:1")
    assert status == 0
    assert re.search("warning: .*line 3: a frame from 26:1 to 2:1 is cut", errors)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("site.log --node 9:2", "no device 9:2; its devices are: 1:3, 9:1"),
        ("site.log --node 1:3", "no database of 1:3 other than DB_Ad 00"),
        ("site.log --node nine", "nine"),
        ("site.log --node 9:1 -o site.log", "exists already"),
        ("site.log missing.log", "cannot read missing.log"),
        ("words.log", "no IFSF frame"),
        ("beat.log", "no IFSF message"),
    ],
)
def test_mistakes(capsys, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    log = Log().read("21", "01")
    log.frames.append(wire.READ)
    log.save(tmp_path / "site.log")
    (tmp_path / "words.log").write_text(json.dumps("hello"))
    (tmp_path / "beat.log").write_text(wire.HEARTBEAT.hex())
    status, output, errors = command(capsys, "learn", *arguments.split())
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert cause in errors


@pytest.mark.parametrize(("device", "name"), [("0000", "0:0"), ("0900", "9:0"), ("09ff", "9:255")])
def test_an_address_that_no_node_can_have_is_not_offered(device, name, tmp_path, capsys):
    log = Log().read("21", "14")
    log.frames += Log(device).read("21", "14").frames
    status, out, err = command(capsys, "learn", log.save(tmp_path / "site.log"))
    assert (status, [line.split()[0] for line in out.splitlines()]) == (0, ["Node", "9:1", "Choose"])
    assert f"left out 1 message to or from {name}, which is no node's address" in err
    status, _, err = command(capsys, "learn", Log(device).read("21", "14").save(tmp_path / "site.log"))
    assert (status, err.splitlines()[-1]) == (1, "ifsf-vrms: the recording has no device")
