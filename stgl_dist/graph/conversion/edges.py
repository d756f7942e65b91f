"""An edge list becomes a store."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.wording import counted
from stgl_dist.errors import InputError
from stgl_dist.graph.conversion import scratch
from stgl_dist.graph.conversion.arrivals import admit, marks
from stgl_dist.graph.conversion.auto_window import auto_window
from stgl_dist.graph.conversion.carrying import add_carried, save_carried
from stgl_dist.graph.conversion.changes import pair_changes
from stgl_dist.graph.conversion.description import (
    description,
    reading_record,
    remark_on_one_snapshot,
    remark_on_windows,
)
from stgl_dist.graph.conversion.journal import WORK, Journal
from stgl_dist.graph.conversion.sorting import Buckets
from stgl_dist.graph.conversion.stages import count_by_window, sort_edges
from stgl_dist.graph.conversion.survey import take_survey
from stgl_dist.graph.conversion.windows import Timeline, Windows
from stgl_dist.graph.formats.source import Source
from stgl_dist.graph.options import CUTS, NoEdges, ReadOptions
from stgl_dist.graph.selection import chosen
from stgl_dist.io.cells import Block
from stgl_dist.parallel.dask_session import check_workers
from stgl_dist.storage.store import finish_store

MAX_SNAPSHOTS = 20_000
_FREE_SIZE = 2 * 10**8  # beyond this, a graph may be only so much larger than its rows
_MAX_GROWTH = 1000


def _check_size(source: Source, timeline: Timeline, counts: np.ndarray) -> None:
    survey, M = timeline.survey, np.count_nonzero(counts)
    if not M:
        raise NoEdges(f"{source.name} has no edges: all weights are zero, or were left out")
    n, rows = len(survey.vertices), survey.counts["rows"] + survey.counts["carried"]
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
        why = "as before" if options.earlier else "as asked"
        return options.directed, f"edges are {'' if options.directed else 'un'}directed, {why}"
    if source.directed is None:
        return False, "edges are undirected (pass --directed if they have a direction)"
    return source.directed, f"edges are {'' if source.directed else 'un'}directed, as the file says"


def _windows(source: Source, timeline: Timeline, options: ReadOptions, client: Any) -> Windows:
    survey, window = timeline.survey, options.window
    labels = source.labels if survey.style.periods is None else np.array(survey.style.periods)
    if labels is not None:
        what = "one edge list for each snapshot" if source.labels is not None else "named periods"
        options.allow_only(
            what, *options.given.keys() - (set(CUTS) if window != "auto" else {"origin"})
        )
        return Windows(np.arange(len(labels)), labels, "")
    if window == "auto" and not timeline.earlier:
        filled = survey.counts["rows"] >= len(survey.times) * 10 or len(survey.times) <= 3
        if timeline.has_snapshots(survey.times) and filled:
            window, why = None, "no window: the distinct times are snapshots already"
        else:
            window, why = auto_window(timeline, client)
            why = f"--window {window}, {why}"
        survey.remarks.notes.append(f"--window auto takes {why}")
    return timeline.windows(None if window == "auto" else window, source.closed)


def _carry(
    folder: Path, source: Source, timeline: Timeline, windows: Windows, last: int
) -> dict[str, Any]:
    """Save the rows that reach past window ``last``; return what more data needs of the windows."""
    record: dict[str, Any] = {}
    horizon, survey = windows.bounds[last], timeline.survey
    if windows.grid is not None:
        horizon = [*windows.bounds, windows.beyond][last + 1]
        record = {"grid": windows.grid.record(), "next": windows.first + last + 1}
    else:
        horizon = np.nextafter(horizon, np.inf) if horizon.dtype.kind == "f" else horizon + 1
    if windows.note and (survey.counts["lasting"] or windows.opens is not None):
        closed = source.closed or windows.grid is None
        record["carried"] = save_carried(folder, survey, horizon, closed)
    return record


def _start(folder: Path, key: str | None) -> Journal | None:
    """Clear the folder, but for the work of an interrupted conversion with the same ``key``."""
    journal = None if key is None else Journal(folder / WORK, key)
    resumed = journal is not None and journal.outcome("begun")
    for path in [*folder.glob("*"), *folder.glob("parts/.*")]:
        if not path.is_dir():
            path.unlink(missing_ok=True)
        elif not resumed:
            shutil.rmtree(path, ignore_errors=True)
    return journal


def _excerpt(source: Source, taken: range) -> Source:
    """Of an edge list for each snapshot, only these are read."""
    every_block = source.blocks

    def blocks() -> Iterator[Block]:
        for block in every_block():
            if block.snapshot is not None and block.snapshot in taken:
                yield replace(block, snapshot=block.snapshot - taken.start)

    assert source.labels is not None
    source.blocks, source.labels = blocks, source.labels[taken]
    return source


def write_edges(
    folder: Path,
    source: Source,
    options: ReadOptions,
    info: dict[str, Any],
    client: Any,
    key: str | None = None,
) -> None:
    """Write a finished store. Work files lie in ``folder`` meanwhile.

    With a ``key``, they outlive an interruption, and a call with the same key goes on from them.
    """
    if options.is_bounded and source.labels is not None:
        source = _excerpt(source, chosen(source.labels, options, source.name))
    work, journal, earlier = folder / WORK, _start(folder, key), options.earlier
    with scratch.work_folder(work, shared=client is not None, lasting=journal is not None):
        if client is not None:
            check_workers(client, work)
        if journal is not None:
            journal.write("begun", True)
        survey = take_survey(source, options, work, client, journal)
        scratch.save(work / "vertices", ids=survey.vertices)
        arrived: dict[str, Any] = {}
        if earlier is not None:
            survey, arrived = admit(source, survey, options, work, client)
            scratch.save(work / "vertices", ids=survey.vertices)
        if source.labels is None:
            arrived["marks"] = marks(survey, earlier)
        if earlier is not None and earlier.record.get("carried"):
            add_carried(survey, earlier, work)
            scratch.save(work / "vertices", ids=survey.vertices)
        directed, direction = _direction(source, options)
        if "change" in source.sample:
            pair_changes(survey, source.name, directed, client)
        timeline = Timeline(survey, options)
        windows = _windows(source, timeline, options, client)
        after = (
            int((windows.times <= earlier.times[-1]).sum())
            if earlier and survey.counts["carried"]
            else 0
        )
        counts = count_by_window(source, survey, windows, work, after, client)
        _check_size(source, timeline, counts)
        reading = reading_record(source, survey, options) | arrived
        reading |= _carry(folder, source, timeline, windows, int(np.flatnonzero(counts)[-1]))
        entries = counts[counts > 0] * (1 if directed else 2)
        buckets = Buckets.plan(len(survey.vertices), entries, bool(survey.counts["weighted"]))
        parts = sort_edges(folder, survey, (buckets, source.closed, not directed), client, journal)
    remark_on_windows(source, survey, windows, counts)
    if len(entries) == 1 and earlier is None:
        remark_on_one_snapshot(source, timeline, windows)
    notes = [*info["notes"], *source.remarks.notes]
    if columns := source.understood.get("columns"):
        notes.append("; ".join(f"{role}: {column}" for role, column in columns.items()))
    if source.sides is not None:
        notes.append(
            "the graph is bipartite: ids start with left: ({left}) or right: ({right})".format(
                **source.sides
            )
        )
    finish_store(
        folder,
        parts,
        n_vertices=len(survey.vertices),
        times=windows.times[counts > 0],
        directed=directed,
        ids=survey.vertices,
        info={
            **info,
            **description(source, survey, windows),
            **options.sign_record(survey.counts["negative"]),
            "empty_windows": int((counts == 0).sum()),
            "notes": [*notes, direction, *survey.remarks.notes],
            "warnings": [*info["warnings"], *source.remarks.warnings, *survey.remarks.warnings],
            "reading": reading | info.get("reading", {}),
        },
    )
