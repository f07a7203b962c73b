"""Times and spans, which are whole nanoseconds in the native half."""

import datetime
import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import INT64, as_array, check_length, refuse_first

Span: TypeAlias = float | datetime.timedelta | np.timedelta64

NO_TIMES: NDArray[np.int64] = np.empty(0, np.int64)
_BILLION = 10**9
_MOST_SECONDS = INT64.max // _BILLION - 1


def as_span(span: Span, name: str) -> int:
    if isinstance(span, (datetime.timedelta, np.timedelta64)):
        span = float(np.timedelta64(span) / np.timedelta64(1, "s"))
    if isinstance(span, bool) or not isinstance(span, numbers.Real):
        raise TypeError(f"{name} must be a number of seconds or a timedelta, and this is {type(span).__name__}")
    if not 0 <= span <= _MOST_SECONDS:
        raise ValueError(f"{name} must be from 0 to {_MOST_SECONDS} seconds")
    return round(float(span) * _BILLION)


def dates_as_nanoseconds(dates: NDArray[Any]) -> NDArray[np.int64]:
    """NaT becomes the least integer."""
    seconds = dates.astype("datetime64[s]").view(np.int64)
    refuse_first(~np.isnat(dates) & (np.abs(seconds) > _MOST_SECONDS), "a time must be in the years 1678 to 2261")
    return np.ascontiguousarray(dates, "datetime64[ns]").view(np.int64)


def _as_date(row: int, time: Any) -> Any:
    if hasattr(time, "to_datetime64"):
        return time.to_datetime64()
    if isinstance(time, datetime.datetime) and time.tzinfo is not None:
        time = time.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    if time is not None and not isinstance(time, (datetime.date, np.datetime64)):
        raise TypeError(
            f"row {row}: a time must be a number of seconds or a datetime, and this is {type(time).__name__}"
        )
    return np.datetime64("NaT", "s") if time is None else np.datetime64(time)


def as_times(times: Any, rows: int) -> tuple[NDArray[np.int64], bool]:
    """One time or one for each row, and whether they were dates. A date without a zone is in UTC."""
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = times.to_numpy(f"datetime64[{times.dtype.unit}]")
    array = as_array(times)
    check_length(array, "time", rows)
    array = np.atleast_1d(array)
    if array.dtype.kind in "fiu":
        seconds = array.astype(np.float64)
        refuse_first(np.isnan(seconds), "the time is missing")
        refuse_first(np.abs(seconds) > _MOST_SECONDS, "the time is too large for seconds; is it in milliseconds?")
        whole = np.floor(seconds)
        return whole.astype(np.int64) * _BILLION + np.round((seconds - whole) * _BILLION).astype(np.int64), False
    if array.dtype.kind != "M":
        array = np.array([_as_date(row, time) for row, time in enumerate(array)], "datetime64")
    refuse_first(np.isnat(array), "the time is missing")
    return dates_as_nanoseconds(array), True


def from_nanoseconds(times: NDArray[np.int64], are_dates: bool) -> NDArray[Any]:
    if are_dates:
        return times.view("datetime64[ns]")
    return np.where(times == INT64.min, np.nan, times // _BILLION + times % _BILLION / _BILLION)
