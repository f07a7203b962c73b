"""The data frames of pandas, Polars and Arrow, as columns for the native half and back."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ._arrays import Column, as_array, as_wkt
from ._sjoin import POINT_TYPE, degrees_a_unit
from ._times import dates_as_nanoseconds

_POLYGON_TYPES = [3, 6]


@dataclass
class FrameColumn:
    name: str
    form: Literal["floats", "integers", "utc", "local", "texts"]
    values: Column
    # For times in "utc": the zone that the frame shows them in.
    zone: Any = None


def library_of(frame: Any, name: str) -> str:
    for own in type(frame).__mro__:
        library = own.__module__.partition(".")[0]
        if library in ["pandas", "polars", "pyarrow"] and own.__name__ in ["DataFrame", "Table", "RecordBatch"]:
            return library
    raise TypeError(f"{name} must be a pandas or Polars DataFrame, or an Arrow Table, and is {type(frame).__name__}")


def _column(name: str, array: Any, zone: Any = None) -> FrameColumn:
    if array.ndim == 1 and array.dtype.kind == "M":
        return FrameColumn(name, "local" if zone is None else "utc", dates_as_nanoseconds(array), zone)
    if array.ndim == 1 and array.dtype.kind == "f":
        return FrameColumn(name, "floats", np.array(array, np.float64))
    if array.ndim == 1 and array.dtype.kind in "iu" and array.max(initial=0) < 2**63:
        return FrameColumn(name, "integers", np.array(array, np.int64))
    if array.dtype.kind == "m":
        return _column(name, array / np.timedelta64(1, "s"))
    return FrameColumn(name, "texts", array.tolist())


def _geometry_columns(name: str, series: Any, is_active: bool) -> list[FrameColumn]:
    import shapely

    shapes = np.asarray(series.values)
    types = np.where(shapely.is_empty(shapes), -1, shapely.get_type_id(shapes))
    if not is_active or (types > POINT_TYPE).any():
        texts = [
            as_wkt(shape) if own in _POLYGON_TYPES else shape.wkt if own >= 0 else None
            for shape, own in zip(shapes, types)
        ]
        return [FrameColumn(name, "texts", texts)]
    positions, degrees = np.full((len(shapes), 2), np.nan), degrees_a_unit(series.crs)
    positions[types == POINT_TYPE] = shapely.get_coordinates(shapes) * (degrees or 1)
    return [_column(f"{name}.{axis}", values) for axis, values in zip("xy", positions.T)]


def _pandas_columns(frame: Any) -> list[FrameColumn]:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    active, columns = getattr(frame, "active_geometry_name", None), []
    for name, series in [(name, frame.index.get_level_values(name)) for name in named] + list(frame.items()):
        zone = getattr(series.dtype, "tz", None)
        if series.dtype.name == "geometry":
            columns += _geometry_columns(str(name), series, name == active)
        elif zone is not None:
            columns.append(_column(str(name), series.to_numpy(f"datetime64[{series.dtype.unit}]"), zone))
        else:
            # Integers with a gap would become floats, and lose digits.
            has_gap = series.dtype.kind in "iu" and series.hasnans
            columns.append(_column(str(name), as_array(series.astype(object) if has_gap else series)))
    return columns


def columns_of(frame: Any, name: str) -> list[FrameColumn]:
    library, columns = library_of(frame, name), []
    if library == "pandas":
        return _pandas_columns(frame)
    for own, series in zip(frame.columns, frame) if library == "polars" else zip(frame.column_names, frame.columns):
        if library == "polars":
            zone, array = getattr(series.dtype, "time_zone", None), series.to_numpy()
            is_exact = series.dtype.is_float() or array.dtype.kind in "Mm" or not series.null_count()
        else:
            zone, array = getattr(series.type, "tz", None), series.to_numpy(zero_copy_only=False)
            is_exact = str(series.type) in ["float", "double"] or array.dtype.kind in "Mm" or not series.null_count
        values = None if is_exact else series.to_list() if library == "polars" else series.to_pylist()
        columns.append(_column(own, array, zone) if values is None else FrameColumn(own, "texts", values))
    return columns


def frame_of(library: str, columns: dict[str, Any], zone: Any) -> Any:
    """A frame of these arrays, whose column `time` is shown in `zone` if there is one."""
    if library == "pandas":
        import pandas

        frame = pandas.DataFrame(columns, copy=False)
        return frame if zone is None else frame.assign(time=frame["time"].dt.tz_localize("UTC").dt.tz_convert(zone))
    if library == "polars":
        import polars

        def series(name: str, array: Any) -> Any:
            if array.dtype.kind == "O":
                return polars.Series(name, array.tolist(), polars.String)
            return polars.Series(name, array, nan_to_null=True)

        frame = polars.DataFrame([series(name, array) for name, array in columns.items()])
        in_utc = polars.col("time").dt.replace_time_zone("UTC")
        return frame if zone is None else frame.with_columns(in_utc.dt.convert_time_zone(str(zone)))
    import pyarrow

    types = {name: pyarrow.string() for name, array in columns.items() if array.dtype.kind == "O"}
    types |= {} if zone is None else {"time": pyarrow.timestamp("ns", zone)}
    return pyarrow.table(
        {name: pyarrow.array(array, types.get(name), from_pandas=True) for name, array in columns.items()}
    )
