"""Merges of communities, whole or for an interval of time: which to weigh, and which to take."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from stgl_dist.methods.tracked.graph.record import look_up
from stgl_dist.methods.tracked.model.fit import Score
from stgl_dist.methods.tracked.model.held import holders
from stgl_dist.methods.tracked.model.lineage import descendants, staying
from stgl_dist.methods.tracked.model.links import Links, find_links, pooled, renamed
from stgl_dist.methods.tracked.model.merging import merge_gains
from stgl_dist.methods.tracked.model.neighbours import closest
from stgl_dist.methods.tracked.model.score import Model, Partition


class Best(NamedTuple):
    """Each community's best merges, the same on all ranks."""

    gain: np.ndarray  # of the whole merge
    target: np.ndarray  # its other community, or -1 if there is none
    intervals: np.ndarray  # shape (k, 4): the gain or 0, the other community, the start, the end

    def order(self, least: float = -np.inf) -> np.ndarray:
        """The communities whose merges gain more than ``least``, the best first."""
        found = np.flatnonzero((self.target >= 0) & (self.gain > least))
        return found[np.argsort(-self.gain[found], kind="stable")]


def _next_in_size(size: np.ndarray) -> np.ndarray:
    """For each community that has a size, the next larger; for the largest, the one before."""
    found = np.full(len(size), -1)
    order = np.argsort(size, kind="stable")[np.count_nonzero(size == 0) :]
    found[order[:-1]] = order[1:]
    found[order[1:][-1:]] = order[:-1][-1:]
    return found


