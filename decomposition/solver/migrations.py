"""Checkpoint files of earlier releases, as the present one writes them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import TwoStageProblem


def migrated_facts(facts: dict[str, Any]) -> dict[str, Any]:
    """Release 1.0 neither checked its verdicts nor named the units of its cuts, which were the problem's own."""
    return {"checked": "warnings" in facts, "warnings": [], "scaled": facts["problem"]} | facts


def migrated_state(state: dict[str, Array], problem: TwoStageProblem) -> dict[str, Array]:
    """Format 1 kept the cuts of groups as one dense table, and those of cases as rows of the master's LP."""
    count = len(problem.objectives)
    if "cuts" in state:
        table = state["cuts"]
        cuts = _pool(table[:, 0], table[:, 1], table[:, 2 : 2 + count], sparse.csr_array(table[:, 2 + count :]))
        return {"blocks": np.empty(0, dtype=int)} | state | cuts
    if "starts" in state:
        shape = len(state["levels"]), problem.first_count + count * problem.scenario_count
        rows = sparse.csr_array((state["entries"], state["columns"], state["starts"]), shape)
        values = sparse.coo_array(rows[:, problem.first_count :])
        owners = np.zeros(shape[0])
        owners[values.row] = values.col // count
        weights = np.zeros((shape[0], count))
        weights[values.row, values.col % count] = values.data
        return _pool(owners, state["levels"], weights, -rows[:, : problem.first_count])
    return state


def _pool(owners: Array, levels: Array, weights: Array, gradients: sparse.csr_array) -> dict[str, Array]:
    return {
        "owners": owners.astype(int),
        "levels": levels,
        "weights": weights,
        "entries": gradients.data,
        "columns": gradients.indices,
        "lengths": np.diff(gradients.indptr),
    }
