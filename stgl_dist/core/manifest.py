"""Versioned manifests, and the checksums by which they vouch for the files beside them."""

import errno
import hashlib
import io
import json
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from stgl_dist.errors import StorageError

Checksum = list[int]  # [offset, length, CRC-32] of a span of a file
_FLAT = re.compile(rb"{'descr': '([<|][fiu]\d)', 'fortran_order': False, 'shape': \(\d+,\)")
_REMEDY = ". Restore it from a copy, or make it again"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names the place."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        advice = "Free some space, or choose" if full else "Choose"
        raise StorageError(f"cannot write {path}: {cause}. {advice} another output") from error


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def to_json(content: Any, indent: int | None = None) -> str:
    """JSON text, with NumPy values as plain numbers and anything else as a string."""
    return json.dumps(content, indent=indent, default=_plain)


def fingerprint(*content: Any) -> str:
    """A digest of anything that JSON can hold."""
    text = json.dumps(json.loads(to_json(content)), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write to, which becomes ``path`` once it is whole, and is removed otherwise."""
    unfinished = path.with_name(f".{path.name}.{os.urandom(6).hex()}.tmp")
    with writing(path):
        try:
            yield unfinished
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


def write_bytes(path: Path, *pieces: bytes | memoryview) -> Checksum:
    """Write a file whole or not at all."""
    length = crc = 0
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        for piece in pieces:
            length += file.write(piece)
            crc = zlib.crc32(piece, crc)
    return [0, length, crc]


def array_header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    """What precedes the numbers in a ``.npy`` file."""
    header = io.BytesIO()
    descr = np.lib.format.dtype_to_descr(dtype)
    fields = {"descr": descr, "fortran_order": False, "shape": tuple(map(int, shape))}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def raw_bytes(array: np.ndarray) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def write_array(path: Path, array: np.ndarray) -> Checksum:
    return write_bytes(path, array_header(array.shape, array.dtype), raw_bytes(array))


def damaged(path: Path, how: str) -> StorageError:
    return StorageError(f"{path} is damaged ({how}){_REMEDY}")


def finding(error: StorageError) -> str:
    """What is wrong with a file, for a run that does without it."""
    return str(error).removesuffix(_REMEDY)


@contextmanager
def opened(path: Path, length: int) -> Iterator[io.BufferedReader]:
    """A file of this length. NFS fetches the length when a file is opened, and not for ``stat``."""
    try:
        file = path.open("rb")
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        raise damaged(path, "it is missing") from None
    with file:
        if (found := os.fstat(file.fileno()).st_size) != length:
            raise damaged(path, f"it has {found} bytes, not {length}")
        yield file


def check_length(path: Path, length: int) -> None:
    with opened(path, length):
        pass


def read_array_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type of a ``.npy`` file, which is left at its first number."""
    try:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    except (ValueError, SyntaxError, TypeError, TokenError):
        raise damaged(path, "its header is wrong") from None
    if dtype.hasobject:
        raise damaged(path, "its header is wrong")
    return shape, dtype


def read_array(path: Path, checksum: Checksum) -> np.ndarray:
    """Read and verify a whole ``.npy`` file in one pass, with no second copy."""
    with opened(path, checksum[1]) as file:
        content = np.empty(checksum[1], np.uint8)
        file.readinto(content.data)
    if zlib.crc32(content.data) != checksum[2]:
        raise damaged(path, "its checksum is wrong")
    start = 10 + int.from_bytes(content[8:10].tobytes(), "little")
    if flat := _FLAT.match(content[:start].tobytes(), 10):  # NumPy's parser is slow for small parts
        return content[start:].view(flat[1].decode())
    header = io.BytesIO(content[:1024].tobytes())
    shape, dtype = read_array_header(path, header)
    return content[header.tell() :].view(dtype).reshape(shape)


def read_span(path: Path, checksum: Checksum, low: int, high: int) -> np.ndarray:
    """Entries ``low:high`` of a one-dimensional ``.npy`` file. They are not verified."""
    with opened(path, checksum[1]) as file:
        head = file.read(128)
        if flat := _FLAT.match(head, 10):
            start, dtype = 10 + int.from_bytes(head[8:10], "little"), np.dtype(flat[1].decode())
        else:
            file.seek(0)
            dtype = read_array_header(path, file)[1]
            start = file.tell()
        if not 0 <= low <= high <= (checksum[1] - start) // dtype.itemsize:
            raise damaged(path, "it has too few entries")
        span = np.empty(high - low, dtype)
        file.seek(start + low * dtype.itemsize)
        file.readinto(span.data)
    return span


def crc_of(file: IO[bytes], offset: int, length: int, crc: int = 0) -> int:
    """The CRC-32 of a span, going on from ``crc``, in bounded memory."""
    file.seek(offset)
    for done in range(0, length, 1 << 22):
        crc = zlib.crc32(file.read(min(1 << 22, length - done)), crc)
    return crc


def checksum_of(path: Path) -> Checksum:
    with path.open("rb") as file:
        length = os.fstat(file.fileno()).st_size
        return [0, length, crc_of(file, 0, length)]


def verify(path: Path, spans: list[Checksum], share: slice | None = None) -> None:
    """Refuse a file unless it consists of exactly these spans, of which ``share`` are read."""
    with opened(path, sum(span[1] for span in spans)) as file:
        if any(crc_of(file, *span[:2]) != span[2] for span in spans[share or slice(None)]):
            raise damaged(path, "its checksum is wrong")


def write_manifest(path: Path, kind: str, version: int, content: dict[str, Any]) -> dict[str, Any]:
    manifest = {"format": kind, "format_version": version, **content}
    manifest["checksum"] = fingerprint(manifest)
    write_bytes(path, to_json(manifest, indent=1).encode(), b"\n")
    return manifest


def read_manifest(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Read a manifest of format ``kind``, no newer than ``version``."""
    try:
        manifest = json.loads(path.read_bytes())
        found = manifest["format"], int(manifest["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise StorageError(
            f"{path.parent} is not a finished {kind}: it has no {path.name}"
        ) from None
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, f"it is no {kind} manifest: {error}") from None
    if found[0] != kind:
        raise damaged(path, f"its format is {found[0]!r}, not {kind!r}")
    if found[1] > version:
        raise StorageError(
            f"{path} has format version {found[1]}, and this stgl_dist reads up to {version}. "
            "Upgrade stgl_dist"
        )
    if manifest.get("checksum") != fingerprint(
        {key: value for key, value in manifest.items() if key != "checksum"}
    ):
        raise damaged(path, "its checksum is wrong")
    return dict(manifest)
