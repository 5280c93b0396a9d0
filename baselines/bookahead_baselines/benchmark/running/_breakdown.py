"""What a benchmark keeps beside the metrics: figures by region, by kind of cost and over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bookahead_baselines.benchmark.results._document import Entry
from bookahead_gym import Scenario
from bookahead_gym.rendering import region_name, region_positions

_MOST_TIMES, _LONGEST_NAME = 18, 40


def describe_map(city: Scenario) -> dict[str, Any]:
    """Return what a report needs to name and draw a city's regions, and to tell the time."""
    return {
        "names": [region_name(city.graph, region, _LONGEST_NAME) for region in city.graph],
        "positions": region_positions(city.graph).round(4).tolist(),
        "clock": city.clock,
    }


def reading_times(city: Any) -> list[int]:
    """Return the seconds at which an environment's cost so far is read, which end windows."""
    horizon, window = city.scenario.horizon, city.settings.window
    step = window * -(-horizon // (window * _MOST_TIMES))
    return [*range(step, horizon, step), horizon]


def episode_figures(city: Any, so_far: Mapping[int, float]) -> dict[str, dict[str, Any]]:
    """Return the figures of the episode that an environment has just ended, as JSON values."""
    totals = city.regional_totals()
    dollars = totals.pop("dollars")
    return {
        "regions": {key: one.tolist() for key, one in (totals | {"cost": dollars.sum(1)}).items()},
        "by_kind": dict(zip(city.cost_parts, dollars.sum(axis=0).tolist(), strict=True)),
        "so_far": {str(time): cost for time, cost in so_far.items()},
    }


def gather_figures(episodes: Sequence[Mapping[str, Any]]) -> Entry:
    """Return an entry's `regions` and `breakdown`, from the figures of each of its episodes.

    It also has each episode's `counts` by region, which only a frontier's points keep.
    """
    columns = {
        part: {key: [episode[part][key] for episode in episodes] for key in figures}
        for part, figures in episodes[0].items()
    }
    by_region = columns.pop("regions")
    counts = {key: by_region.pop(key) for key in ("requests", "unserved")}
    regions = {key: np.sum(rows, axis=0).tolist() for key, rows in counts.items()}
    regions |= {key: np.mean(rows, axis=0).tolist() for key, rows in by_region.items()}
    return {"regions": regions, "counts": counts} | ({"breakdown": columns} if columns else {})
