"""Fronts that are drafted on a sample, against the extensive form."""

import threading

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from constants import set_constants
from held_runs import STUDY
from random_problems import assert_feasible, optimum, random_problem

import mohub
from decomposition import Answer, Benders, Extensive, Solver, from_linopy
from mohub.formulation.formulation import formulate
from mohub.pareto import Search, pareto_front, trace
from mohub.study.search_keys import FrontKeys
from mohub.workflows.checking import checked

pytestmark = pytest.mark.usefixtures("as_if_large")
GAP = 0.002
COMPONENTS = STUDY["components"] | {
    "gas": {"type": "market", "carrier": "gas", "price": 0.8, "emissions": {"co2": 0.2, "nox": 0.01}},
    "engine": {
        "type": "converter",
        "input": "gas",
        "outputs": {"electricity": {"efficiency": 0.4, "min": 8, "max": 20}},
        "commitment": {"start_cost": 3},
    },
}
HUB = STUDY | {
    "carriers": {"electricity": {}, "gas": {}},
    "components": COMPONENTS,
    "uncertainty": STUDY["uncertainty"] | {"samples": 64},
    "solver": {"method": "benders", "workers": 1, "gap": GAP},
}
SIZED = {
    "horizon": {"steps": 6 * 60, "step": "4h"},
    "carriers": {"electricity": {}},
    "series": {
        name: np.random.default_rng(seed).uniform(low, high, 360).round(2).tolist()
        for seed, (name, low, high) in enumerate([("load", 20, 60), ("sun", 0, 0.6)])
    },
    "components": {
        "grid": {"type": "market", "carrier": "electricity", "price": 0.1, "emissions": {"co2": 0.4}},
        "pv": {
            "type": "generator",
            "carrier": "electricity",
            "profile": "sun",
            "size": {"max": 400, "capital_cost": 2000, "lifetime": 20},
        },
        "load": {"type": "demand", "carrier": "electricity", "profile": "load"},
    },
    "periods": {"length": "24h"},
} | {key: HUB[key] for key in ("objectives", "front", "solver")}


def steps(values):
    return np.abs(np.diff(values))


@pytest.mark.parametrize(
    ("method", "seed", "kind"),
    [
        ("augmented_epsilon", 7, {}),
        ("epsilon", 1, {"first": "continuous"}),
        ("weighted_sum", 2, {"first": "integer"}),
        ("adaptive", 4, {}),
    ],
)
def test_points_bounds_and_band_hold_against_an_independent_optimum(method, seed, kind):
    problem, asked = random_problem(seed, scenarios=64, **kind), []
    with Benders(problem, workers=1) as solver:
        front = trace(Search(solver, ["a", "b"], gap=GAP, on_question=asked.append), FrontKeys(method=method, points=6))
    assert front.status == "optimal" and len(front.points) > 3
    assert sum("running all scenarios" in label for label in asked) >= len(front.points)
    for point in front.points[:-1]:
        assert_feasible(problem, point.plan)
        true = optimum(problem, np.array([1, 0]), point.values["b"] + 1e-7)
        assert point.bound - 1e-5 <= true <= point.values["a"] + 1e-5 and point.gap <= GAP
    lowest = optimum(problem, np.array([0, 1]))
    assert front.points[-1].bound - 1e-5 <= lowest <= front.points[-1].values["b"] + 1e-5
    limits = np.linspace(front.points[-1].values["b"], front.points[0].values["b"], 14)[1:-1, None]
    true = np.array([optimum(problem, np.array([1, 0]), limit) for limit in limits[:, 0]])
    assert (front.band.least(limits) <= true + 1e-5).all() and (true <= front.band.best(limits) + 1e-5).all()


