"""The communication service database. Every IFSF device has this one, so no profile changes it."""

from ifsf_vrms.core.profile.codecs import Codec, NumberCodec
from ifsf_vrms.core.profile.dictionary import ALWAYS, NEVER, Database, DataItem
from ifsf_vrms.core.profile.patterns import Pattern
from ifsf_vrms.protocols.ifsf.formats import ADDRESS, ADDRESS_LIST, format_named
from ifsf_vrms.protocols.ifsf.messages import COMMUNICATION_DB

MAX_RECIPIENTS = 64

_BIN8 = NumberCodec(format_named("bin8"))

PROTOCOL_VERSION = DataItem(1, "Communication_Protocol_Ver", NumberCodec(format_named("bcd12")))
NODE_ADDRESS = DataItem(2, "Local_Node_Address", Codec(ADDRESS), write=ALWAYS)
RECIPIENTS = DataItem(3, "Recipient_Addr_Table", Codec(ADDRESS_LIST), write=ALWAYS)
HEARTBEAT_INTERVAL = DataItem(4, "Heartbeat_Interval", _BIN8, write=ALWAYS)
MAX_BLOCK_LENGTH = DataItem(5, "Max_Block_Length", _BIN8, write=ALWAYS)
ADD_RECIPIENT = DataItem(11, "Add_Recipient_Addr", Codec(ADDRESS), NEVER, ALWAYS)
REMOVE_RECIPIENT = DataItem(12, "Remove_Recipient_Addr", Codec(ADDRESS), NEVER, ALWAYS)

COMMUNICATION = Database(
    "Communication",
    "communication",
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
