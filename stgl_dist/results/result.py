"""``Result``: a result's arrays, with the tables, levels and copies that are made from them.

What a method here needs is imported when it is called, so that a run does not load it all.
"""

import os
import shutil
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import pyarrow as pa

from stgl_dist.core import manifest as files
from stgl_dist.core.arguments import required_output
from stgl_dist.core.wording import counted
from stgl_dist.errors import InputError, StorageError, require
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.results.contents import Contents
from stgl_dist.results.files import FORMAT, MANIFEST, UPDATED_VERSION
from stgl_dist.results.temporary import Temporary
from stgl_dist.storage.output import Output, already_there
from stgl_dist.storage.store import is_store

ResultLike: TypeAlias = "Result | str | os.PathLike[str]"


class Result(Contents):
    """Labels for M snapshots of n vertices, and all that led to them.

    Get one from :func:`cluster` or :func:`load_result`. Arrays are read from the result's folder,
    and verified, when first used. Nothing here is collective: under MPI, a rank holds only what
    it asks for.

    Parameters
    ----------
    path : path
        The folder that a run wrote.

    Attributes
    ----------
    path : Path
        The folder. If no output was named, it is temporary, and goes with this object.
    summary : dict
        The content of ``summary.json``.

    Raises
    ------
    StorageError
        If the folder is missing or damaged, or has a newer format.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.line_graph(), 3, method="eigen")
    >>> result.labels.shape, result.sizes.shape, result.embedding.shape
    ((4, 6), (4, 3), (4, 6, 3))
    >>> len(result.to_pandas())
    24
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        folder = Path(path).expanduser().resolve()
        self._adopt(folder, files.read_manifest(folder / MANIFEST, FORMAT, UPDATED_VERSION))
        for name, spans in self.summary["files"].items():
            files.check_length(self.path / name, sum(span[1] for span in spans))

    @classmethod
    def _of_run(cls, path: Path, summary: dict[str, Any]) -> "Result":
        """With no look at the files, which have a part for each of the ranks that call this."""
        result = cls.__new__(cls)
        result._adopt(path, summary)
        return result

    def _adopt(self, path: Path, summary: dict[str, Any]) -> None:
        super().__init__(path, summary)
        self._temporary: Temporary | None = None
        self._on_many_ranks = False
        self._finest: Result | None = None  # the result of which this is a level
        self._levels: WeakValueDictionary[int, Result] = WeakValueDictionary()

    def at_level(self, level: int) -> "Result":
        """The result at one level of :attr:`hierarchy`, whose communities hold the finer ones.

        Parameters
        ----------
        level : int
            From 0 for the finest, or from -1 for the coarsest.

        Returns
        -------
        Result
            With its own labels, confidence, sizes, transitions and events. Unless it is this one,
            its folder is temporary, and :meth:`save` keeps it.

        Raises
        ------
        InputError
            If there is no such level.

        Examples
        --------
        >>> import stgl_dist as stgl
        >>> result = stgl.cluster(stgl.datasets.benchmark1())
        >>> result.at_level(-1).n_clusters == result.hierarchy[-1]
        True
        """
        from stgl_dist.results.levels import write_level

        count = len(self.hierarchy)
        if not isinstance(level, Integral) or not -count <= level < count:
            known = ", ".join(f"{at} (k = {k})" for at, k in enumerate(self.hierarchy))
            raise InputError(f"there is no level {level!r}; the result has {known}")
        level = int(level) % count
        if level == self.summary.get("level", 0):
            return self
        if self._finest is not None:
            return self._finest.at_level(level)
        if self.summary["level"]:
            raise InputError(
                f"{self.path} is a copy of level {self.summary['level']} alone; "
                "for another level, open the result that it was taken from"
            )
        if (found := self._levels.get(level)) is None:
            temporary = Temporary(Communicator())
            write_level(self, level, temporary.path / "result")
            found = self._levels[level] = Result(temporary.path / "result")
            found._temporary = temporary
            found._finest, found.stored.finest = self, self.stored
        return found

    def to_pandas(self, *, active_only: bool = False) -> Any:
        """``labels.parquet`` as a data frame, with the user's own vertex ids.

        Parameters
        ----------
        active_only : bool
            Leave out the vertices that have no edge. Their rows are never loaded together.

        Returns
        -------
        pandas.DataFrame
            A row for each (snapshot, vertex) pair.
        """
        require("pandas", "pandas")
        batches = (b.filter(b["active"]) if active_only else b for b in self.stored.batches())
        return pa.Table.from_batches(batches).to_pandas()

    def table(self, name: str, *, names: Any = None, vertices: Any = None, data: Any = None) -> Any:
        """Who moved, when and how surely, and other tables, as a data frame.

        Parameters
        ----------
        name : str
            ``"moves"``, ``"vertices"``, ``"snapshots"``, ``"allegiance"``, ``"labels"``,
            ``"events"``, ``"sizes"`` or ``"transitions"``. :func:`export` streams them to CSV.
        names : path, data frame or dict, optional
            Names and attributes to add to each vertex's rows, as for :func:`report`.
        vertices : sequence, optional
            The ids or names of those in the allegiance table; by default all, up to 2,000.
        data : optional
            The graph that was clustered, if it was held in memory or has moved.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import stgl_dist as stgl
        >>> result = stgl.cluster(stgl.datasets.line_graph(), 3, method="eigen")
        >>> result.table("moves").columns[2:].tolist()
        ['vertex', 'from', 'to', 'confidence', 'kind', 'last_seen']
        """
        from stgl_dist.results.tables.api import frame

        return frame(self, name, names=names, vertices=vertices, data=data)

    def modularity(
        self, *, resolution: float = 1.0, coupling: float = 1.0, data: Any = None
    ) -> float:
        """The multislice modularity of the labels, with adjacent snapshots coupled.

        Parameters
        ----------
        resolution, coupling : float
            Its gamma and omega.
        data : optional
            The graph that was clustered, if it was held in memory or has moved.

        Returns
        -------
        float
        """
        from stgl_dist.results.tables.modularity import multislice_modularity

        return multislice_modularity(self, resolution, coupling, data)

    @cached_property
    def trajectories(self) -> pa.Table:
        """For a followed flow: ``trajectory``, ``window``, ``cluster`` and ``confidence``."""
        from stgl_dist.results.followed import trajectory_table

        return trajectory_table(self)

    def to_xarray(self) -> Any:
        """A flow's result on its grid, as an ``xarray.Dataset``.

        Returns
        -------
        xarray.Dataset
            ``cluster``, ``confidence``, ``active`` and ``embedding``, on time and the grid's axes.

        Raises
        ------
        InputError
            If the result is a graph's.

        Examples
        --------
        >>> import stgl_dist as stgl
        >>> store = stgl.ulam("double-gyre", "gyre", boxes=(16, 8), particles=8, times="0:3:1")
        >>> result = stgl.cluster(store, 2)
        >>> result.to_xarray().cluster.dims
        ('time', 'x', 'y')
        """
        from stgl_dist.results.gridded import to_xarray

        return to_xarray(self)

    def eddies(self) -> Any:
        """A two-dimensional flow's sets as a data frame, with a row for each set and time.

        Returns
        -------
        pandas.DataFrame
            The centre, area, equivalent radius, shape and sense of rotation.

        Examples
        --------
        >>> import stgl_dist as stgl
        >>> store = stgl.ulam("double-gyre", "gyre", boxes=(16, 8), particles=8, times="0:3:1")
        >>> result = stgl.cluster(store, 2)
        >>> sorted(set(result.eddies()["rotation"]))
        ['anticlockwise', 'clockwise']
        """
        from stgl_dist.results.eddies.table import eddy_frame

        return eddy_frame(self)

    def save(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
        path: str | os.PathLike[str] | None = None,
    ) -> None:
        """Copy the result to a new folder. Under MPI, one rank or all of them may call this.

        Parameters
        ----------
        output : path
            The folder to write. It appears whole or not at all.
        overwrite : bool
            Replace an earlier result there.
        path : path, optional
            The name of ``output`` in version 0.1.

        Raises
        ------
        StorageError
            If ``output`` exists or cannot be written.
        """
        path = required_output(output, path=path)
        # Whichever rank comes first writes; the others find this very result there.
        with Output(path, overwrite=True, keep=False, wait=self._on_many_ranks) as out:
            manifest = out.path / MANIFEST
            same = manifest.is_file() and manifest.read_bytes() == self._manifest_bytes
            if same and self._on_many_ranks:
                return
            if not overwrite and out.path.exists() and any(out.path.iterdir()):
                raise already_there(out.path)
            if out.path.is_relative_to(self.path) and out.path != self.path:
                raise StorageError(f"{out.path} is inside the result. Choose another output")
            with files.writing(out.path):
                shutil.copytree(self.path, out.work, dirs_exist_ok=True)
            out.commit(out.work)

    @property
    def _manifest_bytes(self) -> bytes:
        return (self.path / MANIFEST).read_bytes()

    def __reduce__(self) -> tuple[Any, ...]:
        if self._temporary is None:
            return Result, (self.path,)
        paths = (path for path in self.path.rglob("*") if path.is_file())
        return _unpack, ({path.relative_to(self.path): path.read_bytes() for path in paths},)

    def __repr__(self) -> str:
        M, n = self.stored.shape
        return (
            f"<Result: {counted(self.n_clusters, 'cluster')} in {counted(M, 'snapshot')} of "
            f"{n:,} vertices, method {self.summary['method']}>"
        )

    def _repr_html_(self) -> str:
        from stgl_dist.results.notebook import summary_table

        return str(summary_table(self))


def _unpack(content: dict[Path, bytes]) -> Result:
    """A copy of a temporary result, which may outlive it or live on another machine."""
    folder = Temporary(Communicator())
    for name, data in content.items():
        (folder.path / "result" / name).parent.mkdir(parents=True, exist_ok=True)
        files.write_bytes(folder.path / "result" / name, data)
    result = Result(folder.path / "result")
    result._temporary = folder
    return result


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open the folder that ``stgl cluster -o`` or :meth:`Result.save` wrote.

    Parameters
    ----------
    path : path
        The result's folder. Every earlier version of the format opens.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the folder is a store of snapshots.
    StorageError
        If the folder is missing or damaged, or has a newer format.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.line_graph(), 3, method="eigen")
    >>> result.save("out")
    >>> stgl.load_result("out").n_clusters
    3
    """
    if is_store(Path(path)):
        raise InputError(f"{path} holds snapshots, not a result; run `stgl cluster` on it first")
    return Result(path)


def as_result(result: ResultLike) -> Result:
    if isinstance(result, str | os.PathLike):
        return load_result(result)
    if not isinstance(result, Result):
        raise InputError(
            f"expected what stgl.cluster returns, or its folder, not a {type(result).__name__}"
        )
    return result
