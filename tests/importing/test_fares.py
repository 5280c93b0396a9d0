"""`--fit-fares`, against known lines and against a regression on the cities' own files."""

import re
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.stats import linregress

from bookahead_gym import Scenario
from bookahead_gym.importing import import_trips
from commands import bookahead
from importing.stops import settled, stop

MINUTES = pl.col("duration") / 60


def trips(fare, rides=200):
    """Rides over two days, with the fare that an expression gives."""
    random = np.random.default_rng(0)
    seconds = np.sort(random.integers(0, 2 * 86_400, rides)).tolist()
    frame = pl.DataFrame(
        {
            "start": [datetime(2024, 5, 6) + timedelta(seconds=each) for each in seconds],
            "duration": 60 * random.integers(2, 40, rides),
            "origin": random.choice(list("AB"), rides),
            "destination": random.choice(list("AB"), rides),
        }
    )
    return frame.with_columns(fare=fare)


def line(scenario):
    return scenario.defaults["costs"]["blocked"], scenario.defaults["costs"]["per_minute"]


def fare_warnings(report):
    return [warning for warning in report.warnings if "fare" in warning]


def test_the_command_stores_the_line_beside_a_fixed_fleet(write, tmp_path):
    frame = trips(3 + 1.25 * MINUTES).with_columns(total_amount=pl.col("fare") * 1.2)
    path, out = write("trips.csv", frame.write_csv()), tmp_path / "city"
    outcome = bookahead("import", path, "--out", out, "--fit-fares", "--fixed-fleet")
    assert "$3.00 + $1.25 a minute, with R squared 1.00, on 200 of" in outcome.out
    scenario = Scenario.load(out)
    assert line(scenario) == (3, 1.25)
    assert scenario.defaults["fleet"] > 0
    assert "costs" not in import_trips(frame).scenario.defaults
    chosen = import_trips(frame, fit_fares=True, columns={"fare": "total_amount"})
    assert line(chosen.scenario) == (3.6, 1.5)


def test_the_minutes_are_those_that_the_scenario_will_charge_for():
    frame = trips(8 + MINUTES).with_columns(
        request_datetime=pl.col("start") - timedelta(minutes=5),
        end=pl.col("start") + pl.duration(seconds="duration"),
    )
    scenario, report = import_trips(frame, fit_fares=True)
    assert line(scenario) == (3, 1)
    assert "include the wait for the pickup" in str(report)
    assert line(import_trips(frame, fit_fares=True, columns={"request": "none"}).scenario) == (8, 1)


def test_test_days_assumed_lengths_and_absurd_fares_stay_out_of_the_fit():
    row = pl.int_range(pl.len())
    fare = pl.when(pl.col("start").dt.day() == 7).then(90).when(row < 3).then(9999)
    frame = trips(fare.when(row < 6).then(0).otherwise(3 + MINUTES))
    frame = frame.with_columns(duration=pl.when(row % 10 > 0).then("duration"))
    scenario, report = import_trips(frame, fit_fares=True, test_from="2024-05-07", duration=600)
    assert (line(scenario), fare_warnings(report)) == ((3, 1), [])


@pytest.mark.parametrize(
    "spell", ["${:.2f}".format, "USD {}".format, lambda x: f"{x:.2f} \u20ac".replace(".", ",")]
)
def test_fares_may_carry_their_currency(load, spell):
    frame = trips(2.5 + MINUTES)
    text = frame.with_columns(fare=pl.Series(map(spell, frame["fare"]))).write_csv(separator=";")
    assert line(load(text, fit_fares=True).scenario) == (2.5, 1)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (trips(60 - MINUTES), r"cannot be negative, but the fares fall by \$1.00 a minute"),
        (trips(MINUTES, rides=29), "needs 30 rides of varied length, not 29 of"),
        (trips(9).with_columns(duration=600), "needs 30 rides of varied length"),
        (trips(pl.lit("cash")), "not 0 of"),
        (trips(9).drop("fare"), "has no fares for --fit-fares; give --column fare=NAME"),
        (trips(9).with_columns(pl.col("start").dt.truncate("1h"), count=2), "needs single trips"),
    ],
)
def test_a_senseless_fit_is_refused(frame, cause):
    with pytest.raises(ValueError, match=cause):
        import_trips(frame, fit_fares=True)


@pytest.mark.parametrize(
    ("fare", "doubt"),
    [
        (2 * MINUTES - 3, r"starts at -\$3.00"),
        (5 + MINUTES / 4 + pl.int_range(200) % 2 * 40, "explains little"),
    ],
)
def test_an_unusual_fit_gets_a_warning(fare, doubt):
    scenario, report = import_trips(trips(fare), fit_fares=True)
    [warning] = fare_warnings(report)
    assert re.search(doubt, warning)
    assert min(line(scenario)) >= 0


@pytest.mark.parametrize(
    ("fare", "doubt", "expected"),
    [
        (pl.when(pl.int_range(200) < 50).then(3 + MINUTES), "rests on only 50 of", (3, 1)),
        (300 + 100 * MINUTES, "may not be dollars", (300, 100)),
    ],
)
def test_fares_that_may_be_misread_stop_the_import(fare, doubt, expected):
    assert doubt in stop(trips(fare), fit_fares=True)
    assert line(settled(trips(fare), "--accept fares", fit_fares=True).scenario) == expected


@pytest.mark.parametrize(
    ("name", "fare", "seconds", "zones", "whole_file"),
    [
        (
            "nyc/green_tripdata_2023-01.parquet",
            "fare_amount",
            (pl.col("lpep_dropoff_datetime") - pl.col("lpep_pickup_datetime")).dt.total_seconds(),
            pl.max_horizontal("PULocationID", "DOLocationID") < 264,
            (2.64, 0.99),
        ),
        (
            "chicago/chicago_taxi_2022_03.parquet",
            "fare",
            pl.col("trip_seconds"),
            pl.all_horizontal(pl.col("^.*_community_area$").cast(float, strict=False) > 0),
            (3.35, 0.92),
        ),
    ],
    ids=["green", "chicago"],
)
def test_real_fares_fit_as_a_plain_regression_does(data, name, fare, seconds, zones, whole_file):
    rows = pl.read_parquet(data / name).filter(
        seconds.is_between(60, 5400, "none"), pl.col(fare).is_between(0, 200, "none")
    )
    every, placed = (
        linregress(*each.select(seconds / 60, fare).to_numpy().T)
        for each in (rows, rows.filter(zones))
    )
    assert (every.intercept, every.slope) == pytest.approx(whole_file, abs=0.01)
    scenario, report = import_trips(data / name, fit_fares=True, test_from="none")
    assert line(scenario) == pytest.approx((placed.intercept, placed.slope), abs=0.01)
    assert f"R squared {placed.rvalue**2:.2f}" in str(report)
    assert not fare_warnings(report)
