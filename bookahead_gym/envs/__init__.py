"""The Gymnasium environments, and what planning agents use with them."""

from bookahead_gym.envs._actions import flows_action, targets_action
from bookahead_gym.envs._single import AdmissionEnv, DispatchEnv, RebalanceEnv
from bookahead_gym.envs._vector import BookAheadVectorEnv
from bookahead_gym.envs._view import View

__all__ = [
    "AdmissionEnv",
    "BookAheadVectorEnv",
    "DispatchEnv",
    "RebalanceEnv",
    "View",
    "flows_action",
    "targets_action",
]
