"""Sets, tracks and outlines as one CF dataset, with the axes in CF's order: T, Z, Y, X."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.results.eddies.patches import patches
from stgl_dist.results.eddies.table import Eddies
from stgl_dist.results.gridded import to_xarray
from stgl_dist.results.timeline import is_planar

if TYPE_CHECKING:
    from stgl_dist.results.result import Result

_FLAGS = {
    "shape": ("filament", "compact"),
    "rotation": ("none", "clockwise", "anticlockwise", "unknown"),
    "polarity": ("none", "anticyclonic", "cyclonic", "unknown"),
}


def _tracks(eddies: Eddies, data: Any) -> dict[str, Any]:
    size = eddies.result.n_clusters, data.sizes["time"]
    at = tuple(np.array([row[key] for row in eddies.rows], int) for key in ("cluster", "snapshot"))
    numbers = {
        f"centre_{name}": (name, f"{name} of the set's centre", data[name].attrs.get("units"))
        for name in (eddies.x, eddies.y)
    } | {
        "area": (eddies.area, "area of the set", "km2" * eddies.in_km),
        "radius": (eddies.radius, "radius of a disc of that area", "km" * eddies.in_km),
        "compactness": ("compactness", "compactness: 1 for a disc", "1"),
        "vorticity": ("vorticity", "mean relative vorticity", "s-1" * eddies.si_units),
        "swirl_speed": (
            "swirl_speed",
            "greatest mean speed on a circle",
            "m s-1" * eddies.si_units,
        ),
        "speed_radius": (eddies.speed_radius, "radius of that circle", "km" * eddies.in_km),
        "amplitude": ("amplitude", "geostrophic amplitude of the sea level", "m"),
    }
    variables: dict[str, Any] = {}
    for name, (column, meaning, units) in numbers.items():
        values = np.full(size, np.nan)
        values[at] = [row[column] for row in eddies.rows]
        about = {"long_name": meaning} | ({"units": units} if units else {})
        if eddies.grid.spherical and column in data.coords:
            about["standard_name"] = data[column].attrs["standard_name"]
        variables[name] = ("set", "time"), values, about
    for name, meanings in _FLAGS.items():
        flags = np.full(size, -1, np.int8)
        flags[at] = [meanings.index(row[name]) for row in eddies.rows]
        about_flags = {
            "long_name": f"{name} of the set",
            "flag_values": np.arange(-1, len(meanings), dtype=np.int8),
            "flag_meanings": " ".join(("absent", *meanings)),
        }
        variables[name] = ("set", "time"), flags, about_flags
    if retention := eddies.result.summary.get("retention"):
        about = {"long_name": "share of the set's fluid that stays in it", "units": "1"}
        variables["retention"] = "set", np.array(retention, float), about
    of_sets = {
        "eddy": ("is_eddy", "whether the set is an eddy", np.zeros(size[0], np.int8)),
        "revolutions": ("revolutions", "revolutions in the set's life", np.full(size[0], np.nan)),
        "lavd": ("lavd", "mean LAVD over the set's life", np.full(size[0], np.nan)),
    }
    for name, (key, meaning, values) in of_sets.items():
        values[[each.cluster for each in eddies.tracks]] = [getattr(x, key) for x in eddies.tracks]
        flag = {"flag_values": np.arange(2, dtype=np.int8), "flag_meanings": "false true"}
        more = flag if name == "eddy" else {"units": "1"}
        variables[name] = "set", values, {"long_name": meaning, **more}
    return variables


def _outlines(eddies: Eddies, data: Any) -> dict[str, Any]:
    """As polygon geometries (CF 1.8, section 7.5), one for each row of the table."""
    rings, holes, counts = [], [], []
    for _, _, patch in patches(eddies.result):
        polygons = patch.polygons()
        rings += [ring for polygon in polygons for ring in polygon]
        holes += [k > 0 for polygon in polygons for k in range(len(polygon))]
        counts.append(sum(len(ring) for polygon in polygons for ring in polygon))
    names = [f"outline_{name}" for name in (eddies.x, eddies.y)]
    container = {
        "long_name": "outlines of the sets",
        "geometry_type": "polygon",
        "node_coordinates": " ".join(names),
        "node_count": "node_count",
        "part_node_count": "part_node_count",
        "interior_ring": "interior_ring",
    }

    def counted(dim: str, values: Any, meaning: str, **more: str) -> tuple[Any, ...]:
        return dim, np.array(values, np.int32), {"long_name": meaning, **more}

    variables = {
        "outlines": ((), np.int32(0), container),
        "node_count": counted("outline", counts, "nodes of each outline"),
        "part_node_count": counted("part", [len(ring) for ring in rings], "nodes of each ring"),
        "interior_ring": counted("part", holes, "whether the ring bounds a hole"),
    }
    for name, key in (("outline_set", "cluster"), ("outline_snapshot", "snapshot")):
        values = [row[key] for row in eddies.rows]
        variables[name] = counted("outline", values, f"{key} of the outline", geometry="outlines")
    nodes = np.concatenate(rings).T
    for name, axis, letter, values in zip(names, (eddies.x, eddies.y), "XY", nodes, strict=True):
        about = {**data[axis].attrs, "axis": letter, "long_name": f"{axis} of the node"}
        variables[name] = "node", values, about
    return variables


def cf_dataset(result: "Result") -> Any:
    data = to_xarray(result)
    axes = [str(dim) for dim in data.cluster.dims[1:]]
    data = data.transpose(..., "time", *axes[::-1])
    if is_planar(result) and (eddies := Eddies(result).warn_if_partial()).rows:
        data = data.assign(_tracks(eddies, data) | _outlines(eddies, data))
        sets = np.arange(result.n_clusters, dtype=np.int32)
        data = data.assign_coords(set=("set", sets, {"long_name": "the set's value in cluster"}))
    for name, variable in data.variables.items():
        if name in data.coords or variable.dims == ("node",):
            variable.encoding["_FillValue"] = None
    return data
