"""The extensive form as a plain MILP in an LP or MPS file, with all lazy constraints written out."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import sparse

from decomposition.backends import exclusions
from decomposition.backends.highs import Highs
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.two_stage import TwoStageProblem


def plain_program(problem: TwoStageProblem, weights: Mapping[str, float], limits: Mapping[str, float]) -> Highs:
    """The extensive form with a binary for every exclusive pair, and 40 tangents for every quadratic term.

    An exported program cannot gain tangents later. More of them are truer, in a larger file.
    """
    form = ExtensiveForm.of(problem)
    model = Highs(form.matrix, form.row_lower, form.row_upper, form.lower, form.upper)
    vector = np.array([weights.get(name, 0.0) for name in problem.objectives])
    model.set_costs(vector @ form.costs)
    model.set_constant(float(vector @ form.constants))
    for name, limit in limits.items():
        row = problem.objectives.index(name)
        model.add_rows(sparse.csr_array(form.costs[[row]]), -np.inf, limit - form.constants[row])
    model.add_rows(form.squares.grid(40, form.width), 0, np.inf)
    model.set_integer(np.flatnonzero(form.integer))
    exclusions.add_binaries(model, form.exclusive, form.upper)
    return model


def write_program(
    problem: TwoStageProblem,
    path: Path,
    weights: Mapping[str, float],
    limits: Mapping[str, float],
    variables: Mapping[str, Array],
) -> None:
    """Write an `.lp` or `.mps` file. The columns of `variables` are named `name(entry)` or `name(scenario,entry)`."""
    model = plain_program(problem, weights, limits)
    places = ExtensiveForm.of(problem).places
    names = [f"extra({column})" for column in range(model.column_count)]
    taken: set[str] = set()
    for number, (name, place) in enumerate(variables.items()):
        stem = re.sub(r"[^\w.]", "_", name, flags=re.ASCII)[:100]
        stem = stem if stem[0].isalpha() and stem not in taken else f"v{number}_{stem}"
        taken.add(stem)
        for entry, column in enumerate(np.ravel(place)):
            if column < problem.first_count:
                names[places[0, column]] = f"{stem}({entry})"
            else:
                for scenario, at in enumerate(places[:, column]):
                    names[at] = f"{stem}({scenario},{entry})"
    for column, label in enumerate(names):
        model.core.passColName(column, label)
    model.core.writeModel(str(path))
