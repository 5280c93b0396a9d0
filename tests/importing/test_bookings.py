"""Logs that mix orders for now with orders for later, told apart by a word or by the times."""

from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bookahead_gym import Scenario
from bookahead_gym.importing import import_trips
from commands import bookahead
from importing.stops import settled, stop

CASES = Path(__file__).parent / "cases"
MAY = datetime(2024, 5, 6)
LEAD = (pl.col("pickup_time") - pl.col("request_time")).dt.total_seconds()


def log(leads, seed=0):
    """Rides of ten minutes with these leads in minutes, picked up from 08:00 to 20:00."""
    random = np.random.default_rng(seed)
    seconds = np.sort(random.choice(np.arange(8 * 3600, 20 * 3600), len(leads), replace=False))
    pickups = [MAY + timedelta(seconds=int(each)) for each in seconds]
    return pl.DataFrame(
        {
            "request_time": [p - timedelta(minutes=m) for p, m in zip(pickups, leads, strict=True)],
            "pickup_time": pickups,
            "dropoff_time": [pickup + timedelta(minutes=10) for pickup in pickups],
            "origin": random.choice(list("AB"), len(leads)),
            "destination": random.choice(list("AB"), len(leads)),
        }
    )


def booked(scenario):
    """(start, booking time or None) of each ride, as datetimes, in a multiset."""
    found = Counter()
    for day in scenario.days:
        midnight = datetime.fromisoformat(day.name)
        known = day.start if day.booked_at is None else day.booked_at
        for start, reserved, at in zip(
            day.start.tolist(), day.reserved, known.tolist(), strict=True
        ):
            start, at = (midnight + timedelta(seconds=each) for each in (start, at))
            found[start, at if reserved else None] += 1
    return found


def expected(frame, later):
    """A reservation starts at its pickup, and a request when it is made."""
    rows = frame.select("request_time", "pickup_time", later=later).iter_rows()
    return Counter((pickup, made) if is_later else (made, None) for made, pickup, is_later in rows)


MIXED = log([4, 7, 180, 2] * 25)


def test_a_ride_that_was_booked_hours_ahead_starts_at_its_pickup():
    frame = pl.read_csv(CASES / "request-time.csv", try_parse_dates=True)
    scenario, report = import_trips(CASES / "request-time.csv")
    assert booked(scenario) == expected(frame, LEAD == 3 * 3600)
    assert (report.bookings["reservations"], report.rows_kept) == (30, 120)


def test_a_booking_time_on_every_ride_does_not_make_each_a_reservation():
    frame = pl.read_csv(CASES / "booked-every-ride.csv", try_parse_dates=True)
    scenario, report = import_trips(CASES / "booked-every-ride.csv")
    rows = frame.select("start", "booked_at").iter_rows()
    assert booked(scenario) == Counter(
        (s, at if s - at > timedelta(hours=1) else None) for s, at in rows
    )
    assert report.bookings["reservations"] == 30


def test_a_column_of_words_is_asked_about_and_read_by_a_condition(tmp_path):
    file = CASES / "booking-kind.csv"
    rows = pl.read_csv(file, try_parse_dates=True).select("start", "start_type").iter_rows()
    right = Counter((start, start if kind == "reserved" else None) for start, kind in rows)
    assert sum(count for (_, at), count in right.items() if at) == 30
    assert booked(settled(file, "--reserved start_type=reserved").scenario) == right
    assert booked(import_trips(file, columns={"reserved": "start_type"}).scenario) == right
    assert settled(file, "--reserved none").scenario.days[0].reserved is None
    assert (
        bookahead("import", file, "--reserved", "start_type!=ASAP", "--out", tmp_path).status == 0
    )
    assert booked(Scenario.load(tmp_path)) == right


@settings(max_examples=20)
@given(st.lists(st.integers(0, 5000), min_size=5, max_size=40), st.integers(1, 600))
def test_a_least_lead_splits_the_rides_as_a_comparison_does(leads, least):
    frame = log([*leads, least, least - 1]).filter((60 * least <= LEAD) | (LEAD < 8 * 3600))
    scenario, _ = import_trips(frame, min_lead=least, accept="durations")
    assert booked(scenario) == expected(frame, 60 * least <= LEAD)


