"""Fit the built-in scenarios to public trip records, keeping aggregates only.

    python scripts/fit_scenarios.py DATA [--out FOLDER]

DATA holds nyc/ridesLyftMHTN14.csv, nyc/taxi_zones.geojson, chicago/chicago_taxi_2022_03.parquet,
chicago/chicago-community-areas.geojson and the monthly counts in chicago/rideshare.
`docs/scenarios.md` says where they come from, and which parameters are assumed.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_gym import Scenario
from bookahead_gym.importing import import_trips
from bookahead_gym.scenario import DemandModel
from bookahead_gym.scenario._chicago import BUILTIN, FIRST_HOURS, FIRST_TEST_DAY
from bookahead_gym.support.files import atomic_path
from bookahead_gym.support.types import Array

TLC = "Fitted to Lyft's trips of 14 December 2018 (NYC Taxi & Limousine Commission)."
CHICAGO = "Fitted to one day of taxi trips in March 2022 (City of Chicago)."
RIDESHARE_MONTHS, RIDESHARE_HOURS = range(4, 11), 6  # of 2024, and in an episode


def aggregates(city: Scenario, name: str, description: str, **defaults: Any) -> Scenario:
    """Return the city without its recorded day, rounded to the digits that the fit supports."""
    model = city.demand
    rounded = DemandModel(
        period=model.period,
        rates=model.rates,
        origin=model.origin,
        destination=model.destination,
        shares=np.round(model.shares, 5),
        durations=np.rint(model.durations),
    )
    return city.replace(
        demand=rounded, days=(), name=name, description=description, defaults=defaults
    )


def smoothed(city: Scenario) -> Scenario:
    """Fit again with smoothing, since one day leaves small regions with few trips a window."""
    return Scenario.from_trips(
        city.graph, city.days, horizon=city.horizon, smooth=True, clock=city.clock
    )


def travel_times(city: Scenario, km_per_hour: float, share: float = 1.0) -> list[int]:
    """Return the seconds, in tens, to drive `share` of the line between adjacent centres."""
    place = dict(city.graph.nodes(data="pos"))
    hours = [share * math.dist(place[a], place[b]) / km_per_hour for a, b in city.graph.edges]
    return [10 * round(360 * hour) for hour in hours]


def fit(data: Path) -> list[Scenario]:
    """Return the scenarios that come from the records in the folder `data`."""
    lyft, evening = data / "nyc" / "ridesLyftMHTN14.csv", "16:00-19:00"
    shapes = data / "nyc" / "taxi_zones.geojson"
    regions = import_trips(lyft, regions="manhattan-4", hours=evening).scenario
    zones = smoothed(import_trips(lyft, regions=shapes, hours=evening).scenario)
    taxis = data / "chicago" / "chicago_taxi_2022_03.parquet"
    areas = data / "chicago" / "chicago-community-areas.geojson"
    chicago = smoothed(import_trips(taxis, regions=areas).scenario)
    return [
        aggregates(regions, "manhattan", f"The paper's four regions and conditions. {TLC}"),
        aggregates(
            regions,
            "manhattan-fleet",
            f"The four regions with a fixed fleet, slow moves and cancellations. {TLC}",
            fleet=1350,
            travel_time=travel_times(regions, km_per_hour=15, share=0.5),
            compliance=0.8,
            cancellation=0.1,
        ),
        aggregates(
            zones,
            "manhattan-zones",
            f"Manhattan's taxi zones with a fixed fleet and slow moves. {TLC}",
            fleet=1600,
            travel_time=travel_times(zones, km_per_hour=15),
        ),
        aggregates(
            chicago,
            "chicago",
            f"Chicago's community areas for a whole day, with a fixed fleet. {CHICAGO}",
            fleet=700,
            travel_time=travel_times(chicago, km_per_hour=30),
        ),
    ]


def rideshare_counts(data: Path, first_hour: int) -> dict[str, Array]:
    """Return Chicago's ride-hailing trips of each date, (hours, origin, destination)."""
    counts = {}
    for month in RIDESHARE_MONTHS:
        [path] = (data / "chicago" / "rideshare").glob(f"*_24{month:02d}.npz")
        with np.load(path) as file:
            by_hour = np.moveaxis(file["arr_0"], 2, 0).astype(np.int32)
        for day, table in enumerate(np.split(by_hour, len(by_hour) // 24), start=1):
            counts[f"2024-{month:02d}-{day:02d}"] = table[first_hour:][:RIDESHARE_HOURS].copy()
    return counts


def rideshare_sums(counts: dict[str, Array]) -> dict[str, Any]:
    """Return all that the package keeps of those counts. No test day enters the route shares."""
    tables = np.array(list(counts.values()))
    pooled = tables[[date < FIRST_TEST_DAY for date in counts]].sum(axis=0)
    return {
        "dates": np.array(list(counts)),
        "pickups": tables.sum(axis=3, dtype=np.int32),
        "dropoffs": tables.sum(axis=2, dtype=np.int32),
        "route_shares": (pooled / pooled.sum(axis=(1, 2), keepdims=True)).astype(np.float32),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fit the built-in scenarios.")
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=BUILTIN)
    arguments = parser.parse_args()
    for scenario in fit(arguments.data):
        scenario.save(arguments.out / scenario.name, overwrite=True)
        print(scenario)
    for name, first_hour in FIRST_HOURS.items():
        sums = rideshare_sums(rideshare_counts(arguments.data, first_hour))
        with atomic_path(arguments.out / f"{name}.npz") as draft:
            np.savez_compressed(draft, **sums)
