"""Followed particles at poles and coasts, and records with holes."""

import numpy as np
import pytest
import xarray as xr

import stgl_dist as stgl
from stgl_dist.flows.followed import Tracks
from tests.flows.reference import in_space, ocean, polar_vortex, sea

pytestmark = pytest.mark.filterwarnings("error::stgl_dist.errors.StglWarning")


def test_followed_velocities_are_cubic_between_the_nodes(read_flow):
    def wave(x, y):
        return np.sin(x) * (1 + 0.3 * y**2) + 1j * np.cos(x)

    x, y = np.arange(16) * np.pi / 8, np.arange(9.0)
    flow = wave(x, y[:, None]) * np.ones((2, 1, 1))
    fields = {"u": (("time", "y", "x"), flow.real), "v": (("time", "y", "x"), flow.imag)}
    data = xr.Dataset(fields, {"time": [0.0, 1], "y": y, "x": x})
    points = np.random.default_rng(0).uniform((-7, 1), (7, 7), (200, 2)).T
    with pytest.warns(stgl.StglWarning, match="no units"):
        linear, cubic = (read_flow(data, periodic="x", follow=follow) for follow in (False, True))
    errors = [abs(each.at(*points) - wave(*points)).max() for each in (linear, cubic)]
    assert errors[1] < 0.02 < 0.2 < errors[0]


@pytest.mark.parametrize("last_row", [90, 88.5])
def test_particles_cross_the_pole_and_are_seeded_by_area(ulam, last_row):
    data, axis = polar_vortex(last_row)
    options = {"domain": "0:360,62:90", "boxes": (40, 10), "times": "0d:2d:12h", "particles": 12}
    tracks = Tracks(ulam(data, follow=True, **options))
    P = np.concatenate([part for _, part in tracks.parts()], axis=2)
    assert tracks.grid.axes[1].upper == 90 and P[:, 1].max() <= 90
    # The flow turns about its axis, so each particle keeps its distance from that.
    away = np.degrees(np.arccos(np.tensordot(axis, in_space(P[:, 0], P[:, 1]), 1)))
    assert abs(away - away[0]).max() < 0.6  # a fifth of a cell
    cap = (1 - np.sin(np.radians(76))) / (1 - np.sin(np.radians(62)))
    assert np.mean(P[0, 1] > 76) == pytest.approx(cap, rel=0.02)


def test_a_current_from_sea_level_keeps_area_up_to_the_coast(read_flow):
    data = sea([(2.3, 38.8, 0.2)])
    flow = read_flow(data.where(np.hypot(data.lon - 3, data.lat - 39) > 0.35), follow=True)
    x, y = np.random.default_rng(0).uniform((2.4, 38.4), (3.6, 39.6), (3000, 2)).T
    x, y = (each[flow.ground(x, y) == 0] for each in (x, y))
    along_x = (flow.at(x + 0.01, y) - flow.at(x - 0.01, y)) / np.cos(np.radians(y))
    along_y = flow.at(x, y + 0.01) - flow.at(x, y - 0.01)
    divergence, vorticity = along_x.real + along_y.imag, along_x.imag - along_y.real
    assert abs(divergence).max() < 0.02 * abs(vorticity).max()


@pytest.mark.parametrize("day", [0, 1])
@pytest.mark.parametrize("level", [True, False])
def test_gaps_on_a_coast_are_land_and_others_are_refused(read_flow, level, day):
    data = sea([(2, 39, 0.2)], days=6) if level else ocean(np.arange(0, 5.1, 0.125), days=6)
    data = data.where(data.lon < 4.01)
    field, lat = next(iter(data.values())), float(data.lat[10])
    field[day, 10, 32] = np.nan
    flow = read_flow(data)
    assert flow.ground([3.5, 4], lat).tolist() == [0, 1]
    assert any("on the coast" in note for note in flow.notes)
    field[day, 10, 12] = np.nan
    with pytest.raises(stgl.InputError, match="NaN off the land"):
        read_flow(data)


def test_no_window_spans_a_hole_in_the_record(ulam):
    data = ocean(days=20).isel(time=np.r_[:7, 15:20])
    options = {"follow": True, "times": "::1d", "boxes": 3, "particles": 1}

    def windows(message, **more):
        with pytest.warns(stgl.StglWarning, match=message):
            return [(w.first, w.last) for w in Tracks(ulam(data, **options | more)).windows]

    options["domain"] = "18:22,59:61"
    assert windows("no particle is followed") == [(0, 6), (15, 19)]
    assert windows("no particle is followed", window="5d") == [(0, 5), (1, 6), (15, 19)]
    assert windows("interpolating across", max_gap="9d") == [(0, 19)]
    with pytest.raises(stgl.InputError, match="every time step meets a hole"):
        windows("no particle is followed", times="5d:17d:6d")


def test_the_two_versions_of_era5_are_joined(read_flow):
    data = ocean()
    final = data.time <= data.time[0]
    both = xr.concat([data.where(final), data.where(~final)], xr.Variable("expver", [1, 5]))
    for times in ("0d:2d:1d", "2d:4d:1d"):
        assert read_flow(both, times=times).at(21, 61) == read_flow(data, times=times).at(21, 61)
