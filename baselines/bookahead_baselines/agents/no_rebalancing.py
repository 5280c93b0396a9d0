"""The paper's policy without its moves."""

from typing import Any

import networkx as nx

from bookahead_baselines.agents._base import DISPATCH, REBALANCE, Env, require_env
from bookahead_baselines.agents.paper import Paper
from bookahead_gym.envs import View, flows_action
from bookahead_gym.planning import rebalance


class NoRebalancing(Paper):
    """The paper's targets and admission. Each region adds and removes its own drivers."""

    def __init__(self, env: Env, delta: float | None = None) -> None:
        super().__init__(env, delta)
        require_env("no-rebalancing", env, (REBALANCE, DISPATCH), "flows")

    def act(self, view: View) -> Any:
        """The paper's flow, on regions that have no neighbours."""
        targets, islands = self._targets(view), nx.empty_graph(len(view.graph))
        plan = rebalance(
            islands, active=view.active, idle=view.idle, targets=targets, resize=view.resizable
        )
        return flows_action(view, plan, caps=targets)