@pytest.mark.parametrize("copies", [1, 20])
def test_drafts_in_two_threads_give_one_front_on_any_workers(copies, monkeypatch):
    """The larger sample has a sample of its own."""
    set_constants(monkeypatch.setattr, ENGINE_ENTRIES=0, JOINT_LP_SCENARIOS=0)
    base = random_problem(7, scenarios=64)
    problem = base.take(np.tile(np.arange(64), copies), np.tile(base.probabilities, copies) / copies)

    def front_on(workers):
        threads = set()
        with Benders(problem, lambda _: threads.add(threading.get_ident()), workers=workers) as solver:
            front = trace(Search(solver, ["a", "b"], gap=GAP), FrontKeys(points=6))
        assert (len(threads) > 1) == (workers > 1)
        return front

    serial = front_on(1)
    assert serial.status == "optimal" and len(serial.points) > 3
    assert [(p.values, p.bound) for p in front_on(3).points] == [(p.values, p.bound) for p in serial.points]
    middle = serial.points[2]
    true = optimum(base, np.array([1, 0]), middle.values["b"] + 1e-7)
    assert middle.bound - 1e-5 <= true <= middle.values["a"] + 1e-5


def test_lines_bound_the_front_between_its_points():
    problem = random_problem(1, "continuous", scenarios=64)
    with Benders(problem, workers=1) as solver:
        front = trace(Search(solver, ["a", "b"], gap=GAP), FrontKeys(points=8))
    upper, lower = front.points[3:5]
    between = (upper.values["b"] + lower.values["b"]) / 2
    true = optimum(problem, np.array([1, 0]), between)
    assert true - front.band.least(np.array([[between]]))[0] < 0.5 * (true - upper.bound)


RISK, NOX = {"risk": {"level": 0.8}}, {"front": {"points": 3}, "pollutants": {"nox": {"weight": 0}}}
LONGER = {
    "own limit": HUB | {"limits": {"emissions": 150}},
    "other limit": HUB | RISK | {"limits": {"cvar": 700}},
    "cvar": HUB | RISK | {"objectives": ["cvar", "emissions"]},
    "three objectives": HUB | NOX | {"objectives": ["cost", "emissions", "nox"]},
}


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param(HUB, id="plain"),
        pytest.param(SIZED, id="periods"),
        *(pytest.param(keys, id=name, marks=pytest.mark.slow) for name, keys in LONGER.items()),
    ],
)
def test_a_study_holds_against_its_extensive_form(keys):
    study, tasks, shown = mohub.Study.from_dict(keys), [], []

    def listen(update):
        tasks.append(update.task)
        shown.extend([update.progress.best] if update.progress else [])

    results = mohub.run(study, progress=listen)
    summary, (lead, *others) = results.summary, study.objectives
    assert (summary["status"], summary["audit"]["passed"]) == ("optimal", True)
    assert any(" near " in task for task in tasks) and min(shown) >= 0
    assert summary["gap"] <= GAP and 0 <= summary["score_gap"] < 0.1
    inputs, _, scenarios = checked(study)
    exact, ends = Extensive(formulate(inputs, scenarios).problem), list(summary["payoff"].values())[1:]
    for point, stored in zip([*summary["front"], summary["objectives"]], results.details["plans"]):
        values = stored["values"]
        assert all(values[name] <= limit * (1 + 1e-6) for name, limit in study.limits.items())
        limits = {name: values[name] + 1e-6 for name in others}
        true = exact.solve({lead: 1}, dict(study.limits) | limits, gap=GAP / 10)
        assert results.band.least(np.array([list(limits.values())]))[0] <= true.value + 1e-4
        if not any(end[lead] == point[lead] for end in ends):
            assert values[lead] * (1 - point.get("gap", summary["gap"])) <= true.value + 1e-4
            assert true.bound <= values[lead] + 1e-4
    if len(others) == 1:
        apart = steps(results.front["emissions"])
        assert len(apart) == 4 and apart.max() <= 1.5 * apart.mean()


