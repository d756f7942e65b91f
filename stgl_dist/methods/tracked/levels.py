"""Other numbers of communities than the best: on by merges or by cuts, under the same score."""

from dataclasses import replace

import numpy as np

from stgl_dist.methods.tracked.laplacian import bisect
from stgl_dist.methods.tracked.merges import best_merges, find_links, kin_savings, matched, merged
from stgl_dist.methods.tracked.model import SIZE, Model, Partition
from stgl_dist.methods.tracked.search import Search

_SINGLY = 32  # so near the number that is sought, communities merge one at a time


class Descent:
    """The cheapest merges from a partition down to ``fewest`` communities. Collective.

    ``lengths`` has the description length, less the baseline, at each k on the way. Far from
    ``fewest`` and from ``watched``, the way goes in strides.
    """

    def __init__(self, model: Model, start: Partition, fewest: int, watched: int = 0) -> None:
        self.model, self.start, self.lengths = model, start, dict[int, float]()
        self._names: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        score, links, names = (
            start.score,
            find_links(model, start),
            np.arange(start.k, dtype=np.int32),
        )
        while True:
            k = len(score.cells.born)
            if k not in self.lengths:
                self.lengths[k] = score.length - kin_savings(model, score, links)[0]
                self._names[k] = names, score.cells.partner
            if k <= fewest:
                return
            best = best_merges(model, score, links, np.ones(k, bool), forced=True)
            if not (possible := np.flatnonzero(best[:, 1] >= 0)).size:  # only partners are left
                score = model.partition(names[start.labels]).score
                continue
            goal = watched if k > watched > fewest else fewest
            stride = 1 if k - goal <= _SINGLY else (k - goal) * (3 if goal == 1 else 2) // 4
            stride = min(stride, max(k - goal - _SINGLY, 1))
            order = possible[np.argsort(-best[possible, 0], kind="stable")]
            # In a stride the dearer half waits, since a cheap merge may come free for it.
            order = order if goal == 1 else order[: max(len(order) // 2, 1)]
            heir = matched(
                order,
                best[:, 1],
                score.cells.by_community(SIZE),
                stride,
                goal == 1,
            )
            score, links, step = merged(model, score, links, heir)
            names = step.astype(np.int32)[names]

    def at(self, k: int) -> Partition:
        names, partner = self._names[k]
        return (
            self.start
            if k == self.start.k
            else self.model.partition(names[self.start.labels], partner)
        )


def halved(search: Search, partition: Partition, least: int) -> Partition:
    """Bisect every community until there are so many, or none can be cut. Collective."""
    model = search.model
    while partition.k < least:
        everyone = np.ones(partition.k, bool)
        cut = model.relabelled(partition, bisect(model, partition, everyone, search.next_seed())[0])
        if cut.k == partition.k:  # no edges to go by
            odd = (
                model.record.vertex_numbers() >> search.draws % model.record.vertices.n.bit_length()
            ) & 1
            cut = model.relabelled(partition, partition.labels + odd.astype(np.int32) * partition.k)
        if (
            cut.k == partition.k
            and partition.k >= model.record.pairs.n - model.record.returns.sum()
        ):
            break
        partition = search.move(cut, fewest=min(cut.k, least))
    return partition


def with_k(search: Search, k: int) -> Partition:
    """The best partition that is found with k communities, or as near as can be. Collective."""
    starts = [search.partition]
    if search.partition.k < k:
        for factor in (2, 4, 8):
            if (finer := search.finer(factor)).k >= k:
                break
        starts = [halved(search, start, k) for start in (search.partition, finer)]
    found = []
    for start in starts:
        near = min(k, start.k)
        found.append(search.move(Descent(search.model, start, near).at(near), fewest=near))
    return min(found, key=lambda partition: (-partition.k, search.length_of(partition)))
