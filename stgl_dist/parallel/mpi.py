"""A team of MPI ranks."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from stgl_dist.errors import InputError, SetupError, StglError
from stgl_dist.log import logger
from stgl_dist.parallel import signals
from stgl_dist.parallel.ending import abort_unless_shared, wait
from stgl_dist.parallel.launcher import launched_by_open_mpi, launched_size
from stgl_dist.parallel.team import Parcels, Team

T = TypeVar("T")

HOW_TO_INSTALL = "Run scripts/install-hpc in the stgl_dist checkout; `stgl doctor` says more"


def load_mpi() -> Any:
    """``mpi4py.MPI``, started."""
    # MPICH dies as it starts under Open MPI's launcher, so look at the library first.
    look_first = launched_by_open_mpi() and "mpi4py.MPI" not in sys.modules
    try:
        import mpi4py

        if look_first:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise SetupError(
            f"a distributed run needs MPI, PETSc and SLEPc, but mpi4py did not load ({error}). "
            + HOW_TO_INSTALL
        ) from error
    if not MPI.Is_initialized():
        if launched_by_open_mpi() and MPI.get_vendor()[0] != "Open MPI":
            raise _foreign_launcher("this is Open MPI's launcher", MPI)
        MPI.Init_thread()
    return MPI


def library_name(MPI: Any) -> str:
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _foreign_launcher(evidence: str, MPI: Any) -> SetupError:
    return SetupError(
        f"the launcher is not from the MPI that mpi4py uses ({library_name(MPI)}): {evidence}. "
        "Use that MPI's mpiexec, give srun the right --mpi, or build on the launcher's MPI with "
        "scripts/install-hpc --site-mpi"
    )


def world() -> Any:
    """All the launched ranks, once it is sure that they found each other."""
    MPI = load_mpi()
    if (joined := MPI.COMM_WORLD.size) < launched_size():
        evidence = f"it started {launched_size()} processes, and MPI joined only {joined}"
        raise _foreign_launcher(evidence, MPI)
    return MPI.COMM_WORLD


@contextmanager
def open_team(comm: Any = None) -> Iterator[Team]:
    """The ranks of ``comm``; by default all that were launched, or this process alone.

    An error is raised on every rank if every rank meets it. Otherwise the others are stuck in a
    collective call, so the first rank that failed reports it and ends the job.
    """
    if comm is None and launched_size() == 1:
        yield Team()
        return
    with signals.communicating():
        team = MPITeam(world() if comm is None else comm)
        failures = team.comm.Dup()
        try:
            yield team
        except BaseException as error:
            abort_unless_shared(failures, error)
            raise
        finally:
            team.comm.Free()
            failures.Free()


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
        if not wait(arrival, seconds=60):
            logger.warning(
                "still waiting for all %d ranks to make this call; "
                "to run on one rank alone, pass comm=MPI.COMM_SELF",
                self.size,
            )
            wait(arrival)
        self.comm = comm.Dup()

    def _allreduce(self, array: np.ndarray, operation: Any) -> np.ndarray:
        self.traffic["reductions"] += 1
        wait([self.comm.Iallreduce(self._MPI.IN_PLACE, array, operation)])
        return array

    def _reduce(self, values: Any, operation: Any) -> Any:
        given = np.asarray(values)
        array = np.empty(given.size + 1, np.int64 if given.dtype == bool else given.dtype)
        # News of a signal rides along, so that all ranks stop at the same call.
        heard = 0 if signals.state.saving else signals.state.heard
        array[:-1], array[-1] = given.reshape(-1), heard > 0
        if self._allreduce(array, operation)[-1]:
            raise signals.interrupted(self._allreduce(np.array([heard]), self._MPI.MAX).item())
        return array[:-1].reshape(given.shape) if given.ndim else array[0].item()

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
        wait([self.comm.Iallgatherv(mine, (everyone, lengths))])
        return [pickle.loads(each.data) for each in np.split(everyone, np.cumsum(lengths)[:-1])]

    def broadcast(self, item: T, root: int = 0) -> T:
        content = bytearray(pickle.dumps(item) if self.rank == root else b"")
        length = self.sum(len(content))
        content = content if self.rank == root else bytearray(length)
        wait([self.comm.Ibcast(content, root=root)])
        return item if self.rank == root else pickle.loads(content)

    def alltoall(self, rows: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, counts = np.ascontiguousarray(rows), np.ascontiguousarray(counts, np.int64)
        coming = np.empty_like(counts)
        self.traffic["reductions"] += 1
        wait([self.comm.Ialltoall(counts, coming)])
        arrived = np.empty((coming.sum(), *rows.shape[1:]), rows.dtype)
        send, receive = (
            {p: part for p, part in enumerate(np.split(whole, np.cumsum(cuts)[:-1])) if part.size}
            for whole, cuts in ((rows, counts), (arrived, coming))
        )
        if self.rank in send:
            receive.pop(self.rank)[...] = send.pop(self.rank)
        self.swap(send, receive)()
        return arrived, coming

    def swap(self, send: Parcels, receive: Parcels) -> Callable[[], None]:
        coming, going = (
            [
                (p, array.reshape(-1).view(np.uint8))
                for p, parcel in parcels.items()
                for array in (parcel if isinstance(parcel, list) else [parcel])
            ]
            for parcels in (receive, send)
        )
        requests = [
            call(raw[start : start + 2**30], p)  # MPI counts are 32-bit
            for call, messages in ((self.comm.Irecv, coming), (self.comm.Isend, going))
            for p, raw in messages
            for start in range(0, len(raw), 2**30)
        ]
        self.traffic["messages"] += len(going)
        self.traffic["bytes"] += sum(len(raw) for _, raw in going)

        def finish() -> None:
            wait(requests)

        return finish

    def on_this_machine(self) -> int:
        machine = self.comm.Split_type(self._MPI.COMM_TYPE_SHARED)
        count = machine.size
        machine.Free()
        return int(count)

    @contextmanager
    def together(self) -> Iterator[None]:
        failure: Exception | None = None
        try:
            with signals.communicating(False):
                yield
        except signals.Stop:
            pass  # the reduction below tells everyone
        except (StglError, OSError, MemoryError) as error:
            failure = error
        if first := self.max(0 if failure is None else self.size - self.rank):
            if failure is not None and self.rank:
                failure.add_note(f"on rank {self.rank}")
            shared = self.broadcast(failure, root=self.size - first)
            assert shared is not None
            raise failure or shared
