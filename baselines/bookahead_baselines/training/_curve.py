"""What training gained: costs on validation episodes, paired with references, in words and drawn.

A run's record, which is saved as `training.json`, holds each reference's cost in every validation
episode. Each point of its `curve` holds the policy's mean cost and, under `versus`, its mean paired
difference from each reference in dollars, with a 95% interval. In a run that trains for a promise,
what counts is each point's `idle_drivers`, its `worst_rate` and its `regions_over` delta.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines._promise import regional_rates
from bookahead_baselines._tuning import episode_costs, without_modes
from bookahead_baselines.agents._base import REBALANCE
from bookahead_baselines.agents.learned import FOLDER, GENERAL
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.policies._plain_network import Policy
from bookahead_baselines.policies._policy_file import PolicyFile, bind
from bookahead_baselines.training._plan import PATHWISE, REGION_MODES, Plan
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.support.files import atomic_path

Record = Mapping[str, Any]

_MOST_EPISODES, _FEWEST_EPISODES = 64, 8
_REGIONS_IN_ALL = 256  # of all the episodes, within those bounds
_LABELS = {"start": "its own start", "suggested": "suggested"}
_FEWEST_TO_CHOOSE = 32  # with fewer, the best of many checkpoints is often only the luckiest


class Validation:
    """Plays the same episodes each time, on seeds that no training and no reported score uses."""

    def __init__(self, plan: Plan) -> None:
        fewest = _FEWEST_TO_CHOOSE if plan.keep == "best" else _FEWEST_EPISODES
        fewest = _MOST_EPISODES if plan.promise else fewest  # as a thin region seldom loses a ride
        count = np.clip(round(_REGIONS_IN_ALL / len(plan.scenario.graph)), fewest, _MOST_EPISODES)
        self._plan, self.envs = plan, plan.cities(int(count))
        self.replays = bool(self.envs.replayed_days)

    def costs_of(self, envs: BookAheadVectorEnv, policy: Policy) -> list[float]:
        """Return each episode's cost under a policy for these environments."""
        return list(map(float, episode_costs(envs, policy)))

    def service(self, delta: float) -> dict[str, Any]:
        """Return how the policy that has just played `envs` did by the promise."""
        cities = [self.envs.regional_totals(index) for index in range(self.envs.num_envs)]
        totals = {name: np.sum([city[name] for city in cities], axis=0) for name in cities[0]}
        rates = regional_rates(totals)
        return {
            "idle_drivers": float(totals["idle_drivers"].sum() / len(cities)),
            "worst_rate": float(rates.max()),
            "regions_over": int((rates > delta).sum()),
        }

    def reference_costs(self) -> dict[str, list[float]]:
        """Return each episode's cost under `suggested`, and under the general pathwise weights."""
        envs, general = self._with_modes(REGION_MODES), PolicyFile(FOLDER / PATHWISE / GENERAL)
        costs = {
            "suggested": self.costs_of(envs, lambda _: np.zeros(envs.action_space.shape or ()))
        }
        envs = self._with_modes(general.env_settings)
        return costs | {GENERAL: self.costs_of(envs, bind(general.manifest, general.weights, envs))}

    def _with_modes(self, modes: Record) -> BookAheadVectorEnv:
        problem = without_modes(self._plan.settings)
        count, scenario = self.envs.num_envs, self._plan.scenario
        return BookAheadVectorEnv(REBALANCE, count, scenario, **{**problem, **modes})


def curve_point(costs: list[float], record: Record) -> dict[str, Any]:
    """Return the point of the curve for a policy that has these costs after the record's steps."""
    versus = {}
    for name, reference in record["references"].items():
        own, other = ([[{"cost": cost} for cost in run]] for run in (costs, reference))
        versus[name] = {key: value["cost"] for key, value in summarize(own, other).items()}
    return {"steps": record["steps"], "cost": float(np.mean(costs)), "versus": versus}


def rank(point: Record) -> tuple[float, float]:
    """Return the key by which a better point of the curve comes first."""
    return point.get("regions_over", 0), point.get("idle_drivers", point["cost"])


def kept_point(record: Record) -> Record:
    """Return the point of the curve whose policy is the one that is saved."""
    point: Record = record["curve"][record["kept"]]
    return point


