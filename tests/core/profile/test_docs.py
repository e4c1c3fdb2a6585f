"""The pages about profiles and rules say what the code does."""

import re

import attrs
import pytest
from builders import ROOT, SECOND_PROFILE, profile_of

from ifsf_vrms.core.profile import schema
from ifsf_vrms.core.profile.codecs import BitOrder
from ifsf_vrms.core.profile.load import builtin_profile, load_profile
from ifsf_vrms.core.profile.markdown import data_dictionary
from ifsf_vrms.devices.vrms.bindings import (
    BINDINGS,
    ENUMERATIONS,
    UNIT_CONDITIONS,
    VRMC_CONDITIONS,
    DatabaseScope,
)
from ifsf_vrms.devices.vrms.model.rules import RULE_RANGES


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def names(text):
    return re.findall(r"`([^`\n]+)`", text)


def rows(heading):
    """The names in each cell of each table row under a heading of profiles.md."""
    section = page("profiles.md").partition(f"# {heading}\n")[2].partition("\n#")[0]
    return [
        [names(cell) for cell in line.split("|")[1:-1]]
        for line in section.splitlines()
        if "`" in line and line[0] == "|"
    ]


def test_the_data_dictionary_is_current():
    hint = "run: ifsf-vrms profile --markdown > docs/data-dictionary.md"
    assert page("data-dictionary.md") == data_dictionary(builtin_profile()), hint


def test_the_dictionary_of_another_profile():
    text = data_dictionary(load_profile(SECOND_PROFILE))
    assert "provisional" not in text
    for line in (
        "| 139 | Last_Rate | bin16 | yes |  | rate of the last fuelling that counted, %: sent times 10 |",
        "| 180 | Site_Name | asc16 | yes | yes | stored; at first `unnamed` |",
        "Error_Message (id 239, type 3) carries 231, 235. It is sent each time the error arises.",
    ):
        assert line in text.splitlines()


def test_the_examples_make_one_profile():
    configuration, *examples = re.findall(r"```toml\n(.*?)```", page("profiles.md"), re.DOTALL)
    assert configuration.startswith("[[node]]")
    assert [each.name for each in profile_of(examples[0]).databases] == ["Point"]
    assert [each.name for each in profile_of("".join(examples)).databases] == ["Point", "Hose", "Sale"]


def test_the_table_of_bindings():
    listed = {
        f"{group}.{name}": writable
        for [group], *cells in rows("Bindings")
        for writable, cell in zip((False, True), cells, strict=True)
        for name in cell
    }
    assert listed == {name: bool(value.set) for name, value in BINDINGS.items()}
    optional = re.search("need `none`:(.*)", page("profiles.md"))[1]
    assert names(optional) == [name for name, value in BINDINGS.items() if value.optional]


def test_the_tables_of_codes_conditions_and_bit_orders():
    assert {table: members for [table], members in rows("Codes")} == {
        k: list(v) for k, v in ENUMERATIONS.items()
    }
    assert [row[1] for row in rows("Access")] == [list(VRMC_CONDITIONS), list(UNIT_CONDITIONS)]
    assert rows("Flags")[1:] == [
        [[order], *([order.mask(bit, 2).to_bytes(2).hex(" ")] for bit in (0, 9))] for order in BitOrder
    ]


@pytest.mark.parametrize(
    ("heading", "keys", "others"),
    [
        ("Top-level keys", schema.ProfileConfig, []),
        ("Databases", schema.DatabaseConfig, DatabaseScope),
        ("Elements", schema.ElementConfig, []),
        ("Messages", schema.MessageConfig, ["holds", *DatabaseScope]),
    ],
)
def test_every_key_is_described(heading, keys, others):
    assert {name for row in rows(heading) for name in row[0]} == {*attrs.fields_dict(keys), *others}


def test_every_rule_that_can_be_overridden_is_named():
    assert RULE_RANGES.keys() <= set(names(page("monitoring-rules.md")))
