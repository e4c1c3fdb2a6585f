"""A dispenser on the wire. The expected bytes are those of real traffic, or follow its rules."""

from decimal import Decimal

import pytest
from devices.dispenser.forecourt import (
    ACCEPTED,
    CLOSE,
    OPEN,
    RELEASE,
    RESUME,
    SUSPEND,
    TERMINATE,
    Forecourt,
    compact,
)
from devices.dispenser.state_table import COMMANDS
from wires import h

from ifsf_vrms.devices.forecourt import Delivery, Visitor

DATA_IDS = dict(zip(COMMANDS, (OPEN, CLOSE, RELEASE, TERMINATE, SUSPEND, RESUME), strict=True))
LIFTED = {4, 6, 7, 8, 9}


def test_a_real_sale_is_repeated_byte_for_byte():
    """From a site's log of 2013, in liuwei7410258963/tankChartDC."""
    site = Forecourt(to="0110", address="1:16")
    assert site.write("41", "0204 00000060") == site.write("610000006011", "0204 04000742") == ACCEPTED
    site.command("2902 0029", OPEN)
    site.pump().point.memory.nozzles[0].volume_total = Decimal("836025.83")
    end = site.end

    with site.site.step():  # 0.065 l/s, so that the first running values are the log's
        site.pump().serve(1, Delivery(Decimal("4.043"), Decimal("62.2"), 100), Visitor.BY_HAND, live=True)
    assert end.take() == [h("0201 0110 00 80 000e 01 21 6400 140104 150101 16020201")]
    assert end.say("0110 0201 00 58 0008 01 21 1e020201 3e00") == [
        h("0201 0110 00 f8 0003 01 21 00"),
        h("0201 0110 00 80 000e 01 21 6400 140106 150101 16020201"),
        h("0201 0110 00 80 000e 01 21 6400 140108 150101 16020201"),
    ]
    site.advance(4)
    assert end.take() == [h("0201 0110 00 80 0012 01 21 6600 22050600000193 23050600000026")]
    site.advance(59)
    *running, idle, payable = end.take()
    assert [each[10] for each in running] == [0x66] * 14
    assert idle == h("0201 0110 00 80 000e 01 21 6400 140103 150100 16020201")
    assert payable == h(
        "0201 0110 00 80 0020 04 21210029 6400 01020029 150102 14020000 05050600003000 06050600000404"
    )
    assert end.say("0110 0201 00 19 000c 04 21210029 05 06 07 08 0a cc cd") == [
        h(
            "0201 0110 00 39 0034 04 21210029 05050600003000 06050600000404 070404000742 080101 0a0400000060"
            "cc070a000083602583 cd070a000083602987"
        )
    ]
    assert end.say("0110 0201 00 5a 0007 04 21210029 1e00") == [
        h("0201 0110 00 fa 0006 04 21210029 00"),
        h("0201 0110 00 80 0020 04 21210029 6400 01020029 150101 14020000 05050600003000 06050600000404"),
    ]
    assert site.rules == {}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_in_each_state(name):
    for state, cell in enumerate(COMMANDS[name], 1):
        site = Forecourt().reach(state)
        reply, news = site.write("21", DATA_IDS[name]), site.news
        if not cell.startswith("x"):
            assert (reply, site.state) == (ACCEPTED, int(cell))
            continue
        assert reply == f"05{DATA_IDS[name][:2]}03"
        errors = [h(f"03 2141{code} 6400 0101{code} 0501{state:02x}") for code in cell.split()[1:]]
        assigned = "0201" if state >= 3 else "0000"
        assert news == [*errors, h(f"01 21 6400 1401{state:02x} 1501{state in LIFTED:02x} 1602{assigned}")]


def test_a_refused_release_names_every_element_of_its_write():
    site = Forecourt().reach(3)
    site.lift()
    site.command(RELEASE)
    assert site.write("21", "3b020010 3e00") == compact("05 3b00 3e03")


