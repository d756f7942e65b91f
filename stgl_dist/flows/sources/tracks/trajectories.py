"""Trajectories: choosing the boxes and times, and counting their moves."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.manifest import checksum_of
from stgl_dist.core.work_files import map_array
from stgl_dist.errors import InputError
from stgl_dist.flows.clock import Clock, Span, parse_times
from stgl_dist.flows.grid import OUTSIDE, Axis, Grid, parse_domain
from stgl_dist.flows.plan import TASK_PARTICLES, Options, Plan, Step, Workspace
from stgl_dist.flows.sources.files import is_table, source_name, user_names
from stgl_dist.flows.sources.names import TRACK_ROLES
from stgl_dist.flows.sources.tracks import datasets as track_datasets
from stgl_dist.flows.sources.tracks import tables as track_tables
from stgl_dist.flows.sources.tracks.batches import BATCH, Trajectories, array_batches
from stgl_dist.flows.sources.tracks.observed import name_files, observed_bundles, spill_with_names
from stgl_dist.flows.sources.tracks.sorting import SLOTS, Spill, Survey, follow, gather, spill

_MOST_BOXES = 250_000
_PER_BOX = 10  # particles in an occupied box, when the boxes are chosen here
_TASK_BOXES = 1 << 22
_GAP_INTERVALS = 3
_FOLLOWED_STEPS = 100  # the most in a window, when the times are chosen here
# Whole tracks need no position between their observations, and their snapshots add up, so they can
# do with emptier boxes.
_FOLLOWED_GAP_INTERVALS, _FOLLOWED_BOXES, _FEWEST_PER_BOX = 1.5, 4000, 1.5


@dataclass
class Moves(Step):
    """Spans of the files that :func:`follow` wrote."""

    spans: list[tuple[Path, int, int]]

    def _each(self) -> Any:
        return (map_array(path, low, high) for path, low, high in self.spans if high > low)

    def moves(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        bounds = start << 32, stop << 32
        some = [moves[slice(*np.searchsorted(moves, bounds))].copy() for moves in self._each()]
        packed = np.sort(np.concatenate([np.empty(0, np.int64), *some]))
        return packed >> 32, (packed & 0xFFFFFFFF) - 3

    def cuts(self, n: int) -> list[int]:
        """Chunks of boxes with about as many moves as a task may hold."""
        every = 1024
        firsts = [moves[::every] >> 32 for moves in self._each()]
        sample = np.sort(np.concatenate([np.empty(0, np.int64), *firsts]))
        chunk = TASK_PARTICLES // every
        return sorted({*range(0, n, _TASK_BOXES), *sample[chunk::chunk].tolist(), n})


def _spills(items: list[Any], options: Options, workspace: Workspace) -> list[Spill]:
    given = user_names(options, TRACK_ROLES)
    readers: list[tuple[Callable[..., Any], tuple[Any, ...]]] = []
    for number, item in enumerate(items):
        file = number if len(items) > 1 else None
        if isinstance(item, Trajectories):
            readers.append((array_batches, (item,)))
        elif is_table(item) if isinstance(item, Path) else not hasattr(item, "data_vars"):
            pieces = track_tables.table_pieces(item)
            readers += [(track_tables.table_batches, (item, given, p, file)) for p in pieces]
        else:
            pieces = track_datasets.dataset_pieces(item, given)
            readers += [(track_datasets.dataset_batches, (item, given, p, file)) for p in pieces]
    tasks = [(*reader, workspace.folder / f"read-{k}") for k, reader in enumerate(readers)]
    read = spill_with_names if options.follow else spill
    results = workspace.map(
        "reading trajectories", read, tasks, here=not isinstance(items[0], Path)
    )
    spills = [each for result in results for each in result]
    impossible, total = (sum(s.impossible for s in spills), sum(int(s.offsets[-1]) for s in spills))
    if impossible > total:
        raise InputError(
            "most positions are no longitudes and latitudes. If they are Cartesian, name them "
            "as x and y: --var x=lon,y=lat (variables=)"
        )
    if not total:
        raise InputError(f"{source_name(items)} has no observation with a time and a position")
    if any((s.clock, s.axes) != (spills[0].clock, spills[0].axes) for s in spills):
        raise InputError(
            "the files differ in their axes, units or calendar; convert them to the same"
        )
    if impossible:
        workspace.warn(f"{impossible:,} positions are not on the globe: taking them as missing")
    return spills


def _surveys(spills: list[Spill], workspace: Workspace) -> dict[Path, Survey]:
    ends = sum((each.offsets for each in spills), np.zeros(SLOTS + 1, np.int64))
    cuts = sorted({0, *np.searchsorted(ends, np.arange(2 * BATCH, ends[-1], 2 * BATCH)), SLOTS})
    tasks = [
        (
            [
                (s.path, s.offsets[low], s.offsets[high])
                for s in spills
                if s.offsets[high] > s.offsets[low]
            ],
            workspace.folder / f"share-{low}.npy",
        )
        for low, high in pairwise(cuts)
        if ends[high] > ends[low]
    ]
    surveys = workspace.map("sorting trajectories", gather, tasks)
    for each in spills:
        each.path.unlink()
    return {path: survey for (_, path), survey in zip(tasks, surveys, strict=True)}


def _longitudes(lower: float, upper: float, visited: np.ndarray) -> tuple[float, float]:
    """The data's own range, unless the short way round passes its seam."""
    degrees = np.flatnonzero(visited)
    gaps = np.diff(degrees, append=degrees[0] + 360)
    if gaps.max() <= 10:
        return (-180.0, 180.0) if lower < 0 else (0.0, 360.0)
    west, length = float(degrees[(gaps.argmax() + 1) % len(degrees)]), 361.0 - gaps.max()
    if upper - lower <= length:
        return lower, upper
    west -= 360 * (west > 180)
    return west, west + length


