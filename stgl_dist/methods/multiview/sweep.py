"""Sweep cuts: how much each level set of a proposal's function leaks.

A set's *leak* is its conductance under the walk: the share of its members' box-mates, over all
snapshots, that are no members. It is in proportion to the mean length of the boundary over the
area. Its *stretch* is its leak over that of a ball of the same size that keeps its shape. A
filament can be short on average, so the stretch is also taken at the ends of the window.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.arrays import aligned
from stgl_dist.core.jit import kernel
from stgl_dist.methods.multiview.cloud import Cloud
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.methods.multiview.proposals import SIMD_WIDTH, Block

LEVELS = 16
_NESTED = np.triu(np.ones((LEVELS, LEVELS), np.float32))
_BINS, _DEPTH = 1024, 1e-3  # values below this share of the peak are mostly the series' error


@dataclass
class Measures:
    """Of some sets. ``worst_stretch`` is the larger of ``stretch`` and that at the ends."""

    members: np.ndarray
    radius: np.ndarray
    leak: np.ndarray
    stretch: np.ndarray
    worst_stretch: np.ndarray


@dataclass
class Profile:
    """Nested sets, described by arrays of shape (proposals, LEVELS).

    A trajectory is in its proposal's set from level ``levels[i, j]`` on; ``LEVELS`` means never.
    ``stirring`` is the harmonic mean over the water at the boundary, so that a calm side counts.
    ``crossing`` is the share of the leak that goes to other trajectories.
    """

    levels: np.ndarray
    sets: Measures
    stirring: np.ndarray
    crossing: np.ndarray


def _levels(
    walk: Multiview, values: np.ndarray, owners: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """Cut a column's functions where their level sets reach ``radii``."""
    comm, count = walk.layout.comm, len(radii)
    rows = np.flatnonzero(values > _DEPTH**2 * comm.max(float(values.max(initial=0))))
    rows = rows[owners[rows] < count]
    values, owners = values[rows] / walk.root[rows], owners[rows]
    peaks = np.zeros(count)
    np.maximum.at(peaks, owners, values)
    peaks = comm.max(peaks)
    here = np.flatnonzero(peaks)  # the proposals of this column
    bins = (np.log(values / peaks[owners]) * (_BINS / math.log(_DEPTH))).astype(np.int64)
    cells = np.searchsorted(here, owners) * (_BINS + 1) + np.minimum(bins, _BINS)
    volumes = comm.sum(1.0 * np.bincount(cells, walk.volume[rows], len(here) * (_BINS + 1)))
    reached = walk.cloud.radius(volumes.reshape(-1, _BINS + 1).cumsum(axis=1))
    table = (reached[:, :, None] > radii[here, None, :]).sum(axis=2)
    table[:, _BINS] = LEVELS
    levels = np.full(walk.layout.size, LEVELS, np.uint8)
    levels[rows] = table.ravel()[cells]
    return levels


