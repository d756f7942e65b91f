import numpy as np

from stgl_dist.labels.census import Census
from stgl_dist.labels.moves import order_of_appearance, renumbered
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout

LAYOUT = Layout.even(Communicator(), 4, 2)
ACTIVE = np.array([0, 1, 1, 1, 1, 1, 0, 1], bool)


def test_labels_are_numbered_by_their_first_active_vertex():
    labels = np.array([9, 5, -1, 2, 2, 7, 5, 2])
    order = order_of_appearance(LAYOUT, labels, ACTIVE)
    assert renumbered(labels, order).tolist() == [3, 0, -1, 1, 1, 2, 0, 1]


def test_moves_are_counted():
    paths = LabelledPaths.of_rows(LAYOUT, np.array([0, 0, 1, 1, 0, 1, 1, 1]), ACTIVE)
    sizes, transitions = Census(paths, 2).for_writing()
    assert sizes.tolist() == [[1, 2], [1, 2]]
    assert transitions.tolist() == [(0, -1, 0, 1), (0, 0, 1, 1), (0, 1, -1, 1), (0, 1, 1, 1)]
