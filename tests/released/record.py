"""Seeded trajectories, as data. `python tests/released/record.py` adds those that are new.

It never changes what is already recorded: that is a promise.
"""

import json
from pathlib import Path

import gymnasium
import numpy as np

from bookahead_gym.envs import env_ids, task_ids
from bookahead_gym.scenario import scenario_names

HERE = Path(__file__).parent
EVERY_CONDITION = {
    "scenario": "manhattan-fleet",
    "booking_lead": [0, 3000],
    "driver_turnover": 0.1,
    "forecast_error": 0.2,
    "surge_chance": 0.1,
    "duration_error": 0.2,
    "on_block": "neighbor",
    "action_mode": "shares",
}
QUEUES = EVERY_CONDITION | {"on_block": "drop", "fleet": 1000, "booking_control": True}
QUEUES |= {"max_wait": 500, "reach": 450, "grace": 600, "action_mode": "moves"}


def trajectory(env_id, settings, steps=4):
    """An episode under a fixed pattern of actions: some of its steps, and its metrics.

    `sums` has sums of all the episode's rewards and observations, with weights that differ by step
    and by entry. `seen` has whole steps, where those are small.
    """
    env = gymnasium.make(env_id, **settings)
    observation, _ = env.reset(seed=2026)
    seen, terminated, space = [[0.0, *observation]], False, env.action_space
    while not terminated:
        pattern = (len(seen) + 3 * np.arange(space.shape[0] if space.shape else 1)) % 23
        action = (pattern - 1) / 64 if space.shape else int(pattern[0] > 0)
        observation, reward, terminated, _, info = env.step(action)
        seen.append([reward, *observation])
    kept = np.array(seen)[np.linspace(0, len(seen) - 1, steps).astype(int)]
    rows, columns = (np.arange(size)[:, None] * np.arange(1, 5) for size in np.shape(seen))
    return {
        "steps": len(seen),
        "seen": kept.round(5).tolist() * (len(observation) < 500),
        "sums": (np.cos(rows).T @ np.array(seen) @ np.sin(columns + 1)).round(4).tolist(),
        "metrics": info["metrics"],
    }


def cases():
    ids = [name for name in env_ids() if "City" not in name]
    found = {name: (name, {}) for name in ids}
    found |= {name: (name, {"flat_metrics": False}) for name in task_ids()}
    found |= {f"{name} with every condition": (name, EVERY_CONDITION) for name in ids}
    found |= {f"{name} with queues": (name, QUEUES) for name in ids}
    return found | {name: (ids[3], {"scenario": name}) for name in scenario_names()}


def recorded():
    return json.loads((HERE / "trajectories.json").read_text())


if __name__ == "__main__":
    runs = recorded()
    for label, (env_id, settings) in cases().items():
        if label not in runs:
            runs[label] = {"id": env_id, "settings": settings, **trajectory(env_id, settings)}
    lines = [f" {json.dumps(label)}: {json.dumps(run)}" for label, run in runs.items()]
    (HERE / "trajectories.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
