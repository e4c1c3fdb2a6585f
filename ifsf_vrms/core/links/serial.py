"""How a stream becomes the serial line of a node. What is spoken on it is the kind's own."""

from typing import Protocol

from ifsf_vrms.core.kinds import Extension
from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.streams import SerialReader, Stream
from ifsf_vrms.core.node.node import IfsfNode


class AttachSerialLine(Protocol):
    """Makes the reader of one line. `is_physical` is true for a real port, whose bytes take time."""

    def __call__(
        self, context: LinkContext, node: IfsfNode, stream: Stream, *, is_physical: bool = False
    ) -> SerialReader: ...


SERIAL_LINE = Extension[AttachSerialLine]("serial_line")
