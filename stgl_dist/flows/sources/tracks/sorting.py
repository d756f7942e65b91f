"""Bringing each trajectory's observations together, through files, in bounded memory.

Readers spill observations ordered by a hash of their id. A later task takes a range of hashes
from every spill, so it holds whole trajectories, and finds their boxes at the wanted times.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.jit import kernel
from stgl_dist.core.manifest import Checksum
from stgl_dist.core.work_files import map_array, save_array
from stgl_dist.flows.clock import Clock
from stgl_dist.flows.grid import OUTSIDE, Grid
from stgl_dist.flows.plan import BEACHED, ENDED
from stgl_dist.flows.sources.tracks.batches import Batch

SLOTS = 1 << 12
_SEEN, _GAP, _UNBORN = 0, 1, 2  # what is known of a track at a time, beside ENDED and BEACHED
_STILL = 3  # equal last positions that show a particle to be aground


@dataclass
class Spill:
    """Rows of (id, time, position). Slot s is rows ``offsets[s]:offsets[s + 1]``."""

    path: Path
    offsets: np.ndarray
    clock: Clock
    axes: dict[str, str]
    columns: str
    impossible: int


def spill(
    read: Callable[..., Iterator[Batch]], arguments: tuple[Any, ...], stem: Path
) -> list[Spill]:
    spills = []
    for number, batch in enumerate(read(*arguments)):
        known = np.isfinite(batch.times) & np.isfinite(batch.positions).all(axis=0)
        keep = known
        if "lon" in batch.axes:  # -999 and the like
            keep = known & (abs(batch.positions[0]) < 900) & (abs(batch.positions[1]) <= 90)
        slots = batch.ids[keep].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(52)
        order = np.flatnonzero(keep)[np.argsort(slots.astype(np.uint16), kind="stable")]
        # An id's bits travel in a float's place; nothing computes with them there.
        ids = batch.ids.astype(np.int64)[order].view(np.float64)
        path = stem.with_name(f"{stem.name}-{number}.npy")
        save_array(path, np.column_stack([ids, batch.times[order], *batch.positions[:, order]]))
        offsets = np.cumsum(
            [0, *np.bincount(slots.astype(np.intp), minlength=SLOTS)], dtype=np.int32
        )
        impossible = int(known.sum() - keep.sum())
        spills.append(Spill(path, offsets, batch.clock, batch.axes, batch.columns, impossible))
    return spills


@dataclass
class Survey:
    """What a share of the trajectories is like. The arrays have the time, then each axis."""

    lowest: np.ndarray
    highest: np.ndarray
    interval: float
    meridians: np.ndarray  # which degrees east are visited
    sample: np.ndarray
    tally: Counter[str]


def gather(spans: list[tuple[Path, int, int]], path: Path) -> Survey:
    """Sort a share of the observations by trajectory and time into ``path``."""
    rows = np.concatenate([map_array(*span).copy() for span in spans])
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0].view(np.int64)))]
    same = np.diff(rows[:, 0].view(np.int64)) == 0
    repeated = same & (np.diff(rows[:, 1]) == 0)
    conflicts = int((np.diff(rows[:, 2:], axis=0)[repeated] != 0).any(axis=1).sum())
    intervals = np.diff(rows[:, 1])[same & ~repeated]
    tally = Counter(
        trajectories=int((~same).sum()) + 1, observations=len(rows), conflicts=conflicts
    )
    rows = rows[np.append(True, ~repeated)]
    save_array(path, rows)
    meridians = np.bincount(np.floor(rows[:, 2] % 360).astype(np.intp) % 360, minlength=360) > 0
    interval = float(np.median(intervals)) if len(intervals) else np.nan
    sample = rows[np.random.default_rng(0).permutation(len(rows))[:8192], 1:]
    return Survey(
        rows[:, 1:].min(axis=0), rows[:, 1:].max(axis=0), interval, meridians, sample, tally
    )


@kernel
def _aground(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each track, the time from which it never moves again; infinity if there is none."""
    since = np.full(len(starts) - 1, np.inf)
    for p in range(len(since)):
        last = first = starts[p + 1] - 1
        while first > starts[p] and (rows[first - 1, 2:] == rows[last, 2:]).all():
            first -= 1
        if last - first + 1 >= _STILL:
            since[p] = rows[first, 1]
    return since


@kernel
def _positions(
    rows: np.ndarray, starts: np.ndarray, cursor: np.ndarray, t: float, near: float,
    max_gap: float, periods: np.ndarray, out: np.ndarray, state: np.ndarray,
) -> None:  # fmt: skip
    """Interpolate each track at ``t``. ``cursor`` keeps its place from one time to the next."""
    for p in range(len(cursor)):
        i, end = cursor[p], starts[p + 1] - 1
        while i < end and rows[i + 1, 1] <= t + near:
            i += 1
        cursor[p], j, share = i, i, 0.0
        if rows[i, 1] > t + near:
            state[p] = _UNBORN
        elif rows[i, 1] >= t - near:
            state[p] = _SEEN
        elif i == end:
            state[p] = ENDED
        else:
            j, gap = i + 1, rows[i + 1, 1] - rows[i, 1]
            state[p], share = _SEEN if gap <= max_gap + near else _GAP, (t - rows[i, 1]) / gap
        for k in range(len(periods)):
            move = rows[j, 2 + k] - rows[i, 2 + k]
            if periods[k]:
                move -= periods[k] * np.rint(move / periods[k])
            out[k, p] = rows[i, 2 + k] + share * move


def follow(
    path: Path, grid: Grid, times: np.ndarray, near: float, max_gap: float, columns: list[int]
) -> tuple[Checksum, np.ndarray, Counter[str]]:
    """Write the sorted moves of each step beside ``path``, and return where each step's start.

    A move is one integer: the first box in its high half, and 3 + the last or a fate in its low.
    """
    rows = np.ascontiguousarray(map_array(path)[:, [0, 1, *(2 + k for k in columns)]])
    starts = np.flatnonzero(np.concatenate([[1], np.diff(rows[:, 0].view(np.int64)), [1]]))
    cursor, state = starts[:-1].copy(), np.empty(len(starts) - 1, np.int64)
    points = np.empty((len(columns), len(cursor)))
    periods = np.array([axis.length * (axis.edge == "periodic") for axis in grid.axes], float)
    aground = np.full(len(cursor), np.inf)
    if grid.spherical:
        periods[0], aground = 360, _aground(rows, starts)
    moves: list[np.ndarray] = []
    tally: Counter[str] = Counter()
    first = unborn = np.empty(0, np.int64)
    for k, t in enumerate(times):
        _positions(rows, starts, cursor, t, near, max_gap, periods, points, state)
        if grid.spherical:
            middle = grid.axes[0].lower + grid.axes[0].length / 2
            points[0] -= 360 * np.rint((points[0] - middle) / 360)
        state[aground <= t + near] = BEACHED
        boxes = np.where(state == _SEEN, grid.locate(points), np.minimum(state, OUTSIDE))
        if k:
            counted = (first >= 0) & (state != _GAP)
            moves.append(np.sort(first[counted] << 32 | boxes[counted] + 3))
            tally["skipped_in_gaps"] += int((first >= 0).sum() - counted.sum())
            tally["late_starts"] += int((unborn & (state != _UNBORN)).sum())
        first, unborn = boxes, state == _UNBORN
    offsets = np.cumsum([0, *map(len, moves)])
    return save_array(path.with_suffix(".moves.npy"), np.concatenate(moves)), offsets, tally
