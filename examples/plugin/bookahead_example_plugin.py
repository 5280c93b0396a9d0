"""An agent and a scenario. The entry points in `pyproject.toml` give them their names."""

from typing import Any

import networkx as nx
import numpy as np

from bookahead_baselines import PlanningAgent
from bookahead_gym import Scenario
from bookahead_gym.envs import View, targets_action


class Cushion(PlanningAgent):
    """The paper's policy with a few more drivers in every region: `cushion,drivers=5`."""

    env_id = "BookAhead/Rebalance-v0"  # which admits by the paper's caps

    def __init__(self, env: Any, drivers: int = 3) -> None:
        super().__init__(env)
        self.drivers = drivers

    def act(self, view: View) -> Any:
        return targets_action(view, view.targets + self.drivers)


def ring(regions: int = 6) -> Scenario:
    """A ring road on which every ride ends one region further on: `ring,regions=12`."""
    return Scenario.from_rates(
        nx.cycle_graph(regions),
        rates=0.03,
        durations=np.linspace(300, 900, 13),
        destinations=np.roll(np.eye(regions), 1, axis=1),
        horizon=7200,
        name="ring",
        description=f"A ring road of {regions} regions, with all rides going one way.",
    )
