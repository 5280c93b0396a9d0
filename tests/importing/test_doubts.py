"""What looks wrong stops the import with its cure, and what is unreadable is not taken as empty."""

import re
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from bookahead_gym.importing import import_trips
from importing.stops import settled, stop
from rides import rides, times

MAY = datetime(2024, 5, 6)
RANDOM = np.random.default_rng(0)
# A thousand rides in two days, with few of them at night.
HOURS = RANDOM.choice([*range(24), *list(range(7, 23)) * 8], 1000) + 24 * RANDOM.integers(
    0, 2, 1000
)
SECONDS = np.sort(HOURS * 3600 + RANDOM.integers(0, 3600, 1000)).tolist()
CLEAN = pl.DataFrame({"start": [MAY + timedelta(seconds=s) for s in SECONDS]}).with_columns(
    duration=pl.Series(RANDOM.integers(300, 1800, 1000)),
    origin=pl.lit("a"),
    destination=pl.lit("b"),
)
START, ROW = pl.col("start"), pl.int_range(pl.len())


def every(count, cell, column):
    return pl.when(ROW % count == 0).then(pl.lit(cell)).otherwise(pl.col(column).cast(pl.String))


def test_a_clean_table_raises_no_doubt():
    assert import_trips(CLEAN).report.warnings == ()
    assert import_trips(CLEAN, hours="08:00-08:30").report.warnings == ()


@pytest.mark.parametrize(
    ("changes", "options", "flag"),
    [
        ({"duration": pl.col("duration") / 60}, {}, "--duration-unit minutes"),
        ({"duration": pl.col("duration") * 1000}, {}, None),
        ({"start": START.dt.epoch("s")}, {}, "--clock local"),
        ({"start": START.dt.epoch("s")}, {"timezone": "Asia/Tokyo"}, "--clock local"),
        ({"start": START.dt.time(), "on": START.dt.date()}, {}, "--column date=on"),
        ({"start": START.dt.strftime("%H%M%S"), "date": START.dt.date()}, {}, "--time-unit hhmmss"),
        ({"start": START.dt.strftime("%d/%m/%y %T")}, {}, "--date-order day-first"),
    ],
)
def test_a_doubtful_reading_stops_and_its_flag_gives_the_right_rides(changes, options, flag):
    scenario, _ = settled(
        CLEAN.with_columns(**changes), flag or "--duration-unit milliseconds", **options
    )
    assert rides(scenario) == rides(import_trips(CLEAN).scenario)


