"""The learning curve: the policy's cost on validation episodes, against the paper's."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bookahead_baselines._tuning import TUNING_SEED
from bookahead_baselines.agents._base import REBALANCE
from bookahead_baselines.training._plan import Plan
from bookahead_gym._files import atomic_path
from bookahead_gym._types import Array
from bookahead_gym.envs import BookAheadVectorEnv


class Validation:
    """The same episodes each time, on seeds that neither training nor the benchmark uses."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._count = max(round(64 / plan.size), 8) if plan.env_id == REBALANCE else 8
        self._envs = BookAheadVectorEnv(plan.env_id, self._count, plan.scenario, **plan.settings)

    def cost_of(self, model: Any) -> float:
        """The mean cost of the model's deterministic policy."""

        def act(observations: Array) -> Any:
            masked = self._plan.algorithm == "maskable-ppo"
            masks = {"action_masks": self._envs.action_masks()} if masked else {}
            return model.predict(observations, deterministic=True, **masks)[0]

        return _mean_cost(self._envs, act)

    def papers_cost(self) -> float:
        """The mean cost of the paper's policy."""
        settings: dict[str, Any] = {**self._plan.settings, "action_mode": "offset"}
        envs = BookAheadVectorEnv(REBALANCE, self._count, self._plan.scenario, **settings)
        return _mean_cost(envs, lambda _: np.zeros(envs.action_space.shape or ()))


def _mean_cost(envs: BookAheadVectorEnv, act: Callable[[Array], Any]) -> float:
    observations, _ = envs.reset(seed=TUNING_SEED)
    costs = np.full(envs.num_envs, np.nan)
    while np.isnan(costs).any():
        observations, _, ended, _, info = envs.step(act(observations))
        if ended.any():
            costs = np.where(ended & np.isnan(costs), info["metrics"]["cost"], costs)
    return float(costs.mean())


def draw_curve(record: Mapping[str, Any], title: str, path: Path) -> None:
    """Save the picture."""
    steps, costs = ([point[key] for point in record["curve"]] for key in ("steps", "cost"))
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.axhline(record["paper_cost"], color="black", linestyle="--", label="the paper's policy")
    axes.plot(steps, costs, marker="o", markersize=3, label="learned policy")
    axes.set(xlabel="training steps", ylabel="cost of a validation episode, $")
    axes.set_title(title, parse_math=False, fontsize=11)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=5)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=130)
