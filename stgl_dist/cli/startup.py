"""What a process can spare itself if it runs one command and nothing else."""

import argparse
import atexit
import gc
import sys
from typing import Any


class _NoPandas:
    """Makes imports go as they do in the base install."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("this command does without pandas", name=name)


def travel_light(args: argparse.Namespace) -> None:
    """Each of these saves some tenths of a second, much of a small job."""
    # Imports make many objects and no garbage, and the system frees all at the end.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Arrow loads pandas, if it can, only to ask whether a list is a Series. Dask compares versions.
    on_dask = getattr(args, "scheduler", None) or getattr(args, "workers", None)
    if args.command in ("cluster", "convert", "info") and not on_dask:
        sys.meta_path.insert(0, _NoPandas())
