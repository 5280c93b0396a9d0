"""Files that invite a wrong scenario: each is read rightly, or stops with a cure that works."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pyproj
import pytest

from bookahead_gym import Scenario
from bookahead_gym.importing import import_trips
from commands import bookahead
from importing.stops import settled, stop
from rides import rides, times

CASES = Path(__file__).parent / "cases"
MAY = datetime(2024, 5, 6)
HOUR, DAY = 3600, 86_400


def trips(starts, **columns):
    zones = np.random.default_rng(0).choice(list("ABC"), (2, len(starts)))
    return pl.DataFrame(
        {"start": starts, "duration": 600, "origin": zones[0], "destination": zones[1]} | columns
    )


def demand(days, each=300, seed=0):
    """Seconds from the first midnight, with few of them at night."""
    random = np.random.default_rng(seed)
    hours = random.choice([*range(24), *list(range(7, 23)) * 8], days * each)
    hours += 24 * random.integers(0, days, len(hours))
    return np.sort(hours * HOUR + random.integers(0, HOUR, len(hours)))


def dated(seconds, first=MAY):
    return [first + timedelta(seconds=int(each)) for each in seconds]


def test_a_name_that_only_looks_like_a_places_is_passed_over_or_asked_about():
    scenario, report = import_trips(CASES / "ozone-column.csv")
    assert (scenario.regions, report.warnings) == (("A", "B", "C"), ())
    table = trips(dated(demand(1))).rename({"origin": "from", "destination": "to"})
    misleading = table.with_columns(ozone=pl.int_range(300), d_point=pl.int_range(300) / 7 + 0.01)
    assert rides(settled(misleading, "--column destination=to").scenario) == rides(
        import_trips(table).scenario
    )


@pytest.mark.parametrize("columns", [{"origin": "ozone"}, {"destination": "ozone"}])
def test_origins_that_are_never_destinations_stop_the_import(columns):
    message = stop(CASES / "ozone-column.csv", columns=columns)
    assert re.search("'ozone'.* hardly any place in common.*--column origin=NAME", message)


def test_minutes_of_the_day_are_asked_about():
    for unit, seconds in (("minutes", 60), ("seconds", 1)):
        scenario, _ = settled(CASES / "minutes-of-the-day.csv", f"--time-unit {unit}")
        assert times(scenario)[0] == (361 * seconds, 797)


@pytest.mark.parametrize(
    ("days", "unit", "seconds"), [(2, "minutes", 60), (7, "minutes", 60), (2, "hours", HOUR)]
)
def test_other_numbers_in_a_larger_unit_are_asked_about_too(days, unit, seconds):
    scenario, _ = settled(trips(demand(days) / seconds), f"--time-unit {unit}")
    assert [start for start, _ in times(scenario)] == (demand(days) % DAY).tolist()


@pytest.mark.parametrize("starts", [demand(3), np.arange(7, HOUR, 11)])
def test_true_seconds_raise_no_doubt(starts):
    assert import_trips(trips(starts)).report.rows_kept == len(starts)


def test_a_day_from_four_to_four_is_one_day_after_the_cure():
    scenario, _ = settled(CASES / "from-four-to-four.csv", "--hours 04:00-04:00")
    assert list(map(len, scenario.days)) == [240]


@pytest.mark.parametrize(
    ("first", "last", "options", "whole"),
    [
        (15 * HOUR, 5 * DAY, {}, "2024-05-07..2024-05-10"),
        (0, 4 * DAY + 11 * HOUR, {}, "2024-05-06..2024-05-09"),
        (18 * HOUR, 5 * DAY, {"hours": "16:00-19:00"}, "2024-05-07..2024-05-10"),
    ],
)
def test_a_partial_first_or_last_day_is_left_out(first, last, options, whole):
    starts = demand(5, each=600)
    table = trips(dated(starts[(starts >= first) & (starts < last)]))
    expected = rides(import_trips(table, dates=whole, **options).scenario)
    assert rides(import_trips(table, **options).scenario) == expected


@pytest.mark.parametrize("each", [2, 10, 100])
def test_whole_days_are_not_called_partial_however_thin(each):
    for seed in range(4):
        assert import_trips(trips(dated(demand(21, each, seed)))).report.dropped == {}


def test_a_header_with_unnamed_columns_is_a_header(load):
    with pytest.raises(ValueError, match=r"'pickup_time', 'pickup_ID'(.|\n)*no drop-off time"):
        import_trips(CASES / "index-column.csv")
    columns = {"start": "t", "duration": "s", "origin": "a", "destination": "b"}
    scenario, _ = load("Rides\n,t,s,,a,b\n\n0,7,600,x,1,2\n1,90,300,y,2,1", columns=columns)
    assert times(scenario) == [(7, 600), (90, 300)]
    with pytest.raises(ValueError, match="has no header"):
        load("Rides,,,\n7,600,1,2\n90,300,2,1")


def test_dates_that_a_spreadsheet_swapped_stop_the_import():
    assert "swapped day and month" in stop(CASES / "dates-swapped-by-excel.xlsx")


@pytest.mark.parametrize(("days", "rest"), [(20, "%Y-%m-%d %T"), (365, "%d/%m/%Y %T")])
def test_swapped_dates_show_by_their_spread_or_by_their_two_spellings(days, rest):
    starts = dated(demand(days, each=20), datetime(2023, 1, 1))
    swapped = [f"{start:{'%Y-%d-%m %T' if start.day <= 12 else rest}}" for start in starts]
    assert "swapped day" in stop(trips(swapped))
    assert import_trips(trips([f"{start:{rest}}" for start in starts])).report.dropped == {}


def test_a_count_of_cancellations_marks_no_ride():
    assert import_trips(CASES / "count-of-attempts.csv").report.rows_kept == 6


@pytest.mark.parametrize(
    ("name", "values", "doubted"),
    [
        ("numCancellations", [0, 1, 0], False),
        ("driver_cancels", [0, 3, 1], False),
        ("cancelled", [0, 1, 0], True),
        ("cancel_reason", [None, 3, None], True),
        ("cancelled_at", [None, 1_715_000_000, None], True),
    ],
)
def test_counts_are_told_from_flags_and_codes(name, values, doubted):
    table = trips([7, 900, 5000], origin="A", **{name: values})
    report = (settled(table, "--accept statuses") if doubted else import_trips(table)).report
    assert report.rows_kept == 3


@pytest.mark.parametrize(
    ("dates", "kept"), [("2024-05-01..2024-05-31", 1501), ("2024-05-01..", 1500), (None, 1500)]
)
def test_no_date_is_stray_in_a_range_that_was_asked_for(dates, kept):
    report = import_trips(CASES / "stray-date-in-range.csv", dates=dates).report
    assert (report.rows_kept, report.warnings) == (kept, ())


def test_blank_starts_say_nothing_of_the_clock():
    scenario, report = import_trips(CASES / "blank-first-starts.csv")
    assert times(scenario)[0] == (12 * HOUR + 67, 1193)
    assert report.dropped == {"no readable time": 2}


def test_thousands_of_blank_starts_hide_nothing():
    scenario, _ = settled(
        trips([""] * 12_000 + ["08:00:07", "09:30:00"]), "--days 1", accept=["dropped-rows"]
    )
    assert times(scenario) == [(8 * HOUR + 7, 600), (9 * HOUR + 1800, 600)]


def test_metres_are_read_given_their_system(tmp_path):
    command = ["import", CASES / "metres.csv", "--out", tmp_path]
    assert "--crs" in bookahead(*command).err
    bookahead(*command, "--crs", "EPSG:32632")
    scenario = Scenario.load(tmp_path)
    assert times(scenario) == [(28800, 600), (29700, 600), (30600, 600)]
    # Zone 32's central meridian is 9 degrees east, at x = 500,000.
    assert all(re.fullmatch(r"48\.7\d+N 9\.0\d+E", name) for name in scenario.regions)


def test_projected_coordinates_give_the_scenario_of_their_degrees(load):
    lon, lat = np.random.default_rng(0).uniform([-74, 40.7], [-73.9, 40.8], (40, 2)).T
    x, y = pyproj.Transformer.from_crs(4326, 2263, always_xy=True).transform(lon, lat)

    def table(names, x, y):
        ends = dict(zip(names.split(), (x[:20], y[:20], x[20:], y[20:]), strict=True))
        return pl.DataFrame({"start": np.arange(20) * 601} | ends)

    degrees = table("start_lon start_lat end_lon end_lat", lon, lat)
    feet = table("start_x start_y end_x end_y", x, y).write_csv()
    feet += "1,0,0,1e6,2e5\n2,,,1e6,2e5\n3,here,2e5,1e6,2e5\n"
    scenario, report = load(feet, crs="EPSG:2263", duration="20km/h")
    assert rides(scenario) == rides(import_trips(degrees, duration="20km/h").scenario)
    assert report.dropped == {"no coordinates": 2, "unreadable coordinates": 1}
    with pytest.raises(ValueError, match="look like degrees"):
        import_trips(degrees, crs="EPSG:2263", duration=600)
    with pytest.raises(ValueError, match="--crs has an unknown projection"):
        load(feet, crs="feet", duration=600)


def test_the_docs_recipe_reads_polylines(write):
    page = (Path(__file__).parents[2] / "docs" / "importing.md").read_text(encoding="utf-8")
    [code] = [block for block in page.split("```") if "def from_polylines" in block]
    exec(code.removeprefix("python"), names := {})
    file = write("porto.csv", (CASES / "polyline.csv").read_text() + "1715002000,[]\n")
    scenario, report = import_trips(
        names["from_polylines"](file), timezone="Europe/Lisbon", accept="durations"
    )
    assert times(scenario) == [(50000, 30), (50900, 30), (51800, 30)]
    assert (len(scenario.regions), report.dropped) == (2, {"no coordinates": 1})
