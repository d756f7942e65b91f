"""The communicator of several MPI ranks."""

import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np

from stgl_dist.core.log import logger
from stgl_dist.errors import InputError, StglError
from stgl_dist.parallel import signals
from stgl_dist.parallel.communicator import Buffers, Communicator
from stgl_dist.parallel.ending import abort_unless_shared
from stgl_dist.parallel.machine import allowed_cores, cpu_quota
from stgl_dist.parallel.waiting import LARGE_BYTES, Transfer, wait
from stgl_dist.parallel.world import launched_size, load_mpi, world

T = TypeVar("T")

_DATA, _NOTICE = 0, 1  # tags
_PIECE_BYTES = 2**30  # MPI's counts have 32 bits, so longer messages travel in pieces


@contextmanager
def open_communicator(mpi_comm: Any = None) -> Iterator[Communicator]:
    """The ranks of ``mpi_comm``; by default all that were launched, or this process alone.

    An error is raised on every rank if every rank meets it. Otherwise the others are stuck in a
    collective call, so the first rank that failed reports it and ends the job.
    """
    if mpi_comm is None and launched_size() == 1:
        yield Communicator()
        return
    with signals.communicating():
        comm = MPICommunicator(world() if mpi_comm is None else mpi_comm)
        failures = comm.mpi.Dup()
        try:
            yield comm
        except BaseException as error:
            abort_unless_shared(failures, error)
            raise
        finally:
            comm.mpi.Free()
            failures.Free()


def _add_parts(parts: dict[int, list[np.ndarray]], whole: np.ndarray, counts: np.ndarray) -> None:
    """Append the rows for each rank that has any, at no cost for the many that have none."""
    peers = counts.nonzero()[0] if whole.size else counts[:0]
    start = 0
    for p, count in zip(peers.tolist(), counts[peers].tolist(), strict=True):
        parts[p].append(whole[start : start + count])
        start += count


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    if 0 < array.nbytes <= _PIECE_BYTES and array.dtype.kind in "biuf":
        return [array]
    raw = array.reshape(-1).view(np.uint8)
    return [raw[start : start + _PIECE_BYTES] for start in range(0, len(raw), _PIECE_BYTES)]


