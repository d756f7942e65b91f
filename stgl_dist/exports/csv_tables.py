"""A result's tables as CSV, written so that a spreadsheet runs none of the user's text."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from stgl_dist.results.contents import Contents
from stgl_dist.results.eddies.table import Eddies
from stgl_dist.results.timeline import time_names

# The apostrophe is escaped too, so that removing one leading apostrophe restores every id.
_FORMULA = r"^(?:[\t\r\n']|[\s\pZ]*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
_NEGATIVE_NUMBER = r"^-[0-9]+(?:\.[0-9]+)?$"


def _inert(column: pa.Array) -> pa.Array:
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    risky = pc.and_not(
        pc.match_substring_regex(column, _FORMULA),
        pc.match_substring_regex(column, _NEGATIVE_NUMBER),
    )
    return pc.if_else(risky, pc.utf8_replace_slice(column, 0, 0, "'"), column)


def csv_times(result: Contents) -> pa.Array:
    times = result.times
    return pa.array(times if times.dtype.kind in "iuf" else time_names(times))


def write_csv(pieces: Iterable[pa.Table], path: Path) -> None:
    with path.open("wb") as file:
        for number, piece in enumerate(pieces):
            if number == 0:  # Arrow would quote every heading
                heads = _inert(pa.array(piece.column_names)).to_pylist()
                file.write(",".join(map(_quoted, heads)).encode() + b"\n")
            inert = pa.table([_inert(column) for column in piece.columns], piece.column_names)
            csv.write_csv(inert, file, csv.WriteOptions(include_header=False))


def _quoted(head: str) -> str:
    return head if head.isidentifier() else '"' + head.replace('"', '""') + '"'


def write_eddies(eddies: Eddies, path: Path) -> None:
    write_csv([eddies.table(csv_times(eddies.result))], path)
