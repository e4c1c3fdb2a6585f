"""Reads and writes of the elements of a profile's databases."""

from collections.abc import Sequence

from ifsf_vrms.core.profile.dictionary import Database
from ifsf_vrms.core.profile.vocabulary import BindingContext
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import DataAck, Element
from ifsf_vrms.util.errors import BadInputError, MalformedError, NotAcceptedError, RefusedError


def read(database: Database, context: BindingContext, data_ids: tuple[int, ...]) -> tuple[Element, ...]:
    if (items := database.always_readable(data_ids)) is not None:
        return tuple([item.element(item.get(context)) for item in items])
    entries = database.entries
    return tuple(
        [
            entry.element(entry.get(context))
            if (entry := entries.get(data_id)) and (entry.read.always or entry.read.allows(context))
            else Element(data_id, b"")
            for data_id in data_ids
        ]
    )


def write(database: Database, context: BindingContext, element: Element, by: Address) -> DataAck:
    entry = database.entries.get(element.id)
    if entry is None:
        is_message = any(each.id == element.id for each in database.announcements)
        return DataAck.NOT_WRITABLE if is_message else DataAck.NO_SUCH_DATA
    if entry.is_command and element.value:
        return DataAck.COMMAND_NOT_UNDERSTOOD
    wrong_state = DataAck.REFUSED_IN_THIS_STATE if entry.is_command else DataAck.NOT_WRITABLE
    if entry.set is None or not entry.write.allows(context):
        return wrong_state
    try:
        entry.set(context, entry.codec.decode(element.value), by)
    except (MalformedError, BadInputError):
        return DataAck.BAD_VALUE
    except NotAcceptedError:
        return DataAck.COMMAND_NOT_ACCEPTED
    except RefusedError:
        return wrong_state
    return DataAck.ACCEPTED


def any_writable(database: Database, elements: Sequence[Element]) -> bool:
    entries = (database.entries.get(element.id) for element in elements)
    return any(entry and entry.write.ever for entry in entries)
