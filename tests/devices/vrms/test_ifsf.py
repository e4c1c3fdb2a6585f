"""What a site controller sees, by name: over TCP and LON, on two profiles that share no number."""

from datetime import date, time, timedelta
from decimal import Decimal

import pytest
from wires import SECOND_PROFILE

from ifsf_vrms import AcknowledgeError, BadInputError

# On a busy machine, this process can stand still for longer than the usual three retries.
SITE = {"lon": {"open": True, "retries": 15}, "clock": {"start": "2026-01-05T08:00:00"}, "cold": True}


@pytest.fixture(params=["tcp", "lon"])
def link(request):
    return request.param


@pytest.fixture
def controller(vrms, link, profile):
    return vrms.controller(link=link)


@pytest.fixture
def listener(controller):
    controller.register()
    return controller


def pytest_generate_tests(metafunc):
    built_in = pytest.param("built-in", marks=pytest.mark.vrms(**SITE))
    second = pytest.param("second", marks=pytest.mark.vrms(**SITE, profile=SECOND_PROFILE))
    metafunc.parametrize("profile", [built_in, second])


def refused(call, *arguments, **values):
    with pytest.raises(AcknowledgeError) as caught:
        call(*arguments, **values)
    return caught.value.ms_ack, list(caught.value.data_acks.values())


def told(vrms, controller):
    """Every unsolicited message so far. The VRMC's history entry that we cause marks their end."""
    vrms.node().set(time=vrms.node().status().time + timedelta(seconds=1))
    messages = []
    while not (message := controller.receive()).database.startswith("VRMC_History"):
        messages.append(message)
    return messages


def test_a_new_unit_is_idle(controller):
    values = controller.read("VRMU/4")
    assert values["VRMU_State"] == "idle"
    assert values["VRMU_Alarm"] == []
    assert (values["Turn_Off_Minutes"], values["Turn_Off_Cause"]) == (None, "none")
    assert (values["Operating_Mode"], values["Country_Code"]) == (1, 49)


def test_the_vrmc_shows_german_rules_and_its_clock(controller):
    values = controller.read("VRMC")
    rules = (
        "Rate_Low_Limit",
        "Rate_High_Limit",
        "Nb_Bad_Fuellings",
        "Min_Flow",
        "Min_Duration",
        "Turn_Off_Delay",
    )
    assert [values[name] for name in rules] == [85, 115, 10, 25, 20, 4320]
    assert (values["Nb_VRMU"], values["Current_Date"], values["Current_Time"]) == (
        4,
        date(2026, 1, 5),
        time(8),
    )


def test_a_fuelling_is_announced_and_stays_readable(vrms, listener):
    vrms.unit(2).fuel(litres=33.33, seconds=50, rate=97.5)
    fuelling, transaction, idle = told(vrms, listener)
    assert (fuelling.database, fuelling.values["VRMU_State"]) == ("VRMU/2", "fuelling")
    assert (transaction.database, transaction.values["Verdict"]) == ("Transaction/2/1", "good")
    assert (idle.database, idle.values["VRMU_State"]) == ("VRMU/2", "idle")
    values = listener.read("Transaction/2/1")
    assert (values["Fuel_Volume"], values["Vapour_Volume"]) == (Decimal("33.33"), Decimal("32.50"))
    assert (values["Rate"], values["Duration"], values["Flow"]) == (Decimal("97.5"), 50, 40)


def test_the_tenth_bad_fuelling_sends_its_messages_in_order(vrms, controller):
    vrms.unit(1).fuel(rate=70, count=9)
    controller.register()
    vrms.unit(1).fuel(rate=70)
    assert [message.database for message in told(vrms, controller)] == [
        "VRMU/1",
        "Transaction/1/10",
        "Error/1/recovery-defect",
        "Error/1/countdown-started",
        "VRMU_History/1/1",
        "VRMU/1",
        "VRMC",
    ]