class MPICommunicator(Communicator):
    """Works on a private copy of a communicator, so that the caller's messages are safe."""

    def __init__(self, mpi_comm: Any) -> None:
        super().__init__()
        self._MPI = MPI = load_mpi()
        mpi_comm = mpi_comm.tompi4py() if hasattr(mpi_comm, "tompi4py") else mpi_comm
        if not isinstance(mpi_comm, MPI.Intracomm) or mpi_comm == MPI.COMM_NULL:
            raise InputError(
                f"comm must be an mpi4py communicator with this rank in it: {mpi_comm!r}"
            )
        self.rank, self.size = mpi_comm.rank, mpi_comm.size
        arrival = [mpi_comm.Ibarrier()]
        if not wait(arrival, seconds=60):
            logger.warning(
                "still waiting for all %d ranks to make this call; "
                "to run on one rank alone, pass comm=MPI.COMM_SELF",
                self.size,
            )
            wait(arrival)
        self.mpi = mpi_comm.Dup()
        machine = self.mpi.Split_type(MPI.COMM_TYPE_SHARED)
        self._neighbours = int(machine.size)
        shared_cores = machine.allreduce(allowed_cores(), MPI.BOR).bit_count()
        self._crowded = machine.size > min(shared_cores, cpu_quota())
        machine.Free()

    def _wait(self, request: Any, nbytes: int = 0) -> None:
        """For a collective call. All ranks must be known to be at one that moves many bytes."""
        if nbytes >= LARGE_BYTES:
            self._wait_for([], [(None, [request])])
        elif not request.Test():
            self._wait_for([request], [])

    def _wait_for(self, requests: list[Any], transfers: list[Transfer]) -> None:
        began = time.perf_counter()
        wait(requests, transfers=transfers, crowded=self._crowded)
        self.waited += time.perf_counter() - began

    def _allreduce(self, array: np.ndarray, operation: Any) -> np.ndarray:
        self.traffic["reductions"] += 1
        if array.nbytes >= LARGE_BYTES:
            self._wait(self.mpi.Ibarrier())
        self._wait(self.mpi.Iallreduce(self._MPI.IN_PLACE, array, operation), array.nbytes)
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

    def sum_before(self, values: np.ndarray) -> np.ndarray:
        found = np.zeros_like(values)
        self.traffic["reductions"] += 1
        self._wait(self.mpi.Ibarrier())
        self._wait(self.mpi.Iexscan(np.ascontiguousarray(values), found), values.nbytes)
        return found if self.rank else np.zeros_like(values)

    def allgather(self, item: T) -> list[T]:
        mine = np.frombuffer(pickle.dumps(item), np.uint8)
        lengths = np.zeros(self.size, np.int64)
        lengths[self.rank] = len(mine)
        lengths = self.sum(lengths)
        if lengths.sum() > _PIECE_BYTES:
            return [self.broadcast(item, root) for root in range(self.size)]
        everyone = np.empty(lengths.sum(), np.uint8)
        self._wait(self.mpi.Iallgatherv(mine, (everyone, lengths)), everyone.nbytes)
        return [pickle.loads(each.data) for each in np.split(everyone, np.cumsum(lengths)[:-1])]

    def broadcast(self, item: T, root: int = 0) -> T:
        content = bytearray(pickle.dumps(item) if self.rank == root else b"")
        length = self.sum(len(content))
        content = content if self.rank == root else bytearray(length)
        for start in range(0, length, _PIECE_BYTES):
            piece = memoryview(content)[start : start + _PIECE_BYTES]
            self._wait(self.mpi.Ibcast(piece, root=root), len(piece))
        return item if self.rank == root else pickle.loads(content)

    def counts_coming(self, counts: np.ndarray) -> np.ndarray:
        by_rank = np.ascontiguousarray(np.transpose(counts), np.int64)
        coming = np.empty_like(by_rank)
        self.traffic["reductions"] += 1
        self._wait(self.mpi.Ialltoall(by_rank, coming))
        return coming.T

    def exchange(
        self, arrays: Sequence[np.ndarray], counts: np.ndarray, coming: np.ndarray
    ) -> list[np.ndarray]:
        send: dict[int, list[np.ndarray]] = defaultdict(list)
        receive: dict[int, list[np.ndarray]] = defaultdict(list)
        found = []
        for at, array in enumerate(arrays):
            sent, received = (counts, coming) if counts.ndim == 1 else (counts[at], coming[at])
            arrived = np.empty((received.sum(), *array.shape[1:]), array.dtype)
            _add_parts(send, np.ascontiguousarray(array), sent)
            _add_parts(receive, arrived, received)
            found.append(arrived)
        own = zip(send.pop(self.rank, []), receive.pop(self.rank, []), strict=True)
        finish = self.swap(send, receive)
        for source, target in own:
            target[...] = source
        finish()
        return found

    def swap(self, send: Buffers, receive: Buffers) -> Callable[[], None]:
        requests: dict[int, list[Any]] = defaultdict(list)
        nbytes: dict[int, int] = defaultdict(int)  # both ways, so that the two ends agree on it
        byte = self._MPI.BYTE
        for call, buffers in ((self.mpi.Irecv, receive), (self.mpi.Isend, send)):
            for p, buffer in buffers.items():
                for array in buffer if isinstance(buffer, list) else [buffer]:
                    nbytes[p] += array.nbytes
                    requests[p] += [call((piece, byte), p, _DATA) for piece in _pieces(array)]
                    if buffers is send:
                        self.traffic["messages"] += 1
                        self.traffic["bytes"] += array.nbytes
        small: list[Any] = []
        transfers: list[Transfer] = []
        for p, theirs in requests.items():
            if nbytes[p] < LARGE_BYTES:
                small += theirs
            else:
                small.append(self.mpi.Isend(b"", p, _NOTICE))
                transfers.append((self.mpi.Irecv(bytearray(), p, _NOTICE), theirs))
        return partial(self._wait_for, small, transfers)

    def on_this_machine(self) -> int:
        return self._neighbours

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
