"""One run, from the input to the finished folder."""

import os
import time
import warnings
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core import manifest as files
from stgl_dist.core.log import logger
from stgl_dist.errors import InputError, StglWarning, StorageError
from stgl_dist.graph import reading
from stgl_dist.linalg.petsc import WITHOUT_SLEPC, load_petsc
from stgl_dist.linalg.petsc_options import refuse_unworkable
from stgl_dist.methods.job import Embed, Embedding, Job
from stgl_dist.methods.registry import METHODS
from stgl_dist.parallel import signals
from stgl_dist.parallel.dask_session import check_workers, dask_client
from stgl_dist.parallel.mpi import open_communicator
from stgl_dist.pipeline import stages
from stgl_dist.pipeline.checks import check_problem, engine_for, settle
from stgl_dist.pipeline.dask_kmeans import centres_on_workers
from stgl_dist.pipeline.embedding import embedding_key, load_embedding, make_embedding
from stgl_dist.pipeline.interruption import WarmStart
from stgl_dist.pipeline.known import take_known
from stgl_dist.pipeline.labelling import Renumbering, write_labelling
from stgl_dist.pipeline.session import Session, open_session, path_of
from stgl_dist.pipeline.sharing import open_input, verify_listing
from stgl_dist.results.files import FORMAT, LABELS, MANIFEST, VERSION
from stgl_dist.results.result import Result
from stgl_dist.storage.store import Store


@dataclass
class Request:
    """What the user asked for. ``settings`` are the fields of ``Settings``, "auto" allowed."""

    data: Any
    read: reading.ReadOptions
    settings: dict[str, Any]
    output: str | os.PathLike[str] | None = None
    overwrite: bool = False
    resume: bool = False
    stop_after_embedding: bool = False
    comm: Any = None
    client: Any = None
    workers: int | None = None
    known: dict[str, Any] = field(default_factory=dict)  # "initial" and "fixed" labels, or None
    # A refit numbers the communities itself. Its update hears signals and gives the warnings.
    refit: Renumbering | None = None


def run(request: Request) -> Result | None:
    """The result, or None if the run was to stop after the embedding. Collective."""
    if request.output is None and request.resume:
        raise InputError("resume needs output=, the folder of the run to go on with")
    # Nothing can resume a temporary run, so it leaves signals alone.
    resumable = request.output is not None and not request.refit
    listening = signals.listening(signals.RESUMABLE) if resumable else nullcontext()
    with listening, open_communicator(request.comm) as comm:
        # Loading PETSc refuses a broken installation early, and brings its BLAS under the limit.
        if engine_for(comm, request.settings) == "slepc":
            PETSc = load_petsc(comm)[0]
            with comm.together():
                refuse_unworkable(PETSc)
        elif request.settings["engine"] == "slepc":
            if comm.rank == 0:
                warnings.warn(WITHOUT_SLEPC, StglWarning, stacklevel=3)
        elif comm.size > 1:
            logger.info("%s", WITHOUT_SLEPC)
        with open_session(comm, request.output) as session:
            result = _Run(session, request).execute()
    if result is not None and not request.refit:
        session.warn(result.summary["warnings"])
    return result


class _StopAfterEmbedding(Exception):
    """Leaves a method once its embedding is saved. All ranks raise it together."""


