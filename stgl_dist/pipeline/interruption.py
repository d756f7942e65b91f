"""Stopping an eigen-solve or a search on a signal, with enough saved to restart warm."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core import manifest as files
from stgl_dist.core.log import logger
from stgl_dist.errors import StorageError
from stgl_dist.linalg.checkpoint import Checkpoint
from stgl_dist.linalg.problem import Problem
from stgl_dist.parallel import signals
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.storage.rows import read_distributed, write_distributed

_FORMAT, _VERSION = "stgl warm start", 1


class WarmStart(Checkpoint):
    """Keeps a solver's block in ``folder``, for the run that ``key`` identifies. Collective."""

    def __init__(self, comm: Communicator, folder: Path, key: str) -> None:
        self.comm, self.folder, self.key = comm, folder, key
        self.agreed = 0

    @contextmanager
    def protecting(self) -> Iterator[None]:
        """Around the embedding's stage: once its solve has begun, a signal waits for a save."""
        try:
            yield
            self._stop_if_requested("the embedding is saved")
        finally:
            signals.state.saving = False

    def stop_requested(self) -> bool:
        signals.state.saving = True
        self.agreed = self.agreed or self.comm.max(signals.state.heard)
        return bool(self.agreed)

    def _stop_if_requested(self, kept: str) -> None:
        if self.stop_requested():
            raise signals.interrupted(self.agreed, kept)

    def release(self) -> None:
        try:
            self._stop_if_requested(signals.RESUMABLE)
        finally:
            signals.state.saving = False

    def _path(self, layout: Layout, kind: int | str) -> Path:
        """``kind`` is a block's width, or the name of the stage that keeps the rows."""
        shape = layout.n_snapshots, layout.n, kind
        return self.folder / f"warm-{files.fingerprint(self.key, shape)}.json"

    def _load(
        self, what: str, layout: Layout, kind: int | str
    ) -> tuple[np.ndarray, dict[str, Any]] | None:
        signals.state.saving = True
        path = self._path(layout, kind)
        try:
            saved = self.comm.on_root(
                lambda: files.read_manifest(path, _FORMAT, _VERSION) if path.exists() else None
            )
            if saved is None:
                logger.info("the %s starts", what)
                return None
            rows = read_distributed(layout, path.with_name(saved["file"]), saved["spans"])
        except StorageError as error:
            logger.warning("the %s starts cold, since %s", what, files.finding(error))
            return None
        logger.info("the %s starts warm, from where it was stopped", what)
        return rows, saved

    def _save(
        self, layout: Layout, kind: int | str, rows: np.ndarray, state: dict[str, Any]
    ) -> None:
        # Two files take turns, so that being killed during one save leaves the save before it.
        path = self._path(layout, kind)
        turns = [path.with_suffix(f".{turn}.npy") for turn in "ab"]

        def order() -> list[Path]:
            in_use = path.exists() and turns[0].name.encode() in path.read_bytes()
            return turns[::-1] if in_use else turns

        new, old = self.comm.on_root(order)
        saved = {"file": new.name, "spans": write_distributed(layout, new, rows), **state}

        def finish() -> None:
            files.write_manifest(path, _FORMAT, _VERSION, saved)
            old.unlink(missing_ok=True)

        self.comm.on_root(finish)

    def load(self, problem: Problem, x: np.ndarray) -> int:
        if (saved := self._load("eigen-solve", problem.layout, x.shape[1])) is None:
            return 0
        x[:] = saved[0]
        return int(saved[1]["degree"])

    def save_and_stop(self, problem: Problem, x: np.ndarray, degree: int) -> None:
        self._save(problem.layout, x.shape[1], x, {"degree": degree})
        self._stop_if_requested("the eigen-solve's state is saved")

    def load_rows(self, what: str, layout: Layout) -> tuple[np.ndarray, dict[str, Any]] | None:
        return self._load(what, layout, what)

    def save_rows_and_stop(
        self, what: str, layout: Layout, rows: np.ndarray, state: dict[str, Any]
    ) -> None:
        self._save(layout, what, rows, state)
        self._stop_if_requested(f"the {what}'s state is saved")
