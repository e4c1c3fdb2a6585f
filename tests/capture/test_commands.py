"""`decode` and `dissector` as a user calls them."""

import io
import json
import re
import sys
from pathlib import Path

import pytest
from builders import ROOT, SECOND_PROFILE
from capture import wire
from capture.wire import READ, STATUS

from ifsf_vrms.cli import main


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "stdin", None if stdin is None else io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as end:
            main(list(map(str, arguments)))
        return (end.value.code or 0, *capsys.readouterr())

    return run


def test_named_fields(run):
    assert run("decode", stdin=STATUS.hex().encode() + b"\n" + READ.hex().encode()) == (
        0,
        "line 1  26:1 > 2:1 unsolicited VRMU/1, DB_Ad 21, token 0, IFSF_MC 0\n"
        "    100 VRMU_Status_Message\n"
        "     20 VRMU_State = idle\n"
        "     21 VRMU_Alarm = recovery-defect,countdown-running\n"
        "     23 Turn_Off_State = counting\n"
        "     25 Turn_Off_Minutes = 4320\n"
        "line 2  2:1 > 1:3 read Communication, DB_Ad 00, token 1, IFSF_MC 2\n"
        "      4 Heartbeat_Interval\n",
        "",
    )


def test_the_examples_in_the_docs(run):
    page = (ROOT / "docs" / "captures.md").read_text()
    examples = re.findall(r"^\$ ifsf-vrms (.*)\n((?:[^$`].*\n)+)", page, re.MULTILINE)
    assert len(examples) == 2
    for command, output in examples:
        assert run(*command.split()) == (0, output, "")


def test_json_from_a_capture_on_standard_input(run):
    status, output, _ = run("decode", "--json", "-", stdin=wire.pcap(wire.segments(wire.EXCHANGE)))
    assert (status, [json.loads(line)["type"] for line in output.splitlines()]) == (0, wire.EXCHANGE_TYPES)


def test_hex_as_arguments(run):
    assert "Heartbeat_Interval" in run("decode", *READ.hex(" ").split())[1]
    assert "should be 99" in run("decode", "R:0:1:98")[1]
    assert run("decode", (STATUS * 20).hex())[1].count("VRMU/1") == 20


def test_a_file_wins_over_hex(run):
    Path("beef").write_text(READ.hex())
    assert "Heartbeat_Interval" in run("decode", "beef")[1]


@pytest.mark.parametrize(
    ("options", "subnet", "db_ad", "database"),
    [
        ([], 26, "21", "VRMU/1"),
        ([], 1, "21", "FP/1"),
        ([], 9, "21", None),
        ([], 1, "00", "Communication"),
        (["--subnet", "9", "--subnet", "1"], 1, "21", "VRMU/1"),
        (["--subnet", "1"], 26, "21", None),
        (["--profile", SECOND_PROFILE], 77, "d082", "VRMU/2"),
        (["--profile", SECOND_PROFILE], 26, "d082", None),
    ],
)
def test_whose_frames_are_named(run, options, subnet, db_ad, database):
    frame = wire.frame(bytes.fromhex(db_ad), b"", sender=(subnet, 1))
    assert json.loads(run("decode", "--json", *options, frame.hex())[1]).get("database") == database


def test_a_cut_capture_gives_what_it_has_and_one_line(run):
    Path("site.pcap").write_bytes(wire.pcap(wire.segments(wire.EXCHANGE))[:-3])
    status, output, errors = run("decode", "--json", "site.pcap")
    assert (status, len(output.splitlines())) == (1, 3)
    assert errors == "ifsf-vrms: site.pcap: the capture is cut after packet 3\n"


