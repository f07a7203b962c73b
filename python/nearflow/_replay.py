"""`replay`."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import MAX_K, as_count
from ._frames import FrameColumn, columns_of, frame_of, library_of
from ._sjoin import degrees_a_unit
from ._times import Span, as_span

# An option of the command in a message, with its value, which a shell may need quoted.
_OPTION = re.compile(
    r"--((?:query-)?columns|fields|time-format|time-unit|time-zone)(?: '([^']*)'| (\S*=\S*[^\s,;.)]))?"
)


def _as_keywords(message: str) -> str:
    def keyword(option: re.Match[str]) -> str:
        value = option[2] or option[3]
        return option[1].replace("-", "_") + "=" + (repr(value) if value else "")

    return _OPTION.sub(keyword, message)


def _roles(frame: Any, columns: list[FrameColumn], given: Mapping[str, str] | str | None) -> str | None:
    """The roles as the command takes them. Unless others are given, a GeoDataFrame's points are its positions."""
    if isinstance(given, str):
        given = {role.strip(): name for role, _, name in (pair.partition("=") for pair in given.split(","))}
    roles, names = dict(given or {}), [column.name for column in columns]
    active = getattr(frame, "active_geometry_name", None)
    if f"{active}.x" in names and roles.keys().isdisjoint(["lon", "lat", "x", "y"]):
        axes = ["x", "y"] if degrees_a_unit(frame.crs) is None else ["lon", "lat"]
        roles |= dict(zip(axes, [f"{active}.x", f"{active}.y"]))
    # A number from 1 stands for a name that the command would misread.
    spelled = {
        role: names.index(name) + 1 if name in names and not name.isidentifier() else name
        for role, name in roles.items()
    }
    return ",".join(f"{role}={name}" for role, name in spelled.items()) or None


def _query_times(found: dict[str, Any], column: FrameColumn | None) -> NDArray[Any]:
    """Each query's time, in the form of its column."""
    if column is None:
        return np.full(len(found["times"]), np.nan)
    if column.form == "utc":
        return np.asarray(found["times"]).view("datetime64[ns]")
    # A time without a zone comes back as it was written, whatever zone it was read in.
    types = {"local": "datetime64[ns]", "integers": "int64", "floats": "float64", "texts": "object"}
    return np.asarray(found["stamps"]).astype(types[column.form])


def replay(
    updates: Any,
    queries: Any,
    k: int | None = 10,
    ttl: Span | None = None,
    *,
    columns: Mapping[str, str] | str | None = None,
    query_columns: Mapping[str, str] | str | None = None,
    fields: Sequence[str] | str | None = None,
    time_format: str | None = None,
    time_unit: str | None = None,
    time_zone: str | None = None,
    workers: int | None = None,
) -> Any:
    """Answers each query from the reports up to its time, as `nearflow run` does.

    Each table is a pandas or Polars DataFrame, or an Arrow Table. Their columns are found as the command finds them,
    and the keywords are its options: `columns={"id": "MMSI"}` names one. `k` is for queries that have none. With None
    it is 10, and all for a radius, a box or a polygon.

    The result is of the same library as `queries`, with the columns time, query, rank, id and distance.

    >>> import pandas
    >>> trucks = pandas.DataFrame({"id": ["a", "b", "b"], "time": [0, 0, 10], "x": [5, 3, 9], "y": 0})
    >>> replay(trucks, pandas.DataFrame({"id": [1, 2], "time": [5, 15], "x": 0, "y": 0}), k=1)
       time  query  rank id  distance
    0     5      1     1  b       3.0
    1    15      2     1  a       5.0
    """
    tables = [columns_of(updates, "updates"), columns_of(queries, "queries")]
    systems = [frame.crs for frame in [updates, queries] if getattr(frame, "active_geometry_name", None) is not None]
    if len(systems) == 2 and systems[0] != systems[1]:
        raise ValueError(
            f"the CRS of updates is {systems[0]}, and that of queries is {systems[1]}; use to_crs or set_crs"
        )
    options = {
        "k": None if k is None else as_count(k, "k", MAX_K),
        "ttl_ns": None if ttl is None else as_span(ttl, "ttl"),
        "workers": None if workers is None else as_count(workers, "workers", _native.MAX_WORKERS),
        "columns": _roles(updates, tables[0], columns),
        "query_columns": _roles(queries, tables[1], query_columns),
        "fields": fields if fields is None or isinstance(fields, str) else ",".join(fields) or None,
        "time_format": time_format,
        "time_unit": time_unit,
        "time_zone": time_zone,
    }
    plain = [[(column.name, str(column.form), column.values) for column in table] for table in tables]
    try:
        found = _native.replay(plain[0], plain[1], options)
    except ValueError as refusal:
        raise ValueError(_as_keywords(str(refusal))) from None
    for warning in found["warnings"]:
        warnings.warn(_as_keywords(warning), stacklevel=2)
    counts, time_column = found["counts"], None if found["time_column"] is None else tables[1][found["time_column"]]
    answers = {
        "time": np.repeat(_query_times(found, time_column), counts),
        "query": np.repeat(found["queries"], counts),
        "rank": np.arange(1, counts.sum() + 1) - np.repeat(counts.cumsum() - counts, counts),
        "id": found["ids"],
        "distance": found["distances"],
    }
    return frame_of(library_of(queries, "queries"), answers, time_column and time_column.zone)
