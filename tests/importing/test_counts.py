"""Tables of counts, against sums that are worked out apart from the importer."""

import tracemalloc
from collections import Counter
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bookahead_gym import Scenario
from bookahead_gym.importing import import_trips
from bookahead_gym.importing._reporting.picture import observed_active
from commands import bookahead
from importing.stops import settled, stop

MAY = datetime(2024, 5, 6)  # a Monday
HEADER = "date,hour,origin,destination,count\n"
ROWS = "2024-05-06,8,A,B,3\n2024-05-06,9,B,A,5\n"


def cells(scenario):
    """The rides by day, minute of the episode, origin and destination."""
    found = Counter()
    for day in scenario.days:
        for period, route, rides in zip(day.period_index, day.route, day.rides, strict=True):
            ends = (
                scenario.regions[end[route]] for end in (day.route_origin, day.route_destination)
            )
            found[day.name, period * day.period // 60, *ends] += rides
    return found


def table(days=2, minutes=60, mean=6, first=MAY):
    """Every period and route of three zones, with few rides at night."""
    rows = [
        (first + timedelta(minutes=minute), origin, destination)
        for minute in range(0, days * 1440, minutes)
        for origin in "ABC"
        for destination in "ABC"
    ]
    frame = pl.DataFrame(rows, ["start", "origin", "destination"], orient="row")
    means = np.where(frame["start"].dt.hour() < 6, mean / 4, mean)
    return frame.with_columns(count=np.random.default_rng(0).poisson(means))


def durations(scenario, origin, destination):
    day, number = scenario.days[0], scenario.regions.index
    ours = (day.route_origin == number(origin)) & (day.route_destination == number(destination))
    return day.route_durations[ours][0]


ZONE = st.sampled_from("ABCD")
ROW = st.tuples(st.integers(0, 3), st.integers(0, 7), ZONE, ZONE, st.integers(0, 5000))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(ROW, max_size=30), st.sampled_from([5, 15, 60, 180]), st.sampled_from([0, 6, 21]))
def test_the_days_hold_exactly_the_sums_of_the_rows(rows, minutes, opening):
    rows = [*((0, period, "A", "B", 1) for period in range(4)), *rows, *rows[:3]]
    horizon = max(4 * minutes, 60)
    expected = Counter()
    for day, period, origin, destination, count in rows:
        if period * minutes < horizon:
            expected[f"2024-05-0{6 + day}", period * minutes, origin, destination] += count
    frame = pl.DataFrame(
        [
            (MAY + timedelta(day, 3600 * opening + 60 * minutes * p), *rest)
            for day, p, *rest in rows
        ],
        ["start", "origin", "destination", "count"],
        orient="row",
    )
    hours = f"{opening}-{(opening + horizon // 60) % 24}"
    options = {"hours": hours, "period": minutes, "accept": "partial-days,dates,totals,zones"}
    scenario, report = import_trips(frame, duration=600, **options)
    assert cells(scenario) == +expected
    assert (scenario.days[0].period, scenario.horizon) == (60 * minutes, 60 * horizon)
    assert report.rows_kept + sum(report.dropped.values()) == len(rows)
    assert f"count {expected.total():,} rides" in str(report)


def test_the_scenario_is_that_of_from_counts():
    frame = table(5)
    scenario, report = import_trips(frame, duration="10min")
    arrays = frame["count"].to_numpy().reshape(5, 24, 3, 3)
    counts = {str(date(2024, 5, 6 + day)): array for day, array in enumerate(arrays)}
    twin = Scenario.from_counts(scenario.graph, counts, 600, period=3600, test_days=["2024-05-10"])
    assert (cells(scenario), scenario.test_days) == (cells(twin), twin.test_days)
    for part in ("rates", "shares", "origin", "destination"):
        assert np.array_equal(getattr(scenario.demand, part), getattr(twin.demand, part))
    assert (scenario.demand.durations == 600).all()
    assert f"given 600 seconds: {arrays.sum():,}." in str(report)
    assert report.warnings == ()
    assert report.dropped == {"count of 0": (arrays == 0).sum()}


