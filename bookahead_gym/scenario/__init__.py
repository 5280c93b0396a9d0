"""What the city is: regions, trips, demand, forecast, costs and settings."""

from bookahead_gym.scenario._catalog import scenario_names
from bookahead_gym.scenario._demand import DemandModel
from bookahead_gym.scenario._forecast import Forecast
from bookahead_gym.scenario._scenario import Scenario
from bookahead_gym.scenario._settings import Costs, Settings
from bookahead_gym.scenario._trips import Trips

__all__ = ["Costs", "DemandModel", "Forecast", "Scenario", "Settings", "Trips", "scenario_names"]
