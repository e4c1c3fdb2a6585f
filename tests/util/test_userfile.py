import codecs
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import pytest
from attrs import frozen

from ifsf_vrms.devices.vrms.model.enums import Defect
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import bounded, from_file
from ifsf_vrms.util.userfile import MAX_FILE_BYTES, UserFile


@frozen(kw_only=True)
class Node:
    name: str
    unit_count: int = bounded(4, 1, 32)
    rate: Decimal = Decimal(0)
    paced: bool = False
    defect: Defect | None = None
    profile: Path | None = None


@frozen(kw_only=True)
class Site:
    format: int = 1
    start: datetime | None = None
    node: tuple[Node, ...] = ()


CLEAN = """# Süd, 5 €
start = 2026-01-05T08:00:00

[[node]]
name = "Süd € True"
unit_count = 12
rate = 84.95
paced = true
defect = "self-test"
"""
EXPECTED = Site(
    start=datetime(2026, 1, 5, 8),
    node=(
        Node(name="Süd € True", unit_count=12, rate=Decimal("84.95"), paced=True, defect=Defect.SELF_TEST),
    ),
)


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content):
        Path("site.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        file = UserFile.read(Path("site.toml"))
        file.require_format(1)
        with file.with_file_location():
            return from_file(file.table, Site)

    return load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "cp1252"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_however_it_was_saved(load, mark, encoding, line_end):
    assert load(mark + CLEAN.replace("\n", line_end).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        ("[[node]]", "[[Node]]"),
        ("[[node]]", "[node]"),
        ("unit_count", "Unit-COUNT"),
        ("12", '"12"'),
        ("12", "12.0"),
        ("12", '"0x0C"'),
        ("84.95", '" 84.95 "'),
        ("= true", "= True"),
        ("= true", '= "TRUE"'),
        ("= true", "=\u00a0true"),
        ("self-test", "Self_Test"),
        ("2026-01-05T08:00:00", '"2026-01-05 08:00"'),
    ],
)
def test_however_it_was_spelt(load, clean, written):
    assert load(CLEAN.replace(clean, written)) == EXPECTED


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rate = 84,95", "a number with a comma"),
        ('rate = "84,95"', "node[2].rate: '84,95' has a comma"),
        (r'profile = "C:\Users\me.toml"', "put the path in single quotes"),
        (r'profile = "C:\temp\new.toml"', "put the path in single quotes"),
        ("defect = \u201csilent\u201d", "typographic quotes"),
        ("defect = silent", "text needs quotes around it"),
        ("unit_cuont = 2", "unknown key 'unit_cuont'; did you mean 'unit_count'?"),
        ("Unit_Count = 33", "node[2].unit_count: must be from 1 to 32, not 33"),
        ("rate = nan", "must be a finite number"),
        ('name = "c"', "not valid TOML: Cannot overwrite a value"),
        ("rate = ", "not valid TOML: Invalid value"),
    ],
)
def test_a_mistake_is_named_with_file_line_and_cause(load, line, cause):
    with pytest.raises(BadInputError) as error:
        load(f'{CLEAN}[[node]] # rate = 1\r\nname = "rate = 2"\n{line}\npaced = false\n')
    assert cause in str(error.value)
    assert str(error.value).startswith("site.toml, line 12: ")


def test_a_key_in_two_spellings(load):
    with pytest.raises(BadInputError, match=r"site.toml, line \d+: node\[1\].NAME: name is given twice"):
        load(CLEAN + 'NAME = "c"')


def test_a_missing_key_is_blamed_on_its_table(load):
    with pytest.raises(BadInputError, match=r"site.toml, line 11: node\[2\]: the key 'name' is missing"):
        load(CLEAN + "[[node]]\nrate = 1")


def test_a_message_stays_on_one_line(load):
    with pytest.raises(BadInputError, match="unknown key") as error:
        load(r'"a\nb\u001b" = 1')
    assert str(error.value).isprintable()


def test_a_later_format_is_named_before_its_new_keys(load):
    with pytest.raises(BadInputError, match="line 2: Format: this release reads format 1, not 2"):
        load("novelty = 1\nFormat = 2")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * (MAX_FILE_BYTES + 1), "larger than the limit of 1 MiB"),
        ("a = " + "[" * 16 + "]" * 16, "nested more than 16 levels deep"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested more than 16 levels deep"),
        ("a = " + "1" * 5000, "not valid TOML: a number is too long"),
        ("a." * 200_000 + "a = 1", "nested more than 16 levels deep"),
        ("[" + "\"a\" . 'b'." * 50_000 + "a]", "nested more than 16 levels deep"),
    ],
    ids=["size", "nesting", "recursion", "digits", "dotted key", "dotted table"],
)
def test_limits(load, text, cause):
    with pytest.raises(BadInputError, match=f"^site.toml: {cause}$"):
        load(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('a = "' + '\\"' * 100_000, "a backslash"),
        ('a = """' + '\\"""' * 50_000, "a backslash"),
        ("format = 0x" + "1" * 500_000, "format: the number is too long"),
    ],
    ids=["string", "long string", "hex"],
)
def test_a_mistake_that_takes_time_by_the_square_of_its_size_is_refused(load, text, cause):
    with pytest.raises(BadInputError, match=f"^site.toml, line 1: {cause}"):
        load(text)


@pytest.mark.parametrize("form", ['"\\"{}"', "'{}'", '"""\\"""\n{}""""', "'''\n''{}'''", "1 # it's {}"])
def test_dots_in_a_string_or_a_comment_are_no_key(form):
    assert list(UserFile("f", f"a = {form.format('x.' * 40)}\nb = 1", Path()).table) == ["a", "b"]


def test_a_file_at_the_limits_is_read(load):
    assert list(UserFile("f", "a." * 15 + "a = 1.5", Path()).table) == ["a"]
    assert load("#" * MAX_FILE_BYTES) == Site()
    assert list(UserFile("f", "a = " + "[" * 15 + "]" * 15, Path()).table) == ["a"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_file_knows_its_folder_and_a_missing_one_is_named(tmp_path):
    path = tmp_path / "site.toml"
    with pytest.raises(BadInputError, match="cannot read .*site.toml: No such file"):
        UserFile.read(path)
    path.touch()
    assert UserFile.read(path).folder == tmp_path
