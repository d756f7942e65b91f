"""Velocities between the nodes: linear in space and time, and zero at nodes on land."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from stgl_dist.flows.advection import Field
from stgl_dist.flows.source import TASK_PARTICLES
from stgl_dist.jit import kernel

_NEAR_POLE = 1e-3  # the least cos(lat): meridians are taken to come no closer


@lru_cache(maxsize=4)
def mapped(path: Path) -> np.ndarray:
    """Only the pages that particles touch are ever read."""
    return np.asarray(np.load(path, mmap_mode="r"))


@kernel
def _cells(
    nodes: np.ndarray, periodic: bool, x: np.ndarray, cell: np.ndarray, within: np.ndarray
) -> None:
    """Each point's cell and place in it; the place is NaN over half a cell beyond the ends."""
    last, first, length = len(nodes) - 2, nodes[0], nodes[-1] - nodes[0]
    density = (last + 1) / length
    for p in range(len(x)):
        at = x[p] - length * np.floor((x[p] - first) / length) if periodic else x[p]
        if not math.isfinite(at):
            cell[p], within[p] = 0, np.nan
            continue
        i = int(min(max((at - first) * density, 0.0), last))
        if not nodes[i] <= at <= nodes[i + 1]:  # the nodes are uneven
            i = min(max(np.searchsorted(nodes, at) - 1, 0), last)
        place = (at - nodes[i]) / (nodes[i + 1] - nodes[i])
        cell[p], within[p] = i, min(max(place, 0.0), 1.0) if -0.5 <= place <= 1.5 else np.nan


@kernel
def _blend(
    early: np.ndarray, late: np.ndarray, share: float, land: np.ndarray, cell: np.ndarray,
    within: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """The slices have shape (nx, ny, nz, d), with nz = 1 in two dimensions."""
    deep = len(cell) == 3
    for p in range(cell.shape[1]):
        a, b, c = within[0, p], within[1, p], within[2, p] if deep else 0.0
        u = v = w = 0.0 * (a + b + c)  # NaN outside
        for dk in range(1 + deep):
            for di in range(2):
                for dj in range(2):
                    i, j, k = cell[0, p] + di, cell[1, p] + dj, cell[2, p] + dk if deep else 0
                    if land[i, j, k]:
                        continue
                    weight = (a if di else 1 - a) * (b if dj else 1 - b) * (c if dk else 1 - c)
                    before, after = weight * (1 - share), weight * share
                    u += before * early[i, j, k, 0] + after * late[i, j, k, 0]
                    v += before * early[i, j, k, 1] + after * late[i, j, k, 1]
                    if deep:
                        w += before * early[i, j, k, 2] + after * late[i, j, k, 2]
        out[0, p], out[1, p] = u, v
        if deep:
            out[2, p] = w


@kernel
def _along_parallels(lat: np.ndarray, eastward: np.ndarray) -> None:
    for p in range(len(lat)):
        eastward[p] /= max(math.cos(math.radians(lat[p])), _NEAR_POLE)


@dataclass
class Interpolated(Field):
    """``slices[i]`` is a file of the velocity at ``times[i]``, in coordinate units.

    With ``metric``, the first component is in degrees at the equator. ``per_metre`` converts
    lengths to coordinate units.
    """

    nodes: list[np.ndarray]
    periodic: list[bool]
    times: np.ndarray
    slices: list[Path]
    land: Path
    metric: bool
    per_metre: np.ndarray
    spherical: bool
    tolerance = 1e-2  # kinks at every node make more costly, and the data are no more exact

    def __post_init__(self) -> None:
        if len(self.slices) > 3:  # go through the slices once, and not once for each block
            self.block = TASK_PARTICLES // 8

    def _place(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell, within = np.empty(points.shape, np.int32), np.empty(points.shape)
        for k, x in enumerate(points):
            _cells(self.nodes[k], self.periodic[k], np.ascontiguousarray(x), cell[k], within[k])
        return cell, within

    def velocity(self, t: float, points: np.ndarray, out: np.ndarray) -> None:
        late = min(max(int(np.searchsorted(self.times, t)), 1), len(self.times) - 1)
        early = max(late - 1, 0)
        share = (t - self.times[early]) / (self.times[late] - self.times[early]) if late else 0.0
        slices = mapped(self.slices[early]), mapped(self.slices[late])
        _blend(*slices, min(max(share, 0.0), 1.0), mapped(self.land), *self._place(points), out)
        if self.metric:
            _along_parallels(points[1], out[0])

    def on_land(self, points: np.ndarray) -> np.ndarray:
        cell, within = self._place(points)
        land = mapped(self.land)
        return (land if len(points) == 3 else land[:, :, 0])[tuple(cell + (within > 0.5))]

    def per_length(self, points: np.ndarray) -> np.ndarray:
        scale = np.repeat(self.per_metre[:, None], points.shape[1], axis=1)
        if self.spherical:
            _along_parallels(points[1], scale[0])
        return scale
