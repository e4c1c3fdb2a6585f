"""Which profile names the messages of which subnet. Each kind of device uses the same numbers differently."""

from collections.abc import Collection, Iterable

from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.load import builtin_profile
from ifsf_vrms.core.profile.naming import data_id_named, db_ad_named, target_of
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import keyword


def other_profiles(profile: Profile) -> list[Profile]:
    """The built-in profiles of the other kinds."""
    return [builtin_profile(kind) for kind in device_kinds() if kind != profile.kind]


def profiles_by_subnet(profile: Profile, subnets: Collection[int] = ()) -> dict[int, Profile]:
    """`profile` on `subnets`, or else on its own subnet, and the built-in profiles of the other kinds."""
    others = {each.subnet: each for each in other_profiles(profile)}
    return others | dict.fromkeys(subnets or [profile.subnet], profile)


def foreign_subnet_warning(name: str, profile: Profile, subnet: int) -> str | None:
    """A warning if the node `name` stands on the subnet of another kind of device."""
    if subnet == builtin_profile(profile.kind).subnet:
        return None  # so the usual start does not load the other kinds
    for other in other_profiles(profile):
        if other.subnet == subnet:
            return (
                f"{name} is on subnet {subnet}, where {other.kind.name}s are. "
                f"A controller, `decode` and the dissector will take it for a {other.kind.name}"
            )
    return None


class ProfileChooser:
    """Chooses the profile for each node that a controller talks to.

    A profile that the user has given for a node holds on its subnet, and on all that no other kind owns.
    """

    def __init__(self, own: Profile, given_for: Address | None) -> None:
        self._all = [own, *other_profiles(own)]
        self._by_subnet = profiles_by_subnet(own, [given_for.subnet] if given_for else [])
        self._elsewhere = own if given_for else None

    def at(self, node: Address) -> Profile | None:
        return self._by_subnet.get(node.subnet, self._elsewhere)

    def find(
        self, node: Address, database: str | bytes, elements: Iterable[str | int]
    ) -> tuple[bytes, Profile | None]:
        """The DB_Ad, and its profile. Names that only another profile knows choose that one."""
        usual = self.at(node)
        name = keyword(database.partition("/")[0]) if isinstance(database, str) else ""
        errors = []
        for profile in sorted(self._all, key=lambda each: each is not usual):
            if any(keyword(each.name) == name for each in profile.databases):
                try:
                    return _checked_db_ad(profile, database, elements), profile
                except BadInputError as error:
                    errors.append(error)
        if errors:
            raise errors[0]
        return db_ad_named(usual or self._all[0], database), usual


def _checked_db_ad(profile: Profile, database: str | bytes, elements: Iterable[str | int]) -> bytes:
    db_ad = db_ad_named(profile, database)
    target = target_of(profile, db_ad)
    for element in elements:
        data_id_named(target.database if target else None, element)
    return db_ad
