"""The paper's policy on several draws of the reservations, summed up by window."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from bookahead_baselines.agents._base import PAPERS_ENV
from bookahead_gym import Scenario, Trips
from bookahead_gym.scenario import Forecast
from bookahead_gym.support.types import Array, Floats, Ints

DRAWS = 30

_SLOT = 300  # seconds, as in the authors' program

Log = Mapping[str, Array]


@dataclass(frozen=True)
class Draws:
    """The episodes of one setting, with seeds 0, 1 and so on, each of which is a draw."""

    forecast: Forecast
    first_trips: Trips  # of seed 0, served or not
    metrics: Mapping[str, Floats]  # each (draws,)
    # Each (draws, windows, regions).
    requests: Floats
    blocked: Floats
    reservations: Floats
    missed: Floats
    # Each (draws, windows): time averages in the whole city.
    idle: Floats
    active: Floats
    # Each (draws, epochs).
    moved: Floats
    resized: Floats  # drivers added or removed
    # Each (draws, slots), as the authors measure them: at the end of each five minutes, after any
    # rebalancing, and averaged across regions.
    slot_lost: Floats  # the slot's blocked and missed rides, over those and the active ones
    slot_idle: Floats
    slot_utilization: Floats

    @property
    def rides(self) -> Floats:
        """Requests and reservations together."""
        return self.requests + self.reservations

    def blocked_share(self) -> Floats:
        """In each window, the blocked share of a region's requests, averaged across regions."""
        return mean_ratio(self.blocked.sum(axis=0), self.requests.sum(axis=0), axis=1)

    def mean(self, metric: str) -> float:
        """A metric's mean over the draws."""
        return float(self.metrics[metric].mean())


def run_draws(scenario: Scenario, **settings: Any) -> Draws:
    """Run the paper's policy, which is the zero action."""
    envs: Any = gymnasium.make_vec(PAPERS_ENV, DRAWS, scenario=scenario, event_log=True, **settings)
    with contextlib.closing(envs):
        envs.reset(seed=0)
        action, ended = np.zeros(envs.action_space.shape, np.float32), False
        while not ended:
            _, _, terminated, _, info = envs.step(action)
            ended = terminated.all()
        forecast, epoch = envs.view().forecast, envs.settings.epoch
        tallies = [_tally(envs.event_log(draw), forecast, epoch) for draw in range(DRAWS)]
        first = envs.event_log(0)
    ride = first["end"] >= 0
    return Draws(
        forecast,
        Trips(*(first[name][ride] for name in ("time", "end", "origin", "destination"))),
        {name: values for name, values in info["metrics"].items() if not name.startswith("_")},
        **{name: np.stack([tally[name] for tally in tallies]) for name in tallies[0]},
    )


def ratio(part: Array, whole: Array) -> Floats:
    """Return `part / whole`, and 0 where `whole` is 0."""
    return np.asarray(np.divide(part, whole, out=np.zeros(np.shape(whole)), where=whole > 0))


def mean_ratio(part: Array, whole: Array, axis: int | None = None) -> Floats:
    """Return the mean of `part / whole` over the entries where `whole` is not 0."""
    return ratio(ratio(part, whole).sum(axis), np.asarray(np.count_nonzero(whole, axis)))


def _tally(log: Log, forecast: Forecast, epoch: int) -> dict[str, Array]:
    """Return the arrays of `Draws` for one episode, from its event log."""
    edges, regions = forecast.edges, forecast.rates.shape[1]
    time, event, horizon, window = log["time"], log["event"], edges[-1], edges[1]

    def total(period: int, changes: Array, when: str = "time", where: str = "origin") -> Floats:
        """Sum the changes by period and region. Like a window, a period includes its end."""
        rows, periods = (changes != 0) & (log[when] <= horizon), -(-horizon // period)
        cell = np.maximum(log[when][rows] - 1, 0) // period * regions + log[where][rows]
        return np.asarray(np.bincount(cell, changes[rows], periods * regions).reshape(periods, -1))

    served, moved = 1 * (event == "served"), log["count"] * (event == "moved")
    joined = log["count"] * (event == "added") - log["count"] * (event == "removed")
    active = _time_average(time, served, edges) - _time_average(log["end"], served, edges)
    lost = total(_SLOT, np.isin(event, ("blocked", "missed")))
    slot_active = np.cumsum(total(_SLOT, served) - total(_SLOT, served, "end"), axis=0)
    freed = total(_SLOT, served, "end", "destination") + total(_SLOT, moved, where="destination")
    slot_idle = np.cumsum(freed + total(_SLOT, joined - served - moved), axis=0)
    epochs = -(-horizon // epoch)
    return {
        "requests": total(window, (log["end"] >= 0) & ~log["reserved"]),
        "blocked": total(window, event == "blocked"),
        "reservations": total(window, log["reserved"]),
        "missed": total(window, event == "missed"),
        "active": active,
        "idle": _time_average(time, joined, edges) - active,
        "moved": np.bincount(time // epoch, moved, epochs)[:epochs],
        "resized": np.bincount(time // epoch, np.abs(joined), epochs)[:epochs],
        "slot_lost": ratio(lost, slot_active + lost).mean(axis=1),
        "slot_idle": slot_idle.mean(axis=1),
        "slot_utilization": ratio(slot_active, slot_active + slot_idle).mean(axis=1),
    }


def _time_average(times: Ints, changes: Array, edges: Ints) -> Floats:
    """Return each window's mean of a count that starts at 0 and changes at these times."""
    after = np.searchsorted(edges, times, "right")
    level = np.cumsum(np.bincount(after, changes, len(edges) + 1))[:-1]
    credit = np.cumsum(np.bincount(after, changes * times, len(edges) + 1))[:-1]
    return np.asarray(np.diff(level * edges - credit) / np.diff(edges))
