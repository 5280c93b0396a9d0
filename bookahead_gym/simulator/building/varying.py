"""The settings that episodes may draw under `vary`, and that an observation may show.

A setting is named by a key such as `book_ahead`, or `costs.idle` for one of the costs.
"""

import itertools
import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bookahead_gym.scenario import Costs, Settings
from bookahead_gym.scenario._settings import Role, declared
from bookahead_gym.support import checks

Vary = dict[str, tuple[float, ...]]  # the values of each key, with the keys in alphabetical order

MAX_COMBINATIONS = 1_024

# Each key that can vary, with the value that a scaled observation shows as 1. These do not depend
# on the values that vary, so that a policy reads a setting alike in every environment.
TYPICAL: dict[str, float] = {
    **{f"costs.{name}": cost or 1.0 for name, cost in vars(Costs()).items()},
    "book_ahead": 0.3,
    "delta": 0.01,
    "demand_scale": 1.0,
    "fleet": math.nan,  # `Setup` measures it against the drivers whom the forecast keeps busy
    "travel_time": 300.0,
    "compliance": 1.0,
    "driver_turnover": 0.3,
    "booking_lead": 1800.0,
    "cancellation": 0.1,
    "forecast_error": 0.3,
    "surge_chance": 0.1,
    "surge_factor": 2.0,
    "duration_error": 0.3,
    "max_wait": 300.0,
    "reach": 300.0,
    "grace": 300.0,
}

VARY_HELP = (
    "The settings that each episode draws, as in `{'costs.idle': [0.1, 0.5]}`. These keys can "
    "vary, and a scaled observation shows the value in brackets as 1: "
    + ", ".join(f"`{key}` ({value:g})" for key, value in TYPICAL.items() if key != "fleet")
    + ", and `fleet` (the drivers whom the forecast keeps busy)."
)

_SHAPING = {name for name, one in declared(Settings).items() if one.role is Role.INTERFACE}
_SHAPING = _SHAPING - {"reward", "event_log"} | {"scenario", "window", "epoch", "booking_control"}


def checked_vary(vary: object) -> Vary:
    """Return the argument `vary` in its plain form, or raise a ValueError that says why not."""
    if vary is None:
        return {}
    if not isinstance(vary, Mapping):
        raise ValueError(
            f"vary must be a mapping such as {{'book_ahead': [0, 0.5]}}, not {reprlib.repr(vary)}"
        )
    plain = {}
    for key, given in vary.items():
        if key in _SHAPING:
            raise ValueError(
                f"{key} cannot vary: it would change the spaces or the steps, which all episodes "
                "of an environment share"
            )
        check_key(key, "vary")
        values = given.tolist() if isinstance(given, np.ndarray) else given
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise ValueError(f"vary needs a list of values for {key}, not {reprlib.repr(given)}")
        plain[key] = tuple(_checked_value(key, value) for value in values)
    if (count := math.prod(map(len, plain.values()))) > MAX_COMBINATIONS:
        raise ValueError(f"vary has {count:,} combinations; the most is {MAX_COMBINATIONS:,}")
    return dict(sorted(plain.items()))


def check_key(key: object, argument: str) -> None:
    """Refuse a key that the argument `vary` or `observe_settings` cannot take."""
    if key in declared(Settings) and key not in TYPICAL:
        raise ValueError(f"{argument} cannot take {key}; it takes {', '.join(TYPICAL)}")
    checks.known_names(f"key of {argument}", [key], TYPICAL)


def _checked_value(key: str, value: object) -> float:
    if key == "fleet" and value is None:
        raise ValueError(
            "fleet cannot vary to None: a fleet that can change has another action space"
        )
    if not isinstance(value, Real):
        raise ValueError(f"the values of {key} in vary must be numbers, not {reprlib.repr(value)}")
    owner = Costs if "." in key else Settings
    checked: float = declared(owner)[key.removeprefix("costs.")].check(key, value)
    return checked


def combinations(settings: Settings, vary: Vary) -> list[Settings]:
    """Return the settings under each combination of values. The last key changes fastest."""
    every = itertools.product(*vary.values())
    return [_with_values(settings, dict(zip(vary, values, strict=True))) for values in every]


def _with_values(settings: Settings, values: Mapping[str, Any]) -> Settings:
    own = {key: value for key, value in values.items() if "." not in key}
    costs = {key.removeprefix("costs."): value for key, value in values.items() if "." in key}
    return replace(settings, costs=replace(settings.costs, **costs), **own)


def value_of(settings: Settings, key: str) -> Any:
    """Return the value of the setting or the cost that a key names."""
    return getattr(settings.costs if "." in key else settings, key.removeprefix("costs."))


def position_of(vary: Vary, key: str, value: object) -> int:
    """Return the position among a key's values of the one that a reset asks for."""
    if (wanted := _checked_value(key, value)) not in vary[key]:
        listed = ", ".join(map(str, vary[key]))
        raise ValueError(f"{key}={value} is not among its values in vary, which are {listed}")
    return vary[key].index(wanted)
