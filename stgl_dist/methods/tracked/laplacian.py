"""Cuts from the paper's operator C, on each community's own pairs.

An edge leads from a pair to its neighbour's next pair in the community, which gives the matrix A
of the paper, and ``C = B^-1 A``. All communities together make one block-diagonal matrix, so one
iteration serves them all. It keeps the mean 0 and the variance 1 in every cell: the first removes
the temporal eigenvectors, and the second is the paper's constraint on each view.
"""

import math

import numpy as np

from stgl_dist.jit import kernel
from stgl_dist.methods.tracked.agglomeration import inner_edges
from stgl_dist.methods.tracked.cells import KEPT, SIZE
from stgl_dist.methods.tracked.contraction import Rows
from stgl_dist.methods.tracked.model import Model, Partition, cell_savings
from stgl_dist.methods.tracked.record import UNIT, row_sums
from stgl_dist.parallel.threads import in_threads
from stgl_dist.seeding import stream, uniform

_ONE = 1 << 10  # vectors are held in fixed point, so that their sums do not depend on the ranks
_SHIFT = 0.25  # C's spectrum is all but symmetric, and this favours the positive end


@kernel
def _start(first: np.ndarray, key: np.uint64, offset: int, x: np.ndarray) -> None:
    for v in range(len(first) - 1):
        x[first[v] : first[v + 1]] = 2 * uniform(key, offset + v) - 1


@kernel
def _product(
    rows: Rows,
    stays: np.ndarray,
    low: int,
    high: int,
    x: np.ndarray,
    degree: np.ndarray,
    y: np.ndarray,
) -> None:
    """``y = C x``. ``x`` holds each pair's value, and that of its next pair."""
    indptr, columns, weights = rows
    before = 0
    for a in range(low, high):
        here, ahead = 0, 0
        for e in range(np.uint64(indptr[a]), np.uint64(indptr[a + 1])):
            b, weight = np.uint64(columns[e]), np.int64(weights[e])
            here += weight * x[b, 0]
            ahead += weight * x[b, 1]
        # The last pair of a stay is its own next pair.
        total = ahead + (before if stays[a] else 0) + (0 if stays[a + 1] else here)
        y[a], before = total / (degree[a] * _ONE + 1), here


@kernel
def _moments(cell: np.ndarray, degree: np.ndarray, y: np.ndarray, sums: np.ndarray) -> None:
    for a in range(len(cell)):
        weighted = degree[a] * (_ONE / UNIT) * y[a]
        sums[cell[a], 0] += int(weighted)
        sums[cell[a], 1] += int(weighted * y[a])


@kernel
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
        ahead, value = (
            value,
            int(min(max((y[a] - mean[cell[a]]) * factor[cell[a]], -30), 30) * _ONE),
        )
        x[a, 0], x[a, 1] = value, ahead if stays[a + 1] else value


def bisect(
    model: Model, partition: Partition, wanted: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Labels in which one half of each ``wanted`` community c is ``k + c``. Collective.

    Also marks the communities in which some snapshot's eigenvalue stands out from the others'.
    """
    record, team, cells = model.record, model.record.team, partition.cells
    labels, rows = partition.own, inner_edges(model, partition, wanted)
    cell = model.cell_rows(partition)
    stays = np.append(record.returning, False)
    stays[1:-1] &= labels[1:] == labels[:-1]
    inner = row_sums(rows.indptr[:-1], rows.indptr[1:], rows.weights)
    degree = inner * (2 - stays[1:]) + np.roll(inner, 1) * stays[:-1]
    mass = np.zeros(len(cells.counts), np.int64)
    np.add.at(mass, cell, degree)
    mass = np.maximum(team.sum(mass), 1) * (_ONE / UNIT)
    # Damping by a quarter of the typical degree keeps stray pairs out of the leading vector.
    damped = degree + (mass / np.maximum(cells.counts[:, SIZE], 1) * (UNIT / _ONE) / 4)[cell]
    x, y = np.zeros((len(partition.labels), 2), np.int16), np.empty(record.size, np.float32)
    _start(record.first, stream(seed), record.vertices.start, y)
    for step in range(2 * model.parameters.eigenvectors + 1):
        if step:
            record.halo.refresh(x)
            in_threads(
                lambda s: _product(rows, stays, s.start, s.stop, x, damped, y), record.pair_shares
            )
            np.add(y, x[: record.size, 0] * np.float32(_SHIFT / _ONE), out=y)
        sums = np.zeros((len(mass), 2), np.int64)
        _moments(cell, degree, y, sums)
        mean, square = team.sum(sums).T / mass
        _standardise(cell, stays, y, mean, 1 / np.sqrt(np.maximum(square - mean**2, 1e-6)), x)
    growth, heads = np.sqrt(np.maximum(square - mean**2, 0))[:-1], cells.start[:-1]
    usual = np.add.reduceat(growth * mass[:-1], heads) / np.add.reduceat(mass[:-1], heads)
    # An eigenvalue of a random graph of n vertices varies by about n ** -0.5 of itself, or less.
    growth /= 1 + 1 / np.sqrt(np.maximum(cells.counts[:-1, SIZE], 1))
    uneven = (
        np.maximum.reduceat(growth, heads) > (1 + math.sqrt(model.parameters.negligible)) * usual
    )
    return np.where(
        wanted[labels] & (x[: record.size, 0] > 0), labels + partition.k, labels
    ), uneven


def where_it_pays(
    model: Model, partition: Partition, labels: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """The halves, from the first to the last snapshot in which they describe the edges better.

    Also marks the communities whose halves keep more edges than halves of a random graph could.
    """
    cells, k, fit = partition.cells, partition.k, partition.score.fit
    halves = model.relabelled(partition, labels)
    parent = np.zeros(halves.k, np.int64)
    parent[halves.own] = partition.own
    c, t = halves.cells.places()
    rows = cells.rows(model.record.team.max(parent)[c], t)
    gain = (
        np.bincount(rows, cell_savings(halves.cells, fit)[0][:-1], cells.start[-1])
        - partition.score.savings
    )
    pays, c = np.flatnonzero(gain > 1e-6), cells.places()[0]
    inner = np.maximum(cells.counts[:-1, KEPT], 1)
    p = np.clip(np.bincount(rows, halves.cells.counts[:-1, KEPT], len(c)) / inner, 0.5, 1 - 1e-9)
    excess = (
        fit.evidence * (1 + fit.extra) * inner * (p * np.log(2 * p) + (1 - p) * np.log(2 - 2 * p))
    )
    divided = np.add.reduceat(excess - math.log(2) * cells.counts[:-1, SIZE], cells.start[:-1]) > 0
    divided[c[pays]] = True
    if not len(pays):
        return None, divided
    first, last = np.full(k, len(c)), np.full(k, -1)
    np.minimum.at(first, c[pays], pays)
    np.maximum.at(last, c[pays], pays)
    within = (np.arange(len(c)) >= first[c]) & (np.arange(len(c)) <= last[c])
    return np.where(within[model.cell_rows(partition)], labels, partition.own), divided
