"""Cells, merged zones, durations for rides with no end, travel times and the fixed fleet."""

import itertools
import math

import gymnasium
import networkx as nx
import numpy as np
import polars as pl
import pyproj
import pytest

from bookahead_gym.importing import import_trips
from rides import rides, times

GEOD = pyproj.Geod(ellps="WGS84")
ROW = pl.int_range(pl.len())
COORDINATES = ["origin_lon", "origin_lat", "destination_lon", "destination_lat"]


def scattered(count, lon=10.7, lat=59.9):
    points = np.random.default_rng(0).random((count, 4)) * [0.08, 0.04, 0.08, 0.04] + [lon, lat] * 2
    return pl.DataFrame(points, COORDINATES, orient="row").with_columns(start=37 * ROW)


def centre(name):
    lat, lon = (float(part[:-1]) * (-1 if part[-1] in "SW" else 1) for part in name.split())
    return lon, lat


def table(*rows):
    return pl.DataFrame(rows, ["start", "origin", "destination", "duration"], orient="row")


@pytest.mark.parametrize(("lon", "lat"), [(10.7, 59.9), (-0.04, -0.02)])
def test_cells_hold_their_points_and_are_adjacent_along_their_sides(lon, lat):
    trips = scattered(1500, lon, lat)
    scenario, _ = import_trips(trips, duration=600, cell_size=800)
    centres = np.array([centre(name) for name in scenario.regions])
    off = GEOD.inv(*centres[scenario.days[0].origin].T, *trips[COORDINATES[:2]].to_numpy().T)[2]
    assert 480 < off.max() < 800 / math.sqrt(2) + 80  # names are rounded
    pairs = itertools.combinations(range(len(centres)), 2)
    near = [(a, b) for a, b in pairs if GEOD.inv(*centres[a], *centres[b])[2] < 960]
    assert list(scenario.graph.edges) == near


def test_points_that_are_nowhere_make_no_cells(load):
    cells = ["10.7,59.9"] * 4 + ["0,0", "59.9,10.7", "597000,6643000", "10.7,north", ",59.9"]
    rows = [f"{start},600,10.7,59.9,{cell}" for start, cell in enumerate(cells)]
    scenario, report = load(
        "\n".join([",".join(["start", "duration", *COORDINATES]), *rows]), accept="dropped-rows"
    )
    assert len(scenario.regions) == 1
    assert report.dropped == {
        "no coordinates": 2,
        "stray coordinates": 1,
        "unreadable coordinates": 2,
    }


@pytest.mark.parametrize("count", [1, 4, 15])
def test_merged_regions_are_connected_and_keep_their_rides_and_borders(count):
    fine, _ = import_trips(scattered(2000), duration=600, cell_size=500)
    coarse, report = import_trips(scattered(2000), duration=600, cell_size=500, merge=count)
    zones = nx.relabel_nodes(fine.graph, dict(enumerate(fine.regions)))
    region = {zone: name for name, members in report.merged.items() for zone in members}
    assert len(coarse.regions) == count
    assert all(nx.is_connected(zones.subgraph(members)) for members in report.merged.values())
    assert rides(coarse) == [(*ride[:3], region[ride[3]], region[ride[4]]) for ride in rides(fine)]
    borders = {frozenset((region[a], region[b])) for a, b in zones.edges if region[a] != region[b]}
    assert borders == {frozenset(coarse.regions[end] for end in e) for e in coarse.graph.edges}
    demand = np.bincount(coarse.days[0].origin)
    assert demand.max() < 3 * demand.min()


def test_merged_cells_are_adjacent_across_empty_ones():
    corners = [(10.7 + 0.1 * x, 59.9 + 0.05 * y) * 2 for x in (0, 1) for y in (0, 1)]
    corners.append((10.72, 59.9) * 2)
    trips = pl.DataFrame(corners, COORDINATES, orient="row").with_row_index("start")
    scenario, _ = import_trips(trips, duration=600, merge=4)
    assert nx.is_isomorphic(scenario.graph, nx.cycle_graph(4))


def test_more_zones_than_a_city_may_have_can_be_merged():
    line = table(*[(37 * zone, zone, zone + 1, 300) for zone in range(2001)])
    with pytest.raises(ValueError, match="--merge N"):
        import_trips(line)
    assert nx.is_isomorphic(import_trips(line, merge=5).scenario.graph, nx.path_graph(5))


