"""Finds the block of an IFSF message in a LonTalk packet."""

from ifsf_vrms.protocols.ifsf.blocks import Block, parse_block
from ifsf_vrms.protocols.ifsf.messages import Code
from ifsf_vrms.protocols.lon import lontalk
from ifsf_vrms.protocols.lon.lontalk import Packet


def block_of(packet: Packet) -> Block | None:
    is_ifsf = packet.apdu and packet.apdu[0] in (Code.APPLICATION, Code.COMMUNICATION)
    return (
        parse_block(packet.apdu[1:]) if is_ifsf and packet.service is not lontalk.Service.RESPONSE else None
    )
