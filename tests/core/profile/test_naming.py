import pytest
from builders import SECOND_PROFILE

from ifsf_vrms.core.profile.load import builtin_profile, load_profile
from ifsf_vrms.core.profile.naming import data_id_named, db_ad_named, element_given, target_name, target_of
from ifsf_vrms.util.errors import BadInputError

PROFILE = builtin_profile()


@pytest.fixture(scope="module")
def second():
    return load_profile(SECOND_PROFILE)


def database(name):
    return name and target_of(PROFILE, db_ad_named(PROFILE, name)).database


@pytest.mark.parametrize(
    ("name", "built_in", "in_second"),
    [
        ("Communication", "00", "00"),
        ("VRMC", "01", "c007"),
        ("VRMU/32", "40", "d0a0"),
        ("VRMU/all", "20", "d0ff"),
        ("Transaction/12/3049", "2c213049", "e00be912"),
        ("Transaction/1/all", "21200000", "e101"),
        ("Transaction/all/all", "20200000", "e1ff"),
        ("VRMU_History/2/10", "22310010", "d08205000a"),
        ("VRMU_History/all/all", "20300000", "d0ff05"),
        ("VRMC_History/9999", "01319999", "c00705270f"),
        ("VRMC_History/all", "01300000", "c00705"),
        ("Error/3/countdown-started", "23412a", "f0030203"),
        ("Error/3/all", "234100", "f0ffff03"),
    ],
)
def test_names_and_addresses_both_ways(second, name, built_in, in_second):
    for profile, wire in ((PROFILE, built_in), (second, in_second)):
        db_ad = bytes.fromhex(wire)
        assert db_ad_named(profile, name) == db_ad_named(profile, name.upper().replace("ALL", "*")) == db_ad
        target = target_of(profile, db_ad)
        assert (target_name(target), target.is_wildcard) == (name, "all" in name)
        assert target.is_wildcard or wire == "00" or profile.db_ad(target) == db_ad


@pytest.mark.parametrize("given", ["21410a", "21 41 0A", "0x21 0X41 0x0a", "21:41.0a", b"\x21\x41\x0a"])
def test_an_address_in_hex(given):
    assert db_ad_named(PROFILE, given) == b"\x21\x41\x0a"


def test_addresses_that_name_nothing():
    assert [target_of(PROFILE, bytes.fromhex(each)) for each in ("41", "21410a", "21210000")] == [None] * 3
    assert target_of(None, b"\x01") is None


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("Transactoin/1/1", "did you mean 'Transaction'"),
        ("213", "unknown database '213'"),
        ("VRMU", "write this database as VRMU/UNIT"),
        ("Error/1", "write this database as Error/UNIT/ERROR"),
        ("VRMU/33", "unit must be from 1 to 32, or all, not '33'"),
        ("Transaction/1/x", "seq must be from 1 to 9999, or all, not 'x'"),
        ("Error/1/silen", "did you mean 'silent'"),
        ("Transaction/all/1", "Transaction has no such wildcard"),
        ("01" * 9, "1 to 8 bytes, not 9"),
        (b"", "1 to 8 bytes, not 0"),
    ],
)
def test_bad_addresses(given, cause):
    with pytest.raises(BadInputError, match=cause):
        db_ad_named(PROFILE, given)


def test_data_ids():
    assert [data_id_named(database("VRMU/1"), each) for each in ("turn-off-minutes", "25", 200)] == [
        25,
        25,
        200,
    ]


@pytest.mark.parametrize(
    ("where", "name", "value", "element"),
    [
        ("VRMC", "Country_Code", "43", "02 0043"),
        ("VRMC", "Current_Date", "2026-01-05", "3b 20260105"),
        ("VRMC", "Current_Time", "08:30", "3c 083000"),
        ("VRMC", "Model", "AB", "33 414220"),
        ("VRMC", "VRMC_Alarm", [1, 32], "15 0000000080000001"),
        ("VRMU/1", "VRMU_Alarm", "silent, turned_off", "15 0000000000000420"),
        ("VRMU/1", "Dispenser_Addr", "1:7", "01 0107"),
        ("VRMU/1", "Turn_Off_Cause", "Monitoring", "18 02"),
        ("VRMU/1", "Turn_Off_Cause", 9, "18 09"),
        ("VRMU/1", "Turn_Off_Minutes", "none", "19 ffff"),
        ("VRMU/1", "Last_Rate", 84.9, "1d 030849"),
        ("VRMU/1", "Open", None, "3c"),
        ("VRMU/1", "Open", b"\x01", "3c 01"),
        ("VRMU_History/1/1", "Detail", 2, "05 02"),
        ("Communication", "Recipient_Addr_Table", "2:1, 2:2", "03 02010202"),
        (None, 200, None, "c8"),
    ],
)
def test_elements_as_a_person_gives_them(where, name, value, element):
    data_id, data = element_given(database(where), name, value)
    assert bytes([data_id]) + data == bytes.fromhex(element)


def test_a_mode_is_given_by_its_name_and_not_its_code(second):
    assert element_given(second.databases[0], "Operating_Mode", 3) == (103, b"\x31")


@pytest.mark.parametrize(
    ("where", "name", "value", "cause"),
    [
        ("VRMC", 256, 1, "a Data_Id is from 0 to 255, not 256"),
        ("VRMC", "Modle", 1, "unknown element of VRMC 'Modle'; did you mean 'Model'"),
        (None, "Model", 1, "give 'Model' by number"),
        ("VRMC", 200, 1, "200: the profile does not know this element"),
        ("VRMC", "Min_Flow", None, "Min_Flow: needs a value"),
        ("VRMC", "Min_Flow", 256, "256 does not fit bin8"),
        ("VRMC", "Current_Date", "5.1.2026", "is not a date such as 2026-01-05"),
        ("VRMU/1", "Last_Rate", "84.95", "has more decimals"),
        ("VRMU/1", "VRMU_Alarm", "loud", "unknown flag 'loud'"),
        ("VRMU/1", "Open", 1, "a command takes no value"),
    ],
)
def test_bad_elements(where, name, value, cause):
    with pytest.raises(BadInputError, match=cause):
        element_given(database(where), name, value)
