import warnings

import numpy as np
import pytest
import xarray as xr

import stgl_dist as stgl
from tests.flows import models
from tests.flows.models import DEGREE, SPEED, timed, vortex

pytestmark = pytest.mark.filterwarnings("error::stgl_dist.errors.StglWarning")
LON, LAT = np.random.default_rng(0).uniform([[18.3], [59.2]], [[21.7], [60.8]], (2, 400))
CLOSE = 0.008  # m/s, of 0.49 at most. Half a cell's misplacement makes 0.035


def error(flow, sign=1, centre=20):
    lon = LON + centre - 20
    return abs(flow.at(lon, LAT) - sign * vortex(lon, LAT, centre)).max()


def in_degrees(data):
    return data.assign(angle=np.degrees(data.angle).assign_attrs(units="degrees"))


def cut_alike(data):
    """As subsetting tools leave it: equal lengths, and zeros for the positions of u and v."""
    data = data.isel({dim: slice(2, 36) for dim in data.dims if dim.startswith(("xi", "eta"))})
    return data.assign_coords({key: data[key] * 0 for key in ("lon_u", "lat_u", "lon_v", "lat_v")})


@pytest.mark.parametrize(
    "make",
    [
        models.roms,
        lambda: models.roms().drop_vars("angle"),
        lambda: models.roms(turn=-170).transpose(*["xi_rho", "xi_u", "xi_v"], ...),
        lambda: in_degrees(models.roms()),
        lambda: cut_alike(models.roms()),
        models.croco,
        models.mitgcm,
        lambda: models.mitgcm().drop_vars(["CS", "SN"]),
        *(lambda p=padding: models.sgrid(p) for padding in ("none", "low", "high", "both")),
        lambda: models.collocated(east=True),
        lambda: models.collocated(east=False),
    ],
)
def test_every_layout_gives_the_vortex(read_flow, make):
    assert error(read_flow(make())) < CLOSE


def test_a_grid_across_the_dateline(read_flow):
    flow = read_flow(models.roms(centre=180), domain="177:-177,59:61")
    assert error(flow, centre=180) < CLOSE


def test_files_by_component_with_a_grid_file(read_flow, tmp_path):
    for point in "uv":
        models.nemo(point).to_netcdf(tmp_path / f"run_grid_{point.upper()}.nc")
    files = sorted(tmp_path.glob("*.nc"))
    assert error(read_flow(files)) < CLOSE
    for key in ("depth", "depthu"):
        assert error(read_flow(files, select={key: 10}), -0.3) < CLOSE

    lon, lat, _, _ = models.sampled(0, 0)
    joined = xr.merge([models.nemo(point).drop_vars(["nav_lon", "nav_lat"]) for point in "uv"])
    with pytest.warns(stgl.StglWarning, match="share their positions"):
        centres = {"nav_lon": (("y", "x"), lon), "nav_lat": (("y", "x"), lat)}
        assert error(read_flow(joined.assign_coords(centres))) < CLOSE
    joined.to_netcdf(tmp_path / "uv.nc")
    mesh = xr.Dataset()
    for point, offsets in {"t": (0, 0), "u": (0.5, 0), "v": (0, 0.5)}.items():
        for name, values in zip(("glam", "gphi"), models.sampled(*offsets), strict=False):
            mesh[name + point] = ("t", "y", "x"), values[None]
    mesh.to_netcdf(tmp_path / "mesh_mask.nc")
    assert error(read_flow([tmp_path / "mesh_mask.nc", tmp_path / "uv.nc"])) < CLOSE


def test_positions_may_be_in_another_file(read_flow, tmp_path):
    data, grid = models.croco(), ["lon_rho", "lat_rho", "angle", "mask_rho"]
    data.drop_vars(grid).to_netcdf(tmp_path / "his.nc")
    with pytest.raises(stgl.InputError, match="grid file as a further source"):
        read_flow(tmp_path / "his.nc")
    data[grid].to_netcdf(tmp_path / "grd.nc")
    assert error(read_flow([tmp_path / "grd.nc", tmp_path / "his.nc"])) < CLOSE


def test_depths_beside_an_index(read_flow):
    assert error(read_flow(models.mitgcm(), select={"depth": 15}), -0.3) < CLOSE


