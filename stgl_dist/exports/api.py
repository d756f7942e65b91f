"""Hand a result to other programs."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stgl_dist.core.arguments import required_output
from stgl_dist.errors import InputError, require
from stgl_dist.exports.csv_tables import csv_times, write_csv, write_eddies
from stgl_dist.exports.geojson import write_geojson
from stgl_dist.exports.gexf import write_gexf
from stgl_dist.exports.graphml import write_graphml
from stgl_dist.exports.netcdf import cf_dataset
from stgl_dist.results.destination import new_file
from stgl_dist.results.eddies.table import Eddies
from stgl_dist.results.names import read_names
from stgl_dist.results.origin import graph_of
from stgl_dist.results.result import ResultLike, as_result
from stgl_dist.results.tables.api import TABLES, stream
from stgl_dist.results.timeline import is_flow, is_followed

_GRAPH_WRITERS = {".gexf": write_gexf, ".graphml": write_graphml}


def export(
    result: ResultLike,
    output: str | os.PathLike[str] | None = None,
    *,
    table: str = "labels",
    level: int | None = None,
    names: Any = None,
    vertices: Iterable[Any] | None = None,
    data: Any = None,
    overwrite: bool = False,
    path: str | os.PathLike[str] | None = None,
) -> Path:
    """Write a result as CSV, as dynamic GEXF for Gephi, or as GraphML, NetCDF or GeoJSON.

    Parameters
    ----------
    result : Result or path
    output : path
        Its suffix is the format: ``.csv``, ``.gexf``, ``.graphml``, or for flows ``.nc`` or
        ``.geojson``.
    table : str
        What a CSV file holds: one of the tables of :meth:`Result.table`, or ``"eddies"``. Text
        that a spreadsheet would run as a formula gets a leading apostrophe, and so does text that
        starts with one. With ``"eddies"``, and for a followed flow, NetCDF has outlines and
        tracks too, and its axes in CF's order.
    level : int, optional
        The level of ``result.hierarchy`` to write.
    names : path, data frame or dict, optional
        Names and attributes of the vertices, as for :func:`report`.
    vertices : sequence, optional
        The ids or names of those in the allegiance table.
    data : optional
        The graph that was clustered, if it was held in memory or has moved.
    overwrite : bool
        Replace ``output`` if it exists.
    path : path, optional
        The name of ``output`` in version 0.1.

    Returns
    -------
    pathlib.Path

    Raises
    ------
    InputError
        If the suffix or the table is unknown, or does not suit the result.
    StorageError
        If ``output`` exists or cannot be written.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.line_graph(), 3, method="eigen")
    >>> stgl.export(result, "sizes.csv", table="sizes").read_text().split()[0]
    'snapshot,time,cluster,size'
    """
    path = Path(required_output(output, path=path)).expanduser()
    result = as_result(result)
    suffix = path.suffix.lower()
    if suffix not in (".csv", *_GRAPH_WRITERS, ".nc", ".geojson"):
        raise InputError(
            f"cannot tell the format of {path.name}: "
            "end it in .geojson, .graphml, .csv, .gexf or .nc"
        )
    if table not in (*TABLES, "eddies"):
        raise InputError(f"table must be one of {(*TABLES, 'eddies')}, not {table!r}")
    if table != "labels" and suffix != ".csv" and (table != "eddies" or suffix in _GRAPH_WRITERS):
        raise InputError(f"the {table} table is written as CSV only: end the name in .csv")
    if suffix in (".nc", ".geojson") and not is_flow(result):
        raise InputError(f"{suffix} is for the results of flows; write a graph's as .csv or .gexf")
    with new_file(path, result, overwrite=overwrite) as partial:
        result = result if level is None else result.at_level(level)
        if suffix == ".geojson":
            write_geojson(Eddies(result).warn_if_partial(), partial)
        elif suffix == ".csv" and table == "eddies":
            write_eddies(Eddies(result).warn_if_partial(), partial)
        elif suffix == ".csv":
            pieces = stream(
                result, table, csv_times(result), names=names, vertices=vertices, data=data
            )
            write_csv(pieces, partial)
        elif suffix in _GRAPH_WRITERS:
            graph = graph_of(result, data)
            _GRAPH_WRITERS[suffix](result, graph, read_names(names, result), partial)
        else:
            require("netCDF4", "flows")
            with_eddies = table == "eddies" or is_followed(result)
            dataset = cf_dataset(result) if with_eddies else result.to_xarray()
            for variable in dataset.data_vars.values():
                variable.encoding |= {"zlib": True, "complevel": 1} if variable.ndim else {}
            dataset.to_netcdf(partial, engine="netcdf4")
    return path
