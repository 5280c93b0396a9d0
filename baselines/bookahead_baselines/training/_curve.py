"""The learning curve: the policy's cost on validation episodes, against the paper's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bookahead_baselines._tuning import mean_cost, papers_cost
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

        return mean_cost(self._envs, act)

    def papers_cost(self) -> float:
        """The mean cost of the paper's policy."""
        return papers_cost(self._plan.scenario, self._count, self._plan.settings)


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
