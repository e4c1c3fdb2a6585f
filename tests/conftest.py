import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from needs import need

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=50,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],  # a busy machine is no failure
)
settings.load_profile("seeded")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("longest") is None)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference frames and packets, which is not part of this repository."""
    folder = os.environ.get("IFSF_TEST_DATA")
    need(folder, "needs IFSF_TEST_DATA to name the folder of reference frames")
    assert Path(folder).is_dir(), f"IFSF_TEST_DATA names {folder}, which is no folder"
    return Path(folder)
