import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.figure import Figure

import stgl_dist as stgl
from stgl_dist import plot
from stgl_dist.cli.main import main
from stgl_dist.exports.geojson import _outline
from stgl_dist.flows.grid import Axis, Grid
from stgl_dist.results.eddies.patches import Patch
from stgl_dist.results.eddies.rotation import Rotation
from stgl_dist.results.eddies.table import Eddies, cut_at_seams
from tests.flows.reference import sea

KM = 6371 * np.pi / 180
GLOBE = Grid((Axis("lon", -180, 180, 720, "periodic"), Axis("lat", -90, 90, 360)), True)
DRIFT = 0.15  # degrees east a day


def centres(grid):
    return np.reshape(np.meshgrid(*(axis.centres for axis in grid.axes), indexing="ij"), (2, -1))


def cap(lon, lat, radius):
    x, y = np.radians(centres(GLOBE))
    lon, lat = np.radians([lon, lat])
    cosine = np.sin(y) * np.sin(lat) + np.cos(y) * np.cos(lat) * np.cos(x - lon)
    return np.flatnonzero(cosine > np.cos(np.radians(radius)))


@pytest.mark.parametrize("centre", [(10, 0), (179, -65), (-178, 40), (30, 86)])
def test_a_spherical_cap_is_a_disc_anywhere(centre):
    shape = Patch(GLOBE, cap(*centre, 8)).shape()
    assert shape.centre == pytest.approx(centre, abs=0.1)
    assert shape.area == pytest.approx(2 * np.pi * 6371**2 * (1 - np.cos(np.radians(8))), rel=0.02)
    assert shape.compactness > 0.98


def test_compactness_falls_with_length_and_with_pieces():
    grid = Grid((Axis("x", -10, 10, 200, "periodic", "m"), Axis("y", -3, 3, 90, "open", "m")))
    x, y = centres(grid)

    def shape(inside):
        return Patch(grid, np.flatnonzero(inside)).shape()

    ellipse = shape((x / 3) ** 2 + y**2 < 1)
    assert ellipse.compactness == pytest.approx(2 * 3 / (1 + 3**2), abs=0.01)
    assert ellipse.area == pytest.approx(3 * np.pi * 1e-6, rel=0.01)
    two = shape((np.hypot(x - 4, y) < 2) | (np.hypot(x + 4, y) < 1))
    assert (*two.centre, two.compactness) == pytest.approx((4 * 15 / 17, 0, 0.8), abs=0.01)
    assert shape(y > -9).compactness == 0  # a band round the channel


@pytest.mark.parametrize("seed", range(12))
def test_outlines_are_valid_and_hold_just_their_boxes(seed):
    rng = np.random.default_rng(seed)
    lon = [Axis("lon", 0, 360, 20, "periodic"), Axis("lon", 171.3, 191, 20)][seed % 2]
    grid = Grid((lon, Axis("lat", -90, 90, 9)), True)
    inside = rng.random(grid.size) < rng.uniform(0.1, 0.9)
    patch = Patch(grid, np.flatnonzero(inside))
    outline = shapely.geometry.shape(_outline(patch, [(-180, 180), None], 5))
    assert outline.is_valid
    assert shapely.box(-180, -90, 180, 90).covers(outline)
    for part in shapely.get_parts(outline):
        assert part.exterior.is_ccw and not any(hole.is_ccw for hole in part.interiors)
    x, y = centres(grid)
    np.testing.assert_array_equal(shapely.contains_xy(outline, (x + 180) % 360 - 180, y), inside)


def test_a_track_is_cut_where_it_crosses():
    pieces = cut_at_seams(np.array([[178.0, 0], [182, 4], [179, 1]]), [(-180, 180), None])
    assert [piece.tolist() for piece in pieces] == [
        [[178, 0], [180, 2]],
        [[-180, 2], [-178, 4], [-180, 2]],
        [[180, 2], [179, 1]],
    ]


def two_rings():
    """At 30 S, one ring turns anticlockwise as it crosses the dateline, and one clockwise.

    Shear stirs the water on either side of them.
    """
    lon, lat, days = np.arange(172, 186.1, 0.2), np.arange(-34, -25.9, 0.2), np.arange(13)
    day, y, x = np.meshgrid(days, lat, lon, indexing="ij")
    narrow = np.cos(np.radians(y))
    flow = DRIFT * KM * narrow / 86.4 + 0.3 * (y + 30) * np.tanh((y + 30) ** 2)
    for start, sense in ((179.2, 1), (175.5, -1)):
        z = ((x - start - DRIFT * day) * narrow + 1j * (y + 30)) / 0.6
        flow = flow + sense * 0.7j * z * np.exp(-(abs(z) ** 2) / 2)
    flow[(x < 174.5) & (y > -29.3)] = complex(np.nan, np.nan)
    fields = {"u": flow.real, "v": flow.imag}
    time = np.datetime64("2020-01-01", "ns") + days * np.timedelta64(1, "D")
    return xr.Dataset(
        {key: (("time", "lat", "lon"), each, {"units": "m/s"}) for key, each in fields.items()},
        {"time": time, "lat": lat, "lon": lon},
    )