def test_a_rotated_pole(read_flow):
    """The pole at 160 W, 30 N puts the grid's origin at 20 E, 60 N; the vortex is off it."""
    rlon, rlat = np.arange(-3, 13, 0.08), np.arange(-3, 5, 0.08)
    pole, origin = (
        np.array([np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)])
        for a, b in np.radians([(-170, 30), (10, 60)])
    )
    a, b = np.radians(np.meshgrid(rlon, rlat))[..., None]
    side = np.cross(pole, origin)
    at = np.cos(b) * (np.cos(a) * origin + np.sin(a) * side) + np.sin(b) * pole
    along = np.cos(a) * side - np.sin(a) * origin
    east = np.cross([0, 0, 1], at)
    heading = (along * east).sum(-1) + 1j * (along * np.cross(at, east)).sum(-1)
    flow = vortex(*np.degrees([np.arctan2(at[..., 1], at[..., 0]), np.arcsin(at[..., 2])]))
    flow = flow * abs(heading) / heading
    about = {**SPEED, "grid_mapping": "crs"}
    crs = {"grid_north_pole_longitude": -170, "grid_north_pole_latitude": 30}
    fields = {
        "u": (("rlat", "rlon"), flow.real, {**about, "standard_name": "grid_eastward_wind"}),
        "v": (("rlat", "rlon"), flow.imag, {**about, "standard_name": "grid_northward_wind"}),
        "crs": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **crs}),
    }
    axes = {
        "rlon": ("rlon", rlon, {"units": "degrees"}),
        "rlat": ("rlat", rlat, {"units": "degrees"}),
    }
    assert error(read_flow(timed(xr.Dataset(fields, axes)))) < CLOSE


@pytest.mark.parametrize("overlap", [0, 2])
def test_a_curved_globe_has_no_seam(read_flow, overlap):
    i, j = np.meshgrid(np.arange(90 + overlap), np.arange(20))
    lon, lat = (73 + 4.0 * i + 180) % 360 - 180, 4.0 * j - 40 + 3 * np.sin(np.radians(4 * i))
    data = models.collocated(east=True).isel(time=0, drop=True)
    fields = {"u": 0.5 + 0.2 * np.cos(np.radians(lon)), "v": 0 * lon + 0.1}
    fields = {key: (("y", "x"), values, data[key].attrs) for key, values in fields.items()}
    flow = read_flow(
        timed(xr.Dataset(fields, {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}))
    )
    assert flow.grid.axes[0].edge == "periodic"
    around = np.arange(-200, 200, 0.7)
    assert abs(flow.at(around, 10) - (0.5 + 0.2 * np.cos(np.radians(around)) + 0.1j)).max() < 1e-3


def test_a_staggered_periodic_channel_is_read_exactly(read_flow):
    rng, metres = np.random.default_rng(1), {"units": "m"}
    u, v = rng.uniform(1, 2, (2, 6, 8))
    axes = {"XG": np.arange(8.0), "XC": np.arange(8) + 0.5, "YG": np.arange(6.0)}
    axes["YC"] = axes["YG"] + 0.5
    fields = {"U": (("YC", "XG"), u, SPEED), "V": (("YG", "XC"), v, SPEED)}
    data = timed(xr.Dataset(fields, {key: (key, each, metres) for key, each in axes.items()}))
    flow = read_flow(data, periodic="x")
    assert flow.grid.axes[0].length == 8
    np.testing.assert_allclose(flow.at(*np.meshgrid(axes["XG"], axes["YC"])).real, u.ravel(), 1e-6)
    np.testing.assert_allclose(flow.at(*np.meshgrid(axes["XC"], axes["YG"])).imag, v.ravel(), 1e-6)
    np.testing.assert_allclose(
        flow.at(7.25, axes["YC"]).real, 0.75 * u[:, 7] + 0.25 * u[:, 0], 1e-6
    )


@pytest.mark.parametrize("stored", [np.nan, 0.0, 0.34])
def test_land_is_whole_cells_and_the_edge_is_not_land(read_flow, stored):
    data = models.roms()
    wet = np.ones(data.mask_rho.shape, bool)
    wet[10:14, 12:18] = False
    data["u"] = data.u.where(xr.DataArray(wet[:, 1:] & wet[:, :-1], dims=data.lon_u.dims), stored)
    data["v"] = data.v.where(xr.DataArray(wet[1:] & wet[:-1], dims=data.lon_v.dims), stored)
    data["mask_rho"][:] = wet
    flow = read_flow(data if stored == 0.34 else data.drop_vars("mask_rho"))
    inner = np.s_[1:-1, 1:-1]
    ground = flow.ground(data.lon_rho[inner], data.lat_rho[inner])
    np.testing.assert_array_equal(ground, ~wet[inner].ravel())
    assert abs(flow.at(*models.place(11.5, 11.5)[:2])) < 0.1  # on the coast, and no stored 0.34
    corner = [axis.lower + 0.01 for axis in flow.grid.axes]
    assert flow.ground(*corner) == 2
    assert np.isnan(flow.at(*corner))


