"""Gymnasium environments for a ride-hailing fleet in which some rides are booked ahead.

Importing this package registers the environments, which `env_ids()` and `task_ids()` in
`bookahead_gym.envs` list.
"""

import warnings

import gymnasium

from bookahead_gym import _versions
from bookahead_gym.scenario import Scenario, Trips

__version__ = "0.1.0"
__all__ = ["Scenario", "Trips"]

# Gymnasium calls every version but the last out of date. Here -v0 stays supported.
warnings.filterwarnings("ignore", r".*BookAhead/\w+-v0 is out of date", DeprecationWarning)

for _id in [*_versions.ENVS, *_versions.TASKS]:
    _env = _versions.ENVS.get(_id, _versions.TASK_ENV)
    gymnasium.register(
        _id,
        entry_point=f"bookahead_gym.envs:{_env.class_name}",
        vector_entry_point=f"bookahead_gym.envs._vector:{_env.vector_name}",
        kwargs=dict(_versions.TASKS.get(_id, {})),
    )
