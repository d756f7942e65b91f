"""The part of the record whose labels are in doubt: its pairs, their few labels, and their edges.

All other pairs are taken to have their labels for certain, so that belief propagation costs time
and memory only where it can matter.
"""

from typing import NamedTuple

import numpy as np

from stgl_dist.core.arrays import offsets_of, ranges
from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.methods.tracked.graph.record import Edges, Record, gather
from stgl_dist.methods.tracked.model.cells import Cells
from stgl_dist.methods.tracked.model.score import Partition
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout


class Doubts(NamedTuple):
    """A row for each doubtful local pair.

    Column 0 of a table stands for all labels that are not weighed, and column 1 is the pair's own.
    """

    pairs: np.ndarray
    widths: np.ndarray  # the columns in use
    names: np.ndarray  # the labels, or -1
    sent: np.ndarray  # the weight to certain pairs with the label's partner
    received: np.ndarray  # and from those whose partner it is


class Wires(NamedTuple):
    """The entries between two doubtful pairs, in CSR rows of those. Each carries one message."""

    indptr: np.ndarray
    weights: np.ndarray
    inward: np.ndarray
    back: np.ndarray  # the same edge at its other end; those of other ranks follow the local ones
    match: np.ndarray  # for each column, the other end's column that the edge favours, or 0


def no_wires(doubts: Doubts) -> Wires:
    return Wires(
        np.zeros(len(doubts.pairs) + 1, np.int64),
        np.empty(0, np.int16),
        np.empty(0, bool),
        np.empty(0, np.int64),
        np.empty((0, doubts.names.shape[1]), np.int8),
    )


@helper
def _add(label: int, names: np.ndarray, width: int, column: np.ndarray) -> int:
    if column[label] or width == len(names):
        return width
    names[width] = label
    column[label] = width
    return width + 1


@inner_kernel
def _survey(
    doubts: Doubts,
    edges: Edges,
    returning: np.ndarray,
    labels: np.ndarray,
    kept: np.ndarray,
    cells: Cells,
    place: np.ndarray,
    scratch: np.ndarray,
    theirs: np.ndarray,
) -> None:
    """Fill the tables. The pairs of one stay share their labels, so that all may change at once.

    ``scratch`` has three empty rows with an entry for each community and one more. ``theirs`` has
    room for a vertex's entries.
    """
    indptr, middle, neighbours, weights, directed = edges
    pairs, k, thorough = doubts.pairs, len(cells.born), len(place) > 0
    column, support, rivals = scratch[0], scratch[1], scratch[2]
    low = 0
    while low < len(pairs):
        first, high = pairs[low], low + 1
        own, names, base = labels[first], doubts.names[low], indptr[first]
        while high < len(pairs) and pairs[high] == pairs[high - 1] + 1:
            if not returning[pairs[high]] or labels[pairs[high]] != own:
                break
            high += 1
        end = first + high - low
        gather(labels, neighbours, base, indptr[end], theirs)
        width = _add(own, names, 1, column)
        if returning[first]:
            width = _add(labels[first - 1], names, width, column)
        if end < len(returning) and returning[end]:
            width = _add(labels[end], names, width, column)
        count = 0
        for a in range(first, end):
            strays = 0
            for e in range(indptr[a], indptr[a + 1]):
                strays += max(weights[e], 0) * (theirs[e - base] != own)
            # At first sight, a pair that keeps twice what it sends elsewhere has no rival.
            for e in range(indptr[a], indptr[a + 1] if thorough or 2 * strays > kept[a] else 0):
                d = theirs[e - base]
                c = cells.source[d] if e < middle[a] else cells.partner[d]
                if weights[e] > 0 and not column[c]:
                    rivals[count] = c
                    count += support[c] == 0
                    support[c] += weights[e]
        for _ in range(min(count, len(names) - width)):
            best = rivals[0]
            for c in rivals[:count]:
                best = c if support[c] > support[best] else best
            width = _add(best, names, width, column)
            support[best] = 0
        for c in rivals[:count]:
            support[c] = 0
        for c in range(k if thorough and k < len(names) else 0):
            width = _add(c, names, width, column)
        for row in range(low, high):
            a = pairs[row]
            doubts.widths[row] = width
            for j in range(width):
                doubts.names[row, j] = names[j]
            for e in range(indptr[a], indptr[a + 1]):
                if not thorough or place[neighbours[e]] < 0:
                    d = theirs[e - base]
                    if e < middle[a]:
                        doubts.sent[row, column[cells.source[d]]] += weights[e]
                    if e >= middle[a] or not directed:
                        doubts.received[row, column[cells.partner[d]]] += weights[e]
            doubts.sent[row, 0] = doubts.received[row, 0] = 0
        for c in names[1:width]:
            column[c] = 0
        low = high


