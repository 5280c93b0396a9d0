"""The strongest agent here that does not learn: model-predictive control with prices.

The program in `optimization/_planner_program.py` gives the moves, and the marginal value v(r, t) of
a driver in region r at time t. A request of length s from o to d is worth serving if

    v(o, now) - v(d, now + s)  <=  the cost of losing it, and the idle wage for s.

The environment compares a ride's prices with the cost of losing it, fare included, so they stand
for the rest of this rule. They make it exact for a long ride, of length L, since
those are the rides that get refused. With w for the wage, and before `_FIRMNESS` scales them,

    location price(r) = v(r, now + L) - its mean over the regions
    duration price(r) = (v(r, now) - v(r, now + L) - w L) / L

The marginal values are averages over what may happen, and a region's last driver is worth more. It
would otherwise serve an average ride, with the chance that one comes before other drivers do. The
scarcity price is that chance times such a ride's gain, which is what the other prices leave of it.

A refusal is a sure loss, and its gain rests on the model. So where the plan expects to serve nearly
every ride, all three prices shrink toward zero, at which the guard alone admits.
"""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import Env, Knob, PlanningAgent, require_env
from bookahead_baselines.optimization._outflow import OutflowModel
from bookahead_baselines.optimization._planner_program import PlannerProgram
from bookahead_gym.envs import View, flows_action
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats, Ints

# The model's constants, from coarse searches on seeds from 1,000,000.
_FIRMNESS = 0.65  # the share of a marginal value that is charged however many drivers are idle
_SHORTAGE = 0.04  # the share of rides that the plan must leave unserved for prices to count in full
_SHORT_RIDE, _LONG_RIDE = 0.1, 0.9  # quantiles of the rides' lengths; the second is L
_SURPRISE = 0.35  # the share of the next window's uncovered reservations that no move can save

# The resolution, which trades accuracy for speed.
_RIDES_AHEAD = 3  # the look-ahead is two windows and so many mean lengths of a ride
_STAGES, _STEPS = 4, 120  # of the program and of the outflow, over the look-ahead


class Planner(PlanningAgent):
    """Plan the moves of least expected cost under the guard, and price admission by the duals.

    At each epoch it solves a linear program over the next few windows, and makes the first moves.
    The program's duals say what a driver is worth in each region, and how that falls with time. A
    request or a booking is refused if it would use up its driver's time and place at a loss. It
    plans for the forecast as the day so far corrects it, where demand strays from that forecast.

    Args:
        env: `Rebalance-v1`.
        caution: the factor on the cost of a lost ride.
    """

    knob = Knob("caution", (0.2, 0.5, 1.0, 2.0, 5.0))

    def __init__(self, env: Env, caution: float = 1.0) -> None:
        super().__init__(env)
        require_env(self, env, ["Rebalance"], ["flows", "moves"])
        self.caution = checks.number("caution", caution, 0, 10**6)
        self._models: dict[int, OutflowModel] = {}  # by look-ahead, which follows the forecast

    def act(self, view: View) -> Any:
        """Return the first epoch of the best plan, with its prices."""
        settings, epochs = view.settings, _epochs_ahead(view)
        if epochs not in self._models:
            per_epoch = max(round(_STEPS / epochs), 1)
            self._models[epochs] = OutflowModel(view, epochs * settings.epoch, per_epoch)
        view = view.corrected() if view.today.strays else view
        program = PlannerProgram(
            view, self._models[epochs], _stage_times(view, epochs), self.caution
        )
        plan, values, unserved = program.plan()
        values /= max(self.caution, 1e-9)  # to be compared with the true cost of a ride
        prices = _request_prices(view, program, values) if settings.admission == "priced" else []
        prices = [price * min(unserved / _SHORTAGE, 1) for price in prices]
        prices += _booking_prices(view, program, values) if settings.booking_control else []
        return flows_action(view, plan, np.inf, prices=prices or None)


