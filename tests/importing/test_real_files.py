"""The cities' own files, with counts worked out apart from the importer."""

import csv
import gzip
import json
from collections import Counter
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import networkx as nx
import numpy as np
import polars as pl
import pytest
from matplotlib.path import Path as Outline

from bookahead_gym import Scenario
from bookahead_gym.importing import import_trips
from commands import bookahead
from rides import rides

GREEN = [f"nyc/green_tripdata_2023-0{month}.parquet" for month in (1, 2, 3)]


def records(path):
    """Rows as dicts with lower-case keys."""
    if path.suffix == ".parquet":
        rows = pl.read_parquet(path).iter_rows(named=True)
    else:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as stream:
            rows = list(csv.DictReader(stream, restkey="extra cells"))
    return [{key.strip().lower(): value for key, value in row.items()} for row in rows]


def moment(value):
    if isinstance(value, datetime):
        return value
    if "/" in value:
        return datetime.strptime(value, "%m/%d/%Y %I:%M:%S %p")
    return datetime.fromisoformat(value)


def is_refund(row):
    return float(row.get("total_amount") or 0) < 0


def rides_of(scenario):
    """(local start, seconds, origin, destination) of every ride, as a multiset."""
    rides, names = Counter(), scenario.regions
    for day in scenario.days:
        opening = datetime.fromisoformat(f"{day.name} {scenario.clock}")
        columns = (day.start, day.end, day.origin, day.destination)
        for start, end, origin, destination in zip(*(c.tolist() for c in columns), strict=True):
            at = opening + timedelta(seconds=start)
            rides[at, end - start, names[origin], names[destination]] += 1
    return rides


@pytest.mark.parametrize(
    ("files", "start", "end", "first", "last"),
    [
        (["nyc/ridesLyftMHTN14.csv"], "pickup", "dropoff", "2018", "2019"),
        (GREEN, "lpep_pickup", "lpep_dropoff", "2023-01", "2023-04"),
        (
            ["nyc/green_tripdata_2020-10.csv.gz"],
            "lpep_pickup",
            "lpep_dropoff",
            "2020-10",
            "2020-11",
        ),
        (["nyc/fhvhv_24col_small_trips.parquet"], "request", "dropoff", "2021", "2023"),
        (["nyc/fhvhv_7col_month_heads.csv"], "pickup", "dropoff", "2019", "2021"),
        (["nyc/yellow_opendata_2018_ampm.csv"], "tpep_pickup", "tpep_dropoff", "2019", "2020"),
    ],
)
def test_every_usable_ride_of_a_zone_file_is_kept_exactly(data, files, start, end, first, last):
    rows = [row for file in files for row in records(data / file)]
    expected, zone = Counter(), ZoneInfo("America/New_York")
    paid = set()
    for row in sorted(rows, key=is_refund):
        begins, ends = moment(row[f"{start}_datetime"]), moment(row[f"{end}_datetime"])
        seconds = ends.replace(tzinfo=zone).timestamp() - begins.replace(tzinfo=zone).timestamp()
        zones = str(row["pulocationid"]), str(row["dolocationid"])
        if seconds > 0 and first <= str(begins) < last and not {"264", "265", ""} & set(zones):
            ride = (begins, seconds, *zones)
            if not is_refund(row):
                paid.add(ride)
            if not (is_refund(row) and ride in paid):
                expected[ride] += 1
    scenario, report = import_trips([data / file for file in files])
    assert rides_of(scenario) == expected
    assert (report.rows_read, report.rows_kept) == (len(rows), expected.total())
    assert sum(report.dropped.values()) == len(rows) - expected.total()
    assert nx.is_connected(scenario.graph)