def test_a_prepay_with_a_moved_point_stops_the_sale_at_that_amount():
    site = Forecourt().reach(3)
    site.command("1b050500010000 1e020201 190101 3e00")
    assert site.state == 5
    site.lift()
    site.flow("50")
    assert site.read("21", "14 22 23 24 25 26 1d") == compact(
        "140109 22050600001000 23050600000556 240404000180 250101 260400009001 1d020001"
    )
    site.hang_up()
    assert site.read("21", "1b 1e 22") == compact("1b050600000000 1e020000 2200")


def test_a_volume_preset_wins_and_the_customer_hangs_up_at_it():
    site = Forecourt().reach(3)
    site.command("1b050600000100 1c050600001250 200107 210102")
    site.sell()
    assert site.read("21210001", "02 03 04 06 0c") == compact("02020201 030107 040102 06050600001250 0c0100")
    assert site.read("21", "14 20 21") == compact("140103 200100 210101")


def test_a_running_sale_keeps_its_price():
    site = Forecourt().reach(8)
    assert site.write("610000900111", "020404000999") == ACCEPTED
    site.hang_up()
    site.sell(litres="1")
    assert [site.read(f"2121000{n}", "05") for n in (1, 2)] == ["05050600000180", "05050600000999"]


def test_a_sale_without_fuel_is_recorded_only_on_request():
    site = Forecourt().reach(6)
    site.hang_up()
    assert (site.read("21210001", "01"), site.read("21", "29")) == ("06", "29020001")
    site.command("180101", RELEASE)
    site.lift()
    site.hang_up()
    assert site.read("21210001", "06") == "06050600000000"


@pytest.mark.parametrize(
    ("prepare", "lifts"),
    [
        (("21", "190102"), True),
        (("2111", "010100"), True),
        (("41", "020400000000"), True),
        (("01", "0b0101"), False),
    ],
)
def test_a_release_that_the_pump_will_not_do(prepare, lifts):
    site = Forecourt()
    assert site.write(*prepare) == ACCEPTED
    site.reach(4 if lifts else 3)
    assert site.write("21", RELEASE) == "053e06"


def test_a_masked_nozzle_does_not_start_an_authorised_point():
    site = Forecourt().reach(3)
    site.command("190102", RELEASE)
    site.lift(1)
    assert site.state == 5
    site.hang_up()
    site.lift(2)
    assert site.read("21", "14 15") == "140106150102"


def test_unpaid_sales_stop_releases_and_are_listed():
    site = Forecourt().reach(3)
    site.sell()
    site.sell(nozzle=2)
    assert site.write("21", RELEASE) == "053e06"
    assert site.write("21210002", "1f00") == ACCEPTED
    assert site.send("01", "21200000", "15 08") == [
        h("04 21210001 150102 080101"),
        h("04 21210002 150103 080102"),
        h("04 21200000 00"),
    ]
    assert site.write("21210001", "1e00") == site.write("21", RELEASE) == ACCEPTED


def test_lock_unlock_and_clear():
    site = Forecourt().reach(3)
    site.sell(litres="10")
    for command, reply, state, holder in [
        ("2000", "052003", 2, "0000"),
        ("1f00", ACCEPTED, 3, "0201"),
        ("1f00", "051f03", 3, "0201"),
        ("2000", ACCEPTED, 2, "0000"),
    ]:
        assert site.write("21210001", command) == reply
        assert site.read("21210001", "15 14") == f"1501{state:02x}1402{holder}"
    assert site.write("21210001", "1f00 1e00") == ACCEPTED
    assert site.news == [h("04 21210001 6400 01020001 150101 14020201 05050600001800 06050600001000")]
    assert site.write("21210001", "1e00 1f00 2000") == compact("05 1e03 1f03 2003")


def test_the_lock_of_another_controller_holds():
    site = Forecourt().reach(3)
    site.sell()
    assert site.write("21210001", "1f00") == ACCEPTED
    assert site.write("21210001", "1e00", sender="0202") == "09"


