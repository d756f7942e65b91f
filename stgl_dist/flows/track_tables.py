"""Trajectories in long tables, a row an observation: CSV, Parquet (Parcels 4) and data frames."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

from stgl_dist.errors import InputError
from stgl_dist.flows.files import label
from stgl_dist.flows.names import find, not_found
from stgl_dist.flows.tracks import BATCH, Batch, find_axes, hashed, make_batch


def _is_parquet(item: Any) -> bool:
    return isinstance(item, Path) and item.suffix.lower() in (".parquet", ".pq")


def _text(metadata: Mapping[bytes, bytes] | None) -> dict[str, str]:
    return {
        k.decode(errors="replace"): v.decode(errors="replace") for k, v in (metadata or {}).items()
    }


def _csv(path: Path) -> tuple[Any, dict[str, Any]]:
    """A reader of text columns, and the units in a second header line, as ERDDAP writes."""
    with pa.input_stream(path) as stream:
        lines = stream.read(1 << 16).decode("utf-8-sig", errors="replace").splitlines() or [""]
    skip = next((k for k, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
    delimiter = max(
        ",\t; ", key=lambda mark: (mark in lines[skip], mark != " ", lines[skip].count(mark))
    )
    names, second = (
        [word.strip().strip('"') for word in line.split(delimiter)]
        for line in [*lines, ""][skip : skip + 2]
    )
    has_units = len(names) == len(second) and any(word.startswith("degrees") for word in second)
    reader = csv.open_csv(
        path,
        csv.ReadOptions(column_names=names, skip_rows=skip + 1 + has_units, block_size=1 << 24),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), strings_can_be_null=True
        ),
    )
    return reader, {name: {"units": second[k]} if has_units else {} for k, name in enumerate(names)}


def _values(rows: Any, name: str) -> np.ndarray:
    column = rows.column(name)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    if str(column.type) in ("string", "large_string", "string_view"):
        text = pc.utf8_trim_whitespace(column.cast(pa.string()))
        text = pc.if_else(pc.equal(text, ""), None, text)
        first = next(iter(text.drop_null()[:1].to_pylist()), "")
        kind = pa.float64()
        if re.match(r"\d{4}-\d\d-", first):
            zoned = re.search(r"[T ]\d.*(Z|[-+]\d\d(:?\d\d)?)$", first)
            kind = pa.timestamp("ns", "UTC" if zoned else None)
        try:
            column = text.cast(kind)
        except pa.ArrowInvalid as error:
            raise InputError(
                f"column {name} must hold numbers, or ISO dates such as 2002-01-31T06:00: {error}"
            ) from None
    return column.to_numpy(zero_copy_only=False)


def table_pieces(item: Any) -> list[Any]:
    """Runs of row groups that one task reads. Text is read from its start, by one task."""
    if not _is_parquet(item):
        return [None]
    try:
        metadata = pq.read_metadata(item)
    except pa.ArrowException as error:
        raise InputError(f"cannot read {item} as Parquet: {error}") from error
    groups = metadata.num_row_groups
    size = max(BATCH * groups // max(metadata.num_rows, 1), 1)
    return [range(low, min(low + size, groups)) for low in range(0, groups, size)]


def table_batches(
    item: Any, given: Mapping[str, str], piece: Any, file: int | None
) -> Iterator[Batch]:
    try:
        yield from _batches(item, given, piece, file)
    except pa.ArrowException as error:
        raise InputError(f"cannot read {label(item)} as a table: {error}") from error


def _batches(item: Any, given: Mapping[str, str], piece: Any, file: int | None) -> Iterator[Batch]:
    about: dict[str, str] = {}
    if isinstance(item, Path) and not _is_parquet(item):
        reader, known = _csv(item)
    else:
        table = pq.ParquetFile(item) if _is_parquet(item) else pa.table(item)
        schema = table.schema_arrow if _is_parquet(item) else table.schema
        known, about = {each.name: _text(each.metadata) for each in schema}, _text(schema.metadata)
    axes = find_axes(known, about, given, label(item))
    time, track = find("time", known, given), find("id", known, given)
    if time is None:
        raise not_found("time", label(item), known, given)
    if track is None and (file is None or "id" in given):  # else each file is one trajectory
        raise not_found("id", label(item), known, given)
    if _is_parquet(item):
        columns = list({time, track or time, *axes.values()})
        reader = table.iter_batches(BATCH, row_groups=list(piece), columns=columns)
    elif not isinstance(item, Path):
        reader = table.to_batches(BATCH)
    for rows in reader:
        rows = rows.filter(pc.is_valid(rows.column(track))) if track else rows
        if rows.column(time).null_count == rows.num_rows:
            continue
        ids = np.full(rows.num_rows, file or 0)
        if track:
            coded = rows.column(track).dictionary_encode()
            ids = hashed(coded.dictionary.to_numpy(zero_copy_only=False))[coded.indices.to_numpy()]
        batch = make_batch(ids, time, axes, known, partial(_values, rows))
        batch.columns = f"{track or 'a file each'}, {batch.columns}"
        yield batch
