"""The user's own velocity function."""

import hashlib
import inspect
import runpy
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.flows.advection import OPTIONS, Field, plan_advection
from stgl_dist.flows.clock import Clock, parse_times
from stgl_dist.flows.grid import OUTSIDE, Axis, Grid, default_names, parse_domain
from stgl_dist.flows.plan import Options, Plan, Workspace

_SAMPLES = 4099
_CONTRACT = (
    "It is called as velocity(t, x), with a number t and positions x of shape (d, N), and must "
    "return d rows of N velocities: for example `x, y = x; return -y, x`"
)


@dataclass
class Function(Field):
    function: Callable[..., Any]
    parameters: dict[str, Any]
    grid: Grid
    block = 16384

    def velocity(self, t: float, points: np.ndarray, out: np.ndarray) -> None:
        known = np.isfinite(points).all(axis=0)
        if known.all():
            self._call(t, points, out)
        else:  # lost particles are kept from the function
            out[:] = np.nan
            if known.any():
                some = np.empty((len(points), known.sum()))
                self._call(t, points[:, known], some)
                out[:, known] = some

    def _call(self, t: float, points: np.ndarray, out: np.ndarray) -> None:
        try:
            with np.errstate(all="ignore"):
                rows = self.function(float(t), self.grid.wrapped(points), **self.parameters)
        except Exception as error:
            outside = (self.grid.locate(points) == OUTSIDE).any()
            advice = "Outside the domain it may return NaN, but must not raise"
            raise InputError(
                f"the velocity function raised {type(error).__name__} at t = {t:g}: {error}. "
                f"{advice if outside else _CONTRACT}"
            ) from error
        _fill(out, rows)
        if not np.isfinite(out).all():
            bad = points[:, ~np.isfinite(out).all(axis=0)]
            if (inside := self.grid.locate(bad) != OUTSIDE).any():
                raise InputError(
                    f"the velocity function gave NaN or infinity inside the domain, at t = {t:g}, "
                    f"{self.grid.place(bad[:, inside.argmax()])}. Make it finite there, or "
                    "narrow the domain"
                )


def _fill(out: np.ndarray, rows: Any) -> None:
    """Copy the function's answer, in which a constant component may be one number."""
    if len(out) == 1 and not isinstance(rows, tuple | list) and np.ndim(rows) == 1:
        rows = [rows]
    if isinstance(rows, tuple | list) or np.ndim(rows) == 2:
        parts = [np.asarray(row) for row in rows] if len(rows) == len(out) else []
        if parts and all(p.shape in ((), out.shape[1:]) and p.dtype.kind in "biuf" for p in parts):
            for row, part in zip(out, parts, strict=True):
                row[:] = part
            return
    if isinstance(rows, tuple | list):
        found = f"{len(rows)} items of shapes {[np.shape(row) for row in rows[:4]]}"
    elif hasattr(rows, "shape"):
        found = f"{rows.dtype} of shape {rows.shape}"
    else:
        found = repr(rows)[:60]
    raise InputError(
        f"the velocity function returned {found} for positions of shape {out.shape}. {_CONTRACT}"
    )


def load_function(path: Path, name: str) -> Callable[..., Any]:
    """Run a Python file and take a function from it. Dask sends such a function by value."""
    if not path.is_file():
        raise InputError(f"{path} does not exist")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    try:
        names = runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"running {path} raised {type(error).__name__}: {error}") from error
    if not callable(function := names.get(name)):
        own = [key for key, value in names.items() if inspect.isfunction(value)]
        raise InputError(
            f"{path} has no function {name!r}; name one as {path}:FUNCTION "
            f"(it has {', '.join(own) or 'none'})"
        )
    return function


def _behaviour(field: Function, times: np.ndarray) -> str:
    """Try the function all over the domain and the times; the digest of its answers."""
    try:
        digest = hashlib.sha256(inspect.getsource(field.function).encode())
    except (OSError, TypeError):
        digest = hashlib.sha256()
    points = field.grid.sample(_SAMPLES)
    out = np.empty_like(points)
    for t in (*times, *(times[:-1] + 0.382 * np.diff(times))):
        field.velocity(t, points, out)
        digest.update(out.tobytes())
    return digest.hexdigest()


def plan_function(function: Callable[..., Any], options: Options, workspace: Workspace) -> Plan:
    options.allow_only("a velocity function", "parameters", *OPTIONS)
    if options.domain is None:
        raise InputError("a velocity function needs --domain (domain=), such as 0:2,0:1")
    bounds = parse_domain(options.domain)
    names = default_names(len(bounds))
    grid = Grid(tuple(Axis(name, *pair) for name, pair in zip(names, bounds, strict=True)))
    grid = grid.with_edges(options.periodic, options.walls)
    grid = grid.with_about(4096) if options.boxes is None else grid.with_boxes(options.boxes)
    times = parse_times(options.times, Clock(), None, workspace.notes)
    field = Function(function, dict(options.parameters or {}), grid)
    digest = _behaviour(field, times)
    if workspace.client is not None:
        try:
            cloudpickle.dumps(field)
        except Exception as error:
            raise InputError(
                f"the velocity function cannot be sent to Dask workers ({error}). Open files and "
                "locks inside the function, or run without workers"
            ) from error
    plain = {k: v for k, v in field.parameters.items() if isinstance(v, int | float | str)}
    name = getattr(function, "__name__", type(function).__name__)
    about = {"kind": "function", "source": name, "parameters": plain}
    fields = [field] * (len(times) - 1)
    plan = plan_advection(fields, grid, Clock(), times, options, workspace, about, digest)
    return replace(plan, whole=grid)
