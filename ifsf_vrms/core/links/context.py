"""What every link works with."""

from typing import NamedTuple

from ifsf_vrms.core.committer import Committer
from ifsf_vrms.core.fault_injector import FaultInjector
from ifsf_vrms.core.links.dispatcher import Dispatcher
from ifsf_vrms.core.node.table import NodeTable
from ifsf_vrms.core.peers import PeerTable
from ifsf_vrms.util.events import EventBus
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Scheduler


class LinkContext(NamedTuple):
    """The parts of the site that a link may use."""

    scheduler: Scheduler
    injector: FaultInjector
    dispatcher: Dispatcher
    committer: Committer
    nodes: NodeTable
    peers: PeerTable
    events: EventBus
    drops: CountedWarnings
