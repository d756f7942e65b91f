"""The paper's formulas with dense matrices. It shares no code with the package."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp


def dense(W):
    return W.toarray().astype(float) if sp.issparse(W) else np.array(W, float)


def with_loops(W):
    """The documented mending: a loop where there is no way out, or no way in."""
    W = dense(W)
    for i in np.flatnonzero(~W.any(axis=1) | ~W.any(axis=0)):
        W[i, i] = W[i][W[i] > 0].mean() if W[i].any() else 1
    return W


def transition_matrices(snapshots, self_loops=0, teleport=0):
    found = []
    for W in list(snapshots)[:-1]:
        W = dense(W) + self_loops * np.eye(W.shape[0])
        W = W + np.diag(~W.any(axis=1)) if teleport else with_loops(W)
        found.append((1 - teleport) * W / W.sum(axis=1, keepdims=True) + teleport / len(W))
    return found


def matrix_C(S, first=None):
    """C and the diagonal of B, from the transition matrices."""
    n, M = len(S[0]), len(S) + 1
    mu = [np.full(n, 1 / n) if first is None else first]
    for step in S:
        mu.append(step.T @ mu[-1])
    C = np.zeros((M, n, M, n))
    for t, K in enumerate(S):
        T = np.diag(1 / mu[t + 1]) @ K.T @ np.diag(mu[t])
        C[t, :, t + 1] = K if t == 0 else K / 2
        C[t + 1, :, t] = T if t == M - 2 else T / 2
    B = np.concatenate([m if t in (0, M - 1) else 2 * m for t, m in enumerate(mu)])
    return C.reshape(M * n, M * n), B


def spatial_eigenvalues(C, M):
    """C's eigenvalues, descending, less one copy of each that a temporal eigenvector has."""
    n = len(C) // M
    values = list(np.sort(np.linalg.eigvals(C).real)[::-1])
    for value in np.linalg.eigvals(C.reshape(M, n, M, n).sum(axis=3)[:, 0]).real:
        values.pop(int(np.argmin(abs(np.array(values) - value))))
    return np.array(values)


def assert_matches(result, snapshots, **options):
    """The result's eigenvalues are C's, and its embedding spans their eigenvectors."""
    C, B = matrix_C(transition_matrices(snapshots, **options))
    M, d = len(snapshots), len(result.eigenvalues)
    expected = [1, *spatial_eigenvalues(C, M)[: d - 1]]
    np.testing.assert_allclose(result.eigenvalues, expected, atol=1e-8, rtol=0)
    F = result.embedding.reshape(-1, d)
    misfit = (C @ F - F * result.eigenvalues) * np.sqrt(B / B.sum())[:, None]
    assert np.linalg.norm(misfit, axis=0).max() < 2e-8
    np.testing.assert_allclose(F.T @ (F * B[:, None]) / B.sum(), np.eye(d), atol=1e-7)
    means = (F * B[:, None]).reshape(M, -1, d).sum(axis=1)
    np.testing.assert_allclose(means[:, 1:], 0, atol=1e-7)
    values, vectors = scipy.linalg.eig(C)
    span = vectors[:, values.real > expected[-1] - 1e-7]
    rest = F - span @ np.linalg.lstsq(span, F, rcond=None)[0]
    assert np.linalg.norm(rest) < 1e-4 * np.linalg.norm(F)


def random_snapshots(n, M, *, directed, density=0.25, groups=3, seed=0):
    rng = np.random.default_rng(seed)
    group = np.arange(n) % groups
    chance = density * np.where(group[:, None] == group, 2, 0.4)
    drawn = [(rng.random((n, n)) < chance) * rng.uniform(0.2, 3, (n, n)) for _ in range(M)]
    return drawn if directed else [np.triu(W) + np.triu(W, 1).T for W in drawn]


def hard_cases():
    """name -> (snapshots, k, options)"""
    split = [
        scipy.linalg.block_diag(*[W] * 5)
        for W in random_snapshots(14, 4, directed=False, density=0.5)
    ]
    return {
        "undirected, odd M": (random_snapshots(45, 5, directed=False), 4, {}),
        "directed, even M": (random_snapshots(45, 4, directed=True, seed=1), 5, {}),
        "two snapshots": (random_snapshots(60, 2, directed=True, seed=2), 3, {}),
        "sinks, sources, absent": (random_snapshots(50, 4, directed=True, density=0.03), 6, {}),
        "repeated eigenvalues": (split, 5, {}),
        "tiny": (random_snapshots(4, 3, directed=False, density=0.9, groups=1, seed=3), 3, {}),
        "self-loops": (random_snapshots(40, 3, directed=True, seed=4), 3, {"self_loops": 1.0}),
        "teleport": (random_snapshots(40, 5, directed=True, density=0.05), 3, {"teleport": 0.1}),
        "many vectors": (random_snapshots(70, 6, directed=False, seed=5), 20, {}),
    }
