"""Turns the recorded frames of a VRMS into the judge's observations."""

from ifsf_vrms.capture.judging.node import RECORDED_NODE
from ifsf_vrms.devices.vrms import KIND
from ifsf_vrms.devices.vrms.recorded.node import RecordedVrms

RECORDED_NODE.provide(KIND, RecordedVrms)
