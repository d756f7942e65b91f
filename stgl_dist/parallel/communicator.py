"""The processes that share a run. Numerical code is written once, for one rank or many."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from stgl_dist.core.arrays import stable_order

T = TypeVar("T")
Buffers = Mapping[int, np.ndarray | list[np.ndarray]]  # for each rank, one message or several


class Communicator:
    """The communicator of a single process. Every method is collective in the MPI subclass.

    ``traffic`` counts this process's reductions, messages and bytes sent, and ``waited`` the
    seconds that it has spent waiting for messages.
    """

    rank = 0
    size = 1
    mpi: Any = None  # the mpi4py communicator, if MPI is in use

    def __init__(self) -> None:
        self.traffic = {"reductions": 0, "messages": 0, "bytes": 0}
        self.waited = 0.0

    def sum(self, values: Any) -> Any:
        """The elementwise sum over all ranks of a number or a small array."""
        return values

    def max(self, values: Any) -> Any:
        return values

    def sum_before(self, values: np.ndarray) -> np.ndarray:
        """The elementwise sum over the ranks below this one."""
        return np.zeros_like(values)

    def allgather(self, item: T) -> list[T]:
        """Every rank's small object, in rank order."""
        return [item]

    def broadcast(self, item: T) -> T:
        """Rank 0's small object."""
        return item

    def counts_coming(self, counts: np.ndarray) -> np.ndarray:
        """For each rank p, what it has in its ``counts[..., self.rank]``."""
        return counts

    def exchange(
        self, arrays: Sequence[np.ndarray], counts: np.ndarray, coming: np.ndarray
    ) -> list[np.ndarray]:
        """Send the next ``counts[p]`` rows of each array to each rank p; get ``coming[p]`` from it.

        With the shape (arrays, ranks), each array has counts of its own.
        """
        return list(arrays)

    def deliver(self, arrays: Sequence[np.ndarray], counts: np.ndarray) -> list[np.ndarray]:
        """:meth:`exchange`, where the receivers do not know the counts."""
        return self.exchange(arrays, counts, self.counts_coming(counts))

    def alltoall(self, rows: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """:meth:`deliver` for one array; returns what came, and its counts."""
        coming = self.counts_coming(counts)
        return self.exchange([rows], counts, coming)[0], coming

    def swap(self, send: Buffers, receive: Buffers) -> Callable[[], None]:
        """Start to exchange contiguous arrays with other ranks; call the result to wait."""
        return lambda: None

    def on_this_machine(self) -> int:
        """How many of the ranks share this one's memory."""
        return 1

    @contextmanager
    def together(self) -> Iterator[None]:
        """Around work with no communication: an error on any rank is raised on all."""
        yield

    def on_root(self, work: Callable[[], T]) -> T:
        """Run ``work`` on rank 0 alone; all ranks get its result or its error."""
        result: Any = None
        with self.together():
            if self.rank == 0:
                result = work()
        return self.broadcast(result)

    def by_rank(self, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stable order that groups rows by owner, and each owner's count. Not collective."""
        return stable_order(owners, self.size), np.bincount(owners, minlength=self.size)

    def route(self, owners: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
        """Send row i of each column to rank ``owners[i]``; rows arrive in the senders' order."""
        if self.size == 1:
            return list(columns)
        order, counts = self.by_rank(owners)
        return self.deliver([column[order] for column in columns], counts)
