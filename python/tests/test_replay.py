"""`replay`, against the command."""

import io
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import shapely

from nearflow import replay

LIBRARIES = {pd.DataFrame: lambda frame: frame, pl.DataFrame: pl.from_pandas, pa.Table: pa.table}


def harbour(zone="UTC"):
    random = np.random.default_rng(1)

    def table(rows):
        times = pd.Timestamp("2026-05-04", tz=zone) + pd.to_timedelta(random.integers(0, 3_600_000, rows), "ms")
        return pd.DataFrame(
            {"BaseDateTime": times, "LAT": random.uniform(40, 41, rows), "LON": random.uniform(-75, -74, rows)}
        )

    updates = table(40_000).assign(MMSI=random.integers(367_000_000, 367_000_400, 40_000), SOG=random.random(40_000))
    return updates, table(300).assign(id=[f"pier {row}" for row in range(300)], where=["SOG > 0.5", None] * 150)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_the_answers_are_the_commands(tmp_path, library, zone):
    updates, queries = harbour(zone)
    updates.to_csv(tmp_path / "u", index=False)
    queries.to_csv(tmp_path / "q", index=False)
    command = "run --updates u --queries q -k 3 --ttl 20 --fields SOG"
    printed = subprocess.check_output([sys.executable, "-m", "nearflow", *command.split()], cwd=tmp_path)
    due = pd.read_csv(io.BytesIO(printed))
    found = replay(LIBRARIES[library](updates), LIBRARIES[library](queries), 3, 20, fields=["SOG"])
    assert isinstance(found, library)
    found = found if library is pd.DataFrame else found.to_pandas()
    assert len(due) > 800
    pd.testing.assert_frame_equal(found.drop(columns="time"), due.drop(columns="time"))
    assert list(found["time"]) == list(queries.set_index("id")["BaseDateTime"][due["query"]])
    assert str(found["time"].dt.tz) == str(zone)


def test_geodataframes_bring_their_points_polygons_and_space():
    updates = gpd.GeoDataFrame({"id": ["a", "b"]}, geometry=shapely.points([[3, 4], [9, 9]]), crs=3857)
    found = replay(updates.set_index("id"), gpd.GeoDataFrame(geometry=[shapely.Point(0, 0)], crs=3857), k=1)
    assert found[["query", "id", "distance"]].to_numpy().tolist() == [[1, "a", 5]]
    zones = gpd.GeoDataFrame(geometry=[shapely.box(5, 5, 9, 9)], crs=3857)
    assert list(replay(updates, zones, None)["id"]) == ["b"]
    with pytest.raises(ValueError, match="CRS"):
        replay(updates, zones.to_crs(4326))


@pytest.mark.parametrize("library", LIBRARIES)
def test_columns_can_be_named_and_untimed_queries_see_the_end(library):
    updates = pd.DataFrame({"who, exactly": [2**60 + 1] * 2, "time": [1, 2], "east": [9.0, 3], "north": [4.0, 4]})
    queries = pd.DataFrame({"time": pd.array([None, 1], "Int64"), "x": 0, "y": 4})
    found = replay(
        *map(LIBRARIES[library], [updates, queries]), columns={"id": "who, exactly", "x": "east", "y": "north"}
    )
    found = found if library is pd.DataFrame else found.to_pandas()
    assert (list(found["id"]), list(found["distance"]), list(found["time"].isna())) == (
        [2**60 + 1] * 2,
        [9, 3],
        [False, True],
    )


def test_faults_name_their_table_and_row():
    good = pd.DataFrame({"id": [1, 2], "lon": [10.0, 11], "lat": [50.0, 51]})
    for updates, queries, cause in [
        (good.assign(lat=[50, 91]), good, "updates: row 1.*91"),
        (good, good.assign(k=[0, 1]), "queries: row 0.*k"),
        (good.set_axis(["a", "b", "c"], axis=1), good, "columns="),
    ]:
        with pytest.raises(ValueError, match=cause):
            replay(updates, queries)
    with pytest.raises(TypeError, match="updates must be"):
        replay([], good)
    with pytest.warns(UserWarning, match="updates.*skipped"):
        assert len(replay(good.assign(lon=[10, np.nan], lat=[50, np.nan]), good)) == 2
    assert list(replay(good, good[:0]).columns) == ["time", "query", "rank", "id", "distance"]
