"""Where coherent sets may lie: the leading eigenvectors say so for the large ones.

A sea has more small eddies than eigenvectors can be computed. They show in the diagonal of a power
of the same operator, which sums the squares of all the leading eigenvectors at once. Proposals
that lie far apart share a column of a block, so the cost does not grow with their number.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.spatial import KDTree

from stgl_dist.core.arrays import aligned
from stgl_dist.core.seeding import fill_noise, stream
from stgl_dist.linalg.kmeans import assign, find_centres
from stgl_dist.linalg.points import RankPoints, Selection
from stgl_dist.linalg.seba import seba
from stgl_dist.methods.multiview import tuning
from stgl_dist.methods.multiview.cloud import Cloud
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.parallel.layout import Layout

SIMD_WIDTH = 16
_SEBA_ROWS = 20_000  # a sample that is enough to find the rotation


@dataclass
class Block:
    """``count`` proposals. ``values[i, j]`` belongs to proposal ``owners[i, j]``, or ``count``."""

    values: np.ndarray
    owners: np.ndarray
    count: int


def sparse_bases(
    layout: Layout, vectors: np.ndarray, k: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """A sample of the local rows, and their memberships by SEBA. Collective.

    Fewer vectors give larger sets, so there are memberships from the first two, four, k and all.
    """
    rows, d = np.arange(layout.size), vectors.shape[1]
    if layout.n > _SEBA_ROWS:
        draws = np.empty((layout.size, 1))
        fill_noise(stream(seed, 4), layout.start, draws)
        rows = rows[abs(draws[:, 0]) < _SEBA_ROWS / layout.n]
    found = []
    for count in sorted({2, 4, min(k or d, d), d}):
        sample = vectors[rows, :count].astype(np.float64)
        # A vector that the sample misses belongs to a set too small to matter.
        scales, axes = np.linalg.eigh(layout.comm.sum(sample.T @ sample))
        axes = layout.comm.broadcast(axes[:, scales > 1e-6 * scales[-1]])
        found += [seba(layout.comm, sample @ axes)] if axes.size else []
    return rows, np.hstack([np.empty((len(rows), 0)), *found])


def provinces(layout: Layout, vectors: np.ndarray, k: int, seed: int) -> np.ndarray:
    """A partition of the local rows by k-means on the first k vectors. Collective."""
    block = Selection(k).block(vectors, np.ones(layout.size, bool), layout.start)
    return assign(block, find_centres(RankPoints(layout.comm, block), k, seed=seed)).labels


def from_memberships(size: int, rows: np.ndarray, memberships: np.ndarray) -> Block:
    """A column for each of at most ``SIMD_WIDTH`` sets."""
    count, values = memberships.shape[1], aligned((size, SIMD_WIDTH), np.float32)
    values.fill(0)
    values[rows, :count] = memberships
    owners = np.minimum(np.arange(SIMD_WIDTH, dtype=np.int32), count)
    return Block(values, np.broadcast_to(owners, values.shape), count)


def return_probabilities(walk: Multiview, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of a power of the walk, by random probes, and each trajectory's *stirring*.

    The first adds up to 1 in a box of still water. The second is how many times as far the walk
    spreads, in volume, as it does there. Collective.
    """
    squares, count = np.zeros(walk.layout.size), tuning.PROBE_BLOCKS * SIMD_WIDTH - 1
    for block in range(tuning.PROBE_BLOCKS):
        probes = aligned((walk.layout.size, SIMD_WIDTH), np.float32)
        fill_noise(stream(seed, 5, block), walk.layout.start, probes)
        if not block:
            probes[:, 0] = walk.root
        probes = walk.diffuse(probes, tuning.PROBE_STEPS, 1e-3)
        if not block:  # a walker that leaks away has not been stirred
            surviving, probes[:, 0] = np.square(probes[:, 0] / walk.root), 0
        squares += 3 * np.einsum("ij,ij->i", probes, probes) / count
    cloud = walk.cloud
    squares *= (8 * math.pi * cloud.diffusivity * tuning.PROBE_STEPS) ** (len(cloud.grid.axes) / 2)
    # Among few tracks the walker often stays where it is, which makes the water no calmer.
    moving = np.maximum(1 - walk.diagonal, 0.1) ** (len(cloud.grid.axes) / 2)
    return squares, np.maximum(walk.volume * surviving / np.maximum(squares * moving, 1e-9), 1)


def _columns_of(places: np.ndarray) -> np.ndarray:
    """For each place in turn, the column whose other places are farthest away."""
    column_of = np.zeros(len(places), int)
    for j, place in enumerate(places):
        nearest = np.full(SIMD_WIDTH, np.inf)
        np.minimum.at(nearest, column_of[:j], np.square(places[:j] - place).sum(axis=1))
        column_of[j] = nearest.argmax()
    return column_of


def from_peaks(cloud: Cloud, returns: np.ndarray) -> Block:
    """A patch round each peak of the return probability, in the middle snapshot. Collective."""
    comm, size = cloud.comm, cloud.layout.size
    grid, middle = cloud.grid, cloud.n_snapshots // 2
    stencil = cloud.stencil(middle)
    modes = ["wrap" if axis.edge == "periodic" else "constant" for axis in grid.axes]
    sums = comm.sum(cloud.count(stencil, returns))[cloud.cells[:-1]]
    field = gaussian_filter(sums.reshape(grid.shape), 1, mode=modes)
    peaks = np.flatnonzero(
        (field == maximum_filter(field, 5, mode=modes)) & (field > tuning.MOST_STRETCH**-2)
    )
    peaks = np.unique(cloud.cells[peaks])
    peaks = comm.broadcast(peaks[np.argsort(-field.ravel()[peaks], kind="stable")])
    count, centres = len(peaks), cloud.places(peaks)
    values, column_of = aligned((size, SIMD_WIDTH), np.float32), _columns_of(centres)
    owners = np.full((size, SIMD_WIDTH), count, np.int32)
    values.fill(0)
    # A trajectory belongs to the nearest patch of each column, in the first snapshot that shows it.
    waiting, patches = np.ones(size, bool), np.full(size, count)
    for snapshot in cloud.middle_first():
        if snapshot != middle:
            stencil = cloud.stencil(snapshot)
            at = np.flatnonzero((patches < count) & (stencil.home < grid.size))
            moved = np.zeros((count, centres.shape[1] + 1))
            np.add.at(moved, patches[at], np.c_[cloud.places(stencil.home[at]), np.ones(len(at))])
            moved = comm.sum(moved)
            np.divide(moved[:, :-1], moved[:, -1:], out=centres, where=moved[:, -1:] > 0)
        at = np.flatnonzero(waiting & (stencil.home < grid.size))
        boxes, which = np.unique(stencil.home[at], return_inverse=True)
        places = cloud.places(boxes)
        for column in range(min(count, SIMD_WIDTH)):
            members = np.flatnonzero(column_of == column)
            distances, nearest = KDTree(centres[members]).query(places)
            owners[at, column] = members[nearest][which]
            if snapshot == middle:
                near = at[(distances < 1.5)[which]]
                values[near, column], patches[near] = 1, owners[near, column]
        waiting &= ~stencil.known
        if not (count and comm.max(waiting.any())):
            break
    return Block(values, owners, count)
