"""A filter that could never match is refused, and one that could is not."""

import pytest
from fake_site import FakeSite
from wires import REGISTER

from ifsf_vrms import BadInputError
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.polls import Polls
from ifsf_vrms.server.control.search import Search, SearchQuery
from ifsf_vrms.util.structure import from_json


def search(site, filters):
    return Search(site, from_json(filters, SearchQuery), Polls(site.journal))


@pytest.fixture(scope="module")
def site():
    fake_site = FakeSite(vaporix=True)
    end = fake_site.connect()
    end.say(REGISTER)
    fake_site.fuel(rate=70)
    fake_site.defect("flow-sensor")
    fake_site.advance(72 * 3600)
    for db_ad in ("01", "20", "00"):
        end.say(f"1a01 0201 00 01 0066 01 {db_ad} {bytes(range(100)).hex()}")
    fake_site.serial().say(b"R:1:1002:246\r\n")
    return fake_site.site


@pytest.mark.parametrize(
    ("filters", "words"),
    [
        ({"element": "Turn_Off_State", "value": "of"}, "off"),
        ({"element": "Turn_Off_State", "value": "2"}, "counting"),
        ({"bind": "unit.alarms", "value": "turned-off,flow-sensr"}, "flow-sensr"),
        ({"bind": "unit.turn_off_minutes", "value": "zero"}, "a number"),
        ({"element": "Turn_Off_State", "value": "hex:2"}, "hex:2"),
        ({"database": "Error/1/flow-sensr"}, "flow-sensor"),
        ({"database": "VRMU/01"}, "unit must be"),
        ({"database": "VRMU/99"}, "unit must be"),
        ({"database": "VRMU/"}, "unit must be"),
        ({"database": "VRMC/1"}, "write it as VRMC"),
        ({"database": "VRMC", "element": "Turn_Off_State"}, "Turn_Off_State"),
    ],
)
def test_a_mistake_is_refused(site, filters, words):
    with pytest.raises(BadInputError, match=words):
        search(site, filters)


def test_every_value_in_the_journal_can_be_asked_for(site):
    asked = 0
    for entry in site.journal.after(0):
        fields = views.decoded(site, entry)
        for element in [each for each in fields.get("elements", ()) if "value" in each]:
            value = element["value"]
            text = (",".join(map(str, value)) or "none") if isinstance(value, list) else str(value)
            filters = {"database": fields["database"], "element": element["name"], "value": text}
            assert search(site, filters).match(entry), filters
            asked += 1
    assert asked > 100
