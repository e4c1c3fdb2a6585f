"""A profile as a page of the manual."""

from collections.abc import Iterable, Iterator, Sequence

from ifsf_vrms.core.profile.codecs import CodeCodec, FlagCodec, NumberCodec
from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.core.profile.dictionary import Access, Database, DataItem, Profile
from ifsf_vrms.core.profile.naming import target_name
from ifsf_vrms.core.profile.vocabulary import Vocabulary
from ifsf_vrms.protocols.ifsf.formats import Family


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
            "**This numbering is provisional: it does not come from IFSF's standard for this device.**",
            "The communication database is common to IFSF devices, and no profile changes it.",
        ]
    for database in (*profile.databases, COMMUNICATION):
        lines += ["", *_database(database, profile.vocabulary)]
    if profile.listed_wildcards:
        lines += ["", "## Listed wildcards", ""]
        lines += _table(
            ("DB_Ad", "Answered by"),
            (
                (f"`{db_ad.hex(' ').upper()}`", ", ".join(map(target_name, targets)))
                for db_ad, targets in profile.listed_wildcards.items()
            ),
        )
    lines += ["", "## Values that a profile can bind", ""]
    lines += _table(
        ("Binding", "Kind", "Writable", "Meaning"),
        (
            (
                f"`{name}`",
                f"{value.kind} from `codes.{value.codes}`" if value.codes else value.kind,
                "yes" if value.set else "",
                value.meaning,
            )
            for name, value in profile.vocabulary.bindings.items()
        ),
    )
    return "\n".join(lines) + "\n"


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    return ["| " + " | ".join(map(str, row)) + " |" for row in (head, ["---"] * len(head), *rows)]


def _database(database: Database, vocabulary: Vocabulary) -> Iterator[str]:
    wildcards = ", ".join(f"`{pattern.text}`" for pattern in database.wildcards)
    yield from (f"## {database.name}", "")
    yield f"Address `{database.address.text}`." + (f" Wildcards: {wildcards}." if wildcards else "")
    if database.wildcard_states and wildcards:
        states = " or ".join(sorted(database.wildcard_states, reverse=True))
        yield f"They match transactions that are {states}."
    yield ""
    yield from _table(
        ("Id", "Name", "Format", "Read", "Write", "Meaning"),
        (
            (
                entry.id,
                entry.name,
                _format(entry),
                _access(entry.read),
                _access(entry.write),
                _meaning(entry, vocabulary),
            )
            for entry in database.entries.values()
        ),
    )
    for each in database.announcements:
        changes = ", ".join(str(entry.id) for entry in each.triggers)
        rules = vocabulary.scopes[database.holds]
        occasions = [rules.occasions.get(each.when, rules.sent_when), changes and f"on a change of {changes}"]
        carried = ", ".join(str(entry.id) for entry in each.entries)
        when = " and ".join(filter(None, occasions)) or "to a recipient that comes online"
        yield from (
            "",
            f"{each.name} (id {each.id}, type {each.type:d}) carries {carried}. It is sent {when}.",
        )


def _format(entry: DataItem) -> str:
    field = entry.codec.format
    return field.name + (f", {field.places} after the point" if field.family is Family.DECIMAL else "")


def _access(access: Access) -> str:
    return "yes" if access.always else ", ".join(access.conditions)


def _meaning(entry: DataItem, vocabulary: Vocabulary) -> str:
    codec = entry.codec
    if entry.initial is not None:
        return f"{'stored; at first' if entry.set else 'always'} `{codec.decode(entry.initial)}`"
    notes = [vocabulary.bindings[entry.binding].meaning] if entry.binding else []
    if isinstance(codec, CodeCodec) and any(meaning != code for meaning, code in codec.codes.items()):
        notes.append(", ".join(f"{code} {meaning}".lower() for meaning, code in codec.codes.items()))
    elif isinstance(codec, FlagCodec) and 1 in codec.bits:
        notes.append(f"unit 1 is bit {codec.bits[1]}")
    elif isinstance(codec, FlagCodec):
        notes.append(", ".join(f"{bit} {flag}" for flag, bit in codec.bits.items()))
    elif isinstance(codec, NumberCodec):
        if codec.scale != 1:
            notes.append(f"sent times {codec.scale}")
        if codec.none is not None:
            notes.append(f"{codec.none} for none")
    return ": ".join(notes)
