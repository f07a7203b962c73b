"""What an `Index` gives back, besides answers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Object:
    """An object's last report. Its `time` is in the form of the index's times, or None if it has none."""

    position: tuple[float, float]
    kind: str | None
    time: np.datetime64 | float | None
    fields: dict[str, float | str | bool]


@dataclass(frozen=True, eq=False)
class Changes:
    """Who has entered and left the answers of standing queries, as columns. A leave's distance is NaN."""

    query: NDArray[Any]
    id: NDArray[Any]
    entered: NDArray[np.bool_]
    distance: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False)
class Events:
    """Crossings of fences in their order, as columns. Without any times, `time` is NaN."""

    time: NDArray[Any]
    fence: NDArray[Any]
    id: NDArray[Any]
    entered: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.id)
