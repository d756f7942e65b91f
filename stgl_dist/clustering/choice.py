"""How many communities a snapshot holds, from gaps in the spectra of the tracked method."""

from typing import Any

import numpy as np

_NO_GAP = 0.03  # gaps are shares of the eigenvalue before them
_LEAST_GAP = 0.1
_WIDE_GAP = 0.25
_OVER_SPACING = 3.5  # a clear gap is this many times as wide as those that follow
_LEAST_SIZE = 8  # the tail of a small graph's spectrum is ragged, and says nothing
FOLLOWING = 3


def _gaps(values: np.ndarray, vertices: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For k = 2, 3, ...: the drop after k - 1 descending values, its share, and if it is clear."""
    count = values.shape[-1]
    after = np.arange(1, count)
    drops = values[..., :-1] - values[..., 1:]
    shares = drops / np.maximum(values[..., :-1], 1e-3)
    ahead = np.minimum(after + FOLLOWING, count - 1)
    spacing = (values[..., 1:] - values[..., ahead]) / np.maximum(ahead - after, 1)
    widest = drops.max(axis=-1, keepdims=True, initial=0)
    clear = (shares >= _LEAST_GAP) & (drops >= _OVER_SPACING * spacing) & (ahead > after)
    clear &= (drops >= 0.2 * widest) & (_LEAST_SIZE * (after + 1) <= vertices)
    clear |= (drops == widest) & (shares >= _WIDE_GAP) & (2 * (after + 1) <= vertices)
    return drops, shares, clear


def clear_after(k: int, values: np.ndarray, vertices: int) -> bool:
    """Whether the eigenvalues, without the trivial one, have a clear gap for k communities."""
    return 2 <= k <= len(values) and bool(_gaps(values, vertices)[2][k - 2])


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
    mean, mean_shares, mean_clear = _gaps(mean_over_views(by_view, vertices), vertices.max())
    total, total_shares, in_sum = _gaps(summed, vertices.max())
    # Drift gives the sum a further gap for each harmonic, so its widest alone counts, and only
    # if it is comparable with that of the snapshots.
    total_clear = in_sum & (total_shares == (total_shares * (in_sum & allowed)).max(initial=0))
    standard = (mean_shares * (mean_clear & allowed)).max(initial=0)
    total_clear &= total_shares >= standard / 2
    single, shares, single_clear = _gaps(by_view, vertices[:, None])
    single_clear &= shares >= (min(_WIDE_GAP, standard / 2) if standard else _WIDE_GAP)
    single_clear &= _LEAST_SIZE * ks <= vertices[:, None]
    scores = np.max([mean, total * total_clear, (single * single_clear).max(axis=0)], axis=0)
    clear = mean_clear | total_clear | single_clear.any(axis=0)
    candidates = [
        {"k": int(ks[i]), "score": float(scores[i]), "clear": bool(clear[i])}
        for i in np.flatnonzero(allowed)
    ]
    ranked = ks[allowed][np.argsort(-scores[allowed].round(4), kind="stable")].tolist()
    if clear[allowed].any():
        chosen = int(ks[allowed & clear].max())
    elif (mean_shares[allowed] >= _NO_GAP).any():
        chosen = ranked[0]
    else:
        chosen = min(ranked, default=low)
    return {
        "chosen": chosen,
        "criterion": "finest clear eigengap",
        "candidates": candidates,
        "runners_up": [k for k in ranked if k != chosen][:3],
        "clear": bool(clear[allowed].any()),
        "in_sum": int(max(ks[allowed & in_sum & (ks <= chosen)], default=chosen)),
    }


def mean_over_views(by_view: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    return vertices @ by_view / max(vertices.sum(), 1)
