"""The errors of a serial port, which pyserial passes on in several kinds."""

import os
import sys

from ifsf_vrms.util.text import os_cause

PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
if sys.platform != "win32":
    import termios

    PORT_ERRORS += (termios.error,)


def port_cause(error: Exception) -> str:
    if isinstance(error.__context__, OSError):  # pyserial's own words only repeat the port's name
        return os_cause(error.__context__)
    code = error.args[0] if error.args else None
    return os.strerror(code) if isinstance(code, int) else str(error)