@pytest.mark.parametrize(
    ("changes", "cause", "flag"),
    [
        ({"duration": 20}, "last at most 20 s", "--accept durations"),
        ({"start": START - timedelta(20_000 - 365)}, "dates run from 1970", "--accept dates"),
        ({"start": START.dt.time()}, "its times have no date", "--days 1"),
        ({"start": pl.Series(SECONDS) % 86_400, "day": ROW % 2}, "date=day", "--days 1"),
        (
            {"start": START.dt.truncate("1h") + pl.duration(seconds=ROW % 40 // 39)},
            "same quarter",
            "--rounding 60",
        ),
        ({"start": START.dt.truncate("1d")}, "without a time of day", "--accept hours"),
        ({"start": START.dt.date()}, "without a time of day", "--accept hours"),
        ({"start": START.dt.strftime("%F %I:%M:%S")}, "AM and PM", "--accept hours"),
        ({"duration": every(3, "0", "duration")}, "334 no length", "--accept dropped-rows"),
        (
            {"duration": every(50, "?", "duration")},
            "20 unreadable duration",
            "--accept dropped-rows",
        ),
        (
            {"origin": every(2, "1,200", "origin"), "destination": 1200},
            "same number",
            "--accept zones",
        ),
        ({"origin": pl.lit("????")}, "garbled.*--encoding", "--accept zones"),
        (
            {"state": every(9, "Rider Canceled", "origin")},
            "cancelled",
            "--where 'state!=Rider Canceled'",
        ),
    ],
)
def test_a_sign_of_a_wrong_city_stops_until_it_is_settled(changes, cause, flag):
    trips = CLEAN.with_columns(**changes)
    assert re.search(cause, stop(trips))
    assert settled(trips, flag).report.warnings == ()


def test_times_in_utc_need_the_citys_zone():
    assert "--timezone" in stop(CLEAN, clock="utc")


def test_starts_and_ends_that_may_both_be_rounded_are_asked_about():
    trips = CLEAN.select(START.dt.truncate("15m"), "origin", "destination")
    trips = trips.with_columns(end=START + timedelta(minutes=15))
    assert {start % 900 for start, _ in times(settled(trips, "--rounding 0").scenario)} == {0}
    assert len({start % 900 for start, _ in times(settled(trips, "--rounding 15").scenario)}) > 500


def test_new_yorks_unknown_zones_are_asked_about_in_a_layout_of_ones_own():
    trips = CLEAN.select("start", "duration", pickup_location=4 + ROW % 2 * 260, dropoff_location=4)
    assert settled(trips, "--where 'pickup_location!=264,265'").scenario.regions == ("4",)


def test_a_misspelt_condition_stops_but_one_that_no_row_needs_does_not():
    trips = CLEAN.with_columns(service=every(2, "shuttle", "origin"))
    assert 'but some have "shuttle"' in stop(trips, where="service!=shutle")
    assert import_trips(trips, where="service!=shuttle,limousine").report.rows_kept == 500


@pytest.mark.parametrize(
    ("column", "good", "reason"),
    [
        ("request_datetime", "2024-05-06 07:59:01", "no readable time"),
        ("end", "2024-05-06 08:20:01", "no readable time"),
        ("duration", "600", "unreadable duration"),
        ("booked_at", "2024-05-05 08:00:00", "unreadable booking time"),
    ],
)
def test_an_unreadable_cell_is_not_an_empty_one(load, column, good, reason):
    rows = [f"2024-05-06 08:00:01,a,b,{cell}" for cell in [*[good] * 8, "NA", "soon"]]
    _, report = load("\n".join([f"start,origin,destination,{column}", *rows]), duration=500)
    assert (report.rows_kept, report.dropped) == (9, {reason: 1})
    assert any("'soon'" in note for note in report.notes)


@pytest.mark.parametrize("minutes", [5, 10, 15, 30, 60])
def test_the_rounding_is_found(minutes):
    trips = CLEAN.with_columns(START.dt.truncate(f"{minutes}m"))
    assert times(import_trips(trips).scenario) == times(
        import_trips(trips, rounding=minutes).scenario
    )


@pytest.mark.parametrize("mark", ["PULocationID", "pickup_community_area"])
@pytest.mark.parametrize("truly", [True, False])
def test_a_citys_times_that_are_marked_as_utc_may_be_local(mark, truly):
    zone = "America/New_York" if mark == "PULocationID" else "America/Chicago"
    local = CLEAN.with_columns(origin=1, destination=2).rename({"origin": mark})
    marked = START.dt.replace_time_zone(zone if truly else "UTC").dt.convert_time_zone("UTC")
    assert rides(
        settled(local.with_columns(marked), f"--clock {'utc' if truly else 'local'}").scenario
    ) == rides(import_trips(local).scenario)


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("start,end", "2024-05-06 23:55:10,00:05:10", {}, ("2024-05-06", 86110, 600)),
        (
            "start,end",
            "2024-05-06T08:00:01+02:00,2024-05-06 08:10:01",
            {},
            ("2024-05-06", 28801, 600),
        ),
        (
            "start,duration",
            "2024-05-06 08:00:01 CST,600",
            {"clock": "local"},
            ("2024-05-06", 28801, 600),
        ),
        (
            "start,duration",
            "2024-05-06 08:00:01,600",
            {"clock": "utc", "timezone": "Europe/Oslo"},
            ("2024-05-06", 36001, 600),
        ),
        (
            "start,duration",
            "24-05-06 08:00:01,600",
            {"date_order": "year-first"},
            ("2024-05-06", 28801, 600),
        ),
        ("start,duration", "202405060805,600", {}, ("2024-05-06", 29100, 600)),
        (
            "start,duration",
            "2024-05-06 08:00:01,1:05",
            {"duration_unit": "hours"},
            ("2024-05-06", 28801, 3900),
        ),
        (
            "start_min,end_min",
            "485,497.5",
            {"columns": {"start": "start_min", "end": "end_min"}},
            ("day-1", 29100, 750),
        ),
        ("year,month,day,start,duration", "2024,5,6,08:05,600", {}, ("2024-05-06", 29100, 600)),
        ("date,start,end", "2024-05-06,28801,29401", {}, ("2024-05-06", 28801, 600)),
        (
            "date,start,end",
            "2024-05-06,0955,1005",
            {"time_unit": "hhmm"},
            ("2024-05-06", 35700, 600),
        ),
        (
            "date,start,end",
            "2024-05-06,095510,100510",
            {"time_unit": "hhmmss"},
            ("2024-05-06", 35710, 600),
        ),
        ("n,start,end", "3,23:55,00:05", {"columns": {"date": "n"}}, ("day-3", 86100, 600)),
        ("start,end,duration", "28801,,600", {"duration": 60}, ("day-1", 28801, 600)),
        (
            "requested_at,pickup_time,duration",
            "2024-05-06 08:00:01,,600",
            {},
            ("2024-05-06", 28801, 600),
        ),
        (
            "date,start,duration",
            "2024-05-06,1899-12-30 08:05:00,600",
            {},
            ("2024-05-06", 29100, 600),
        ),
        ("date,start,duration", "45418,0.25,600", {}, ("2024-05-06", 21600, 600)),
        (
            "pickup_date,pickup_time,duration",
            "2024-05-06 00:00:00,8:05 PM,600",
            {},
            ("2024-05-06", 72300, 600),
        ),
        (
            "date,request_datetime,start,end",
            "2024-05-07,23:58:01,00:03:00,00:08:01",
            {},
            ("2024-05-06", 86281, 600),
        ),
        (
            "a,b,start,duration",
            "2020-01-01,2020-01-02,08:05,600",
            {"columns": {"date": "none"}},
            ("day-1", 29100, 600),
        ),
    ],
)
def test_times_in_other_shapes(load, header, cells, options, expected):
    scenario, _ = load(f"{header},origin,destination\n{cells},x,y\n", **options)
    assert rides(scenario) == [(*expected, "x", "y")]


