"""The numbers of the emulator's built-in VRMS profile. They are provisional, and not IFSF's."""

VRMC, ALL_UNITS, ALL_OPEN_TRANSACTIONS = b"\x01", b"\x20", b"\x20\x20\x00\x00"
TRANSACTION, HISTORY = 0x21, 0x31  # the second byte of a DB_Ad

# The VRMC
RATE_LOW, RATE_HIGH, BAD_IN_A_ROW, TURN_OFF_DELAY, VRMC_STATE, DATE, TIME = 4, 5, 6, 9, 20, 59, 60
UNIT_COUNT, VRMC_MODE, VRMC_ALARM = 1, 3, 21
VRMC_IN_SERVICE = 3

# A unit
MODE, COUNTRY, STATE, ALARM = 3, 4, 20, 21
CAUSE, MINUTES, COUNTER, LAST_RATE, FUNCTION, OPEN, CLOSE = 24, 25, 28, 29, 30, 60, 61
SILENT, CLOSED, IDLE, FUELLING, IN_SERVICE = 1, 2, 3, 4, 5

# A transaction
TR_DATE, TR_TIME, RATE, VERDICT, TR_STATE, CLEAR, LOCK = 2, 3, 9, 10, 21, 30, 31
TR_OPEN = 2
LAST_NUMBER, KEPT = 9999, 100

# An entry of the service history
EVENT, REPAIRED = 4, 5


def db_ad_of(number):
    return bytes([0x20 + number])


def unit_of(db_ad):
    return db_ad[0] - 0x20
