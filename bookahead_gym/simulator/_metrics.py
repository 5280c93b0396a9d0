"""The metrics of an episode, each with its formula."""

from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from bookahead_gym._fields import Metric, share
from bookahead_gym.scenario._settings import LOSSES, Costs
from bookahead_gym.simulator._view import View
from bookahead_gym.simulator.bookkeeping.accounts import (
    cost_units,
    lost_seconds,
    seconds_spent,
    unit_costs,
)
from bookahead_gym.simulator.building.layout import DTYPES
from bookahead_gym.simulator.conditions import CONDITIONS
from bookahead_gym.support import checks
from bookahead_gym.support.types import Array

_SECONDS = ("idle_seconds", "wait_seconds", "late_seconds", "driver_seconds")
_LOST_SECONDS = tuple(f"{kind}_seconds" for kind in LOSSES)
_REGION_AS_ROW = np.dtype((np.int64, DTYPES["regions"].itemsize // 8))  # its fields are all int64
_FEWEST_REQUESTS = 50  # by which a region's blocked requests are divided


def _riding(totals: Any) -> Any:
    return totals.driver_seconds - totals.idle_seconds


def _unserved_rate(totals: Any) -> Any:
    unserved = totals.blocked + totals.missed + totals.declined
    return share(unserved, totals.requests + totals.reservations + totals.declined)


def _lost_seconds(totals: Any) -> Any:
    return totals.blocked_seconds + totals.missed_seconds + totals.declined_seconds


def _worst_blocking_rate(totals: Any) -> Any:
    """Return the highest rate of a region. One of a few requests would be highest by chance."""
    rates = totals.regional_blocked / np.maximum(totals.regional_requests, _FEWEST_REQUESTS)
    overall = share(totals.blocked, totals.requests)
    if rates.ndim == 1:  # for one city, Python's own functions are quicker
        return float(max(overall, *rates.tolist()))
    return np.maximum(rates.max(axis=-1), overall)


def _cost(totals: Any) -> Any:
    units = cost_units(totals, totals.idle_seconds, totals.wait_seconds, totals.late_seconds)
    flat = sum(count * cost for count, cost in zip(units, totals.unit_costs, strict=False))
    return flat + totals.per_minute / 60 * _lost_seconds(totals)


# A formula takes the totals: every field of `Run`, every field of `Region` summed over the regions,
# and the names that `city_totals` and `evaluate` add. Each is a number, or an array with an entry
# for each city.
# fmt: off
METRICS = (
    Metric("requests", "rides", "The requests that arrived.", "planned"),
    Metric("blocked", "rides", "The requests that were blocked.", "planned"),
    Metric("blocking_rate", "share", "`blocked` over `requests`.", "planned",
           lambda t: share(t.blocked, t.requests)),
    Metric("reservations", "rides", "The reservations that came due, which leaves out those that "
           "were cancelled or declined.", "planned"),
    Metric("missed", "rides", "The reservations that were missed.", "planned"),
    Metric("missed_rate", "share", "`missed` over `reservations`.", "planned",
           lambda t: share(t.missed, t.reservations)),
    Metric("unserved_rate", "share", "The blocked, missed and declined rides, over all requests, "
           "reservations and declined bookings.", "planned", _unserved_rate),
    Metric("idle_drivers", "drivers", "The time average of the idle and the moving drivers.",
           "planned", lambda t: t.idle_seconds / t.horizon),
    Metric("active_drivers", "drivers", "The time average of the drivers on a ride.", "planned",
           lambda t: _riding(t) / t.horizon),
    Metric("idle_per_region", "drivers", "`idle_drivers` over the number of regions.", "planned",
           lambda t: t.idle_seconds / t.horizon / t.regions),
    Metric("utilization", "share", "The time on rides over all of the drivers' time.", "planned",
           lambda t: share(_riding(t), t.driver_seconds)),
    Metric("moves", "drivers", "The moves that drivers followed.", "planned"),
    Metric("added", "drivers", "The drivers who were added.", "planned"),
    Metric("removed", "drivers", "The drivers who were removed.", "planned"),
    Metric("cost", "dollars", "The sum of all costs.", "planned", _cost),
    Metric("mean_target", "drivers", "The mean of the paper's targets over regions and windows.",
           "unknown", lambda t: t.target_total / (t.windows * t.regions)),
    Metric("empty_share", "share", "The time driven on moves and to pickups, over all time driven.",
           "unknown", lambda t: share(t.empty_seconds, t.empty_seconds + _riding(t))),
    *(metric for condition in CONDITIONS for metric in condition.metrics),
    Metric("lost_minutes_share", "share", "`unserved_rate`, with each ride weighted by its length "
           "as the platform estimated it.", "planned",
           lambda t: share(_lost_seconds(t), t.due_seconds + t.declined_seconds)),
    Metric("worst_blocking_rate", "share", "The highest blocking rate of any region, and at least "
           f"the city's. A region with fewer than {_FEWEST_REQUESTS} requests counts as having "
           f"{_FEWEST_REQUESTS}.", "planned", _worst_blocking_rate),
)
# fmt: on


def city_totals(run: Array, regions: Array) -> SimpleNamespace:
    """Return the totals that the formulas take, of one city or as arrays of many."""
    sums = np.add.reduce(regions.getfield(_REGION_AS_ROW), axis=-2)
    names = run.dtype.names or ()
    values = [*(run[n] for n in names), *sums.T] if run.ndim else [*run.item(), *sums.tolist()]
    totals = SimpleNamespace()
    vars(totals).update(zip(names + (regions.dtype.names or ()), values, strict=True))
    totals.regional_requests, totals.regional_blocked = regions["requests"], regions["blocked"]
    spent = seconds_spent(totals, totals.now)
    totals.idle_seconds, totals.wait_seconds, totals.late_seconds = spent
    totals.driver_seconds = totals.drivers * totals.now - totals.drivers_since
    return totals


def regional_totals(regions: Array, now: int, costs: Costs) -> dict[str, Array]:
    """Return what `env.regional_totals` does, from a city's records of its regions."""
    counts = SimpleNamespace(**{name: regions[name] for name in regions.dtype.names or ()})
    idle, wait, late = seconds_spent(counts, now)
    dollars = np.column_stack(cost_units(counts, idle, wait, late)) * unit_costs(costs)
    return {
        "requests": counts.requests.copy(),
        "unserved": counts.blocked + counts.missed + counts.declined,
        "idle_drivers": idle / max(now, 1),
        "dollars": dollars + np.column_stack(lost_seconds(counts)) * costs.per_minute / 60,
    }


def evaluate(
    metrics: Iterable[Metric], totals: Any, horizon: int, cells: tuple[int, ...]
) -> dict[str, Any]:
    """Return the value of each of these metrics, by name.

    `totals` are as `city_totals` gives them, with the accounts' `unit_costs` and the cost
    `per_minute` added. `cells` holds the numbers of windows and of regions.
    """
    totals.horizon = horizon
    totals.windows, totals.regions = cells
    return {m.name: m.formula(totals) if m.formula else getattr(totals, m.name) for m in metrics}


def episode_metrics(
    view: View, *, played: Mapping[str, float] | None = None, **totals: Any
) -> dict[str, float]:
    """Return the metrics of an episode that was worked out apart from the simulator.

    Args:
        view: any view of the environment whose costs and metrics apply.
        played: the simulator's metrics of the same episode, under any policy. If they are given,
            the metrics that no policy changes, such as `cancelled`, are copied from them. A count
            that the plan should give and does not is then left out, and not reported as 0.
        **totals: the metrics that are counts, such as `requests` and `moves`, the
            `idle_seconds` and `driver_seconds` of all drivers, and the `wait_seconds` and
            `late_seconds` of all riders. Those that are left out count as 0.
            `blocked_seconds`, `missed_seconds` and `declined_seconds` are the lost rides' lengths
            as the platform estimated them, which `costs.per_minute` needs. `lost_minutes_share`
            also needs `due_seconds`, the same of all requests and reservations that came due.
            `worst_blocking_rate` needs the arrays `regional_requests` and `regional_blocked`.
    """
    counts = [one.name for one in METRICS if not one.formula]
    zeros = dict.fromkeys([*counts, *_SECONDS, *_LOST_SECONDS], 0)
    needs = {
        "lost_minutes_share": {"due_seconds"},
        "worst_blocking_rate": {"regional_requests", "regional_blocked"},
    }
    checks.known_names("total", totals, set(zeros).union(*needs.values()))
    costs = view.settings.costs
    for kind, seconds in zip(LOSSES, _LOST_SECONDS, strict=True):
        if totals.get(kind) and seconds not in totals:
            if costs.per_minute:
                raise ValueError(f"costs.per_minute is set, so {kind} rides need their {seconds}")
            needs["lost_minutes_share"].add(seconds)
    metrics = [one for one in METRICS if one.hindsight != "unknown"]
    metrics = [one for one in metrics if totals.keys() >= needs.get(one.name, set())]
    if played is not None:
        totals |= {one.name: played[one.name] for one in metrics if one.hindsight == "as_played"}
        metrics = [m for m in metrics if m.formula or m.name in totals or m.hindsight == "zero"]
    filled = SimpleNamespace(**zeros | totals, unit_costs=unit_costs(costs).tolist())
    filled.per_minute = costs.per_minute
    return evaluate(metrics, filled, view.horizon, view.forecast.rates.shape)
