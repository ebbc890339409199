"""Layouts of real exports, with made-up values. Each folder's expected.json has its right outcome."""

import json
from pathlib import Path

import pytest

import mohub

CASES = sorted((Path(__file__).parent / "exports").iterdir())


@pytest.mark.parametrize("folder", CASES, ids=[folder.name for folder in CASES])
def test_each_has_its_outcome(folder):
    right, study = json.loads((folder / "expected.json").read_text()), mohub.load(folder / "study.yaml")
    if "refuses" in right:
        with pytest.raises(mohub.StudyError, match=right["refuses"]):
            mohub.check(study)
    elif "warns" in right:
        assert right["warns"] in " ".join(mohub.check(study)["warnings"])
    else:
        expected = right["gives"]["series"]["x"]
        assert mohub.check(study)["series"]["x"][: len(expected)] == pytest.approx(expected)
