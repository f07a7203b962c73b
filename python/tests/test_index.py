"""`Index`, against SciPy, scikit-learn and brute force."""

import datetime
import time

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial import cKDTree
from sklearn.neighbors import BallTree

from nearflow import Index, Object

EARTH_RADIUS_M = 6_371_008.8


@pytest.mark.parametrize(("objects", "queries", "k"), [(5, 20, 8), (3000, 500, 1), (90_000, 30_000, 100)])
@pytest.mark.parametrize("workers", [1, 3])
def test_answers_are_scipys_through_moves_and_deletes(objects, queries, k, workers):
    random = np.random.default_rng(objects)
    points, is_there = random.random((objects, 2)), np.ones(objects, bool)
    with Index("plane", workers) as index:
        index.update(np.arange(objects), points)
        for radius in [None, 0.02, None]:
            at = random.random((queries, 2))
            due, rows = cKDTree(points[is_there]).query(at, range(1, k + 1), distance_upper_bound=radius or np.inf)
            distances, ids = index.query(at, k, radius)
            np.testing.assert_allclose(distances, due, rtol=1e-14)
            np.testing.assert_array_equal(ids, np.append(np.flatnonzero(is_there), -1)[rows])
            assert len(index) == is_there.sum()
            movers, gone = np.split(random.permutation(objects)[: objects // 5 * 2], 2)
            points[movers], is_there[movers], is_there[gone] = random.random((len(movers), 2)), True, False
            index.update(movers, points[movers])
            index.delete(gone)


def test_answers_on_the_sphere_are_scikit_learns():
    random = np.random.default_rng(1)
    points, at = (random.uniform([-180, -90], [180, 90], (count, 2)) for count in [20_000, 2000])
    due, rows = BallTree(np.radians(points[:, ::-1]), metric="haversine").query(np.radians(at[:, ::-1]), 7)
    with Index() as index:
        index.update([f"vessel number {row}" for row in range(len(points))], points)
        distances, ids = index.query(at, 7)
    np.testing.assert_allclose(distances, due * EARTH_RADIUS_M, rtol=1e-9)
    assert ids.tolist() == [[f"vessel number {row}" for row in own] for own in rows]


def test_ids_come_back_as_they_went_in_with_ties_in_the_order_of_their_text():
    numbers = [0, -1, -(2**63), 2**63 - 1, *(own * 10**digits + 7 for digits in range(18) for own in [1, 9, -3])]
    for ids in [numbers, ["007", "7", "é", "a\0", "a", "=" * 256]]:
        with Index("plane") as index:
            index.update(ids, np.zeros((len(ids), 2)))
            found = index.query([0, 0], len(ids) + 1)[1]
            assert found.tolist() == [[*sorted(ids, key=str), -1 if ids is numbers else None]]
            assert all(own in index for own in ids)
            assert not any(other in index for other in [7, "0", "", 1.5, None, 2**70])


def test_integers_of_every_length_are_the_ids_of_their_digits():
    halves = np.arange(10_000)
    numbers = np.unique([*halves, *halves * 10_001, *(10**digits + own for digits in range(10) for own in [-1, 0])])
    points = np.column_stack([np.arange(len(numbers)), np.zeros(len(numbers))])
    with Index("plane") as index:
        index.update(numbers, points)
        np.testing.assert_array_equal(index.query(points, 1)[1][:, 0], numbers)
        index.delete(numbers)
        assert len(index) == 0


def test_kinds_filters_and_polygons_come_before_k():
    random = np.random.default_rng(2)
    points, at, battery = random.random((4000, 2)), random.random((50, 2)), random.integers(0, 100, 4000)
    kinds, triangle = random.choice(["van", "bike"], 4000), shapely.Polygon([(0.1, 0.1), (0.9, 1 / 3), (0.3, 0.8)])
    is_inside = shapely.intersects_xy(triangle, points)
    with Index("plane") as index:
        index.update(
            range(4000), points, kind=kinds, fields=pd.DataFrame({"battery": battery, "free": battery % 2 == 0})
        )
        for options, passes in [
            ({"kind": "van"}, kinds == "van"),
            ({"where": "battery > 90 AND free = true"}, (battery > 90) & (battery % 2 == 0)),
            ({"within": triangle, "kind": "bike"}, is_inside & (kinds == "bike")),
        ]:
            due = np.flatnonzero(passes)[cKDTree(points[passes]).query(at, 5)[1]]
            np.testing.assert_array_equal(index.query(at, 5, **options)[1], due)


def test_lists_other_types_and_strided_arrays_just_work():
    wide = np.arange(24.0).reshape(4, 6)
    points = wide[::-1, ::3]
    forms = [
        points.tolist(),
        points.astype("f4"),
        points.astype(">i2"),
        np.asfortranarray(points),
        pd.DataFrame(points),
    ]
    numbers = [
        range(4),
        np.arange(8, dtype="u1")[::2] // 2,
        pd.Series(range(4), dtype="Int64"),
        pd.RangeIndex(4),
        (0, 1, 2, 3),
    ]
    for form, ids in zip(forms, numbers):
        with Index("plane") as index:
            index.update(ids, form)
            index.update([], [])
            assert index.query(form, 1)[1].tolist() == [[0], [1], [2], [3]]
            assert index.query([], 3)[0].shape == (0, 3)


def test_fields_merge_and_a_missing_value_removes_one():
    with Index() as index:
        noon = pd.Series(pd.to_datetime(["2026-05-04T14:00:00.000000001+02:00"]))
        index.update(["a"], [[1, 2]], noon, "van", {"n": 1, "t": "x", "b": True, "gone": 5, "too": "y"})
        index.update(["a"], [[3, 4]], fields={"gone": np.nan, "too": pd.Series([pd.NA], dtype="string")})
        index.update(["a"], [[5, 6]], datetime.datetime(2026, 5, 4, tzinfo=datetime.timezone.utc))
        due = Object((3, 4), None, np.datetime64("2026-05-04T12:00:00.000000001"), {"n": 1, "t": "x", "b": True})
        assert (index.get("a"), index.get("b")) == (due, None)


def test_objects_expire_by_the_latest_time_or_else_by_the_time_of_day():
    with Index("plane", ttl=datetime.timedelta(seconds=10)) as index:
        index.update([1, 2], [[0, 0], [1, 0]], time=[100, 110])
        assert len(index) == 2
        index.update([3], [[2, 0]], time=110.5)
        assert index.query([0, 0], 3)[1].tolist() == [[2, 3, -1]]
        index.delete([2])
        index.update([2], [[1, 0]], time=105)
        assert (len(index), 2 in index) == (1, False)
    with Index("plane", ttl=0.2) as index:
        index.fence("all", centre=(0, 0), radius=1)
        index.update([1], [[0, 0]])
        time.sleep(0.25)
        assert len(index) == 0
        events = index.events()
        assert (events.entered.tolist(), np.diff(events.time)[0]) == ([True, False], np.timedelta64(200, "ms"))


def test_the_changes_of_standing_queries_add_up_to_their_answers():
    random = np.random.default_rng(3)
    stops, points, held = random.random((40, 2)), random.random((500, 2)), set()
    with Index("plane", 2) as index:
        index.update(range(500), points)
        index.watch(range(40), stops, k=3)
        index.watch([40], of=[0], k=3)
        for _ in range(20):
            changes, tree = index.changes(), cKDTree(points)
            for member, has_entered in zip(zip(changes.query, changes.id), changes.entered):
                (held.add if has_entered else held.remove)(member)
            due = [*tree.query(stops, 3)[1], tree.query(points[0], 4)[1][1:]]
            assert held == {(query, own) for query, ids in enumerate(due) for own in ids}
            np.testing.assert_array_equal(np.isnan(changes.distance), ~changes.entered)
            movers = np.append(random.permutation(499)[:30] + 1, 0)
            points[movers] = random.random((31, 2))
            index.update(movers, points[movers])
        index.changes()
        index.unwatch([1, 99])
        assert index.changes().query.tolist() == [1] * 3


@pytest.mark.parametrize("ttl", [None, 300])
def test_fences_hear_every_report_in_the_order_of_time(ttl):
    random = np.random.default_rng(4)
    ring, box = shapely.Point(5, 5).buffer(4).difference(shapely.Point(5, 5).buffer(1)), shapely.box(0, 0, 5, 5)
    ids, points, last, due = random.integers(0, 90, 6000), random.integers(0, 11, (6000, 2)), {}, []

    def move(when, own, at):
        for has_entered in [False, True]:
            for name, shape in [("box", box), ("ring", ring)]:
                was, now = (
                    spot is not None and shapely.intersects_xy(shape, *spot) for spot in [last.get(own, [None])[0], at]
                )
                due.extend([(when, name, own, has_entered)] * bool(was != now and now == has_entered))
        last[own] = (at, when)

    for when, (own, at) in enumerate(zip(ids, points)):
        for other in [other for other, (spot, then) in last.items() if ttl and spot is not None and then + ttl < when]:
            move(last[other][1] + ttl, other, None)
        move(when, own, at)
    with Index("plane", 2, ttl) as index:
        index.fence("ring", ring)
        index.fence("box", box=box.bounds)
        found = []
        for rows in np.split(np.arange(6000), 4):
            rows = random.permutation(rows)
            index.update(ids[rows], points[rows], time=rows)
            index.query([0, 0])
            events = index.events()
            found += zip(events.time, events.fence, events.id, events.entered)
        assert found == due
        inside = index.query([0, 0], 99, within=box)[1]
        index.unfence("box")
        assert sorted(index.events().id) == sorted(inside[inside >= 0])


def test_a_dwell_passes_over_a_short_visit():
    with Index("plane") as index:
        index.fence(1, centre=[0, 0], radius=5, dwell=10, kind="van")
        index.update(
            list("aabcd"), [[0, 0], [9, 9], [0, 0], [0, 0], [9, 9]], [0, 5, 6, 7, 30], ["van"] * 3 + [None] * 2
        )
        events = index.events()
        assert (events.time.tolist(), events.fence.tolist(), events.id.tolist()) == ([16], [1], ["b"])
