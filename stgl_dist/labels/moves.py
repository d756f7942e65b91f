"""Numbering labels, and matching those of two labellings. All of it is collective."""

import numpy as np

from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout


def order_of_appearance(layout: Layout, labels: np.ndarray, active: np.ndarray) -> np.ndarray:
    """The labels in use, by their first active row; then those that only inactive rows have."""
    total = int(layout.offsets[-1])
    first = np.full(layout.comm.max(int(labels.max(initial=-1))) + 2, 2 * total)
    for _, _, _, rows in layout.segments:
        places = np.arange(rows.start, rows.stop) + layout.start + total * ~active[rows]
        np.minimum.at(first, labels[rows], places)
    first = -layout.comm.max(-first)[:-1]  # the last entry took the -1s
    return np.argsort(first, kind="stable")[: np.count_nonzero(first < 2 * total)]


def renumbered(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Labels with ``order[i]`` renamed i; -1 stays. Not collective."""
    names = np.full(order.max(initial=-1) + 2, -1, np.int32)
    names[order] = np.arange(len(order))
    return names[labels]


def tally(
    comm: Communicator, keys: np.ndarray, counts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys of all ranks, ascending, and how often each occurs, or its ``counts``."""

    def added(keys: np.ndarray, counts: np.ndarray) -> np.ndarray:
        distinct, at = np.unique(keys, return_inverse=True)
        return np.array([distinct, np.bincount(at, counts, len(distinct))], np.int64)

    keys, counts = np.unique(keys, return_counts=True) if counts is None else added(keys, counts)
    if comm.size == 1:
        return keys, counts
    mine = added(*comm.route(keys % comm.size, keys, counts))
    keys, counts = np.concatenate(comm.allgather(mine), axis=1)
    order = np.argsort(keys)
    return keys[order], counts[order]


def contingency(
    comm: Communicator, one: np.ndarray, other: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each (one, other) that occurs on any rank, and how often. ``other`` is below k."""
    keys = one * np.int64(k) + other
    heads = np.flatnonzero(np.diff(keys, prepend=-1))  # labels come in runs, which sort sooner
    keys, counts = tally(comm, keys[heads], np.diff(heads, append=len(keys)))
    return *np.divmod(keys, k), counts


def matched_labels(
    comm: Communicator, one: np.ndarray, other: np.ndarray, k_one: int, k_other: int
) -> np.ndarray:
    """For each label of ``one``, its own label of ``other`` or -1: the largest overlaps first."""
    rows, columns, counts = contingency(comm, one, other, k_other)
    match = np.full(k_one, -1)
    free = np.ones(k_other, bool)
    order = np.argsort(-counts, kind="stable")
    for c, d in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if match[c] < 0 and free[d]:
            match[c] = d
            free[d] = False
    return match
