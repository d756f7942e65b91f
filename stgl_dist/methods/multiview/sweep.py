"""Sweep cuts: how much each level set of a proposal's function leaks.

A set's *leak* is its conductance under the walk: the share of its members' box-mates, over all
snapshots, that are no members. It is in proportion to the mean length of the boundary over the
area. Its *stretch* is its leak over that of a ball of the same size that keeps its shape. A
filament can be short on average, so the stretch is also taken at the ends of the window.
"""

import math
from dataclasses import dataclass

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.core.jit import kernel
from stgl_dist.methods.multiview import tuning
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.methods.multiview.proposals import SIMD_WIDTH, Block

LEVELS = 16
_NESTED = np.triu(np.ones((LEVELS, LEVELS), np.float32))
_BINS, _DEPTH = 1024, 1e-3  # values below this share of the peak are mostly the series' error


@dataclass
class Profile:
    """Nested sets, described by arrays of shape (proposals, LEVELS).

    A trajectory is in its proposal's set from level ``levels[i, j]`` on; ``LEVELS`` means never.
    ``stretch`` is the larger of the mean one and that at the ends, or a ball's. ``stirring`` is
    the harmonic mean over the water at the boundary, so that a calm side counts. A body that
    touches no other water has the most.
    """

    levels: np.ndarray
    members: np.ndarray
    radius: np.ndarray
    stretch: np.ndarray
    stirring: np.ndarray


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
    values: np.ndarray, unfollowed: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """For each level set: what stays, what crosses to other trajectories, that times ``values``."""
    for i in range(len(level)):
        for j in range(LEVELS):
            inside, arriving = j >= level[i], root[i] * image[i, j]
            crossing = root[i] * root[i] - unfollowed[i] - arriving if inside else arriving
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
    mass = walk.presence[rows]
    _add_products(image, level, owners, root, values, mass * walk.unfollowed[rows], sums)
    # A trajectory is no box-mate of itself, which matters where boxes hold few.
    mates = _up_to(level, owners, mass * (1 - walk.diagonal[rows]), count)
    return np.array([_up_to(level, owners, mass, count) - sums[0], mates, *sums[1:]])


def _up_to(
    level: np.ndarray, owners: np.ndarray, weights: np.ndarray | None, count: int
) -> np.ndarray:
    joining = np.bincount(owners * LEVELS + level, weights, count * LEVELS)
    return joining.reshape(count, LEVELS).cumsum(axis=1)


def sweep(
    walk: Multiview, ends: Multiview, stirring: np.ndarray, block: Block, radii: np.ndarray
) -> Profile:
    """The level sets of each proposal that have about these radii, in boxes. Collective.

    ``ends`` has the first and last snapshots alone. What leaks between two sets of one column is
    not seen.
    """
    count = block.count
    levels = np.full((SIMD_WIDTH, walk.layout.size), LEVELS, np.uint8)
    sums, columns = np.zeros((8, count, LEVELS)), np.ascontiguousarray(block.values.T)
    for column in range(min(count, SIMD_WIDTH)):
        levels[column] = _levels(walk, columns[column], block.owners[:, column], radii)
        rows = np.flatnonzero(levels[column] < LEVELS)
        sets = levels[column, rows], block.owners[rows, column]
        calm = 1 / stirring[rows]
        sums[:4] += _leaks(walk, rows, *sets, count, calm)
        sums[4:6] += _leaks(ends, rows, *sets, count, calm)[:2]
        sums[6:] += [_up_to(*sets, each, count) for each in (walk.volume[rows], None)]
    outside, mates, edge, calm, *at_ends, volume, members = walk.layout.comm.sum(sums)
    stretch, last_stretch = (
        np.divide(a, b, out=np.ones_like(b), where=b > 1e-3) / walk.cloud.rigid_leak(volume)
        for a, b in ((outside, mates), at_ends)
    )
    # Few tracks leave only the mean over all snapshots clear of noise.
    stretch = np.maximum(stretch, 1 if walk.cloud.soft else np.maximum(last_stretch, tuning.ROUND))
    # The largest set has no water beyond it in the sweep, so its edge shows no barrier.
    stirred = edge / np.maximum(calm, 1e-9) * (members < members[:, -1:])
    stirred[edge < tuning.APART * outside] = 1e3
    return Profile(levels.T, members, walk.cloud.radius(volume), stretch, stirred)
