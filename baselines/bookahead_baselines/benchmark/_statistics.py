"""Means with 95% intervals, and paired comparisons."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from bookahead_baselines._registry import BEST_DELTA, HINDSIGHT

PAPER = "paper"
TUNED_PAPER = f"paper,delta={BEST_DELTA}"

Episodes = Sequence[Mapping[str, float]]


def summarize(episodes: Episodes) -> dict[str, Any]:
    """Each metric's mean and Student's t interval. One episode gives an interval of no width."""
    names, count = list(episodes[0]), len(episodes)
    values = np.array([[episode[name] for name in names] for episode in episodes], np.float64)
    means, half = values.mean(axis=0), np.zeros(len(names))
    if count > 1:
        half = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(count)
    intervals = np.column_stack([means - half, means + half])
    return {
        "mean": dict(zip(names, means.tolist(), strict=True)),
        "ci95": dict(zip(names, intervals.tolist(), strict=True)),
    }


def compare(agents: Mapping[str, dict[str, Any]]) -> None:
    """Add each agent's differences from the paper's policy, and its share of the gap closed."""
    references = [label for label in (PAPER, TUNED_PAPER) if label in agents]
    for entry in agents.values():
        entry["versus"] = {
            label: summarize(_differences(entry["episodes"], agents[label]["episodes"]))
            for label in references
        }
    if PAPER in agents and HINDSIGHT in agents and agents[HINDSIGHT]["bound"]["kind"] != "none":
        paper = agents[PAPER]["mean"]["cost"]
        gap = paper - agents[HINDSIGHT]["mean"]["cost"]
        for entry in agents.values() if gap > 0 else ():
            entry["gap_closed"] = (paper - entry["mean"]["cost"]) / gap


def _differences(own: Episodes, other: Episodes) -> Episodes:
    return [
        {name: value - theirs[name] for name, value in ours.items()}
        for ours, theirs in zip(own, other, strict=True)
    ]
