"""A result's folder as the package reads it: verified files, and the table of labels.

The table has a row for every (snapshot, vertex) pair, or for the active pairs alone. An update
adds snapshots and vertices, and may label some of the old snapshots anew.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse as sp

from stgl_dist.core import manifest as files
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.registry import METHODS
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.results.files import LABELS, VERTICES
from stgl_dist.storage.store import Store, is_store

Pairs = tuple[np.ndarray, ...]  # snapshot, vertex, label and confidence of active pairs


def by_vertex(vertices: Layout, n_snapshots: int, pairs: Pairs, change: float) -> LabelledPaths:
    """The paths of the local vertices, from their pairs in any order."""
    t, vertex, labels, confidence = pairs
    places = np.arange(len(t), dtype=np.int32 if len(t) < 2**31 else np.int64)
    table = sp.csr_array((places, (vertex - vertices.start, t)), (vertices.size, n_snapshots))
    first = table.indptr.astype(np.int64)
    snapshot = table.indices.astype(np.int32, copy=False)
    columns = labels[table.data], confidence[table.data]
    return LabelledPaths(vertices, n_snapshots, first, snapshot, *columns, change)


def superseded_name(run: int) -> str:
    return f"superseded-{run:06d}.parquet"


class Stored:
    """The folder at ``path``, whose manifest is ``summary``. It is no part of the public interface.

    Attributes
    ----------
    shape : tuple
        (M, n), the numbers of snapshots and vertices.
    sparse : bool
        Whether only the active pairs have rows.
    change : float
        The block model's chance that a label changes between snapshots, or 0.
    finest : Stored or None
        If this is a temporary copy at a coarser level, the folder that it was taken from.
    """

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path, self.summary = path, summary
        self.shape = summary["n_snapshots"], summary["n_vertices"]
        self.sparse = VERTICES in summary["files"] and (
            "runs" not in summary or summary["settings"].get("rows") == "active"
        )
        self.change = summary.get("model", {}).get("change", 0.0)
        self.finest: Stored | None = None
        self._recalled: tuple[int, LabelledPaths] | None = None  # the run that ``row`` last used
        self._verified: set[str] = set()

    def file(self, name: str) -> Path:
        """The path of one of the result's files, whose checksum is verified on first use."""
        if name not in self._verified:
            files.verify(self.path / name, self.summary["files"][name])
            self._verified.add(name)
        return self.path / name

    def batches(self, columns: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        """The rows of ``labels.parquet``, by snapshot and then vertex."""
        for name in self.summary["files"]:
            if name.startswith(LABELS):
                with pq.ParquetFile(self.file(name)) as part:
                    yield from part.iter_batches(1 << 18, columns=columns)

    @cached_property
    def runs(self) -> list[dict[str, Any]]:
        """The first run, and each update."""
        counts = {key: self.summary[key] for key in ("n_snapshots", "n_vertices", "n_clusters")}
        return self.summary.get("runs") or [{"snapshot": 0, **counts}]

    @cached_property
    def labelled_by(self) -> np.ndarray:
        """The run that gave each snapshot its labels."""
        runs = np.zeros(self.shape[0], np.intp)
        for number, run in enumerate(self.runs):
            runs[run["snapshot"] :] = number
        return runs

    @cached_property
    def _first_rows(self) -> np.ndarray:
        """Where each snapshot starts in a full table, which has the vertices known to its run."""
        known = np.array([run["n_vertices"] for run in self.runs])
        return np.append(0, np.cumsum(known[self.labelled_by]))

    def positions(self, rows: pa.RecordBatch | pa.Table, done: int) -> np.ndarray:
        """The vertex of each of these rows, which follow ``done`` others."""
        if self.sparse:
            return np.asarray(rows["position"])
        return np.arange(done, done + len(rows)) - self._first_rows[np.asarray(rows["snapshot"])]

    @property
    def pair_columns(self) -> list[str]:
        return ["snapshot", "cluster", "confidence", "position" if self.sparse else "active"]

    def active_pairs(self, rows: pa.RecordBatch | pa.Table | None, done: int) -> Pairs:
        """The active pairs among these rows, if any, which follow ``done`` others."""
        index = np.int32 if self.shape[1] < 2**31 else np.int64
        if rows is None:
            return tuple(np.empty(0, dtype) for dtype in (np.int32, index, np.int32, np.float32))
        t, labels, confidence, last = (np.asarray(rows[name]) for name in self.pair_columns)
        at = slice(None) if self.sparse or last.all() else np.flatnonzero(last)
        return t[at], self.positions(rows, done)[at].astype(index), labels[at], confidence[at]

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Where each snapshot's active pairs start, and their vertices, labels and confidence."""
        done = 0
        pieces = []
        present = np.zeros(self.shape[0] + 1, np.int64)
        for batch in self.batches(self.pair_columns):
            t, *columns = self.active_pairs(batch, done)
            pieces.append(columns)
            present[1:] += np.bincount(t, minlength=self.shape[0])
            done += len(batch)
        vertices, labels, confidence = map(np.concatenate, zip(*pieces, strict=True))
        return np.cumsum(present), vertices, labels, confidence

    def present(self, t: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The active vertices of snapshot t, ascending, with their labels and confidence."""
        starts, vertices, labels, confidence = self._pairs
        rows = slice(starts[t], starts[t + 1])
        return vertices[rows], labels[rows], confidence[rows]

    def _paths_after(self, run: int) -> LabelledPaths:
        """The active pairs as that run left them: the later updates are undone, last first."""
        M, n = self.shape
        starts, *columns = self._pairs
        pairs: Pairs = (np.repeat(np.arange(M, dtype=np.int32), np.diff(starts)), *columns)
        for later in range(len(self.runs) - 1, run, -1):
            count = np.searchsorted(pairs[0], np.int32(self.runs[later]["snapshot"]))
            pairs = tuple(column[:count] for column in pairs)
            if (name := superseded_name(later)) in self.summary["files"]:
                replaced = self.active_pairs(pq.read_table(self.file(name)), 0)
                pairs = tuple(map(np.concatenate, zip(pairs, replaced, strict=True)))
        return by_vertex(Layout.even(Communicator(), n), M, pairs, self.change)

    @cached_property
    def paths(self) -> LabelledPaths:
        """The active pairs, vertex by vertex."""
        return self._paths_after(len(self.runs) - 1)

    def row(self, t: int) -> tuple[np.ndarray, ...]:
        """The label, activity and confidence of all vertices, from the active pairs alone."""
        run = int(self.labelled_by[t])
        if self._recalled is None or self._recalled[0] != run:
            is_last = run == len(self.runs) - 1
            self._recalled = run, self.paths if is_last else self._paths_after(run)
        labels, active, confidence = self._recalled[1].row(t, 0, self.shape[1])
        if not METHODS[self.summary["method"]].block_model:  # which alone implies these labels
            labels[~active] = -1
            confidence[~active] = 0
        return labels, active, confidence

    def column(self, name: str, dtype: type) -> np.ndarray:
        """A column of the table of labels for every vertex in every snapshot, shape (M, n)."""
        values = np.full(self.shape, -1 if name == "cluster" else 0, dtype)
        if self.sparse:
            for t in range(len(values)):
                values[t] = self.row(t)[("cluster", "active", "confidence").index(name)]
            return values
        full = self._first_rows[-1] == values.size  # no update has added a vertex
        done = 0
        for batch in self.batches([name] if full else [name, "snapshot"]):
            if full:
                values.reshape(-1)[done : done + len(batch)] = np.asarray(batch[name])
            else:
                values[np.asarray(batch["snapshot"]), self.positions(batch, done)] = batch[name]
            done += len(batch)
        return values

    def edges(self) -> Store | None:
        """The store that was clustered, if it is still on disk and unchanged."""
        source = self.summary["input"]
        path = self.path / source["store"] if source["store"] else None
        store = Store(path) if path and is_store(path) else None
        return store if store and store._fingerprint == source["fingerprint"] else None

    def whole_edges(self) -> Store | None:
        """The same, unless it lacks the snapshots from before an update."""
        return None if self.summary["input"].get("edges_from") else self.edges()

    @property
    def ids(self) -> pa.Array:
        """The user's id of each vertex."""
        if VERTICES in self.summary["files"]:
            return pq.read_table(self.file(VERTICES))["vertex"].combine_chunks()
        parts = []
        missing = self.shape[1]
        for batch in self.batches(["vertex"]):
            parts.append(batch[0][:missing])
            if not (missing := missing - len(parts[-1])):
                break
        return pa.concat_arrays(parts)
