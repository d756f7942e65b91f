"""Stopping an eigen-solve on a signal, with enough saved to restart warm."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from stgl_dist.errors import StorageError
from stgl_dist.log import logger
from stgl_dist.parallel import signals
from stgl_dist.parallel.team import Team
from stgl_dist.spectral.problem import Problem
from stgl_dist.spectral.solve import Checkpoint
from stgl_dist.storage import manifest as files
from stgl_dist.storage.rows import read_views, write_views

_FORMAT, _VERSION = "stgl warm start", 1


class WarmStart(Checkpoint):
    """Keeps a solver's block in ``folder``, for the run that ``key`` identifies. Collective."""

    def __init__(self, team: Team, folder: Path, key: str) -> None:
        self.team, self.folder, self.key = team, folder, key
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
        self.agreed = self.agreed or self.team.max(signals.state.heard)
        return bool(self.agreed)

    def _stop_if_requested(self, kept: str) -> None:
        if self.stop_requested():
            raise signals.interrupted(self.agreed, kept)

    def _path(self, problem: Problem, x: np.ndarray) -> Path:
        shape = problem.layout.n_views, problem.layout.n, x.shape[1]
        return self.folder / f"warm-{files.fingerprint(self.key, shape)}.json"

    def load(self, problem: Problem, x: np.ndarray) -> int:
        signals.state.saving = True
        path = self._path(problem, x)
        try:
            saved = self.team.on_root(
                lambda: files.read_manifest(path, _FORMAT, _VERSION) if path.exists() else None
            )
            if saved is None:
                logger.info("the eigen-solve starts")
                return 0
            x[:] = read_views(problem.layout, path.with_name(saved["file"]), saved["spans"])
        except StorageError as error:
            logger.warning("the eigen-solve starts cold, since %s", files.finding(error))
            return 0
        logger.info("the eigen-solve starts warm, from where it was stopped")
        return int(saved["degree"])

    def save_and_stop(self, problem: Problem, x: np.ndarray, degree: int) -> None:
        # Two files take turns, so that being killed during one save leaves the save before it.
        path = self._path(problem, x)
        turns = [path.with_suffix(f".{turn}.npy") for turn in "ab"]

        def order() -> list[Path]:
            in_use = path.exists() and turns[0].name.encode() in path.read_bytes()
            return turns[::-1] if in_use else turns

        new, old = self.team.on_root(order)
        saved = {"file": new.name, "spans": write_views(problem.layout, new, x), "degree": degree}

        def finish() -> None:
            files.write_manifest(path, _FORMAT, _VERSION, saved)
            old.unlink(missing_ok=True)

        self.team.on_root(finish)
        self._stop_if_requested("the eigen-solve's state is saved")