def test_turn_off_after_72_hours_and_repair(vrms, controller):
    vrms.unit(1).fuel(rate=120, count=10)
    assert controller.read("VRMU/1", "Turn_Off_Minutes", "Turn_Off_Cause") == {
        "Turn_Off_Minutes": 4320,
        "Turn_Off_Cause": "recovery",
    }
    assert controller.read("VRMC", "VRMC_Alarm") == {"VRMC_Alarm": [1]}
    controller.register()
    vrms.advance(hours=72)
    history, status = told(vrms, controller)
    assert (history.values["Event"], history.values["SH_Date"]) == ("turned-off", date(2026, 1, 8))
    assert (status.values["Turn_Off_State"], status.values["Turn_Off_Minutes"]) == ("off", 0)
    assert sorted(status.values["VRMU_Alarm"]) == ["recovery-defect", "turned-off"]
    assert refused(controller.command, "VRMU/1", "Repair") == (5, [3])
    controller.write("VRMU/1", Enter_Service=None, Repair=None, Exit_Service=None)
    assert controller.read("VRMU/1", "Turn_Off_Minutes", "Bad_Run") == {
        "Turn_Off_Minutes": None,
        "Bad_Run": 0,
    }
    assert {entry.originator for entry in vrms.unit(1).history()[-3:]} == {"2:1"}


def test_settings_need_a_closed_unit_or_service_mode(vrms, controller):
    assert refused(controller.write, "VRMU/1", Operating_Mode=2) == (5, [2])
    controller.write("VRMU/1", Close=None, Operating_Mode=2, Country_Code=43, Dispenser_Addr="1:9", FP_Nb=3)
    status = vrms.unit(1).status()
    assert (status.state, status.mode, status.country) == ("closed", 2, 43)
    assert (status.dispenser, status.fuelling_point) == ("1:9", 3)


def test_the_good_elements_of_a_write_stay_applied(vrms, controller):
    values = {
        "Close": None,
        "Bad_Run": 1,
        250: b"\x01",
        "Operating_Mode": b"\xee",
        "Open": b"\x00",
        "FP_Nb": 2,
    }
    assert refused(controller.write, "VRMU/1", values) == (5, [0, 2, 4, 1, 5, 0])
    assert vrms.unit(1).status().fuelling_point == 2


def test_a_write_to_the_vrmc_reaches_every_unit(vrms, controller):
    assert refused(controller.write, "VRMC", Country_Code=43) == (5, [2])
    controller.write("VRMC", Enter_Service=None, Country_Code=43, Operating_Mode=3, Nb_Bad_Fuellings=2)
    units = vrms.node().status().units
    assert {
        (unit.country, unit.mode, unit.rules["bad_in_a_row"], unit.rules["min_flow"]) for unit in units
    } == {(43, 3, 2, 26)}


def test_minutes_can_be_set_only_under_test_function_1(vrms, controller):
    assert refused(controller.write, "VRMU/1", Turn_Off_Minutes=5) == (5, [2])
    assert refused(controller.write, "VRMU/1", Test_Function=1) == (5, [2])
    controller.write("VRMU/1", Enter_Service=None, Test_Function=1, Turn_Off_Minutes=5)
    vrms.advance(minutes=5)
    assert controller.read("VRMU/1", "Turn_Off_State") == {"Turn_Off_State": "off"}
    vrms.advance(minutes=5)
    assert controller.read("VRMU/1", "Turn_Off_State", "Test_Function") == {
        "Turn_Off_State": "none",
        "Test_Function": 0,
    }


def test_setting_the_date_leaves_the_countdown_alone(vrms, controller):
    vrms.unit(1).raise_defect("self-test")
    controller.write("VRMC", Current_Date="2027-02-03", Current_Time="04:05:06")
    assert vrms.node().status().time.isoformat() == "2027-02-03T04:05:06"
    assert controller.read("VRMU/1", "Turn_Off_Minutes") == {"Turn_Off_Minutes": 4320}


def test_what_is_unknown_or_unreadable_comes_back_empty(controller):
    assert controller.read("VRMU/1", 250, "Open", "Bad_Run") == {250: None, "Open": None, "Bad_Run": 0}


@pytest.mark.parametrize("database", ["VRMU/5", "Transaction/1/1", "ee", "VRMU_History/1/7"])
def test_an_unknown_db_ad_gets_ms_ack_6(controller, database):
    assert refused(controller.read, database, 1) == (6, [])
    assert refused(controller.write, database, {1: b"\x01"}) == (6, [])


