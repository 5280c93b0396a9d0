"""Reading a `View` off a city's memory."""

from typing import Any, TypeVar

import numpy as np

from bookahead_gym.envs._stepper import Stepper
from bookahead_gym.simulator._today import Today
from bookahead_gym.simulator._view import Request, Rides, Suggestion, Transfers, View
from bookahead_gym.simulator.bookkeeping.events import pending
from bookahead_gym.simulator.conditions.booking_control import DECLINED
from bookahead_gym.simulator.conditions.travel_time import ARRIVAL
from bookahead_gym.simulator.state import records
from bookahead_gym.simulator.state.city import CityArrays
from bookahead_gym.support.types import Array, Bools, Ints, Records

A = TypeVar("A", bound=Array)


def take_view(stepper: Stepper, index: int, env_id: str | None) -> View:
    """Return the view of one city of a batch."""
    setup, city = stepper.batch.setup_of(index), stepper.batch.city(index)
    run = dict(zip(city.run.dtype.names, city.run.item(), strict=True))
    now, window = run["now"], run["window_index"]

    def awaiting(phase: int, ride: int) -> Request | None:
        if run["phase"] != phase:
            return None
        names = ("start", "estimate", "origin", "destination")
        return Request(*(int(city.rides[ride][name]) for name in names))

    request = awaiting(records.AT_REQUEST, run["next_ride"])
    at_window_start = run["phase"] == records.AT_EPOCH and now == run["window_start"]

    weekday = int(city.weekdays[min(run["day"], len(city.weekdays) - 1)])

    def by_region(name: str) -> Ints:
        return _frozen(np.array(city.regions[name], np.int64))

    optional: dict[str, Any] = {}
    if setup.keeps_cover:
        optional["cover"] = _frozen(city.regions["idle"] - city.regions["needed"])
        optional["margin"] = None if request is None else run["margin"]
        modes = setup.settings.action_mode, setup.settings.observation_mode
        if run["phase"] == records.AT_EPOCH and modes != ("regions", "compact"):
            moves = _frozen(city.suggested_moves.copy())
            optional["suggestion"] = Suggestion(moves, by_region("suggested_change"))
    if city.rules["queues"]:
        optional |= {name: by_region(name) for name in ("waiting", "overdue")}
    if city.rules["booking_control"]:
        optional["offer"] = awaiting(records.AT_OFFER, run["offer"])
        optional["declined"] = by_region("declined")
        optional["promised"] = _frozen(city.promised.astype(np.int64))
    return View(
        env_id=env_id,
        kind=setup.kind,
        settings=setup.settings,
        graph=setup.scenario.graph,
        edges=_frozen(setup.edges),
        travel_times=_frozen(setup.travel_times),
        forecast=setup.forecast,
        book_ahead=setup.book_ahead,
        booked_shares=_frozen(setup.booked_shares),
        streams=tuple(setup.streams),
        usual_length=setup.usual_length,
        weekday=None if weekday < 0 else weekday,
        today=Today(city, setup.days_stray),
        leads=None if setup.leads is None else _frozen(setup.leads),
        horizon=setup.horizon,
        clock=setup.scenario.clock,
        observation_fields=dict(stepper.fields),
        action_fields=dict(stepper.action_fields),
        time=now,
        next_epoch=run["next_epoch"],
        window_index=window,
        window_start=run["window_start"],
        window_end=run["window_end"],
        resizable=at_window_start and setup.settings.fleet is None,
        active=by_region("active"),
        idle=by_region("idle"),
        moving=by_region("moving"),
        targets=by_region("target"),
        caps=by_region("cap"),
        spans=_frozen(setup.spans[window]),
        rates=_frozen(setup.unknown_rates(window)),
        durations=_frozen(setup.unknown_durations[window]),
        blocked=by_region("blocked"),
        missed=by_region("missed"),
        request=request,
        transfers=Transfers(*map(_frozen, pending(city, ARRIVAL))),
        moves=_frozen(city.moves.copy()),
        **optional,
        **_known_rides(city, run),
    )


def _known_rides(city: CityArrays, run: dict[str, int]) -> dict[str, Any]:
    """Return the view's lists of rides: under way, reserved, finished, opening and queued.

    `opening` is what was committed when the window opened, so it undoes what has happened since.
    """
    timed, opened = city.rules["timed_bookings"], run["window_start"]
    last = run["ride_count"]
    if not timed and run["next_reservation"]:
        last = max(int(city.reservations[run["next_reservation"] - 1]) + 1, run["next_ride"])
    carryover = city.carryover[: run["carryover_count"]]
    indices = np.concatenate([carryover, np.arange(run["carryover_until"], last)])
    rides = city.rides.take(indices)
    fate = rides["fate"]
    opening = rides["reserved"] & (rides["start"] <= run["window_end"])
    if timed:
        opening &= city.details["known_at"][indices] <= opened
    if city.rules["cancellations"] and opened:
        opening &= city.details["cancel_at"][indices] > opened
    if city.rules["booking_control"] and opened:
        opening &= fate != DECLINED
    opening[: len(carryover)] = True
    then, queued = rides, {}
    if city.rules["queues"]:
        queued["queued"] = _rides(rides, fate == records.WAITING, "estimate", 0)
        details, then = city.details[indices], rides.copy()
        served_in = details["served_window"]  # counted from 1, and 0 for a ride not served
        sent_before = (served_in > 0) & (served_in <= run["window_index"])
        opening[: len(carryover)] = sent_before[: len(carryover)]
        then["estimate"] -= details["delay"] * (served_in > run["window_index"])
    under_way = (fate == records.UNDER_WAY) | (fate == records.UNDER_WAY_LATE)
    finished = (fate == records.DONE) | (fate == records.DONE_LATE)
    return {
        "under_way": _rides(rides, under_way, "estimate", run["now"] + 1),
        "reservations": _rides(rides, fate == records.BOOKED, "estimate", 0),
        "finished": _rides(rides, finished, "end", 0),
        "opening": _rides(then, opening, "estimate", opened + 1),
        **queued,
    }


def _rides(rides: Records, chosen: Bools, end: str, earliest_end: int) -> Rides:
    """Return the chosen rides, each ending at its field `end` but not before `earliest_end`."""
    rides = rides.compress(chosen)
    return Rides(
        _frozen(rides["start"].astype(np.int64)),
        _frozen(np.maximum(rides[end], earliest_end, dtype=np.int64)),
        _frozen(rides["origin"].astype(np.int64)),
        _frozen(rides["destination"].astype(np.int64)),
        _frozen(rides["reserved"].copy()),
    )


def _frozen(array: A) -> A:
    array.flags.writeable = False
    return array
