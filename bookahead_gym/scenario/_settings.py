"""The settings of an environment, and its costs.

Each is declared once, with its default, its check, its unit and its meaning. The classes' help and
the tables in the docs are written from those declarations. A setting is checked on its own here;
the simulator checks it against the scenario and the other settings.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bookahead_gym._fields import extend_help, heading
from bookahead_gym.scenario._limits import MAX_DRIVERS, MAX_HORIZON
from bookahead_gym.scenario._trips import Trips
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats

Check = Callable[[str, Any], Any]
_Lengths = TypeVar("_Lengths", float, Floats)

LOSSES = ("blocked", "missed", "declined")  # the ways to lose a ride, each a field of `Costs`
_OBSERVATION_MODES = ("flat", "unclipped", "dict", "graph", "compact")
ACTION_MODES = ("offset", "shares", "flows", "moves", "regions")


class Role(Enum):
    """What a setting is about."""

    PROBLEM = auto()
    CONDITION = auto()  # an operating condition, with a file in `simulator/conditions`
    INTERFACE = auto()  # how an agent sees and acts, which changes neither the city nor the costs


class Setting(NamedTuple):
    """The declaration of a field of `Settings` or of `Costs`."""

    default: Any
    check: Check  # returns the value in its plain form, or raises a ValueError
    unit: str
    meaning: str
    role: Role = Role.PROBLEM


def _setting(*parts: Any) -> Any:
    """Return a dataclass field that carries a `Setting` of these arguments."""
    setting = Setting(*parts)
    return field(default=setting.default, metadata={"setting": setting})


def declared(owner: Any) -> dict[str, Setting]:
    """Return the declarations of `Settings` or of `Costs`, by name."""
    return {entry.name: entry.metadata["setting"] for entry in fields(owner)}


def explained(owner: Any) -> list[tuple[str, str]]:
    """Return a heading and a text for each field of `Settings` or `Costs`, for their help."""
    entries = []
    for name, one in declared(owner).items():
        shown = "Costs()" if isinstance(one.default, Costs) else repr(one.default)
        entries.append((heading(f"{name}={shown}", one.unit), one.meaning))
    return entries


_DOLLARS = partial(checks.number, low=0, high=10**12)


@dataclass(frozen=True)
class Costs:
    """What the platform pays, in dollars, for each thing that happens in an episode."""

    # fmt: off
    blocked: float = _setting(20.0, _DOLLARS, "dollars", "The cost of a blocked request.")
    missed: float = _setting(100.0, _DOLLARS, "dollars", "The cost of a missed reservation.")
    idle: float = _setting(0.25, _DOLLARS, "dollars a minute",
        "The cost of a driver who is idle, or on the way to another region.")
    move: float = _setting(1.0, _DOLLARS, "dollars", "The cost of a move that a driver follows.")
    fleet: float = _setting(2.0, _DOLLARS, "dollars", "The cost of adding or removing a driver.")
    wait: float = _setting(0.5, _DOLLARS, "dollars a minute",
        "The cost of a request that waits, whether or not it is served in the end.")
    late: float = _setting(2.0, _DOLLARS, "dollars a minute",
        "The cost of a reservation that is past its time, likewise.")
    declined: float = _setting(20.0, _DOLLARS, "dollars",
        "The cost of a reservation that is declined when it is offered.")
    per_minute: float = _setting(0.0, _DOLLARS, "dollars a minute",
        "The further cost of a blocked, missed or declined ride for each minute of its length, as "
        "the platform estimated it.")
    # fmt: on

    def __post_init__(self) -> None:
        for name, cost in declared(self).items():
            object.__setattr__(self, name, cost.check(f"costs.{name}", getattr(self, name)))

    def of_losing(self, seconds: _Lengths, kind: str = "blocked") -> _Lengths:
        """Return the dollars that it costs to lose a ride: its flat cost and its minutes.

        Args:
            seconds: the ride's length as the platform sees it, or an array of such lengths.
            kind: how the ride is lost, which is `"blocked"`, `"missed"` or `"declined"`.
        """
        flat: float = getattr(self, checks.one_of("kind", kind, LOSSES))
        return flat + self.per_minute / 60 * seconds


def _costs(name: str, value: object) -> Costs:
    if isinstance(value, Costs):
        value = vars(value)
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a mapping such as {{'blocked': 50}}, not {value!r}")
    checks.known_names(f"entry of {name}", value, [part.name for part in fields(Costs)])
    return Costs(**value)


def _some_costs(name: str, value: object) -> dict[str, float]:
    checked = vars(_costs(name, value))
    return {part: checked[part] for part in value} if isinstance(value, Mapping) else dict(checked)


def _one_of(*choices: str) -> Check:
    return partial(checks.one_of, choices=choices)


def _between(low: float, high: float) -> Check:
    return partial(checks.number, low=low, high=high)


def _one_or_many(high: int) -> Check:
    """Return a check of a whole number from 0 to `high`, or of a list of such numbers."""

    def check(name: str, value: Any) -> int | tuple[int, ...]:
        if isinstance(value, list | tuple | np.ndarray):
            return tuple(checks.wholes(name, value, 0, high).tolist())
        return checks.whole(name, value, 0, high)

    return check


def _or_auto(check: Check) -> Check:
    """Let a check also pass "auto", which an environment replaces with a number."""
    return lambda name, value: (
        value if isinstance(value, str) and value == "auto" else check(name, value)
    )


def _lookahead(name: str, value: object) -> object:
    return None if value is None else _or_auto(_SECONDS)(name, value)


def _waiting_seconds(name: str, value: object) -> int:
    """Check a time limit. `None` means 0, and infinity means longer than any episode lasts."""
    endless = isinstance(value, float) and value == math.inf
    return checks.whole(name, 10**9 if endless else 0 if value is None else value, 0, 10**9)


def _demand(name: str, value: object) -> object:
    return value if callable(value) else checks.one_of(name, value, ("sample", "replay"))


def _day(name: str, value: object) -> str | int:
    return value if isinstance(value, str) else checks.whole(name, value)


def _booking_lead(name: str, value: object) -> str | int | tuple[int, ...]:
    if isinstance(value, str):
        return checks.one_of(name, value, ("window", "booked_at"))
    lead: int | tuple[int, ...] = _one_or_many(10**9)(name, value)
    if isinstance(lead, tuple) and (len(lead) != 2 or lead[0] > lead[1]):
        raise ValueError(f"a random {name} is [shortest, longest] in seconds, not {value!r}")
    return lead


def _keys(name: str, value: object) -> tuple[str, ...]:
    keys = [value] if isinstance(value, str) else value
    if not isinstance(keys, list | tuple) or not all(isinstance(key, str) for key in keys):
        raise ValueError(f"{name} must be a list such as ['costs.idle'], not {value!r}")
    return tuple(keys)


def _function(name: str, value: object) -> object:
    if not callable(value):
        raise ValueError(f"{name} must be a function, not {value!r}")
    return value


_SECONDS = partial(checks.whole, low=1, high=MAX_HORIZON)
_PROBABILITY = _between(0, 1)


_CONDITION, _INTERFACE = Role.CONDITION, Role.INTERFACE


@dataclass(frozen=True, kw_only=True)
class Settings:
    """An environment's keyword arguments, checked.

    A scenario or an environment's id may have other defaults than those below.
    """

    # fmt: off
    book_ahead: float | None = _setting(None, _PROBABILITY, "chance",
        "Every ride is a reservation with this chance. Unset, it is 0.3, unless the scenario has "
        "bookings of its own, which a value replaces, leads and all.")
    delta: float = _setting(0.01, checks.tolerance, "share",
        "The share of requests that the paper's targets allow to be blocked, between 0 and 1.")
    window: int = _setting(1200, _SECONDS, "seconds",
        "The length of a window, at whose start targets are set and drivers can be hired.")
    epoch: int = _setting(600, _SECONDS, "seconds",
        "The time between two chances to move drivers. It must divide the window.")
    costs: Costs = _setting(Costs(), _costs, "",
        "The costs to change, as a mapping such as `{'missed': 50}`.")

    demand: str | Callable[[np.random.Generator], Trips] | None = _setting(None, _demand, "",
        "`'sample'` draws rides from the scenario's model, and `'replay'` plays a recorded day. A "
        "function is given a NumPy generator and returns `Trips`. Unset, a scenario that has test "
        "days is replayed, and any other is sampled.")
    demand_scale: float = _setting(1.0, _between(0, 10**6), "factor",
        "It multiplies demand and forecast. A replay drops or repeats trips at random.")
    split: str | None = _setting(None, _one_of("train", "test", "all"), "",
        "The days that a replay draws from: `'train'`, `'test'` or `'all'`. Unset, they are the "
        "training days. The benchmark asks for the test days.")
    day: str | int | None = _setting(None, _day, "",
        "The name or position of the one day to replay. Unset, each episode draws one.")
    forecaster: str | None = _setting(None, _one_of("pooled", "weekday"), "",
        "`'pooled'` forecasts every day from all the training days, and `'weekday'` from those of "
        "its weekday. Sampled demand then draws a weekday for each episode, and follows its fit. "
        "Unset, a replay takes the one that predicts held-out training days better.")

    fleet: int | tuple[int, ...] | None = _setting(None, _one_or_many(MAX_DRIVERS), "drivers",
        "A fixed number of drivers, who start in proportion to the rides forecast for the first "
        "window. A list gives each region's starting drivers. `None` lets the fleet change.",
        _CONDITION)
    travel_time: int | tuple[int, ...] = _setting(0, _one_or_many(MAX_HORIZON), "seconds",
        "The time that a move takes: one number, or one for each of `scenario.graph.edges`. "
        "Drivers on their way are paid as idle and count toward their destination's supply, but "
        "take no ride.", _CONDITION)
    compliance: float = _setting(1.0, _PROBABILITY, "chance",
        "A driver follows a move with this chance. Additions and removals always happen.",
        _CONDITION)
    driver_turnover: float = _setting(0.0, _between(0, 10), "per driver-hour",
        "The rate at which idle drivers log off, and at which others log on where rides are "
        "forecast, at no cost. In a fixed fleet the two come in pairs.", _CONDITION)
    booking_lead: str | int | tuple[int, ...] | None = _setting(None, _booking_lead, "seconds",
        "How long before its start a reservation becomes known: a number, or `[low, high]` for a "
        "uniform draw. `'window'` is at the start of its window, and `'booked_at'` is as the "
        "scenario has it. Unset, it is `'booked_at'` where the scenario has leads.", _CONDITION)
    cancellation: float = _setting(0.0, _PROBABILITY, "chance",
        "A reservation is cancelled with this chance, at a uniform time between becoming known "
        "and starting. The platform learns of it then.", _CONDITION)
    forecast_error: float = _setting(0.0, _between(0, 3), "",
        "Demand is the forecast times a hidden lognormal factor for each region and window, with "
        "mean 1 and this standard deviation.", _CONDITION)
    surge_chance: float = _setting(0.0, _PROBABILITY, "chance",
        "A region's demand surges in a window with this chance, unannounced.", _CONDITION)
    surge_factor: float = _setting(2.0, _between(1, 20), "factor",
        "A surge multiplies demand by this.", _CONDITION)
    duration_error: float = _setting(0.0, _between(0, 3), "",
        "The platform sees each duration times a lognormal factor with mean 1 and this standard "
        "deviation. It expects a ride past its estimate to end in the next second.", _CONDITION)
    on_block: str = _setting("drop", _one_of("drop", "neighbor"), "",
        "With `'neighbor'`, the adjacent region with the most idle drivers sends one to a blocked "
        "request, which ends later by the travel time. It still counts and costs as blocked.",
        _CONDITION)
    max_wait: int = _setting(0, _waiting_seconds, "seconds",
        "An admitted request with no driver waits so long for its pickup, first come first served, "
        "and is then blocked. Its ride takes its full duration from the pickup.",
        _CONDITION)
    reach: int = _setting(0, _waiting_seconds, "seconds",
        "A ride with no driver of its own region gets one from the nearest region within so long "
        "a drive, if the guard can spare one there and the pickup is in time. The drive counts as "
        "the rider's wait and as the driver's idle time.", _CONDITION)
    grace: int = _setting(0, _waiting_seconds, "seconds",
        "A reservation with no driver waits so long, ahead of every request, and is then missed.",
        _CONDITION)
    booking_control: bool = _setting(False, checks.flag, "",
        "A reservation is offered when it is booked, and may be declined. An accepted one is a "
        "promise. It needs a `booking_lead`.", _CONDITION)

    admission: str = _setting("priced", _one_of("caps", "guard", "priced"), "",
        "How requests are admitted: `'caps'` by the paper's eq. 1, `'guard'` if no known "
        "reservation needs the driver, and `'priced'` if the action's prices also allow it. Where "
        "the agent answers each request, the default `'caps'` leaves all to it, and the others add "
        "the guard.", _INTERFACE)
    action_mode: str = _setting("moves", _one_of(*ACTION_MODES), "",
        "The form of the action on supply: `'regions'`, `'moves'`, `'flows'`, `'offset'` or "
        "`'shares'`.", _INTERFACE)
    observation_mode: str = _setting("flat", _one_of(*_OBSERVATION_MODES), "",
        "`'flat'` gives one scaled Box, `'unclipped'` the same without its bounds, and `'dict'` "
        "the same fields in plain units. `'graph'` gives the scaled fields by node and by edge, "
        "and `'compact'` gives one small Box with a few features for each region.", _INTERFACE)
    lookahead: int | None = _setting("auto", _lookahead, "seconds",
        "How far ahead the binned fields of the observation reach. `None` is one window, and "
        "`'auto'` is whole windows that cover an epoch and four typical moves.", _INTERFACE)
    bins: int = _setting("auto", _or_auto(partial(checks.whole, low=1, high=120)), "",
        "The observation cuts a window into so many equal time bins. `'auto'` gives 12 in the "
        "look-ahead.", _INTERFACE)
    observe_cover: bool = _setting(True, checks.flag, "",
        "Observe the cover, the queues, the worst outflow and the suggested plan, none of which "
        "the paper has. The graph and the compact observation always do.", _INTERFACE)
    observe_today: bool = _setting(False, checks.flag, "",
        "Add the observed fields that say how today's demand compares with its forecast, and the "
        "weekday. They come last, and change no other field.", _INTERFACE)
    observe_settings: tuple[str, ...] | None = _setting(None, _keys, "",
        "The settings whose values end the observation, as the field `settings`, such as "
        "`['costs.idle']`. Unset, they are the keys of `vary` in alphabetical order.", _INTERFACE)
    assumed_costs: dict[str, float] | None = _setting(None, _some_costs, "",
        "Costs that the agent is shown, and that the suggested plan hires for, in place of the "
        "true ones, such as `{'idle': 0.5}`. Rewards and metrics keep to `costs`.", _INTERFACE)
    reward: Callable[[dict[str, float]], float] | None = _setting(None, _function, "",
        "A function from a step's dollars, by kind of cost, to the reward.", _INTERFACE)
    event_log: bool = _setting(False, checks.flag, "",
        "Keep what `event_log()` needs to list the episode's events.", _INTERFACE)
    # fmt: on

    def __post_init__(self) -> None:
        for name, setting in declared(self).items():
            value = getattr(self, name)
            if value is not None or setting.default is not None:
                object.__setattr__(self, name, setting.check(name, value))
        if self.window % self.epoch:
            raise ValueError(f"epoch ({self.epoch}) must divide window ({self.window})")

    @property
    def shown_costs(self) -> Costs:
        """The costs as the agent is shown them, which is with any `assumed_costs` in place."""
        return replace(self.costs, **self.assumed_costs or {})

    def to_dict(self) -> dict[str, Any]:
        """Return keyword arguments that give these settings again, whatever a scenario's defaults.

        All but functions can be written as JSON.
        """
        return {name: _plain(value) for name, value in vars(self).items()}


extend_help(Costs, "Costs", explained(Costs))
extend_help(Settings, "Settings", explained(Settings))


def _plain(value: object) -> object:
    if isinstance(value, Costs):
        return dict(vars(value))
    return list(value) if isinstance(value, tuple) else value


def merge_settings(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Settings:
    """Return the `given` settings over the `defaults`. Their costs are merged entry by entry."""
    merged = {**defaults, **given}
    checks.known_names("setting", merged, declared(Settings))
    if all(isinstance(source.get("costs"), Mapping) for source in (defaults, given)):
        merged["costs"] = {**defaults["costs"], **given["costs"]}
    return Settings(**merged)
