"""What a city's settings tell the network: its costs, its timing and its operating conditions."""

from typing import Any, NamedTuple

import numpy as np

from bookahead_gym.scenario import Costs, Scenario, Settings
from bookahead_gym.support.types import Array


class Conditions(NamedTuple):
    """What the settings fix, with a row for each city, or one row where they are all alike."""

    features: Array
    compliance: Array
    reach: Array  # in epochs, or negative if drivers pick up only in their own region


def conditions_of(scenario: Scenario, settings: list[Settings]) -> Conditions:
    """Return a row for each of these settings."""
    features = [_features(scenario, one) for one in settings]
    compliance = [one.compliance for one in settings]
    reach = [(one.reach + 0.5) / one.epoch if one.reach else -1 for one in settings]
    return Conditions(*(np.array(rows, np.float32) for rows in (features, compliance, reach)))


def drawn_settings(env: Any) -> list[Settings]:
    """Return the settings that each city's current episode has drawn under `vary`."""
    if not hasattr(env, "num_envs"):
        return [env.settings]
    return [env.view(index).settings for index in range(env.num_envs)]


def _features(scenario: Scenario, settings: Settings) -> list[float]:
    """Return the features. Costs count against that of a blocked request, and against defaults."""
    costs, demand = settings.shown_costs, scenario.demand
    rates = demand.route_rates(0, scenario.horizon)
    length = rates @ demand.durations.mean(axis=1) / max(rates.sum(), 1e-30)
    blocked, missed = (costs.of_losing(length, kind) for kind in ("blocked", "missed"))
    others = np.array([missed, costs.move, costs.fleet, costs.idle * settings.window / 60])
    relative = (others + 0.01) / (blocked + 0.01) / np.array([5, 0.05, 0.1, 0.25])
    paid = {"wait": settings.max_wait, "late": settings.grace, "declined": settings.booking_control}
    of_waiting = [
        (getattr(costs, name) / getattr(Costs, name) + 1e-3) * Costs.blocked / (blocked + 0.01)
        if is_paid
        else 1
        for name, is_paid in paid.items()
    ]
    bin_seconds = settings.window / min(settings.bins, settings.window)
    return [
        1.0,
        settings.fleet is None,
        1 - settings.compliance,
        settings.forecast_error + settings.surge_chance,
        settings.cancellation,
        scenario.booked_share if settings.book_ahead is None else settings.book_ahead,
        np.log(bin_seconds * 3 / settings.epoch),
        *np.log(relative).clip(-4, 4) / 2,
        1 - (costs.blocked + 0.01) / (blocked + 0.01),  # the share of a lost ride's cost in fares
        *np.tanh(np.array([settings.max_wait, settings.grace, settings.reach]) / settings.epoch),
        settings.booking_lead is not None,
        settings.booking_control,
        settings.duration_error + settings.driver_turnover,
        settings.on_block == "neighbor",
        np.log(settings.window / settings.epoch / 2),
        *np.log(of_waiting).clip(-4, 4) / 2,
    ]
