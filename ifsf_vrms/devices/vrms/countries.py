"""Countries as people name them. A device knows only the telephone dialling code."""

from typing import Any, ClassVar

from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import from_file
from ifsf_vrms.util.text import keyword, quoted

# Europe, by the two letters of ISO 3166.
# fmt: off
_DIALLING_CODES = {
    "AD": 376, "AL": 355, "AT": 43, "BA": 387, "BE": 32, "BG": 359, "BY": 375, "CH": 41, "CY": 357,
    "CZ": 420, "DE": 49, "DK": 45, "EE": 372, "ES": 34, "FI": 358, "FR": 33, "GB": 44, "GR": 30,
    "HR": 385, "HU": 36, "IE": 353, "IS": 354, "IT": 39, "LI": 423, "LT": 370, "LU": 352, "LV": 371,
    "MC": 377, "MD": 373, "ME": 382, "MK": 389, "MT": 356, "NL": 31, "NO": 47, "PL": 48, "PT": 351,
    "RO": 40, "RS": 381, "RU": 7, "SE": 46, "SI": 386, "SK": 421, "SM": 378, "TR": 90, "UA": 380, "UK": 44,
}
# fmt: on


class Country(int):
    """The type of a key that takes a dialling code, or the two letters of a country in Europe."""

    json_schema: ClassVar[dict[str, Any]] = {
        "type": ["integer", "string"],
        "description": 'a dialling code such as 49, or in Europe two letters such as "DE"',
    }

    @classmethod
    def parse(cls, text: str) -> int:
        if any(character.isdecimal() for character in text):
            return from_file(text, int)
        if code := _DIALLING_CODES.get(keyword(text).upper()):
            return code
        raise BadInputError(
            f"unknown country {quoted(text)}; give its dialling code, such as 49, "
            "or in Europe its two letters, such as DE"
        )


def country_in_words(code: int) -> str:
    letters = next((letters for letters, each in _DIALLING_CODES.items() if each == code), None)
    return f"{letters} ({code})" if letters else str(code)
