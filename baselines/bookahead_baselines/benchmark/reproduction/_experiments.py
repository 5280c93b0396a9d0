"""The runs that the paper's section 7 calls for, on a scenario under the paper's conditions."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import count, product

import networkx as nx
import numpy as np

from bookahead_baselines._tuning import on_test_days
from bookahead_baselines.benchmark.reproduction._draws import Draws, mean_ratio, run_draws
from bookahead_baselines.benchmark.reproduction._prediction import Prediction, predict_active
from bookahead_gym import Scenario, Trips
from bookahead_gym.scenario import Counts, DemandModel, Settings
from bookahead_gym.support.text import printable
from bookahead_gym.support.types import Ints

SHARES = (0.0, 0.3, 0.6, 0.9)  # of rides booked ahead
DELTAS = (0.001, 0.01, 0.05, 0.1)
DELTA = 0.01  # wherever it is not varied

_KEPT_DEFAULTS = ("window", "epoch", "demand_scale")


@dataclass(frozen=True)
class Results:
    """The draws of every experiment, from which the figures and the claims are made."""

    scenario: Scenario
    title: str
    notes: list[str]
    busiest: Ints  # the regions, by falling number of rides
    prediction: Prediction
    city: Mapping[tuple[float, float], Draws]  # by delta and share
    alone: Mapping[tuple[float, float], Draws]  # likewise, of the busiest region on its own
    ignoring: Mapping[float, Draws]  # by share, when drivers ignore moves

    @property
    def following(self) -> Mapping[float, Draws]:
        """The draws in which drivers follow moves, by book-ahead share."""
        return {share: self.city[DELTA, share] for share in SHARES}

    @property
    def edges(self) -> Ints:
        """The times at which windows begin and end."""
        return self.ignoring[0].forecast.edges

    def blocking_alone(self, delta: float, share: float) -> float:
        """The blocked share in a window that has requests, on average (the paper's B)."""
        draws = self.alone[delta, share]
        return float(mean_ratio(draws.blocked, draws.requests))


def run_experiments(
    source: str | os.PathLike[str], progress: Callable[[int, int], None]
) -> Results:
    """Run all experiments on a scenario. `progress` is told the runs done and their total."""
    scenario, set_aside = _under_papers_conditions(Scenario.load(source))
    grid, done = list(product(DELTAS, SHARES)), count(1)

    def run(city: Scenario, delta: float, share: float, compliance: float = 1) -> Draws:
        draws = run_draws(city, delta=delta, book_ahead=share, compliance=compliance)
        if not draws.rides.any():
            raise ValueError(f"the scenario {scenario.name!r} has no rides to experiment on")
        progress(next(done), 2 * len(grid) + len(SHARES))
        return draws

    city = {key: run(scenario, *key) for key in grid}
    unbooked = city[DELTA, 0]
    rides = unbooked.rides.sum(axis=(0, 1)) * unbooked.forecast.rates.any(axis=0)
    busiest = np.argsort(-rides, kind="stable")
    one_region = _region_alone(scenario, int(busiest[0]))
    demand = "replayed" if scenario.days else "sampled"
    note = f"The paper's conditions replace the scenario's own: {', '.join(set_aside)}."
    return Results(
        scenario=scenario,
        title=printable(f"{scenario.name}, {demand}"),
        notes=[note] if set_aside else [],
        busiest=busiest,
        prediction=predict_active(unbooked.first_trips, unbooked.forecast),
        city=city,
        alone={key: run(one_region, *key) for key in grid},
        ignoring={share: run(scenario, DELTA, share, compliance=0) for share in SHARES},
    )


def _under_papers_conditions(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """Return the scenario without operating conditions, and the defaults that were set aside.

    It replays its days if it has any, or its test days if it has those, with the pooled forecast.
    """
    defaults = {name: value for name, value in scenario.defaults.items() if name in _KEPT_DEFAULTS}
    defaults |= {"demand": "replay" if scenario.days else "sample", "forecaster": "pooled"}
    usual = Settings(**defaults).to_dict()
    set_aside = [name for name, value in scenario.defaults.items() if value != usual[name]]
    return scenario.replace(defaults=on_test_days(scenario, defaults)), set_aside


def _region_alone(scenario: Scenario, region: int) -> Scenario:
    """Return a city of one region, with the rides that start in `region`. They end there too."""
    graph = nx.Graph()
    graph.add_node(0, name=scenario.regions[region])
    return scenario.replace(
        graph=graph,
        demand=_model_of(scenario.demand, region),
        forecast=scenario.forecast and _model_of(scenario.forecast, region),
        days=[_day_of(day, region) for day in scenario.days],
    )


def _model_of(model: DemandModel, region: int) -> DemandModel:
    ours = model.origin == region
    here = np.zeros(ours.sum(), np.int64)
    return DemandModel(
        period=model.period,
        rates=model.rates[:, [region]],
        origin=here,
        destination=here,
        shares=model.shares[:, ours],
        durations=model.durations[ours],
    )


def _day_of(day: Trips | Counts, region: int) -> Trips | Counts:
    if isinstance(day, Counts):
        rides, here = day.rides * (day.route_origin[day.route] == region), 0 * day.route_origin
        return replace(day, rides=rides, route_origin=here, route_destination=here)
    ours = day.origin == region
    here = np.zeros(ours.sum(), np.int64)
    return Trips(day.start[ours], day.end[ours], here, here, name=day.name)
