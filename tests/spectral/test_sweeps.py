"""The operators of the tracked method, against dense matrices."""

import numpy as np
import pytest

from stgl_dist import datasets
from stgl_dist.graph.snapshots import MemorySnapshots
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.team import Team
from stgl_dist.spectral import aggregate
from stgl_dist.spectral.contacts import Contacts, read_tempered
from stgl_dist.spectral.solve import leading_eigenpairs
from stgl_dist.spectral.sweeps import Memory

M, N = 5, 12


def tempered(W):
    return np.log1p(W / np.exp(np.log(W[W > 0]).mean()))


def read(snapshots):
    return read_tempered(snapshots, Layout.balanced(Team(), snapshots))


@pytest.fixture(params=[False, True], ids=["undirected", "directed"])
def graph(request):
    rng = np.random.default_rng(0)
    W = rng.lognormal(size=(M, N, N)) * (rng.random((M, N, N)) < 0.4)
    for absent in ((0, 0), (1, 0), (2, 1), (4, 2)):
        W[absent] = W.swapaxes(1, 2)[absent] = 0
    W = W if request.param else W + W.swapaxes(1, 2)
    return read(MemorySnapshots(W)), tempered(W) * (1 - np.eye(N))


def lazy(W):
    degrees = (W.sum(axis=-1) + W.sum(axis=-2)) / 2
    return W + 0.1 * degrees[..., None] * np.eye(N), degrees


def test_the_start_solves_the_summed_graph(graph):
    W, degrees = lazy(tempered(graph[1].sum(axis=0)))
    extra = 0.2 * degrees.mean()
    A = (W / (W.sum(axis=0) + extra) @ W.T + W.T / (W.sum(axis=1) + extra) @ W) / 2
    root = np.sqrt(1.1 * degrees + extra)
    projection = np.eye(N) - np.outer(root, root) / (root @ root)
    expected = np.linalg.eigvalsh(projection @ (A / np.outer(root, root)) @ projection)[::-1]
    pairs = leading_eigenpairs(aggregate.Aggregate(graph[0]), 4, engine="scipy", tol=1e-8, seed=0)
    np.testing.assert_allclose(pairs.values, expected[:4], rtol=1e-4)


def test_a_sweep_steps_there_and_back_with_memory(graph):
    W, degrees = lazy(graph[1])
    alive = np.maximum.accumulate(degrees > 0) & np.maximum.accumulate(degrees[::-1] > 0)[::-1]
    fade = 0.5 ** abs(np.arange(M)[:, None] - np.arange(M))

    def remember(y):
        recalled = np.tensordot(fade, y, 1) + 1.5 * y.sum(axis=0) / alive.sum(axis=0)[:, None]
        return recalled * alive[:, :, None]

    mean = remember(1.1 * degrees[:, :, None])
    extra = 0.2 * mean.sum(axis=1, keepdims=True) / alive.sum(axis=1)[:, None, None]
    x = np.random.default_rng(1).normal(size=(M, N, 4)).astype(np.float32)
    expected = 0
    for step in (W, W.swapaxes(1, 2)):
        there = remember(step @ x) / (remember(step.sum(axis=2, keepdims=True)) + extra)
        expected += remember(step.swapaxes(1, 2) @ there) / (mean + extra) / 2
    np.testing.assert_allclose(Memory(Contacts(graph[0])).there_and_back(x), expected, atol=1e-5)


def test_a_large_sum_is_thinned_and_keeps_its_symmetry_and_groups():
    graph = datasets.block_model(5000, 10, 3, degree=50, redrawn=0)
    problem = aggregate.Aggregate(read(graph))
    W = problem.matrices[0].local_rows()
    assert W.nnz == pytest.approx(64 * 5000, rel=0.02)
    assert abs(W - W.T).max() < 1e-6
    values = leading_eigenpairs(problem, 3, engine="scipy", tol=0.03, seed=0).values
    assert values[1] > 2 * values[2]
