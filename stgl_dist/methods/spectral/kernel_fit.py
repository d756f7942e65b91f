"""Fitting the weight s of the kernel in time, on a sample of the vertices.

A pair's *evidence* is where its neighbours of the moment stand. The first fit is leave-one-out:
it takes the kernel that best predicts the evidence from the vertex's other snapshots. Once k is
known, :mod:`tightness` may widen that kernel.
"""

import numpy as np

from stgl_dist.core.seeding import fill_noise, stream
from stgl_dist.methods.spectral.smoothing import WEIGHTS, Paths, Smoother, smoothed_positions
from stgl_dist.methods.spectral.tightness import tightest_smoothing
from stgl_dist.methods.spectral.timeline import Timeline

_SAMPLE_PAIRS, _SAMPLE_VERTICES = 30_000, 200  # the least on which the kernel is fitted


def prediction_sums(paths: Paths, evidence: np.ndarray) -> np.ndarray:
    """How well each of ``WEIGHTS`` predicts a row's evidence from its vertex's other rows.

    Returns ``prediction . evidence`` and ``prediction . prediction``, shape (2, weights).
    """
    sums = np.empty((2, len(WEIGHTS)))
    predicted = np.empty_like(evidence)
    for column, weight in enumerate(WEIGHTS):
        Smoother(paths, weight).from_others(evidence, predicted)
        sums[0, column] = np.einsum("ij,ij->", predicted, evidence, dtype=np.float64)
        sums[1, column] = np.einsum("ij,ij->", predicted, predicted, dtype=np.float64)
    return sums


def best_weight(sums: np.ndarray) -> float:
    """The weight for A, from the :func:`prediction_sums` of all ranks and both ends.

    The best predictor is the one most correlated with the evidence, and the narrowest if several
    tie. A smooths at both ends of an edge, so each gets half its width: a quarter of its weight.
    """
    correlation = sums[0] / np.sqrt(np.maximum(sums[1], 1e-300))
    tied = correlation >= correlation.max() - 1e-4 * abs(correlation.max())
    return float(WEIGHTS[np.argmax(tied)]) / 4


class KernelFit:
    """All the pairs of some vertices, the same on any number of ranks. The fits are collective.

    ``paths`` has those of the sources and of the targets, or one entry that serves both.
    """

    def __init__(self, timeline: Timeline, paths: list[Paths], n_pairs: int, seed: int) -> None:
        self._timeline, self._seed = timeline, seed
        vertices = timeline.vertices
        share = max(_SAMPLE_PAIRS / n_pairs, _SAMPLE_VERTICES / vertices.n)
        draws = np.empty((vertices.size, 1))
        fill_noise(stream(seed, 22), vertices.start, draws)
        self._rows = np.flatnonzero((np.abs(draws[:, 0]) < share)[timeline.vertex])
        self._paths = [each.only(self._rows, timeline.vertex) for each in paths]
        self._evidence = [np.empty((0, 0))] * 2

    def observe(self, end: int, evidence: np.ndarray) -> None:
        """Keep the sample's rows of a product with W, which spares the fit one of its own."""
        self._evidence[end] = evidence[self._rows]

    def most_predictive(self) -> float:
        """The weight that best predicts the evidence last observed at both ends."""
        as_source = prediction_sums(self._paths[0], self._evidence[0])
        as_target = prediction_sums(self._paths[-1], self._evidence[1])
        return best_weight(self._timeline.comm.sum(as_source + as_target))

    def widened(self, blocks: list[np.ndarray], turn: np.ndarray, weight: float, k: int) -> float:
        """``weight``, or a larger one that makes k clusters of F and G tighter."""
        timeline, rows = self._timeline, self._rows
        sampled = [block[rows] for block in blocks]

        def positions(tried: float) -> np.ndarray:
            smoothers = [Smoother(each, tried) for each in self._paths]
            return smoothed_positions(smoothers, self._paths, sampled, turn)

        numbers = timeline.snapshot[rows] * np.int64(timeline.vertices.n)
        numbers += timeline.vertex[rows] + timeline.vertices.start
        return tightest_smoothing(timeline.comm, positions, numbers, weight, k, self._seed)