def test_the_papers_trips_fall_in_the_papers_regions(data, tmp_path):
    file, out = data / "nyc/ridesLyftMHTN14.csv", tmp_path / "lyft"
    flags = ["--regions", "manhattan-4", "--hours", "16:00-19:00", "--operator", "lyft"]
    report = bookahead("import", file, *flags, "--out", out, "--json", "-").json
    assert (report["rows_read"], report["rows_kept"], report["dropped"]) == (8713, 8713, {})
    assert (report["shared"], report["warnings"]) == (1751, [])
    scenario = Scenario.load(out)
    [day] = scenario.days
    rows = sorted(records(file), key=lambda row: row["pickup_datetime"])
    assert (day.origin + 1).tolist() == [int(row["region"]) for row in rows]
    assert (day.destination + 1).tolist() == [int(row["doregion"]) for row in rows]
    assert list(scenario.graph.edges) == [(0, 1), (1, 2), (1, 3), (2, 3)]
    assert (scenario.clock, scenario.horizon, scenario.test_days) == ("16:00", 10800, ())


def test_the_stored_centres_of_the_papers_regions_are_those_of_the_zone_map(data):
    file = data / "nyc/ridesLyftMHTN14.csv"
    stored, mapped = (
        [pos for _, pos in imported.scenario.graph.nodes(data="pos")]
        for imported in (
            import_trips(file, regions="manhattan-4"),
            import_trips(file, regions="manhattan-4", polygons=data / "nyc/taxi_zones.zip"),
        )
    )
    np.testing.assert_allclose(stored, mapped, atol=0.06)


def test_the_built_in_boroughs_agree_with_the_lookup_table(data):
    file, lookup = data / GREEN[0], data / "nyc/taxi_zone_lookup.csv"
    built_in = rides_of(import_trips(file, regions="boroughs").scenario)
    by_table = rides_of(import_trips(file, regions=lookup).scenario)
    assert built_in == {ride: n for ride, n in by_table.items() if "EWR" not in ride}
    bronx = import_trips(file, regions="bronx").scenario
    zones = {row["locationid"] for row in records(lookup) if row["borough"] == "Bronx"}
    assert set(bronx.regions) <= zones
    assert rides_of(bronx).total() == sum(n for r, n in by_table.items() if r[2] == r[3] == "Bronx")


def test_tlcs_zones_may_be_given_by_name(data):
    names = {
        int(row["locationid"]): row["zone"] for row in records(data / "nyc/taxi_zone_lookup.csv")
    }
    numbered = pl.DataFrame(
        {"start": range(0, 26_500, 100), "duration": 600, "origin": list(names)}
    )
    numbered = numbered.with_columns(destination=4)
    named = numbered.with_columns(pl.col("origin", "destination").replace_strict(names))
    for regions in ("boroughs", "manhattan-4"):
        by_name, by_number = (import_trips(each, regions=regions) for each in (named, numbered))
        assert rides(by_name.scenario) == rides(by_number.scenario)
        assert by_name.report.dropped == by_number.report.dropped


def test_green_weekday_evenings_split_at_march(data):
    scenario, _ = import_trips(
        [data / file for file in GREEN],
        regions="manhattan",
        hours="16:00-19:00",
        weekdays="mon-fri",
        test_from="2023-03-01",
    )
    assert (len(scenario.train_days), len(scenario.test_days)) == (42, 23)
    assert scenario.demand.expected_rides(scenario.horizon) == pytest.approx(320, abs=10)


def test_a_month_outside_the_dates_brings_no_stray_day(data):
    scenario, _ = import_trips([data / file for file in GREEN[:2]], dates="..2023-01-03")
    assert scenario.train_days == ("2023-01-01", "2023-01-02", "2023-01-03")


@pytest.mark.parametrize(("operator", "licence"), [("uber", "HV0003"), ("Lyft", "HV0005")])
def test_operators_are_found_by_licence_and_by_base(data, operator, licence):
    file = data / "nyc/fhvhv_7col_month_heads.csv"
    others = sum(row["hvfhs_license_num"] != licence for row in records(file))
    assert import_trips(file, operator=operator).report.dropped["another operator"] == others
    by_base = pl.read_csv(file).drop("hvfhs_license_num")
    assert import_trips(by_base, operator=operator).report.dropped["another operator"] == others