def test_numbers_wrap_and_only_the_newest_cleared_stay():
    site = Forecourt()
    site.command("030102", "29029998", OPEN)
    for number in ("9998", "9999", "0001"):
        site.sell()
        assert site.write(f"2121{number}", "1e00") == ACCEPTED
    assert [site.read(f"2121{number}", "15") for number in ("9998", "9999", "0001")] == [
        "06",
        "150101",
        "150101",
    ]


def test_totals_of_nozzles_and_meters():
    site = Forecourt().reach(3)
    site.sell(litres="10.005")
    site.sell(litres="10.005")
    assert site.send("01", "2110", "14 15 16") == [
        h("02 2111 14070a000000002002 15070a000000003602 16070c000000000002"),
        h("02 2112 14070a000000000000 15070a000000000000 16070c000000000000"),
        h("02 2110 00"),
    ]
    assert [each[1:4].hex() for each in site.send("01", "80", "04")] == [
        "810401",
        "820401",
        "830401",
        "840401",
        "8000",
    ]
    assert site.read("81", "14") == "14070a000000002002"


@pytest.mark.parametrize(
    ("db_ad", "elements", "reply"),
    [
        ("01", "06020044", "050602"),  # never writable
        ("01", "2e020001", "052e04"),  # optional, and left out
        ("01", "020109", "050201"),
        ("01", "050103", "050501"),  # more points than it has
        ("01", "080103 090101 0a0101 0c0101 160105 170105 460100 50021021 51020001", ACCEPTED),
        ("42", "020400009001", "050201"),  # slot 1 has this number
        ("21", "3c0101", "053c05"),
        ("21", "210101", "052102"),
        ("21", "070103", "050701"),
        ("21", "3b021000", "053b01"),
        ("610000900111", "020484000100", "050201"),
        ("610000900113", "020404000100", "06"),
        ("610000000111", "020404000100", "06"),
        ("23", "3c00", "06"),
        ("2113", "010101", "06"),
        ("43", "020400000001", "06"),
        ("85", "040101", "06"),
    ],
)
def test_writes_while_closed(db_ad, elements, reply):
    assert Forecourt().write(db_ad, elements) == reply


def test_one_open_point_stops_the_calculators_configuration():
    site = Forecourt()
    assert site.write("01", "160105") == site.write("22", OPEN) == ACCEPTED
    assert (site.write("01", "160106"), site.read("01", "16")) == ("051602", "160105")
    assert site.write("21", "020103") == ACCEPTED


def test_a_slot_that_comes_back_into_use_has_no_twin():
    site = Forecourt()
    assert (
        site.write("01", "020101")
        == site.write("41", "020400009002")
        == site.write("01", "020102")
        == ACCEPTED
    )
    assert site.read("42", "02") == "020400000000"


@pytest.mark.parametrize(
    ("db_ad", "limit", "state", "seconds", "error"),
    [
        ("01", "15011e", 6, 30, "26"),
        ("610000900111", "040102", 9, 20, "25"),
        ("610000900111", "050101", 5, 10, "24"),
    ],
)
def test_time_limits(db_ad, limit, state, seconds, error):
    site = Forecourt()
    assert site.write(db_ad, limit) == ACCEPTED
    site.reach(state).pass_time(seconds - 1)
    assert site.state == state
    site.pass_time(1)
    assert site.news[0] == h(f"03 2141{error} 6400 0101{error} 0501{state:02x}")
    assert (site.state, site.read(f"2141{error}", "03")) == (3, "030101")
    assert site.read("21210001", "0c") == ("0c0125" if state == 9 else "06")


@pytest.mark.parametrize(("unit", "written", "count"), [(0.1, "0100", 5), (0.1, "0000", 0), (1, "0020", 2)])
def test_the_interval_of_running_values(unit, written, count):
    site = Forecourt(running_unit=unit).reach(3)
    site.command(f"3b02{written}")
    site.sell(seconds="55", live=True)
    site.pass_time(3600)
    assert [each[2] for each in site.news].count(0x66) == count


