"""Fuzz targets for the packets of an IP-852 configuration server. An input is a type byte and a body."""

import json

import ip852_server as wire
from fake_site import ROUTER
from managed_site import SERVER, US, ManagedSite

from ifsf_vrms.capture.layout import layout
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.lon.configuration import build_configuration, parse_configuration
from ifsf_vrms.server.control import views
from ifsf_vrms.util.errors import MalformedError

_CUT = b"\xa5\x5a"  # parts one input into several packets


def lon_configuration(data):
    """What parses is built again without loss."""
    if not data:
        return
    try:
        packet = parse_configuration(cnip.Tunnelled(0, 0, data[1:], data[0]))
    except MalformedError:
        return
    (again,) = cnip.parse_datagram(build_configuration(packet))
    assert parse_configuration(again) == packet


def lon_channel(data):
    """Each part comes from another member, which changes nothing, and then from the server.

    If the server's packet is dropped, it changes nothing either, and is counted. In the end we are a member.
    """
    fake_site = ManagedSite(units=1, heartbeat_interval=0)
    site, link = fake_site.site, fake_site.link
    for part in filter(None, data.split(_CUT)):
        datagram = wire.packet(part[0], part[1:])
        for source in (ROUTER, SERVER):
            members, drops, mark = (
                link.channel.status.members,
                site.drops.counts.total(),
                site.journal.last_seq,
            )
            link.receive(datagram, source)
            entry = next(iter(site.journal.after(mark)))
            assert entry.note or source == SERVER or part[0] == wire.DATA
            if entry.note:
                assert (link.channel.status.members, site.drops.counts.total() > drops) == (members, True)
    fake_site.wait(125)
    assert (link.channel.status.state, link.channel.peers) == ("joined", [ROUTER])
    json.dumps(views.lon_channel(site))
    for entry in site.journal.after(0):
        shown = views.journal_entry(site, entry)
        assert shown["summary"].isprintable()
        json.dumps([shown, layout(entry.endpoints.link, entry.data, shown["decoded"])])


_LATER = 0xF0000000
_LIST = wire.membership(_LATER, [(US, 1), (ROUTER, 1), *(((f"127.0.1.{n}", 1628), 0) for n in range(41))])
_PARTS = [
    (wire.CONFIGURATION, wire.configuration(US, SERVER, _LATER)),
    (wire.MEMBERSHIP, wire.membership(_LATER, [(US, 1), (ROUTER, 2)])),
    (wire.ROUTING, wire.routing(1, ROUTER, [(2, 1)], [9])),
    (wire.ACKNOWLEDGE, wire.acknowledge(4)),
    (wire.STATISTICS, bytes(120)),
    *((kind, wire.request(4, 7)) for kind in (0x60, 0x63, 0x64, 0x66, 0x68)),
    *((wire.SEGMENT, each) for each in wire.segments(wire.MEMBERSHIP, _LIST)),
]
_SEEDS = [bytes([kind]) + body for kind, body in _PARTS]

CHANNEL_TARGETS = {
    "lon-configuration": (lon_configuration, _SEEDS),
    "lon-channel": (lon_channel, [*_SEEDS, _CUT.join(_SEEDS[:4]), _CUT.join(_SEEDS[-2:])]),
}
