"""The cores of eddies, by the Lagrangian-averaged vorticity deviation (LAVD).

A trajectory's LAVD is the integral over time of ``|vorticity - its mean over the grid|``, which is
twice the angle by which its water turns. A core is the water inside the outermost convex contour
round a peak of the LAVD, if that water stays together.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import map_coordinates, maximum_filter

from stgl_dist.methods.multiview import tuning
from stgl_dist.methods.multiview.cloud import Cloud

_RAYS = 32
_ANGLES = 2 * np.pi * np.arange(_RAYS) / _RAYS
_RADII = 0.5 * 1.05 ** np.arange(160)  # in box widths, along each ray


def rotations(cloud: Cloud) -> np.ndarray | None:
    """Each local trajectory's LAVD, negative if it turns clockwise; None without a vorticity."""
    if (backdrop := cloud.tracks.backdrop) is None or backdrop.elapsed is None:
        return None
    window, (lavd, net) = cloud.tracks.windows[cloud.window], np.zeros((2, cloud.layout.size))
    steps = np.diff(backdrop.elapsed[window.first : window.first + cloud.n_snapshots])
    for snapshot, weight in enumerate(np.convolve(steps, [0.5, 0.5])):  # the trapezoidal rule
        vorticity = backdrop.vorticity[window.first + snapshot]
        wet = np.isfinite(vorticity) & ~backdrop.land
        mean = vorticity[wet] @ cloud.box_areas[wet] / max(cloud.box_areas[wet].sum(), 1e-300)
        deviation = np.append(np.nan_to_num(vorticity - mean), 0)
        angles = weight * deviation[cloud.grid.locate(cloud.positions(snapshot))]
        lavd += abs(angles)
        net += angles
    return np.copysign(lavd, net)


def _around(cloud: Cloud, cell: int, offsets: np.ndarray) -> np.ndarray:
    """The points, shape (2, ...), at these offsets x + iy from a cell's centre, in box widths."""
    grid, index = cloud.grid, np.unravel_index(cell, cloud.grid.shape)
    centre = [axis.centres[i] for axis, i in zip(grid.axes, index, strict=True)]
    if cloud.latitude is not None:
        return grid.around(centre, offsets * math.degrees(1 / cloud.earth_radius))
    return grid.around(centre, offsets.real * grid.widths[0] + 1j * offsets.imag * grid.widths[1])


def _dents(radii: np.ndarray) -> np.ndarray:
    """The area that star-shaped polygons lack to be convex, over their own. Rows are polygons."""
    inverse = 1 / radii
    for _ in range(_RAYS):  # move each corner out to the line between its neighbours
        line = (np.roll(inverse, 1, 1) + np.roll(inverse, -1, 1)) / (2 * math.cos(_ANGLES[1]))
        inverse = np.minimum(inverse, line)
    own, hull = ((r * np.roll(r, 1, 1)).sum(axis=1) for r in (radii, 1 / inverse))
    return np.asarray(hull / own - 1)


def _outline(cloud: Cloud, peak: int, lavd: np.ndarray, fates: np.ndarray) -> np.ndarray | None:
    """The radius of a peak's core along each ray, if it has one.

    ``lavd`` is on the grid with a margin of one box, and NaN where nothing was seeded. ``fates``
    has for the water of each box, and
    of none: the share that is kept to the end, and the sums there of squared places and of places.
    """
    grid, radii = cloud.grid, _RADII[max(cloud.grid.shape) / 2 > _RADII]
    points = _around(cloud, peak, radii * np.exp(1j * _ANGLES[:, None])).reshape(2, -1)
    boxes = grid.locate(points).reshape(_RAYS, -1)
    index = (grid.wrapped(points) - grid.lower) / grid.widths + 0.5
    along = map_coordinates(lavd, index, order=1, cval=np.nan).reshape(_RAYS, -1)
    # A ray first crosses a level where its running minimum does. It passes over an island, and a
    # level that it has not crossed when the seeded water ends has no closed contour.
    along[:, 0] = np.nan_to_num(along[:, 0], nan=np.nanmax(along, initial=0))
    along = np.fmin.accumulate(along, axis=1)
    levels = along.mean(axis=0)
    levels = levels[(levels > along[:, -1].max()) & (levels < along[:, 0].min())]
    contours = np.array([np.interp(-levels, -ray, radii) for ray in along]).T
    contours = contours[np.square(contours).mean(axis=1) >= tuning.LEAST_RADIUS**2]
    # The rays do not resolve a sliver, or a contour that all but touches the peak.
    contours = contours[contours.max(axis=1) <= tuning.MOST_ASPECT * contours.min(axis=1)]
    contours = contours[_dents(contours) <= tuning.MOST_DENT]
    if not len(contours):
        return None
    reached = radii <= contours.max()
    radii, boxes = radii[reached], boxes[:, reached]
    start = (radii * np.exp(1j * _ANGLES[:, None])).ravel()
    # A box on the contour also holds water from outside it, which may go anywhere.
    weights = ((radii <= contours[..., None] - 0.5) * radii**2).reshape(len(contours), -1)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    before = weights @ abs(start) ** 2 - abs(weights @ start) ** 2 + 1 / 6
    kept, squares, *places = (weights @ fates[boxes.ravel()]).T
    kept = np.maximum(kept, 1e-9)
    after = squares / kept - np.square(places / kept).sum(axis=0)
    together = (after <= tuning.MOST_SPREAD**2 * before) & (kept >= 1 - tuning.SHARED)
    return contours[together][-1] if together.any() else None


