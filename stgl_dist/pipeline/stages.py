"""Stages that a later run can reuse: the store and the embedding, keyed by input and settings.

They work in the folder that becomes the result, so a finished result is a checkpoint too.
"""

import contextlib
import shutil
from pathlib import Path
from typing import Any

from stgl_dist._version import __version__
from stgl_dist.core import manifest as files
from stgl_dist.core.log import logger
from stgl_dist.errors import StorageError
from stgl_dist.graph import reading
from stgl_dist.methods.job import Job
from stgl_dist.storage.checkpoints import read_record, write_record
from stgl_dist.storage.output import link

STORE = "store"
EMBEDDING_FILES = ["embedding.npy", "active.npy", "pairs.npy"]
_STAGE_FILES = {"store": [STORE], "embedding": EMBEDDING_FILES}


def finished(folder: Path, stage: str, key: str) -> dict[str, Any] | None:
    """The stage's record, if ``folder`` has finished it for this key."""
    try:
        record = read_record(folder, stage)
    except StorageError:
        return None
    return record if record["key"] == key else None


def discard(folder: Path, names: list[str]) -> None:
    # NFS names a removed file so until it is closed, and refuses to remove it again.
    for path in (folder / name for name in names if not name.startswith(".nfs")):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def discard_stage(folder: Path, stage: str) -> None:
    discard(folder, [f"{stage}-stage.json", *_STAGE_FILES[stage]])


def tidy(folder: Path) -> None:
    """Remove all that no run can resume from: it may be filling the disk."""
    kept = {
        name
        for stage, names in _STAGE_FILES.items()
        if (folder / f"{stage}-stage.json").exists()
        for name in (f"{stage}-stage.json", *names)
    }
    kept |= {STORE} if reading.is_resumable(folder / STORE) else set()
    discard(folder, [path.name for path in folder.iterdir() if path.name not in kept])


def leave(folder: Path) -> None:
    """Tidy up after a run, whatever its end."""
    with contextlib.suppress(OSError):
        tidy(folder)
        folder.rmdir()  # fails unless nothing was kept


def reuse(folder: Path, earlier: Path | None, stage: str, key: str) -> dict[str, Any] | None:
    """The stage's record, if ``folder`` or the ``earlier`` result has finished it for this key."""
    if record := finished(folder, stage, key):
        return record
    with files.writing(folder):
        discard_stage(folder, stage)
        if earlier is None or not finished(earlier, stage, key):
            return None
        for name in [*_STAGE_FILES[stage], f"{stage}-stage.json"]:
            if (earlier / name).is_dir():
                shutil.copytree(earlier / name, folder / name, copy_function=link)
            elif (earlier / name).exists():
                link(earlier / name, folder / name)
    return finished(folder, stage, key)


def store_key(source: str) -> str:
    return files.fingerprint(source, __version__)


def convert_stage(
    folder: Path,
    earlier: Path | None,
    source: str,
    data: Any,
    options: reading.ReadOptions,
    client: Any,
) -> bool:
    """Parse files, whose fingerprint is ``source``, into the result's own store.

    Returns whether it was there already. One rank calls it.
    """
    key = store_key(source)
    begun = reading.is_resumable(folder / STORE)
    if not begun and reuse(folder, earlier, "store", key):
        logger.info("reusing the converted input")
        return True
    reading.convert_into(folder / STORE, data, options, client, source)
    write_record(folder, "store", {"key": key})
    return False


def slowest(job: Job) -> dict[str, float]:
    """The time of each stage on the rank that took longest. Collective."""
    times = job.comm.max([float(seconds) for seconds in job.seconds.values()])
    return {stage: float(seconds) for stage, seconds in zip(job.seconds, times, strict=True)}
