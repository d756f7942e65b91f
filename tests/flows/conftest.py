import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.flows.plan import Options, Workspace
from stgl_dist.flows.sources import kinds
from stgl_dist.flows.sources.fields import velocities
from stgl_dist.flows.units import METRES_PER_DEGREE


@pytest.fixture
def ulam(tmp_path):
    """`stgl.ulam`, into a new folder each time."""
    numbers = itertools.count()
    return lambda source, **options: stgl.ulam(source, tmp_path / f"s{next(numbers)}", **options)


@pytest.fixture
def read_flow(tmp_path, monkeypatch):
    """Gridded data as the particles would meet them, without the cost of moving any.

    ``at(lon, lat)`` is the first velocity as u + iv, in m/s for data on the sphere.
    """
    numbers = itertools.count()
    monkeypatch.setattr(velocities, "plan_advection", lambda *arguments: arguments[:4])

    def read(source, **options):
        workspace = Workspace(None, tmp_path / f"read{next(numbers)}")
        workspace.folder.mkdir()
        planner = kinds.choose_planner(source, options.get("variables", {}))
        fields, grid, clock, times = planner(Options(**options), workspace)

        def at(x, y):
            points = np.array(np.broadcast_arrays(x, y), float).reshape(2, -1)
            fields[0].velocity(times[0], points, out := np.empty(points.shape))
            if grid.spherical:
                out *= METRES_PER_DEGREE * np.cos(np.radians(points[1] * [[1], [0]]))
            return out[0] + 1j * out[1]

        def ground(x, y):
            return fields[0].ground(np.array(np.broadcast_arrays(x, y), float).reshape(2, -1))

        labels = clock.labels(times).astype(str).tolist()
        return SimpleNamespace(at=at, ground=ground, grid=grid, times=labels, notes=workspace.notes)

    return read
