"""New rows for a record: those that are late, far ahead, or were given before."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stgl_dist.core.wording import counted
from stgl_dist.errors import InputError
from stgl_dist.graph import pace
from stgl_dist.graph.conversion import scratch
from stgl_dist.graph.conversion.sorting import ends_of
from stgl_dist.graph.conversion.survey import Survey, read_all
from stgl_dist.graph.formats.source import Source
from stgl_dist.graph.options import MONTHS, Earlier, NoEdges, ReadOptions, parse_window
from stgl_dist.io.cells import numbered_cells
from stgl_dist.io.spelling import SECONDS
from stgl_dist.io.values.times import OPEN, to_times, unit_of

_MARKED_ROWS, _MARKED_INPUTS = 8, 10

Mark = list[Any]  # a time, and the sources and the targets of a few rows at that time


def _starts(survey: Survey) -> Iterator[np.ndarray]:
    for path in survey.files:
        starts = scratch.load(path)["start"].to_numpy()
        yield starts[starts > -OPEN].astype(np.result_type(starts, np.int64))


def _pairs_at(path: Path, time: Any) -> tuple[np.ndarray, np.ndarray]:
    edges = scratch.load(path)
    rows = np.flatnonzero(edges["start"].to_numpy() == time)
    return ends_of(path, edges | {end: edges[end].take(rows) for end in ("source", "target")})


def marks(survey: Survey, earlier: Earlier | None) -> list[Mark]:
    """A few of the latest rows of this input and of the last ones, by which to know them again."""
    known = earlier.record.get("marks", []) if earlier else []
    if not len(starts := scratch.load(survey.files[-1])["start"]):
        return known
    time = pc.max(starts).as_py()
    ends = _pairs_at(survey.files[-1], time)
    rows = np.unique(np.linspace(0, len(ends[0]) - 1, _MARKED_ROWS).astype(int))
    mark = [
        time,
        *(survey.vertices.take(each[rows]).cast(pa.string()).to_pylist() for each in ends),
    ]
    return [*known, mark][-_MARKED_INPUTS:]


def _has(survey: Survey, mark: Mark) -> bool:
    found = [_pairs_at(path, mark[0]) for path in survey.files]
    if not any(len(i) for i, _ in found):
        return False
    ids, n = survey.vertices.cast(pa.string()), np.int64(len(survey.vertices))
    i, j = (pc.index_in(pa.array(each), ids).fill_null(-1).to_numpy() for each in mark[1:])
    pairs = np.concatenate([u * n + v for u, v in found])
    return bool(min(i.min(), j.min()) >= 0 and np.isin(i * n + j, pairs).all())


def _describe(source: Source, survey: Survey, time: Any) -> str:
    """The first row with this time. The input is read again, so no other run pays for that."""
    for place, line, cells in numbered_cells(source.blocks()):
        if (column := cells.columns.get("time")) is not None:
            times = to_times(column, survey.style, survey.decimal)
            for row in np.flatnonzero((times.values == time) & ~times.unread)[:1].tolist():
                return f"{place} {line + cells.line_of(row)}: the time {cells.shown('time', row)}"
    return f"{source.name}: a time"


def _old_times(
    source: Source, survey: Survey, options: ReadOptions, earlier: Earlier
) -> np.ndarray:
    """The record's times, on the scale of the new rows'."""
    times, grid, (low, _) = earlier.times, earlier.record.get("grid", {}), survey.span or (0, 0)
    named_by_date = times.dtype.kind == "M"
    # Calendar windows are named by their dates, even if the rows have Unix times.
    by_month = options.window not in (None, "auto") and parse_window(options.window)[1] in MONTHS
    dated = grid.get("dated", named_by_date and (survey.dated or not by_month))
    if dated != survey.dated:
        raise InputError(
            f"{_describe(source, survey, low)} is a {'date' if survey.dated else 'number'}, but "
            f"the earlier ones are {'dates' if dated else 'numbers'}; give them in the same way"
        )
    if not named_by_date:
        return times
    micro = times.astype("M8[us]").astype(np.int64)
    unit = grid.get("unit") or options.time_unit or unit_of(abs(low))
    return micro if dated else micro / float(SECONDS[unit] * 10**6)


def admit(
    source: Source, survey: Survey, options: ReadOptions, work: Path, client: Any
) -> tuple[Survey, dict[str, Any]]:
    """The survey of the rows to add, and what ``info["reading"]`` says of late and repeated ones.

    A row is late if it is from before the record's last snapshot.
    """
    earlier = options.earlier
    assert earlier is not None
    if source.labels is not None or earlier.times.dtype.kind in "UO" or survey.style.periods:
        return survey, {}
    old, describe = _old_times(source, survey, options, earlier), partial(_describe, source, survey)
    limit = old[-1].item()
    limit -= 4 * np.spacing(abs(limit)) if isinstance(limit, float) else 0
    late, earliest, first_new, latest = 0, OPEN, OPEN, -OPEN
    for starts in filter(len, _starts(survey)):
        late += int((starts < limit).sum())
        earliest, latest = min(earliest, starts.min().item()), max(latest, starts.max().item())
        first_new = min(first_new, starts[starts >= limit].min(initial=OPEN).item())
    if not earlier.trust_times:
        pace.check_gaps(old, _starts(survey), describe, earlier.times[-1])
        if late and latest < old[0]:
            cause = f"is before the record's start, {earlier.times[0]}, as all new times are"
            raise pace.refusal(describe(latest), f"{cause}. They may be in another unit")
        if options.window in (None, "auto") and not earlier.record.get("grid"):
            pace.check_form(old, survey.times, survey.dated, describe)
    counts_twice = [
        m for m in earlier.record.get("marks", ()) if m[0] >= limit or earlier.late == "fold"
    ]
    again = next((mark for mark in counts_twice if _has(survey, mark)), None)
    said: dict[str, Any] = {"repeated": again is not None}
    if late:
        said["late"] = f"{describe(earliest)} is late ({counted(late, 'row')} in all)"
    if late and earlier.late:
        if earlier.late == "drop" and first_new == OPEN:
            raise NoEdges(f"all rows are late, and are left out; {said['late']}")
        instead = (
            None if earlier.late == "drop" else old[-1].item() if first_new == OPEN else first_new
        )
        survey = read_all(source, options, work, client, None, (limit, instead))
        done = "left out" if instead is None else "counted with the earliest row that is on time"
        survey.remarks.notes.append(f"{said.pop('late')}; late rows are {done}")
        said["late_rows"] = late
    if again is not None:
        survey.remarks.warnings.append(
            f"rows that were given before are here again, and now count twice ({describe(again[0])}"
            "). Give only the unseen ones, as with --from"
        )
    return survey, said
