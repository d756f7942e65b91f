"""Points for k-means, cut into blocks that stay where they are."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.linalg.kmeans_steps import Block
from stgl_dist.parallel.communicator import Communicator


class Points(ABC):
    """``size`` points in ``d`` dimensions. A step is a function of one :class:`Block`."""

    size: int
    d: int

    @abstractmethod
    def sum(self, step: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        """The sum of a step's results."""

    @abstractmethod
    def least(self, count: int, step: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        """Of the rows that a step returns, the ``count`` with the least first entry."""

    @abstractmethod
    def derive(self, step: Callable[..., Block], *args: Any) -> "Points":
        """The points that a step makes of each block."""


class RankPoints(Points):
    """One block on each rank. All of it is collective."""

    def __init__(self, comm: Communicator, block: Block) -> None:
        self.comm, self.block = comm, block
        self.size = comm.sum(len(block.X))
        self.d = block.columns

    def sum(self, step: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        return self.comm.sum(step(self.block, *args))

    def least(self, count: int, step: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        mine = step(self.block, *args)
        # Each winner is summed into its place, so that no rank receives every rank's offer.
        keys = self.comm.allgather(mine[:, 0])
        places = np.argsort(np.argsort(np.concatenate(keys), kind="stable"))
        before = sum(map(len, keys[: self.comm.rank]))
        won = places[before : before + len(mine)]
        rows = np.zeros((min(count, len(places)), mine.shape[1]))
        rows[won[won < count]] = mine[won < count]
        return self.comm.sum(rows)

    def derive(self, step: Callable[..., Block], *args: Any) -> Points:
        return RankPoints(self.comm, step(self.block, *args))


@dataclass(frozen=True)
class Selection:
    """What k-means sees of an embedding; see ``Job.kmeans``."""

    columns: int | None = None
    normalise: bool = False
    active_only: bool = False

    def block(self, vectors: np.ndarray, active: np.ndarray, first_row: int) -> Block:
        weights = np.array(active, bool) if self.active_only else np.ones(len(vectors), bool)
        columns = min(self.columns or vectors.shape[1], vectors.shape[1])
        return Block(np.ascontiguousarray(vectors), weights, first_row, columns, self.normalise)
