"""The snapshots as one block-diagonal matrix W on the active (vertex, snapshot) pairs."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.arrays import distinct, index_type
from stgl_dist.core.log import progress
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.linalg.matrix import Piece, RowMatrix
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout

_LIGHTEST_LOOP = 1e-3  # as a share of the degree


@dataclass
class PairGraph:
    """A rank's range of the pairs, in equal shares of the edges, ordered by snapshot and vertex.

    ``pairs`` holds ``t * n + i`` for each local row of ``layout``. A weight w is held as
    ``asinh(w / g)``, for the geometric mean g of all ``|w|``: usual weights count in proportion,
    and the few that are many times larger cannot take the leading vectors for themselves.
    """

    layout: Layout
    pairs: np.ndarray
    W: RowMatrix
    n_vertices: int
    n_snapshots: int
    directed: bool
    signed: bool

    def degrees(self) -> list[np.ndarray]:
        """The sums of ``|W|`` over each local row, and if directed over its column. Collective."""
        W = copy(self.W)
        ones = np.ones((self.layout.size, 1))
        if self.signed:
            W.own = replace(W.own, data=np.abs(W.own.data))
            W.foreign = replace(W.foreign, data=np.abs(W.foreign.data))
        products = [W.dot, W.tdot] if self.directed else [W.dot]
        return [product(ones)[:, 0] for product in products]

    def missing_loops(self, degrees: list[np.ndarray]) -> RowMatrix:
        """The loop that chance would give each pair that has none, as a diagonal matrix.

        Centring takes ``out-degree * in-degree / volume`` from every entry of W, the diagonal too.
        In a small, dense graph an empty diagonal would then outweigh faint groups. Collective.
        """
        layout, own = self.layout, self.W.own
        snapshot = self.pairs // self.n_vertices
        volume = layout.comm.sum(np.bincount(snapshot, degrees[0], self.n_snapshots))[snapshot]
        # On large graphs the loops are too light to matter, and would cost a pass in each product.
        at = np.flatnonzero(np.sqrt(degrees[0] * degrees[-1]) > _LIGHTEST_LOOP * volume)
        if len(at):
            rows = sp.csr_array((own.data, own.indices, own.indptr), (layout.size, layout.size))
            at = at[rows.diagonal()[at] == 0]
        if self.signed:
            ones = np.ones((layout.size, 1))
            degrees = [self.W.dot(ones)[:, 0], self.W.tdot(ones)[:, 0]]
        weights = degrees[0][at] * degrees[-1][at] / volume[at]
        loops = sp.csr_array((weights, (at, at + layout.start)), (layout.size, layout.n))
        return RowMatrix(layout, [Piece(loops, 0)])


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int64), *parts])


# A store keeps small counts as bytes, for which a table is far quicker than the functions.
_COUNTS = np.arange(256)


def _sum_of_logs(weights: np.ndarray) -> float:
    if weights.dtype == np.uint8:
        weights = weights[weights != 1]
    return float(np.log(np.abs(weights), dtype=np.float64).sum())


def _compressed(weights: np.ndarray, typical: float) -> np.ndarray:
    if weights.dtype == np.uint8:
        return _compressed(_COUNTS, typical).take(weights)
    return np.arcsinh(np.divide(weights, typical, dtype=np.float64)).astype(np.float32)


def read_pairs(comm: Communicator, snapshots: Snapshots) -> PairGraph:
    """Each rank reads only its own rows. Collective."""
    rows = Layout.balanced(comm, snapshots)
    n = rows.n
    pieces: list[tuple[int, int, sp.csr_array]] = []  # with its snapshot and its first pair
    sources = []
    targets = []
    logs = 0.0
    with comm.together(), progress("reading snapshots", rows.size) as update:
        for t, start, stop, local in rows.segments:
            first = t * n + start
            columns = []
            for W in snapshots._pieces(t, start, stop):
                pieces.append((t, first, W))
                sources.append(np.flatnonzero(np.diff(W.indptr)) + first)
                columns.append(W.indices)
                logs += _sum_of_logs(W.data)
                first += W.shape[0]
            # An undirected snapshot that is whole on this rank has no targets but its sources.
            if snapshots.directed or stop - start < n:
                targets.append(distinct(columns, n) + t * n)
            update(local.stop)
    typical = float(np.exp(comm.sum(logs) / snapshots.entries.sum()))

    pairs, wanted = _joined(sources), _joined(targets)
    if snapshots.directed:
        pairs = np.union1d(pairs, rows.route(wanted)[0])
    layout = Layout.of_sizes(comm, len(pairs))
    wanted = wanted[(wanted < rows.start) | (wanted >= rows.stop)]
    theirs = rows.ask(lambda at: np.searchsorted(pairs, at + rows.start) + layout.start, wanted)

    # The table from a vertex to its pair's number is filled anew for each snapshot.
    number = np.empty(n, index_type(layout.n))
    renumbered = []
    filled = -1
    pieces.reverse()
    while pieces:
        t, first, W = pieces.pop()
        if t != filled:
            low, high = np.searchsorted(pairs, [t * n, (t + 1) * n])
            number[pairs[low:high] - t * n] = np.arange(low, high) + layout.start
            low, high = np.searchsorted(wanted, [t * n, (t + 1) * n])
            number[wanted[low:high] - t * n] = theirs[low:high]
            filled = t
        low, high = np.searchsorted(pairs, [first, first + W.shape[0]])
        active = sp.csr_array((high - low, layout.n))
        active.indptr = np.append(W.indptr[pairs[low:high] - first], W.indptr[-1])
        active.indices = number.take(W.indices)
        active.data = _compressed(W.data, typical)
        renumbered.append(Piece(active, 0))
    signed = bool(snapshots.info.get("signed"))
    W = RowMatrix(layout, renumbered)
    return PairGraph(layout, pairs, W, n, len(snapshots), snapshots.directed, signed)
