"""What a process can spare itself if it runs one command and nothing else."""

import argparse
import atexit
import gc
import os


def travel_light(args: argparse.Namespace) -> None:
    """Together these save some tenths of a second, much of a small job."""
    # Imports make many objects and no garbage, and the system frees all at the end.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Numba would start colorama, which ends the output with an escape code if that is a terminal,
    # as a rank's is under Open MPI. It would spoil --json.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    on_dask = getattr(args, "scheduler", None) or getattr(args, "workers", None)
    if args.command in ("cluster", "update", "convert", "info") and not on_dask:
        # OpenBLAS would start a thread for each core, in each rank, and never use them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
