"""An agent that tries a few actions in forks of its environment, and takes the best.

A fork keeps what the platform knows and draws the rest from the forecast. A `deepcopy` would
replay the real future, and make the agent clairvoyant.

It shows how to fork, and is no strong agent: its few actions gain nothing over `suggested`.
"""

import numpy as np

from bookahead_baselines.benchmark import markdown_table, run_benchmark

HIRES = (-0.2, -0.1, 0.0, 0.1, 0.2)  # spans added to every region's suggested hires
FUTURES = 48
EPOCHS = 4  # that each future is played for


class Rollout:
    env_id = "BookAhead/Rebalance-v1"

    def __init__(self, env):
        self.env = env.unwrapped
        self.rng = np.random.default_rng(0)

    def set_random_seed(self, seed):
        self.rng = np.random.default_rng(seed)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        view = self.env.view()
        actions = np.zeros((len(HIRES), *self.env.action_space.shape), np.float32)
        if not view.resizable:
            return actions[0], state
        actions[:, view.action_fields["hires"]] = np.c_[list(HIRES)]
        seed = int(self.rng.integers(2**40))  # the same futures for every action
        return max(actions, key=lambda action: self.reward(action, seed)), state

    def reward(self, action, seed):
        """Return the mean reward of this action, followed by the suggested plan."""
        futures = self.env.fork(seed, num_envs=FUTURES)
        actions, total = np.tile(action, (FUTURES, 1)), 0.0
        for _ in range(EPOCHS):
            _, rewards, terminated, _, _ = futures.step(actions)
            total, actions = total + rewards.mean(), 0 * actions
            if terminated.any():
                break
        return total


if __name__ == "__main__":
    agents = {"suggested": "suggested", "rollout": Rollout}
    print(markdown_table(run_benchmark(agents, "manhattan", episodes=3, versus="suggested")))
