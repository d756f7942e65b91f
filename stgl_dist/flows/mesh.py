"""The nodes of gridded velocities: which dimension is which axis, and which nodes are needed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.flows.files import attributes_of, numbers
from stgl_dist.flows.grid import Axis
from stgl_dist.flows.names import attribute, find, not_found, units_of
from stgl_dist.flows.units import metres_in

_REGRID = "Interpolate the velocities to one rectilinear grid first (xarray's interp, or xESMF)"


@dataclass(frozen=True)
class Nodes:
    """One axis: ``values[i]`` is the coordinate at index ``take[i]`` of the data's ``dim``."""

    name: str
    dim: str
    values: np.ndarray
    take: np.ndarray
    units: str = ""
    down: bool = False
    periodic: bool = False

    def at(self, index: Any) -> "Nodes":
        return replace(self, values=self.values[index], take=self.take[index])

    def closed(self, period: float) -> "Nodes":
        """With the first node repeated one period on, in place of any that lie that far."""
        nodes = self.at(self.values < self.values[0] + period - 0.01 * np.diff(self.values).min())
        values = np.append(nodes.values, nodes.values[0] + period)
        return replace(
            nodes, values=values, take=np.append(nodes.take, nodes.take[0]), periodic=True
        )


def _line(dataset: Any, name: str | None) -> tuple[str, np.ndarray] | None:
    """The dimension and values of a coordinate that varies along one dimension only."""
    if name is None or dataset[name].dtype.kind not in "iuf":
        return None
    variable = dataset[name]
    values = numbers(variable.values)
    for k, dim in enumerate(variable.dims):
        rows = np.moveaxis(values, k, 0).reshape(values.shape[k], -1)
        if np.ptp(rows, axis=1).max() < 1e-5 * np.ptp(rows[:, 0]) or variable.ndim == 1:
            return str(dim), rows[:, 0]
    return None


def _nodes(dataset: Any, role: str, name: str) -> Nodes:
    line = _line(dataset, name) if name in dataset.variables else (name, None)
    if line is None:
        raise InputError(f"{name} is no coordinate of a rectilinear grid. {_REGRID}")
    dim, values = line
    values = np.arange(float(dataset.sizes[dim])) if values is None else values
    attributes = dataset[name].attrs
    values = np.unwrap(values, period=360) if role == "lon" else values
    take = np.arange(len(values))[:: 1 if values[-1] > values[0] else -1]
    if len(values) < 2 or not (np.diff(values[take]) > 0).all():
        raise InputError(f"{name} must have two or more values, in rising or falling order")
    positive = attribute(attributes, "positive").lower()
    down = positive == "down" or (not positive and "depth" in name.lower() and values.max() > 0)
    units = {"lon": "degrees_east", "lat": "degrees_north"}.get(role, units_of(attributes))
    nodes = Nodes(role, dim, values[take], take, units, down and role == "z")
    if role == "lon" and 360 - np.ptp(values) < 1.5 * abs(np.diff(values)).max():
        return nodes.closed(360)
    return nodes


