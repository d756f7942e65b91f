"""Adding new data to a result."""

import functools
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import stgl_dist as stgl
from stgl_dist.cli.main import main
from tests import support
from tests.support import ari

STORED = Path(__file__).parents[1] / "storage"
START = pd.Timestamp("2024-03-01 06:00")


@functools.cache
def record():
    """Daily snapshots as rows of events. The last tenth of the vertices come on day 9."""
    graph, rng, frames = stgl.datasets.planted_events(400, 14), np.random.default_rng(0), []
    for day, W in enumerate(graph):
        u, v = sp.triu(W).nonzero()
        seconds = 86400 * day + rng.integers(86400, size=len(u)) * (np.arange(len(u)) > 0)
        frame = pd.DataFrame({"when": START + pd.to_timedelta(seconds, "s"), "a": u, "b": v})
        frames.append(frame[(day >= 9) | ((u % 10 > 0) & (v % 10 > 0))].assign(day=day))
    frames[0].iloc[0, 0] = START
    return graph, pd.concat(frames)


def days(first, stop=None):
    rows = record()[1]
    return rows[rows.day.between(first, (stop or first + 1) - 1)].drop(columns="day")


def begin(folder, edges, **options):
    edges.to_csv(folder / "old.csv", index=False)
    columns = {"source": "a", "target": "b", "time": "when", "window": "1d"}
    return stgl.cluster(folder / "old.csv", output=folder / "out", **columns, **options)


def assert_kept(old, new, stop=None):
    (M, n), stop = old.labels.shape, stop or len(old.times)
    assert new.vertices[:n].astype(str).tolist() == old.vertices.astype(str).tolist()
    np.testing.assert_array_equal(new.times[:M], old.times)
    for name in ("labels", "active", "confidence"):
        np.testing.assert_array_equal(getattr(new, name)[:stop, :n], getattr(old, name)[:stop])
    assert (new.labels[:stop, n:] == -1).all() and not new.active[:stop, n:].any()


def assert_holds(result, rows, **options):
    """The result's store has these very edges, and its tables agree with its labels."""
    whole = stgl.read(rows, source="a", target="b", time="when", window="1d", **options)
    order = pd.Index(whole.vertices.astype(str)).get_indexer(result.vertices.astype(str))
    for W, stored in zip(whole, stgl.read(result.path / "store"), strict=True):
        assert (W[order][:, order] != stored).nnz == 0
    table = pd.read_parquet(result.path / "labels.parquet")
    assert table.snapshot.is_monotonic_increasing
    at = table.snapshot, pd.Index(result.vertices).get_indexer(table.vertex)
    np.testing.assert_array_equal(result.labels[at], table.cluster)
    counts = pd.crosstab(table[table.active].snapshot, table[table.active].cluster)
    np.testing.assert_array_equal(counts, result.sizes[:, counts.columns])
    assert counts.sum().sum() == result.sizes.sum() == result.active.sum()


@pytest.mark.parametrize("rows", ["all", "active"])
def test_ten_updates_keep_the_past_and_match_one_run(tmp_path, rows):
    result = begin(tmp_path, days(0, 4), rows=rows)
    for day in range(4, 14):
        old, result = result, stgl.update(result, days(day))
        assert_kept(old, result)
        lasting = [event for event in old.events if event["kind"] != "death"]
        assert [e for e in result.events if e["snapshot"] < day and e["kind"] != "death"] == lasting
        fresh = set(result.labels[-1]) - set(old.labels.ravel()) - {-1}
        assert fresh == set(range(old.n_clusters, result.n_clusters))
    assert_holds(result, days(0, 14))
    (tmp_path / "whole").mkdir()
    whole, truth = begin(tmp_path / "whole", days(0, 14)), record()[0].truth
    scores = [ari(truth[:, r.vertices][r.active], r.labels[r.active]) for r in (result, whole)]
    assert scores[0] > scores[1] - 0.02 > 0.9
    turns = [
        [(e["snapshot"], e["kind"]) for e in r.events if e["kind"] not in ("growth", "shrinkage")]
        for r in (result, whole)
    ]
    assert len(turns[1]) == 4
    for (t, kind), (due, expected) in zip(*turns, strict=True):
        assert kind == expected and due <= t <= due + 1  # one snapshot may not pay for a change
    assert result.embedding.shape[:2] == result.labels.shape
    assert "after 10 updates" in stgl.report(result, tmp_path / "r.html").read_text()
    exported = pd.read_csv(stgl.export(result, tmp_path / "labels.csv"))
    pd.testing.assert_series_equal(exported.vertex, result.to_pandas().vertex)


