"""The graphs on which accuracy is measured, and the score."""

import functools
import gzip
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

import stgl_dist as stgl
from stgl_dist.datasets import benchmark1, benchmark2, block_model
from stgl_dist.results.truth import read_truth


@dataclass(frozen=True)
class Sample:
    """``truth`` has shape (M, n), and is -1 wherever a vertex is inactive or not scored.

    Several truths that are equally right are stacked, and the one that fits best counts.
    """

    graph: stgl.Snapshots
    truth: np.ndarray

    @property
    def k(self) -> int:
        """The true number of labels."""
        truth = self.truth.reshape(-1, *self.truth.shape[-2:])[0]
        return len(np.unique(truth[truth >= 0]))

    def ari(self, labels: np.ndarray) -> float:
        return max(stgl.score(labels, each).ari for each in self.truth.reshape(-1, *labels.shape))


@dataclass(frozen=True)
class Case:
    """``make(seed)`` gives the graph and its truth. A case with a ``file`` has only one.

    An ARI below ``least`` is a regression.
    """

    key: str
    title: str
    least: float
    make: Callable[[int], tuple[stgl.Snapshots, np.ndarray]]
    file: str | None = None

    @property
    def available(self) -> bool:
        return self.file is None or _public(self.file).is_file()

    def samples(self, seeds: int) -> list[Sample]:
        return [_sample(*self.make(seed)) for seed in range(1 if self.file else seeds)]


def _sample(graph: stgl.Snapshots, truth: np.ndarray) -> Sample:
    active = np.array([(abs(W).sum(axis=0) + abs(W).sum(axis=1)) > 0 for W in graph])
    return Sample(graph, np.where(active, truth, -1))


def _public(file: str) -> Path:
    return Path(os.environ.get("STGL_TEST_DATA") or os.devnull) / file


def _school(key: str, title: str, least: float, file: str, window: str) -> Case:
    def make(_: int) -> tuple[stgl.Snapshots, np.ndarray]:
        path, classes = _public(file), {}
        graph = stgl.read(path, columns="time,source,target", window=window)
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as lines:
            for _time, one, other, ones, others in map(str.split, lines):
                classes[one], classes[other] = ones, others
        names = np.array([classes[str(vertex)] for vertex in graph.vertices])
        return graph, np.where(names == "Teachers", -1, np.unique(names, return_inverse=True)[1])

    return Case(key, title, least, make, file)


def _model(generator: Callable[..., Any], seed: int) -> tuple[stgl.Snapshots, np.ndarray]:
    graph = generator(random_state=seed)
    return graph, graph.truth


def _blocks(key: str, title: str, least: float, n: int, M: int, k: int, **options: float) -> Case:
    generator = functools.partial(block_model, n, M, k, **options)
    return Case(key, title, least, functools.partial(_model, generator))


def _ends_of_benchmark2(seed: int) -> tuple[stgl.Snapshots, np.ndarray]:
    """The first and last snapshots are scored together; labels that alternate differ between them.

    The group that splits has equal halves, so either may keep its label.
    """
    graph, truth = _model(benchmark2, seed)
    truth[1:-1] = -1
    other = truth.copy()
    other[0, truth[0] == 0] = 1
    return graph, np.array([truth, other])


def _known(key: str, least: float, *, directed: bool | None = None, truth: str = "truth") -> Case:
    def make(_: int) -> tuple[stgl.Snapshots, np.ndarray]:
        graph = stgl.read(_public(f"communities/{key}.csv.gz"), directed=directed)
        path = _public(f"communities/{key}.{truth}.csv.gz")
        return graph, np.array(list(read_truth(path, graph.vertices, graph.times, [])))

    title = f"`{key}`" + f", {truth}" * (truth != "truth")
    return Case(key, title, least, make, f"communities/{key}.csv.gz")


