"""A city: every array that compiled code knows of."""

from types import SimpleNamespace
from typing import Annotated

import numpy as np

from bookahead_gym.planning._flow import EDGE, NODE, SITE
from bookahead_gym.planning._tabulated import BAND
from bookahead_gym.simulator.state import records
from bookahead_gym.simulator.state.action import ACTION_STARTS
from bookahead_gym.simulator.state.interface import (
    FIELD_STARTS,
    Cell,
    Expected,
    Flow,
    Interface,
    LaterForecast,
    Projection,
    Stock,
    Variance,
)
from bookahead_gym.simulator.state.schema import (
    EPISODE,
    KEPT,
    TABLE,
    WORKING,
    Extensible,
    Grid,
    Rows,
    array,
)
from bookahead_gym.support.types import Array, Record, Records


class City(Extensible):
    """One city, as compiled code sees it. Conditions add further arrays in their own files."""

    run: records.Run = array(EPISODE)
    """The clock and the city-wide counts."""
    regions: Rows[records.Region] = array(EPISODE, "regions")
    """Each region's counts."""
    moves: Annotated[Array, int] = array(EPISODE, "edges")
    """The drivers who were sent along each directed edge at the last epoch."""
    reported_units: Annotated[Array, int] = array(EPISODE, "cost_parts")
    """The units of each cost that earlier steps have already reported."""
    reported_seconds: Annotated[Array, int] = array(EPISODE, "cost_parts")
    """For each way of losing a ride, the quoted seconds that earlier steps have reported."""
    reported_by_region: Annotated[Array, int] = array(EPISODE, "regions", "cost_parts", "2")
    """Each region's share of `reported_units` and of `reported_seconds`, if they are asked for."""
    reported_requests: Annotated[Array, int] = array(EPISODE, "regions")
    """Each region's requests that earlier steps have reported, if they are asked for."""
    details: Rows[records.Detail] = array(EPISODE, "detailed_rides")
    """What the conditions keep for each of `rides`. It is empty if none of them keeps anything."""
    outlook: Grid[records.Outlook] = array(EPISODE, "slots", "regions")
    """The known starts and ends of rides in each slot of time."""
    arriving: Annotated[Array, np.int32] = array(EPISODE, "cover_slots", "regions")
    """The moving drivers, by the slot and the region in which they arrive."""
    seen: Annotated[Array, np.int32] = array(EPISODE, "windows", "regions")
    """The reservations booked so far and the requests of past windows, by their start."""
    admission_prices: Rows[records.AdmissionPrices] = array(EPISODE, "regions")
    """The prices that the last action set."""
    verdicts: Rows[records.Verdict] = array(EPISODE, "verdicts")
    """How each of `rides` was decided."""
    calendar: Annotated[Array, np.uint32] = array(EPISODE, "pages")
    """For each page of time, one more than the position of its first event, or 0."""
    history: Grid[records.History] = array(EPISODE, "logged_epochs", "regions")
    """The changes to the fleet in each epoch, for the event log."""
    move_history: Annotated[Array, int] = array(EPISODE, "logged_epochs", "edges")
    """The moves of each epoch, for the event log."""
    suggested_moves: Annotated[Array, int] = array(EPISODE, "edges")
    """The drivers whom the suggested plan sends along each directed edge."""

    seeding: records.Seeding = array(KEPT)
    """What decides the next episode."""
    wanted_values: Annotated[Array, int] = array(KEPT, "varied")
    """For each setting that varies, the position of the value to take next, or DRAW."""
    rides: Rows[records.Ride] = array(KEPT, "rides")
    """The episode's rides in order of their start, followed by one that never starts."""
    dropoffs: Annotated[Array, int] = array(KEPT, "dropoffs")
    """Each ride's end and position, packed as `end << 32 | position`, in ascending order."""
    reservations: Annotated[Array, np.uint32] = array(KEPT, "rides")
    """The positions of the reservations in `rides`."""
    carryover: Annotated[Array, np.uint32] = array(KEPT, "rides")
    """The positions of the rides that were under way or waiting when the window opened."""
    checkpoint_bits: Grid[records.BitmapWord] = array(KEPT, "regions", "bitmap_words")
    """Each region's bitmap of those seconds of the window that are checkpoints."""
    committed_changes: Annotated[Array, np.int32] = array(KEPT, "checkpoints")
    """The change in a region's committed rides at each checkpoint."""
    cover_changes: Annotated[Array, np.int32] = array(KEPT, "cover_points")
    """The known arrivals of drivers less the known reservations, at each checkpoint."""
    checkpoint_times: Annotated[Array, np.float32] = array(KEPT, "cover_points")
    """The time of each checkpoint, or NaN while it belongs only to a hidden reservation."""
    events: Rows[records.PendingEvent] = array(KEPT, "events")
    """The conditions' pending events, in no order."""
    event_heap: Annotated[Array, np.uint32] = array(KEPT, "events")
    """The positions of the events up to the calendar's open page, as a binary heap."""
    low_points: Annotated[Array, np.int32] = array(KEPT, "verdicts")
    """For a pivotal request, the last time at which a known arrival would have changed its fate."""
    stocks: Rows[Stock] = array(KEPT, "regions")
    """The regions, as the suggested plan sees them."""
    flows: Rows[Flow] = array(KEPT, "edges")
    """The directed edges, as the suggested plan sees them."""

    edges: Annotated[Records, EDGE] = array(WORKING, "edges")
    """The directed edges, with the result of the min-cost flow."""
    sites: Annotated[Records, SITE] = array(WORKING, "regions")
    """Each region's range of `edges`, and its supply in the min-cost flow."""
    nodes: Annotated[Records, NODE] = array(WORKING, "nodes")
    """The shortest paths of the min-cost flow."""
    grid: Annotated[Array, int] = array(WORKING, "grid")
    """The seconds into the window at which the paper's bound on blocking is evaluated."""
    peaks: Annotated[Array, int] = array(WORKING, "grid")
    """One region's highest count of committed rides after each time of `grid`."""
    demand_factors: Annotated[Array, float] = array(WORKING, "regions")
    """The hidden factor on each region's demand, in the window that is being sampled."""
    scratch: Annotated[Array, int] = array(WORKING, "scratch")
    """Room for a number for each ride and each time of `grid`."""
    buckets: Annotated[Array, np.uint32] = array(WORKING, "buckets")
    """The counts of the radix sort that orders the drop-offs."""
    estimates: Grid[records.Estimate] = array(WORKING, "observed_windows", "regions + 1")
    """What is known of today's demand. The last column is for the whole city."""
    known_shares: Annotated[Array, float] = array(WORKING, "observed_windows", "regions")
    """The share of the forecast rides that the platform should know of by now."""
    projection: Grid[Projection] = array(WORKING, "regions", "bins")
    """The outflow of drivers that each region expects in each bin."""

    rules: records.Rules = array(TABLE)
    """The constants of the loop."""
    unit_costs: Annotated[Array, float] = array(TABLE, "cost_parts")
    """The dollars that one unit of each part of the cost comes to."""
    no_factors: Annotated[Array, float] = array(TABLE, "0", "0", fill=lambda _: np.zeros((0, 0)))
    """An empty table to pass for given factors on demand, since compiled code cannot make one."""
    window_edges: Annotated[Array, int] = array(
        TABLE, "windows + 1", fill=lambda setup: setup.forecast.edges
    )
    """The times at which the windows begin and end."""
    forecast_rides: Annotated[Array, float] = array(
        TABLE, "windows", "regions", fill=lambda setup: setup.rides
    )
    """The rides that are forecast to start."""
    booked_shares: Annotated[Array, float] = array(
        TABLE, "windows", "regions", fill=lambda setup: setup.booked_shares
    )
    """The share of those rides that are reservations."""
    leads: Annotated[Array, float] = array(
        TABLE, "leads", fill=lambda setup: () if setup.leads is None else setup.leads
    )
    """Equally likely booking leads, or none if reservations come as their window opens."""
    drift: Annotated[Array, float] = array(TABLE, "2", "2")
    """How far demand is taken to stray from its forecast, as `today.drift_of` gives it."""
    weekdays: Annotated[Array, int] = array(TABLE, "days")
    """Each recorded day's weekday, or else that of sampled demand. Monday is 0, and none is -1."""
    segments: Rows[records.Segment] = array(TABLE, "segments")
    """The stretches of constant demand, in order of time."""
    aliases: Grid[records.Alias] = array(TABLE, "periods", "routes")
    """For each period of the demand model, the table from which a ride's route is drawn."""
    routes: Rows[records.Route] = array(TABLE, "routes")
    """The pairs of regions between which rides go."""
    durations: Annotated[Array, np.int32] = array(TABLE, "routes", "quantiles")
    """Equally likely lengths of each route's rides, in seconds."""
    recorded: Rows[records.RecordedTrip] = array(TABLE, "trips")
    """The trips to replay, day after day."""
    counted: Rows[records.RecordedCount] = array(TABLE, "counts")
    """The counts to replay in place of trips, day after day and in order of period."""
    counted_shares: Annotated[Array, float] = array(TABLE, "periods", "routes")
    """Under uneven bookings, the chance that a counted ride is a reservation."""
    day_bounds: Annotated[Array, int] = array(TABLE, "days + 1")
    """The position in `recorded`, or in `counted`, at which each day begins."""
    value_counts: Annotated[Array, int] = array(
        TABLE, "varied", fill=lambda setup: [len(values) for values in setup.vary.values()]
    )
    """The number of values of each setting that varies."""
    day_setups: Annotated[Array, int] = array(TABLE, "combinations", "days")
    """For each combination of those values and each day, its setup's position in the batch."""
    shown_settings: Annotated[Array, np.float32] = array(TABLE, "keys")
    """The observed field `settings`, already scaled."""
    cells: Grid[Cell] = array(TABLE, "windows", "regions")
    """The constants of each region in each window."""
    bands: Annotated[Records, BAND] = array(TABLE, "windows", "regions", "grid")
    """The part of `tails` that the paper's Theorem 1 needs at each time of `grid`."""
    tails: Annotated[Array, np.float32] = array(TABLE, "entries")
    """Tail probabilities of Poisson distributions, divided by the setting `delta`."""
    interface: Interface = array(TABLE)
    """The constants of actions and observations."""
    field_starts: Annotated[Record, FIELD_STARTS] = array(TABLE)
    """The position at which each field starts in the flat observation, or -1 if it is absent."""
    action_starts: Annotated[Record, ACTION_STARTS] = array(TABLE)
    """The position at which each field starts in the action, or -1 if it is absent."""
    expected: Grid[Expected] = array(TABLE, "slots", "regions", "bins")
    """The forecast that the observation shows during each slot of time."""
    variances: Grid[Variance] = array(TABLE, "slots", "regions", "bins")
    """The variance of the outflow in `expected`."""
    later: Grid[LaterForecast] = array(TABLE, "windows", "regions")
    """The forecast beyond the look-ahead."""
    fixed_features: Annotated[Array, np.float32] = array(TABLE, "windows", "regions * features")
    """The compact observation's regional part, as far as the forecast sets it; or else empty."""
    sweeps: Annotated[Array, int] = array(TABLE, "turns")
    """The edges, in the order in which the suggested plan evens them out."""


class CityArrays(SimpleNamespace):
    """One city for plain Python: the attributes of `City` as NumPy arrays, as in `run["now"]`."""
