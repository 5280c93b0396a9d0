"""Made-up rows in the shapes of public trip files, each with its right values."""

from pathlib import Path

import pytest

from bookahead_gym import Scenario
from bookahead_gym.importing import import_trips
from commands import bookahead
from importing.stops import settled
from rides import rides, times

CASES = Path(__file__).parent / "cases"
TWO = [(28805, 600), (30611, 900)]
SERVED = [(28805, 1200), (30611, 900)]


def case(name, **options):
    return import_trips(CASES / f"{name}.csv", **options)


@pytest.mark.parametrize(
    ("name", "options", "expected", "dropped"),
    [
        ("duration-in-minutes", {}, [(29110, 720), (29780, 1500), (30450, 540)], {}),
        ("cancelled-orders", {"where": "status=completed"}, SERVED, {"left out by --where": 2}),
        (
            "unserved-requests",
            {"duration": "route"},
            [SERVED[0], (29407, 1200), (29467, 1200), (29527, 1200), SERVED[1]],
            {},
        ),
        ("fhvhv-reservations", {}, [(19300, 420), (21180, 1200), (25337, 1200)], {}),
        ("tlc-voided-fares", {}, TWO, {"fare reversal": 1}),
        ("tlc-voided-fares", {"columns": {"fare": "none"}}, [TWO[0], *TWO], {}),
        ("tlc-renamed-unknown-zones", {}, TWO[:1], {"unknown zone": 2}),
        ("no-destination-duration", {"duration": "10min"}, [(120, 600), (900, 600)], {}),
        ("coordinates-only", {}, TWO, {}),
    ],
)
def test_the_rides_are_the_right_ones(name, options, expected, dropped):
    scenario, report = case(name, **options)
    assert (times(scenario), report.dropped) == (expected, dropped)


@pytest.mark.parametrize(
    ("name", "flag", "expected"),
    [
        ("unix-seconds-and-ms", "--clock local", [*TWO, (31805, 600), (32411, 900), (33411, 900)]),
        ("offset-then-utc", "--clock local", TWO),
        ("unserved-requests", "--accept dropped-rows", SERVED),
        ("cancelled-orders", "--where 'status!=cancelled'", SERVED),
    ],
)
def test_the_rides_are_the_right_ones_with_the_flag_that_the_stop_names(name, flag, expected):
    assert times(settled(CASES / f"{name}.csv", flag).scenario) == expected


@pytest.mark.parametrize("name", ["utc-labelled-local-chicago", "utc-labelled-local-chicago-unix"])
def test_chicagos_times_that_are_marked_as_utc_are_asked_about(name):
    for clock, starts in (("local", [9000, 61200, 62100]), ("utc", [77400, 43200, 44100])):
        scenario, _ = settled(CASES / f"{name}.csv", f"--clock {clock}", rounding=0)
        assert [start for start, _ in times(scenario)] == starts


@pytest.mark.parametrize(
    "columns", [{}, {"start": "Time", "duration": "Seconds"}, {"start": "Date"}]
)
def test_a_time_takes_the_date_beside_it(columns):
    scenario, _ = case("separate-date-and-time", columns=columns)
    expected = [("2024-05-06", 29110), ("2024-05-07", 29180), ("2024-05-08", 29250)]
    assert [ride[:2] for ride in rides(scenario)] == expected


def test_times_on_the_hour_are_spread_over_it():
    spread = times(case("rounded-to-the-hour").scenario)
    assert spread == times(case("rounded-to-the-hour", rounding=60).scenario)
    assert {start // 900 for start, _ in spread} == set(range(32, 40))


def test_fleetpy_keeps_its_booking_times():
    with pytest.raises(ValueError, match="--duration takes"):
        case("no-destination-duration")
    scenario, _ = case("no-destination-duration", duration=600)
    [day] = scenario.days
    assert (day.booked_at.tolist(), day.reserved.tolist()) == ([120, 0], [False, True])
    assert [ride[3:] for ride in rides(scenario)] == [("12", "13"), ("11", "12")]
    at_once, _ = case("no-destination-duration", duration=600, columns={"start": "rq_time"})
    assert (times(at_once), at_once.days[0].reserved) == ([(0, 600), (120, 600)], None)


def test_places_are_the_right_ones():
    named, _ = case("tlc-zone-names", regions="manhattan-4")
    expected = [("Midtown", "Upper East Side"), ("Lower Manhattan", "Midtown")]
    assert [ride[3:] for ride in rides(named)] == expected
    columns = {"origin": "pickup_location_id", "destination": "dropoff_location_id"}
    assert case("tlc-renamed-unknown-zones", columns=columns).scenario.regions == ("161", "237")
    assert len(case("coordinates-only").scenario.regions) == 2


def test_lng_is_a_longitude(data):
    scenario, _ = case("lng-columns", regions=data / "chicago/chicago-community-areas.geojson")
    assert rides(scenario) == [("2024-05-06", 28805, 600, "32", "8")]


def test_the_report_tells_what_the_rows_were():
    assert case("fhvhv-reservations").report.likely_reservations == 2
    assert any(
        "understated" in note
        for note in case("unserved-requests", accept="dropped-rows").report.notes
    )


def test_a_warning_stands_out(tmp_path):
    outcome = bookahead("import", CASES / "many-thin-zones.csv", "--out", tmp_path, "--json", "-")
    [warning] = outcome.json["warnings"]
    assert f"\nWARNING: {warning}\n" in outcome.err
    assert warning in (tmp_path / "import-report.txt").read_text()


def test_thin_zones_are_merged_as_the_warning_says(tmp_path):
    [warning] = case("many-thin-zones").report.warnings
    assert "--merge 10" in warning
    flags = ["--merge", 10, "--fixed-fleet", "--out", tmp_path, "--json", "-"]
    report = bookahead("import", CASES / "many-thin-zones.csv", *flags).json
    city = Scenario.load(tmp_path)
    assert (report["warnings"], report["rows_kept"], len(city.regions)) == ([], 400, 10)
    assert tuple(report["merged"]) == city.regions
    assert city.defaults["travel_time"] == [t for *_, t in city.graph.edges(data="travel_time")]
