"""The nodes of gridded velocities that a run needs, and its boxes."""

from dataclasses import dataclass, replace

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.flows.grid import Grid, axis_names, parse_domain
from stgl_dist.flows.plan import Options, Workspace
from stgl_dist.flows.sources.fields.geostrophy import EQUATOR
from stgl_dist.flows.sources.fields.lattice import Bounds, lattice_over, merged
from stgl_dist.flows.sources.fields.mesh import Nodes, crop, gaps_in
from stgl_dist.flows.sources.fields.model_grids import ModelGrid
from stgl_dist.flows.sources.fields.points import Points
from stgl_dist.flows.sources.fields.records import Catalogue
from stgl_dist.flows.sources.fields.variables import read_record

_FEWEST_BOXES, _MOST_BOXES = 800, 250_000


@dataclass
class Extent:
    """``axes`` are the nodes to copy, and ``seeded`` those of them that cover ``grid``."""

    axes: list[Nodes]
    seeded: list[Nodes]
    grid: Grid


def _period(data: Catalogue, component: int, axes: list[Nodes], k: int) -> float:
    """The length of an axis that the user calls periodic. Its last node may repeat its first."""
    record, takes = data.records[0], [nodes.take for nodes in axes]
    record = record if data.axes else record[component : component + 1]
    velocity = np.nan_to_num(np.stack(read_record(record, [takes] * len(record)), axis=-1))
    first, second, last = (velocity.take(i, axis=k) for i in (0, 1, -1))
    repeats = abs(last - first).max() <= 1e-3 * abs(second - first).max()
    values = axes[k].values
    return float(values[-1] - values[0] + (0 if repeats else values[1] - values[0]))


def _closed(data: Catalogue, lines: list[list[Nodes]], periodic: list[str]) -> list[list[Nodes]]:
    """Each component's axes, closed where the user says that they are periodic."""
    closed = [list(axes) for axes in lines]
    for k, nodes in enumerate(lines[0]):
        if nodes.name in periodic and not nodes.periodic:
            shortest = min(range(len(lines)), key=lambda c: len(lines[c][k].values))
            period = _period(data, shortest, lines[shortest], k)
            for axes in closed:
                axes[k] = axes[k].closed(period)
    return closed


def _bounds(options: Options, names: list[str]) -> Bounds:
    return [None] * len(names) if options.domain is None else [*parse_domain(options.domain, names)]


def _nodes(
    data: Catalogue, model: ModelGrid | None, options: Options, workspace: Workspace
) -> tuple[list[Nodes], list[float] | None]:
    """All the nodes; and the usual size of the data's cells, if the nodes are not the data's."""
    periodic = axis_names(options.periodic)
    lines = [points.lines for points in model.points] if model else [data.axes]
    if model and not all(lines):
        points = model.points[0]
        bounds = _bounds(options, ["lon", "lat"] if points.spherical else ["x", "y"])
        axes, cell, coarse = lattice_over(points, bounds, whole=options.follow)
        if coarse > 0.05:
            workspace.warn(
                f"{coarse:.0%} of the grid's cells are finer than the lattice that the velocities "
                "are interpolated to. To resolve them, cut the files or --domain to that region"
            )
        return axes, cell
    own = _closed(data, [axes for axes in lines if axes], periodic)
    if model:
        model.points = [Points.on_axes(axes) for axes in own]
    if len(own) == 1:
        return own[0], None
    cell = [float(np.diff(nodes.values).mean()) for nodes in own[0]]
    return [merged(*pair) for pair in zip(*own, strict=True)], cell


def extent_of(
    data: Catalogue, model: ModelGrid | None, options: Options, workspace: Workspace
) -> Extent:
    whole, cell = _nodes(data, model, options, workspace)
    names, periodic = [nodes.name for nodes in whole], axis_names(options.periodic)
    cropped = [crop(*pair) for pair in zip(whole, _bounds(options, names), strict=True)]
    axes = seeded = [nodes for nodes, _ in cropped]
    for nodes in seeded:
        if nodes.name in periodic and not nodes.periodic:
            raise InputError(
                f"{nodes.name} cannot be periodic in a domain that cuts it, or on a curved grid"
            )
        if (gaps := gaps_in(nodes.values)).any() and nodes.name != "z":
            at = gaps.argmax()
            workspace.warn(
                f"the data have no nodes between {nodes.name} = {nodes.values[at]:g} and "
                f"{nodes.values[at + 1]:g}: interpolating across the gap, unless --domain avoids it"
            )
    grid = Grid(tuple(axis for _, axis in cropped), names[0] == "lon")
    grid = grid.with_edges(periodic, options.walls)
    if data.sea_level and grid.axes[1].lower < EQUATOR and grid.axes[1].upper > -EQUATOR:
        workspace.warn(
            f"geostrophy fails near the equator: there are no currents within {EQUATOR:g} degrees "
            "of it, and particles that go there are lost. --domain can avoid that band"
        )
    if options.follow:  # particles go wherever the data reach
        axes = list(whole)
        if grid.spherical and not whole[0].periodic:
            turns = round((seeded[0].values.mean() - whole[0].values[[0, -1]].mean()) / 360)
            axes[0] = replace(whole[0], values=whole[0].values + 360 * turns)
    if options.boxes is not None:
        return Extent(axes, seeded, grid.with_boxes(options.boxes))
    cells = grid.lengths[:, 0] / (cell or [np.diff(nodes.values).mean() for nodes in seeded])
    cells[:2] *= 2 if options.follow else 1
    cells *= (np.clip(cells.prod(), _FEWEST_BOXES, _MOST_BOXES) / cells.prod()) ** (1 / len(cells))
    return Extent(axes, seeded, grid.with_boxes([max(round(count), 2) for count in cells]))