def _domain(
    axes: dict[str, str], surveys: list[Survey], options: Options
) -> tuple[Grid, list[int]]:
    """The grid, as yet of one box, and which of the data's coordinates it uses."""
    lowest = np.min([survey.lowest[1:] for survey in surveys], axis=0)
    highest = np.max([survey.highest[1:] for survey in surveys], axis=0)
    names = list(axes)
    columns = [k for k, name in enumerate(names) if name != "z" or highest[k] > lowest[k]]
    names, spherical = [names[k] for k in columns], names[0] == "lon"
    if options.domain is not None:
        bounds = parse_domain(options.domain, names)
    else:
        bounds = [(float(lowest[k]), float(highest[k])) for k in columns]
        if spherical:
            bounds[0] = _longitudes(*bounds[0], np.any([s.meridians for s in surveys], axis=0))
        # A margin keeps the outermost observations inside in spite of rounding.
        for k, (lower, upper) in enumerate(bounds):
            margin = 1e-9 * (upper - lower) if upper > lower else 0.5
            if not (spherical and k == 0 and upper - lower == 360):
                bounds[k] = lower - margin, upper + margin
    round_the_globe = spherical and bounds[0][1] - bounds[0][0] >= 360
    made = (
        Axis(
            name, *pair, 1, "periodic" if name == "lon" and round_the_globe else "open", axes[name]
        )
        for name, pair in zip(names, bounds, strict=True)
    )
    return Grid(tuple(made), spherical).with_edges(options.periodic, ""), columns


def _choose_boxes(
    grid: Grid, surveys: list[Survey], columns: list[int], tracks: float, follow: bool
) -> Grid:
    """The finest grid whose occupied boxes hold enough of the ``tracks`` that live at a time."""
    sample = np.concatenate([survey.sample for survey in surveys])
    sample = sample[np.argsort(sample[:, 0], kind="stable")]
    points = sample[:, 1:][:, columns].T.copy()
    if grid.spherical:
        points[0] = grid.axes[0].lower + (points[0] - grid.axes[0].lower) % 360
    # Clouds move, so the share of the domain that they fill is taken for each tenth of the time.
    parts = np.array_split(points, 10, axis=1)
    tracks *= float(np.mean(grid.locate(points) != OUTSIDE))
    wanted = max(tracks / _PER_BOX, follow * min(tracks / _FEWEST_PER_BOX, _FOLLOWED_BOXES), 4)
    filled = 1.0
    for _ in range(4):
        total = min(wanted, max(parts[0].shape[1] / 4, 4)) / filled  # as fine as the sample shows
        trial = grid.with_about(min(total, _MOST_BOXES))
        occupied = [len(np.setdiff1d(trial.locate(part), OUTSIDE)) for part in parts]
        filled = max(float(np.mean(occupied)), 1) / trial.size
    return grid.with_about(min(wanted / filled, _MOST_BOXES))


