"""Writing ``labels.parquet``, by snapshot and then vertex, a group of rows at a time.

Row ``t * n + i`` is vertex i in snapshot t. Each rank writes a range of rows as one part, and all
of this is collective.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stgl_dist.core import manifest as files
from stgl_dist.core.sides import sides_of
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.results.files import LABELS, VERTICES, Listing

_GROUP_ROWS = 1 << 18

Columns = tuple[np.ndarray, ...]  # cluster, active and confidence
Group = tuple[np.ndarray, Columns]  # ascending rows, and their columns


def arrow_times(times: np.ndarray) -> pa.Array:
    if times.dtype.kind in "Mm" and np.datetime_data(times.dtype)[0] not in ("ms", "us", "ns"):
        times = times.astype(f"{times.dtype.kind}8[s]")  # Arrow has no coarser unit
    return pa.array(times)


def with_sides(table: pa.Table, snapshots: Snapshots) -> pa.Table:
    if "sides" not in snapshots.info or "side" in table.column_names:
        return table
    return table.append_column("side", sides_of(table["vertex"].combine_chunks())[0])


def _table(snapshots: Snapshots, times: pa.Array, group: Group, sparse: bool) -> pa.Table:
    t, vertices = np.divmod(group[0], snapshots.n_vertices)
    low = int(vertices.min())
    high = int(vertices.max()) + 1
    where = {"snapshot": t.astype(np.int32), "time": times.take(t)}
    where["vertex"] = snapshots._ids(low, high).take(vertices - low)
    what = dict(zip(("cluster", "active", "confidence"), group[1], strict=True))
    what |= {"position": vertices} if sparse else {}
    return with_sides(pa.table(where | what), snapshots)


def encodings(table: pa.Table) -> dict[str, Any]:
    """Ascending ids pack best as differences. Only the columns that are in order get statistics."""
    counted = [
        name
        for name in ("vertex", "position")
        if name in table.column_names and pa.types.is_integer(table[name].type)
    ]
    return {
        "use_dictionary": ["snapshot", "time", "cluster", "side"],
        "column_encoding": dict.fromkeys(counted, "DELTA_BINARY_PACKED"),
        "write_statistics": ["snapshot", "time"],
    }


def _write_ids(folder: Path, snapshots: Snapshots) -> Listing:
    n = snapshots.n_vertices
    path = folder / VERTICES
    schema = pa.schema({"vertex": snapshots._ids(0, 1).type})
    with files.writing(path), pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for low in range(0, n, _GROUP_ROWS):
            writer.write_table(
                pa.table([snapshots._ids(low, min(low + _GROUP_ROWS, n))], schema=schema)
            )
    return {VERTICES: [files.checksum_of(path)]}


def _write(
    folder: Path,
    comm: Communicator,
    snapshots: Snapshots,
    groups: Iterator[Group],
    sparse: bool,
    stem: str = "part",
) -> Listing:
    """Every rank has as many groups, some of them empty, so that they may come from the others."""
    name = f"{LABELS}/{stem}-{comm.rank:05d}.parquet"
    times = arrow_times(snapshots.times)
    writer = None
    mine: Listing = {}
    with ExitStack() as stack:
        for group in groups:
            with comm.together(), files.writing(folder / name):
                if not len(group[0]):
                    continue
                table = _table(snapshots, times, group, sparse)
                if writer is None:
                    (folder / LABELS).mkdir(exist_ok=True)
                    file = stack.enter_context((folder / name).open("wb", buffering=0))
                    writer = stack.enter_context(
                        pq.ParquetWriter(file, table.schema, **encodings(table))
                    )
                writer.write_table(table)
        with comm.together(), files.writing(folder / name):
            if writer is not None:
                writer.close()
                os.fsync(file.fileno())
                mine[name] = [files.checksum_of(folder / name)]
    listing = {name: spans for part in comm.allgather(mine) for name, spans in part.items()}
    has_ids = sparse or stem != "part"
    return listing | (comm.on_root(lambda: _write_ids(folder, snapshots)) if has_ids else {})


def _spans(n: int, start: int, stop: int) -> list[tuple[int, int]]:
    """Groups of rows. Those of a long snapshot end with it, so that only their own ids are read."""
    cuts = {*range(start, stop, _GROUP_ROWS), stop}
    if n > _GROUP_ROWS:
        cuts.update(range(-(-start // n) * n, stop, n))
    return list(pairwise(sorted(cuts)))


def write_rows(
    folder: Path, layout: Layout, columns: Columns, snapshots: Snapshots, rows: str
) -> Listing:
    """Write columns that have an entry for each local row of ``layout``."""
    spans = _spans(layout.n, layout.start, layout.stop)
    spans += [(0, 0)] * (layout.comm.max(len(spans)) - len(spans))

    def groups() -> Iterator[Group]:
        for low, high in spans:
            at = np.arange(low, high) - layout.start
            at = at[columns[1][at]] if rows == "active" else at
            yield at + layout.start, tuple(column[at] for column in columns)

    return _write(folder, layout.comm, snapshots, groups(), rows == "active")


def _active_groups(paths: LabelledPaths) -> Iterator[Group]:
    comm, n = paths.comm, paths.vertices.n
    present = comm.sum(np.bincount(paths.snapshot, minlength=paths.n_snapshots))
    before = np.concatenate([[0], np.cumsum(present)])
    shares = np.linspace(0, before[-1], comm.size + 1)[1:-1]
    cuts = np.interp(shares, before, np.arange(len(before)) * float(n)).astype(np.int64)
    writers = Layout(comm, n, np.concatenate([[0], cuts, [n * paths.n_snapshots]]))
    rows = paths.snapshot * np.int64(n) + paths.vertex_of_pairs()
    rows, labels, confidence = writers.route(rows, paths.labels, paths.confidence)
    # They come by vertex, so a stable sort by snapshot is enough, and NumPy does that by radix.
    order = np.argsort((rows // n).astype(np.min_scalar_type(paths.n_snapshots)), kind="stable")
    for low in range(0, comm.max(len(order)), _GROUP_ROWS):
        at = order[low : low + _GROUP_ROWS]
        yield rows[at], (labels[at], np.ones(len(at), bool), confidence[at])


def _all_groups(paths: LabelledPaths, start: int = 0) -> Iterator[Group]:
    """Each rank works out its own vertices' rows of every writer's next group."""
    comm, vertices, n = paths.comm, paths.vertices, paths.vertices.n
    offsets = (start * n + Layout.even(comm, n, paths.n_snapshots - start).offsets).tolist()
    plans = [_spans(n, *ends) for ends in pairwise(offsets)]
    for turn in range(max(map(len, plans))):
        pieces = [(np.empty(0, np.int64), *paths.row(0, 0, 0))]
        counts = np.zeros(comm.size, np.int64)
        for writer, plan in enumerate(plans):
            for low, high in plan[turn : turn + 1]:
                for t in range(low // n, -(-high // n)):
                    origin = t * n + vertices.start
                    first = max(low - origin, 0)
                    stop = min(high - origin, vertices.size)
                    if first < stop:
                        rows = np.arange(origin + first, origin + stop)
                        pieces.append((rows, *paths.row(t, first, stop)))
                        counts[writer] += stop - first
        rows, *columns = (
            comm.alltoall(np.concatenate(each), counts)[0] for each in zip(*pieces, strict=True)
        )
        order = np.argsort(rows, kind="stable") if comm.size > 1 else slice(None)
        yield rows[order], tuple(column[order] for column in columns)


def write_paths(folder: Path, paths: LabelledPaths, snapshots: Snapshots, rows: str) -> Listing:
    """Write the active pairs, and unless ``rows`` is "active", the labels that the others imply."""
    groups = _active_groups(paths) if rows == "active" else _all_groups(paths)
    return _write(folder, paths.comm, snapshots, groups, rows == "active")


def write_later(
    folder: Path, paths: LabelledPaths, snapshots: Snapshots, start: int, run: int, *, sparse: bool
) -> Listing:
    """Write an update's rows, from snapshot ``start`` on, in parts that sort after the old ones."""
    groups = (
        _active_groups(paths.only(paths.snapshot >= start)) if sparse else _all_groups(paths, start)
    )
    return _write(folder, paths.comm, snapshots, groups, sparse, f"update-{run:06d}")
