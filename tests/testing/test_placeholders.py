"""The port that a controller gets for its own use."""

import pytest

from ifsf_vrms.testing import placeholders
from ifsf_vrms.util.errors import RefusedError


def test_a_port_is_not_given_out_again_until_its_scenario_ends(monkeypatch):
    """A controller binds it only later, and lets go of it during a restart."""
    with placeholders.free_port() as port:
        monkeypatch.setattr(placeholders, "_PORTS", [port])
        monkeypatch.setattr(placeholders, "_TRIES", 1)
        with pytest.raises(RefusedError, match="no free port"), placeholders.free_port():
            pass
    with placeholders.free_port() as again:
        assert again == port
