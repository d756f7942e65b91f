"""One ``.npy`` file whose rows the ranks write and read side by side. All of it is collective."""

import math
import os
import zlib
from pathlib import Path

import numpy as np

from stgl_dist.parallel.layout import Layout
from stgl_dist.storage import manifest as files


def write_views(layout: Layout, path: Path, local: np.ndarray) -> list[files.Checksum]:
    """Write local rows into an array of shape (views, n, ...); return the file's checksums."""
    team = layout.team
    header = files.array_header((layout.n_views, layout.n, *local.shape[1:]), local.dtype)
    spans = [team.on_root(lambda: files.write_bytes(path, header))]
    row_bytes = local.itemsize * math.prod(local.shape[1:])
    offset, step, crc = len(header) + layout.start * row_bytes, 1 + 2**22 // row_bytes, 0
    with team.together(), files.writing(path), path.open("r+b") as file:
        file.seek(offset)
        for first in range(0, len(local), step):
            piece = files.raw_bytes(local[first : first + step])
            file.write(piece)
            crc = zlib.crc32(piece, crc)
        if team.size > 1:  # other nodes must see it
            file.flush()
            os.fsync(file.fileno())
    return spans + team.allgather([offset, len(local) * row_bytes, crc])


def read_views(layout: Layout, path: Path, spans: list[files.Checksum]) -> np.ndarray:
    """This rank's rows, mapped from the file, once the ranks have verified it between them."""
    team = layout.team
    with team.together():
        files.verify(path, spans, share=slice(team.rank, None, team.size))
    whole = np.asarray(np.load(path, mmap_mode="c"))
    return whole.reshape(-1, *whole.shape[2:])[layout.start : layout.stop]
