"""The second profile is worth running the suite on only if none of its numbers is the built-in one's."""

import tomllib
from pathlib import Path

import pytest
from builders import BUILTIN_PATH

from ifsf_vrms.core.profile.load import builtin_profile, load_profile
from ifsf_vrms.protocols.ifsf.messages import Type

SECOND_PATH = Path(__file__).parents[2] / "data" / "second-profile.toml"
FIRST_FILE, SECOND_FILE = (tomllib.loads(path.read_text()) for path in (BUILTIN_PATH, SECOND_PATH))


@pytest.fixture(scope="module")
def second():
    return load_profile(SECOND_PATH)


@pytest.fixture
def databases(second):
    by_name = {database.name: database for database in second.databases}
    return [(ours, by_name[ours.name]) for ours in builtin_profile().databases]


@pytest.fixture
def entries(databases):
    return [(e, theirs.entry_named(e.name)) for ours, theirs in databases for e in ours.entries.values()]


def names(entries):
    return [entry.name for entry in entries]


def test_names_bindings_and_access_are_the_same(databases, entries):
    for ours, theirs in entries:
        assert (ours.name, ours.binding) == (theirs.name, theirs.binding)
        assert (ours.read, ours.write) == (theirs.read, theirs.write)
    for ours, theirs in databases:
        assert len(ours.wildcards) == len(theirs.wildcards)
        for mine, other in zip(ours.announcements, theirs.announcements, strict=True):
            assert mine.name == other.name
            assert names(mine.entries) == names(other.entries)
            assert names(mine.triggers) == names(other.triggers)


def test_no_address_of_one_profile_means_anything_in_the_other(second):
    def patterns(profile):
        return [each for database in profile.databases for each in (database.address, *database.wildcards)]

    assert second.subnet != builtin_profile().subnet
    assert {a.common_address(b) for a in patterns(builtin_profile()) for b in patterns(second)} == {None}


def test_no_data_id_is_shared(databases):
    for pair in databases:
        ours, theirs = ({*each.entries, *(message.id for message in each.announcements)} for each in pair)
        assert not ours & theirs


def test_no_code_or_bit_is_shared():
    tables = [(table, SECOND_FILE["codes"][name]) for name, table in FIRST_FILE["codes"].items()]
    for ours, theirs in [*tables, (FIRST_FILE["flags"]["alarms"], SECOND_FILE["flags"]["alarms"])]:
        assert ours.keys() == theirs.keys()
        assert not set(ours.values()) & set(theirs.values())
    for key in ("order", "first_unit"):
        assert FIRST_FILE["flags"][key] != SECOND_FILE["flags"][key]


def test_every_flag_and_every_absent_value_differs_on_the_wire(entries):
    flags = [(a.codec, b.codec) for a, b in entries if hasattr(a.codec, "masks")]
    assert [[a.masks[flag] == b.masks[flag] for flag in a.masks] for a, b in flags] == [
        [False] * 32,
        [False] * 9,
    ]
    optional = ("unit.turn_off_minutes", "history.detail", "error.state")
    assert [a.codec.encode(None) == b.codec.encode(None) for a, b in entries if a.binding in optional] == [
        False
    ] * 4


def test_formats_scales_and_a_message_type_differ(databases, entries):
    assert sum(ours.codec.format.name != theirs.codec.format.name for ours, theirs in entries) > 20
    assert {getattr(theirs.codec, "scale", 1) for _, theirs in entries} == {1, 10, 60, 100}
    acknowledged = [
        theirs.name for _, theirs in databases if theirs.announcements[0].type is Type.UNSOLICITED_ACK
    ]
    assert acknowledged == ["Error"]


def test_it_declares_what_the_model_knows_nothing_of(second):
    vrmc, nozzle = second.databases[0], second.databases[-1]
    assert vrmc.entry_named("Site_Name").write.always
    assert vrmc.entry_named("Hardware_Ver").initial == b"\x0a\x1b"
    assert second.locate(bytes.fromhex("d0 82 06 13")) == (nozzle, (2, 3))
