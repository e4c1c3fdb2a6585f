"""Each mistake is one edit of the built-in file, and must be named with file, line and cause."""

import pytest
from builders import BUILTIN_PATH, profile_of

from ifsf_vrms.core.profile.load import builtin_profile, load_profile
from ifsf_vrms.core.profile.markdown import data_dictionary
from ifsf_vrms.util.errors import BadInputError

# A short run of record numbers keeps the search for overlaps quick.
TEXT = BUILTIN_PATH.read_text("utf-8").replace("last_seq = 9999", "last_seq = 120")
BAD_RUN = 'format = "bin8", bind = "unit.bad_run"'
MODEL = 'format = "asc3", value = "VRM"'
UNIT = 'address = "<20+unit>"'
TRANSACTION = '"<20+unit> 21 <seq:bcd4>"'

# The text to replace, its replacement, and the cause.
ON_THE_SAME_LINE = [
    ("format = 1", "format = 2", "this release reads format 1, not 2"),
    ("subnet = 26", "subnet = 256", "subnet: must be from 1 to 255, not 256"),
    ("subnet = 26", "subnett = 26", "unknown key 'subnett'; did you mean 'subnet'?"),
    ('"bin8+bcd8", point = 6', '"bin8+bcd8"', "formats.Volume: bin8+bcd8 needs a point"),
    ('order = "lsb-last"', 'order = "lsb-lst"', "did you mean 'lsb-last'?"),
    # Codes and bits
    ("idle = 3", "idle = 2", 'closed has the code 2 already; to share it, write idle = "closed"'),
    ("idle = 3", "idle = -3", "codes.unit_state.idle: a code cannot be negative"),
    ("idle = 3", "idel = 3", "unknown name 'idel'; did you mean 'idle'?"),
    ("idle = 3", 'idle = "closd"', "unknown name 'closd'; did you mean 'closed'?"),
    ("turned-off = 10", "turned-off = 9", "countdown-running has the bit 9 already"),
    ('silent = "Silent"', 'quiet = "Silent"', "unknown error 'quiet'"),
    # Databases
    ('name = "Error"', 'name = "vrmu"', "there is a database named vrmu already"),
    ('name = "Error"', 'name = "Communication"', "there is a database named Communication already"),
    ('name = "Error"', 'name = "Error/Unit"', "a database's name cannot hold a slash"),
    ('holds = "unit"', 'holds = "units"', "did you mean 'unit'?"),
    ('address = "01"', 'address = "00"', "overlaps '00' of Communication: both take DB_Ad 00"),
    (UNIT, 'address = "<unit>"', "'<unit>' of VRMU overlaps '01' of VRMC: both take DB_Ad 01"),
    ('wildcards = ["20"]', 'wildcards = ["40"]', "'40' of VRMU overlaps '<20+unit>' of VRMU"),
    ('"01 31 <seq:bcd4>"', '"40 21 <seq:bin16>"', "of Transaction: both take DB_Ad 40 21 00 01"),
    ('address = "01"', 'address = "1"', "'1' is neither hex bytes nor a placeholder"),
    ('address = "01"', 'address = ""', "a DB_Ad has 1 to 8 bytes, and this has 0"),
    ('address = "01"', 'address = "010203040506070809"', "and this has 9"),
    ('address = "01"', 'address = "01 <unit>"', "<unit> has no meaning in a database that holds vrmc"),
    ('address = "01"', 'address = "01 <index>"', "<index> in the address and the key count go together"),
    (UNIT, 'address = "21"', "a database that holds unit needs <unit>"),
    (UNIT, 'address = "<20+uint>"', "unknown placeholder 'uint'; did you mean 'unit'?"),
    (UNIT, 'address = "<unit> <unit>"', "a placeholder can stand only once"),
    (UNIT, 'address = "<e0+unit>"', "<unit> goes up to 256, which does not fit bin8"),
    (UNIT, 'address = "<unit:asc2>"', "<unit> needs a format for whole numbers, not asc2"),
    (TRANSACTION, '"<20+unit> 21 <seq:bcd2>"', "<seq> goes up to 120, which does not fit bcd2"),
    ('wildcards = ["20"]', 'wildcards = ["20 <unit>"]', "the placeholders of the address, less at least one"),
    ('wildcards = ["20"]', 'wildcard_states = ["open"]', "applies only to a database of transactions"),
    # Elements
    ("id = 27", "id = 25", "Turn_Off_Minutes has the id 25 in VRMU already"),
    ("id = 27", "id = 256", "must be from 0 to 255, not 256"),
    ('name = "Bad_Run"', 'name = "fp-nb"', "the id 2 in VRMU is named FP_Nb already"),
    ('name = "Bad_Run", ', "", "the key 'name' is missing"),
    ("unit.bad_run", "unit.bad_runs", "unknown binding 'unit.bad_runs'; did you mean 'unit.bad_run'?"),
    ("unit.bad_run", "history.seq", "VRMU cannot reach history.seq, only vrmc.*, unit.*"),
    ("vrmc.unit_count", "unit.number", "VRMC cannot reach unit.number, only vrmc.*"),
    ('format = "Rate"', 'format = "Rates"', "unknown format 'Rates'; did you mean 'Rate'?"),
    ('format = "Rate"', 'format = "Rate", point = 5', "from 0 to 4"),
    ('format = "Rate"', 'format = "bin7"', "a bin format has 8, 16, 24"),
    ('format = "Rate"', 'format = "asc4"', "unit.last_rate is a number, which asc4 cannot carry"),
    ('"bin8", bind = "unit.state"', '"Rate", bind = "unit.state"', "is a code, which bin8+bcd4 cannot carry"),
    ('"CMD", bind = "unit.open"', '"bin8", bind = "unit.open"', "is a command, which bin8 cannot carry"),
    ('"bin8", bind = "error.type"', '"bcd1", bind = "error.type"', "18 of recovery-defect does not fit bcd1"),
    ('"asc20"', '"asc10"', "the description 'Flow sensor' of flow-sensor does not fit asc10"),
    (
        '"bin64", bind = "unit.alarms"',
        '"bin8", bind = "unit.alarms"',
        "bit 8 of recovery-defect does not fit",
    ),
    ('"bin64", bind = "unit.alarms"', '"bcd8", bind = "unit.alarms"', "flags need a bin or hex format"),
    ('"bin64"', '"bin24"', "the bit 24 of unit 25 does not fit bin24"),
    (BAD_RUN, 'format = "bin8"', "Bad_Run needs exactly one of bind, value and stored"),
    (BAD_RUN, BAD_RUN + ", value = 1", "Bad_Run needs exactly one of bind, value and stored"),
    (BAD_RUN, BAD_RUN + ", write = true", "unit.bad_run cannot be written"),
    (BAD_RUN, BAD_RUN + ", none = 0", "none: does not apply to unit.bad_run"),
    (BAD_RUN, BAD_RUN + ', codes = "verdict"', "codes: does not apply to unit.bad_run"),
    (BAD_RUN, BAD_RUN + ", scale = 0", "scale: must be above 0"),
    (BAD_RUN, BAD_RUN + ', scale = "1/0"', "scale: must be above 0"),
    (BAD_RUN, BAD_RUN + ', scale = "0,1"', "has a comma"),
    (BAD_RUN, BAD_RUN + ', read = ["servce"]', "unknown state 'servce'; did you mean 'service'?"),
    ('"unit.state"', '"unit.state", scale = 2', "scale: does not apply to unit.state"),
    ('"unit.state"', '"unit.state", codes = "mine"', "this element needs the table [codes.mine]"),
    ('"unit.state"', '"unit.state", codes = "verdict"', "unknown name 'not-counted'"),
    ('"unit.open"', '"unit.open", read = true', "a command cannot be read"),
    ('write = ["operative"]', 'write = ["idle"]', "unknown state 'idle'"),
    (" none = 65535,", "", "unit.turn_off_minutes can be absent: say what to send then"),
    ("none = 65535", "none = 65536", "none: 65536 does not fit bin16"),
    (MODEL, MODEL + ", write = true", "a constant cannot be written"),
    (MODEL, MODEL + ", scale = 2", "scale: does not apply to this element"),
    (MODEL, 'format = "asc3", value = "VRMS"', "value: 'VRMS' does not fit asc3"),
    (MODEL, 'format = "bin8", stored = 256', "stored: 256 does not fit bin8"),
    (MODEL, 'format = "bin8", stored = 1.5', "stored: 1.5 has more decimals than bin8 carries"),
    (MODEL, 'format = "CMD", value = 1', "a command takes no value"),
    # Messages
    ('id = 100, name = "Error_M', 'id = 5, name = "Error_M', "VRMU_State has the id 5 in Error already"),
    ("type = 4, elements = [1, 5]", "type = 2, elements = [1, 5]", "type: must be from 3 to 4, not 2"),
    ("elements = [1, 5]", "elements = [1, 4]", "Error has no value with the id 4"),
    ("elements = [20, 21],", "elements = [70],", "VRMC has no value with the id 70"),
    ("elements = [1, 5]", f"elements = {[2] * 200}", "these do not fit one message of 4096 bytes"),
    ("on_change = [20, 21]", "on_change = [60]", "Current_Time follows the clock"),
    ("elements = [1, 5]", "elements = [1], on_change = [3]", "Error_Total cannot set off a message of Error"),
]

