"""Adding new data to a result, from the input to the finished folder."""

import math
import os
import shutil
import time
import warnings
from contextlib import ExitStack, nullcontext
from dataclasses import asdict, dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from stgl_dist.core import manifest as files
from stgl_dist.core.log import logger
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.core.visibility import appears
from stgl_dist.errors import InputError, SetupError, StglWarning, StorageError
from stgl_dist.graph import continuation, reading
from stgl_dist.graph.continuation import CARRIED, options_like, place
from stgl_dist.graph.options import NoEdges
from stgl_dist.labels.events import find_events
from stgl_dist.labels.moves import count_moves
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.job import Job
from stgl_dist.methods.registry import METHODS
from stgl_dist.methods.settings import Settings, check_number
from stgl_dist.methods.tracked.update.continuation import continued
from stgl_dist.parallel import signals
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.dask_session import check_workers, dask_client
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.mpi import open_communicator
from stgl_dist.pipeline import run as whole
from stgl_dist.pipeline import stages
from stgl_dist.pipeline.memory import check_memory, estimator
from stgl_dist.pipeline.revision import Revision
from stgl_dist.pipeline.run import _path_of, _versions
from stgl_dist.pipeline.sharing import check_shared, open_input
from stgl_dist.results import earlier
from stgl_dist.results.files import FORMAT, LABELS, MANIFEST, UPDATED_VERSION, Listing, write_tables
from stgl_dist.results.label_table import write_later
from stgl_dist.results.levels import extended
from stgl_dist.results.result import Result, load_result
from stgl_dist.results.temporary import Temporary
from stgl_dist.storage.appending import Appendix, joined_ids
from stgl_dist.storage.output import Output, link
from stgl_dist.storage.store import Store, encode_times

_AGAIN = "run `stgl cluster` (stgl.cluster) on the whole record"
# These told of the first input alone.
_OUTDATED = ("source_fingerprint", "n_left", "generator")


@dataclass
class Request:
    """What the user asked for. ``read`` has the reading options that they gave."""

    result: Result | str | os.PathLike[str]
    data: Any
    read: dict[str, Any] = field(default_factory=dict)
    output: str | os.PathLike[str] | None = None
    overwrite: bool = False
    comm: Any = None
    client: Any = None
    workers: int | None = None
    revise: int = 0
    refit: bool = False
    found_nothing: str = ""  # the run says here why it added nothing, if so
    before: dict[str, Any] = field(default_factory=dict)  # and here, the old counts and events


def run(request: Request) -> Result:
    """The updated result. Collective."""
    given = request.result
    if not isinstance(given, Result | str | os.PathLike):
        raise InputError(f"update takes a result or its folder, not a {type(given).__name__}")
    continuation.check_keywords(request.read)
    check_number("revise", request.revise, 0, math.inf, Integral)
    if request.revise and request.refit:
        raise InputError("refit labels every snapshot again, so give either it or revise")
    if request.data is None and not (request.revise or request.refit):
        raise InputError("give the new data, or --revise N or --refit (revise=, refit=)")
    source, path = given.path if isinstance(given, Result) else Path(given), request.output
    if path is None and request.overwrite and not getattr(given, "_temporary", None):
        path = source
    with (
        nullcontext() if path is None else signals.listening(),
        open_communicator(request.comm) as comm,
        threadpool_limits(1),
        ExitStack() as stack,
    ):
        temporary = Temporary(comm) if path is None else None
        update = _Update(
            comm, request, stack, source, temporary.path / "result" if temporary else path or ""
        )
        result = update.execute()
    result._temporary, result._on_many_ranks = temporary, comm.size > 1
    for text in update.warnings if comm.rank == 0 else []:
        warnings.warn(text, StglWarning, stacklevel=3)
    return result


