"""The best one-to-one pairing of two sets of clusters."""

import numpy as np


def best_partners(scores: np.ndarray) -> np.ndarray:
    """For each row of a square table, its column in a pairing of the highest total score."""
    if not len(scores):
        return np.empty(0, np.intp)
    # Usually no two rows want the same column, and SciPy's optimisers are slow to import.
    wishes = scores.argmax(axis=1)
    choosy = scores.max(axis=1) > scores.min(axis=1)
    wanted = np.bincount(wishes[choosy], minlength=len(scores))
    if wanted.max() <= 1:
        wishes[~choosy] = np.flatnonzero(wanted == 0)
        return wishes
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(scores, maximize=True)[1])
