"""What an agent observes, field by field, and the records that actions and observations use.

`envs/_step/observations.py` writes the observed fields, and `compact.py` those of the compact mode.
"""

from typing import NamedTuple

import numpy as np

from bookahead_gym.simulator.state.schema import Float32, Struct


class Observed(NamedTuple):
    """A field of the observation."""

    name: str
    shape: str | int  # a number of entries for the whole city, or one of the shapes below
    unit: str
    scale: str  # what it is divided by, except in `observation_mode="dict"`
    meaning: str
    signed: bool = False
    step: str = ""  # if EPOCH or REQUEST, only environments that stop there have it
    needs: tuple[str, ...] = ()  # if there are any, it is there only where one of them is set


REGIONS, BINS, EDGES = "regions", "regions × bins", "edges"  # noqa: RUF001
PROFILE = "regions × 3"  # noqa: RUF001
EPOCH, REQUEST = "epoch", "request"
FLAG = "0 or 1"
_COVER, _TODAY = ("observe_cover",), ("observe_today",)
_OFFERS = ("observe_cover", "booking_control")

USUAL_BINS = 12  # in the look-ahead, by default, and in the nodes of a graph
SCALED_LIMIT = 20.0  # of every value in a scaled observation

# fmt: off
OBSERVED = (
    Observed("active", REGIONS, "drivers", "size", "The drivers on rides that started here."),
    Observed("idle", REGIONS, "drivers", "span", "The drivers who are free to take a ride."),
    Observed("moving", REGIONS, "drivers", "span", "The drivers on their way here."),
    Observed("target", REGIONS, "drivers", "size", "The paper's target supply for this window."),
    Observed("spare", REGIONS, "drivers", "span", "The supply less the target.", signed=True),
    Observed("span", REGIONS, "drivers", "32", "Twice the root of the window's forecast rides."),
    Observed("mean_duration", REGIONS, "seconds", "window",
             "The mean length of the rides that are forecast in this window."),
    Observed("booked", BINS, "rides", "size",
             "The known reservations, yet to start, that will be under way at the bin's end."),
    Observed("carryover", BINS, "rides", "size",
             "The rides under way now that still will be at the bin's end."),
    Observed("inbound", BINS, "rides", "size", "The known drop-offs here within the bin."),
    Observed("forecast", BINS, "rides", "size",
             "The rides that are not known yet and are expected to start within the bin."),
    Observed("outflow", BINS, "drivers", "span", "The starts less the drop-offs, known and "
             "expected, from now to the bin's end.", signed=True),
    Observed("clock", 3, "seconds", "horizon, window, epoch",
             "The time left in the episode, in the window, and until the next epoch."),
    Observed("resizable", 1, FLAG, "", "Whether drivers can be added and removed in this step."),
    Observed("cover", REGIONS, "drivers", "span",
             "The idle drivers that no known reservation of this window needs. It is negative "
             "where a reservation would be missed.", signed=True, needs=_COVER),
    Observed("arriving", BINS, "drivers", "span",
             "The moving drivers who arrive here within the bin.", needs=_COVER),
    Observed("worst", BINS, "drivers", "span",
             "The highest point within the bin of the outflow less the arriving drivers. Known "
             "rides of this window count to the second.", signed=True, needs=_COVER),
    Observed("spread", BINS, "drivers", "span",
             "The standard deviation of `outflow`, if the forecast is right.", needs=_COVER),
    Observed("later_rides", REGIONS, "rides", "3 sizes",
             "The rides forecast to start in the three windows after the look-ahead.",
             needs=_COVER),
    Observed("later_outflow", REGIONS, "drivers", "3 spans",
             "`later_rides`, less those windows' rides to this region.",
             signed=True, needs=_COVER),
    Observed("waiting", REGIONS, "rides", "span", "The requests that wait for a driver.",
             needs=_COVER),
    Observed("overdue", REGIONS, "rides", "span", "The reservations that wait for one.",
             needs=_COVER),
    Observed("travel_time", EDGES, "seconds", "window", "The time that a move takes.",
             needs=_COVER),
    Observed("suggested_moves", EDGES, "drivers", "the origin's span",
             "The drivers whom the suggested plan sends along the edge.",
             step=EPOCH, needs=_COVER),
    Observed("suggested_fleet", REGIONS, "drivers", "span", "The drivers whom the suggested plan "
             "adds, or removes if it is negative.", signed=True, step=EPOCH, needs=_COVER),

    Observed("pending", 1, FLAG, "", "Whether a ride awaits this step's answer.", step=REQUEST),
    Observed("duration", 1, "seconds", "window", "The request's length, as the platform sees it.",
             step=REQUEST),
    Observed("room", 1, "drivers", "the origin's span",
             "The paper's target less the committed peak while the request lasts. The paper's "
             "policy admits the request if this is positive.", signed=True, step=REQUEST),
    Observed("margin", 1, "drivers", "4",
             "The origin's cover while the driver would be away. The guard admits the request if "
             "this is at least 1.", signed=True, step=REQUEST, needs=_COVER),
    Observed("offered", 1, FLAG, "",
             "Whether the pending ride is a reservation on offer, which has no `room` or `margin`.",
             step=REQUEST, needs=_OFFERS),
    Observed("lead", 1, "seconds", "window", "The time until the offered ride would start.",
             step=REQUEST, needs=_OFFERS),
    Observed("promised", 1, "rides", "the origin's span then",
             "The rides already promised from the offer's origin, in the window of its start.",
             step=REQUEST, needs=_OFFERS),
    Observed("origin", REGIONS, FLAG, "", "Whether the pending ride starts here.", step=REQUEST),
    Observed("destination", REGIONS, FLAG, "", "Whether the pending ride ends here.", step=REQUEST),

    Observed("surprise", REGIONS, "rides", "span", "The rides seen less those expected, in this "
             "window and the earlier ones. Each window counts half as much as the next.",
             signed=True, needs=_TODAY),
    Observed("demand_shift", REGIONS, "share", "0.25", "The share by which demand is estimated to "
             "exceed its forecast, for one window's length from now.",
             signed=True, needs=_TODAY),
    Observed("extra_rides", REGIONS, "rides", "span", "The rides not yet known that this adds to "
             "the forecast, in that time.", signed=True, needs=_TODAY),
    Observed("city_surprise", 1, "share", "0.25", "The whole city's `surprise`, over the rides "
             "expected with the same weights.", signed=True, needs=_TODAY),
    Observed("city_shift", 1, "share", "0.25", "The whole city's `demand_shift`.",
             signed=True, needs=_TODAY),
    Observed("weekday", 7, FLAG, "", "Which day of the week it is, from Monday. All are 0 if the "
             "episode has no date.", needs=_TODAY),
)

