"""Bringing what callers give into the few forms that the native half reads."""

import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Column: TypeAlias = NDArray[Any] | list[Any]

INT64 = np.iinfo(np.int64)
# Lower than the engine's limit, as every query gets k cells, however few objects there are.
MAX_K = 1_000_000
_EXACT_IN_A_FLOAT = 2**53


def refuse_first(is_bad: NDArray[np.bool_], cause: str) -> None:
    if is_bad.any():
        raise ValueError(f"row {int(is_bad.argmax())}: {cause}")


def as_array(values: Any) -> NDArray[Any]:
    """Whatever marks a missing value becomes None, NaN or NaT."""
    array, is_missing = np.asarray(values), None
    if np.ma.is_masked(values):
        is_missing = np.ma.getmaskarray(values)
    elif array.dtype.kind == "O" and hasattr(values, "isna"):
        is_missing = np.asarray(values.isna())
    if is_missing is not None:
        return np.where(is_missing, np.array(None), array)
    # NumPy would turn the numbers among strings into strings too.
    return np.array(values, object) if array.dtype.kind == "U" and not isinstance(values, np.ndarray) else array


def _plain(array: NDArray[Any], dtype: type[Any]) -> NDArray[Any]:
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()


def check_length(array: NDArray[Any], name: str, rows: int) -> None:
    if array.shape not in [(), (rows,)]:
        raise ValueError(f"{name} must be one value or have the shape ({rows},), and has {array.shape}")


def as_positions(positions: Any, rows: int | None = None) -> NDArray[np.float64]:
    """An (n, 2) array. A lone pair is one row."""
    try:
        array = as_array(positions)
    except ValueError as cause:
        raise ValueError("positions must have the shape (n, 2), and these rows differ in length") from cause
    if array.shape in [(2,), (0,)]:
        array = array.reshape(-1, 2)
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"positions must have the shape (n, 2), and have {array.shape}")
    if rows not in [None, len(array)]:
        raise ValueError(f"there are {rows} ids, and {len(array)} positions")
    if array.dtype.kind not in "fiu":
        for cell, value in enumerate(array.flat):
            if isinstance(value, (bool, np.timedelta64)) or not isinstance(
                value, (int, float, np.integer, np.floating)
            ):
                raise TypeError(f"row {cell // 2}: a coordinate must be a number, and this is {type(value).__name__}")
    return _plain(array, np.float64)


def _is_integer(value: object) -> bool:
    return isinstance(value, (int, np.integer)) and not isinstance(value, bool)


def as_ids(ids: Any) -> Column:
    """An array of integers, or a list that should be of strings. A lone id is one row."""
    array = np.atleast_1d(as_array(ids))
    if array.ndim != 1:
        raise ValueError(f"ids must have the shape (n,), and have {array.shape}")
    if array.dtype.kind == "f" and not isinstance(ids, np.ndarray):
        # One missing id, or one that is too large, has turned them all into floats.
        array = np.atleast_1d(np.array(ids, object))
    if array.dtype.kind == "O" and len(array) > 0 and _is_integer(array[0]):
        for row, value in enumerate(array):
            if not _is_integer(value):
                raise TypeError(f"row {row}: ids must be all integers or all text, and this is {type(value).__name__}")
    elif array.dtype.kind not in "iu":
        if array.dtype.kind in "mM":
            raise TypeError("ids must be integers or text, and these are times")
        return list(array.tolist())
    if array.dtype.kind != "i":
        refuse_first(
            (array > INT64.max) | (array < 0) & (array < INT64.min), "the id does not fit in int64; give it as text"
        )
    return _plain(array, np.int64)


def as_one_id(id: object) -> Column:
    if not isinstance(id, str) and not _is_integer(id):
        raise TypeError(f"an id must be an integer or text, and this is {type(id).__name__}")
    return as_ids(id)


def as_cells(values: Any, name: str, rows: int) -> Column:
    """One value, or one for each row: an array of floats or of bools, or a list."""
    array = as_array(values)
    check_length(array, name, rows)
    array = np.atleast_1d(array)
    if array.dtype.kind in "iu":
        refuse_first(np.abs(array.astype(float)) >= _EXACT_IN_A_FLOAT, f"{name} is 2**53 or more; give it as text")
    if array.dtype.kind in "mM":
        raise TypeError(f"{name} must hold numbers, text or bools, and holds times")
    if array.dtype.kind in "fiub":
        return _plain(array, np.bool_ if array.dtype.kind == "b" else np.float64)
    return list(array.tolist())


def as_count(count: int, name: str, most: int) -> int:
    if not _is_integer(count):
        raise TypeError(f"{name} must be an integer, and this is {type(count).__name__}")
    if not 1 <= count <= most:
        raise ValueError(f"{name} must be from 1 to {most}")
    return operator.index(count)


def as_wkt(polygon: Any) -> str | None:
    """From WKT, a GeoJSON geometry, or anything with a `__geo_interface__`. No digit is lost."""
    if polygon is None or isinstance(polygon, str):
        return polygon
    shape = getattr(polygon, "__geo_interface__", polygon)
    if not isinstance(shape, dict) or shape.get("type") not in ["Polygon", "MultiPolygon"]:
        raise TypeError("within must be a Polygon or a MultiPolygon: WKT, a GeoJSON geometry, or a Shapely one")

    def spelled(items: Any, depth: int) -> str:
        if depth == 0:
            return f"{float(items[0])!r} {float(items[1])!r}"
        return f"({', '.join(spelled(item, depth - 1) for item in items)})"

    try:
        return f"{shape['type']} {spelled(shape['coordinates'], 2 if shape['type'] == 'Polygon' else 3)}"
    except (LookupError, TypeError) as cause:
        raise ValueError(f"within: these are not the coordinates of a {shape['type']}") from cause
