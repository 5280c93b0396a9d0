"""The reference for every claim that something was learned."""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import (
    IDLE_COST,
    REBALANCE,
    BaseAgent,
    Env,
    WrongEnvError,
    assumed_costs,
    require_env,
)


class Suggested(BaseAgent):
    """Play the all-zero action, which follows the environment's suggested plan.

    An untrained network acts much like this, so a policy has learned only what it gains over it.

    Args:
        env: a task, `City-v1` or `Rebalance-v1`, alone or as a vector environment.
        idle_cost: follow the plan that is suggested if an idle driver costs so many dollars a
            minute. It changes only the hires.
    """

    env_id = REBALANCE
    knob = IDLE_COST

    def __init__(self, env: Env, idle_cost: float | None = None) -> None:
        require_env(self, env, ["Rebalance"], ["moves", "regions"])
        city: Any = env.unwrapped
        if city.settings.admission == "caps":  # under which zeros admit by the paper's rule
            raise WrongEnvError("the agent suggested needs admission='priced' or 'guard'", self)
        for name, value in assumed_costs({"idle_cost": idle_cost}).items():
            if getattr(city.settings, name) != value:
                raise ValueError(f"the agent suggested needs an environment with {name}={value}")
        self._shape = city.action_space.shape

    def _action_for(self, observation: Any) -> Any:
        """Return zeros, with a row for each city of a vector environment."""
        return np.zeros(self._shape, np.float32)
