"""The keys of trading before the day is known: bid curves, the imbalances that they leave, and price risk."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from mohub.schema import NonNegative, NonNegativeValue, Number, Problems, Quantity, Section, Value, key
from mohub.series.timeline import Array

_MOST_SEGMENTS, _USUAL_SEGMENTS = 200, 4


class Bids(Section):
    """A day-ahead bid curve: in each step, a quantity for each range of `price`.

    The dearer the range, the less is bought or the more is sold.
    """

    segments: Annotated[Any, Quantity(2, _MOST_SEGMENTS, whole=True)] = key(
        None,
        "The number of price ranges in each bid curve, each about as likely as the others in the planned scenarios; "
        "4 by default.",
    )
    prices: tuple[Number, ...] = key(
        (),
        "In place of `segments`: the rising prices at which the quantity may change, in currency per unit of energy.",
    )

    def problems(self) -> Problems:
        if self.prices and self.segments:
            yield "prices", "cannot be combined with 'segments'."
        if any(higher <= lower for lower, higher in pairwise(self.prices)) or len(self.prices) >= _MOST_SEGMENTS:
            yield "prices", f"must rise from each to the next, and be fewer than {_MOST_SEGMENTS}."

    def ranges(self, prices: Array, probabilities: Array) -> PriceRanges:
        """For `prices` by scenario and step. A limit lies midway between the two scenarios that it parts."""
        order = np.argsort(prices, axis=0, kind="stable")
        rising, below = np.take_along_axis(prices, order, axis=0), np.cumsum(probabilities[order], axis=0)
        count = len(self.prices) + 1 if self.prices else self.segments or _USUAL_SEGMENTS
        limits = np.tile(np.array(self.prices or np.zeros(count - 1), dtype=float), (prices.shape[1], 1))
        for number in () if self.prices else range(count - 1):
            last = (below < (number + 1) / count - 1e-9).sum(axis=0).clip(max=len(prices) - 1)
            cheaper = rising[last, np.arange(len(last))]
            dearer = np.where(rising > cheaper, rising, np.inf).min(axis=0)
            limits[:, number] = np.where(np.isfinite(dearer), (cheaper + dearer) / 2, cheaper)
        is_met = np.zeros((len(limits), count), dtype=bool)
        for row in prices:
            is_met[np.arange(len(row)), (row[:, None] > limits).sum(axis=1)] = True
        return PriceRanges(limits, is_met[:, 1:] & np.logical_or.accumulate(is_met, axis=1)[:, :-1])


@dataclass(frozen=True)
class PriceRanges:
    """By step: the rising `limits` between the ranges, and at which of them the quantity `may_change`.

    A range that no planned scenario reaches keeps its neighbour's quantity, as nothing would decide it.
    """

    limits: Array
    may_change: Array


class Imbalance(Section):
    """Imbalance settlement: the difference between the metered flow and the day-ahead trades is paid for afterwards."""

    buy_price: Value = key(
        None,
        "The imbalance price that is paid for being short, in currency per unit of energy; by default the market's "
        "`price`.",
    )
    sell_price: Value = key(
        None,
        "The imbalance price that is earned for being long, in currency per unit of energy; by default the market's "
        "`price`.",
    )
    surcharge: NonNegativeValue = key(
        0.0,
        "An imbalance penalty, in currency per unit of energy, which is added to `buy_price` and taken off "
        "`sell_price`.",
    )

    def prices(self, price: Any) -> tuple[Any, Any]:
        """For being short, and for being long."""
        buy, sell = (price if own is None else own for own in (self.buy_price, self.sell_price))
        return buy + self.surcharge, sell - self.surcharge


class PriceRisk(Section):
    """Robust optimisation against price uncertainty, with a budget of uncertainty (Bertsimas and Sim, 2004).

    In each scenario the prices of the worst hours move against the hub. The premium is part of `cost`.
    """

    deviation: NonNegativeValue = key(None, "The largest adverse price deviation, as a fraction of the price.")
    band: NonNegativeValue = key(
        None, "In place of `deviation`: the largest adverse price deviation, in currency per unit of energy."
    )
    budget: NonNegative = key(
        ..., "The budget of uncertainty Γ: the number of hours in which the price deviates. Fractions are allowed."
    )

    def problems(self) -> Problems:
        if (self.deviation is None) == (self.band is None):
            yield (), "needs either 'deviation' or 'band'."

    def swing(self, price: Any) -> Any:
        """How far a price moves in one of the worst hours."""
        return abs(price) * self.deviation if self.band is None else self.band