START = pl.col("start")
DATE, HOUR = START.dt.date(), START.dt.hour()


@pytest.mark.parametrize(
    "times",
    [
        {"date": DATE, "hour": HOUR},
        {"pickup_date": DATE, "pickuphour": HOUR},
        {"date": DATE.cast(int) + 25_569, "hour": HOUR},  # a spreadsheet's day numbers
        {"Day": DATE, "Hour of day": HOUR},
        {"date": START.dt.truncate("1d"), "hour": START.dt.strftime("%H:%M")},
        {"date": DATE, "period_start": START.dt.time()},
        {"year": 2024, "month": 5, "day": START.dt.day(), "hour": HOUR},
        {"date": DATE, "hour": pl.format("{}:00-{}:00", HOUR, HOUR + 1)},
        {"hour": START},
        {"start": START, "end": START + timedelta(hours=1)},
        {"period_start": START, "period_end": START + timedelta(seconds=3599)},
    ],
    ids=",".join,
)
def test_periods_may_be_written_in_many_ways(load, times):
    frame = table()
    text = frame.select("origin", "destination", "count", **times).write_csv()
    scenario, report = load(text, duration=300, timezone="Europe/Oslo")
    assert cells(scenario) == cells(import_trips(frame, duration=300).scenario)
    assert (scenario.demand.durations == 300).all()
    assert report.warnings == ()


def test_filters_and_regions_apply_to_counts(write):
    frame = table(7).with_columns(company=pl.int_range(pl.len()) % 2)
    scenario, _ = import_trips(
        frame,
        regions=write("regions.csv", "zone,region\nA,west\nB,west\n"),
        weekdays="tue-wed",
        hours="16:00-19:00",
        operator="1",
        duration=600,
    )
    expected = Counter()
    for start, origin, destination, count, company in frame.iter_rows():
        if (
            start.day in (7, 8)
            and 16 <= start.hour < 19
            and company
            and "C" not in origin + destination
        ):
            expected[str(start.date()), 60 * (start.hour - 16), "west", "west"] += count
    assert cells(scenario) == expected


def test_the_graph_weighs_a_row_as_its_rides():
    random = np.random.default_rng(1)
    frame = table(1).with_columns(duration=random.integers(200, 2000, 216))
    frame = frame.with_columns(
        pl.col("count") * pl.when(pl.col("origin") == "C").then(9).otherwise(1)
    )
    single = frame[np.repeat(np.arange(216), frame["count"])].drop("count")
    for merge in (None, 2):
        counted, trips = (import_trips(each, merge=merge).scenario for each in (frame, single))
        assert counted.regions == trips.regions
        assert list(counted.graph.edges(data=True)) == list(trips.graph.edges(data=True))


def test_durations_are_weighted_by_count_and_come_from_the_training_days(load):
    text = (
        "date,hour,origin,destination,count,avg_duration_min\n"
        "2024-05-06,8,A,B,3,10\n2024-05-06,9,A,B,1,30\n2024-05-06,9,B,A,0,\n"
        "2024-05-07,8,A,B,50,80\n2024-05-07,9,B,A,2,7.5\n"
    )
    scenario, _ = load(text, test_from="2024-05-07")
    assert durations(scenario, "A", "B").tolist() == [600] * 12 + [1800] * 4
    assert (durations(scenario, "B", "A") == 450).all()
    assert scenario.demand.origin.tolist() == [0]


def test_an_end_is_a_rides_unless_it_closes_the_period():
    ending = table().with_columns(end=START + timedelta(minutes=13))
    assert (import_trips(ending).scenario.demand.durations == 780).all()
    with pytest.raises(ValueError, match=r"a period's end is none.*--duration takes"):
        import_trips(table().with_columns(end=START + timedelta(hours=1)))
    with pytest.raises(ValueError, match="--duration takes"):
        import_trips(table())