@pytest.mark.parametrize(
    ("header", "rows", "flag"),
    [
        ("start,duration", ["24-05-06 08:00,600", "24-05-07 08:00,600"], "--date-order year-first"),
        ("start,duration,made", [f"08:05,600,2024-05-0{d} 07:00" for d in "67"], "--column date="),
        ("start,duration", ["20240506,600"], "dates without a time of day"),
        ("start,duration", ["2024-05-06 08:00:01 CST,600"], "--clock local"),
        (
            "a,b,start,duration",
            ["2020-01-01,2020-01-02,08:05,600"],
            "--column date=a or --column date=b",
        ),
    ],
)
def test_what_the_file_cannot_settle_is_refused_with_the_flag(load, header, rows, flag):
    with pytest.raises(ValueError, match=flag):
        load("\n".join([f"{header},origin,destination", *(f"{row},x,y" for row in rows)]))


def test_a_time_that_was_parsed_alone_takes_the_date_beside_it():
    parsed = pl.lit(datetime(1900, 1, 1)).dt.combine(START.dt.time())
    apart = CLEAN.with_columns(date=START.dt.date(), start=parsed)
    assert rides(import_trips(apart).scenario) == rides(import_trips(CLEAN).scenario)


def test_seconds_that_run_on_over_days_are_not_added_to_their_dates():
    dates = {"start": [1] * 2000 + [170_000], "date": ["2024-05-06"] * 2000 + ["2024-05-07"]}
    trips = pl.DataFrame({**dates, "duration": 600, "origin": 1, "destination": 1})
    assert rides(import_trips(trips[-2:]).scenario)[-1][:2] == ("day-2", 170_000 - 86_400)


def test_a_request_before_the_clocks_go_back_is_no_reservation(load):
    scenario, report = load(
        "request_datetime,pickup_datetime,dropoff_datetime,PULocationID,DOLocationID\n"
        "2023-11-05 01:58:01,2023-11-05 01:03:00,2023-11-05 01:13:01,1,2\n"
    )
    assert (times(scenario), report.likely_reservations) == ([(7081, 900)], 0)


def test_only_a_negative_fare_that_repeats_a_ride_is_a_reversal():
    fares = ["$5", "($5)", "$5", "$5", "3-"]
    trips = CLEAN[[0, 0, 1, 1, 2]].with_columns(fare=pl.Series(fares))
    for rounding in (0, 15):
        report = import_trips(trips, rounding=rounding).report
        assert (report.rows_kept, report.dropped) == (4, {"fare reversal": 1})


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("size=1.5,B", [0, 3]),
        ("size!=", [0, 1, 3, 4]),
        ('size="c, d"', [4]),
        (["size>1.5", "origin=A"], [1]),
        ("size<=1.5", [0]),
    ],
)
def test_a_filter_on_any_column(where, kept):
    trips = CLEAN.head(5).with_columns(size=pl.Series(["1.50", "2,000", None, " b", "c, d"]))
    scenario, _ = import_trips(trips, where=where)
    assert [start for start, _ in times(scenario)] == [SECONDS[row] for row in kept]
