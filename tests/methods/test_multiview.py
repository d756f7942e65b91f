"""Coherent sets of followed flows, against a dense oracle and fresh particles."""

import itertools
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.flows.followed import Tracks
from stgl_dist.methods.multiview import method, operator
from stgl_dist.methods.multiview.cloud import Cloud
from stgl_dist.methods.multiview.trial import trial
from stgl_dist.parallel.communicator import Communicator
from tests import support
from tests.flows.reference import in_space, polar_vortex

sys.path.append(str(support.ROOT / "scripts"))
from benchmarks import stays

pytestmark = pytest.mark.filterwarnings("error::stgl_dist.StglWarning")


def dense_walk(P, boxes, soft):
    """Y Y^T for positions (tracks, snapshots, 2) in the unit square, which is periodic."""
    N, M, _ = P.shape
    K, seen = np.zeros((N, N)), np.isfinite(P[..., 0])
    for t, shift in enumerate(operator.box_shifts(2, M)):
        at = np.nan_to_num(P[:, t]) * boxes + shift
        away = abs((at[:, :, None] - np.arange(boxes)) % boxes - 0.5)
        away = np.minimum(away, boxes - away)
        x, y = np.moveaxis(np.maximum(1 - away, 0) if soft else 1.0 * (away < 0.5), 1, 0)
        B = (x[:, :, None] * y[:, None, :]).reshape(N, -1) * seen[:, t, None]
        counts = B.sum(axis=0)
        ordered, empty = np.sort(counts), (counts == 0).reshape(boxes, boxes)
        usual = ordered[ordered.cumsum() >= counts.sum() / 2][0]
        edge = sum(np.roll(empty, by, axis) for by, axis in itertools.product((1, -1), (0, 1)))
        K += B / np.maximum(counts, np.where(edge.ravel(), 1, 0.4) * usual) @ B.T
    return K / np.sqrt(np.outer(seen.sum(axis=1), seen.sum(axis=1)))


@pytest.mark.parametrize(("boxes", "soft"), [(5, False), (14, True)])
def test_eigenpairs_agree_with_the_dense_operator(tmp_path, monkeypatch, boxes, soft):
    monkeypatch.setattr(operator, "_GROUP_ENTRIES", 700)
    rng = np.random.default_rng(0)
    P = (rng.random((300, 1, 2)) * [1, 0.6] + rng.normal(0, 0.03, (300, 7, 2)).cumsum(axis=1)) % 1
    P[:, 2:][rng.random((300, 5)) < 0.2] = np.nan
    options = {"domain": "0:1,0:1", "periodic": "x,y", "boxes": boxes, "times": "0:6:1"}
    store = stgl.ulam(P, tmp_path / "store", follow=True, **options)
    with pytest.warns(stgl.StglWarning, match="no set was found"):  # the tracks only diffuse
        result = stgl.cluster(store, tol=1e-9)
    K, spectrum = dense_walk(P, boxes, soft), result.summary["spectrum"]
    np.testing.assert_allclose(spectrum, np.linalg.eigvalsh(K)[:-9:-1], atol=1e-5)
    vectors = np.load(result.path / "embedding.npy")[0]
    vectors *= np.sqrt(np.isfinite(P[..., 0]).mean(axis=1, keepdims=True) / 300)
    np.testing.assert_allclose(K @ vectors, vectors * spectrum, atol=1e-5)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(8), atol=1e-5)


def test_a_set_is_judged_by_the_tracks_that_the_others_put_in_it(tmp_path):
    rng = np.random.default_rng(0)
    P = (rng.random((1200, 1, 2)) + rng.normal(0, 0.02, (1200, 5, 2)).cumsum(axis=1)) % 1
    options = {"domain": "0:1,0:1", "periodic": "x,y", "boxes": 12, "times": "0:4:1"}
    store = stgl.ulam(P, tmp_path / "store", follow=True, **options)
    walk = operator.Multiview(Cloud(Communicator(), Tracks(store), 0), range(5))
    disc, scattered = np.hypot(*(P[:, 0] - 0.5).T) < 0.3, rng.random(1200) < 0.4
    leak, advantage = trial(walk, walk.cloud.indicators(np.where(disc, 0, scattered * 2 - 1), 2))
    K, box = dense_walk(P, 12, False), (P[:, 2] * 12).astype(int) @ [12, 1]
    mates = (box[:, None] == box) & ~np.eye(1200, dtype=bool)
    for j, members in enumerate((disc, scattered & ~disc)):
        witnesses = 2 * (mates & members).sum(axis=1) > mates.sum(axis=1)
        staying = K[witnesses][:, witnesses]
        expected = (witnesses.sum() - staying.sum()) / (witnesses.sum() - staying.trace())
        assert leak[j] == pytest.approx(expected, abs=1e-5)
    assert advantage.max() < 1  # the tracks only diffuse, so no set beats the balls round it


