"""The method's leading direction for many separate graphs at once, each of which it halves.

An edge leads from a pair to its neighbour's next pair, which gives the paper's matrix A, and
``C = B^-1 A``. All the graphs together make one block-diagonal matrix, so one iteration serves them
all. A *cell* is one graph in one snapshot. With a single direction, the ascent is

    x <- (C + shift) x,   and then the mean 0 and the variance 1 under B in every cell

which is the paper's constraint on each snapshot. Sums are of whole numbers, so that they are the
same on any number of ranks.
"""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.threads import in_threads, row_shares

_ONE = 1 << 10  # of x, in fixed point
_SHIFT = 0.25  # C's spectrum is all but symmetric, and this favours the positive end
_DAMPING = 0.25  # of a cell's mean degree; it keeps stray pairs out of the leading direction
_BLOCK = 4096  # entries whose running sums are held


class Graphs(NamedTuple):
    """CSR rows of the local pairs, vertex by vertex. ``columns`` are local pairs and then ghosts.

    ``stays`` has one entry more than there are pairs. It says which continue the pair before.
    """

    indptr: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    stays: np.ndarray
    cell: np.ndarray


class Direction(NamedTuple):
    values: np.ndarray  # for each local pair
    growth: np.ndarray  # for each cell: what a step multiplies its part of x by
    mass: np.ndarray  # its sum of B
    size: np.ndarray  # its pairs


@inner_kernel
def _product(
    graphs: Graphs,
    low: int,
    high: int,
    x: np.ndarray,
    scale: np.ndarray,
    sums: np.ndarray,
    y: np.ndarray,
) -> None:
    """``y = (C + shift) x`` on the rows ``low:high``. ``x`` has each pair's value, and its next's.

    Rows are short, so a block's entries are summed in one loop, and rows are differences of the
    running ``sums``, which have room for the longest.
    """
    indptr, columns, weights, stays, _ = graphs
    before = 0
    while low < high:
        base, stop = indptr[low], low + 1
        while stop < high and indptr[stop + 1] - base < len(sums):
            stop += 1
        here = ahead = 0
        for at in range(np.uint64(indptr[stop] - base)):
            b = np.uint64(columns[np.uint64(base) + at])
            weight = np.int64(weights[np.uint64(base) + at])
            here += weight * x[b, 0]
            ahead += weight * x[b, 1]
            sums[at + np.uint64(1), 0] = here
            sums[at + np.uint64(1), 1] = ahead
        for a in range(np.uint64(low), np.uint64(stop)):
            begin, end = np.uint64(indptr[a] - base), np.uint64(indptr[a + np.uint64(1)] - base)
            here = sums[end, 0] - sums[begin, 0]
            ahead = sums[end, 1] - sums[begin, 1]
            # A vertex's last pair is its own next pair.
            total = ahead + before * stays[a] + here * (not stays[a + np.uint64(1)])
            y[a] = (int(total * scale[a]) + x[a, 0] * _SHIFT) * (1 / _ONE)
            before = here
        low = stop


@inner_kernel
def _add_moments(cell: np.ndarray, degree: np.ndarray, y: np.ndarray, sums: np.ndarray) -> None:
    """Add the sums of B y and of B y^2 to each cell's row of ``sums``."""
    for a in range(len(cell)):
        weighted = degree[a] * np.float64(y[a])
        sums[np.uint64(cell[a]), 0] += int(weighted)
        sums[np.uint64(cell[a]), 1] += int(weighted * y[a])


@inner_kernel
def _standardise(
    cell: np.ndarray,
    stays: np.ndarray,
    y: np.ndarray,
    mean: np.ndarray,
    factor: np.ndarray,
    x: np.ndarray,
) -> None:
    value = 0
    for a in range(len(cell) - 1, -1, -1):
        at = np.uint64(a)
        row = np.uint64(cell[at])
        ahead = value
        value = int(min(max((y[at] - mean[row]) * factor[row], -30.0), 30.0) * _ONE)
        x[at, 0] = value
        x[at, 1] = ahead if stays[at + np.uint64(1)] else value


def leading_direction(
    comm: Communicator, halo: Halo, graphs: Graphs, n_cells: int, start: np.ndarray, steps: int
) -> Direction:
    """After so many steps from ``start``. Weights are whole, and about 1,000. Collective."""
    indptr, _, weights, stays, cell = graphs
    inner = np.diff(np.append(0, np.cumsum(weights, dtype=np.int64))[indptr])
    degree = inner * (2 - stays[1:]) + np.roll(inner, 1) * stays[:-1]
    sums = np.array([np.bincount(cell, each, n_cells) for each in (degree, None)], np.int64)
    mass, size = np.maximum(comm.sum(sums), 1)
    scale = 1 / (degree + (_DAMPING * mass / size)[cell])
    x = np.zeros((len(cell) + len(halo.ghosts), 2), np.int16)
    y = start.astype(np.float32)
    heads = np.flatnonzero(~stays)
    parts = [slice(heads[s.start], heads[s.stop]) for s in row_shares(indptr[heads], 1.5)]
    room = max(int(np.diff(indptr).max(initial=0)) + 1, _BLOCK)

    def multiply(some: slice) -> np.ndarray:
        if step:
            running = np.zeros((room, 2), np.int64)
            _product(graphs, int(some.start), int(some.stop), x, scale, running, y)
        moments = np.zeros((n_cells, 2), np.int64)
        _add_moments(cell[some], degree[some], y[some], moments)
        return moments

    def standardise(some: slice) -> None:
        _standardise(cell[some], stays[some.start :], y[some], mean, factor, x[some])

    for step in range(steps + 1):
        if step:
            halo.refresh(x)
        mean, square = np.ascontiguousarray(comm.sum(sum(in_threads(multiply, parts))).T) / mass
        factor = 1 / np.sqrt(np.maximum(square - mean**2, 1e-6))
        in_threads(standardise, parts)
    return Direction(x[: len(cell), 0] / _ONE, 1 / factor, mass, size)
