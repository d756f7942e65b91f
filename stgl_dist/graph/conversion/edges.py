"""An edge list becomes a store."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.graph.conversion import scratch
from stgl_dist.graph.conversion.merging import merge_piles
from stgl_dist.graph.conversion.sorting import Piles, count_edges, deal_edges
from stgl_dist.graph.conversion.survey import Survey, take_survey
from stgl_dist.graph.conversion.tasks import in_order
from stgl_dist.graph.conversion.windows import Timeline, Windows
from stgl_dist.graph.formats.source import Source, counted
from stgl_dist.graph.options import ReadOptions
from stgl_dist.graph.store import PART_ENTRIES, Part, finish_store
from stgl_dist.log import progress
from stgl_dist.parallel.dask_session import check_workers

MAX_SNAPSHOTS = 20_000
_FREE_SIZE = 2 * 10**8  # beyond this, a graph may be only so much larger than its rows
_MAX_GROWTH = 1000


def _stage(
    what: str, client: Any, task: Callable[..., Any], arguments: list[tuple[Any, ...]]
) -> Iterator[Any]:
    with progress(what, len(arguments)) as update:
        for done, result in enumerate(in_order(client, task, arguments), 1):
            yield result
            update(done)


def _check_size(source: Source, timeline: Timeline, windows: Windows, counts: np.ndarray) -> None:
    survey, M = timeline.survey, np.count_nonzero(counts)
    if not M:
        raise InputError(f"{source.name} has no edges: all weights are zero, or were left out")
    if M == 1:
        way = f"Try --window {timeline.suggestion()}" if timeline.high > timeline.low else ""
        way = way if source.labels is None else "Give more files"
        raise InputError(
            f"{source.name} gives only one snapshot, and at least two are needed: its times run "
            f"{timeline.describe()} ({windows.note}). {way or 'Check the column: --time'}"
        )
    n, rows = len(survey.vertices), survey.counts["rows"]
    size = max(int(M) * n, int(counts.sum()))
    if M > MAX_SNAPSHOTS or size > _FREE_SIZE + _MAX_GROWTH * rows or n >= 2**31:
        raise InputError(
            f"{counted(rows, 'row')} would become {M:,} snapshots of {n:,} vertices with "
            f"{counts.sum():,} edges, which is past the limit ({MAX_SNAPSHOTS:,} snapshots, and "
            f"{_MAX_GROWTH:,} edges or vertices for each row). Take a longer window, such as "
            f"--window {timeline.suggestion()}"
        )


def _direction(source: Source, options: ReadOptions) -> tuple[bool, str]:
    if options.directed is not None:
        return options.directed, f"edges are {'' if options.directed else 'un'}directed, as asked"
    if source.directed is None:
        return False, "edges are undirected (pass --directed if they have a direction)"
    return source.directed, f"edges are {'' if source.directed else 'un'}directed, as the file says"


def _window_notes(
    source: Source, survey: Survey, windows: Windows, counts: np.ndarray
) -> list[str]:
    notes = [windows.note] if source.labels is None else []
    if survey.counts["lasting"]:
        end = "included" if source.closed else "not included"
        notes.append(f"an edge counts in every window from its start to its end ({end})")
    if len(empty := windows.times[counts == 0]):
        listed = ", ".join(map(str, empty[:3])) + ", ..." * (len(empty) > 3)
        notes.append(f"dropped {counted(len(empty), 'empty window')} of {len(counts):,}: {listed}")
    return notes


def _sort(
    folder: Path, survey: Survey, piles: Piles, closed: bool, directed: bool, client: Any
) -> list[Part]:
    runs: list[Path] = []
    sizes = np.zeros(piles.first[-1], np.int64)
    tasks: list[tuple[Any, ...]] = [(path, piles, closed, not directed) for path in survey.files]
    for done, (paths, counts) in enumerate(_stage("sorting edges", client, deal_edges, tasks)):
        scratch.remove(survey.files[done])
        runs += paths
        sizes += counts
    cuts = np.unique((np.cumsum(sizes) - sizes) // PART_ENTRIES, return_index=True)[1].tolist()
    tasks = [(folder, runs, piles, a, sizes[a:b]) for a, b in pairwise([*cuts, len(sizes)])]
    return [p for parts in _stage("writing snapshots", client, merge_piles, tasks) for p in parts]


def write_edges(
    folder: Path, source: Source, options: ReadOptions, info: dict[str, Any], client: Any
) -> None:
    """Write a finished store. Work files lie in ``folder`` meanwhile."""
    work = folder / "work"
    with scratch.work_folder(work, shared=client is not None):
        if client is not None:
            check_workers(client, work)
        survey = take_survey(source, options, work, client)
        timeline = Timeline(survey, options)
        if source.labels is None:
            windows = timeline.windows(source.closed)
        else:
            cuts = {"window", "n_snapshots"}
            options.allow_only("one edge list for each snapshot", *options.given.keys() - cuts)
            windows = Windows(np.arange(len(source.labels)), source.labels, "one for each list")
        scratch.save(work / "windows", bounds=windows.bounds)
        counts = np.zeros(len(windows.bounds), np.int64)
        tasks: list[tuple[Any, ...]] = [(path, source.closed) for path in survey.files]
        for used, found in _stage("counting edges", client, count_edges, tasks):
            counts[used] += found
        _check_size(source, timeline, windows, counts)
        snapshot = (np.cumsum(counts > 0) - 1).astype(np.int32)
        scratch.save(work / "windows", bounds=windows.bounds, snapshot=snapshot)
        scratch.save(work / "vertices", ids=survey.vertices)
        directed, direction = _direction(source, options)
        entries = counts[counts > 0] * (1 if directed else 2)
        piles = Piles.plan(len(survey.vertices), entries, bool(survey.counts["weighted"]))
        parts = _sort(folder, survey, piles, source.closed, directed, client)
    notes = [*info["notes"], *source.notes]
    if columns := source.understood.get("columns"):
        notes.append("; ".join(f"{role}: {column}" for role, column in columns.items()))
    if source.bipartite:
        notes.append("the file says that the graph is bipartite: ids start with left: or right:")
    notes += [direction, *survey.notes, *_window_notes(source, survey, windows, counts)]
    finish_store(
        folder,
        parts,
        n_vertices=len(survey.vertices),
        times=windows.times[counts > 0],
        directed=directed,
        ids=survey.vertices,
        info={
            **info,
            **source.understood,
            "rows": survey.counts["rows"],
            "skipped_rows": survey.counts["bad"],
            "empty_windows": int((counts == 0).sum()),
            "notes": notes,
        },
    )