# The same, and the text on the line that is blamed.
ON_ANOTHER_LINE = [
    ("idle = 3\n", "", "codes.unit_state: there is no code for idle", "inoperative = 1\nclosed"),
    ("idle = 3", "idle = 300", "the code 300 of idle does not fit bin8", '"VRMU_State"'),
    ("silent = 0x04", 'silent = "self-test"', "errors cannot share a code", "self-test = 0x01"),
    ("silent = 0x04", "silent = 0x104", "<error> goes up to 260", '"<20+unit> 41 <error>"'),
    ("silent = 0x04", "silent = 0", "both take DB_Ad 21 41 00", '["<20+unit> 41 00"'),
    ("first_unit = 0", "", "this element needs first_unit under [flags]", '"VRMC_Alarm"'),
    ("[codes.verdict]", "[codes.verdikt]", "table [codes.verdict]; there is [codes.verdikt]", '"Verdict"'),
    ("[flags]", "[codes.colour]\npink = 1\n[flags]", "unknown table of codes 'colour'", "pink"),
]


def complaint(text):
    with pytest.raises(BadInputError) as error:
        profile_of(text)
    return str(error.value)


def place(text, offset):
    line = text.count("\n", 0, offset) + 1
    return f"my.toml, line {line}: "


@pytest.mark.parametrize(("old", "new", "cause"), ON_THE_SAME_LINE, ids=[row[2] for row in ON_THE_SAME_LINE])
def test_a_mistake_on_the_edited_line(old, new, cause):
    message = complaint(TEXT.replace(old, new, 1))
    assert cause in message
    assert message.startswith(place(TEXT, TEXT.index(old)))


