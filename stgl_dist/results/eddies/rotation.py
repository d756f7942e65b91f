"""How each set turns: by the flow's vorticity, or for observed tracks by their own motion."""

from typing import TYPE_CHECKING

import numpy as np

from stgl_dist.core.kinds import data_kind
from stgl_dist.flows.backdrop import Backdrop, read_backdrop
from stgl_dist.flows.grid import Grid

if TYPE_CHECKING:
    from stgl_dist.results.contents import Contents
    from stgl_dist.results.eddies.patches import Shape

_ONE_SIGNED = 0.5  # net vorticity over gross: three quarters of it has one sign
_FEWEST_TRACKS, _MOST_TURN, _RIGID, _LAG = 3, 0.75 * np.pi, 0.5, 0.1
_UNKNOWN = "unknown", np.nan


def backdrop_of(result: "Contents") -> Backdrop | None:
    store = result.stored.whole_edges()
    return read_backdrop(store) if store else None


class Rotation:
    """Needs the store that was clustered. Without it, or its velocities, the sense is unknown."""

    def __init__(self, result: "Contents", grid: Grid) -> None:
        from stgl_dist.flows.followed import Tracks

        store, self.grid, self.backdrop = result.stored.whole_edges(), grid, backdrop_of(result)
        followed = store and data_kind(store.info).is_followed
        self.tracks = Tracks(store) if followed and not self.backdrop else None
        self._moves: tuple[int, np.ndarray, np.ndarray, np.ndarray] | None = None

    def of(self, t: int, shape: "Shape") -> tuple[float, str, float]:
        """The body's mean vorticity, its sense, and the angle by which it turns in a step.

        A number that is not known is NaN.
        """
        if self.backdrop:
            values = self.backdrop.vorticity[t][shape.body].astype(float)
            if (known := np.isfinite(values)).any():
                values, areas, elapsed = values[known], shape.areas[known], self.backdrop.elapsed
                # The inside weighs most, as in angular momentum: a ring's rim has the other sign.
                weights = areas * shape.depth[known]
                spin, gross = (np.average(each, weights=weights) for each in (values, abs(values)))
                sense = sense_of(spin) if abs(spin) > _ONE_SIGNED * gross else "none"
                step = np.nan if elapsed is None else elapsed[-1] / max(len(elapsed) - 1, 1)
                return np.average(values, weights=areas), sense, spin / 2 * step
        return np.nan, *(self._by_tracks(t, shape) if self.tracks else _UNKNOWN)

    def _step(self, t: int) -> tuple[np.ndarray, ...]:
        """Tracks' boxes in snapshot t, and their positions at both ends of a step next to it."""
        assert self.tracks
        if not self._moves or self._moves[0] != t:
            w, window = next((w, x) for w, x in enumerate(self.tracks.windows) if t <= x.last)
            snapshot = min(t, window.last - 1) - window.first
            pair = np.array(
                [self.tracks.positions(w, snapshot + k, 0, window.trajectories) for k in (0, 1)]
            )
            before, after = pair[..., np.isfinite(pair).all(axis=(0, 1))]
            self._moves = t, self.grid.locate(after if t == window.last else before), before, after
        return self._moves[1:]

    def _by_tracks(self, t: int, shape: "Shape") -> tuple[str, float]:
        boxes, *ends = self._step(t)
        if (members := np.isin(boxes, shape.body)).sum() < _FEWEST_TRACKS:
            return _UNKNOWN
        before, after = (self._about_their_mean(each[:, members], shape) for each in ends)
        turn = np.vdot(before, after)
        # Near half a turn a step, either sense fits; and several turns scatter the members.
        if abs(turn) <= _RIGID * abs(before) @ abs(after) or abs(np.angle(turn)) > _MOST_TURN:
            return _UNKNOWN
        # A vortex turns fastest at its centre. If the centre seems to lag, the turn is an alias.
        inner = abs(before) < np.median(abs(before))
        core, rim = (np.vdot(before[part], after[part]) for part in (inner, ~inner))
        if np.angle(core * rim.conj()) * np.sign(turn.imag) < -_LAG:
            return _UNKNOWN
        # A turn must explain most of how the members move about one another.
        left, moved = (np.linalg.norm(after - before * by) ** 2 for by in (turn / abs(turn), 1))
        return sense_of(turn.imag) if left < moved / 2 else "none", float(np.angle(turn))

    def _about_their_mean(self, points: np.ndarray, shape: "Shape") -> np.ndarray:
        offsets = points - points[:, :1]
        for axis, x in zip(self.grid.axes, offsets, strict=True):
            if axis.edge == "periodic":
                x -= axis.length * np.rint(x / axis.length)
        z = offsets[0] * np.cos(np.radians(shape.centre[1] * self.grid.spherical)) + 1j * offsets[1]
        return z - z.mean()


def sense_of(value: float) -> str:
    return "anticlockwise" if value > 0 else "clockwise" if value < 0 else "none"
