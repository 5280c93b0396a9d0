"""What looks wrong gets a warning with its cure, and what is unreadable is not taken as empty."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from bookahead_gym.importing import import_trips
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


def test_days_that_keep_no_ride_overstate_demand_and_get_a_warning():
    """Nine days have a ride at noon, and every second one also has a ride at 03:00."""
    hours = [*range(12, 9 * 24, 24), *range(3, 9 * 24, 48)]
    table = CLEAN.head(14).with_columns(start=pl.Series([MAY + timedelta(hours=h) for h in hours]))
    [warning] = import_trips(table, hours="02:00-04:00").report.warnings
    assert "(4, beside 5 with rides)" in warning
    assert f"demand_scale={5 / 9:.3f}" in warning
    for narrower in ({"weekdays": "mon,wed,fri"}, {"dates": "2024-05-06,2024-05-12"}):
        assert import_trips(table, hours="02:00-04:00", **narrower).report.warnings == ()


def test_a_clean_table_gets_no_warning():
    assert import_trips(CLEAN).report.warnings == ()
    assert import_trips(CLEAN, hours="08:00-08:30").report.warnings == ()


@pytest.mark.parametrize(
    ("changes", "options", "warning", "cure"),
    [
        (
            {"duration": 20},
            {},
            "median ride lasts 20 seconds.*--duration-unit",
            "duration_unit=minutes",
        ),
        ({"duration": 600_000}, {}, "--duration-unit milliseconds", "duration_unit=milliseconds"),
        (
            {"start": START.dt.epoch("ms") - 1_714_753_600_000},
            {},
            "dated 1976.*--time-unit",
            "time_unit=milliseconds",
        ),
        (
            {"start": START.dt.time()},
            {},
            "all 1,000 rides were put in one day.*--column date",
            None,
        ),
        ({"start": pl.Series(SECONDS) % 86_400, "day": ROW}, {}, "a column 'day'", None),
        (
            {"start": 45_000 + ROW * 0.25},
            {},
            "within 249 seconds.*--time-unit days",
            "time_unit=days",
        ),
        (
            {"start": START.dt.truncate("1h")},
            {"rounding": 15},
            "part of each hour.*--rounding",
            "rounding=60",
        ),
        ({"start": START.dt.truncate("1d")}, {}, "first hour of its day", None),
        ({"start": START.dt.strftime("%F %I:%M:%S")}, {}, "AM and PM", None),
        (
            {"start": START.dt.epoch("s")},
            {"timezone": "Asia/Tokyo"},
            "another clock.*--clock local",
            "clock=local",
        ),
        (
            {"duration": every(3, "0", "duration")},
            {},
            r"334 of 1,000 rows \(33.4%\).*no length",
            None,
        ),
        (
            {"origin": every(2, "1,200", "origin"), "destination": 1200},
            {},
            "same number.*--regions",
            None,
        ),
        ({"origin": pl.lit("????")}, {}, "lost letters.*--encoding", None),
        ({"origin": ROW % 500}, {}, "a region a day.*--merge", "merge=20"),
        (
            {"state": every(9, "Rider Canceled", "origin")},
            {},
            "112 of the rides seem to be cancelled",
            "where=state!=rider canceled",
        ),
        (
            {"is_cancelled": ROW < 5},
            {},
            "5 of the rides.*--where is_cancelled=false",
            "where=is_cancelled=false,",
        ),
        ({}, {"where": "origin!=c"}, "No row has 'c' in 'origin'", None),
    ],
)
def test_a_doubt_is_told_with_its_cure(changes, options, warning, cure):
    trips = CLEAN.with_columns(**changes)
    told = import_trips(trips, **options).report.warnings
    assert pl.Series(told, dtype=pl.String).str.contains(warning).any(), told
    if cure:
        key, _, value = cure.partition("=")
        options = {**options, key: int(value) if value.isdecimal() else value}
        told = import_trips(trips, **options).report.warnings
        assert not pl.Series(told, dtype=pl.String).str.contains(warning).any()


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
    [warning] = report.warnings
    assert "'soon'" in warning


@pytest.mark.parametrize("minutes", [5, 10, 15, 30, 60])
def test_the_rounding_is_found(minutes):
    trips = CLEAN.with_columns(START.dt.truncate(f"{minutes}m"))
    assert times(import_trips(trips).scenario) == times(
        import_trips(trips, rounding=minutes).scenario
    )


@pytest.mark.parametrize("mark", ["PULocationID", "pickup_community_area"])
@pytest.mark.parametrize("truly", [True, False])
def test_the_quiet_of_the_night_tells_whether_a_citys_times_are_truly_utc(mark, truly):
    zone = "America/New_York" if mark == "PULocationID" else "America/Chicago"
    local = CLEAN.with_columns(origin=1, destination=2).rename({"origin": mark})
    marked = START.dt.replace_time_zone(zone if truly else "UTC").dt.convert_time_zone("UTC")
    assert rides(import_trips(local.with_columns(marked)).scenario) == rides(
        import_trips(local).scenario
    )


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
        ("date,start,end", "2024-05-06,0955,1005", {}, ("2024-05-06", 35700, 600)),
        ("date,start,end", "2024-05-06,095510,100510", {}, ("2024-05-06", 35710, 600)),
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
            "'a' or 'b'.*--column date=NAME",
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
    with pytest.raises(ValueError, match="--column date=none"):
        import_trips(trips)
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
