import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from constants import set_constants
from hypothesis import HealthCheck, settings

import mohub

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # xarray makes millions of small objects, with hardly any garbage among them.

UNCERTAIN = {
    "samples": 40,
    "inputs": {"heat_load": {"relative_std": 0.2, "autocorrelation": 0.8}, "power_load": {"relative_std": 0.2}},
    "reduce": {"to": 4},
}


@pytest.fixture
def as_if_large(monkeypatch):
    """Small problems get the summed cuts and the batches that otherwise pay only on large ones."""
    set_constants(monkeypatch.setattr, AGGREGATION_ENTRIES=1)
    set_constants(monkeypatch.setattr, BATCH_ENTRIES=1)


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The results folder of a small front under uncertainty."""
    folder = tmp_path_factory.mktemp("stored") / "results"
    mohub.run(mohub.example("starter", {"uncertainty": UNCERTAIN, "front.points": 4}), folder)
    return folder
