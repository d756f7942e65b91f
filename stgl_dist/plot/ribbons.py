"""The geometry of the alluvial diagram, which Matplotlib and the report both draw."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from stgl_dist.labels.events import GRADUAL, Event
from stgl_dist.results.colours import OTHERS, PALETTE, colour
from stgl_dist.results.contents import Contents
from stgl_dist.results.timeline import members, spread

_ALL_COLUMNS, _EVEN_COLUMNS, _MOST_COLUMNS = 72, 48, 400
_MOST_MOVES = 2500  # ribbons between different bands; the thinnest go first
_GAPS = 0.16  # of the height
_NAME_HEIGHT = 0.055
_SLACK = 1.35  # room for bands to keep their level, in units of the fullest column


@dataclass
class Bands:
    """The clusters that a figure shows, from top to bottom; None pools the small ones."""

    clusters: list[int | None]
    of_label: np.ndarray  # (k + 1,) each label's band; -1 maps to len(clusters)

    def colour(self, band: int) -> str:
        cluster = self.clusters[band]
        return OTHERS if cluster is None else colour(cluster)

    def name(self, band: int) -> str:
        cluster = self.clusters[band]
        return f"{(self.of_label == band).sum():,} others" if cluster is None else str(cluster)

    def totals(self, sizes: np.ndarray) -> np.ndarray:
        """Sizes by cluster, (M, k), as sizes by band."""
        return sizes @ (self.of_label[:-1, None] == np.arange(len(self.clusters)))


@dataclass
class Ribbon:
    """Members going from a band of ``column`` to a band of the next.

    An ``outline`` spans all of a band's members who go to or come from no other band, and so
    includes those who fall silent or appear.
    """

    column: int
    source: int
    target: int
    count: int
    left: tuple[float, float]  # top and bottom
    right: tuple[float, float]
    outline: bool = False

    @property
    def opacity(self) -> float:
        return 0.18 if self.outline else 0.5 if self.source == self.target else 0.75


@dataclass
class Alluvial:
    """Heights run from 0 at the top to 1 at the bottom."""

    bands: Bands
    snapshots: np.ndarray  # (columns,)
    sizes: np.ndarray  # (columns, bands)
    tops: np.ndarray  # (columns, bands)
    unit: float  # the height of one member
    ribbons: list[Ribbon]  # in drawing order

    @property
    def middles(self) -> np.ndarray:
        return self.tops + self.sizes * self.unit / 2


def bands_of(result: Contents, most: int = len(PALETTE), *, pool: bool = True) -> Bands:
    """Keep the largest clusters, and put those that trade members side by side.

    The others share a band, or without ``pool`` count as absent.
    """
    k, weight = result.n_clusters, result.sizes.sum(axis=0)
    kept = np.sort(np.argsort(-weight, kind="stable")[:most])
    position = np.full(k + 1, len(kept))
    position[kept] = np.arange(len(kept))
    moves = result.transitions
    trade = np.zeros((len(kept) + 1, len(kept) + 1))
    np.add.at(trade, (position[moves["source"]], position[moves["target"]]), moves["count"])
    order = kept[_chained((trade + trade.T)[:-1, :-1])]
    clusters: list[int | None] = [*order.tolist(), *([None] if pool and k > len(kept) else [])]
    of_label = np.full(k + 1, len(kept))
    of_label[order], of_label[-1] = np.arange(len(order)), len(clusters)
    return Bands(clusters, of_label)


def _chained(trade: np.ndarray) -> list[int]:
    """An order made by joining chains end to end, the heaviest trade first."""
    chains = [[band] for band in range(len(trade))]
    for one, other in sorted(np.argwhere(np.triu(trade, 1)).tolist(), key=lambda p: -trade[*p]):
        left, right = (next(chain for chain in chains if end in chain) for end in (one, other))
        if left is not right and one in (left[0], left[-1]) and other in (right[0], right[-1]):
            joined = (
                left[:: 1 if left[-1] == one else -1] + right[:: 1 if right[0] == other else -1]
            )
            chains = [chain for chain in chains if chain not in (left, right)]
            chains.append(joined if joined[0] < joined[-1] else joined[::-1])
    return [band for chain in sorted(chains, key=min) for band in chain]


def columns_of(result: Contents) -> np.ndarray:
    """The snapshots to draw: all of a few; else an even choice, and those at and before events.

    Where the events have more snapshots than can be drawn, splits, merges, births and deaths go
    first, and the larger before the smaller.
    """
    filled = np.flatnonzero(result.sizes.any(axis=1))
    filled = filled if len(filled) else np.arange(len(result.times))
    even = filled if len(filled) <= _ALL_COLUMNS else filled[spread(len(filled), _EVEN_COLUMNS)]
    chosen = set(even.tolist())
    events = sorted(result.events, key=_importance)
    dates = list(dict.fromkeys(event["snapshot"] for event in events))
    before = filled[np.maximum(np.searchsorted(filled, dates) - 1, 0)].tolist()
    for t in dates + before:
        if len(chosen) < _MOST_COLUMNS:
            chosen.add(t)
    return np.array(sorted(chosen))


def _importance(event: Event) -> tuple[bool, int]:
    return event["kind"] in GRADUAL, -max(event["size_before"], event["size_after"])


def alluvial_layout(
    result: Contents, snapshots: np.ndarray | None = None, bands: Bands | None = None
) -> Alluvial:
    """Lay out the given snapshots, or by default those of ``columns_of``."""
    bands = bands or bands_of(result)
    snapshots = columns_of(result) if snapshots is None else snapshots
    sizes = bands.totals(result.sizes[snapshots])
    tops, unit = _stack(sizes) if sizes.size else (np.zeros(sizes.shape), 1.0)
    side = len(bands.clusters) + 1
    ribbons = []
    for column, pair in enumerate(pairwise(snapshots)):
        before, after = (bands.of_label[members(result, t)] for t in pair)
        counts = np.bincount(before * side + after, minlength=side**2).reshape(side, side)
        ribbons += _between(column, counts, tops[column], tops[column + 1], unit)
    stays = [ribbon for ribbon in ribbons if ribbon.source == ribbon.target]
    moves = sorted((r for r in ribbons if r.source != r.target), key=lambda r: -r.count)
    return Alluvial(bands, snapshots, sizes, tops, unit, stays + moves[:_MOST_MOVES])


def _stack(sizes: np.ndarray) -> tuple[np.ndarray, float]:
    """Each band as near to a level of its own as the bands around it allow."""
    heights = sizes.max(axis=0)
    room = max(min(heights.sum(), _SLACK * sizes.sum(axis=1).max()), 1)
    gap = min(_GAPS / max(len(heights) - 1, 1), 0.06)
    unit = (1 - gap * (len(heights) - 1)) / room
    levels = (heights.cumsum() - heights / 2) * unit * room / max(heights.sum(), 1)
    levels += gap * np.arange(len(heights))
    tops = np.empty(sizes.shape)
    for column, heights in enumerate(sizes * unit):
        packed = (heights + gap).cumsum() - heights - gap
        shifts = isotonic_regression(levels - heights / 2 - packed, weights=heights + 1e-9).x
        tops[column] = packed + shifts.clip(0, max(1 - packed[-1] - heights[-1], 0))
    return tops, unit


def _between(
    column: int, counts: np.ndarray, left_tops: np.ndarray, right_tops: np.ndarray, unit: float
) -> list[Ribbon]:
    """The ribbons of one step. The last row and column of ``counts`` are the absent."""
    moved = counts[:-1, :-1]
    leaving, arriving = moved + np.diag(counts[:-1, -1]), moved + np.diag(counts[-1, :-1])
    left_ends = left_tops[:, None] + unit * leaving.cumsum(axis=1)
    right_ends = right_tops + unit * arriving.cumsum(axis=0)
    ribbons = []
    for source, target in np.argwhere(leaving + arriving).tolist():
        at, count = (source, target), int(moved[source, target])
        left = (left_ends[at] - unit * leaving[at], left_ends[at])
        right = (right_ends[at] - unit * arriving[at], right_ends[at])
        if leaving[at] + arriving[at] > 2 * count:
            ribbons.append(Ribbon(column, source, target, count, left, right, outline=True))
            half = unit * count / 2
            left = (sum(left) / 2 - half, sum(left) / 2 + half)
            right = (sum(right) / 2 - half, sum(right) / 2 + half)
        if count:
            ribbons.append(Ribbon(column, source, target, count, left, right))
    return ribbons


def name_places(layout: Alluvial) -> list[tuple[int, int]]:
    """A column for each band's name: early, where the band is thick, and clear of other names."""
    middles = layout.middles
    taken = np.zeros(layout.sizes.shape, bool)
    places = []
    for band in np.flatnonzero(layout.sizes.any(axis=0)).tolist():
        sizes = layout.sizes[:, band]
        column = int(np.lexsort((sizes < 0.35 * sizes.max(), taken[:, band], sizes == 0))[0])
        near = slice(max(column - len(sizes) // 30, 0), column + len(sizes) // 30 + 1)
        taken[near] |= abs(middles[near] - middles[column, band]) < _NAME_HEIGHT
        places.append((band, column))
    return places


def turning_points(result: Contents, layout: Alluvial) -> list[tuple[str, int, int]]:
    """Kind, column and band of the largest births, deaths, splits and merges that have room.

    An event is marked in the column of its own snapshot, or not at all.
    """
    columns = {t: column for column, t in enumerate(layout.snapshots.tolist())}
    points: list[tuple[str, int, int]] = []
    for event in sorted(result.events, key=_importance):
        column, band = columns.get(event["snapshot"]), int(layout.bands.of_label[event["cluster"]])
        if event["kind"] in GRADUAL or column is None or band == len(layout.bands.clusters):
            continue
        if all(abs(column - other) > len(columns) // 24 for _, other, _ in points):
            points.append((event["kind"], column, band))
    return points
