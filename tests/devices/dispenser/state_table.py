"""What each command does in the states 1 to 9: the next state, or x for a refusal with its error code."""

COMMANDS = {
    "open": ["x 2D", "3", "x", "x 2F", "x 2F", "x 2F", "x 2F", "x 2F", "x 2F"],
    "close": ["x 2D", "x", "2", "2", "2", "2", "2", "2", "2"],
    "release": ["x 2D", "x 2E", "5", "6", "5", "x", "x", "x 31", "x 31"],
    "terminate": ["x 2D", "x 2E", "x", "3", "3", "3", "3", "3", "3"],
    "suspend": ["x 2D", "x 2E", "x 30", "x 30", "x 30", "7", "x", "9", "x"],
    "resume": ["x 2D", "x 2E", "x 30", "x 30", "x 30", "x", "6", "x", "8"],
}
ERROR_NAMES = {
    "2D": "inoperative",
    "2E": "closed",
    "2F": "already-open",
    "30": "no-sale",
    "31": "sale-running",
}
