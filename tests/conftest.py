"""Keeps the whole suite on this machine, off the screen and repeatable."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Libraries and numba's compiler make millions of objects that last, which the collector would go through.
gc.set_threshold(50_000)
pytest_plugins = ["tests.costs"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which is no part of the project."""
    folder = Path(os.environ.get("BCI_RT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent; set BCI_RT_DATA to their folder")
    return folder
