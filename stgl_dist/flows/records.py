"""Where in a set of files each component of the velocity lies, at each time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.flows.clock import Clock
from stgl_dist.flows.files import attributes_of, label, numbers, opened, times_of
from stgl_dist.flows.mesh import Nodes, check_same, find_nodes, read_nodes
from stgl_dist.flows.names import attribute, find, not_found, units_of
from stgl_dist.flows.source import Workshop

_DATE_IN_NAME = re.compile(
    r"(?<!\d)([12]\d{3})[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)(?:[T_]?([0-2]\d))?"
)


@dataclass
class Variable:
    """A component or mask in one file. ``levels`` indexes its further dimensions."""

    item: Any
    name: str
    attributes: dict[str, str]
    dims: list[str]
    levels: dict[str, int]
    time_dim: str | None
    times: np.ndarray | None
    clock: Clock | None
    notes: list[str]

    def read(self, dataset: Any, axes: list[Nodes], index: int) -> np.ndarray:
        fixed = self.levels | ({self.time_dim: index} if self.time_dim else {})
        return read_nodes(dataset[self.name].variable, axes, self.dims, fixed)


Record = list[tuple[Variable, int]]  # for each component, a variable and an index in its times


def _level(dataset: Any, dim: str, select: Mapping[str, Any], vertical: bool) -> tuple[int, str]:
    values = dataset[dim].values
    if dim not in select and not vertical:
        raise InputError(
            f"the velocities have a further dimension, {dim}, of length {len(values)}. Choose one "
            f"with --select {dim}=VALUE (select=), or, if it is time, pass --var time={dim}"
        )
    if dim not in select:
        pressure = units_of(dataset[dim].attrs).lower() in ("pa", "hpa", "mb", "millibars", "mbar")
        index = int(values.argmax() if pressure else abs(values).argmin())
        return (
            index,
            f"using the level {dim} = {values[index]:g}; --select {dim}=VALUE takes another",
        )
    try:
        if values.dtype.kind not in "iuf":
            index = values.astype(str).tolist().index(str(select[dim]))
        else:
            index = int((off := abs(numbers(values) - float(select[dim]))).argmin())
            if not off[index] <= abs(np.diff(values.astype(float))).max():
                raise ValueError
    except ValueError:
        raise InputError(
            f"{dim} has no value near {select[dim]!r}; it runs from {values[0]} to {values[-1]}"
        ) from None
    return index, f"using {dim} = {values[index]}"


def _variable(
    dataset: Any, item: Any, name: str, axes: list[Nodes], given: Mapping[str, str],
    select: Mapping[str, Any],
) -> Variable:  # fmt: skip
    dims = [nodes.dim for nodes in axes]
    further = [str(dim) for dim in dataset[name].dims if dim not in dims]
    known: dict[Any, Any] = {dim: {} for dim in further} | attributes_of(dataset, further)
    known = {key: value for key, value in known.items() if dataset[key].ndim <= 1}
    attributes = {str(key): str(value) for key, value in dataset[name].attrs.items()}
    variable = Variable(item, name, attributes, dims, {}, None, None, None, [])
    # A time that varies wins over a single one, such as the start of a forecast.
    varying = {key: value for key, value in known.items() if dataset[key].size > 1}
    if time := find("time", varying, given) or find("time", known, given):
        variable.times, variable.clock = times_of(dataset[time].values.ravel(), known[time])
        variable.time_dim = next(map(str, dataset[time].dims), None)
        if np.isnan(variable.times).any():
            raise InputError(f"{time} has missing values in {label(item)}")
    vertical = find("z", {dim: known[dim] for dim in further}, given)
    for dim in further:
        if dim != variable.time_dim and dataset.sizes[dim] == 1:
            variable.levels[dim] = 0
        elif dim != variable.time_dim:
            variable.levels[dim], note = _level(dataset, dim, select, dim == vertical)
            variable.notes.append(note)
    return variable


def _fields(dataset: Any) -> dict[str, Any]:
    return {key: each for key, each in attributes_of(dataset).items() if dataset[key].ndim > 1}


def _has_depth(item: Any, given: Mapping[str, str], select: Mapping[str, Any]) -> bool:
    """Whether this file has a vertical velocity on several levels, of which none was chosen."""
    with opened(item) as dataset:
        if (w := find("w", _fields(dataset), given)) is None:
            return False
        dims = {str(dim): dataset[dim].attrs for dim in dataset[w].dims if dataset.sizes[dim] > 1}
        z = find("z", dims, given)
        pressure = units_of(dataset[w].attrs).lower().startswith(("pa", "hpa"))
        return "w" in given or (z is not None and z not in select and not pressure)


def _scan(
    item: Any, roles: list[str], given: Mapping[str, str], select: Mapping[str, Any]
) -> dict[str, tuple[Variable, list[Nodes]]]:
    found = {}
    with opened(item) as dataset:
        fields = _fields(dataset)
        for role in (*roles, "mask"):
            if (name := find(role, fields, given)) is not None:
                try:
                    axes = find_nodes(dataset, name, given, len(roles))
                    found[role] = _variable(dataset, item, name, axes, given, select), axes
                except InputError:
                    if role != "mask" or role in given:  # a mask of some other grid is no fault
                        raise
    return found


@dataclass
class Catalogue:
    """``records[i]`` holds the velocity at ``times[i]``. A steady flow has one, and no clock."""

    axes: list[Nodes]
    times: np.ndarray
    clock: Clock | None
    records: list[Record]
    mask: Variable | None


def catalogue(
    items: list[Any], given: Mapping[str, str], select: Mapping[str, Any], shop: Workshop
) -> Catalogue:
    """Read the coordinates of every file, and none of the velocities."""
    here = not isinstance(items[0], Path) or len(items) < 200
    # Components in separate files are usually sorted by component, or else by time.
    some = {id(item): item for item in (*items[:3], items[-1])}.values()
    roles = list("uvw" if any(_has_depth(item, given, select) for item in some) else "uv")
    scans = shop.map(
        "reading coordinates", _scan, [(i, roles, given, select) for i in items], here=here
    )
    for role in (*roles, *given.keys() & {"w", "mask"}):
        if not any(role in scan for scan in scans):
            with opened(items[0]) as dataset:
                raise not_found(role, label(items[0]), dataset.variables, given)
    if idle := [label(item) for item, scan in zip(items, scans, strict=True) if not scan]:
        shop.warn(f"{len(idle)} files have no velocities and are left out, such as {idle[0]}")
    first, axes = next(scan["u"] for scan in scans if "u" in scan)
    if unused := select.keys() - {d for scan in scans for v, _ in scan.values() for d in v.levels}:
        raise InputError(
            f"{unused.pop()} is no further dimension of {first.name}, which has "
            f"{', '.join(first.levels) or 'none'}. Cut space with --domain and time with --times"
        )
    if "time" in given and first.times is None:
        raise not_found("time", f"the dimensions of {first.name}", first.levels, given)
    columns = []
    for role in roles:
        variables = [scan[role] for scan in scans if role in scan]
        for variable, others in variables:
            check_same(axes, others, f"{variable.name} in {label(variable.item)}")
        columns.append(_by_time([variable for variable, _ in variables], shop))
    times = sorted(set.intersection(*map(set, columns)))
    if not times:
        raise InputError("the components of the velocity have no time in common")
    if (partial := len(set.union(*map(set, columns))) - len(times)) > 0:
        shop.warn(f"{partial} times lack a component of the velocity, and are left out")
    records = [[column[time] for column in columns] for time in times]
    shop.notes += [f"velocities: {', '.join(v.name for v, _ in records[0])}", *first.notes]
    masks = [scan["mask"] for scan in scans if "mask" in scan]
    if masks and "mask" in given:
        check_same(axes, masks[0][1], masks[0][0].name)
    fits = (m for m, on in masks if all(map(_same_values, axes, on)))
    return Catalogue(axes, np.array(times), first.clock, records, next(fits, None))


def _same_values(one: Nodes, other: Nodes) -> bool:
    return one.values.shape == other.values.shape and np.allclose(one.values, other.values)


def _by_time(variables: list[Variable], shop: Workshop) -> dict[float, tuple[Variable, int]]:
    column: dict[float, tuple[Variable, int]] = {}
    total = 0
    for variable in variables:
        if variable.times is None and len(variables) > 1:
            if (match := _DATE_IN_NAME.search(label(variable.item))) is None:
                raise InputError(f"{label(variable.item)} has no time, in it or in its name")
            date = "{}-{}-{}T{}".format(*match.groups("00"))
            variable.times, variable.clock = times_of(np.array([date]), {})
            shop.warn("the files have no time variable: taking the dates in their names")
        units = {units_of(each.attributes) for each in (variable, variables[0])}
        if variable.clock != variables[0].clock or len(units) > 1:
            raise InputError(
                f"{label(variable.item)} and {label(variables[0].item)} differ in their calendar "
                "or units; convert them to the same"
            )
        for index, time in enumerate([0.0] if variable.times is None else variable.times):
            column.setdefault(float(time), (variable, index))
            total += 1
    if total > len(column):
        shop.warn(f"{total - len(column)} times occur twice: taking the first record of each")
    return column


def land_of(mask: Variable, axes: list[Nodes], still: np.ndarray) -> np.ndarray:
    """The land that a mask marks. ``still`` is where velocities are always missing or zero."""
    with opened(mask.item) as dataset:
        values = mask.read(dataset, axes, 0)
    marked, unknown = values > 0.5, np.isnan(values)
    standard = attribute(mask.attributes, "standard_name")
    marks_land = (standard or mask.name.lower()).startswith(("land", "lsm"))
    # Masks have either sign, so the side without velocities is land, whatever the name.
    calm = [side.any() and still[side].mean() > 0.5 for side in (marked, ~marked)]
    if calm[0] != calm[1] and not standard.endswith("binary_mask"):
        marks_land = bool(calm[0])
    return (marked if marks_land else ~marked) | (unknown & still)