@pytest.mark.parametrize("rows", ["all", "active"])
def test_data_in_the_last_window_redoes_that_alone(tmp_path, capsys, rows):
    given = days(0, 11).sort_values("when")
    cuts = np.searchsorted(given.when, START + pd.to_timedelta([9.05, 9.5], "D"))
    old = begin(tmp_path, given[: cuts[0]], rows=rows)
    for number, more in enumerate([given[cuts[0] : cuts[1]], given[cuts[1] :]]):
        more.to_csv(tmp_path / "new.csv", index=False)
        words = [old.path, tmp_path / "new.csv", "-o", tmp_path / f"out{number}"]
        assert main(["update", *map(str, words)]) == 0
        assert "anew, since new data fell in: 2024-03-10T06:00" in capsys.readouterr().out
        assert_kept(old, old := stgl.load_result(tmp_path / f"out{number}"), stop=9)
    assert_holds(old, given)
    assert (
        ari(record()[0].truth[9, old.vertices][old.active[9]], old.labels[9][old.active[9]]) > 0.95
    )
    with pytest.warns(stgl.StglWarning, match="count twice"):
        stgl.update(old, days(10))


def test_what_cannot_be_added_is_refused_and_nothing_is_lost(tmp_path, capsys):
    old = begin(tmp_path, days(0, 4))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(stgl.InputError, match=r"2024-03-03.*final.*stgl cluster"):
        stgl.update(old, days(2, 6), overwrite=True)
    with pytest.raises(stgl.InputError, match="window"):
        stgl.update(old, days(4), window="2d")
    with pytest.raises(stgl.StorageError, match="overwrite"):
        stgl.update(old, days(4), output=old.path)
    with pytest.raises(stgl.InputError, match="one is in the other"):
        stgl.update(old, days(4), output=old.path / "next")
    assert main(["update", str(old.path), str(tmp_path / "old.csv")]) != 0
    assert "--overwrite" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    W = [cliques([range(24), range(24, 48)])] * 3
    with pytest.raises(stgl.InputError, match="'eigen', which solves all"):
        stgl.update(stgl.cluster(W, 2, method="eigen"), W[:1])
    assert stgl.update(old, days(4), overwrite=True).path == old.path
    with pytest.raises(stgl.StorageError, match="load it again"):
        stgl.update(old, days(5))


def test_ids_may_turn_into_text(tmp_path):
    old, more = begin(tmp_path, days(0, 4)), days(4).astype({"a": str, "b": str})
    more.iloc[0, 1] = "guest"
    new = stgl.update(old, more)
    assert_kept(old, new)
    assert_holds(new, pd.concat([days(0, 4).astype({"a": str, "b": str}), more]))


def test_a_matrix_cannot_name_other_ids():
    W = cliques([range(24), range(24, 48)])
    u, v = np.triu(W).nonzero()
    old = stgl.cluster([pd.DataFrame({"source": u + 1, "target": v + 1})] * 3)
    with pytest.warns(stgl.StglWarning, match="row i of a matrix"):
        stgl.update(old, W)


def test_overlapping_windows_get_the_edges_of_one_reading(tmp_path):
    given = days(0, 8).sort_values("when")
    cut = np.searchsorted(given.when, START + pd.Timedelta(5.5, "D"))
    old = begin(tmp_path, given[:cut], step="12h")
    new = stgl.update(old, given[cut:])
    assert_kept(old, new, stop=len(old.times) - 2)
    assert_holds(new, given, step="12h")


