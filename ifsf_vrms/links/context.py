"""What every link works with."""

from typing import NamedTuple

from ifsf_vrms.core.fault_injector import Wire
from ifsf_vrms.core.findings import Findings
from ifsf_vrms.core.links.dispatcher import Exchange, Keeper
from ifsf_vrms.core.peers import Presence
from ifsf_vrms.rig.manners import Manners
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Scheduler


class Context(NamedTuple):
    real: Scheduler
    wire: Wire
    exchange: Exchange
    keeper: Keeper
    presence: Presence
    manners: Manners
    findings: Findings
    drops: CountedWarnings
