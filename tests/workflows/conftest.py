import pytest

import mohub

UNCERTAIN = {
    "samples": 40,
    "inputs": {"heat_load": {"relative_std": 0.2, "autocorrelation": 0.8}, "power_load": {"relative_std": 0.2}},
    "reduce": {"to": 4},
}


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The results folder of a small front under uncertainty."""
    folder = tmp_path_factory.mktemp("stored") / "results"
    mohub.run(mohub.example("starter", {"uncertainty": UNCERTAIN, "front.points": 4}), folder)
    return folder