def test_a_straight_front_is_evenly_spread():
    """Clean supply costs 1 more and emits 1 less, so no price but 1 leads between the ends, and that leads anywhere."""
    scenario, model = pd.RangeIndex(80, name="scenario"), linopy.Model()
    need = xr.DataArray(np.random.default_rng(0).uniform(5, 15, 80), [scenario])
    line = model.add_variables(0, 20, name="line")
    dirty, clean, short = (model.add_variables(0, coords=[scenario], name=name) for name in ("dirty", "clean", "short"))
    model.add_constraints(dirty + clean + short == need)
    model.add_constraints(dirty + clean <= line)
    objectives = {"cost": 0.1 * line + dirty + 2 * clean + 5 * short, "co2": dirty + 0 * line}
    table = pareto_front(model, objectives, solver="benders", points=6, gap=1e-3).table
    apart = steps(table["co2"])
    assert len(table) == 6 and apart.max() <= 1.4 * apart.mean() and (table["gap"] <= 1e-3).all()
    assert (steps(table["cost"]) / apart).tolist() == pytest.approx([1] * 5, abs=0.03)


def test_drafts_suit_the_scenarios_that_have_refused_earlier_ones():
    """The line must carry the highest need of all, which the sample lacks."""
    scenario, model, asked = pd.RangeIndex(200, name="scenario"), linopy.Model(), []
    need = xr.DataArray(np.random.default_rng(0).uniform(5, 15, 200), [scenario])
    line = model.add_variables(0, 20, name="line")
    dirty, clean = (model.add_variables(0, coords=[scenario], name=name) for name in ("dirty", "clean"))
    model.add_constraints(dirty + clean == need)
    model.add_constraints(dirty + clean <= line)
    problem = from_linopy(model, {"cost": line + dirty + 2 * clean, "co2": dirty + 0 * line})[0]
    with Benders(problem, workers=1) as solver:
        front = trace(Search(solver, ["cost", "co2"], gap=1e-3, on_question=asked.append), FrontKeys(points=6))
    lines = [point.plan.first[0] for point in front.points[:-1]]
    assert lines == pytest.approx([float(need.max())] * 5, rel=0.003)
    assert all(label.endswith("running all scenarios") for label in asked if " near " in label)


def test_a_draft_that_lacks_points_is_filled_in_and_one_that_is_cut_short_is_not_optimal(monkeypatch):
    def traced(status):
        solve = Solver.solve

        def failing(solver, weights, limits, **options):
            lost = solver.method == "sample" and "b" in limits and not options.get("soft_limits")
            return Answer(status) if lost else solve(solver, weights, limits, **options)

        with (
            monkeypatch.context() as patch,
            Benders(random_problem(1, "continuous", scenarios=64), workers=1) as solver,
        ):
            patch.setattr(Solver, "solve", failing)
            return trace(Search(solver, ["a", "b"], gap=GAP), FrontKeys(points=6))

    front = traced("stalled")
    apart = steps([point.values["b"] for point in front.points])
    assert (front.status, len(apart)) == ("optimal", 5) and apart.max() <= 1.5 * apart.mean()
    assert traced("time_limit").status == "time_limit"


@pytest.mark.parametrize("unit", [1, 1e-6, 1e-9])
@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_an_objective_in_tiny_units_has_its_whole_front(unit, method):
    """A need of 10 is met at a cost of 1 with a unit of emissions, or at 2 without: (10, 10), (15, 5) and (20, 0)."""
    model = linopy.Model()
    room = model.add_variables(0, 20, name="room")
    dirty, clean = (model.add_variables(0, coords=[pd.RangeIndex(9, name="scenario")], name=name) for name in "dc")
    model.add_constraints(dirty + clean == 10)
    model.add_constraints(dirty <= room)
    table = pareto_front(model, {"cost": dirty + 2 * clean, "co2": unit * dirty}, solver=method, points=3).table
    assert table.cost.tolist() == pytest.approx([10, 15, 20], abs=1e-2)
    assert (table.co2 / unit).tolist() == pytest.approx([10, 5, 0], abs=1e-2)