def find_nodes(dataset: Any, name: str, given: Mapping[str, str], dimension: int) -> list[Nodes]:
    """The axes of variable ``name``, each in rising order."""
    dims = [str(dim) for dim in dataset[name].dims]
    known: dict[Any, Any] = {dim: {} for dim in dims} | attributes_of(dataset, dims)
    known = {key: value for key, value in known.items() if key != name and dataset[key].ndim}
    fields = {key for key in known if set(dataset[key].dims) == set(dims) and len(dims) > 2}
    known = {key: value for key, value in known.items() if key not in fields}
    found = {role: find(role, known, given) for role in ("lon", "lat", "x", "y", "z")}
    for role in found.keys() & given.keys():
        if found[role] is None:
            raise not_found(role, f"the coordinates of {name}", known, given)
    roles = {"x": found["x"], "y": found["y"]}
    if found["lon"] and found["lat"] and "x" not in given:
        latitudes = _line(dataset, found["lat"])
        if latitudes and _line(dataset, found["lon"]):
            flat = metres_in(units_of(known[found["lat"]])) or abs(latitudes[1]).max() > 90.01
            keys = ("x", "y") if flat else ("lon", "lat")
            roles = dict(zip(keys, (found["lon"], found["lat"]), strict=True))
        elif not (found["x"] and metres_in(units_of(known[found["x"]]))):
            raise InputError(f"{name} lies on a curvilinear or unstructured grid. {_REGRID}")
        elif attribute(dataset[name].attrs, "standard_name").startswith(("eastward", "northward")):
            raise InputError(
                f"{name} points east or north, but its grid is a map projection. Rotate the "
                "velocities to the grid's axes first, or interpolate them to lon and lat"
            )
    elif all(key and units_of(known[key]).startswith("deg") for key in roles.values()):
        roles = {"lon": found["x"], "lat": found["y"]}
    roles |= {"z": found["z"]} if dimension == 3 else {}
    axes = []
    for role, key in roles.items():
        if key is None:
            raise not_found(role, f"the coordinates of {name}", known, given)
        axes.append(_nodes(dataset, role, key))
    if len({nodes.dim for nodes in axes}) < len(axes):
        raise InputError(f"{name} lies on an unstructured grid. {_REGRID}")
    return axes


def check_same(axes: list[Nodes], others: list[Nodes], what: str) -> None:
    for one, other in zip(axes, others, strict=True):
        close = 0.01 * np.diff(one.values).min()
        if not np.array_equal(one.take, other.take) or abs(one.values - other.values).max() > close:
            raise InputError(
                f"{what} has other {one.name} coordinates than u in the first file: the grid is "
                f"staggered, or the files do not belong together. {_REGRID}"
            )


def crop(nodes: Nodes, bounds: tuple[float, float] | None) -> tuple[Nodes, Axis]:
    """The nodes that cover ``bounds``, with one to spare, and the axis of the boxes."""
    first, last = float(nodes.values[0]), float(nodes.values[-1])
    lower, upper = bounds or (first, last)
    period, values = last - first, nodes.values
    if nodes.periodic and upper - lower >= period * (1 - 1e-6):
        return nodes, Axis(nodes.name, lower, lower + period, 1, "periodic", nodes.units)
    if nodes.periodic:
        turns = np.floor((lower - first) / period) + np.arange(-1, 3)
        values = (values[:-1] + period * turns[:, None]).ravel()
        nodes = replace(nodes, values=values, take=np.tile(nodes.take[:-1], 4), periodic=False)
    elif nodes.name == "lon":  # into the convention of the bounds
        values = values + 360 * round((lower + upper - first - last) / 720)
        nodes = replace(nodes, values=values)
    slack = 0.5001 * np.diff(values)[[0, -1]]
    if lower < values[0] - slack[0] or upper > values[-1] + slack[1]:
        raise InputError(
            f"the domain's {nodes.name} from {lower:g} to {upper:g} reaches outside the data, "
            f"which cover {first:g} to {last:g}"
        )
    low, high = np.searchsorted(values, lower, "right") - 2, np.searchsorted(values, upper) + 2
    return nodes.at(slice(max(low, 0), high)), Axis(nodes.name, lower, upper, units=nodes.units)


def read_nodes(
    variable: Any, axes: list[Nodes], dims: list[str], fixed: Mapping[str, int]
) -> np.ndarray:
    """The values at the nodes, in the axes' order. Only their bounding block is read."""
    blocks = {dim: slice(a.take.min(), a.take.max() + 1) for dim, a in zip(dims, axes, strict=True)}
    block = variable.isel({**fixed, **blocks}, missing_dims="ignore")
    values = np.transpose(block.values, [block.dims.index(dim) for dim in dims])
    return numbers(values[np.ix_(*(nodes.take - nodes.take.min() for nodes in axes))])
