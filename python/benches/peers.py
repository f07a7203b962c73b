"""The Python package beside SciPy, scikit-learn and GeoPandas, in one run: `python peers.py`."""

import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import geopandas
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from sklearn.neighbors import BallTree

import nearflow

Array: TypeAlias = NDArray[Any]
# It returns the ids that it found, a row for each query.
Side: TypeAlias = Callable[[], Array]

OBJECTS, QUERIES, MOVES, K, THREADS = 1_000_000, 100_000, 100_000, 10, 2
IDS = np.arange(OBJECTS)
RANDOM = np.random.default_rng(1)


def race(
    title: str, ours: Side, peers: dict[str, Side], turns: int, prepare: Callable[[], None] = lambda: None
) -> None:
    """The sides take turns, of which the first only warms up. Their answers must agree."""
    sides = {"nearflow": ours, **peers}
    times: dict[str, list[float]] = {name: [] for name in sides}
    for _ in range(turns + 1):
        prepare()
        answers = []
        for name, side in sides.items():
            start = time.perf_counter()
            answers.append(side())
            times[name].append(1e3 * (time.perf_counter() - start))
        assert all(np.array_equal(answers[0], other) for other in answers[1:])
    medians = {name: statistics.median(own[1:]) for name, own in times.items()}
    own, best = medians["nearflow"], min(peers, key=lambda name: medians[name])
    print(
        f"{title:<18} nearflow {own:8.1f} ms   {best:<18} {medians[best]:8.1f} ms   {medians[best] / own:5.1f} times faster"
    )


def by_place(points: Array) -> Array:
    """The points' rows, by the cells of a grid over them."""
    least, most = points.min(), points.max()
    cells = ((points - least) * (255 / (most - least))).astype(np.uint16)
    return np.argsort(cells[:, 0] * 256 + cells[:, 1], kind="stable")


def in_order_of_place(queries: Array, search: Callable[[Array], Array]) -> Array:
    order, found = by_place(queries), np.empty((len(queries), K), np.intp)
    found[order] = search(queries.take(order, axis=0))
    return found


def scipy(points: Array, queries: Array, leaf: int = 32) -> Array:
    tree = cKDTree(points, leafsize=leaf, balanced_tree=False, compact_nodes=False)
    return in_order_of_place(queries, lambda own: tree.query(own, K, workers=THREADS)[1])


def scipy_sorted(points: Array, queries: Array) -> Array:
    order = by_place(points)
    return np.asarray(order.take(scipy(points.take(order, axis=0), queries)))


def afresh(space: Any, points: Array, queries: Array) -> Array:
    with nearflow.Index(space, THREADS) as index:
        index.update(IDS, points)
        return index.query(queries, K)[1]


def build_and_query() -> None:
    points, queries = RANDOM.random((OBJECTS, 2)), RANDOM.random((QUERIES, 2))
    peers = {
        "SciPy": lambda: scipy(points, queries),
        "SciPy, leaves 64": lambda: scipy(points, queries, 64),
        "SciPy, sorted": lambda: scipy_sorted(points, queries),
    }
    race("build and query", lambda: afresh("plane", points, queries), peers, 9)


def standard_tick() -> None:
    """SciPy keeps its objects in their first order of place, which makes each build faster."""
    points = RANDOM.random((OBJECTS, 2))
    tick: dict[str, Array] = {}
    order = by_place(points)
    rows, placed = np.argsort(order), points[order]

    def prepare() -> None:
        tick["movers"] = movers = RANDOM.choice(OBJECTS, MOVES, replace=False)
        points[movers] += RANDOM.uniform(-0.001, 0.001, (MOVES, 2))
        tick.update(targets=points[movers], queries=RANDOM.random((QUERIES, 2)))

    def ours() -> Array:
        index.update(tick["movers"], tick["targets"])
        return index.query(tick["queries"], K)[1]

    def rebuilt() -> Array:
        placed[rows[tick["movers"]]] = tick["targets"]
        return np.asarray(order.take(scipy(placed, tick["queries"])))

    with nearflow.Index("plane", THREADS) as index:
        index.update(IDS, points)
        race("standard tick", ours, {"SciPy": rebuilt}, 15, prepare)
        tree, some = cKDTree(points), RANDOM.random((1000, 1, 2))
        peers: dict[str, Side] = {"SciPy": lambda: np.array([tree.query(one, K)[1] for one in some])}
        race("1,000 lone queries", lambda: np.array([index.query(one, K)[1] for one in some]), peers, 9)


def on_the_globe(count: int) -> Array:
    return np.column_stack([RANDOM.uniform(-180, 180, count), np.degrees(np.arcsin(RANDOM.uniform(-1, 1, count)))])


def sphere() -> None:
    points, queries = on_the_globe(OBJECTS), on_the_globe(QUERIES)

    def ball_tree() -> Array:
        tree = BallTree(np.radians(points[:, ::-1]), metric="haversine")
        with ThreadPoolExecutor(THREADS) as pool:
            return in_order_of_place(
                np.radians(queries[:, ::-1]),
                lambda own: np.concatenate(
                    list(pool.map(lambda part: tree.query(part, K)[1], np.array_split(own, 16)))
                ),
            )

    race("sphere", lambda: afresh("sphere", points, queries), {"scikit-learn": ball_tree}, 5)


def sjoin() -> None:
    """Each turn has new frames, as GeoPandas keeps a frame's tree."""
    shapes = [geopandas.points_from_xy(*RANDOM.random((2, count))) for count in [QUERIES, OBJECTS]]
    frames: list[Any] = []

    def prepare() -> None:
        frames[:] = [
            geopandas.GeoDataFrame({"value": IDS[: len(own)]}, geometry=own.copy(), crs=3857) for own in shapes
        ]

    def joined(join: Callable[..., Any]) -> Side:
        return lambda: np.asarray(join(*frames, distance_col="distance")["index_right"])

    race("sjoin_nearest", joined(nearflow.sjoin_nearest), {"GeoPandas": joined(geopandas.sjoin_nearest)}, 5, prepare)


if __name__ == "__main__":
    for section in [build_and_query, standard_tick, sphere, sjoin]:
        section()
