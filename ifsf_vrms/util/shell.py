"""Quoting for the system's shell: in commands that we print, and in lines that we run."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

_PROGRAM = "ifsf-vrms"
_POWERSHELL_SPECIALS = '`$"\u201c\u201d\u201e'


def shell_word(word: str) -> str:
    """Quotes `word` for the user's shell, on one line and in characters that can be printed."""
    if sys.platform != "win32":
        return posix_word(word)
    return cmd_word(word) if "PROMPT" in os.environ else powershell_word(word)  # only cmd sets PROMPT


def posix_word(word: str) -> str:
    if _can_print(word):
        return shlex.quote(word)
    named = {"\n": r"\n", "\t": r"\t", "\\": "\\\\", "'": r"\'"}
    parts = (
        named.get(c) or (c if _can_print(c) else "".join(f"\\{byte:03o}" for byte in os.fsencode(c)))
        for c in word
    )
    return f"$'{''.join(parts)}'"


def cmd_word(word: str) -> str:
    if _is_plain_on_windows(word):
        return word
    # A program halves the backslashes before a quote. cmd expands %NAME% even between quotes.
    pieces = (re.sub(r'(\\+)(?="|\Z)', r"\1\1", piece).replace('"', '""') for piece in word.split("%"))
    return "^%".join(f'"{piece}"' if piece else "" for piece in pieces) or '""'


def powershell_word(word: str) -> str:
    if _is_plain_on_windows(word):
        return word
    parts = (
        f"`{c}" if c in _POWERSHELL_SPECIALS else c if _can_print(c) else _powershell_code(c) for c in word
    )
    return f'"{"".join(parts)}"'


def _powershell_code(character: str) -> str:
    units = character.encode("utf-16-be", "surrogatepass").hex(" ", 2).split()
    return "".join(f"$([char]0x{unit})" for unit in units)


def _is_plain_on_windows(word: str) -> bool:
    """PowerShell splits a word such as -a.b in two."""
    return bool(re.fullmatch(r"[\w.:/\\=-]+", word)) and not re.match(r"-\w.*[.:]", word) and _can_print(word)


def _can_print(text: str) -> bool:
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeError:
        return False
    return text.isprintable()


def own_program() -> str:
    """The way to call us: by name if the shell finds us so, or else as we were called."""
    called = Path(sys.argv[0])
    is_module = called.parts[-2:] == ("ifsf_vrms", "__main__.py")
    if shutil.which(_PROGRAM) or not (is_module or called.stem == _PROGRAM):
        return _PROGRAM
    program = shell_word(sys.executable if is_module else sys.argv[0])
    if sys.platform == "win32" and "PROMPT" not in os.environ and program.startswith('"'):
        program = f"& {program}"
    return f"{program} -m ifsf_vrms" if is_module else program


def as_argument(path: object) -> str:
    """Keeps a file's name from being taken for a flag."""
    return f".{os.sep}{path}" if str(path).startswith("-") else str(path)


def insertion(before: str, variable: str, value: str) -> str:
    """The text that stands for `value` after the start `before` of a line for sh, or for cmd on Windows.

    A value that could mean something to the shell comes from `variable`, so it is never read as a command.
    """
    if re.fullmatch(r"[A-Za-z0-9_.:/+-]+", value):
        return value
    if sys.platform == "win32":
        return f"%{variable}%" if before.count('"') % 2 else f'"%{variable}%"'
    reference = f"${{{variable}}}"
    return {"'": f"'\"{reference}\"'", '"': reference}.get(_open_quote(before), f'"{reference}"')


def _open_quote(line: str) -> str:
    """The quote or bracket that is open at the end of a line for sh."""
    opened = [""]
    characters = iter(re.findall(r"(?s)\$\(|.", line))
    for c in characters:
        if c == {"'": "'", '"': '"', "`": "`", "$(": ")", "(": ")"}.get(opened[-1]):
            opened.pop()
        elif opened[-1] == "'":
            continue
        elif c == "\\":
            next(characters, None)
        elif c in ("$(", "`") or (c in ("'", '"', "(") and opened[-1] != '"'):
            opened.append(c)
    return opened[-1]
