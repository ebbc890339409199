"""A pathway or several futures as one two-stage problem.

Each future and listed year is an ordinary model, so any key may differ between them. Their sparse arrays are then
joined. What is built is the first stage, and a subproblem is a case, or one period or scenario of a case.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce

import numpy as np
from scipy import sparse

from decomposition import (
    Curve,
    TwoStageProblem,
    Varying,
    VaryingMatrix,
    as_one_scenario,
    joined_problems,
    on_columns,
    with_rows,
)
from mohub.formulation.assembly import BuildContext
from mohub.formulation.case_model import CaseModel
from mohub.inputs.inputs import Case, Inputs
from mohub.modelling.records import BUILD
from mohub.series.timeline import Array
from mohub.study.investment import all_changes
from mohub.study.search_keys import Risk

# The regions of the columns, in their order: what the cases share, what links a case's subproblems, and the rest.
SHARED, LINKS, RECOURSE = range(3)
# A region, a variable's name, what tells apart the blocks of that name, and the block's length.
Block = tuple[int, str, Hashable, int]
# A case is solved whole. With this many periods or scenarios that is slower than solving each of them, unless periods
# are linked, or the scenarios of all cases have more links than the second number.
MANY_SUBPROBLEMS = 50
_MOST_LINKS = 1000
# The names of the columns that only the joint problem has. No variable's name lacks a dot.
_VALUE_AT_RISK, _THRESHOLD, _EXCESS, _OVER = "value at risk", "threshold", "excess", "over the yearly limit"


@dataclass(frozen=True)
class JointColumns:
    """Variables of one name share their columns where they are one decision, or where cases are subproblems.

    Attributes:
        places: For each case, the joint column of each of its own.
        ends: Where each region ends.
        named: By region and name, the columns of all blocks.
    """

    places: list[Array]
    ends: list[int]
    named: dict[tuple[int, str], Array]

    @classmethod
    def of(cls, cases: Sequence[Case], parts: Sequence[CaseModel], whole: bool, more: Sequence[Block]) -> JointColumns:
        """With `whole`, each case is to become one subproblem, so its links need no columns of their own."""
        own = [list(_blocks(case, part, None if whole else n)) for n, (case, part) in enumerate(zip(cases, parts))]
        blocks = dict.fromkeys([*(block for listed in own for block, _ in listed), *more])
        rank = {key: number for number, key in enumerate(dict.fromkeys(block[:2] for block in blocks))}
        ordered = sorted(blocks, key=lambda block: (block[0], rank[block[:2]]))
        starts = np.cumsum([0, *(block[3] for block in ordered)])
        columns = {block: np.arange(start, start + block[3]) for block, start in zip(ordered, starts)}
        places = [np.empty(part.layout.width, dtype=int) for part in parts]
        for place, listed in zip(places, own):
            for block, own_columns in listed:
                place[own_columns] = columns[block]
        named: dict[tuple[int, str], list[Array]] = {}
        for block in ordered:
            named.setdefault(block[:2], []).append(columns[block])
        ends = [sum(block[3] for block in ordered if block[0] <= region) for region in (SHARED, LINKS, RECOURSE)]
        return cls(places, ends, {key: np.concatenate(listed) for key, listed in named.items()})


def _link_count(part: CaseModel) -> int:
    """The columns of a case's first stage that are its own, such as its peaks or what it decides ahead."""
    return sum(len(own) for name, own in part.layout.first_stage.items() if name not in part.designs | part.standing)


def _blocks(case: Case, part: CaseModel, number: int | None) -> Iterator[tuple[Block, Array]]:
    pathway, first_stage = case.inputs.study.pathway, part.layout.first_stage
    for name, place in part.layout.places.items():
        columns = place.values
        if name in part.designs and BUILD in place.dims:
            assert pathway is not None
            for year, own in zip(pathway.years, np.moveaxis(columns, place.get_axis_num(BUILD), 0)):
                branch = case.future if year >= (pathway.known_from or np.inf) else None
                yield (SHARED, name, (year, branch), own.size), own.ravel()
        elif name in part.designs:
            yield (SHARED, name, None, columns.size), columns.ravel()
        elif name in first_stage and (number is None or name not in part.standing):
            yield (LINKS, name, number, columns.size), columns.ravel()
        else:
            yield (RECOURSE, name, None, columns.size), columns.ravel()


