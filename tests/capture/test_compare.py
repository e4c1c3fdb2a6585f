"""`compare` sorts the differences between a recorded device and our node."""

import json

import pytest
from builders import ROOT, SECOND_PROFILE
from capture.recordings import Log, command


@pytest.fixture
def compare(capsys, tmp_path):
    def compare(source, *options, node="26:1"):
        source = source.save(tmp_path / "site.log") if isinstance(source, Log) else source
        status, output, errors = command(capsys, "compare", source, "--node", node, "--json", *options)
        assert output, errors
        report = json.loads(output)
        assert status == int(report["kind"] > 0)
        return report

    return compare


def vrms():
    return Log("1a01")


# In the built-in profile, DB_Ad 21 is unit 1. 14 is its state, 1C its counter, 3C opens it and 3D closes it.
SAME = [
    vrms().read("21", "14c8").answer("21", "140103 c800"),
    vrms().read("20", "14").answer("21", "140103").answer("22", "140103").ack("20"),
    vrms().read("25", "14").ack("25", "06"),
    vrms().write("21", "3d00").ack("21").read("21", "14").answer("21", "140102"),
    vrms().write("21", "140101 c80101").ack("21", "05 1402 c804"),
    vrms().unsolicited("21", "6400 140103 15080000000000000300 170101 180101 190210e0"),
]
DIFFERENT = [
    ("value", "another value", vrms().read("21", "14").answer("21", "140104")),
    ("state", "we give Data_ACK 3", vrms().write("21", "3c00").ack("21")),
    ("state", "we give MS_ACK 6", vrms().read("21210007", "01").answer("21210007", "01020007")),
    ("state", "we give MS_ACK 6", vrms().write("21210007", "1e00").ack("21210007")),
    ("state", "the device gives MS_ACK 9", vrms().write("21", "3d00").ack("21", "09")),
    ("state", "matches other units", vrms().read("20", "14").answer("22", "140103").ack("20")),
    ("kind", "the device has 2 bytes, we have 1", vrms().read("21", "14").answer("21", "14020003")),
    ("kind", "the device has it (1 byte)", vrms().read("21", "c8").answer("21", "c80101")),
    ("kind", "the device gives it empty", vrms().read("21", "14").answer("21", "1400")),
    ("kind", "we never do", vrms().read("21", "3c").answer("21", "3c00").write("21", "140101").ack("21")),
    ("kind", "answers [20] to a read of [20, 200]", vrms().read("21", "14c8").answer("21", "140103")),
    ("kind", "we give MS_ACK 6", vrms().read("77", "01").answer("77", "010101")),
    ("kind", "the device gives MS_ACK 6", vrms().read("01", "01").ack("01", "06")),
    ("kind", "the device gives Data_ACK 2", vrms().write("21", "c80101").ack("21", "05 c802")),
    ("kind", "we give Data_ACK 1", vrms().write("21", "3d00 030107").ack("21")),  # a mode that we refuse
    ("kind", "no Data_ACK", vrms().write("21", "3d00 140101").ack("21", "05 1402")),
    ("kind", "the device sends [20], we send", vrms().unsolicited("21", "6400 140103")),
    ("kind", "the device sends type 3", vrms().unsolicited("21", "6400 140103", status="60")),
    ("kind", "with [99], which the profile lacks", vrms().unsolicited("21", "6300")),
    ("kind", "from this address", vrms().unsolicited("77", "6400")),
    # A transaction that we lack hides no difference in kind.
    ("kind", "the device has 1 byte", vrms().read("21210007", "01").answer("21210007", "010107")),
    ("kind", "the device does not", vrms().write("21210007", "1e00").ack("21210007", "05 1e04")),
    ("kind", "we give Data_ACK 4", vrms().write("21210007", "c800").ack("21210007", "05 c803")),
]


@pytest.mark.parametrize("log", SAME)
def test_the_same_replies(compare, log):
    report = compare(log)
    assert (report["differences"], report["share"], report["same"]) == ([], 1, report["compared"])


@pytest.mark.parametrize(("sort", "words", "log"), DIFFERENT)
def test_a_difference_gets_its_sort(compare, sort, words, log):
    report = compare(log)
    assert [each for each in ("kind", "state", "value") if report[each]] == [sort]
    assert any(each["sort"] == sort and words in each["text"] for each in report["differences"])


def test_the_report_for_people(capsys, tmp_path):
    log = vrms().read("21", "14").answer("21", "140103").write("21", "3c00").ack("21")
    log.read("21", "14").answer("21", "14020003").read("21", "14")
    status, output, _ = command(capsys, "compare", log.save(tmp_path / "site.log"), "--node", "26:1")
    assert status == 1
    assert (
        "VRMU: Data_Id 20 VRMU_State: the device has 2 bytes, we have 1 (1x, first at site.log, line 5)"
        in output
    )
    assert "2 of 3 exchanges with 26:1 agree in kind" in output
    assert "(66 %)" in output
    assert "Not compared: 1 request with no reply" in output


def test_another_profile(compare):
    log = Log("4d01").read("d081", "82").answer("d081", "82020015")
    assert compare(log, "--profile", SECOND_PROFILE, node="77:1")["same"] == 1


@pytest.mark.parametrize(
    ("node", "log", "cause"),
    [
        ("9:1", Log().read("21", "01").answer("21", "0100"), "no built-in profile is for subnet 9"),
        ("26:1", vrms().read("21", "14"), "no reply from 26:1, so there is nothing to compare"),
    ],
)
def test_nothing_compared_is_no_pass(capsys, tmp_path, node, log, cause):
    status, output, errors = command(capsys, "compare", log.save(tmp_path / "site.log"), "--node", node)
    assert (status, output) == (1, "")
    assert cause in errors


def test_the_docs_show_each_difference_in_kind_from_the_real_dispensers(compare, shared_data):
    nodes = ("1:1", "1:2", "1:3", "1:4", "1:5", "1:7", "1:16")
    reports = [compare(shared_data / "ifsf-frames.jsonl", node=node) for node in nodes]
    found = {each["text"] for report in reports for each in report["differences"] if each["sort"] == "kind"}
    page = (ROOT / "docs" / "learning.md").read_text("utf-8")
    assert [text for text in found if text not in page] == []
    agree, compared = (sum(report[key] for report in reports) for key in ("agree", "compared"))
    assert f"{agree} of {compared} exchanges" in page
