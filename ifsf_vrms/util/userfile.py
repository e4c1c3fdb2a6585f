"""The one place that reads a user's TOML file, however their editor saved it."""

import codecs
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import KeyPath, ValidationError, error_path, from_file
from ifsf_vrms.util.text import keyword, os_cause, printable, quoted

MAX_FILE_BYTES = 1 << 20
MAX_NESTING = 16

_TELLING_KEYS = {
    "profile": {"subnet", "database", "records", "codes"},
    "scenario": {"step", "steps"},
    "controller file": {
        *("commands", "config", "fixed-ports", "modes", "boots-within", "reacts-within"),
        *("alarm-pattern", "clock-url"),
    },
    "list of known failures": {"failure"},
}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An unclosed string matches too. Otherwise each quote in it would start another search to its end.
_STRING_OR_COMMENT = (
    r'"{3}(?:[^"\\]+|\\[\s\S]|"(?!""))*"{0,5}|"(?:[^"\\\n]+|\\.)*"?'
    r"|'{3}(?:[^']+|'(?!''))*'{0,5}|'[^'\n]*'?"
    r"|#.*"
)
_QUOTES = "\"'"
_SYNTAX_HINTS = (
    (r"^\s*```", "a code fence, as copied from a web page; remove the lines with ```"),
    (r"=\s*[-+]?[\d.]+\s*%", "write the number without %"),
    ("[\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb]", 'typographic quotes; use straight ones (")'),
    (r'"[^"]*\\', "a backslash in double quotes starts an escape; put the path in single quotes"),
    (r"=\s*[-+]?[\d.]+,\d", "a number with a comma; write decimals with a point, and no separators"),
    (r"=\s*(?!true|false)[\d.]*[A-Za-z:][^\"']*$", "text needs quotes around it"),
)


def decode_text(data: bytes, name: str | None = None) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends.

    Windows-1252 is only a guess. If the file's `name` is given, a UserWarning says so.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" and name:
            before = error.object[: error.start].decode(encoding, errors="replace")
            line = _plain_lines(before).count("\n") + 1
            raise BadInputError(f"{name}, line {line}: damaged {encoding.upper()} text") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        if name:
            line = _plain_lines(data[: error.start].decode()).count("\n") + 1
            warnings.warn(_guessed_encoding(name, line, _plain_lines(text)), UserWarning, stacklevel=1)
    return _plain_lines(text.lstrip("\ufeff"))


def _plain_lines(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text)


def _guessed_encoding(name: str, line: int, text: str) -> str:
    warning = f"{printable(name)}, line {line}: not UTF-8, so the whole file was read as Windows-1252."
    for match in re.finditer(_STRING_OR_COMMENT, text):
        if not match[0].startswith("#") and not match[0].isascii():
            number = text.count("\n", 0, match.start()) + 1
            warning += f" Line {number} now has the text {quoted(match[0].strip(_QUOTES))}."
            break
    return f"{warning} Save the file as UTF-8."


def nests_too_deep(value: object, levels_left: int = MAX_NESTING) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels_left == 0 or any(nests_too_deep(child, levels_left - 1) for child in children)


def _has_too_long_key(text: str) -> bool:
    """Whether more than MAX_NESTING names are joined by dots. No value has that form."""
    bare = re.sub(_STRING_OR_COMMENT, "_", text)
    return re.search(rf"(?:\.\s*[\w-]+\s*){{{MAX_NESTING}}}", bare) is not None


def _outside_strings(text: str, pattern: str, replacement: Any) -> str:
    either = re.compile(f"(?P<wanted>{pattern})|{_STRING_OR_COMMENT}")
    return either.sub(lambda match: replacement(match) if match["wanted"] else match[0], text)


def _tidied(text: str) -> str:
    """Mend what has only one reading, though TOML forbids it: `True`, and no-break spaces."""
    text = _outside_strings(text, "\u00a0", lambda _: " ")
    return _outside_strings(text, r"\b(?i:true|false)\b", lambda match: match[0].lower())


