"""A flow's result on its grid.

A flow's store describes the grid in ``info["flow"]``, which a result keeps in
``summary["input"]["info"]``. Its ``axes`` list ``name``, ``lower``, ``upper``, ``boxes``, ``edge``
and ``units``, and ``spherical`` says whether the first two are lon and lat. A vertex is a box's
index in C order over the axes.
"""

from typing import Any

import numpy as np

from stgl_dist._version import __version__
from stgl_dist.core.kinds import data_kind
from stgl_dist.errors import InputError, require
from stgl_dist.flows.grid import Axis, Grid
from stgl_dist.flows.units import metres_in
from stgl_dist.results.contents import Contents

_STANDARD_NAMES = {"lon": "longitude", "lat": "latitude"}


def _attributes(axis: Axis, k: int) -> dict[str, str]:
    """In CF an axis X or Y is a longitude or latitude, unless it is named as a length on a map."""
    about = {"long_name": f"{axis.name} of the box centre", "units": axis.units or "1"}
    if axis.name in _STANDARD_NAMES:
        return about | {"axis": "XY"[k], "standard_name": _STANDARD_NAMES[axis.name]}
    if k < 2 and metres_in(axis.units):
        return about | {"axis": "XY"[k], "standard_name": f"projection_{'xy'[k]}_coordinate"}
    return about


def to_xarray(result: Contents) -> Any:
    """An ``xarray.Dataset`` on dimensions (time, x, y, ...), with box centres as coordinates."""
    info = result.summary["input"]["info"]
    if not (kind := data_kind(info)).is_flow:
        raise InputError("this is the result of a graph, which has no grid; use to_pandas()")
    flow = info["flow"]
    xarray = require("xarray", "flows")
    grid = Grid.from_info(flow)
    dims = ("time", *(axis.name for axis in grid.axes))

    def on_grid(values: np.ndarray, meaning: str, *more: str) -> tuple[Any, ...]:
        shape = (len(values), *grid.shape, *values.shape[2:])
        return (*dims, *more), values.reshape(shape), {"long_name": meaning}

    variables = {
        "cluster": on_grid(result.labels, "coherent set; -1 is background or no data"),
        "confidence": on_grid(result.confidence, "confidence in the label"),
        "active": on_grid(result.active, "whether the box has data"),
        "embedding": on_grid(result.embedding, "eigenvectors", "component"),
    }
    if len(result.eigenvalues) >= (d := result.embedding.shape[2]):
        values = np.asarray(result.eigenvalues[:d])
        variables["eigenvalue"] = ("component",), values, {"long_name": "eigenvalue"}
    if result.memberships is not None:
        variables["membership"] = on_grid(result.memberships, "membership of each set", "set")
    times = result.times
    if times.dtype.kind == "U":  # dates of a model's calendar
        cftime = require("cftime", "flows")
        times = np.array([cftime.num2date(0, f"days since {t}", flow["calendar"]) for t in times])
    meaning = "time" if kind.is_followed else "start of the step"
    # CF's time axis has dates. Plain numbers are a coordinate like any other.
    about_time = (
        {"units": "1"} if times.dtype.kind == "f" else {"axis": "T", "standard_name": "time"}
    )
    coordinates = {"time": ("time", times, {"long_name": meaning, **about_time})}
    for k, axis in enumerate(grid.axes):
        coordinates[axis.name] = axis.name, axis.centres, _attributes(axis, k)
    about = {"source": f"stgl_dist {__version__}", "flow": flow["source"], "Conventions": "CF-1.8"}
    about["title"] = f"Coherent sets in {flow['source']}"
    about["history"] = f"stgl cluster, method {result.summary['method']}"
    data = xarray.Dataset(variables, coordinates, about)
    for name in coordinates:
        data[name].encoding["_FillValue"] = None
    if times.dtype.kind != "f":
        data.time.encoding["dtype"] = "float64"  # CF 1.8 has no 64-bit integers
    return data
