"""Filters, clock changes, reservations and the split of days."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bookahead_gym.importing import import_trips

MONDAY = datetime(2024, 1, 1)


def frame(start, **columns):
    ending = {} if "end" in columns else {"duration": 300}
    return pl.DataFrame({"start": start, "origin": "a", "destination": "b", **ending, **columns})


def minutes(*values):
    return [MONDAY + timedelta(minutes=value) for value in values]


@settings(max_examples=40)
@given(
    opening=st.integers(0, 47),
    halves=st.integers(1, 48),
    weekdays=st.sets(st.integers(0, 6), min_size=1),
    first=st.integers(0, 5),
)
def test_filters_keep_what_a_loop_over_the_days_keeps(opening, halves, weekdays, first):
    starts = minutes(*range(0, 15 * 1440, 30))
    expected = {}
    for offset in range(first, first + 8):
        opens = MONDAY + timedelta(offset, minutes=30 * opening)
        if opens.weekday() in weekdays:
            seconds = [(start - opens).total_seconds() for start in starts]
            expected[str(opens.date())] = [s for s in seconds if 0 <= s < halves * 1800]
    clock = [f"{half // 2 % 24}:{half % 2 * 30:02d}" for half in (opening, opening + halves)]
    scenario, report = import_trips(
        frame(starts),
        hours="-".join(clock),
        weekdays=[(MONDAY + timedelta(day)).strftime("%a") for day in weekdays],
        dates=f"2024-01-{first + 1:02d}..2024-01-{first + 8:02d}",
    )
    assert {day.name: day.start.tolist() for day in scenario.days} == expected
    assert scenario.horizon == halves * 1800
    assert report.rows_kept + sum(report.dropped.values()) == len(starts)


@settings(max_examples=60)
@given(
    change=st.sampled_from(
        [
            ("America/New_York", datetime(2023, 3, 12, 7, tzinfo=UTC)),
            ("America/New_York", datetime(2023, 11, 5, 6, tzinfo=UTC)),
            ("Europe/Oslo", datetime(2023, 10, 29, 1, tzinfo=UTC)),
        ]
    ),
    before=st.integers(-4000, 4000),
    length=st.integers(1, 3599),
    offsets=st.booleans(),
)
def test_durations_across_a_clock_change_are_the_true_ones(change, before, length, offsets):
    zone, moment = change
    start, end = (
        (moment + timedelta(seconds=s)).astimezone(ZoneInfo(zone))
        for s in (-before, length - before)
    )
    cells = [t.isoformat() if offsets else str(t.replace(tzinfo=None)) for t in (start, end)]
    [day] = import_trips(
        frame(cells[:1], end=cells[1:]), timezone=zone, accept="durations"
    ).scenario.days
    on_the_clock = start.hour * 3600 + start.minute * 60 + start.second
    assert (day.start[0], day.end[0] - day.start[0]) == (on_the_clock, length)


def test_offsets_give_the_hour_as_written_unless_a_time_zone_is_named():
    trips = frame(["2024-01-01T10:00:00+02:00"])
    assert import_trips(trips).scenario.days[0].start.tolist() == [10 * 3600]
    assert import_trips(trips, timezone="Asia/Tokyo").scenario.days[0].start.tolist() == [17 * 3600]


def test_plain_seconds_count_from_the_first_midnight():
    scenario, _ = import_trips(
        frame([0, 50, 90_000], end=[100, 700, 90_300]), timezone="Asia/Tokyo"
    )
    days = {day.name: (day.start.tolist(), day.end.tolist()) for day in scenario.days}
    assert days == {"day-1": ([0, 50], [100, 700]), "day-2": ([3600], [3900])}


def test_a_ride_starts_at_its_request_or_else_at_its_pickup():
    trips = frame(minutes(5, 7), request_datetime=[*minutes(2), None], end=minutes(9, 9))
    assert import_trips(trips).scenario.days[0].start.tolist() == [120, 420]
    by_pickup = import_trips(trips, columns={"start": "start"})
    assert by_pickup.scenario.days[0].start.tolist() == [300, 420]


def test_rounded_times_are_spread_by_the_seed_and_a_timetable_is_not():
    def starts(trips, **options):
        return import_trips(trips, **options).scenario.days[0].start

    crowded = frame(minutes(*[0, 15] * 100))
    assert Counter((starts(crowded) // 900).tolist()) == {0: 100, 1: 100}
    assert len(set(starts(crowded))) > 150
    assert starts(crowded).tolist() == starts(crowded).tolist() != starts(crowded, seed=1).tolist()
    assert set(starts(crowded, rounding=0)) == {0, 900}
    assert starts(frame(minutes(0, 15, 30))).tolist() == [0, 900, 1800]


def test_reservations_keep_their_flags_and_booking_times():
    trips = frame(
        minutes(600, 601, 630, 631, 632),
        reserved=["yes", "0", "TRUE", "perhaps", "1"],
        booked_at=[*minutes(-60), None, None, None, *minutes(640)],
    )
    scenario, report = import_trips(trips, hours="10-11")
    [day] = scenario.days
    assert day.reserved.tolist() == [True, False, True]
    assert day.booked_at[day.reserved].tolist() == [-11 * 3600, 1200]
    assert report.dropped == {"unreadable reserved flag": 1, "booked after it starts": 1}
    [unflagged] = import_trips(trips.drop("reserved").head(4)).scenario.days
    assert unflagged.reserved.tolist() == [True, False, False, False]


def test_spill_over_is_no_day_unless_it_is_asked_for():
    trips = frame(minutes(-3, *range(1440), 1440 + 5, *range(2880, 4320)))
    scenario, report = import_trips(trips)
    assert scenario.train_days == ("2024-01-01", "2024-01-02", "2024-01-03")
    assert report.dropped == {"stray date": 1}
    assert import_trips(trips, dates="2023-12-31").scenario.train_days == ("2023-12-31",)


def test_a_smaller_year_in_the_same_file_is_not_stray():
    _, report = import_trips(frame(minutes(*range(1440), *range(1440_000, 1441_440, 5))))
    assert report.dropped == {}


@pytest.mark.parametrize(
    ("days", "test_from", "tested"),
    [(1, None, 0), (4, None, 0), (10, None, 2), (10, "none", 0), (10, "2024-01-04", 7)],
)
def test_the_last_days_are_held_out(days, test_from, tested):
    trips = frame(minutes(*range(1, days * 1440, 1440)))
    scenario, _ = import_trips(trips, test_from=test_from)
    assert scenario.test_days == tuple(day.name for day in scenario.days[days - tested :])


def test_no_fit_sees_a_test_day():
    def day(number, seed):
        random = np.random.default_rng(seed)
        origin, destination = random.integers(0, 6, (2, 300))
        start = minutes(*(number * 1440 + random.integers(0, 1440, 300)).tolist())
        lengths = random.integers(60, 2000, 300)
        return frame(start, origin=origin, destination=destination, duration=lengths)

    one, other = (
        import_trips([day(0, 0), day(1, 1), day(2, seed)], test_from="2024-01-03").scenario
        for seed in (2, 3)
    )
    assert one.days[2].start.tolist() != other.days[2].start.tolist()
    assert list(one.graph.edges) == list(other.graph.edges)
    for name, array in vars(one.demand).items():
        np.testing.assert_array_equal(array, getattr(other.demand, name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hours": "16:00"}, "--hours"),
        ({"hours": "25:00-26:00"}, "--hours"),
        ({"hours": "3-4"}, "1 outside the hours"),
        ({"dates": "01/02/2024"}, "--dates"),
        ({"dates": "2024-02-01..2024-01-01"}, "ends before"),
        ({"weekdays": "mon-"}, "--weekdays"),
        ({"operator": "lyft"}, "names no operator"),
        ({"test_from": "2024-01-01"}, "no training day"),
        ({"test_from": "2025-01-01"}, "no test day"),
        ({"timezone": "America/NewYork"}, "did you mean 'America/New_York'"),
        ({"columns": {"strat": "start"}}, "did you mean 'start'"),
        ({"columns": {"start": "begin"}}, "no column 'begin'"),
        ({"date_order": "dmy"}, "--date-order"),
        ({"seed": -1}, "--seed"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        import_trips(frame(minutes(1)), **options)
