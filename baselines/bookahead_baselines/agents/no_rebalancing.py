"""The paper's policy without its moves."""

from typing import Any

import networkx as nx

from bookahead_baselines.agents._base import Env, require_env
from bookahead_baselines.agents.paper import Paper
from bookahead_gym.envs import View, flows_action
from bookahead_gym.planning import rebalance


class NoRebalancing(Paper):
    """Keep the paper's targets and admission, but let each region add and remove its own drivers.

    Args:
        env: the environment, in `flows` mode.
        delta: the share of requests that may be blocked. By default, the environment's.
    """

    def __init__(self, env: Env, delta: float | None = None) -> None:
        super().__init__(env, delta)
        require_env(self, env, modes=["flows"])

    def act(self, view: View) -> Any:
        """Return the paper's plan for a city whose regions have no neighbours."""
        targets, islands = self.targets(view), nx.empty_graph(len(view.graph))
        plan = rebalance(
            islands, active=view.active, idle=view.idle, targets=targets, resize=view.resizable
        )
        return flows_action(view, plan, caps=targets)
