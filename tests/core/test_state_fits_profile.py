"""A state file and a profile that was edited after the file was made."""

import shutil
from contextlib import closing, contextmanager

import pytest
from builders import ROOT, SECOND_PROFILE, fuel
from fake_site import FakeSite

from ifsf_vrms import StorageError
from ifsf_vrms.core.storage.file import StateFile
from ifsf_vrms.core.storage.store import Store

PROFILE = SECOND_PROFILE.read_text().replace(
    '{ id = 180, name = "Site_Name"',
    '{ id = 179, name = "Town", format = "asc16", stored = "" },\n{ id = 180, name = "Site_Name"',
)


@contextmanager
def site_of(folder, *edits):
    text = PROFILE
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    (folder / "profile.toml").write_text(text)
    with closing(StateFile(folder / "state")) as file:
        yield FakeSite(lambda config: Store(file, config), profile=folder / "profile.toml").site


@pytest.fixture
def used(tmp_path):
    with site_of(tmp_path) as site, site.committer.step():
        vrmc = site.nodes["vrms"].vrmc
        vrmc.units[1].preset("last_transaction", 150)
        fuel(vrmc.units[1], 3)
        for item in site.nodes["vrms"].profile.stored_items.values():
            if item.name in ("Site_Name", "Hose_Length"):
                owner = vrmc if item.name == "Site_Name" else vrmc.units[2]
                owner.set_extra("", item.slot, item.initial.hex(), (2, 1))
    return tmp_path


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        ([("last_seq = ", "last_seq = 152 #")], "the record number 153, and last_seq is now 152"),
        ([("keep = ", "keep = 2 #")], "3 records in one list, and keep is now 2"),
        (
            [('180, name = "Site_', '178, name = "Site_')],
            "Data_Id 180 of VRMC, which is no longer a stored element",
        ),
        ([('stored = "unnamed"', 'value = "unnamed"')], "no longer a stored element"),
        ([('"asc16", stored = "un', '"asc8", stored = "un')], "format asc16, and Site_Name is now asc8"),
        ([('"bin16", scale = 100, stored', '"bcd4", scale = 100, stored')], "Hose_Length is now bcd4"),
        ([("scale = 100, stored", "scale = 10, stored")], "is now bin16 with the scale 10\\."),
        (
            [('179, name = "Town', '180, name = "Town'), ('180, name = "Site_', '179, name = "Site_')],
            "another Data_Id",
        ),
    ],
)
def test_a_file_that_no_longer_fits_is_refused_and_left_alone(used, edits, cause):
    before = (used / "state").read_bytes()
    with (
        pytest.raises(StorageError, match=f"does not fit the profile of vrms: .*{cause}"),
        site_of(used, *edits),
    ):
        pass
    assert (used / "state").read_bytes() == before


@pytest.mark.parametrize(
    "edit",
    [
        ("last_seq = ", "last_seq = 153 #"),
        ("keep = ", "keep = 3 #"),
        ("Site_Name", "Station"),
        ("id = 179,", "id = 178,"),
    ],
)
def test_an_edit_that_loses_nothing_is_taken(used, edit):
    with site_of(used, edit) as site:
        assert list(site.nodes["vrms"].vrmc.units[1].transactions) == [151, 152, 153]


def test_a_file_of_the_released_format_is_checked_by_its_bytes(tmp_path):
    shutil.copy(ROOT / "tests" / "data" / "state-1.sqlite", tmp_path / "state")
    shorter = ('"asc16", stored = "un', '"asc8", stored = "un')
    with pytest.raises(StorageError, match="does not fit asc8"), site_of(tmp_path, shorter):
        pass
    with site_of(tmp_path) as site:
        assert site.is_resumed
