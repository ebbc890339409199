"""The three files of an SMPS problem, from which its scenarios are listed or sampled."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from decomposition.formats.smps.assembly import assembled, known_too_late, nodes_of, on_tree, splitting_stage
from decomposition.formats.smps.core import Core, Place, Stages, read_core, read_stages
from decomposition.formats.smps.stoch import Continuous, Discrete, Factor, read_factors
from decomposition.problem.arrays import Array
from decomposition.problem.blocks import BlockProblem, Separation
from decomposition.problem.two_stage import ProblemError, TwoStageProblem

MOST_SCENARIOS = 1_000_000
MOST_VALUES = 100_000_000
_log = logging.getLogger(__name__)


def read_smps(core: str | Path, time: str | Path, stoch: str | Path, maximise: bool = False) -> TwoStageProblem:
    """Read a stochastic program with discrete distributions from the three files of the SMPS format.

    With more than two stages, the scenarios are the leaves of the scenario tree, and the decisions at all earlier nodes
    form the first stage. Doubtful input, such as probabilities that had to be rescaled, is logged as a warning.

    Args:
        core: The path of the core file, which holds one scenario in MPS format.
        time: The path of the time file, which assigns the core's rows and columns to stages.
        stoch: The path of the stoch file, with INDEP, BLOCKS or SCENARIOS sections.
        maximise: Whether to maximise even though the core file does not say so.

    Returns:
        A problem with the one objective `objective`. If that is to be maximised, the problem has its negative instead,
            under the name `-objective`.

    Raises:
        ProblemError: If a file is malformed or unsupported, has a continuous distribution, or describes too many
            scenarios.
    """
    files = Smps.read(core, time, stoch, maximise)
    for warning in files.warnings:
        _log.warning(warning)
    return Separation.of(files.tree(by_leaves=True)).problem if files.is_tree else files.listed()


@dataclass(frozen=True)
class Smps:
    """The contents of the three files, before any scenario is made. `stoch` is the path of that file, for messages."""

    core: Core
    stages: Stages
    factors: list[Factor]
    warnings: list[str]
    stoch: str

    @classmethod
    def read(cls, core: str | Path, time: str | Path, stoch: str | Path, maximise: bool = False) -> Smps:
        """Read the files in free format, or failing that in fixed columns, where names may have blanks."""

        def in_format(fixed: bool) -> Smps:
            model = read_core(core, fixed)
            model.maximise |= maximise
            stages = read_stages(time, model, fixed)
            factors, warnings = read_factors(stoch, model, len(stages.names), fixed)
            return cls(model, stages, factors, [*warnings, *known_too_late(model, stages, factors)], str(stoch))

        try:
            return in_format(fixed=False)
        except ProblemError:
            with suppress(ProblemError):
                return in_format(fixed=True)
            raise

    @property
    def is_tree(self) -> bool:
        return len(self.stages.names) > 2

    @property
    def leaf_count(self) -> int:
        """How many different scenarios there are at the last stage."""
        return int(nodes_of(self.core, self.stages, *self._choices())[-1].max()) + 1

    def listed(self) -> TwoStageProblem:
        """A two-stage problem with every combination of the factors' outcomes."""
        return self._two_stage(*self._combined(*self._choices()))

    def tree(self, by_leaves: bool = False) -> BlockProblem:
        """As `listed`, for any number of stages: a program whose blocks are subtrees, or else the tree's leaves."""
        factors, chosen = self._choices()
        paths = assembled(self.core, set(), set(), *self._combined(factors, chosen))
        rows = np.array([self.stages.rows[name] for name, kind in self.core.rows.items() if kind != "N"], dtype=int)
        columns = np.array([self.stages.columns[name] for name in self.core.columns])
        nodes = nodes_of(self.core, self.stages, factors, chosen)
        split = len(nodes) - 1 if by_leaves else splitting_stage(nodes, columns[paths.integer])
        return on_tree(paths, nodes, columns, rows, split)

    def sampled(self, count: int, generator: np.random.Generator, samples: int = 1) -> TwoStageProblem:
        """A two-stage problem on Latin hypercube samples. In each, a factor has one draw in each of `count` strata."""
        if self.is_tree:
            raise ProblemError(
                f"{self.stoch}: The problem has {len(self.stages.names)} stages; only two can be sampled."
            )
        self._refuse_too_many(count, "The sample has")
        random: dict[Place, Array] = {}
        for factor in self.factors:
            strata = generator.permuted(np.tile(np.arange(count), (samples, 1)), axis=1).ravel()
            quantiles = (strata + generator.random(len(strata))) / count
            random |= factor.at_quantiles(self.core, quantiles.clip(1e-15, 1 - 1e-15))
        return self._two_stage(np.full(count * samples, 1 / (count * samples)), random)

    def _two_stage(self, probabilities: Array, random: dict[Place, Array]) -> TwoStageProblem:
        columns = {name for name, stage in self.stages.columns.items() if stage == 0}
        rows = {name for name, stage in self.stages.rows.items() if stage == 0}
        return assembled(self.core, columns, rows, probabilities, random)

    def _choices(self) -> tuple[list[Discrete], list[Array]]:
        """The factors, and for each the outcome that every scenario has."""
        advice = "" if self.is_tree else " Sample them, as `mohub smps --samples` does."
        for factor in self.factors:
            if isinstance(factor, Continuous):
                raise factor.line.error(f"The scenarios of a {factor.law} distribution cannot be listed.{advice}")
        factors = [factor for factor in self.factors if isinstance(factor, Discrete)]
        stride = count = math.prod(len(factor.outcomes) for factor in factors)
        self._refuse_too_many(count, "The outcomes combine to", advice)
        chosen = []
        for factor in factors:
            stride //= len(factor.outcomes)
            chosen.append(np.arange(count) // stride % len(factor.outcomes))
        return factors, chosen

    def _combined(self, factors: list[Discrete], chosen: list[Array]) -> tuple[Array, dict[Place, Array]]:
        """Each scenario's probability, and its value at each random place."""
        probabilities = np.ones(len(chosen[0]))
        random: dict[Place, Array] = {}
        for factor, outcomes in zip(factors, chosen):
            probabilities *= factor.chances[outcomes]
            random |= factor.values(self.core, outcomes)
        return probabilities, random

    def _refuse_too_many(self, count: int, subject: str, advice: str = "") -> None:
        if count > MOST_SCENARIOS or count * sum(len(factor.places) for factor in self.factors) > MOST_VALUES:
            size = f"{count:,}" if count < 1e15 else f"about 10^{math.log10(count):.0f}"
            raise ProblemError(
                f"{self.stoch}: {subject} {size} scenarios, past the limit of {MOST_SCENARIOS:,} scenarios "
                f"or {MOST_VALUES:,} random values.{advice}"
            )
