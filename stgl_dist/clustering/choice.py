"""How many communities a snapshot holds, from gaps in the spectra of the tracked method."""

from typing import Any

import numpy as np

_LEAST_GAP = 0.1  # as a share of the eigenvalue before it
_LEAST_GAP_ALONE = 0.25  # in a single snapshot, of which there are many to choose from
_OVER_SPACING = 3.5  # a clear gap is this many times as wide as those that follow
FOLLOWING = 3


def gaps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For k = 2, 3, ...: the relative gap after k - 1 descending values, and whether it is clear."""
    count = values.shape[-1]
    drops = values[..., :-1] - values[..., 1:]
    ahead = np.minimum(np.arange(1, count) + FOLLOWING, count - 1)
    steps = ahead - np.arange(1, count)
    spacing = (values[..., 1:] - values[..., ahead]) / np.maximum(steps, 1)
    scores = drops / np.maximum(values[..., :-1], 1e-3)
    clear = (scores >= _LEAST_GAP) & (drops >= _OVER_SPACING * spacing) & (steps > 0)
    return scores, clear & (drops >= 0.2 * drops.max(axis=-1, keepdims=True, initial=0))


def choose(
    by_view: np.ndarray,
    summed: np.ndarray,
    vertices: np.ndarray,
    k_range: tuple[int, int] | None,
) -> dict[str, Any]:
    """The finest clear gap; if none is clear, the widest.

    Parameters
    ----------
    by_view : ndarray of shape (M, d)
        Each snapshot's eigenvalues, without the trivial one.
    summed : ndarray of shape (d,)
        Those of the sum of all snapshots.
    vertices : ndarray of shape (M,)
        How many vertices each snapshot has.
    """
    ks = np.arange(2, len(summed) + 1)
    low, high = k_range or (1, int(vertices.max()) // 2)
    allowed = (ks >= low) & (ks <= high)
    mean, mean_clear = gaps(mean_over_views(by_view, vertices))
    # Drift gives the sum further gaps, one for each harmonic, so its widest alone counts.
    total, total_clear = gaps(summed)
    total_clear &= total == (total * (total_clear & allowed)).max(initial=0)
    single, single_clear = gaps(by_view)
    single *= single_clear & (single >= _LEAST_GAP_ALONE) & (4 * ks <= vertices[:, None])
    single = single.max(axis=0)
    clear = mean_clear | total_clear | (single > 0)
    candidates = [
        {
            "k": int(ks[i]),
            "score": float(max(mean[i], total[i], single[i])),
            "clear": bool(clear[i]),
        }
        for i in np.flatnonzero(allowed)
    ]
    ranked = [c["k"] for c in sorted(candidates, key=lambda c: -round(c["score"], 4))]
    chosen = max((c["k"] for c in candidates if c["clear"]), default=ranked[0] if ranked else low)
    return {
        "chosen": chosen,
        "criterion": "finest clear eigengap",
        "candidates": candidates,
        "runners_up": [k for k in ranked if k != chosen][:3],
        "clear": bool(clear[allowed].any()),
    }


def mean_over_views(by_view: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    return vertices @ by_view / max(vertices.sum(), 1)
