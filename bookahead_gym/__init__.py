"""Gymnasium environments for a ride-hailing fleet in which some rides are booked ahead."""

from bookahead_gym.scenario import Scenario, Trips

__version__ = "0.1.0"
__all__ = ["Scenario", "Trips"]
