"""Choosing a window's coherent sets, with no eigengap.

A set is kept if its boundary stays short, and is a barrier: the water at it is stirred far more
than the boundary is stretched. A tile of calm water has the first property, but not the second.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view

from stgl_dist.core.arrays import aligned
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
from stgl_dist.methods.multiview.sweep import LEVELS, Measures, Profile, measure, sweep

MOST_STRETCH = 2.0
_ROUND = 1.2  # a stretch that a true ball may show by chance, in the few snapshots at the ends
LEAST_CONTRAST = 1.75  # it is 1 for any boundary in water that is deformed evenly, or not at all
_FAINT_CONTRAST = 1.25
FAINT, CLEAR = 1, 2
_LEAST_RISE, _BEYOND = 1.05, 3  # the mean leak of the next larger sets over a set's; 0.76 for discs
_APART = 0.05  # the share of the leak that other trajectories take from a body that is on its own
_FEWEST_MEMBERS = 12  # fewer tracks keep company by chance
_MOST_SHARE = 0.55  # a larger set is the complement of a smaller one
_OVERLAP = 0.2  # of the smaller of two sets, above which they are rivals
_RATIO = 1.15  # between the radii of a sweep
_SCALE = 3  # between the box widths of one search and the next
_PEAK_STEPS, _POLISH_STEPS = 8, 6  # the first, for each square box of the least radius
_SAMPLES, _FEWEST_SNAPSHOTS = 200, 8  # box-mates that place a boundary well enough
_END_SAMPLES = 12
_MOST_STEPS = 200


@dataclass
class Candidates:
    """Sets that may overlap. ``members`` has a row for each, over the local trajectories.

    ``grade`` is ``CLEAR`` if the boundary stays short and is a barrier, ``FAINT`` if the barrier is
    only good enough to carry a set on from another window, and else 0.
    """

    members: sp.csr_array
    size: np.ndarray
    leak: np.ndarray
    merit: np.ndarray
    grade: np.ndarray


def sampled_snapshots(cloud: Cloud) -> list[int]:
    """Few snapshots are enough to sample a mean over time, if their boxes are crowded."""
    crowd = max(cloud.crowd, 0.1) * cloud.scale ** len(cloud.grid.axes)
    return cloud.spread(min(max(round(_SAMPLES / crowd), _FEWEST_SNAPSHOTS), cloud.n_snapshots))


class Walks(NamedTuple):
    """The operator on boxes of one size: over the whole window, and at its two ends."""

    whole: Multiview
    ends: Multiview
    stirring: np.ndarray

    @classmethod
    def of(cls, cloud: Cloud, seed: int) -> tuple["Walks", np.ndarray]:
        """With the return probabilities."""
        snapshots = range(cloud.n_snapshots)
        count = min(math.ceil(_END_SAMPLES / max(cloud.crowd, 0.1)), max(len(snapshots) // 4, 1))
        ends = [*snapshots[:count], *snapshots[-count:]]
        whole = Multiview(cloud, sampled_snapshots(cloud))
        returns, stirring = return_probabilities(whole, seed)
        return cls(whole, Multiview(cloud, ends), stirring), returns


def _least_radius(cloud: Cloud) -> float:
    return 1.0 if cloud.soft else 2.5


def _merit(cloud: Cloud, sets: Measures, stirring: np.ndarray) -> np.ndarray:
    """The contrast, over the geometric mean of the leak and the stretch; 0 for a set not allowed.

    The leak favours large sets, and the stretch does not.
    """
    if cloud.soft:  # few tracks leave only the mean over all snapshots clear of noise
        merit = 1 / np.maximum(sets.stretch, 0.1)
    else:
        worst = np.maximum(sets.worst_stretch, _ROUND)
        merit = _contrast(cloud, stirring, worst) / worst
    sized = (sets.members >= _FEWEST_MEMBERS) & (sets.members <= _MOST_SHARE * cloud.layout.n)
    return np.asarray(sized * merit * np.sqrt(sets.radius))


def _contrast(cloud: Cloud, stirring: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """An even deformation stirs by the d-th power of what it stretches the best ellipsoid."""
    return np.asarray(stirring / np.maximum(stretch, 1) ** len(cloud.grid.axes))


def _short(sets: Measures) -> np.ndarray:
    return sets.worst_stretch <= MOST_STRETCH


def _best(merit: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """For each proposal, the level of most merit among those of the highest rank; -1 for none."""
    rank = np.where(merit > 0, rank, -1)
    level = (merit * (rank == rank.max(axis=1, keepdims=True))).argmax(axis=1)
    return np.where(merit.any(axis=1), level, -1)


def _inside(block: Block, profile: Profile, level: np.ndarray) -> np.ndarray:
    """Which entries of the block are in their proposal's set at its ``level``."""
    return np.asarray(profile.levels <= np.append(level, -1).astype(np.int8)[block.owners])


