"""k-means on Dask workers, which read their points from the saved embedding."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.manifest import Checksum, read_array_header, writing
from stgl_dist.core.visibility import appears
from stgl_dist.linalg.kmeans import Centres, find_centres
from stgl_dist.linalg.kmeans_steps import Block
from stgl_dist.linalg.points import Points, Selection
from stgl_dist.methods.job import Embedding
from stgl_dist.parallel.dask_session import run_tasks
from stgl_dist.storage.checkpoints import read_record, write_record
from stgl_dist.storage.rows import read_rows, write_distributed

_CHUNK_BYTES = 1 << 27

_FILES = "embedding.npy", "active.npy"


def _read_chunk(
    folder: Path, listing: dict[str, list[Checksum]], selection: Selection, start: int, stop: int
) -> Block:
    vectors, active = (read_rows(folder / name, listing[name], start, stop) for name in _FILES)
    return selection.block(vectors, active, start)


class DaskPoints(Points):
    """Blocks are futures, which Dask makes again from the file if it loses a worker."""

    def __init__(self, client: Any, blocks: list[Any], size: int, d: int) -> None:
        self.client, self.blocks, self.size, self.d = client, blocks, size, d

    @classmethod
    def read(cls, client: Any, folder: Path, selection: Selection) -> "DaskPoints":
        """Have the workers read, and check, the embedding that is saved in ``folder``."""
        listing = read_record(folder, "embedding")["files"]
        with (path := folder / _FILES[0]).open("rb") as file:
            (M, n, d), dtype = read_array_header(path, file)
        size = M * n
        threads = max(sum(client.nthreads().values()), 1)
        count = min(threads * -(-size * d * dtype.itemsize // (threads * _CHUNK_BYTES)), size)
        blocks = [
            client.submit(
                _read_chunk,
                folder,
                listing,
                selection,
                i * size // count,
                (i + 1) * size // count,
                pure=False,
            )
            for i in range(count)
        ]
        return cls(client, blocks, size, min(selection.columns or d, d))

    def _each(self, step: Callable[..., np.ndarray], args: tuple[Any, ...]) -> list[np.ndarray]:
        done = dict(run_tasks(self.client, step, [(block, *args) for block in self.blocks]))
        return [done[position] for position in range(len(done))]

    def sum(self, step: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        return np.sum(self._each(step, args), axis=0)

    def least(self, count: int, step: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        rows = np.concatenate(self._each(step, args))
        return rows[np.argsort(rows[:, 0], kind="stable")[:count]]

    def derive(self, step: Callable[..., Block], *args: Any) -> Points:
        blocks = [self.client.submit(step, block, *args, pure=False) for block in self.blocks]
        return DaskPoints(self.client, blocks, self.size, self.d)


@contextmanager
def _on_disk(embedding: Embedding, work: Path) -> Iterator[Path]:
    """The embedding's folder. One that changed after its checkpoint is saved anew. Collective."""
    if embedding.folder is not None:
        yield embedding.folder
        return
    folder = work / "points"
    comm = embedding.layout.comm

    def make_folder() -> None:
        with writing(folder):
            folder.mkdir(exist_ok=True)

    comm.on_root(make_folder)
    with comm.together():
        appears(folder)
    arrays = zip(_FILES, (embedding.vectors, embedding.active), strict=True)
    listing = {name: write_distributed(embedding.layout, folder / name, a) for name, a in arrays}
    comm.on_root(lambda: write_record(folder, "embedding", {"key": "", "files": listing}))
    yield folder
    comm.on_root(lambda: shutil.rmtree(folder))


def centres_on_workers(
    client: Any, work: Path, embedding: Embedding, selection: Selection, k: int, **options: Any
) -> Centres:
    """The centres that the workers find. Collective; only rank 0 has the ``client``."""
    with _on_disk(embedding, work) as folder:
        return embedding.layout.comm.on_root(
            lambda: find_centres(DaskPoints.read(client, folder, selection), k, **options)
        )
