"""The record with its vertices in another order, so that those of one rough group are adjacent.

Most edges then stay within a rank, and within the processor's cache. The order does not depend on
the number of ranks, which get ranges of it that cost about the same.
"""

import numpy as np

from stgl_dist.core.arrays import index_type, offsets_of, ranges, stable_order
from stgl_dist.core.jit import inner_kernel
from stgl_dist.labels.paths import Paths
from stgl_dist.linalg.simd import prefetch
from stgl_dist.methods.tracked.graph.record import (
    PAIR_COST,
    Edges,
    Origin,
    Record,
    look_up,
    sums_by,
)
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.heap import return_free_memory
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, row_shares


@inner_kernel
def _copy_runs(
    source: np.ndarray, starts: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """Run r begins at ``starts[r]``, and goes to ``offsets[r]:offsets[r + 1]``. All are bytes."""
    for r in range(len(starts)):
        prefetch(source, starts[min(r + 4, len(starts) - 1)])
        run = source[starts[r] :]
        place = out[offsets[r] :]
        for at in range(np.uint64(offsets[r + 1] - offsets[r])):
            place[at] = run[at]


def _reordered(values: np.ndarray, lengths: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Values that lie in runs of these lengths, with the runs in this order."""
    starts = offsets_of(lengths * values.itemsize)[order]
    offsets = offsets_of(lengths[order] * values.itemsize)
    found = np.empty_like(values)
    source, out = values.view(np.uint8), found.view(np.uint8)
    in_threads(
        lambda s: _copy_runs(source, starts[s], offsets[s.start :], out), row_shares(offsets, 0.3)
    )
    return found


def _places(
    comm: Communicator, group: np.ndarray, sizes: np.ndarray, n_groups: int
) -> tuple[np.ndarray, int]:
    """The sum of the sizes before each vertex in the new order, and of all. Groups ascend."""
    mine = sums_by(group, sizes, n_groups)
    starts = offsets_of(comm.sum(mine))
    shift = starts[:-1] + comm.sum_before(mine) - offsets_of(mine)[:-1]
    return offsets_of(sizes)[:-1] + shift[group], int(starts[-1])


class _Move:
    """Takes each vertex's run of values to its new rank and place. All of it is collective."""

    def __init__(self, record: Record, group: np.ndarray, n_groups: int) -> None:
        self.comm = comm = record.comm
        lengths = np.diff(record.first)
        entries = np.diff(record.edges.indptr[record.first])
        self.leaving = stable_order(group, n_groups)
        group = group[self.leaving]
        costs = (entries + PAIR_COST * lengths + 1)[self.leaving]
        places, total = _places(comm, group, costs, n_groups)
        self.cuts = np.searchsorted(places, Layout.even(comm, total).offsets)
        # The new global number of each local vertex's first pair.
        self.first = np.empty(len(group), np.int64)
        self.first[self.leaving] = _places(comm, group, lengths[self.leaving], n_groups)[0]
        table = np.column_stack([places, lengths[self.leaving], entries[self.leaving]])
        arrived, coming = comm.alltoall(table, np.diff(self.cuts))
        self.senders = offsets_of(coming)
        self.arriving = np.argsort(arrived[:, 0], kind="stable")
        self.runs = {"pairs": (lengths, arrived[:, 1]), "entries": (entries, arrived[:, 2])}

    def __call__(self, values: np.ndarray, of: str) -> np.ndarray:
        """``values`` has one for each of the local "pairs" or "entries"."""
        old, new = self.runs[of]
        values = _reordered(values, old, self.leaving)
        if self.comm.size == 1:
            return values
        counts = np.diff(offsets_of(old[self.leaving])[self.cuts])
        (values,) = self.comm.exchange([values], counts, np.diff(offsets_of(new)[self.senders]))
        return _reordered(values, new, self.arriving)


def renumbered(record: Record, group: np.ndarray, n_groups: int) -> Record:
    """The vertices in the order of their ``group``, which has one for each local vertex.

    The old record's edges are used up, so that they are never held twice. Collective.
    """
    comm, move = record.comm, _Move(record, group, n_groups)
    indptr, middle, neighbours, weights, directed = record.edges
    given, halo = record.given, record.halo
    del record.edges, record.given, record.halo

    index = np.promote_types(index_type(record.pairs.n), neighbours.dtype)
    numbers = halo.extended(ranges(move.first, np.diff(record.first)).astype(index))
    neighbours = look_up(numbers, neighbours, out=neighbours if index == neighbours.dtype else None)
    del numbers, halo
    neighbours = move(neighbours, "entries")
    weights = move(weights, "entries")
    given = move(given, "entries")
    out_degrees = move(middle - indptr[:-1], "pairs") if directed else None
    indptr = offsets_of(move(np.diff(indptr), "pairs"))
    middle = indptr[1:] if out_degrees is None else indptr[:-1] + out_degrees

    first = offsets_of(move.runs["pairs"][1][move.arriving])
    pairs = Layout.of_sizes(comm, int(first[-1]))
    numbers = np.arange(record.pairs.start, record.pairs.stop, dtype=index)
    paths = Paths(record.vertices, record.n_snapshots, record.first, record.snapshot)
    found = Record(
        vertices=Layout.of_sizes(comm, len(first) - 1),
        n_snapshots=record.n_snapshots,
        first=first,
        snapshot=move(record.snapshot, "pairs"),
        pairs=pairs,
        edges=Edges(indptr, middle, neighbours, weights, directed),
        given=given,
        halo=Halo.of_columns(pairs, neighbours),
        similarities=record.similarities,
        origin=Origin(paths, record.pairs, move(numbers, "pairs")),
    )
    return_free_memory()
    return found