@pytest.mark.parametrize(
    ("name", "later", "now", "flag"),
    [
        ("kind", "Pre-booked", "street", "--reserved kind=Pre-booked"),
        ("kind", "Vorbestellung", "ASAP", "--reserved 'kind!=ASAP'"),
        ("advance_booking", "Y", "N", "--reserved 'advance_booking!=N'"),
        ("is_asap", "false", "true", "--reserved 'is_asap!=true'"),
        ("scheduled_for", pl.col("pickup_time").cast(str), None, "--reserved 'scheduled_for!='"),
    ],
)
def test_a_word_wins_over_the_lead_and_keeps_it(name, later, now, flag):
    frame, is_later = log([4, 25, 180, 20] * 10), LEAD > 22 * 60
    later = pl.lit(later) if isinstance(later, str) else later
    frame = frame.with_columns(pl.when(is_later).then(later).otherwise(pl.lit(now)).alias(name))
    assert booked(settled(frame, flag).scenario) == expected(frame, is_later)


def test_a_word_that_misses_many_long_leads_is_doubted():
    frame = MIXED.with_columns(reserved=(LEAD > 3600) & (pl.col("origin") == "A"))
    assert booked(settled(frame, "--min-lead 30").scenario) == expected(MIXED, LEAD > 3600)


def test_unknown_words_in_the_column_of_flags_are_not_dropped_in_silence():
    frame = MIXED.with_columns(
        reserved=pl.when(LEAD > 3600).then(pl.lit("V")).otherwise(pl.lit("0"))
    )
    assert "--reserved NAME=VALUE" in stop(frame)
    assert booked(import_trips(frame, reserved="reserved=V").scenario) == expected(
        frame, LEAD > 3600
    )


def test_an_unused_time_of_order_is_asked_about():
    scenario, _ = settled(MIXED.rename({"request_time": "created"}), "--column request=created")
    assert booked(scenario) == expected(MIXED, LEAD > 3600)


def test_orders_with_dates_of_their_own_may_be_days_ahead():
    frame = log([4, 900, 7, 3000] * 10)
    apart = frame.with_columns(
        pl.col("^.*_time$").dt.time(),
        request_date=pl.col("request_time").dt.date(),
        pickup_date=pl.col("pickup_time").dt.date(),
    )
    assert booked(import_trips(apart).scenario) == expected(frame, LEAD > 3600)


def test_leads_on_both_sides_of_the_default_are_asked_about():
    frame = log(list(range(1, 91)))
    assert booked(settled(frame, "--min-lead 30").scenario) == expected(frame, LEAD >= 1800)
    assert settled(frame, "--reserved none").report.bookings is None


def test_a_few_long_waits_are_no_reservations():
    scenario, report = import_trips(log([3] * 300 + [21, 26, 33]))
    assert (scenario.days[0].reserved, report.bookings) == (None, None)


def test_a_booking_time_on_some_rides_marks_those():
    frame = log([20, 600, 0, 0] * 5).with_columns(booked_at=pl.when(LEAD > 0).then("request_time"))
    assert booked(import_trips(frame.drop("request_time")).scenario) == expected(frame, LEAD > 0)


def test_the_report_gives_the_share_by_hour_and_region_and_the_leads():
    leads = np.random.default_rng(1).choice([3, 5, 120, 240, 1440], 400).tolist()
    frame = log(leads)
    report = import_trips(frame).report
    by_hour, by_region = {}, {}
    for lead, (made, pickup, _, origin, _) in zip(leads, frame.iter_rows(), strict=True):
        by_hour.setdefault(f"{pickup if lead > 30 else made:%H}", []).append(lead > 30)
        by_region.setdefault(origin, []).append(lead > 30)
    for key, groups in (("share_by_hour", by_hour), ("share_by_region", by_region)):
        shares = {name: np.mean(group) for name, group in groups.items()}
        assert report.to_dict()["bookings"][key] == pytest.approx(shares)
    assert list(report.bookings["lead_minutes"].values()) == [120, 120, 240, 1440, 1440]
    for text in (
        f"12h {np.mean(by_hour['12']):.0%}",
        f"B {np.mean(by_region['B']):.0%}",
        "50th 240",
    ):
        assert text in str(report)