# The compact observation has these fields, and then those of `SHARED_WITH_COMPACT`.
COMPACT = (
    Observed("active", REGIONS, "drivers", "size", "The drivers on rides that started here."),
    Observed("idle", REGIONS, "drivers", "span", "The drivers who are free to take a ride."),
    Observed("cover", REGIONS, "drivers", "span",
             "The idle drivers that no known reservation of this window needs.", signed=True),
    Observed("queued", REGIONS, "rides", "span",
             "The requests and the reservations that wait for a driver."),
    Observed("booked", PROFILE, "rides", "size / 4", "The known reservations, yet to start, that "
             "will be under way after a quarter, a half and the whole of the look-ahead."),
    Observed("surplus", REGIONS, "drivers", "span", "The drivers whom the suggested plan expects "
             "to have left here at the worst moment, before any move.", signed=True),
    Observed("spread", REGIONS, "drivers", "span", "The standard deviation of `surplus`."),
    Observed("midway_outflow", REGIONS, "drivers", "span", "The drivers that the region is "
             "expected to lose from the worst moment to the look-ahead's middle.", signed=True),
    Observed("final_outflow", REGIONS, "drivers", "span",
             "The same, up to the look-ahead's end.", signed=True),
    Observed("later_outflow", REGIONS, "drivers", "3 spans", "The rides from the region less those "
             "to it, as forecast for the three windows after the look-ahead.", signed=True),
    Observed("near_surplus", REGIONS, "drivers", "span", "The mean of `surplus` over the region "
             "and its neighbours. Every mean weights the regions by their spans.", signed=True),
    Observed("near_outflow", REGIONS, "drivers", "span",
             "The same mean of `final_outflow`.", signed=True),
    Observed("far_surplus", REGIONS, "drivers", "span",
             "The same mean of `near_surplus`, which reaches two moves away.", signed=True),
    Observed("far_outflow", REGIONS, "drivers", "span",
             "The same mean of `near_outflow`.", signed=True),
    Observed("far_later_outflow", REGIONS, "drivers", "3 spans",
             "The same mean, taken twice, of `later_outflow`.", signed=True),
    Observed("window_rides", REGIONS, "rides", "size", "The rides forecast in this window."),
    Observed("mean_duration", REGIONS, "seconds", "window", "The mean length of those rides."),
    Observed("log_span", REGIONS, "", "", "The logarithm of (span / 8 drivers).", signed=True),
    Observed("near_log_span", REGIONS, "", "",
             "The mean of `log_span` over the region and its neighbours.", signed=True),
    Observed("move_time", REGIONS, "seconds", "epoch", "The mean time of a move to a neighbour."),
    Observed("city_surplus", 1, "drivers", "span", "The city's mean of `surplus`.", signed=True),
    Observed("city_outflow", 1, "drivers", "span",
             "The city's mean of `final_outflow`.", signed=True),
    Observed("ending", 1, "share", "", "It rises from 0 to 1 over the last three windows."),
)
# fmt: on
SHARED_WITH_COMPACT = tuple(
    field
    for field in OBSERVED
    if field.name in ("clock", "resizable") or field.step == REQUEST or field.needs == _TODAY
)