def test_a_preconditioned_solve_agrees_with_the_dense_operator(tmp_path):
    rng = np.random.default_rng(0)
    P = (rng.random((900, 1, 2)) + rng.normal(0, 0.01, (900, 40, 2)).cumsum(axis=1)) % 1
    options = {"domain": "0:1,0:1", "periodic": "x,y", "boxes": 6, "times": "0:39:1"}
    with pytest.warns(stgl.StglWarning, match="no set was found"):
        summary = stgl.cluster(stgl.ulam(P, tmp_path / "store", follow=True, **options)).summary
    exact = np.linalg.eigvalsh(dense_walk(P, 6, False))[:-9:-1]
    np.testing.assert_allclose(summary["spectrum"], exact, atol=1e-5)
    assert max(summary["residuals"]) < 1.5e-5
    assert summary["solver"]["block_products"] < summary["solver"]["preconditioned_products"]


@pytest.fixture(scope="module")
def jet(tmp_path_factory):
    options = {"boxes": (70, 21), "times": "0:40:2", "particles": 8, "follow": True}
    store = stgl.ulam("bickley-jet", tmp_path_factory.mktemp("jet") / "store", **options)
    return store, stgl.cluster(store)


def test_the_jet_has_six_vortices_that_keep_their_water(jet):
    store, result = jet
    assert sorted(stays.label_at(result, 0, stays.VORTICES)) == list(range(6))
    assert (result.n_clusters, result.events) == (6, [])
    assert abs(result.sizes / result.sizes.mean(axis=0) - 1).max() < 0.15
    fresh = stays.stays(result, stays.jet, 40)
    assert fresh.min() > 0.8 and abs(fresh - result.retention).max() < 0.1
    last = Tracks(store).positions(0, 20, 0, len(result.trajectories))
    assert np.mean(stays.label_at(result, -1, last) == result.trajectories["cluster"]) > 0.95


def test_with_k_the_least_leaky_sets_may_have_any_shape(jet):
    sides = stgl.cluster(jet[0], 2)
    south, north = stays.label_at(sides, 0, stays.VORTICES).reshape(3, 2).T
    assert {tuple(south), tuple(north)} == {(0, 0, 0), (1, 1, 1)}
    assert sides.sizes.min() > 600 and max(sides.summary["leak"]) < min(jet[1].summary["leak"])
    assert sides.summary["eddy"] == [False] * 2 and jet[1].summary["eddy"] == [True] * 6


def test_with_k_a_closed_basin_is_cut_into_provinces(tmp_path):
    store = stgl.ulam("double-gyre", tmp_path / "store", follow=True, boxes=(30, 15), particles=8)
    result = stgl.cluster(store, 2)
    assert np.mean(result.labels >= 0) > 0.97 and min(result.retention) > 0.9
    assert sorted(stays.label_at(result, 0, np.array([[0.5, 1.5], [0.5, 0.5]]))) == [0, 1]


@pytest.fixture(scope="module")
def on_ranks(jet, pair, tmp_path_factory):
    """One start of three ranks clusters the jet, its sparse tracks in windows, and a merger."""
    folder, options = tmp_path_factory.mktemp("ranks"), {"periodic": "x", "window": 20}
    sparse = stgl.ulam(stays.jet_tracks(1000, 0), folder / "store", follow=True, **options)
    stores = {"jet": jet[0].path, "sparse": sparse.path, "pair": pair[0].path}
    lines = [
        f"stgl.cluster({str(x)!r}, output={str(folder / name)!r})" for name, x in stores.items()
    ]
    support.run(sys.executable, "-c", "; ".join(["import stgl_dist as stgl", *lines]), ranks=3)
    return {name: stgl.load_result(folder / name) for name in stores}


@pytest.mark.mpi
def test_ranks_with_slepc_find_the_same_sets_and_resume(jet, on_ranks, tmp_path):
    (store, alone), shared = jet, on_ranks["jet"]
    assert shared.summary["solver"]["solver"].startswith("SLEPc")
    np.testing.assert_allclose(shared.summary["spectrum"], alone.summary["spectrum"], atol=1e-6)
    assert support.ari(shared.labels, alone.labels) > 0.99
    assert support.ari(shared.trajectories["cluster"], alone.trajectories["cluster"]) > 0.99
    fewer = stgl.cluster(store, "1:2", output=tmp_path / "other")
    assert fewer.n_clusters == 2 and np.mean(fewer.labels == 0) == np.mean(alone.labels == 0)
    again = stgl.cluster(store, output=shared.path, rows="active", resume=True, overwrite=True)
    assert again.summary["reused"] == ["embedding"]
    assert support.ari(again.labels, alone.labels) > 0.99


