"""Training policies. Every learner but `linear` needs the `train` extra.

`train`, in `_training`, has its arguments checked and completed into a `Plan` by `_plan`. The plan
names a learner: `_pathwise`, `_linear`, or PPO and SAC in `_algorithms`, which have
`_hyperparameters` and learn as `_regions` explains. `_suite` makes a plan for each task and seed.

A `Run` from `_run` has the learner update until its budget is spent. Now and then it has `_curve`
measure the policy against its own start and against the agent `suggested`, and saves the
checkpoint, the curve and the policy. `bookahead_baselines.policies` loads that as an agent.
"""

from bookahead_baselines.training._suite import train_suite
from bookahead_baselines.training._training import train

__all__ = ["train", "train_suite"]
