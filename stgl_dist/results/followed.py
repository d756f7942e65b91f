"""``trajectories.parquet``: the label of each trajectory of a followed flow."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stgl_dist.core import manifest as files
from stgl_dist.core.visibility import appears
from stgl_dist.errors import InputError
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.results.contents import Contents
from stgl_dist.results.files import Listing

TRAJECTORIES = "trajectories.parquet"


def write_trajectories(
    folder: Path,
    comm: Communicator,
    ids: Sequence[np.ndarray],
    labels: Sequence[np.ndarray],
    confidence: Sequence[np.ndarray],
) -> Listing:
    """Each rank writes its own trajectories of each window as a part. Collective."""

    def make_folder() -> None:
        with files.writing(folder):
            (folder / TRAJECTORIES).mkdir(exist_ok=True)

    comm.on_root(make_folder)
    mine: Listing = {}
    with comm.together():
        appears(folder / TRAJECTORIES)
        for w, own in enumerate(ids):
            if not len(own):
                continue
            columns = {"trajectory": own, "window": np.full(len(own), w, np.int32)}
            columns |= {"cluster": labels[w].astype(np.int32), "confidence": confidence[w]}
            pq.write_table(pa.table(columns), content := io.BytesIO())
            name = f"{TRAJECTORIES}/part-{w:05d}-{comm.rank:05d}.parquet"
            mine[name] = [files.write_bytes(folder / name, content.getbuffer())]
    return dict(sorted(item for part in comm.allgather(mine) for item in part.items()))


def trajectory_table(result: Contents) -> pa.Table:
    """``trajectory``, ``window``, ``cluster`` and ``confidence``, in the order of the store."""
    names = [name for name in result.summary["files"] if name.startswith(TRAJECTORIES)]
    if not names:
        raise InputError("only a flow made with --follow (follow=True) has labelled trajectories")
    return pa.concat_tables(pq.read_table(result.stored.file(name)) for name in names)