@pytest.mark.parametrize(
    ("cell", "separator", "count"),
    [
        ('"1,234"', ",", 1234),
        ('"1,234.0"', ",", 1234),
        ("1 234", ",", 1234),
        ("1.234", ";", 1234),
        ("1\u202f234,00", ";", 1234),
        ("1'234", ";", 1234),
        ("1.234.567", ";", 1234567),
        ("12.0", ",", 12),
        ("12,0", ";", 12),
        (" 012 ", "\t", 12),
        ("1e+05", ",", 100_000),
    ],
)
def test_counts_are_read_as_people_save_them(load, cell, separator, count):
    text = (HEADER + ROWS + "2024-05-06,10,A,A,").replace(",", separator) + cell
    assert cells(load(text, duration=600).scenario)["2024-05-06", 600, "A", "A"] == count


@pytest.mark.parametrize(
    ("cell", "separator", "cause"),
    [
        ("-2", ",", "is negative"),
        ("2.5", ",", "is not a whole number"),
        ('"1,23"', ",", "is not a whole number"),
        ("", ",", "is missing"),
        ("NA", ",", "is missing"),
        ("<5", ",", "is not a number"),
        ("inf", ",", "is not a number"),
        ("1.000", ",", "may have decimals or a mark between thousands"),
        ("1e30", ",", "is too large; a day holds at most 20,000,000 rides"),
    ],
)
def test_a_bad_count_is_refused_with_its_row(load, cell, separator, cause):
    text = (HEADER + ROWS + "2024-05-06,10,A,Z,").replace(",", separator) + cell + "\n"
    with pytest.raises(ValueError, match=f"trips.csv, a count {cause}") as error:
        load(text, duration=600)
    assert "hour='10'" in str(error.value)
    assert f"destination='Z', count={cell.strip(chr(34))!r}" in str(error.value)


@pytest.mark.parametrize(
    ("count", "cause"), [(None, "missing"), (np.nan, "missing"), (0.5, "whole")]
)
def test_a_bad_count_in_a_frame_is_refused(count, cause):
    with pytest.raises(ValueError, match=cause):
        import_trips(table().head(2).with_columns(count=pl.Series([1.0, count])), duration=600)


def test_tables_past_the_limits_are_refused(load):
    with pytest.raises(
        ValueError, match="2024-05-06 sum to 4,500,000,008, and a day holds at most"
    ):
        load(HEADER + ROWS + "2024-05-06,8,A,B,15000000\n" * 300, duration=600)
    zones = "".join(f"2024-05-06,8,{zone},0,1\n" for zone in range(400))
    with pytest.raises(ValueError, match=r"regions x periods must be at most 500,000.*--period"):
        load(HEADER + zones, duration=600, period=1)
    with pytest.raises(ValueError, match=r"no usable row is left\n.*1 count of 0"):
        load(HEADER + "2024-05-06,8,A,B,0\n", duration=600)


def test_memory_does_not_follow_the_rides():
    frame = table(2, mean=100_000)
    tracemalloc.start()
    scenario, _ = import_trips(frame, duration=600)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * sum(map(len, scenario.days)) == 2 * frame["count"].sum()


def test_a_stated_period_adds_up_shorter_ones():
    fine = table(minutes=15)
    hourly = fine.group_by(START.dt.truncate("1h"), "origin", "destination").sum()
    exact = fine.with_columns(START + pl.duration(seconds=pl.int_range(pl.len()) % 900))
    expected = cells(import_trips(hourly, duration=600).scenario)
    for frame in (fine, exact):
        scenario, report = import_trips(frame, duration=600, period=60, columns={"count": "count"})
        assert (cells(scenario), report.warnings) == (expected, ())
    with pytest.raises(ValueError, match="--period 60"):
        import_trips(exact, duration=600, columns={"count": "count"})
    with pytest.raises(ValueError, match="by 15 minutes, so --period must be a multiple"):
        import_trips(fine, duration=600, period=20)
    with pytest.raises(ValueError, match="--period is for a table of counts"):
        import_trips(fine.drop("count"), duration=600, period=60)


