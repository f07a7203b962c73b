"""Bad input names its row and its cause, and changes nothing."""

import numpy as np
import pandas as pd
import pytest

from nearflow import Index

GOOD = {"ids": [1, 2], "positions": [[10, 10], [11, 11]]}
LATE_NAN = np.append(np.zeros(199_999), np.nan).reshape(-1, 2)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"positions": [[0, 0], [np.nan, 0]]}, ValueError, "row 1.*NaN"),
        ({"positions": [[0, 0], [37.8, -122.4]]}, ValueError, "row 1.*swapped"),
        ({"positions": [[0, 0], [None, 0]]}, TypeError, "row 1.*NoneType"),
        ({"positions": [[0, 0], [0, "1"]]}, TypeError, "row 1.*str"),
        ({"positions": np.ma.masked_equal([[0, 0], [0, 9]], 9)}, TypeError, "row 1"),
        ({"positions": np.zeros((2, 2), complex)}, TypeError, "row 0.*complex"),
        ({"positions": np.zeros((2, 3))}, ValueError, r"shape.*\(2, 3\)"),
        ({"positions": [[0, 0], [0]]}, ValueError, "shape"),
        ({"positions": [[0, 0]]}, ValueError, "2 ids, and 1 positions"),
        ({"ids": range(100_000), "positions": LATE_NAN}, ValueError, "row 99999"),
        (
            {"ids": range(100_000), "positions": np.zeros((100_000, 2)), "kind": [""] * 99_999 + [5]},
            TypeError,
            "row 99999",
        ),
        ({"ids": [1, "b"]}, TypeError, "row 1.*all integers or all text"),
        ({"ids": ["a", 2]}, TypeError, "row 1.*all integers or all text"),
        ({"ids": ["a", "b"]}, TypeError, "earlier ones were integers"),
        ({"ids": [1, 2.5]}, TypeError, "row 1.*float"),
        ({"ids": pd.Series([1, None], dtype="Int64")}, TypeError, "row 1"),
        ({"ids": [1, 2**63]}, ValueError, "row 1.*int64"),
        ({"ids": [1, -(2**70)]}, ValueError, "row 1.*int64"),
        ({"ids": [[1, 2]]}, ValueError, "shape"),
        ({"time": [1, np.nan]}, ValueError, "row 1.*missing"),
        ({"time": [1, 1.7e12]}, ValueError, "row 1.*milliseconds"),
        ({"time": np.array(["2026-01-01", "NaT"], "M8[s]")}, ValueError, "row 1.*missing"),
        ({"time": np.array(["2026-01-01", "9999-01-01"], "M8[s]")}, ValueError, "row 1.*2261"),
        ({"time": ["noon", "one"]}, TypeError, "row 0.*str"),
        ({"time": [1, 2, 3]}, ValueError, "time.*shape"),
        ({"kind": ["a", "b" * 257]}, ValueError, "row 1.*256"),
        ({"kind": ["a", "\ud800"]}, ValueError, "row 1.*surrogate"),
        ({"fields": {"a": [1, np.inf]}}, ValueError, "row 1"),
        ({"fields": {"a": [1, 2**53 + 1]}}, ValueError, r"row 1.*2\*\*53"),
        ({"fields": {"a": [1, {}]}}, TypeError, "row 1.*dict"),
        ({"fields": {str(name): 1 for name in range(257)}}, ValueError, "256 names"),
        ({"fields": ["a"]}, TypeError, "fields must map"),
    ],
)
def test_a_bad_update(arguments, error, cause):
    with Index() as index:
        index.update([1], [[5, 5]])
        before = index.get(1)
        with pytest.raises(error, match=cause):
            index.update(**GOOD | arguments)
        assert (len(index), index.get(1)) == (1, before)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda index: index.query([[0, 0], [0, np.inf]]), ValueError, "row 1"),
        (lambda index: index.query([0, 0], 0), ValueError, "k must"),
        (lambda index: index.query([0, 0], 2.0), TypeError, "k must"),
        (lambda index: index.query([0, 0], radius=-1), ValueError, "radius"),
        (lambda index: index.query([0, 0], where="battery >"), ValueError, "character 10"),
        (lambda index: index.query([0, 0], where="batery > 1"), ValueError, "batery"),
        (lambda index: index.query([0, 0], within="POLYGON ((0 0, 1 0, 1 1, 0 1))"), ValueError, "not closed"),
        (lambda index: index.query([0, 0], within={"type": "Polygon", "coordinates": [1]}), ValueError, "coordinates"),
        (lambda index: index.watch(["a", ""], [[0, 0], [0, 0]]), ValueError, "row 1.*id"),
        (lambda index: index.watch(["a"]), ValueError, "positions or of"),
        (lambda index: index.watch(["a"], of=["1"]), TypeError, "integers"),
        (lambda index: index.fence("a"), ValueError, "needs within"),
        (lambda index: index.fence("a", centre=[0, 0]), ValueError, "fence"),
        (lambda index: index.fence("a", box=[0, 0, 1]), ValueError, "four"),
        (lambda index: index.fence("a", box=[0, 0, 9, 9], dwell=-1), ValueError, "dwell"),
        (lambda _: Index("globe"), ValueError, "sphere"),
        (lambda _: Index(workers=-1), ValueError, "workers"),
        (lambda _: Index(ttl=float("nan")), ValueError, "ttl"),
    ],
)
def test_a_bad_call(call, error, cause):
    with Index() as index:
        index.update([1], [[5, 5]], fields={"battery": 1})
        with pytest.raises(error, match=cause):
            call(index)
        assert (len(index), len(index.changes()), len(index.events())) == (1, 0, 0)


def test_a_closed_index_says_so():
    with Index() as index:
        index.close()
    with pytest.raises(ValueError, match="closed"):
        index.query([0, 0])