@pytest.mark.parametrize(
    ("file", "pickup", "dropoff", "cut"),
    [
        ("yellow_latlon_2015-01.csv", "pickup_{}", "dropoff_{}", 0),
        ("first_kilobyte/green_tripdata_2015-04.csv", "pickup_{}", "dropoff_{}", 1),
        ("first_kilobyte/yellow_tripdata_2014-01.csv", "pickup_{}", "dropoff_{}", 1),
        ("first_kilobyte/yellow_tripdata_2009-01.csv", "start_{:.3}", "end_{:.3}", 1),
    ],
)
@pytest.mark.parametrize("polygons", ["taxi_zones.geojson", "taxi_zones.zip"])
def test_coordinates_fall_in_the_zones_that_matplotlib_finds(
    data, file, pickup, dropoff, cut, polygons
):
    rows = records(data / "nyc" / file)
    whole = rows[: len(rows) - cut]
    points = np.array(
        [
            [float(row[end.format(axis)]) for axis in ("longitude", "latitude")]
            for row in whole
            for end in (pickup, dropoff)
        ]
    )
    zones = np.zeros(len(points), int)
    for feature in json.loads((data / "nyc/taxi_zones.geojson").read_text())["features"]:
        kind, parts = feature["geometry"]["type"], feature["geometry"]["coordinates"]
        for rings in [parts] if kind == "Polygon" else parts:
            inside = sum(Outline(ring).contains_points(points) for ring in rings) % 2 == 1
            zones[inside] = feature["properties"]["LocationID"]
    expected = sorted((str(a), str(b)) for a, b in zones.reshape(-1, 2) if a and b)
    # The longest of these files is a sample, whose rides come in bursts.
    options = {"accept": "partial-days"} if not cut else {}
    scenario, report = import_trips(data / "nyc" / file, regions=data / "nyc" / polygons, **options)
    assert sorted(ride[2:] for ride in rides_of(scenario).elements()) == expected
    assert (report.rows_read, report.dropped.get("cut off", 0)) == (len(rows), cut)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("first_kilobyte/fhv_tripdata_2015-01.csv", "no drop-off"),
        ("first_kilobyte/fhv_tripdata_2018-12.csv", "13 unknown zone"),
        ("first_kilobyte/fhv_tripdata_2019-01.csv", "18 unknown zone"),
    ],
)
def test_files_that_cannot_give_rides_are_refused_with_the_cause(data, file, cause):
    with pytest.raises(ValueError, match=cause):
        import_trips(data / "nyc" / file)


def test_chicago_takes_trip_seconds_and_spreads_its_quarter_hours(data):
    file = data / "chicago/chicago_taxi_2022_03.parquet"
    scenario, report = import_trips(file, regions=data / "chicago/chicago-community-areas.geojson")
    names = ("trip_start_timestamp", "trip_seconds")
    names += ("pickup_community_area", "dropoff_community_area")
    rows = [tuple(row[name] for name in names) for row in records(file)]
    stamped = Counter(
        (start.replace(minute=start.minute // 15 * 15, second=0), *rest)
        for start, *rest in rides_of(scenario).elements()
    )
    assert stamped == Counter(row for row in rows if all(row))
    assert report.dropped["unknown zone"] == 2170
    assert any("rounded to 15 minutes" in note for note in report.notes)
    fifths = np.bincount(scenario.days[0].start % 900 // 180) / report.rows_kept
    np.testing.assert_allclose(fifths, 0.2, atol=0.02)
    # The Loop borders the Near North Side, the Near West Side and the Near South Side.
    loop = scenario.regions.index("32")
    assert {scenario.regions[other] for other in scenario.graph[loop]} == {"8", "28", "33"}


def test_regions_that_do_not_fit_the_trips_are_refused(data):
    chicago = data / "chicago/chicago_taxi_2022_03.parquet"
    with pytest.raises(ValueError, match="New York's taxi zones"):
        import_trips(chicago, regions="manhattan-4")
    with pytest.raises(ValueError, match="coordinates and no zones"):
        import_trips(data / "nyc/yellow_latlon_2015-01.csv", regions="manhattan-4")
    with pytest.raises(ValueError, match="shows New York"):
        import_trips(chicago, regions=data / "nyc/taxi_zones.zip")
    with pytest.raises(ValueError, match="both Chicago and New York"):
        import_trips([chicago, data / GREEN[0]])
