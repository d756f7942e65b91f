"""A start for a fine flow, from the same flow on larger boxes.

As boxes shrink, the leading eigenvalues crowd towards 1 and a random start takes ever more
products, but the eigenvectors hardly change.
"""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from stgl_dist.core.arrays import aligned
from stgl_dist.core.kinds import data_kind
from stgl_dist.core.seeding import fill_noise, stream
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.linalg.subspace import Subspace
from stgl_dist.methods.eigen.edges import read_edges
from stgl_dist.methods.eigen.operator import Folded
from stgl_dist.methods.eigen.walk import flow_walk
from stgl_dist.parallel.halo import Halo
from stgl_dist.parallel.layout import Layout

_FACTOR = 4  # boxes merged along each axis
_TOL = 1e-5  # well below the error of interpolation
_LEAST_BOXES = 16_000  # below this, a random start is about as quick


class Coarsened(Snapshots):
    """A flow's counts, summed over blocks of boxes as they are read."""

    def __init__(self, fine: Snapshots) -> None:
        self.fine, axes = fine, fine.info["flow"]["axes"]
        self.fine_shape = tuple(axis["boxes"] for axis in axes)
        self.shape = tuple(-(-boxes // _FACTOR) for boxes in self.fine_shape)
        self.n_vertices = math.prod(self.shape)
        self.directed = True
        self.times = fine.times
        self.entries = fine.entries // _FACTOR ** len(axes)
        self.info = {"flow": {"axes": [{"boxes": boxes} for boxes in self.shape]}}

    def parents(self, boxes: np.ndarray) -> np.ndarray:
        places = np.unravel_index(boxes, self.fine_shape)
        return np.ravel_multi_index([place // _FACTOR for place in places], self.shape)

    def _children(self, start: int, stop: int) -> tuple[int, int]:
        """A range of fine boxes, whole slabs along the first axis, that covers these."""
        slab = math.prod(self.shape[1:])
        fine_slab = _FACTOR * math.prod(self.fine_shape[1:])
        return start // slab * fine_slab, min(-(-stop // slab) * fine_slab, self.fine.n_vertices)

    def _pieces(self, t: int, start: int, stop: int) -> Iterator[sp.csr_array]:
        low, high = self._children(start, stop)
        total = sp.csr_array((stop - start, self.n_vertices))
        for W in self.fine._pieces(t, low, high):
            rows = self.parents(np.arange(low, low + W.shape[0])) - start
            rows = np.repeat(rows, np.diff(W.indptr))
            mine = (rows >= 0) & (rows < stop - start)
            places = rows[mine], self.parents(W.indices[mine])
            total = total + sp.csr_array((W.data[mine].astype(np.float64), places), total.shape)
            low += W.shape[0]
        yield total

    def _lost(self, t: int, start: int, stop: int) -> np.ndarray:
        low, high = self._children(start, stop)
        rows = self.parents(np.arange(low, high)) - start
        mine = (rows >= 0) & (rows < stop - start)
        return np.bincount(rows[mine], self.fine._lost(t, low, high)[mine], stop - start)

    def _row_at(self, t: int, cost: float, row_cost: float) -> int:
        return int(cost / (row_cost + self.entries[t] / self.n_vertices))

    def _ids(self, start: int, stop: int) -> pa.Array:
        return pa.array(np.arange(start, stop))

    @property
    def _fingerprint(self) -> str:
        return f"coarsened {self.fine._fingerprint}"


def worthwhile(snapshots: Snapshots, wanted: int) -> bool:
    """Whether this is a fine flow with enough boxes in use that the coarse one has its sets."""
    if not data_kind(snapshots.info).is_flow or snapshots.n_vertices < _LEAST_BOXES:
        return False
    return bool(Coarsened(snapshots).entries.min() >= 1000 * wanted)


def fill_from_coarse(
    snapshots: Snapshots, G: Folded, wanted: int, seed: int, x: np.ndarray
) -> None:
    """Fill block ``x`` with the coarse flow's eigenvectors. Collective."""
    coarse = Coarsened(snapshots)
    fine = G.layout
    layout = Layout.balanced(fine.comm, coarse, skip_last=True)
    small = Folded(flow_walk(read_edges(coarse, layout, skip_last=True)))
    y = aligned((small.layout.size, x.shape[1]), np.float32)
    if worthwhile(coarse, wanted):
        fill_from_coarse(coarse, small, wanted, seed, y)
    else:
        fill_noise(stream(seed, 3), small.layout.start, y)
    block = Subspace(small, y, wanted, _TOL, lambda: False)
    block.converge()
    functions = block.x / small.temporal[:, None].astype(np.float32)

    t, boxes = np.divmod(np.arange(fine.start, fine.stop), fine.n)
    rows, which = np.unique(t * coarse.n_vertices + coarse.parents(boxes), return_inverse=True)
    first, last = np.searchsorted(rows, [small.layout.start, small.layout.stop])
    ghosts = Halo(small.layout, np.delete(rows, slice(first, last))).scatter_forward(functions)()
    own = functions[rows[first:last] - small.layout.start]
    np.take(np.concatenate([ghosts[:first], own, ghosts[first:]]), which, axis=0, out=x)
    x *= G.temporal[:, None]
