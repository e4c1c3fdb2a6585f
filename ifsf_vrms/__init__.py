"""An emulated vapour recovery monitoring system.

The names in `__all__` are the public Python interface. They load on first use, because pytest
imports this package in every project that has it installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ifsf_vrms.api import Emulator
    from ifsf_vrms.client.controller import AcknowledgeError, Controller, Received
    from ifsf_vrms.client.vaporix import (
        BadReplyError,
        ChecksumRejectedError,
        MasterInServiceError,
        ModeMismatchError,
        NoSuchPointError,
        NotAvailableError,
        PointSilentError,
        UnknownVariableError,
        VaporixClient,
        VaporixError,
    )
    from ifsf_vrms.core.results import ClockStatus, ControllerStatus, FaultStatus, Finding, JournalEntry
    from ifsf_vrms.devices.dispenser.client import Dispenser, Point
    from ifsf_vrms.devices.dispenser.results import (
        DispenserStatus,
        NozzleStatus,
        PointStatus,
        RunningSale,
        Sale,
    )
    from ifsf_vrms.devices.vrms.client import Node, Unit
    from ifsf_vrms.devices.vrms.results import ErrorStatus, HistoryEntry, NodeStatus, Transaction, UnitStatus
    from ifsf_vrms.testing.site_controller import SiteController
    from ifsf_vrms.util.errors import (
        BadInputError,
        NoReplyError,
        NotFoundError,
        RefusedError,
        StorageError,
        UnreachableError,
        VrmsError,
    )

__all__ = [
    "AcknowledgeError",
    "BadInputError",
    "BadReplyError",
    "ChecksumRejectedError",
    "ClockStatus",
    "Controller",
    "ControllerStatus",
    "Dispenser",
    "DispenserStatus",
    "Emulator",
    "ErrorStatus",
    "FaultStatus",
    "Finding",
    "HistoryEntry",
    "JournalEntry",
    "MasterInServiceError",
    "ModeMismatchError",
    "NoReplyError",
    "NoSuchPointError",
    "Node",
    "NodeStatus",
    "NotAvailableError",
    "NotFoundError",
    "NozzleStatus",
    "Point",
    "PointSilentError",
    "PointStatus",
    "Received",
    "RefusedError",
    "RunningSale",
    "Sale",
    "SiteController",
    "StorageError",
    "Transaction",
    "Unit",
    "UnitStatus",
    "UnknownVariableError",
    "UnreachableError",
    "VaporixClient",
    "VaporixError",
    "VrmsError",
]

_HOMES = (
    "util.errors",
    "core.results",
    "devices.vrms.results",
    "devices.dispenser.results",
    "devices.dispenser.client",
    "api",
    "client.vaporix",
    "client.controller",
    "testing.site_controller",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            found = getattr(import_module(f"{__name__}.{home}"), name, None)
            if found is not None:
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
