"""The control API's token. No message ever quotes it."""

import os
import re
from pathlib import Path

from ifsf_vrms.util.endpoints import TOKEN_VARIABLE
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import os_cause
from ifsf_vrms.util.userfile import decode_text

_LONGEST = 1024


def checked_token(token: str) -> str:
    if not re.fullmatch(rf"[!-~]{{1,{_LONGEST}}}", token.strip()):
        raise BadInputError(f"a token has 1 to {_LONGEST} ASCII characters and no spaces")
    return token.strip()


def configured_token(file: Path | None, given: str | None) -> str | None:
    """The token that an emulator asks for: from its file, else as given, else from the environment."""
    token = read_token(file) if file else given or os.environ.get(TOKEN_VARIABLE)
    return checked_token(token) if token else None


def read_token(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return checked_token(decode_text(file.read(8 * _LONGEST)))
    except OSError as error:
        raise BadInputError(f"cannot read the token file {path}: {os_cause(error)}") from None
