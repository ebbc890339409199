"""Running a study."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from decomposition import Answer, Checkpoint, Clock, Extensive, Solver
from mohub.errors import Fault, InfeasibleError, StudyError, quoted, suggestion
from mohub.formulation.assembly import Extension
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.added_scenarios import with_forecast, with_single_outages
from mohub.inputs.inputs import Inputs
from mohub.inputs.preparing import prepare
from mohub.inputs.scenarios import all_scenarios, reduced
from mohub.pareto.tracing import METHODS
from mohub.results.folder import MARK, check_ours, claim, staging
from mohub.results.reading import read_results
from mohub.results.results import Results
from mohub.results.study_copy import write_study
from mohub.study.loading import load
from mohub.study.study import Study
from mohub.workflows.collecting import collect
from mohub.workflows.designs import add_payback, add_replay
from mohub.workflows.diagnosis import failure, refuse_endless_trade
from mohub.workflows.out_of_sample import add_full_evaluation
from mohub.workflows.progress import Tracker, Update
from mohub.workflows.relinearising import has_physics, solve_with_networks
from mohub.workflows.rolling import roll
from mohub.workflows.saving import write_results
from mohub.workflows.solving import Solved, solve, solver_for
from uncertainty import ScenarioSet

Listener = Callable[[Update], None]


def run(
    study: Study, out: str | Path | None = None, *, progress: Listener | None = None, extend: Extension | None = None
) -> Results:
    """Solve a study. A time limit or Ctrl-C returns the best that has been found, and `status` says so.

    Args:
        out: A folder for the results, and for checkpoints on the way.
        progress: Called with an `Update` whenever the run moves on.
        extend: Called with each built `HubModel`, to add constraints or costs to it.

    Raises:
        StudyError: The input is bad.
        InfeasibleError: The study is infeasible or unbounded.
        NoPlanError: The run stopped before it had a feasible plan.
    """
    return _run(study, None if out is None else Path(out), progress, extend, resuming=False)


def resume(
    folder: str | Path,
    changes: Mapping[str, Any] | None = None,
    *,
    progress: Listener | None = None,
    extend: Extension | None = None,
) -> Results:
    """Go on with a run that was stopped or killed, keeping its finished points and its cuts."""
    folder = Path(folder)
    if (folder / "checkpoint" / "study.yaml").is_file():
        if wrong := [key for key in changes or {} if not key.startswith(("solver.", "front.", "compromise."))]:
            raise StudyError(f"{wrong[0]} cannot change on resuming; only keys of solver, front and compromise can.")
        return _run(load(folder / "checkpoint", changes), folder, progress, extend, resuming=True)
    if (folder / "summary.json").is_file():
        return read_results(folder)
    raise StudyError(Fault("There is no run to resume in this folder.", (), str(folder)))


def checked(study: Study) -> tuple[Inputs, ScenarioSet, ScenarioSet]:
    """The hub, all its scenarios and those that are planned on, after every check that needs no solve."""
    hub = prepare(study)
    if study.front.method not in METHODS:
        raise hub.error(
            ("front", "method"), f"cannot be {quoted(study.front.method)}. {suggestion(study.front.method, METHODS)}"
        )
    everything = all_scenarios(hub)
    if study.rolling and not study.periods and everything.names:
        raise hub.error(("rolling",), "follows the forecast, so it cannot be combined with scenarios.")
    return (
        hub,
        with_single_outages(hub, everything),
        with_forecast(hub, with_single_outages(hub, reduced(hub, everything))),
    )


def _run(
    study: Study, out: Path | None, progress: Listener | None, extend: Extension | None, resuming: bool
) -> Results:
    clock = Clock(study.solver.time_limit * 3600)
    tracker = Tracker(clock, progress)
    if out:
        check_ours(out)
    tracker.begin("reading the data")
    hub, everything, scenarios = checked(study)
    refuse_endless_trade(hub, scenarios)
    checkpoint = out and out / "checkpoint"
    with clock.catching_interrupts():
        if out and checkpoint and not resuming:
            claim(out)
            shutil.rmtree(checkpoint, ignore_errors=True)
            with staging(checkpoint) as scratch:
                write_study(study, scratch)
        try:
            results = solve_hub(hub, everything, scenarios, tracker, checkpoint, extend)[0]
        except (InfeasibleError, StudyError):
            if out and not resuming:
                _withdraw(out)
            raise
        results.summary["seconds"] = round(clock.elapsed, 3)
        if out and checkpoint:
            tracker.begin("writing the results")
            write_results(results, out)
            if resuming:
                results = Results(load(out), results.summary, results.dataset, results.details)
            if results.status not in ("time_limit", "interrupted") and not clock.expired:
                shutil.rmtree(checkpoint, ignore_errors=True)
    return results


def solve_hub(
    hub: Inputs,
    everything: ScenarioSet,
    scenarios: ScenarioSet,
    tracker: Tracker,
    checkpoint: Path | None = None,
    extend: Extension | None = None,
    start: Any = None,
) -> tuple[Results, Any]:
    """The results, and the chosen plan's raw solution, which can be the `start` of a similar study."""
    study, clock = hub.study, tracker.clock
    if study.rolling and not study.periods:
        return roll(hub, study.rolling, {study.objectives[0]: 1.0}, tracker, checkpoint, extend), None

    earlier: list[Solver] = []

    def solve_once(linearised: ScenarioSet, number: int) -> tuple[Formulation, Solved]:
        tracker.begin("building the model")
        formulation = formulate(hub, linearised, extend)
        with solver_for(formulation, tracker) as solver:
            if checkpoint and number == 0:
                Checkpoint(checkpoint, solver)
            if earlier:
                solver.follow(earlier.pop())
            earlier.append(solver)
            if start is not None and isinstance(solver, Extensive):
                solver.warm_start(start, {study.objectives[0]: 1.0}, clock)
            solved = solve(formulation, solver, clock.part(0.4) if has_physics(hub) else clock, tracker)
            if isinstance(solved, Answer):
                tracker.begin("looking for the cause")
                raise failure(formulation, solver, solved, extend, clock)
        return formulation, solved

    formulation, solved, networks = solve_with_networks(hub, scenarios, solve_once, tracker)
    tracker.begin("auditing the plans")
    results = collect(formulation, solved)
    if networks:
        results = networks.added_to(results)
        formulation = replace(formulation, hub=replace(hub, linearisation=networks.mean_linearisation))
    results.details["convergence"] = {task: list(entries) for task, entries in tracker.log.items()}
    results.summary["samples"] = len(everything)
    if len(everything) > len(scenarios) and study.uncertainty.reduce and study.uncertainty.reduce.evaluate:
        add_full_evaluation(results, formulation, everything, extend, tracker)
    if "sizes" in results.summary and not clock.expired:
        add_payback(results, scenarios, extend, tracker)
    if study.rolling and not clock.expired:
        add_replay(results, study.rolling, tracker, checkpoint, extend)
    return results, solved.points[solved.chosen].plan.solution


def _withdraw(out: Path) -> None:
    """A run that cannot be resumed leaves nothing behind, and earlier results as they were."""
    shutil.rmtree(out / "checkpoint", ignore_errors=True)
    if [path.name for path in out.iterdir()] == [MARK]:
        (out / MARK).unlink()
        with suppress(OSError):
            out.rmdir()
