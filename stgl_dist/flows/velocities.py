"""Gridded velocities. Tasks first copy the slices that the times need into plain arrays.

That finds every missing value before a particle moves, and lets later tasks map just the part of
two slices where their particles are, however large the grid and however it was compressed.
"""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import binary_opening

from stgl_dist.errors import InputError
from stgl_dist.flows.advection import OPTIONS, plan_advection
from stgl_dist.flows.clock import Clock, Span, parse_times
from stgl_dist.flows.files import opened, source_name
from stgl_dist.flows.grid import Grid, axis_names, parse_domain
from stgl_dist.flows.interpolation import Interpolated
from stgl_dist.flows.mesh import Nodes, crop
from stgl_dist.flows.names import GRID_ROLES, attribute, check_roles, units_of
from stgl_dist.flows.records import Catalogue, Record, Variable, catalogue, land_of
from stgl_dist.flows.source import Options, Plan, Workshop
from stgl_dist.flows.units import METRES_PER_DEGREE, metres_in, speed_parts
from stgl_dist.storage.manifest import write_array

_COPY_TASKS = 64
_FEWEST_BOXES, _MOST_BOXES = 800, 250_000
_NO_UNITS = ("", "1", "-", "none", "dimensionless", "nondimensional", "non-dimensional")


def _speed_units(variable: Variable, physical: bool, options: Options, shop: Workshop) -> Any:
    """A component's unit of length and seconds in its unit of time, or None if it has none."""
    units = options.velocity_units or units_of(variable.attributes)
    if units.lower() in _NO_UNITS:
        assumed = "m/s" if physical else "the units of the coordinates and times"
        shop.warn(f"the velocities have no units: assuming {assumed} (--velocity-units sets them)")
        return ("m", 1.0) if physical else None
    if not options.velocity_units and "units" not in variable.attributes:
        shop.warn(
            f"the velocities lack CF's `units`: assuming {units}, from a like-named attribute"
        )
    parts = speed_parts(units)
    if parts is None or not (metres_in(parts[0]) or parts[0].startswith("deg")):
        raise InputError(
            f"{variable.name} has units {units!r}, which are not known as a speed. "
            "Give them with --velocity-units (velocity_units=), such as m/s or km/day"
        )
    return parts


def _scales(
    data: Catalogue, options: Options, shop: Workshop
) -> tuple[Clock, list[float], np.ndarray, bool]:
    """The clock, factors from stored to coordinate velocities, units a metre, and ``metric``."""
    clock, spherical = data.clock or Clock(), data.axes[0].name == "lon"
    physical = spherical or bool(clock.calendar or (clock.unit and metres_in(data.axes[0].units)))
    factors, per_metre, metric = [], [], spherical
    for (variable, _), nodes in zip(data.records[0], data.axes, strict=True):
        length, seconds = _speed_units(variable, physical, options, shop) or ("", None)
        if seconds and clock.unit is None:
            clock = replace(clock, unit=seconds)
            if len(data.times) > 1:
                shop.warn(f"the times have no units: assuming that one is {seconds:g} s")
        angular = nodes.name in ("lon", "lat")
        size = METRES_PER_DEGREE if angular else metres_in(nodes.units)
        if length.startswith("deg"):
            metric = False
        elif length and size is None:
            if nodes.units.lower() not in _NO_UNITS:
                raise InputError(f"{nodes.name} is in {nodes.units!r}, which is no known length")
            size = metres_in(length)
            shop.warn(f"{nodes.name} has no units: assuming {length}, as in the velocities")
        factor = (metres_in(length) or size or 1.0) / (size or 1.0)
        factor *= (clock.unit or 1.0) / seconds if seconds else 1.0
        downward = attribute(variable.attributes, "standard_name").startswith("downward") or (
            attribute(variable.attributes, "positive").lower() == "down"
        )
        if nodes.name == "z" and nodes.down != downward:
            factor = -factor
            shop.notes.append(f"{variable.name} and z point opposite ways: changing the sign")
        factors.append(factor)
        per_metre.append(math.sqrt(clock.unit or 1.0) / (size or 1.0) if length else 1.0)
    return clock, factors, np.array(per_metre), metric


