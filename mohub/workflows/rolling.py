"""Operation window by window, each starting where the last left off."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from decomposition import Answer, Clock, Solver
from mohub.audit import audit
from mohub.errors import InfeasibleError, NoPlanError, UnboundedError
from mohub.formulation.context import BuildContext
from mohub.formulation.formulation import Formulation, finish, formulate
from mohub.formulation.objectives import lost_load_penalties, tie_breaks
from mohub.inputs.inputs import Inputs
from mohub.inputs.scenarios import forecast_only
from mohub.modelling.time.mode import approximations
from mohub.modelling.time.rolling import RollingWindow, Steering, Strictness
from mohub.pareto import Search
from mohub.results.dataset import with_totals
from mohub.results.netcdf import read_dataset, write_dataset
from mohub.results.summary import Sections, Summary
from mohub.study.search_keys import Rolling
from mohub.workflows.checkpoints import CHANGED_MODEL, RunCheckpoint
from mohub.workflows.collecting import summed_up
from mohub.workflows.diagnosis import DIAGNOSIS_SECONDS, missed_rules
from mohub.workflows.progress import Tracker
from mohub.workflows.solving import solver_for
from mohub.workflows.stitching import Stitched

# If an even pace leaves a total out of reach, the run starts again and secures it this many times as fast.
_FASTER = {1.0: 2.0, 2.0: math.inf}
# A window may take this many times its even share of the time left.
_TIME_SHARES = 4


class _OutOfReach(Exception):
    """A window is infeasible only because of what the earlier ones left of some totals. `paces` are faster."""

    def __init__(self, paces: dict[tuple[str, str], float]) -> None:
        self.paces = paces


@dataclass(frozen=True)
class Roll:
    """The forecast run through the horizon under fixed weights.

    Each window is solved to the asked gap. Nothing is proven about the horizon as a whole, unless one covers it.
    """

    inputs: Inputs
    keys: Rolling
    weights: Mapping[str, float]
    context: BuildContext
    tracker: Tracker
    checkpoint: RunCheckpoint | None = None
    label: str = ""  # Tells the stored windows of different designs apart.

    def run(self, steering: Steering | None = None) -> tuple[xr.Dataset, Sections]:
        steering, attempt = steering or Steering(), 0
        if self.checkpoint:
            self.checkpoint.refuse_changed_data()
        roll = replace(self, context=replace(self.context, penalties=lost_load_penalties(self.inputs, forecast_only())))
        while True:
            try:
                return roll._through_the_horizon(steering, attempt)
            except _OutOfReach as blocked:
                steering, attempt = replace(steering, paces={**steering.paces, **blocked.paces}), attempt + 1

    def _through_the_horizon(self, steering: Steering, attempt: int) -> tuple[xr.Dataset, Sections]:
        timeline, scenarios = self.inputs.timeline, forecast_only()
        steps, carried = timeline.horizon.steps, timeline.whole_steps(self.keys.window)
        stitched, facts, warnings = Stitched(steps), [], []
        for number, start in enumerate(starts := range(0, steps, carried)):
            self.tracker.begin(f"window {number + 1} of {len(starts)}")
            stop = start + carried + timeline.whole_steps(self.keys.look_ahead)
            time = RollingWindow(timeline.window(start, stop), stitched.history(start), steering)
            stored = (
                self.checkpoint
                and self.checkpoint.folder / f"window-{self.label}{number}{f'-{attempt}' * bool(attempt)}.nc"
            )
            if stored and stored.exists() and number == 0 and not self._fits(read_dataset(stored), time):
                _discard_windows(stored.parent)
                warnings.append(f"{CHANGED_MODEL} Its windows were solved again.")
            if stored and stored.exists():
                part = read_dataset(stored)
            else:
                part = self._solve_window(time, min(_TIME_SHARES / (len(starts) - number), 1))
                if stored and self.checkpoint:
                    with self.tracker.outside_the_limit(), self.checkpoint.saving(stored.name) as scratch:
                        write_dataset(part, scratch)
            stitched.add(part, start, min(carried, steps - start))
            facts.append(part.attrs)

        with self.tracker.outside_the_limit():
            plan = stitched.plan(timeline)
            finish(plan, self.inputs, scenarios)
            plan = with_totals(plan, self.inputs)
            sections = summed_up(self.inputs, scenarios, [plan], [audit(self.inputs, scenarios, plan)], 0)
        return plan, sections | Sections(_verdict(facts), warnings=[*warnings, *_warnings(facts, steering)])

    def _formulate(self, time: RollingWindow, strictness: Strictness = "firm") -> Formulation:
        guide = () if strictness == "firm" else (self.inputs.own_objective("guide"),)
        window = RollingWindow(time.timeline, time.history, time.steering, strictness)
        context = replace(self.context, time=window, more_objectives=(*self.context.more_objectives, *guide))
        with self.tracker.outside_the_limit():
            return formulate(replace(self.inputs, timeline=time.timeline), forecast_only(), context)

    def _fits(self, part: xr.Dataset, time: RollingWindow) -> bool:
        """Whether a stored window has the quantities that today's model gives and hands on."""
        today = self._formulate(time)
        names = {label for name, record in today.records.items() for label in record.parts or [name]}
        return names | today.handed_on.keys() == set(part.data_vars)

    def _solve_window(self, time: RollingWindow, time_share: float) -> xr.Dataset:
        """Guides give way, by as little as they must, before a window is called infeasible."""
        sparing = math.inf in time.steering.paces.values()
        ways: list[Strictness] = ["soft"] if sparing else ["firm", "soft"]
        for strictness in ways:
            formulation = self._formulate(time, strictness)
            with solver_for(formulation, self.tracker) as solver:
                answer = self._minimise(solver, strictness, self.tracker.clock.part(time_share))
            if answer.plan is not None:
                return _window_results(formulation, answer)
            if answer.status != "infeasible":
                break
        raise self._failure(time, formulation, answer.status)

    def _minimise(self, solver: Solver, strictness: Strictness, clock: Clock) -> Answer:
        keys, guide = self.inputs.study.solver, self.inputs.own_objective("guide").name
        limits: dict[str, float] = {}

        def solve(weights: Mapping[str, float]) -> Answer:
            options: dict[str, Any] = {"gap": keys.gap, "absolute_gap": keys.absolute_gap}
            answer = solver.solve(weights, limits, time_limit=clock, **options)
            timed_out = answer.status == "time_limit" and answer.plan is None
            return solver.solve(weights, limits, time_limit=self.tracker.clock, **options) if timed_out else answer

        if strictness != "firm":
            nearest = solve({guide: 1.0})
            if nearest.plan is None or strictness == "probing":
                return nearest
            limits[guide] = nearest.value  # With any room here, a window would leave the next one just short.
        answer = solve(self.weights)
        if answer.plan is None or "cost" in self.weights or len(self.weights) > 1:
            return answer
        search = Search(solver, list(self.weights), limits, keys.gap, keys.absolute_gap, clock)
        following = dict.fromkeys([*(objective.name for objective in tie_breaks(self.inputs)), "cost"])
        return replace(answer, plan=search.improved("the window", answer.plan, list(self.weights), list(following)))

    def _failure(self, time: RollingWindow, formulation: Formulation, status: str) -> Exception:
        begins = time.timeline.label(int(time.timeline.positions[0]))
        if status == "unbounded":
            return UnboundedError(f"The window from {begins} is unbounded: some flow pays without end.")
        if status != "infeasible":
            return NoPlanError(f"The run stopped at the window from {begins}. Go on with 'mohub run --resume'.")
        if time.history and (paces := self._faster_paces(time)):
            return _OutOfReach(paces)
        causes = missed_rules(formulation, Clock(DIAGNOSIS_SECONDS, self.tracker.clock.stop))
        return InfeasibleError(
            "\n  ".join([f"The window from {begins} is infeasible; a longer look-ahead may help:", *causes])
        )

    def _faster_paces(self, time: RollingWindow) -> dict[tuple[str, str], float]:
        """For the totals that alone make a window infeasible, and that are not yet secured as fast as can be."""
        probe = self._formulate(time, "probing")
        with solver_for(probe) as solver:
            plan = self._minimise(solver, "probing", self.tracker.clock).plan
        variables = () if plan is None else probe.quantities(plan.solution).variables.values()
        blocking = [
            (v.attrs["blocking"], v.attrs["side"]) for v in variables if "blocking" in v.attrs and v.max() > 1e-6
        ]
        paces = {key: time.steering.paces.get(key, 1.0) for key in blocking}
        return {key: _FASTER[pace] for key, pace in paces.items() if pace in _FASTER}


