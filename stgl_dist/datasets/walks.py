"""Random walks on a time-evolving graph."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stgl_dist.core.jit import kernel
from stgl_dist.errors import InputError
from stgl_dist.graph.reading import read


@kernel
def _move(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, at: np.ndarray, draws: np.ndarray
) -> None:
    for walker, i in enumerate(at):
        left = draws[walker] * data[indptr[i] : indptr[i + 1]].sum()
        for e in range(indptr[i], indptr[i + 1]):
            at[walker] = indices[e]
            left -= data[e]
            if left < 0:
                break


def random_walks(snapshots: Any, start: ArrayLike, *, random_state: int = 0) -> np.ndarray:
    """Walk one step a snapshot: from vertex i at t to j at t + 1 with probability ``S_t[i, j]``.

    A walker on a vertex with no out-edge waits there. The last snapshot's edges are not used.

    Parameters
    ----------
    snapshots : Snapshots, sequence of matrices, or path
    start : array of int, shape (n_walkers,)
        Each walker's first vertex, by its position 0..n-1.
    random_state : int

    Returns
    -------
    ndarray of shape (M, n_walkers)
        Where each walker is in each snapshot.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> stgl.datasets.random_walks(stgl.datasets.line_graph(), start=[0, 2, 4]).shape
    (4, 3)
    """
    graph, first = read(snapshots), np.asarray(start)
    n = graph.n_vertices
    if first.ndim != 1 or first.dtype.kind not in "iu" or ((first < 0) | (first >= n)).any():
        raise InputError(
            f"start must list one vertex a walker, as whole numbers from 0 to {n - 1}, "
            f"not {np.array2string(first, threshold=8)}"
        )
    rng = np.random.default_rng(random_state)
    paths = np.tile(first.astype(np.int64), (len(graph), 1))
    for t in range(len(graph) - 1):
        W, paths[t + 1] = graph[t], paths[t]
        _move(W.indptr, W.indices, W.data, paths[t + 1], rng.random(len(first)))
    return paths
