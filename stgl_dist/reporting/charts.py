"""The report's small charts, as SVG."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stgl_dist.plot.ribbons import Bands
from stgl_dist.results.colours import PALETTE, ink_on
from stgl_dist.results.contents import Contents
from stgl_dist.results.markup import Markup, tag
from stgl_dist.results.timeline import (
    clock,
    jumps,
    ranked_eigenvalues,
    round_ticks,
    shown_names,
    spread,
    tick_names,
)

WIDTH, _HALF_WIDTH = 1080, 520
_CHARACTER = 7.2  # its width
_MOST_POINTS, _MOST_CORRELATIONS = 500, 12


def chart(size: tuple[int, int], label: str, *children: Any) -> Markup:
    """A picture whose shapes with a title are the marks that the page's script reads out.

    A broad one scrolls sideways on a narrow screen, and one broader than the page on any.
    """
    width, height = size
    style = f"min-width:{width}px" if width > WIDTH else None
    box = f"0 0 {width} {height}"
    svg = tag("svg", children, viewBox=box, role="img", aria_label=label, style=style)
    if width < WIDTH:
        return tag("div", svg, class_="chart")
    kind = "chart broad" + " long" * (width > WIDTH)
    return tag("div", tag("div", svg, class_="wide"), class_=kind)


def round_step(span: float, most: int) -> float:
    """1, 2 or 5 times a power of ten, of which at most ``most`` cover the span."""
    rough = span / most
    power = 10.0 ** np.floor(np.log10(rough))
    return float(next(each * power for each in (1, 2, 5, 10) if each * power >= rough))


def name_tag(bands: Bands, band: int, x: float, y: float) -> Markup:
    """A band's name on its colour, so that colour is never the only clue."""
    name, code = bands.name(band), bands.colour(band)
    half = 5 + _CHARACTER * len(name) / 2
    box = tag("rect", x=x - half, y=y - 9, width=2 * half, height=18, rx=5, fill=code)
    return tag("g", box, tag("text", name, x=x, y=y + 4, fill=ink_on(code)), class_="name")


def _ticks(names: list[str], x: np.ndarray, y: float) -> Iterator[Markup]:
    """Names below the positions ``x``, as densely as there is room."""
    longest = max(len(line) for name in names for line in name.split("\n"))
    for at in round_ticks(len(names), 1 + int((x[-1] - x[0]) / (_CHARACTER * (longest + 2)))):
        yield tag("line", x1=x[at], x2=x[at], y1=y, y2=y + 5, class_="tick")
        for row, line in enumerate(names[at].split("\n")):
            yield tag("text", line, x=x[at], y=y + 19 + 15 * row, class_="x")


def time_ticks(times: np.ndarray, x: np.ndarray, y: float) -> Iterator[Markup]:
    yield from _ticks(tick_names(times), x, y)
    for at in jumps(times):
        yield tag("text", "//", x=(x[at] + x[at + 1]) / 2, y=y + 6, class_="x jump")


