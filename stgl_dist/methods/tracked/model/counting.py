"""The cells' counts for a labelling: from scratch, or from those of one that differs little."""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.linalg.simd import prefetch
from stgl_dist.methods.tracked.graph.record import Edges, Record, look_up
from stgl_dist.methods.tracked.model.cells import (
    AGAINST,
    DRAWS,
    GOING_ON,
    IN,
    KEPT,
    LEAVING,
    LOOPS,
    OUT,
    SIZE,
    Cells,
    cell_of,
    partners_among,
    pool,
)
from stgl_dist.methods.tracked.model.ownership import Loan, Spans, owned_cells, pooling_loan
from stgl_dist.parallel.threads import in_threads, shares

_MANY = 5  # if one pair in so many has moved, a count from scratch is quicker


class Counted(NamedTuple):
    """Labels of the local and then the ghost pairs; each local pair's weight to its partner."""

    labels: np.ndarray
    kept: np.ndarray
    cells: Cells


class Pairs(NamedTuple):
    """The record's arrays for the local pairs. ``against`` and ``held`` may be empty."""

    snapshot: np.ndarray
    returning: np.ndarray
    out: np.ndarray
    into: np.ndarray
    against: np.ndarray
    held: np.ndarray
    per_loop: float

    @classmethod
    def of(cls, record: Record) -> "Pairs":
        weights = *record.degrees, record.against
        return cls(record.snapshot, record.returning, *weights, record.held, 1 / record.loop_unit)


@helper
def loops_of(pairs: Pairs, a: int) -> int:
    """What pair a adds to its cell's ``LOOPS``."""
    return int(float(pairs.out[a]) * pairs.into[a] * pairs.per_loop)


@helper
def goes_on(pairs: Pairs, a: int) -> bool:
    """Whether pair a's vertex appears again, as pair a + 1."""
    return a + 1 < len(pairs.returning) and pairs.returning[a + 1]


@inner_kernel
def _count_kept(
    edges: Edges, labels: np.ndarray, partner: np.ndarray, low: int, high: int, kept: np.ndarray
) -> None:
    indptr, middle, neighbours, weights, _ = edges
    for a in range(low, high):
        wanted = partner[labels[a]]
        total = 0
        for e in range(np.uint64(indptr[a]), np.uint64(middle[a])):
            total += weights[e] * (labels[np.uint64(neighbours[e])] == wanted)
        kept[a] = total


@inner_kernel
def _count_pairs(
    cells: Cells, some: np.ndarray, sign: int, labels: np.ndarray, kept: np.ndarray, pairs: Pairs
) -> None:
    """Add ``some`` local pairs to their cells, or with the sign -1 take them away."""
    for a in some:
        label = labels[a]
        counts = cells.counts[cell_of(cells, label, pairs.snapshot[a])]
        follows = goes_on(pairs, a)
        counts[SIZE] += sign
        counts[DRAWS] += sign * (not (pairs.returning[a] and labels[a - 1] == label))
        counts[GOING_ON] += sign * follows
        counts[LEAVING] += sign * (follows and labels[a + 1] != label)
        counts[OUT] += sign * pairs.out[a]
        counts[IN] += sign * pairs.into[a]
        counts[KEPT] += sign * kept[a]
        counts[LOOPS] += sign * loops_of(pairs, a)
        if len(pairs.against):
            counts[AGAINST] += sign * pairs.against[a]


def _without_gaps(labels: np.ndarray, used: np.ndarray) -> np.ndarray:
    return labels if used.all() else look_up(np.cumsum(used, dtype=np.int32) - 1, labels)


def count(record: Record, labels: np.ndarray, partner: np.ndarray) -> Counted:
    """For these labels of the local and the ghost pairs, renumbered with no gaps. Collective."""
    comm = record.comm
    spans = Spans(len(partner)).add(labels[: record.size], record.snapshot)
    born, ends = spans.of_all(comm)
    used = ends > born
    labels = _without_gaps(labels, used)
    partner = partners_among(partner, used)
    spans.since, spans.until = spans.since[used], spans.until[used]

    kept = record.degrees[0]
    if len(partner) > 1:
        kept = np.empty_like(kept)
        arguments = record.edges, labels, partner
        in_threads(lambda s: _count_kept(*arguments, s.start, s.stop, kept), record.pair_shares)
    loan = Loan(comm, owned_cells(comm, born[used], ends[used], partner), lambda: spans)
    _count_pairs(loan.cells, np.arange(record.size), 1, labels, kept, Pairs.of(record))
    return Counted(labels, kept, loan.summed())


