"""A rank's share of the snapshots, read once."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.arrays import distinct
from stgl_dist.core.jit import kernel
from stgl_dist.core.kinds import data_kind
from stgl_dist.core.log import progress
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError
from stgl_dist.parallel.layout import Layout, Segment


@kernel
def _row_sums(indptr: np.ndarray, data: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out`` (rows,) with the row sums of a CSR matrix, in double precision."""
    for i in range(len(out)):
        total = 0.0
        for e in range(indptr[i], indptr[i + 1]):
            total += data[e]
        out[i] = total


@dataclass
class Edges:
    """Local rows of ``W_t``, and for each local row its out-edges' number and total weight.

    ``pieces`` pairs each run of rows with where it lies. ``entered`` marks rows with an in-edge,
    and ``lost`` is the weight that leaves the vertex set.
    """

    layout: Layout
    pieces: list[tuple[Segment, sp.csr_array]]
    count: np.ndarray
    weight: np.ndarray
    entered: np.ndarray
    lost: np.ndarray

    @property
    def active(self) -> np.ndarray:
        return (self.count > 0) | self.entered


def read_edges(snapshots: Snapshots, layout: Layout, *, skip_last: bool) -> Edges:
    """Read this rank's rows; with ``skip_last`` the last snapshot's are counted only. Collective.

    A layout may reach one snapshot past the data; that one has no edges.
    """
    comm, n, size = layout.comm, layout.n, layout.size
    count, entered = np.zeros(size, np.int32), np.zeros(size, bool)
    edges = Edges(layout, [], count, np.zeros(size), entered, np.zeros(size))
    elsewhere = [np.empty(0, np.int64)]
    with comm.together(), progress("reading snapshots", size) as update:
        for t, start, stop, rows in layout.segments:
            if t == len(snapshots):
                break
            targets = []
            if data_kind(snapshots.info).is_flow:
                edges.lost[rows] = snapshots._lost(t, start, stop)
            first = start
            for W in snapshots._pieces(t, start, stop):
                last, shift = first + W.shape[0], rows.start - start
                here = Segment(t, first, last, slice(first + shift, last + shift))
                count[here.rows] = np.diff(W.indptr)
                _row_sums(W.indptr, W.data, edges.weight[here.rows])
                targets.append(W.indices)
                if not (skip_last and t == layout.n_snapshots - 1):
                    edges.pieces.append((here, W))
                first = last
                update(here.rows.stop)
            if not np.isfinite(edges.weight[rows]).all():
                raise InputError(f"weights in snapshot {t} overflow when added; scale them down")
            if snapshots.directed:
                found = distinct(targets, n) + t * n
                mine = (found >= layout.start) & (found < layout.stop)
                entered[found[mine] - layout.start] = True
                elsewhere.append(found[~mine])
    if snapshots.directed:
        found = np.concatenate(elsewhere)
        entered[comm.route(layout.owners(found), found)[0] - layout.start] = True
    else:
        entered[:] = count > 0
    return edges
