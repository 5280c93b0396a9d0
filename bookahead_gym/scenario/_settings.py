"""The settings of an environment, each checked on its own."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from bookahead_gym import _checks
from bookahead_gym.scenario._limits import MAX_DRIVERS, MAX_HORIZON
from bookahead_gym.scenario._trips import Trips

Check = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Costs:
    """Prices in dollars."""

    blocked: float = 20.0  # a blocked request
    missed: float = 100.0  # a missed reservation
    idle: float = 0.25  # a minute of a driver who is idle or on the way to another region
    move: float = 1.0  # a driver who goes to an adjacent region
    fleet: float = 2.0  # a driver added or removed

    def __post_init__(self) -> None:
        for name, price in asdict(self).items():
            object.__setattr__(self, name, _checks.number(f"costs.{name}", price, 0, 10**12))


def _costs(name: str, value: object) -> Costs:
    if isinstance(value, Costs):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a mapping such as {{'blocked': 50}}, not {value!r}")
    _checks.known_names(f"entry of {name}", value, [part.name for part in fields(Costs)])
    return Costs(**value)


def _words(*choices: str) -> Check:
    return partial(_checks.one_of, choices=choices)


def _between(low: float, high: float) -> Check:
    return partial(_checks.number, low=low, high=high)


def _one_or_many(high: int) -> Check:
    def check(name: str, value: Any) -> int | tuple[int, ...]:
        if isinstance(value, list | tuple | np.ndarray):
            return tuple(_checks.wholes(name, value, 0, high).tolist())
        return _checks.whole(name, value, 0, high)

    return check


def _demand(name: str, value: object) -> object:
    return value if callable(value) else _checks.one_of(name, value, ("sample", "replay"))


def _day(name: str, value: object) -> str | int:
    return value if isinstance(value, str) else _checks.whole(name, value)


def _booking_lead(name: str, value: object) -> str | int | tuple[int, ...]:
    if isinstance(value, str):
        return _checks.one_of(name, value, ("window", "booked_at"))
    lead: int | tuple[int, ...] = _one_or_many(10**9)(name, value)
    if isinstance(lead, tuple) and (len(lead) != 2 or lead[0] > lead[1]):
        raise ValueError(f"a random {name} is [shortest, longest] in seconds, not {value!r}")
    return lead


def _function(name: str, value: object) -> object:
    if not callable(value):
        raise ValueError(f"{name} must be a function, not {value!r}")
    return value


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def _setting(default: object, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


_SECONDS = partial(_checks.whole, low=1, high=MAX_HORIZON)
_CHANCE = _between(0, 1)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """An environment's keyword arguments, checked. `docs/model.md` describes each."""

    book_ahead: float | None = _setting(None, _CHANCE)
    delta: float = _setting(0.01, _checks.tolerance)
    window: int = _setting(1200, _SECONDS)
    epoch: int = _setting(600, _SECONDS)
    costs: Costs = _setting(Costs(), _costs)

    demand: str | Callable[[np.random.Generator], Trips] = _setting("sample", _demand)
    demand_scale: float = _setting(1.0, _between(0, 10**6))
    split: str | None = _setting(None, _words("train", "test", "all"))
    day: str | int | None = _setting(None, _day)

    fleet: int | tuple[int, ...] | None = _setting(None, _one_or_many(MAX_DRIVERS))
    travel_time: int | tuple[int, ...] = _setting(0, _one_or_many(MAX_HORIZON))
    compliance: float = _setting(1.0, _CHANCE)
    driver_turnover: float = _setting(0.0, _between(0, 10))
    booking_lead: str | int | tuple[int, ...] | None = _setting(None, _booking_lead)
    cancellation: float = _setting(0.0, _CHANCE)
    forecast_error: float = _setting(0.0, _between(0, 3))
    surge_chance: float = _setting(0.0, _CHANCE)
    surge_factor: float = _setting(2.0, _between(1, 20))
    duration_error: float = _setting(0.0, _between(0, 3))
    on_block: str = _setting("drop", _words("drop", "neighbor"))

    action_mode: str = _setting("offset", _words("offset", "shares", "flows"))
    observation_mode: str = _setting("flat", _words("flat", "dict"))
    lookahead: int | None = _setting(None, _SECONDS)
    bins: int = _setting(4, partial(_checks.whole, low=1, high=120))
    reward: Callable[[dict[str, float]], float] | None = _setting(None, _function)
    event_log: bool = _setting(False, _flag)

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is not None or setting.default is not None:
                checked = setting.metadata["check"](setting.name, value)
                object.__setattr__(self, setting.name, checked)
        if self.window % self.epoch:
            raise ValueError(f"epoch ({self.epoch}) must divide window ({self.window})")

    def to_dict(self) -> dict[str, Any]:
        """The settings as keyword arguments: JSON-able, but for functions."""
        return {name: _plain(value) for name, value in vars(self).items()}


def _plain(value: object) -> object:
    if isinstance(value, Costs):
        return asdict(value)
    return list(value) if isinstance(value, tuple) else value


def check_setting_names(given: Mapping[str, Any]) -> None:
    """Refuse a name that is no setting, even one that an environment takes, such as `threads`."""
    _checks.known_names("setting", given, [setting.name for setting in fields(Settings)])


def merge_settings(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Settings:
    """Settings from a scenario's defaults and the user's, which win, price by price for costs."""
    merged = {**defaults, **given}
    check_setting_names(merged)
    if all(isinstance(source.get("costs"), Mapping) for source in (defaults, given)):
        merged["costs"] = {**defaults["costs"], **given["costs"]}
    return Settings(**merged)
