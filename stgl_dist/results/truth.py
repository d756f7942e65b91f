"""True labels, from wherever users keep them, lined up with a result's vertices and snapshots."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stgl_dist.core.log import logger
from stgl_dist.core.sides import on_side, positions
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError
from stgl_dist.io.cells import shown
from stgl_dist.io.values.ids import look_alikes
from stgl_dist.io.values.numbers import to_numbers
from stgl_dist.io.values.styles import Remarks, number_style, time_style
from stgl_dist.io.values.times import to_times
from stgl_dist.results.result import Result, load_result
from stgl_dist.results.truth_table import TruthOptions, truth_columns
from stgl_dist.storage.store import Store, is_store

_NO_LABEL = ["", "NA", "NaN", "nan"]


def read_truth(
    truth: Any, vertices: np.ndarray, times: np.ndarray, ignore: list[Any]
) -> Iterator[np.ndarray]:
    """For each snapshot, a whole number for each vertex: its label, or negative for none."""
    return open_truth(truth, vertices, times, ignore, TruthOptions(), {})[0]


def open_truth(
    truth: Any,
    vertices: np.ndarray,
    times: np.ndarray,
    ignore: list[Any],
    options: TruthOptions,
    reading: dict[str, Any],
) -> tuple[Iterator[np.ndarray], dict[str, str] | None]:
    """As :func:`read_truth`, and the names of the columns that were used.

    A table's times are put on the clock that the graph's ``reading`` used.
    """
    ignore = [str(label) for label in ignore]
    if isinstance(truth, str | os.PathLike):
        truth = _open(Path(truth).expanduser())
    if not isinstance(truth, Mapping) and hasattr(truth, "index") and hasattr(truth, "to_dict"):
        truth = truth.to_dict() if truth.ndim == 1 else truth  # a pandas Series is keyed by id
    if isinstance(truth, Mapping):
        labels = [None if label is None else str(label) for label in truth.values()]
        truth = pa.table({"vertex": [str(key) for key in truth], "label": labels})
    if isinstance(truth, Path) or hasattr(truth, "columns"):
        columns, names = truth_columns(truth, vertices, options)
        return _from_table(columns, vertices, times, ignore, _like(reading, options)), names
    if options != TruthOptions():
        raise InputError("the truth is no table, so its columns and their spelling cannot be given")
    if isinstance(truth, Snapshots | Result):
        return _by_id(truth, vertices, len(times), ignore), None
    return _from_array(truth, (len(times), len(vertices)), ignore), None


def _like(reading: dict[str, Any], options: TruthOptions) -> TruthOptions:
    graph, grid = reading.get("options", {}), reading.get("grid", {})
    unit = graph.get("time_unit") or (grid.get("unit") if grid.get("dated") is False else None)
    zone = options.timezone or graph.get("timezone") or ("UTC" if unit else None)
    return replace(options, timezone=zone, time_unit=options.time_unit or unit)


def _from_array(truth: Any, shape: tuple[int, int], ignore: list[str]) -> Iterator[np.ndarray]:
    array = np.asarray(truth)
    if array.shape not in (shape, shape[1:]):
        raise InputError(
            f"the truth has shape {array.shape}, but the labels have {shape}; it must have that "
            f"shape or {shape[1:]}. To match vertices by id, give a table of vertex,label"
        )
    if array.dtype.kind not in "iu":
        text = [None if label is None else str(label) for label in array.ravel().tolist()]
        array = _codes(pa.array(text, pa.string()), ignore).reshape(array.shape)
        ignore = []
    return (_without(row, ignore) for row in np.broadcast_to(array, shape))


def _open(path: Path) -> Any:
    """What the path holds; or, if that is a table, the path."""
    if not path.exists():
        raise InputError(f"the truth {path} does not exist")
    if path.is_dir() and is_store(path):
        return Store(path)
    if (path / "summary.json").is_file():
        return load_result(path)
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False) if path.suffix == ".npy" else path
    except (ValueError, EOFError) as error:
        raise InputError(f"cannot read true labels from {path}: {error}") from None


def _without(labels: np.ndarray, ignore: list[str]) -> np.ndarray:
    numbers = [int(label) for label in ignore if label.isdecimal()]
    return np.where(np.isin(labels, numbers), -1, labels.astype(np.int64))


def _by_id(other: Any, vertices: np.ndarray, M: int, ignore: list[str]) -> Iterator[np.ndarray]:
    if isinstance(other, Result):
        labels: Any = (other.stored.row(t)[0] for t in range(M))
        labels = labels if other.stored.sparse or "levels" in other.summary else other.labels
    elif (labels := getattr(other, "truth", None)) is None:
        raise InputError("these snapshots have no true labels; only generated ones do")
    if len(other.times) != M:
        raise InputError(f"the truth has {len(other.times)} snapshots, but the result has {M}")
    at = positions(pa.array(vertices), other.vertices)
    if (at < 0).any():
        raise InputError(
            f"the truth is for other vertices: it lacks {int((at < 0).sum()):,} of the result's, "
            f"such as {vertices[at < 0][:3].tolist()}"
        )
    return (_without(row[at], ignore) for row in labels)


def _text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.string()))


def _codes(labels: pa.Array, ignore: list[str]) -> np.ndarray:
    text = pc.replace_substring_regex(_text(labels), r"^(-?\d+)\.0$", r"\1")  # 3.0 is 3
    names = pc.unique(text).drop_null()
    unscored = pc.or_(
        pc.is_in(names, pa.array([*_NO_LABEL, *ignore])), pc.match_substring_regex(names, r"^-\d+$")
    )
    for doubt in look_alikes(names, "labels"):
        logger.warning("in the truth, %s", doubt)
    if unknown := set(ignore) - set(names.to_pylist()):
        logger.warning("no true label is %s, so that ignores nothing", " or ".join(sorted(unknown)))
    return pc.index_in(text, names.filter(pc.invert(unscored))).fill_null(-1).to_numpy()


def _moments(column: pa.Array, times: np.ndarray, options: TruthOptions) -> np.ndarray:
    """The column as numbers or dates, whichever the result's times are."""
    dated = times.dtype.kind == "M"
    remarks = Remarks()
    options = options if dated else replace(options, timezone=None, time_unit="s")
    style = time_style(
        column[:: max(len(column) // 400, 1)],
        lambda: [column],
        options,
        remarks,
        "of dates" * dated,
    )
    decimal = None if style.dates else number_style([column], None, options, remarks)
    found = to_times(column, style, decimal)
    if found.unread.any() or found.dated != dated or style.periods:
        raise ValueError(f"it holds {shown(column[int(found.unread.argmax())].as_py())}")
    for text in remarks.warnings:
        logger.warning("in the truth, %s", text)
    return found.values.astype("datetime64[us]") if dated else found.values


def _snapshots(
    role: str, column: pa.Array, times: np.ndarray, options: TruthOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's snapshot (-1 for none), and a key that orders the rows of one snapshot."""
    try:
        if role == "when":  # unnamed: snapshot numbers if they can be, and are not all times
            numeric = pc.all(pc.utf8_is_digit(_text(column))).as_py()
            numbers = to_numbers(column, ".") if numeric else np.array([np.inf])
            role = "snapshot" if numbers.max() < len(times) else "time"
            if times.dtype.kind in "iuf" and np.isin(numbers, times).all():
                role = "time"
        if role == "snapshot":
            t = to_numbers(_text(column), options.decimal)
            if not (valid := np.isin(t, np.arange(len(times)))).all():
                raise InputError(
                    f"the truth names snapshot {column[int(valid.argmin())]}, but the result's "
                    f"are numbered from 0 to {len(times) - 1}"
                )
            return t.astype(np.int64), t
        if times.dtype.kind not in "iufM":
            t = positions(column, times)
            return t, t
        when = _moments(column, times, options)
    except (ValueError, pa.ArrowException) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"cannot read the truth's {role} column ({error}); give snapshot numbers, or times "
            f"like the result's, such as {times[0]}"
        ) from None
    return np.searchsorted(times, when, side="right") - 1, when


def _report_strangers(ids: pa.Array, vertices: np.ndarray, matched: np.ndarray) -> None:
    """Ids that the result lacks are harmless, unless its vertices go without a label too."""
    if len(matched) == len(vertices):
        logger.info("%d rows of the truth name vertices that the result lacks", len(ids))
    elif vertices.dtype.kind == "O" and (positions(on_side("left", ids), vertices) >= 0).any():
        logger.warning(
            "ids of the truth that both sides have are not scored. Write them as left:ID and "
            "right:ID, or add a column 'side' of left and right"
        )
    else:
        logger.warning(
            "%d rows of the truth name vertices that the result lacks, such as %s, and %d of its "
            "vertices have no true label, such as %s. Check --vertex and --encoding",
            len(ids),
            shown(ids[0].as_py()),
            len(vertices) - len(matched),
            shown(np.delete(vertices, matched)[0]),
        )


def _from_table(
    columns: dict[str, pa.Array],
    vertices: np.ndarray,
    times: np.ndarray,
    ignore: list[str],
    options: TruthOptions,
) -> Iterator[np.ndarray]:
    ids = columns.pop("vertex")
    labels = _codes(columns.pop("label"), ignore)
    at = positions(ids, vertices)
    if not (at >= 0).any():
        raise InputError(
            f"no vertex of the truth is in the result: its ids look like {ids[:3].to_pylist()}, "
            f"and the result's like {vertices[:3].tolist()}. Choose its column with --vertex"
        )
    if (at < 0).any():
        _report_strangers(ids.filter(pa.array(at < 0)), vertices, np.unique(at[at >= 0]))
    t = when = np.zeros(len(at), np.int64)
    snapshots = np.zeros(len(times), np.int64)
    if columns:
        (t, when) = _snapshots(*columns.popitem(), times, options)
        snapshots = np.arange(len(times))
    order = np.lexsort((when, at, t))
    order = order[(at[order] >= 0) & (t[order] >= 0)]
    t, at, when, labels = t[order], at[order], when[order], labels[order]
    repeat = (np.diff(t, prepend=-1) == 0) & (np.diff(at, prepend=-1) == 0)
    clash = repeat & (when == np.roll(when, 1)) & (labels != np.roll(labels, 1))
    if clash.any():
        raise InputError(
            f"the truth gives vertex {vertices[at[clash]][:1].tolist()[0]!r} two labels at once; "
            "keep one, or tell them apart by a column of snapshots or times (--time)"
        )
    t, at, labels = t[~repeat], at[~repeat], labels[~repeat]  # a window's earliest label counts
    for snapshot in snapshots:
        rows = slice(*np.searchsorted(t, [snapshot, snapshot + 1]))
        true = np.full(len(vertices), -1)
        true[at[rows]] = labels[rows]
        yield true
