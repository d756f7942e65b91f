"""A model's grid: where u and v lie, and which way they point."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.flows.plan import Workspace
from stgl_dist.flows.sources.fields import quantities
from stgl_dist.flows.sources.fields.points import Points, find_points
from stgl_dist.flows.sources.fields.records import Catalogue
from stgl_dist.flows.sources.fields.variables import Variable
from stgl_dist.flows.sources.files import label

_TURNED, _DISAGREE = np.radians([2.0, 10.0])


@dataclass
class ModelGrid:
    """The points of each variable. On a ``staggered`` (Arakawa C) grid, u and v lie on faces."""

    points: list[Points]
    staggered: bool


def points_of(
    variable: Variable, role: str, data: Catalogue, given: Mapping[str, str]
) -> Points | None:
    """From the variable's own axes if they tell all, and else from 2-D positions."""
    axes = variable.axes
    if axes and data.axes:
        return Points.on_axes(axes)
    points = find_points(variable, role, data.grids, given)
    if axes and points and points.spherical == (axes[0].name == "lon"):
        edge = points.block(np.arange(2), np.arange(points.x.shape[1]))
        stated = 0 if edge.angle is None else abs(np.nan_to_num(edge.angle)).max()
        if max(stated, abs(np.nan_to_num(np.angle(edge.steps(0)))).max()) < _TURNED:
            points = None
    return Points.on_axes(axes) if axes and points is None else points


def _counts_cells(points: Points) -> bool:
    """Whether its coordinates are mere indices, which say nothing of a cell's size."""
    lines = points.lines or []
    return not points.units and bool(lines) and all((np.diff(n.values) == 1).all() for n in lines)


def _coincide(one: Points, other: Points) -> bool:
    if one.x.shape != other.x.shape:
        return False
    some = [np.unique(np.linspace(0, n - 2, 20).astype(int)) for n in one.x.shape]
    here, there = one.block(*some).in_space(), other.block(*some).in_space()
    cell = np.linalg.norm(one.block(some[0] + 1, some[1]).in_space() - here, axis=0)
    return not (np.linalg.norm(here - there, axis=0) > 0.1 * cell).any()


def model_grid(data: Catalogue, given: Mapping[str, str], workspace: Workspace) -> ModelGrid:
    found = []
    for variable, role in zip(data.variables, ["ssh"] if data.sea_level else "uv", strict=True):
        points = points_of(variable, role, data, given)
        if points is None or (not data.axes and _counts_cells(points)):
            why = f" ({variable.problem})" if variable.problem else ""
            raise InputError(
                f"cannot find the positions of {variable.name} in {label(variable.item)}{why}. "
                "Give the model's grid file as a further source, or name them with "
                "--var lon=NAME,lat=NAME"
            )
        found.append(points)
    if data.sea_level:
        if not found[0].spherical:  # a map projection may have true positions beside its axes
            found[0] = find_points(data.variables[0], "ssh", data.grids, given) or found[0]
        if not found[0].spherical:
            raise InputError(
                f"geostrophic velocities need the latitude, but {data.variables[0].name} lies on "
                "x and y. Add lon and lat to the file, or give velocities"
            )
        return ModelGrid(found, False)
    (u, v), (at_u, at_v) = data.variables, found
    if at_u.spherical != at_v.spherical:
        raise InputError(f"only one of {u.name} and {v.name} has longitudes and latitudes")
    if not _coincide(at_u, at_v):
        return ModelGrid(found, True)
    if "depthu" in u.levels and "depthv" in v.levels:
        workspace.warn(
            f"{u.name} and {v.name} lie on NEMO's staggered points, but share their positions: "
            "taking those for the cells' centres. Give mesh_mask.nc as a further source"
        )
        return ModelGrid([at_u.half_a_cell_on(0), at_v.half_a_cell_on(1)], True)
    if u.dims != v.dims:
        workspace.warn(
            f"{u.name} and {v.name} have different dimensions, but nothing says how they are "
            "staggered: taking both at the cells' centres. Give them coordinates of their own"
        )
    return ModelGrid(found, False)


def direction(
    points: Points, u: Variable, staggered: bool, given: Mapping[str, str], workspace: Workspace
) -> np.ndarray:
    """Where ``u`` points at each of its ``points``, as east + i north. v is to the left of it."""
    choice, east = given.get("angle", "").lower(), np.ones(points.x.shape, complex)
    says_east = quantities.points_east(u.name, u.attributes)
    if choice == "none" or (says_east and not staggered and not choice):
        return east
    if choice not in ("", "grid") and points.angle is None:
        raise InputError(
            f"cannot find {given['angle']!r} (given for angle) on the grid of {u.name}. "
            "--var angle= takes a variable, grid (from the positions), or none (u is eastward)"
        )
    along, across = points.steps(0), points.steps(1)
    with np.errstate(invalid="ignore"):
        measured = np.nan_to_num(along / abs(along), nan=1)
    skew = np.nan_to_num(np.angle(across * along.conj() * -1j))
    heading = measured
    if points.angle is not None:
        heading = np.where(np.isnan(points.angle), measured, np.exp(1j * points.angle))
        if (off := np.median(abs(np.angle(heading / measured)))) > _DISAGREE:
            workspace.warn(
                f"the file's angle is {np.degrees(off):.0f} degrees off the direction of its grid: "
                "taking the angle. Check its units, or pass --var angle=grid"
            )
    elif np.median(abs(skew)) > _DISAGREE:
        workspace.warn(
            f"the grid's y axis is {np.degrees(np.median(abs(skew))):.0f} degrees off a left turn "
            f"from its x axis: taking {u.name} along x, and v a quarter turn to the left of that. "
            "--var angle=NAME gives the direction"
        )
    if (turn := abs(np.angle(heading)).max()) > _TURNED:
        text = (
            f"turning the velocities from the grid's axes by up to {np.degrees(turn):.0f} degrees"
        )
        if choice or says_east is False or (says_east is None and staggered):
            workspace.notes.append(text)
        else:
            why = "is called eastward, but is staggered" if says_east else "has no stated direction"
            workspace.warn(f"{u.name} {why}: {text}. If it points east, pass --var angle=none")
    return heading
