"""Play an evening in Manhattan with the paper's policy, and the same evening at random."""

import gymnasium
import numpy as np

env = gymnasium.make("bookahead_gym:BookAhead/Rebalance-v0", scenario="manhattan", book_ahead=0.3)
env.action_space.seed(0)

for policy in ("paper", "random"):
    observation, info = env.reset(seed=0)  # the seed alone decides the trips
    terminated = False
    while not terminated:
        action = env.action_space.sample()
        if policy == "paper":  # an action is an offset from the paper's targets and caps
            action = np.zeros_like(action)
        observation, reward, terminated, truncated, info = env.step(action)
    metrics = info["metrics"]
    print(
        f"{policy}: ${metrics['cost']:,.0f}, {metrics['unserved_rate']:.1%} of rides unserved, "
        f"{metrics['idle_drivers']:.0f} drivers idle"
    )