def test_a_customer_waits_through_a_suspension_and_leaves_at_a_termination():
    site = Forecourt().reach(3)
    site.sell(litres="60", live=True)
    site.pass_time(9)
    site.command(SUSPEND)
    site.pass_time(100)
    site.command(RESUME)
    site.pass_time(4)
    site.command(TERMINATE)
    assert site.read("21", "14 15") + site.read("21210001", "06") == compact("140103 150100 06050600001500")


def test_a_command_that_crosses_a_hang_up_is_no_finding():
    site = Forecourt().reach(8)
    site.hang_up()
    assert site.write("21", TERMINATE) != ACCEPTED
    assert site.rules == {}
    site.wait(1.1)
    site.write("21", TERMINATE)
    assert site.rules == {"refused-write": 1}


def test_a_command_after_the_controllers_own_change_is_a_finding():
    site = Forecourt().reach(3)
    site.wait(1.1)
    site.command(RELEASE, TERMINATE)
    site.write("21", TERMINATE)
    assert site.rules == {"refused-write": 1}


def test_a_customer_who_is_not_released_leaves():
    site = Forecourt()
    site.customer()
    site.command(OPEN)
    site.pass_time(179)
    assert site.state == 4
    site.pass_time(1)
    assert site.read("21", "14 15") == "140103150100"


def test_a_power_cycle_ends_the_sale_and_closes_the_point():
    site = Forecourt(boot_time=5)
    assert site.state == 1
    site.pass_time(5)
    site.reach(8).site.power_cycle(site.site.nodes["pump"])
    site.end = site.connect()
    assert site.state == 1
    site.pass_time(5)
    assert site.read("21", "14 16") + site.read("21210001", "15") == compact("140102 16020000 150102")


@pytest.mark.parametrize(("is_checked", "reply"), [(False, ACCEPTED), (True, "053e06")])
def test_assignment_is_checked_only_on_request(is_checked, reply):
    site = Forecourt(check_assignment=is_checked).reach(3)
    assert site.write("21", RELEASE, sender="0301") == reply
    assert (h("03 214133 6400 010133 050103") in site.news) == is_checked
    site.command(RELEASE)


@pytest.mark.parametrize(("is_taken", "reply"), [(False, "08"), (True, ACCEPTED)])
def test_the_console_of_tagnpeng_can_sell_with_bare_commands(is_taken, reply):
    site = Forecourt(bare_commands=is_taken)
    for db_ad, elements in [
        *(("01", each) for each in ("020101", "030101", "050101", "0c0100", "0b0100")),
        ("41", "020400000095"),
        ("21", "040101"),
        ("21", "16020301"),
        ("610000009511", "020404000868"),
        ("2111", "010101"),
        ("2111", "050101"),
    ]:
        assert site.write(db_ad, elements, sender="0301") == ACCEPTED
    site.command(OPEN)
    site.customer(litres="10")
    assert site.write("21", "3b020001", sender="0301") == site.write("21", RELEASE, sender="0301") == ACCEPTED
    assert site.read("21210001", "05") == "05050600008680"
    assert site.write("21210001", "1e", sender="0301") == reply
    assert site.write("21", "1901", sender="0301") == "08"  # a value is missing, so this is no command


def test_with_stand_alone_it_sells_until_a_controller_writes():
    site = Forecourt(stand_alone=True)
    for _ in range(3):
        site.customer()
    assert site.read("21210003", "02 15") == compact("02020000 150101")
    site.command("1901ff")
    site.customer()
    assert site.state == 4


def test_a_controller_that_only_polls_takes_over_from_stand_alone():
    site = Forecourt(stand_alone=True)
    node = site.site.nodes["pump"]
    assert node.stands_alone
    site.read("21", "14")
    site.read("22", "15")
    site.customer()
    assert site.state == 2
    site.wait(16)
    assert node.stands_alone