def _barriers(cloud: Cloud, profile: Profile) -> np.ndarray:
    """Each boundary's grade as a barrier to transport. One that nothing comes near is clear."""
    leak, stirring = profile.sets.leak, profile.stirring
    contrast = _contrast(cloud, stirring, profile.sets.stretch)
    found = contrast >= LEAST_CONTRAST
    if cloud.soft:  # few tracks understate the stirring, but the leak has a minimum at a barrier
        beyond = sliding_window_view(leak[:, 1:], _BEYOND, axis=1).mean(axis=2)
        rising = beyond > _LEAST_RISE * leak[:, :-_BEYOND]
        found[:, :-_BEYOND] |= rising & (stirring[:, :-_BEYOND] >= LEAST_CONTRAST)
    return np.where(
        found | (profile.crossing < _APART), CLEAR, FAINT * (contrast >= _FAINT_CONTRAST)
    )


def _bounded(coarse: Walks, fine: Walks, block: Block, k: int | None) -> Candidates:
    """Find each proposal's barrier on the coarse boxes, and then place it on the fine ones."""
    cloud, each = coarse.whole.cloud, np.arange(block.count)
    radii = _least_radius(cloud) * _RATIO ** np.arange(LEVELS)
    wide = sweep(*coarse, block, np.tile(radii, (block.count, 1)))
    barrier = _barriers(cloud, wide)
    # A barrier comes first, and then a short boundary, which the fine boxes may yet give.
    # A set with no barrier could be of any size, so it leaves room for the rest of k.
    modest = (barrier > 0) | (wide.sets.members <= cloud.layout.n / (2 * k if k else 1))
    rank = 4 * barrier + 2 * _short(wide.sets) + modest
    level = _best(_merit(cloud, wide.sets, wide.stirring), rank)

    values = aligned(block.values.shape, np.float32)
    np.multiply(_inside(block, wide, level), fine.whole.root[:, None], out=values)
    steps = min(_POLISH_STEPS * cloud.scale**2, _MOST_STEPS)
    block.values = fine.whole.diffuse(values, steps, 1e-4)
    spans = _RATIO ** np.linspace(-1, 1, LEVELS)
    near = sweep(*fine, block, cloud.scale * wide.sets.radius[each, level, None] * spans)
    best = _best(_merit(cloud, near.sets, near.stirring), _short(near.sets))

    rows, column_of = np.nonzero(_inside(block, near, best))
    entries = np.ones(len(rows), np.float32), (block.owners[rows, column_of], rows)
    found = np.flatnonzero((level >= 0) & (best >= 0))
    members = sp.csr_array(entries, shape=(block.count, cloud.layout.size))[found]
    sets = measure(fine.whole, fine.ends, members)
    grade = barrier[found, level[found]] * _short(sets)
    merit = _merit(cloud, sets, near.stirring[found, best[found]])
    return Candidates(members, sets.members, sets.leak, merit, grade)


