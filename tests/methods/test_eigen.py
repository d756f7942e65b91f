import functools
import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import stgl_dist as stgl
from stgl_dist.linalg import subspace
from tests import oracle
from tests.support import ari, python
from tests.worlds import on_ranks

CASES = oracle.hard_cases()
ENGINES = ["scipy", pytest.param("slepc", marks=pytest.mark.mpi)]
pytestmark = pytest.mark.filterwarnings("ignore::stgl_dist.StglWarning")

SOLVE_ALL = """
import sys, numpy as np, stgl_dist as stgl
from tests import oracle
def solve_all(folder):
    for name, (snapshots, k, options) in oracle.hard_cases().items():
        if sys.argv[2:] and name not in sys.argv[2:]:
            continue
        result = stgl.cluster(snapshots, k, method="eigen", engine="slepc", **options)
        result.save(f"{folder}/{name}")
solve_all(sys.argv[1])
"""
ON_TWO_RANKS = """
from petsc4py import PETSc
cliques = [np.kron(np.eye(10), np.ones((9, 9))) + 1e-9] * 6
stgl.cluster(cliques, 6, method="eigen", output=f"{sys.argv[1]}/tight")
PETSc.Options().insertString("-stgl_eps_type krylovschur")
solve_all(f"{sys.argv[1]}/krylovschur")
PETSc.Options().delValue("-stgl_eps_type")
"""
# Five ranks outnumber these cases' snapshots, and are too slow on few cores for them all.
ON_FIVE_RANKS = "two snapshots", "sinks, sources, absent", "tiny"


@pytest.fixture(scope="module")
def solved_on(tmp_path_factory):
    """The folder with all that so many ranks solve, in one launch."""

    @functools.cache
    def folder(ranks):
        path = tmp_path_factory.mktemp("eigen")
        if ranks == 5:
            python(SOLVE_ALL, path, *ON_FIVE_RANKS, ranks=ranks)
        else:
            on_ranks(ranks, SOLVE_ALL + (ON_TWO_RANKS if ranks == 2 else ""), path)
        return path

    return folder


@functools.cache
def solved_alone(name):
    snapshots, k, options = CASES[name]
    return eigen(snapshots, k, **options)


def eigen(snapshots, k, **options):
    return stgl.cluster(snapshots, k, method="eigen", **options)


@pytest.mark.parametrize("name", CASES)
def test_scipy_engine_matches_the_oracle(name):
    snapshots, _, options = CASES[name]
    result = solved_alone(name)
    oracle.assert_matches(result, snapshots, **options)
    assert result.labels.shape == (len(snapshots), len(snapshots[0]))
    assert max(result.summary["residuals"]) <= 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_slepc_matches_the_oracle_and_one_process(ranks, solved_on):
    for name in ON_FIVE_RANKS if ranks == 5 else CASES:
        snapshots, _, options = CASES[name]
        result = stgl.load_result(solved_on(ranks) / name)
        assert (result.summary["engine"], result.summary["ranks"]) == ("slepc", ranks)
        oracle.assert_matches(result, snapshots, **options)
        alone = solved_alone(name)
        np.testing.assert_array_equal(result.labels, alone.labels, err_msg=name)
        np.testing.assert_array_equal(result.active, alone.active, err_msg=name)
        assert result.summary["mended"] == alone.summary["mended"]


@pytest.mark.mpi
def test_petsc_options_choose_another_solver(solved_on):
    for name, (snapshots, _, options) in CASES.items():
        result = stgl.load_result(solved_on(2) / "krylovschur" / name)
        assert result.summary["solver"]["solver"] == "SLEPc krylovschur"
        oracle.assert_matches(result, snapshots, **options)


@pytest.mark.mpi
@pytest.mark.parametrize("options", ["-stgl_eps_tol 1e-30", "-stgl_eps_type krylovschur"])
def test_no_convergence_is_an_error(options, tmp_path):
    env = {"PETSC_OPTIONS": f"{options} -stgl_eps_max_it 1"}
    assert "did not converge" in python(SOLVE_ALL, tmp_path, env=env, status=1).stderr


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.integers(3, 30), st.integers(2, 6), st.booleans(), st.floats(0.1, 0.9), st.integers(0, 99)
)
def test_any_small_graph_matches_the_oracle(n, M, directed, density, seed):
    snapshots = oracle.random_snapshots(n, M, directed=directed, density=density, seed=seed)
    snapshots[0][0, 0] = 1
    C, B = oracle.matrix_C(oracle.transition_matrices(snapshots))
    k = min(3, 1 + int(np.sum(oracle.spatial_eigenvalues(C, M) > 1e-3)))
    if B.min() > 1e-7:
        oracle.assert_matches(eigen(snapshots, k), snapshots)


def test_two_snapshots_give_the_canonical_correlations():
    W = CASES["two snapshots"][0][0]
    joint = W / W.sum(axis=1, keepdims=True) / len(W)
    whitened = joint / np.sqrt(np.outer(joint.sum(axis=1), joint.sum(axis=0)))
    np.testing.assert_allclose(
        eigen([W, W.T], 5).eigenvalues, scipy.linalg.svdvals(whitened)[:5], atol=1e-8
    )