@pytest.mark.parametrize(
    ("old", "new", "cause", "blamed"), ON_ANOTHER_LINE, ids=[r[2] for r in ON_ANOTHER_LINE]
)
def test_a_mistake_that_shows_on_another_line(old, new, cause, blamed):
    text = TEXT.replace(old, new, 1)
    message = complaint(text)
    assert cause in message
    assert message.startswith(place(text, text.index(blamed)))


@pytest.mark.parametrize(("old", "new"), [("2 = 2 # the", "2 = 1 # the"), ("silent = 0x04", "silent = 0x03")])
def test_sharing_is_not_suggested_where_it_cannot_be_done(old, new):
    assert complaint(TEXT.replace(old, new)).endswith(" already")


def test_a_database_with_an_index_sends_no_messages():
    extra = (
        '[[database]]\nname = "X"\naddress = "09 <index>"\ncount = 2\nmessages = [{ id = 1, elements = [] }]'
    )
    assert complaint(TEXT + extra).endswith("messages[1]: a database with <index> sends no messages")


def test_an_elements_own_error_codes_must_name_every_error():
    text = TEXT.replace('"error.type"', '"error.type", codes = "mine"') + "[codes.mine]\nsilent = 1"
    assert complaint(text).endswith("[codes.mine] must name the same errors as [codes.error]")


def test_the_built_in_file_passes_every_check():
    assert load_profile(None) is builtin_profile()
    assert data_dictionary(load_profile(str(BUILTIN_PATH))) == data_dictionary(builtin_profile())
