"""Numbering labels, and counting who has which and who moves. All of it is collective."""

import numpy as np

from stgl_dist.parallel.layout import Layout

TRANSITION = np.dtype([(name, np.int64) for name in ("snapshot", "source", "target", "count")])


def order_of_appearance(layout: Layout, labels: np.ndarray, active: np.ndarray) -> np.ndarray:
    """The labels in use, by their first active row; then those that only inactive rows have."""
    total = int(layout.offsets[-1])
    first = np.full(layout.team.max(int(labels.max(initial=-1))) + 2, 2 * total)
    for _, _, _, rows in layout.segments:
        places = np.arange(rows.start, rows.stop) + layout.start + total * ~active[rows]
        np.minimum.at(first, labels[rows], places)
    first = -layout.team.max(-first)[:-1]  # the last entry took the -1s
    return np.argsort(first, kind="stable")[: np.count_nonzero(first < 2 * total)]


def renumbered(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Labels with ``order[i]`` renamed i; -1 stays. Not collective."""
    names = np.full(order.max(initial=-1) + 2, -1, np.int32)
    names[order] = np.arange(len(order))
    return names[labels]


def count_moves(
    layout: Layout, labels: np.ndarray, active: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Active members, shape (M, k), and the transitions between snapshots, with -1 for none."""
    team, side = layout.team, k + 1
    paths = layout.to_vertices(np.where(active, labels + 1, 0).astype(np.int32))
    sizes = team.sum(np.array([np.bincount(view, minlength=side)[1:] for view in paths]))
    found = []
    step = max(1, 2**20 // side**2)  # bounds the dense table of one reduction
    for first in range(0, len(paths) - 1, step):
        views = range(first, min(first + step, len(paths) - 1))
        pairs = (paths[t].astype(np.int64) * side + paths[t + 1] for t in views)
        counts = team.sum(np.array([np.bincount(pair, minlength=side**2) for pair in pairs]))
        counts[:, 0] = 0
        t, pair = np.nonzero(counts)
        found.append(
            np.column_stack([t + first, pair // side - 1, pair % side - 1, counts[t, pair]])
        )
    return sizes, np.ascontiguousarray(np.concatenate(found)).view(TRANSITION)[:, 0]