class _Run:
    """Rank 0 holds the Dask client."""

    def __init__(self, session: Session, request: Request) -> None:
        self.session = session
        self.comm = session.comm
        self.request = request
        self.client = None
        self.reused = list[str]()
        # An earlier run's checkpoints stay until this one has passed its checks.
        overwrite = request.overwrite or request.resume
        session.lock([request.data], self._prepare, overwrite=overwrite, resume=True)
        self.path = session.path
        self.folder = session.folder
        self.earlier = self.path if request.resume else None
        self.workers = self.comm.on_root(self._start_workers)

    def _prepare(self, folder: Path) -> None:
        with files.writing(self.session.output.path):
            stages.tidy(folder)
        self.session.stack.callback(stages.leave, folder)

    def _start_workers(self) -> int:
        cluster = dask_client(self.request.client, self.request.workers)
        self.client = self.session.stack.enter_context(cluster)
        return 0 if self.client is None else check_workers(self.client, self.folder)

    def _start_afresh(self) -> None:
        work = self.folder.parent
        stages.discard(work, [path.name for path in work.glob("warm-*")])
        stages.discard(self.folder, [path.name for path in self.folder.iterdir()])

    def _convert(self) -> tuple[Path, bool]:
        """The result's own store, and whether it was there already."""
        request = self.request
        source = reading.source_fingerprint(request.data, request.read)
        if self._earlier_is_protected():  # so this run can only find it finished, or refuse
            if not stages.finished(self.path, "store", stages.store_key(source)):
                raise self._different("input")
            return self.path / stages.STORE, True
        if not request.resume:
            self._start_afresh()
        arguments = self.earlier, source, request.data, request.read, self.client
        return self.folder / stages.STORE, stages.convert_stage(self.folder, *arguments)

    def _open_job(self) -> Job:
        comm = self.comm
        request = self.request
        seconds = {}
        snapshots = open_input(comm, request.data, request.read)
        if snapshots is None:
            began = time.perf_counter()
            path, reused = comm.on_root(self._convert)
            self.reused += ["store"] * reused
            snapshots = open_input(comm, path, reading.ReadOptions())
            assert snapshots is not None
            seconds["convert"] = time.perf_counter() - began
        for note in snapshots.info.get("notes", []):
            logger.info("%s", note)
        settings = settle(comm, request.settings, snapshots)
        job = Job(comm, snapshots, settings)
        if self.workers:
            job.remote_centres = partial(centres_on_workers, self.client, self.folder)
        job.seconds = seconds
        check_problem(job)
        take_known(job, request.known)
        if isinstance(snapshots, Store):  # rank 0 has just verified these, for all ranks
            snapshots._verified.update(snapshots._files)
        if "convert" not in seconds and request.resume:
            comm.on_root(lambda: stages.discard_stage(self.folder, "store"))
        elif "convert" not in seconds:
            comm.on_root(self._start_afresh)
        return job

    def _earlier_is_protected(self) -> bool:
        return not self.request.overwrite and self.path.is_dir() and any(self.path.iterdir())

    def _different(self, what: str) -> StorageError:
        return StorageError(
            f"{self.path} exists, and was made from other {what}, or by another version. "
            "Pass --overwrite (overwrite=True) as well to replace it, or choose another output"
        )

    def _finished_already(self, key: str) -> dict[str, Any] | None:
        """The output's summary, if it is this very run's result; any other needs ``overwrite``."""
        comm = self.comm
        path = self.path / MANIFEST
        protected, there = comm.on_root(lambda: (self._earlier_is_protected(), path.exists()))
        try:
            manifest = comm.on_root(lambda: files.read_manifest(path, FORMAT, VERSION))
            if manifest["key"] == key:
                verify_listing(comm, self.path, manifest["files"])
                comm.on_root(self._start_afresh)
                return manifest
        except StorageError:
            if protected and there:
                raise
        if protected:
            raise self._different("input or settings")
        return None

    def _make_labels_folder(self) -> None:
        """Ranks that raced to make it could be told both that it exists and that it does not."""
        with files.writing(self.folder / LABELS):
            (self.folder / LABELS).mkdir(exist_ok=True)

    def _embedded(self, warm: WarmStart, job: Job, embed: Embed) -> Embedding:
        """``job.embedded``: the saved embedding or a new one. Collective."""
        with nullcontext() if self.request.refit else warm.protecting():
            saved = load_embedding(job, self.folder, self.earlier, warm.key)
            embedding, self.record = saved or make_embedding(job, embed, self.folder, warm.key)
        if saved:
            self.reused.append("embedding")
        if self.request.stop_after_embedding:
            raise _StopAfterEmbedding
        logger.info("the embedding is ready; labelling")
        self.about_vectors = {"n_components": embedding.vectors.shape[1], **embedding.summary}
        return embedding

    def execute(self) -> Result | None:
        comm = self.comm
        request = self.request
        job = self._open_job()
        # Nothing can resume a temporary run, so it spares the digest.
        stage_key = "" if request.output is None else embedding_key(job)
        key = files.fingerprint(stage_key, {**asdict(job.settings), "engine": None}, job.known_key)
        if request.resume and (manifest := self._finished_already(key)):
            logger.info("%s is finished already", self.path)
            return self.session.result(manifest)

        warm = WarmStart(comm, self.folder.parent, stage_key)
        if not request.refit:
            job.checkpoint = warm
        job.keep_embedding = partial(self._embedded, warm)
        try:
            labelling = METHODS[job.settings.method].load().run(job)
            if request.refit:
                labelling = request.refit(labelling)
            comm.on_root(self._make_labels_folder)
            found, listing = write_labelling(job, labelling, self.about_vectors, self.folder)
        except _StopAfterEmbedding:
            return None
        finally:
            signals.state.saving = False

        record = self.record
        seconds = {**record["seconds"], **stages.slowest(job)}
        summary = {
            "method": job.settings.method,
            "engine": record["engine"],
            "ranks": record["ranks"],
            "n_snapshots": len(job.snapshots),
            "n_vertices": job.snapshots.n_vertices,
            **found,
            "warnings": [*reading.warnings_of(job.snapshots), *job.warnings],
            "seconds": seconds,
            "rank_seconds": self._busy_and_waiting(),
            "dask_workers": self.workers,
            "reused": self.reused,
            "settings": asdict(job.settings) | dict.fromkeys(job.known, True),
            "input": self._describe_input(job),
            "key": key,
            "files": {**record["files"], **listing},
        }
        return self.session.finish(summary, VERSION)

    def _busy_and_waiting(self) -> dict[str, list[float]]:
        """Each rank's seconds so far, outside and inside its waits for messages. Collective."""
        comm = self.comm
        busy, waiting = np.zeros((2, comm.size))
        waiting[comm.rank] = comm.waited
        busy[comm.rank] = time.perf_counter() - self.session.began - comm.waited
        return {"busy": comm.sum(busy).tolist(), "waiting": comm.sum(waiting).tolist()}

    def _describe_input(self, job: Job) -> dict[str, Any]:
        snapshots, store, fingerprint = job.snapshots, None, None
        if isinstance(snapshots, Store):
            own = snapshots.path == self.folder / stages.STORE
            store = stages.STORE if own else str(snapshots.path)
            fingerprint = snapshots._fingerprint
        return {
            "path": path_of(self.request.data),
            "store": store,
            "fingerprint": fingerprint,
            "directed": snapshots.directed,
            "entries": int(snapshots.entries.sum()),
            "info": snapshots.info,
        }