class _Update:
    """Rank 0 holds the lock on the output, the Dask client, and the vertices' ids."""

    def __init__(
        self,
        comm: Communicator,
        request: Request,
        stack: ExitStack,
        source: Path,
        path: str | os.PathLike[str],
    ) -> None:
        self.comm, self.request, self.stack = comm, request, stack
        self.items = request.data if isinstance(request.data, list | tuple) else [request.data]
        self.began, self.warnings = time.perf_counter(), list[str]()
        self.workers = 0
        self.path, self.folder, source, summary = comm.on_root(lambda: self._prepare(source, path))
        check_shared(comm, self.folder, "Put the output on a file system that all ranks share")
        self._wait_for(source, summary)
        with comm.together():
            self.old = Result._of_run(source, summary)
            self.old_store = self.old.stored.edges()
            request.before = self.old.stored.runs[-1] | {"events": self.old.events}
        # The old snapshots before this one have no edges at hand.
        self.edges_from = (
            summary["input"].get("edges_from", 0) if self.old_store else len(self.old.times)
        )

    def _first_asked(self) -> int:
        """The first snapshot that the user wants labelled, whatever the new data holds."""
        request, M = self.request, len(self.old.times)
        first = 0 if request.refit else max(M - int(request.revise), 0)
        if first < self.edges_from:
            asked = "--refit" if request.refit else f"--revise {request.revise}"
            most = M - self.edges_from
            raise InputError(
                f"{asked} needs old edges, but those of the first {self.edges_from:,} snapshots "
                "are not at hand: they were held in memory, or their store has moved. Instead, "
                + f"give --revise {most} or less, or " * (most > 0)
                + _AGAIN
            )
        if request.revise and not self.old.sizes[:first].any():
            raise InputError(
                f"--revise {request.revise} leaves none of the {M:,} old snapshots to go on from; "
                "give a smaller number, or --refit (refit=True)"
            )
        return first

    def _wait_for(self, path: Path, summary: dict[str, Any]) -> None:
        with self.comm.together():
            if self.comm.rank and not appears(path / MANIFEST, summary["checksum"]):
                raise SetupError(
                    f"rank {self.comm.rank} cannot see the result {path}. "
                    "Put it on a file system that all ranks share"
                )

    def _prepare(
        self, source: Path, path: str | os.PathLike[str]
    ) -> tuple[Path, Path, Path, dict[str, Any]]:
        request, source = self.request, source.expanduser().resolve()
        self.output = output = Output(path, overwrite=request.overwrite, keep=False, reads=source)
        if any(
            Path(each).is_relative_to(output.path) for each in map(_path_of, self.items) if each
        ):
            raise InputError(f"the output {output.path} would replace the input; choose another")
        if source != output.path and (
            source in output.path.parents or output.path in source.parents
        ):
            raise InputError(
                f"of {source} and {output.path}, one is in the other; choose another output"
            )
        self.stack.enter_context(output)
        old = load_result(source)  # under the lock, so that of two updates in place none is lost
        if isinstance(request.result, Result) and request.result.summary != old.summary:
            raise StorageError(f"{source} has been replaced since it was opened; load it again")
        if not METHODS[old.summary["method"]].block_model:
            raise InputError(
                f"only the method 'tracked' can go on from earlier labels, and {source} was made "
                f"by {old.summary['method']!r}, which solves all snapshots at once; {_AGAIN}"
            )
        folder = output.work / "result"
        with files.writing(output.path):
            (folder / LABELS).mkdir(parents=True)
            (folder / stages.STORE / "parts").mkdir(parents=True)
        return output.path, folder, source, old.summary

    def _read(self) -> Snapshots:
        comm, request, source = self.comm, self.request, self.old.summary["input"]
        with comm.together():
            carried = self.old_store._file(CARRIED) if self.old_store else None
            options = options_like(
                source["info"], self.old.times, source["directed"], carried, **request.read
            )
        if (snapshots := open_input(comm, request.data, options)) is not None:
            return snapshots

        def convert() -> int:
            with dask_client(request.client, request.workers) as client:
                workers = 0 if client is None else check_workers(client, self.folder)
                reading.convert_into(self.folder.parent / "new", request.data, options, client)
            return workers

        self.workers = comm.on_root(convert)
        return self._opened(self.folder.parent / "new")

    def _opened(self, path: Path) -> Store:
        store = open_input(self.comm, path, reading.ReadOptions())
        assert isinstance(store, Store)
        return store

    def _first_new(self, new: Snapshots, at: np.ndarray) -> int:
        """The first snapshot to label. Old windows are open only if they reach into the last."""
        times, M = self.old.times, len(self.old.times)
        still_open = max(M - math.ceil(self.old.summary["input"]["info"].get("overlap", 1)), 0)
        if (older := np.flatnonzero((at < still_open) & (new.entries > 0))).size:
            raise InputError(
                f"the new data has edges in the snapshot of {new.times[older[0]]}, but the labels "
                f"are final before that of {times[still_open]}. Give only the rows that the "
                f"result has not seen; or, to take in late ones, {_AGAIN}"
                + continuation.on_late_rows(new)
            )
        first = int(at[new.entries > 0].min(initial=M))
        if first < self.edges_from:
            raise InputError(
                f"the new data has edges in the old snapshot of {times[first]}, whose own edges "
                "are not at hand: they were held in memory, or their store has moved. Give later "
                f"rows only, or {_AGAIN}"
            )
        if not (self.request.refit or self.old.sizes[:first].any()):
            raise InputError(
                f"the new data reaches into every old snapshot that has edges; {_AGAIN}"
            )
        if first < M:
            which = (
                f"snapshot ({times[first]}) is" if first == M - 1 else f"{M - first} snapshots are"
            )
            logger.info("the new data reaches back, so the last %s labelled anew", which)
        return first

    def _append(self) -> tuple[Store, int]:
        """The store of the whole record, and its first snapshot to label."""
        comm, old, source, new = self.comm, self.old, self.old.summary["input"], self._read()
        for note in new.info.get("notes", []):
            logger.info("%s", note)
        self.warnings += new.info.get("warnings", [])
        if len(set(comm.allgather(files.fingerprint(new.n_vertices, new.entries)))) > 1:
            raise InputError("the ranks were given different data. Pass the same on every rank")
        with comm.together():
            trusted = self.request.read.get("trust_times", False)
            at, times = place(source["info"], old.times, source["directed"], new, trusted)
            self.warnings += continuation.doubts(source["info"], self.old_store, new)
            needed = estimator(new, old.summary["method"], None)
        check_memory(comm, needed)
        first, folder = self._first_new(new, np.asarray(at)), self.folder / stages.STORE

        def match() -> tuple[np.ndarray, int]:
            self.ids, positions = joined_ids(old.stored.ids, new._ids(0, new.n_vertices))
            return positions, len(self.ids)

        appendix = Appendix(new, np.asarray(at), times, *comm.on_root(match))
        if appendix.positions.min() >= old.stored.shape[1]:
            self.warnings.append(
                "none of the new data's vertices is in the result, so no community can go on; "
                "check that the ids are spelt as before"
            )
        moved = (appendix.positions != np.arange(new.n_vertices)).any()
        if moved and all(isinstance(each, np.ndarray) or sp.issparse(each) for each in self.items):
            self.warnings.append(
                "row i of a matrix is the vertex whose id is i, but the result has other ids, or "
                "another order; give a table of edges, or a graph, with the ids"
            )
        parts, repeated = appendix.write_parts(folder, comm, self.old_store)
        if repeated:
            self.warnings.append(
                f"from {times[first]} on, the new edges and the old repeat each other, and now "
                "count twice. If those rows were given before, give only the unseen ones"
            )
        info = {
            key: value for key, value in (source["info"] | new.info).items() if key not in _OUTDATED
        }
        if self.edges_from:
            info["warnings"] = [
                f"the store lacks the edges of its first {self.edges_from:,} snapshots"
            ]

        def finish() -> None:
            if isinstance(new, Store) and (carried := new._file(CARRIED)):
                link(carried, folder / CARRIED)
            appendix.finish(folder, parts, self.ids, info)
            shutil.rmtree(self.folder.parent / "new", ignore_errors=True)

        comm.on_root(finish)
        return self._opened(folder), first

    def _old_record(self) -> Store:
        """The old store as the new result's own, when nothing is added to it."""
        old, folder = self.old_store, self.folder / stages.STORE
        assert old is not None

        def copy() -> None:
            with files.writing(folder):
                shutil.copytree(old.path, folder, copy_function=link, dirs_exist_ok=True)

        self.comm.on_root(copy)
        return self._opened(folder)

    def _settings(self) -> Settings:
        stored = self.old.summary["settings"]
        settings = {f.name: stored[f.name] for f in fields(Settings) if f.name in stored}
        settings["k_range"] = stored["k_range"] and tuple(stored["k_range"])
        return Settings(**settings)

    def _write(
        self, job: Job, paths: LabelledPaths, k: int, first: int
    ) -> tuple[np.ndarray, Listing]:
        """The sizes, and the files written."""
        comm, old, folder, store = self.comm, self.old, self.folder, job.snapshots
        with job.timed("events"):
            sizes, transitions = count_moves(paths, k)
            events = find_events(paths, sizes, transitions)
        self.transitions = transitions

        def tables() -> Listing:
            times = encode_times(store.times)["values"]
            going_on = earlier.events_going_on(old, events, first)
            timed = [{**event, "time": times[event["snapshot"]]} for event in going_on]
            return write_tables(folder, sizes, transitions, timed)

        with job.timed("write"):
            listing = earlier.carry_over(old, folder, comm, store, first)
            listing |= write_later(
                folder, paths, store, first, len(old.stored.runs), sparse=old.stored.sparse
            )
            return sizes, listing | comm.on_root(tables)

    def _levels(self, k: int, coherence: np.ndarray) -> dict[str, Any]:
        """The summary's entries that follow the communities into the new snapshots."""
        summary = self.old.summary
        if "hierarchy" not in summary:
            return {}
        hierarchy = [] if summary["level"] else summary["hierarchy"]  # a level goes on alone
        return {
            "hierarchy": extended(hierarchy, k, self.transitions, coherence),
            "level": 0,
            "support": summary["support"] if k == self.old.n_clusters else None,
        }

    def _describe_input(self, store: Store) -> dict[str, Any]:
        source = self.old.summary["input"]
        added = store.entries.sum() - (self.old_store.entries.sum() if self.old_store else 0)
        return source | {
            "store": stages.STORE,
            "fingerprint": store._fingerprint,
            "entries": source["entries"] + int(added),
            "info": store.info,
            "edges_from": self.edges_from,
        }

    def _commit(self, summary: dict[str, Any]) -> dict[str, Any]:
        content = {
            key: summary[key] for key in summary if key not in ("format_version", "checksum")
        }
        files.write_manifest(self.folder / MANIFEST, FORMAT, UPDATED_VERSION, content)
        self.output.commit(self.folder, flushed=[self.folder / LABELS])
        return files.read_manifest(self.path / MANIFEST, FORMAT, UPDATED_VERSION)

    def _refit(self, store: Store) -> dict[str, Any]:
        """Make an ordinary run of the store, and take over its files. Returns the summary."""
        revision, work = Revision(self.old, 0, store, self.folder), self.folder.parent / "refit"
        if self.old.summary["settings"].get("fixed"):
            self.warnings.append(
                "the first run's fixed labels are not stored, so they do not bind this refit; "
                f"to keep them, {_AGAIN} with them"
            )
        settings = asdict(self._settings()) | {"engine": "auto"}
        request = whole.Request(store.path, reading.ReadOptions(), settings, work)
        request.comm, request.refit = self.request.comm, revision.of_whole_run
        result = whole.run(request)
        assert result is not None

        def take_over() -> None:
            with files.writing(self.folder):
                for name in result.summary["files"]:
                    (work / name).rename(self.folder / name)

        self.comm.on_root(take_over)
        self.warnings[:] = dict.fromkeys(self.warnings + result.summary["warnings"])
        listing = result.summary["files"] | revision.listing
        return result.summary | revision.summary | {"warnings": self.warnings, "files": listing}

    def _go_on(self, store: Store, first: int) -> dict[str, Any]:
        """Label the snapshots from ``first`` on, and write the files. Returns the summary."""
        comm, old = self.comm, self.old
        job = Job(comm, store, self._settings(), warnings=self.warnings)
        job.seconds["convert"] = time.perf_counter() - self.began
        with job.timed("read"):
            paths = earlier.earlier_paths(old, Layout.even(comm, store.n_vertices), first)
        # A number that was first given in a snapshot which is labelled anew is free again.
        used = int(np.flatnonzero(old.sizes[:first].any(axis=0))[-1]) + 1
        known = np.nan_to_num(np.array(old.summary["coherence"], float))
        going_on = known if first == len(old.times) else known[:used]
        found = continued(job, paths, going_on, old.summary.get("model", {}))
        revision = Revision(old, first, store, self.folder)
        if self.request.revise:
            found.paths, found.coherence, _ = revision.renumbered(found.paths, found.coherence)
        paths, k = earlier.joined(paths, found.paths), max(len(found.coherence), old.n_clusters)
        sizes, listing = self._write(job, paths, k, first)

        shares = np.array([np.pad(each, (0, k - len(each))) for each in (known, found.coherence)])
        pairs = np.array([sizes[:first].sum(axis=0), sizes[first:].sum(axis=0)])
        coherence = (shares * pairs).sum(axis=0) / np.maximum(pairs.sum(axis=0), 1)
        counts = {"n_snapshots": len(store), "n_vertices": store.n_vertices, "n_clusters": k}
        run = {"snapshot": first, **counts, "lag": found.lag, "input": _path_of(self.request.data)}
        warned = [f"in the update to {store.times[-1]}: {text}" for text in self.warnings]
        return {
            **{key: value for key, value in old.summary.items() if key != "changes"},
            **revision.summary,
            **counts,
            "times": encode_times(store.times),
            "coherence": coherence,
            **self._levels(k, coherence),
            "runs": [*old.stored.runs, run],
            "warnings": old.summary["warnings"] + warned,
            "seconds": stages.slowest(job),
            "files": listing | revision.listing,
        }

    def execute(self) -> Result:
        comm, old, request = self.comm, self.old, self.request
        with comm.together():
            first, store = self._first_asked(), None
        try:
            if request.data is not None:
                store, first_new = self._append()
                first = min(first, first_new)
        except NoEdges as empty:
            request.found_nothing = str(empty)
            if not (request.revise or request.refit):
                comm.on_root(lambda: self.output.commit_copy(old.path))
                self._wait_for(self.path, old.summary)
                return Result._of_run(self.path, old.summary)
        if store is None:
            store = self._old_record()
        summary = self._refit(store) if request.refit else self._go_on(store, first)
        summary |= {
            "seconds": summary["seconds"] | {"total": time.perf_counter() - self.began},
            "dask_workers": self.workers,
            "reused": [],
            "input": self._describe_input(store),
            "versions": _versions(),
            "key": files.fingerprint(old.summary["checksum"], store._fingerprint),
        }
        manifest = comm.on_root(lambda: self._commit(summary))
        self._wait_for(self.path, manifest)
        return Result._of_run(self.path, manifest)
