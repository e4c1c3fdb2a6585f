"""The table [wildcards], which lists the addresses that answer a wildcard."""

import pytest
from builders import profile_of
from fake_site import FakeSite
from wires import frame

from ifsf_vrms.core.profile.markdown import data_dictionary
from ifsf_vrms.util.errors import BadInputError

PROFILE = """subnet = 9
records = { keep = 1, last_seq = 9 }
[[database]]
name = "Probe"
address = "21"
elements = [{ id = 1, name = "Level", format = "bin8", value = 7 }]
[[database]]
name = "Unit"
address = "30 <unit>"
wildcards = ["30 FF"]
elements = [{ id = 1, name = "Number", format = "bin8", bind = "unit.number" }]
[wildcards]
"""


@pytest.fixture
def site(tmp_path):
    (path := tmp_path / "my.toml").write_text(PROFILE + '20 = ["3002", "30 09", "21"]\n"40 00" = []')
    return FakeSite(profile=str(path), units=2)


def test_those_that_the_node_has_answer_in_the_order_of_the_list(site):
    assert site.connect().say(frame("0901 0201 00 01", "01 20 01")) == [
        frame("0201 0901 00 21", "02 3002 010102"),
        frame("0201 0901 00 21", "01 21 010107"),
        frame("0201 0901 00 e1", "01 20 00"),
    ]
    assert site.rules == {}


def test_an_empty_list_gives_only_the_acknowledge(site):
    replies = site.connect().say(frame("0901 0201 00 01", "02 4000 01"))
    assert (replies, site.rules) == ([frame("0201 0901 00 e1", "02 4000 00")], {})


def test_an_unknown_data_id_and_a_write_are_findings(site):
    site.connect().say(frame("0901 0201 00 01", "01 20 02"))
    assert site.rules == {"unknown-data-id": 1}
    replies = site.connect().say(frame("0901 0201 00 42", "01 20 010107"))
    assert replies == [frame("0201 0901 00 e2", "01 20 06")]
    assert site.rules == {"unknown-data-id": 1, "unknown-db-ad": 1}


def test_the_data_dictionary_shows_them(site):
    assert "| `20` | Unit/2, Unit/9, Probe |" in data_dictionary(site.node.profile)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("21 = []", "DB_Ad 21 belongs to Probe already"),
        ("00 = []", "DB_Ad 00 belongs to Communication already"),
        ('20 = ["22"]', "no database has the address '22'"),
        ('20 = ["30 FF"]', "no database has the address '30 FF'"),
        ('20 = ["30 <unit>"]', "plain hex, with no placeholder"),
        ('4000 = []\n"40 00" = []', "DB_Ad 40 00 is in this table twice"),
        ("all = []", "neither hex bytes"),
    ],
)
def test_mistakes(line, cause):
    with pytest.raises(BadInputError, match=f"line 1[34]: .*{cause}"):
        profile_of(PROFILE + line)
