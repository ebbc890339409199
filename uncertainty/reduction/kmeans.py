"""k-means by scikit-learn, with each cluster's most central real scenario."""

from __future__ import annotations

import warnings

import numpy as np

from uncertainty.scenario_set import Array


def kmeans(points: Array, probabilities: Array, count: int, seed: int) -> tuple[Array, Array]:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    restarts = 10 if points.size <= 50_000 else 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Fewer distinct scenarios than clusters is no fault.
        model = KMeans(count, n_init=restarts, random_state=seed % 2**32)
        labels = model.fit_predict(points, sample_weight=probabilities * len(points))
    central = np.zeros(count, dtype=int)
    for cluster in np.unique(labels):
        members = np.flatnonzero(labels == cluster)
        offsets = points[members] - model.cluster_centers_[cluster]
        central[cluster] = members[np.argmin(np.einsum("ij,ij->i", offsets, offsets))]
    return central, labels