@pytest.fixture(scope="module")
def rings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rings")
    options = {"domain": "174.2:180.2,-31:-29", "boxes": (36, 12), "particles": 12}
    stgl.ulam(two_rings(), folder / "store", times="::2d", follow=True, **options)
    assert main(["cluster", str(folder / "store"), "-k", "2", "-o", str(folder / "out")]) == 0
    return stgl.load_result(folder / "out")


def ring_at(result, lon):
    return int(result.to_xarray().cluster[0].sel(lon=lon, lat=-30, method="nearest"))


@pytest.mark.parametrize(
    ("lon", "rotation", "polarity"),
    [(179.2, "anticlockwise", "anticyclonic"), (175.5, "clockwise", "cyclonic")],
)
def test_the_table_follows_each_ring(rings, lon, rotation, polarity):
    table = rings.eddies()
    rows = table[table.cluster == ring_at(rings, lon)]
    np.testing.assert_array_equal(rows.time, rings.times)
    inside = rings.to_xarray().cluster == ring_at(rings, lon)
    for axis in ("lon", "lat"):
        centroid = inside[axis].broadcast_like(inside).where(inside).mean(["lon", "lat"])
        np.testing.assert_allclose(rows[axis], centroid, atol=0.05)
    box = (KM / 6) ** 2 * np.cos(np.radians(30))
    np.testing.assert_allclose(rows.area_km2, rings.sizes[:, ring_at(rings, lon)] * box, rtol=0.01)
    np.testing.assert_allclose(np.pi * rows.radius_km**2, rows.area_km2)
    words = rows[["shape", "rotation", "polarity"]].drop_duplicates().values.tolist()
    assert words == [["compact", rotation, polarity]]
    with (rings.path / "eddies.csv").open() as file:
        written = list(csv.DictReader(file))
    assert [float(row["lon"]) for row in written] == table.lon.tolist()


def test_an_eddy_has_its_evidence_and_does_not_cross_a_hole(tmp_path):
    data = sea([(2.5, 39, 0.2)], days=81, every=4)
    data["adt"] = data.adt.where(data.time < data.time[10], -data.adt)
    options = {"domain": "0.5:4.5,37.5:40.5", "boxes": (36, 34), "times": "::4d", "particles": 8}
    with pytest.warns(stgl.StglWarning, match="hole"):
        store = stgl.ulam(data.isel(time=np.r_[:6, 15:21]), tmp_path / "s", follow=True, **options)
    table = stgl.cluster(store).eddies()
    lives = table[table.eddy].groupby("polarity").snapshot.agg(list).to_dict()
    assert lives == {"anticyclonic": [*range(6)], "cyclonic": [*range(15, 21)]}
    scale = 9.81 * 0.2 / (2 * 7.2921e-5 * np.sin(np.radians(39))) / 50e3  # g A / (f R), in m/s
    exact = {"amplitude": 0.2, "speed_radius_km": 50, "swirl_speed": scale / np.sqrt(np.e)}
    exact["revolutions"] = scale / 50e3 * 20 * 86400 / (2 * np.pi)
    for name, value in exact.items():
        np.testing.assert_allclose(table[table.eddy][name], value, rtol=0.1, err_msg=name)
    assert (table.lavd < 4 * np.pi * table.revolutions).all()


def test_an_eddy_that_crosses_the_equator_has_no_one_polarity(tmp_path):
    lon, lat, days = np.arange(0, 4.1, 0.2), np.arange(-3, 3.1, 0.2), np.arange(11)
    z = (lon - 2 + 1j * (lat[:, None] + 0.9 - 0.2 * days[:, None, None])) / 0.6
    flow = 0.2j * KM / 86.4 - 1j * z * np.exp(-(abs(z) ** 2) / 2)
    fields = {"u": flow.real, "v": flow.imag}
    data = xr.Dataset(
        {key: (("time", "lat", "lon"), each, {"units": "m/s"}) for key, each in fields.items()},
        {"time": np.datetime64("2020-01-01", "ns") + days * 86400 * 10**9, "lat": lat, "lon": lon},
    )
    options = {"domain": "0.5:3.5,-2.4:0.6", "boxes": 20, "particles": 8, "follow": True}
    eddies = Eddies(stgl.cluster(stgl.ulam(data, tmp_path / "store", **options)))
    assert eddies.overview()[1][0][1:4] == ["yes", "compact", "clockwise; its polarity changes"]
    assert [eddies.rows[t]["polarity"] for t in (0, -1)] == ["cyclonic", "anticyclonic"]


