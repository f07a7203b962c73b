"""`sjoin_nearest`, against GeoPandas and scikit-learn."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal
from sklearn.neighbors import BallTree

from nearflow import sjoin_nearest


def frame(seed, rows, crs=3857, index=None, geometry="geometry"):
    random = np.random.default_rng(seed)
    points = shapely.points(random.uniform(-80, 80, (rows, 2)))
    points[3::17], points[5::19] = None, shapely.Point()
    columns = {"name": [f"n{row}" for row in range(rows)], geometry: points, f"own{seed}": random.integers(0, 9, rows)}
    result = gpd.GeoDataFrame(columns, geometry=geometry, crs=crs)
    return result if index is None else result.set_axis(index(random.permutation(rows)))


INDEXES = [
    None,
    lambda rows: pd.Index(rows // 2),
    lambda rows: pd.Index(rows.astype(str), name="key"),
    lambda rows: pd.MultiIndex.from_arrays([rows % 3, rows]),
    lambda rows: pd.MultiIndex.from_arrays([rows % 3, rows], names=["key", None]),
]


@pytest.mark.parametrize("how", ["inner", "left", "right"])
@pytest.mark.parametrize("left_index", INDEXES)
@pytest.mark.parametrize("right_index", INDEXES)
def test_the_frame_is_geopandas(how, left_index, right_index):
    left, right = frame(1, 120, index=left_index), frame(2, 200, index=right_index, geometry="place")
    for options in [{}, {"max_distance": 4, "lsuffix": "a", "rsuffix": "b", "distance_col": None}]:
        due = gpd.sjoin_nearest(left, right, how=how, **{"distance_col": "distance"} | options)
        assert_geodataframe_equal(sjoin_nearest(left, right, how=how, **options), due, check_index_type="equiv")


@pytest.mark.parametrize("how", ["inner", "left"])
@pytest.mark.parametrize(("lefts", "rights"), [(0, 3), (3, 0)])
def test_an_empty_frame(how, lefts, rights):
    left, right = frame(1, lefts), frame(2, rights)
    due, found = gpd.sjoin_nearest(left, right, how=how, distance_col="distance"), sjoin_nearest(left, right, how=how)
    assert (list(found.columns), list(found.index), found.crs) == (list(due.columns), list(due.index), due.crs)


@pytest.mark.parametrize(("crs", "degrees_a_unit"), [(4326, 1), (4807, 0.9)])
def test_a_geographic_crs_gives_metres_for_any_k(crs, degrees_a_unit):
    left, right = (own[own.is_valid & ~own.is_empty] for own in [frame(1, 100, crs), frame(2, 900, crs)])
    asking, objects = (
        np.radians(own.get_coordinates()[["y", "x"]].to_numpy() * degrees_a_unit) for own in [left, right]
    )
    due, rows = BallTree(objects, metric="haversine").query(asking, 4)
    joined = sjoin_nearest(left, right, k=4)
    assert list(joined.index) == list(left.index.repeat(4))
    assert list(joined["index_right"]) == list(right.index[rows.ravel()])
    np.testing.assert_allclose(joined["distance"], due.ravel() * 6_371_008.8, rtol=1e-9)


@pytest.mark.parametrize("rows", [9, 10, 90, 91, 900, 1000])
def test_ties_go_to_the_earlier_rows(rows):
    right = gpd.GeoDataFrame(geometry=shapely.points(np.zeros((rows, 2))))
    assert list(sjoin_nearest(right[:1], right, k=5000)["index_right"]) == list(range(rows))


def test_what_is_refused():
    good = frame(1, 5, 4326)

    def with_geometry(shape):
        return good.set_geometry([*good.geometry[:4], shape], crs=4326)

    for right, error, cause in [
        (frame(2, 5, 3857), ValueError, "CRS.*4326.*3857"),
        (frame(2, 5, None), ValueError, "CRS"),
        (with_geometry(shapely.box(0, 0, 1, 1)), TypeError, "right, row 4.*Polygon"),
        (with_geometry(shapely.Point(37.8, -122.4)), ValueError, "right, row 4.*swapped"),
        (with_geometry(shapely.Point(1, np.nan)), ValueError, "right, row 4.*finite"),
        (good.assign(index_right=1), ValueError, "index_right"),
        (pd.DataFrame(good), TypeError, "GeoDataFrame"),
    ]:
        with pytest.raises(error, match=cause):
            sjoin_nearest(good, right)
