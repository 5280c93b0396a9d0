"""What training gained: costs on validation episodes, paired with references, in words and drawn.

A run's record, which is saved as `training.json`, holds each reference's cost in every validation
episode. Each point of its `curve` holds the policy's mean cost and, under `versus`, its mean paired
difference from each reference in dollars, with a 95% interval.
"""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bookahead_baselines._tuning import episode_costs, papers_cost
from bookahead_baselines.agents.pathwise import GENERAL, pathwise
from bookahead_baselines.agents.suggested import Suggested
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.training._plan import Plan
from bookahead_baselines.training._start import open_start
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.support.files import atomic_path
from bookahead_gym.support.types import Array

Actor = Callable[[BookAheadVectorEnv], Callable[[Array], Any]]
Record = Mapping[str, Any]

_MOST_EPISODES, _FEWEST_EPISODES = 64, 8
_FEWEST_TO_CHOOSE = 32  # with fewer, the best of many checkpoints is often only the luckiest


class Validation:
    """Plays the same episodes each time, on seeds that neither training nor the benchmark uses."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        affordable = 0 if plan.env.at_requests else round(_MOST_EPISODES / plan.relative_size)
        self._count = max(
            affordable, _FEWEST_TO_CHOOSE if plan.keep == "best" else _FEWEST_EPISODES
        )
        self.envs = BookAheadVectorEnv(plan.env_id, self._count, plan.scenario, **plan.settings)

    def costs_of(self, actor: Actor) -> list[float]:
        """Return each episode's cost under the policy that `actor` gives for these environments."""
        return list(map(float, episode_costs(self.envs, actor(self.envs))))

    def reference_costs(self) -> dict[str, list[float]]:
        """Return each episode's cost under `suggested`, and under the general weights."""
        costs = {"suggested": self._agents_costs(Suggested, Suggested.env_settings)}
        with contextlib.suppress(ValueError):  # they do not run under every setting
            modes = open_start(GENERAL).modes
            costs[GENERAL] = self._agents_costs(pathwise, modes, trained_on=GENERAL)
        return costs

    def _agents_costs(self, factory: Any, modes: Record, **parameters: Any) -> list[float]:
        """Return each episode's cost under a built-in agent, which has its own modes."""
        settings = {**self._plan.settings, **modes}
        envs = BookAheadVectorEnv(factory.env_id, self._count, self._plan.scenario, **settings)
        agent = factory(envs, **parameters)
        return list(map(float, episode_costs(envs, lambda seen: agent.predict(seen)[0])))

    def papers_cost(self) -> float:
        """Return the mean cost of the paper's policy."""
        settings = {**self._plan.settings, "admission": "caps"}
        return papers_cost(self._plan.scenario, self._count, settings)


def curve_point(steps: int, costs: list[float], record: Record) -> dict[str, Any]:
    """Return the point of the curve for a policy that has these costs after so many steps."""
    versus = {}
    for name, reference in record["references"].items():
        own, other = ([[{"cost": cost} for cost in run]] for run in (costs, reference))
        versus[name] = {key: value["cost"] for key, value in summarize(own, other).items()}
    return {"steps": steps, "cost": float(np.mean(costs)), "versus": versus}


def kept_point(record: Record) -> Record:
    """Return the point of the curve whose policy is the one that is saved."""
    point: Record = record["curve"][record.get("kept", -1)]
    return point


def advise_general(record: Record) -> str:
    """Return a sentence if the general weights cost less than the saved policy, or else nothing."""
    if "error" in record or kept_point(record)["versus"].get(GENERAL, {"mean": 0})["mean"] <= 0:
        return ""
    return f"The general weights did better; --start {GENERAL} goes on from them."


def describe_gain(record: Record, reference: str = "suggested") -> str:
    """Return a sentence on the saved policy's difference in cost from one reference."""
    difference, label = (
        kept_point(record)["versus"][reference],
        _labels(record).get(reference, "the general weights"),
    )
    cost, change = np.mean(record["references"][reference]), difference["mean"]
    scale, unit = (100 / cost, "%") if cost else (1, " dollars")
    margin = (difference["ci95"][1] - change) * scale
    return f"Against {label} (${cost:,.0f}): {change * scale:+.1f}{unit} ± {margin:.1f}."


def describe_gains(record: Record) -> list[str]:
    """Return a line on the saved policy's difference from each reference, and then the verdict.

    A gain counts only if its whole interval is below zero.
    """
    versus, labels = kept_point(record)["versus"], _labels(record)
    lines = [describe_gain(record, name) for name in labels]
    if advice := advise_general(record):
        lines += [describe_gain(record, GENERAL), advice]
    if (kept := kept_point(record)) is not record["curve"][-1]:
        lines.append(f"It kept the policy of step {kept['steps']:,}, the best on these episodes.")
    if record["replay"]:
        lines.append("These episodes replay the days that it trained on, which flatters it.")
    futile = " or over ".join(labels[name] for name in labels if versus[name]["ci95"][1] >= 0)
    verdict = f"nothing over {futile}" if futile else f"over both {' and '.join(labels.values())}"
    return [*lines, f"Training gained {verdict}."]


def draw_curve(record: Record, title: str, path: Path) -> None:
    """Save the learning curve, with the references as lines and the gains in words below it."""
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    axes, curve = figure.subplots(), record["curve"]
    steps, costs = ([point[key] for point in curve] for key in ("steps", "cost"))
    axes.plot(steps, costs, marker="o", markersize=3, label="policy")
    suggested = np.mean(record["references"]["suggested"])
    paired = [point for point in curve if "versus" in point]  # an older run's points have none
    low, high = suggested + np.transpose([point["versus"]["suggested"]["ci95"] for point in paired])
    label = "95% interval, paired with suggested"
    axes.fill_between([point["steps"] for point in paired], low, high, alpha=0.2, label=label)
    axes.axhline(suggested, color="black", linestyle="--", label="suggested")
    start = np.mean(record["references"]["start"])
    axes.axhline(start, color="gray", linestyle=":", label=_labels(record)["start"])
    axes.set(xlabel="training steps", ylabel="cost of a validation episode, $")
    axes.set_title(title, parse_math=False, fontsize=11)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=5)
    axes.grid(alpha=0.25)
    axes.legend(framealpha=1, fontsize=9)
    figure.supxlabel("\n".join(describe_gains(record)), parse_math=False, fontsize=10)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=130)


def _labels(record: Record) -> dict[str, str]:
    steps = record["start_steps"]
    start = f"its policy at step {steps:,}" if steps else "its own start"
    return {"start": start, "suggested": "suggested"}
