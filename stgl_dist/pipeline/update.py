"""Adding new data to a result, from the request to the finished folder."""

import math
import os
import time
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any

from stgl_dist.core import manifest as files
from stgl_dist.errors import InputError, StorageError
from stgl_dist.graph import continuation, reading
from stgl_dist.graph.options import NoEdges
from stgl_dist.methods.job import Job
from stgl_dist.methods.registry import METHODS
from stgl_dist.methods.settings import Settings, check_number
from stgl_dist.parallel import signals
from stgl_dist.parallel.mpi import open_communicator
from stgl_dist.pipeline import run as whole
from stgl_dist.pipeline.extension import AGAIN, NOT_AT_HAND, Extension, items_of
from stgl_dist.pipeline.later_labels import label_later
from stgl_dist.pipeline.revision import Revision
from stgl_dist.pipeline.session import Session, open_session, path_of
from stgl_dist.pipeline.stages import STORE
from stgl_dist.results.files import LABELS, UPDATED_VERSION
from stgl_dist.results.result import Result, load_result
from stgl_dist.storage.store import Store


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
    source = given.path if isinstance(given, Result) else Path(given)
    output = request.output
    if output is None and request.overwrite and not getattr(given, "_temporary", None):
        output = source
    with (
        nullcontext() if output is None else signals.listening(),
        open_communicator(request.comm) as comm,
        open_session(comm, output) as session,
    ):
        old = _open_old(session, request, source)
        result, warnings = _updated(session, request, old)
    session.warn(warnings)
    return result


def _open_old(session: Session, request: Request, source: Path) -> Result:
    """Lock the output, and read the old result under that lock, so that no update is lost."""

    def locate() -> Path:
        old, new = (each.expanduser().resolve() for each in (source, session.path))
        if old in new.parents or new in old.parents:
            raise InputError(f"of {old} and {new}, one is in the other; choose another output")
        return old

    def prepare(folder: Path) -> None:
        with files.writing(session.output.path):
            (folder / LABELS).mkdir()
            (folder / STORE / "parts").mkdir(parents=True)

    def load() -> dict[str, Any]:
        summary = load_result(path).summary
        if isinstance(request.result, Result) and request.result.summary != summary:
            raise StorageError(f"{path} has been replaced since it was opened; load it again")
        if not METHODS[summary["method"]].block_model:
            raise InputError(
                f"only the method 'tracked' can go on from earlier labels, and {path} was made "
                f"by {summary['method']!r}, which solves all snapshots at once; {AGAIN}"
            )
        return summary

    path = session.comm.on_root(locate)
    inputs = items_of(request.data)
    session.lock(inputs, prepare, overwrite=request.overwrite, keep=False, reads=path)
    summary = session.comm.on_root(load)
    session.wait_for(path, summary)
    with session.comm.together():
        old = Result._of_run(path, summary)
        request.before = old.stored.runs[-1] | {"events": old.events}
    return old


def _first_asked(request: Request, old: Result, edges_from: int) -> int:
    """The first snapshot that the user wants labelled, whatever the new data holds."""
    M = len(old.times)
    first = 0 if request.refit else max(M - int(request.revise), 0)
    if first < edges_from:
        asked = "--refit" if request.refit else f"--revise {request.revise}"
        fewer = f"give --revise {M - edges_from} or less, or " if edges_from < M else ""
        raise InputError(
            f"{asked} needs old edges, but those of the first {edges_from:,} snapshots "
            f"{NOT_AT_HAND}. Instead, {fewer}{AGAIN}"
        )
    if request.revise and not old.sizes[:first].any():
        raise InputError(
            f"--revise {request.revise} leaves none of the {M:,} old snapshots to go on from; "
            "give a smaller number, or --refit (refit=True)"
        )
    return first


def _settings(old: Result) -> Settings:
    stored = old.summary["settings"]
    settings = {f.name: stored[f.name] for f in fields(Settings) if f.name in stored}
    settings["k_range"] = stored["k_range"] and tuple(stored["k_range"])
    return Settings(**settings)


def _refit(job: Job, old: Result, folder: Path, comm: Any) -> dict[str, Any]:
    """Make an ordinary run of the store, and take over its files. Returns the summary."""
    assert isinstance(job.snapshots, Store)
    if old.summary["settings"].get("fixed"):
        job.warnings.append(
            "the first run's fixed labels are not stored, so they do not bind this refit; "
            f"to keep them, {AGAIN} with them"
        )
    revision = Revision(old, 0, job.snapshots, folder)
    work = folder.parent / "refit"
    settings = asdict(job.settings) | {"engine": "auto"}
    request = whole.Request(job.snapshots.path, reading.ReadOptions(), settings, work, comm=comm)
    request.refit = revision.of_whole_run
    result = whole.run(request)
    assert result is not None

    def take_over() -> None:
        with files.writing(folder):
            for name in result.summary["files"]:
                (work / name).rename(folder / name)

    job.comm.on_root(take_over)
    job.warnings[:] = dict.fromkeys(job.warnings + result.summary["warnings"])
    listing = result.summary["files"] | revision.listing
    return result.summary | revision.summary | {"warnings": job.warnings, "files": listing}


def _updated(session: Session, request: Request, old: Result) -> tuple[Result, list[str]]:
    """The new result, and this update's warnings."""
    with session.comm.together():
        edges = Extension(session, old)
        first = _first_asked(request, old, edges.edges_from)
    store = None
    try:
        if request.data is not None:
            new = edges.read(request.data, request.read, request.client, request.workers)
            store, reached = edges.append(new, request.data, request.read.get("trust_times", False))
            first = min(first, reached)
    except NoEdges as empty:
        request.found_nothing = str(empty)
        if not (request.revise or request.refit):
            session.comm.on_root(lambda: session.output.commit_copy(old.path))
            return session.result(old.summary), edges.warnings
    if not (request.refit or old.sizes[:first].any()):
        raise InputError(f"the new data reaches into every old snapshot that has edges; {AGAIN}")
    if store is None:
        store = edges.unchanged()
    job = Job(session.comm, store, _settings(old), warnings=edges.warnings)
    job.seconds["convert"] = time.perf_counter() - session.began
    if request.refit:
        summary = _refit(job, old, session.folder, request.comm)
    else:
        source = path_of(request.data)
        summary = label_later(job, old, first, session.folder, source, revise=request.revise > 0)
    summary = {key: summary[key] for key in summary if key not in ("format_version", "checksum")}
    summary |= {
        "dask_workers": edges.workers,
        "reused": [],
        "input": edges.described(store),
        "key": files.fingerprint(old.summary["checksum"], store._fingerprint),
    }
    return session.finish(summary, UPDATED_VERSION), job.warnings
