"""The graphs inside communities, on which cuts are sought.

Communities are cut independently, so they come a few at a time: that bounds the memory, and keeps
the values of the nodes in the cache. One that is small beside a rank's share of the record goes to
a single rank, which cuts it with no messages. The others stay spread over all ranks.

A community's cut must not depend on which others come with it, or on where it is made. So every
random draw is a hash of a node's ``name``, and ties go by the nodes' order, which is always kept.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from stgl_dist.core.arrays import index_type, offsets_of, ranges
from stgl_dist.core.jit import inner_kernel
from stgl_dist.core.seeding import uniform
from stgl_dist.methods.tracked.graph.contraction import Rows, sent_rows, written_rows
from stgl_dist.methods.tracked.graph.record import Edges
from stgl_dist.methods.tracked.model.score import Model, Partition
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout

_TURNS, _LEAST_TURN = 16, 250_000  # a turn has this share of a rank's pairs, or this many


@dataclass
class Level:
    """Local rows, whose columns are local nodes and then ghosts; each node's group and name."""

    nodes: Layout
    rows: Rows
    halo: Halo
    group: np.ndarray
    names: np.ndarray


@dataclass
class Subgraph(Level):
    """A node is one vertex's pairs that lie in one community and one window of time.

    Its name is the global number of the first of them, and its group is that community and window.
    """

    communities: np.ndarray  # of each group
    details: np.ndarray  # the rows that ``describe`` gave for the nodes
    # This rank's own pairs make the nodes ``begins:ends``, wherever those have gone. From a value
    # for each local node, ``back`` gives one for each of these.
    begins: np.ndarray
    ends: np.ndarray
    back: Callable[[np.ndarray], np.ndarray]


# From the local pairs ``begins:ends`` of some nodes, whole numbers of shape (rows, nodes).
Describe = Callable[[np.ndarray, np.ndarray], np.ndarray]
Sample = tuple[int, np.uint64]  # the most entries to take from a node, and the key that draws them
_WHOLE = 2**62, np.uint64(0)