def advise_general(record: Record) -> str:
    """Return a sentence if the general weights cost less than the saved policy, or else nothing."""
    if (
        "error" in record
        or "promise" in record
        or kept_point(record)["versus"][GENERAL]["mean"] <= 0
    ):
        return ""
    return f"The general weights did better; --start {GENERAL} goes on from them."


def describe_gain(record: Record, reference: str = "suggested") -> str:
    """Return a sentence on the saved policy's difference in cost from one reference."""
    difference = kept_point(record)["versus"][reference]
    label = _LABELS.get(reference, "the general weights")
    cost, change = np.mean(record["references"][reference]), difference["mean"]
    scale, unit = (100 / cost, "%") if cost else (1, " dollars")
    margin = (difference["ci95"][1] - change) * scale
    return f"Against {label} (${cost:,.0f}): {change * scale:+.1f}{unit} ± {margin:.1f}."


def describe_promise(record: Record) -> str:
    """Return two sentences on whether the saved policy kept its promise in validation."""
    point, regions = kept_point(record), len(record["multipliers"])
    over = f"broke the promise in {point['regions_over']} of {regions} regions"
    return (
        f"Promised at most {100 * record['promise']:g}% unserved, it "
        f"{over if point['regions_over'] else 'kept the promise in every region'}. The worst rate "
        f"was {point['worst_rate']:.2%}, with {point['idle_drivers']:,.1f} idle drivers."
    )


def describe_gains(record: Record) -> list[str]:
    """Return a line on the saved policy's difference from each reference, and then the verdict.

    A gain counts only if its whole interval is below zero. A promise has only its own verdict.
    """
    versus, labels = kept_point(record)["versus"], _LABELS
    lines = [describe_gain(record, name) for name in labels if "promise" not in record]
    if advice := advise_general(record):
        lines += [describe_gain(record, GENERAL), advice]
    if (kept := kept_point(record)) is not record["curve"][-1]:
        lines.append(f"It kept the policy of step {kept['steps']:,}, the best on these episodes.")
    if record["replay"]:
        lines.append("These episodes replay the days that it trained on, which flatters it.")
    if "promise" in record:
        return [*lines, describe_promise(record)]
    futile = " or over ".join(labels[name] for name in labels if versus[name]["ci95"][1] >= 0)
    verdict = f"nothing over {futile}" if futile else f"over both {' and '.join(labels.values())}"
    return [*lines, f"Training gained {verdict}."]


def draw_curve(record: Record, title: str, path: Path) -> None:
    """Save the learning curve, with the references as lines and the gains in words below it."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    columns = {key: [point[key] for point in record["curve"]] for key in record["curve"][0]}
    (_draw_promise if "promise" in record else _draw_costs)(figure, record, columns)
    for axes in figure.axes:
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(axis="x", nbins=5)
        axes.grid(alpha=0.25)
    figure.axes[0].set_title(title, parse_math=False, fontsize=11)
    figure.axes[-1].set_xlabel("training steps")
    figure.axes[-1].legend(framealpha=1, fontsize=9)
    words = "\n".join(describe_gains(record)).replace(". The", ".\nThe")
    figure.supxlabel(words, parse_math=False, fontsize=10)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=130)


def _draw_costs(figure: Any, record: Record, columns: Record) -> None:
    axes, steps = figure.subplots(), columns["steps"]
    axes.plot(steps, columns["cost"], marker="o", markersize=3, label="policy")
    suggested = np.mean(record["references"]["suggested"])
    low, high = suggested + np.transpose([one["suggested"]["ci95"] for one in columns["versus"]])
    axes.fill_between(steps, low, high, alpha=0.2, label="95% interval, paired with suggested")
    axes.axhline(suggested, color="black", linestyle="--", label="suggested")
    start = np.mean(record["references"]["start"])
    axes.axhline(start, color="gray", linestyle=":", label=_LABELS["start"])
    axes.set_ylabel("cost of a validation episode, $")
    axes.yaxis.set_major_formatter("{x:,.0f}")


def _draw_promise(figure: Any, record: Record, columns: Record) -> None:
    idle, worst = figure.subplots(2, sharex=True)
    idle.plot(columns["steps"], columns["idle_drivers"], marker="o", markersize=3)
    idle.set_ylabel("idle drivers")
    worst.plot(columns["steps"], 100 * np.array(columns["worst_rate"]), marker="o", markersize=3)
    worst.axhline(100 * record["promise"], color="black", linestyle="--", label="promised")
    worst.set(ylabel="worst region's rate, %", ylim=(0, None))