@kernel
def _add_products(
    image: np.ndarray, level: np.ndarray, owners: np.ndarray, root: np.ndarray,
    values: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """For each level set: what stays in it, what crosses its edge, and that times ``values``."""
    for i in range(len(level)):
        for j in range(LEVELS):
            inside, arriving = j >= level[i], root[i] * image[i, j]
            crossing = root[i] * root[i] - arriving if inside else arriving
            sums[0, owners[i], j] += inside * arriving
            sums[1, owners[i], j] += crossing
            sums[2, owners[i], j] += crossing * values[i]


def _leaks(
    walk: Multiview, rows: np.ndarray, level: np.ndarray, owners: np.ndarray, count: int,
    values: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Local sums for each level set of a column.

    They are its members' box-mates outside it, all of those, and the weights and the weighted
    ``values`` of the trajectories on both sides of its boundary.
    """
    root, sums = walk.root[rows], np.zeros((3, count, LEVELS))
    inside, image = (aligned((len(rows), LEVELS), np.float32) for _ in range(2))
    np.take(_NESTED, level, axis=0, out=inside)
    inside *= root.astype(np.float32)[:, None]
    walk.apply(inside, image, rows=rows)
    _add_products(image, level, owners, root, values, sums)
    mass = walk.presence[rows]
    # A trajectory is no box-mate of itself, which matters where boxes hold few.
    mates = _up_to(level, owners, mass * (1 - walk.diagonal[rows]), count)
    return np.array([_up_to(level, owners, mass, count) - sums[0], mates, *sums[1:]])


def _up_to(
    level: np.ndarray, owners: np.ndarray, weights: np.ndarray | None, count: int
) -> np.ndarray:
    joining = np.bincount(owners * LEVELS + level, weights, count * LEVELS)
    return joining.reshape(count, LEVELS).cumsum(axis=1)


def _measures(cloud: Cloud, sums: np.ndarray) -> Measures:
    """From sums over all ranks: the two of ``_leaks`` for each walk, the volume, the members."""
    leak, at_ends = (
        np.divide(np.maximum(outside, 0), mates, out=np.ones_like(mates), where=mates > 1e-3)
        for outside, mates in (sums[:2], sums[2:4])
    )
    radius = cloud.radius(sums[4])
    ball = len(cloud.grid.axes) * math.sqrt(cloud.diffusivity / math.pi) / np.maximum(radius, 0.1)
    return Measures(sums[5], radius, leak, leak / ball, np.maximum(leak, at_ends) / ball)


def sweep(
    walk: Multiview, ends: Multiview, stirring: np.ndarray, block: Block, radii: np.ndarray
) -> Profile:
    """The level sets of each proposal that have about these radii, in boxes. Collective.

    ``ends`` has the first and last snapshots alone. What leaks between two sets of one column is
    not seen.
    """
    count = block.count
    levels = np.full((SIMD_WIDTH, walk.layout.size), LEVELS, np.uint8)
    sums, unfollowed = np.zeros((9, count, LEVELS)), walk.unfollowed * walk.presence
    columns = np.ascontiguousarray(block.values.T)
    for column in range(min(count, SIMD_WIDTH)):
        levels[column] = _levels(walk, columns[column], block.owners[:, column], radii)
        rows = np.flatnonzero(levels[column] < LEVELS)
        sets = levels[column, rows], block.owners[rows, column]
        calm = 1 / stirring[rows]
        sums[[0, 1, 7, 8]] += _leaks(walk, rows, *sets, count, calm)
        sums[2:4] += _leaks(ends, rows, *sets, count, calm)[:2]
        weights = walk.volume[rows], None, unfollowed[rows]
        sums[4:7] += [_up_to(*sets, each, count) for each in weights]
    sums = walk.layout.comm.sum(sums)
    crossing = 1 - sums[6] / np.maximum(sums[0], 1e-9)
    stirred = np.maximum(sums[7], 1e-3) / np.maximum(sums[8], 1e-3)
    return Profile(levels.T, _measures(walk.cloud, sums), stirred, crossing)


def measure(walk: Multiview, ends: Multiview, members: sp.csr_array) -> Measures:
    """The sets that are the rows of ``members``, each in a column of its own. Collective."""
    sums = np.zeros((6, members.shape[0]))
    sums[4], sums[5] = members @ walk.volume, np.diff(members.indptr)
    for low in range(0, members.shape[0], SIMD_WIDTH):
        some = members[low : low + SIMD_WIDTH]
        rows, sets = np.unique(some.indices), slice(low, low + some.shape[0])
        for each, (outside, mates) in ((walk, sums[:2]), (ends, sums[2:4])):
            inside, image = np.zeros((2, len(rows), SIMD_WIDTH), np.float32)
            inside[:, : some.shape[0]] = some[:, rows].toarray().T * each.root[rows, None]
            each.apply(inside, image, rows=rows)
            kept = np.einsum("ij,ij->j", inside, image, dtype=float)[: some.shape[0]]
            outside[sets] = some @ each.presence - kept
            mates[sets] = some @ (each.presence * (1 - each.diagonal))
    return _measures(walk.cloud, walk.layout.comm.sum(sums))
