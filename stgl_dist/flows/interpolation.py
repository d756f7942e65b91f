"""Velocities between the nodes: linear in space and time, and zero at nodes on land."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from stgl_dist.core.jit import kernel
from stgl_dist.core.work_files import map_array
from stgl_dist.flows.advection import Field
from stgl_dist.flows.elementary import sincospi

LAND, UNCOVERED = 1, 2  # nodes that are no water. The velocity is zero on land, and else NaN
_NEAR_POLE = 1e-3  # the least cos(lat): meridians are taken to come no closer


@lru_cache(maxsize=16)
def mapped(path: Path) -> np.ndarray:
    """A slice is verified once, and is then used at every stage of every substep."""
    return map_array(path)


@kernel
def _even_index(
    x: np.ndarray, first: float, length: float, cells: int, periodic: bool, out: np.ndarray
) -> None:
    """The fractional index among equally spaced nodes; NaN over half a cell beyond the ends."""
    for p in range(len(x)):
        share = (x[p] - first) * (1 / length)
        at = (share - periodic * np.floor(share)) * cells
        out[p] = min(max(at, 0.0), cells) if abs(at - cells / 2) <= (cells + 1) / 2 else np.nan


def _uneven_index(x: np.ndarray, nodes: np.ndarray, periodic: bool) -> np.ndarray:
    if periodic:
        x = nodes[0] + (x - nodes[0]) % (nodes[-1] - nodes[0])
    knots = np.r_[1.5 * nodes[0] - 0.5 * nodes[1], nodes, 1.5 * nodes[-1] - 0.5 * nodes[-2]]
    return np.interp(x, knots, np.r_[0, : len(nodes), len(nodes) - 1], np.nan, np.nan)


@kernel
def _blend(
    early: np.ndarray, late: np.ndarray, share: float, land: np.ndarray, shape: tuple[int, ...],
    index: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """The slices and the land are flat. The loops unroll, as the length of ``shape`` is known."""
    d = len(shape)
    for p in range(index.shape[1]):
        x, y, z = index[0, p], index[1, p], index[d - 1, p]
        u = v = w = np.nan
        if not math.isnan(x + y + z):
            u = v = w = 0.0
            i, j, k = (
                min(int(x), shape[0] - 2),
                min(int(y), shape[1] - 2),
                min(int(z), shape[-1] - 2),
            )
            for corner in range(1 << d):
                di, dj, dk = corner & 1, corner >> 1 & 1, corner >> 2
                weight = (x - i if di else i + 1 - x) * (y - j if dj else j + 1 - y)
                node = (i + di) * shape[1] + j + dj
                if d == 3:
                    weight, node = weight * (z - k if dk else k + 1 - z), node * shape[-1] + k + dk
                if land[np.uint64(node)] == LAND:
                    continue
                before, after = weight * (1 - share), weight * share
                a, b, c = np.uint64(node * d), np.uint64(node * d + 1), np.uint64(node * d + d - 1)
                u += before * early[a] + after * late[a]
                v += before * early[b] + after * late[b]
                w += before * early[c] + after * late[c]
        out[0, p], out[1, p] = u, v
        if d == 3:
            out[2, p] = w


@kernel
def _along_parallels(lat: np.ndarray, eastward: np.ndarray) -> None:
    for p in range(len(lat)):
        eastward[p] /= max(sincospi(lat[p] * (1 / 180))[1], _NEAR_POLE)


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
    block = 1 << 15
    tolerance = 1e-2  # kinks at every node make more costly, and the data are no more exact

    def __post_init__(self) -> None:
        # Coordinates stored in single precision are a little uneven.
        self.even = [
            abs(x - np.linspace(x[0], x[-1], len(x))).max() < 2e-3 * (x[1] - x[0])
            for x in self.nodes
        ]

    def _index(self, points: np.ndarray) -> np.ndarray:
        index = np.empty(points.shape)
        for k, (x, nodes) in enumerate(zip(points, self.nodes, strict=True)):
            if self.even[k]:
                length, x = nodes[-1] - nodes[0], np.ascontiguousarray(x)
                _even_index(x, nodes[0], length, len(nodes) - 1, self.periodic[k], index[k])
            else:
                index[k] = _uneven_index(x, nodes, self.periodic[k])
        return index

    def velocity(self, t: float, points: np.ndarray, out: np.ndarray) -> None:
        late = min(max(int(np.searchsorted(self.times, t)), 1), len(self.times) - 1)
        early = max(late - 1, 0)
        share = (t - self.times[early]) / (self.times[late] - self.times[early]) if late else 0.0
        land, share = mapped(self.land), min(max(share, 0.0), 1.0)
        slices = mapped(self.slices[early]).ravel(), mapped(self.slices[late]).ravel()
        _blend(*slices, share, land.ravel(), land.shape, self._index(points), out)
        if self.metric:
            _along_parallels(points[1], out[0])

    def ground(self, points: np.ndarray) -> np.ndarray:
        """0 for water, ``LAND`` or ``UNCOVERED``, as at the nearest node."""
        index = self._index(points)
        nearest = mapped(self.land)[tuple(np.rint(np.nan_to_num(index)).astype(np.intp))]
        return np.where(np.isnan(index).any(axis=0), np.uint8(0), nearest)

    def on_land(self, points: np.ndarray) -> np.ndarray:
        return self.ground(points) > 0  # nothing is seeded beyond a model's grid either

    def per_length(self, points: np.ndarray) -> np.ndarray:
        scale = np.repeat(self.per_metre[:, None], points.shape[1], axis=1)
        if self.spherical:
            _along_parallels(points[1], scale[0])
        return scale
