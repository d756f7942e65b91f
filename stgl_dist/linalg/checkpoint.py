"""What a long computation asks of whoever can stop and restart it."""

from typing import Any

import numpy as np

from stgl_dist.linalg.problem import Problem
from stgl_dist.parallel.layout import Layout


class Checkpoint:
    """Where a solve or a search keeps its state when it is told to stop. This one is never told."""

    def stop_requested(self) -> bool:
        return False

    def load(self, problem: Problem, x: np.ndarray) -> int:
        """Fill ``x`` with a saved block and return its filter's degree, or return 0."""
        return 0

    def save_and_stop(self, problem: Problem, x: np.ndarray, degree: int) -> None:
        raise NotImplementedError

    def load_rows(self, what: str, layout: Layout) -> tuple[np.ndarray, dict[str, Any]] | None:
        """The local rows and the state that the stopped stage ``what`` saved, if any."""
        return None

    def save_rows_and_stop(
        self, what: str, layout: Layout, rows: np.ndarray, state: dict[str, Any]
    ) -> None:
        raise NotImplementedError

    def release(self) -> None:
        """Nothing more will be saved, so a signal need not wait."""
