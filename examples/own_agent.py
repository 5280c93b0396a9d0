"""A planning agent of one's own, on the leaderboard.

From this folder, it also runs as `bookahead benchmark --agent own_agent:Refill,margin=2`.
"""

from typing import Any

import numpy as np

from bookahead_baselines import PlanningAgent
from bookahead_baselines.benchmark import markdown_table, run_benchmark
from bookahead_gym.envs import View, targets_action


class Refill(PlanningAgent):
    """Keep idle drivers for the window's rides, less those that its drop-offs will bring."""

    def __init__(self, env: Any, margin: float = 1.5) -> None:
        super().__init__(env)
        self.margin = margin  # in standard deviations of the number of requests

    def act(self, view: View) -> Any:
        regions, seconds = len(view.idle), view.window_end - view.time
        requests = view.rates.mean(axis=1) * seconds
        booked, under_way = view.reservations, view.under_way
        leaving = requests + np.bincount(booked.origin, booked.start <= view.window_end, regions)
        arriving = np.bincount(under_way.destination, under_way.end <= view.window_end, regions)
        # A ride that starts and ends within the window hands its driver on.
        handed_on = leaving * np.clip(1 - view.durations / seconds, 0, 1).mean(axis=1)
        idle = np.maximum(leaving - arriving - handed_on, 0) + self.margin * np.sqrt(requests)
        return targets_action(view, view.active + view.moving + idle)


if __name__ == "__main__":
    agents: dict[str, Any] = {"paper": "paper", "refill": Refill, "lookahead": "lookahead"}
    print(markdown_table(run_benchmark(agents, "manhattan", episodes=10)))
