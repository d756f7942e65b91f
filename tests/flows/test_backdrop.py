import numpy as np

from stgl_dist.flows.backdrop import write_backdrop
from stgl_dist.flows.plan import Options, Workspace
from stgl_dist.flows.sources import kinds
from stgl_dist.flows.sources.fields import velocities
from tests.flows import models


def test_speed_and_vorticity_are_in_si_units(tmp_path, monkeypatch):
    monkeypatch.setattr(velocities, "plan_advection", lambda *arguments: arguments[:4])
    data, workspace = models.regular(), Workspace(None, tmp_path)
    data = data.where((data.lon < 24) | (data.lat < 62))
    options = Options(boxes=(50, 50), times="0d:2d:1d")
    fields, grid, clock, times = kinds.choose_planner(data, {})(options, workspace)
    write_backdrop(tmp_path / "store", grid, clock, fields, times, workspace)
    speed, vorticity = np.load(tmp_path / "store/backdrop.npy")[1].reshape(2, 50, 50)
    lon, lat = np.meshgrid(*(axis.centres for axis in grid.axes), indexing="ij")
    np.testing.assert_allclose(speed, abs(models.vortex(lon, lat)), atol=0.01)
    r2 = (((lon - 20) * np.cos(np.radians(lat))) ** 2 + (lat - 60) ** 2) * (
        models.DEGREE / 60e3
    ) ** 2
    np.testing.assert_allclose(vorticity, 0.8 / 60e3 * (2 - r2) * np.exp(-r2 / 2), atol=1e-6)
    land = np.load(tmp_path / "store/land.npy").reshape(50, 50)
    np.testing.assert_array_equal(land, (lon > 23.95) & (lat > 61.975))
