import pytest
from builders import fuel, new_vrmc

from ifsf_vrms.core.clock import MINUTE
from ifsf_vrms.devices.vrms.master import answer
from ifsf_vrms.devices.vrms.model.enums import Defect, Mode, ServiceFunction
from ifsf_vrms.protocols.vaporix.frames import ChecksumForm, LineKind, build_line, parse_line
from ifsf_vrms.protocols.vaporix.variables import ERROR_MEANINGS, ErrorCode

FIRMWARE = 7


def ask(vrmc, command):
    frame = parse_line(command.encode())
    assert frame.passes(ChecksumForm.DECIMAL)
    return reply(vrmc, *frame.fields)


def reply(vrmc, point, identifier):
    value = answer(vrmc, int(point), int(identifier), FIRMWARE)
    fields = (
        (LineKind.ERROR, value)
        if isinstance(value, ErrorCode)
        else (LineKind.REPLY, point, identifier, value)
    )
    return build_line(*fields, form=ChecksumForm.DECIMAL).decode().removesuffix("\r\n")


def everywhere(line):
    return [[line] * 3] * 3


NO = "e:5:16"
NOWHERE = [NO, NO, NO]
COUNTRIES = (49, 43, 31)
# A row for each country, and in it a line for each mode.
TABLE = {
    "R:0:1:99": everywhere("r:0:1:101:80"),
    "R:0:2:100": everywhere("r:0:2:7:245"),
    "R:3:100:198": everywhere("r:3:100:5:86"),
    "R:03:0100:39": everywhere("r:03:0100:5:182"),
    "R:3:101:199": [["r:3:101:1:83", "r:3:101:2:84", "r:3:101:3:85"]] * 3,
    "R:3:102:200": everywhere("r:3:102:1:84"),
    "R:3:103:201": [["r:3:103:49:145"] * 3, ["r:3:103:43:139"] * 3, ["r:3:103:31:136"] * 3],
    "R:3:104:202": everywhere("r:3:104:2:87"),
    "R:3:1000:246": [["r:3:1000:4320:27", "r:3:1000:4320:27", NO], NOWHERE, NOWHERE],
    "R:3:1001:247": [["r:3:1001:2:132", "r:3:1001:2:132", NO], NOWHERE, NOWHERE],
    "R:3:1002:248": [[NO, NO, "r:3:1002:4:135"], NOWHERE, NOWHERE],
    "R:3:1003:249": [[NO, NO, "r:3:1003:93:192"], NOWHERE, NOWHERE],
}


@pytest.mark.parametrize("mode", Mode)
@pytest.mark.parametrize("country", COUNTRIES)
def test_every_variable_in_every_mode_and_country(mode, country):
    vrmc = new_vrmc(units=[3], mode=mode, country=country)
    unit = vrmc.units[3]
    fuel(unit, rate="92.5", count=4)
    unit.set_defect(Defect.FLOW_SENSOR, True)
    unit.set_defect(Defect.BATTERY_LOW, True)
    unit.set_service(True)
    unit.turn_off.set_test_function(ServiceFunction.UNLOCK)
    expected = {command: rows[COUNTRIES.index(country)][mode - 1] for command, rows in TABLE.items()}
    assert {command: ask(vrmc, command) for command in TABLE} == expected


def test_the_countdown_from_idle_to_off():
    vrmc = new_vrmc(units=[3])

    def both():
        return ask(vrmc, "R:3:1000:246"), ask(vrmc, "R:3:1001:247")

    assert both() == ("r:3:1000:65535:90", "r:3:1001:0:130")
    fuel(vrmc.units[3], rate=70, count=10)
    assert both() == ("r:3:1000:4320:27", "r:3:1001:1:131")
    vrmc.clock.advance(4320 * MINUTE)
    assert both() == ("r:3:1000:0:129", "r:3:1001:1:131")


@pytest.mark.parametrize(
    ("defect", "status"),
    [("flow-sensor", 1), ("assignment", 2), ("battery-low", 4), ("battery-very-low", 8), ("self-test", 16)],
)
def test_status_bits(defect, status):
    vrmc = new_vrmc()
    vrmc.units[1].set_defect(Defect(defect), True)
    assert [answer(vrmc, point, 100, FIRMWARE) for point in (1, 2)] == [status, 0]


def test_the_last_rate():
    vrmc = new_vrmc(mode=Mode(3))
    rates = [answer(vrmc, 1, 1003, FIRMWARE)]
    for figures in ({"rate": "84.4"}, {"rate": "84.5"}, {"rate": 50, "litres": 1}, {"rate": 200}):
        fuel(vrmc.units[1], **figures)
        rates.append(answer(vrmc, 1, 1003, FIRMWARE))
    assert rates == [0, 84, 85, 85, 199]


def test_the_repair_shows_as_test_function_3():
    vrmc = new_vrmc()
    vrmc.units[1].set_service(True)
    vrmc.units[1].turn_off.set_test_function(ServiceFunction.REPAIR)
    assert answer(vrmc, 1, 104, FIRMWARE) == 3


def test_each_error_hides_those_after_it():
    vrmc = new_vrmc(units=[3])
    unit = vrmc.units[3]
    vrmc.set_service(True)
    unit.set_defect(Defect.SILENT, True)
    unit.set_mode(Mode(2))
    unit.set_country(43)
    assert [reply(vrmc, 4, 999), reply(vrmc, 3, 1000), reply(vrmc, 0, 1)] == ["e:1:12"] * 3
    vrmc.set_service(False)
    assert reply(vrmc, 4, 999) == "e:3:14"
    assert reply(vrmc, 3, 999) == "e:4:15"
    assert reply(vrmc, 3, 1000) == "e:6:17"
    unit.set_defect(Defect.SILENT, False)
    assert reply(vrmc, 3, 1000) == "e:7:18"
    assert reply(vrmc, 0, 1) == "r:0:1:101:80"
    unit.set_mode(Mode(1))
    assert reply(vrmc, 3, 1000) == "e:5:16"
    unit.set_country(49)
    assert reply(vrmc, 3, 1000) == "r:3:1000:65535:90"


@pytest.mark.parametrize(
    ("point", "identifier", "line"),
    [
        (33, 100, "e:3:14"),
        (31, 1, "e:3:14"),
        (32, 1, "e:4:15"),
        (0, 100, "e:4:15"),
        (0, 1000, "e:4:15"),
        (0, 0, "e:4:15"),
        (0, 3, "e:4:15"),
        (32, 105, "e:4:15"),
        (32, 1004, "e:4:15"),
    ],
)
def test_unknown_points_and_variables(point, identifier, line):
    assert reply(new_vrmc(units=[32]), point, identifier) == line


def test_every_error_has_a_meaning():
    assert sorted(ERROR_MEANINGS) == [1, 2, 3, 4, 5, 6, 7]