def join(
    inputs: Inputs, context: BuildContext, parts: Sequence[CaseModel]
) -> tuple[TwoStageProblem, dict[str, Array], list[tuple[Array, Array]], Array]:
    """A `Formulation`'s fields from `problem` on. The expected objectives are the pathway's totals over all futures."""
    study, cases, years = inputs.study, inputs.cases, inputs.years
    yearly = list(study.pathway.limits) if study.pathway else []
    whole, is_risky = _solved_whole(inputs, parts), context.carries_risk(study)
    more: list[Block] = [(LINKS if whole else RECOURSE, _OVER, None, len(yearly))]
    if is_risky:
        thresholds = len(cases) * parts[0].problem.scenario_count * (len(years.listed) > 1)
        more += [
            (SHARED, _VALUE_AT_RISK, None, 1),
            (SHARED, _THRESHOLD, None, thresholds),
            (RECOURSE, _EXCESS, None, 1),
        ]
    columns = JointColumns.of(cases, parts, whole, more)
    (shared, linked, width), overruns = columns.ends, columns.named[more[0][:2]]
    shares = years.spans / years.spans.sum()
    problems, places, curves, row = [], [], [], 0
    for number, (case, part, place) in enumerate(zip(cases, parts, columns.places)):
        problem = on_columns(part.problem.without_curves(), place, linked, width, shared if whole else linked)
        factors = np.array([inputs.year_weights(name)[case.inputs.years.now] for name in problem.objectives])
        factors /= shares[case.inputs.years.now]
        if is_risky:
            problem = _with_risk(problem, study.risk or Risk(), factors, columns, number)
            factors = np.append(factors, 1.0)
        rows, own = row + np.arange(problem.scenario_count), place[None]
        if whole:
            problem, inner = as_one_scenario(problem, shared)
            rows, own = np.full(len(inner), row), inner[:, place]
        problem = _with_yearly_limits(problem, case, dict(zip(yearly, overruns)))
        costs = tuple(cost.times(factor) for cost, factor in zip(problem.costs, factors))
        problems.append(replace(problem, costs=costs, constants=problem.constants * factors))
        places.append((rows[:, None], own))
        curves.append([_on_places(curve, own, problem.column_count) for curve in part.problem.curves])
        row += problem.scenario_count
    problems = _with_rows_of_futures(inputs, problems, shares, columns)
    problem = joined_problems(problems, np.array([case.probability * shares[case.inputs.years.now] for case in cases]))
    first_stage = {name: own for (_, name), own in columns.named.items() if own.size and own[-1] < problem.first_count}
    _refuse_conflicts(inputs, problem, first_stage)
    return replace(problem, curves=_alike(inputs, curves)), first_stage, places, overruns


def _solved_whole(inputs: Inputs, parts: Sequence[CaseModel]) -> bool:
    """A limit on a year's total joins all of a case's subproblems, unless it is on what is built alone."""
    pathway, links = inputs.study.pathway, sum(map(_link_count, parts))
    if pathway and not all(inputs.objectives[name].is_investment for name in pathway.limits):
        return True
    count, is_by_scenario = parts[0].problem.scenario_count, parts[0].layout.dimension == "scenario"
    is_many = count >= MANY_SUBPROBLEMS and links <= _MOST_LINKS * is_by_scenario
    return len(parts) > 1 and not is_many


def _with_risk(
    problem: TwoStageProblem, risk: Risk, factors: Array, columns: JointColumns, number: int
) -> TwoStageProblem:
    """CVaR = η + E[max(Σ outcome − η, 0)] / (1 − level), with the sum over the years of one future and scenario.

    Each year gets a part of η in the first stage, and for the best parts Σ max(outcome − part, 0) is that maximum.
    """
    count, width, source = problem.scenario_count, problem.column_count, problem.objectives.index(risk.of)
    [level], [excess] = columns.named[SHARED, _VALUE_AT_RISK], columns.named[RECOURSE, _EXCESS]
    own = columns.named[SHARED, _THRESHOLD][number * count : (number + 1) * count]
    thresholds = (own, Varying.of(-np.eye(count))) if len(own) else ([level], Varying.same([-1.0], count))
    cost = problem.costs[source].times(factors[source])
    used = np.union1d(np.flatnonzero(cost.base), cost.index)
    entries = np.concatenate([used, thresholds[0], [excess]])
    data = Varying.join([cost.entries(used), thresholds[1], Varying.same([-1.0], count)])
    tail, upper = np.zeros(width), replace(problem.upper, base=problem.upper.base.copy())
    tail[[level, excess]], upper.base[excess] = (1, 1 / (1 - risk.level)), np.inf
    return replace(
        problem,
        objectives=(*problem.objectives, "cvar"),
        upper=upper,
        matrix=VaryingMatrix.join([problem.matrix, VaryingMatrix(0 * entries, entries, data, (1, width))]),
        row_lower=Varying.join([problem.row_lower, Varying.same([-np.inf], count)]),
        row_upper=Varying.join([problem.row_upper, Varying.of(-problem.constants[:, [source]] * factors[source])]),
        costs=(*problem.costs, Varying.same(tail, count)),
        constants=np.column_stack([problem.constants, np.zeros(count)]),
    )


