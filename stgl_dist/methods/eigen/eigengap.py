"""The choice of k from a spectrum, for the methods that cluster eigenvectors."""

from typing import Any

import numpy as np

_LEAST_GAP = 0.05  # the edge of a random graph's spectrum has narrower gaps


def choose_by_gap(eigenvalues: np.ndarray, low: int, high: int) -> dict[str, Any]:
    """The k after which the distance from the first eigenvalue grows by the largest share.

    With ``r_k = |lambda_k - lambda_1|``, the score of k is ``(r_{k+1} - r_k) / r_{k+1}``.
    """
    rates = np.abs(eigenvalues - eigenvalues[0])
    rates = np.append(rates, max(1.0, rates[-1]))  # a spectrum that ends early goes on with zeros
    candidates = [
        {
            "k": k,
            "score": float((rates[k] - rates[k - 1]) / max(rates[k], 1e-7)),
            "eigenvalue": float(eigenvalues[k - 1]),
        }
        for k in range(max(low, 2), min(high, len(eigenvalues)) + 1)
    ]
    ranked = sorted(candidates, key=lambda candidate: -round(candidate["score"], 6))
    all_separate = bool(len(eigenvalues) > high and rates[high] < 1e-9)
    if all_separate:  # there are more separate parts than may be chosen, so take the most
        ranked.sort(key=lambda candidate: -candidate["k"])
    no_structure = not ranked or (ranked[0]["score"] < _LEAST_GAP and not all_separate)
    order = [int(candidate["k"]) for candidate in ranked]
    if not order or (no_structure and low == 1):
        order.insert(0, low)
    return {
        "chosen": order[0],
        "criterion": "relative eigengap",
        "candidates": candidates,
        "runners_up": order[1:4],
        "no_structure": no_structure,
    }
