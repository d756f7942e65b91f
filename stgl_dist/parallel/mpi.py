"""A team of MPI ranks, and how a job on it ends when something fails."""

import math
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from stgl_dist.errors import InputError, SetupError, StglError
from stgl_dist.log import logger
from stgl_dist.parallel.launcher import launched_size
from stgl_dist.parallel.team import Team

T = TypeVar("T")

HOW_TO_INSTALL = "Run scripts/install-hpc in the stgl_dist checkout; `stgl doctor` says more"
_AGREE_SECONDS = 4.0  # how long a failed rank waits to learn whether all ranks failed
_SPIN_SECONDS = 0.1


def load_mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise SetupError(
            f"a distributed run needs MPI, PETSc and SLEPc, but mpi4py did not load ({error}). "
            + HOW_TO_INSTALL
        ) from error
    return MPI


def library_name() -> str:
    return " ".join(load_mpi().Get_library_version().strip("\0").splitlines()[0].split()[:3])


def world() -> Any:
    """All the launched ranks, once it is sure that they found each other."""
    comm = load_mpi().COMM_WORLD
    if comm.size < launched_size():
        raise SetupError(
            f"the launcher started {launched_size()} processes, but MPI joined only {comm.size}: "
            f"the launcher is not from the MPI that mpi4py uses ({library_name()}). Use that "
            "MPI's mpiexec, or build on the launcher's MPI with scripts/install-hpc --site-mpi"
        )
    return comm


@contextmanager
def open_team(comm: Any = None) -> Iterator[Team]:
    """The ranks of ``comm``; by default all that were launched, or this process alone.

    An error is raised on every rank if every rank meets it. Otherwise the others are stuck in a
    collective call, so the first rank that failed reports it and ends the job.
    """
    if comm is None and launched_size() == 1:
        yield Team()
        return
    team = MPITeam(world() if comm is None else comm)
    try:
        yield team
    except Exception as error:
        team.abort_unless_shared(error)
        raise
    finally:
        team.close()


class MPITeam(Team):
    """Works on a private copy of a communicator, so that the caller's messages are safe."""

    def __init__(self, comm: Any) -> None:
        super().__init__()
        self._MPI = MPI = load_mpi()
        comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError(f"comm must be an mpi4py communicator with this rank in it: {comm!r}")
        self.rank, self.size = comm.rank, comm.size
        arrival = [comm.Ibarrier()]
        if not self._wait(arrival, seconds=60):
            logger.warning(
                "still waiting for all %d ranks to make this call; "
                "to run on one rank alone, pass comm=MPI.COMM_SELF",
                self.size,
            )
            self._wait(arrival)
        self.comm, self._failures = comm.Dup(), comm.Dup()

    def close(self) -> None:
        self.comm.Free()
        self._failures.Free()

    def _wait(self, requests: list[Any], seconds: float = math.inf) -> bool:
        # MPI's own waits spin, which starves ranks and Dask workers that share the core.
        began = time.monotonic()
        while not self._MPI.Request.Testall(requests):
            waited = time.monotonic() - began
            if waited > seconds:
                return False
            if waited > _SPIN_SECONDS:
                time.sleep(0.0005)
            else:
                os.sched_yield()
        return True

    def _reduce(self, values: Any, operation: Any) -> Any:
        array = np.array(values, order="C")
        array = array.astype(np.int64) if array.dtype == bool else array
        self.traffic["reductions"] += 1
        self._wait([self.comm.Iallreduce(self._MPI.IN_PLACE, array, operation)])
        return array if array.ndim else array.item()

    def sum(self, values: Any) -> Any:
        return self._reduce(values, self._MPI.SUM)

    def max(self, values: Any) -> Any:
        return self._reduce(values, self._MPI.MAX)

    def allgather(self, item: T) -> list[T]:
        mine = np.frombuffer(pickle.dumps(item), np.uint8)
        lengths = np.zeros(self.size, np.int64)
        lengths[self.rank] = len(mine)
        lengths = self.sum(lengths)
        everyone = np.empty(lengths.sum(), np.uint8)
        self._wait([self.comm.Iallgatherv(mine, (everyone, lengths))])
        return [pickle.loads(each.data) for each in np.split(everyone, np.cumsum(lengths)[:-1])]

    def broadcast(self, item: T) -> T:
        content = bytearray(pickle.dumps(item) if self.rank == 0 else b"")
        length = self.sum(len(content))
        content = content if self.rank == 0 else bytearray(length)
        self._wait([self.comm.Ibcast(content, root=0)])
        return item if self.rank == 0 else pickle.loads(content)

    def alltoall(self, rows: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, counts = np.ascontiguousarray(rows), np.ascontiguousarray(counts, np.int64)
        coming = np.empty_like(counts)
        self.traffic["reductions"] += 1
        self._wait([self.comm.Ialltoall(counts, coming)])
        arrived = np.empty((coming.sum(), *rows.shape[1:]), rows.dtype)
        send, receive = (
            {p: part for p, part in enumerate(np.split(whole, np.cumsum(cuts)[:-1])) if part.size}
            for whole, cuts in ((rows, counts), (arrived, coming))
        )
        if self.rank in send:
            receive.pop(self.rank)[...] = send.pop(self.rank)
        self.swap(send, receive)()
        return arrived, coming

    def swap(
        self, send: Mapping[int, np.ndarray], receive: Mapping[int, np.ndarray]
    ) -> Callable[[], None]:
        requests = [
            call(raw[start : start + 2**30], p)  # MPI counts are 32-bit
            for call, arrays in ((self.comm.Irecv, receive), (self.comm.Isend, send))
            for p, raw in ((p, array.reshape(-1).view(np.uint8)) for p, array in arrays.items())
            for start in range(0, len(raw), 2**30)
        ]
        self.traffic["messages"] += len(send)
        self.traffic["bytes"] += sum(array.nbytes for array in send.values())

        def wait() -> None:
            self._wait(requests)

        return wait

    @contextmanager
    def together(self) -> Iterator[None]:
        failure: Exception | None = None
        try:
            yield
        except (StglError, OSError, MemoryError) as error:
            failure = error
        if self.sum(failure is not None):
            first = next(each for each in self.allgather(failure) if each is not None)
            raise failure or first

    def abort_unless_shared(self, error: Exception) -> None:
        """Return if all ranks failed; else report ``error``, once in all, and end the job."""
        everyone = [self._failures.Ibarrier()]
        if self._wait(everyone, _AGREE_SECONDS):
            return
        # Tell the higher ranks, so that only the lowest of those that failed speaks.
        notices = [self._failures.Isend(b"", p) for p in range(self.rank + 1, self.size)]
        if self._wait(everyone + notices, 0.5):
            return
        if any(self._failures.Iprobe() for _ in range(10)):
            time.sleep(2)
        if not isinstance(error, StglError | OSError | MemoryError):
            traceback.print_exception(error)
        cause = error if isinstance(error, StglError) else f"{type(error).__name__}: {error}"
        print(f"stgl: error on rank {self.rank}: {cause}", file=sys.stderr, flush=True)
        time.sleep(0.1)  # the launcher drops output that it has not forwarded yet
        self._MPI.COMM_WORLD.Abort(getattr(error, "exit_status", 1))
