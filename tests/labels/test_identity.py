import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.labels.identity import by_membership
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from tests.worlds import on_ranks


def renamed(labels, active, k):
    layout = Layout.even(Communicator(), labels.shape[1], len(labels))
    return by_membership(layout, labels.ravel(), active.ravel(), k).reshape(labels.shape)


def scrambled():
    """Drifting labels, some unassigned, with each snapshot but the first renamed at random."""
    truth = stgl.datasets.block_model(100, 7, 4, redrawn=0.1).truth
    truth[:, :3] = -1
    rng = np.random.default_rng(0)
    names = [np.arange(4), *(rng.permutation(4) for _ in range(6))]
    return truth, np.array([np.append(p, -1)[row] for p, row in zip(names, truth, strict=True)])


def test_renaming_of_views_is_undone():
    truth, labels = scrambled()
    assert np.array_equal(renamed(labels, np.ones(labels.shape, bool), 4), truth)


def test_groups_are_known_again_after_an_absence():
    labels = np.array([[0, 0, 1, 1, 2], [0, 1, 0, 1, 2], [1, 1, 0, 0, 2]])
    active = np.ones((3, 5), bool)
    active[1, :4] = False
    assert renamed(labels, active, 3).tolist() == [*labels[:2].tolist(), [0, 0, 1, 1, 2]]


def test_groups_that_point_at_each_other_stop_swapping_labels():
    graph = stgl.datasets.benchmark2()
    walkers = stgl.cluster(graph, 4, method="eigen").labels[:, 200:]
    members = stgl.cluster(graph, 4, method="eigen", identity="members").labels[:, 200:]
    assert (walkers[1:] != walkers[:-1]).all()
    assert (members == members[0]).all()


ON_RANKS = """
import numpy as np
from stgl_dist.labels.identity import by_membership
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.mpi import open_communicator
from tests.labels.test_identity import scrambled

truth, labels = (each.ravel() for each in scrambled())
with open_communicator() as comm:
    layout = Layout(comm, 100, np.array([0, 250, 250, 700]))
    mine = slice(layout.start, layout.stop)
    found = by_membership(layout, labels[mine], np.ones(layout.size, bool), 4)
    print(np.array_equal(found, truth[mine]))
"""


@pytest.mark.mpi
def test_ranks_agree_even_if_one_has_no_rows():
    assert on_ranks(3, ON_RANKS).count("True") == 3


@pytest.mark.filterwarnings("ignore::stgl_dist.StglWarning")
def test_memberships_are_renamed_with_the_labels():
    graph = stgl.datasets.benchmark2()
    walkers, members = (
        stgl.cluster(graph, 4, assign="seba", identity=each) for each in ("walkers", "members")
    )
    assert (walkers.labels != members.labels).any()
    assigned = members.labels >= 0
    assert (members.memberships.argmax(axis=2) == members.labels)[assigned].all()
