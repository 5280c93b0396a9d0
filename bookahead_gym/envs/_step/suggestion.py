"""The suggested plan, which a `moves` or `regions` action of all zeros carries out.

A region's *surplus* u is its idle drivers less its waiting riders and its worst expected outflow,
and its *spread* s is the standard deviation of that outflow. Its *safety* is z = u / s. Drivers
are sent along an edge from a to b until z_a is no more than a leeway L above z_b:

    drivers = (u_a - (z_b + L) s_a) x s_b / (s_a + s_b), kept between 0 and a's free drivers.

For example, with u_a = 12, u_b = 0, both spreads 4 and L = 0.27, that is 5.46 drivers, which leaves
safeties of 1.635 and 1.365. The leeway is wider if the move is slow, or if b is already safe. A few
sweeps over the edges let drivers pass through a region to its neighbours. A region's free drivers
are those that it needs neither for its reservations nor until a neighbour's drivers could arrive.

Where the fleet may change, hiring then brings each region up to the newsvendor's safety: the normal
quantile of 1 - (the cost of a spare driver) / (the cost of blocking a request of the usual length).
"""

import math
from typing import NamedTuple

import numpy as np

from bookahead_gym.simulator.conditions.fleet import may_resize
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.interface import Flow
from bookahead_gym.support.jit import compiled, inlined
from bookahead_gym.support.types import Ints

_SWEEPS = 8
# These were chosen by a coarse search over the built-in scenarios, on seeds from 1,000,000.
_LEEWAY, _LEEWAY_PER_EPOCH, _LEEWAY_IF_SAFE = 0.27, 0.3, 0.1
_KEPT_SAFETY = -0.5  # until a neighbour's drivers could arrive
_SURPLUS_KEPT = 0.3  # above the safety that is hired for, before drivers are removed
_LEAST_SPREAD = 0.5  # drivers

u64 = np.uint64


class _Stock(NamedTuple):
    """An entry of `stocks`, without the flow on one edge."""

    surplus: float
    spread: float
    per_spread: float
    free: float


def sweep_order(edges: Ints, regions: int) -> Ints:
    """Return the edges to even out, one of each pair, in several sweeps over the city.

    Each region meets its edges in their plain order, which fixes the result. Beyond that, edges
    with no region in common are put side by side, so that the processor works on several at once.
    """
    chosen = np.tile(np.flatnonzero(edges[:, 0] < edges[:, 1]), _SWEEPS)
    done, turns = [0] * regions, []
    for one, other in edges[chosen].tolist():
        done[one] = done[other] = max(done[one], done[other]) + 1
        turns.append(done[one])
    return chosen[np.argsort(turns, kind="stable")]


@compiled
def suggest(city: City) -> None:
    """Set the suggested moves and changes to the fleet, after `take_stock`."""
    for stock in city.stocks:
        stock.surplus, stock.reluctance = stock.own_surplus, 1
    make_plan(city)


@compiled
def make_plan(city: City) -> None:
    """Set the suggested moves and changes to the fleet, given each surplus and reluctance."""
    for stock in city.stocks:
        stock.free = stock.own_free
    _open_flows(city)
    for edge in city.sweeps:
        _even_out(city, u64(edge))
    for index, site in enumerate(city.sites):
        running, given = 0.0, 0
        for edge in range(site.first_out, site.last_out):
            running += city.flows[edge].drivers
            city.suggested_moves[edge] = int(running + 0.5) - given
            given += city.suggested_moves[edge]
        stock, change = city.stocks[index], 0
        if may_resize(city):
            short = city.interface.safety * stock.spread - stock.surplus
            change = int(np.rint(max(short, min(short + _SURPLUS_KEPT * stock.spread, 0.0))))
        city.regions[index].suggested_change = change


@inlined
def bins_in_sight(city: City) -> tuple[int, int]:
    """Return how many bins the plan provides for, and how many pass before a move could end."""
    run, interface = city.run, city.interface
    far = _bins_until(city, run.window_end if may_resize(city) else run.next_epoch)
    near = _bins_until(city, run.now + interface.usual_travel) if interface.usual_travel else 0
    return far, near


@compiled
def take_stock(city: City) -> None:
    """Set each region's `Stock`, from the bin of `projection` in which it is least safe."""
    far, near = bins_in_sight(city)
    for index, region in enumerate(city.regions):
        stock, need, kept = city.stocks[index], -math.inf, float(region.needed)
        for ahead in range(far):
            bin_ = city.projection[index, ahead]
            if bin_.worst + bin_.spread > need:
                need, stock.worst_bin = bin_.worst + bin_.spread, ahead
                stock.own_surplus = region.idle - region.waiting - region.overdue - bin_.worst
                stock.spread = max(bin_.spread, _LEAST_SPREAD)
            if ahead < near:
                kept = max(kept, bin_.worst + _KEPT_SAFETY * bin_.spread)
        stock.per_spread = 1 / stock.spread
        stock.own_free = max(math.floor(region.idle - kept), 0)


@inlined
def _open_flows(city: City) -> None:
    """Start each edge with no drivers. A move that would end after the horizon is ruled out."""
    for index, edge in enumerate(city.edges):
        flow, travel = city.flows[index], city.travel_times[index]
        here, there = city.stocks[edge.origin].spread, city.stocks[edge.destination].spread
        leeway = _LEEWAY + _LEEWAY_PER_EPOCH * travel / city.rules.epoch
        leeway *= city.stocks[edge.origin].reluctance
        flow.drivers, flow.share = 0, there / (here + there)
        flow.leeway = leeway if city.run.now + travel < city.rules.horizon else math.inf


@inlined
def _bins_until(city: City, time: float) -> int:
    """Return the number of bins that reach a time: at least 1, and at most all."""
    slots = math.ceil(time * city.rules.bins_per_window / city.rules.window) - city.run.slot
    return int(min(max(slots, 1), city.interface.bins))


@inlined
def _even_out(city: City, forth: np.uint64) -> None:
    """Take back the flow between two regions, and choose it anew. At most one way is open."""
    edge, flows = city.edges[forth], city.flows
    back = u64(edge.by_destination)  # every edge has a reverse, so this is it
    one, other = city.stocks[u64(edge.origin)], city.stocks[u64(edge.destination)]
    sent, returned = flows[forth].drivers, flows[back].drivers
    here = _Stock(one.surplus + sent - returned, one.spread, one.per_spread, one.free + sent)
    surplus = other.surplus - sent + returned
    there = _Stock(surplus, other.spread, other.per_spread, other.free + returned)
    sent, returned = _flow(here, there, flows[forth]), _flow(there, here, flows[back])
    flows[forth].drivers, flows[back].drivers = sent, returned
    one.surplus, one.free = here.surplus - sent + returned, here.free - sent
    other.surplus, other.free = there.surplus + sent - returned, there.free - returned


@inlined
def _flow(origin: _Stock, destination: _Stock, flow: Flow) -> float:
    """Return the drivers who bring two safeties within the leeway, or as many as are free."""
    safety = destination.surplus * destination.per_spread
    leeway = flow.leeway * (1 + _LEEWAY_IF_SAFE * max(safety, 0.0) ** 2)
    gap = origin.surplus - (safety + leeway) * origin.spread
    return float(max(min(gap * flow.share, origin.free), 0.0))