def _with_yearly_limits(problem: TwoStageProblem, case: Case, overruns: dict[str, int]) -> TwoStageProblem:
    """A year's expected total, in one future, is at most its limit."""
    inputs = case.inputs
    limits = inputs.study.pathway.limits_in(inputs.years.year) if inputs.study.pathway else {}
    for name, overrun in overruns.items():
        number, is_investment = problem.objectives.index(name), inputs.objectives[name].is_investment
        row = problem.costs[number].mean(problem.probabilities)
        row[overrun] = 0 if is_investment else -1
        most = limits.get(name, np.inf) * (1 if is_investment else inputs.timeline.years)
        most -= problem.probabilities @ problem.constants[:, number]
        problem = with_rows(problem, row[None], np.array([-np.inf]), np.array([most]))
    return problem


def _with_rows_of_futures(
    inputs: Inputs, problems: list[TwoStageProblem], shares: Array, columns: JointColumns
) -> list[TwoStageProblem]:
    """The rows over all years of a future: its investment is within the limit, and its parts of η add up."""
    count, width, rows = len(shares), problems[0].column_count, []
    most = inputs.study.limits.get("investment") if inputs.objectives["investment"].is_investment else None
    if most is not None and len(problems) > count:
        number = problems[0].objectives.index("investment")
        for own in (problems[start : start + count] for start in range(0, len(problems), count)):
            row = shares @ [problem.costs[number].mean(problem.probabilities) for problem in own]
            rows.append((sparse.csr_array(row[None]), -np.inf, most - shares @ [p.constants[0, number] for p in own]))
    if len(thresholds := columns.named.get((SHARED, _THRESHOLD), np.empty(0))):
        for parts in thresholds.reshape(len(problems) // count, count, -1).swapaxes(1, 2).reshape(-1, count):
            entries = np.append(parts, columns.named[SHARED, _VALUE_AT_RISK])
            rows.append((sparse.csr_array((np.append(shares, -1), (0 * entries, entries)), (1, width)), 0, 0))
    if not rows:
        return problems
    matrices, lower, upper = zip(*rows)
    return [with_rows(problems[0], sparse.vstack(matrices), np.array(lower), np.array(upper)), *problems[1:]]


def _refuse_conflicts(inputs: Inputs, problem: TwoStageProblem, first_stage: dict[str, Array]) -> None:
    lower, upper = problem.first_bounds
    for name in (name for name, own in first_stage.items() if (lower[own] > upper[own] + 1e-9).any()):
        if name.endswith("_added"):
            raise inputs.error(
                ("uncertainty", "futures"),
                f"leaves no size for {name.removesuffix('_added')} that suits all futures which share it. "
                "Its 'chosen' can differ between them only from 'pathway.known_from' on.",
            )


def _on_places(curve: Curve, places: Array, width: int) -> Curve:
    """A curve on the joint columns, once for each of the case's subproblems that have become one."""

    def moved(form: sparse.csr_array) -> sparse.csr_array:
        each = [sparse.csr_array((form.data, own[form.indices], form.indptr), (len(curve), width)) for own in places]
        return sparse.csr_array(sparse.vstack(each))

    by_rule = {key.name: np.tile(getattr(curve, key.name), len(places)) for key in fields(curve)[1:]}
    return replace(curve, forms=tuple(map(moved, curve.forms)), **by_rule)


def _alike(inputs: Inputs, curves: list[list[Curve]]) -> tuple[Curve, ...]:
    def is_same(one: Curve, other: Curve) -> bool:
        same_factors = type(one) is type(other) and np.array_equal(one.factor, other.factor)
        return same_factors and not any((a != b).nnz for a, b in zip(one.forms, other.forms))

    if not all(len(own) == len(curves[0]) and all(map(is_same, own, curves[0])) for own in curves):
        changes = [change for change in all_changes(inputs.study) if change.key.startswith("networks.")]
        at = next((change.at for change in changes if ".branches." in change.key), ("networks",))
        raise inputs.error(at, "cannot differ: a network must have the same flow equations in every year and future.")
    return tuple(reduce(lambda one, other: one.widened(other), same) for same in zip(*curves))