def test_geojson_crosses_the_dateline(rings, tmp_path):
    text = stgl.export(rings, tmp_path / "rings.geojson").read_text()
    assert text == (rings.path / "eddies.geojson").read_text()
    features = [
        f
        for f in json.loads(text)["features"]
        if f["properties"]["cluster"] == ring_at(rings, 179.2)
    ]
    track, *outlines = (shapely.geometry.shape(feature["geometry"]) for feature in features)
    assert track.geom_type == "MultiLineString" and track.length < 3
    assert "MultiPolygon" in {outline.geom_type for outline in outlines}
    for outline, feature in zip(outlines, features[1:], strict=True):
        about = feature["properties"]
        assert outline.is_valid and outline.intersects(shapely.Point(about["lon"], about["lat"]))
        area = outline.area * KM**2 * np.cos(np.radians(30))
        assert area == pytest.approx(about["area_km2"], rel=0.05)
    assert features[-1]["properties"]["time"] == "2020-01-13T00:00:00Z"


def test_netcdf_has_cf_order_tracks_and_outlines(rings, tmp_path):
    table = rings.eddies()
    with xr.open_dataset(stgl.export(rings, tmp_path / "rings.nc")) as data:
        assert data.cluster.dims == ("time", "lat", "lon")
        assert data.embedding.dims == ("component", "time", "lat", "lon")
        np.testing.assert_array_equal(data.cluster.values.mT, rings.to_xarray().cluster)
        np.testing.assert_array_equal(
            data.centre_lon.values[table.cluster, table.snapshot], table.lon
        )
        np.testing.assert_array_equal(data.outline_set, table.cluster)
        nodes = np.c_[data.outline_lon, data.outline_lat]
        assert data.node_count.sum() == data.part_node_count.sum() == len(nodes)
        means = [
            each.mean(axis=0) for each in np.split(nodes, np.cumsum(data.node_count.values)[:-1])
        ]
    compact = table["shape"] == "compact"
    np.testing.assert_allclose(np.array(means)[compact], table[compact][["lon", "lat"]], atol=0.3)


def test_a_map_has_the_field_the_land_and_the_outlines(rings):
    ax = plot.eddies(rings, snapshot=-1, over="speed", ax=Figure().add_subplot())
    speed, land = (image.get_array() for image in ax.images)
    assert 0.4 < speed.max() < 0.7
    assert land[..., 3].any() and speed.mask[land[..., 3] > 0].all()
    drawn = [shapely.Polygon(ring) for lines in ax.collections for ring in lines.get_segments()]
    assert any(each.contains(shapely.Point(179.2 + 12 * DRIFT, -30)) for each in drawn)
    assert main(["plot", str(rings.path), "eddies", "--snapshots", "0", "--dpi", "40"]) == 0
    page = stgl.report(rings).read_text()
    assert page.count("<polyline") >= rings.n_clusters and "<td>anticyclonic</td>" in page


def test_without_its_store_a_result_says_what_it_lacks(rings, tmp_path):
    moved = rings.path.with_name("store").rename(tmp_path / "store")
    try:
        with pytest.warns(stgl.StglWarning, match="sense of rotation is unknown"):
            table = rings.eddies()
    finally:
        moved.rename(rings.path.with_name("store"))
    assert set(table.rotation) == {"unknown"}
    np.testing.assert_array_equal(table.area_km2, rings.eddies().area_km2)


@pytest.mark.parametrize(
    ("speed", "expected"), [(0.9, ["anticlockwise", "clockwise"]), (5.5, ["unknown", "unknown"])]
)
def test_observed_tracks_give_their_own_sense_unless_aliased(tmp_path, speed, expected):
    rng = np.random.default_rng(0)
    start = np.sqrt(rng.random((2, 300, 1))) * np.exp(2j * np.pi * rng.random((2, 300, 1)))
    spin = np.array([1, -1])[:, None, None] * (speed - 0.5 * abs(start)) * np.arange(8)
    z = (start * np.exp(1j * spin) + np.array([0, 4])[:, None, None]).reshape(600, 8)
    tracks = np.stack([z.real, z.imag], axis=-1)
    store = stgl.ulam(tracks, tmp_path / "store", times="0:7:1", follow=True)
    grid = Grid.from_info(store.info["flow"])
    rotation, (x, y) = (
        Rotation(SimpleNamespace(stored=SimpleNamespace(whole_edges=lambda: store)), grid),
        centres(grid),
    )
    discs = [Patch(grid, np.flatnonzero(np.hypot(x - at, y) < 1)).shape() for at in (0, 4)]
    for t in (0, 7):
        assert [rotation.of(t, disc)[1] for disc in discs] == expected


def test_a_flow_without_sets_still_gives_every_output(tmp_path):
    noise = np.random.default_rng(0).random((800, 8, 2))
    with pytest.warns(stgl.StglWarning, match="no set"):
        result = stgl.cluster(stgl.ulam(noise, tmp_path / "store", follow=True))
    assert result.eddies().shape == (0, 19)
    assert "Where the sets are" in stgl.report(result, tmp_path / "report.html").read_text()
    with xr.open_dataset(stgl.export(result, tmp_path / "none.nc")) as data:
        assert (data.cluster == -1).all()
