"""Hand a result to other programs."""

import os
from pathlib import Path
from typing import Any

from stgl_dist.errors import InputError, require
from stgl_dist.plot.timeline import ResultLike, as_result, is_flow
from stgl_dist.results.destination import new_file
from stgl_dist.results.export_csv import TABLES, write_csv
from stgl_dist.results.export_gexf import write_gexf
from stgl_dist.results.origin import graph_of


def export(
    result: ResultLike,
    path: str | os.PathLike[str],
    *,
    table: str = "labels",
    data: Any = None,
    overwrite: bool = False,
) -> Path:
    """Write a result as CSV, as dynamic GEXF for Gephi, or as NetCDF.

    Parameters
    ----------
    result : Result or path
    path : path
        Its suffix is the format: ``.csv``, ``.gexf``, or ``.nc`` (flows only).
    table : {"labels", "events", "sizes", "transitions"}
        What a CSV file holds. Text that a spreadsheet would run as a formula gets a leading
        apostrophe, and so does text that starts with one.
    data : optional
        For GEXF: the graph that was clustered, if it was held in memory or has moved.
    overwrite : bool
        Replace ``path`` if it exists.

    Returns
    -------
    pathlib.Path
    """
    result, path = as_result(result), Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".gexf", ".nc"):
        raise InputError(f"cannot tell the format of {path.name}: end it in .csv, .gexf or .nc")
    if table not in TABLES:
        raise InputError(f"table must be one of {tuple(TABLES)}, not {table!r}")
    if table != "labels" and suffix != ".csv":
        raise InputError(f"the {table} table is written as CSV only: end the name in .csv")
    if suffix == ".nc" and not is_flow(result):
        raise InputError("NetCDF is for the results of flows; write a graph's as .csv or .gexf")
    with new_file(path, result, overwrite=overwrite) as partial:
        if suffix == ".csv":
            write_csv(result, partial, table)
        elif suffix == ".gexf":
            write_gexf(result, graph_of(result, data), partial)
        else:
            require("netCDF4", "flows")
            dataset = result.to_xarray()
            encoding = {name: {"zlib": True, "complevel": 1} for name in dataset.data_vars}
            dataset.to_netcdf(partial, engine="netcdf4", encoding=encoding)
    return path
