import numpy as np
import pytest

import stgl_dist as stgl


@pytest.mark.parametrize(
    ("name", "k", "published"), [("benchmark1", 3, [1, 0.866]), ("benchmark2", 4, [1, 1])]
)
def test_eigen_reaches_the_papers_scores(name, k, published):
    graphs = [getattr(stgl.datasets, name)(random_state=seed) for seed in range(3)]
    scores = [stgl.score(stgl.cluster(graph, k, method="eigen"), graph) for graph in graphs]
    assert (
        np.median([each.ari_by_snapshot[[0, -1]] for each in scores], axis=0) >= published
    ).all()
