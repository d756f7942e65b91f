"""The method's leading direction for many separate graphs at once, each of which it halves.

W holds each snapshot's edges, and the kernel K ties a vertex's pairs that are s appearances apart
with the weight ``decay^s``. All the graphs together make one block-diagonal matrix, so one
iteration serves them all. A *cell* is one graph in one snapshot. With one direction, the ascent is

    x <- B^-1 K W x + shift x - momentum g x',   then the mean 0 and the variance 1 in every cell

where B is the row sums of K W, x' is the x before, and g is the cell's growth in the last step. The
momentum makes it converge as Chebyshev's iteration does. Standardising is the paper's constraint on
each snapshot. Sums over pairs are of whole numbers, and so the same on any number of ranks.
"""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.jit import inner_kernel
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.threads import in_threads, row_shares

_ONE = 1 << 10  # of x, in fixed point
_DECAY = 0.5
_SHIFT = 0.1  # it favours the positive end of the spectrum, whose groups link inwards
_MOMENTUM = 0.5
_DAMPING = 0.25  # of a cell's mean entry of B; it keeps stray pairs out of the leading direction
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
    mass: np.ndarray  # its sum of the degrees
    size: np.ndarray  # its pairs


@inner_kernel
def _multiply(
    graphs: Graphs,
    low: int,
    high: int,
    x: np.ndarray,
    decay: float,
    sums: np.ndarray,
    y: np.ndarray,
) -> None:
    """``y = K W x`` on the rows ``low:high``, which are whole paths. x is in fixed point.

    Rows are short, so a block's entries are summed in one loop, and rows are differences of the
    running ``sums``, which have room for the longest. K takes a recursion each way.
    """
    indptr, columns, weights, stays, _ = graphs
    first = low
    past = 0.0
    while first < high:
        base = indptr[first]
        stop = min(first + 128, high)
        while indptr[stop] - base >= len(sums):
            stop = (first + stop) // 2
        total = 0
        for at in range(np.uint64(indptr[stop] - base)):
            e = np.uint64(base) + at
            total += np.int64(weights[e]) * x[np.uint64(columns[e])]
            sums[at + np.uint64(1)] = total
        for a in range(np.uint64(first), np.uint64(stop)):
            here = (
                sums[np.uint64(indptr[a + np.uint64(1)] - base)] - sums[np.uint64(indptr[a] - base)]
            )
            past = here * (1 / _ONE) + decay * stays[a] * past
            y[a] = past
        first = stop
    # Where a path goes on, y holds the sum over the past, and the next pair's has the rest.
    later = 0.0
    for a in range(high - 1, low - 1, -1):
        ties = decay * stays[np.uint64(a + 1)]
        later = (1 - ties * ties) * y[np.uint64(a)] + ties * later
        y[np.uint64(a)] = later


@inner_kernel
def _finish(
    cell: np.ndarray,
    degree: np.ndarray,
    scale: np.ndarray,
    rest: np.ndarray,
    y: np.ndarray,
    moments: np.ndarray,
) -> None:
    """``y <- scale y + rest``; its first two moments, by degree, are added to each cell's."""
    for a in range(len(cell)):
        y[a] = np.float64(y[a]) * scale[a] + rest[a]
        weighted = degree[a] * np.float64(y[a])
        moments[np.uint64(cell[a]), 0] += int(weighted)
        moments[np.uint64(cell[a]), 1] += int(weighted * y[a])


@inner_kernel
def _standardise(
    cell: np.ndarray,
    y: np.ndarray,
    table: np.ndarray,
    shift: float,
    x: np.ndarray,
    rest: np.ndarray,
) -> None:
    """Write the new x, and the ``rest`` of the next step.

    ``table`` has each cell's mean, its inverse growth, and its growth times the momentum.
    """
    for a in range(len(cell)):
        row = np.uint64(cell[a])
        value = int(min(max((y[a] - table[row, 0]) * table[row, 1], -30.0), 30.0) * _ONE)
        rest[a] = (shift * value - table[row, 2] * x[a]) * (1 / _ONE)
        x[a] = value


def leading_direction(
    comm: Communicator, halo: Halo, graphs: Graphs, n_cells: int, start: np.ndarray, steps: int
) -> Direction:
    """After so many steps from ``start``. Weights are whole, and about 1,000. Collective."""
    indptr, _, _, stays, cell = graphs
    heads = np.flatnonzero(~stays)
    parts = [slice(int(heads[s.start]), int(heads[s.stop])) for s in row_shares(indptr[heads], 1.5)]
    room = max(int(np.diff(indptr).max(initial=0)) + 1, _BLOCK)
    x = np.full(len(cell) + len(halo.ghosts), _ONE, np.int16)
    y = np.empty(len(cell), np.float32)

    def multiply(some: slice, decay: float, out: np.ndarray) -> None:
        _multiply(graphs, some.start, some.stop, x, decay, np.zeros(room, np.int64), out)

    def step(some: slice) -> np.ndarray:
        multiply(some, _DECAY, y)
        moments = np.zeros((n_cells, 2), np.int64)
        _finish(cell[some], degree[some], scale[some], rest[some], y[some], moments)
        return moments

    def standardise(some: slice) -> None:
        _standardise(cell[some], y[some], table, _SHIFT, x[some], rest[some])

    # The products with the constant give B, and with no kernel the degrees.
    degree = np.empty_like(y)
    in_threads(lambda some: multiply(some, _DECAY, y), parts)
    in_threads(lambda some: multiply(some, 0.0, degree), parts)
    sums = np.array([np.bincount(cell, each, n_cells) for each in (degree, np.rint(y), None)])
    mass, smoothed, size = np.maximum(comm.sum(sums), 1)
    scale = 1 / (y + (_DAMPING * smoothed / size).astype(np.float32)[cell])
    x[: len(cell)] = start * _ONE
    rest = (_SHIFT * start).astype(np.float32)
    for _ in range(steps):
        halo.refresh(x)
        mean, square = np.ascontiguousarray(comm.sum(sum(in_threads(step, parts))).T) / mass
        growth = np.sqrt(np.maximum(square - mean**2, 1e-6))
        table = np.column_stack([mean, 1 / growth, _MOMENTUM * growth])
        in_threads(standardise, parts)
    return Direction(x[: len(cell)] / _ONE, growth, mass, size)
