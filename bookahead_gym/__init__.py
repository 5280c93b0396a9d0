"""Gymnasium environments for a ride-hailing fleet in which some rides are booked ahead.

Importing this package registers `BookAhead/Rebalance-v0`, `BookAhead/Admission-v0` and
`BookAhead/Dispatch-v0`.
"""

import gymnasium

from bookahead_gym.scenario import Scenario, Trips

__version__ = "0.1.0"
__all__ = ["Scenario", "Trips"]

for _name in ("Rebalance", "Admission", "Dispatch"):
    gymnasium.register(
        f"BookAhead/{_name}-v0",
        entry_point=f"bookahead_gym.envs:{_name}Env",
        vector_entry_point=f"bookahead_gym.envs._vector:{_name.lower()}_vector",
    )
