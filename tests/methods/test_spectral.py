"""The spectral method as users meet it: what it finds, what it refuses, and on ranks."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import stgl_dist as stgl
from stgl_dist.cli.main import main
from tests.faults.helpers import errors, start_with_fault
from tests.methods.test_spectral_solver import small_record, spectral
from tests.support import ari, finish
from tests.worlds import on_ranks


def planted(groups, rates, M=8, *, directed=False, seed=0):
    """Snapshots of a block model; ``groups`` has shape (n,) or (M, n), with -1 for absent."""
    rng, snapshots = np.random.default_rng(seed), []
    for group in np.broadcast_to(groups, (M, np.shape(groups)[-1])):
        chance = np.array(rates)[np.ix_(group, group)] * np.outer(group >= 0, group >= 0)
        W = 1.0 * (rng.random(chance.shape) < chance)
        np.fill_diagonal(W, 0)
        snapshots.append(sp.csr_array(W if directed else np.triu(W) + np.triu(W).T))
    return snapshots


def score(result, truth):
    return ari(
        result.labels[result.active], np.broadcast_to(truth, result.labels.shape)[result.active]
    )


@pytest.mark.parametrize(
    ("shape", "options", "least"),
    [
        ((400, 60, 5), {}, 0.97),
        ((400, 30, 5), {"redrawn": 0.3}, 0.85),
        ((600, 20, 4), {"degree": 3, "mixing": 0.2}, 0.9),
        ((1200, 6, 20), {}, 0.95),
    ],
    ids=["drift", "churn", "sparse", "more groups than the first block"],
)
def test_it_finds_k_and_keeps_labels_on_long_records(shape, options, least):
    graph = stgl.datasets.block_model(*shape, **options)
    result = spectral(graph, None)
    assert (result.n_clusters, result.summary["warnings"]) == (shape[2], [])
    assert score(result, graph.truth) > least


def test_labels_do_not_slip_on_a_long_record_of_churn():
    graph = stgl.datasets.block_model(1000, 100, 5, redrawn=0.3)
    result = spectral(graph, 5)
    assert score(result, graph.truth) > 0.9
    assert set(result.summary["correlations"]["counts"]) == {5}


def test_the_kernel_is_wide_where_edges_are_few_and_narrow_where_vertices_move():
    sparse = stgl.datasets.block_model(400, 20, 3, degree=3, redrawn=0.005)
    moving = stgl.datasets.block_model(400, 20, 3, redrawn=0.3)
    assert spectral(sparse).summary["smoothing"] > 1 > spectral(moving).summary["smoothing"]


@pytest.mark.parametrize("k", [None, 4])
def test_benchmark_2_has_three_groups_and_then_four(k):
    graph = stgl.datasets.benchmark2()
    result = spectral(graph, k)
    assert result.summary["correlations"]["counts"] == [3] + [4] * 9
    assert [event["kind"] for event in result.events] == ["split"]
    assert [ari(result.labels[t], graph.truth[t]) for t in (0, 9)] == [1, 1]


def test_seba_gives_a_graph_soft_memberships():
    graph = stgl.datasets.benchmark1()
    result = spectral(graph, assign="seba")
    assert score(result, graph.truth) > 0.97
    assert (result.memberships.argmax(axis=2) == result.labels).mean() > 0.97


def test_a_split_in_the_last_snapshots_counts():
    groups = np.tile(np.repeat([0, 1, 2], [120, 60, 60]), (20, 1))
    groups[-4:, :60] = 3
    result = spectral(planted(groups, 0.3 * np.eye(4) + 0.01, 20), None)
    assert [(event["kind"], event["snapshot"]) for event in result.events] == [("split", 16)]


@pytest.mark.parametrize(
    ("rates", "directed"),
    [
        ([[0.01, 0.15, 0.01], [0.15, 0.01, 0.01], [0.01, 0.01, 0.15]], False),
        (np.roll(np.eye(3), 1, axis=1) * 0.1 + 0.01, True),
    ],
    ids=["two that point at each other", "a cycle"],
)
def test_groups_need_not_link_inwards(rates, directed):
    groups = np.arange(240) % 3
    assert score(spectral(planted(groups, rates, directed=directed), None), groups) > 0.99


def votes(directed=False):
    """Two parties, whose seats turn over, vote for bills that are new in every snapshot."""
    groups = np.full((10, 200 + 10 * 40), -1)
    for t, row in enumerate(groups):
        row[10 * t : 10 * t + 100] = np.arange(100) % 2
        row[200 + 40 * t : 240 + 40 * t] = 2 + np.arange(40) % 2
    rates = np.kron([[0, 1], [not directed, 0]], [[0.6, 0.2], [0.2, 0.6]])
    return planted(groups, rates, 10, directed=directed), groups % 2


@pytest.mark.parametrize("directed", [False, True])
def test_a_two_sided_record_has_communities_that_hold_both_sides(directed):
    snapshots, parties = votes(directed)
    result = spectral(snapshots, None, directed=directed)
    assert result.summary["two_sided"] != directed
    assert score(result, parties) > 0.97


def test_two_sides_with_nothing_else_are_the_groups():
    sides = np.arange(120) % 2
    assert score(spectral(planted(sides, [[0, 0.2], [0.2, 0]]), 2), sides) == 1


def test_meetings_inside_lasting_groups_are_not_communities():
    rng, groups, snapshots = np.random.default_rng(0), np.arange(400) // 100, []
    for _ in range(12):
        meeting = np.concatenate([rng.permutation(100) // 5 + 20 * g for g in range(4)])
        guests = rng.choice(400, 40, replace=False)
        meeting[guests] = rng.permutation(meeting[guests])
        snapshots.append((meeting[:, None] == meeting) - np.eye(400))
    result = spectral(snapshots, None)
    assert result.n_clusters == 4
    assert score(result, groups) > 0.98


def test_faint_contrast_in_dense_similarities():
    groups, noise = np.arange(30) % 3, np.random.default_rng(0).normal(0, 0.01, (5, 30, 30))
    similar = np.where(groups[:, None] == groups, 0.9, 0.7) + noise + noise.swapaxes(1, 2)
    assert score(spectral(similar * (1 - np.eye(30)), None), groups) == 1


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_one_community_and_a_warning(seed):
    series = np.random.default_rng(seed).normal(size=(6, 100, 30))
    snapshots = [np.maximum(np.triu(np.corrcoef(each), 1), 0) for each in series]
    snapshots = [W + W.T for W in snapshots]
    with pytest.warns(stgl.StglWarning, match="no community structure"):
        assert spectral(snapshots, None).n_clusters == 1
    with pytest.warns(stgl.StglWarning, match="3 clusters may be noise"):
        assert spectral(snapshots, 3).n_clusters == 3


def test_more_clusters_than_the_record_supports_are_warned_of():
    with pytest.warns(stgl.StglWarning, match="supports 3 clusters, not 6"):
        spectral(stgl.datasets.block_model(300, 8, 3), 6)


def test_a_random_graph_that_never_changes_has_no_clear_k():
    with pytest.warns(stgl.StglWarning, match="no clear gap"):
        result = spectral(planted(np.zeros(80, int), [[0.1]], 1) * 4, "2:12")
    assert not result.summary["choice_of_k"]["clear"]


def test_an_empty_snapshot_and_one_with_fewer_vertices_than_directions():
    groups = np.tile(np.arange(200) % 5, (8, 1))
    groups[2], groups[5, 11:], groups[5, 1:10] = -1, -1, -1
    groups[5, 5] = 0
    result = spectral(planted(groups, 0.99 * np.eye(5) + 0.01), 5)
    assert result.active.sum(axis=1)[[2, 5]].tolist() == [0, 3]
    assert score(result, groups) == 1
    assert result.summary["correlations"]["counts"][2] == 0
    assert result.summary["correlations"]["null"][2] is None


def test_of_two_snapshots_the_pairs_that_cca_cannot_reach_have_no_label():
    groups = np.tile(np.arange(90) % 3, (2, 1))
    groups[0, :6] = groups[:, 80:] = -1
    with pytest.warns(stgl.StglWarning, match="6 active .* have no label"):
        result = spectral(planted(groups, 0.5 * np.eye(3) + 0.02, 2), 3)
    assert (result.labels[:, :6] == -1).all()
    assert ari(result.labels[:, 6:80], groups[:, 6:80]) == 1


@pytest.mark.parametrize("M", [2, 3])
def test_a_record_with_no_vertex_in_two_snapshots_is_refused(M):
    groups = np.where(np.arange(M)[:, None] == np.arange(60) // 20, 0, -1)
    with pytest.raises(stgl.InputError, match="nothing can carry over"):
        spectral(planted(groups, [[0.5]], M), 2)


def test_over_200_groups_are_left_to_tracked():
    with pytest.raises(stgl.InputError, match="'tracked' is the method"):
        spectral(stgl.datasets.benchmark1(), 201)


def test_methods_that_need_positive_weights_refuse_signs():
    with pytest.raises(stgl.InputError, match=r"negative weights.*'spectral'"):
        stgl.cluster(small_record(0, "signed"), 3, method="eigen", negative="keep")


def test_memory_is_checked_again_before_the_block_widens(monkeypatch):
    from stgl_dist.pipeline import memory

    graph = stgl.datasets.block_model(1200, 6, 20)
    room = memory.estimator(graph, "spectral", 17)(1) + memory.PROCESS_BYTES + 1
    monkeypatch.setattr(memory, "available_bytes", lambda: room)
    assert spectral(graph, 17, tol=0.1).n_clusters == 17
    with pytest.raises(stgl.SetupError, match="GB of memory"):
        spectral(graph, None)


@pytest.mark.filterwarnings("ignore:.*retention below")
def test_long_flows_take_it_and_keep_their_vortices(tmp_path):
    store = stgl.ulam("bickley-jet", tmp_path / "jet", boxes=(60, 18), particles=20, times="0:40:1")
    result = stgl.cluster(store, 7)
    assert result.summary["method"] == "spectral"
    vortices = result.sizes[:, np.argsort(result.sizes.mean(axis=0))[:6]]
    assert abs(vortices / vortices.mean(axis=0) - 1).max() < 0.2
    assert 40 < vortices.min() <= vortices.max() < 110
    soft = stgl.cluster(store, 6, assign="seba")
    assert soft.memberships.shape == (40, 1080, 6)
    with pytest.warns(stgl.StglWarning, match="harmonics.*method 'spectral'"):
        stgl.cluster(store, 7, method="eigen")


ON_RANKS = """
import sys, warnings, stgl_dist as stgl
from pathlib import Path
warnings.simplefilter("ignore")
for store in map(Path, sys.argv[2:]):
    k = None if store.stem in ("open", "directed", "votes") else 3
    stgl.cluster(store, k, method="spectral", output=store.with_suffix("." + sys.argv[1]))