def _cells_within(cloud: Cloud, peak: int, outline: np.ndarray) -> np.ndarray:
    """The cells that lie at least half inside an outline, judged by nine points a box."""
    side = np.arange(-math.ceil(3 * outline.max()), math.ceil(3 * outline.max()) + 1) / 3
    offsets = (side + 1j * side[:, None]).ravel()
    offsets = offsets[
        abs(offsets) <= np.interp(np.angle(offsets), _ANGLES, outline, period=2 * np.pi)
    ]
    boxes = cloud.grid.locate(_around(cloud, peak, offsets))
    cells, counts = np.unique(cloud.cells[boxes[boxes >= 0]], return_counts=True)
    return np.asarray(cells[counts / 9 >= cloud.areas[cells] / 2])


def _core_of_each_cell(cloud: Cloud, lavd: np.ndarray, fates: np.ndarray) -> np.ndarray:
    """Numbered from 0, the highest peak first; -1 for none."""
    padded = lavd.reshape(cloud.grid.shape)
    for k, axis in enumerate(cloud.grid.axes):
        margin = [(int(j == k),) * 2 for j in range(2)]
        padded = np.pad(padded, margin, "wrap" if axis.edge == "periodic" else "edge")
    highest = maximum_filter(np.nan_to_num(padded), 3)[1:-1, 1:-1].ravel()
    peaks = np.flatnonzero((lavd == highest) & (lavd >= 4 * np.pi * tuning.LEAST_TURNS))
    peaks = np.unique(cloud.cells[peaks])
    cores, count = np.full(cloud.grid.size + 1, -1), 0
    for peak in peaks[np.argsort(-lavd[peaks], kind="stable")].tolist():
        if cores[peak] < 0 and (outline := _outline(cloud, peak, padded, fates)) is not None:
            cells = _cells_within(cloud, peak, outline)
            if len(cells) and (cores[cells] < 0).all():
                cores[cells], count = count, count + 1
    return cores


def find_cores(cloud: Cloud, lavd: np.ndarray) -> sp.csr_array:
    """A row for each core over the local trajectories, from their LAVD. Collective."""
    n, (first, last) = cloud.grid.size, (cloud.stencil(t) for t in (0, cloud.n_snapshots - 1))
    kept = last.home < n
    places = cloud.places(last.home * kept) * kept[:, None]
    columns = [None, abs(lavd), kept, np.square(places).sum(axis=1), *places.T]
    sums = cloud.comm.sum(np.array([np.bincount(first.home, c, n + 1) for c in columns], float))
    sums[:, n] = 0
    means = (sums[1:] / np.maximum(sums[0], 1))[:, cloud.cells]
    means[0, sums[0, cloud.cells] == 0] = np.nan
    cores = cloud.comm.on_root(lambda: _core_of_each_cell(cloud, means[0, :-1], means[1:].T))
    return cloud.indicators(cores[first.home], int(cores.max()) + 1)


def brief_cores(cloud: Cloud, lasting: sp.csr_array, lavd: np.ndarray) -> sp.csr_array:
    """The cores of the first half of a window that touch none of the ``lasting``. Collective.

    An eddy that merges or dies may not live through any whole window. The ``lavd`` of their water
    becomes what its rate in that half would give.
    """
    half = replace(cloud, halved=True)
    if (early := rotations(half)) is None or half.n_snapshots == cloud.n_snapshots:
        return lasting[:0]
    cores = find_cores(half, early)
    cores = cores[cloud.comm.sum(cores @ lasting.sum(axis=0)) == 0]
    lavd[cores.indices] = early[cores.indices] * (cloud.n_snapshots - 1) / (half.n_snapshots - 1)
    return cores
