from itertools import product

import numpy as np

from stgl_dist.clustering.paths import posteriors


def test_posteriors_match_a_sum_over_all_paths():
    rng, (M, k) = np.random.default_rng(0), (4, 3)
    lives = [(0, 4), (1, 4), (0, 2), (2, 3), (0, 0)]
    alive = np.array([[first <= t < stop for first, stop in lives] for t in range(M)])
    logs = rng.normal(0, 2, (M, len(lives), k)).astype(np.float32)
    shares, steps = rng.dirichlet(np.ones(k), M), rng.dirichlet(np.ones(k), (M - 1, k))
    expected, expected_moves = np.zeros(logs.shape), np.zeros(steps.shape)
    for i, (first, stop) in enumerate(lives[:-1]):
        paths, t = np.array(list(product(range(k), repeat=stop - first))), np.arange(first, stop)
        chances = shares[first, paths[:, 0]] * np.exp(logs[t, i, paths].sum(axis=1))
        chances *= steps[t[:-1], paths[:, :-1], paths[:, 1:]].prod(axis=1)
        for path, chance in zip(paths, chances / chances.sum(), strict=True):
            expected[t, i, path] += chance
            expected_moves[t[:-1], path[:-1], path[1:]] += chance
    moves = posteriors(logs, alive, shares, steps)
    np.testing.assert_allclose(logs, expected, atol=1e-5)
    np.testing.assert_allclose(moves, expected_moves, atol=1e-5)
