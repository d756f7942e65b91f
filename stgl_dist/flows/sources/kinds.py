"""Telling which kind of flow a source is."""

import os
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.flows.plan import Options, Plan, Workspace
from stgl_dist.flows.sources import builtin, files
from stgl_dist.flows.sources.function import load_function, plan_function
from stgl_dist.flows.sources.tracks.batches import Trajectories


def choose_planner(source: Any, given: Mapping[str, str]) -> Callable[[Options, Workspace], Plan]:
    """The function that prepares this source. Of data, only the first file's header is read."""
    if isinstance(source, str):
        name = source.lower().replace("_", "-")
        name = name if Path(source).exists() else builtin.ALIASES.get(name, name)
        if name in builtin.FLOWS:
            return partial(builtin.plan_builtin, name)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if match := re.fullmatch(r"(.*\.py)(?::(\w+))?", str(path)):
            source = load_function(Path(match[1]), match[2] or "velocity")
        elif path.suffix == ".npy" and path.is_file():
            source = _load_array(path)
    if callable(source):
        return partial(plan_function, source)

    # Here, so that the workers of a formula do not import the readers of data.
    from stgl_dist.flows.sources.fields.velocities import plan_velocities
    from stgl_dist.flows.sources.tracks.datasets import holds_tracks
    from stgl_dist.flows.sources.tracks.trajectories import plan_trajectories

    items = _items(source)
    if hasattr(items[0], "data_vars") or (
        isinstance(items[0], Path) and not files.is_table(items[0])
    ):
        with files.opened(items[0]) as dataset:
            if not holds_tracks(dataset, given):
                return partial(plan_velocities, items)
    return partial(plan_trajectories, items)


def _load_array(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"cannot read {path} as an array of numbers: {error}") from error


def _items(source: Any) -> list[Any]:
    paths = source if isinstance(source, list | tuple) and source else [source]
    if all(isinstance(each, str | os.PathLike) for each in paths):
        return files.expand(paths)
    if isinstance(source, np.ndarray):
        return [Trajectories(source)]
    signs = ("data_vars", "__arrow_c_stream__", "columns")
    if isinstance(source, Trajectories | dict) or any(hasattr(source, sign) for sign in signs):
        return [source]
    raise InputError(
        f"a {type(source).__name__} is no flow. Give a built-in flow's name, a velocity function, "
        "files, an xarray Dataset, a data frame, or stgl.flows.Trajectories"
    )
