"""Each vertex's labels over time, as a hidden Markov chain. No communication."""

import numpy as np

from stgl_dist.jit import kernel

_LEAST_LOG = -25.0  # no one snapshot rules a label out, and products stay in range


@kernel
def _shift(logs: np.ndarray, offsets: np.ndarray) -> None:
    for t in range(logs.shape[0]):
        for i in range(logs.shape[1]):
            top = np.float32(-1e30)
            for c in range(logs.shape[2]):
                top = max(top, logs[t, i, c] + offsets[t, c])
            for c in range(logs.shape[2]):
                logs[t, i, c] = max(logs[t, i, c] + offsets[t, c] - top, np.float32(_LEAST_LOG))


@kernel
def _update(
    beliefs: np.ndarray,
    factors: np.ndarray,
    alive: np.ndarray,
    linked: np.ndarray,
    otherwise: np.ndarray,
) -> None:
    """Multiply by ``factors`` where ``linked``, else by ``otherwise``; rows then sum to 1."""
    for i in range(beliefs.shape[0]):
        total = np.float32(1e-36)
        for c in range(beliefs.shape[1]):
            beliefs[i, c] *= factors[i, c] if linked[i] else otherwise[c]
            total += beliefs[i, c]
        total = np.float32(alive[i]) / total
        for c in range(beliefs.shape[1]):
            beliefs[i, c] *= total


def posteriors(
    logs: np.ndarray, alive: np.ndarray, shares: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Turn log-likelihoods (M, vertices, k) into posteriors, in place (forward-backward).

    A vertex's chain runs while it is ``alive``. It starts from ``shares`` (M, k), and moves by
    ``steps`` (M - 1, k, k). Returns the expected numbers of these moves.
    """
    shares, steps = shares.astype(logs.dtype), steps.astype(logs.dtype)
    _shift(logs, np.where(shares > 0, 0, -1e30).astype(logs.dtype))
    beliefs, ones = np.exp(logs, out=logs), np.ones_like(shares[0])
    _update(beliefs[0], beliefs[0], alive[0], np.zeros_like(alive[0]), shares[0])
    for t, step in enumerate(steps):
        _update(beliefs[t + 1], beliefs[t] @ step, alive[t + 1], alive[t], shares[t + 1])
    moves = np.zeros(steps.shape)
    for t in reversed(range(len(steps))):
        ratios = beliefs[t] @ steps[t]
        ratios += 1e-30
        np.divide(beliefs[t + 1], ratios, out=ratios)
        moves[t] = steps[t] * (beliefs[t].T @ ratios)
        _update(beliefs[t], ratios @ steps[t].T, alive[t], alive[t + 1], ones)
    return moves
