"""Work files, and running one stage's tasks on threads or on Dask."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from io import BufferedReader
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from stgl_dist.parallel.dask_session import run_tasks
from stgl_dist.parallel.threads import cores
from stgl_dist.storage.manifest import damaged, raw_bytes, writing

_MAX_THREADS = 4  # each holds a block, so this bounds the memory


@contextmanager
def _whole(path: Path) -> Iterator[Any]:
    partial = path.with_name(f"{path.name}.{os.urandom(6).hex()}")
    with writing(path):
        with pa.OSFile(str(partial), "wb") as file:
            yield file
        partial.replace(path)


def save(path: Path, **arrays: Any) -> None:
    """Write arrays of any lengths, whole or not at all, leaving out those that are None."""
    lists = {
        name: pa.LargeListArray.from_arrays([0, len(array)], pa.array(array))
        for name, array in arrays.items()
        if array is not None
    }
    batch = pa.record_batch(lists)
    with _whole(path) as file, pa.ipc.new_file(file, batch.schema) as writer:
        writer.write_batch(batch)


def save_raw(path: Path, *arrays: np.ndarray) -> None:
    """Write arrays end to end, for files of which many tasks each read a little."""
    with _whole(path) as file:
        for array in arrays:
            file.write(raw_bytes(array))


def read_raw(file: BufferedReader, offset: int, dtype: Any, count: int) -> np.ndarray:
    array = np.empty(count, dtype)
    file.seek(offset)
    if file.readinto(array.data) != array.nbytes:
        raise damaged(Path(file.name), "it is cut short")
    return array


def start_flush(path: Path) -> None:
    """Have the system write a file out now, beside the work, so that less waits at the end."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def load(path: Path) -> dict[str, pa.Array]:
    """Map the arrays of a work file; only what is touched is read."""
    with pa.memory_map(str(path)) as file:
        batch = pa.ipc.open_file(file).get_batch(0)
    return {name: batch[name].values for name in batch.schema.names}


def in_order(
    client: Any, task: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """Yield ``task(*args)`` in order, taking only a few arguments ahead of the results."""
    waiting = iter(arguments)
    if client is not None:
        while wave := list(islice(waiting, 4 * max(sum(client.nthreads().values()), 1))):
            results = dict(run_tasks(client, task, wave))
            yield from (results.pop(position) for position in range(len(wave)))
        return
    threads = min(cores(), _MAX_THREADS)
    running: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for args in waiting:
            running.append(pool.submit(task, *args))
            if len(running) > threads + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