def test_keep_temporal_gives_the_leading_eigenvectors_of_all_kinds():
    snapshots = CASES["undirected, odd M"][0]
    result = eigen(snapshots, 3, n_components=6, keep_temporal=True)
    C, _ = oracle.matrix_C(oracle.transition_matrices(snapshots))
    expected = np.sort(np.linalg.eigvals(C).real)[::-1][:6]
    np.testing.assert_allclose(result.eigenvalues, expected, atol=1e-8)
    assert np.isclose(result.eigenvalues, result.temporal_eigenvalues[1]).any()
    F = result.embedding.reshape(-1, 6)
    np.testing.assert_allclose(C @ F, F * expected, atol=1e-6)


def test_separate_groups_are_all_found():
    result = eigen(CASES["repeated eigenvalues"][0], 5)
    np.testing.assert_allclose(result.eigenvalues, 1, atol=1e-10)
    np.testing.assert_array_equal(result.labels, np.tile(np.repeat(range(5), 14), (4, 1)))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("between", [0, 1e-3])
def test_an_operator_of_low_rank_gives_what_it_has(engine, between):
    cliques = [np.kron(np.eye(5), np.ones((30, 30))) + between] * 3
    oracle.assert_matches(eigen(cliques, 5, engine=engine), cliques)
    assert eigen(cliques, "auto", engine=engine).n_clusters == 5
    assert between or eigen(cliques, "1:3", engine=engine).n_clusters == 3
    with pytest.raises(stgl.InputError, match="only 5 with a positive eigenvalue"):
        eigen(cliques, 10, engine=engine)


@pytest.mark.mpi
def test_a_tight_cluster_is_solved_whether_or_not_lobpcg_breaks_down(solved_on):
    cliques = [np.kron(np.eye(10), np.ones((9, 9))) + 1e-9] * 6
    oracle.assert_matches(stgl.load_result(solved_on(2) / "tight"), cliques)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_eigenvalue_with_more_copies_than_the_block_has_columns(engine):
    snapshots = oracle.random_snapshots(60, 3, directed=False, density=0.01)
    result = eigen(snapshots, 12, engine=engine)
    oracle.assert_matches(result, snapshots)
    assert result.summary["solver"]["block_products"] < 1000


def test_residuals_in_the_ritz_step_save_products(monkeypatch):
    graph = stgl.datasets.block_model(3000, 10, 8, degree=16)
    beyond = eigen(graph, 8, tol=1e-6)
    monkeypatch.setattr(subspace, "_BRISK", np.inf)
    within = eigen(graph, 8, tol=1e-6)
    np.testing.assert_allclose(beyond.eigenvalues, within.eigenvalues, atol=1e-8)
    assert beyond.summary["solver"]["block_products"] < within.summary["solver"]["block_products"]


def test_mending_is_counted():
    W = np.zeros((6, 6))
    W[0, 1] = W[1, 2] = W[2, 1] = W[2, 3] = W[4, 4] = 1
    result = eigen([W, W, W], 2)
    expected = {"absent": 2, "no_out_edge": 2, "no_in_edge": 2, "density_floor": 0}
    assert result.summary["mended"] == expected
    np.testing.assert_array_equal(result.active, np.tile([1, 1, 1, 1, 1, 0], (3, 1)))


def test_a_vanishing_density_is_held_at_a_floor():
    W = scipy.linalg.block_diag(np.ones((5, 5)), np.ones((5, 5))) + 1e-3
    W[:, 0] *= 1e-200
    result = eigen([W] * 6, 2)
    assert result.summary["mended"]["density_floor"] == 5
    assert np.isfinite(result.embedding).all()
    assert ari(result.labels[:, 1:], np.tile(np.arange(1, 10) // 5, (6, 1))) == 1


def test_the_last_snapshot_is_not_used():
    snapshots, k, _ = CASES["undirected, odd M"]
    changed = [*snapshots[:-1], np.ones((45, 45))]
    np.testing.assert_allclose(
        eigen(snapshots, k).embedding, eigen(changed, k).embedding, atol=1e-6
    )


def test_identity_by_membership_does_not_alternate():
    W = np.kron([[0.01, 1], [1, 0.01]], np.ones((6, 6)))
    walkers, members = (eigen([W] * 4, 2, identity=i).labels for i in ("walkers", "members"))
    np.testing.assert_array_equal(walkers[:, 0], [0, 1, 0, 1])
    np.testing.assert_array_equal(members, np.tile(np.repeat([0, 1], 6), (4, 1)))


def test_harmonics_and_absent_vertices_are_warned_of():
    with pytest.warns(stgl.StglWarning, match="harmonics"):
        eigen(stgl.datasets.block_model(300, 40, 5), 5)
    with pytest.warns(stgl.StglWarning, match="absent"):
        eigen([np.pad(W, (0, 3)) for W in CASES["undirected, odd M"][0]], 3)
    assert eigen(CASES["undirected, odd M"][0], 2).summary["warnings"] == []


def test_the_eigengap_chooses_k():
    graph = stgl.datasets.block_model(400, 2, 4, degree=40, mixing=0.1)
    result = eigen(graph, "auto")
    assert result.n_clusters == len(result.eigenvalues) == result.embedding.shape[2] == 4
    assert eigen(graph, (5, 7)).n_clusters in (5, 6, 7)
    assert eigen(stgl.datasets.block_model(400, 3, 1, degree=40), None).n_clusters == 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).labels, result.labels)
