"""Where in a set of files each component of the velocity lies, at each time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.flows.clock import Clock
from stgl_dist.flows.plan import Workspace
from stgl_dist.flows.sources.fields import quantities
from stgl_dist.flows.sources.fields.mesh import Nodes, same_nodes
from stgl_dist.flows.sources.fields.variables import Record, Scan, Variable, has_depth, scan
from stgl_dist.flows.sources.files import label, opened, times_of
from stgl_dist.flows.sources.names import not_found, units_of
from stgl_dist.flows.units import metres_in

_DATE_IN_NAME = re.compile(
    r"(?<!\d)([12]\d{3})[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)(?:[T_]?([0-2]\d))?"
)


@dataclass
class Catalogue:
    """``records[i]`` holds the velocity, or sea level alone, at ``times[i]``.

    A steady flow has one record, and no clock. ``axes`` are those of all the components, if they
    share a rectilinear grid. ``grids`` are files beside them that give positions.
    """

    axes: list[Nodes] | None
    times: np.ndarray
    clock: Clock | None
    records: list[Record]
    masks: list[Variable]
    grids: list[Any]

    @property
    def variables(self) -> list[Variable]:
        return [variable for variable, _ in self.records[0]]

    @property
    def sea_level(self) -> bool:
        return len(self.records[0]) == 1


def _shared_axes(variables: list[Variable], positions_beside: bool) -> list[Nodes] | None:
    axes = variables[0].axes
    if not axes or not all(each.axes and same_nodes(axes, each.axes) for each in variables):
        return None
    mere_indices = axes[0].name == "x" and not metres_in(axes[0].units)
    return None if mere_indices and positions_beside else axes


def _roles(scans: list[Scan], dimension: int, given: Mapping[str, str]) -> list[str]:
    def seen(role: str) -> list[Variable | None]:
        return [s.found.get(role) for s in scans if role in s.found or role in s.errors]

    moving = [
        each
        for each in seen("u") + seen("v")
        if each is None or quantities.quantity(each.name, each.attributes) != quantities.OTHER
    ]
    level = "ssh" in given or (seen("ssh") and not moving and not given.keys() & {"u", "v"})
    return ["ssh"] if level else list("uvw"[:dimension])


def _best(
    scans: list[Scan], role: str, given: Mapping[str, str]
) -> tuple[list[Variable], list[str]]:
    """The role's variable in each file, and the names of those that lost to a better kind."""
    if error := next((s.errors[role] for s in scans if role in s.errors), None):
        raise error
    found = [s.found[role] for s in scans if role in s.found]
    ranks = [quantities.rank(role, each.name, each.attributes) for each in found]
    for k, each in enumerate(found):  # the partner of a component that the user named wins
        u, v = (each.name, given.get("v")) if role == "u" else (given.get("u"), each.name)
        if role in ("u", "v") and u and v and quantities.partner(u, {v: {}}):
            ranks[k] = -1
    best = min(ranks, default=0)
    pairs = list(zip(found, ranks, strict=True))
    return [v for v, r in pairs if r == best], [v.name for v, r in pairs if r != best]


