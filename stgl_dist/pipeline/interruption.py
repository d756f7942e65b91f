"""Stopping on a signal, with enough saved to restart warm."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from stgl_dist.errors import Interrupted
from stgl_dist.log import logger
from stgl_dist.parallel.team import Team
from stgl_dist.spectral.problem import Problem
from stgl_dist.spectral.solve import Checkpoint
from stgl_dist.storage import manifest as files
from stgl_dist.storage.rows import read_views, write_views

# Schedulers warn of a time limit with any of these.
_SIGNALS = signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU
_FORMAT, _VERSION = "stgl warm start", 1


class WarmStart(Checkpoint):
    """Keeps a solver's block in ``folder``, for the run that ``key`` identifies. Collective."""

    def __init__(self, team: Team, folder: Path, key: str) -> None:
        self.team, self.folder, self.key = team, folder, key
        self.heard = self.agreed = 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Note signals instead of dying of them. Only the main thread can."""

        def note(number: int, _: object) -> None:
            self.heard = number

        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in _SIGNALS if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def stop_requested(self) -> bool:
        self.agreed = self.agreed or self.team.max(self.heard)
        return bool(self.agreed)

    def stop_if_requested(self, saved: str) -> None:
        if self.stop_requested():
            raise Interrupted(
                f"stopped by {signal.Signals(self.agreed).name}; {saved}. Run again with --resume"
            )

    def _path(self, problem: Problem, x: np.ndarray) -> Path:
        shape = problem.layout.n_views, problem.layout.n, x.shape[1]
        return self.folder / f"warm-{files.fingerprint(self.key, shape)}.json"

    def load(self, problem: Problem, x: np.ndarray) -> int:
        path = self._path(problem, x)
        saved = self.team.on_root(
            lambda: files.read_manifest(path, _FORMAT, _VERSION) if path.exists() else None
        )
        if saved is None:
            return 0
        logger.info("the eigen-solve starts warm, from where it was stopped")
        x[:] = read_views(problem.layout, path.with_suffix(".npy"), saved["spans"])
        return int(saved["degree"])

    def save_and_stop(self, problem: Problem, x: np.ndarray, degree: int) -> None:
        path = self._path(problem, x)
        self.team.on_root(lambda: path.unlink(missing_ok=True))
        content = {"spans": write_views(problem.layout, path.with_suffix(".npy"), x)}
        self.team.on_root(
            lambda: files.write_manifest(path, _FORMAT, _VERSION, {**content, "degree": degree})
        )
        self.stop_if_requested("the eigen-solve's state is saved")
