"""What figures and the report read from a result: its snapshots, their names and their labels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from stgl_dist.core.kinds import data_kind
from stgl_dist.errors import InputError
from stgl_dist.io.spelling import SECONDS
from stgl_dist.labels.events import GRADUAL, Event, describe
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.registry import METHODS
from stgl_dist.results.contents import Contents


def is_flow(result: Contents) -> bool:
    return data_kind(result.summary["input"]["info"]).is_flow


def is_planar(result: Contents) -> bool:
    """Whether it is of a flow in two dimensions, whose sets have outlines."""
    return is_flow(result) and len(result.summary["input"]["info"]["flow"]["axes"]) == 2


def is_followed(result: Contents) -> bool:
    return data_kind(result.summary["input"]["info"]).is_followed


def nouns(result: Contents) -> tuple[str, str]:
    """What to call the clusters and their members."""
    return data_kind(result.summary["input"]["info"]).nouns


def checked_index(name: str, value: Any, count: int) -> int:
    """A position among ``count``; negative ones count from the end."""
    if not isinstance(value, int | np.integer) or not -count <= value < count:
        raise InputError(f"{name} must be a whole number from 0 to {count - 1}, not {value!r}")
    return int(value % count)


def spread(count: int, most: int) -> np.ndarray:
    """At most ``most`` of ``0..count-1``, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def round_ticks(count: int, most: int) -> range:
    """At most ``most`` of ``0..count-1``, a round step apart."""
    steps = (step * 10**power for power in range(12) for step in (1, 2, 5))
    return range(0, count, next(step for step in steps if count <= step * most))


def readable(times: np.ndarray) -> np.ndarray:
    """Unix times of 1979 to 2103, in seconds down to nanoseconds, as dates in UTC."""
    for per_second in (1, 1e3, 1e6, 1e9) if times.dtype.kind in "iuf" else ():
        if 3e8 * per_second <= times.min() and times.max() <= 4.2e9 * per_second:
            dates = (times / per_second * 1e3).round().astype(np.int64).astype("M8[ms]")
            return dates if len(np.unique(dates)) == len(times) else times
    return times


def time_names(times: np.ndarray) -> list[str]:
    """The shortest spelling that loses nothing: no clock on days, no day on months."""
    if times.dtype.kind == "M":
        units: list[Any] = ["Y", "M", "D", "m", "s", "ms", "us", "ns"]
        unit: Any = next((u for u in units if (times.astype(f"M8[{u}]") == times).all()), "auto")
        return [str(name).replace("T", " ") for name in np.datetime_as_string(times, unit)]
    return [f"{time:.12g}" if isinstance(time, float) else str(time) for time in times.tolist()]


def clock(result: Contents) -> np.ndarray:
    """The times to show: dates, or durations if the input said or implied their unit."""
    times = readable(result.times)
    reading = result.summary["input"]["info"].get("reading", {})
    options = reading.get("options", {})
    unit = options.get("time_unit")
    if unit is None and str(options.get("window") or 0)[-1].isalpha():  # as in "1h", but not "60"
        unit = (reading.get("grid") or {}).get("unit")
    if times.dtype.kind not in "iuf" or unit not in SECONDS:
        return times
    nanoseconds = np.rint(times * float(SECONDS[unit] * 10**9))
    return nanoseconds.astype("m8[ns]") if abs(nanoseconds).max() < 2**63 else times


def shown_names(times: np.ndarray) -> list[str]:
    """Names for people. Durations count from midnight before day 1, or else carry their unit."""
    if times.dtype.kind != "m":
        return time_names(readable(times))
    seconds = times / np.timedelta64(1, "s")
    if not (seconds % 86400).any():
        return [f"{each / 86400:.0f} d" for each in seconds]
    if (seconds % 1).any() or seconds.min() < 0:
        return [f"{each:.12g} s" for each in seconds]
    hours = np.datetime_as_string(seconds.astype(np.int64).astype("M8[s]"))
    end = 19 if (seconds % 60).any() else 16
    days = [f"day {each // 86400 + 1:.0f}, " * bool(seconds.max() >= 86400) for each in seconds]
    return [day + hour[11:end] for day, hour in zip(days, hours, strict=True)]


