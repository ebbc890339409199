"""The steps of Mehrotra's predictor-corrector method (1992) on a standard form, whose symbols `tables.py` explains.

With targets t and u for the products x z and s w, Newton's equations come down to

    A Θ Aᵀ Δy = b - A x + A Θ r,    Δx = Θ (Aᵀ Δy - r),    where r = c + q x - Aᵀy - t / x + u / s

and then Δz = t / x - z - z Δx / x and Δw = u / s - w + w Δx / s.
"""

from __future__ import annotations

from typing import NamedTuple

from numba.extending import register_jitable

from decomposition.engine.compiling import step
from decomposition.engine.tables import Form, Iterate, Shape
from decomposition.engine.vectors import Vector, vector, where

# Columns without an upper bound get a proximal term of this share of the mean product, lest they run off.
PROXIMITY = 1e-3


class Distance(NamedTuple):
    """How far an iterate is from the optimum.

    Attributes:
        gap: How far the bound that y proves may lie from the optimum, if each missing bound lies far out.
        unbounded: The sum of the reduced costs that point to a missing bound.
        missed: The largest residual of a row.
    """

    gap: Vector
    unbounded: Vector
    missed: Vector


class Direction(NamedTuple):
    """The longest steps along a direction, and what the sum of the products gains by Δx z and by Δx Δz."""

    primal_step: Vector
    dual_step: Vector
    by_primal: Vector
    by_both: Vector


@step
def start(form: Form, shape: Shape, point: Iterate) -> Vector:
    """Begin where the products are about equal, and return that product.

    A boxed column starts in its middle. Any other starts at the size with which it could balance one of its rows.
    A high cost moves either towards its cheaper bound.
    """
    begin, indices, entry = form.matrix
    sizes = point.residual
    for i in range(shape.rows):
        sizes[i] = abs(form.side[i])
        point.y[i] = 0.0
    for j in range(shape.boxed):
        for p in range(begin[j], begin[j + 1]):
            sizes[indices[p]] = max(sizes[indices[p]], abs(entry[p]) * form.width[j] / 2)
    total = vector(0)
    for j in range(shape.columns):
        if j < shape.boxed:
            size = form.width[j] / 2
        else:
            size = vector(1)
            for p in range(begin[j], begin[j + 1]):
                size = max(where(entry[p] != 0, sizes[indices[p]] / abs(entry[p]), 0.0), size)
            form.width[j] = size
        point.x[j] = size if j < shape.bounded else vector(0)
        total += abs(form.cost[j]) * size
    product = where(total > 0, 3 * total / shape.columns, 1.0)
    for j in range(shape.bounded):
        cost = form.cost[j]
        near = product / (product / point.x[j] + abs(cost))
        point.x[j] = near
        if j < shape.boxed:
            point.x[j] = where(cost < 0, form.width[j] - near, near)
            point.s[j] = where(cost < 0, near, form.width[j] - near)
            point.w[j] = product / point.s[j] + max(-cost, 0.0)
        point.z[j] = product / point.x[j] + max(cost, 0.0)
    for j in range(shape.columns):
        point.damping[j] = 1 / (form.width[j] * form.width[j])
    return product


@step
def weigh(form: Form, shape: Shape, point: Iterate, mean_product: Vector, floor: Vector) -> tuple[Vector, Vector]:
    """Work out the residuals, the weights Θ, and in Δy the right-hand side of the predictor, whose targets are zero.

    Every column has a proximal term of `floor` times its `damping`. Less loses the last digits to rounding, and more
    slows the end. Returns the sum of all products x z and s w, and the objective.
    """
    begin, indices, entry = form.matrix
    products = vector(0)
    value = form.constant[0]
    for i in range(shape.rows):
        point.residual[i] = form.side[i]
        point.dy[i] = 0.0
    for j in range(shape.columns):
        x = point.x[j]
        reduced = form.cost[j]
        value += reduced * x
        stiffness = floor * point.damping[j]
        if shape.curved > j or j >= shape.boxed:
            stiffness += form.curvature[j]
            reduced += form.curvature[j] * x
            value += 0.5 * form.curvature[j] * x * x
        for p in range(begin[j], begin[j + 1]):
            reduced -= entry[p] * point.y[indices[p]]
        if j < shape.boxed:
            s = point.s[j]
            inverse = 1 / (x * s)
            point.per_x[j] = inverse * s
            point.per_s[j] = inverse * x
            stiffness += inverse * (point.z[j] * s + point.w[j] * x)
            products += x * point.z[j] + s * point.w[j]
        else:
            size = form.width[j] + abs(x) * (j >= shape.bounded)
            stiffness += PROXIMITY * mean_product / (size * size)
            if j < shape.bounded:
                point.per_x[j] = 1 / x
                stiffness += point.z[j] * point.per_x[j]
                products += x * point.z[j]
        weight = 1 / stiffness
        point.weight[j] = weight
        point.reduced[j] = reduced
        for p in range(begin[j], begin[j + 1]):
            point.residual[indices[p]] -= entry[p] * x
            point.dy[indices[p]] += entry[p] * (weight * reduced)
    for i in range(shape.rows):
        point.dy[i] += point.residual[i]
    return products, value


@step
def measure(shape: Shape, point: Iterate) -> Distance:
    """Judge an iterate by the residuals that `weigh` has worked out."""
    gap = unbounded = largest = missed = vector(0)
    for j in range(shape.columns):
        x = point.x[j]
        reduced = point.reduced[j]
        largest = max(abs(x), largest)
        if j < shape.boxed:
            gap += max(reduced * x, -reduced * point.s[j])
        elif j < shape.bounded:
            gap += abs(reduced) * x
            unbounded += max(-reduced, 0.0)
        else:
            unbounded += abs(reduced)
    for i in range(shape.rows):
        gap += abs(point.y[i] * point.residual[i])
        missed = max(abs(point.residual[i]), missed)
    return Distance(gap + unbounded * 1e3 * (1 + largest), unbounded, missed)


