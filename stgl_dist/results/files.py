"""Writing a result's files. ``docs/results.md`` describes them."""

import csv
import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stgl_dist.graph.snapshots import Snapshots
from stgl_dist.parallel.layout import Layout
from stgl_dist.storage import manifest as files

FORMAT, VERSION, MANIFEST = "stgl result", 1, "summary.json"
LABELS = "labels.parquet"
EVENT_COLUMNS = ["snapshot", "time", "kind", "cluster", "others", "size_before", "size_after"]
_GROUP_ROWS = 1 << 18

Listing = dict[str, list[files.Checksum]]  # each file's name, with the spans that make it up


def _arrow_times(times: np.ndarray) -> pa.Array:
    if times.dtype.kind in "Mm" and np.datetime_data(times.dtype)[0] not in ("ms", "us", "ns"):
        times = times.astype(f"{times.dtype.kind}8[s]")  # Arrow has no coarser unit
    return pa.array(times)


def write_labels(
    folder: Path, layout: Layout, snapshots: Snapshots, columns: dict[str, np.ndarray]
) -> Listing:
    """Each rank writes its rows as one part of ``labels.parquet``. Collective."""
    team, n, times = layout.team, layout.n, _arrow_times(snapshots.times)
    name = f"{LABELS}/part-{team.rank:05d}.parquet"

    def group(first: int, stop: int) -> pa.Table:
        views, vertices = np.divmod(np.arange(first, stop), n)
        low, high = int(vertices.min()), int(vertices.max()) + 1
        ids = snapshots._ids(low, high).take(vertices - low)
        rows = slice(first - layout.start, stop - layout.start)
        where = {"snapshot": views.astype(np.int32), "time": times.take(views), "vertex": ids}
        return pa.table({**where, **{key: values[rows] for key, values in columns.items()}})

    # Groups of a long view end with it, so that only their own ids are read.
    spans = [(layout.start, layout.stop)]
    if n > _GROUP_ROWS:
        spans = [(s.t * n + s.start, s.t * n + s.stop) for s in layout.segments]
    tables = (
        group(first, min(first + _GROUP_ROWS, stop))
        for start, stop in spans
        for first in range(start, stop, _GROUP_ROWS)
    )
    mine: Listing = {}
    with team.together(), files.writing(folder / name):
        (folder / LABELS).mkdir(exist_ok=True)
        if layout.size:
            with (folder / name).open("wb") as file:
                table, coded = next(tables), ["snapshot", "time", "cluster"]
                with pq.ParquetWriter(file, table.schema, use_dictionary=coded) as writer:
                    writer.write_table(table)
                    for table in tables:
                        writer.write_table(table)
                file.flush()
                os.fsync(file.fileno())
            mine[name] = [files.checksum_of(folder / name)]
    return {name: spans for part in team.allgather(mine) for name, spans in part.items()}


def write_tables(
    folder: Path, sizes: np.ndarray, transitions: np.ndarray, events: list[dict[str, Any]]
) -> Listing:
    """The small files, which one rank writes."""
    text = io.StringIO()
    writer = csv.DictWriter(text, EVENT_COLUMNS, lineterminator="\n", extrasaction="ignore")
    writer.writeheader()
    for event in events:
        time = event["time"]
        if isinstance(time, str) and not time[:1].isalnum():
            time = f"'{time}"  # a file's name may be the time, and must not run in a spreadsheet
        writer.writerow({**event, "time": time, "others": " ".join(map(str, event["others"]))})
    return {
        "events.csv": [files.write_bytes(folder / "events.csv", text.getvalue().encode())],
        "events.json": [files.write_bytes(folder / "events.json", files.to_json(events).encode())],
        "sizes.npy": [files.write_array(folder / "sizes.npy", sizes)],
        "transitions.npy": [files.write_array(folder / "transitions.npy", transitions)],
    }
