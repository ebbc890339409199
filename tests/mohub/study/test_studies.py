"""Study files, and the mistakes in them."""

import contextlib
import copy
import json
import shutil

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mangling import EDITS, mangled
from support import ROOT

import mohub
from mohub.examples import example_folder, example_names
from mohub.study.plain_data import read_yaml
from mohub.study.reference import json_schema, reference_page

STARTER = (example_folder("starter") / "study.yaml").read_text()


def check_text(folder, text):
    shutil.copy(example_folder("starter") / "day.csv", folder)
    (folder / "study.yaml").write_text(text, "utf-8")
    return mohub.check(mohub.load(folder / "study.yaml"))


def line_of(words):
    return STARTER[: STARTER.index(words)].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity: 200", "capcity: 200", "components.battery has no key 'capcity'. Did you mean 'capacity'?"),
        ("min: 20, max: 180", "min: 200, max: 180", "components.heat_pump.outputs.heat.min is 200, above 'max' (180)."),
        ("type: storage", "type: storge", "components.battery.type cannot be 'storge'. Did you mean 'storage'?"),
        ("profile: heat_load", "profile: heat_laod", "components.heating.profile names the series 'heat_laod'"),
        ("input: gas", "input: gaz", "components.boiler.input names the carrier 'gaz'"),
        ("step: 1h}", "step: 60}", "horizon.step must be a duration with its unit"),
        (
            "initial_level: 50%",
            "initial_level: 150%",
            "components.battery.initial_level is 150%, above the capacity (200).",
        ),
        ("price: 0.06", "price: [1, 2]", "components.gas_grid.price has 2 values, but the horizon has 24 steps."),
        ("objectives: [cost, emissions]", "objectives: [cost, emission]", "objectives.1 names 'emission'"),
        ("name: My hub", "format: 1", "The study repeats the key 'format'"),
        ("name: My hub", "name: !!python/object/apply:os.getcwd []", "The tag"),
        ("steps: 24", "steps: 1e9", "horizon.steps must be at most 500000"),
    ],
)
def test_mistake_names_its_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(mohub.StudyError) as refusal:
        check_text(tmp_path, STARTER.replace(old, new))
    assert str(refusal.value).startswith(f"{tmp_path / 'study.yaml'}:{line_of(old)}: {message}")


def test_all_mistakes_are_listed_at_once(tmp_path):
    text = (
        STARTER.replace("capacity", "capcity").replace("input: gas", "input: gaz").replace("column: co2", "column: c02")
    )
    with pytest.raises(mohub.StudyError) as refusal:
        check_text(tmp_path, text)
    assert [word in str(refusal.value) for word in ("capcity", "gaz", "c02")] == [True] * 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"components.gas_grid": None}, "components.boiler needs 'gas', but that carrier has no supply"),
        ({"components.batery": None}, "cannot be removed: there is no 'batery'. Did you mean 'battery'"),
        ({"series.heat_load.offset": -100}, "must be at least 0, not -.*series 'heat_load' at"),
        ({"uncertainty": {"samples": 10**8, "inputs": {"sun": {"std": 1}}}}, "past the limit .* GB of memory"),
        (
            {"uncertainty.inputs.sun": {"distribution": "beta", "relative_std": 0.9, "upper": 700}},
            "inputs.sun is impossible. 'sun' cannot",
        ),
        ({"uncertainty.inputs.son": {"std": 1}}, "Did you mean 'sun'"),
    ],
)
def test_mistakes_across_keys(changes, message):
    with pytest.raises(mohub.StudyError, match=message):
        mohub.check(mohub.example("starter", changes))


def test_scenario_probabilities_must_sum_to_one(tmp_path):
    (tmp_path / "s.csv").write_text("scenario,probability,step,sun\n1,0.5,1,0\n2,0.4,1,0\n")
    with pytest.raises(mohub.StudyError, match=r"s\.csv:1: .* sum to 0\.9"):
        mohub.check(
            mohub.example("starter", {"horizon.steps": 1, "uncertainty.scenarios.file": str(tmp_path / "s.csv")})
        )


def test_yaml_is_version_1_2():
    assert read_yaml("[no, on, 08:00, 1e6, 010, null]")[0] == ["no", "on", "08:00", 1e6, 10, None]


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
        "a: " + "[" * 5000,
        "#" * 6_000_000,
    ],
    ids=["aliases", "nesting", "size"],
)
def test_oversized_studies_are_refused(tmp_path, text):
    with pytest.raises(mohub.StudyError, match="limit"):
        check_text(tmp_path, text)


@pytest.mark.parametrize("name", example_names())
def test_examples_are_valid_and_fit_the_schema(name):
    study = mohub.example(name)
    jsonschema.validate(study.origin.data, json.loads(json_schema()))
    assert mohub.check(study)["steps"] == study.horizon.steps
    for changes in study.variants.values():
        assert study.with_values(changes).name == study.name


def test_schema_rejects_a_misspelt_key():
    with pytest.raises(jsonschema.ValidationError, match="capcity"):
        jsonschema.validate(read_yaml(STARTER.replace("capacity", "capcity"))[0], json.loads(json_schema()))


def test_reference_page_is_current():
    assert (ROOT / "docs/reference.md").read_text("utf-8") == reference_page()


@settings(max_examples=150)
@given(EDITS)
def test_malformed_text_never_crashes(tmp_path_factory, edits):
    with contextlib.suppress(mohub.StudyError):
        assert check_text(tmp_path_factory.mktemp("study"), mangled(STARTER, edits))["steps"] > 0


def places(node, path=()):
    entries = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return [found for name, entry in entries for found in [(*path, name), *places(entry, (*path, name))]]


SMALL = {"uncertainty.samples": 3, "uncertainty.reduce.to": 3}
STUDIES = [mohub.example("tradeoff", SMALL), mohub.example("networked_hubs", SMALL)]
ODD = st.sampled_from(
    [None, True, -1, 0, 0.5, 1e300, float("nan"), "", "x", "50%", "2h", [], [[]], [None], {}, {"x": 1}, [[1, 2]]]
)


@settings(max_examples=250)
@given(st.sampled_from([0, 0, 1]), st.integers(0, 10_000), ODD)
def test_odd_values_never_crash(which, number, value):
    origin = STUDIES[which].origin
    data = node = copy.deepcopy(origin.data)
    *above, last = places(data)[number * 7919 % len(places(data))]
    for name in above:
        node = node[name]
    node[last] = value
    with contextlib.suppress(mohub.StudyError):
        assert mohub.check(mohub.Study.from_dict(data, origin.folder))["steps"] > 0
