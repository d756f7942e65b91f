import json
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import stgl_dist as stgl
from stgl_dist import datasets
from stgl_dist.cli.main import main
from stgl_dist.datasets import sampling
from tests import oracle


def block_sums(W, labels):
    member = labels[:, None] == np.arange(labels.max() + 1)
    return member.T @ (W @ member.astype(float))


def same(one, other):
    return all((a != b).nnz == 0 for a, b in zip(one, other, strict=True))


@pytest.mark.parametrize("chunk_entries", [1 << 20, 3000])
def test_edges_follow_the_model_in_one_tile_or_many(monkeypatch, chunk_entries):
    monkeypatch.setattr(sampling, "CHUNK_ENTRIES", chunk_entries)
    rng = np.random.default_rng(0)
    labels, weights = np.sort(rng.integers(-1, 3, 200)), rng.pareto(3, 200) + 1
    labels[::7] = 2
    total = sum(
        sp.vstack(list(sampling.block_rows(labels, weights, 60, 0.3, [seed]))).toarray()
        for seed in range(40)
    )
    present = labels >= 0
    mean = np.outer(weights * present, weights * present)
    mean *= np.where(labels[:, None] == labels, 0.7, 0.15)
    mean *= 40 * 60 * present.sum() / mean.sum()
    np.fill_diagonal(mean, 0)
    assert np.array_equal(total, total.T)
    assert not total[mean == 0].any()
    z = (total - mean)[mean > 0] / np.sqrt(mean[mean > 0])
    assert abs(z.mean()) < 0.04
    assert z.std() == pytest.approx(1, abs=0.04)


def test_block_model_has_the_stated_sizes_degree_and_drift():
    graph = datasets.block_model(6000, 3, 3, degree=10, redrawn=0.3)
    shares = np.array([1, 1.5, 2]) / 4.5
    np.testing.assert_allclose(np.bincount(graph.truth[0]), 6000 * shares, atol=2)
    assert graph[1].sum() / 6000 == pytest.approx(10, rel=0.02)
    moved = np.mean(graph.truth[1:] != graph.truth[:-1])
    assert moved == pytest.approx(0.3 * (1 - shares @ shares), abs=0.015)
    assert not graph.directed
    assert graph[0].multiply(graph[1]).nnz < 0.02 * graph[0].nnz


@pytest.mark.parametrize("name", ["benchmark1", "benchmark2", "block_model", "planted_events"])
def test_a_seed_gives_one_graph_in_memory_and_in_a_store(name, tmp_path):
    generator = getattr(datasets, name)
    size = () if name.startswith("benchmark") else (100, 6)
    graph = generator(*size, random_state=3)
    store = generator(*size, random_state=3, output=tmp_path / "store")
    assert same(graph, store)
    assert np.array_equal(graph.truth, store.truth)
    assert (graph.directed, graph.info) == (store.directed, store.info)
    assert not same(graph, generator(*size, random_state=4))


def test_writing_a_store_holds_far_less_than_one_snapshot(monkeypatch, tmp_path):
    monkeypatch.setattr(sampling, "CHUNK_ENTRIES", 30_000)
    datasets.block_model(20, 2)
    tracemalloc.start()
    store = datasets.block_model(10_000, 2, degree=100, output=tmp_path / "store")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * store.entries[0]


def test_line_graph_joins_its_first_two_pairs():
    graph = datasets.line_graph()
    assert [W[1, 2] for W in graph] == [0.01, 0.1, 1, 1]
    assert graph.truth[[0, -1]].tolist() == [[0, 0, 1, 1, 2, 2], [0, 0, 0, 0, 2, 2]]


def test_benchmark1_moves_35_vertices_and_their_edges_alone():
    graph = datasets.benchmark1()
    assert [np.bincount(row).tolist() for row in graph.truth[[0, -1]]] == [
        [100, 100, 100],
        [65, 135, 100],
    ]
    still = graph.truth[0] == graph.truth[-1]
    assert (graph[0] != graph[-1])[still][:, still].nnz == 0
    sums = block_sums(graph[-1], graph.truth[-1])
    assert np.trace(sums) / sums.sum() == pytest.approx(0.9, abs=0.02)
    degrees = np.diff(graph[0].indptr)
    assert degrees.max() > 3 * degrees.min()


def test_benchmark2_thins_one_block_and_keeps_two_off_the_diagonal():
    graph = datasets.benchmark2()
    assert graph.directed
    assert [len(set(row)) for row in graph.truth[[0, -1]]] == [3, 4]
    sums = np.array([block_sums(W, graph.truth[-1]) for W in graph])
    np.testing.assert_allclose(sums[:3, 0, 1], [5000, 2500, 1250], rtol=0.08)
    assert (sums[:, [2, 3], [3, 2]] > 25 * sums[:, [2, 3], [2, 3]]).all()
    assert (sums[:, 0, 0] == sums[0, 0, 0]).all()


def test_planted_events_show_in_the_truth_and_the_edges():
    graph = datasets.planted_events(600, 10)
    change = np.diff([len(set(row) - {-1}) for row in graph.truth], prepend=6)
    planted = {event["snapshot"]: event["kind"] for event in graph.info["events"]}
    assert planted == {2: "split", 4: "merge", 6: "birth", 8: "death"}
    assert change.tolist() == [0, 0, 1, 0, -1, 0, 1, 0, -1, 0]
    for W, labels in zip(graph, graph.truth, strict=True):
        assert W[labels < 0].nnz == 0
        sums = block_sums(W, labels)
        assert np.trace(sums) > 0.8 * sums.sum()


def test_walkers_follow_each_snapshot_in_turn():
    snapshots = oracle.random_snapshots(5, 4, directed=True, density=0.9, groups=1)
    snapshots[1][2] = 0
    paths = datasets.random_walks(snapshots, np.repeat(np.arange(5), 8000))
    assert paths.shape == (4, 40_000)
    for t, S in enumerate(oracle.transition_matrices(snapshots)):
        counts = sp.coo_array((np.ones(40_000), (paths[t], paths[t + 1]))).toarray()
        np.testing.assert_allclose(counts / counts.sum(axis=1, keepdims=True), S, atol=0.03)
        assert not counts[S == 0].any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: datasets.block_model(3, 5, 4), "n_vertices"),
        (lambda: datasets.block_model(100, 1), "n_snapshots"),
        (lambda: datasets.block_model(mixing=1.5), "mixing"),
        (lambda: datasets.block_model(degree=float("nan")), "degree"),
        (lambda: datasets.benchmark1(random_state=-1), "seed"),
        (lambda: datasets.planted_events(events=["growth"]), "growth"),
        (lambda: datasets.random_walks(datasets.line_graph(), [6]), "from 0 to 5"),
    ],
)
def test_bad_settings_are_named(call, cause):
    with pytest.raises(stgl.InputError, match=cause):
        call()


def test_generate_command(tmp_path, capsys):
    store = str(tmp_path / "store")
    words = ["generate", "block-model", "--vertices", "50", "--snapshots", "3", "-k", "2"]
    assert main([*words, "--seed", "7", "-o", store, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n_vertices"] == 50
    assert same(stgl.read(store), datasets.block_model(50, 3, 2, random_state=7))
    assert main(["generate", "line-graph", "-o", store]) == 4
    assert main(["generate", "line-graph", "-k", "2", "-o", store, "--overwrite"]) == 2
    assert "no setting -k" in capsys.readouterr().err
    assert main(["generate", "line-graph", "-o", store, "--overwrite"]) == 0
    assert np.load(tmp_path / "store" / "truth.npy").shape == (4, 6)
