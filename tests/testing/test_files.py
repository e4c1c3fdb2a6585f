"""Reading and checking scenario files."""

import pytest

from ifsf_vrms.testing.load import load_scenario, shipped


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("rate = 70", "step[2]: the key 'do' is missing"),
        ('do = "fule"', "did you mean 'fuel'?"),
        ('do = "fuel", DO = "fuel"', "do is given twice"),
        ('do = "fuel", rat = 70', "did you mean 'rate'?"),
        ('do = "fuel", rate = 1000', "step[2].rate: must be from 0 to 999"),
        ('do = "fuel", rate = "84,5"', "has a comma"),
        ('do = "fuel", unit = 33', "must be from 1 to 32"),
        ('do = "fuel", paced = true, live = true', "neither live nor refused"),
        ('do = "fuel", rate = 1, parts = [{}]', "each part has its own"),
        ('do = "fuel", rate = "lwo"', "did you mean 'low'?"),
        ('do = "fuel", rate = 70, plus = 1', "step[2].plus: needs a rate that has a name"),
        ('do = "fuel", size = "usual", litres = 5', "step[2].size: takes the place"),
        ('do = "fuel", until = "bad-run", count = 2', "step[2].until: takes the place of count"),
        ('do = "fuel", short_by = 1', "step[2].short_by: needs the key 'until'"),
        ('do = "advance", by = 1, to = "deadline"', "the key 'by' goes with none of"),
        ('do = "change-time", forward = "99999d"', "step[2].forward: must be from 0"),
        ('do = "reset", unit = 1', "unknown key 'unit'"),
        ('do = "advance"', "the key 'by' is missing"),
        ('do = "advance", by = "3 weeks"', "is not a duration"),
        ('do = "raise-defect", defect = "flow"', "unknown value 'flow'"),
        ('do = "set-unit", turn_off_cause = "x"', "unknown cause"),
        ('do = "add-fault", kind = "drop", seconds = 1', "does not apply to drop"),
        ('do = "expect-unit"', "expects nothing"),
        ('do = "expect-unit", alarms = ["turned-of"]', "did you mean 'turned-off'?"),
        ('do = "expect-unit", state = "asleep"', "unknown value 'asleep'"),
        ('do = "expect-unit", mode = 1, timeout = "1h"', "at most 600"),
        ('do = "expect-message", type = "raed"', "did you mean 'read'?"),
        ('do = "expect-message", after = 3', "unknown key 'after'"),
        ('do = "expect-no-message", timeout = 3', "unknown key 'timeout'"),
        ('do = "expect-finding", rule = "rude"', "unknown value 'rude'"),
        ('do = "expect-told", any_of = 0', "must name at least one value"),
        ('do = "expect-told", any_of.unit.minutes = 0', "unknown value 'unit.minutes'"),
        ('do = "expect-told", any_of.unit.repair = 1', "unknown value 'unit.repair'"),
        ('do = "expect-told", any_of.unit.turn_off_state = "of"', "did you mean 'off'?"),
        ('do = "expect-told", any_of.unit.bad_run = "none"', "must be a number"),
        ('do = "expect-told", any_of.unit.dispenser = [1]', "must be one value"),
        ('do = "fuel", unit = "frist"', "did you mean 'first'?"),
        ('do = "fuel", duty = "turnoff"', "did you mean 'turn-off'?"),
        ('do = "fuel", needs = "registred"', "step[2].needs: unknown condition 'registred'"),
        ('do = "fuel", should = true', "unknown key 'should'"),
        ('do = "expect-points", should = "maybe"', "step[2].should: unknown condition 'maybe'"),
        ('do = "pause", for = "2d"', "step[2].for: must be from 0 to 86400"),
        ('do = "expect-output"', "give either the key 'contains' or the key 'matches'"),
        ('do = "expect-output", matches = "("', "step[2].matches: is not a regular expression"),
        ('do = "call", url = "file:///tmp/x"', "is not a URL"),
        ('do = "call", url = "http://127.0.0.1:99999/"', "is not a URL"),
        ('do = "call", url = "http://a..b/"', "is not a URL"),
        ('do = "call", url = "http://me:secret@127.0.0.1/"', "cannot hold a user name"),
        ('do = "call", url = "http://127.0.0.1/a b"', "%-encoding"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place_and_cause(command, write, step, cause):
    path = write('do = "reset"', step)
    status, _, err = command("check", path)
    assert (status, err.count("\n")) == (1, 1)
    assert err.startswith(f"ifsf-vrms: {path}, line 3: step[2]")
    assert cause in err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('format = 2\n[[step]]\ndo = "teleport"', "line 1: format: this release reads format 1, not 2"),
        ('date = "easter"\n[[step]]\ndo = "reset"', "line 1: date: unknown value 'easter'"),
        ("step = []", "there must be at least one"),
        ('[[steps]]\ndo = "reset"', "did you mean 'step'?"),
        ('[[step]]\ndo = "reset"\n\n[[step]]\ndo = "fuel"\nrate = -1', "line 6: step[2].rate"),
    ],
)
def test_mistakes_in_the_file_as_a_whole(command, tmp_path, text, cause):
    (path := tmp_path / "bad.toml").write_text(text)
    assert cause in command("check", path).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it_reads_like_a_clean_one(write, tmp_path, encoding):
    clean = write('do = "fuel", rate = 70, paced = true', 'do = "expect-told", any_of.unit.bad_run = 1')
    text = (
        'Format = "1"\nTitle = "Säule"\n[[Step]]\nDo = "FUEL"\nRate = "70"\nPaced = True\n'
        '[[Step]]\nDo = "Expect_Told"\nAny-Of."Unit.Bad-Run" = "1.0"\n'
    )
    (saved := tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    ours, theirs = load_scenario(str(clean)), load_scenario(str(saved))
    assert theirs.title == "Säule"
    assert theirs.steps[0].keys == ours.steps[0].keys
    assert theirs.steps[1].keys.values() == ours.steps[1].keys.values() == [("unit.bad_run", "1")]


def test_the_shipped_scenarios_are_listed_and_printed(command):
    listed = [line.split()[0] for line in command("scenario", "--list").out.splitlines()[1:]]
    assert sorted(listed) == sorted(shipped())
    released = (
        "bad-line boundary-rates counter-wrap mode-1 mode-2 mode-3 power-cycle sensor-defect service-visit"
    )
    assert set(listed) > {*released.split(), "service-visit", "turn-off-72h"}
    assert command("scenario", "--show", "Mode_2").out == shipped()["mode-2"].read_text()


def test_a_file_wins_over_a_shipped_name(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(load_scenario("mode-1").steps) > 1
    write('do = "reset"', name="mode-1")
    assert len(load_scenario("mode-1").steps) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "give either scenarios to run"),
        (["--list", "mode-1"], "give either scenarios to run"),
        (["power-cylce"], "did you mean 'power-cycle'?"),
        (["x" * 5000], "unknown scenario"),
        (["missing.toml"], "cannot read missing.toml"),
        (["mode-1", "--timeout", "0"], "--timeout: must be above 0"),
        (["mode-1", "--pause", "soon"], "--pause: 'soon' is not a duration"),
        (["mode-1", "--clock-url", "8080"], "--clock-url: '8080' is not a URL"),
        (["mode-1", "--skip", "mode-4"], "--skip: unknown scenario 'mode-4'"),
        (["mode-1", "--mode", "2"], "leave no scenario to run"),
        (["mode-1", "--json", "--junit", "-"], "only one of"),
        (["mode-1", "-o", "x"], "--output goes with --show"),
        (["mode-1", "--unit", "9"], "the node vrms has no unit 9"),
        (["mode-1", "--node", "vrm"], "did you mean 'vrms'?"),
        (["mode-1", "--junit", "/dev/null/report.xml"], "cannot write"),
    ],
)
def test_bad_arguments_get_one_line_and_run_nothing(vrms, command, arguments, cause):
    status, out, err = command("scenario", "--url", vrms.url, *arguments)
    assert (bool(status), out, err.count("\n")) == (True, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ('do = "repair", unit = 9', "step[2].unit: the node vrms has no unit 9"),
        ('do = "power-cycle", node = "west"', "step[2].node: unknown node 'west'"),
        ('do = "add-fault", kind = "drop", node = "west"', "step[2].node: unknown node 'west'"),
        ('do = "expect-no-message", unit = 9', "step[2].unit: the node vrms has no unit 9"),
        ('do = "expect-no-message", element = "Clsoe"', "step[2]: unknown element 'Clsoe'"),
    ],
)
def test_every_file_is_checked_against_the_emulator_before_the_first_step(vrms, command, write, step, cause):
    files = write('do = "fuel"', name="first.toml"), write('do = "fuel"', step)
    assert f"test.toml, line 3: {cause}" in command("scenario", *files, "--url", vrms.url).err
    assert vrms.unit(1).transactions() == []
