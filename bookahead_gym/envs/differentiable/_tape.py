"""The tape, which is what each step keeps for the backward pass, and the rounding of its action."""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike

from bookahead_gym.scenario import Settings
from bookahead_gym.simulator.bookkeeping.cover import low_points
from bookahead_gym.simulator.building.layout import city_of
from bookahead_gym.simulator.state.action import OFFER_PRICES, PRICE_RANGE, REQUEST_PRICES
from bookahead_gym.simulator.state.schema import Struct, dtype_of
from bookahead_gym.support import checks
from bookahead_gym.support.jit import entry
from bookahead_gym.support.types import Array, Floats, Ints, Records

Numbers = torch.Tensor | ArrayLike

_MOST_DRIVERS = 1e9  # on one edge, so that a sum of them stays finite


class RegionStep(Struct):
    """A region at an epoch: first what the agent met, and then what it did."""

    cover: int
    """The idle drivers that no known reservation needs."""
    first_low: int
    """The first time at which the known rides bring the region's idle drivers down to its cover."""
    last_low: int
    """The last time at which the known rides bring the region's idle drivers down to its cover."""
    net_hires: int
    """The drivers who were added before this epoch, less those who were removed."""
    worst_bin: int
    """The time bin on which the suggested plan based the region's surplus."""
    sent_all: bool
    """Whether the suggested plan sends all the drivers that the region can spare."""

    asked_out: float
    """The sum of the moves that were asked out of the region."""
    net_moves: float
    """The drivers who were sent to the region, less those who were sent out of it."""
    asked_hires: float
    """The hires that were asked, or removals if negative."""
    hires: float
    """The hires that were asked, rounded to a whole number."""


class EdgeStep(Struct):
    """A directed edge at an epoch."""

    suggested: float
    """The drivers whom the suggested plan sends, before rounding."""
    share: float
    """The part of one more driver at the origin that the suggested plan would pass along."""

    asked: float
    """The drivers who were asked to move, which may be negative."""
    rounded_up: bool
    """Whether the move, once it was cut back, was rounded up."""


_REGION_STEP, _EDGE_STEP = dtype_of(RegionStep), dtype_of(EdgeStep)


class Tape(NamedTuple):
    """One epoch of a batch of cities."""

    regions: Records  # (cities, regions)
    edges: Records  # (cities, edges)

    @classmethod
    def empty(cls, cities: int, regions: int, edges: int) -> "Tape":
        """Return a tape of zeros."""
        return cls(np.zeros((cities, regions), _REGION_STEP), np.zeros((cities, edges), _EDGE_STEP))


def price_names(settings: Settings) -> list[str]:
    """Return the prices that an action has for each region under these settings, in its order."""
    on_requests = REQUEST_PRICES * (settings.admission == "priced")
    return [*on_requests, *OFFER_PRICES * settings.booking_control]


@entry
def record_state(handles: Array, regions: Records, edges: Records) -> None:
    """Write the cities' state at the current epoch onto a tape, before the agent acts."""
    for number in range(len(handles)):
        city = city_of(handles[number])
        for index, kept in enumerate(regions[number]):
            region, stock = city.regions[index], city.stocks[index]
            kept.cover, kept.net_hires = region.idle - region.needed, region.added - region.removed
            kept.first_low, kept.last_low = low_points(city, index, city.run.now)
            kept.worst_bin, kept.sent_all = stock.worst_bin, stock.free < 1e-6
        for index, kept in enumerate(edges[number]):
            kept.suggested, kept.share = city.flows[index].drivers, city.flows[index].share


class Rounder:
    """Turns real numbers of drivers into an action for `action_mode="flows"`."""

    def __init__(self, edges: Ints, regions: int, settings: Settings) -> None:
        # The edges are sorted by origin, so those out of a region lie between two of these.
        self._bounds = np.searchsorted(edges[:, 0], np.arange(regions + 1))
        self._destinations = edges[:, 1].copy()
        self._prices = len(price_names(settings))

    def round(
        self, tape: Tape, action: tuple[Numbers | None, ...], uniform: Floats, noise: float
    ) -> Floats:
        """Check the moves, hires and prices, note them on the tape, and return the flows action.

        Each count gets an offset from 0 to 1 and is rounded down. With a `noise` of 1 the offsets
        are the `uniform` numbers, (cities, regions, 2), and with 0 they are a half.
        """
        (cities, regions), edges = tape.regions.shape, tape.edges.shape[1]
        moves = _checked("moves", action[0], cities=cities, edges=edges)
        hires = _checked("hires", action[1], cities=cities, regions=regions)
        prices = _checked("prices", action[2], cities=cities, prices=self._prices, regions=regions)
        offsets = 0.5 + checks.number("rounding_noise", noise, 0, 1) * (uniform - 0.5)
        flows = np.empty((cities, edges + (2 + self._prices) * regions))
        _round(self._bounds, self._destinations, *tape, moves, hires, offsets, flows)
        flows[:, edges + 2 * regions :] = prices.reshape(cities, -1) / PRICE_RANGE
        return flows


@entry
def _round(
    bounds: Ints,
    destinations: Ints,
    regions: Records,
    edges: Records,
    moves: Floats,
    hires: Floats,
    offsets: Floats,
    flows: Floats,
) -> None:
    """Cut each region's moves back to its cover, round them and the hires, and write `flows`.

    It is the running total of a region's moves that is rounded (systematic sampling). Each move is
    then right on average, and together they still fit in the cover.
    """
    first_added = moves.shape[1]
    first_removed = first_added + hires.shape[1]
    for number, action in enumerate(flows):
        for index, region in enumerate(regions[number]):
            out, asked = range(bounds[index], bounds[index + 1]), 0.0
            for edge in out:
                edges[number, edge].asked = min(moves[number, edge], _MOST_DRIVERS)
                asked += max(edges[number, edge].asked, 0.0)
            free, total = max(region.cover, 0), offsets[number, index, 0]
            for edge in out:
                move = max(edges[number, edge].asked, 0.0) * (free / asked if asked > free else 1)
                action[edge] = math.floor(total + move) - math.floor(total)
                edges[number, edge].rounded_up = action[edge] > move
                region.net_moves -= action[edge]
                regions[number, destinations[edge]].net_moves += action[edge]
                total += move
            region.asked_out, region.asked_hires = asked, hires[number, index]
            region.hires = np.floor(region.asked_hires + offsets[number, index, 1])
            action[first_added + index] = max(region.hires, 0.0)
            action[first_removed + index] = max(-region.hires, 0.0)


def _checked(name: str, given: Numbers | None, **axes: int) -> Floats:
    """Return one part of an action as an array, or zeros if it was left out."""
    shape = tuple(axes.values())
    if given is None:
        return np.zeros(shape)
    if isinstance(given, torch.Tensor):
        given = given.detach().cpu().double().numpy()  # in this order, since some GPUs lack float64
    array = np.array(given, np.float64, order="C")
    if array.shape != shape:
        raise ValueError(
            f"{name} must have the shape ({', '.join(axes)}), here {shape}, not {array.shape}"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or an infinity")
    return array