def _read(record: Record, axes: list[Nodes], factors: list[float]) -> np.ndarray:
    shape = [len(nodes.values) for nodes in axes]
    velocity = np.empty((*shape, len(axes)), np.float32)
    for item in {id(variable.item): variable.item for variable, _ in record}.values():
        with opened(item) as dataset:
            for k, (variable, index) in enumerate(record):
                if variable.item is item:
                    velocity[..., k] = variable.read(dataset, axes, index) * factors[k]
    return velocity


def _copy(
    records: list[Record], paths: list[Path], axes: list[Nodes], factors: list[float]
) -> tuple[list[Any], np.ndarray]:
    """Write slices. Return checksums, and bits: always missing, never missing, always still."""
    checksums, flags = [], None
    for record, path in zip(records, paths, strict=True):
        velocity = _read(record, axes, factors)
        checksums.append(write_array(path, velocity))
        missing = np.isnan(velocity).any(axis=-1).ravel()
        bits = np.packbits([missing, ~missing, missing | ~velocity.any(axis=-1).ravel()], axis=1)
        flags = bits if flags is None else flags & bits
    return checksums, np.asarray(flags)


def _land(
    flags: np.ndarray, data: Catalogue, axes: list[Nodes], shop: Workshop
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes on land, and those off it where the velocity is missing at some time."""
    shape = [len(nodes.values) for nodes in axes]
    bits = np.unpackbits(flags, axis=1, count=math.prod(shape)).astype(bool)
    always, never, still = bits.reshape(3, *shape)
    land, why = always, "the velocity is missing at every time"
    if data.mask is not None:
        land, why = land_of(data.mask, axes, still), f"by {data.mask.name}"
    elif axes[0].name == "lon" and not always.any() and not still.all():
        land = binary_opening(still, np.ones([2] * len(axes), bool))
        why = "the velocity is zero at every time"
    if land.all():
        raise InputError(f"the whole domain is land ({why}); choose another domain, level or mask")
    if land.any():
        shop.notes.append(f"{land.mean():.0%} of the nodes are land: {why}")
    return land, ~never & ~land


def _refuse_holes(
    holes: np.ndarray, axes: list[Nodes], grid: Grid, clock: Clock, slices: dict[float, Path]
) -> None:
    node = np.unravel_index(holes.argmax(), holes.shape)
    time = next(t for t, path in slices.items() if np.isnan(np.load(path, "r")[node]).any())
    place = grid.place([nodes.values[i] for nodes, i in zip(axes, node, strict=True)])
    raise InputError(
        f"the velocity is NaN off the land mask at {int(holes.sum()):,} nodes, such as {place} at "
        f"time {clock.show(time)}. Fill the gaps, avoid them with --domain or --times, or pass "
        "--allow-missing (allow_missing=True) to lose the particles that meet them"
    )


def _wrap(nodes: Nodes, data: Catalogue, k: int) -> Nodes:
    """Close an axis that the user calls periodic. Its last node may repeat its first."""
    values = nodes.values
    velocity = np.nan_to_num(_read(data.records[0], data.axes, [1.0] * len(data.axes)))
    first, second, last = (velocity.take(i, axis=k) for i in (0, 1, -1))
    repeats = abs(last - first).max() <= 1e-3 * abs(second - first).max()
    return nodes.closed(values[-1] - values[0] + (0 if repeats else values[1] - values[0]))


def _grid(data: Catalogue, options: Options) -> tuple[list[Nodes], Grid]:
    names, periodic = [nodes.name for nodes in data.axes], axis_names(options.periodic)
    bounds = [None] * len(names) if options.domain is None else parse_domain(options.domain, names)
    cropped = [
        crop(
            _wrap(nodes, data, k) if nodes.name in periodic and not nodes.periodic else nodes, pair
        )
        for k, (nodes, pair) in enumerate(zip(data.axes, bounds, strict=True))
    ]
    axes = [nodes for nodes, _ in cropped]
    for nodes in axes:
        if nodes.name in periodic and not nodes.periodic:
            raise InputError(f"{nodes.name} cannot be periodic in a domain that cuts it")
    grid = Grid(tuple(axis for _, axis in cropped), names[0] == "lon")
    grid = grid.with_edges(periodic, options.walls)
    if options.boxes is not None:
        return axes, grid.with_boxes(options.boxes)
    cells = np.array([a.length / np.diff(n.values).mean() for n, a in cropped])
    cells *= (np.clip(cells.prod(), _FEWEST_BOXES, _MOST_BOXES) / cells.prod()) ** (1 / len(cells))
    return axes, grid.with_boxes([max(round(count), 2) for count in cells])


def _brisk_step(data: Catalogue, axes: list[Nodes], factors: list[float], grid: Grid) -> float:
    """The time in which the usual speed covers a tenth of the domain."""
    velocity = _read(data.records[len(data.records) // 2], axes, factors)[..., :2]
    squares = np.square(velocity / grid.lengths[:2, 0].prod() ** 0.5).sum(axis=-1)
    squares = squares[squares > 0]
    return 0.1 / math.sqrt(squares.mean()) if len(squares) else math.inf


def _around(times: np.ndarray, begin: float, end: float) -> slice:
    """The records between which the interval lies."""
    low = max(int(np.searchsorted(times, begin, "right")) - 1, 0)
    return slice(low, int(np.searchsorted(times, end)) + 1)


def plan_velocities(items: list[Any], options: Options, shop: Workshop) -> Plan:
    extra = ("variables", "select", "allow_missing", "velocity_units")
    options.allow_only("gridded velocities", *extra, *OPTIONS)
    check_roles(options.variables or {}, GRID_ROLES)
    data = catalogue(items, options.variables or {}, options.select or {}, shop)
    clock, factors, per_metre, metric = _scales(data, options, shop)
    axes, grid = _grid(data, options)
    span = None
    if len(data.times) > 1:
        brisk = _brisk_step(data, axes, factors, grid) if options.times is None else math.inf
        span = Span(data.times[0], data.times[-1], float(np.median(np.diff(data.times))), brisk)
    else:
        clock = Clock(None, clock.unit)
        if options.times is None:
            raise InputError(
                "the data have one time only. To take them as a steady flow, give --times "
                f"(times=), such as {'0d:30d:3d' if clock.unit else '0:10:1'}"
            )
        shop.warn("the data have one time only: taking the flow as steady")
    times = parse_times(options.times, clock, span, shop.notes)
    needed = _around(data.times, times[0], times[-1])
    knots, records = data.times[needed], data.records[needed]
    if span and (gaps := np.diff(knots)).max() > 1.5 * span.interval:
        shop.warn(
            f"records are {clock.show_duration(gaps.max())} apart after "
            f"{clock.show(knots[gaps.argmax()])}: interpolating across the gap"
        )
    paths = [shop.folder / f"{k}.npy" for k in range(len(knots))]
    size = math.ceil(len(knots) / _COPY_TASKS)
    tasks = [
        (records[k : k + size], paths[k : k + size], axes, factors)
        for k in range(0, len(knots), size)
    ]
    copies = shop.map("reading velocities", _copy, tasks, here=not isinstance(items[0], Path))
    land, holes = _land(np.bitwise_and.reduce([flags for _, flags in copies]), data, axes, shop)
    if holes.any() and not options.allow_missing:
        _refuse_holes(holes, axes, grid, clock, dict(zip(knots, paths, strict=True)))
    if holes.any():
        shop.notes.append(f"the velocity has gaps at {int(holes.sum()):,} nodes off the land")
    land_path = shop.folder / "land.npy"
    values, periodic = [nodes.values for nodes in axes], [nodes.periodic for nodes in axes]
    digest = [write_array(land_path, land), [c for c, _ in copies], knots, values]
    fields = [
        Interpolated(
            values, periodic, knots[s], paths[s], land_path, metric, per_metre, grid.spherical
        )
        for s in (_around(knots, *step) for step in pairwise(times))
    ]
    about = {"kind": "velocities", "source": source_name(items)}
    return plan_advection(
        fields, grid, clock, times, options, shop, about, [digest, per_metre, metric]
    )
