"""A table of time series becomes snapshots: the series' correlations in each window."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.wording import counted
from stgl_dist.errors import InputError
from stgl_dist.graph.conversion.survey import Survey
from stgl_dist.graph.conversion.windows import Timeline
from stgl_dist.graph.formats.matrices import reweighted
from stgl_dist.graph.formats.time_series import TimeSeries, read_series
from stgl_dist.graph.options import CUTS, ReadOptions, parse_window
from stgl_dist.io.cells import shown
from stgl_dist.io.spelling import Spelling
from stgl_dist.io.values.styles import Remarks
from stgl_dist.storage.store import Part, finish_store, write_rows

FEWEST_SAMPLES = 4
MOST_ENTRIES = 10**9  # over all snapshots, at 8 bytes each on disk
_WANDERS = 0.95  # a series so like its own last value has few independent samples
_OPTIONS = ("correlations", "time", "since", "until", "only", "negative", *CUTS)


def pearson(X: np.ndarray, fewest: float) -> np.ndarray:
    """The correlations of the columns of X (samples, n), each over the rows that both have.

    With N such rows, and sums over them, r = (N Sxy - Sx Sy) / sqrt((N Sxx - Sx^2)(N Syy - Sy^2)).
    It is 0 on the diagonal, where N < ``fewest``, and where either column is constant.
    """
    present = np.isfinite(X).astype(float)
    X = np.nan_to_num(X)
    X = (X - X.sum(axis=0) / np.maximum(present.sum(axis=0), 1)) * present  # or the sums cancel
    N, Sx, Sxx = present.T @ present, X.T @ present, (X * X).T @ present
    spread = N * Sxx - Sx**2
    varies = spread > 1e-12 * N * Sxx
    known = np.triu((fewest <= N) & varies & varies.T, 1)
    r = np.zeros_like(N)
    r[known] = (N * (X.T @ X) - Sx * Sx.T)[known] / np.sqrt(spread[known] * spread.T[known])
    return np.clip(r + r.T, -1, 1)


class _Windows(NamedTuple):
    """Window k has the rows ``starts[k]:stops[k]``. ``overlap`` is its length over the step."""

    starts: np.ndarray
    stops: np.ndarray
    times: np.ndarray
    overlap: float


def _of_rows(series: TimeSeries, options: ReadOptions, notes: list[str]) -> _Windows:
    count = len(series.values)
    if options.n_snapshots is not None:
        cuts = np.linspace(0, count, options.n_snapshots + 1).astype(int)
        notes.append(f"{options.n_snapshots} equal parts of {counted(count, 'row')}")
        return _Windows(cuts[:-1], cuts[1:], series.names_of_times[cuts[:-1]], 1)
    (width, _), (step, unit) = (
        parse_window(options.window),
        parse_window(options.step or options.window),
    )
    if unit or width.denominator > 1 or step.denominator > 1 or step > width or options.origin:
        raise InputError(
            f"--window {options.window} counts rows, so it and --step must be whole numbers, with "
            "the step no longer and no --origin. Or give both a unit, as in 90d"
        )
    starts = np.arange(0, count - int(width) + 1, int(step))
    notes.append(f"windows of {width} rows; one starts every {step}")
    if len(starts) and (left := count - starts[-1] - int(width)):
        notes.append(f"rows at the end that fill no window, and are skipped: {left:,}")
    return _Windows(starts, starts + int(width), series.names_of_times[starts], float(width / step))


def _of_time(series: TimeSeries, options: ReadOptions, remarks: Remarks) -> _Windows:
    """Windows with a unit are those that an edge list with these times would have."""
    if series.column is None or series.style.periods:
        raise InputError(
            f"--window {options.window} needs a column of times; see --time, or count rows instead"
        )
    times = series.times
    survey = Survey(
        span=(times[0].item(), times[-1].item()), dated=series.dated, style=series.style
    )
    survey.last_start, survey.remarks = times[-1].item(), remarks
    survey.counts = Counter(fractional=times.dtype.kind == "f")
    cut = Timeline(survey, ReadOptions(**options.given)).windows(options.window, closed=True)
    ends = (cut.bounds if cut.opens is None else cut.opens)[1:]
    starts, stops = np.searchsorted(times, cut.bounds), np.searchsorted(times, ends)
    stops = np.append(stops, len(times))
    # A short window's correlations are noisier, which would pass for a change.
    full = stops - starts >= np.median((stops - starts)[stops > starts]) / 2
    remarks.notes.append(cut.note)
    if short := int((~full).sum()):
        remarks.notes.append(
            f"windows with under half the usual rows, which are skipped: {short:,}"
        )
    overlap = float(cut.grid.width / cut.grid.step) if cut.grid else 1
    return _Windows(starts[full], stops[full], cut.times[full], overlap)


def _windows(series: TimeSeries, options: ReadOptions, remarks: Remarks) -> _Windows:
    if options.window in (None, "auto") and options.n_snapshots is None:
        raise InputError(
            "correlations need a window: --window 60 for so many rows, --window 1q for a length "
            "of time, or --snapshots 10 for equal parts"
        )
    timed = options.window is not None and parse_window(options.window)[1]
    found = (
        _of_time(series, options, remarks) if timed else _of_rows(series, options, remarks.notes)
    )
    (count, n), M = series.values.shape, len(found.starts)
    too_few = (
        f"the {count:,} rows of {series.name} fill {'only one' if M else 'no'} window of "
        f"{options.window}. Take a shorter --window; or transpose the table, if its rows are the "
        "series"
    )
    if not M:
        raise InputError(too_few)
    if M == 1 and options.window is not None and options.earlier is None:
        remarks.warnings.append(too_few)
    if (found.stops - found.starts).max() < FEWEST_SAMPLES:
        raise InputError(f"a correlation needs {FEWEST_SAMPLES} rows; take longer windows")
    if M * n * n > MOST_ENTRIES:
        raise InputError(
            f"{M:,} windows of {n:,} series would hold {M * n * n:,} correlations, and the limit "
            f"is {MOST_ENTRIES:,}. Take a longer --step, or fewer series"
        )
    return found


def _wanders(X: np.ndarray) -> bool:
    """Whether the median series is nearly its own last value, as a price is and a return is not."""
    X = np.ma.masked_invalid(X)
    return bool(np.ma.median(np.ma.diff(X, axis=0).var(axis=0) / X.var(axis=0)) < 2 - 2 * _WANDERS)


def write_correlations(folder: Path, data: Any, options: ReadOptions, info: dict[str, Any]) -> None:
    """Write a finished store, holding the table and one snapshot at a time."""
    options.allow_only("time series", *_OPTIONS, *Spelling.__annotations__)
    remarks = Remarks(info["notes"], info["warnings"])
    series = read_series(data, options, remarks)
    windows, n = _windows(series, options, remarks), len(series.ids)
    parts: list[Part] = []
    absent, signed = np.zeros(n, np.int64), False
    for t, (start, stop) in enumerate(zip(windows.starts, windows.stops, strict=True)):
        r = pearson(series.values[start:stop], max((stop - start) / 2, FEWEST_SAMPLES))
        absent += ~r.any(axis=1)
        W = sp.csr_array(reweighted(r.astype(np.float32), options)[0])
        W.eliminate_zeros()
        signed |= bool(W.data.min(initial=0) < 0)
        parts += write_rows(folder, t, 0, W)
    if missing := int(np.isnan(series.values).sum()):
        remarks.notes.append(
            f"missing values: {missing:,}. A pair uses the rows that both have, if those are half"
        )
    if len(some := np.flatnonzero(absent)):
        remarks.notes.append(
            f"series with no edge in some window, being constant or mostly missing: {len(some):,}, "
            f"such as {shown(series.ids[some[0]].as_py())}"
        )
    if _wanders(series.values):
        remarks.warnings.append(
            "the series change little from row to row, as prices do, so they may correlate by "
            "chance or by a trend. Give their differences or returns instead"
        )
    given = options.given
    if given.pop("n_snapshots", None):  # more data is to have windows of the same length
        given["window"] = int(np.median(windows.stops - windows.starts))
    reading = {"options": given, "times": "labels" if series.column else "positions"}
    info = {
        **info,
        "format": "correlations",
        "reading": reading,
        **({"signed": True} if signed else {}),
    }
    info |= {"overlap": windows.overlap} if windows.overlap > 1 else {}
    times = windows.times if series.column else np.arange(len(windows.times))
    finish_store(
        folder, parts, n_vertices=n, times=times, directed=False, ids=series.ids, info=info
    )
