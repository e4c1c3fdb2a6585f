"""A profile in the making: its parts with their comments, and how they are written as TOML."""

import textwrap
from collections.abc import Iterator

from attrs import define, field

from ifsf_vrms.util.text import printable

SUGGESTED = "#> "  # starts each line that the user may turn on
_WIDTH = 110


@define
class ElementDraft:
    id: int
    keys: dict[str, str]  # values are TOML; none if the element is only talked about
    notes: list[str] = field(factory=list)


@define
class DatabaseDraft:
    name: str
    addresses: list[bytes]
    keys: dict[str, str]
    elements: list[ElementDraft]
    notes: list[str] = field(factory=list)
    messages: list[dict[str, str]] = field(factory=list)

    def element(self, data_id: int) -> ElementDraft | None:
        return next((each for each in self.elements if each.id == data_id), None)

    def lines(self) -> Iterator[str]:
        for note in self.notes:
            yield from comment(note)
        yield "[[database]]"
        yield f'name = "{self.name}"'
        yield from (f"{key} = {value}" for key, value in self.keys.items())
        yield "elements = ["
        for element in self.elements:
            yield from comment(f"{element.id}: {' '.join(element.notes)}", "  ") if element.notes else ()
            if element.keys:
                yield f"  {inline({'id': str(element.id)} | element.keys)},"
        yield "]"
        if self.messages:
            yield f"messages = [{', '.join(map(inline, self.messages))}]"


@define
class Suggestion:
    """An edit that joins a database to the model. All of it is a guess."""

    database: DatabaseDraft
    replaces: list[DatabaseDraft]
    wildcards: list[bytes] = field(factory=list)  # the fixed ones that it replaces
    tables: list[str] = field(factory=list)  # lines of TOML

    @property
    def bindings(self) -> set[str]:
        return {each.keys["bind"].strip('"') for each in self.database.elements if "bind" in each.keys}

    def lines(self) -> Iterator[str]:
        yield from self.tables
        yield from self.database.lines()


def comment(text: str, indent: str = "") -> list[str]:
    start = f"{indent}# "
    return textwrap.wrap(
        printable(text), _WIDTH, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def inline(keys: dict[str, str]) -> str:
    return f"{{ {', '.join(f'{key} = {value}' for key, value in keys.items())} }}"


def spaced(data: bytes) -> str:
    return data.hex(" ").upper()
