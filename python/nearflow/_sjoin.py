"""`sjoin_nearest`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from ._arrays import MAX_K, as_count, refuse_first
from ._index import Index

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

POINT_TYPE = 0


def degrees_a_unit(crs: Any) -> float | None:
    """None unless it is geographic. A few such systems count in grads."""
    if crs is None or not crs.is_geographic:
        return None
    degrees = math.degrees(crs.axis_info[0].unit_conversion_factor)
    return 1.0 if math.isclose(degrees, 1) else degrees


def _points(frame: GeoDataFrame, name: str) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The positions of the geometries that are neither missing nor empty, and their rows."""
    import shapely

    geometries = np.asarray(frame.geometry.values)
    is_other = shapely.get_type_id(geometries) > POINT_TYPE
    is_other[is_other] = ~shapely.is_empty(geometries[is_other])
    if is_other.any():
        row = int(is_other.argmax())
        raise TypeError(f"{name}, row {row}: only points can be joined, and this is a {geometries[row].geom_type}")
    positions, rows = shapely.get_coordinates(geometries, return_index=True)
    degrees = degrees_a_unit(frame.crs)
    if degrees not in [None, 1]:
        positions *= degrees
    is_bad = np.zeros(len(frame), bool)
    is_bad[rows] = ~(np.isfinite(positions[:, 0]) & np.isfinite(positions[:, 1]))
    try:
        refuse_first(is_bad, "a coordinate is not finite")
        if degrees is not None:
            is_bad[rows] = (np.abs(positions[:, 1]) > 90) | (np.abs(positions[:, 0] - 90) > 270)
            refuse_first(is_bad, "this is no longitude and latitude; they may be swapped, or the CRS may be wrong")
    except ValueError as cause:
        raise ValueError(f"{name}, {cause}") from None
    return positions, rows


def _pairs(
    asking: tuple[GeoDataFrame, str], found: tuple[GeoDataFrame, str], k: int, radius: float | None, keeps_all: bool
) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.float64]]:
    """Each pair's row in both frames, and its distance. With `keeps_all`, a row without neighbours is paired with -1."""
    (queries, query_rows), (objects, object_rows) = _points(*asking), _points(*found)
    # Ids with equally many digits break ties in the order of the rows.
    first_id = 10 ** len(str(len(found[0]) // 9))
    k = min(k, max(len(objects), 1))
    with Index("plane" if degrees_a_unit(asking[0].crs) is None else "sphere") as index:
        index.update(object_rows + first_id, objects)
        distances, ids = index.query(queries, k, radius)
    is_found = ids >= 0
    rows, partners, distances = (
        np.repeat(query_rows, is_found.sum(axis=1)),
        ids[is_found] - first_id,
        distances[is_found],
    )
    if not keeps_all:
        return rows, partners, distances
    alone = np.setdiff1d(np.arange(len(asking[0])), rows)
    places = np.searchsorted(rows, alone)
    return np.insert(rows, places, alone), np.insert(partners, places, -1), np.insert(distances, places, np.nan)


def _index_names(frame: Any, suffix: str, taken: set[Any]) -> list[Any]:
    """The names of the columns that the levels of a frame's index become."""
    names = list(frame.index.names)
    for level in [level for level, name in enumerate(names) if name is None]:
        names[level] = f"index_{suffix}{level if len(names) > 1 else ''}"
        if names[level] in taken:
            raise ValueError(f"{names[level]!r} cannot be a column name in the frames being joined")
    return names


def sjoin_nearest(
    left: GeoDataFrame,
    right: GeoDataFrame,
    k: int = 1,
    max_distance: float | None = None,
    distance_col: str | None = "distance",
    how: Literal["inner", "left", "right"] = "inner",
    lsuffix: str = "left",
    rsuffix: str = "right",
) -> GeoDataFrame:
    """Joins each point of `left` with its k nearest points of `right`, nearest first.

    The index, the columns and `how` are as in GeoPandas's `sjoin_nearest`. Distances are in metres where the CRS is
    geographic. Among equal distances the earlier rows are taken, where GeoPandas gives them all.

    >>> import geopandas
    >>> shops = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([13.405, 13.377], [52.52, 52.516]), crs=4326)
    >>> home = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([13.38], [52.51]), crs=4326)
    >>> sjoin_nearest(home, shops, k=2)[["index_right", "distance"]].round()
       index_right  distance
    0            1     697.0
    0            0    2024.0
    """
    import geopandas
    import pandas

    for name, frame in [("left", left), ("right", right)]:
        if not isinstance(frame, geopandas.GeoDataFrame):
            raise TypeError(f"{name} must be a GeoDataFrame, and is {type(frame).__name__}")
    if how not in ["inner", "left", "right"]:
        raise ValueError(f'how must be "inner", "left" or "right", and is {how!r}')
    if left.crs != right.crs:
        raise ValueError(f"the CRS of left is {left.crs}, and that of right is {right.crs}; use to_crs or set_crs")
    frames, suffixes, kept = [left, right], [lsuffix, rsuffix], int(how == "right")
    geometry, levels = frames[kept].geometry.name, frames[kept].index.nlevels
    tables = [pandas.DataFrame(frame) for frame in frames]
    tables[1 - kept] = tables[1 - kept].drop(columns=frames[1 - kept].geometry.name)
    taken = {name for table in tables for name in table.columns}
    names = [_index_names(table, suffix, taken) + list(table.columns) for table, suffix in zip(tables, suffixes)]
    shared = set(names[0]) & set(names[1])
    if shared and not (lsuffix or rsuffix):
        raise ValueError(f"the columns {sorted(shared, key=str)} are in both frames, and there is no suffix")

    sides = [(left, "left"), (right, "right")]
    rows, partners, distances = _pairs(
        sides[kept], sides[1 - kept], as_count(k, "k", MAX_K), max_distance, how != "inner"
    )
    parts = []
    for side, (table, suffix) in enumerate(zip(tables, suffixes)):
        own = [
            f"{name}_{suffix}" if name in shared and (side, name) != (kept, geometry) else name for name in names[side]
        ]
        if side == kept:
            index = table.index.take(rows)
            index.names = [None if name is None else new for name, new in zip(index.names, own)]
            part = table.take(rows).reset_index(drop=True).set_axis(own[levels:], axis=1)
        else:
            part = (
                table.reset_index(allow_duplicates=True).reindex(partners).reset_index(drop=True).set_axis(own, axis=1)
            )
        parts.append(part)
    joined = geopandas.GeoDataFrame(pandas.concat(parts, axis=1).set_axis(index), geometry=geometry, copy=False)
    if distance_col is not None:
        if distance_col in joined.columns:
            raise ValueError(f"there is a column {distance_col!r} already; give another distance_col")
        joined[distance_col] = distances
    return joined
