"""Whatever a release offered is still there."""

import json
from pathlib import Path

import pytest
import surface

RELEASED = json.loads((Path(__file__).parent / "format_1/surface.json").read_text("utf-8"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(before, now):
    """What keeps a call that fitted the earlier arguments from meaning the same with the present ones."""
    if before is None or now is None:
        return [] if before == now else ["is no longer the same kind of member"]
    present = {name: (position, kind, default) for position, (name, kind, default) in enumerate(now)}
    faults = []
    for position, (name, kind, default) in enumerate(before):
        if name not in present:
            faults.append(f"lost {name}")
        elif kind in POSITIONAL and present[name][:2] != (position, kind):
            faults.append(f"moved {name}")
        elif default not in ("required", present[name][2]):
            faults.append(f"changed the default of {name}")
    known = {name for name, _, _ in before}
    added = [name for name, kind, default in now if default == "required" and "VAR" not in kind and name not in known]
    return faults + [f"needs {name}" for name in added]


def test_the_comparison_notices_each_kind_of_break():
    a, b = ["a", POSITIONAL[1], "required"], ["b", POSITIONAL[1], "1"]
    assert not broken_calls([a, b], [a, b, ["c", "KEYWORD_ONLY", "None"]])
    for now in ([a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", "required"]], None):
        assert broken_calls([a, b], now)


@pytest.mark.parametrize("module", RELEASED["names"])
def test_names_keep_their_members_and_arguments(module):
    present, faults = surface.exported(module), []
    for name, before in RELEASED["names"][module].items():
        if name not in present:
            faults.append(f"{name} is gone")
            continue
        faults += [f"{name} {fault}" for fault in broken_calls(before.get("arguments"), present[name].get("arguments"))]
        for member, arguments in before.get("members", {}).items():
            now = present[name]["members"]
            found = broken_calls(arguments, now[member]) if member in now else ["is gone"]
            faults += [f"{name}.{member} {fault}" for fault in found]
    assert not faults


def test_commands_keep_their_flags():
    present = surface.flags()
    assert not [
        (name, word) for name, words in RELEASED["flags"].items() for word in words if word not in present[name]
    ]


def test_study_keys_and_examples_remain():
    assert not set(RELEASED["keys"]) - set(surface.study_keys())
    assert not set(RELEASED["examples"]) - set(surface.example_names())
