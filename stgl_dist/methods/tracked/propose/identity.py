"""Which community is which over time. Renaming cells changes only the cost of the labels.

All of it is collective.
"""

from collections.abc import Callable

import numpy as np

from stgl_dist.methods.tracked.graph.contraction import overlaps
from stgl_dist.methods.tracked.graph.record import look_up, sums_by
from stgl_dist.methods.tracked.model.cells import LEAVING, SIZE
from stgl_dist.methods.tracked.model.lineage import staying
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.methods.tracked.model.special import NAT, in_fixed_point
from stgl_dist.parallel.layout import Layout

_FEWEST = 3  # members whose coming or going says anything of a community


def _stretches(model: Model, partition: Partition, begins: np.ndarray) -> np.ndarray | None:
    """Labels that are new from each owned cell that ``begins``; None if there is no such cell.

    A community's first stretch keeps its label, and those that have partners stay whole.
    """
    c, t = partition.cells.places()
    is_first = t == partition.cells.born[c]
    begins = begins & ~is_first & partition.plain[c]
    fresh = Layout.of_sizes(model.record.comm, int(begins.sum()))
    if not fresh.n:
        return None
    c[begins] = partition.k + np.arange(fresh.start, fresh.stop)
    begins |= is_first
    return model.by_cell(partition, c[begins][np.cumsum(begins) - 1])


def cut_in_time(model: Model, partition: Partition) -> np.ndarray | None:
    """Labels that are new wherever a community keeps no more members than it gains or loses.

    One or two who come or go are left to the moves.
    """
    loan, at = model.members(partition), model.changes(partition)
    entered = loan.cells.rows(partition.own[at], model.record.snapshot[at])
    came = loan.total(np.bincount(entered, minlength=len(loan.cells.counts)))
    left = np.roll(partition.cells.counts[:, LEAVING], 1)
    begins = np.maximum(came, left) >= np.maximum(staying(model, partition), _FEWEST)
    return _stretches(model, partition, begins[:-1])


def _without_strangers(model: Model, partition: Partition) -> Partition:
    """A community whose members all leave before the next ones come has died."""
    sizes = partition.cells.counts[:-1, SIZE]
    rows = np.flatnonzero(sizes)
    several = sizes[rows] >= _FEWEST
    begins = np.zeros(len(sizes), bool)
    begins[rows[1:]] = several[1:] & several[:-1] & (staying(model, partition)[rows[1:]] == 0)
    labels = _stretches(model, partition, begins)
    return partition if labels is None else model.relabelled(partition, labels)


def _ends(model: Model, partition: Partition) -> np.ndarray:
    """Shape (3, k): each community's first size, its last, and its first pair in the input."""
    cells, record = partition.cells, model.record
    found = np.zeros((3, partition.k), np.int64)
    owned = np.flatnonzero(np.diff(cells.start))
    found[0, owned] = cells.counts[cells.start[owned], SIZE]
    found[1, owned] = cells.counts[cells.start[owned + 1] - 1, SIZE]
    heads = model.stays(partition)[:-1]
    before_end = record.pairs.n - record.input_numbers(heads).astype(np.int64)
    np.maximum.at(found[2], partition.own[heads], before_end)
    found = record.comm.max(found)
    found[2] = record.pairs.n - found[2]
    return found


def _succession(
    model: Model,
    partition: Partition,
    old: np.ndarray,
    new: np.ndarray,
    among: Callable[..., np.ndarray],
) -> np.ndarray:
    """Each community's number, if it takes that of an ended one whose members it has.

    One vertex goes from each ``old`` to each ``new``. They must be over half of what ``among``
    makes of the two sizes. The most go first, and ties to the community with the first vertex.
    """
    comm, cells, k, plain = model.record.comm, partition.cells, partition.k, partition.plain
    names = np.arange(k, dtype=np.int32)
    later = (cells.ends[old] <= cells.born[new]) & plain[old] & plain[new]
    if not comm.max(bool(later.any())):
        return names
    old, new, shared = overlaps(Layout.even(comm, k), old[later], new[later])
    first_size, last_size, lead = _ends(model, partition)
    gap = cells.born[new] - cells.ends[old]
    links = np.column_stack([-shared, gap, lead[old], lead[new], old, new])
    links = links[2 * shared > among(last_size[old], first_size[new])]
    continued = np.zeros(k, bool)
    for *_, c, d in sorted(np.concatenate(comm.allgather(links)).tolist()):
        if not continued[c] and names[d] == d:
            names[d] = c
            continued[c] = True
    while (names != names[names]).any():
        names = names[names]
    return names


def _renamed(partition: Partition, names: np.ndarray) -> np.ndarray | None:
    return None if (names == np.arange(partition.k)).all() else look_up(names, partition.own)


def relink(model: Model, partition: Partition) -> np.ndarray | None:
    """Labels cut in time, and handed on to whoever has most of the members.

    When all labels change at one step, no single merge pays, but all together may.
    """
    if (cut := cut_in_time(model, partition)) is not None:
        partition = model.relabelled(partition, cut)
    own, at = partition.own, model.changes(partition)
    labels = _renamed(partition, _succession(model, partition, own[at - 1], own[at], np.minimum))
    return own if labels is None and cut is not None else labels


def shift(model: Model, partition: Partition, later: bool) -> np.ndarray | None:
    """Labels in which births and deaths come a step later or earlier, where the edges agree."""
    record, cells, own = model.record, partition.cells, partition.own
    at = model.changes(partition)
    from_dead = cells.ends[own[at - 1]] <= record.snapshot[at]
    to_newborn = cells.born[own[at]] > record.snapshot[at - 1]
    at = at[from_dead | to_newborn]
    moved = at - 1 + later
    labels = own.copy()
    labels[moved] = own[at - later]
    if (trial := model.relabelled(partition, labels)) is partition:
        return None

    def by_snapshot(each: Partition) -> np.ndarray:
        nats = in_fixed_point(each.score.log_ratios[:-1])
        return sums_by(each.cells.places()[1], nats, record.n_snapshots)

    better = record.comm.sum(by_snapshot(trial) - by_snapshot(partition)) > 1e-6 * NAT
    if not better.any():
        return None
    undone = moved[~better[record.snapshot[moved]]]
    labels = labels.copy()  # the trial holds the original
    labels[undone] = own[undone]
    return labels


def _split_off(parent: np.ndarray, part: np.ndarray) -> np.ndarray:
    """As for events: a part has two thirds of its members from the parent, and a quarter of its."""
    return 2 * np.maximum(2 / 3 * part, parent / 4)


def named(model: Model, partition: Partition) -> Partition:
    """Give communities the names that users expect, at the price of a few nats.

    In a split the larger part keeps the label, and of equal parts the one with the first vertex. A
    group that leaves a merger with the members that it brought gets its old label back.
    """
    if (labels := relink(model, partition)) is not None:
        partition = min(model.relabelled(partition, labels), partition, key=lambda x: x.length)
    partition = _without_strangers(model, partition)

    own, at = partition.own, model.changes(partition)
    names = _succession(model, partition, own[at - 1], own[at], _split_off)
    if (labels := _renamed(partition, names)) is not None:
        partition = model.relabelled(partition, labels)

    own, at = partition.own, model.changes(partition)
    vertex = np.searchsorted(model.record.first, at, side="right")
    again = vertex[1:] == vertex[:-1]
    names = _succession(model, partition, own[at[:-1][again] - 1], own[at[1:][again]], np.maximum)
    labels = _renamed(partition, names)
    return partition if labels is None else model.relabelled(partition, labels)
