"""The snapshot store: CSR row ranges as ``.npy`` files, listed in ``store.json``.

Any process may write parts; whoever holds the list of all of them finishes the store.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse as sp

from stgl_dist.core import manifest as files
from stgl_dist.core.snapshots import Snapshots, row_reaching, slice_rows
from stgl_dist.errors import InputError

FORMAT, VERSION, MANIFEST = "stgl store", 3, "store.json"
PART_ENTRIES = 1 << 21  # bounds what a reader holds, and what it reads beyond its own rows
_ID_GROUP = 1 << 16
_CSR = "indptr", "indices", "weights"
_GOLDEN = 0.618034  # its multiples spread evenly over the unit interval

Part = dict[str, Any]  # snapshot, start, stop, entries, and a checksum for each array


def part_path(folder: Path, part: Part, array: str) -> Path:
    return folder / "parts" / f"{part['snapshot']:d}-{part['start']:d}.{array}.npy"


def _narrowest(weights: np.ndarray) -> np.ndarray:
    """The same values in the smallest type that holds them exactly."""
    with np.errstate(all="ignore"):
        for dtype in (np.uint8, np.float32):
            if np.array_equal(narrow := weights.astype(dtype, copy=False), weights):
                return narrow
    return weights.astype(np.float64, copy=False)


def write_rows(
    folder: Path, t: int, start: int, rows: sp.csr_array, lost: np.ndarray | None = None
) -> list[Part]:
    """Write rows ``start:start + len(rows)`` of snapshot ``t``, and return their parts.

    ``rows`` is canonical CSR with no zeros. Writing the same rows twice is harmless.
    """
    with files.writing(folder):
        (folder / "parts").mkdir(parents=True, exist_ok=True)
    index = np.int32 if max(rows.shape[1], rows.nnz) < 2**31 else np.int64
    cuts = np.searchsorted(rows.indptr, np.arange(PART_ENTRIES, rows.nnz, PART_ENTRIES))
    parts = []
    for low, high in pairwise(sorted({0, *cuts.tolist(), rows.shape[0]})):
        span = slice(rows.indptr[low], rows.indptr[high])
        arrays = {
            "indptr": (rows.indptr[low : high + 1] - span.start).astype(index, copy=False),
            "indices": rows.indices[span].astype(index, copy=False),
            "weights": _narrowest(rows.data[span]),
        }
        if lost is not None and lost[low:high].any():
            arrays["lost"] = _narrowest(lost[low:high])
        part: Part = {"snapshot": int(t), "start": int(start + low), "stop": int(start + high)}
        part["entries"] = len(arrays["indices"])
        part["arrays"] = {
            name: files.write_array(part_path(folder, part, name), array)
            for name, array in arrays.items()
        }
        parts.append(part)
    return parts


def parts_intact(folder: Path, parts: Iterable[Part]) -> bool:
    """Whether parts written earlier are still whole, so that a resumed run may keep them."""
    try:
        for part in parts:
            for name, checksum in part["arrays"].items():
                files.verify(part_path(folder, part, name), [checksum])
    except OSError:
        return False
    return True


def encode_times(times: np.ndarray) -> dict[str, Any]:
    times = times.astype(str) if times.dtype.kind == "O" else times
    values = times if times.dtype.kind in "iuf" else times.astype(str)
    return {"dtype": times.dtype.str, "values": values.tolist()}


def decode_times(encoded: dict[str, Any]) -> np.ndarray:
    return np.array(encoded["values"], dtype=encoded["dtype"])


def finish_store(
    folder: Path,
    parts: Iterable[Part],
    *,
    n_vertices: int,
    times: np.ndarray,
    directed: bool,
    ids: pa.Array | pa.ChunkedArray | None = None,
    info: dict[str, Any] | None = None,
    tracks: list[Part] | None = None,
) -> None:
    """Write the manifest. Rows that no part covers are empty; without ``ids``, ids are 0..n-1.

    Any other file at the top of ``folder``, such as ``truth.npy``, is listed with its checksum.
    A followed flow has ``tracks`` in place of parts, which needs version 2, and signed weights
    need version 3. Other stores keep version 1, so that earlier releases open them too.
    """
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if ids is not None:
            table = pa.table({"vertex": ids})
            path = folder / "vertices.parquet"
            pq.write_table(
                table,
                path,
                row_group_size=_ID_GROUP,
                use_dictionary=False,
                write_page_checksum=True,  # a rank checks the pages that it reads, not the file
            )
    content = {
        "n_vertices": int(n_vertices),
        "directed": bool(directed),
        "times": encode_times(np.asarray(times)),
        "info": info or {},
        "files": {
            path.name: files.checksum_of(path)
            for path in sorted(folder.iterdir())
            if path.is_file() and path.name != MANIFEST and not path.name.startswith(".")
        },
        "parts": sorted(parts, key=lambda part: (part["snapshot"], part["start"])),
    }
    content |= {"tracks": tracks} if tracks else {}
    version = 3 if (info or {}).get("signed") else 2 if tracks else 1
    files.write_manifest(folder / MANIFEST, FORMAT, version, content)


def write_store(folder: Path, snapshots: Snapshots) -> None:
    """Copy snapshots into ``folder``, one at a time."""
    n = snapshots.n_vertices
    parts = [
        part
        for t in range(len(snapshots))
        for part in write_rows(folder, t, 0, snapshots[t], snapshots._lost(t, 0, n))
    ]
    finish_store(
        folder,
        parts,
        n_vertices=n,
        times=snapshots.times,
        directed=snapshots.directed,
        ids=snapshots._ids(0, n),
        info=snapshots.info,
    )


def is_store(path: Path) -> bool:
    return (path / MANIFEST).is_file() or any(path.glob("parts/*.indptr.npy"))


class Store(Snapshots):
    """Snapshots on disk. Rows are read on demand, and verified whenever they are."""

    _tracks: Sequence[Part] = ()  # for a store that was pickled before there were any

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().resolve()
        manifest = files.read_manifest(self.path / MANIFEST, FORMAT, VERSION)
        self.n_vertices, self.directed = manifest["n_vertices"], manifest["directed"]
        self.times, self.info = decode_times(manifest["times"]), manifest["info"]
        self._checksum, self._files = manifest["checksum"], manifest["files"]
        self._tracks = manifest.get("tracks", [])
        self._verified: set[str] = set()
        self._parts: list[list[Part]] = [[] for _ in self.times]
        for part in manifest["parts"]:
            self._parts[part["snapshot"]].append(part)
        self.entries = np.array(
            [sum(part["entries"] for part in parts) for parts in self._parts], np.int64
        )

    def _file(self, name: str) -> Path | None:
        """A verified file at the top of the store, or None if the store has no such file."""
        if name not in self._files:
            return None
        if name not in self._verified:
            files.verify(self.path / name, [self._files[name]])
            self._verified.add(name)
        return self.path / name

    def _array(self, part: Part, name: str) -> np.ndarray:
        return files.read_array(part_path(self.path, part, name), part["arrays"][name])

    def _overlaps(self, t: int, start: int, stop: int) -> Iterator[tuple[Part, int, int]]:
        for part in self._parts[t]:
            low, high = max(start, part["start"]), min(stop, part["stop"])
            if low < high:
                yield part, low, high

    def _span(self, part: Part, name: str, low: int, high: int) -> np.ndarray:
        return files.read_span(part_path(self.path, part, name), part["arrays"][name], low, high)

    def _slice(self, part: Part, low: int, high: int, *, verified: bool) -> sp.csr_array:
        """Rows ``low:high`` of a part. To verify them, all of the part must be read."""
        n, rows = self.n_vertices, slice(low - part["start"], high - part["start"] + 1)
        if verified:
            indptr, indices, weights = (self._array(part, name) for name in _CSR)
            sound = len(indptr) == part["stop"] - part["start"] + 1
        else:
            indptr = self._span(part, "indptr", rows.start, rows.stop)
            span = int(indptr[0]), int(indptr[-1])
            indices, weights = (self._span(part, name, *span) for name in _CSR[1:])
            indptr, rows, sound = indptr - span[0], slice(None), True
        # The compiled loops trust these bounds.
        sound = sound and indptr[0] == 0 and indptr[-1] == len(indices) == len(weights)
        sound = sound and not (indptr[1:] < indptr[:-1]).any()
        if not sound or (len(indices) and not 0 <= indices.min() <= indices.max() < n):
            raise files.damaged(part_path(self.path, part, "indices"), "it is no CSR matrix")
        return slice_rows(indptr[rows], indices, weights, n)

    def _shared_pieces(self, t: int, start: int, stop: int) -> Iterator[sp.csr_array]:
        return self._pieces(t, start, stop, shared=True)

    def _row_lengths(self, t: int, start: int, stop: int) -> np.ndarray:
        lengths = np.zeros(stop - start, np.int64)
        for part, low, high in self._overlaps(t, start, stop):
            indptr = self._span(part, "indptr", low - part["start"], high - part["start"] + 1)
            lengths[low - start : high - start] = np.diff(indptr).clip(0)
        return lengths

    def _pieces(
        self, t: int, start: int, stop: int, *, shared: bool = False
    ) -> Iterator[sp.csr_array]:
        if self._tracks:
            raise InputError(
                f"{self.path} was made with --follow, so it holds whole trajectories and no "
                "matrices. Use `stgl cluster` on it, or make the store without --follow"
            )
        n, done = self.n_vertices, start
        for part, low, high in self._overlaps(t, start, stop):
            if low > done:
                yield sp.csr_array((low - done, n))
            # Among several readers, the one that has this row verifies the part for all of them.
            duty = part["start"] + int((part["stop"] - part["start"]) * (t * _GOLDEN % 1))
            yield self._slice(part, low, high, verified=not shared or low <= duty < high)
            done = high
        if stop > done:
            yield sp.csr_array((stop - done, n))

    def _lost(self, t: int, start: int, stop: int) -> np.ndarray:
        lost = np.zeros(stop - start)
        for part, low, high in self._overlaps(t, start, stop):
            if "lost" in part["arrays"]:
                span = slice(low - part["start"], high - part["start"])
                lost[low - start : high - start] = self._array(part, "lost")[span]
        return lost

    def _row_at(self, t: int, cost: float, row_cost: float) -> int:
        for part in self._parts[t]:
            if cost <= row_cost * part["start"]:
                break
            if cost <= part["entries"] + row_cost * part["stop"]:
                within = cost - row_cost * part["start"]
                return part["start"] + row_reaching(self._array(part, "indptr"), within, row_cost)
            cost -= part["entries"]
        return int(np.clip(cost / row_cost, 0, self.n_vertices))

    def _ids(self, start: int, stop: int) -> pa.Array:
        path = self._file("vertices.parquet")
        if path is None:
            return pa.array(np.arange(start, stop))
        first = start // _ID_GROUP
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                table = file.read_row_groups(range(first, -(-stop // _ID_GROUP)))
        except (OSError, pa.ArrowInvalid) as error:
            raise files.damaged(path, str(error).strip()) from error
        return table["vertex"].combine_chunks().slice(start - first * _ID_GROUP, stop - start)

    @property
    def _fingerprint(self) -> str:
        return str(self._checksum)

    @property
    def truth(self) -> np.ndarray:
        """The true labels of a generated benchmark, shape (M, n)."""
        path = self._file("truth.npy")
        if path is None:
            raise InputError(f"{self.path} has no true labels; only generated stores do")
        return np.load(path, mmap_mode="r")
