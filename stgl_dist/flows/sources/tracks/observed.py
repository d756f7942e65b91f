"""Observed trajectories kept whole: their positions at the snapshots, with gaps left as gaps."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.work_files import map_array, save_array
from stgl_dist.flows.grid import OUTSIDE, Grid
from stgl_dist.flows.plan import ENDED, TASK_VALUES, Bundle
from stgl_dist.flows.sources.tracks.batches import NAMES, Batch
from stgl_dist.flows.sources.tracks.sorting import _SEEN, Spill, _aground, _positions, spill


def spill_with_names(
    read: Callable[..., Iterator[Batch]], arguments: tuple[Any, ...], stem: Path
) -> list[Spill]:
    """As ``spill``, and keep the text of ids that were hashed."""
    names: dict[int, str] = {}
    token = NAMES.set(names)
    try:
        spills = spill(read, arguments, stem)
    finally:
        NAMES.reset(token)
    if names:
        save_array(stem.with_name(f"{stem.name}.codes.npy"), np.array(list(names), np.int64))
        save_array(stem.with_name(f"{stem.name}.names.npy"), np.array(list(names.values())))
    return spills


def name_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.names.npy"))


def _named(ids: np.ndarray, paths: list[Path]) -> np.ndarray:
    """Ascending ids as text, if any were text in the data."""
    found = ids.astype(str) if paths else ids
    for path in paths if len(ids) else ():
        codes = map_array(path.with_name(path.name.replace(".names.", ".codes.")))
        places = np.minimum(np.searchsorted(ids, codes), len(ids) - 1)
        ours = np.flatnonzero(ids[places] == codes)
        names = map_array(path)[ours]
        found = found.astype(np.result_type(found, names))
        found[places[ours]] = names
    return found


@dataclass
class Observed(Bundle):
    """Trajectories ``start:stop`` of a sorted file. Those first seen outside ``grid`` are left out.

    An observation within ``near`` of a snapshot counts as being at it.
    """

    path: Path
    start: int
    stop: int
    names: list[Path]
    grid: Grid
    times: np.ndarray
    near: float
    max_gap: float
    columns: list[int]

    def trace(self, dtype: type) -> tuple[np.ndarray | None, np.ndarray, Counter[str]]:
        grid, rows = self.grid, map_array(self.path)
        starts = np.flatnonzero(np.concatenate([[1], np.diff(rows[:, 0].view(np.int64)), [1]]))
        starts = starts[self.start : self.stop + 1]
        rows = rows[starts[0] : starts[-1], [0, 1, *(2 + k for k in self.columns)]]
        rows, starts = np.ascontiguousarray(rows), starts - starts[0]
        cursor, count = starts[:-1].copy(), len(starts) - 1
        state, points = np.empty(count, np.int64), np.empty((len(self.columns), count))
        periods = np.array([axis.length * (axis.edge == "periodic") for axis in grid.axes], float)
        aground = np.full(count, np.inf)
        if grid.spherical:
            periods[0], aground = 360, _aground(rows, starts)
        positions: np.ndarray = np.empty((len(self.times), *points.shape), dtype)
        sightings, inside = np.zeros(count, int), np.zeros(count, bool)
        for snapshot, t in zip(positions, self.times, strict=True):
            _positions(rows, starts, cursor, t, self.near, self.max_gap, periods, points, state)
            if grid.spherical:
                middle = grid.axes[0].lower + grid.axes[0].length / 2
                points[0] -= 360 * np.rint((points[0] - middle) / 360)
            beached = aground <= t + self.near
            seen = (state == _SEEN) & ~beached
            inside |= seen & (sightings == 0) & (grid.locate(points) != OUTSIDE)
            sightings += seen
            snapshot[:] = np.where(seen, points, np.where(beached, np.inf, np.nan))
        kept = inside & (sightings + beached > 1)  # one position joins no two snapshots
        ended = (state == ENDED) & ~beached
        tally = Counter(beached=int(beached[kept].sum()), ended=int(ended[kept].sum()))
        ids = _named(rows[starts[:-1][kept], 0].view(np.int64), self.names)
        return ids, np.ascontiguousarray(positions[:, :, kept]), tally


def observed_bundles(
    shares: dict[Path, int], names: list[Path], grid: Grid, times: np.ndarray, near: float,
    max_gap: float, columns: list[int], first: int, last: int,
) -> list[Bundle]:  # fmt: skip
    """``shares`` gives the number of trajectories in each sorted file."""
    times = times[first : last + 1]
    size = max(TASK_VALUES // (len(times) * len(columns)), 1)
    return [
        Observed(path, low, min(low + size, count), names, grid, times, near, max_gap, columns)
        for path, count in shares.items()
        for low in range(0, count, size)
    ]
