"""SciPy's k-d tree as a peer: `ticks.py K THREADS`.

It speaks the protocol of `benches/trees/src/ticks.rs`. A tree cannot follow moves, so each tick builds
one, with the options that build fastest. Objects are kept in their first order of place, and queries
are sorted by place inside the timing.
"""

import sys
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree


def receive(dtype: str, width: int = 1) -> NDArray[Any]:
    """The next array. The program ends once there is none."""
    header = sys.stdin.buffer.read(8)
    if not header:
        sys.exit()
    size = int.from_bytes(header, "little") * width * np.dtype(dtype).itemsize
    items = np.frombuffer(sys.stdin.buffer.read(size), dtype)
    return items if width == 1 else items.reshape(-1, width)


def send(items: NDArray[Any]) -> None:
    sys.stdout.buffer.write(len(items).to_bytes(8, "little") + items.tobytes())
    sys.stdout.buffer.flush()


def by_place(points: NDArray[Any]) -> NDArray[Any]:
    """The points' numbers, by the cells of a grid over the unit square."""
    cells = (np.clip(points, 0, 1) * 255).astype(np.uint16)
    return np.argsort(cells[:, 0] * 256 + cells[:, 1], kind="stable")


def serve(k: int, threads: int) -> None:
    first = receive("f8", 2)
    numbers = by_place(first)
    points, rows = first[numbers], np.argsort(numbers)
    send(np.empty(0, "u8"))
    while True:
        receive("u8")
        movers, targets, queries = receive("u4"), receive("f8", 2), receive("f8", 2)
        start = time.perf_counter_ns()
        points[rows[movers]] = targets
        tree = cKDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)
        order = by_place(queries)
        distances, found = tree.query(queries[order], k, workers=threads)
        send(np.array([time.perf_counter_ns() - start], "u8"))
        digests = np.empty((len(queries), 2), "u8")
        digests[order, 0] = numbers[found].sum(axis=1)
        digests[order, 1] = distances[:, -1].view("u8")
        send(digests)


if __name__ == "__main__":
    serve(int(sys.argv[1]), int(sys.argv[2]))