@inner_kernel
def spread(begins: np.ndarray, ends: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """``out[begin:end] = value`` for each node."""
    for s in range(len(begins)):
        for a in range(np.uint64(begins[s]), np.uint64(ends[s])):
            out[a] = values[s]


@inner_kernel
def _inner_edges(
    edges: Edges,
    labels: np.ndarray,
    node: np.ndarray,
    begins: np.ndarray,
    ends: np.ndarray,
    most: int,
    key: np.uint64,
    offset: int,
    room: Rows,
) -> None:
    """Each node's edges inside its community, among at most ``most`` of all its entries."""
    indptr, _, neighbours, weights, _ = edges
    stops, columns, inner = room
    done = np.uint64(0)
    for s in range(len(begins)):
        own, first = labels[begins[s]], indptr[begins[s]]
        length = indptr[ends[s]] - first
        step, place = 1.0, 0.0
        if length > most:  # a systematic sample
            step = length / most
            place = (step - 1) * uniform(key, offset + begins[s])
        taken = min(length, most)
        # Whether each neighbour is inside is found first, in a loop whose cache misses overlap.
        for j in range(np.uint64(taken)):
            e = np.uint64(first + (np.int64(place + j * step) if length > most else np.int64(j)))
            columns[done + j] = neighbours[e]
            inner[done + j] = weights[e] * (labels[np.uint64(neighbours[e])] == own)
        for at in range(done, done + np.uint64(taken)):
            column, weight = columns[at], inner[at]
            columns[done] = column
            inner[done] = weight
            done += np.uint64(weight > 0)
        stops[s] = done
    for at in range(done):
        columns[at] = node[np.uint64(columns[at])]


class _Cutter:
    """Makes the subgraphs of one partition. All of it is collective."""

    def __init__(
        self, model: Model, partition: Partition, window: int, describe: Describe, sample: Sample
    ) -> None:
        self.model, self.record, self.partition = model, model.record, partition
        self.window, self.describe, self.sample = window, describe, sample
        index = np.promote_types(
            index_type(self.record.pairs.n), self.record.edges.neighbours.dtype
        )
        # Each pair's node. Only those of the communities in turn are read, so none need be cleared.
        self.node: np.ndarray = np.empty(len(partition.labels), index)

    def _nodes(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The local stays in these communities, cut where a window ends."""
        begins, ends = self.model.stays_in(self.partition, chosen)
        if self.window >= self.record.n_snapshots:
            return begins, ends
        pairs = ranges(begins, ends - begins)
        if self.window == 1:
            return pairs, pairs + 1
        is_head = np.diff(self.record.snapshot[pairs] // self.window, prepend=-1) != 0
        is_head[offsets_of(ends - begins)[:-1]] = True
        heads = np.flatnonzero(is_head)
        return pairs[heads], pairs[heads] + np.diff(heads, append=len(pairs))

    def _groups(self, chosen: np.ndarray, begins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's group, and each community's number of them."""
        cells, c = self.partition.cells, self.partition.own[begins]
        first = cells.born // self.window
        windows = ((cells.ends - 1) // self.window + 1 - first) * chosen
        base = offsets_of(windows)[:-1] - first
        return base[c] + self.record.snapshot[begins] // self.window, windows

    def _rows(
        self, chosen: np.ndarray, begins: np.ndarray, ends: np.ndarray, numbers: np.ndarray
    ) -> Rows:
        """The rows of the local nodes, which have these ``numbers``."""
        record, indptr = self.record, self.record.edges.indptr
        spread(begins, ends, numbers, self.node)
        if 8 * self.partition.sizes[chosen].sum() > record.pairs.n:
            record.halo.refresh(self.node)
        else:
            record.halo.update(self.node, ranges(begins, ends - begins))
        arguments = record.edges, self.partition.labels, self.node
        drawing = *self.sample, record.pairs.start
        return written_rows(
            lambda s, room: _inner_edges(*arguments, begins[s], ends[s], *drawing, room),
            offsets_of(np.minimum(indptr[ends] - indptr[begins], self.sample[0])),
            self.node.dtype,
            4,
        )

    def in_place(self, chosen: np.ndarray) -> Subgraph:
        """Every node stays with the rank that has its pairs."""
        begins, ends = self._nodes(chosen)
        nodes = Layout.of_sizes(self.record.comm, len(begins))
        rows = self._rows(chosen, begins, ends, np.arange(nodes.start, nodes.stop))
        group, windows = self._groups(chosen, begins)
        return Subgraph(
            nodes=nodes,
            rows=rows,
            halo=Halo.of_columns(nodes, rows.columns),
            group=group,
            names=begins + self.record.pairs.start,
            communities=np.repeat(np.arange(len(chosen)), windows),
            details=self.describe(begins, ends),
            begins=begins,
            ends=ends,
            back=lambda values: values,
        )

    def dealt(self, chosen: np.ndarray, keeper: np.ndarray) -> Subgraph:
        """Each community goes whole to its ``keeper``. Those ascend with the communities."""
        comm = self.record.comm
        begins, ends = self._nodes(chosen)
        order, counts = comm.by_rank(keeper[self.partition.own[begins]])
        begins, ends = begins[order], ends[order]
        coming = comm.counts_coming(counts)
        firsts = comm.counts_coming(offsets_of(coming)[:-1])  # of this rank's nodes, at each keeper
        rows = self._rows(chosen, begins, ends, ranges(firsts, counts))
        group, windows = self._groups(chosen, begins)
        columns = group, begins + self.record.pairs.start, *self.describe(begins, ends)
        rows, table = sent_rows(comm, rows, counts, *columns)

        nodes = Layout.even(Communicator(), table.shape[1])
        return Subgraph(
            nodes=nodes,
            rows=rows,
            halo=Halo.of_columns(nodes, rows.columns),
            group=table[0] - windows[keeper < comm.rank].sum(),
            names=table[1],
            communities=np.repeat(np.arange(len(chosen)), windows * (keeper == comm.rank)),
            details=table[2:],
            begins=begins,
            ends=ends,
            back=lambda values: comm.exchange([values], coming, counts)[0],
        )


def subgraphs(
    model: Model,
    partition: Partition,
    wanted: np.ndarray,
    window: int,
    describe: Describe,
    sample: Sample = _WHOLE,
) -> Iterator[Subgraph]:
    """The graphs of the ``wanted`` communities, which share no edge. Collective."""
    cutter = _Cutter(model, partition, window, describe, sample)
    ranks, share = model.record.comm.size, model.record.pairs.n / model.record.comm.size
    room = max(share / _TURNS, _LEAST_TURN)

    def middles(some: np.ndarray) -> np.ndarray:
        sizes = partition.sizes * some
        return np.cumsum(sizes) - sizes / 2

    small = wanted & (2 * partition.sizes <= share) & (ranks > 1)
    turn = middles(wanted & ~small) // (room * ranks)
    for each in np.unique(turn[wanted & ~small]):
        yield cutter.in_place(wanted & ~small & (turn == each))
    keeper, place = np.divmod(middles(small), max(partition.sizes[small].sum() / ranks, 1))
    for each in np.unique(place[small] // room):
        yield cutter.dealt(small & (place // room == each), keeper.astype(np.int64))
