"""A time-evolving graph, as the numerical code sees it."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from stgl_dist.core.kinds import data_kind
from stgl_dist.core.manifest import fingerprint, raw_bytes
from stgl_dist.core.wording import counted
from stgl_dist.errors import InputError

ON_NEGATIVE = (
    'Pass --negative keep (negative="keep") if such a weight is evidence of being apart, as a '
    "correlation or a rating is; or --negative drop to leave those edges out"
)


class Snapshots(Sequence[sp.csr_array]):
    """Weighted adjacency matrices ``W_t`` on one vertex set; ``snapshots[t]`` is a SciPy matrix.

    Get one from :func:`read`, :func:`convert`, :func:`ulam` or a generator in ``stgl.datasets``.

    Attributes
    ----------
    n_vertices : int
    directed : bool
    times : ndarray of shape (M,)
        When each snapshot starts: numbers, ``datetime64`` or text.
    entries : ndarray of shape (M,)
        Stored entries in each snapshot; an undirected edge is stored twice.
    info : dict
        How the input was understood. ``info["notes"]`` holds lines for the user,
        ``info["flow"]`` describes the grid of a flow, and ``info["signed"]`` is there, and true,
        if weights may be negative.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> graph = stgl.datasets.line_graph()
    >>> len(graph), graph[0].shape, graph.directed
    (4, (6, 6), False)
    """

    n_vertices: int
    directed: bool
    times: np.ndarray
    entries: np.ndarray
    info: dict[str, Any]

    @abstractmethod
    def _pieces(self, t: int, start: int, stop: int) -> Iterator[sp.csr_array]:
        """Rows ``start:stop`` of ``W_t`` as consecutive slices of bounded size.

        Indices are sorted and unique, and weights are of any real type: positive, or, in signed
        snapshots, not zero. The arrays may be shared: do not write to them.
        """

    @abstractmethod
    def _row_at(self, t: int, cost: float, row_cost: float) -> int:
        """The row of ``W_t`` before which ``entries + row_cost * rows`` reaches ``cost``."""

    @abstractmethod
    def _ids(self, start: int, stop: int) -> pa.Array:
        """The user's ids of vertices ``start:stop``."""

    @property
    @abstractmethod
    def _fingerprint(self) -> str:
        """A digest that changes whenever the content does."""

    def _shared_pieces(self, t: int, start: int, stop: int) -> Iterator[sp.csr_array]:
        """:meth:`_pieces`, for ranks that read all rows between them and share their errors."""
        return self._pieces(t, start, stop)

    def _row_lengths(self, t: int, start: int, stop: int) -> np.ndarray:
        """The entries in each of these rows. It is only a guide to sharing them out."""
        lengths = [np.diff(W.indptr) for W in self._pieces(t, start, stop)]
        return np.concatenate([np.empty(0, np.int64), *lengths])

    def _lost(self, t: int, start: int, stop: int) -> np.ndarray:
        """The weight that leaves the vertex set from each row: particles lost from a flow."""
        return np.zeros(stop - start)

    def _rows(self, t: int, start: int, stop: int) -> sp.csr_array:
        """Rows ``start:stop`` of ``W_t`` in double precision, as a new matrix."""
        pieces = list(self._pieces(t, start, stop))
        if not pieces:
            return sp.csr_array((stop - start, self.n_vertices))
        return sp.vstack(pieces, format="csr", dtype=np.float64).astype(np.float64, copy=False)

    @property
    def vertices(self) -> np.ndarray:
        """The user's id of each vertex, shape (n,)."""
        return self._ids(0, self.n_vertices).to_numpy(zero_copy_only=False)

    def __len__(self) -> int:
        return len(self.entries)

    @overload
    def __getitem__(self, t: int) -> sp.csr_array: ...
    @overload
    def __getitem__(self, t: slice) -> list[sp.csr_array]: ...
    def __getitem__(self, t: int | slice) -> sp.csr_array | list[sp.csr_array]:
        if isinstance(t, slice):
            return [self[each] for each in range(len(self))[t]]
        return self._rows(range(len(self))[t], 0, self.n_vertices)

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        kind = "flow" if data_kind(self.info).is_flow else kind
        return (
            f"<Snapshots: {counted(len(self), 'snapshot')}, {counted(self.n_vertices, 'vertex')}, "
            f"{int(self.entries.sum()):,} stored entries, {kind}>"
        )