@pytest.mark.parametrize("count", [500, 1000])
def test_sparse_tracks_with_gaps_show_the_vortices(tmp_path, count):
    store = stgl.ulam(stays.jet_tracks(count, 0), tmp_path / "store", follow=True, periodic="x")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)  # coarse boxes may swing in size
        result = stgl.cluster(store)
    assert result.summary["soft_counts"] and result.n_clusters == 6
    assert sorted(stays.label_at(result, 0, stays.VORTICES)) == list(range(6))


@pytest.mark.mpi
def test_sparse_tracks_keep_their_sets_through_windows(on_ranks):
    result = on_ranks["sparse"]
    six = stays.label_at(result, 0, stays.VORTICES)
    assert len({*six} - {-1}) == 6 and result.sizes[:, six].min() > 0 and not result.events


def vortices(t, points, lives):
    """Gaussian vortices (x, y, drift, birth, death) in a shear that tears up those that stop."""
    x, y = points
    u, v = 0.03 * y * (len(lives) > 1), 0 * x
    for x0, y0, drift, birth, death in lives:
        dx, dy = x - x0 - drift * t, y - y0
        bump = np.exp(-(dx * dx + dy * dy) / 2)
        spin = 2 * bump * (np.tanh(t - birth) + np.tanh(death - t)) / 2
        u, v = u - spin * dy + drift, v + spin * dx
    return u, v


def test_a_vortex_in_still_water_is_a_set_and_still_water_is_none(tmp_path):
    options = {"domain": "-5:5,-4:4", "boxes": (30, 24), "times": "0:16:2", "particles": 8}
    options |= {"follow": True, "overwrite": True}
    lives = {"lives": [(1, 0, 0, -99, 99)]}
    result = stgl.cluster(stgl.ulam(vortices, tmp_path / "store", parameters=lives, **options))
    assert result.n_clusters == 1 and stays.label_at(result, -1, np.array([[1], [0]])) == 0
    with pytest.warns(stgl.StglWarning, match="almost no|no set was found"):
        store = stgl.ulam(lambda t, x: (0.1, 0), tmp_path / "store", **options)
        assert stgl.cluster(store).labels.max() == -1
    with pytest.warns(stgl.StglWarning, match="2 of the sets are there only to make up k"):
        assert stgl.cluster(store, 2).n_clusters == 2


def test_a_small_eddy_is_not_blamed_for_the_boxes_on_its_edge():
    cloud = SimpleNamespace(rigid_leak=lambda area: 0.33 / np.sqrt(area / np.pi))
    areas, retention = np.array([[25.0, 400]] * 2), [0.65, 0.65]
    sets = SimpleNamespace(cloud=cloud, areas=areas, retention=retention, sound=[True] * 2)
    lives = SimpleNamespace(windows=[sets], fates=[], chain_of={(0, 0): 0, (0, 1): 1})
    (warning,) = method._warnings(lives, retention)
    assert "1 of the 2 sets (1) have a retention below 0.7" in warning


def test_water_that_collapses_is_no_set(tmp_path):
    def drain(t, points):
        return np.array(vortices(t, points, [(0, 0, 0, -99, 99)])) - 0.04 * points

    options = {"domain": "-4:4,-4:4", "boxes": 24, "times": "0:16:2", "particles": 8}
    with pytest.warns(stgl.StglWarning, match="no set was found"):
        assert not stgl.cluster(stgl.ulam(drain, tmp_path / "s", follow=True, **options)).n_clusters


def test_a_vortex_over_the_pole_is_one_round_eddy(tmp_path):
    data, axis = polar_vortex()
    options = {"domain": "0:360,46:90", "boxes": (90, 16), "times": "::12h", "particles": 12}
    rows = stgl.cluster(stgl.ulam(data, tmp_path / "store", follow=True, **options)).eddies()
    rows = rows[rows.eddy]
    assert len(rows) == 13 and set(rows.polarity) == {"cyclonic"} and rows.compactness.min() > 0.9
    assert (axis @ in_space(rows.lon, rows.lat)).min() > np.cos(np.radians(1.5))
    assert rows.area_km2.max() < 1.15 * rows.area_km2.min()