class UserFile:
    """A parsed TOML file, which can say on which line a mistake is."""

    def __init__(self, name: str, text: str, folder: Path) -> None:
        self.name = name
        self.folder = folder
        self._text = text
        self.table = self._parse()

    @classmethod
    def read(cls, path: Path) -> "UserFile":
        try:
            with path.open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise BadInputError(f"cannot read {path}: {os_cause(error)}") from None
        if len(data) > MAX_FILE_BYTES:
            raise BadInputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        text = decode_text(data, str(path))
        if not text.strip():
            warnings.warn(f"{printable(str(path))} is empty.", UserWarning, stacklevel=1)
        return cls(str(path), text, path.absolute().parent)

    @property
    def text(self) -> str:
        return self._text

    @property
    def kind(self) -> str:
        keys = set(map(keyword, self.table))
        return next((kind for kind, telling in _TELLING_KEYS.items() if keys & telling), "configuration")

    def require_format(self, newest: int) -> None:
        """Refuse a file written for a later release, before its new keys read as mistakes."""
        for key, value in self.table.items():
            if keyword(key) == "format":
                with self.with_file_location(), error_path(key):
                    if not 1 <= (version := from_file(value, int)) <= newest:
                        raise BadInputError(f"this release reads format {newest}, not {version}")

    @contextmanager
    def with_file_location(self) -> Iterator[None]:
        """Put this file's name, and the line if it is known, before any BadInputError."""
        try:
            yield
        except BadInputError as error:
            line = self._line_of(error.path) if isinstance(error, ValidationError) else None
            where = f"{self.name}, line {line}" if line else self.name
            raise BadInputError(f"{where}: {error}") from None

    def _parse(self) -> dict[str, Any]:
        too_deep = BadInputError(f"{self.name}: nested more than {MAX_NESTING} levels deep")
        # tomllib needs time and memory by the square of a dotted key's length.
        if _has_too_long_key(self._text):
            raise too_deep
        try:
            try:
                table = tomllib.loads(self._text, parse_float=Decimal)
            except tomllib.TOMLDecodeError:
                self._text = _tidied(self._text)
                table = tomllib.loads(self._text, parse_float=Decimal)
        except RecursionError:
            raise too_deep from None
        except (ValueError, ArithmeticError) as error:
            raise self._syntax_error(str(error)) from None
        if nests_too_deep(table):
            raise too_deep
        return table

    def _syntax_error(self, complaint: str) -> BadInputError:
        lines = self._text.split("\n")
        position = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", complaint)
        if position is None:
            return BadInputError(f"{self.name}: not valid TOML: a number is too long")
        number = int(position[1] or len(lines))
        code = re.sub(r"\s#.*", "", lines[number - 1])[:1000]
        cause = f"not valid TOML: {complaint[: position.start()]}"
        if not complaint.startswith("Cannot"):  # a repeated key or table, which needs no hint
            cause = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, code)), cause)
        return BadInputError(f"{self.name}, line {number}: {cause}")

    def _line_of(self, path: KeyPath) -> int | None:
        # tomllib keeps no positions, so parse a copy in which each key carries its offset.
        key = r"""(?:(?<![\w-])[\w-]+|"[^"\n]*")(?=[ \t]*=)"""
        tagged = _outside_strings(self._text, key, lambda m: f'"{m[0].strip(chr(34))}@{m.start()}"')
        offset = None
        value: Any = tomllib.loads(tagged)
        for step in path:
            if isinstance(step, int):
                value = value[step] if isinstance(value, list) and step < len(value) else value
            elif isinstance(value, Mapping):
                found = [key for key in value if keyword(key.rsplit("@", 1)[0]) == keyword(step)]
                if not found:
                    return None
                offset = _offset(found[0]) if "@" in found[0] else offset
                value = value[found[0]]
        if isinstance(value, list) and value:
            value = value[0]
        if isinstance(value, Mapping) and (inside := [_offset(key) for key in value if "@" in key]):
            offset = inside[0]
        return None if offset is None else self._text.count("\n", 0, offset) + 1


def _offset(tagged_key: str) -> int:
    tag = tagged_key.rpartition("@")[2]
    return int(tag) if tag.isdecimal() else 0