def _epochs_ahead(view: View) -> int:
    """Return the length of the look-ahead, which is the same all episode long."""
    ride = np.average(view.forecast.durations.mean(axis=2), weights=view.forecast.rates + 1e-300)
    seconds = min(2 * view.settings.window + _RIDES_AHEAD * ride, view.horizon)
    return int(np.ceil(seconds / view.settings.epoch - 0.5).clip(1))


def _stage_times(view: View, epochs: int) -> Ints:
    """Return the bounds of stages that grow from one epoch on, and break at the window's end."""
    epoch = view.settings.epoch
    bounds = [0, (view.window_end - view.time) / epoch, *np.geomspace(1, epochs, _STAGES).round()]
    last = min(epochs, np.ceil((view.horizon - view.time) / epoch))
    return np.unique(np.ceil(bounds).clip(0, last)).astype(np.int64) * epoch


def _request_prices(view: View, program: PlannerProgram, values: Floats) -> list[Floats]:
    """Return the scarcity, location and duration prices, in units of a usual request's cost."""
    settings, costs = view.settings, view.settings.costs
    starting, arriving = program.starting[0], program.arriving[0]
    long = np.average(np.quantile(view.durations, _LONG_RIDE, axis=1), weights=starting + 1e-300)
    later = np.array([np.interp(long, program.times, region) for region in values.T])
    wage = costs.idle / 60 * min(long, view.horizon - view.time)
    # Regions that lend each other drivers share their luck, so a driver's value is more certain.
    firmness = 1 - (1 - _FIRMNESS) / (1 + program.nearness.sum(axis=1).mean())
    duration = firmness * (values[0] - later - wage) / long
    location = firmness * (later - later.mean())
    lengths = view.durations.mean(axis=1)
    gain = np.maximum(costs.of_losing(lengths) - duration * lengths - location, 0)
    # Under fares this price falls on short rides first, whose drivers are soon free again.
    short = costs.of_losing(np.quantile(view.durations, _SHORT_RIDE, axis=1))
    scarcity = (
        gain * short / (costs.of_losing(lengths) + 1e-9) * _chance_of_need(starting, arriving)
    )
    # In a queue, a request is lost only behind all those who can be served within its patience.
    scarcity /= np.sqrt(1 + starting * settings.max_wait / settings.epoch)
    last_epoch = view.next_epoch == view.window_end < view.horizon
    if last_epoch and view.leads is None and settings.fleet is not None:
        # The guard does not know the next window's reservations yet, and nobody can be hired.
        # The last driver must still be the last at the window's end, and then be needed.
        still_last = 1 / np.sqrt(1 + starting + arriving)
        needed = _chance_of_need(view.booked_shares[view.window_index + 1] * starting, arriving)
        scarcity += _SURPRISE * costs.of_losing(lengths, "missed") * still_last * needed
    # A region's last driver is not the last one while those within reach have some to lend.
    scarcity /= 1 + program.nearness @ program.free
    prices = (scarcity, location, duration * settings.window)
    return [price / max(costs.of_losing(view.usual_length), 1e-9) for price in prices]


def _chance_of_need(starting: Floats, arriving: Floats) -> Floats:
    """Return about the chance that the rides ever outnumber the drop-offs within an epoch.

    With few rides it is half their expected number, since on average half of the epoch is left.
    With many it is their ratio to the drop-offs, as in the gambler's ruin.
    """
    return np.asarray(starting / (2 + np.maximum(starting, arriving)))


def _booking_prices(view: View, program: PlannerProgram, values: Floats) -> list[Floats]:
    """Return `promise` and `promise_time`, which charge a booking for its driver's time."""
    seconds = min(program.times[-1], view.horizon - view.time)
    undiscounted = (-np.diff(values, axis=0) / program.weights).sum(axis=0)
    value = np.average(undiscounted, weights=program.starting.sum(axis=0) + 1e-300)
    costs = view.settings.costs
    duration = (value / seconds - costs.idle / 60) * view.settings.window
    booking = costs.of_losing(view.usual_length, "declined")
    return [np.zeros(len(view.idle)), np.full(len(view.idle), duration / max(booking, 1e-9))]
