"""Why a vertex's label changed: it moved, or its group split, merged or was renumbered."""

import numpy as np

from stgl_dist.results.contents import Contents
from stgl_dist.results.stays import Stays, moves_of_event

KINDS = ("moved", "split", "merged", "renumbered")
MOVED, SPLIT, MERGED, RENUMBERED = range(4)
_MOST = 2 / 3  # of a community, as for events


def _rosters(stays: Stays, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Of the vertices seen both before snapshot t and from t on: those last in c, and next in c.

    Both have shape (M, k). Absent members count, so that a quiet snapshot shrinks no community.
    """
    (M, k), (before, after) = shape, stays.changes
    until = stays.last.copy()
    since = stays.start.copy()
    until[before] = stays.start[after]
    since[after] = stays.last[before]
    assigned = stays.label >= 0

    def covering(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The number of stays of each community with ``low < t <= high``."""
        opened, closed = (
            np.bincount(((end + np.int64(1)) * k + stays.label)[assigned], minlength=(M + 1) * k)
            for end in (low, high)
        )
        return np.cumsum((opened - closed).reshape(M + 1, k), axis=0)[:M]

    return covering(stays.start, until), covering(since, stays.last)


def kinds_of_moves(result: Contents, stays: Stays) -> np.ndarray:
    """An index into ``KINDS`` for each of ``stays.moves``.

    A vertex last seen in a and next in b changed at some step in between. At each such step, let
    F be the number of vertices that are between a and b. If F is most of a's roster, the group
    merged; if it is most of b's, it split; if both, it was renumbered. A split or merge among the
    result's events overrules that.
    """
    (M, k), moves = result.sizes.shape, stays.moves
    leaving, arriving = _rosters(stays, (M, k))
    pair = moves.source.astype(np.int64) * k + moves.target
    announced: list[dict[int, int]] = [{} for _ in range(M)]
    for event in result.events:
        for a, b in moves_of_event(event):
            announced[event["snapshot"]][a * k + b] = SPLIT if event["kind"] == "split" else MERGED

    last_seen = stays.last[stays.changes[0]]
    order = np.argsort(last_seen, kind="stable")
    starts = np.searchsorted(last_seen[order], np.arange(M))
    by_counts, by_events = np.zeros((2, len(pair)), np.int8)
    between = order[:0]  # the moves whose vertex was last seen before t, and is next seen from t on
    for t in range(1, M):
        between = np.append(between[moves.snapshot[between] >= t], order[starts[t - 1] : starts[t]])
        pairs, at, flow = np.unique(pair[between], return_inverse=True, return_counts=True)
        most_leave = flow >= _MOST * leaving[t, pairs // k]
        most_arrive = flow >= _MOST * arriving[t, pairs % k]
        # A vertex on its own is no group that splits off or merges.
        group = (flow > 1) | (most_leave & most_arrive)
        kind = group * (MERGED * most_leave + SPLIT * most_arrive)
        by_counts[between] = np.maximum(by_counts[between], kind[at])
        if announced[t]:
            kind = np.array([announced[t].get(each, MOVED) for each in pairs.tolist()], np.int8)
            by_events[between] = np.maximum(by_events[between], kind[at])
    return np.where(by_events != MOVED, by_events, by_counts)
