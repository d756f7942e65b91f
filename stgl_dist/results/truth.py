"""True labels, from wherever users keep them, lined up with a result's vertices and snapshots."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import stgl_dist
from stgl_dist.errors import InputError
from stgl_dist.graph.store import Store, is_store
from stgl_dist.log import logger
from stgl_dist.results.truth_table import columns_by_role, read_text

_NO_LABEL = ["", "NA", "NaN", "nan"]


def read_truth(
    truth: Any, vertices: np.ndarray, times: np.ndarray, ignore: list[Any]
) -> Iterator[np.ndarray]:
    """For each snapshot, a whole number for each vertex: its label, or negative for none."""
    shape, ignore = (len(times), len(vertices)), [str(label) for label in ignore]
    if isinstance(truth, str | os.PathLike):
        truth = _open(Path(truth).expanduser(), vertices)
    if isinstance(truth, stgl_dist.Snapshots | stgl_dist.Result):
        return _by_id(truth, vertices, len(times), ignore)
    if not isinstance(truth, Mapping) and hasattr(truth, "index") and hasattr(truth, "to_dict"):
        truth = truth.to_dict() if truth.ndim == 1 else truth  # a pandas Series is keyed by id
    if isinstance(truth, Mapping):
        labels = [None if label is None else str(label) for label in truth.values()]
        truth = pa.table({"vertex": [str(key) for key in truth], "label": labels})
    if hasattr(truth, "columns"):
        return _from_table(pa.table(truth), vertices, times, ignore)
    array = np.asarray(truth)
    if array.shape not in (shape, shape[1:]):
        raise InputError(
            f"the truth has shape {array.shape}, but the labels have {shape}; it must have that "
            f"shape or {shape[1:]}. To match vertices by id, give a table of vertex,label"
        )
    if array.dtype.kind not in "iu":
        text = [None if label is None else str(label) for label in array.ravel().tolist()]
        array, ignore = _codes(pa.array(text, pa.string()), ignore).reshape(array.shape), []
    return (_without(row, ignore) for row in np.broadcast_to(array, shape))


def _open(path: Path, vertices: np.ndarray) -> Any:
    if not path.exists():
        raise InputError(f"the truth {path} does not exist")
    if path.is_dir() and is_store(path):
        return Store(path)
    if (path / "summary.json").is_file():
        return stgl_dist.load_result(path)
    try:
        if path.suffix == ".npy":
            return np.load(path, mmap_mode="r", allow_pickle=False)
        if path.is_dir() or path.suffix in (".parquet", ".pq"):
            return pq.read_table(path)
        return read_text(path, lambda cells: bool((_positions(cells, vertices) >= 0).any()))
    except InputError:
        raise
    except (ValueError, EOFError, pa.ArrowException) as error:
        raise InputError(f"cannot read true labels from {path}: {error}") from None


def _without(labels: np.ndarray, ignore: list[str]) -> np.ndarray:
    numbers = [int(label) for label in ignore if label.isdecimal()]
    return np.where(np.isin(labels, numbers), -1, labels.astype(np.int64))


def _by_id(other: Any, vertices: np.ndarray, M: int, ignore: list[str]) -> Iterator[np.ndarray]:
    if isinstance(other, stgl_dist.Result):
        labels: Any = (other._row(t)[0] for t in range(M))
        labels = labels if other._sparse or "levels" in other.summary else other.labels
    elif (labels := getattr(other, "truth", None)) is None:
        raise InputError("these snapshots have no true labels; only generated ones do")
    if len(other.times) != M:
        raise InputError(f"the truth has {len(other.times)} snapshots, but the result has {M}")
    at = _positions(pa.array(vertices), other.vertices)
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
    if unknown := set(ignore) - set(names.to_pylist()):
        logger.warning("no true label is %s, so that ignores nothing", " or ".join(sorted(unknown)))
    return pc.index_in(text, names.filter(pc.invert(unscored))).fill_null(-1).to_numpy()


def _positions(ids: pa.Array, vertices: np.ndarray) -> np.ndarray:
    """Where each id stands among ``vertices``, or -1. As numbers, 7, 007 and 7.0 are one id."""
    text = _text(ids)
    if vertices.dtype.kind in "iuf":
        text = pc.replace_substring_regex(text, r"^0*(\d+?)(\.0*)?$", r"\1")
    return pc.index_in(text, _text(pa.array(vertices))).fill_null(-1).to_numpy()


def _numbers(column: pa.Array) -> np.ndarray:
    return np.asarray(_text(column).cast(pa.float64()).to_numpy(zero_copy_only=False))


def _snapshots(role: str, column: pa.Array, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's snapshot (-1 for none), and a key that orders the rows of one snapshot."""
    try:
        if role == "when":  # unnamed: snapshot numbers if they can be, and are not all times
            numeric = pc.all(pc.utf8_is_digit(_text(column))).as_py()
            role = "snapshot" if numeric and _numbers(column).max() < len(times) else "time"
            if numeric and times.dtype.kind in "iuf" and np.isin(_numbers(column), times).all():
                role = "time"
        if role == "snapshot":
            t = _numbers(column)
            if not (valid := np.isin(t, np.arange(len(times)))).all():
                raise InputError(
                    f"the truth names snapshot {t[~valid][0]:g}, but the result's are numbered "
                    f"from 0 to {len(times) - 1}"
                )
            return t.astype(np.int64), t
        if times.dtype.kind not in "iufM":
            t = _positions(column, times)
            return t, t
        if times.dtype.kind == "M":
            text = pc.replace_substring_regex(_text(column), "Z$", "")
            if pc.any(pc.match_substring_regex(text, r"^\d{5}")).as_py():
                raise ValueError("it holds numbers, not dates")
            when = np.array(text.to_numpy(zero_copy_only=False), "datetime64[us]")
        else:
            when = _numbers(column)
    except (ValueError, pa.ArrowException) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"cannot read the truth's {role} column ({error}); give snapshot numbers, or times "
            f"like the result's, such as {times[0]}"
        ) from None
    return np.searchsorted(times, when, side="right") - 1, when


