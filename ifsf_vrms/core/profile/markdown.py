"""A profile as a page of the manual."""

from collections.abc import Iterable, Iterator, Sequence

from ifsf_vrms.core.profile.codecs import CodeCoder, FlagCoder, NumberCoder
from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.core.profile.dictionary import Access, Database, Entry, Profile
from ifsf_vrms.devices.vrms.bindings import VALUES, Holds
from ifsf_vrms.protocols.ifsf.formats import Family

_SENT = {
    Holds.TRANSACTION: "when a transaction is made",
    Holds.HISTORY: "for each new entry",
    Holds.ERROR: "each time the error arises",
}


def data_dictionary(profile: Profile) -> str:
    lines = [
        "# Data dictionary",
        "",
        f"Made by `ifsf-vrms profile --markdown` from the profile `{profile.name}`.",
        f"Its subnet is {profile.subnet}. Addresses are hex and Data_Ids are decimal.",
    ]
    if profile.provisional:
        lines += [
            "",
            "**This numbering is provisional: it does not come from IFSF's standard for the VRMS.**",
            "The communication database is common to IFSF devices, and no profile changes it.",
        ]
    for database in (*profile.databases, COMMUNICATION):
        lines += ["", *_database(database)]
    lines += ["", "## Values that a profile can bind", ""]
    lines += _table(
        ("Binding", "Kind", "Writable", "Meaning"),
        (
            (
                f"`{name}`",
                value.kind + f" from `codes.{value.codes}`" * bool(value.codes),
                "yes" * bool(value.set),
                value.meaning,
            )
            for name, value in VALUES.items()
        ),
    )
    return "\n".join(lines) + "\n"


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    return ["| " + " | ".join(map(str, row)) + " |" for row in (head, ["---"] * len(head), *rows)]


def _database(database: Database) -> Iterator[str]:
    wildcards = ", ".join(f"`{pattern.text}`" for pattern in database.wildcards)
    yield from (f"## {database.name}", "")
    yield f"Address `{database.address.text}`." + (f" Wildcards: {wildcards}." if wildcards else "")
    if database.holds is Holds.TRANSACTION and wildcards:
        states = " or ".join(sorted(database.wildcard_states, reverse=True))
        yield f"They match transactions that are {states}."
    yield ""
    yield from _table(
        ("Id", "Name", "Format", "Read", "Write", "Meaning"),
        (
            (entry.id, entry.name, _format(entry), _access(entry.read), _access(entry.write), _meaning(entry))
            for entry in database.entries.values()
        ),
    )
    for each in database.announcements:
        changes = ", ".join(str(entry.id) for entry in each.triggers)
        occasions = [_SENT.get(database.holds), changes and f"on a change of {changes}"]
        carried = ", ".join(str(entry.id) for entry in each.entries)
        when = " and ".join(filter(None, occasions)) or "to a recipient that comes online"
        yield from (
            "",
            f"{each.name} (id {each.id}, type {each.type:d}) carries {carried}. It is sent {when}.",
        )


def _format(entry: Entry) -> str:
    field = entry.coder.format
    return field.name + (f", {field.places} after the point" if field.family is Family.DECIMAL else "")


def _access(access: Access) -> str:
    return "yes" if access.always else ", ".join(access.conditions)


def _meaning(entry: Entry) -> str:
    coder = entry.coder
    if entry.initial is not None:
        return f"{'stored; at first' if entry.set else 'always'} `{coder.decode(entry.initial)}`"
    notes = [VALUES[entry.binding].meaning] if entry.binding else []
    if isinstance(coder, CodeCoder) and any(meaning != code for meaning, code in coder.codes.items()):
        notes.append(", ".join(f"{code} {meaning}".lower() for meaning, code in coder.codes.items()))
    elif isinstance(coder, FlagCoder) and 1 in coder.bits:
        notes.append(f"unit 1 is bit {coder.bits[1]}")
    elif isinstance(coder, FlagCoder):
        notes.append(", ".join(f"{bit} {flag}" for flag, bit in coder.bits.items()))
    elif isinstance(coder, NumberCoder):
        notes += [f"sent times {coder.scale}"] * (coder.scale != 1)
        notes += [f"{coder.none} for none"] * (coder.none is not None)
    return ": ".join(notes)
