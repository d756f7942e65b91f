import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import stgl_dist as stgl
from tests import oracle, support
from tests.worlds import on_ranks

pytestmark = pytest.mark.filterwarnings("ignore::stgl_dist.StglWarning")
CASES = {name: case[:2] for name, case in oracle.hard_cases().items() if not case[2]}


def dense_supra(snapshots, coupling):
    layers = [(W + W.T) / 2 for W in snapshots]
    degrees = np.array([W.sum(axis=1) for W in layers])
    within = scipy.linalg.block_diag(*(np.diag(W.sum(axis=1)) - W for W in layers))
    steps = np.diff(np.eye(len(layers)), axis=0)
    between = np.kron(steps.T @ steps, np.eye(len(layers[0])))
    return within / degrees[degrees > 0].mean() + coupling * between


def assert_matches(result, snapshots, coupling):
    L, M, n = dense_supra(snapshots, coupling), len(snapshots), len(snapshots[0])
    temporal = np.kron(np.eye(M), np.ones((n, 1))) / np.sqrt(n)
    spatial, d = scipy.linalg.null_space(temporal.T), len(result.eigenvalues)
    expected = [0, *np.linalg.eigvalsh(spatial.T @ L @ spatial)[: d - 1]]
    assert_allclose(result.eigenvalues, expected, atol=1e-8, rtol=0)
    constant = np.linalg.eigvalsh(temporal.T @ L @ temporal)
    assert_allclose(result.temporal_eigenvalues, constant, atol=1e-12)
    V = result.embedding.reshape(-1, d) / np.sqrt(M * n)
    assert_allclose(L @ V, V * result.eigenvalues, atol=1e-6)
    assert_allclose(V.T @ V, np.eye(d), atol=1e-7)
    assert_allclose(temporal.T @ V[:, 1:], 0, atol=1e-7)
    assert max(result.summary["residuals"]) < 2e-8


@pytest.mark.parametrize("name", CASES)
def test_matches_the_dense_matrix(name):
    snapshots, k = CASES[name]
    assert_matches(stgl.cluster(snapshots, k, method="supra", coupling=0.3), snapshots, 0.3)
    public = stgl.operators.supra_laplacian(snapshots, 0.3)
    assert_allclose(public.toarray(), dense_supra(snapshots, 0.3), atol=1e-13)


ON_RANKS = """
import sys, warnings
import stgl_dist as stgl
from tests.methods.test_supra import CASES

warnings.simplefilter("ignore")
for number, (snapshots, k) in enumerate(CASES.values()):
    out = f"{sys.argv[1]}/{number}"
    stgl.cluster(snapshots, k, method="supra", coupling=0.3, engine="slepc", output=out)
"""


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [1, 3])
def test_slepc_matches_the_dense_matrix_and_one_process(ranks, tmp_path):
    on_ranks(ranks, ON_RANKS, tmp_path)
    for number, (snapshots, k) in enumerate(CASES.values()):
        result = stgl.load_result(tmp_path / str(number))
        assert (result.summary["engine"], result.summary["ranks"]) == ("slepc", ranks)
        assert_matches(result, snapshots, 0.3)
        alone = stgl.cluster(snapshots, k, method="supra", coupling=0.3)
        assert np.array_equal(result.labels, alone.labels)


def test_no_coupling_leaves_the_snapshots_apart():
    snapshots, k = CASES["undirected, odd M"]
    assert_matches(stgl.cluster(snapshots, k, method="supra", coupling=0), snapshots, 0)


def test_the_default_coupling_suits_long_graphs_on_any_scale():
    graph = stgl.datasets.block_model(200, 30, 3, redrawn=0.005)
    result = stgl.cluster(graph, 3, method="supra")
    assert stgl.score(result, graph).ari > 0.95
    assert not result.summary["symmetrised"]
    scaled = stgl.cluster([W * 1e-9 for W in graph], 3, method="supra")
    assert np.array_equal(result.labels, scaled.labels)


def test_strong_coupling_freezes_the_labels():
    labels = stgl.cluster(stgl.datasets.benchmark1(), 3, method="supra", coupling=300).labels
    assert np.mean(labels != labels[0]) < 0.005


def test_symmetrising_is_reported_and_loses_the_off_diagonal_groups():
    graph = stgl.datasets.benchmark2()
    with pytest.warns(stgl.StglWarning, match="symmetrised"):
        result = stgl.cluster(graph, 4, method="supra", coupling=0.05)
    assert result.summary["symmetrised"]
    assert support.ari(result.labels[-1], np.minimum(graph.truth[-1], 2)) == 1
