"""What a process can spare itself if it runs one command and nothing else."""

import argparse
import atexit
import gc
import os
import sys


def travel_light(args: argparse.Namespace) -> None:
    """Together these save some tenths of a second, much of a small job."""
    # Imports make many objects and no garbage, and the system frees all at the end.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # Numba would start colorama, which ends the output with an escape code if that is a terminal,
    # as a rank's is under Open MPI. It would spoil --json.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    on_dask = getattr(args, "scheduler", None) or getattr(args, "workers", None)
    if args.command in ("cluster", "update", "convert", "info") and not on_dask:
        # OpenBLAS would start a thread for each core, in each rank, and never use them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def hide_pandas_from_arrow() -> None:
    """Arrow imports pandas, if it is installed, only to ask whether a list is a data frame.

    It asks once, and no command hands it a frame. Anything else can still import pandas.
    """
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)
