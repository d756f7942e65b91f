"""Trajectories in long tables, a row an observation: text, Parquet (Parcels 4) and data frames."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from stgl_dist.core.log import logger
from stgl_dist.errors import InputError
from stgl_dist.flows.sources.files import label, time_attributes
from stgl_dist.flows.sources.names import find, not_found
from stgl_dist.flows.sources.tracks.batches import BATCH, Batch, find_axes, hashed, make_batch
from stgl_dist.io.cells import Choice, DateParts, Table, log_tally, shown
from stgl_dist.io.files import InputFile
from stgl_dist.io.names import date_parts
from stgl_dist.io.spelling import Spelling
from stgl_dist.io.table import open_tables, sound_blocks
from stgl_dist.io.traits import Column
from stgl_dist.io.typed import open_parquet
from stgl_dist.io.values.ids import look_alikes, to_ids
from stgl_dist.io.values.numbers import MISSING, is_text, number_in, to_numbers
from stgl_dist.io.values.styles import Remarks, are_serials, number_style, time_style
from stgl_dist.io.values.times import TimeStyle, to_times


def _is_parquet(item: Any) -> bool:
    return isinstance(item, Path) and item.suffix.lower() in (".parquet", ".pq")


def _text(metadata: Mapping[bytes, bytes] | None) -> dict[str, str]:
    return {
        k.decode(errors="replace"): v.decode(errors="replace") for k, v in (metadata or {}).items()
    }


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


def _open(item: Any, given: Mapping[str, str], piece: Any) -> list[Table]:
    def is_header(row: list[str]) -> bool:
        known: dict[str, Any] = {name: {} for name in row}
        named = sum(bool(find(role, known, given)) for role in ("time", "lon", "lat", "x", "y"))
        return named > 1 and all(number_in(name) is None for name in row)

    if not _is_parquet(item):
        return open_tables(item, Spelling(), is_header)
    return list(filter(None, [open_parquet(InputFile(item, str(item)), piece)]))


def _attributes(item: Any, table: Table) -> tuple[dict[str, Any], dict[str, str]]:
    """Each column's, such as its units, and the table's."""
    names = table.names or [f"column {c + 1}" for c in range(table.width)]
    if table.typed is None:
        units = dict(zip(names, (table.layout and table.layout.units) or (), strict=False))
        return {name: {"units": units[name]} if name in units else {} for name in names}, {}
    schema = pq.read_schema(item) if _is_parquet(item) else table.typed.schema
    known: dict[str, Any] = {name: {} for name in names}
    known |= {each.name: _text(each.metadata) for each in schema}
    return known, _text(schema.metadata)


def _time_columns(table: Table, names: list[str], time: str | None) -> tuple[int, ...]:
    """With the time of day, if that stands beside the date; or a year, a month and so on."""
    parts = date_parts(dict(enumerate(names)))
    if "day" in parts and (time is None or names.index(time) in parts.values()):
        return DateParts.of(parts)
    if time is None:
        return ()
    at = names.index(time)
    for day in range(max(at - 1, 0), min(at + 1, len(names) - 1)):
        one, other = (Column([row[c] for row in table.rows if row[c:]]) for c in (day, day + 1))
        if one.is_day and other.is_clock:
            return day, day + 1
    return (at,)


class _Values:
    """Cells as numbers or dates, spelt as the whole table shows."""

    def __init__(
        self, table: Table, choice: Choice, time: str, ids: str | None, units: bool
    ) -> None:
        def times() -> Iterator[pa.Array]:
            return (cells.columns[time] for cells in sound_blocks(table, choice))

        sample, remarks = table.sample(choice.roles), Remarks()
        self.time, self.style = time, TimeStyle()
        try:
            if not units and is_text(sample[time]):
                cells = sample[time].filter(pc.invert(self._missing(sample[time])))
                self.style = time_style(cells, times, Spelling(), remarks, time)
        except InputError as error:
            raise InputError(f"column {time}: {_without_flags(str(error))}") from None
        plain = is_text(sample[time]) and not (units or self.style.dates or self.style.unit)
        if plain and are_serials(Column(sample[time].to_pylist()).numbers):
            remarks.warnings.append(
                f"column {time} is read as plain numbers, but may hold a spreadsheet's dates"
            )
        if self.style.periods is not None:
            raise self._refusal(time, self.style.periods[0])
        numbers = [
            c for n, c in sample.items() if n != ids and not (n == time and self.style.dates)
        ]
        try:  # coordinates are not written with grouped thousands
            self.decimal = number_style(numbers, None, Spelling(), remarks)
        except InputError:
            self.decimal = ","
        for text in remarks.warnings:
            logger.warning("%s: %s", table.name, _without_flags(text))

    @staticmethod
    def _missing(cells: pa.Array) -> pa.Array:
        return pc.is_in(
            pc.utf8_lower(pc.utf8_trim_whitespace(cells.fill_null(""))), pa.array(MISSING)
        )

    def _refusal(self, name: str, value: str) -> InputError:
        if name != self.time:
            return InputError(f"column {name} must hold numbers, and has {shown(value)}")
        return InputError(
            f"column {name} must hold numbers or dates such as 2002-01-31T06:00; "
            f"{shown(value)} is neither"
        )

    def of(self, name: str, cells: pa.Array) -> np.ndarray:
        """NaN or NaT where a value is missing."""
        if is_text(cells):  # so that blanks do not keep Arrow from reading the others
            cells = pc.utf8_trim_whitespace(cells)
            cells = pc.if_else(pc.equal(cells, ""), None, cells)
        if name == self.time and (self.style.dates or self.style.unit):
            times = to_times(cells, self.style, self.decimal)
            unread = times.unread
            values = np.where(unread, np.datetime64("NaT"), times.values.astype("datetime64[us]"))
        elif is_text(cells):
            unread = np.isnan(values := to_numbers(cells, self.decimal or ".").astype(float))
        else:
            cells = cells.cast(pa.timestamp("ms")) if pa.types.is_date(cells.type) else cells
            return cells.to_numpy(zero_copy_only=False)
        if unread.any() and is_text(cells):
            suspects = cells.filter(pa.array(unread))
            if len(odd := suspects.filter(pc.invert(self._missing(suspects)))):
                raise self._refusal(name, odd[0].as_py())
        return values


_TOTALS = re.compile(r"\s*((grand )?totals?|sum):?\s*", re.IGNORECASE)


def _without_flags(message: str) -> str:
    """Edge lists have flags for how dates are spelt, and tracks do not."""
    return re.split(r"\. (Pass|See) --| \(else pass", message)[0] + ". Write dates as 2002-01-31"


def _track_ids(cells: pa.Array, untyped: bool, doubts: list[str]) -> np.ndarray:
    """A track's number must not depend on the other ids in its block."""
    coded = (cells.cast(pa.string()) if untyped else cells).dictionary_encode()
    names = pc.utf8_trim_whitespace(coded.dictionary) if untyped else coded.dictionary
    doubts += look_alikes(pc.unique(names), "tracks")
    return hashed(names.to_numpy(zero_copy_only=False))[coded.indices.to_numpy()]