def _stocks(_: int) -> tuple[stgl.Snapshots, np.ndarray]:
    """The correlations of daily returns in ten equal parts of the record."""
    returns = pd.read_csv(_public(_RETURNS), index_col=0)
    sectors = pd.read_csv(_public("communities/stocks.truth.csv.gz"), index_col=0).iloc[:, 0]
    parts = [np.corrcoef(part.T) for part in np.array_split(returns.to_numpy(float), 10)]
    return stgl.read(parts, negative="keep"), pd.factorize(sectors[returns.columns])[0]


KEEP = 0.9


def faint_contrast(times: float) -> float:
    """(c_in - c_out) / (k c) in :func:`faint`."""
    return float(np.sqrt(times * (1 - KEEP**2) / (1 + KEEP**2) / 6))


def faint(k: int, times: float, seed: int = 0) -> Sample:
    """Equal groups at so many times the detectability threshold of a long record.

    2,000 vertices have the degree 6 in 30 snapshots, and keep their label with the chance ``KEEP``.
    """
    contrast = faint_contrast(times)
    rng, n, matrices = np.random.default_rng(seed), 2000, []
    truth = [rng.integers(k, size=n)]
    for _ in range(29):
        truth.append(np.where(rng.random(n) < KEEP, truth[-1], rng.integers(k, size=n)))
    inside = 1 + (k - 1) * contrast
    for z in truth:
        i, j = rng.integers(n, size=(2, rng.poisson(3 * n * inside)))
        kept = (i != j) & ((z[i] == z[j]) | (rng.random(len(i)) < (1 - contrast) / inside))
        W = sp.csr_array((np.ones(kept.sum()), (i[kept], j[kept])), (n, n))
        matrices.append((W + W.T) > 0)
    return _sample(stgl.read(matrices), np.array(truth))


_RETURNS = "communities/stocks.returns.csv.gz"
_HIGH_SCHOOL = "graphs/High-School_data_2013.csv.gz"
CASES = [
    _known("ncaa", 0.95),
    _known("email_eu", 0.58, directed=True),
    _school("primary", "Primary school, 1 h", 0.983, "graphs/primaryschool.csv", "1h"),
    _school("high-hour", "High school, 1 h", 0.962, _HIGH_SCHOOL, "1h"),
    _school("high-day", "High school, 1 day", 0.979, _HIGH_SCHOOL, "1d"),
    _known("lfr_200", 0.99),
    _known("greene_mergesplit", 0.92),
    _known("greene_birthdeath", 0.95),
    _known("rdyn", 0.75),
    _known("tnetwork", 0.87),
    _known("mosaic", 0.87),
    _known("granell", 0.72),
    _known("hierarchy", 0.99),
    _known("bipartite", 0.99),
    _known("sparse_stream", 0.99),
    _blocks("drift", "Drift", 0.989, 1000, 40, 5),
    _blocks("long", "Long drift", 0.99, 1000, 150, 5, redrawn=0.01),
    _blocks("fast", "Fast", 0.984, 600, 40, 5, redrawn=0.15),
    _blocks("sparse", "Sparse", 0.978, 1000, 20, 4, degree=3, mixing=0.2),
    _blocks("churn", "Churn", 0.978, 1000, 100, 5, redrawn=0.3),
    Case("benchmark1", "Benchmark 1", 0.99, functools.partial(_model, benchmark1)),
    Case("benchmark2", "Benchmark 2, snapshots 1 and 10", 0.99, _ends_of_benchmark2),
    _blocks("many", "Twenty groups", 0.99, 4000, 20, 20, mixing=0.3),
]
# Their known groups are coarser than their communities, so the best level is scored.
NESTED = [
    _known("flights", 0.45, directed=True),
    _known("flights", 0.45, directed=True, truth="countries"),
    Case("stocks", "`stocks`", 0.35, _stocks, _RETURNS),
    _known("dblp", 0.12),
    _known("refugees", 0.25, directed=True),
]
