"""The tracked method as users meet it, on graphs whose communities are known."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import stgl_dist as stgl
from stgl_dist.errors import StglWarning
from stgl_dist.methods.tracked import parameters
from stgl_dist.methods.tracked.propose import subgraphs
from tests.support import ari

datasets = stgl.datasets


def affinities(k, within=12.0):
    return 1 + (within - 1) * np.eye(k)


def drifting(n, M, k, redrawn, seed=0):
    rng = np.random.default_rng(seed)
    truth = [rng.integers(k, size=n)]
    for _ in range(M - 1):
        truth.append(np.where(rng.random(n) < redrawn, rng.integers(k, size=n), truth[-1]))
    return np.array(truth)


def draw(truth, affinity, degree=12, *, directed=False, kept=0.0, seed=1):
    """A block model written apart from the package's; vertices labelled -1 get no edges.

    Each pair keeps its random draw from the snapshot before with the chance `kept`.
    """
    rng, matrices = np.random.default_rng(seed), []
    draws = rng.random((truth.shape[1],) * 2)
    for z in truth:
        chance = affinity[z][:, z] * np.outer(z >= 0, z >= 0)
        draws = np.where(rng.random(draws.shape) < kept, draws, rng.random(draws.shape))
        A = draws < chance * degree * np.sum(z >= 0) / chance.sum()
        np.fill_diagonal(A, False)
        matrices.append(sp.csr_array(A if directed else np.triu(A) + np.triu(A).T, dtype=float))
    return matrices


def cliques(sizes, bridge):
    z = np.repeat(np.arange(len(sizes)), sizes)
    W = (z[:, None] == z) - np.eye(len(z))
    for end in np.cumsum(sizes)[:-1]:
        W[end - 1, end] = W[end, end - 1] = bridge
    return W, z


def score(result, truth):
    known = result.active & (truth >= 0)
    return ari(truth[known], result.labels[known])


def upheavals(result):
    return [
        (event["kind"], event["snapshot"])
        for event in result.events
        if event["kind"] not in ("growth", "shrinkage")
    ]


@pytest.mark.parametrize(
    ("shape", "options", "least"),
    [
        pytest.param((400, 40, 5), {}, 0.99, id="drift"),
        pytest.param((400, 20, 5), {"redrawn": 0.15}, 0.98, id="fast"),
        pytest.param((600, 20, 4), {"degree": 3, "mixing": 0.2}, 0.97, id="sparse"),
        pytest.param((400, 60, 5), {"redrawn": 0.3}, 0.95, id="churn"),
        pytest.param((1200, 6, 20), {"mixing": 0.3}, 0.99, id="twenty groups"),
        pytest.param((300, 2, 3), {}, 0.95, id="two snapshots"),
        pytest.param((100, 300, 3), {"redrawn": 0.05}, 0.98, id="long"),
    ],
)
def test_drifting_groups_keep_their_labels(shape, options, least):
    graph = datasets.block_model(*shape, **options)
    result = stgl.cluster(graph, restarts=1)
    assert result.summary["method"] == "tracked"
    assert result.n_clusters == shape[2]
    assert score(result, graph.truth) >= least
    assert upheavals(result) == []


@pytest.mark.parametrize("k", [3, None])
def test_benchmark_1(k):
    graph = datasets.benchmark1()
    result = stgl.cluster(graph, n_clusters=k)
    assert score(result, graph.truth) >= 0.99
    assert {event["kind"] for event in result.events} == {"growth", "shrinkage"}


@pytest.mark.parametrize("k", [4, None])
def test_benchmark_2_splits_and_does_not_alternate(k):
    """Snapshot 1 still has half the edges between the halves, and the model calls them one."""
    graph = datasets.benchmark2()
    result = stgl.cluster(graph, n_clusters=k)
    scores = [ari(*pair) for pair in zip(result.labels, graph.truth, strict=True)]
    assert np.delete(scores, 1).tolist() == [1] * 9
    assert (result.labels[:, 200:] == result.labels[0, 200:]).all()
    assert upheavals(result) in ([("split", 1)], [("split", 2)])


@pytest.mark.parametrize("k", [8, None])
def test_planted_events_are_found_at_their_snapshots(k):
    graph = datasets.planted_events(600, 20, degree=10)
    result = stgl.cluster(graph, n_clusters=k)
    assert upheavals(result) == [(e["kind"], e["snapshot"]) for e in graph.info["events"]]
    assert score(result, graph.truth) >= 0.99


def test_a_group_that_leaves_a_merger_takes_its_old_label():
    truth = np.tile(np.repeat([0, 1, 2], [120, 80, 100]), (16, 1))
    truth[6:9, 120:200] = 0
    result = stgl.cluster(draw(truth, affinities(3)))
    assert upheavals(result) == [("merge", 6), ("split", 9)]
    assert score(result, truth) >= 0.99


def test_a_split_in_the_last_snapshots_raises_the_chosen_k():
    truth = np.tile(np.repeat([0, 1, 2], [120, 80, 100]), (25, 1))
    truth[:22, 120:200] = 0
    assert upheavals(stgl.cluster(draw(truth, affinities(3)))) == [("split", 22)]


@pytest.mark.parametrize("k", [4, None])
def test_members_move_while_edges_last(k):
    truth = drifting(400, 20, 4, 0.08)
    result = stgl.cluster(draw(truth, affinities(4), 10, kept=0.95), n_clusters=k)
    assert score(result, truth) >= 0.93


def test_events_while_edges_last():
    planted = datasets.planted_events(500, 15)
    result = stgl.cluster(draw(planted.truth, affinities(8, 20), 14, kept=0.9))
    assert upheavals(result) == [(e["kind"], e["snapshot"]) for e in planted.info["events"]]


def test_generations_get_labels_of_their_own():
    truth, t = np.tile(np.arange(360) // 60, (12, 1)), np.arange(12)[:, None]
    truth[(t < 3 * truth - 6) | (t >= 3 * truth + 3)] = -1
    result = stgl.cluster(draw(truth, affinities(6)))
    assert result.n_clusters == 6
    assert score(result, truth) >= 0.99
    assert sorted(upheavals(result)) == [
        (kind, t) for kind in ("birth", "death") for t in (3, 6, 9)
    ]


def test_vertices_that_come_and_go():
    truth, t = drifting(700, 16, 3, 0), np.arange(16)[:, None]
    arrival = np.random.default_rng(2).integers(-3, 16, 700)
    truth[(t < arrival) | (t > arrival + 3)] = -1
    truth[:, 0] = -1
    result = stgl.cluster(draw(truth, affinities(3)))
    assert score(result, truth) >= 0.99
    assert upheavals(result) == []
    assert (result.labels[:, 0] == -1).all()
    assert (result.labels[:, result.active.any(axis=0)] >= 0).all()


def test_empty_snapshots_break_nothing():
    truth = drifting(200, 9, 3, 0.02)
    matrices = [W * (t not in (0, 4, 8)) for t, W in enumerate(draw(truth, affinities(3)))]
    result = stgl.cluster(matrices)
    assert score(result, truth) >= 0.98
    assert upheavals(result) == []


@pytest.mark.parametrize(
    ("affinity", "directed"),
    [
        pytest.param(np.roll(affinities(4), 1, axis=1), True, id="cycle"),
        pytest.param(affinities(2)[::-1], False, id="two-sided"),
    ],
)
def test_groups_that_link_to_other_groups(affinity, directed):
    truth = drifting(300, 8, len(affinity), 0.01)
    assert score(stgl.cluster(draw(truth, affinity, 8, directed=directed)), truth) >= 0.98


@pytest.mark.parametrize("directed", [True, False], ids=["sources and sinks", "users and items"])
def test_a_community_holds_both_sides_of_a_two_sided_graph(directed):
    truth = drifting(300, 8, 4, 0)
    sides = [[0, 1], [not directed, 0]]
    result = stgl.cluster(draw(truth, np.kron(sides, affinities(2)), 8, directed=directed))
    assert score(result, truth % 2) >= 0.98


def test_correlation_matrices():
    rng, truth = np.random.default_rng(0), drifting(60, 8, 3, 0.04)
    series = [rng.normal(size=(3, 80))[z] + rng.normal(size=(60, 80)) for z in truth]
    result = stgl.cluster([(1 + np.corrcoef(x)) / 2 for x in series])
    assert score(result, truth) >= 0.99


def test_heavy_tailed_weights():
    rng, truth = np.random.default_rng(0), drifting(300, 8, 3, 0.02)
    upper = [sp.triu(W).tocsr() for W in draw(truth, affinities(3))]
    for U in upper:
        U.data = rng.lognormal(0, 2.5, U.nnz)
    assert score(stgl.cluster([U + U.T for U in upper]), truth) >= 0.97


@pytest.mark.parametrize("given", [True, False], ids=["given", "auto"])
@pytest.mark.parametrize(
    ("sizes", "bridge"), [([3, 3], 0), ([3, 3], 1), ([4] * 3, 1), ([6] * 20, 0)]
)
def test_tiny_graphs(sizes, bridge, given):
    W, z = cliques(sizes, bridge)
    assert ari(stgl.cluster([W] * 3, n_clusters=len(sizes) if given else None).labels, [z] * 3) == 1


@pytest.mark.parametrize("frozen", [False, True], ids=["redrawn", "frozen"])
def test_a_random_graph_has_one_community(frozen):
    graph = list(datasets.block_model(300, 8, 1, degree=6))
    with pytest.warns(StglWarning, match="no community structure") as warned:
        result = stgl.cluster([graph[0]] * 8 if frozen else graph)
    assert len(warned) == 1
    assert result.n_clusters == 1
    assert result.summary["choice_of_k"]["no_structure"]


@pytest.mark.parametrize(("M", "kept"), [(8, 0), (20, 0.9), (60, 0.97)])
def test_a_random_graph_with_hubs_and_lasting_edges_has_one_community(M, kept):
    activity = np.random.default_rng(0).pareto(1.5, 300) + 1
    graph = draw(np.tile(np.arange(300), (M, 1)), np.outer(activity, activity), 6, kept=kept)
    with pytest.warns(StglWarning, match="no community structure"):
        assert stgl.cluster(graph).n_clusters == 1


def test_a_star_has_one_community():
    W = sp.csr_array((np.ones(500), (np.zeros(500, int), np.arange(1, 501))), (501, 501))
    with pytest.warns(StglWarning, match="no community structure") as warned:
        assert stgl.cluster([W + W.T] * 2, restarts=1).n_clusters == 1
    assert len(warned) == 1


def test_300_cliques_are_300_communities():
    W, z = cliques([5] * 300, 0)
    result = stgl.cluster([sp.csr_array(W)] * 4)
    assert (result.labels == z).all()
    assert result.events == []


def test_a_league_with_promotion_and_relegation_has_no_events():
    rng, truth = np.random.default_rng(0), [np.repeat(np.arange(4), [20, 24, 24, 24])]
    for _ in range(60):
        z = truth[-1].copy()
        for upper in range(3):
            for old, new in ((upper, upper + 1), (upper + 1, upper)):
                z[rng.choice(np.flatnonzero((truth[-1] == old) & (z == old)), 3, False)] = new
        truth.append(z)
    result = stgl.cluster([2 * ((z[:, None] == z) - np.eye(len(z))) for z in truth])
    assert (result.labels == truth).all()
    assert result.events == []


def test_divisions_that_meet_in_turn_stay_apart():
    z, seasons = np.arange(32) // 4, []
    for t in range(18):
        rival = np.maximum(z[:, None] == z ^ (1 + t % 3), z[:, None] == z ^ (4 + t % 4))
        seasons.append(2 * ((z[:, None] == z) - np.eye(32)) + rival)
    result = stgl.cluster(seasons)
    assert (result.labels == z).all()


def test_a_change_of_activity_is_no_event():
    rng, truth = np.random.default_rng(0), drifting(600, 30, 4, 0)
    awake = np.interp(range(30), [0, 5, 12, 20, 29], [0.05, 0.2, 1, 0.5, 0.1])[:, None]
    awake = np.where(truth == 0, awake, awake[::-1])
    result = stgl.cluster(
        draw(np.where(rng.random(truth.shape) < awake, truth, -1), affinities(4), 6)
    )
    assert score(result, truth) > 0.97
    assert result.events == []


def test_unrelated_eras_get_labels_of_their_own():
    truth = np.concatenate([drifting(300, 6, 5, 0, seed=era) + 5 * era for era in range(3)])
    result = stgl.cluster(draw(truth, affinities(15, 20), 8))
    assert result.n_clusters == 15
    assert score(result, truth) >= 0.99


def test_hundreds_of_groups_of_short_lived_vertices():
    graph = datasets.heavy_tailed(30_000, 12, 250, lifetime=0.3)
    result = stgl.cluster(graph, rows="active", restarts=1)
    assert stgl.score(result, graph).ari >= 0.98
    assert result.n_clusters == pytest.approx(250, abs=12)


@pytest.mark.parametrize(("name", "least"), [("ncaa", 0.95), ("greene_mergesplit", 0.92)])
def test_public_networks_with_known_groups(public_data, name, least):
    path = public_data / "communities" / name
    assert stgl.score(stgl.cluster(f"{path}.csv.gz"), f"{path}.truth.csv.gz").ari >= least


def test_a_range_bounds_k_and_shows_the_evidence():
    graph = datasets.block_model(400, 6, 5, redrawn=0)
    choice = stgl.cluster(graph, n_clusters=(3, 9)).summary["choice_of_k"]
    assert [each["k"] for each in choice["candidates"]] == list(range(3, 10))
    assert max(choice["candidates"], key=lambda each: each["score"])["k"] == choice["chosen"] == 5
    assert len(set(choice["runners_up"]) - {5}) == 3
    assert not choice["no_structure"]
    assert 2 <= stgl.cluster(graph, n_clusters=(2, 4)).n_clusters <= 4


def test_too_large_a_k_is_met_with_a_warning():
    graph = datasets.block_model(300, 8, 3)
    with pytest.warns(StglWarning, match="only 3 of the 4"):
        result = stgl.cluster(graph, n_clusters=4)
    assert result.n_clusters == 4
    lengths = {each["k"]: each["description_length"] for each in result.summary["levels"]}
    assert result.summary["description_length"] == lengths[4] > lengths[3]
    assert score(result, graph.truth) > 0.8


@pytest.mark.parametrize("k", [4, None])
def test_units_change_nothing_and_names_only_doubtful_labels(k):
    graph = datasets.block_model(400, 10, 4, degree=4, redrawn=0.1)
    order = np.random.default_rng(0).permutation(400)
    labels = stgl.cluster(graph, n_clusters=k).labels
    assert ari(labels, graph.truth) < 0.99  # or there would be no doubtful label to change
    for factor in (1e-200, 3.7e9):
        assert (stgl.cluster([W * factor for W in graph], n_clusters=k).labels == labels).all()
    renamed = stgl.cluster([W[order][:, order] for W in graph], n_clusters=k)
    sure = renamed.confidence > 0.99
    assert sure.mean() > 0.6
    assert ari(renamed.labels[sure], labels[:, order][sure]) > 0.99


@pytest.mark.filterwarnings("ignore::stgl_dist.errors.StglWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(16))
def test_any_graph_gets_valid_labels(seed):
    rng = np.random.default_rng(seed)
    n, M = rng.choice([1, 2, 3, 8, 30]), rng.choice([2, 3, 7])
    W = (rng.random((M, n, n)) < rng.choice([0, 0.05, 0.3, 1], (M, 1, 1))).astype(float)
    W[0, 0, -1] = 1
    W *= rng.lognormal(0, rng.choice([0, 40]), W.shape)
    k = None if seed % 2 else int(rng.integers(1, n + 1))
    result = stgl.cluster(list(W if seed % 3 else W + W.swapaxes(1, 2)), n_clusters=k)
    assert (result.labels[result.active] >= 0).all()
    assert result.n_clusters <= (k or n)
    assert ((result.confidence >= 0) & (result.confidence <= 1)).all()
    assert np.isfinite(result.embedding).all()


@pytest.mark.parametrize("given", [True, False], ids=["given", "auto"])
@pytest.mark.parametrize(
    ("name", "k", "least"),
    [("primaryschool.csv", 10, 0.99), ("High-School_data_2013.csv.gz", 9, 0.98)],
)
def test_school_classes_by_the_hour(public_data, name, k, least, given):
    path = public_data / "graphs" / name
    rows = np.loadtxt(path, str)
    group = dict(zip(rows[:, 1:3].astype(int).flat, rows[:, 3:5].flat, strict=True))
    result = stgl.cluster(
        path, n_clusters=k if given else None, columns="time,source,target", window=3600
    )
    names = np.array([group[int(vertex)] for vertex in result.vertices])
    truth = np.where(names == "Teachers", -1, np.unique(names, return_inverse=True)[1])
    assert score(result, np.broadcast_to(truth, result.labels.shape)) >= least
    assert len(upheavals(result)) <= result.n_clusters - k  # a clique may join its class


@pytest.mark.parametrize(
    "make",
    [
        lambda: datasets.heavy_tailed(4000, 20, 30, lifetime=0.2),
        lambda: datasets.block_model(400, 40, 4, redrawn=0.3),
        lambda: datasets.planted_events(500, 20),
    ],
    ids=["short lives", "churn", "events"],
)
def test_the_search_of_a_large_record_loses_little(make, monkeypatch):
    graph = make()
    thorough = score(stgl.cluster(graph, restarts=1), graph.truth)
    monkeypatch.setattr(parameters, "DEFAULTS", replace(parameters.DEFAULTS, budget=1))
    monkeypatch.setattr(subgraphs, "_LEAST_TURN", 5000)
    assert score(stgl.cluster(graph), graph.truth) > max(thorough - 0.01, 0.95)


@pytest.mark.filterwarnings("ignore:no community structure")
@pytest.mark.parametrize("groups", [1, 4])
def test_overlapping_windows_give_no_fresh_evidence(groups):
    rng = np.random.default_rng(0)
    one, other = rng.integers(200, size=(2, 6000))
    other = np.where(rng.random(6000) < 0.8, other // groups * groups + one % groups, other)
    events = list(zip(one.tolist(), other.tolist(), rng.uniform(0, 80, 6000).tolist(), strict=True))
    apart, sliding = (
        stgl.cluster(stgl.read(events, window=8, step=step, directed=False)) for step in (8, 1)
    )
    assert sliding.n_clusters == apart.n_clusters == groups
    assert not upheavals(sliding)
    assert sliding.summary["model"]["memory"] == pytest.approx(8, rel=0.25)


@pytest.mark.dask
def test_dask_gives_the_same_labels(client):
    graph = datasets.block_model(300, 6, 3, degree=5)
    on_dask = stgl.cluster(graph, n_clusters=3, client=client)
    assert (on_dask.labels == stgl.cluster(graph, n_clusters=3).labels).all()
