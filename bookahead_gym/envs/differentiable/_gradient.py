"""The derivative of an episode's cost by each step's action.

With V the dollars that a driver saves from then on, as the simulator's backward pass finds them,

    d cost / d move = compliance x (cost of a move + V(origin) - V(destination, on arrival))
    d cost / d hire = cost of a hire + wage until the horizon - V(region)

A count is rounded at random, so the expected cost is linear between two whole numbers. Its slope is
the difference in cost between them. For example, the slope at 2.3 hires is the cost with 3 less the
cost with 2. If the episode had 3, V is the value of the last driver; if it had 2, of one more.
Part of a driver who is already in the region does what part of a hire would, and has the same V.
"""

from typing import NamedTuple

import numpy as np

from bookahead_gym.envs.differentiable._observation import add_reactions, free_per_cover
from bookahead_gym.envs.differentiable._tape import Tape, price_names
from bookahead_gym.simulator._marginal_values import BackwardPass, wage_left, wage_saved
from bookahead_gym.simulator.bookkeeping.accounts import FLEET_PART, MOVE_PART
from bookahead_gym.simulator.building.batch import Batch
from bookahead_gym.simulator.building.layout import city_of
from bookahead_gym.simulator.state.city import City
from bookahead_gym.support.jit import entry, inlined
from bookahead_gym.support.types import Array, Bools, Floats, Record, Records


class Step(NamedTuple):
    """What the backward pass needs to know of one step."""

    epoch: int
    tape: Tape  # the state that the action met, and the action
    prices_in_range: Bools  # (cities, prices x regions); a price that was clipped has no slope
    next_tape: Tape  # that of the following epoch
    next_observations: Array  # the flat observations that the step returned


class EpisodeGradient:
    """Gives the slopes of a finished episode's steps, from the last step to the first.

    Args:
        batch: the cities.
        weights: the factor on each cost in the loss, (cities, regions, parts).
        bandwidth: the width of the kernel that estimates the derivative by the prices.
    """

    def __init__(self, batch: Batch, weights: Floats, bandwidth: float) -> None:
        self.weights, self._batch, self._bandwidth = weights, batch, bandwidth
        self._backward = BackwardPass(batch, range(batch.size), weights)
        self.next_epoch = self._backward.epochs - 1

    def go_back(
        self, step: Step, by_observations: Array, by_free: Array
    ) -> tuple[Floats, Floats, Floats]:
        """Return the slopes by a step's moves, hires and prices.

        Args:
            step: the step of the epoch `next_epoch`, which then counts down by one.
            by_observations: the loss's gradient by the flat observations that the step led to.
            by_free: the loss's gradient by the entry `free` of those observations.
        """
        backward, handles = self._backward, self._batch.handles
        assert handles is not None
        if step.epoch + 1 < backward.epochs:
            seen = *step.next_tape, step.next_observations, by_observations, by_free
            reactions = backward.idle, backward.reactions, backward.cover_reactions
            add_reactions(handles, step.epoch + 1, *seen, *reactions)
        backward.go_back(step.epoch, self._bandwidth)
        self.next_epoch = step.epoch - 1

        by_moves, by_hires = np.empty(step.tape.edges.shape), np.zeros(step.tape.regions.shape)
        tapes = *step.tape, step.next_tape.regions
        values = self.weights, backward.idle, backward.moved, backward.cover_reactions
        _supply_slopes(handles, step.epoch, *tapes, *values, by_moves, by_hires)
        names = price_names(self._batch.setup.settings)
        by_prices = np.empty((len(handles), len(names), by_hires.shape[1]))
        for row, name in enumerate(names):
            by_prices[:, row] = backward.price_slopes[name][:, step.epoch]
        return by_moves, by_hires, by_prices * step.prices_in_range.reshape(by_prices.shape)