def catalogue(
    items: list[Any], given: Mapping[str, str], select: Mapping[str, Any], fill: float | None,
    workspace: Workspace,
) -> Catalogue:  # fmt: skip
    """Read the coordinates of every file, and none of the velocities."""
    here = not isinstance(items[0], Path) or len(items) < 200

    def scanned(dimension: int) -> tuple[list[Scan], list[str]]:
        tasks = [(item, dimension, given, select, fill) for item in items]
        scans = workspace.map("reading coordinates", scan, tasks, here=here)
        return scans, _roles(scans, dimension, given)

    # Components in separate files are usually sorted by component, or else by time.
    some = {id(item): item for item in (*items[:3], items[-1])}.values()
    deep = "ssh" not in given and any(has_depth(item, given, select) for item in some)
    scans, roles = scanned(3 if deep else 2)
    firsts = [next((s.found[role] for s in scans if role in s.found), None) for role in roles]
    if deep and all(firsts) and not _shared_axes([v for v in firsts if v], False):
        if "w" in given:
            raise InputError(
                "a flow in three dimensions needs u, v and w on one rectilinear grid. Interpolate "
                "them first, or leave out --var w= to follow the flow on one level"
            )
        workspace.notes.append(
            "w is not used, as it does not share a rectilinear grid with u and v"
        )
        scans, roles = scanned(2)
    needed = [role for role in ("w", "mask") if given.get(role, "none").lower() != "none"]
    chosen = {role: _best(scans, role, given) for role in (*roles, *needed)}
    for role, (variables, _) in chosen.items():
        if not variables:
            with opened(items[0]) as dataset:
                raise not_found(role, label(items[0]), dataset.variables, given)
    first = chosen[roles[0]][0][0]
    _check_choices(first, [v for role in roles for v in chosen[role][0]], given, select)
    for role in roles:
        _check_grids(chosen[role][0])
    times, records = _in_time([chosen[role][0] for role in roles], workspace)
    variables = [variable for variable, _ in records[0]]
    what = "geostrophic velocities from" if roles == ["ssh"] else "velocities:"
    workspace.notes += [f"{what} {', '.join(v.name for v in variables)}", *first.notes]
    for doubt in first.doubts:
        workspace.warn(doubt)
    rivals = [*chosen[roles[0]][1], *(name for s in scans for name in s.rivals)]
    if rivals and roles != ["ssh"] and not given.keys() & {"u", "v"}:
        workspace.warn(
            f"taking {first.name} and {variables[1].name} for the flow, though "
            f"{', '.join(dict.fromkeys(rivals))} would fit too; --var u=NAME,v=NAME chooses"
        )
    idle = [(i, s) for i, s in zip(items, scans, strict=True) if not s.found.keys() & {*roles}]
    grids = list({s.coordinates: item for item, s in reversed(idle) if s.coordinates}.values())
    if unused := [label(i) for i, s in idle if not (s.coordinates or "mask" in s.found)]:
        workspace.warn(
            f"{len(unused)} files have no velocities and are left out, such as {unused[0]}"
        )
    masks = [s.found["mask"] for s in scans if "mask" in s.found]
    axes = _shared_axes(variables, bool(grids) and "x" not in given)
    if axes is None:
        for each in (*masks, *(v for role in roles for v in chosen[role][0])):
            if each.turned:
                each.dims, each.shape, each.axes = each.dims[::-1], each.shape[::-1], None
    return Catalogue(axes, times, first.clock, records, masks, grids)


def _check_choices(
    first: Variable, variables: list[Variable], given: Mapping[str, str], select: Mapping[str, Any]
) -> None:
    if unused := select.keys() - {key for v in variables for key in (*v.levels, *v.selected)}:
        raise InputError(
            f"{unused.pop()} is no further dimension of {first.name}, which has "
            f"{', '.join(first.levels) or 'none'}. Cut space with --domain and time with --times"
        )
    if "time" in given and first.times is None:
        raise not_found("time", f"the dimensions of {first.name}", first.levels, given)


def _check_grids(variables: list[Variable]) -> None:
    first = variables[0]
    for other in variables[1:]:
        if first.axes and other.axes:
            same = same_nodes(first.axes, other.axes)
        else:
            one, two = first.landmarks, other.landmarks
            same = first.shape == other.shape and one.shape == two.shape
            same = same and np.allclose(one, two, 1e-6, 1e-4, equal_nan=True)
        if not same:
            raise InputError(
                f"{other.name} in {label(other.item)} has other coordinates than in "
                f"{label(first.item)}. Give files of one grid; join a model's tiles first"
            )


def _in_time(
    components: list[list[Variable]], workspace: Workspace
) -> tuple[np.ndarray, list[Record]]:
    columns = [_by_time(variables, workspace) for variables in components]
    times = sorted(set.intersection(*map(set, columns)))
    if not times:
        raise InputError("the components of the velocity have no time in common")
    if (partial := len(set.union(*map(set, columns))) - len(times)) > 0:
        workspace.warn(f"{partial} times lack a component of the velocity, and are left out")
    return np.array(times), [[column[time] for column in columns] for time in times]


def _by_time(variables: list[Variable], workspace: Workspace) -> dict[float, tuple[Variable, int]]:
    column: dict[float, tuple[Variable, int]] = {}
    total = 0
    for variable in variables:
        if variable.times is None and len(variables) > 1:
            if (match := _DATE_IN_NAME.search(label(variable.item))) is None:
                raise InputError(f"{label(variable.item)} has no time, in it or in its name")
            date = "{}-{}-{}T{}".format(*match.groups("00"))
            variable.times, variable.clock = times_of(np.array([date]), {})
            workspace.warn("the files have no time variable: taking the dates in their names")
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
        workspace.warn(f"{total - len(column)} times occur twice: taking the first record of each")
    return column
