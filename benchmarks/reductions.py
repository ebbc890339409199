"""The speed of the reductions, and what each costs a plan out of sample."""

from __future__ import annotations

import tracemalloc
from functools import partial

import numpy as np
from harness import main, report, timed
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

import mohub
from uncertainty import Input, ScenarioSet, reduce, sample

METHODS = ("kmeans", "kmedoids", "forward", "backward")


def scenarios(count: int) -> ScenarioSet:
    return sample(
        {f"input{n}": Input(np.full(25, 10.0**n), relative_std=0.1, autocorrelation=0.8) for n in range(6)}, count
    )


def textbook_forward(points: np.ndarray, probabilities: np.ndarray, count: int) -> list[int]:
    distances, kept = cdist(points, points), []
    for _ in range(count):
        costs = probabilities @ distances
        costs[kept] = np.inf
        kept.append(int(np.argmin(costs)))
        np.minimum(distances, distances[:, [kept[-1]]], out=distances)
    return kept


def speed() -> None:
    full, seconds = scenarios(10_000), {}
    for method in METHODS:
        seconds[method] = timed(partial(reduce, full, 50, method))[0]
        tracemalloc.start()
        reduce(full, 50, method)
        report(method, seconds=seconds[method], gigabytes=tracemalloc.get_traced_memory()[1] / 1e9)
        tracemalloc.stop()
    plain, kept = timed(lambda: textbook_forward(full.features(), full.probabilities, 50))
    same = sorted(kept) == (reduce(full, 50, "forward").data["scenario"].values - 1).tolist()
    report("forward against the textbook", textbook=plain, ratio=plain / seconds["forward"], same_choice=same)
    large = scenarios(100_000)
    points = large.features()
    bare, ours = timed(lambda: KMeans(50, n_init=1, random_state=0).fit(points))[0], timed(lambda: reduce(large, 50))[0]
    report("k-means on 100,000", scikit_learn=bare, ours=ours, ratio=ours / bare)


def out_of_sample() -> None:
    """Each plan is run on the same 1,000 fresh scenarios."""
    cases = {method: {"uncertainty.reduce.method": method} for method in METHODS}
    cases |= {"ten raw samples": {"uncertainty.samples": 10}, "no reduction": {"uncertainty.reduce.to": 1000}}
    for name, changes in cases.items():
        results = mohub.run(
            mohub.example("tradeoff", {"objectives": ["cost"], "uncertainty.reduce.evaluate": False} | changes)
        )
        cost = mohub.evaluate(results, worth=False).summary["objectives"]["cost"]
        report(
            name,
            planned=results.objectives["cost"],
            fresh=cost["mean"],
            half_interval=cost["interval"][1] - cost["mean"],
        )


if __name__ == "__main__":
    main({"speed": speed, "out_of_sample": out_of_sample})
