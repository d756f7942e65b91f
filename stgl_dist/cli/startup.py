"""What a process can spare itself if it runs one command and nothing else."""

import argparse
import atexit
import gc
import os
import sys
from typing import Any


class _NoPandas:
    """Makes imports go as they do in the base install."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("this command does without pandas", name=name)


def travel_light(args: argparse.Namespace) -> None:
    """Together these save some tenths of a second, much of a small job."""
    # Imports make many objects and no garbage, and the system frees all at the end.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    on_dask = getattr(args, "scheduler", None) or getattr(args, "workers", None)
    if args.command in ("cluster", "convert", "info") and not on_dask:
        # Arrow loads pandas, if it can, only to ask whether a list is a Series.
        sys.meta_path.insert(0, _NoPandas())
        # OpenBLAS would start a thread for each core, in each rank, and never use them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
