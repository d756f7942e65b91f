"""The eddy table: a row for each set and time, and each set's track through it."""

import math
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from stgl_dist.errors import StglWarning, require
from stgl_dist.methods.multiview.tuning import LEAST_TURNS
from stgl_dist.results.eddies.patches import Shape, kilometres, patches, plane_grid
from stgl_dist.results.eddies.rotation import Rotation, sense_of
from stgl_dist.results.eddies.swirl import Swirl, swirl
from stgl_dist.results.timeline import time_names

if TYPE_CHECKING:
    from stgl_dist.results.contents import Contents

COMPACT = 0.6  # the compactness of an ellipse three times as long as it is wide
_MOSTLY = 0.9  # of its times, for a set to be called compact, or to have one sense


@dataclass(frozen=True)
class Track:
    """A set through its life. ``centres`` has shape (times, 2); the radius is the median."""

    cluster: int
    snapshots: np.ndarray
    centres: np.ndarray
    radius: float
    shape: str
    rotation: str
    polarity: str
    retention: float
    is_eddy: bool
    revolutions: float
    lavd: float


class Eddies:
    """``rows`` are by time and then set. Lengths are in km if the flow's axes have units."""

    def __init__(self, result: "Contents") -> None:
        self.result, self.grid = result, plane_grid(result)
        self.in_km = kilometres(self.grid) is not None
        self.x, self.y = (axis.name for axis in self.grid.axes)
        self.area, self.radius = ("area_km2", "radius_km") if self.in_km else ("area", "radius")
        self.speed_radius = f"speed_{self.radius}"
        self._rotation = rotation = Rotation(result, self.grid)
        self.si_units = bool(rotation.backdrop and rotation.backdrop.physical)
        self.store_is_lost = result.stored.whole_edges() is None
        self._turns: dict[int, list[float]] = {}
        self.rows = [self._row(t, cluster, patch.shape()) for t, cluster, patch in patches(result)]
        if rotation.tracks:
            self._drop_chance_senses()
        tracks = {track.cluster: track for track in self.tracks}
        for row in self.rows:
            track = tracks[row["cluster"]]
            row |= {"eddy": track.is_eddy, "revolutions": track.revolutions, "lavd": track.lavd}

    def _stated(self, name: str, cluster: int) -> Any:
        """What the run found of a set, or NaN."""
        values = self.result.summary.get(name)
        return math.nan if not values or values[cluster] is None else values[cluster]

    def _row(self, t: int, cluster: int, shape: Shape) -> dict[str, Any]:
        vorticity, sense, turn = self._rotation.of(t, shape)
        self._turns.setdefault(cluster, []).append(turn)
        radius, found = math.sqrt(shape.area / math.pi), Swirl()
        km, is_eddy = (kilometres(self.grid) or [1.0])[0], self._stated("eddy", cluster) is True
        if (
            is_eddy and self._rotation.backdrop
        ):  # it turns as its core does, whatever the sign of its rim
            sense = sense_of(self._stated("turns", cluster))
        if (backdrop := self._rotation.backdrop) and sense.endswith("clockwise"):
            metres = 1e3 * km if self.si_units else 1.0
            found = swirl(self.grid, backdrop.vorticity[t], shape.centre, radius / km, metres)
            if sense_of(found.speed) != sense:  # the circles are those of a stronger neighbour
                found = Swirl()
        flow = self.result.summary["input"]["info"]["flow"]
        has_level = flow.get("geostrophic") and self.grid.spherical and self.si_units
        return {
            "snapshot": t,
            "cluster": cluster,
            **dict(zip((self.x, self.y), shape.centre, strict=True)),
            self.area: shape.area,
            self.radius: radius,
            "compactness": shape.compactness,
            "shape": "compact" if shape.compactness >= COMPACT else "filament",
            "vorticity": vorticity,
            "rotation": sense,
            "polarity": self._polarity(sense, shape.centre[1]),
            "retention": self._stated("retention", cluster),
            "swirl_speed": abs(found.speed),
            self.speed_radius: found.radius * km,
            "amplitude": found.amplitude if has_level else math.nan,
        }

    def _drop_chance_senses(self) -> None:
        """From observed tracks, a sense that does not last is likely an alias."""
        doubtful = {each.cluster for each in self.tracks if not each.rotation.endswith("wise")}
        for row in self.rows:
            if row["cluster"] in doubtful and row["rotation"] != "none":
                row["rotation"] = row["polarity"] = "unknown"

    def _polarity(self, sense: str, lat: float) -> str:
        if not self.grid.spherical or not sense.endswith("clockwise"):
            return sense if self.grid.spherical else "unknown"
        return "cyclonic" if (sense == "anticlockwise") == (lat > 0) else "anticyclonic"

    def warn_if_partial(self) -> "Eddies":
        if self.store_is_lost:
            warnings.warn(
                "the store that was clustered has moved or changed, so the sense of rotation is "
                "unknown; put it back, or cluster it again",
                StglWarning,
                stacklevel=3,
            )
        return self

    def table(self, times: pa.Array) -> pa.Table:
        """The rows, with ``times`` for the names of the snapshots."""
        whole, real, text = pa.int64(), pa.float64(), pa.string()
        types = {"snapshot": whole, "cluster": whole}
        types |= dict.fromkeys([self.x, self.y, self.area, self.radius, "compactness"], real)
        types |= {"shape": text, "vorticity": real, "rotation": text, "polarity": text}
        types |= {"retention": real, "eddy": pa.bool_(), "revolutions": real, "lavd": real}
        types |= dict.fromkeys(["swirl_speed", self.speed_radius, "amplitude"], real)
        columns = {
            name: pa.array([row[name] for row in self.rows], kind, from_pandas=True)
            for name, kind in types.items()
        }
        return pa.table(columns).add_column(1, "time", times.take(columns["snapshot"]))

    @cached_property
    def tracks(self) -> list[Track]:
        lives: dict[int, list[dict[str, Any]]] = {}
        for row in self.rows:
            lives.setdefault(row["cluster"], []).append(row)
        return [self._track(cluster, lives[cluster]) for cluster in sorted(lives)]

    def _track(self, cluster: int, rows: list[dict[str, Any]]) -> Track:
        centres = np.array([(row[self.x], row[self.y]) for row in rows])
        compact = np.mean([row["shape"] == "compact" for row in rows]) >= _MOSTLY
        senses = Counter(row["rotation"] for row in rows if row["rotation"] != "unknown")
        sense, count = (*senses.most_common(1), ("unknown", 0))[0]
        sense = sense if count >= _MOSTLY * senses.total() else "none"
        sense = sense if senses.total() >= len(rows) / 2 else "unknown"
        polarities = {self._polarity(sense, lat) for lat in centres[:, 1] if lat} or {"none"}
        is_eddy, revolutions = self._stated("eddy", cluster), abs(self._stated("turns", cluster))
        if not isinstance(is_eddy, bool):  # the run had no vorticity, or looked for no cores
            turns = [turn for turn in self._turns[cluster] if math.isfinite(turn)] or [math.nan]
            revolutions = abs(float(np.mean(turns))) * (len(rows) - 1) / (2 * math.pi)
            is_eddy = bool(
                compact and sense.endswith("clockwise") and not revolutions < LEAST_TURNS
            )
        return Track(
            cluster,
            np.array([row["snapshot"] for row in rows]),
            centres,
            float(np.median([row[self.radius] for row in rows])),
            "compact" if compact else "filament",
            sense,
            polarities.pop() if len(polarities) == 1 else "changes",
            rows[0]["retention"],
            is_eddy,
            revolutions,
            self._stated("lavd", cluster),
        )

    def seams(self) -> list[tuple[float, float] | None]:
        """For each axis, the bounds at which it wraps, if it does."""
        return [(a.lower, a.upper) if a.edge == "periodic" else None for a in self.grid.axes]

    def overview(self) -> tuple[list[str], list[list[str]]]:
        """Headings, and a line for each set: eddies first, then other compact ones."""

        def place(centre: np.ndarray) -> str:
            return (
                "{:.2f}, {:.2f}".format(*centre)
                if self.grid.spherical
                else "{:.4g}, {:.4g}".format(*centre)
            )

        def turning(track: Track) -> str:
            if track.polarity == "changes":
                return f"{track.rotation}; its polarity changes"
            return track.polarity if self.grid.spherical else track.rotation

        heads = ["set", "eddy", "shape", "rotation", "revolutions"]
        heads += ["radius" + " (km)" * self.in_km, "retention"]
        heads += [f"from ({self.x}, {self.y})", "to"]
        times = time_names(self.result.times)
        brief = any(len(track.snapshots) < len(times) for track in self.tracks)
        heads += ["first seen", "last seen"] * brief
        return heads, [
            [
                str(track.cluster),
                "yes" if track.is_eddy else "no",
                track.shape,
                turning(track),
                "" if math.isnan(track.revolutions) else f"{track.revolutions:.1f}",
                f"{track.radius:.0f}" if track.radius >= 100 else f"{track.radius:.3g}",
                "" if math.isnan(track.retention) else f"{track.retention:.2f}",
                *map(place, track.centres[[0, -1]]),
                *[times[t] for t in track.snapshots[[0, -1]]] * brief,
            ]
            for track in sorted(self.tracks, key=lambda t: (not t.is_eddy, t.shape != "compact"))
        ]


