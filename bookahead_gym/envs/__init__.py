"""The Gymnasium environments, and what planning agents use with them.

Every environment drives the same simulator. An action passes from `_single.py`, `_vector.py`,
`sb3.py` or `multiagent.py` to a `Stepper` (`_stepper.py`), which holds a batch of cities. It calls
the compiled step in `_step/`, which reads the action, runs the simulator and writes the observation
in the layout of `_spaces.py`. It reports the costs in a table, of which `_info.py` makes the info.
`_base.py` has what the environments offer beside stepping, such as `view()`, which `_snapshot.py`
reads off a city. `_actions.py` turns a plan into an action.
`differentiable/` wraps a vector environment, so that torch can differentiate its cost.
"""

from bookahead_gym._ids import env_ids, find_id, task_ids
from bookahead_gym.envs._actions import flows_action, targets_action
from bookahead_gym.envs._single import AdmissionEnv, DispatchEnv, RebalanceEnv
from bookahead_gym.envs._vector import BookAheadVectorEnv
from bookahead_gym.simulator._metrics import episode_metrics
from bookahead_gym.simulator._view import View
from bookahead_gym.simulator.conditions import hindsight_caveat

__all__ = [
    "AdmissionEnv",
    "BookAheadVectorEnv",
    "DispatchEnv",
    "RebalanceEnv",
    "View",
    "env_ids",
    "episode_metrics",
    "find_id",
    "flows_action",
    "hindsight_caveat",
    "targets_action",
    "task_ids",
]
