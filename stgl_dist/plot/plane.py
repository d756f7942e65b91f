"""A two-dimensional cut through a flow's grid, which Matplotlib and the report both draw."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.results.colours import LAND, colour_table, rgb
from stgl_dist.results.timeline import is_flow

if TYPE_CHECKING:
    from stgl_dist.flows.grid import Axis
    from stgl_dist.results.contents import Contents

_MOST_STRETCH = 6  # of the picture; past it the axes have unlike units


def picture_shape(x: "Axis", y: "Axis", spherical: bool) -> float:
    """The height over the width at which shapes look true, midway up."""
    shape = y.length / x.length / math.cos(math.radians(y.lower + y.length / 2) * spherical)
    return shape if 1 / (_MOST_STRETCH + 1) < shape < _MOST_STRETCH else 0.5


def figure_size(shape: float, width: float = 7.5) -> tuple[float, float]:
    """Inches that fit a picture of this shape with its title, axes and legend."""
    side = (width - 1.8) * min(1, 0.8 / shape)
    return side + 1.8, side * shape + 0.95


class Plane:
    """The first two axes that ``at`` does not name, with the others fixed (by default midway).

    Attributes
    ----------
    boxes : ndarray
        The box at each pixel, the top row first; every few boxes if a side has over ``most``.
    shape : float
        The picture's height over its width.
    """

    def __init__(
        self, result: "Contents", at: Mapping[str, float] | None = None, *, most: int = 1200
    ) -> None:
        from stgl_dist.flows.grid import Axis, Grid
        from stgl_dist.results.eddies.rotation import backdrop_of

        if not is_flow(result):
            raise InputError("this is the result of a graph, which has no grid; plot its labels")
        grid, at = Grid.from_info(result.summary["input"]["info"]["flow"]), at or {}
        names = [axis.name for axis in grid.axes]
        for name in at.keys() - names:
            raise InputError(f"there is no axis {name!r}; the axes are {', '.join(names)}")
        free = [axis for axis in grid.axes if axis.name not in at][:2]
        if not free:
            raise InputError("every axis is fixed, so nothing is left to draw; name fewer")
        index: list[slice | int] = []
        cuts = []
        for axis in grid.axes:
            if axis in free:
                index.append(slice(None, None, -(-axis.boxes // most)))
                continue
            where = at.get(axis.name, axis.lower + axis.length / 2)
            if not axis.lower <= where <= axis.upper:
                raise InputError(
                    f"{axis.name} = {where:g} is outside the grid, which spans "
                    f"{axis.lower:g} to {axis.upper:g}"
                )
            index.append(box := int(abs(axis.centres - where).argmin()))
            cuts.append(f"{axis.name} = {axis.centres[box]:.4g}")
        self.result, self.cut = result, ", ".join(cuts)
        self.boxes = np.atleast_2d(np.arange(grid.size).reshape(grid.shape)[*index].T)[::-1]
        self.x, self.y = (*free, Axis("", 0, free[0].length / 5))[:2]
        self.shape = picture_shape(self.x, self.y, grid.spherical and free == list(grid.axes[:2]))
        backdrop = backdrop_of(result)
        self.land = backdrop.land[self.boxes] if backdrop else self.boxes < 0

    def picture(self, t: int) -> np.ndarray:
        """RGB bytes of the sets: light grey background, sand for land, and white for no data."""
        colours = colour_table(self.result.n_clusters)[self.result.labels[t][self.boxes]]
        empty = np.where(self.land[..., None], np.array(rgb(LAND), np.uint8), np.uint8(255))
        return np.where(self.result.active[t][self.boxes, None], colours, empty)

    def values(self, t: int, component: int) -> np.ndarray:
        """A column of the embedding; NaN where there is no data."""
        values = self.result.embedding[t, :, component][self.boxes]
        return np.where(self.result.active[t][self.boxes], values, np.nan)
