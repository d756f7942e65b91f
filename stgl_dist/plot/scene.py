"""What a map of eddies shows, which Matplotlib and the report both draw."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.plot.plane import picture_shape
from stgl_dist.results.timeline import spread

if TYPE_CHECKING:
    from stgl_dist.results.contents import Contents
    from stgl_dist.results.eddies.table import Track

FIELDS = ("vorticity", "speed")
_CROWD = 20  # sets at a time
_MARGIN = 2.5  # radii round each track


class Scene:
    """The part of the grid that holds the seeded region and every track.

    Attributes
    ----------
    boxes : ndarray
        The box at each pixel, the top row first; every few boxes if a side has over ``most``.
    featured : list of Track
        The sets to number and to draw tracks for: all, or among many only the eddies.
    backdrop : Backdrop or None
        None if the store has no velocities, or has gone.
    """

    def __init__(self, result: "Contents", over: str, *, most: int = 1200) -> None:
        from stgl_dist.results.eddies.rotation import backdrop_of
        from stgl_dist.results.eddies.table import Eddies

        if over not in FIELDS:
            raise InputError(f"a map is drawn over {' or '.join(FIELDS)}, not {over!r}")
        self.result, self.over, self.eddies = result, over, Eddies(result)
        self.backdrop, grid = backdrop_of(result), self.eddies.grid
        tracks = self.eddies.tracks
        crowd = len(self.eddies.rows) > _CROWD * len(result.times)
        self.featured = [track for track in tracks if track.is_eddy or not crowd] or tracks
        index, axes = [], []
        for axis, (lower, upper) in zip(grid.axes, self._bounds(), strict=True):
            width = axis.length / axis.boxes
            low = max(math.floor((lower - axis.lower) / width + 1e-6), 0)
            high = min(math.ceil((upper - axis.lower) / width - 1e-6), axis.boxes)
            index.append(np.arange(low, high, -(-(high - low) // most)))
            axes.append(
                replace(axis, lower=axis.lower + low * width, upper=axis.lower + high * width)
            )
        self.x, self.y = axes
        self.boxes = (index[0] * grid.shape[1] + index[1][:, None])[::-1]
        self.shape = picture_shape(self.x, self.y, grid.spherical)
        self.land = self.backdrop.land[self.boxes] if self.backdrop else self.boxes < 0
        values = np.abs([self.field(t) for t in spread(len(result.times), 10)])
        values = values[values > 0]
        self.limit = float(np.quantile(values, 0.995)) if len(values) else 1.0

    def _bounds(self) -> np.ndarray:
        from stgl_dist.results.eddies.patches import kilometres

        grid, flow = self.eddies.grid, self.result.summary["input"]["info"]["flow"]
        whole = [(axis.lower, axis.upper) for axis in grid.axes]
        corners = [np.array(flow.get("follow", {}).get("domain") or whole, float).T]
        for track in self.eddies.tracks:
            reach = _MARGIN * track.radius / np.array(kilometres(grid) or [1.0, 1.0])
            reach[0] /= max(math.cos(math.radians(track.centres[0, 1] * grid.spherical)), 0.1)
            corners += [track.centres - reach, track.centres + reach]
        points = np.concatenate(corners)
        return np.array([points.min(axis=0), points.max(axis=0)]).T

    @property
    def label(self) -> str:
        units = {"speed": "m/s", "vorticity": "1/s"}[self.over]
        return f"{self.over} ({units})" if self.backdrop and self.backdrop.physical else self.over

    def field(self, t: int) -> np.ndarray:
        """NaN on land and where there are no data. Without velocities, 0 wherever there are."""
        if self.backdrop is None:
            return np.where(self.result.active[t][self.boxes], 0.0, np.nan)
        return np.where(self.land, np.nan, getattr(self.backdrop, self.over)[t][self.boxes])

    def paths(self) -> list[tuple["Track", np.ndarray]]:
        """Each set's track, in pieces that no periodic seam crosses; in a crowd, the eddies'."""
        from stgl_dist.results.eddies.table import cut_at_seams

        return [
            (track, piece)
            for track in self.featured
            for piece in cut_at_seams(track.centres, self.eddies.seams())
        ]
