"""One run for each subject or site of a table, and numbers for the communities that they share."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from stgl_dist.core import manifest as files
from stgl_dist.core.log import logger
from stgl_dist.errors import InputError, StorageError
from stgl_dist.exports.csv_tables import _inert
from stgl_dist.graph.groups import group_values
from stgl_dist.parallel.mpi import open_communicator
from stgl_dist.pipeline.run import Request, run
from stgl_dist.results.result import Result
from stgl_dist.storage.appending import joined_ids

LABELS, COMMUNITIES = "labels.parquet", "communities.csv"
ALIKE = 0.6  # the least cosine for one number; two unrelated halves of the same vertices have 0.5


@dataclass
class Group:
    """Community c of ``result`` has the shared number ``numbers[c]``.

    ``likeness[c]`` is its cosine with the earlier groups' community, or NaN if it is a new one.
    """

    value: str
    result: Result
    numbers: np.ndarray
    likeness: np.ndarray


def _unit_rows(table: sp.csr_array) -> sp.csr_array:
    lengths = np.sqrt(table.multiply(table).sum(axis=1))
    return sp.csr_array(sp.diags_array(1 / np.maximum(lengths, 1e-300)) @ table)


def _profiles(result: Result, positions: np.ndarray, n: int) -> sp.csr_array:
    """Shape (k, n): in how many snapshots each vertex is an active member, scaled to length 1."""
    counts, done = sp.csr_array((result.n_clusters, n)), 0
    for batch in result.stored.batches(result.stored.pair_columns):
        _, vertices, labels, _ = result.stored.active_pairs(batch, done)
        places = labels[labels >= 0], positions[vertices[labels >= 0]]
        counts += sp.csr_array((np.ones(len(places[0])), places), counts.shape)
        done += len(batch)
    return _unit_rows(counts)


def numbered_alike(results: dict[str, Result]) -> Iterator[Group]:
    """Pair each result's communities, one to one, with the sums of the earlier ones' profiles."""
    ids, known = next(iter(results.values())).stored.ids, sp.csr_array((0, 0))
    for value, result in results.items():
        ids, positions = joined_ids(ids, result.stored.ids)
        own = _profiles(result, positions, len(ids))
        (k, n), count = own.shape, known.shape[0]
        known.resize(count, n)
        cosines = (own @ _unit_rows(known).T).toarray()
        rows, columns = linear_sum_assignment(cosines * (cosines >= ALIKE), maximize=True)
        paired = cosines[rows, columns] >= ALIKE
        numbers, likeness = np.full(k, -1), np.full(k, np.nan)
        numbers[rows[paired]], likeness[rows[paired]] = (
            columns[paired],
            cosines[rows, columns][paired],
        )
        numbers[numbers < 0] = count + np.arange(k - paired.sum())
        known.resize(count + k - paired.sum(), n)
        known += sp.csr_array((np.ones(k), (numbers, np.arange(k))), (known.shape[0], k)) @ own
        yield Group(value, result, numbers, likeness)


def _label_rows(group: Group) -> Iterator[pa.Table]:
    for batch in group.result.stored.batches():
        own = batch["cluster"].to_numpy()
        yield pa.table(
            {"group": pa.repeat(group.value, len(batch))}
            | {name: batch[name] for name in ("snapshot", "time", "vertex")}
            | {"cluster": np.append(group.numbers, -1)[own].astype(np.int32), "own_cluster": own}
            | {name: batch[name] for name in ("active", "confidence")}
        )


def _write_tables(folder: Path, groups: list[Group]) -> None:
    schemas = [next(_label_rows(group)).schema for group in groups]
    # One group's ids or times may be all whole numbers while another's are not.
    schema = pa.schema(
        (field.name, field.type if all(s.field(field.name) == field for s in schemas) else "string")
        for field in schemas[0]
    )
    with files.writing(folder):
        with pq.ParquetWriter(unfinished := folder / f".{LABELS}", schema) as writer:
            for group in groups:
                for table in _label_rows(group):
                    writer.write_table(table.cast(schema))
        unfinished.replace(folder / LABELS)
    rows: list[Any] = [("group", "cluster", "own_cluster", "likeness", "mean_size")]
    for group, name in zip(
        groups, _inert(pa.array(g.value for g in groups)).to_pylist(), strict=True
    ):
        sizes = group.result.sizes.sum(axis=0) / np.maximum((group.result.sizes > 0).sum(axis=0), 1)
        for own, (number, likeness) in enumerate(zip(group.numbers, group.likeness, strict=True)):
            rows.append(
                (name, number, own, f"{likeness:.3f}".replace("nan", ""), f"{sizes[own]:.1f}")
            )
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    files.write_bytes(folder / COMMUNITIES, text.getvalue().encode())


def _check_folder(folder: Path, request: Request) -> None:
    """Refuse a folder that holds anything but what such a run writes."""
    names = [p.name for p in folder.iterdir() if p.name[0] != "."] if folder.is_dir() else []
    if folder.is_file() or any("=" not in n and n not in (LABELS, COMMUNITIES) for n in names):
        raise StorageError(
            f"{folder} exists, and is not from a run with --by. Choose another output"
        )
    if names and not (request.overwrite or request.resume):
        raise StorageError(
            f"{folder} exists. Pass --overwrite or --resume, or choose another output"
        )
    with files.writing(folder):  # they would be stale if a run failed
        for name in (LABELS, COMMUNITIES):
            (folder / name).unlink(missing_ok=True)


def run_by(request: Request, column: str) -> list[dict[str, Any]]:
    """Write a result for each value of ``column``, and the tables of all. Collective.

    Returns each one's value, folder and shared numbers.
    """
    if request.read.only is not None or request.stop_after_embedding:
        raise InputError("--by takes neither --only nor --stop-after")
    folder, results = Path(request.output or "").expanduser().resolve(), dict[str, Result]()
    with open_communicator(request.comm) as comm:
        values = comm.on_root(lambda: group_values(request.data, column, request.read))
        comm.on_root(lambda: _check_folder(folder, request))
        for value in values:
            logger.info("%s = %s", column, value)
            name = re.sub(
                r"[^\w .=-]|^\.",
                lambda odd: quote(odd[0], safe="").replace(".", "%2E"),
                f"{column}={value}",
            )
            read = replace(request.read, only=f"{column}={value}")
            try:
                result = run(replace(request, read=read, output=folder / name))
            except InputError as error:
                raise InputError(f"for {read.only}: {error}") from None
            assert result is not None
            results[value] = result

        def finish() -> list[dict[str, Any]]:
            _write_tables(folder, groups := list(numbered_alike(results)))
            return [
                {"value": g.value, "output": str(g.result.path), "clusters": g.numbers.tolist()}
                for g in groups
            ]

        return comm.on_root(finish)
