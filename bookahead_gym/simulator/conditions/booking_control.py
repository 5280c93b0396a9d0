"""Reservations that are offered when they are booked, and may be declined (`booking_control`).

An offer counts as a known reservation until it is answered, later in the same second. Those that
were booked before the episode are answered just after its first epoch. Where the agent does not
answer each one, an offer is accepted if this total of its origin's prices is at most the
offer's worth, which `dynamics/admission.py` defines:

    promise x (1 + promised / expected reservations in its window) + promise_time x windows.
"""

from typing import Annotated

import numpy as np

from bookahead_gym._fields import Metric
from bookahead_gym.scenario import Scenario, Settings
from bookahead_gym.simulator.bookkeeping.events import Due, schedule
from bookahead_gym.simulator.bookkeeping.today import start_window
from bookahead_gym.simulator.building.setup import has_recorded_leads, own_leads
from bookahead_gym.simulator.conditions._condition import Condition, Event, Outcome
from bookahead_gym.simulator.dynamics.admission import length_in_windows, shortfall
from bookahead_gym.simulator.dynamics.rides import withdraw_booking
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import AT_OFFER, BOOKED, Detail, Region, Ride, Run
from bookahead_gym.simulator.state.schema import EPISODE, Float32, Rows, Struct, array
from bookahead_gym.support.jit import compiled, inlined
from bookahead_gym.support.types import Array

DECLINED = 10  # a ride's fate
OFFER = 7  # an event, whose subject is the ride


def _check(settings: Settings, scenario: Scenario) -> None:
    has_leads = own_leads(settings, scenario) is not None
    has_leads |= settings.demand == "replay" and has_recorded_leads(settings, scenario)
    if settings.booking_lead == "window" or (settings.booking_lead is None and not has_leads):
        raise ValueError(
            "booking_control needs a booking_lead, such as [1800, 7200], which says when each "
            "reservation is offered"
        )


class BookingPrices(Struct):
    """A region's terms for offers, in the action's order. A usual offer is worth 1."""

    promise: float
    """The price of a promise in a window in which nothing is promised yet."""
    promise_time: float
    """The price of each window of time that the promised ride lasts."""


class _Run(Run):
    offer: int
    """The position of the ride that is on offer, while the phase is AT_OFFER."""


class _Region(Region):
    declined: int
    """The reservations from here that have been declined."""
    declined_seconds: int
    """The quoted lengths of those reservations."""


class _Detail(Detail):
    answered: bool
    """Whether the reservation has been promised or declined."""
    crowding: Float32
    """The factor by which earlier promises raised the price `promise` for this offer."""


class _City(City):
    booking_prices: Rows[BookingPrices] = array(EPISODE, "regions")
    """The terms for offers that the last action set."""
    promised: Annotated[Array, np.int32] = array(EPISODE, "offer_windows", "regions")
    """The promises that still stand, by the window and the region of their start."""


@inlined
def make_offer(city: City, index: int) -> None:
    """Schedule the answer to a reservation that has just become known, if it can be declined."""
    if city.rules.booking_control:
        schedule(city, city.run.now, OFFER, index, 1)


@compiled
def prices_accept(city: City, index: int) -> bool:
    """Say whether the action's prices accept an offer, and leave the verdict."""
    ride = city.rides[index]
    window, prices = start_window(city, ride), city.booking_prices[ride.origin]
    # A span is twice the square root of the rides that are forecast.
    rides = (city.cells[window, ride.origin].span / 2) ** 2
    expected = max(city.booked_shares[window, ride.origin] * rides, 1.0)
    crowding = 1 + city.promised[window, ride.origin] / expected
    price = prices.promise * crowding + prices.promise_time * length_in_windows(city, ride)
    price += shortfall(city, ride, city.rules.usual_offer_cost)
    city.details[index].crowding, city.verdicts[index].price = crowding, price
    return bool(price <= 1)


@compiled
def answer_offer(city: City, index: int, accept: bool) -> None:
    """Promise a reservation, or decline it."""
    ride = city.rides[index]
    city.details[index].answered = True
    if accept:
        city.promised[start_window(city, ride), ride.origin] += 1
    else:
        city.regions[ride.origin].declined += 1
        city.regions[ride.origin].declined_seconds += ride.estimate - ride.start
        withdraw_booking(city, ride, DECLINED)


@inlined
def release_promise(city: City, ride: Ride) -> None:
    """Note that a promised reservation is cancelled."""
    if city.rules.booking_control:
        city.promised[start_window(city, ride), ride.origin] -= 1


@inlined
def _answer_by_prices(city: City, event: Due) -> None:
    answer_offer(city, event.subject, prices_accept(city, event.subject))


@compiled
def _offer_again(city: City) -> None:
    """In a fork, schedule the offers of this second that are still to be answered."""
    run = city.run
    for index in city.reservations[: run.reservation_count]:
        on_offer = run.phase == AT_OFFER and index == run.offer
        if city.rides[index].fate == BOOKED and not (city.details[index].answered or on_offer):
            make_offer(city, index)


_DECLINED = "The reservations that were declined when offered."

CONDITION = Condition(
    name="booking_control",
    settings=("booking_control",),
    check=_check,
    state=(_Run, _Region, _Detail, _City),
    metrics=(Metric("declined", "rides", _DECLINED, hindsight="planned"),),
    outcomes={DECLINED: Outcome("declined", dated_by="known_at")},
    events={OFFER: Event(_answer_by_prices)},
    redraw=_offer_again,
    hindsight="exact",
)