def _from_table(
    table: pa.Table, vertices: np.ndarray, times: np.ndarray, ignore: list[str]
) -> Iterator[np.ndarray]:
    columns = columns_by_role(table)
    ids, labels = columns.pop("vertex"), _codes(columns.pop("label"), ignore)
    at = _positions(ids, vertices)
    if not (at >= 0).any():
        raise InputError(
            f"no vertex of the truth is in the result: its ids look like {ids[:3].to_pylist()}, "
            f"and the result's like {vertices[:3].tolist()}. The columns must be vertex,label or "
            "snapshot,vertex,label or time,vertex,label"
        )
    if (at < 0).any():
        logger.info("%d rows of the truth name vertices that the result lacks", (at < 0).sum())
    t = when = np.zeros(len(at), np.int64)
    views = np.zeros(len(times), np.int64)
    if columns:
        (t, when), views = _snapshots(*columns.popitem(), times), np.arange(len(times))
    order = np.lexsort((when, at, t))
    order = order[(at[order] >= 0) & (t[order] >= 0)]
    t, at, when, labels = t[order], at[order], when[order], labels[order]
    repeat = (np.diff(t, prepend=-1) == 0) & (np.diff(at, prepend=-1) == 0)
    clash = repeat & (when == np.roll(when, 1)) & (labels != np.roll(labels, 1))
    if clash.any():
        raise InputError(
            f"the truth gives vertex {vertices[at[clash]][:1].tolist()[0]!r} two labels at once; "
            "keep one, or tell them apart by a first column of snapshots or times"
        )
    t, at, labels = t[~repeat], at[~repeat], labels[~repeat]  # a window's earliest label counts
    for view in views:
        rows, true = slice(*np.searchsorted(t, [view, view + 1])), np.full(len(vertices), -1)
        true[at[rows]] = labels[rows]
        yield true
