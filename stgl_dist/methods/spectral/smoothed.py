"""The coupling for graphs: ``A = K^T W K``, with W centred in each snapshot.

F describes a pair as a source and G as a target, so groups that point at each other correlate as
well as groups that link inwards. K is the kernel in time of :mod:`smoothing`. B is the degree at
that end plus a share of the snapshot's mean degree, which keeps stray pairs and chains from
leading. An undirected two-sided graph counts as directed from one side to the other.
"""

from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from stgl_dist.core.arrays import aligned
from stgl_dist.errors import InputError
from stgl_dist.linalg.csr import simd_width
from stgl_dist.linalg.matrix import Product, paired_product
from stgl_dist.methods.job import Job
from stgl_dist.methods.spectral.coupling import START_TOL, Coupling, Positions
from stgl_dist.methods.spectral.ends import End, nearest_rotation
from stgl_dist.methods.spectral.kernel_fit import KernelFit
from stgl_dist.methods.spectral.pairs import PairGraph
from stgl_dist.methods.spectral.shuffling import shuffled_pairs
from stgl_dist.methods.spectral.sides import two_sides
from stgl_dist.methods.spectral.smoothing import Paths, Smoother, inverse, smoothed_positions
from stgl_dist.methods.spectral.summed import Summed
from stgl_dist.methods.spectral.timeline import Timeline
from stgl_dist.parallel.layout import Layout

REGULARISER = 0.3  # the share of the snapshot's mean degree that B adds to each degree
_FIRST_SMOOTHING = 0.25


@dataclass
class _Role:
    """The pairs as sources, or as targets. ``edge_weights`` give a mean over a snapshot's edges."""

    end: End
    edge_weights: np.ndarray
    paths: Paths
    smoother: Smoother = field(init=False)


def _regularised(timeline: Timeline, degree: np.ndarray) -> np.ndarray:
    """B on the timeline. It is 0 for a vertex that never has an edge at this end."""
    by_snapshot = np.zeros((2, len(timeline.offsets) - 1))
    for t, (start, stop) in enumerate(pairwise(timeline.offsets)):
        by_snapshot[:, t] = degree[start:stop].sum(), np.count_nonzero(degree[start:stop])
    total, count = timeline.comm.sum(by_snapshot)
    extra = REGULARISER * total / np.maximum(count, 1)
    ever = timeline.by_vertex(degree) > 0
    return np.asarray(degree + extra[timeline.snapshot] * ever[timeline.vertex])


