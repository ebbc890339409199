"""The lines of non-linear rules: cuts hold on the whole curve, and linearisations touch it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decomposition.problem.curves import Angle, Cone, Disc, SignedSquare

COUNT = 40


def drawn(kind, random):
    """A curve, and a function that draws values which keep it."""
    factor, group = random.uniform(0.1, 3, COUNT), np.arange(COUNT)
    ahead, behind = random.uniform(0, 5, (2, COUNT)) * (random.random((2, COUNT)) < 0.9)

    def values():
        x, v = random.uniform(-behind, ahead, (30, COUNT)), random.uniform(0.5, 1.5, (30, COUNT))
        radius = factor * random.random(x.shape) ** 0.1
        return np.array(
            {
                Cone: (factor * x**2 / v, x, v),
                SignedSquare: (factor * x * abs(x), x),
                Angle: (np.arctan(x / v), x, v),
                Disc: (radius * np.cos(5 * x), radius * np.sin(5 * x)),
            }[kind]
        )

    return kind((), factor, group, *(ahead, behind) * (kind is SignedSquare)), values


@pytest.mark.parametrize("kind", [Cone, SignedSquare, Disc])
@given(seed=st.integers(0, 10**6))
def test_no_cut_removes_a_point_of_the_curve(kind, seed):
    random = np.random.default_rng(seed)
    curve, values = drawn(kind, random)
    off = values()
    off[0] += random.normal(0, 5, off[0].shape)
    excess = curve.cuts(off).excess
    assert excess(off).max() > 0
    assert excess(values()).max() <= 1e-8


@pytest.mark.parametrize("kind", [Cone, SignedSquare, Angle])
@given(seed=st.integers(0, 10**6))
def test_linearisation_is_right_to_first_order(kind, seed):
    random = np.random.default_rng(seed)
    curve, values = drawn(kind, random)
    centre = values()
    near = centre + random.uniform(-1e-5, 1e-5, centre.shape)
    assert np.abs(curve.miss(centre)).max() < 1e-10
    assert curve.linearised(centre).excess(near) == pytest.approx(curve.miss(near), abs=2e-7)