class Interface(Struct):
    """The constants of actions and observations."""

    action_mode: int
    """The position of the setting `action_mode` among ACTION_MODES."""
    is_compact: bool
    """Whether the observation is the compact one."""
    observes_today: bool
    """Whether it has the fields of `observe_today`."""
    observes_settings: bool
    """Whether it ends with `shown_settings`."""
    stride: int
    """The distance in the observation from one region's entry of a field to the next region's."""
    bins: int
    """The number of entries that a binned field has for each region."""
    largest_count: float
    """The most drivers that an entry of a `flows` action can stand for."""
    reward_factor: float
    """The inverse of the environment's `reward_scale`."""
    limit: Float32
    """The bound to which observed values are clipped."""
    per_horizon: Float32
    """The factor that scales the time left in the episode."""
    per_window: Float32
    """The factor that scales the times that are shown in windows."""
    per_epoch: Float32
    """The factor that scales the times that are shown in epochs."""
    per_margin: Float32
    """The factor that scales a request's margin."""
    per_share: Float32
    """The factor that scales the shares by which demand differs from its forecast."""
    usual_travel: float
    """The median of the seconds that a move takes."""
    safety: float
    """The safety, in standard deviations, up to which the suggested plan hires."""
    wish_cubic: float
    """The spans by which the cube of a wish counts, in a `regions` action."""
    starting_scarcity: float
    """The scarcity price that the entries of a `regions` action add to."""
    starting_duration: float
    """The duration price that they add to."""


class Cell(Struct):
    """The constants of one region in one window."""

    span: float
    """The unit of drivers in actions: twice the root of the rides that are forecast."""
    quiet: bool
    """Whether no unknown ride is expected at all."""
    per_span: Float32
    """The factor that scales the observed fields that are shown in spans."""
    per_size: Float32
    """The factor that scales the observed fields that are shown in the region's size."""
    shown_span: Float32
    """The observed field `span`, already scaled."""
    shown_duration: Float32
    """The observed field `mean_duration`, already scaled."""


class Expected(Struct):
    """The forecast for one region and bin, as it is seen from one slot of time."""

    rides: Float32
    """The rides not yet known that are expected to start in the bin, as the slot opens."""
    rides_change: Float32
    """The change in `rides` by the time that the slot closes."""
    outflow: Float32
    """The unknown rides' starts less their drop-offs up to the bin's end, as the slot opens."""
    outflow_change: Float32
    """The change in `outflow` by the time that the slot closes."""


class Variance(Struct):
    """The uncertainty of an entry of `city.expected`."""

    variance: Float32
    """The variance of the outflow, as the slot opens."""
    change: Float32
    """The change in `variance` by the time that the slot closes."""


class LaterForecast(Struct):
    """The forecast for one region, in the windows that follow the look-ahead."""

    rides: Float32
    """The observed field `later_rides`, already scaled."""
    outflow: Float32
    """The observed field `later_outflow`, already scaled."""


class Projection(Struct):
    """How far one region's idle drivers are expected to fall within one bin."""

    worst: float
    """The highest net outflow of drivers from now, at any time within the bin."""
    spread: float
    """The standard deviation of the outflow up to the bin's end."""


class Stock(Struct):
    """A region's drivers, as the suggested plan sees them."""

    worst_bin: int
    """The time bin that holds the region's worst moment."""
    own_surplus: float
    """The idle drivers who are expected to be left at the worst moment, if none is moved."""
    surplus: float
    """The same after the moves that are planned so far, less the drivers that an action wishes."""
    spread: float
    """The standard deviation of `surplus`."""
    per_spread: float
    """The inverse of `spread`, which saves a division."""
    own_free: float
    """The drivers whom the region can send away."""
    free: float
    """Those of them whom the plan has not sent so far."""
    reluctance: float
    """The factor on the leeway of the edges out of the region."""


class Flow(Struct):
    """A directed edge, as the suggested plan sees it."""

    drivers: float
    """The drivers whom the plan moves along the edge, before rounding."""
    share: float
    """The destination's spread over the sum of both ends' spreads."""
    leeway: float
    """The standard deviations by which the two ends' safeties may differ with no move."""


# A record with a field for each observed field.
FIELD_STARTS = np.dtype(list({field.name: np.int64 for field in OBSERVED + COMPACT}.items()))
