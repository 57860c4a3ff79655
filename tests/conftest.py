import os

import pytest
from hypothesis import HealthCheck, settings

from .support import Simulated

pytest_plugins = ["hardware_sim.wire.fixtures", "tests.pages"]
pytest.register_assert_rewrite("tests.browser")

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """No test may find the developer's own daemon, token or camera."""
    os.environ["FPT_STATE_DIR"] = str(tmp_path_factory.mktemp("state"))
    for name in ("FPT_TOKEN", "FPT_DEBUG", "GENICAM_GENTL64_PATH"):
        os.environ.pop(name, None)


@pytest.fixture(scope="module")
def chromium():
    from .browser import browser

    with browser() as running:
        yield running


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A few lines and a pad on 160 × 128 pixels, captured and solved once. Tests must not change its files."""
    simulated = Simulated(tmp_path_factory.mktemp("small"), Simulated.SMALL_SAMPLE, size=(160, 128))
    simulated.solve(effort="fast")
    return simulated
