"""Finding and opening the files of a flow."""

import glob
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.errors import InputError, StglError, require
from stgl_dist.flows.clock import Clock, decode
from stgl_dist.flows.names import attribute, units_of

_NETCDF = re.compile(r".*\.(nc[34]?|cdf|netcdf|h5|hdf5?)", re.IGNORECASE)
_TABLE = re.compile(r".*\.(parquet|pq|(csv|tsv|txt|dat)(\.(gz|bz2|zst))?)", re.IGNORECASE)
_FILL = 1e19  # from here up, a number is a fill value that its file did not declare
_ONE_READER = threading.RLock()  # the NetCDF library is not safe for a worker's threads


def _is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zmetadata", "zarr.json"))


def is_table(path: Path) -> bool:
    return bool(_TABLE.fullmatch(path.name))


def _within(folder: Path) -> list[Path]:
    found = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "_")):
            continue
        if path.is_dir():
            found += [path] if _is_zarr(path) else _within(path)
        elif _NETCDF.fullmatch(path.name) or is_table(path):
            found.append(path)
    return found


def expand(source: Any) -> list[Path]:
    """The files meant by a path, folder or pattern, or by a list of these."""
    paths = []
    for each in [source] if isinstance(source, str | os.PathLike) else source:
        path = Path(each).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207
        if not matches:
            raise InputError(
                f"{each} is no file or folder, and no built-in flow (double-gyre, bickley-jet, abc)"
            )
        for match in matches:
            found = _within(match) if match.is_dir() and not _is_zarr(match) else [match]
            if not found:
                raise InputError(f"{match} holds no NetCDF, Zarr, CSV or Parquet file")
            # Beside NetCDF files, a text file is a note about them.
            paths += [path for path in found if not is_table(path)] or found
    return list(dict.fromkeys(path.absolute() for path in paths))


@contextmanager
def opened(item: Any) -> Iterator[Any]:
    """A file's or the caller's Dataset, read lazily. Times in files are left as numbers."""
    if not isinstance(item, Path):
        yield item
        return
    xarray = require("xarray", "flows")
    if not item.exists():
        raise InputError(f"{item} cannot be seen from {os.uname().nodename}; workers must share it")
    require("zarr" if item.is_dir() else "netCDF4", "flows")
    engine = "zarr" if item.is_dir() else "netcdf4"
    raw = {"decode_times": False, "decode_timedelta": False, "cache": False}
    with _ONE_READER, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about metadata that is not used here
        try:
            with xarray.open_dataset(item, engine=engine, **raw) as dataset:
                yield dataset
        except StglError:
            raise
        except (OSError, ValueError, RuntimeError, KeyError) as error:
            raise InputError(f"cannot read {item} as NetCDF or Zarr: {error}") from error


def label(item: Any) -> str:
    return item.name if isinstance(item, Path) else f"the {type(item).__name__}"


def source_name(items: list[Any]) -> str:
    """What a store calls its source: no folder above it, so that stores can be compared."""
    return label(items[0]) if len(items) == 1 else Path(os.path.commonpath(items)).name


def attributes_of(dataset: Any, within: Any = None) -> dict[str, Any]:
    """The attributes of each variable, or of those that have no dimension beyond ``within``."""
    dated = {"units": "seconds since 1970-01-01"}  # decoding dates took away this sign of a time
    return {
        str(name): variable.attrs | dated if variable.dtype.kind == "M" else variable.attrs
        for name, variable in dataset.variables.items()
        if within is None or set(variable.dims) <= set(within)
    }


def numbers(values: Any) -> np.ndarray:
    """A copy in double precision, with NaN for infinities and undeclared fill values."""
    values = np.array(values, np.float64)
    values[~(abs(values) < _FILL)] = np.nan
    return values


def times_of(values: np.ndarray, attributes: Any) -> tuple[np.ndarray, Clock]:
    if values.dtype.kind in "iuf":
        values = np.where(values == -(2.0**63), np.nan, numbers(values))  # xarray's missing date
    return decode(values, units_of(attributes), attribute(attributes, "calendar"))
