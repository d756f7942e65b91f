"""Who has whose members: from one labelling to another, and from one snapshot to the next."""

import numpy as np

from stgl_dist.methods.tracked.graph.contraction import overlaps
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.parallel.layout import Layout


def _runs(new: Partition, old: Partition) -> tuple[np.ndarray, ...]:
    """The new label, the old label and the length of each run of local pairs that agree in both."""
    one, other = new.own, old.own
    begins = np.ones(len(one), bool)
    np.not_equal(one[1:], one[:-1], out=begins[1:])
    begins[1:] |= other[1:] != other[:-1]
    heads = np.flatnonzero(begins)
    return one[heads], other[heads], np.diff(heads, append=len(one))


def predecessors(model: Model, new: Partition, old: Partition) -> tuple[np.ndarray, np.ndarray]:
    """For each new community, the old one with which it shares most pairs, and their number."""
    comm = model.record.comm
    c, parent, shared = overlaps(Layout.even(comm, new.k), *_runs(new, old))
    order = np.lexsort((parent, -shared, c))
    best = order[np.diff(c[order], prepend=-1) > 0]
    found = np.zeros((2, new.k), np.int64)
    found[:, c[best]] = parent[best], shared[best]
    parents, shares = comm.sum(found)
    return parents, shares


def descendants(model: Model, new: Partition, old: Partition, marked: np.ndarray) -> np.ndarray:
    """The new communities that have any pair of a ``marked`` old one. Collective."""
    found = np.zeros(new.k, bool)
    if not marked.any():
        return found
    one, other, _ = _runs(new, old)
    found[one[marked[other]]] = True
    return model.record.comm.max(found) > 0


def staying(model: Model, partition: Partition) -> np.ndarray:
    """For each owned cell, the members that it keeps from before, present or not. Collective."""
    if "staying" not in partition.cache:
        loan, bounds = model.members(partition), model.stays(partition)
        cells, snapshot = loan.cells, model.record.snapshot
        base = (cells.start[:-1] - cells.since)[partition.own[bounds[:-1]]]
        # A stay counts from the cell after its first up to its last.
        steps = np.bincount(base + snapshot[bounds[:-1]] + 1, minlength=len(cells.counts))
        steps -= np.bincount(base + snapshot[bounds[1:] - 1] + 1, minlength=len(cells.counts))
        partition.cache["staying"] = loan.total(np.cumsum(steps))
    return partition.cache["staying"]
