import numpy as np
import pytest
from sklearn.cluster import KMeans

from stgl_dist.errors import StorageError
from stgl_dist.linalg.kmeans import assign, find_centres, lloyd
from stgl_dist.linalg.kmeans_steps import Block
from stgl_dist.linalg.points import RankPoints, Selection
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.pipeline.dask_kmeans import DaskPoints
from stgl_dist.storage.checkpoints import write_record
from stgl_dist.storage.rows import write_distributed
from tests.support import ari
from tests.worlds import on_ranks


def blobs(size, k, d=5, spread=0.3, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.integers(k, size=size)
    return rng.normal(size=(k, d))[truth] * 2 + spread * rng.normal(size=(size, d)), truth


def points(X, weights=None):
    weights = np.ones(len(X), bool) if weights is None else weights
    return RankPoints(Communicator(), Block(X, weights, 0, X.shape[1]))


def fit(X, k, weights=None, **options):
    mine = points(X, weights)
    return assign(mine.block, find_centres(mine, k, **options))


@pytest.mark.parametrize(
    ("size", "k", "spread"), [(500, 4, 1.0), (3000, 25, 0.5), (65_000, 8, 1.5)]
)
def test_inertia_is_as_low_as_scikit_learns(size, k, spread):
    X, _ = blobs(size, k, spread=spread)
    found = fit(X, k)
    inertia = ((X - found.centres[found.labels]) ** 2).sum()
    assert inertia <= 1.002 * KMeans(k, n_init=3, random_state=0).fit(X).inertia_
    assert found.inertia == pytest.approx(inertia, rel=1e-3)


def test_scale_changes_nothing():
    X, _ = blobs(2000, 6, spread=2)
    np.testing.assert_array_equal(fit(X * 1e-9, 6).labels, fit(X * 1e6, 6).labels)


def test_restarts_differ_and_the_best_is_kept():
    X = np.random.default_rng(0).random((1500, 6))
    gains = [fit(X, 12, restarts=1, seed=s).inertia - fit(X, 12, seed=s).inertia for s in range(5)]
    assert min(gains) >= 0
    assert max(gains) > 0


def test_a_weight_counts_as_copies_and_zero_as_none():
    X, truth = blobs(300, 3)
    weights = np.random.default_rng(1).integers(0, 4, 300).astype(float)
    X[weights == 0] += 1e3
    found = fit(X, 3, weights)
    means = [np.average(X[truth == c], axis=0, weights=weights[truth == c]) for c in range(3)]
    np.testing.assert_allclose(np.sort(found.centres, axis=0), np.sort(means, axis=0))


def test_a_tiny_far_cluster_survives_sampling():
    X, truth = blobs(200_000, 3, spread=0.01)
    X[:3], truth[:3] = 60, 3
    assert ari(fit(X, 4).labels, truth) == 1


def test_an_empty_cluster_is_refilled():
    X, truth = blobs(300, 3, spread=0.01)
    start = np.array([[X[truth == 0][0], X[truth == 1][0], np.full(5, 1e3)]])
    centres = lloyd(points(X), start, 1e-9, 0.0, 0)[0][0]
    assert abs(centres).max() < 10
    assert len(set(((X[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1))) == 3


def test_rounding_does_not_make_clusters():
    X = np.repeat(np.eye(2), 50, axis=0) + 1e-13 * np.random.default_rng(0).random((100, 2))
    assert len(fit(X, 4).centres) == 2


@pytest.mark.dask
@pytest.mark.parametrize("size", [1000, 80_000])
def test_dask_workers_find_the_same_centres(client, tmp_path, size):
    X, _ = blobs(size, 7, spread=1.5)
    active = np.arange(size) % 5 > 0
    layout, arrays = (
        Layout.even(Communicator(), size // 4, 4),
        {"embedding.npy": X, "active.npy": active},
    )
    listing = {
        name: write_distributed(layout, tmp_path / name, rows) for name, rows in arrays.items()
    }
    write_record(tmp_path, "embedding", {"files": listing})
    selection = Selection(columns=4, normalise=True, active_only=True)
    unit = X[:, :4] / np.linalg.norm(X[:, :4], axis=1, keepdims=True)
    found = find_centres(DaskPoints.read(client, tmp_path, selection), 7)
    np.testing.assert_allclose(found.centres, fit(unit, 7, active).centres, atol=1e-9)

    with (tmp_path / "embedding.npy").open("r+b") as file:
        file.seek(-800, 2)
        file.write(bytes(400))  # what a lost write leaves
    with pytest.raises(StorageError, match=r"embedding\.npy is damaged"):
        find_centres(DaskPoints.read(client, tmp_path, selection), 7)


@pytest.mark.mpi
def test_ranks_find_the_same_centres(tmp_path):
    X, _ = blobs(80_000, 7, spread=2.5)
    np.savez(tmp_path / "case.npz", X=X, centres=fit(X, 7).centres)
    code = """
import sys, numpy as np
from stgl_dist.linalg.kmeans import find_centres
from stgl_dist.linalg.points import Block, RankPoints
from stgl_dist.parallel.mpi import open_communicator
case = np.load(sys.argv[1])
with open_communicator() as comm:
    start, stop = [0, 11, 11, 80_000][comm.rank : comm.rank + 2]
    block = Block(case["X"][start:stop], np.ones(stop - start, bool), start, 5)
    found = find_centres(RankPoints(comm, block), 7)
    print(abs(found.centres - case["centres"]).max() < 1e-9)
"""
    assert on_ranks(3, code, tmp_path / "case.npz").count("True") == 3
