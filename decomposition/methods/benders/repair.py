"""Repair of a first stage that is feasible for the relaxed recourse but not for the integer one.

No linear feasibility cut describes where an integer recourse is feasible. So the scenarios in which a first stage is
infeasible join a small MILP, with their integers, which moves it as little as it must (column-and-constraint
generation, after Zeng and Zhao, 2013).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition import tuning
from decomposition.backends.program import Program
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.benders.master import Master
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance
from decomposition.recourse.group import ScenarioGroup
from decomposition.recourse.nearest import distance_weights


class NoFirstStage(Exception):
    """No first stage is feasible in all of some scenarios."""


class Repair:
    """`critical` are the scenarios that have had to join so far. They are kept for later questions."""

    def __init__(self, master: Master) -> None:
        self._master, self._problem = master, master.problem
        self.critical: list[int] = []

    def moved(self, target: Array, refusing: list[int], clock: Clock) -> Array | None:
        """The first stage nearest to a target that the critical and the `refusing` scenarios accept, if one is found.

        Raises:
            NoFirstStage: If it is proven that there is none.
        """
        waiting = [scenario for scenario in refusing if scenario not in self.critical]
        if not self.critical:
            self.critical.append(waiting.pop(0))
        while (first := self._nearest(target, clock)) is not None:
            waiting = [scenario for scenario in waiting if not self._accepts(scenario, first, clock)]
            if not waiting:
                return first
            count = 1 + len(self.critical) // tuning.REPAIR_GROWTH
            self.critical, waiting = self.critical + waiting[:count], waiting[count:]
        return None

    def _accepts(self, scenario: int, first: Array, clock: Clock) -> bool:
        alone = ScenarioGroup(self._problem.take([scenario]))
        reply = alone.exact(first, np.zeros(len(self._problem.objectives)), np.inf, clock)
        if reply.status == "stopped":
            raise OutOfTime
        return reply.status == "optimal"

    def _nearest(self, target: Array, clock: Clock) -> Array | None:
        problem, count = self._problem, len(target)
        form = ExtensiveForm.of(problem.take(self.critical))
        rules, lower, upper = self._master.feasible_set()
        ahead, identity = sparse.eye(count, form.width), sparse.eye(count)
        weights, costs = distance_weights(problem, target), np.zeros((len(form.costs), form.width + 2 * count))
        costs[0, form.width :] = np.tile(weights / weights.max(), 2)
        distance = replace(
            form,
            matrix=sparse.block_array(
                [[form.matrix, None, None], [rules @ ahead, None, None], [ahead, -identity, identity]], format="csr"
            ),
            row_lower=np.concatenate([form.row_lower, lower, target]),
            row_upper=np.concatenate([form.row_upper, upper, target]),
            lower=np.concatenate([problem.first_bounds[0], form.lower[count:], np.zeros(2 * count)]),
            upper=np.concatenate([problem.first_bounds[1], form.upper[count:], np.full(2 * count, np.inf)]),
            integer=np.concatenate([form.integer, np.zeros(2 * count, dtype=bool)]),
            costs=costs,
            constants=0 * form.constants,
        )
        question = Question.unlimited(np.eye(len(costs))[0], Tolerance(tuning.REPAIR_GAP, 1e-6))
        program = Program(distance, mip_max_stall_nodes=tuning.REPAIR_NODES, **tuning.SMALL_MIP_OPTIONS)
        outcome = program.solve(question, clock.part(tuning.REPAIR_TIME))
        if outcome.status == "infeasible":
            raise NoFirstStage
        return None if outcome.point is None else outcome.point[:count].clip(*problem.first_bounds)
