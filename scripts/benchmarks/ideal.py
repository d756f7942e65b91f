"""Belief propagation with the true rates, on the dynamic block model with equal groups.

It is the best that any method can be expected to do there (Ghasemian, Zhang, Clauset, Moore and
Peel, 2016). It starts from the true labels, so that it cannot be caught in a poor fixed point.
"""

import numpy as np
import scipy.sparse as sp

from benchmarks.cases import KEEP, Sample

_SWEEPS = 40


def _normalised(logs: np.ndarray) -> np.ndarray:
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return chances / chances.sum(axis=1, keepdims=True)


def ideal_labels(sample: Sample, k: int, contrast: float) -> np.ndarray:
    """The likeliest labels, shape (M, n)."""
    (M, n), edges = sample.truth.shape, [sp.coo_array(W) for W in sample.graph]
    beliefs = np.vstack([np.eye(k), np.full(k, 1 / k)])[sample.truth]
    said = [beliefs[t, W.row] for t, W in enumerate(edges)]  # along each entry, from its row
    reverse = [np.lexsort((W.row, W.col)) for W in edges]
    forwards, backwards = beliefs.copy(), beliefs.copy()
    fields = np.zeros((M, k))
    for sweep in range(_SWEEPS):
        for t in range(M)[:: -1 if sweep % 2 else 1]:
            W = edges[t]
            heard = np.log(1 - contrast + k * contrast * said[t][reverse[t]])
            past = np.log(KEEP * forwards[t - 1] + (1 - KEEP) / k) * (t > 0)
            future = np.log(KEEP * backwards[(t + 1) % M] + (1 - KEEP) / k) * (t < M - 1)
            logs = past + future + fields[t]
            logs += np.column_stack([np.bincount(W.row, each, n) for each in heard.T])
            # The absent edges are a field that keeps the groups' sizes equal.
            step = -np.log(k * _normalised(logs).mean(axis=0))
            fields[t] += step
            logs += step
            beliefs[t] = _normalised(logs)
            said[t] = _normalised(logs[W.row] - heard)
            forwards[t], backwards[t] = _normalised(logs - future), _normalised(logs - past)
    return beliefs.argmax(axis=2)
