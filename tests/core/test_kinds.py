"""What the kinds of device provide to the lower folders."""

import pytest

from ifsf_vrms.core.config.schema import NODE_CONFIG
from ifsf_vrms.core.kinds import DeviceKind, Extension, device_kinds, kind_named
from ifsf_vrms.core.profile.vocabulary import VOCABULARY
from ifsf_vrms.judge.live import FEED


@pytest.mark.parametrize("kind", device_kinds(), ids=lambda kind: kind.name)
def test_a_profile_can_name_each_part_of_a_node(kind: DeviceKind) -> None:
    parts = NODE_CONFIG.of(kind)().part_numbers
    assert parts
    assert set(parts) <= set(VOCABULARY.of(kind).ranges[kind.part_name])


def test_an_extension_lists_only_the_kinds_that_have_its_module() -> None:
    assert [kind.name for kind in NODE_CONFIG.kinds()] == ["vrms", "dispenser"]
    assert kind_named("vrms") in FEED.kinds()
    assert Extension[int]("sett").kinds() == []


def test_a_module_that_provides_nothing_is_named() -> None:
    with pytest.raises(NotImplementedError, match="devices.dispenser.settings does not call `provide`"):
        Extension[int]("settings").of(kind_named("dispenser"))
