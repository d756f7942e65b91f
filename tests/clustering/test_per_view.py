import numpy as np

from stgl_dist.clustering.per_view import Views
from stgl_dist.parallel.team import Team
from tests.support import ari


def test_swaps_leave_the_local_optimum_of_each_view():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(6), 30)
    x = (np.eye(6)[truth] + rng.normal(0, 0.05, (3, 180, 6))).astype(np.float32)
    stuck = np.where(truth == 1, 0, truth)
    stuck[-15:] = 1
    labels = np.array([stuck, np.zeros(180), truth], np.int32)
    labels[:, 0] = -1
    Views(Team(), x, labels, 6).improve()
    assert [ari(truth[1:], view[1:]) for view in labels] == [1, 1, 1]
    assert (labels[:, 0] == -1).all()