def slice_rows(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray, n: int
) -> sp.csr_array:
    """The rows that a slice of a row pointer spans, sharing the arrays of entries."""
    rows = sp.csr_array((len(indptr) - 1, n))
    span = slice(indptr[0], indptr[-1])
    # Set directly: the constructor would copy a small view of a large array.
    rows.indptr = (indptr - indptr[0]).astype(indices.dtype, copy=False)
    rows.indices, rows.data = indices[span], weights[span]
    return rows


def row_reaching(indptr: np.ndarray, cost: float, row_cost: float) -> int:
    costs = indptr + row_cost * np.arange(len(indptr))
    return min(int(np.searchsorted(costs, cost)), len(indptr) - 1)


def checked_matrix(matrix: Any, t: int, signed: bool = False) -> sp.csr_array:
    """Snapshot ``t`` in canonical CSR form; the caller's matrix is never changed."""
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError as error:
            raise InputError(f"snapshot {t} is not a matrix: {error}") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"snapshot {t} has shape {matrix.shape}, but an adjacency matrix must be square"
        )
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"snapshot {t} holds {matrix.dtype}, but weights must be real numbers")
    W = sp.csr_array(matrix.astype(np.float64, copy=False))
    least = np.finfo(float).min if signed else 0
    if W.nnz and not (W.data.min() >= least and W.data.max() < np.inf):
        at = int(np.flatnonzero(~(np.isfinite(W.data) & (W.data >= least)))[0])
        value, row = W.data[at], np.searchsorted(W.indptr, at, side="right") - 1
        what = "a NaN" if np.isnan(value) else "an infinite" if np.isinf(value) else "a negative"
        raise InputError(
            f"snapshot {t} has {what} weight ({value}) at row {row}, column {W.indices[at]}. "
            + (ON_NEGATIVE if np.isfinite(value) else "Weights must be finite; 0 means no edge")
        )
    if not (W.has_canonical_format and W.data.all()):
        W = W.copy()
        W.sum_duplicates()
        W.eliminate_zeros()
    return W


def is_symmetric(W: sp.csr_array) -> bool:
    T = W.T.tocsr()
    return bool(
        np.array_equal(W.indptr, T.indptr)
        and np.array_equal(W.indices, T.indices)
        and np.allclose(W.data, T.data, rtol=1e-12, atol=0)
    )


class MemorySnapshots(Snapshots):
    """Matrices of one size. Unless told, they are directed if any is asymmetric."""

    def __init__(
        self,
        matrices: Iterable[Any],
        *,
        directed: bool | None = None,
        times: np.ndarray | None = None,
        ids: pa.Array | None = None,
        info: dict[str, Any] | None = None,
    ) -> None:
        self.info = info or {}
        signed = self.info.get("signed", False)
        self._matrices = [checked_matrix(matrix, t, signed) for t, matrix in enumerate(matrices)]
        if not self._matrices:
            raise InputError("there are no snapshots; give at least one matrix or graph")
        self.n_vertices = self._matrices[0].shape[0]
        self.directed = not all(map(is_symmetric, self._matrices)) if directed is None else directed
        self.times = np.arange(len(self._matrices)) if times is None else np.asarray(times)
        self.entries = np.array([W.nnz for W in self._matrices], np.int64)
        self._vertex_ids = ids

    def _pieces(self, t: int, start: int, stop: int) -> Iterator[sp.csr_array]:
        W = self._matrices[t]
        if stop > start:
            yield slice_rows(W.indptr[start : stop + 1], W.indices, W.data, self.n_vertices)

    def _row_at(self, t: int, cost: float, row_cost: float) -> int:
        return row_reaching(self._matrices[t].indptr, cost, row_cost)

    def _ids(self, start: int, stop: int) -> pa.Array:
        ids = self._vertex_ids
        return pa.array(np.arange(start, stop)) if ids is None else ids[start:stop]

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        for W in self._matrices:
            for array in (W.indptr, W.indices, W.data):
                digest.update(raw_bytes(array))
        return fingerprint(digest.hexdigest(), self.directed, data_kind(self.info).is_flow)