def tick_names(times: np.ndarray) -> list[str]:
    """Names for an axis: short, and with the clock, if it varies, on a line above the date."""
    times, names = readable(times), shown_names(times)
    if times.dtype.kind == "m":
        return ["\n".join(reversed(name.split(", "))) for name in names]
    if times.dtype.kind != "M":
        return [shortened(name, 24) for name in names]
    if len({name[11:] for name in names}) == 1:
        return [name[:10] for name in names]
    return [f"{name[11:]}\n{name[:10]}" for name in names]


def jumps(times: np.ndarray) -> list[int]:
    """The snapshots after which an evenly spaced axis skips time, unless it does so throughout."""
    if times.dtype.kind not in "Mmiuf" or len(times) < 3:
        return []
    steps = np.diff(times).astype(float)
    found = np.flatnonzero(steps > 2.5 * np.median(steps))
    return found.tolist() if len(found) <= 12 else []


def shortened(text: str, most: int) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def paths_of(result: Contents) -> LabelledPaths:
    """The active pairs, vertex by vertex."""
    return result.stored.paths


def stored_rows(result: Contents, names: list[str]) -> Iterator[tuple[pa.RecordBatch, np.ndarray]]:
    """Batches of the table of labels with ``snapshot`` and these columns, and their vertices."""
    done = 0
    for batch in result.stored.batches(["snapshot", *names, *["position"] * result.stored.sparse]):
        yield batch, result.stored.positions(batch, done)
        done += len(batch)


def members(result: Contents, t: int) -> np.ndarray:
    """The labels of snapshot ``t``, with -1 for the vertices that have no edge in it."""
    labels = np.full(result.summary["n_vertices"], -1, np.int32)
    vertices, found, _ = result.stored.present(t)
    labels[vertices] = found
    return labels


def ranked_eigenvalues(result: Contents) -> tuple[np.ndarray, np.ndarray]:
    """The computed eigenvalues with the temporal ones among them, and which are temporal.

    As in the paper, the constant vector counts as spatial.
    """
    summary, method = result.summary, METHODS[result.summary["method"]]
    spatial = list(summary["spectrum"])
    temporal = result.temporal_eigenvalues[1:]
    if method.block_model:  # whose operators have no such vectors
        temporal = temporal[:0]
    if summary["settings"]["keep_temporal"]:
        for value in set(temporal.tolist()) & set(spatial):
            spatial.remove(value)
    sign = 1 if method.ascending else -1
    last = max((sign * value for value in summary["spectrum"]), default=-np.inf)
    values = np.r_[spatial, temporal[sign * temporal <= last]]
    order = np.argsort(sign * values, kind="stable")
    return values[order], order >= len(spatial)


def scores_by_k(result: Contents) -> tuple[dict[int, float], int]:
    """The score of each k that was tried, and the k that won."""
    choice = result.summary.get("choice_of_k") or {}
    tried = result.summary.get("levels") or choice.get("candidates", [])
    scores = dict(sorted((each["k"], each["score"]) for each in tried))
    if "levels" in result.summary or not choice:
        return scores, result.summary.get("n_found", result.stored.runs[0]["n_clusters"])
    return scores, int(choice.get("at_once", choice["chosen"]))  # as version 1 scored them


def size_dated(result: Contents, event: Event) -> int | None:
    """For growth or shrinkage, the last snapshot in which the community had its earlier size."""
    if event["kind"] not in GRADUAL:
        return None
    sizes = result.sizes[: event["snapshot"], event["cluster"]]
    found = np.flatnonzero(sizes == event["size_before"])
    return int(found[-1]) if len(found) else None


def event_line(result: Contents, event: Event, times: list[str]) -> str:
    """What happens, in the result's own nouns; ``times`` has the names of the snapshots."""
    since = size_dated(result, event)
    text = describe(event, None if since is None else times[since])
    return text.replace("community", "set", 1) if is_flow(result) else text
