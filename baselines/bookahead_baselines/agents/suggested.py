"""The reference for every claim that something was learned."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bookahead_baselines.agents._base import (
    IDLE_COST,
    REBALANCE_V1,
    BaseAgent,
    Env,
    assumed_costs,
    require_env,
)


class Suggested(BaseAgent):
    """Play the all-zero action of `Rebalance-v1`, which follows the environment's suggested plan.

    An untrained network acts much like this, so a policy has learned only what it gains over it.

    Args:
        env: `Rebalance-v1` with `action_mode="moves"`, alone or as a vector environment.
        idle_cost: follow the plan that is suggested if an idle driver costs so many dollars a
            minute. It changes only the hires.
    """

    env_id: ClassVar[str] = REBALANCE_V1
    env_settings: ClassVar[Mapping[str, Any]] = {
        "admission": "priced",
        "action_mode": "moves",
        "observation_mode": "flat",
        "bins": "auto",
        "lookahead": "auto",
    }
    knob = IDLE_COST

    def __init__(self, env: Env, idle_cost: float | None = None) -> None:
        require_env("suggested", env, (REBALANCE_V1,), "moves")
        city: Any = env.unwrapped
        if city.settings.admission == "caps":  # under which zeros admit by the paper's rule
            raise ValueError("the agent suggested needs admission='priced' or 'guard'")
        for name, value in assumed_costs({"idle_cost": idle_cost}).items():
            if city.settings.to_dict()[name] != value:
                raise ValueError(f"the agent suggested needs an environment with {name}={value}")
        self._shape = city.action_space.shape

    def _action_for(self, observation: Any) -> Any:
        """Return zeros, with a row for each city of a vector environment."""
        return np.zeros(self._shape, np.float32)
