"""A set's boxes at one time: its centre, area, shape and outline."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from stgl_dist.errors import InputError, require
from stgl_dist.flows.grid import Grid
from stgl_dist.flows.units import METRES_PER_DEGREE, metres_in
from stgl_dist.results.timeline import is_planar

if TYPE_CHECKING:
    from stgl_dist.results.contents import Contents


def plane_grid(result: "Contents") -> Grid:
    if not is_planar(result):
        raise InputError("eddies, outlines and tracks are for flows in two dimensions")
    return Grid.from_info(result.summary["input"]["info"]["flow"])


def kilometres(grid: Grid) -> list[float] | None:
    """In one unit of each axis (at the equator), if the axes have units of length."""
    metres = [METRES_PER_DEGREE if grid.spherical else metres_in(a.units) for a in grid.axes]
    return [each / 1e3 for each in metres if each] if all(metres) else None


@dataclass(frozen=True)
class Shape:
    """``body`` is the boxes of the largest connected piece.

    In ``centre`` each piece weighs as the square of its area, so stray boxes hardly move it, and it
    does not jump when another piece becomes the largest.
    """

    centre: tuple[float, float]
    area: float
    compactness: float
    body: np.ndarray
    depth: np.ndarray  # of each box of the body, from the edge
    areas: np.ndarray  # likewise


class Patch:
    """Boxes as a bitmap whose first box is ``corner``. It runs on over a periodic seam."""

    def __init__(self, grid: Grid, boxes: np.ndarray) -> None:
        self.grid, self.boxes, self.wraps = grid, boxes, False
        index = np.array(np.unravel_index(boxes, grid.shape))
        for axis, at in zip(grid.axes, index, strict=True):
            if axis.edge == "periodic":
                used = np.unique(at)
                gaps = np.diff(used, prepend=used[-1] - axis.boxes)
                at[at < used[gaps.argmax()]] += axis.boxes
                self.wraps |= len(used) == axis.boxes
        self.corner = index.min(axis=1)
        self.index = index - self.corner[:, None]
        self.bitmap = np.zeros(self.index.max(axis=1) + 1, bool)
        self.bitmap[*self.index] = True

    def _place(self, index: np.ndarray) -> np.ndarray:
        return self.grid.lower + (index + self.corner[:, None] + 0.5) * self.grid.widths

    def shape(self) -> Shape:
        """Compactness is a disc's second moment over the body's, times the body's share."""
        grid, (x, y) = self.grid, self._place(self.index)
        scale = np.array(kilometres(grid) or [1.0, 1.0])
        dx, dy = grid.widths[:, 0] * scale
        widths = dx * np.cos(np.radians(y * grid.spherical))
        areas = widths * dy
        pieces = ndimage.label(self.bitmap, np.ones((3, 3)))[0][*self.index]
        sizes = np.bincount(pieces, areas)
        if grid.spherical:
            lon, lat = np.radians([x, y])
            points = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
            points *= np.degrees(scale[0])
        else:
            points = np.array([x, y]) * scale[:, None]
        body = pieces == sizes.argmax()
        offsets = points[:, body] - np.average(points[:, body], 1, areas[body])[:, None]
        moment = (np.square(offsets).sum(axis=0) + (widths[body] ** 2 + dy**2) / 12) @ areas[body]
        compactness = sizes.max() ** 3 / (2 * math.pi * moment * areas.sum())
        mean = np.average(points, 1, areas * sizes[pieces])
        if grid.spherical:
            east = math.degrees(math.atan2(mean[1], mean[0]))
            east += 360 * round((x.mean() - east) / 360)
            centre = np.array([east, math.degrees(math.atan2(mean[2], math.hypot(*mean[:2])))])
        else:
            centre, compactness = mean / scale, compactness * (not self.wraps)
        cx, cy = grid.wrapped(centre[:, None])[:, 0].tolist()
        depth = ndimage.distance_transform_edt(np.pad(self.bitmap, 1))[*self.index[:, body] + 1]
        area, compactness = float(areas.sum()), min(float(compactness), 1.0)
        return Shape((cx, cy), area, compactness, self.boxes[body], depth, areas[body])

    def polygons(self) -> list[list[np.ndarray]]:
        """For each piece its closed rings of shape (points, 2): the outer one, then its holes.

        Outer rings run anticlockwise. A box's centre is inside just if the box is in the set.
        """
        contourpy = require("contourpy", "flows")
        bitmap = np.pad(self.bitmap, 1).astype(float)
        # Half of a blur rounds the corners, and takes no box across the level.
        height = (bitmap + ndimage.uniform_filter(bitmap, 3, mode="constant")) / 2
        contours = contourpy.contour_generator(z=height.T, fill_type="OuterOffset")
        return [
            np.split(self._place(points.T - 1).T, offsets[1:-1])
            for points, offsets in zip(*contours.filled(0.5, 2), strict=True)
        ]


def patches_in(grid: Grid, boxes: np.ndarray, labels: np.ndarray) -> Iterator[tuple[int, Patch]]:
    """Each set that has any of ``boxes``, with its patch."""
    order = np.argsort(labels, kind="stable")
    sets, starts = np.unique(labels[order], return_index=True)
    for cluster, members in zip(sets.tolist(), np.split(boxes[order], starts[1:]), strict=False):
        if cluster >= 0:
            yield cluster, Patch(grid, members)


def patches(result: "Contents") -> Iterator[tuple[int, int, Patch]]:
    """Snapshot, set and patch, in that order. One snapshot's labels are held at a time."""
    grid, done, now = plane_grid(result), 0, 0
    held: list[np.ndarray] = []

    def finished() -> Iterator[tuple[int, int, Patch]]:
        boxes, labels = np.concatenate([np.empty((2, 0), np.int64), *held], axis=1)
        held.clear()
        return ((now, *each) for each in patches_in(grid, boxes, labels))

    for batch in result.stored.batches(
        ["snapshot", "cluster", *["position"] * result.stored.sparse]
    ):
        snapshot, labels = batch["snapshot"].to_numpy(), batch["cluster"].to_numpy()
        rows = np.flatnonzero(labels >= 0)
        boxes = (
            batch["position"].to_numpy()[rows]
            if result.stored.sparse
            else (rows + done) % grid.size
        )
        done += len(labels)
        for t in np.unique(snapshot[rows]).tolist():
            if t != now:
                yield from finished()
                now = t
            held.append(np.array([boxes, labels[rows]])[:, snapshot[rows] == t])
    yield from finished()
