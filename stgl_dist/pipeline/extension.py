"""The edges of an update: the old result's store, with the new data after it."""

import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from stgl_dist.core import manifest as files
from stgl_dist.core.log import logger
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError
from stgl_dist.graph import continuation, reading
from stgl_dist.graph.continuation import CARRIED, options_like, place
from stgl_dist.parallel.dask_session import check_workers, dask_client
from stgl_dist.pipeline.session import Session
from stgl_dist.pipeline.sharing import open_input
from stgl_dist.pipeline.stages import STORE
from stgl_dist.results.result import Result
from stgl_dist.storage.appending import Appendix, joined_ids
from stgl_dist.storage.output import link
from stgl_dist.storage.store import Store

AGAIN = "run `stgl cluster` (stgl.cluster) on the whole record"
NOT_AT_HAND = "are not at hand: they were held in memory, or their store has moved"
# These told of the first input alone.
_OUTDATED = ("source_fingerprint", "n_left", "generator")


def items_of(data: Any) -> list[Any]:
    return list(data) if isinstance(data, list | tuple) else [data]


class Extension:
    """The store of the new result, in the session's folder. Its methods are collective.

    The old snapshots before ``edges_from`` have no edges at hand, and are empty in it.
    """

    def __init__(self, session: Session, old: Result) -> None:
        self.comm = session.comm
        self.folder = session.folder / STORE
        self.scratch = session.folder.parent / "new"
        self.old = old
        self.old_store = old.stored.edges()
        self.source = old.summary["input"]
        self.edges_from = self.source.get("edges_from", 0) if self.old_store else len(old.times)
        self.warnings: list[str] = []
        self.workers = 0

    def _opened(self, path: Path) -> Store:
        store = open_input(self.comm, path, reading.ReadOptions())
        assert isinstance(store, Store)
        return store

    def read(self, data: Any, given: dict[str, Any], client: Any, workers: int | None) -> Snapshots:
        """The new data, read as the old was but for the ``given`` options."""
        with self.comm.together():
            carried = self.old_store._file(CARRIED) if self.old_store else None
            options = options_like(
                self.source["info"], self.old.times, self.source["directed"], carried, **given
            )

        def convert() -> int:
            with dask_client(client, workers) as cluster:
                count = 0 if cluster is None else check_workers(cluster, self.folder.parent)
                reading.convert_into(self.scratch, data, options, cluster)
            return count

        if (new := open_input(self.comm, data, options)) is None:
            self.workers = self.comm.on_root(convert)
            new = self._opened(self.scratch)
        for note in new.info.get("notes", []):
            logger.info("%s", note)
        self.warnings += new.info.get("warnings", [])
        if len(set(self.comm.allgather(files.fingerprint(new.n_vertices, new.entries)))) > 1:
            raise InputError("the ranks were given different data. Pass the same on every rank")
        return new

    def _first_reached(self, new: Snapshots, at: np.ndarray) -> int:
        """The first snapshot to get new edges. Old ones may only if they reach into the last."""
        times = self.old.times
        M = len(times)
        still_open = max(M - math.ceil(self.source["info"].get("overlap", 1)), 0)
        if (older := np.flatnonzero((at < still_open) & (new.entries > 0))).size:
            raise InputError(
                f"the new data has edges in the snapshot of {new.times[older[0]]}, but the labels "
                f"are final before that of {times[still_open]}. Give only the rows that the "
                f"result has not seen; or, to take in late ones, {AGAIN}"
                + continuation.on_late_rows(new)
            )
        first = int(at[new.entries > 0].min(initial=M))
        if first < self.edges_from:
            raise InputError(
                f"the new data has edges in the old snapshot of {times[first]}, whose own edges "
                f"{NOT_AT_HAND}. Give later rows only, or {AGAIN}"
            )
        if first < M:
            which = f"{M - first} snapshots are" if first < M - 1 else f"snapshot ({times[-1]}) is"
            logger.info("the new data reaches back, so the last %s labelled anew", which)
        return first

    def _check_ids(self, positions: np.ndarray, data: Any) -> None:
        if positions.min() >= self.old.stored.shape[1]:
            self.warnings.append(
                "none of the new data's vertices is in the result, so no community can go on; "
                "check that the ids are spelt as before"
            )
        moved = (positions != np.arange(len(positions))).any()
        if moved and all(isinstance(x, np.ndarray) or sp.issparse(x) for x in items_of(data)):
            self.warnings.append(
                "row i of a matrix is the vertex whose id is i, but the result has other ids, or "
                "another order; give a table of edges, or a graph, with the ids"
            )

    def append(self, new: Snapshots, data: Any, trust_times: bool) -> tuple[Store, int]:
        """The whole record, and its first snapshot with edges of ``new``, read from ``data``."""
        info = self.source["info"]
        with self.comm.together():
            at, times = place(info, self.old.times, self.source["directed"], new, trust_times)
            self.warnings += continuation.doubts(info, self.old_store, new)
        first = self._first_reached(new, np.asarray(at))

        def match() -> tuple[np.ndarray, int]:
            self.ids, positions = joined_ids(self.old.stored.ids, new._ids(0, new.n_vertices))
            return positions, len(self.ids)  # the ids stay on rank 0

        appendix = Appendix(new, np.asarray(at), times, *self.comm.on_root(match))
        self._check_ids(appendix.positions, data)
        parts, repeated = appendix.write_parts(self.folder, self.comm, self.old_store)
        if repeated:
            self.warnings.append(
                f"from {times[first]} on, the new edges and the old repeat each other, and now "
                "count twice. If those rows were given before, give only the unseen ones"
            )
        info = {key: value for key, value in (info | new.info).items() if key not in _OUTDATED}
        if self.edges_from:
            info["warnings"] = [
                f"the store lacks the edges of its first {self.edges_from:,} snapshots"
            ]

        def finish() -> None:
            if isinstance(new, Store) and (carried := new._file(CARRIED)):
                link(carried, self.folder / CARRIED)
            appendix.finish(self.folder, parts, self.ids, info)
            shutil.rmtree(self.scratch, ignore_errors=True)

        self.comm.on_root(finish)
        return self._opened(self.folder), first

    def unchanged(self) -> Store:
        """The old store as the new result's own, when nothing is added to it."""

        def copy() -> None:
            assert self.old_store is not None
            with files.writing(self.folder):
                shutil.copytree(
                    self.old_store.path, self.folder, copy_function=link, dirs_exist_ok=True
                )

        self.comm.on_root(copy)
        return self._opened(self.folder)

    def described(self, store: Store) -> dict[str, Any]:
        """The summary's entry on the input."""
        added = store.entries.sum() - (self.old_store.entries.sum() if self.old_store else 0)
        return self.source | {
            "store": STORE,
            "fingerprint": store._fingerprint,
            "entries": self.source["entries"] + int(added),
            "info": store.info,
            "edges_from": self.edges_from,
        }