def survey(
    record: Record, partition: Partition, pairs: np.ndarray, most: int, place: np.ndarray
) -> Doubts:
    """The tables of these ascending local pairs, each of which weighs at most ``most`` labels.

    ``place`` is not negative for the local and ghost pairs that are in doubt. If it is empty, this
    is a first sight, which takes all neighbours for certain.
    """
    shape = len(pairs), min(most, partition.k) + 1
    doubts = Doubts(
        pairs,
        np.empty(len(pairs), np.int8),
        np.full(shape, -1, np.int32),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
    )
    labelling = partition.labels, partition.kept, partition.cells
    scratch = np.zeros((3, partition.k + 1), np.int64), np.empty(record.longest, np.int32)
    _survey(doubts, record.edges, record.returning, *labelling, place, *scratch)
    return doubts


def _matches(names: np.ndarray, inward: np.ndarray, theirs: np.ndarray, cells: Cells) -> np.ndarray:
    """``Wires.match``, from the labels at the two ends of each wire."""
    wanted = names
    if not cells.plain.all():
        wanted = np.where(inward[:, None], cells.source[names], cells.partner[names])
    match = np.zeros(theirs.shape, np.int8)
    for column in range(1, theirs.shape[1]):
        match[(wanted == theirs[:, column, None]) & (names >= 0)] = column
    return match


def wire(
    record: Record, cells: Cells, doubts: Doubts, layout: Layout, place: np.ndarray
) -> tuple[Wires, Halo]:
    """The wires, and the halo of their messages. Collective.

    ``layout`` numbers all ranks' doubtful pairs, and ``place`` has those numbers.
    """
    edges = record.edges
    lengths = edges.indptr[doubts.pairs + 1] - edges.indptr[doubts.pairs]
    entries = ranges(edges.indptr[doubts.pairs], lengths)
    is_wire = (edges.weights[entries] != 0) & (place[edges.neighbours[entries]] >= 0)
    entries, indptr = entries[is_wire], offsets_of(is_wire)[offsets_of(lengths)]
    rows = np.repeat(np.arange(len(doubts.pairs)), np.diff(indptr))
    others = place[edges.neighbours[entries]]
    inward = entries >= edges.middle[doubts.pairs[rows]]
    keys = (2 * rows + inward) * layout.n + others
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    wires = Layout.of_sizes(record.comm, len(entries))

    def entry_of(asked: np.ndarray, rest: np.ndarray) -> np.ndarray:
        found = np.searchsorted(keys, 2 * asked * layout.n + rest)
        return wires.start + order[found.clip(max=len(keys) - 1)]

    back = layout.ask(entry_of, others, (edges.directed & ~inward) * layout.n + layout.start + rows)
    halo = Halo.of_columns(wires, back)
    theirs = layout.ask(lambda asked: doubts.names[asked], others)
    match = _matches(doubts.names[rows], inward, theirs, cells)
    return Wires(indptr, edges.weights[entries], inward, back, match), halo
