"""The leading subspace of every snapshot at once, with one variance constraint a view."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stgl_dist.jit import kernel
from stgl_dist.log import progress
from stgl_dist.parallel.csr import aligned
from stgl_dist.parallel.lanes import axpy, load, store, zeros
from stgl_dist.parallel.threads import in_threads, shares
from stgl_dist.spectral.contacts import LAZINESS, Contacts, teleport, turned

_FADE = 0.5  # the weight of a snapshot in the next and in the one before
_LIFELONG = 1.5  # the weight of a vertex's mean snapshot
_LEAST_SWEEPS, _MOST_SWEEPS = 3, 12
_SETTLED = 2e-3  # the change in a view's eigenvalues at which sweeps stop
_CACHED = 1 << 16  # numbers of a field that stay in the cache between two passes


@kernel
def _remember(
    y: np.ndarray,
    x: np.ndarray,
    loops: np.ndarray,
    lifelong: np.ndarray,
    scale: np.ndarray,
    start: int,
    stop: int,
    width: Any,
) -> None:
    """``y = scale * memory(y + loops * x)``: nearby snapshots, and the mean over a lifetime.

    The fading sum over both sides is one recurrence forwards in time, and another backwards.
    """
    M, n, d = y.shape
    tile, zero = max(32, _CACHED // (M * d)), zeros(y, width)
    run, total = np.empty(tile * d, y.dtype), np.empty(tile * d, y.dtype)
    for first in range(start, stop, tile):
        vertices = range(first, min(first + tile, stop))
        run[:], total[:] = 0, 0
        for t in range(M):
            for i in vertices:
                for j in range(0, d, len(width)):
                    at, here = (t * n + i) * d + j, (i - first) * d + j
                    now = axpy(loops[t, i], load(x, at, width), load(y, at, width))
                    store(total, here, axpy(1.0, now, load(total, here, width)))
                    now = axpy(_FADE, load(run, here, width), now)
                    store(run, here, now)
                    store(y, at, now)
        for t in range(M - 1, -1, -1):
            for i in vertices:
                for j in range(0, d, len(width)):
                    at, here = (t * n + i) * d + j, (i - first) * d + j
                    later = axpy(_FADE if t < M - 1 else _FADE**2, load(run, here, width), zero)
                    now = axpy(1 - _FADE**2, load(y, at, width), later)
                    store(run, here, now)
                    now = axpy(lifelong[i], load(total, here, width), now)
                    store(y, at, axpy(scale[t, i], now, zero))


@kernel
def _centre(
    x: np.ndarray,
    means: np.ndarray,
    alive: np.ndarray,
    mu: np.ndarray,
    weighted: np.ndarray,
    width: Any,
) -> None:
    M, n, d = x.shape
    zero = zeros(x, width)
    for t in range(M):
        for i in range(n):
            for j in range(0, d, len(width)):
                at = (t * n + i) * d + j
                now = axpy(-1.0, load(means, t * d + j, width), load(x, at, width))
                now = axpy(np.float32(alive[t, i]), now, zero)
                store(x, at, now)
                store(weighted, at, axpy(mu[t, i, 0], now, zero))


def _width(field: np.ndarray) -> tuple[int, ...]:
    return (0,) * next(width for width in (16, 8, 4, 1) if field.shape[2] % width == 0)


@dataclass
class Spectrum:
    """A field whose columns are scaled by the eigenvalues of the two-step walk.

    ``values`` (M, d) are the square roots of those eigenvalues, descending in each view, and
    ``residuals`` (M, d) say how far each vector is from being invariant.
    """

    field: np.ndarray
    values: np.ndarray
    residuals: np.ndarray
    sweeps: int


class Memory:
    """The walk on snapshots that each recall the others. All of it is collective."""

    def __init__(self, contacts: Contacts) -> None:
        self.contacts, team, alive = contacts, contacts.team, contacts.alive
        self.lifelong = (_LIFELONG / np.maximum(alive.sum(axis=0), 1)).astype(np.float32)
        self.loops = LAZINESS * np.mean(contacts.degrees, axis=0)
        degrees = [degree[:, :, None].copy() for degree in contacts.degrees]
        for degree in degrees:
            self._remember(degree, np.ones_like(degree), alive.astype(np.float32))
        mean = np.mean(degrees, axis=0)[:, :, 0]
        totals = team.sum(mean.sum(axis=1, dtype=np.float64))
        extra = teleport(totals, team.sum(alive.sum(axis=1))).astype(np.float32)[:, None]
        self.between = [alive / (degree[:, :, 0] + extra) for degree in degrees]
        self.scale = alive / (mean + extra) / len(degrees)
        density = alive * (mean + extra)
        totals = team.sum(density.sum(axis=1, dtype=np.float64))
        self.mu = (density / np.maximum(totals, 1e-30)[:, None]).astype(np.float32)[:, :, None]

    def _remember(self, y: np.ndarray, x: np.ndarray, scale: np.ndarray) -> None:
        arrays = y, np.ascontiguousarray(x), self.loops, self.lifelong, scale
        in_threads(
            lambda some: _remember(*arrays, some.start, some.stop, _width(y)),
            shares(y.shape[1], y.size),
        )

    def _step(self, x: np.ndarray, backwards: bool, scale: np.ndarray) -> np.ndarray:
        y = self.contacts.follow(x, backwards)
        self._remember(y, x, scale)
        return y

    def there_and_back(self, x: np.ndarray) -> np.ndarray:
        y = self._step(self._step(x, False, self.between[0]), True, self.scale)
        if self.contacts.directed:
            y += self._step(self._step(x, True, self.between[1]), False, self.scale)
        return y

    def centre(self, x: np.ndarray) -> np.ndarray:
        """Remove each view's mean in place, which is the temporal part; return ``mu x``."""
        means = self.contacts.gram(self.mu, x).astype(x.dtype)
        weighted = aligned(x.shape, x.dtype)
        alive, mu, width = self.contacts.alive, self.mu, _width(x)
        in_threads(
            lambda t: _centre(x[t], means[t], alive[t], mu[t], weighted[t], width),
            shares(len(x), x.size),
        )
        return weighted


