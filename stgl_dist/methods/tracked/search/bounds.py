"""Labellings that meet the user's bounds on k and on size, under the same description length."""

from collections.abc import Sequence

import numpy as np

from stgl_dist.methods.tracked.graph.record import look_up
from stgl_dist.methods.tracked.model.cells import SIZE
from stgl_dist.methods.tracked.model.held import holders
from stgl_dist.methods.tracked.model.links import family_savings, find_links, renamed, without_gaps
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.propose.levels import all_levels
from stgl_dist.methods.tracked.propose.spectral import bisect
from stgl_dist.methods.tracked.search.merges import best_merges, heads, matched, merged
from stgl_dist.methods.tracked.search.rounds import Search

_SINGLY = 32  # so near the number that is sought, communities merge one at a time


class Descent:
    """The cheapest merges from a partition down to ``fewest`` communities. Collective.

    ``lengths`` has the description length, less the baseline, at each k on the way, with what is
    left of the coarser ``levels``. Far from ``fewest`` and from ``watched``, it goes in strides.
    """

    def __init__(
        self,
        model: Model,
        start: Partition,
        fewest: int,
        watched: int = 0,
        levels: Sequence[np.ndarray] = (),
    ) -> None:
        self.model, self.start = model, start
        self.lengths: dict[int, float] = {}
        self._names: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        score, links = start.score, find_links(model, start)
        names = np.arange(start.k, dtype=np.int32)
        held = holders(model.record, start.own, start.k)
        while True:
            k = len(score.cells.born)
            if k not in self.lengths:
                self.lengths[k] = score.length - family_savings(model, score, links, list(levels))
                self._names[k] = names, score.cells.partner
            if k <= fewest:
                return
            best = best_merges(model, score, links, np.ones(k, bool), held, forced=True)
            if not len(order := best.order()):
                if score.cells.plain.all():  # the user holds them apart
                    return
                score = model.partition(look_up(names, start.own)).score  # without partners
                continue
            goal = watched if k > watched > fewest else fewest
            stride = max(min((k - goal) * (3 if goal == 1 else 2) // 4, k - goal - _SINGLY), 1)
            # In a stride the dearer half waits, since a cheap merge may come free for it.
            order = order if goal == 1 else order[: max(len(order) // 2, 1)]
            heir = matched(order, best.target, score.sizes, stride, greedy=goal == 1)
            score, step = merged(model, score, links, heir)
            links = renamed(links, step, np.ones(len(score.sizes), bool))
            held = np.bincount(step[held], minlength=len(score.sizes)) > 0
            levels = [without_gaps(level[heir == np.arange(k)]) for level in levels]
            names = step.astype(np.int32)[names]

    def at(self, k: int) -> Partition:
        """The partition on the way with k communities, or else with the next more."""
        k = min(each for each in self._names if each >= min(k, self.start.k))
        names, partner = self._names[k]
        if k == self.start.k:
            return self.start
        return self.model.partition(look_up(names, self.start.own), partner)


def halved(search: Search, partition: Partition, least: int) -> Partition:
    """Bisect every community until there are so many, or none can be cut. Collective."""
    model, record = search.model, search.model.record
    for _ in range(2 * record.vertices.n.bit_length()):
        if partition.k >= least:
            break
        everyone = np.ones(partition.k, bool)
        cut = model.relabelled(partition, bisect(model, partition, everyone, search.next_seed())[0])
        if cut.k == partition.k:  # no edges to go by, so a bit of the vertex's number decides
            if partition.k >= record.comm.sum(int(np.count_nonzero(np.diff(record.first)))):
                break
            odd = (record.vertex_of_pairs() >> search.draws % record.vertices.n.bit_length()) & 1
            cut = model.relabelled(partition, partition.own + odd.astype(np.int32) * partition.k)
        partition = search.move(cut, fewest=min(cut.k, least))
    return partition


def too_small(model: Model, partition: Partition, min_size: int) -> np.ndarray:
    """The communities that never have so many members at once. Collective."""
    if min_size == 1:
        return np.zeros(partition.k, bool)
    largest = partition.cells.by_community(partition.cells.counts[:, SIZE], np.maximum)
    return model.record.comm.max(largest) < min_size


def with_size(search: Search, partition: Partition, min_size: int) -> Partition:
    """Merge each community that is too small into the one that costs least. Collective."""
    model = search.model
    while partition.k > 1 and (small := too_small(model, partition, min_size)).any():
        if not partition.plain[small].all():
            partition = model.partition(partition.own)
        links = find_links(model, partition)
        held = holders(model.record, partition.own, partition.k)
        best = best_merges(model, partition.score, links, small, held, forced=True)
        heir = matched(best.order(), best.target, partition.sizes, partition.k, greedy=True)
        joined = model.relabelled(partition, look_up(heads(heir, partition.sizes), partition.own))
        if joined.k >= partition.k:  # the user holds them apart
            break
        partition = search.move(joined)
    return partition


def _with_k(search: Search, free: Partition, k: int, others: Sequence[Partition]) -> Partition:
    """The shortest partition that is found with k communities, or as near as can be."""
    model, starts = search.model, [free]
    if free.k < k:
        for factor in (2, 4, 8):
            if (finer := search.finer(factor)).k >= k:
                break
        starts = [halved(search, start, k) for start in (free, finer)]
    elif coarser := [each for each in all_levels(model, free)[0] if each.max() >= k - 1]:
        level = model.relabelled(free, look_up(heads(coarser[-1], free.sizes), free.own))
        if level.k == k:  # the model's own answer for this k
            return search.move(level, fewest=k)
        starts.append(level)
    found = []
    for start in [*starts, *(other for other in others if other.k >= k)]:
        near = Descent(model, start, k).at(k)
        found.append(search.move(near, fewest=near.k))
    return min(found, key=lambda each: (abs(each.k - k), all_levels(model, each)[1]))


def within_bounds(
    search: Search, free: Partition, bounds: tuple[int, int] | None, others: Sequence[Partition]
) -> Partition:
    """The best partition within the bounds on k, from the free one or ``others``. Collective."""
    model = search.model
    fewest, most = bounds or (1, free.k)
    if fewest <= free.k <= most:
        return free
    if free.k < fewest or fewest == most:
        return _with_k(search, free, fewest, others)
    lengths = Descent(model, free, fewest, most, all_levels(model, free)[0]).lengths
    k = min((k for k in lengths if k <= most), key=lambda k: lengths[k], default=most)
    return _with_k(search, free, k, others)
