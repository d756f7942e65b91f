"""A window's trajectories, shared among the ranks, and the boxes in which they count."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from stgl_dist.flows.followed import Tracks
from stgl_dist.flows.grid import OUTSIDE, Grid
from stgl_dist.methods.multiview import tuning
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout


class Stencil(NamedTuple):
    """Where local trajectories count in one snapshot. Box ``grid.size`` stands for none."""

    home: np.ndarray  # the box that holds each
    boxes: np.ndarray  # (trajectories, 1), or (trajectories, 2^d) with soft counts
    weights: np.ndarray | None  # like ``boxes``; None for ones
    known: np.ndarray  # seen, or known to be lost

    @property
    def own_votes(self) -> np.ndarray:
        """The weight of each trajectory in its own box."""
        if self.weights is None:
            return np.ones(len(self.home))
        return np.asarray((self.weights * (self.boxes == self.home[:, None])).sum(axis=1))

    def matrix(self, size: int) -> sp.csr_array:
        """The weights, with shape (trajectories, size + 1)."""
        count, width = self.boxes.shape
        data = np.ones(self.boxes.size) if self.weights is None else self.weights.ravel()
        return sp.csr_array(
            (data, self.boxes.ravel(), np.arange(count + 1) * width), (count, size + 1)
        )


def _neighbours(grid: Grid, points: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest box centres, with the weights of linear interpolation (cloud in cell)."""
    at = np.where(seen, (points - grid.lower) / grid.widths - 0.5, 0)
    below = np.floor(at).astype(np.int64)
    modes: Any = tuple("wrap" if axis.edge == "periodic" else "clip" for axis in grid.axes)
    boxes, weights = [], []
    for corner in itertools.product((0, 1), repeat=len(at)):
        index = below + np.array(corner)[:, None]
        box = np.ravel_multi_index(tuple(index), grid.shape, modes)
        boxes.append(np.where(seen, box, grid.size))
        weights.append(np.prod(1 - abs(at - index), axis=0))
    return np.stack(boxes, axis=1), np.stack(weights, axis=1)


