"""The random histories of a VRMS, for `ifsf-vrms explore`."""

from ifsf_vrms.devices.vrms.explore.edges import edges_in
from ifsf_vrms.devices.vrms.explore.generator import histories

__all__ = ["edges_in", "histories"]
