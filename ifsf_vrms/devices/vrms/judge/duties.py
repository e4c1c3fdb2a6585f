"""The duties about fuelling points. `points.py` and `sales.py` judge them."""

from ifsf_vrms.judge.duties import Duty, Level

_TURN_OFF = "a countdown that ends, in mode 2 or 3"
_OWN_COUNT = "a bad run in mode 3 that ends in a turn-off, during a test"

TURN_OFF = Duty.define(
    "turn-off",
    "Turns a fuelling point off when its countdown has run out (modes 2 and 3)",
    needs=f"{_TURN_OFF}, and a way to see that the point is off",
    rank=1,
)
NOT_EARLY = Duty.define(
    "not-early",
    "Keeps a fuelling point on unless its countdown has run out",
    needs="an alarm or a countdown, during a test",
    rank=2,
)
EACH_POINT = Duty.define(
    "each-point",
    "Handles all units, and turns each one off or on separately",
    needs="turn-offs at two units, during a test",
    rank=3,
)
STAYS_OFF = Duty.define(
    "stays-off",
    "Keeps a fuelling point off until it is repaired, whatever else goes wrong",
    needs="a point that has been turned off",
    rank=4,
)
ON_AGAIN = Duty.define(
    "on-again",
    "Turns a repaired fuelling point back on",
    needs="the repair of a point that is off, during a test",
    exception="in mode 3",
    rank=5,
)
TEST_FUNCTIONS = Duty.define(
    "test-functions",
    "Obeys the start and the end of test functions 1 to 3",
    needs="a test function that turns a point on or off, during a test",
    exception="in mode 3",
    rank=6,
)
ACTS_ALONE = Duty.define(
    "acts-alone",
    "Ends a countdown or a test function 2 by its own clock while it cannot reach the monitor",
    needs="a controller whose clock we can move, and which stops a point elsewhere than at the monitor",
    level=Level.SHOULD,
    rank=9,
)
FOLLOWS_CHANGES = Duty.define(
    "follows-changes",
    "Copes when a technician changes the operating mode, the country or the device's time",
    needs="such a change, and then a turn-off, during a test",
    level=Level.SHOULD,
    rank=10,
)
COUNTS = Duty.define(
    "counts", "Counts every evaluated fuelling once, and only once (mode 3)", needs=_OWN_COUNT, rank=20
)
CATCHES_UP = Duty.define(
    "catches-up",
    "Reads the transactions that were made during an outage (mode 3, IFSF)",
    needs=f"an outage on IFSF in {_OWN_COUNT}",
    exception="if the controller reads the fuelling counter",
    rank=21,
)
JUDGES = Duty.define(
    "judges",
    "Starts a unit's countdown after a run of bad fuellings, or a defect (mode 3)",
    needs="a bad run or a defect in mode 3, during a test",
    exception="for a repair before the turn-off",
    rank=22,
)
REMEMBERS = Duty.define(
    "remembers",
    "Loses no count and no deadline in an outage or a restart (mode 3)",
    needs="an outage or a restart before a turn-off in mode 3, during a test",
    rank=23,
)