def test_doubtful_directions_are_told(read_flow):
    data = models.collocated(east=True)
    for name in "uv":
        del data[name].attrs["standard_name"]
    with pytest.warns(stgl.StglWarning, match="no stated direction.*angle=none"):
        assert error(read_flow(data)) > 0.1
    assert error(read_flow(data, variables={"angle": "none"})) < CLOSE
    data = models.roms()
    data["angle"] = data.angle * 0
    with pytest.warns(stgl.StglWarning, match="off the direction of its grid"):
        read_flow(data)
    assert error(read_flow(data, variables={"angle": "grid"})) < CLOSE
    with pytest.raises(stgl.InputError, match="three dimensions"):
        read_flow(data, variables={"w": "w"})


@pytest.mark.dask
def test_a_vortex_gives_the_same_sets_as_on_a_regular_grid(ulam, tmp_path, client):
    """In a current, a separatrix bounds the vortex. Without one, any streamline would do."""
    options = {"domain": "18:22,59.2:61.2", "boxes": 40, "times": "0d:20d:4d"}
    models.roms(current=0.2).to_netcdf(tmp_path / "roms.nc")
    with warnings.catch_warnings(action="ignore"):  # that the water outside it leaves
        plain = ulam(models.regular(0.2), follow=True, **options)
        model = ulam(tmp_path / "roms.nc", follow=True, client=client, **options)
        results = [stgl.cluster(store) for store in (plain, model)]
    assert [set(result.eddies().polarity) for result in results] == [{"cyclonic"}] * 2
    seeded = {"lon": slice(18, 22), "lat": slice(59.2, 61.2)}
    one, other = (result.to_xarray().cluster.sel(seeded).values == 0 for result in results)
    np.testing.assert_allclose(*(result.eigenvalues[0] for result in results), atol=1e-3)
    assert (one & other).sum() > 0.9 * (one | other).sum()


def sea_level(lon, lat, hemisphere=1):
    """A low of 20 cm, and its geostrophic current by the formula."""

    def level(lon, lat):
        x, y = (lon - 20) * DEGREE / 120e3, (lat * hemisphere - 60) * DEGREE / 60e3
        return -0.2 * np.exp(-(x**2 + y**2) / 2)

    h, f = 1e-5, 2 * 7.2921e-5 * np.sin(np.radians(lat))
    east = (level(lon + h, lat) - level(lon - h, lat)) / (2 * h * DEGREE * np.cos(np.radians(lat)))
    north = (level(lon, lat + h) - level(lon, lat - h)) / (2 * h * DEGREE)
    return level(lon, lat), 9.81 / f * (-north + 1j * east)


def altimetry(name="adt", hemisphere=1, units="m"):
    data = models.regular().drop_vars(["u", "v"]).isel(lon=slice(None, None, 2))
    data = data.assign_coords(lat=data.lat * hemisphere)
    level = sea_level(*np.meshgrid(data.lon, data.lat), hemisphere)[0] * {"m": 1, "cm": 100}[units]
    return data.assign({name: (("time", "lat", "lon"), [level] * 3, {"units": units})})


@pytest.mark.parametrize(("hemisphere", "units"), [(1, "m"), (-1, "cm")])
def test_sea_level_gives_geostrophic_currents(read_flow, hemisphere, units):
    data = altimetry("adt", hemisphere, units)
    data["sla"] = -data.adt
    flow = read_flow(data.where((data.lon < 22.5) | (abs(data.lat) < 60)))
    exact = sea_level(LON, LAT * hemisphere, hemisphere)[1]
    assert abs(flow.at(LON, LAT * hemisphere) - exact).max() < 0.02 * abs(exact).max()
    assert flow.ground([22.3, 23], 60.5 * hemisphere).tolist() == [0, 1]


def test_sea_level_on_a_model_grid(read_flow):
    lon, lat, _, _ = models.sampled(0, 0)
    data = models.roms()
    data["zeta"] = (
        ("ocean_time", "eta_rho", "xi_rho"),
        [sea_level(lon, lat)[0]] * 3,
        {"units": "meter"},
    )
    assert error(read_flow(data)) < CLOSE
    exact = sea_level(LON, LAT)[1]
    for flow in read_flow(data, variables={"ssh": "zeta"}), read_flow(data.drop_vars(["u", "v"])):
        assert abs(flow.at(LON, LAT) - exact).max() < 0.03 * abs(exact).max()


def test_the_limits_of_geostrophy_are_told(read_flow):
    with pytest.warns(stgl.StglWarning, match="lacks the mean currents"):
        read_flow(altimetry("sla"))
    data = altimetry()
    with pytest.warns(stgl.StglWarning, match="near the equator"):
        flow = read_flow(data.assign_coords(lat=data.lat - 55))
        assert np.isnan(flow.at(20, [4.5, 5.5])).tolist() == [True, False]
        with pytest.raises(stgl.InputError, match="within 5 degrees of the equator"):
            read_flow(data.assign_coords(lat=data.lat - 60))
