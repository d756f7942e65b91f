from itertools import combinations

import numpy as np
import pytest

from stgl_dist.clustering.evidence import told_apart


def log_likelihood(edges):
    return np.sum(edges * np.log(edges / np.outer(edges.sum(axis=1), edges.sum(axis=0))))


@pytest.mark.parametrize("directed", [False, True])
def test_the_loss_of_every_pair_matches_joining_it(directed):
    edges = np.random.default_rng(0).uniform(5, 200, (4, 4))
    edges = edges if directed else edges + edges.T
    told = told_apart(edges[None], directed)[0]
    for a, b in combinations(range(4), 2):
        joining = np.delete(np.eye(4)[np.where(np.arange(4) == b, a, np.arange(4))], b, axis=1)
        lost = log_likelihood(edges) - log_likelihood(joining.T @ edges @ joining)
        by_chance = 0.5 * 3  # a row of four cells has three degrees of freedom
        assert told[a, b] == pytest.approx(
            lost - 2 * by_chance if directed else lost / 2 - by_chance
        )
        assert told[b, a] == pytest.approx(told[a, b])
