"""Exact k-nearest-neighbour search over moving objects.

`Index` holds objects that move, `sjoin_nearest` joins two GeoDataFrames, and `replay` answers a data frame of
queries from one of reports.
"""

from ._index import Index
from ._native import VERSION as __version__
from ._replay import replay
from ._results import Changes, Events, Object
from ._sjoin import sjoin_nearest

__all__ = ["Changes", "Events", "Index", "Object", "__version__", "replay", "sjoin_nearest"]
