"""Fewer clusters in the snapshots that have fewer groups than the record."""

import numpy as np

from stgl_dist.linalg.kmeans_steps import Block, nearest
from stgl_dist.parallel.communicator import Communicator


def _ward(sizes: np.ndarray, sums: np.ndarray, most: int) -> list[list[int]]:
    """Join the clusters whose union adds the least inertia, until at most ``most`` are left.

    ``sizes`` has shape (k,), and ``sums``, the sums of their points, has shape (k, d).
    """
    groups = [[c] for c in np.flatnonzero(sizes).tolist()]
    while len(groups) > most:
        counts = np.array([sizes[group].sum() for group in groups])
        means = np.array([sums[group].sum(axis=0) for group in groups]) / counts[:, None]
        squares = np.einsum("ij,ij->i", means, means)
        distances = squares[:, None] + squares - 2 * means @ means.T
        cost = distances * np.outer(counts, counts) / np.add.outer(counts, counts)
        cost[np.tril_indices(len(groups))] = np.inf
        one, other = np.unravel_index(cost.argmin(), cost.shape)
        groups[one] += groups.pop(other)
    return groups


def limit_by_snapshot(
    comm: Communicator,
    block: Block,
    snapshot: np.ndarray,
    most: np.ndarray,
    labels: np.ndarray,
    confidence: np.ndarray,
) -> None:
    """Merge clusters until snapshot t has at most ``most[t]``, in place. Collective.

    The local points ``block`` are in the order of their ``snapshot``. A merged cluster takes the
    label with the most members now and just before, so that it does not change name from one
    snapshot to the next.
    """
    M = len(most)
    k = comm.max(int(labels.max(initial=0))) + 1
    cells = snapshot * np.int64(k) + labels
    sizes = comm.sum(np.bincount(cells, minlength=M * k)).reshape(M, k)
    offsets = np.searchsorted(snapshot, np.arange(M + 1))
    for t in np.flatnonzero(np.count_nonzero(sizes, axis=1) > most).tolist():
        rows = np.arange(offsets[t], offsets[t + 1])
        points = block.points(rows)
        sums = np.zeros((k, block.columns))
        np.add.at(sums, labels[rows], points)
        sums = comm.sum(sums)
        groups = comm.broadcast(_ward(sizes[t], sums, int(most[t])))
        claim = sizes[t] / 2 + (sizes[t - 1] if t else 0)
        names = np.array([group[int(claim[group].argmax())] for group in groups])
        centres = np.array([sums[group].sum(axis=0) / sizes[t, group].sum() for group in groups])
        here = Block(points, np.ones(len(rows), bool), 0, block.columns)
        closest, _, confidence[rows] = nearest(here, centres)
        labels[rows] = names[closest]
        sizes[t] = comm.sum(np.bincount(labels[rows], minlength=k))
