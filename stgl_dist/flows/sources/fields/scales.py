"""From the units of gridded velocities to those of their coordinates and times."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.flows.clock import Clock
from stgl_dist.flows.plan import Options, Workspace
from stgl_dist.flows.sources.fields import quantities
from stgl_dist.flows.sources.fields.mesh import Nodes
from stgl_dist.flows.sources.fields.records import Catalogue
from stgl_dist.flows.sources.fields.variables import Variable
from stgl_dist.flows.sources.names import attribute, units_of
from stgl_dist.flows.units import METRES_PER_DEGREE, metres_in, speed_parts

_NO_UNITS = ("", "1", "-", "none", "dimensionless", "nondimensional", "non-dimensional")
_FASTEST_WATER, _FASTEST_AIR = 20.0, 200.0  # m/s: twice a tidal race, and past any wind on record
_USUAL_FILLS = (99.9, 99.99, 999, 999.9, 999.99, 9999, 99999)


@dataclass(frozen=True)
class Scales:
    """``factors`` take stored velocities to coordinate units, and ``speeds`` take them to m/s.

    ``per_metre`` and ``metric`` are as for :class:`Interpolated`.
    """

    clock: Clock
    factors: list[float]
    per_metre: np.ndarray
    metric: bool
    speeds: list[float]
    fastest: float

    def impossible(self, velocity: np.ndarray) -> np.ndarray:
        """Where a slice holds a fill value that its file did not declare, or has wrong units."""
        u, v = (velocity[..., k] / np.float32(self.factors[k]) for k in range(2))
        found = np.hypot(u * self.speeds[0], v * self.speeds[1]) > self.fastest
        alike = (abs(u) > 98) & (abs(u - v) < 1e-6 * abs(u))
        for fill in (*_USUAL_FILLS, *[99] * (self.speeds[0] == 1)) if alike.any() else ():
            found |= alike & (abs(abs(u) - fill) < 1e-6 * fill)
        return found


def _speed_units(variable: Variable, physical: bool, options: Options, workspace: Workspace) -> Any:
    """A component's unit of length and seconds in its unit of time, or None if it has none."""
    units = options.velocity_units or units_of(variable.attributes)
    if units.lower() in _NO_UNITS:
        assumed = "m/s" if physical else "the units of the coordinates and times"
        workspace.warn(
            f"the velocities have no units: assuming {assumed} (--velocity-units sets them)"
        )
        return ("m", 1.0) if physical else None
    if not options.velocity_units and "units" not in variable.attributes:
        workspace.warn(
            f"the velocities lack CF's `units`: assuming {units}, from a like-named attribute"
        )
    parts = speed_parts(units)
    if parts is None or not (metres_in(parts[0]) or parts[0].startswith("deg")):
        raise InputError(
            f"{variable.name} has units {units!r}, which are not known as a speed. "
            "Give them with --velocity-units (velocity_units=), such as m/s or km/day"
        )
    return parts


def scales_of(data: Catalogue, axes: list[Nodes], options: Options, workspace: Workspace) -> Scales:
    clock, spherical = data.clock or Clock(), axes[0].name == "lon"
    physical = spherical or bool(clock.calendar or (clock.unit and metres_in(axes[0].units)))
    factors, per_metre, metric, variables = [], [], spherical, data.variables
    speeds = []
    if data.sea_level:
        if options.velocity_units:
            raise InputError("velocity_units does not apply to sea level; leave it out")
        if not units_of(variables[0].attributes):
            workspace.warn(f"{variables[0].name} has no units: assuming metres")
        elif not metres_in(units := units_of(variables[0].attributes)):
            raise InputError(f"{variables[0].name} has units {units!r}, which are no known length")
        variables = [replace(variables[0], attributes={"units": "m/s"})] * 2
    for variable, nodes in zip(variables, axes, strict=True):
        length, seconds = _speed_units(variable, physical, options, workspace) or ("", None)
        if seconds and clock.unit is None:
            clock = replace(clock, unit=seconds)
            if len(data.times) > 1:
                workspace.warn(
                    f"the times have no units: assuming that one is {seconds:g} s "
                    "(--time-units sets them)"
                )
        angular = nodes.name in ("lon", "lat")
        size = METRES_PER_DEGREE if angular else metres_in(nodes.units)
        if length.startswith("deg"):
            metric = False
        elif length and size is None:
            if nodes.units.lower() not in _NO_UNITS:
                raise InputError(f"{nodes.name} is in {nodes.units!r}, which is no known length")
            size = metres_in(length)
            workspace.warn(f"{nodes.name} has no units: assuming {length}, as in the velocities")
        factor = (metres_in(length) or size or 1.0) / (size or 1.0)
        factor *= (clock.unit or 1.0) / seconds if seconds else 1.0
        downward = attribute(variable.attributes, "standard_name").startswith("downward") or (
            attribute(variable.attributes, "positive").lower() == "down"
        )
        if nodes.name == "z" and nodes.down != downward:
            factor = -factor
            workspace.notes.append(f"{variable.name} and z point opposite ways: changing the sign")
        factors.append(factor)
        per_metre.append(math.sqrt(clock.unit or 1.0) / (size or 1.0) if length else 1.0)
        speeds.append((metres_in(length) or math.nan) / (seconds or math.nan))
    earthly = spherical or bool(clock.calendar)
    water = data.sea_level or quantities.is_water(variables[0].name, variables[0].attributes)
    fastest = (_FASTEST_WATER if water else _FASTEST_AIR) if earthly else math.inf
    return Scales(clock, factors, np.array(per_metre), metric, speeds[:2], fastest)
