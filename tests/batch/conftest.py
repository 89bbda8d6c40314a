"""An executor that is quick to start."""

from concurrent.futures import ThreadPoolExecutor

import pytest


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as executor:
        yield executor