@pytest.mark.parametrize(
    ("minutes", "first", "hours", "cure"),
    [
        (60, 0, "16:30-19:00", "16:00-19:00"),
        (180, 60, None, "22:00-22:00"),
        (60, 30, "8-9", "07:30-09:30"),
    ],
)
def test_hours_that_cut_a_period_are_refused_with_ones_that_do_not(minutes, first, hours, cure):
    frame = table(minutes=minutes, first=MAY + timedelta(minutes=first))
    with pytest.raises(ValueError, match=f"whole periods.*--hours {cure}"):
        import_trips(frame, duration=600, hours=hours)
    scenario, _ = import_trips(frame, duration=600, hours=cure, accept="partial-days")
    assert scenario.days[0].period == 60 * minutes


@pytest.mark.parametrize("hours", [[0, 6, 10, 16, 19], [8]])
def test_starts_that_show_no_one_period_are_asked_about(hours):
    frame = table().filter(HOUR.is_in(hours))
    assert (
        cells(settled(frame, "--period 60", duration=600).scenario).total() == frame["count"].sum()
    )


def test_files_with_different_periods_or_kinds_are_not_mixed_in_silence():
    later = table(minutes=15, first=MAY + timedelta(2))
    assert settled([table(), later], "--period 60", duration=600).scenario.days[3].period == 3600
    with pytest.raises(ValueError, match="gives counts and"):
        import_trips([table(), later.drop("count")], duration=600)


def test_a_count_of_riders_is_not_a_count_of_rides():
    frame = table()
    single = frame[np.repeat(np.arange(len(frame)), frame["count"])].with_columns(count=2)
    scenario, _ = import_trips(single.rename({"count": "passenger_count"}), duration=600)
    assert sum(map(len, scenario.days)) == len(single)
    exact = single.with_columns(START + pl.duration(seconds=pl.int_range(pl.len()) * 37 % 3600))
    for trips in (exact, single.with_columns(reserved=0)):
        scenario, _ = settled(trips, "--column count=none", duration=600)
        assert sum(map(len, scenario.days)) == len(single)


def test_a_faulty_row_weighs_as_its_rides_and_a_row_of_totals_as_one(write):
    file = write("counts.csv", HEADER + ROWS * 5 + "2024-05-06,9,A,,900")
    assert "1 unknown zone" in stop(file, duration=600)
    scenario, report = import_trips(write("sum.csv", HEADER + ROWS + "Total,17,,,8"), duration=600)
    assert (cells(scenario).total(), report.dropped) == (8, {"no readable time": 1})


def test_one_unreadable_row_of_counts_is_quoted_in_a_note():
    columns = {"count": [100, *[5] * 215], "duration": ["?", *["600"] * 215]}
    scenario, report = import_trips(table(1).with_columns(pl.DataFrame(columns)))
    assert cells(scenario).total() == 5 * 215
    assert any("duration='?'" in note and "count='100'" in note for note in report.notes)


def test_the_picture_shows_the_mean_of_the_replayed_rides(load):
    text = "start,origin,destination,count,duration\n"
    text += "2024-05-06 00:00,A,B,360,600\n2024-05-06 01:00,B,A,720,1200\n"
    [day] = load(text).scenario.days
    times = np.array([0.0, 300, 3600, 3900, 7200, 8400])
    assert observed_active(day, [0], times) == pytest.approx([0, 30, 60, 30, 0, 0], abs=1e-6)
    assert observed_active(day, [0, 1], times) == pytest.approx([0, 30, 60, 90, 240, 0], abs=1e-6)


@pytest.mark.parametrize("dated", [True, False])
def test_the_command_saves_days_of_counts(write, tmp_path, dated):
    frame = table() if dated else table(1).select("origin", "destination", "count", hour=HOUR)
    path, out = write("counts.csv", frame.write_csv()), tmp_path / "city"
    flags = "--duration 12min --hours 06:00-10:00 --period 120 --fixed-fleet --days 1"
    outcome = bookahead("import", path, "--out", out, *flags.split())
    assert outcome.status == 0, outcome.err
    hour = HOUR if dated else pl.col("hour")
    assert cells(Scenario.load(out)).total() == frame.filter(hour.is_between(6, 9))["count"].sum()
    assert (out / "import-report.png").stat().st_size
