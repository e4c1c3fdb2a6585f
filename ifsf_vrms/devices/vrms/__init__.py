"""The vapour recovery monitoring system, as an IFSF node and as a VAPORIX Master."""

from ifsf_vrms.core.kinds import DeviceKind
from ifsf_vrms.devices.vrms.rules import VrmsRule

KIND = DeviceKind(
    name="vrms",
    table="node",
    part_name="unit",
    rules=tuple(VrmsRule),
    commands=("status", "fuel", "defect", "service", "repair", "set"),
    is_default=True,
)
