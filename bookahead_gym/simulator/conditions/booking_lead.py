"""Reservations that become known at times of their own (`booking_lead`)."""

import numpy as np

from bookahead_gym.scenario import Scenario, Settings
from bookahead_gym.simulator.bookkeeping.events import Due, schedule
from bookahead_gym.simulator.building.setup import Setup, has_recorded_leads, own_leads
from bookahead_gym.simulator.conditions._condition import Condition, Event
from bookahead_gym.simulator.conditions.booking_control import make_offer
from bookahead_gym.simulator.dynamics.random import LEADS, bits, uniform
from bookahead_gym.simulator.dynamics.rides import count_in_window, reveal
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import AT_WINDOW, HIDDEN, Detail, Rules
from bookahead_gym.simulator.state.schema import Int32, constant
from bookahead_gym.support.jit import compiled

BOOKING = 6  # an event, whose subject is the ride


def _check(settings: Settings, scenario: Scenario) -> None:
    has_leads = has_recorded_leads(settings, scenario) or own_leads(settings, scenario) is not None
    if settings.booking_lead == "booked_at" and not has_leads:
        raise ValueError(
            "booking_lead='booked_at' needs trips that have booked_at, or bookings that have "
            "leads, and book_ahead left unset"
        )


def _leads(setup: Setup) -> list[int]:
    """Return the lead, or the shortest and the longest, or [-1] if leads are not drawn."""
    lead = setup.settings.booking_lead
    return np.ravel(lead).tolist() if isinstance(lead, int | tuple) else [-1]


class _Rules(Rules):
    shortest_lead: int = constant(lambda setup: _leads(setup)[0])
    """The shortest lead that is drawn, in seconds."""
    longest_lead: int = constant(lambda setup: _leads(setup)[-1])
    """The longest lead that is drawn, in seconds, or -1 if the leads are the scenario's."""
    recorded_leads: bool = constant(lambda setup: setup.recorded_leads)
    """Whether trips can bring their times of booking. Others draw one from `city.leads`."""


class _Detail(Detail):
    known_at: Int32
    """The time at which the reservation is booked, or AT_WINDOW."""


@compiled
def _draw_bookings(city: City) -> None:
    """Draw when each reservation becomes known, unless that is recorded."""
    rules, leads = city.rules, bits(city.run.key, LEADS)
    for number in range(city.run.reservation_count):
        index = city.reservations[number]
        detail = city.details[index]
        if rules.longest_lead >= 0:
            choices = rules.longest_lead - rules.shortest_lead + 1
            lead = rules.shortest_lead + int(uniform(leads, number) * choices)
            detail.known_at = max(city.rides[index].start - lead, 0)
        elif len(city.leads) and (not rules.recorded_leads or detail.known_at == AT_WINDOW):
            lead = int(city.leads[int(uniform(leads, number) * len(city.leads))] + 0.5)
            detail.known_at = max(city.rides[index].start - lead, 0)
        if detail.known_at == 0:
            reveal(city, index)
            make_offer(city, index)
        elif detail.known_at != AT_WINDOW:
            schedule(city, detail.known_at, BOOKING, index, 1)


@compiled
def _book(city: City, event: Due) -> None:
    """Let the platform learn of a reservation, at the time at which it is booked."""
    reveal(city, event.subject)
    count_in_window(city, city.rides[event.subject], 1)
    make_offer(city, event.subject)


@compiled
def _schedule_bookings(city: City) -> None:
    """In a fork, schedule the bookings to come, whose times were drawn with the fork's rides."""
    for index in city.reservations[: city.run.reservation_count]:
        if city.rides[index].fate == HIDDEN and city.details[index].known_at != AT_WINDOW:
            schedule(city, city.details[index].known_at, BOOKING, index, 1)


CONDITION = Condition(
    name="timed_bookings",
    settings=("booking_lead",),
    on_if=lambda setup: setup.recorded_leads or setup.leads is not None,
    check=_check,
    state=(_Rules, _Detail),
    events={BOOKING: Event(_book)},
    begin=_draw_bookings,
    redraw=_schedule_bookings,
    hindsight="exact",
)