def test_a_speed_gives_the_time_of_the_straight_line():
    trips = scattered(20)
    metres = GEOD.inv(*trips[COORDINATES].to_numpy().T)[2]
    seconds = [length for _, length in times(import_trips(trips, duration="18 km/h").scenario)]
    np.testing.assert_allclose(seconds, metres / 5, rtol=0.01, atol=1)


@pytest.mark.parametrize(
    "routes",
    ["From,To,minutes\nA,b,5\nb,a,7.5", "a;b;300\nb;a;450", "duration,end,start\n300,b,a\n450,a,b"],
)
def test_a_table_gives_durations_by_route_to_the_rides_that_lack_one(write, routes):
    trips = table((1, "a", "b", None), (2, "b", "a", None), (3, "a", "b", 99), (4, "a", "a", None))
    scenario, report = import_trips(trips, duration=write("routes.csv", routes))
    assert times(scenario) == [(1, 300), (2, 450), (3, 99)]
    assert report.dropped == {"no duration for its route": 1}


def test_a_routes_median_comes_from_the_training_days_alone():
    known = [(1, "a", "b", 100), (2, "a", "b", 200), (3, "a", "b", 900), (4, "c", "c", 700)]
    asked = [
        (5, "b", "a", None),
        (6, "c", "a", None),
        (7, "d", "d", None),
        (90_000, "a", "b", None),
    ]
    trips = table(*known, *asked, (90_001, "a", "b", 5000))
    scenario, _ = import_trips(trips, duration="route", test_from="1970-01-02")
    assert [length for _, length in times(scenario)][4:8] == [200, 700, 450, 200]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": "soon"}, "--duration takes"),
        ({"duration": 0}, "--duration takes"),
        ({"duration": "20km/h"}, "no coordinates"),
        ({"duration": "route"}, "no ride of the training days has an end"),
        ({"duration": 60, "cell_size": 500}, "no coordinates to put in cells"),
        ({"duration": 60, "cell_size": 1}, "--cell-size must be"),
        ({"duration": 60, "merge": 0}, "--merge"),
        ({"duration": 60, "where": "origin"}, "--where must be like"),
        ({"duration": 60, "where": "origin>a"}, "needs one number"),
        ({"duration": 60, "where": "orgin=a"}, "did you mean 'origin'"),
        ({"duration_unit": "weeks"}, "--duration-unit"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        import_trips(table((1, "a", "b", None)), **options)


def test_travel_times_are_the_medians_of_the_training_days(write):
    there = [(1, "a", "b", 200), (2, "b", "a", 240), (3, "a", "b", 9000), (4, "b", "c", 500)]
    trips = table(*there, (5, "d", "d", 60), *[(90_000, "a", "b", 999)] * 9)
    edges = write("edges.csv", "a,b\nb,c\nc,d")
    scenario, _ = import_trips(trips, edges=edges, test_from="1970-01-02")
    assert list(scenario.graph.edges(data="travel_time")) == [(0, 1, 240), (1, 2, 500), (2, 3, 370)]
    assert scenario.defaults == {}


def test_an_edge_with_few_rides_takes_its_length_at_the_citys_pace():
    scenario, _ = import_trips(scattered(300), duration="18km/h", cell_size=500)
    seconds = [seconds for *_, seconds in scenario.graph.edges(data="travel_time")]
    assert np.median(seconds) == pytest.approx(500 / 5, rel=0.15)


def test_the_fixed_fleet_covers_the_busiest_period_and_runs():
    # Each of two regions has a ride every 20 s that lasts 720 s, so 36 drivers are busy in each.
    trips = table(*[(s, "ab"[s // 10 % 2], "ba"[s // 10 % 2], 720) for s in range(1, 3600, 10)])
    scenario, _ = import_trips(trips, hours="0-2", fixed_fleet=True)
    assert scenario.defaults["fleet"] == pytest.approx(2 * (36 + 2 * 6), abs=1)
    assert scenario.defaults["travel_time"] == [720]
    # If all go one way, 360 drivers in two hours must come back, which takes each two epochs.
    one_way = trips.with_columns(origin=pl.lit("a"), destination=pl.lit("b"))
    fleet = import_trips(one_way, hours="0-2", fixed_fleet=True).scenario.defaults["fleet"]
    assert fleet == pytest.approx(72 + 2 * math.sqrt(72) + 360 * 1200 / 7200, abs=1)
    env = gymnasium.make("bookahead_gym:BookAhead/Rebalance-v0", scenario=scenario)
    env.reset(seed=0)
    assert env.unwrapped.settings.fleet == scenario.defaults["fleet"]