def test_windows_link_sets_with_births_and_deaths(tmp_path):
    lives = [(-7, 0, 0, -99, 199), (0, 0, 0, -99, 20), (7, 0, 0, 44, 199)]
    options = {"domain": "-11:11,-3:3", "boxes": (55, 15), "times": "0:64:4", "particles": 6}
    options |= {"follow": True, "window": 16, "parameters": {"lives": lives}}
    result = stgl.cluster(stgl.ulam(vortices, tmp_path / "store", **options))
    centres = np.array([[-7, 0, 7], [0, 0, 0]])
    (stable, dying, none), (same, gone, born) = (
        stays.label_at(result, t, centres) for t in (0, -1)
    )
    assert (result.n_clusters, stable, none, gone) == (3, same, -1, -1)
    assert result.sizes[:, stable].min() > 0
    birth, death = sorted(result.events, key=lambda event: event["kind"])
    assert (death["kind"], death["cluster"]) == ("death", dying) and abs(death["time"] - 20) <= 4
    assert (birth["kind"], birth["cluster"]) == ("birth", born) and abs(birth["time"] - 44) <= 4


def closing_pair(t, points, backwards=False, sense=1):
    apart = 1.5 * (1 - np.tanh((32 - t if backwards else t - 32) / 5))
    first, second = (vortices(t, points, [(x, 0, 0, -99, 199)]) for x in (-apart, apart))
    return first[0] + sense * second[0], first[1] + sense * second[1]


def pair_store(folder, window, times="16:48:4", stride=None, **parameters):
    options = {"domain": "-7:7,-4:4", "boxes": (42, 24), "times": times, "particles": 6}
    options |= {"follow": True, "window": window, "stride": stride, "parameters": parameters}
    return stgl.ulam(closing_pair, folder / "store", **options)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """The parts merge halfway through the first window, so one of them lasts through none."""
    store = pair_store(tmp_path_factory.mktemp("pair"), 36, "12:68:4", 20)
    return store, stgl.cluster(store)


@pytest.mark.parametrize(("kind", "window"), [("merge", 12), ("merge", 36), ("split", 16)])
def test_the_water_shows_vortices_merge_and_split(tmp_path, pair, kind, window):
    if window == 36:
        result = pair[1]
    else:
        result = stgl.cluster(pair_store(tmp_path, window, backwards=kind == "split"))
    (event,) = result.events
    assert (sum(result.summary["eddy"]), event["kind"]) == (2, kind)
    assert abs(event["time"] - 32) <= 4
    assert min(event["shares"]) > 0.5 and 0.4 < sum(event["make_up"]) <= 1
    # The part ends just there, and the transitions take its water to the whole.
    (part,), t, moves = event["others"], event["snapshot"], result.transitions
    alive, step = np.arange(len(result.sizes)) < t, moves[moves["snapshot"] == t - 1]
    own, other = ("source", "target") if kind == "merge" else ("target", "source")
    np.testing.assert_array_equal(result.sizes[:, part] > 0, alive ^ (kind == "split"))
    step = step[step[own] == part]
    assert step[other][step["count"].argmax()] == event["cluster"]


def test_vortices_of_opposite_sense_do_not_merge(tmp_path):
    kinds = [event["kind"] for event in stgl.cluster(pair_store(tmp_path, 16, sense=-1)).events]
    assert kinds.count("death") >= 2 and not {"merge", "split"} & {*kinds}


@pytest.mark.mpi
def test_ranks_find_the_same_merger(pair, on_ranks):
    alone, shared = pair[1], on_ranks["pair"]
    assert [(e["kind"], e["time"]) for e in shared.events] == [("merge", alone.events[0]["time"])]
    assert np.mean((shared.labels >= 0) == (alone.labels >= 0)) > 0.99


def test_an_eddy_that_drifts_through_the_domain_is_neither_born_nor_dead(tmp_path):
    options = {"domain": "-6:6,-3:3", "boxes": (30, 15), "times": "0:80:4", "particles": 8}
    options |= {
        "follow": True,
        "window": 16,
        "stride": 16,
        "parameters": {"lives": [(-10, 0, 0.25, -99, 199)]},
    }
    result = stgl.cluster(stgl.ulam(vortices, tmp_path / "store", **options))
    assert (result.n_clusters, result.events) == (1, [])
    assert result.sizes[[0, 10, -1], 0].astype(bool).tolist() == [False, True, False]


def test_a_store_takes_only_its_own_method(jet, tmp_path):
    with pytest.raises(stgl.InputError, match="takes method 'multiview'"):
        stgl.cluster(jet[0], method="eigen")
    with pytest.raises(stgl.InputError, match="needs whole trajectories"):
        stgl.cluster(stgl.datasets.line_graph(), method="multiview")
