"""`Index`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import MAX_K, as_cells, as_count, as_ids, as_one_id, as_positions, as_wkt
from ._native import MAX_WORKERS, NativeIndex
from ._results import Changes, Events, Object
from ._times import NO_TIMES, Span, as_span, as_times, from_nanoseconds


class Index:
    """Objects that move, and exact searches among them.

    `space` is "sphere", for longitudes and latitudes with distances in metres, or "plane". `workers` is the number of
    threads, by default one for each core. With a `ttl`, an object goes that long after its last report.

    Bad input raises ValueError or TypeError, and changes nothing. Threads may share an index, and take turns.

    >>> with Index("plane") as index:
    ...     index.update([7, 8], [[3, 4], [6, 8]])
    ...     index.query([[0, 0]], k=3)
    (array([[ 5., 10., inf]]), array([[ 7,  8, -1]]))
    """

    def __init__(
        self, space: Literal["sphere", "plane"] = "sphere", workers: int | None = None, ttl: Span | None = None
    ) -> None:
        if space not in ["sphere", "plane"]:
            raise ValueError(f'space must be "sphere" or "plane", and is {space!r}')
        workers = None if workers is None else as_count(workers, "workers", MAX_WORKERS)
        self._native = NativeIndex(space == "sphere", workers, None if ttl is None else as_span(ttl, "ttl"))
        # With a ttl and no times given, they are those of the day.
        self._has_dates = ttl is not None

    def _send(self, ids: Any, positions: Any, time: Any, kind: Any, fields: Mapping[str, Any]) -> None:
        rows = len(ids)
        times, are_dates = (NO_TIMES, self._has_dates) if time is None else as_times(time, rows)
        if not hasattr(fields, "items") or not all(isinstance(name, str) for name in fields):
            raise TypeError("fields must map names, which are text, to columns")
        columns = [(name, as_cells(values, f"the field {name!r}", rows)) for name, values in fields.items()]
        self._native.update(ids, positions, times, None if kind is None else as_cells(kind, "kind", rows), columns)
        self._has_dates = are_dates if rows else self._has_dates

    def update(
        self,
        ids: ArrayLike,
        positions: ArrayLike,
        time: Any = None,
        kind: ArrayLike | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        """Places or moves objects. `positions` has the shape (n, 2), with the longitude first.

        Ids are all integers or all text. `time`, `kind` and each of `fields` are one value, or one for each row.

        Times are seconds or datetimes. An object's report with the latest time counts, and among equals the later row.
        A report without one has the latest time so far. A field that is not named stays, and None or NaN removes it.

        >>> index = Index()
        >>> index.update(["van", "bike"], [[13.405, 52.52], [13.377, 52.516]], time=60, fields={"battery": [80, 20]})
        >>> index.get("van")
        Object(position=(13.405, 52.52), kind=None, time=60.0, fields={'battery': 80.0})
        """
        own = as_ids(ids)
        self._send(own, as_positions(positions, len(own)), time, kind, {} if fields is None else fields)

    def delete(self, ids: ArrayLike, time: Any = None) -> None:
        """Removes those of these objects that are there.

        >>> index = Index("plane")
        >>> index.update([1, 2], [[0, 0], [1, 1]])
        >>> index.delete([2, 3])
        >>> len(index), 1 in index, 2 in index
        (1, True, False)
        """
        self._send(as_ids(ids), None, time, None, {})

    def query(
        self,
        positions: ArrayLike,
        k: int = 10,
        radius: float | None = None,
        kind: str | None = None,
        where: str | None = None,
        within: Any = None,
    ) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """The distances and the ids of each position's k nearest objects, both with the shape (n, k).

        Only those count that are within `radius`, have this `kind`, pass the filter `where`, and are inside the polygon
        `within`. A missing neighbour has the distance inf, and the id -1 or None. Ties are in the order of the ids as text.

        >>> index = Index()
        >>> index.update(["van", "bike"], [[13.405, 52.52], [13.377, 52.516]], fields={"battery": [80, 20]})
        >>> distances, ids = index.query([[13.38, 52.51]], k=2, where="battery > 30")
        >>> distances.round().tolist(), ids.tolist()
        ([[2024.0, inf]], [['van', None]])
        """
        k = as_count(k, "k", MAX_K)
        distances, ids = self._native.query(as_positions(positions), (k, radius, kind, where, as_wkt(within)))
        return distances.reshape(-1, k), ids.reshape(-1, k)

    def get(self, id: int | str) -> Object | None:
        """An object's last report, or None if it is not there."""
        found = self._native.get(as_one_id(id))
        if found is None:
            return None
        position, kind, nanoseconds, fields = found
        if nanoseconds is None:
            return Object(position, kind, None, fields)
        time = from_nanoseconds(np.array([nanoseconds]), self._has_dates)[0]
        return Object(position, kind, time if self._has_dates else float(time), fields)

    def watch(
        self,
        ids: ArrayLike,
        positions: ArrayLike | None = None,
        k: int | None = None,
        radius: float | None = None,
        kind: str | None = None,
        where: str | None = None,
        within: Any = None,
        of: ArrayLike | None = None,
    ) -> None:
        """Starts or replaces standing queries, each from a position, or from the object `of`, which it leaves out.

        By default k is 10, or all for a radius. The other arguments are those of `query`.

        >>> index = Index("plane")
        >>> index.watch(["stop"], [[0, 0]], k=1)
        >>> index.update([7], [[3, 4]])
        >>> index.changes().id
        array([7])
        >>> index.update([8], [[1, 0]])
        >>> changes = index.changes()
        >>> changes.id, changes.entered
        (array([7, 8]), array([False,  True]))
        """
        own, followed = as_ids(ids), None if of is None else as_ids(of)
        if (positions is None) == (of is None):
            raise ValueError("a standing query needs either positions or of")
        if followed is not None and len(followed) != len(own):
            raise ValueError(f"there are {len(own)} ids, and {len(followed)} objects to follow")
        options = (None if k is None else as_count(k, "k", MAX_K), radius, kind, where, as_wkt(within))
        self._native.watch(own, None if positions is None else as_positions(positions, len(own)), followed, options)

    def unwatch(self, ids: ArrayLike) -> None:
        """Ends standing queries. Their neighbours leave."""
        self._native.watch(as_ids(ids), None, None, (None, None, None, None, None))

    def changes(self) -> Changes:
        """The net changes of all standing queries since the last call."""
        return Changes(*self._native.changes())

    def fence(
        self,
        id: int | str,
        within: Any = None,
        centre: Sequence[float] | None = None,
        radius: float | None = None,
        box: Sequence[float] | None = None,
        kind: str | None = None,
        where: str | None = None,
        dwell: Span = 0,
    ) -> None:
        """Defines or replaces a fence, which hears every report. Each object inside it enters.

        It is a polygon, or a `centre` with a `radius`, or a `box` of (west, south, east, north). With a `dwell`, a
        crossing counts only once it has held that long.

        >>> index = Index("plane")
        >>> index.fence("depot", within="POLYGON ((0 0, 9 0, 0 9, 0 0))")
        >>> index.update([7, 7], [[1, 1], [8, 8]], time=[10, 20])
        >>> events = index.events()
        >>> events.time, events.entered
        (array([10., 20.]), array([ True, False]))
        """
        area = [float(number) for given in [centre, box] if given is not None for number in given]
        if len(area) != (4 if box is not None else 2 if centre is not None else 0):
            raise ValueError("a fence takes a centre of two numbers, or a box of four")
        self._native.fence(as_one_id(id), area, (None, radius, kind, where, as_wkt(within)), as_span(dwell, "dwell"))

    def unfence(self, id: int | str) -> None:
        """Removes a fence. Its members leave."""
        self._native.fence(as_one_id(id), [], None, 0)

    def events(self) -> Events:
        """Every crossing of a fence since the last call. They are kept in memory until then."""
        times, fences, ids, entered = self._native.events()
        return Events(from_nanoseconds(times, self._has_dates), fences, ids, entered)

    def close(self) -> None:
        """Ends the index's threads, and frees its memory."""
        self._native.close()

    def __len__(self) -> int:
        return self._native.count()

    def __contains__(self, id: Any) -> bool:
        try:
            own = as_one_id(id)
        except (TypeError, ValueError):
            return False
        return self._native.get(own) is not None

    def __enter__(self) -> Index:  # noqa: PYI034
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
