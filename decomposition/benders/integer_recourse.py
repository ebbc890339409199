"""What an integer recourse needs beyond the cuts of its relaxation.

If it depends on binaries alone, it gets integer L-shaped cuts (Laporte and Louveaux, 1993).

No linear feasibility cut describes where it is feasible, so a first stage that suits only its relaxation is repaired.
The scenarios that refuse it join a small MILP, with their integers, which moves it as little as it must
(column-and-constraint generation, after Zeng and Zhao, 2013).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition.backends.program import SMALL_MIP_OPTIONS, Program
from decomposition.benders.master import Master
from decomposition.clock import Clock, OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Pass
from decomposition.recourse.group import ScenarioGroup
from decomposition.recourse.nearest import distance_weights


def takes_integer_cuts(problem: TwoStageProblem) -> bool:
    """Whether a recourse that is not convex depends only on binary first-stage columns."""
    linking = problem.linking
    low, high = problem.first_bounds
    binary = problem.integer[linking].all() and (low[linking] >= 0).all() and (high[linking] <= 1).all()
    return bool(binary and (problem.integer_recourse or len(problem.exclusive)))


def add_integer_cuts(master: Master, done: Pass) -> None:
    """Add cuts that equal the pass's bound at its own binaries, and fall to the group's floor if any one flips."""
    problem = master.problem
    if not takes_integer_cuts(problem):
        return
    flips = np.zeros(problem.first_count)
    flips[problem.linking] = 1 - 2 * np.round(done.first[problem.linking])
    if any(reply.status == "infeasible" for reply in done.replies):
        master.add_cut(0, 0 * done.weights, 1.0, -flips, done.first)
    elif (floors := master.floors(done.weights)) is not None:
        bounds = np.array([reply.bound for reply in done.replies])
        gradients = -np.outer((bounds - floors).clip(0), flips)
        master.add_cuts(np.arange(len(bounds)), done.weights, bounds, gradients, done.first)


class NoFirstStage(Exception):
    """No first stage is feasible in all of some scenarios."""


class Repair:
    """`critical` are the scenarios that have had to join so far. They are kept for later solves."""

    def __init__(self, master: Master) -> None:
        self._master = master
        self._problem = master.problem
        self.critical: list[int] = []

    def add_critical(self, scenarios: list[int]) -> None:
        """Let scenarios join the MILP."""
        self.critical += [scenario for scenario in scenarios if scenario not in self.critical]

    def moved(self, target: Array, infeasible: list[int], clock: Clock) -> Array | None:
        """The first stage nearest to a target that the critical and the `infeasible` scenarios accept, if one is found.

        Raises:
            NoFirstStage: If it is proven that there is none.
        """
        waiting = [scenario for scenario in infeasible if scenario not in self.critical]
        if not self.critical:
            self.critical.append(waiting.pop(0))
        while (first := self._nearest(target, clock)) is not None:
            waiting = [scenario for scenario in waiting if not self._accepts(scenario, first, clock)]
            if not waiting:
                return first
            # The more have had to join, the more join at a time. That takes fewer programs, but larger ones.
            count = 1 + len(self.critical) // 3
            self.add_critical(waiting[:count])
            del waiting[:count]
        return None

    def _accepts(self, scenario: int, first: Array, clock: Clock) -> bool:
        alone = ScenarioGroup(self._problem.take([scenario]))
        reply = alone.exact(first, np.zeros(len(self._problem.objectives)), np.inf, clock)
        if reply.status == "stopped":
            raise OutOfTime
        return reply.status == "optimal"

    def _nearest(self, target: Array, clock: Clock) -> Array | None:
        """Minimise the distance roughly, since any near point will do."""
        problem = self._problem
        count = len(target)
        form = ExtensiveForm.of(problem.take(self.critical))
        rows, lower, upper = self._master.feasible_set()
        ahead = sparse.eye(count, form.width)
        identity = sparse.eye(count)
        weights = distance_weights(problem, target)
        costs = np.zeros((len(form.costs), form.width + 2 * count))
        costs[0, form.width :] = np.tile(weights / weights.max(), 2)
        distance = replace(
            form,
            matrix=sparse.block_array(
                [[form.matrix, None, None], [rows @ ahead, None, None], [ahead, -identity, identity]], format="csr"
            ),
            row_lower=np.concatenate([form.row_lower, lower, target]),
            row_upper=np.concatenate([form.row_upper, upper, target]),
            lower=np.concatenate([problem.first_bounds[0], form.lower[count:], np.zeros(2 * count)]),
            upper=np.concatenate([problem.first_bounds[1], form.upper[count:], np.full(2 * count, np.inf)]),
            integer=np.pad(form.integer, (0, 2 * count)),
            costs=costs,
            constants=0 * form.constants,
        )
        goal = Goal.unlimited(np.eye(len(costs))[0], Tolerance(0.1, 1e-6))
        found = Program(distance, mip_max_stall_nodes=200, **SMALL_MIP_OPTIONS).solve(goal, clock.part(0.5))
        if found.status == "infeasible":
            raise NoFirstStage
        return None if found.point is None else found.point[:count].clip(*problem.first_bounds)
