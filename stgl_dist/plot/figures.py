"""The whole figures that ``stgl plot`` saves: panels laid out, without pyplot or a display."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist import plot
from stgl_dist.errors import InputError, SetupError
from stgl_dist.plot.axes import part
from stgl_dist.plot.eddy_maps import key, stage
from stgl_dist.plot.plane import Plane, figure_size
from stgl_dist.plot.scene import Scene
from stgl_dist.results.destination import new_file
from stgl_dist.results.timeline import (
    checked_index,
    is_flow,
    is_followed,
    is_planar,
    scores_by_k,
    spread,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from stgl_dist.results.result import Result

_WRITERS = {".gif": "pillow", ".mp4": "ffmpeg"}
_FEW, _MOST_NAMED = 30, 120  # between these counts, a figure grows to name every vertex


@dataclass
class Figures:
    """The user's choices; what is None is chosen to suit each figure."""

    result: "Result"
    snapshots: Sequence[int] | None = None
    components: Sequence[int] | None = None
    order: str = "cluster"
    at: Mapping[str, float] | None = None
    data: Any = None
    dpi: float = 150
    over: str | None = None
    names: Any = None
    vertices: Sequence[str] | None = None

    def usual(self) -> list[str]:
        """The figures that suit the result."""
        result = self.result
        kinds = ["sets", "animation"] if is_flow(result) else ["alluvial", "labels"]
        kinds = ["eddies"] * is_planar(result) + kinds
        kinds += ["sizes", "spectrum", "eigenvectors"]
        kinds += ["choice-of-k"] if scores_by_k(result)[0] else []
        if "correlations" in result.summary:
            kinds += ["correlations"] + ["paths"] * (result.embedding.shape[2] > 1)
        has_edges = not is_followed(result) and (
            self.data or result.stored.whole_edges() is not None
        )
        return kinds + ["adjacency"] * bool(has_edges)

    def save(self, kind: str, path: Path, *, overwrite: bool) -> None:
        figure, suffix = part("figure").Figure(layout="constrained"), path.suffix.lower()
        allowed = list(_WRITERS) if kind == "animation" else [".png", ".pdf", ".svg"]
        if suffix not in allowed:
            raise InputError(f"{kind} is saved as {' or '.join(allowed)}, not as {path.name}")
        if suffix == ".mp4" and not part("animation").writers.is_available("ffmpeg"):
            raise SetupError("an .mp4 needs ffmpeg on the PATH; install it, or save a .gif")
        with new_file(path, self.result, overwrite=overwrite) as partial:
            if kind == "animation":
                self._animation(figure).save(partial, _WRITERS[suffix], dpi=self.dpi)
            else:
                self._draw(kind, figure)
                figure.savefig(partial, dpi=self.dpi)

    def _draw(self, kind: str, figure: Any) -> None:
        result, shown = self.result, self._shown()
        ordered: dict[str, Any] = {"order": self.order, "names": self.names}
        if kind == "adjacency":
            for ax, t in zip(_panels(figure, len(shown), (3.6, 3.7), 4), shown, strict=True):
                plot.adjacency(result, snapshot=t, data=self.data, ax=ax, **ordered)
        elif kind == "eddies":
            self._eddies(figure, shown)
        elif kind == "sets":
            self._on_grid(figure, [(t, None) for t in shown], 2)
        elif kind == "eigenvectors" and is_flow(result):
            components = self._columns(3)
            self._on_grid(figure, [(t, j) for t in shown for j in components], len(components))
        elif kind == "eigenvectors":
            components = self._columns(6)
            panels = _panels(figure, len(components), (5.5, 3.2), 2)
            for ax, component in zip(panels, components, strict=True):
                plot.eigenvectors(result, component=component, ax=ax, **ordered)
        elif kind == "alluvial":
            ax = next(_panels(figure, 1, (10, 4.2)))
            plot.alluvial(result, snapshots=self.snapshots, names=self.names, ax=ax)
        elif kind == "labels":
            tall = self.names is not None and _FEW < len(result.vertices) <= _MOST_NAMED
            height = 1.5 + len(result.vertices) / 9 if tall else 4.5
            plot.labels(result, ax=next(_panels(figure, 1, (8, height))), **ordered)
        elif kind == "paths":
            ax, components = next(_panels(figure, 1, (6.5, 5.5))), self.components or (1, 2)
            plot.paths(result, vertices=self.vertices, components=components, ax=ax)
        elif kind == "sizes":
            plot.sizes(result, names=self.names, ax=next(_panels(figure, 1, (7, 4))))
        else:
            getattr(plot, kind.replace("-", "_"))(result, ax=next(_panels(figure, 1, (7, 4))))

    def _shown(self) -> Sequence[int]:
        filled = np.flatnonzero(self.result.sizes.any(axis=1))
        return self.snapshots or filled[spread(len(filled), 4)].tolist() or [0]

    def _columns(self, most: int) -> Sequence[int]:
        """By default the leading ones, less the constant first one."""
        count = self.result.embedding.shape[2]
        first = int(count > 1)
        return self.components or range(first, count)[:most]

    def _on_grid(self, figure: Any, cells: list[tuple[int, int | None]], columns: int) -> None:
        columns = 2 if columns == 1 else columns
        size = figure_size(Plane(self.result, self.at).shape, 5.5)
        for ax, (t, j) in zip(_panels(figure, len(cells), size, columns), cells, strict=True):
            plot.sets(self.result, snapshot=t, component=j, at=self.at, ax=ax)

    def _eddies(self, figure: Any, shown: Sequence[int]) -> None:
        scene = Scene(self.result, self.over or "vorticity")
        panels = _panels(figure, len(shown), figure_size(scene.shape), 2)
        for ax, t in zip(panels, shown, strict=True):
            stage(scene, ax, with_key=False)[1](
                checked_index("snapshot", t, len(self.result.times))
            )
        figure.legend(handles=key(scene), loc="outside lower center", ncols=5, frameon=False)

    def _animation(self, figure: Any) -> Any:
        result, component = self.result, self.components[0] if self.components else None
        outlined = is_followed(result) and is_planar(result) and component is None and not self.at
        over = self.over or ("vorticity" if outlined else None)
        shape = (Scene(result, over) if over else Plane(result, self.at)).shape
        ax = next(_panels(figure, 1, figure_size(shape, 6.5)))
        movie = plot.animation(result, component=component, at=self.at, over=over, ax=ax)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")  # laid out once, the frames neither jitter nor take long
        return movie


def _panels(
    figure: Any, count: int, size: tuple[float, float], columns: int = 1
) -> Iterator["Axes"]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure.set_size_inches(size[0] * columns, size[1] * rows)
    return iter([figure.add_subplot(rows, columns, at + 1) for at in range(count)])
