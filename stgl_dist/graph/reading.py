"""The one way in: files and objects become snapshots."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp
from pyarrow import csv

from stgl_dist.graph.options import SECONDS, ReadOptions, parse_window
from stgl_dist.graph.snapshots import MemorySnapshots, Snapshots
from stgl_dist.graph.store import Store, is_store, write_store
from stgl_dist.storage.manifest import fingerprint


def open_ready(data: Any, options: ReadOptions) -> Snapshots | None:
    if isinstance(data, Snapshots):
        return data
    if isinstance(data, str | os.PathLike):
        return Store(data) if is_store(Path(data)) else None
    return MemorySnapshots(data, directed=options.directed)


def source_fingerprint(data: Any, options: ReadOptions) -> str:
    if (ready := open_ready(data, options)) is not None:
        return ready._fingerprint
    status = Path(data).stat()
    return fingerprint(status.st_size, status.st_mtime_ns, options.given)


def convert_into(folder: Path, data: Any, options: ReadOptions, client: Any = None) -> None:
    with pa.input_stream(data) as stream:
        head = stream.read(200)
    table = csv.read_csv(
        data,
        csv.ReadOptions(autogenerate_column_names=True),
        csv.ParseOptions(delimiter=next(c for c in "\t, " if c.encode() in head)),
    )
    roles = list(options.columns or ("time", "source", "target"))
    i, j, t = (table[roles.index(role)].to_numpy() for role in ("source", "target", "time"))
    ids, codes = np.unique([i, j], return_inverse=True)
    if options.window is not None:
        length, unit = parse_window(options.window)
        t = t - (t - t.min()) % int(length * SECONDS.get(unit, 1))
    times, codes, n = np.unique(t), codes.reshape(2, -1), len(ids)
    Ws = [sp.csr_array((np.ones((t == s).sum()), codes[:, t == s]), (n, n)) for s in times]
    Ws = Ws if options.directed else [W + W.T for W in Ws]
    info = {"notes": ["directed" if options.directed else "undirected"]}
    write_store(folder, MemorySnapshots(Ws, times=times, ids=pa.array(ids), info=info))


def read(data: Any, **read_options: Any) -> Snapshots:
    options = ReadOptions.of(read_options)
    if (ready := open_ready(data, options)) is not None:
        return ready
    with tempfile.TemporaryDirectory() as folder:
        convert_into(Path(folder), data, options)
        s = Store(folder)
        return MemorySnapshots(s, times=s.times, ids=s._ids(0, s.n_vertices), info=s.info)