def _axes(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each view's standard deviations, descending, and their directions."""
    variances, axes = np.linalg.eigh(grams)
    return np.sqrt(np.maximum(variances[:, ::-1], 0)), axes[:, :, ::-1]


def _aligned(axes: np.ndarray, lagged: np.ndarray) -> np.ndarray:
    """Turn each view's axes so that vertices move least from the view before (Procrustes).

    The constraint leaves each view free to rotate, and memory would then cancel itself out.
    """
    U, _, Vt = np.linalg.svd(axes[:-1].swapaxes(1, 2) @ lagged @ axes[1:])
    turns = np.empty((len(axes), axes.shape[2], axes.shape[2]))
    turns[0] = np.eye(axes.shape[2])
    for t, step in enumerate((U @ Vt).swapaxes(1, 2)):
        turns[t + 1] = step @ turns[t]
    return turns


def sweep(memory: Memory, start: np.ndarray, watched: int) -> Spectrum:
    """Subspace iteration in each view, until the ``watched`` leading values settle. Collective."""
    contacts, M = memory.contacts, len(memory.mu)
    y = np.repeat(start[None].astype(np.float32), M, axis=0)
    values = np.zeros((M, start.shape[1]))
    weighted = memory.centre(y)
    spreads, axes = _axes(contacts.gram(weighted, y))
    with progress("sweeps", _MOST_SWEEPS) as update:
        for done in range(1, _MOST_SWEEPS + 1):
            turns = _aligned(axes, contacts.gram(weighted[:-1], y[1:]))
            kept = spreads > np.maximum(1e-3 * spreads[:, :1], 1e-6 * spreads.max())
            whiten = axes * (kept / np.maximum(spreads, 1e-30))[:, None]
            x = turned(y, whiten @ turns, out=weighted)
            del y
            y = memory.there_and_back(x)
            weighted = memory.centre(y)
            spreads, axes = _axes(contacts.gram(weighted, y))
            before, values = values, np.sqrt(spreads)
            update(done)
            change = abs(values - before)[:, :watched].mean(axis=0).max(initial=0)
            if done >= _LEAST_SWEEPS and change < _SETTLED:
                break
    inside = np.square(contacts.gram(x, weighted) @ axes).sum(axis=1)
    return Spectrum(y, np.minimum(values, 1), np.sqrt(np.maximum(spreads**2 - inside, 0)), done)


def leading(memory: Memory, field: np.ndarray, columns: int) -> np.ndarray:
    """A column of ones, then each view's strongest directions, aligned over time. Collective.

    Over all views, the first direction has variance 1 and the others have less.
    """
    contacts, weighted = memory.contacts, field * memory.mu
    grams = contacts.gram(weighted, field)
    axes = _axes(grams)[1][:, :, :columns]
    axes = axes @ _aligned(axes, contacts.gram(weighted[:-1], field[1:]))
    del weighted
    spreads, overall = _axes((axes.swapaxes(1, 2) @ grams @ axes).mean(axis=0, keepdims=True))
    axes = np.pad(axes @ overall / spreads.max(initial=1e-6), ((0, 0), (0, 0), (1, 0)))
    found = turned(field, axes)
    skew = contacts.team.sum(np.einsum("tij,tij,tij->j", found, found, found))
    found *= np.where(skew < 0, -1, 1).astype(field.dtype)
    found[:, :, 0] = 1
    return found
