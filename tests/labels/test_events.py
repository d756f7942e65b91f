import numpy as np
import pytest

from stgl_dist.labels.census import Census
from stgl_dist.labels.events import describe, find_events
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout


def events_of(*snapshots, repeat=10):
    """Each character stands for `repeat` vertices: their label, or "." if they are absent."""
    labels = np.array([[-1 if c == "." else int(c) for c in row] for row in snapshots], np.int32)
    labels = np.repeat(labels, repeat, axis=1)
    layout, flat = Layout.even(Communicator(), labels.shape[1], len(labels)), labels.ravel()
    paths = LabelledPaths.of_rows(layout, flat, flat >= 0)
    return find_events(Census(paths, int(flat.max()) + 1))


@pytest.mark.parametrize(
    ("snapshots", "expected"),
    [
        (["00011", "00211"], [(1, "split", 0, [2], 30, 20)]),
        (["00211", "00011"], [(1, "merge", 0, [2], 20, 30)]),
        (["00001", "00231"], [(1, "split", 0, [2, 3], 40, 20)]),
        (["0011", "2311"], [(1, "split", 0, [2, 3], 20, 0)]),
        (["2311", "0011"], [(1, "merge", 0, [2, 3], 0, 20)]),
        (["00..", "0011"], [(1, "birth", 1, [], 0, 20)]),
        (["0011", "00.."], [(1, "death", 1, [], 20, 0)]),
        (["0001", "....", "0021"], [(2, "split", 0, [2], 30, 20)]),
        (["000000111111", "000002211111"], [(1, "birth", 2, [], 0, 20)]),
        (["0011", "0001"], [(1, "growth", 0, [], 20, 30), (1, "shrinkage", 1, [], 20, 10)]),
    ],
)
def test_events(snapshots, expected):
    keys = "snapshot", "kind", "cluster", "others", "size_before", "size_after"
    assert events_of(*snapshots) == [dict(zip(keys, each, strict=True)) for each in expected]


@pytest.mark.parametrize(
    "snapshots",
    [
        pytest.param(["0011", "00..", "0011"], id="a group is away"),
        pytest.param(["0011", "0..1", ".01.", "0011"], id="attendance varies"),
        pytest.param(["....", "0011", "...."], id="empty ends"),
        pytest.param(["0011", "0.11", "0.11", "0011", "00..", "00.."], id="away at the end"),
        pytest.param(["0..1", "0011", "0..1", "0011", "0011"], id="late arrivals"),
        pytest.param(["0011", "1100", "0011"], id="labels alternate"),
    ],
)
def test_nothing_happens(snapshots):
    assert events_of(*snapshots) == []


def test_a_label_whose_members_all_leave_names_another_community():
    found = events_of(
        "00000000" + "1" * 20 + "2" * 20, "0......." + "0" * 4 + "1" * 16 + "0" * 4 + "2" * 16
    )
    assert {(e["kind"], e["cluster"]) for e in found} >= {("death", 0), ("birth", 0)}


def test_a_straggler_does_not_keep_a_community_alive():
    found = events_of("0" * 30 + "1" * 30, "0" * 30 + "1" + "." * 29, repeat=1)
    assert [(e["kind"], e["cluster"]) for e in found] == [("death", 1)]


def test_slow_change_adds_up():
    events = events_of(*("0" * size + "1" * (100 - size) for size in range(20, 31)), repeat=10)
    assert [(e["snapshot"], e["size_before"], e["size_after"]) for e in events] == [
        (4, 200, 240),
        (9, 240, 290),
    ]


def test_lines_for_people():
    assert [describe(event) for event in events_of("0001.", "00213", repeat=1000)] == [
        "community 0 splits: it gives rise to 2, and goes from 3,000 to 2,000 members",
        "community 3 is born with 1,000 members",
    ]