def _batches(
    item: Any, table: Table, given: Mapping[str, str], file: int | None
) -> Iterator[Batch]:
    known, about = _attributes(item, table)
    names = table.names or list(known)
    axes = find_axes(known, about, given, label(item))
    time, track = find("time", known, given), find("id", known, given)
    when = _time_columns(table, names, time)
    if not when or (time is None and "time" in given):
        raise not_found("time", label(item), known, given)
    if track is None and (file is None or "id" in given):  # else each file is one trajectory
        raise not_found("id", label(item), known, given)
    time = time or names[when[0]]
    known[time] = {**known[time], **time_attributes(known[time], given)}
    roles = {name: (names.index(name),) for name in (track or time, *axes.values())}
    choice = Choice({**roles, time: when}, table.width)
    values = _Values(
        table, choice, time, track, bool(re.search("since| as ", known[time]["units"]))
    )
    doubts, skipped = list[str](), Counter[str]()
    for cells in sound_blocks(table, choice):
        rows = pa.record_batch(cells.columns)
        if track:
            rows = rows.filter(to_ids(rows[track], untyped=table.typed is None).is_valid())
            skipped["rows with no id, which are skipped: {:,}"] += len(cells.columns[track]) - len(
                rows
            )
        if track and len(rows) and _TOTALS.fullmatch(str(rows[track][-1].as_py())):
            rows = rows[:-1]
            skipped["rows of totals, which are skipped: {:,}"] += 1
        for start in range(0, len(rows), BATCH):
            some = rows[start : start + BATCH]
            read = {name: values.of(name, some[name]) for name in (time, *axes.values())}
            missing = np.logical_or.reduce([each != each for each in read.values()])
            skipped["rows with no time or no position, which are skipped: {:,}"] += int(
                missing.sum()
            )
            if missing.all():
                continue
            ids = np.full(len(some), file or 0)
            ids = _track_ids(some[track], table.typed is None, doubts) if track else ids
            batch = make_batch(ids, time, axes, known, read.__getitem__)
            batch.columns = f"{track or 'a file each'}, {batch.columns}"
            yield batch
    log_tally(table.name, skipped)
    for doubt in doubts[:1]:
        logger.warning("%s: %s", table.name, doubt)


def table_batches(
    item: Any, given: Mapping[str, str], piece: Any, file: int | None
) -> Iterator[Batch]:
    try:
        for table in _open(item, given, piece):
            yield from _batches(item, table, given, file)
    except pa.ArrowException as error:
        raise InputError(f"cannot read {label(item)} as a table: {error}") from error
