"""How surprising each snapshot is, under a degree-corrected block model of those before it.

A snapshot is compared with an earlier one in each parameter of that model:

- volume: the total weight;
- labels: the share of the vertices that have another label;
- cohesion: the share of the weight that lies inside communities;
- block: the share of each pair of communities, of which the most changed counts;
- vertex: the share of each vertex, likewise.

Real edges are not independent, so each difference is then measured against its usual value and
spread around that time. The model's own spread is the least that is assumed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.snapshots import Snapshots
from stgl_dist.results.contents import Contents
from stgl_dist.results.tables.edges import entries
from stgl_dist.results.timeline import members

FACTORS = ("volume", "labels", "cohesion", "block", "vertex")
UNUSUAL = 3.5  # standard deviations
_FEWEST = 4  # comparisons, or turns of a cycle, from which to learn what is usual
_NEIGHBOURS = 20  # comparisons that say what is usual at a time
_CYCLIC = 0.7  # the change over a cycle is at most this share of the mean over shorter lags
_LONGEST_CYCLE = 400
_LEAST_RESIDUAL = 0.5  # so that snapshots which repeat exactly have a logarithm
_TWO_SIDED = np.array([True, False, True, False, False])  # in the others, less is no surprise


@dataclass
class Surprise:
    """By snapshot: standard deviations (NaN if unknown), the factor, and "outlier" or "change"."""

    score: np.ndarray
    factor: list[str | None]
    anomaly: list[str | None]
    cycle: int  # its length in steps; 1 if there is none

    @classmethod
    def unknown(cls, M: int) -> "Surprise":
        return cls(np.full(M, np.nan), [None] * M, [None] * M, 1)


@dataclass
class _Fit:
    """One snapshot's sums. In the complex ones, the imaginary part sums the squared weights."""

    labels: np.ndarray  # (n,)
    blocks: sp.csr_array  # (k + 1, k + 1), with each undirected edge once
    degrees: np.ndarray  # (n,)
    total: complex

    @classmethod
    def of(cls, result: Contents, graph: Snapshots, t: int) -> "_Fit":
        labels = members(result, t)
        side = result.n_clusters + 1
        n = graph.n_vertices
        blocks = sp.csr_array((side, side), dtype=complex)
        degrees = np.zeros(n, complex)
        for sources, targets, weights in entries(graph, t):
            if not graph.directed:
                once = sources <= targets
                sources, targets, weights = sources[once], targets[once], weights[once]
            a, b, squares = labels[sources] + 1, labels[targets] + 1, weights**2
            cells = (a, b) if graph.directed else (np.minimum(a, b), np.maximum(a, b))
            blocks += sp.csr_array((weights + 1j * squares, cells), blocks.shape)
            for ends in (sources, targets):
                degrees += np.bincount(ends, abs(weights), n) + 1j * np.bincount(ends, squares, n)
        return cls(labels, blocks, degrees, degrees.sum() / 2)


def _largest_change(old: np.ndarray, new: np.ndarray, share: float) -> tuple[float, float]:
    """The logarithm of the largest Pearson residual among some sums, and its spread by chance.

    With no change, each edge of the two snapshots is in the new one with probability ``share``.
    """
    variance = share * (1 - share) * (old.imag + new.imag)
    residual = (1 - share) * new.real - share * old.real
    used = variance > 0
    largest = np.max(np.abs(residual[used]) / np.sqrt(variance[used]))
    # The largest of N normal variables has a relative spread of about 1 / (2 log N).
    return float(np.log(largest + _LEAST_RESIDUAL)), 0.5 / np.log(used.sum() + 1)


def _compare(old: _Fit, new: _Fit) -> np.ndarray:
    """For each factor, a difference (NaN if there is none to take) and its spread by chance."""
    found = np.full((len(FACTORS), 2), np.nan)
    totals = np.array([old.total, new.total])
    if not totals.any():
        return found
    # One more edge of the usual weight gives an empty snapshot a logarithm and a variance.
    edge = totals.imag.sum() / totals.real.sum()
    volumes = totals.real + edge
    noise = np.sqrt(np.sum((totals.imag + edge**2) / volumes**2))
    found[0] = np.log(volumes[1] / volumes[0]), noise
    if not totals.all():
        return found
    if count := np.count_nonzero(both := (old.labels >= 0) & (new.labels >= 0)):
        # The root of a Poisson count has a spread of one half.
        changed = np.count_nonzero(old.labels[both] != new.labels[both])
        found[1] = np.sqrt((changed + 3 / 8) / count), 0.5 / np.sqrt(count)
    # So has the arcsine of the root of a share, for one draw.
    inside = np.array([fit.blocks.diagonal().real.sum() for fit in (old, new)]) / totals.real
    angles = np.arcsin(np.sqrt(inside.clip(0, 1)))
    found[2] = angles[1] - angles[0], 0.5 * noise
    share = totals.real[1] / totals.real.sum()
    cells = (abs(old.blocks) + abs(new.blocks)).nonzero()
    found[3] = _largest_change(old.blocks[cells], new.blocks[cells], share)
    found[4] = _largest_change(old.degrees, new.degrees, share)
    return found


