"""Play an evening in Manhattan with the all-zero action, and the same evening at random."""

import gymnasium
import numpy as np

env = gymnasium.make("bookahead_gym:BookAhead/Manhattan-v1")
env.action_space.seed(0)
for policy in ("suggested", "random"):
    observation, info = env.reset(seed=0)  # the seed alone decides the trips
    terminated = False
    while not terminated:
        action = env.action_space.sample()
        if policy == "suggested":  # an action bends a plan that the environment suggests
            action = np.zeros_like(action)
        observation, reward, terminated, truncated, info = env.step(action)
    print(
        f"{policy}: ${info['cost']:,.0f}, {info['unserved_rate']:.1%} of rides unserved, "
        f"{info['idle_drivers']:.0f} drivers idle"
    )
