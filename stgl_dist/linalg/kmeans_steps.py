"""The passes that k-means makes over one block of points. Each returns something small."""

from dataclasses import dataclass

import numpy as np

from stgl_dist.core.jit import kernel
from stgl_dist.core.seeding import uniform
from stgl_dist.parallel.threads import in_threads, shares

_TILE = 256  # points are transposed by tiles, so that distances vectorise at any dimension


@dataclass
class Block:
    """Points ``X[:, :columns]``, scaled to length 1 if ``normalise``, with their weights.

    ``rows`` is the global number of the first row, or of each.
    """

    X: np.ndarray
    weights: np.ndarray
    rows: int | np.ndarray
    columns: int
    normalise: bool = False

    def numbers(self, at: np.ndarray) -> np.ndarray:
        return self.rows[at] if isinstance(self.rows, np.ndarray) else self.rows + at

    def points(self, at: np.ndarray) -> np.ndarray:
        points = self.X[at, : self.columns].astype(np.float64)
        if self.normalise:
            points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-150)
        return points


@kernel
def _load(X: np.ndarray, first: int, normalise: bool, tile: np.ndarray) -> int:
    """Fill ``tile`` (d, _TILE) with the points from row ``first`` of X; return how many."""
    count = min(_TILE, len(X) - first)
    for i in range(count):
        scale = 1.0
        if normalise:
            square = 0.0
            for j in range(len(tile)):
                square += X[first + i, j] ** 2
            scale = 1 / max(np.sqrt(square), 1e-150)
        for j in range(len(tile)):
            tile[j, i] = scale * X[first + i, j]
    return count


@kernel
def _search(tile: np.ndarray, centres: np.ndarray, work: np.ndarray, label: np.ndarray) -> None:
    """Find the nearest of ``centres`` (k, d) for each point of ``tile`` (d, _TILE).

    Its number goes into ``label`` (_TILE,). Of ``work`` (3, _TILE), row 0 gets the squared distance
    to it, and row 1 that to the next. The loops have no branches, so that they vectorise.
    """
    best, second, square = work[0], work[1], work[2]
    for i in range(_TILE):
        best[i] = np.inf
        second[i] = np.inf
        label[i] = 0
    for c in range(len(centres)):
        for i in range(_TILE):
            square[i] = 0.0
        for j in range(len(tile)):
            along, at = tile[j], centres[c, j]
            for i in range(_TILE):
                square[i] += (along[i] - at) * (along[i] - at)
        for i in range(_TILE):
            old, new = best[i], square[i]
            larger = old if new < old else new
            second[i] = larger if larger < second[i] else second[i]
            label[i] = c if new < old else label[i]
            best[i] = new if new < old else old


@kernel
def _totals(
    X: np.ndarray, weights: np.ndarray, normalise: bool, centres: np.ndarray, out: np.ndarray
) -> None:
    """For ``centres`` (runs, k, d), add to ``out`` (runs, k, d + 2) sums over each one's points.

    The columns are the sums of w x, of w, and of w |x - centre|^2.
    """
    d = centres.shape[2]
    tile = np.zeros((d, _TILE))
    work = np.empty((3, _TILE))
    label = np.empty(_TILE, np.int64)
    for first in range(0, len(X), _TILE):
        count = _load(X, first, normalise, tile)
        for run in range(len(centres)):
            _search(tile, centres[run], work, label)
            sums = out[run]
            for i in range(count):
                c = np.uint64(label[i])  # unsigned, so that Numba adds no check for wrapping
                weight = weights[first + i]
                for j in range(d):
                    sums[c, j] += weight * tile[j, i]
                sums[c, d] += weight
                sums[c, d + 1] += weight * work[0, i]


@kernel
def _nearest(
    X: np.ndarray,
    normalise: bool,
    centres: np.ndarray,
    labels: np.ndarray,
    squares: np.ndarray,
    margins: np.ndarray,
) -> None:
    """For ``centres`` (k, d), fill the three arrays of :func:`nearest`, each of shape (rows,)."""
    tile = np.zeros((centres.shape[1], _TILE))
    work = np.empty((3, _TILE))
    label = np.empty(_TILE, np.int64)
    for first in range(0, len(X), _TILE):
        count = _load(X, first, normalise, tile)
        _search(tile, centres, work, label)
        for i in range(count):
            labels[first + i] = label[i]
            squares[first + i] = work[0, i]
            margins[first + i] = 1 - np.sqrt(work[0, i] / max(work[1, i], 1e-300))


@kernel
def _uniforms(key: np.uint64, rows: np.ndarray) -> np.ndarray:
    """A random number for each row, which depends only on the key and its global number."""
    out = np.empty(len(rows))
    for i in range(len(rows)):
        out[i] = uniform(key, rows[i])
    return out


def squared_distances(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Between two small sets of points, a row at a time so that memory stays small."""
    return np.array([np.square(others - point).sum(axis=1) for point in some])


def nearest(block: Block, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's nearest centre, the squared distance, and 1 - distance / the next distance."""
    size = len(block.X)
    out = np.empty(size, np.int32), np.empty(size), np.empty(size, np.float32)
    centres = np.ascontiguousarray(centres)
    in_threads(
        lambda rows: _nearest(block.X[rows], block.normalise, centres, *(a[rows] for a in out)),
        shares(size, size * (10 + centres.size / 4)),
    )
    return out


def totals(block: Block, centres: np.ndarray) -> np.ndarray:
    """For centres of shape (runs, k, d): each cluster's weighted sum, weight and inertia."""
    size = len(block.X)
    centres = np.ascontiguousarray(centres)

    def part(rows: slice) -> np.ndarray:
        out = np.zeros((*centres.shape[:2], centres.shape[2] + 2))
        _totals(block.X[rows], block.weights[rows], block.normalise, centres, out)
        return out

    return np.sum(in_threads(part, shares(size, size * (10 + centres.size / 4))), axis=0)


def draw(
    block: Block, centres: np.ndarray, count: int, key: np.uint64, negligible: float
) -> np.ndarray:
    """The block's first finishers in a race at speeds weight times squared distance.

    The first ``count`` of all blocks are a sample without replacement, however the points are
    cut into blocks. A point finishes at -log(uniform) / speed. Rows are (finishing time, point).
    """
    speeds = block.weights.astype(np.float64)
    if len(centres):
        squares = nearest(block, centres)[1]
        speeds *= np.where(squares > negligible, squares, 0)
    at = np.flatnonzero(speeds)
    times = -np.log(_uniforms(np.uint64(key), block.numbers(at))) / speeds[at]
    first = np.argpartition(times, count)[:count] if len(at) > count else slice(None)
    return np.column_stack([times[first], block.points(at[first])])


def sample(block: Block, mean: np.ndarray, flat: float, steep: float, key: np.uint64) -> Block:
    """Keep each point with probability weight times (flat + steep * squared distance to the mean).

    The kept points are reweighted, so that inertia stays unbiased, and small clusters far from
    the mean are not missed.
    """
    probability = nearest(block, mean[None])[1]
    probability *= steep
    probability += flat
    probability *= block.weights
    rows = block.numbers(np.arange(len(probability)))
    at = np.flatnonzero(_uniforms(np.uint64(key), rows) < probability)
    weights = block.weights[at] / np.minimum(probability[at], 1)
    return Block(block.points(at), weights, rows[at], block.columns)
