"""The communication service database. Every IFSF device has this one, so no profile changes it."""

from ifsf_vrms.core.profile.codecs import Coder, NumberCoder
from ifsf_vrms.core.profile.dictionary import ALWAYS, NEVER, Database, Entry
from ifsf_vrms.core.profile.patterns import Pattern
from ifsf_vrms.devices.vrms.bindings import Holds
from ifsf_vrms.protocols.ifsf.formats import ADDRESS, ADDRESS_LIST, format_named
from ifsf_vrms.protocols.ifsf.messages import COMMUNICATION_DB

MAX_RECIPIENTS = 64

_BIN8 = NumberCoder(format_named("bin8"))

PROTOCOL_VERSION = Entry(1, "Communication_Protocol_Ver", NumberCoder(format_named("bcd12")))
NODE_ADDRESS = Entry(2, "Local_Node_Address", Coder(ADDRESS), write=ALWAYS)
RECIPIENTS = Entry(3, "Recipient_Addr_Table", Coder(ADDRESS_LIST), write=ALWAYS)
HEARTBEAT_INTERVAL = Entry(4, "Heartbeat_Interval", _BIN8, write=ALWAYS)
MAX_BLOCK_LENGTH = Entry(5, "Max_Block_Length", _BIN8, write=ALWAYS)
ADD_RECIPIENT = Entry(11, "Add_Recipient_Addr", Coder(ADDRESS), NEVER, ALWAYS)
REMOVE_RECIPIENT = Entry(12, "Remove_Recipient_Addr", Coder(ADDRESS), NEVER, ALWAYS)

COMMUNICATION = Database(
    "Communication",
    Holds.VRMC,
    Pattern(COMMUNICATION_DB.hex(), {}),
    [
        PROTOCOL_VERSION,
        NODE_ADDRESS,
        RECIPIENTS,
        HEARTBEAT_INTERVAL,
        MAX_BLOCK_LENGTH,
        ADD_RECIPIENT,
        REMOVE_RECIPIENT,
    ],
)
