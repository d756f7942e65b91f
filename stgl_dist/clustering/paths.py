"""Each vertex's labels over time, as a hidden Markov chain. No communication."""

import numpy as np

from stgl_dist.jit import kernel
from stgl_dist.parallel import threads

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
    offsets = np.where(shares > 0, 0, -1e30).astype(logs.dtype)

    def exponentiate(t: slice) -> None:
        _shift(logs[t], offsets[t])
        np.exp(logs[t], out=logs[t])

    threads.in_threads(exponentiate, threads.shares(len(logs), 3 * logs.size))
    # Each view is a call of its own, so the work to be shared is that of one view.
    some = threads.shares(logs.shape[1], 10 * logs[0].size)
    moves = threads.in_threads(
        lambda i: _forward_backward(logs[:, i], alive[:, i], shares, steps), some
    )
    return np.sum(moves, axis=0)


def _forward_backward(
    beliefs: np.ndarray, alive: np.ndarray, shares: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    _update(beliefs[0], beliefs[0], alive[0], np.zeros_like(alive[0]), shares[0])
    for t, step in enumerate(steps):
        _update(beliefs[t + 1], beliefs[t] @ step, alive[t + 1], alive[t], shares[t + 1])
    moves, ones = np.zeros(steps.shape), np.ones_like(shares[0])
    for t in reversed(range(len(steps))):
        ratios = beliefs[t] @ steps[t]
        ratios += 1e-30
        np.divide(beliefs[t + 1], ratios, out=ratios)
        moves[t] = steps[t] * (beliefs[t].T @ ratios)
        _update(beliefs[t], ratios @ steps[t].T, alive[t], alive[t + 1], ones)
    return moves


def likeliest(beliefs: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Each vertex's label in each view, or -1."""
    labels = np.empty(alive.shape, np.int32)

    def choose(t: slice) -> None:
        labels[t] = np.where(alive[t], beliefs[t].argmax(axis=2), -1)

    threads.in_threads(choose, threads.shares(len(labels), 3 * beliefs.size))
    return labels