def _times(options: Options, clock: Clock, span: Span, workspace: Workspace) -> np.ndarray:
    records = math.floor((span.last - span.first) / span.interval + 1e-6)
    if options.times is None and records < 2:  # a midpoint would have to be invented
        workspace.notes.append("the tracks have a start and an end only: taking them as one step")
        return np.array([span.first, span.last])
    if options.times is None and options.follow:  # each snapshot makes up for tracks that are few
        length = (
            span.last - span.first if options.window is None else clock.duration(options.window)
        )
        step = span.interval * max(math.ceil(length / span.interval / _FOLLOWED_STEPS - 1e-6), 1)
        workspace.notes.append(
            f"no time step was given: using --times ::{clock.show_duration(step)}"
        )
        return span.first + step * np.arange(max(records // round(step / span.interval), 1) + 1)
    return parse_times(options.times, clock, span, workspace.notes)


def plan_trajectories(items: list[Any], options: Options, workspace: Workspace) -> Plan:
    options.allow_only("trajectories", "variables", "max_gap", "calendar", "time_units")
    spills = _spills(items, options, workspace)
    shares, clock = _surveys(spills, workspace), spills[0].clock
    surveys = list(shares.values())
    tally = sum((survey.tally for survey in surveys), Counter[str]())
    if tally["conflicts"] > 0.2 * tally["observations"]:
        raise InputError(
            f"{tally['conflicts']:,} observations put a trajectory in two places at once, so the "
            "ids do not tell trajectories apart. Name the right column with --var id=NAME, or "
            "give trajectories in different files different ids"
        )
    if tally["conflicts"]:
        workspace.warn(
            f"{tally['conflicts']:,} observations repeat a time of their track: kept the first"
        )
    if not (intervals := [s.interval for s in surveys if math.isfinite(s.interval)]):
        raise InputError("no trajectory has two observations; check the ids and the times")
    first, last = min(s.lowest[0] for s in surveys), max(s.highest[0] for s in surveys)
    span = Span(first, last, float(f"{np.median(intervals):.12g}"))
    read = f" ({spills[0].columns})" if spills[0].columns else ""
    workspace.notes.append(
        f"{tally['trajectories']:,} trajectories{read} from {clock.show(first)} to "
        f"{clock.show(last)}, observed every {clock.show_duration(span.interval)}"
    )
    times = _times(options, clock, span, workspace)
    if np.median(np.diff(times)) < 0.9 * span.interval:
        workspace.warn(
            f"the tracks are observed every {clock.show_duration(span.interval)}, so shorter steps "
            "put them on straight lines that they never took; lengthen the step of --times"
        )
    max_gap = (_FOLLOWED_GAP_INTERVALS if options.follow else _GAP_INTERVALS) * span.interval
    if options.max_gap is not None and (max_gap := clock.duration(options.max_gap)) < 0:
        raise InputError(f"max_gap must not be negative, but is {options.max_gap!r}")
    grid, columns = _domain(spills[0].axes, surveys, options)
    if options.boxes is None:
        alive = tally["observations"] / ((last - first) / span.interval + 1)
        grid = _choose_boxes(grid, surveys, columns, alive, options.follow)
    else:
        grid = grid.with_boxes(options.boxes)
    about: dict[str, Any] = {"kind": "trajectories", "source": source_name(items)}
    about |= {"trajectories": tally["trajectories"], "max_gap": max_gap}
    sampling = grid, times, 1e-3 * span.interval, max_gap, columns
    if options.follow:
        sizes = {path: survey.tally["trajectories"] for path, survey in shares.items()}
        names = name_files(workspace.folder)
        digest = workspace.map(
            "checking trajectories", checksum_of, [(p,) for p in (*shares, *names)]
        )
        bundles = partial(observed_bundles, sizes, names, *sampling)
        return Plan(grid, clock, times, [], [], about, digest, bundles)
    tasks = [(path, *sampling) for path in shares]
    followed = workspace.map("following trajectories", follow, tasks)
    files = [path.with_suffix(".moves.npy") for path in shares]
    steps = [
        Moves([(file, at[t], at[t + 1]) for file, (_, at, _) in zip(files, followed, strict=True)])
        for t in range(len(times) - 1)
    ]
    for name in ("late_starts", "skipped_in_gaps"):
        about[name] = sum(counts[name] for _, _, counts in followed)
    if about["late_starts"] or about["skipped_in_gaps"]:
        workspace.notes.append(
            f"{about['late_starts']:,} trajectories start late, and {about['skipped_in_gaps']:,} "
            f"moves end in a gap of over {clock.show_duration(max_gap)} and are not counted"
        )
    cuts = [step.cuts(grid.size) for step in steps]
    return Plan(grid, clock, times, steps, cuts, about, [each[:2] for each in followed])
