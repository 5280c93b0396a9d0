"""What the city is: its regions, demand, recorded days, forecast, costs and settings.

A `Scenario` is read-only data. It knows nothing of drivers or agents, and comes about in four
ways:

- `Scenario.from_rates` takes a Poisson model of demand, a `DemandModel` (`_demand`).
- `Scenario.from_trips` takes recorded days (`_trips`), and fits such a model to those that are
  not held out for testing (`_fitting`).
- `Scenario.from_counts` does the same for days that are only numbers of rides (`_counts`).
- `Scenario.load` finds a folder, a built-in or a plugin (`_catalog`), and reads it (`_storage`)
  or builds it (`_generated`, `_chicago`).

A scenario may also say which of its rides are booked (`_bookings`), or learn that from its trips.
An environment then merges the scenario's defaults with the user's `Settings` (`_settings`), and
derives the `Forecast` that the platform plans with (`_forecast`). Every constructor checks its
input against `_limits`, because the simulator's compiled code checks no index.
"""

from bookahead_gym.scenario._bookings import Bookings
from bookahead_gym.scenario._catalog import scenario_names
from bookahead_gym.scenario._counts import Counts
from bookahead_gym.scenario._demand import DemandModel
from bookahead_gym.scenario._forecast import Forecast, Stream
from bookahead_gym.scenario._scenario import Scenario
from bookahead_gym.scenario._settings import Costs, Settings
from bookahead_gym.scenario._trips import Trips

__all__ = [
    "Bookings",
    "Costs",
    "Counts",
    "DemandModel",
    "Forecast",
    "Scenario",
    "Settings",
    "Stream",
    "Trips",
    "scenario_names",
]
