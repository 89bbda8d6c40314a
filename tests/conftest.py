import signal

import pytest
from hypothesis import HealthCheck, settings

from optmodel.interface import reuse

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def forget_last_model():
    """A small model shares its set-up with the one before. No test may inherit one."""

    def forget():
        reuse._LATEST.graph = None

    forget()
    return forget


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """Under `nohup` or `&` Ctrl-C is ignored, and a test that sends it would wait for ever."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
