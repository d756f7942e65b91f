"""Settling the open settings, and refusing what cannot work before any long stage starts."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from stgl_dist.core.kinds import FLOW, FOLLOWED_FLOW, DataKind, data_kind
from stgl_dist.core.log import logger
from stgl_dist.core.manifest import fingerprint
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError
from stgl_dist.flows.followed import Tracks
from stgl_dist.linalg.petsc import may_start_petsc
from stgl_dist.methods.eigen.method import components_wanted
from stgl_dist.methods.job import Job
from stgl_dist.methods.registry import METHODS
from stgl_dist.methods.settings import Settings, only_for
from stgl_dist.methods.tracked.parameters import DEFAULTS
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.pipeline.memory import check_memory, estimator
from stgl_dist.storage.store import Store

_LONG_FLOW = 20  # the snapshots from which `eigen` shows harmonics on the built-in flows
_HUGE_TABLE = 100_000_000  # rows, which take a quarter of a minute to write


def engine_for(comm: Communicator, options: dict[str, Any]) -> str:
    """The engine. It refuses the settings that are wrong for any input, before that is read."""
    # Until then "auto" may mean "eigen", which takes every option that "tracked" does.
    method = "eigen" if options["method"] == "auto" else options["method"]
    engine = options["engine"]
    if engine in ("auto", "slepc"):
        wanted = engine == "slepc" or comm.size > 1
        engine = "slepc" if wanted and may_start_petsc(comm) else "scipy"
    elif engine == "scipy" and comm.size > 1:
        raise InputError(
            f"the scipy engine runs in one process, but there are {comm.size} ranks. "
            "Choose the slepc engine, or start without mpiexec"
        )
    unsure = (
        dict.fromkeys(["coupling", "restarts", "min_size"]) if options["method"] == "auto" else {}
    )
    return Settings(**{**options, "method": method, "engine": engine, **unsure}).engine


def _default_method(options: dict[str, Any], kind: DataKind, n_snapshots: int) -> str:
    if kind is FLOW:
        asks_for_eigen = any(options[name] != unused for name, unused in only_for("eigen").items())
        return "spectral" if n_snapshots >= _LONG_FLOW and not asks_for_eigen else "eigen"
    seba = options["assign"] == "seba"  # which needs a method that clusters eigenvectors
    return next(name for name in kind.methods if not (seba and METHODS[name].block_model))


def settle(comm: Communicator, options: dict[str, Any], snapshots: Snapshots) -> Settings:
    """Settings with "auto" replaced."""
    kind = data_kind(snapshots.info)
    method, followed = options["method"], kind.is_followed
    if followed != (method in FOLLOWED_FLOW.methods) and method != "auto":
        raise InputError(
            "a store made with --follow takes method 'multiview'; leave the method out"
            if followed
            else "method 'multiview' needs whole trajectories: make the store with "
            "`stgl ulam --follow` (follow=True)"
        )
    if method == "auto":
        method = _default_method(options, kind, len(snapshots))
    settings = Settings(**{**options, "method": method, "engine": engine_for(comm, options)})
    if kind is FLOW and (method not in kind.methods or settings.self_loops or settings.teleport):
        raise InputError(
            "a flow's sets move with the fluid, so it takes method 'eigen' or 'spectral', with no "
            "self-loops or teleportation; leave those options out"
        )
    if snapshots.info.get("signed") and not METHODS[method].signs:
        able = " or ".join(repr(name) for name, each in METHODS.items() if each.signs)
        raise InputError(
            f"the snapshots have negative weights, which method {method!r} cannot use. Choose "
            f"method {able}, or read them with --negative drop (negative='drop')"
        )
    return settings


def check_problem(job: Job) -> None:
    """Refuse snapshots and settings that do not go together. Collective."""
    snapshots, settings = job.snapshots, job.settings
    n, M = snapshots.n_vertices, len(snapshots)
    digest = int(fingerprint(n, snapshots.entries, asdict(settings))[:15], 16)
    if job.comm.max(np.array([digest, -digest])).sum():  # the largest digest is not the smallest
        raise InputError(
            "the ranks were given different snapshots or settings. Pass the same on every rank (a "
            "store's path is best), or give each rank its own problem with comm=MPI.COMM_SELF"
        )
    if M < 2 and not METHODS[settings.method].block_model:
        raise InputError(
            f"there is only {M} snapshot, and {settings.method} needs at least two. Use the "
            "default method or a shorter window; or, for a static graph W, pass [W, W]"
        )
    if not (snapshots.entries.any() or data_kind(snapshots.info).is_followed):
        raise InputError("the snapshots have no edges, so there is nothing to cluster")
    if settings.k_range and settings.k_range[0] > n:
        raise InputError(
            f"k (n_clusters) is {settings.k_range[0]}, but there are only {n} vertices; "
            f"choose k from 1 to {n}"
        )
    if isinstance(snapshots, Store):  # the ids are otherwise first read after the solve
        job.comm.on_root(lambda: [snapshots._file(name) for name in snapshots._files])
    logger.info("%s; method %s", _describe(snapshots), settings.method)


def check_resources(job: Job) -> None:
    """Refuse a solve that the memory or PETSc's indices cannot hold. Collective."""
    snapshots, settings, comm = job.snapshots, job.settings, job.comm
    n = snapshots.n_vertices
    entries = int(snapshots.entries.sum())
    rows = len(snapshots) * n
    method = METHODS[settings.method]
    tracks = Tracks(snapshots) if data_kind(snapshots.info).is_followed else None
    if settings.engine == "slepc":
        from stgl_dist.linalg.petsc import check_index_width, load_petsc

        if tracks:  # PETSc gets vectors alone
            given = max(window.trajectories for window in tracks.windows), 0
        elif method.block_model:  # PETSc gets the summed graph alone, thinned
            given = n, min(entries, n * n, max(DEFAULTS.budget, 8 * n))
        else:
            rows = min(rows, 2 * entries) if method.on_pairs and len(snapshots) > 2 else rows
            given = (rows + n) // 2 if method.folded else rows, entries + rows
        check_index_width(load_petsc(comm)[0].IntType, given[0], given[1] // comm.size)
    if method.block_model:
        wanted = settings.n_components or settings.k
    else:
        wanted = min(components_wanted(job), rows)
    if tracks:
        from stgl_dist.methods.multiview.method import peak_bytes

        check_memory(comm, partial(peak_bytes, tracks, settings))
    else:
        job.check_width = partial(_check_width, comm, snapshots, settings.method)
        job.check_width(wanted)
    if settings.rows == "all" and (rows := len(snapshots) * n) > _HUGE_TABLE:
        logger.warning(
            "labels.parquet will have %s rows, one for every vertex in every snapshot; "
            "--rows active (rows='active') writes only those with an edge",
            f"{rows:,}",
        )


def _check_width(comm: Communicator, snapshots: Snapshots, method: str, wanted: int | None) -> None:
    with comm.together():
        needed = estimator(snapshots, method, wanted)
    check_memory(comm, needed)


def _describe(snapshots: Snapshots) -> str:
    if data_kind(snapshots.info).is_followed:
        count = snapshots.info["flow"]["follow"]["trajectories"]
        boxes = snapshots.n_vertices
        return f"{count:,} trajectories in {len(snapshots)} snapshots of {boxes:,} boxes"
    return repr(snapshots).removeprefix("<Snapshots: ").removesuffix(">")
