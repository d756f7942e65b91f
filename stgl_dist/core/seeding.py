"""Random numbers that belong to a row of the problem, whichever process holds that row."""

from typing import Any

import numpy as np

from stgl_dist.core.jit import helper, inner_kernel, kernel


def stream(seed: int, *purpose: int) -> np.uint64:
    """The key of an independent stream of numbers."""
    return np.random.SeedSequence([seed, *purpose]).generate_state(1, np.uint64)[0]


@helper
def uniform(key: np.uint64, index: Any) -> float:
    """Number ``index`` of a stream, in (0, 1), by the SplitMix64 generator."""
    z = np.uint64(key) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12))) + 0.5) * 2.0**-52


@inner_kernel
def _uniforms(key: np.uint64, indices: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(indices)):
        out[at] = uniform(key, indices[at])


def uniforms(key: np.uint64, indices: np.ndarray) -> np.ndarray:
    """:func:`uniform` for each of the indices."""
    found = np.empty(len(indices))
    _uniforms(key, np.ascontiguousarray(indices, np.int64), found)
    return found


@kernel
def fill_noise(key: np.uint64, first_row: int, out: np.ndarray) -> None:
    """Fill ``out``, whose rows start at global row ``first_row``, from (-1, 1)."""
    rows, width = out.shape
    for i in range(rows):
        for j in range(width):
            out[i, j] = 2.0 * uniform(key, (first_row + i) * width + j) - 1.0
