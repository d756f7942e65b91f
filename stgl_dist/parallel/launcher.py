"""What the environment says about the launcher, read without starting MPI."""

import os

# (size, rank) as set by Open MPI, by MPICH's and Intel's Hydra, by MVAPICH, and by srun.
_VARIABLES = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]


def _launched() -> tuple[int, int]:
    for size, rank in _VARIABLES:
        if size in os.environ and rank in os.environ:
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


def launched_size() -> int:
    """How many copies of this program a launcher started."""
    return _launched()[0]


def launched_rank() -> int:
    return _launched()[1]