class _Frame:
    """A frame with ``count`` evenly spaced positions, and round values up its side."""

    def __init__(self, count: int, low: float, high: float, width: int = _HALF_WIDTH) -> None:
        self.size, self.top, self.bottom = (width, 250), 12, 205
        step = round_step(max(high - low, 1e-9) if high > low else 5, 5)
        first = np.floor(low / step + 1e-9)
        self.levels = step * np.arange(first, max(np.ceil(high / step - 1e-9), first + 1) + 1)
        decimals = max(0, -int(np.floor(np.log10(step))))
        self.names = [f"{level:,.{decimals}f}" for level in self.levels]
        self.left = 8 + _CHARACTER * max(map(len, self.names))
        self.x = np.linspace(self.left + 20, width - 40, count)

    def y(self, values: Any) -> Any:
        return np.interp(values, self.levels[[0, -1]], (self.bottom, self.top))

    def draw(self, label: str, *children: Any) -> Markup:
        grid = (
            (
                tag("line", x1=self.left, x2=self.size[0] - 20, y1=y, y2=y, class_="grid"),
                tag("text", name, x=self.left - 6, y=y + 4, class_="y"),
            )
            for y, name in zip(self.y(self.levels), self.names, strict=True)
        )
        return chart(self.size, label, grid, children)

    def line(self, values: np.ndarray, colour: str = PALETTE[0], kind: str = "series") -> Markup:
        """Broken where a value is NaN. A value that stands alone shows as a dot."""
        known = np.isfinite(values)
        starts = known & ~np.append(False, known[:-1])
        points = zip(self.x[known], self.y(values[known]), starts[known], strict=True)
        path = "".join(
            f"{'M' if start else 'L'}{x:.1f} {y:.1f}{'h0' * int(start)}" for x, y, start in points
        )
        return tag("path", d=path, stroke=colour, class_=kind)

    def over_time(self, result: Contents, shown: np.ndarray, texts: list[str]) -> list[Any]:
        """The axis of these snapshots, and a mark with the text for each."""
        times = clock(result)
        names, width = shown_names(times), (self.x[-1] - self.x[0] or 40) / max(len(shown) - 1, 1)
        box = {"y": self.top, "width": width, "height": self.bottom - self.top, "class_": "period"}
        marks = [
            tag("rect", tag("title", f"{names[t]}: {text}"), x=x - width / 2, **box)
            for t, x, text in zip(shown, self.x, texts, strict=True)
        ]
        return [time_ticks(times[shown], self.x, self.bottom), marks]

    def numbered(self, numbers: Any, title: str) -> tuple[Any, ...]:
        caption = tag("text", title, x=self.x.mean(), y=self.bottom + 40, class_="x")
        return _ticks([str(number) for number in numbers], self.x, self.bottom), caption


def sizes_chart(result: Contents, bands: Bands) -> Markup:
    shown = spread(len(result.times), _MOST_POINTS)
    sizes = bands.totals(result.sizes[shown])
    frame = _Frame(len(shown), 0, max(sizes.max(initial=0), 5), WIDTH)
    lines = [frame.line(counts, bands.colour(band)) for band, counts in enumerate(sizes.T)]
    texts = [
        ", ".join(f"{size:,} in {bands.name(band)}" for band, size in enumerate(row))
        for row in sizes
    ]
    names = []
    for band in np.flatnonzero(sizes.any(axis=0)).tolist():
        alive = np.flatnonzero(sizes[:, band])
        at = np.quantile(alive, (band + 0.5) / sizes.shape[1])  # staggered, as lines may coincide
        x, y = (np.interp(at, range(len(shown)), v) for v in (frame.x, frame.y(sizes[:, band])))
        names.append(name_tag(bands, band, float(x), float(y)))
    return frame.draw("Sizes over time", lines, names, frame.over_time(result, shown, texts))


def series_chart(result: Contents, values: np.ndarray, label: str, limit: float = 0) -> Markup:
    """A number for each snapshot; of a long record, the largest of each run of snapshots.

    With a ``limit``, the chart is broad, and has a line at that height.
    """
    runs = np.array_split(np.arange(len(values)), min(len(values), _MOST_POINTS))
    shown = np.array([run[np.nan_to_num(values[run], nan=-np.inf).argmax()] for run in runs])
    values = values[shown]
    low, high = (
        min(np.nanmin(values), 0),
        max(np.nanmax(values), limit, 5 * (values.dtype.kind == "i")),
    )
    frame = _Frame(len(shown), low, high, WIDTH if limit else _HALF_WIDTH)
    texts = [f"{label.lower()} {round(x, 3):,g}" if x == x else "no value" for x in values.tolist()]
    rule = frame.line(np.full(len(shown), limit), PALETTE[5], "series dashed") if limit else None
    return frame.draw(label, rule, frame.line(values), frame.over_time(result, shown, texts))


