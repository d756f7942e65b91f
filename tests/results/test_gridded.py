import numpy as np
import pytest
import xarray as xr

import stgl_dist as stgl
from tests.flows.reference import ocean


def test_vertices_are_boxes_in_c_order(tmp_path):
    store = stgl.ulam("abc", tmp_path / "abc", boxes=(3, 4, 5), times="0:1.5:0.5")
    result = stgl.cluster(store, n_clusters=3, assign="seba")
    data = result.to_xarray()
    assert data.membership.sizes == {"time": 3, "x": 3, "y": 4, "z": 5, "set": 3}
    np.testing.assert_allclose(data.y, (np.arange(4) + 0.5) * np.pi / 2)
    np.testing.assert_array_equal(data.embedding[:, 2, 1, 3], result.embedding[:, 2 * 20 + 5 + 3])
    np.testing.assert_array_equal(data.cluster.values.reshape(3, -1), result.labels)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_netcdf_keeps_dates_and_coordinates(tmp_path, calendar):
    store = stgl.ulam(
        ocean().convert_calendar(calendar), tmp_path / "s", boxes=(8, 6), times="::2d"
    )
    stgl.cluster(store, n_clusters=2).to_xarray().to_netcdf(tmp_path / "sets.nc")
    with xr.open_dataset(tmp_path / "sets.nc") as data:
        assert data.cluster.dims == ("time", "lon", "lat")
        assert data.time.dt.strftime("%F").values.tolist() == ["2002-01-01", "2002-01-03"]
        assert (data.lon.units, float(data.lon[0])) == ("degrees_east", 11.25)


def test_a_graph_has_no_grid():
    ring = np.roll(np.eye(8), 1, axis=0)
    result = stgl.cluster([ring + ring.T + np.eye(8)] * 3, n_clusters=2, method="eigen")
    with pytest.raises(stgl.InputError, match="no grid"):
        result.to_xarray()