@dataclass
class Cloud:
    """Each rank has a range of the trajectories, and holds the grid for one snapshot at a time.

    Boxes are ``scale`` times as wide as the store's. Towards a pole, neighbours along a parallel
    count as one *cell*, so that all cells have about one area. A cell has its middle box's number.
    A ``halved`` cloud has only the first half of the window.
    """

    comm: Communicator
    tracks: Tracks
    window: int
    scale: int = 1
    halved: bool = False

    @cached_property
    def layout(self) -> Layout:
        return Layout.even(self.comm, self.tracks.windows[self.window].trajectories)

    @property
    def n_snapshots(self) -> int:
        count = self.tracks.windows[self.window].n_snapshots
        return count // 2 + 1 if self.halved else count

    @property
    def slides(self) -> bool:
        """Whether the window shares a time with another."""
        some = self.tracks.windows[max(self.window - 1, 0) : self.window + 2]
        return any(a.last >= b.first for a, b in itertools.pairwise(some))

    @cached_property
    def grid(self) -> Grid:
        grid = self.tracks.grid
        axes = (replace(axis, boxes=max(round(axis.boxes / self.scale), 1)) for axis in grid.axes)
        return replace(grid, axes=tuple(axes))

    @cached_property
    def latitude(self) -> float | None:
        """Where a box has unit area. None if all boxes count alike."""
        grid, observed = self.tracks.grid, self.tracks.per_box is None
        return grid.widest_latitude if observed and grid.spherical else self.tracks.latitude

    def _joined(self, latitudes: np.ndarray) -> np.ndarray:
        """The boxes that make a cell at these latitudes."""
        ratio = math.cos(math.radians(self.latitude or 0)) / np.cos(np.radians(latitudes))
        return np.asarray(np.clip(np.rint(ratio), 1, self.grid.shape[0]))

    @cached_property
    def cells(self) -> np.ndarray:
        """The cell of each box, and of the last one that stands for none."""
        grid, boxes = self.grid, np.arange(self.grid.size)
        if self.latitude is not None:
            column, row, *rest = np.unravel_index(boxes, grid.shape)
            width = grid.shape[0] / np.rint(grid.shape[0] / self._joined(grid.axes[1].centres))[row]
            middle = (np.floor((column + 0.5) / width) + 0.5) * width
            boxes = np.ravel_multi_index((middle.astype(int), row, *rest), grid.shape)
        return np.append(boxes, grid.size)

    @cached_property
    def has_cells(self) -> bool:
        """Whether any boxes are joined."""
        return bool((np.diff(self.cells) != 1).any())

    @cached_property
    def box_areas(self) -> np.ndarray:
        if self.latitude is None:
            return np.ones(self.grid.size)
        return self.grid.areas(np.arange(self.grid.size), self.latitude)

    @cached_property
    def areas(self) -> np.ndarray:
        """That of each box's cell."""
        return np.bincount(self.cells[:-1], self.box_areas)[self.cells[:-1]]

    @property
    def earth_radius(self) -> float:
        """In box widths."""
        area = np.radians(self.grid.widths[:2]).prod() * math.cos(math.radians(self.latitude or 0))
        return 1 / math.sqrt(area)

    def places(self, cells: np.ndarray) -> np.ndarray:
        """Points whose distances are those between cells, in box widths: shape (cells, D).

        A periodic axis becomes a circle, and lon and lat become a sphere.
        """
        grid, index = self.grid, list(np.unravel_index(cells, self.grid.shape))
        columns: list[np.ndarray] = []
        if self.latitude is not None:
            lon, lat = (np.radians(axis.centres)[index.pop(0)] for axis in grid.axes[:2])
            unit = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
            columns += [each * self.earth_radius for each in unit]
        for axis, at in zip(grid.axes[len(grid.axes) - len(index) :], index, strict=True):
            radius = axis.boxes / (2 * math.pi)
            circle = [radius * np.cos(at / radius), radius * np.sin(at / radius)]
            columns += circle if axis.edge == "periodic" else [at]
        return np.stack(columns, axis=1).astype(float)

    @cached_property
    def crowd(self) -> float:
        """The others that a trajectory usually has in its box of the store. Collective."""
        if self.tracks.per_box is not None:
            return self.tracks.per_box
        grid, pairs, total = self.tracks.grid, 0.0, 0.0
        for snapshot in self.spread(8):
            boxes = grid.locate(self.positions(snapshot))
            counts = self.comm.sum(np.bincount(boxes[boxes != OUTSIDE], minlength=grid.size))
            pairs, total = pairs + counts @ (counts - 1.0), total + counts.sum()
        return pairs / max(total, 1)

    @property
    def soft(self) -> bool:
        """Whether a position also counts in the boxes next to its own."""
        return self.crowd < tuning.CROWDED and len(self.grid.axes) <= 3

    def spread(self, count: int) -> list[int]:
        """At most ``count`` snapshots, evenly from the first to the last."""
        return np.unique(np.linspace(0, self.n_snapshots - 1, count).round().astype(int)).tolist()

    def middle_first(self) -> list[int]:
        """All snapshots, from the middle outwards."""
        return sorted(range(self.n_snapshots), key=lambda t: abs(t - self.n_snapshots // 2))

    def positions(self, snapshot: int) -> np.ndarray:
        """Collective, so that all ranks hear of a damaged part."""
        with self.comm.together():
            return self.tracks.positions(self.window, snapshot, self.layout.start, self.layout.stop)

    def ids(self) -> np.ndarray:
        """Those of the local trajectories. Collective, as ``positions`` is."""
        with self.comm.together():
            return self.tracks.ids(self.window, self.layout.start, self.layout.stop)

    def stencil(self, snapshot: int, shift: np.ndarray | None = None) -> Stencil:
        """``shift`` moves the points by so many boxes along each axis, but not off the grid."""
        grid, points = self.grid, self.positions(snapshot)
        steps = [] if shift is None else list(shift * grid.widths[:, 0])
        if steps and self.has_cells:
            steps[0] = steps[0] * self._joined(np.clip(np.nan_to_num(points[1]), -90, 90))
        for x, axis, by in zip(points, grid.axes, steps, strict=False):
            x += by
            if axis.edge != "periodic":
                np.clip(x, axis.lower, axis.upper - 1e-9 * axis.length, out=x, where=np.isfinite(x))
        home = grid.locate(points)
        seen, known = home != OUTSIDE, ~np.isnan(points[0])
        home[~seen] = grid.size
        home = self.cells[home] if self.has_cells else home
        if self.soft:
            boxes, weights = _neighbours(grid, points, seen)
            return Stencil(home, self.cells[boxes], weights, known)
        return Stencil(home, home[:, None], None, known)

    def count(self, stencil: Stencil, values: np.ndarray | None = None) -> np.ndarray:
        """The local trajectories in each box, or the sum of their ``values``."""
        weights = stencil.weights
        if values is not None:
            weights = values[:, None] * (1.0 if weights is None else weights)
        flat = None if weights is None else weights.ravel()
        return np.bincount(stencil.boxes.ravel(), flat, self.grid.size + 1)[:-1].astype(float)

    def usual(self, counts: np.ndarray) -> np.ndarray:
        """The count of each cell if it is full of trajectories: as seeded, or as the median one."""
        if self.tracks.per_box is not None:
            return self.tracks.per_box * self.tracks.grid.size / self.grid.size * self.areas
        ordered = np.sort(counts[counts > 0])
        total = np.cumsum(ordered)
        median = ordered[np.searchsorted(total, total[-1] / 2)] if len(total) else 1.0
        return np.full(self.grid.size, median)

    def least(self, counts: np.ndarray) -> np.ndarray:
        """A cell with fewer trajectories counts as holding other water too."""
        # Soft counts of sparse tracks are often low by chance, in the middle of a set too.
        return tuning.FLOOR * self.usual(counts) * (not self.soft)

    def indicators(self, labels: np.ndarray, k: int) -> sp.csr_array:
        """A row for each of sets 0 to k - 1, over the local trajectories."""
        at = np.flatnonzero(labels >= 0)
        return sp.csr_array((np.ones(len(at), np.float32), (labels[at], at)), (k, self.layout.size))

    def total(self, table: sp.csr_array) -> sp.csr_array:
        """The sum of a sparse table over the ranks. Collective."""
        return sp.csr_array(sum(self.comm.allgather(table)))

    def beside_empty(self, counts: np.ndarray) -> np.ndarray:
        """The boxes at the edge of the water that is followed. A wall or a pole is no edge."""
        empty = (counts[self.cells[:-1]] == 0).reshape(self.grid.shape)
        found = np.zeros_like(empty)
        for (k, axis), shift in itertools.product(enumerate(self.grid.axes), (1, -1)):
            beside = np.roll(empty, shift, axis=k)
            if axis.edge != "periodic":
                end = axis.lower if shift > 0 else axis.upper
                pole = self.grid.spherical and k == 1 and abs(end) >= 90
                np.moveaxis(beside, k, 0)[min(shift, 0)] = axis.edge == "open" and not pole
            found |= beside
        return found.ravel()

    def radius(self, boxes: np.ndarray) -> np.ndarray:
        """Of a ball of so many boxes, in box widths."""
        d = len(self.grid.axes)
        return np.asarray((boxes * math.gamma(d / 2 + 1)) ** (1 / d) / math.sqrt(math.pi))

    def rigid_leak(self, boxes: np.ndarray) -> np.ndarray:
        """The leak of a ball of so many boxes that keeps its shape."""
        depth = math.sqrt(self.diffusivity / math.pi)
        return np.asarray(len(self.grid.axes) * depth / np.maximum(self.radius(boxes), 1))

    @property
    def diffusivity(self) -> float:
        """Half the variance, along an axis, between two positions that share a box."""
        return 1 / 6 if self.soft else 1 / 12