def correlation_chart(result: Contents, correlations: dict[str, Any]) -> Markup:
    """The leading correlations of each snapshot, and the largest that chance gives."""
    shown = spread(len(correlations["by_snapshot"]), _MOST_POINTS)
    rows = [correlations["by_snapshot"][t] for t in shown]
    values = np.full((len(rows), max(len(row or ()) for row in rows)), np.nan)
    for at, row in enumerate(rows):
        values[at, : len(row or ())] = np.array(row or (), float)
    null = np.array(correlations["null"] or [None] * (shown[-1] + 1), float)[shown]
    both = np.nan_to_num(np.append(values, null))
    frame = _Frame(len(shown), min(both.min(), 0), both.max())
    texts = []
    for t, row, chance in zip(shown, values, null, strict=True):
        listed = ", ".join(f"{x:.3f}" for x in row[np.isfinite(row)][:_MOST_CORRELATIONS])
        against = f"; shuffled {chance:.3f}" if np.isfinite(chance) else ""
        texts.append(f"{listed or 'no value'}{against}; groups: {correlations['counts'][t]}")
    lines = [frame.line(each) for each in values.T], frame.line(null, PALETTE[5], "series dashed")
    return frame.draw("Correlations", lines, frame.over_time(result, shown, texts))


def histogram(sizes: np.ndarray, noun: str) -> Markup:
    """Bins of equal width for sizes of one order of magnitude, and otherwise of equal ratio."""
    low, high = max(int(sizes.min()), 1), max(int(sizes.max()), 1) + 1
    spaced = np.linspace if high <= 10 * low else np.geomspace
    edges = np.unique(spaced(low, high, 21).round().astype(int))
    counts = np.histogram(sizes, edges)[0]
    frame = _Frame(len(edges), 0, max(counts.max(), 5))
    bars = (
        tag(
            "rect",
            tag("title", f"{count:,} with {edges[at]:,} to {edges[at + 1] - 1:,} {noun}"),
            x=frame.x[at] + 1,
            y=frame.y(count),
            width=frame.x[1] - frame.x[0] - 2,
            height=frame.bottom - frame.y(count),
            fill=PALETTE[0],
        )
        for at, count in enumerate(counts)
    )
    return frame.draw("Sizes", bars, frame.numbered([f"{edge:,}" for edge in edges], noun))


def choice_chart(scores: dict[int, float], chosen: int) -> Markup:
    """Each k stands at its own place, so that a bend in the line is a bend in the score."""
    ks, values = np.array(list(scores)), np.array(list(scores.values()))
    frame = _Frame(ks[-1] + 1, values.min(), values.max())
    axis = frame.numbered(range(ks[-1] + 1), "k")
    frame.x, y = frame.x[ks], frame.y(values)
    dots = (
        tag(
            "circle",
            tag("title", f"k = {k}: {score:{',.1f' if abs(score) >= 100 else '.4g'}}"),
            cx=frame.x[at],
            cy=y[at],
            r=7 if k == chosen else 3.5,
            fill=PALETTE[5 if k == chosen else 0],
        )
        for at, (k, score) in enumerate(scores.items())
    )
    return frame.draw("Score of each k", frame.line(values), dots, axis)


def spectrum_chart(result: Contents) -> Markup:
    """The spatial eigenvalues alone, so that a value's rank can be read as k."""
    values, temporal = ranked_eigenvalues(result)
    values, used = values[~temporal], result.summary["n_components"]
    frame = _Frame(len(values), values.min(), values.max())
    ranks = range(1, len(values) + 1)
    kinds = np.where(np.arange(len(values)) < used, "used", "unused")
    dots = (
        tag("circle", tag("title", f"rank {rank}: {value:.8g}"), cx=x, cy=y, r=4, class_=kind)
        for rank, x, y, value, kind in zip(
            ranks, frame.x, frame.y(values), values, kinds, strict=True
        )
    )
    return frame.draw("Eigenvalues", dots, frame.numbered(ranks, "rank"))
