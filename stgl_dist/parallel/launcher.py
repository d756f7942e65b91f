"""What the environment says about the launcher, read without starting MPI."""

import os
import shutil
import sys
from pathlib import Path

# (size, rank) as set by Open MPI, by MPICH's and Intel's Hydra, by MVAPICH, and by srun.
_VARIABLES = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]


def _launched() -> tuple[int, int] | None:
    for size, rank in _VARIABLES:
        if size in os.environ and rank in os.environ:
            return int(os.environ[size]), int(os.environ[rank])
    return None


def is_launched() -> bool:
    return _launched() is not None


def launched_size() -> int:
    """How many copies of this program a launcher started."""
    return found[0] if (found := _launched()) else 1


def launched_rank() -> int:
    return found[1] if (found := _launched()) else 0


def launched_by_open_mpi() -> bool:
    return _VARIABLES[0][0] in os.environ


def first_on_machine() -> bool:
    names = "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID"
    return next((os.environ[name] == "0" for name in names if name in os.environ), False)


def default_launcher() -> str | None:
    """The mpiexec beside this Python, which belongs to its MPI; else the one on PATH."""
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


def environment_for_launch() -> dict[str, str]:
    """This process's environment, less what would tie new ranks to the job that started it."""
    ties = "OMPI_COMM_WORLD_", "PMI_", "PMIX_", "MV2_COMM_WORLD_", "SLURM_STEP_NUM_TASKS"
    ours = any(rank in os.environ for _, rank in _VARIABLES)
    return {
        name: value for name, value in os.environ.items() if not (ours and name.startswith(ties))
    }
