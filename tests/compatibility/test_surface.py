"""The command flags, study keys and examples of each release are still there."""

import json
from pathlib import Path

import pytest
import surface


@pytest.fixture(params=["format_1", "release_1_1"])
def released(request):
    return json.loads((Path(__file__).parent / request.param / "surface.json").read_text("utf-8"))


def test_commands_keep_their_flags(released):
    present = surface.flags()
    assert not [
        (name, word) for name, words in released["flags"].items() for word in words if word not in present[name]
    ]


def test_study_keys_and_examples_remain(released):
    assert not set(released["keys"]) - set(surface.study_keys())
    assert not set(released["examples"]) - set(surface.example_names())
