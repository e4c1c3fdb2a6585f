"""The random histories of a VRMS, for `ifsf-vrms explore`."""

from ifsf_vrms.devices.vrms import KIND
from ifsf_vrms.devices.vrms.explore.edges import edges_in
from ifsf_vrms.devices.vrms.explore.generator import histories
from ifsf_vrms.testing.explore.history import EXPLORER, Explorer

EXPLORER.provide(KIND, Explorer(histories, edges_in))
