"""The examples of Trower, Djurdjevac Conrad and Klus.

The paper describes its two benchmarks but gives no generator settings; those here are ours.
"""

import math
from collections.abc import Iterator
from numbers import Integral

import numpy as np
import scipy.sparse as sp

from stgl_dist.datasets.generated import Destination, Generated, Step, deliver
from stgl_dist.methods.settings import check_number
from stgl_dist.storage.store import Store

_VIEWS = 10


def _generator(seed: int) -> np.random.Generator:
    check_number("the seed (random_state)", seed, 0, math.inf, Integral)
    return np.random.default_rng(seed)


def _step(labels: np.ndarray, W: np.ndarray) -> Step:
    return Step(labels, [sp.csr_array(W, dtype=np.float64)])


def line_graph(*, output: Destination = None, overwrite: bool = False) -> Generated | Store:
    """Three pairs of vertices in a line, with self-loops; the first two pairs merge.

    Pairs and loops have weight 1, and pairs are joined by edges of weight 0.01. Over the four
    snapshots the first such edge has the weights 0.01, 0.1, 1 and 1, so ``truth`` has two groups
    from the third.

    Parameters
    ----------
    output, overwrite
        As for :func:`block_model`.

    Returns
    -------
    Snapshots
        With ``truth``, shape (M, n).

    References
    ----------
    M. Trower, N. Djurdjevac Conrad and S. Klus, "Clustering time-evolving networks using the
    spatiotemporal graph Laplacian", Chaos 35, 013126 (2025).

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> stgl.datasets.line_graph().truth[[0, -1]].tolist()
    [[0, 0, 1, 1, 2, 2], [0, 0, 0, 0, 2, 2]]
    """
    steps = []
    for bridge in (0.01, 0.1, 1.0, 1.0):
        chain = np.diag([1.0, bridge, 1.0, 0.01, 1.0], 1)
        labels = np.repeat([0, 0 if bridge == 1 else 1, 2], 2)
        steps.append(_step(labels, chain + chain.T + np.eye(6)))
    return deliver(steps, (4, 6), {"generator": {"name": "line-graph"}}, output, overwrite)


def benchmark1(
    *, random_state: int = 0, output: Destination = None, overwrite: bool = False
) -> Generated | Store:
    """Three undirected groups of 100; over 10 snapshots the first loses 35 to the second.

    Expected degrees follow a power law with exponent 2 from 20 to 60, a share 0.1 of edges
    joins different groups, and weights are uniform on [0.5, 1.5]. Edges persist, except that a
    vertex that moves draws its own again.

    Parameters
    ----------
    random_state, output, overwrite
        As for :func:`block_model`.

    Returns
    -------
    Snapshots
        With ``truth``, shape (M, n).

    References
    ----------
    M. Trower, N. Djurdjevac Conrad and S. Klus, "Clustering time-evolving networks using the
    spatiotemporal graph Laplacian", Chaos 35, 013126 (2025).

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> truth = stgl.datasets.benchmark1().truth
    >>> (truth[[0, -1]] == 0).sum(axis=1).tolist()
    [100, 65]
    """
    rng, n, mixing, (least, most) = _generator(random_state), 300, 0.1, (20, 60)
    degrees = 1 / rng.uniform(1 / most, 1 / least, n)

    def draw(labels: np.ndarray) -> np.ndarray:
        volume = np.bincount(labels, degrees)[labels]
        within = (1 - mixing) / volume
        between = mixing / (degrees.sum() * 2 / 3)
        probability = np.outer(degrees, degrees) * np.where(
            labels[:, None] == labels, within, between
        )
        upper = np.triu((rng.random((n, n)) < probability) * rng.uniform(0.5, 1.5, (n, n)), 1)
        return upper + upper.T

    def steps() -> Iterator[Step]:
        W, before = np.zeros((n, n)), np.full(n, -1)
        for size in np.linspace(100, 65, _VIEWS).round().astype(int):
            labels = np.repeat([0, 1, 2], [size, 200 - size, 100])
            moved = labels != before
            W, before = np.where(moved[:, None] | moved, draw(labels), W), labels
            yield _step(labels, W)

    info = {"generator": {"name": "benchmark1", "seed": random_state}}
    return deliver(steps(), (_VIEWS, n), info, output, overwrite)


def benchmark2(
    *, random_state: int = 0, output: Destination = None, overwrite: bool = False
) -> Generated | Store:
    """A directed graph in which a group of 200 splits, beside two of 100 that point at each other.

    An edge has probability 0.5 in a dense block and 0.01 elsewhere, and weight 1. Edges persist,
    except that at each of the 9 steps an edge between the large group's halves is removed with
    probability 0.5. ``truth`` has three groups at first and four from the second snapshot,
    when the thinning starts.

    Parameters
    ----------
    random_state, output, overwrite
        As for :func:`block_model`.

    Returns
    -------
    Snapshots
        With ``truth``, shape (M, n).

    References
    ----------
    M. Trower, N. Djurdjevac Conrad and S. Klus, "Clustering time-evolving networks using the
    spatiotemporal graph Laplacian", Chaos 35, 013126 (2025).

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> graph = stgl.datasets.benchmark2()
    >>> graph.directed, graph.truth.shape
    (True, (10, 400))
    """
    rng, quarters = _generator(random_state), np.repeat(np.arange(4), 100)
    dense = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]], bool)
    probability = np.where(dense[np.ix_(quarters, quarters)], 0.5, 0.01)
    np.fill_diagonal(probability, 0)
    between_halves = quarters[:, None] + quarters == 1

    def steps() -> Iterator[Step]:
        W = rng.random(probability.shape) < probability
        yield _step(np.where(quarters == 1, 0, quarters), W)
        for _ in range(_VIEWS - 1):
            W = W & ~(between_halves & (rng.random(W.shape) < 0.5))
            yield _step(quarters, W)

    info = {"generator": {"name": "benchmark2", "seed": random_state}}
    return deliver(steps(), (_VIEWS, 400), info, output, overwrite, directed=True)
