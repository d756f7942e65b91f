"""Saving a method's embedding, or finding it saved: what stands behind ``job.embedded``."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from stgl_dist._version import __version__
from stgl_dist.core import manifest as files
from stgl_dist.core.log import logger
from stgl_dist.errors import StorageError
from stgl_dist.linalg import petsc_options
from stgl_dist.methods.job import Embed, Embedding, Job
from stgl_dist.methods.registry import METHODS
from stgl_dist.parallel.layout import Layout
from stgl_dist.pipeline import stages
from stgl_dist.pipeline.checks import check_resources
from stgl_dist.storage.checkpoints import write_record
from stgl_dist.storage.rows import read_distributed, write_distributed

Record = dict[str, Any]  # the content of embedding-stage.json


def embedding_key(job: Job) -> str:
    """All that the embedding depends on. The engine and the number of ranks are not among it."""
    settings = asdict(job.settings)
    for name in ("engine", "n_init", "assign", "identity", "rows", "restarts", "min_size"):
        del settings[name]
    method = METHODS[job.settings.method]
    if job.settings.k and not (method.block_model or method.on_pairs):
        # The other methods use k only as a number of vectors, so another k can reuse as many.
        width = settings["n_components"] or job.settings.k
        settings.update(k_range=None, n_components=None, d=width)
    # The first release saved a block model's vectors for every snapshot, under the plain key.
    marks = ["one view"] if method.block_model else []
    return files.fingerprint(job.snapshots._fingerprint, settings, __version__, *marks)


def _saved_layout(job: Job, summary: dict[str, Any]) -> Layout:
    method = METHODS[job.settings.method]
    if method.on_pairs:
        return Layout.even(job.comm, summary["n_pairs"])
    if method.static_embedding:
        return Layout.even(job.comm, summary.get("n_trajectories", job.snapshots.n_vertices))
    return Layout.balanced(job.comm, job.snapshots)


def load_embedding(
    job: Job, folder: Path, earlier: Path | None, key: str
) -> tuple[Embedding, Record] | None:
    """What ``folder`` or the ``earlier`` result holds for this key, if it is whole. Collective."""
    record = job.comm.on_root(lambda: stages.reuse(folder, earlier, "embedding", key))
    if not record:
        return None
    layout = _saved_layout(job, record["summary"])
    try:
        saved = {
            name: read_distributed(layout, folder / name, spans)
            for name, spans in record["files"].items()
        }
    except StorageError as error:
        logger.warning("the saved embedding is made again, since %s", files.finding(error))
        job.comm.on_root(lambda: stages.discard_stage(folder, "embedding"))
        return None
    logger.info("reusing the embedding")
    job.warnings += record["warnings"]
    vectors = saved["embedding.npy"]
    active = saved["active.npy"]
    pairs = saved.get("pairs.npy")
    return Embedding(layout, vectors, active, record["summary"], folder, pairs), record


def make_embedding(job: Job, embed: Embed, folder: Path, key: str) -> tuple[Embedding, Record]:
    """Compute the embedding, and save it in ``folder`` under this key. Collective."""
    comm = job.comm
    check_resources(job)
    embedding = embed(job)
    job.warnings += comm.broadcast(petsc_options.unused(job.settings.engine))
    with job.timed("write"):
        arrays = embedding.vectors, embedding.active, embedding.pairs
        content = {
            "key": key,
            "files": {
                name: write_distributed(embedding.layout, folder / name, array)
                for name, array in zip(stages.EMBEDDING_FILES, arrays, strict=True)
                if array is not None
            },
            "summary": embedding.summary,
            "warnings": list(job.warnings),
            "engine": job.settings.engine,
            "ranks": comm.size,
            "seconds": stages.slowest(job),
        }
        record = comm.on_root(lambda: write_record(folder, "embedding", content))
    embedding.folder = folder
    return embedding, record
