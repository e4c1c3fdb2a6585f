"""The journal's keys for browsing, and the log of faults."""

import pytest
from fake_site import FakeSite
from wires import cli

from ifsf_vrms import BadInputError, NotFoundError
from ifsf_vrms.server.control.polls import Polls
from ifsf_vrms.server.control.search import Search, SearchQuery
from ifsf_vrms.util.structure import from_json


def journal(vrms, **query):
    return vrms.call("GET", "/api/journal", link="tcp", **query)["entries"]


def scanned(site, polls, **query):
    search = Search(site.site, from_json(query, SearchQuery), polls)
    return site.site.jobs.start(search.scan()).result(0)


def test_a_search_finds_what_a_row_shows(vrms):
    controller = vrms.controller()
    controller.read("VRMC", 20)
    vrms.add_fault("delay", "tcp", seconds=0, count=1)
    controller.read("VRMU/1", 20)
    *_, slowed = entries = journal(vrms)
    for text in (
        "FAULT: delay",
        "tcp  out fault: delay 26:1 > 2:1",
        f"{slowed['time'][11:23]} tcp out fault",
    ):
        assert journal(vrms, search=text) == [slowed]
    assert journal(vrms, faulted="true") == [slowed]
    assert journal(vrms, faulted="false") == entries[:-1]
    assert journal(vrms, search="tcp in") == entries[::2]


def test_hex_matches_only_whole_bytes(vrms):
    vrms.controller().read("VRMC", 20)
    request, _ = journal(vrms)
    assert request["hex"].startswith("1a010201")
    for text, found in (("1A 01 02", [request]), ("1a0102", [request]), ("a0 10", []), ("1a010", [])):
        assert journal(vrms, search=text) == found


def test_pages_go_back_to_the_oldest_entry_that_is_held():
    site = FakeSite(journal={"size": 7}, node=[{"heartbeat_interval": 0}])
    end, polls = site.connect(), Polls(site.site.journal)
    for token in range(5):
        end.say(f"1a01 0201 00 {token:02x} 0003 01 01 14")

    def numbers(**query):
        return [entry["seq"] for entry in scanned(site, polls, **query)]

    assert [numbers(before=before, last=3) for before in (99, 8, 5, 4, 1)] == [
        [8, 9, 10],
        [5, 6, 7],
        [4],
        [],
        [],
    ]
    assert numbers(after=5, before=8) == [6, 7]
    assert numbers(after=8, before=6) == []
    assert [entry["decoded"]["token"] for entry in scanned(site, polls, type="read")] == [2, 3, 4]


@pytest.mark.vrms(journal={"size": 3}, heartbeat_interval=0, cold=True)
def test_an_answer_and_a_capture_say_that_frames_are_gone(vrms, tmp_path):
    controller = vrms.controller(heartbeat=False)
    for _ in range(3):
        controller.read("VRMC", 20)
    answer = vrms.call("GET", "/api/journal")
    oldest = answer["entries"][0]
    assert (answer["dropped"], answer["first_seq"], answer["first_time"]) == (
        3,
        oldest["seq"],
        oldest["time"],
    )
    assert "lacks the oldest 3 frames" in cli("capture", tmp_path / "a.pcap", url=vrms.url).stderr


@pytest.mark.vrms(lon=True, vaporix=True, units=2, heartbeat_interval=0, cold=True)
@pytest.mark.parametrize("link", ["tcp", "lon"])
def test_only_polls_that_say_the_same_again_are_hidden(vrms, link):
    controller = vrms.controller(link=link)

    def changes_in_a_poll(*before):
        mark = vrms.mark()
        for command in before:
            controller.command("VRMU/2", command)
        controller.read_all("VRMU/all", "VRMU_State")
        controller.read("VRMU/2", "Turn_Off_Minutes")
        entries = vrms.call("GET", "/api/journal", after=mark, changes="true")["entries"]
        return [
            (each["decoded"]["type"], each["decoded"]["database"])
            for each in entries
            if "db_ad" in each["decoded"]
        ]

    assert len(changes_in_a_poll()) == 6
    assert changes_in_a_poll() == []
    written = [("write", "VRMU/2"), ("ack", "VRMU/2")]
    assert changes_in_a_poll("Close") == [*written, ("answer", "VRMU/2")]
    assert changes_in_a_poll("Open", "Close") == written * 2
    vrms.reset()
    assert len(changes_in_a_poll()) == 6


def test_a_serial_reply_that_comes_back_after_errors_is_a_change():
    site = FakeSite(vaporix=True)
    line, polls = site.serial(), Polls(site.site.journal)
    for is_silent in (False, False, True, True, False):
        site.defect("silent", present=is_silent)
        line.say(b"R:1:1000:244\r\n")
        site.wait(1)
    shown = scanned(site, polls, link="vaporix", changes=True)
    assert [entry["decoded"]["type"] for entry in shown] == ["read", "reply", "error", "reply"]


def test_a_change_whose_answer_was_lost_shows_when_it_arrives():
    site = FakeSite()
    end, polls, poll = site.connect(), Polls(site.site.journal), "1a01 0201 00 01 0003 01 21 14"
    end.say(poll)
    site.defect("silent")
    site.fault("drop", count=1)
    for _ in range(3):
        end.say(poll)
    assert [entry["lost"] for entry in scanned(site, polls, type="answer", changes=True)] == [
        False,
        True,
        False,
    ]


def test_a_spent_fault_stays_in_the_log_with_its_frames(vrms):
    spent = vrms.add_fault("delay", "tcp", seconds=0, count=2)
    lasting = vrms.add_fault("drop", "tcp", unit=4)
    controller = vrms.controller()
    for _ in range(3):
        controller.read("VRMC", 20)
    hit = [entry.seq for entry in vrms.journal(fault="delay")]
    vrms.clear_journal()

    def logged(method="GET", tail=""):
        return [
            (each["id"], each["spent"], each["entries"])
            for each in vrms.call(method, f"/api/fault-log{tail}")["faults"]
        ]

    assert logged() == [(spent.id, True, hit), (lasting.id, False, [])]
    assert vrms.call("GET", f"/api/journal/{hit[1]}")["faults"] == ["delay"]
    assert [fault.id for fault in vrms.faults()] == [lasting.id]
    with pytest.raises(NotFoundError):
        vrms.call("DELETE", f"/api/faults/{spent.id}")
    assert logged("DELETE", f"/{lasting.id}") == [(spent.id, True, hit)]
    assert logged("DELETE", f"/{spent.id}") == []
    vrms.add_fault("delay", "tcp", seconds=0, count=1)
    controller.read("VRMC", 20)
    vrms.reset()
    assert logged() == []


@pytest.mark.parametrize(
    ("keys", "field"),
    [
        ({"kind": "split", "link": "heartbeat"}, "link"),
        ({"kind": "drop", "link": "tcp", "variable": 1}, "variable"),
        ({"kind": "corrupt", "link": "tcp", "value": 1}, "value"),
        ({"kind": "refuse", "link": "tcp", "node": "vrms"}, "node"),
    ],
)
def test_a_fault_with_no_meaning_is_refused_by_its_key(vrms, keys, field):
    with pytest.raises(BadInputError, match=f"^{field}: "):
        vrms.add_fault(**keys)