def _steps(times: np.ndarray) -> np.ndarray:
    """Each snapshot's place on an even grid, on which dropped windows leave gaps."""
    if times.dtype.kind not in "Miuf" or not (times[1:] > times[:-1]).all():
        return np.arange(len(times))
    gaps = np.diff(times).astype(float)
    return np.append(0, np.cumsum(np.rint(gaps / np.median(gaps)).clip(1, 1e9).astype(np.int64)))


def _cycle(steps: np.ndarray, log_volume: np.ndarray) -> int:
    """The length of a cycle in the volume, such as a week of days; or 1."""

    def change(lag: int) -> float:
        later = np.searchsorted(steps, steps + lag).clip(max=len(steps) - 1)
        paired = steps[later] == steps + lag
        if 2 * paired.sum() < len(steps):
            return np.inf
        # The root keeps a few bursts from hiding the cycle.
        return float(np.mean(np.abs(log_volume[later] - log_volume)[paired] ** 0.5) ** 2)

    lags = np.arange(1, min(len(steps) // _FEWEST, _LONGEST_CYCLE) + 1)
    changes = np.array([change(lag) for lag in lags.tolist()])
    lags, changes = lags[np.isfinite(changes)], changes[np.isfinite(changes)]
    # The first dip is the cycle, and later ones are its multiples.
    mean = np.cumsum(changes) / np.arange(1, len(lags) + 1)
    dips = (changes < _CYCLIC * mean) & (changes <= np.append(changes[1:], np.inf))
    return int(lags[dips][0]) if dips.any() else 1


def _neighbours(values: np.ndarray) -> np.ndarray:
    """For each value, a row of the nearest others in order."""
    count = min(_NEIGHBOURS, len(values) - 1)
    own = np.arange(len(values))[:, None]
    others = (own - count // 2).clip(0, len(values) - count - 1) + np.arange(count)
    return values[others + (others >= own)]


def _standardised(values: np.ndarray, least: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Each value's deviation from the median of its neighbours in the same phase; 0 for NaN.

    The unit is the largest of ``least``, the spread of those neighbours, and the spread of all
    deviations. So a restless stretch of the record is judged by its own standard.
    """
    known = np.isfinite(values)
    if known.sum() <= _FEWEST:
        return np.zeros(len(values))
    deviation, nearby = np.zeros((2, len(values)))
    # A phase with too few values of its own keeps the neighbours from all phases.
    for group in (known, *(known & (phase == each) for each in np.unique(phase[known]))):
        if group.sum() >= _FEWEST:
            others = _neighbours(values[group])
            centre = np.median(others, axis=1)
            deviation[group] = values[group] - centre
            nearby[group] = np.median(abs(others - centre[:, None]), axis=1)
    # The factor makes a median deviation the standard deviation of a normal distribution.
    spread = 1.4826 * np.maximum(nearby, np.median(abs(deviation[known])))
    return np.where(known, deviation / np.maximum(spread, least), 0)


def surprise(result: Contents, graph: Snapshots) -> Surprise:
    """Each snapshot's largest deviation in a factor, from the more alike of the two before it.

    So the return to normal after an outlier is no surprise.
    """
    M = len(graph)
    if M < _FEWEST + 2:
        return Surprise.unknown(M)
    found = np.full((2, M, len(FACTORS), 2), np.nan)
    volumes = np.zeros(M)
    earlier: list[_Fit] = []
    for t in range(M):
        fit = _Fit.of(result, graph, t)
        for lag, old in enumerate(earlier):
            found[lag, t] = _compare(old, fit)
        earlier = [fit, *earlier[:1]]
        volumes[t] = fit.total.real
    steps = _steps(result.times)
    cycle = _cycle(steps, np.log(volumes + volumes[volumes > 0].min(initial=1)))

    scores = np.zeros(found.shape[:3])
    for lag in range(2):
        phase = steps % cycle * cycle + np.roll(steps, lag + 1) % cycle
        for factor in range(len(FACTORS)):
            differences, least = found[lag, :, factor].T
            scores[lag, :, factor] = _standardised(differences, least, phase)
    scores = np.where(_TWO_SIDED, abs(scores), scores.clip(min=0))
    scores[1, 1] = scores[0, 1]  # the second snapshot has only one before it

    by_lag = scores.max(axis=2)
    nearest = scores[by_lag.argmin(axis=0), np.arange(M)]
    score = np.append(np.nan, nearest.max(axis=1)[1:])
    factors: list[str | None] = [None] * M
    anomaly: list[str | None] = [None] * M
    for t in np.flatnonzero(score > UNUSUAL).tolist():
        factors[t] = FACTORS[nearest[t].argmax()]
        # A change lasts: the next snapshot is more like this one than like the one before.
        anomaly[t] = "change" if t + 1 < M and by_lag[0, t + 1] < by_lag[1, t + 1] else "outlier"
    return Surprise(score, factors, anomaly, cycle)
