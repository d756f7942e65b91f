"""The double gyre, the Bickley jet and the ABC flow."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stgl_dist.core.jit import kernel
from stgl_dist.errors import InputError
from stgl_dist.flows.advection import OPTIONS, Field, plan_advection
from stgl_dist.flows.clock import Clock, parse_times
from stgl_dist.flows.elementary import sincospi, tanh
from stgl_dist.flows.grid import Axis, Grid, parse_domain
from stgl_dist.flows.plan import Options, Plan, Workspace


@kernel
def _double_gyre(t: float, X: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    speed, a = math.pi * p[0], p[1] * math.sin(p[2] * t)
    x, y, u, v = X[0], X[1], out[0], out[1]
    for i in range(len(x)):
        sin_f, cos_f = sincospi((a * x[i] + 1 - 2 * a) * x[i])
        sin_y, cos_y = sincospi(y[i])
        slope = 2 * a * x[i] + 1 - 2 * a
        u[i] = -speed * sin_f * cos_y
        v[i] = speed * cos_f * sin_y * slope


@kernel
def _bickley_jet(t: float, X: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    U, L, k = p[0], p[1], 2 / p[2]
    # Wave n is Re(a_n exp(i n k x)); the amplitudes carry its phase at this time.
    a1 = p[3] * np.exp(-1j * k * p[6] * U * t)
    a2 = p[4] * np.exp(-2j * k * p[7] * U * t)
    a3 = p[5] * np.exp(-3j * k * p[8] * U * t)
    x, y, u, v = X[0], X[1], out[0], out[1]
    for i in range(len(x)):
        sine, cosine = sincospi(x[i] * (k / math.pi))
        z = complex(cosine, sine)
        w1, w2, w3 = a1 * z, a2 * z * z, a3 * z * z * z
        side = tanh(y[i] / L)
        jet = U * (1 - side * side)
        u[i] = jet * (1 + 2 * side * (w1.real + w2.real + w3.real))
        v[i] = -jet * L * k * (w1.imag + 2 * w2.imag + 3 * w3.imag)


@kernel
def _abc(t: float, X: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
    A, B, C = p[0], p[1], p[2]
    for axis, (of_sine, of_cosine) in enumerate(((A, C), (B, A), (C, B))):
        before, after, rate = X[(axis + 2) % 3], X[(axis + 1) % 3], out[axis]
        for i in range(len(rate)):
            sine, cosine = sincospi(before[i] / math.pi)[0], sincospi(after[i] / math.pi)[1]
            rate[i] = of_sine * sine + of_cosine * cosine


@dataclass(frozen=True)
class _Flow:
    formula: Callable[..., None]
    parameters: dict[str, float]  # in the order in which the formula reads them
    axes: Callable[[dict[str, float]], tuple[Axis, ...]]
    times: str


FLOWS = {
    "double-gyre": _Flow(
        _double_gyre,
        {"A": 0.1, "epsilon": 0.25, "omega": 2 * math.pi / 10},
        lambda _: (Axis("x", 0.0, 2.0, 40, "wall"), Axis("y", 0.0, 1.0, 20, "wall")),
        "0:10:1",
    ),
    "bickley-jet": _Flow(
        _bickley_jet,
        {"U": 5.413824, "L": 1.77, "r0": 6.371}
        | {"A1": 0.0075, "A2": 0.15, "A3": 0.3, "c1": 0.1446, "c2": 0.205, "c3": 0.461},
        lambda p: (
            Axis("x", 0.0, math.pi * p["r0"], 120, "periodic", "Mm"),
            Axis("y", -3.0, 3.0, 36, "open", "Mm"),
        ),
        "0:40:4",
    ),
    "abc": _Flow(
        _abc,
        {"A": math.sqrt(3), "B": math.sqrt(2), "C": 1.0},
        lambda _: tuple(Axis(name, 0.0, 2 * math.pi, 24, "periodic") for name in "xyz"),
        "0:10:1",
    ),
}
ALIASES = {"bickley": "bickley-jet", "abc-flow": "abc", "gyre": "double-gyre"}


@dataclass
class Formula(Field):
    name: str
    parameters: np.ndarray

    def velocity(self, t: float, points: np.ndarray, out: np.ndarray) -> None:
        FLOWS[self.name].formula(t, points, self.parameters, out)


def _parameters(name: str, options: Options) -> dict[str, float]:
    parameters = dict(FLOWS[name].parameters)
    for key, value in (options.parameters or {}).items():
        if key not in parameters:
            raise InputError(f"{name} has no parameter {key!r}; it has {', '.join(parameters)}")
        try:
            parameters[key] = float(value)
        except (TypeError, ValueError):
            parameters[key] = math.nan
        positive = key in ("L", "r0")
        if not (0 if positive else -math.inf) < parameters[key] < math.inf:
            raise InputError(f"{key} must be a {'positive ' * positive}number, not {value!r}")
    return parameters


def plan_builtin(name: str, options: Options, workspace: Workspace) -> Plan:
    options.allow_only("a built-in flow", "parameters", *OPTIONS)
    flow, parameters = FLOWS[name], _parameters(name, options)
    axes = flow.axes(parameters)
    if options.domain is not None:  # an axis that is cut has open ends
        bounds = parse_domain(options.domain, [axis.name for axis in axes])
        axes = tuple(
            axis
            if np.allclose((lower, upper), (axis.lower, axis.upper), atol=1e-3 * axis.length)
            else replace(axis, lower=lower, upper=upper, edge="open")
            for axis, (lower, upper) in zip(axes, bounds, strict=True)
        )
    grid = Grid(axes).with_edges(options.periodic, options.walls)
    grid = grid if options.boxes is None else grid.with_boxes(options.boxes)
    given = flow.times if options.times is None else options.times
    times = parse_times(given, Clock(), None, workspace.notes)
    fields = [Formula(name, np.array(list(parameters.values())))] * (len(times) - 1)
    about = {"kind": "built-in", "source": name, "parameters": parameters}
    plan = plan_advection(fields, grid, Clock(), times, options, workspace, about, None)
    return replace(plan, whole=Grid(flow.axes(parameters)))
