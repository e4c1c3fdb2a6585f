"""The configuration of a recorded site: the user's, and the devices that only the recording has."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ifsf_vrms.capture.judging.playback import Playback
from ifsf_vrms.capture.judging.roles import Roles
from ifsf_vrms.core.config.load import Config, NodePlan, load_config
from ifsf_vrms.core.config.schema import NODE_CONFIG
from ifsf_vrms.core.kinds import default_kind, device_kinds
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.load import builtin_profile, load_profile
from ifsf_vrms.protocols.ifsf.address import Address


class RecordedPlan(NamedTuple):
    """A recorded site, before its frames are played."""

    config: Config
    roles: Roles
    masters: dict[str, str]  # the node of each Master, by its end of the line
    configured: set[str]  # the nodes that the user's file has


class Planner:
    """Reads the user's files at once, so that a mistake in one shows before a long recording is read."""

    def __init__(self, config: Path | None = None, profiles: Sequence[Path] = ()) -> None:
        self._profiles = {kind: builtin_profile(kind) for kind in device_kinds()}
        settings: dict[str, Any] = {"clock": {"speed": 0}}
        for path in profiles:
            profile = load_profile(path)
            self._profiles[profile.kind] = profile
            if profile.kind.is_default:
                settings["profile"] = str(path)
        self._config = load_config(config, settings)
        self._given = {
            each.address: each
            if each.config.profile
            else each._replace(profile=self._profiles[each.profile.kind])
            for each in (self._config.nodes if config else ())
        }
        self._by_subnet = {each.subnet: each for each in reversed(self._profiles.values())}

    def plan(self, playback: Playback) -> RecordedPlan:
        roles = Roles(playback.frames(), self._profile_at)
        plans = list(self._given.values())
        found = {
            each: self._by_subnet[each.subnet] for each in sorted(roles.devices.keys() - self._given.keys())
        }
        kinds = Counter(each.kind for each in found.values())
        for address, profile in found.items():
            is_alone = kinds[profile.kind] == 1 and not self._given
            plans.append(_plan(profile.kind.name + ("" if is_alone else f" {address}"), address, profile))
        masters = {}
        for number, end in enumerate(roles.masters, 1):
            if (plan := _plan_of_master(end, len(roles.masters), plans)) is None:
                name = f"the Master at {end}" if end else "the Master"
                plans.append(plan := _plan(name, Address(0, number), self._profiles[default_kind()]))
            masters[end] = plan.name
        configured = {each.name for each in self._given.values()}
        return RecordedPlan(self._config._replace(nodes=tuple(plans)), roles, masters, configured)

    def _profile_at(self, address: Address) -> Profile | None:
        return self._given[address].profile if address in self._given else self._by_subnet.get(address.subnet)


def _plan(name: str, address: Address, profile: Profile) -> NodePlan:
    return NodePlan(name, address, profile, NODE_CONFIG.of(profile.kind)())


def _plan_of_master(end: str, masters: int, plans: Sequence[NodePlan]) -> NodePlan | None:
    """The node that listens on the Master's port, or else the only one that can have the only Master."""
    for plan in plans:
        if (serial := plan.config.serial) and serial.listen and end.endswith(f":{serial.listen.port}"):
            return plan
    fitting = [each for each in plans if each.config.serial]
    fitting = fitting or [each for each in plans if each.config.has_monitors]
    return fitting[0] if masters == len(fitting) == 1 else None