def _candidates(
    cloud: Cloud, vectors: np.ndarray, k: int | None, seed: int
) -> Iterator[Candidates]:
    """The proposals of each scale, whose boxes are a few to a dozen times smaller than its sets."""
    layout, comm, (fine, returns) = cloud.layout, cloud.comm, Walks.of(cloud, seed)
    volume = fine.whole.volume
    rows, memberships = sparse_bases(layout, vectors, k, seed)
    cores = comm.sum(volume[rows] @ (memberships > 0.5)) * layout.n / comm.sum(len(rows))
    radii, whole = cloud.radius(cores), cloud.radius(comm.sum(volume.sum()))
    scale, least, walks = 1, _least_radius(cloud), fine
    while True:
        largest = scale * least * _RATIO ** (LEVELS - 1)
        last = whole * _MOST_SHARE ** (1 / len(cloud.grid.axes)) < largest
        large = radii > (0 if scale == 1 else scale * least)
        fitting = np.flatnonzero(large & (last | (radii < _SCALE * 2 * scale * least)))
        for low in range(0, len(fitting), SIMD_WIDTH):
            some = fitting[low : low + SIMD_WIDTH]
            block = from_memberships(layout.size, rows, memberships[:, some])
            steps = np.resize(np.clip((radii[some] / scale) ** 2, 2, _MOST_STEPS), SIMD_WIDTH)
            block.values = walks.whole.diffuse(block.values, steps, 1e-4)
            yield _bounded(walks, fine, block, k)
        if (block := from_peaks(walks.whole.cloud, returns)).count:
            block.values = walks.whole.diffuse(block.values, _PEAK_STEPS * least**2, 1e-4)
            yield _bounded(walks, fine, block, k)
        if last:
            return
        scale *= _SCALE
        walks, returns = Walks.of(replace(cloud, scale=scale), seed)


def all_candidates(cloud: Cloud, vectors: np.ndarray, k: int | None, seed: int) -> Candidates:
    """All proposals, each with its best boundary. Collective."""
    nobody = sp.csr_array((0, cloud.layout.size), dtype=np.float32)
    none = Candidates(nobody, np.empty(0), np.empty(0), np.empty(0), np.empty(0, int))
    found, names = [none, *_candidates(cloud, vectors, k, seed)], ("size", "leak", "merit", "grade")
    return Candidates(
        sp.vstack([each.members for each in found], format="csr"),
        *(np.concatenate([getattr(each, name) for each in found]) for name in names),
    )


def ranked(some: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Some candidates by falling score, in an order that rounding error hardly changes."""
    return np.asarray(some[np.argsort(-np.round(np.log(scores[some]), 3), kind="stable")])


def disjoint(cloud: Cloud, candidates: Candidates, order: np.ndarray) -> np.ndarray:
    """The candidates, taken in this order unless they rival one taken before. Collective."""
    members, size = candidates.members[order], candidates.size[order]
    shared = sp.coo_array(sum(cloud.comm.allgather(members @ members.T)))
    rivals = shared.data > _OVERLAP * np.minimum(size[shared.row], size[shared.col])
    graph = sp.csr_array((rivals, (shared.row, shared.col)), shape=shared.shape)
    graph.eliminate_zeros()
    taken = np.zeros(len(order), bool)
    for j in range(len(order)):
        taken[j] = not taken[graph.indices[graph.indptr[j] : graph.indptr[j + 1]]].any()
    return np.asarray(order[taken])


def labels_of(candidates: Candidates, chosen: np.ndarray) -> np.ndarray:
    """Each local trajectory's place in ``chosen``, the first if it has several, or -1."""
    members = candidates.members
    labels = np.full(members.shape[1], -1, np.int32)
    for label, j in reversed(list(enumerate(chosen))):
        labels[members.indices[members.indptr[j] : members.indptr[j + 1]]] = label
    return labels