def _first_of_each(one: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The place of each community's largest gain."""
    order = np.lexsort((-gains, one))
    return order[np.diff(one[order], prepend=-1) > 0]


def best_merges(
    model: Model,
    score: Score,
    links: Links,
    asking: np.ndarray,
    held: np.ndarray,
    staying: np.ndarray | None = None,
    *,
    forced: bool = False,
) -> Best:
    """For the ``asking`` communities. Two that are ``held`` cannot merge for good. Collective.

    With ``staying``, intervals are weighed too. If ``forced``, so is the next in size, since a
    community may have no links.
    """
    layout, size = links.communities, score.sizes * score.cells.plain
    rows = np.flatnonzero((asking & (size > 0))[layout.start : layout.stop])
    near = closest(links, rows, size, max(model.parameters.candidates // 2, 1))
    strangers = _next_in_size(size)[layout.start + rows] if forced else np.full(len(rows), -1)
    others = np.sort(np.column_stack([near.names[:, 0], near.names[:, 1], strangers]), axis=1)
    at, column = np.nonzero(np.diff(others, axis=1, prepend=-1))
    one, other = layout.start + rows[at], others[at, column]
    gains, intervals = merge_gains(model, score, links, one, other, near.times[at], staying)

    # Each rank fills in its own rows, so the sum hands all ranks the very same numbers.
    table = np.zeros((layout.n, 6))
    free = np.flatnonzero(~(held[one] & held[other]))
    best = free[_first_of_each(one[free], gains[free])]
    table[one[best], :2] = np.column_stack([gains[best], other[best] + 1])
    best = _first_of_each(one, intervals[:, 0])
    table[one[best], 2:] = np.column_stack([intervals[best, 0], other[best], intervals[best, 1:]])
    table = layout.comm.sum(table)
    return Best(table[:, 0], table[:, 1].astype(np.int64) - 1, table[:, 2:])


def matched(
    order: np.ndarray, targets: np.ndarray, sizes: np.ndarray, most: int, *, greedy: bool
) -> np.ndarray:
    """Each community's heir, by merges taken in this order until ``most`` are.

    Their gains were reckoned singly, so unless ``greedy`` an heir takes in at most its own size.
    """
    size, heirs = sizes.tolist(), dict[int, int]()
    taken: dict[int, int] = defaultdict(int)
    for c, d in zip(order.tolist(), targets[order].tolist(), strict=True):
        small, large = (c, d) if (size[c], d) < (size[d], c) else (d, c)
        is_free = small not in heirs and large not in heirs and not taken[small]
        if is_free and (greedy or taken[large] + size[small] <= size[large]):
            heirs[small] = large
            taken[large] += size[small]
            if len(heirs) == most:
                break
    heir = np.arange(len(size))
    heir[list(heirs)] = list(heirs.values())
    return heir


def merged(model: Model, score: Score, links: Links, heir: np.ndarray) -> tuple[Score, np.ndarray]:
    """The score once each community has joined its heir, and its new number. Collective."""
    names = (np.cumsum(heir == np.arange(len(heir))) - 1)[heir]
    return model.score(pooled(model, score.cells, links, names)), names


def heads(names: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each community, the largest that has the same new name, so that few pairs move."""
    order = np.argsort(-sizes, kind="stable").astype(np.int32)
    used, first = np.unique(names[order], return_index=True)
    return order[first][np.searchsorted(used, names)]


def _whole_merges(
    model: Model, partition: Partition, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The communities' names once no whole merge pays, and ``Best.intervals`` before any."""
    score, links = partition.score, find_links(model, partition, wanted)
    held = holders(model.record, partition.own, partition.k)
    best = first = best_merges(model, score, links, wanted, held, staying(model, partition))
    names, most = np.arange(partition.k), partition.k
    while len(good := best.order(0)) and most:
        heir = matched(good, best.target, score.sizes, most, greedy=False)
        trial, step = merged(model, score, links, heir)
        if trial.length >= score.length:  # merges that each pay may not pay together
            most = (len(score.sizes) - len(trial.sizes)) // 2
            continue
        score, names, most = trial, step[names], len(trial.sizes)
        asking = np.bincount(step[good], minlength=most) > 0
        held = np.bincount(step[held], minlength=most) > 0
        partition.cache.pop("links", None)  # they are superseded, and large
        links = renamed(links, step, asking)
        best = best_merges(model, score, links, asking, held)
    return names, first.intervals


def merge(model: Model, partition: Partition, wanted: np.ndarray | None = None) -> Partition:
    """Merge for as long as it pays, starting from the ``wanted`` communities. Collective."""
    wanted = partition.plain if wanted is None else wanted
    while partition.k > 1 and wanted.any():
        before = partition
        names, intervals = _whole_merges(model, before, wanted)
        if names.max() + 1 < before.k:
            partition = model.relabelled(before, look_up(heads(names, before.sizes), before.own))
            enough = 0.0
        else:
            partition = _join_intervals(model, before, intervals)
            enough = model.negligible(before)
        if before.length - partition.length <= enough:
            break
        # Those that would join for an interval get their turn once no whole merge is left.
        wanted = descendants(model, partition, before, intervals[:, 0] > 0)
    return partition


def _join_intervals(model: Model, partition: Partition, intervals: np.ndarray) -> Partition:
    """Take the best of these joins that share no cell, or as many of them as pay together."""
    good = np.flatnonzero(intervals[:, 0] > 0)
    busy: dict[int, list[tuple[int, int]]] = defaultdict(list)
    joins = []
    for c in good[np.argsort(-intervals[good, 0], kind="stable")].tolist():
        d, since, until = map(int, intervals[c, 1:])
        if not any(low < until and since < high for low, high in busy[c] + busy[d]):
            busy[c].append((since, until))
            busy[d].append((since, until))
            joins.append((c, d, since, until))
    c, t = partition.cells.places()
    while joins:
        table = np.zeros((partition.k, 4), np.int64)
        table[[join[0] for join in joins]] = joins
        names = np.where((table[c, 2] <= t) & (t < table[c, 3]), table[c, 1], c)
        trial = model.relabelled(partition, model.by_cell(partition, names))
        if trial.length < partition.length:
            return trial
        joins = joins[: len(joins) // 2]
    return partition
