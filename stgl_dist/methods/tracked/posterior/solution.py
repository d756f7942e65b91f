"""What one search ends with: the likeliest labels, the levels above them, and their confidence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stgl_dist.labels.moves import renumbered
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.posterior.marginals import Marginals
from stgl_dist.methods.tracked.propose.levels import all_levels


@dataclass
class Solution:
    """Communities are numbered in the order of their appearance, at every level.

    ``ancestors`` and ``confidence`` have an entry for each level, the partition's own first: each
    community's group there, and the probability that each local pair is in its group.
    """

    partition: Partition
    length: float
    ancestors: list[np.ndarray]
    confidence: list[np.ndarray]
    evidence: float | None  # the nats that the sum over labellings saves, if it was needed

    def labels(self, level: int) -> np.ndarray:
        return self.ancestors[level].astype(np.int32)[self.partition.own]

    def k(self, level: int) -> int:
        return int(self.ancestors[level].max()) + 1


def paths_of(model: Model, labels: np.ndarray, confidence: np.ndarray) -> LabelledPaths:
    record = model.record
    where = record.vertices, record.n_snapshots, record.first, record.snapshot
    return LabelledPaths(*where, labels, confidence)


def _by_appearance(model: Model, partition: Partition) -> np.ndarray:
    """The communities by their first snapshot, and then by their first vertex in it. Collective."""
    record, heads = model.record, model.stays(partition)[:-1]
    heads = heads[record.snapshot[heads] == partition.cells.born[partition.own[heads]]]
    first = np.full(partition.k, record.pairs.n)
    np.minimum.at(first, partition.own[heads], record.input_numbers(heads))
    return np.lexsort((-record.comm.max(-first), partition.cells.born))


def solution(model: Model, found: Marginals, allowed: Callable[[Partition], bool]) -> Solution:
    """Each pair's likeliest label, or the search's if those are not ``allowed``. Collective."""
    labels = found.likeliest()
    partition = model.relabelled(found.partition, labels)
    if not allowed(partition):
        partition, labels = found.partition, found.partition.own
    order = _by_appearance(model, partition)
    if (order != np.arange(partition.k)).any():
        partner = renumbered(partition.cells.partner[order], order)
        partition = model.partition(renumbered(partition.own, order), partner)
    levels, length = all_levels(model, partition)
    ancestors = [np.arange(partition.k), *levels]
    # The marginals know the communities by their numbers before any emptied.
    number = np.full(found.partition.k, -1)
    heads = model.stays(partition)[:-1]
    number[labels[heads]] = partition.own[heads]
    number = model.record.comm.max(number)
    confidence = [found.probability(labels, np.append(each, -1)[number]) for each in ancestors]
    return Solution(partition, length, ancestors, confidence, found.evidence or None)
