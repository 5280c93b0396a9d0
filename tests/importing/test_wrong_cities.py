"""Files from which a wrong city is easily made. Each gives the right one, or stops."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bookahead_gym.importing import import_trips
from commands import bookahead
from importing.stops import settled, stop
from rides import rides, times

CASES = Path(__file__).parent / "cases"
MAY = datetime(2024, 5, 6)  # a Monday
START = pl.col("start")
DAY, HOUR = START.dt.day() - 6, START.dt.hour()


def counts(days=10, zones="ABC"):
    """10 rides on each route in each hour, which is 2,160 a day between three zones."""
    hours = [MAY + timedelta(hours=hour) for hour in range(24 * days)]
    rows = [(hour, origin, to, 10, 600) for hour in hours for origin in zones for to in zones]
    return pl.DataFrame(rows, ["start", "origin", "destination", "count", "duration"], orient="row")


def trips(days, seed=0, each=200):
    random = np.random.default_rng(seed)
    seconds = np.sort(random.integers(6 * 3600, 86_400, (days, each))) + 86_400 * np.c_[:days]
    return pl.DataFrame(
        {
            "start": [MAY + timedelta(seconds=second) for second in seconds.ravel().tolist()],
            "duration": random.integers(300, 900, days * each),
            "origin": random.choice(list("ABC"), days * each),
            "destination": random.choice(list("ABC"), days * each),
        }
    )


def a_day(imported):
    """The rides that the fit expects on a day."""
    return round(imported.scenario.demand.expected_rides(imported.scenario.horizon))


@pytest.mark.parametrize("name", ["trips", "Number of rides", "n", "Fahrten"])
def test_a_count_under_another_name_is_asked_about(name):
    table = counts().rename({"count": name})
    assert (
        a_day(
            settled(
                table, f"--column {f'count={name}'!r}" if " " in name else f"--column count={name}"
            )
        )
        == 2160
    )
    assert a_day(settled(table, "--column count=none")) == 216


def test_a_stop_has_status_2_saves_nothing_and_asks_for_everything_at_once(write, tmp_path):
    table = counts(2, ["A", "B", "Total"]).drop("duration").rename({"count": "trips"})
    table = table.with_columns(START.dt.strftime("%d/%m/%Y %H:%M"), status=pl.lit("cancelled"))
    outcome = bookahead(
        "import", write("counts.csv", table.write_csv()), "--out", tmp_path / "city"
    )
    assert (outcome.status, outcome.out, (tmp_path / "city").exists()) == (2, "", False)
    for flag in ("count=trips", "--duration", "--date-order", "origin!=Total", "status!=cancelled"):
        assert flag in outcome.err


@pytest.mark.parametrize("name", ["Total", "ALL", "Gesamt", "999"])
def test_a_zone_that_sums_the_others_is_asked_about(name):
    sums = (
        counts()
        .group_by("start", "origin", "duration")
        .agg(pl.sum("count"), destination=pl.lit(name))
    )
    table = pl.concat([counts(), sums], how="diagonal")
    assert a_day(settled(table, f"--where 'destination!={name}'")) == 2160
    assert a_day(settled(table, "--accept totals")) == 4320


def test_a_total_over_another_column_is_asked_about():
    table = pl.concat(
        counts().with_columns(vehicle=pl.lit(kind)) for kind in ("car", "All vehicles")
    )
    assert a_day(settled(table.sort("start"), "--where 'vehicle!=All vehicles'")) == 2160


@pytest.mark.parametrize(
    ("column", "values", "flag"),
    [
        ("status", ["completed", "cancelled"], "--where 'status!=cancelled'"),
        ("estado", ["finalizado", "cancelado"], "--where 'estado!=cancelado'"),
        ("completed", [False, True], "--where completed=true"),
        ("order_status", [2, 7], "--where order_status=2"),
        ("is_cancelled", [False, True], "--where is_cancelled=false,"),
    ],
)
def test_cancelled_orders_beside_completed_ones_may_be_meant_either_way(column, values, flag):
    table = pl.concat(counts().with_columns(pl.lit(value).alias(column)) for value in values)
    assert a_day(settled(table, flag)) == 2160
    assert a_day(settled(table, "--accept statuses")) == 4320


def test_a_condition_that_leaves_other_cancellations_is_not_enough():
    table = pl.concat(counts().with_columns(status=pl.lit(s)) for s in ("done", "void", "no show"))
    assert a_day(settled(table, "--where 'status!=no show'", where=["status!=void"])) == 2160


@pytest.mark.parametrize("empty", [(2, 5), (0, 7)])
def test_days_that_have_only_zeros_are_days(empty):
    table = counts().with_columns(count=pl.when(DAY.is_in(empty)).then(0).otherwise("count"))
    imported = import_trips(table)
    assert (a_day(imported), len(imported.scenario.train_days)) == (1620, 8)


def test_a_recorded_day_with_no_wanted_ride_is_a_day():
    table = trips(4).filter((DAY != 1) | (HOUR != 12))
    scenario, _ = import_trips(table, hours="12-13")
    assert [len(day) for day in scenario.days] == [
        len(table.filter(day == DAY, HOUR == 12)) for day in range(4)
    ]


def test_a_date_with_hardly_a_row_may_be_a_day_or_a_gap():
    table = trips(3).filter((DAY != 1) | (pl.int_range(600) == 200))
    assert len(settled(table, "--dates 2024-05-06..2024-05-08", hours="12-13").scenario.days) == 3
    assert len(settled(table, "--accept dates", hours="12-13").scenario.days) == 2


@pytest.mark.parametrize(
    ("days", "day", "missing"),
    [(10, 0, (0, 17)), (10, 3, (9, 16)), (10, 9, (6, 23)), (3, 0, (0, 17))],
)
def test_a_day_with_a_long_gap_stays_out(days, day, missing):
    table = counts(days).filter((day != DAY) | ~HOUR.is_between(*missing))
    imported = import_trips(table)
    assert (a_day(imported), len(imported.scenario.days)) == (2160, days - 1)
    assert imported.report.dropped == {"partial day": len(table.filter(day == DAY))}
    assert len(import_trips(table, accept="partial-days").scenario.days) == days


def test_listed_zeros_are_no_gap():
    table = counts(4).with_columns(count=pl.when(DAY == 0, HOUR < 18).then(0).otherwise("count"))
    assert a_day(import_trips(table)) == (540 + 3 * 2160) / 4


def test_a_short_day_on_the_only_sunday_may_be_the_service():
    table = trips(7).filter((DAY != 6) | (HOUR > 11))
    assert len(settled(table, "--accept partial-days").scenario.days) == 7


def test_short_sundays_and_a_days_spill_over_raise_no_doubt():
    scenario, report = import_trips(CASES / "short-sundays.csv")
    assert (sum(map(len, scenario.days)), report.dropped, report.warnings) == (1725, {}, ())
    scenario, report = import_trips(sorted((CASES / "daily-files").iterdir()), weekdays="mon-fri")
    assert (list(map(len, scenario.days)), report.warnings) == ([61], ())


def test_counts_that_two_files_share_count_once_or_stop():
    table = counts()
    for files in ([table, table], [table.filter(DAY < 5), table.filter(DAY > 3)]):
        assert list(map(len, import_trips(files).scenario.days)) == [2160] * 10
    other = table.filter(DAY == 3).with_columns(count=5)
    assert len(settled([table, other], "--accept overlap").scenario.days[3]) == 3240
    assert a_day(import_trips(table.partition_by("origin"))) == 2160


def test_exports_that_overlap_give_each_ride_once():
    files = sorted((CASES / "overlap").iterdir())
    once = pl.concat(map(pl.read_csv, files)).unique("trip_id")
    assert rides(import_trips(files).scenario) == rides(import_trips(once).scenario)
    assert len(once) == 120


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 299), st.integers(1, 300)), max_size=3), st.booleans())
def test_any_slices_of_a_file_add_nothing_to_it(slices, whole_first):
    table = trips(2, each=150)[[*range(300), 7, 7]].sort("start")  # some rides are alike
    parts = [table.slice(*each) for each in slices]
    scenario, _ = import_trips([table, *parts] if whole_first else [*parts, table])
    assert sorted(rides(scenario)) == sorted(rides(import_trips(table).scenario))


@pytest.mark.parametrize("table", [trips(3), counts(3)], ids=["trips", "counts"])
def test_a_day_that_one_file_lists_twice_stops_the_import(table):
    first, second, _ = settled(
        pl.concat([table, table.filter(DAY == 1)]), "--accept overlap"
    ).scenario.days
    assert len(second) == 2 * len(first)


def test_two_operators_on_the_same_days_add_up():
    tables = [trips(2, seed).with_columns(START.dt.truncate("1m"), duration=600) for seed in (1, 2)]
    assert import_trips(tables).report.rows_kept == 800


def test_files_with_no_dates_are_not_piled_on_one_day():
    tables = [trips(1, seed).with_columns((START - MAY).dt.total_seconds()) for seed in (1, 2)]
    assert len(settled(tables, "--accept overlap").scenario.days[0]) == 400


@pytest.mark.parametrize("form", ["frame", "text", "workbook", "day numbers"])
def test_times_just_short_of_the_hour_are_rounded_to_it(tmp_path, form):
    table = counts(1).filter(HOUR.is_between(8, 11)).with_columns(count=HOUR)
    source = table.with_columns(START - timedelta(milliseconds=5))
    if form == "text":
        source = source.cast(pl.String)
    elif form == "day numbers":
        source = source.with_columns(START.dt.epoch("ms") / 86_400_000 + 25_569)
    elif form == "workbook":
        book = openpyxl.Workbook()
        for row in (source.columns, *source.iter_rows()):
            book.active.append(row)
        book.save(source := tmp_path / "counts.xlsx")
    [day] = import_trips(source).scenario.days
    assert (day.period, day.rides.tolist()) == (3600, day.period_index.tolist())


@pytest.mark.parametrize(
    ("late", "written"), [(300, "12:05:00"), (1800, "12:30:00"), (7, "12:00:07")]
)
def test_one_row_off_the_hour_is_quoted(late, written):
    odd = pl.int_range(pl.len()) == 12 * 9 + 1
    table = counts().with_columns(START + pl.duration(seconds=odd.cast(int) * late)).cast(pl.String)
    assert f"2024-05-06 {written}.000000', duration='600', origin='A', destination='B'" in stop(
        table
    )
    assert a_day(settled(table, "--period 60")) == 2160


@pytest.mark.parametrize("columns", [{}, {"date": "day"}])
def test_months_and_days_with_no_year_are_days(columns):
    scenario, _ = import_trips(CASES / "month-day.csv", duration=600, columns=columns)
    assert list(map(len, scenario.days)) == [120] * 6


@pytest.mark.parametrize("name", ["week", "semana"])
def test_day_numbers_that_come_round_again_are_asked_about(name):
    table = counts(14).select(pl.exclude("start"), (DAY // 7).alias(name), hour=HOUR, n=DAY % 7)
    assert f"{name!r} suggests" in stop(table, columns={"date": "n"})
    assert a_day(import_trips(table, columns={"date": "n"}, days=2)) == 2160


def test_a_months_totals_are_asked_for_their_days(tmp_path):
    file, options = CASES / "month-total.csv", {"duration": 600, "columns": {"count": "trip_count"}}
    assert "--days N for the number of days" in stop(file, **options)
    imported = import_trips(file, days=31, **options)
    assert (a_day(imported), imported.scenario.days) == (60, ())
    imported.save(tmp_path)
    assert bookahead("scenarios", tmp_path).status == 0


def test_totals_that_are_dated_by_their_week_are_asked_for_their_days():
    table = counts(21).with_columns(START - pl.duration(days=DAY % 7))
    assert "--days N" in stop(table)
    assert a_day(import_trips(table, days=7)) == 2160


def test_a_column_of_minutes_goes_with_the_hours():
    [day] = import_trips(CASES / "hour-minute-counts.csv", duration=600).scenario.days
    rows = pl.read_csv(CASES / "hour-minute-counts.csv").select("hour", "minute", "count").rows()
    expected = np.bincount([4 * h + m // 15 for h, m, _ in rows], [count for *_, count in rows])
    assert (day.period, np.bincount(day.period_index, day.rides).tolist()) == (
        900,
        expected.tolist(),
    )


def test_minutes_under_another_name_are_asked_about():
    table = pl.read_csv(CASES / "hour-minute-counts.csv").rename({"minute": "minuto"})
    for name, period in (("minuto", 900), ("none", 3600)):
        [day] = settled(table, f"--column minute={name}", duration=600).scenario.days
        assert (day.period, len(day)) == (period, 720)


@pytest.mark.parametrize("label", ["%Hh", "%I %p", "%H:00 - %H:59"])
def test_hours_may_be_labelled_in_other_ways(label):
    table = counts(1).with_columns(
        count=HOUR + 1, date=START.dt.date(), hour=START.dt.strftime(label)
    )
    [day] = import_trips(table.drop("start")).scenario.days
    assert day.rides.tolist() == (day.period_index + 1).tolist() == sorted([*range(1, 25)] * 9)


def test_hours_from_1_to_24_may_name_the_ends_of_periods():
    table = counts(2).select(
        "origin", "destination", "duration", count=HOUR + 1, hour=HOUR + 1, date=START.dt.date()
    )
    for day in settled(table, "--column hour_ending=hour").scenario.days:
        assert day.rides.tolist() == (day.period_index + 1).tolist()


def test_durations_that_add_up_a_rows_rides_are_divided_by_them():
    file, column = CASES / "total-duration.csv", "total_duration_min"
    other = pl.read_csv(file).rename({column: "minutes"})
    for scenario, _ in (
        import_trips(file),
        settled(other, "--column total_duration=minutes"),
        import_trips(file, columns={"total_duration": column}),
    ):
        assert (scenario.demand.durations == 600).all()
    assert f"--column total_duration={column}" in stop(file, columns={"duration": column})


def test_hours_may_be_labelled_by_both_their_ends():
    scenario, _ = import_trips(CASES / "hour-labels.csv", duration=600)
    assert list(map(len, scenario.days)) == [120] * 3
    assert set(scenario.days[0].period_index) == set(range(8, 18))


def test_a_wide_table_is_refused_as_one_and_the_docs_recipe_reads_it():
    assert "wide table, with a column for each of 'Alder', 'Birch', 'Cedar'" in stop(
        CASES / "wide.csv"
    )
    by_hour = counts(1).with_columns(start=HOUR).pivot("start", values="count")
    assert "wide table, with a column for each of '0', '1'" in stop(by_hour)
    page = (Path(__file__).parents[2] / "docs" / "importing.md").read_text(encoding="utf-8")
    [code] = [block for block in page.split("```") if "def from_matrix" in block]
    exec(code.removeprefix("python"), names := {})
    scenario, _ = import_trips(names["from_matrix"](CASES / "wide.csv"), duration=600)
    assert sum(map(len, scenario.days)) == pl.read_csv(CASES / "wide.csv")[:, 3:].to_numpy().sum()


def test_columns_that_share_a_name_are_given_by_number():
    file = CASES / "same-names.csv"
    roles = ["origin_lon", "origin_lat", "destination_lon", "destination_lat"]
    assert "columns that share a name" in stop(file, duration=600)
    by_name = dict(zip(roles, ["longitude", "latitude"] * 2, strict=True))
    assert "two columns named 'latitude'; give the number, 2 or 4" in stop(file, columns=by_name)
    scenario, _ = import_trips(file, duration=600, columns=dict(zip(roles, "1234", strict=True)))
    renamed = pl.read_csv(file, new_columns=[*roles, "start"])
    assert rides(scenario) == rides(import_trips(renamed, duration=600).scenario)


def test_two_columns_that_fit_one_role_are_asked_about():
    table = trips(1).rename({"duration": "ride_time"}).with_columns(travel_time=1200)
    assert {
        length for _, length in times(settled(table, "--column duration=travel_time").scenario)
    } == {1200}


def test_the_report_shows_each_roles_column_and_the_unused_ones():
    table = trips(1).rename({"start": "Pickup Time"}).with_columns(colour=pl.lit("red"))
    report = import_trips(table).report
    assert report.columns["the DataFrame"] == {"start": "Pickup Time"} | {
        name: name for name in ("duration", "origin", "destination")
    }
    assert report.unused == {"the DataFrame": ("colour",)}
    assert [
        line.split() for line in str(report).splitlines() if "Pickup" in line or "colour" in line
    ] == [["start", "Pickup", "Time"], ["unused", "'colour'"]]