class Smoothed(Coupling):
    """The blocks live on the timeline, and travel to the edges for each product."""

    def __init__(self, graph: PairGraph, seed: int) -> None:
        self.graph, self.comm = graph, graph.layout.comm
        timeline = Timeline(self.comm, graph.pairs, graph.n_vertices, graph.n_snapshots)
        if not self.comm.max(bool((timeline.before != timeline.after).any())):
            raise InputError(
                "no vertex has an edge in two snapshots, so nothing can carry over from one to "
                "the next. Check the ids, use a longer window, or choose method 'tracked'"
            )
        side = None if graph.directed else two_sides(graph, timeline)
        degrees = graph.degrees()
        if side is not None:
            degrees = [degrees[0] * (side == end) for end in (0, 1)]
        self.about = {"coupling": "smoothed", "two_sided": side is not None, "mended": {}}
        self.symmetric = len(degrees) == 1  # one role then serves both ends
        # The degrees and the roots of B are kept in the order of the graph's rows.
        self._degrees = [degree.astype(np.float32) for degree in degrees]
        self._roots = []
        for degree in degrees:
            b = _regularised(timeline, timeline.from_edges(degree))
            self._roots.append(timeline.to_edges(np.sqrt(b).astype(np.float32)))
        self.matrices = graph.W, graph.missing_loops(degrees)
        for matrix in self.matrices:
            matrix.scale(*(inverse(self._roots[end].astype(np.float64)) for end in (0, -1)))
        # Where W's sums are the degrees, the image of a centred block is centred already.
        self._keeps_centred = not (graph.signed or self.comm.max(self.matrices[1].entries))
        self._buffers: dict[str, np.ndarray] = {}
        self._fitted = _FIRST_SMOOTHING
        self._follow(timeline, _FIRST_SMOOTHING)
        paths = [role.paths for role in self._distinct_roles]
        self._kernel_fit: KernelFit | None = KernelFit(timeline, paths, graph.layout.n, seed)

    def _follow(self, timeline: Timeline, smoothing: float | None) -> None:
        """Take up this assignment of the graph's rows to vertices."""
        self.timeline = timeline
        roles = []
        mass = np.zeros(self.graph.n_snapshots)  # shared by both ends, as their mean
        for held, degree in zip(self._roots, self._degrees, strict=True):
            root = timeline.from_edges(held)
            end = End(self.comm, timeline.offsets, root, mass)
            mass += end.totals(root**2) / len(self._roots)
            weights = end.shares_of(timeline.from_edges(degree) * inverse(root), root)
            roles.append(_Role(end, weights, Paths.of(timeline, root**2)))
        self._distinct_roles = roles
        self._roles = roles[0], roles[-1]  # by end
        self.ends = roles[0].end, roles[-1].end
        self.smoothing = None
        self.smooth_by(smoothing)

    def smooth_by(self, smoothing: float | None) -> None:
        if smoothing is not None and smoothing != self.smoothing:
            for role in self._distinct_roles:
                role.smoother = Smoother(role.paths, smoothing)
            self.smoothing = smoothing

    def buffer(self, name: str, rows: int, like: np.ndarray) -> np.ndarray:
        """A block that is kept between calls, since fresh pages cost more than a pass over them."""
        shape = rows, like.shape[1]
        held = self._buffers.pop(name, None)
        if held is None or (held.shape, held.dtype) != (shape, like.dtype):
            del held
            held = aligned(shape, like.dtype)
        self._buffers[name] = held
        return held

    def across(
        self, to: int, x: np.ndarray, out: np.ndarray, product: Product = paired_product
    ) -> None:
        """The product with the centred W alone. It overwrites ``x``."""
        source, target = self._roles[1 - to], self._roles[to]
        source.end.remove(x, source.end.root, source.edge_weights)
        W, loops = self.matrices
        pair = (W, loops) if to == 0 or self.symmetric else (loops, W)
        if self.comm.size == 1:
            product(*pair, x, out, 1.0, out, 0.0, 0.0)
        else:
            held, image = (self.buffer(name, W.n_rows, x) for name in ("held", "image"))
            self.timeline.to_edges(x, held, spare=image)
            product(*pair, held, image, 1.0, image, 0.0, 0.0)
            self.timeline.from_edges(image, out, spare=held)
        if not self._keeps_centred:
            target.end.remove(out, target.edge_weights, target.end.root)

    def apply(self, to: int, x: np.ndarray, out: np.ndarray) -> None:
        smooth = self.buffer("smooth", len(x), x)
        self._roles[1 - to].smoother.apply(x, smooth)
        self.across(to, smooth, out)
        if self._kernel_fit:
            self._kernel_fit.observe(to, out)
        self._roles[to].smoother.apply(out, out)

    def carry(self, to: int, x: np.ndarray, out: np.ndarray) -> None:
        smooth = self.buffer("smooth", len(x), x)
        self._roles[1 - to].smoother.from_others(x, smooth)
        self.across(to, smooth, out)
        # The evidence is pooled only as far as its noise needs, so that a brief change still shows.
        role = self._roles[to]
        widened = self._fitted != self.smoothing
        smoother = Smoother(role.paths, self._fitted) if widened else role.smoother
        smoother.apply(out, out)

    def fit(self) -> None:
        assert self._kernel_fit is not None
        self._fitted = self._kernel_fit.most_predictive()
        self.smooth_by(self._fitted)

    def widen(self, blocks: list[np.ndarray], d: int, k: int) -> bool:
        before = self.smoothing
        assert before is not None and self._kernel_fit is not None
        if k > 1:
            self.smooth_by(self._kernel_fit.widened(blocks, self._turn(blocks, d), before, k))
        return self.smoothing != before

    def start(self, job: Job, d: int) -> tuple[np.ndarray, dict[str, Any]]:
        summed = Summed(self.timeline, self.ends, self.matrices, self.across, self.buffer)
        found = job.solve(summed, d, tol=START_TOL, width=simd_width(d + 1))
        self._buffers.clear()
        return summed.on_pairs(found.vectors.astype(np.float32)), found.work

    def align(self, blocks: list[np.ndarray], d: int) -> np.ndarray:
        """Each snapshot turns towards the weighted past of its own vertices."""
        # A symmetric W gives F and G the same span, so G alone can steer both.
        steering = [(1, "smooth"), (0, "past")][: len(self._roots)]
        pasts = {e: self.buffer(name, len(blocks[e]), blocks[e]) for e, name in steering}
        width = blocks[0].shape[1]
        rotation = np.zeros((width, width), blocks[0].dtype)
        rotations = np.empty((self.graph.n_snapshots, d, d))
        for t, (start, stop) in enumerate(pairwise(self.timeline.offsets.tolist())):
            overlap = np.zeros((width, width))
            for e, past in pasts.items():
                self._roles[e].smoother.gather_past(blocks[e], past, start, stop)
                past[start:stop] -= blocks[e][start:stop]
                overlap += blocks[e][start:stop].T @ past[start:stop]
            rotations[t] = nearest_rotation(self.comm.sum(overlap[:d, :d]))
            rotation[:d, :d] = rotations[t]
            for block in blocks:
                block[start:stop] = block[start:stop] @ rotation
            for e, past in pasts.items():
                past[start:stop] += blocks[e][start:stop]
        return rotations

    def _turn(self, blocks: list[np.ndarray], d: int) -> np.ndarray:
        """The rotation that takes a vertex's place as a target nearest to its place as a source."""
        if self.symmetric:
            return np.eye(d)
        overlaps = self.ends[0].overlaps(blocks[1], blocks[0], d)
        return nearest_rotation(np.einsum("t,tij->ij", self.ends[0].mass, overlaps))

    def positions(self, blocks: list[np.ndarray], d: int) -> Positions:
        self._buffers.clear()
        roles = self._distinct_roles
        smoothers, paths = [role.smoother for role in roles], [role.paths for role in roles]
        turn = self._turn(blocks, d)
        vectors = smoothed_positions(smoothers, paths, blocks, turn)
        if (thin := self.thin(d)).any():
            # The constraint spreads a handful of vertices out whatever their groups, so they
            # take their places from their other snapshots.
            full = ~thin[self.timeline.snapshot, None]
            others = smoothed_positions(smoothers, paths, [block * full for block in blocks], turn)
            marks = [end.root[:, None] * full for end in self.ends]
            share = smoothed_positions(smoothers, paths, marks, np.eye(1))
            np.divide(others, share, out=vectors, where=~full & (share > 0))
        held = self.timeline.to_edges(vectors)
        sides = self._roots[0] > 0 if self.about["two_sided"] else None
        return Positions(self.graph.pairs, held, np.ones(len(held), bool), sides)

    @property
    def layout(self) -> Layout:
        return self.graph.layout

    def in_order(self, block: np.ndarray) -> np.ndarray:
        return self.timeline.to_edges(block)

    def from_order(self, rows: np.ndarray) -> np.ndarray:
        return self.timeline.from_edges(rows)

    def shuffled(self, seed: int) -> "Smoothed":
        """The same snapshots, with the vertices shuffled in each among those of the same roles."""
        graph = self.graph
        twin = copy(self)
        shape = graph.n_vertices, graph.n_snapshots
        roles = (self._roots[0] > 0) + np.int8(2) * (self._roots[-1] > 0)
        pairs = shuffled_pairs(self.comm, graph.pairs, *shape, roles, seed)
        twin._kernel_fit = None  # the null keeps the real record's kernel
        twin._follow(Timeline(self.comm, pairs, *shape), self.smoothing)
        return twin
