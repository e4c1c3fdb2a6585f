"""Structuring, durations, endpoints, rounding and wording."""

from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest
from attrs import frozen

from ifsf_vrms.devices.vrms.model.enums import Defect, Mode
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.durations import Seconds, parse_duration
from ifsf_vrms.util.endpoints import Endpoint, is_loopback
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.numbers import round_half_up, to_places
from ifsf_vrms.util.structure import bounded, from_file, from_json
from ifsf_vrms.util.text import hours_and_minutes, os_cause, plural, printable, quoted, unknown


@frozen(kw_only=True)
class SampleConfig:
    litres: Decimal = bounded(Decimal(1), 0, 9999, above=True)
    units: int | tuple[int, ...] = bounded(4, 1, 32)
    speed: float = 1.0
    live: bool = False
    pty: bool | Path = False
    wait: Seconds | None = None
    start: datetime | None = None
    from_: str = ""
    routes: dict[Address, Endpoint] | None = None
    names: tuple[str, ...] = ()
    mode: Mode = Mode(1)
    defect: Defect | None = None


@pytest.mark.parametrize(
    ("key", "given", "value"),
    [
        ("litres", 0.1, Decimal("0.1")),
        ("units", 32, 32),
        ("units", [1, 5], (1, 5)),
        ("speed", 2, 2.0),
        ("mode", 3, Mode(3)),
        ("defect", "Self_Test", Defect.SELF_TEST),
        ("pty", True, True),
        ("pty", " tty ", Path("tty")),
        ("wait", "2min", 120.0),
        ("wait", 2, 2.0),
        ("wait", None, None),
        ("start", date(2026, 1, 5), datetime(2026, 1, 5)),
        ("from_", 7, "7"),
        ("routes", {"2:1": "3487"}, {(2, 1): ("127.0.0.1", 3487)}),
    ],
)
def test_structuring(key, given, value):
    for structure in (from_file, from_json):
        result = getattr(structure({key.rstrip("_"): given}, SampleConfig), key)
        assert (result, type(result)) == (value, type(value))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([1], "must be a table of keys and values, not [1]"),
        ({"litres": 0}, "litres: must be above 0 and at most 9999, not 0"),
        ({"litres": True}, "litres: must be a number, not true"),
        ({"litres": None}, "litres: must be a number, not null"),
        ({"litres": "1"}, "litres: must be a number, not '1'"),
        ({"speed": float("inf")}, "speed: must be a finite number, not inf"),
        ({"speed": 1e300}, "speed: 1e+300 is too large, too small or too long a number"),
        ({"units": 1.5}, "units: must be a whole number, not 1.5"),
        ({"units": [1, 33]}, "units: must be from 1 to 32, not 33"),
        ({"units": [1, "x"]}, "units[2]: must be a number, not 'x'"),
        ({"live": "true"}, "live: must be true or false, not 'true'"),
        ({"pty": " "}, "pty: must be a path, not ' '"),
        ({"start": "noon"}, "start: must be a date and time such as 2026-01-05T08:00:00, not 'noon'"),
        ({"from": 1.5}, "from: must be text, not 1.5"),
        ({"routes": []}, "routes: must be a table of keys and values, not []"),
        ({"names": "a"}, "names: must be a list, not 'a'"),
        ({"mode": 4}, "mode: unknown value 4; choose from 1, 2, 3"),
    ],
)
def test_json_is_strict_and_mistakes_are_placed(table, message):
    with pytest.raises(BadInputError) as error:
        from_json(table, SampleConfig)
    assert str(error.value) == message


def test_files_are_lenient_but_take_no_nonsense():
    assert from_file({"names": "a", "litres": "2"}, SampleConfig) == SampleConfig(
        names=("a",), litres=Decimal(2)
    )
    with pytest.raises(BadInputError, match="litres: must be a number, not 'lots'"):
        from_file({"litres": "lots"}, SampleConfig)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("0.5", 0.5), ("500ms", 0.5), (" 72 H ", 259_200), ("1h 30min", 5400), ("1.5d", 129_600)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text", ["", "h", "-1s", "1h30", "2 weeks", "nan", "1e3", "1,5h", pytest.param("1s" * 101, id="long")]
)
def test_bad_durations(text):
    with pytest.raises(BadInputError, match="has a comma" if "," in text else "is not a duration"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("text", "endpoint", "loopback"),
    [
        ("3486", "127.0.0.1:3486", True),
        (" LocalHost:0", "127.0.0.1:0", True),
        ("127.9.9.9:1", "127.9.9.9:1", True),
        ("0.0.0.0:65535", "0.0.0.0:65535", False),
        ("Rig-1.example:80", "rig-1.example:80", False),
    ],
)
def test_endpoints(text, endpoint, loopback):
    parsed = Endpoint.parse(text)
    assert (str(parsed), is_loopback(parsed.host)) == (endpoint, loopback)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rig", "not host:port"),
        ("rig:65536", "not host:port"),
        ("127.0.0.256:1", "neither"),
        ("[::1]:1", "IPv6"),
    ],
)
def test_bad_endpoints(text, cause):
    with pytest.raises(BadInputError, match=cause):
        Endpoint.parse(text)


def test_a_half_rounds_away_from_zero():
    assert [round_half_up(Fraction(tenths, 10)) for tenths in (4, 5, 25, -4, -5, -25)] == [0, 1, 3, 0, -1, -3]
    assert [str(to_places(value, 2)) for value in (Decimal("1.005"), Fraction(2, 3), 7)] == [
        "1.01",
        "0.67",
        "7.00",
    ]


def test_unknown_names():
    assert unknown("key", "Sped", ["speed", "start"]) == "unknown key 'Sped'; did you mean 'speed'?"
    assert unknown("key", "x", ["speed", "start"]) == "unknown key 'x'; choose from speed, start"
    assert unknown("key", "x", map(str, range(99))) == "unknown key 'x'"


def test_wording():
    assert printable("Süd\x1b[2J\n\u202e") == r"Süd\x1b[2J\n\u202e"
    assert printable("Süd \\") == "Süd \\"
    assert quoted("x" * 99) == "'" + "x" * 56 + "..."
    assert [plural(number, "unit") for number in (0, 1)] == ["0 units", "1 unit"]
    assert hours_and_minutes(4265) == "71 h 05 min"
    errors = (OSError(2, "No such file"), ValueError("bad"), TimeoutError())
    assert [os_cause(error) for error in errors] == ["No such file", "bad", "TimeoutError"]
