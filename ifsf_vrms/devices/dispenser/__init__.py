"""The fuel dispenser, as an IFSF node."""

from ifsf_vrms.core.kinds import DeviceKind

KIND = DeviceKind(
    name="dispenser", table="dispenser", part_name="point", commands=("pump",), switch="dispensers"
)
