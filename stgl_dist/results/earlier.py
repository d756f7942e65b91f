"""What an update takes over from the result before it: labels, their files, and events."""

import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from stgl_dist.core import manifest as files
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.labels.events import Event
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.results.contents import Contents
from stgl_dist.results.files import LABELS, Listing
from stgl_dist.results.label_table import arrow_times, encodings, with_sides
from stgl_dist.results.stored import by_vertex, superseded_name
from stgl_dist.storage.output import link


def _parts(result: Contents) -> list[str]:
    return [name for name in result.summary["files"] if name.startswith(LABELS)]


def earlier_paths(result: Contents, vertices: Layout, stop: int) -> LabelledPaths:
    """The active pairs before snapshot ``stop``, of which each rank reads a share. Collective."""
    comm, names = vertices.comm, _parts(result)

    def count_rows() -> list[int]:
        return [
            pq.read_metadata(result.stored.file(name)).num_rows
            for name in names[comm.rank :: comm.size]
        ]

    with comm.together():
        counts = count_rows()  # which verifies them, for all ranks
    rows = np.zeros(len(names), np.int64)
    rows[comm.rank :: comm.size] = counts
    ends = np.cumsum(rows := comm.sum(rows))
    low, high = (int(ends[-1]) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    pieces = [result.stored.active_pairs(None, 0)]
    with comm.together():
        for name, done, end in zip(names, (ends - rows).tolist(), ends.tolist(), strict=True):
            if done < high and end > low:
                with pq.ParquetFile(result.path / name) as part:
                    for group in range(part.num_row_groups):
                        if low <= done < high:
                            table = part.read_row_group(group, result.stored.pair_columns)
                            found = result.stored.active_pairs(table, done)
                            count = np.searchsorted(found[0], stop)
                            pieces.append(tuple(column[:count] for column in found))
                        done += part.metadata.row_group(group).num_rows
    t, vertex, labels, confidence = map(np.concatenate, zip(*pieces, strict=True))
    del pieces
    vertex, t, labels, confidence = vertices.route(vertex, t, labels, confidence)
    return by_vertex(vertices, stop, (t, vertex, labels, confidence), result.stored.change)


def joined(old: LabelledPaths, new: LabelledPaths) -> LabelledPaths:
    """Each local vertex's old pairs, and then its new ones."""
    is_old = np.ones(len(old.labels) + len(new.labels), bool)
    at = np.repeat(old.first[1:], np.diff(new.first)) + np.arange(len(new.labels))
    is_old[at] = False

    def both(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        values = np.empty(len(is_old), before.dtype)
        values[is_old], values[at] = before, after
        return values

    columns = (both(getattr(old, x), getattr(new, x)) for x in ("snapshot", "labels", "confidence"))
    snapshot, labels, confidence = columns
    first = old.first + new.first
    return LabelledPaths(
        old.vertices, new.n_snapshots, first, snapshot, labels, confidence, old.change
    )


def _rewrite(source: Path, target: Path, snapshots: Snapshots, stop: int) -> bool:
    """Copy the rows before snapshot ``stop``, in the new types of times and ids; False if none."""
    times, kind, writer = arrow_times(snapshots.times), snapshots._ids(0, 1).type, None
    with files.writing(target), ExitStack() as stack:
        for batch in stack.enter_context(pq.ParquetFile(source)).iter_batches(1 << 18):
            if not len(batch := batch.filter(pc.less(batch["snapshot"], stop))):
                break
            typed = {"time": times.take(batch["snapshot"]), "vertex": batch["vertex"].cast(kind)}
            table = pa.table(dict(zip(batch.column_names, batch.columns, strict=True)) | typed)
            table = with_sides(table, snapshots)
            if writer is None:
                file = stack.enter_context(target.open("wb", buffering=0))
                stack.callback(os.fsync, file.fileno())
                writer = stack.enter_context(
                    pq.ParquetWriter(file, table.schema, **encodings(table))
                )
            writer.write_table(table)
    return writer is not None


def _can_stay(path: Path, snapshots: Snapshots, stop: int) -> bool:
    with pq.ParquetFile(path) as part:
        last = part.metadata.row_group(part.num_row_groups - 1).column(0).statistics
        # Parquet has no seconds, so the new types are compared as they would be stored.
        sample = pa.table(
            {"time": arrow_times(snapshots.times[:1]), "vertex": snapshots._ids(0, 1)}
        )
        pq.write_table(sample, buffer := pa.BufferOutputStream())
        stored = pq.read_schema(pa.BufferReader(buffer.getvalue()))
        alike = all(part.schema_arrow.field(field.name).type == field.type for field in stored)
        alike &= ("side" in part.schema_arrow.names) == ("sides" in snapshots.info)
        return alike and last is not None and last.max < stop


def _supersede(result: Contents, folder: Path, stop: int) -> Listing:
    """Keep the pairs that are labelled anew, since labels of earlier absences follow from them."""
    paths = [result.path / name for name in _parts(result)]
    where = pc.field("snapshot") >= stop
    table = pa.concat_tables(
        pq.read_table(path, columns=result.stored.pair_columns, filters=where) for path in paths
    )
    path = folder / (name := superseded_name(len(result.stored.runs)))
    with files.writing(path):
        pq.write_table(table, path)
    return {name: [files.checksum_of(path)]}


def carry_over(
    result: Contents, folder: Path, comm: Communicator, snapshots: Snapshots, stop: int
) -> Listing:
    """Put the old files into ``folder``, with the labels before snapshot ``stop``. Collective.

    Files that do not change are hard links, so the cost does not grow with the record.
    """
    listing, mine = result.summary["files"], {}
    lasting = LABELS, "superseded", "embedding.", "active.", "level_"
    kept = [name for name in listing if name.startswith(lasting)]
    with comm.together(), files.writing(folder):
        for name in kept[comm.rank :: comm.size]:
            if not name.startswith(LABELS) or _can_stay(result.path / name, snapshots, stop):
                link(result.path / name, folder / name)
                mine[name] = listing[name]
            elif _rewrite(result.path / name, folder / name, snapshots, stop):
                mine[name] = [files.checksum_of(folder / name)]
        if comm.rank == 0 and result.stored.sparse and stop < result.stored.shape[0]:
            mine |= _supersede(result, folder, stop)
    return dict(sorted(item for part in comm.allgather(mine) for item in part.items()))


def events_going_on(result: Contents, found: list[Event], stop: int) -> list[dict[str, Any]]:
    """The old events before snapshot ``stop``, and then those ``found`` in the whole record.

    Deaths are all taken anew: only later snapshots can tell one from an absence.
    """
    old = json.loads(result.stored.file("events.json").read_bytes())
    deaths = {(e["snapshot"], e["cluster"]): e for e in found if e["kind"] == "death"}
    kept = [
        event
        for event in old
        if event["snapshot"] < stop
        and (event["kind"] != "death" or deaths.pop((event["snapshot"], event["cluster"]), None))
    ]
    late = [event for event in deaths.values() if event["snapshot"] < stop]
    new = [event for event in found if event["snapshot"] >= stop]
    return sorted(kept + late + new, key=lambda event: event["snapshot"])