def cliques(groups, n=48):
    labels = np.full(n, -1)
    for label, members in enumerate(groups):
        labels[list(members)] = label
    return ((labels[:, None] == labels) & (labels >= 0)) * (1 - np.eye(n))


@pytest.mark.filterwarnings("error:the labels fit")
def test_matrices_in_memory_go_on_without_their_edges(tmp_path):
    a, b, c, d = range(16), range(16, 28), range(28, 40), range(40, 48)
    series = [cliques([a, b, c])] * 4
    result = stgl.cluster(series)
    steps = [
        ([a, b, c, d], [0, 1, 2, 3]),
        ([[*a, *b], c, d], [0, 0, 2, 3]),
        ([], [0, 0, 2, 3]),
        ([a, b, d], [0, 1, 2, 3]),
        ([a, b, c, d], [0, 1, 2, 3]),
    ]
    for groups, expected in steps:
        series += [cliques(groups)] * 3
        result = stgl.update(result, series[-3:])
        assert result.labels[-1, [0, 16, 28, 40]].tolist() == expected
    assert result.times.tolist() == list(range(19))
    assert [event["kind"] for event in result.events] == ["birth", "merge", "split"]
    with pytest.raises(stgl.InputError, match="before an update"):
        stgl.export(result, tmp_path / "g.gexf")
    assert stgl.export(result, tmp_path / "g.gexf", data=series).exists()

    with pytest.warns(stgl.StglWarning, match="than the 3 that k allows"):
        bounded = stgl.update(stgl.cluster(series[:4], 3), [cliques([a[:8], a[8:], b, c, d])] * 3)
    assert bounded.n_clusters == 3 and (bounded.labels[-1] >= 0).all()


def test_groups_that_point_at_each_other_go_on():
    graph = stgl.datasets.benchmark2()
    result = stgl.update(stgl.cluster(graph[:-2]), graph[-2:])
    # In snapshot 1 the halves of the group that splits still have half their edges.
    assert ari(*(np.delete(z, 1, axis=0) for z in (graph.truth, result.labels))) == 1


@pytest.mark.parametrize("name", ["version_2/result", "version_2/active-result"])
def test_released_results_can_be_updated(name):
    old = stgl.load_result(STORED / name)
    people, day = old.vertices.tolist(), old.times[-1] + np.timedelta64(1, "D")
    pairs = [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)]
    rows = [(people[u], people[v], day) for u, v in pairs] + [(people[4], "Zed", day)]
    new = stgl.update(old, pd.DataFrame(rows, columns=["source", "target", "time"]))
    assert_kept(old, new)
    assert new.labels[-1].tolist() == [*old.labels[-1], old.labels[-1, 4]]
    assert new.embedding.shape[:2] == (4, 7)


def test_ranks_give_the_same_labels_and_a_killed_update_changes_nothing(tmp_path):
    if reason := support.mpi_missing():
        support.cannot_run(reason)
    given = days(0, 11).sort_values("when")
    cut = np.searchsorted(given.when, START + pd.Timedelta(8.5, "D"))
    old = begin(tmp_path, given[:cut])
    given[cut:].to_csv(tmp_path / "new.csv", index=False)
    alone, copy = stgl.update(old, tmp_path / "new.csv"), tmp_path / "copy"
    shutil.copytree(old.path, copy)
    words = ["update", copy, tmp_path / "new.csv", "--overwrite"]

    process = support.start(sys.executable, "-m", "stgl_dist", *words)
    while not (tmp_path / ".copy.partial/result/store/store.json").exists():
        assert process.poll() is None
        time.sleep(0.002)
    process.kill()
    support.finish(process, status=-signal.SIGKILL)
    assert stgl.load_result(copy).summary == old.summary

    support.stgl(*words, ranks=3)
    new = stgl.load_result(copy)
    np.testing.assert_array_equal(new.labels, alone.labels)
    assert new.events == alone.events
    assert_kept(old, new, stop=8)
    assert_holds(new, given)
    assert not list(tmp_path.glob(".copy*"))
    assert "final before" in support.stgl(*words, ranks=2, status=2).stderr
