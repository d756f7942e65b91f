"""Numbering labels, and counting who has which and who moves. All of it is collective."""

import numpy as np

from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout

TRANSITION = np.dtype([(name, np.int64) for name in ("snapshot", "source", "target", "count")])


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


def numbered_by_appearance(paths: LabelledPaths) -> np.ndarray:
    """The labels, which have no gaps, in the order of their first pair."""
    comm, n = paths.comm, paths.vertices.n
    first = np.full(comm.max(int(paths.labels.max(initial=-1))) + 1, n * paths.n_snapshots)
    np.minimum.at(first, paths.labels, paths.snapshot * np.int64(n) + paths.vertex_of_pairs())
    return np.argsort(comm.max(-first), kind="stable")[::-1]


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


def by_cell(paths: LabelledPaths, k: int, t: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """How often each (snapshot, label) occurs on all ranks, shape (M, k)."""
    counts = np.bincount(t * np.int64(k) + labels, minlength=paths.n_snapshots * k)
    return paths.comm.sum(counts).reshape(paths.n_snapshots, k)


def count_moves(paths: LabelledPaths, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Active members, shape (M, k), and the transitions between snapshots, with -1 for none."""
    t = paths.snapshot
    labels = paths.labels
    side = k + 1
    sizes = by_cell(paths, k, t, labels)
    # A transition's key is its (snapshot, source + 1, target + 1) in base k + 1. Only moves are
    # sorted by key; those who stay are counted in a table, and who leaves or comes is the rest.
    next_door = paths.returning[1:] & (np.diff(t) == 1)
    same = labels[1:] == labels[:-1]
    at = np.flatnonzero(next_door & ~same)
    keys, moved = tally(
        paths.comm, (t[at] * np.int64(side) + labels[at] + 1) * side + labels[at + 1] + 1
    )
    at = np.flatnonzero(next_door & same)
    stayed = by_cell(paths, k, t[at], labels[at])[:-1]
    left, came = sizes[:-1] - stayed, sizes[1:] - stayed
    step, source, target = np.unravel_index(keys, (len(sizes), side, side))
    np.subtract.at(left, (step, source - 1), moved)
    np.subtract.at(came, (step, target - 1), moved)
    all_keys, counts = [keys], [moved]
    for table, is_source, is_target in ((stayed, 1, 1), (left, 1, 0), (came, 0, 1)):
        step, c = np.nonzero(table)
        all_keys.append((step * side + (c + 1) * is_source) * side + (c + 1) * is_target)
        counts.append(table[step, c])
    keys = np.concatenate(all_keys)
    order = np.argsort(keys, kind="stable")
    found = np.empty(len(keys), TRANSITION)
    step, source, target = np.unravel_index(keys[order], (len(sizes), side, side))
    found["snapshot"] = step
    found["source"] = source - 1
    found["target"] = target - 1
    found["count"] = np.concatenate(counts)[order]
    return sizes, found
