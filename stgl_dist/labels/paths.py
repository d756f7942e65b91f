"""Labels of the active (vertex, snapshot) pairs alone, vertex by vertex."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stgl_dist.core.jit import kernel
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout


@dataclass(eq=False)
class Paths:
    """Local vertex v has the pairs ``first[v]:first[v + 1]``, each in its ``snapshot``."""

    vertices: Layout
    n_snapshots: int
    first: np.ndarray
    snapshot: np.ndarray

    @property
    def comm(self) -> Communicator:
        return self.vertices.comm

    @cached_property
    def returning(self) -> np.ndarray:
        """Whether each local pair's vertex has been seen before."""
        returning = np.ones(len(self.snapshot) + 1, bool)
        returning[self.first] = False
        return returning[:-1]

    def vertex_of_pairs(self, dtype: type = np.int64) -> np.ndarray:
        own: np.ndarray = np.arange(self.vertices.start, self.vertices.stop, dtype=dtype)
        return np.repeat(own, np.diff(self.first))


@dataclass(eq=False)
class LabelledPaths(Paths):
    """With a label and a confidence for each pair. ``change`` is a step's probability of a move."""

    labels: np.ndarray
    confidence: np.ndarray
    change: float = 0.0

    @classmethod
    def of_rows(cls, layout: Layout, labels: np.ndarray, known: np.ndarray) -> "LabelledPaths":
        """From a label for every row of a layout, of which the ``known`` are kept. Collective."""
        table = layout.to_vertices(np.where(known, labels, -1).astype(np.int32)).T
        there = table >= 0
        first = np.concatenate([[0], np.cumsum(there.sum(axis=1))])
        vertices, snapshot = (
            Layout.even(layout.comm, layout.n),
            np.nonzero(there)[1].astype(np.int32),
        )
        sure = np.broadcast_to(np.float32(1), len(snapshot))
        return cls(vertices, layout.n_snapshots, first, snapshot, table[there], sure)

    def only(self, kept: np.ndarray) -> "LabelledPaths":
        """Without the other pairs."""
        first = np.append(0, np.cumsum(kept))[self.first]
        columns = self.snapshot[kept], self.labels[kept], self.confidence[kept]
        return LabelledPaths(self.vertices, self.n_snapshots, first, *columns, self.change)

    def row(self, t: int, low: int, high: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The label, activity and confidence in snapshot t of the local vertices ``low:high``."""
        arrays = self.snapshot, self.labels, self.confidence
        fading = (1 - self.change) ** np.arange(self.n_snapshots)
        return _row(self.first[low : high + 1], *arrays, t, fading)


@kernel
def _row(
    first: np.ndarray,
    snapshot: np.ndarray,
    labels: np.ndarray,
    confidence: np.ndarray,
    t: int,
    fading: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An absent vertex has the label of its nearest pair."""
    count = len(first) - 1
    label, sure = np.full(count, -1, np.int32), np.zeros(count, np.float32)
    active = np.zeros(count, np.bool_)
    for v in range(count):
        before, after = first[v], first[v + 1] - 1
        if after < before:
            continue
        if not snapshot[before] < t < snapshot[after]:
            a = before if t <= snapshot[before] else after
            label[v], active[v] = labels[a], snapshot[a] == t
            sure[v] = confidence[a] * fading[abs(snapshot[a] - t)]
            continue
        while after - before > 1:
            middle = (before + after) // 2
            before, after = (middle, after) if snapshot[middle] <= t else (before, middle)
        along = (t - snapshot[before]) / (snapshot[after] - snapshot[before])
        label[v], active[v] = labels[before if along <= 0.5 else after], along == 0
        sure[v] = (1 - along) * confidence[before] * (labels[before] == label[v])
        sure[v] += along * confidence[after] * (labels[after] == label[v])
    return label, active, sure