@step
def predict(form: Form, shape: Shape, point: Iterate) -> Direction:
    """The affine direction that belongs to Δy. `t` and `u` get the second-order terms that the targets must undo."""
    begin, indices, entry = form.matrix
    lowest = highest = by_primal = by_both = vector(0)
    for j in range(shape.bounded):
        dx = -point.reduced[j]
        for p in range(begin[j], begin[j + 1]):
            dx += entry[p] * point.dy[indices[p]]
        dx *= point.weight[j]
        # With a target of zero, z changes by the share -1 - Δx / x of itself.
        share = dx * point.per_x[j]
        first_order = dx * point.z[j]
        second_order = -first_order * (1 + share)
        point.t[j] = second_order
        lowest = min(share, lowest)
        highest = max(share, highest)
        if j < shape.boxed:
            share = -dx * point.per_s[j]
            point.u[j] = dx * point.w[j] * (1 + share)
            first_order -= dx * point.w[j]
            second_order += point.u[j]
            lowest = min(share, lowest)
            highest = max(share, highest)
        by_primal += first_order
        by_both += second_order
    return Direction(1 / max(-lowest, 1.0), 1 / (1 + highest), by_primal, by_both)


@step
def aim(form: Form, shape: Shape, point: Iterate, target: Vector, trust: Vector) -> None:
    """Put the corrector's right-hand side in Δy, with t / x in `t`, u / s in `u` and -Θ r in Δx.

    The second-order terms count with the factor `trust`.
    """
    begin, indices, entry = form.matrix
    for i in range(shape.rows):
        point.dy[i] = point.residual[i]
    for j in range(shape.columns):
        pull = -point.reduced[j]
        if j < shape.bounded:
            point.t[j] = (target - trust * point.t[j]) * point.per_x[j]
            pull += point.t[j]
        if j < shape.boxed:
            point.u[j] = (target - trust * point.u[j]) * point.per_s[j]
            pull -= point.u[j]
        pull *= point.weight[j]
        point.dx[j] = pull
        for p in range(begin[j], begin[j + 1]):
            point.dy[indices[p]] -= entry[p] * pull


@step
def correct(form: Form, shape: Shape, point: Iterate) -> tuple[Vector, Vector]:
    """Complete the corrector's direction from Δy, and return the primal and dual steps that reach the boundary."""
    begin, indices, entry = form.matrix
    primal = dual = vector(-1e-3)
    for j in range(shape.columns):
        total = vector(0)
        for p in range(begin[j], begin[j + 1]):
            total += entry[p] * point.dy[indices[p]]
        dx = point.dx[j] + point.weight[j] * total
        point.dx[j] = dx
        if j < shape.bounded:
            z = point.z[j]
            share = dx * point.per_x[j]
            dz = point.t[j] - z * (1 + share)
            point.dz[j] = dz
            primal = min(share, primal)
            if j < shape.boxed:
                w = point.w[j]
                share = -dx * point.per_s[j]
                dw = point.u[j] - w * (1 + share)
                point.dw[j] = dw
                primal = min(share, primal)
                dual = min(min(dz * w, dw * z) / (z * w), dual)
            else:
                dual = min(dz / z, dual)
    return -1 / primal, -1 / dual


@step
def centre(shape: Shape, point: Iterate, trial: Iterate, primal: float, dual: float, target: float) -> None:
    """Give a trial the targets that pull the products after some steps to within a factor of ten (Gondzio, 1996)."""
    for j in range(shape.bounded):
        product = (point.x[j] + primal * point.dx[j]) * (point.z[j] + dual * point.dz[j])
        trial.t[j] = -point.t[j] * point.x[j] - _correction(product, target)
        if j < shape.boxed:
            product = (point.s[j] - primal * point.dx[j]) * (point.w[j] + dual * point.dw[j])
            trial.u[j] = -point.u[j] * point.s[j] - _correction(product, target)


@step
def _correction(product: Vector, target: float) -> Vector:
    wanted = min(max(product, 0.1 * target), 10 * target)
    return max(wanted - product, -10 * target)


@register_jitable
def trust_in(affine: Direction) -> Vector:
    """After a very short affine step, its second-order terms would lead the corrector astray."""
    return min(10 * min(affine.primal_step, affine.dual_step), 1.0)


@register_jitable
def target_share(products: Vector, affine: Direction) -> Vector:
    """Mehrotra's rule: the cube of the share of the products that the affine step would leave."""
    by_dual = -products - affine.by_primal
    change = affine.primal_step * (affine.by_primal + affine.dual_step * affine.by_both) + affine.dual_step * by_dual
    left = 1 + change / (products + 1e-300)
    return left * left * left


@step
def move(shape: Shape, point: Iterate, primal: Vector, dual: Vector) -> None:
    """Take a step. A lane whose step is zero stays as it is, whatever its direction has come to."""
    moves = primal > 0
    for j in range(shape.columns):
        change = where(moves, primal * point.dx[j], 0.0)
        point.x[j] += change
        if j < shape.bounded:
            point.z[j] += where(moves, dual * point.dz[j], 0.0)
        if j < shape.boxed:
            point.s[j] -= change
            point.w[j] += where(moves, dual * point.dw[j], 0.0)
    for i in range(shape.rows):
        point.y[i] += where(moves, dual * point.dy[i], 0.0)
