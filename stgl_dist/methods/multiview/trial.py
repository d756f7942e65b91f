"""The objective: a set's leak against chance, on trajectories that had no say in it.

The search picks the members of a set because they leak little, so their own leak flatters it. Its
*witnesses* are instead the trajectories that the other ones put in it: those in a box that, but
for their own vote, belongs to the set in the middle of the window. Their leak is the set's.

*Chance* is the leak of as much water taken without regard to the set: balls centred on its
boundary. The set's *advantage* is the odds of leaking by chance over its own odds; a plain ratio
would be small for any small set, as no leak is over 1. It is 1 where water is deformed evenly or
not at all, and large behind a barrier to transport.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from stgl_dist.methods.multiview import tuning
from stgl_dist.methods.multiview.cloud import Cloud, Stencil
from stgl_dist.methods.multiview.operator import Multiview
from stgl_dist.methods.multiview.proposals import SIMD_WIDTH


def _leaks(walk: Multiview, sets: sp.csr_array, sorted_mates: np.ndarray) -> np.ndarray:
    """Local sums for each of a few sets: its box-mates outside it, all, and the unfollowed.

    ``sorted_mates`` is each trajectory's weight of those known to be inside or outside.
    """
    entries = sets.tocoo()
    rows, at = np.unique(entries.col, return_inverse=True)
    block, image = np.zeros((2, len(rows), SIMD_WIDTH), np.float32)
    block[at, entries.row] = walk.root[entries.col]
    walk.apply(block, image, rows=rows)
    inside = np.einsum("ij,ij->j", block, image, dtype=float)[: sets.shape[0]]
    # A trajectory is no box-mate of itself.
    mates, itself = sets @ sorted_mates, sets @ (walk.presence * walk.diagonal)
    return np.array([mates - inside, mates - itself, sets @ (walk.presence * walk.unfollowed)])


def _witnesses(
    stencil: Stencil, members: sp.csr_array, votes: sp.csr_array, counts: np.ndarray,
    residents: sp.csr_array,
) -> sp.csr_array:  # fmt: skip
    """The local trajectories in whose box most of the others are members: a row for each set."""
    met = (votes @ residents).tocoo()
    own = stencil.own_votes[met.col]
    others = met.data - own * members[met.row, met.col] if met.nnz else met.data
    won = 2 * others > counts[stencil.home[met.col]] - own + 1e-6
    return sp.csr_array((np.ones(won.sum()), (met.row[won], met.col[won])), members.shape)


def _balls(cloud: Cloud, votes: sp.csr_array, counts: np.ndarray, each: int) -> sp.csr_array:
    """For each set, ``each`` rows over the cells: balls of its size, centred round its boundary.

    They are empty for a set that touches no other water.
    """
    cells = np.flatnonzero(counts)
    tree = KDTree(places := cloud.places(cells))
    regions = sp.csr_array(votes[:, cells] @ sp.diags_array(1 / counts[cells]) > 0.5)
    rows, columns = [np.empty(0, int)], [np.empty(0, int)]
    for j in range(regions.shape[0]):
        inside = regions.indices[regions.indptr[j] : regions.indptr[j + 1]]
        distances, near = tree.query(places[inside], 2 * each + 1, distance_upper_bound=2)
        boundary = np.setdiff1d(near[np.isfinite(distances)], inside)
        for ball in range(each if len(boundary) else 0):
            centre = boundary[(2 * ball + 1) * len(boundary) // (2 * each)]
            columns.append(cells[np.ravel(tree.query(places[centre], len(inside))[1])])
            rows.append(np.full(len(inside), j * each + ball))
    at = np.concatenate(rows), np.concatenate(columns)
    return sp.csr_array((np.ones(len(at[0])), at), (regions.shape[0] * each, len(counts)))


def trial(walk: Multiview, members: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The leak and the advantage of each set. Rows of ``members`` may overlap. Collective."""
    cloud, (count, size) = walk.cloud, members.shape
    n, each = cloud.grid.size, 2 * len(cloud.grid.axes)
    own, chance = sums = np.zeros((2, 3, count))
    # Sparse tracks take several snapshots to give as many witnesses as crowded ones.
    for snapshot in cloud.middle_first()[: tuning.FEWEST_SNAPSHOTS if cloud.soft else 1]:
        stencil = cloud.stencil(snapshot)
        counts = np.append(cloud.comm.sum(cloud.count(stencil)), 0)
        seen = np.flatnonzero(stencil.home < n)
        residents = sp.csr_array((np.ones(len(seen)), (stencil.home[seen], seen)), (n + 1, size))
        votes = cloud.total(members @ stencil.matrix(n))
        balls = _balls(cloud, votes, counts, each)
        walk.apply((walk.root * ~stencil.known)[:, None], unseen := np.zeros((size, 1)))
        mates = walk.presence - walk.root * unseen[:, 0]
        for low in range(0, count, SIMD_WIDTH):
            some = slice(low, min(low + SIMD_WIDTH, count))
            witnesses = _witnesses(stencil, members[some], votes[some], counts, residents)
            own[:, some] += _leaks(walk, witnesses, mates)
        for low in range(0, count * each, SIMD_WIDTH):
            rows = np.arange(low, min(low + SIMD_WIDTH, count * each))
            np.add.at(chance.T, rows // each, _leaks(walk, balls[rows] @ residents, mates).T)
    outside, mates, unfollowed = cloud.comm.sum(sums).transpose(1, 0, 2)
    leaks = np.divide(outside, mates, out=np.ones_like(mates), where=mates > 1e-3)
    leak, by_chance = leaks.clip(1e-6, 1 - 1e-6)
    # A body on its own has no water round it to compare with, and needs none.
    by_chance[unfollowed[0] > (1 - tuning.APART) * outside[0]] = 1 - 1e-6
    # No boundary is shorter than a ball's. A lesser leak is that of a gap between sparse tracks.
    fair = np.maximum(leak, cloud.rigid_leak(cloud.comm.sum(members @ walk.volume)))
    return leak, by_chance / (1 - by_chance) * (1 - fair) / fair