@inner_kernel
def _follow_moves(
    edges: Edges,
    old: np.ndarray,
    new: np.ndarray,
    partner: np.ndarray,
    moved: np.ndarray,
    kept: np.ndarray,
    targets: np.ndarray,
    steps: np.ndarray,
) -> int:
    """Count ``kept`` anew for the pairs that moved from their ``old`` labels to the ``new``.

    Also list the neighbours (``targets``) whose ``kept`` changes, and by what. Returns how many.
    """
    indptr, middle, neighbours, weights, directed = edges
    done = np.uint64(0)
    for a in moved:
        for b in neighbours[indptr[a] : indptr[a + 1]]:  # so that the cache misses overlap
            prefetch(new, b)
        was = old[a]
        now = new[a]
        total = 0
        for e in range(np.uint64(indptr[a]), np.uint64(middle[a])):
            total += weights[e] * (new[np.uint64(neighbours[e])] == partner[now])
        kept[a] = total
        for e in range(np.uint64(middle[a] if directed else indptr[a]), np.uint64(indptr[a + 1])):
            favoured = partner[np.uint64(new[np.uint64(neighbours[e])])]
            targets[done] = neighbours[e]
            steps[done] = weights[e] * (np.int64(favoured == now) - np.int64(favoured == was))
            done += np.uint64(steps[done] != 0)
    return int(done)


def _kept_after(
    record: Record, old: Counted, labels: np.ndarray, moved: np.ndarray, partner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The new ``kept``, and the local pairs whose part in any count may have changed."""
    kept, indptr = old.kept.copy(), record.edges.indptr

    def follow(some: slice) -> tuple[np.ndarray, np.ndarray]:
        pairs = moved[some]
        room = int((indptr[pairs + 1] - indptr[pairs]).sum()) + 1
        found = np.empty(room, record.edges.neighbours.dtype), np.empty(room, kept.dtype)
        done = _follow_moves(record.edges, old.labels, labels, partner, pairs, kept, *found)
        return found[0][:done], found[1][:done]

    parts = in_threads(follow, shares(len(moved), 100 * len(moved)))
    targets, steps = record.halo.to_owners(*map(np.concatenate, zip(*parts, strict=True)))
    stayed = labels[targets] == old.labels[targets]
    np.add.at(kept, targets[stayed], steps[stayed])

    # The pairs on either side of a move may now draw or leave, or no longer.
    touched = np.zeros(record.size + 1, bool)
    for some in (moved - 1, moved, moved + 1, targets):
        touched[some] = True
    return kept, np.flatnonzero(touched[:-1])


def _trimmed(record: Record, counted: Counted) -> Counted:
    """Without the empty cells at the ends of lives, and the communities that have no others."""
    comm, (labels, kept, cells) = record.comm, counted
    spans = Spans(len(cells.born))
    _occupied(cells, spans.since, spans.until)
    born, ends = spans.of_all(comm)
    if (born == cells.born).all() and (ends == cells.ends).all():
        return counted
    used = ends > born
    if not cells.plain[~used].all():  # so others get new partners
        return count(record, labels, cells.partner)
    names = np.where(used, np.cumsum(used) - 1, -1)
    new = owned_cells(comm, born[used], ends[used], partners_among(cells.partner, used))
    if used.all():  # every cell keeps its owner
        pool(cells, cells.counts, names, new, new.counts)
        return Counted(labels, kept, new)
    loan = pooling_loan(comm, cells, names, new)
    pool(cells, cells.counts, names, loan.cells, loan.cells.counts)
    return Counted(_without_gaps(labels, used), kept, loan.summed())


@inner_kernel
def _occupied(cells: Cells, since: np.ndarray, until: np.ndarray) -> None:
    """Write the span from the first cell with members to the last, for those that have any."""
    for c in range(len(since)):
        low = cells.start[c]
        high = cells.start[c + 1]
        while low < high and not cells.counts[low, SIZE]:
            low += 1
        while low < high and not cells.counts[high - 1, SIZE]:
            high -= 1
        if low < high:
            since[c] = cells.since[c] + low - cells.start[c]
            until[c] = since[c] + high - low


def recount(
    record: Record, old: Counted, labels: np.ndarray, moved: np.ndarray, n_moved: int, k: int
) -> Counted:
    """:func:`count` for labels below k, in time that grows with the pairs that ``moved``.

    Those are local, and all ranks have ``n_moved``. New labels are their own partners. Collective.
    """
    comm, before = record.comm, np.arange(len(old.cells.born))
    partner = np.append(old.cells.partner, np.arange(len(before), k))
    if _MANY * n_moved > record.pairs.n:
        return count(record, labels, partner)
    kept, touched = _kept_after(record, old, labels, moved, partner)

    # Each rank sends the owners its differences, and any old cells that now have another owner.
    spans = Spans(len(partner)).add_held(old.cells, before)
    for each in (old.labels, labels):
        spans.add(each[touched], record.snapshot[touched])
    born, ends = spans.of_all(comm)
    loan = Loan(comm, owned_cells(comm, np.minimum(born, ends), ends, partner), lambda: spans)
    pairs = Pairs.of(record)
    pool(old.cells, old.cells.counts, before, loan.cells, loan.cells.counts)
    _count_pairs(loan.cells, touched, -1, old.labels, old.kept, pairs)
    _count_pairs(loan.cells, touched, 1, labels, kept, pairs)
    return _trimmed(record, Counted(labels, kept, loan.summed()))
