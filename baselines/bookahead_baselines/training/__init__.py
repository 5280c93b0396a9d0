"""Training policies. It needs the `train` extra.

`train`, in `_training`, has its arguments checked and completed into a `Plan` by `_plan`. The plan
makes a learner: the pathwise one, or a model of stable-baselines3 from `_algorithms`, with the
`_hyperparameters`. With the network that regions share, such a model learns as `_regions` explains.
Otherwise it learns on the rewards of `_rewards`, may use the network of `_graph_policy`, and may
first copy a teacher through `_imitation`. `_suite` makes a plan for each task and seed of a suite.

While the learner trains, a `RunFolder` from `_folder` keeps the clock. Now and then it has `_curve`
measure the policy against its own start and against the agent `suggested`, and saves the
checkpoint, the curve and the policy. `bookahead_baselines.policies` loads that as an agent.
"""

from bookahead_gym.support.extras import require

for _module in ("stable_baselines3", "sb3_contrib", "tensorboard"):
    require(_module, "train")

from bookahead_baselines.training._graph_policy import GraphPolicy  # noqa: E402
from bookahead_baselines.training._suite import train_suite  # noqa: E402
from bookahead_baselines.training._training import train  # noqa: E402

__all__ = ["GraphPolicy", "train", "train_suite"]