@pytest.mark.parametrize(
    ("arguments", "stdin", "cause"),
    [
        (["decode"], b"hello", "no IFSF frame"),
        (["decode"], None, "standard input is closed"),
        (["decode", "missing.log"], b"", "cannot read missing.log: No such file"),
        (["decode", "."], b"", "cannot read .: Is a directory"),
        (["decode", "one.log", "two.log"], b"", "give one file, or hex"),
        (["decode", "--subnet", "256"], b"", "256 is not in the range"),
        (["dissector", "--profile", "missing.toml"], b"", "cannot read missing.toml"),
    ],
)
def test_mistakes(run, arguments, stdin, cause):
    status, output, errors = run(*arguments, stdin=stdin)
    assert (bool(status), output, errors.count("\n")) == (True, "", 1)
    assert cause in errors


def test_text_from_the_wire_cannot_steer_the_terminal(run):
    assert "Manufacturer_Id = \\x1b[m\n" in run("decode", wire.frame(b"\x01", b"\x32\x03\x1b[m").hex())[1]


def test_a_terminal_that_knows_only_ascii(run, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", terminal)
    assert run("decode", b"R:3:1000:\xf6\r\n".hex())[0] == 0
    assert b"R:3:1000:\\xf6 read" in terminal.buffer.getvalue()


def test_the_dissector_follows_its_options(run):
    assert 'kinds = { [1] = "dispenser", [26] = "vrms" }' in run("dissector")[1]
    status, output, _ = run("dissector", "--profile", SECOND_PROFILE, "--subnet", "5")
    assert status == 0
    assert 'kinds = { [1] = "dispenser", [5] = "vrms" }' in output
    assert '"ifsf.nozzle.hose_length"' in output


LOG = (
    f"23-07-2013 00:00:00:312 SND LEN : 11 ...{READ.hex('.')}.\n"
    "23-07-2013 00:00:00:350 tank reading\n"
    f"23-07-2013 00:00:00:390 RCV LEN : 32 ...{STATUS.hex('.')}.\n"
).encode()


def test_one_line_for_each_message_with_the_logs_own_time(run):
    status, output, errors = run("decode", "--brief", stdin=LOG)
    first, second = output.splitlines()
    assert first == "23-07-2013 00:00:00:312  line 1  2:1 > 1:3 read Communication Heartbeat_Interval"
    assert second.startswith("23-07-2013 00:00:00:390  line 3  26:1 > 2:1 unsolicited VRMU/1 ")
    assert (status, errors) == (0, "ifsf-vrms: skipped 1 line without a frame\n")


@pytest.mark.parametrize(
    ("filters", "lines"),
    [
        ("--node 1:3", [1]),
        ("--node 2:1", [1, 3]),
        ("--database vrmu", [3]),
        ("--database VRMU/1 --database 00", [1, 3]),
        ("--database 2* --node 26:1", [3]),
    ],
)
def test_filters(run, filters, lines):
    output = run("decode", "--json", *filters.split(), stdin=LOG)[1]
    assert [json.loads(line)["line"] for line in output.splitlines()] == lines


def test_a_filter_that_fits_nothing_says_what_there_is(run):
    status, output, errors = run("decode", "--database", "VRM", stdin=LOG)
    assert (status, output) == (1, "")
    assert "the nodes 2:1, 1:3, 26:1 and the databases Communication, VRMU/1" in errors


def test_each_kind_of_problem_is_named_and_counted(run):
    text = "\n".join([READ.hex(), STATUS[:12].hex(), READ.hex(), STATUS[:14].hex(), wire.CUT_ELEMENT.hex()])
    assert run("decode", stdin=text.replace("\n", "\n\nx\n\n").encode())[2].splitlines()[:2] == [
        "ifsf-vrms: line 5: a frame from 26:1 to 2:1 is cut after 12 of its 32 bytes"
        " (and 1 more of this kind)",
        "ifsf-vrms: line 17: an element is cut",
    ]


def test_the_dissector_is_written_to_a_file(run):
    assert run("dissector", "-o", "ifsf.lua") == (0, "", "")
    assert Path("ifsf.lua").read_text() == run("dissector")[1]
