"""The event log: every ride's fate and every change to the drivers, as a table."""

import numpy as np

from bookahead_gym.simulator.conditions import CONDITIONS
from bookahead_gym.simulator.conditions._condition import Outcome
from bookahead_gym.simulator.state import records
from bookahead_gym.simulator.state.city import CityArrays
from bookahead_gym.support.types import Array, Records

_NO_VALUE = -1
_OUTCOMES = {
    records.UNDER_WAY: Outcome("served", dated_by="start"),
    records.DONE: Outcome("served", dated_by="start"),
    records.BLOCKED: Outcome("blocked", dated_by="start"),
    records.MISSED: Outcome("missed", dated_by="start"),
}
_LONGEST_WORD = max(len(own.event) for one in CONDITIONS for own in one.outcomes.values())
_ROW = np.dtype(
    [
        ("time", np.int64),
        ("event", f"U{_LONGEST_WORD}"),
        ("origin", np.int64),
        ("destination", np.int64),
        ("count", np.int64),
        ("end", np.int64),
        ("reserved", np.bool_),
        ("driver_from", np.int64),
        ("wait", np.int64),
        ("quoted", np.int64),
    ]
)


def event_table(city: CityArrays) -> dict[str, Array]:
    """Return what has happened in a city so far, as columns whose rows are in order of time."""
    rows = np.concatenate([_ride_rows(city), _driver_rows(city)])
    before_any_ride = (rows["time"] == 0) & (rows["end"] == _NO_VALUE)
    rows = rows[np.argsort(rows["time"] - before_any_ride, kind="stable")]
    return {name: rows[name].copy() for name in _ROW.names or ()}


def _ride_rows(city: CityArrays) -> Records:
    """Return a row for each ride that has an outcome, as the conditions that are on declare it."""
    on = [one for one in CONDITIONS if city.rules[one.name]]
    outcomes = _OUTCOMES | {fate: own for one in on for fate, own in one.outcomes.items()}
    indices = np.flatnonzero(city.rides["fate"][: city.run["ride_count"]] > records.BOOKED)
    rides, now = city.rides[indices], city.run["now"]
    fates, rows = rides["fate"], np.zeros(len(rides), _ROW)
    for name in ("origin", "destination", "reserved"):
        rows[name] = rides[name]
    rows["count"], rows["quoted"] = 1, rides["estimate"] - rides["start"]
    for fate in np.unique(fates).tolist():
        if fate not in outcomes:
            raise NotImplementedError(f"no condition that is on has fate {fate} in its `outcomes`")
        (event, dated_by), chosen = outcomes[fate], fates == fate
        table = city.rides if dated_by in rides.dtype.names else city.details
        rows["event"][chosen], rows["time"][chosen] = event, table[dated_by][indices[chosen]]
    end_is_known = np.isin(fates, (records.DONE, records.DONE_LATE))
    end_is_known |= city.run["phase"] == records.FINISHED
    # As in a view, a ride that has outlasted its estimate is expected to end in a second.
    soonest = np.isin(fates, (records.UNDER_WAY, records.UNDER_WAY_LATE)) * (now + 1)
    rows["end"] = np.where(end_is_known, rides["end"], np.maximum(rides["estimate"], soonest))
    rows["driver_from"] = np.where(rows["event"] == "served", rows["origin"], _NO_VALUE)
    if len(city.details):
        details, late = city.details[indices], np.isin(fates, records.LATE_FATES)
        rows["driver_from"][late] = details["source"][late]
        rows["quoted"][late] -= details["delay"][late]
        rows["wait"] = np.where(fates == records.WAITING, now - rides["start"], details["delay"])
    return rows


def _driver_rows(city: CityArrays) -> Records:
    """Return a row for each move and each change to a region's fleet, epoch by epoch."""
    epochs = int(city.run["epoch_index"] + (city.run["phase"] != records.AT_EPOCH))
    regions = np.arange(len(city.regions))
    sources = [("moved", city.move_history, city.edges["origin"], city.edges["destination"])]
    sources += [(name, city.history[name], regions, regions) for name in city.history.dtype.names]
    parts = []
    for word, counts, origins, destinations in sources:
        epoch, place = np.nonzero(counts[:epochs])
        rows = np.zeros(len(epoch), _ROW)
        rows["time"], rows["event"] = epoch * city.rules["epoch"], word
        rows["origin"], rows["destination"] = origins[place], destinations[place]
        rows["count"] = counts[epoch, place]
        rows["end"] = rows["driver_from"] = _NO_VALUE
        parts.append(rows)
    return np.concatenate(parts)
