import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import stgl_dist as stgl
from stgl_dist.core.snapshots import MemorySnapshots
from stgl_dist.methods.eigen import explicit
from stgl_dist.operators import Operators
from tests import oracle
from tests.worlds import on_ranks

CASES = oracle.hard_cases()


def assert_same(matrices, expected):
    for matrix, wanted in zip(matrices, expected, strict=True):
        assert isinstance(matrix, sp.csr_array)
        assert_allclose(matrix.toarray(), wanted, rtol=1e-11, atol=1e-16)


def draining(M=14):
    """Vertex 0 keeps a thousandth of its walkers at each step, so its density would underflow."""
    W = np.ones((4, 4))
    W[:, 0] = [3e-3, 0, 0, 0]
    return [W] * M


@pytest.mark.parametrize("name", CASES)
def test_every_object_follows_its_formula(name):
    snapshots, _, options = CASES[name]
    ops = Operators(snapshots, **options)
    S = oracle.transition_matrices([*snapshots, None], **options)
    C, b = oracle.matrix_C(S[:-1])
    mu = [np.full(len(S[0]), 1 / len(S[0]))]
    for step in S[:-1]:
        mu.append(step.T @ mu[-1])
    cross = [np.diag(m) @ step for m, step in zip(mu[:-1], S, strict=False)]
    assert_allclose(ops.densities, mu, rtol=1e-12)
    assert_same(ops.transition_matrices, S)
    assert_same(ops.koopman, S)
    assert_same(ops.perron_frobenius, [step.T for step in S])
    assert_same(ops.covariances, map(np.diag, mu))
    assert_same(ops.cross_covariances, cross)
    assert_same(
        ops.reweighted_perron_frobenius,
        [np.diag(1 / m) @ each.T for m, each in zip(mu[1:], cross, strict=True)],
    )
    assert_same([ops.A, ops.B, ops.C, ops.L], [np.diag(b) @ C, np.diag(b), C, np.eye(len(C)) - C])


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 9), st.integers(2, 7), st.booleans(), st.floats(0, 1), st.integers(0, 999))
def test_C_is_stochastic_with_a_real_symmetric_spectrum(n, M, directed, density, seed):
    ops = Operators(oracle.random_snapshots(n, M, directed=directed, density=density, seed=seed))
    C = ops.C.toarray()
    assert C.min() >= 0
    assert_allclose(C.sum(axis=1), 1)
    assert (ops.A != ops.A.T).nnz == 0
    values = np.linalg.eigvals(C)
    assert abs(values.imag).max() < 1e-9
    assert abs(values).max() == pytest.approx(1)
    assert_allclose(np.sort(values.real), np.sort(-values.real), atol=1e-9)


def test_two_views_give_the_canonical_correlations():
    snapshots = oracle.random_snapshots(12, 2, directed=True, density=0.8)
    joint = oracle.transition_matrices(snapshots)[0] / 12
    here, there = np.nonzero(joint)
    X, Y = (np.eye(12)[at] * np.sqrt(joint[here, there])[:, None] for at in (here, there))
    correlations = np.sort(np.cos(scipy.linalg.subspace_angles(X, Y)))
    values = np.sort(np.linalg.eigvals(Operators(snapshots).C.toarray()).real)
    assert_allclose(values[12:], correlations, atol=1e-9)


def test_a_density_at_its_floor_leaves_the_objects_consistent():
    ops = Operators(draining())
    assert ops.mended["density_floor"] > 0
    assert_allclose(ops.C.sum(axis=1), 1)
    for P, mu, after in zip(ops.perron_frobenius, ops.densities, ops.densities[1:], strict=False):
        assert_allclose(P @ mu, after)
    result = stgl.cluster(draining(), 2, method="eigen")
    F = result.embedding.reshape(-1, 2)
    assert_allclose(ops.C @ F, F * result.eigenvalues, atol=1e-3)
    assert ops.mended == result.summary["mended"]


def test_a_flow_restarts_its_empty_boxes_where_there_is_data():
    W = np.array([[30, 10, 0], [20, 20, 0], [0, 0, 0]])
    ops = Operators(MemorySnapshots([W] * 3, directed=True, info={"flow": {}}))
    assert_allclose(ops.transition_matrices[0].toarray()[2], [0.5, 0.5, 0], atol=1e-7)
    assert_allclose(ops.C.sum(axis=1), 1)


def test_dense_terms_are_refused_before_they_are_built(monkeypatch):
    ring = sp.eye_array(100_000, k=1)
    with pytest.raises(stgl.InputError, match="10,000,000,000 entries"):
        _ = Operators([ring, ring], teleport=0.1).C
    monkeypatch.setattr(explicit, "DENSE_LIMIT", 0)
    assert Operators([ring, ring]).C.nnz == 2 * 100_001


def test_bad_input_is_named():
    with pytest.raises(stgl.InputError, match="snapshot"):
        Operators([np.eye(3)])
    with pytest.raises(stgl.InputError, match="teleport"):
        Operators([np.eye(3)] * 2, teleport=2)
    with pytest.raises(stgl.InputError, match="'C' or 'L'"):
        stgl.operators.petsc_matrix([np.eye(3)] * 2, "A")


ON_RANKS = """
import numpy as np, scipy.sparse as sp
from mpi4py import MPI
from stgl_dist.operators import Operators, petsc_matrix
from tests.test_operators import CASES, draining

for snapshots, _, options in [*CASES.values(), (draining(), 0, {})]:
    for which, comm in ("C", None), ("L", MPI.COMM_WORLD):
        whole = getattr(Operators(snapshots, **options), which)
        matrix = petsc_matrix(snapshots, which, comm=comm, **options)
        assert matrix.getSize() == whole.shape and matrix.comm.size == MPI.COMM_WORLD.size
        mine = whole[slice(*matrix.getOwnershipRange())]
        assert mine.shape[0] < whole.shape[0] or matrix.comm.size == 1
        rows = sp.csr_array(matrix.getValuesCSR()[::-1], mine.shape)
        np.testing.assert_allclose(rows.toarray(), mine.toarray(), rtol=1e-10)
        x, y = matrix.createVecs()
        x.array[:] = np.arange(*x.getOwnershipRange())
        matrix.mult(x, y)
        np.testing.assert_allclose(y.array, mine @ np.arange(whole.shape[0]), atol=1e-9)
        for each in x, y, matrix:
            each.destroy()
print("checked")
"""


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [1, 3])
def test_petsc_matrices_equal_the_scipy_ones(ranks):
    assert on_ranks(ranks, ON_RANKS).count("checked") == ranks