"""


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """Stores of every kind, each beside the result of one process."""
    folder = tmp_path_factory.mktemp("spectral")
    records = {
        "open": stgl.datasets.block_model(500, 12, 4),
        "long runs": stgl.datasets.block_model(12_000, 3, 3),
        "directed": stgl.datasets.benchmark2(),
        "votes": votes()[0],
        "signed": small_record(0, "signed", n=45),
        "two": small_record(0, M=2, n=45),
        "tiny": stgl.datasets.line_graph(),
    }
    for name, record in records.items():
        signs = {"negative": "keep"} if name == "signed" else {}
        stgl.convert(record, folder / f"{name}.store", **signs)
    stgl.ulam("double-gyre", folder / "flow.store", boxes=(16, 8), times="0:7:1", particles=20)
    with pytest.MonkeyPatch.context() as patch, pytest.warns(stgl.StglWarning):
        patch.setattr(sys, "argv", ["", "alone", *folder.glob("*.store")])
        exec(ON_RANKS.replace('warnings.simplefilter("ignore")', ""))
    return folder


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("ranks", "names"),
    [
        (2, ["open", "long runs", "votes", "two", "flow", "tiny"]),
        (3, ["directed", "signed", "two", "tiny"]),
    ],
    ids=["2", "3"],
)
def test_slepc_on_ranks_gives_the_labels_of_one_process(ranks, names, stores):
    chosen = [stores / f"{name}.store" for name in names]
    on_ranks(ranks, ON_RANKS, ranks, *chosen)
    for store in chosen:
        alone, many = (stgl.load_result(store.with_suffix(f".{x}")) for x in ("alone", ranks))
        assert many.summary["solver"]["solver"].startswith("SLEPc"), store
        assert many.summary["solver"]["petsc_products"] > 0
        assert many.summary["smoothing"] == alone.summary["smoothing"], store
        np.testing.assert_allclose(many.eigenvalues, alone.eigenvalues, atol=1e-4, err_msg=store)
        np.testing.assert_array_equal(many.labels, alone.labels, err_msg=store)
        assert many.events == alone.events


@pytest.mark.dask
def test_a_saved_embedding_is_labelled_on_dask(stores, client, tmp_path, capsys):
    words = "cluster", stores / "directed.store", "--method", "spectral", "-o", tmp_path / "out"
    assert main([*map(str, words), "--stop-after", "embedding"]) == 0
    assert main([*map(str, words), "--resume", "--scheduler", client.scheduler.address]) == 0
    result, alone = stgl.load_result(tmp_path / "out"), stgl.load_result(stores / "directed.alone")
    assert (result.summary["reused"], result.summary["dask_workers"]) == (["embedding"], 2)
    np.testing.assert_array_equal(result.labels, alone.labels)
    np.testing.assert_array_equal(result.embedding, alone.embedding)
    assert "Groups in a snapshot: 3 to 4" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("where", "ranks"),
    [("settle", None), pytest.param("sweep", 2, marks=pytest.mark.mpi)],
    ids=["while k is open", "in the last ascent, on ranks"],
)
def test_a_signal_saves_the_ascent_for_a_warm_restart(where, ranks, stores, tmp_path, capsys):
    words = "cluster", stores / "open.store", "--method", "spectral", "-o", tmp_path / "out"
    moment = f"methods.spectral.ascent:Ascent.{where}", 1
    job = start_with_fault(moment, "SIGTERM", *words, ranks=ranks, cwd=tmp_path)
    [message] = errors(finish(job, status=75).stderr)
    assert "the ascent's state is saved" in message
    assert main([*map(str, words), "--resume"]) == 0
    said = capsys.readouterr().err
    assert "the ascent starts warm" in said
    assert "the eigen-solve starts" not in said
    result, alone = stgl.load_result(tmp_path / "out"), stgl.load_result(stores / "open.alone")
    assert ari(result.labels, alone.labels) > 0.999
    assert result.summary["choice_of_k"]["chosen"] == 4
    assert not list(Path(tmp_path).glob(".out*"))


def test_the_figures_show_the_correlations_and_the_paths_of_those_who_move(stores):
    from matplotlib.figure import Figure

    from stgl_dist.plot.embedding import correlations, paths

    result = stgl.load_result(stores / "directed.alone")
    ax = correlations(result, ax=Figure().subplots())
    third = ax.lines[2].get_ydata()
    assert third[0] < result.summary["correlations"]["null"][0] < third[-1]
    assert len(ax.collections) == 1

    result = stgl.load_result(stores / "open.alone")
    ax = paths(result, ax=Figure().subplots())
    named = [int(text.get_text()) for text in ax.texts]
    assert all(len(set(result.labels[result.active[:, i], i])) > 1 for i in named)
    i = named[0]
    np.testing.assert_allclose(
        ax.lines[0].get_xydata(), result.embedding[result.active[:, i], i, 1:3]
    )
    with pytest.raises(stgl.InputError, match="no vertex 'nobody'"):
        paths(result, vertices=["nobody"], ax=ax)
