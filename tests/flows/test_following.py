"""Stores of whole trajectories."""

import logging
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from scipy.integrate import solve_ivp

import stgl_dist as stgl
from stgl_dist.flows import advection
from stgl_dist.flows.followed import Tracks
from tests.flows.reference import contents, gyre

GYRE = {"domain": "0.2:0.8,0.2:0.8", "boxes": 6, "times": "0:6:1", "follow": True, "particles": 4}


def whole(store, window=0):
    return np.concatenate([part for _, part in Tracks(store).parts(window)], axis=2)


def test_particles_are_followed_beyond_the_domain_as_scipy_does(ulam):
    store = ulam("double-gyre", **GYRE)
    P, grid = whole(store), Tracks(store).grid
    rate = lambda t, x: np.ravel(gyre(t, x.reshape(2, -1)))  # noqa: E731
    exact = solve_ivp(rate, (0, 6), P[0].ravel(), t_eval=range(7), rtol=1e-9, atol=1e-9).y
    np.testing.assert_allclose(P, exact.T.reshape(P.shape), atol=2e-3)
    assert len(store) == 7 and abs(P[0] - 0.5).max() < 0.3 < abs(P - 0.5).max()
    assert grid.locate(np.hstack(P).astype(float)).min() >= 0
    np.testing.assert_allclose(grid.widths, 0.1)
    with pytest.raises(stgl.InputError, match="whole trajectories"):
        store[0]


def test_a_small_fast_eddy_beyond_the_probes_keeps_its_particles(ulam):
    def eddy(t, points):
        """It leaves the seeded domain, which is then in uniform flow."""
        x, y = points[0] - t, points[1]
        spin = 6 * np.exp(-(x * x + y * y) / 2)
        return 1 - spin * y, spin * x

    store = ulam(eddy, follow=True, domain="-8:8,-8:8", boxes=32, particles=4, times="0:20:4")
    assert store.info["flow"]["substeps"][-1] == 1
    P = whole(store)
    core = P[:, :, np.hypot(*P[0]) < 1.5]
    np.testing.assert_allclose(
        np.hypot(core[-1, 0] - 20, core[-1, 1]), np.hypot(*core[0]), rtol=0.04
    )


def test_a_cut_periodic_axis_still_wraps(ulam):
    store = ulam("bickley-jet", domain="2:5,-1:1", boxes=4, times="0:12:1", follow=True)
    assert Tracks(store).grid.axes[0].edge == "periodic"
    assert np.isfinite(whole(store)).all()


@pytest.mark.dask
def test_workers_write_the_same_bytes(ulam, client, monkeypatch):
    monkeypatch.setattr(advection, "_BUNDLE", 50)
    options = GYRE | {"diffusion": 1e-4, "window": 4}
    alone, shared = (ulam("double-gyre", client=each, **options) for each in (None, client))
    assert len(alone._tracks) == 6 and contents(alone.path) == contents(shared.path)
    assert [(w.first, w.last) for w in Tracks(alone).windows] == [(0, 4), (2, 6)]


def test_an_interrupted_run_keeps_its_whole_parts(ulam, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(advection, "_BUNDLE", 40)
    trace = advection.Seeded.trace

    def stopping(bundle, dtype):
        if bundle.stop == 36:
            raise KeyboardInterrupt
        return trace(bundle, dtype)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(advection.Seeded, "trace", stopping)
        stgl.ulam("double-gyre", tmp_path / "store", **GYRE)
    next(tmp_path.glob(".store.partial/*/store/parts/0-1.positions.npy")).write_bytes(b"cut")
    with caplog.at_level(logging.INFO, "stgl_dist"):
        store = stgl.ulam("double-gyre", tmp_path / "store", **GYRE)
    assert "resumed: 2 of 4" in caplog.text
    assert contents(store.path) == contents(ulam("double-gyre", **GYRE).path)
    with pytest.raises(stgl.StorageError, match="other settings"):
        stgl.ulam("double-gyre", store.path, resume=True, window=3, **GYRE)
    part = store.path / "parts/0-2.positions.npy"
    part.write_bytes(part.read_bytes()[:-4] + b"ruin")
    with pytest.raises(stgl.StorageError, match=r"0-2\.positions\.npy is damaged"):
        stgl.cluster(store)


@pytest.mark.filterwarnings("ignore::stgl_dist.StglWarning")
def test_tracks_stay_whole_with_gaps_late_starts_and_their_names(ulam):
    P = np.random.default_rng(0).random((12, 1, 2)) + np.arange(6)[:, None] * [0.5, 0]
    P[0, 2], P[1, :3], P[2, 4:], P[3, 1:] = np.nan, np.nan, np.nan, np.nan
    P[4] += 5  # never in the domain
    track, t = np.nonzero(np.isfinite(P[..., 0]))
    rows = {"id": [f"buoy {i}" for i in track], "time": t, "x": P[track, t, 0], "y": P[track, t, 1]}
    store = ulam(pa.table(rows), follow=True, domain="0:3,0:1", boxes=(6, 2))
    names = stgl.cluster(store).trajectories["trajectory"].to_pylist()
    kept = [int(name.removeprefix("buoy ")) for name in names]
    assert sorted(kept) == [0, 1, 2, *range(5, 12)]
    np.testing.assert_allclose(whole(store).transpose(2, 0, 1), P[kept], atol=1e-6)


def test_start_and_end_positions_make_one_step(ulam):
    start = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    tracks, options = np.stack([start, -start], axis=1), {"boxes": 8, "domain": "-1:1,-1:1"}
    store = ulam(tracks, **options)
    moves = store[0].tocoo()
    assert store.times.tolist() == [0, 1] and (moves.row + moves.col == 63).all()
    labels = stgl.cluster(store, 2).labels
    np.testing.assert_array_equal(labels[0], labels[1][::-1])
    assert len(ulam(tracks, follow=True, **options)) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"follow": False, "window": 2}, "add --follow"),
        ({"stride": 2}, "add --window"),
        ({"window": 7}, "from one step"),
        ({"window": 0}, "from one step"),
        ({"window": 2, "stride": 3}, "no longer than the window"),
    ],
)
def test_bad_windows(ulam, options, message):
    with pytest.raises(stgl.InputError, match=message):
        ulam("double-gyre", **GYRE | options)


def test_a_flow_that_loses_everything_is_refused(ulam):
    with pytest.raises(stgl.InputError, match="lasts to the end"):
        ulam(lambda t, x: (1, 0), **GYRE)


def test_the_first_followed_store_and_result_open_whole():
    """As users have them on disk. Every release must open them: never remake."""
    folder = Path(__file__).parents[1] / "storage/followed"
    store, result = stgl.read(folder / "store"), stgl.load_result(folder / "result")
    assert whole(store).shape == (6, 2, 120) and result.n_clusters == 2
    assert result.labels.shape == result.embedding.shape[:2] == (6, store.n_vertices)
    table = result.trajectories.to_pydict()
    sides = {(i < 60, c) for i, c in zip(table["trajectory"], table["cluster"], strict=True)}
    assert len({side for side in sides if side[1] >= 0}) == 2
    assert stgl.cluster(store).n_clusters == 2
