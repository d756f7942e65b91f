"""Finding the edge of each proposed set, by a sweep through the level sets of its function."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stgl_dist.methods.multiview import tuning
from stgl_dist.methods.multiview.cloud import Cloud
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.methods.multiview.proposals import (
    SIMD_WIDTH,
    Block,
    from_memberships,
    from_peaks,
    return_probabilities,
    sparse_bases,
)
from stgl_dist.methods.multiview.sweep import LEVELS, Profile, sweep


class Swept(NamedTuple):
    """Sets that may overlap. ``members`` has a row for each, over the local trajectories.

    ``promise`` is the sweep's estimate of a set's advantage over chance.
    """

    members: sp.csr_array
    stretch: np.ndarray
    promise: np.ndarray


def sampled_snapshots(cloud: Cloud) -> list[int]:
    """Few snapshots are enough to sample a mean over time, if their boxes are crowded."""
    crowd = max(cloud.crowd, 0.1) * cloud.scale ** len(cloud.grid.axes)
    return cloud.spread(
        min(max(round(tuning.MATES / crowd), tuning.FEWEST_SNAPSHOTS), cloud.n_snapshots)
    )


def _merits(cloud: Cloud, sets: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Each level set's promise, and that over its leak; 0 for one that cannot beat chance."""
    allowed = (sets.stirring >= tuning.LEAST_ADVANTAGE) & (sets.stretch <= tuning.MOST_STRETCH)
    allowed &= sets.members >= tuning.FEWEST_MEMBERS
    allowed &= sets.members <= tuning.MOST_SHARE * cloud.layout.n
    # Water that is deformed evenly is stirred by the d-th power of what its best ellipsoid is
    # stretched. So the stirring at a boundary foretells the stretch that chance gives there.
    promise = sets.stirring ** (1 / len(cloud.grid.axes)) / sets.stretch
    return promise, allowed * promise * sets.radius / sets.stretch


def _best_sets(
    walk: Multiview, ends: Multiview, stirring: np.ndarray, block: Block, radii: np.ndarray
) -> Swept:
    """Each proposal's level set of most merit, if it has any."""
    cloud, sets = walk.cloud, sweep(walk, ends, stirring, block, np.tile(radii, (block.count, 1)))
    promise, merit = _merits(cloud, sets)
    # Go again in finer steps round the best. Among sparse tracks, those would only fit noise.
    if merit.any() and not cloud.soft:
        best = radii[merit.argmax(axis=1)] * merit.any(axis=1)
        steps = (radii[1] / radii[0]) ** np.linspace(-1, 1, LEVELS, endpoint=False)
        sets = sweep(walk, ends, stirring, block, np.outer(best, steps))
        promise, merit = _merits(cloud, sets)
    level = merit.argmax(axis=1)
    rows, columns = np.nonzero(sets.levels <= np.append(level, -1).astype(np.int8)[block.owners])
    entries = np.ones(len(rows), np.float32), (block.owners[rows, columns], rows)
    members = sp.csr_array(entries, shape=(block.count, cloud.layout.size))
    found = np.flatnonzero(merit.any(axis=1))
    return Swept(members[found], sets.stretch[found, level[found]], promise[found, level[found]])


def candidates(fine: Multiview, vectors: np.ndarray, k: int, seed: int) -> Iterator[Swept]:
    """The proposals, each with its best boundary. Collective.

    Each is searched on boxes that are a few to a dozen times smaller than it.
    """
    cloud, layout, comm = fine.cloud, fine.layout, fine.layout.comm
    rows, memberships = sparse_bases(layout, vectors, k, seed)
    volumes = comm.sum(fine.volume[rows] @ (memberships > 0.5)) * layout.n / comm.sum(len(rows))
    largest = cloud.radius(comm.sum(fine.volume.sum()) * tuning.MOST_SHARE)
    least = tuning.LEAST_RADIUS / (1 + cloud.soft)  # soft counts place an edge within a box
    radii, walk = np.geomspace(least, tuning.SCALE_RATIO**2 * least, LEVELS), fine
    while True:
        ends = Multiview(cloud, [0, cloud.n_snapshots - 1])
        returns, stirring = return_probabilities(walk, seed)
        sizes, last = cloud.radius(volumes) / cloud.scale, largest < cloud.scale * radii[-1]
        fitting = np.flatnonzero(((sizes > least) | (walk is fine)) & (sizes < radii[-1]))
        for low in range(0, len(fitting), SIMD_WIDTH):
            some = fitting[low : low + SIMD_WIDTH]
            block = from_memberships(layout.size, rows, memberships[:, some])
            block.values = walk.diffuse(
                block.values, np.resize(sizes[some] ** 2 + 2, SIMD_WIDTH), 1e-4
            )
            yield _best_sets(walk, ends, stirring, block, radii)
        if (block := from_peaks(cloud, returns)).count:
            block.values = walk.diffuse(block.values, least**2 / cloud.diffusivity, 1e-4)
            yield _best_sets(walk, ends, stirring, block, radii)
        if last:
            return
        cloud = replace(cloud, scale=cloud.scale * tuning.SCALE_RATIO)
        walk = Multiview(cloud, sampled_snapshots(cloud))