@entry
def _supply_slopes(
    handles: Array,
    epoch: int,
    regions: Records,
    edges: Records,
    next_regions: Records,
    all_weights: Floats,
    idle: Records,
    moved: Records,
    cover_reactions: Records,
    by_moves: Floats,
    by_hires: Floats,
) -> None:
    """Write the slopes by one epoch's moves and hires into `by_moves` and `by_hires`.

    The cover limits both. Where a limit was reached, `cover_reactions` gains what a cover that is
    one higher would have saved.
    """
    for number in range(len(handles)):
        city, weights = city_of(handles[number]), all_weights[number]
        now, cover = epoch * city.rules.epoch, cover_reactions[number, epoch]
        resizable = not city.rules.fixed_fleet and now % city.rules.window == 0
        for index, region in enumerate(regions[number]):
            cover[index].first_low, cover[index].last_low = region.first_low, region.last_low
            if resizable:
                hired = next_regions[number, index].net_hires - region.net_hires
                values = idle[number, index], moved[number], cover[index]
                by_hires[number, index] = _hiring_slope(
                    city, index, region, now, hired, weights, *values
                )
        for index, edge in enumerate(city.edges):
            here, there = idle[number, edge.origin], moved[number, index]
            rounded_up = edges[number, index].rounded_up
            slope = here.one_more - there.last if rounded_up else here.last - there.one_more
            in_time = now + city.travel_times[index] <= cover[edge.destination].first_low
            slope += cover[edge.origin].saving - cover[edge.destination].saving * in_time
            slope += weights[edge.origin, MOVE_PART] * city.unit_costs[MOVE_PART]
            slope -= wage_saved(city, weights, edge.origin, edge.destination, now)
            by_moves[number, index] = city.rules.compliance * slope
        _undo_cutback(city, regions[number], edges[number], cover, by_moves[number])


@inlined
def _hiring_slope(
    city: City,
    index: int,
    region: Record,
    now: int,
    hired: int,
    weights: Floats,
    idle: Record,
    moved: Records,
    cover: Record,
) -> float:
    """Return the slope by a region's hires, and bring the values of its drivers in line with it.

    The guard hires more, or removes fewer, if known reservations would lack a driver. At that floor
    one driver fewer costs a hire and not a missed reservation, so the last driver's value is moot.
    """
    cover.at_floor = at_floor = region.cover + region.net_moves + hired <= 0
    rounded_up = region.hires > region.asked_hires
    raised = hired > region.hires or (at_floor and rounded_up)
    value = idle.last if rounded_up and not raised else idle.one_more
    if at_floor or raised or region.hires != region.asked_hires:
        idle.one_more = idle.last = value
        for edge in range(city.sites[index].first_out, city.sites[index].last_out):
            inward = city.edges[edge].by_destination  # every edge has a reverse, so this is it
            if not city.travel_times[inward]:
                moved[inward].one_more = moved[inward].last = value
    hiring = hired > 0 if raised else region.asked_hires >= 0
    net_wage = wage_left(city, weights, index, now) - value
    # The cost of one more hire, which is also saved by one fewer removal.
    change = weights[index, FLEET_PART] * city.unit_costs[FLEET_PART]
    slope = float(net_wage + (change if hiring else -change))
    cover.stand_in = net_wage + (change if hired >= 0 else -change)
    if raised:  # asking for a little more changes nothing, and a driver replaces a hire
        cover.saving = slope
        return 0.0
    return slope


@inlined
def _undo_cutback(
    city: City, regions: Records, edges: Records, cover: Records, slopes: Floats
) -> None:
    """Turn the slopes by the moves that were made into slopes by those that were asked.

    Moves that ask for more than a region's free drivers are scaled down together. Asking for more
    on one edge then takes drivers from the others, so the mean slope is subtracted. One more free
    driver would also have been sent, which is added to the saving from a higher cover.
    """
    for index, site in enumerate(city.sites):
        asked, free = regions[index].asked_out, max(regions[index].cover, 0)
        mean, kept = 0.0, 1.0 if free else 0.0
        if asked > free:
            for edge in range(site.first_out, site.last_out):
                mean += slopes[edge] * max(edges[edge].asked, 0.0) / asked
            kept, sent = free / asked, min(asked - free, 1.0)
            cover[index].saving -= mean * sent * free_per_cover(regions[index].cover)
        for edge in range(site.first_out, site.last_out):
            slopes[edge] = (slopes[edge] - mean) * kept * (edges[edge].asked >= 0)
