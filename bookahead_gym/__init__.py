"""Gymnasium environments for a ride-hailing fleet in which some rides are booked ahead.

Importing this package registers the environments, which `env_ids()` and `task_ids()` in
`bookahead_gym.envs` list.
"""

from bookahead_gym import _ids
from bookahead_gym.scenario import Scenario, Trips

__version__ = "0.1.0"
__all__ = ["Scenario", "Trips"]

_ids.register()