def _window_results(formulation: Formulation, answer: Answer) -> xr.Dataset:
    assert answer.plan is not None
    part, handed = formulation.quantities(answer.plan.solution), formulation.handed_values(answer.plan.solution)
    for number, (name, variable) in enumerate(handed.items()):
        dims = [dim if dim in part.dims else f"{dim}_{number}" for dim in variable.dims]  # Fleets differ in size.
        handed[name] = xr.Variable(dims, variable.values, {"handed_on": 1})
    part = part.drop_vars(
        [name for name, variable in part.variables.items() if variable.attrs.get("account") == "guide"]
    )
    facts = {"status": answer.status, "gap": answer.gap, "bound": answer.bound}
    return part.assign(handed).assign_attrs(facts, approximated=json.dumps(formulation.approximated))


def _discard_windows(folder: Path) -> None:
    for path in folder.glob("window-*.nc"):
        path.unlink()


def _verdict(facts: list[dict[Any, Any]]) -> Summary:
    whole = len(facts) == 1
    return {
        "status": next((f["status"] for f in facts if f["status"] != "optimal"), "optimal" if whole else "stalled"),
        "method": "rolling",
        "bound": facts[0]["bound"] if whole else None,
        "gap": facts[0]["gap"] if whole else None,
        "windows": len(facts),
        "window_gap": max(fact["gap"] for fact in facts),
    }


def _warnings(facts: list[dict[Any, Any]], steering: Steering) -> list[str]:
    approximated: dict[str, dict[str, None]] = defaultdict(dict)
    for fact in facts:
        for sentence, keys in json.loads(fact.get("approximated", "{}")).items():
            approximated[sentence] |= keys
    if steering.paces:
        sentence = (
            "rolling: an even pace left these limits out of reach, so the run started again and secured them early:"
        )
        approximated[sentence] = dict.fromkeys(key for key, _ in steering.paces)
    return approximations(approximated)