def eddy_frame(result: "Contents") -> Any:
    require("pandas", "pandas")
    return Eddies(result).warn_if_partial().table(pa.array(result.times)).to_pandas()


def cut_at_seams(points: np.ndarray, seams: list[tuple[float, float] | None]) -> list[np.ndarray]:
    """A path that takes the short way between its points, as pieces that stay within the seams."""
    pieces = [points]
    for k, seam in enumerate(seams):
        if seam:
            pieces = [part for piece in pieces for part in _cut(piece, k, *seam)]
    return pieces


def _cut(points: np.ndarray, k: int, lower: float, upper: float) -> list[np.ndarray]:
    points, period = points.copy(), upper - lower
    points[:, k] = lower + (points[:, k] - lower) % period
    pieces = [[points[0]]]
    for point in points[1:]:
        last, step = pieces[-1][-1], point - pieces[-1][-1]
        if abs(step[k]) > period / 2:
            out, back = (upper, lower) if step[k] < 0 else (lower, upper)
            step[k] += out - back
            leaving = last + step * (out - last[k]) / step[k]
            entering = leaving.copy()
            leaving[k], entering[k] = out, back
            pieces[-1].append(leaving)
            pieces.append([entering])
        pieces[-1].append(point)
    return [np.array(piece) for piece in pieces]