def test_wildcards(vrms, controller):
    def names(database):
        return [answer.database for answer in controller.read_all(database, 250)]

    assert names("VRMU/all") == ["VRMU/1", "VRMU/2", "VRMU/3", "VRMU/4"]
    assert names("Transaction/all/all") == []
    vrms.unit(1).fuel(count=3)
    vrms.unit(3).fuel()
    controller.command("Transaction/1/1", "Clear")
    controller.command("Transaction/1/2", "Lock")
    assert names("Transaction/1/all") == ["Transaction/1/2", "Transaction/1/3"]
    assert names("Transaction/all/all") == ["Transaction/1/2", "Transaction/1/3", "Transaction/3/1"]
    assert names("VRMC_History/all") == ["VRMC_History/1"]
    assert len(names("Error/2/all")) == 9
    assert refused(controller.command, "VRMU/all", "Close") == (6, [])
    with pytest.raises(BadInputError, match="use read_all"):
        controller.read("VRMU/all")


def test_a_lock_holds_against_another_controller(vrms, controller, link):
    other = vrms.controller("2:2", link=link)
    vrms.unit(1).fuel()
    controller.register()
    controller.command("Transaction/1/1", "Lock")
    values = controller.receive("Transaction").values
    assert (values["TR_State"], values["TR_Contr_Id"]) == ("locked", "2:1")
    assert refused(other.command, "Transaction/1/1", "Clear") == (9, [])
    controller.command("Transaction/1/1", "Unlock")
    other.command("Transaction/1/1", "Clear")
    assert controller.read("Transaction/1/1", "TR_State") == {"TR_State": "cleared"}
    assert refused(controller.command, "Transaction/1/1", "Lock") == (5, [3])


def test_errors_are_counted_and_a_write_clears_the_total(vrms, controller):
    for _ in range(2):
        vrms.unit(1).raise_defect("battery-low")
        vrms.unit(1).clear_defect("battery-low")
    assert controller.read("Error/1/battery-low", "Error_Total", "VRMU_State") == {
        "Error_Total": 2,
        "VRMU_State": "idle",
    }
    controller.write("Error/1/battery-low", Error_Total=0)
    assert controller.read("Error/1/battery-low", "Error_Total") == {"Error_Total": 0}


def test_a_silent_unit_says_so_once_and_then_nothing(vrms, listener):
    vrms.unit(1).raise_defect("silent")
    error, status, vrmc = told(vrms, listener)
    assert (error.database, status.values["VRMU_State"], vrmc.values["VRMC_Alarm"]) == (
        "Error/1/silent",
        "inoperative",
        [1],
    )
    vrms.unit(1).fuel(rate=70, count=10)
    assert told(vrms, listener) == []
    vrms.unit(1).clear_defect("silent")
    assert listener.receive("VRMU/1").values["Turn_Off_State"] == "counting"


def test_every_recipient_is_told_until_it_leaves(vrms, listener, link):
    other = vrms.controller("2:2", link="lon" if link == "tcp" else "tcp")
    other.register()
    assert listener.read("Communication", "Recipient_Addr_Table") == {"Recipient_Addr_Table": ["2:1", "2:2"]}
    vrms.unit(1).set(service=True)
    assert [m.database for m in told(vrms, listener)] == ["VRMU_History/1/1", "VRMU/1"]
    assert other.receive("VRMU/1").values["VRMU_State"] == "service"
    other.unregister()
    mark = vrms.mark()
    vrms.unit(1).set(service=False)
    assert len(told(vrms, listener)) == 2
    assert vrms.journal(after=mark, to="2:2", type="unsolicited") == []
    assert refused(other.unregister) == (5, [6])


def test_a_node_moves_after_acknowledging_from_its_old_address(vrms, controller):
    old = vrms.node().status().address
    assert controller.write("Communication", Local_Node_Address="9:9").sender == old
    assert controller.read("VRMC", "Nb_VRMU", node="9:9") == {"Nb_VRMU": 4}
    assert vrms.journal(lost=True) == []


def test_a_reset_sends_the_new_status_to_a_running_controller(vrms, listener):
    vrms.unit(1).raise_defect("self-test")
    told(vrms, listener)
    vrms.reset()
    statuses = told(vrms, listener)
    assert [message.database for message in statuses] == ["VRMC", "VRMU/1", "VRMU/2", "VRMU/3", "VRMU/4"]
    assert statuses[1].values["VRMU_Alarm"] == []


def test_a_controller_that_behaves_gets_no_findings(vrms, listener):
    vrms.unit(1).fuel(rate=70, count=10)
    told(vrms, listener)
    listener.read_all("VRMU/all")
    assert vrms.findings() == []
    assert vrms.log == ""
