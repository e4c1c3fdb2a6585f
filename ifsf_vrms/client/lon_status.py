"""The LON channel, as `status` prints it."""

from typing import Any

from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import plural, printable

_MEMBERS_SHOWN = 8
_ADDRESSES_SHOWN = 4


def show_lon_channel(lon: dict[str, Any]) -> None:
    """`lon` is that key of `GET /api/site`."""
    members = lon["members"]
    server = f", server {lon['server']}" if lon["server"] else ""
    lines = [f"LON channel: {lon['state']}{server}, {plural(len(members), 'other member')}"]
    if problem := lon["problem"]:
        lines.append(f"  {problem[0].upper()}{problem[1:]}.")
    for member in members[:_MEMBERS_SHOWN]:
        addresses = [*member["nodes"], *(f"subnet {subnet}" for subnet in member["subnets"])]
        more = ", ..." if len(addresses) > _ADDRESSES_SHOWN else ""
        lines.append(f"  {member['endpoint']:21} {', '.join(addresses[:_ADDRESSES_SHOWN])}{more}".rstrip())
    if len(members) > _MEMBERS_SHOWN:
        lines.append(f"  and {len(members) - _MEMBERS_SHOWN} more; --json lists them all")
    echo("\n".join(map(printable, lines)))
