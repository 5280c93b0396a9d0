"""A suite's scores, with intervals from a bootstrap that is stratified by task."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.results._document import (
    Entry,
    Results,
    is_lone_run,
    references,
    training_runs,
)
from bookahead_baselines.benchmark.results._intervals import (
    DRAWS,
    VarianceComponent,
    bootstrap_weights,
    t_intervals,
)
from bookahead_gym.support.types import Floats

_TIE = 1e-8  # stored costs are rounded, so those within this share of each other are equal

Costs = dict[str, list[Floats]]  # by label and task: (runs, episodes)


def score_suite(tasks: Mapping[str, Results], versus: str | None, zero: str) -> dict[str, Entry]:
    """Return the scores of the agents that finished every task, and their paired differences.

    On a task, a run scores 100 x (zero's cost - its cost) / (zero's cost - hindsight's cost).
    """
    first, *_ = runs = [task["agents"] for task in tasks.values()]
    labels = [label for label in first if all(label in run for run in runs)]
    costs = {label: [_costs(run[label]) for run in runs] for label in labels}
    # The same policies on every task make one sample of runs. One policy a task makes several.
    shared = {
        label: len({tuple(run[label].get("runs", ())) for run in runs}) == 1 for label in labels
    }
    # Tasks that replay the same days meet the same busy and quiet ones, so they make one sample.
    samples = [
        tuple(episode.get("day", task) for episode in run["agents"][HINDSIGHT]["episodes"])
        for task, run in tasks.items()
    ]

    def summary(*pair: str) -> Entry:
        known = not any(is_lone_run(run[label]) for run in runs for label in pair)
        names = ["score", "iqm", *tasks, *["improvement"] * (len(pair) - 1)]
        means = _aggregates(costs, zero, pair, {}, {})[0]
        components = _variance_components(costs, zero, pair, shared, samples) if known else None
        result = t_intervals(names, means, components)
        if interval := result["ci95"].get("improvement"):
            # Resampling sees no noise in a clean sweep, which the rule of three bounds instead.
            margin = 3 / sum(table.size for table in costs[HINDSIGHT])
            low, high = min(interval[0], 1 - margin), max(interval[1], margin)
            result["ci95"]["improvement"] = np.clip([low, high], 0, 1).tolist()
        return result

    others = references(costs, versus)
    return {
        label: summary(label) | {"versus": {other: summary(label, other) for other in others}}
        for label in labels
    }


def _costs(entry: Results) -> Floats:
    """Return an entry's costs, as (training runs, episodes)."""
    return np.array([[one["cost"] for one in run["episodes"]] for run in training_runs(entry)])


def _variance_components(
    costs: Costs,
    zero: str,
    pair: Sequence[str],
    shared: Mapping[str, bool],
    samples: Sequence[tuple[str, ...]],
) -> list[VarianceComponent]:
    """Resample the episodes within each task, and then each sample of training runs.

    `samples` names the episodes of each task, and tasks whose names agree are resampled together.
    The variances go into a t interval, since percentiles cover far too seldom with a few runs.
    """
    weights = partial(bootstrap_weights, np.random.default_rng(0))

    def variance(episodes: Mapping[int, Floats], runs: Mapping[Any, Floats]) -> Floats:
        return np.asarray(_aggregates(costs, zero, pair, episodes, runs).var(axis=0))

    tasks = range(len(samples))
    drawn = {sample: weights(len(sample)) for sample in dict.fromkeys(samples)}
    by_episode = variance({task: drawn[samples[task]] for task in tasks}, {})
    components: list[VarianceComponent] = [(by_episode, min(map(len, samples)) - 1)]
    for label in dict.fromkeys(pair):
        sizes = [len(table) for table in costs[label]]
        if min(sizes) < 2:
            continue
        if shared[label]:
            together = dict.fromkeys(((label, task) for task in tasks), weights(sizes[0]))
            components.append((variance({}, together), sizes[0] - 1))
            continue
        parts = [(variance({}, {(label, t): weights(sizes[t])}), sizes[t] - 1) for t in tasks]
        total = np.sum([part for part, _ in parts], axis=0)
        # Satterthwaite's degrees of freedom for the sum.
        spread = np.sum([part**2 / freedom for part, freedom in parts], axis=0)
        components.append((total, np.maximum(total**2 / np.maximum(spread, 1e-300), 1)))
    return components


def _aggregates(
    costs: Costs,
    zero: str,
    pair: Sequence[str],
    episodes: Mapping[int, Floats],
    runs: Mapping[Any, Floats],
) -> Floats:
    """Return (draws, aggregates): the mean score, the interquartile mean and each task's score.

    For a pair of agents these are differences, and the probability of improvement follows. A
    bootstrap draw is a set of weights, (draws, count): `episodes` has them by task, and `runs` by
    label and task. Weights that are not given are equal.
    """
    tasks, draws = range(len(costs[HINDSIGHT])), DRAWS if episodes or runs else 1

    def weights(given: Mapping[Any, Floats], key: object, count: int) -> Floats:
        return given.get(key, np.full((draws, count), 1 / count))

    by_episode = [weights(episodes, t, costs[HINDSIGHT][t].shape[1]) for t in tasks]
    figures, by_run = [], []
    for label in pair:
        scores = []
        for task in tasks:
            start, end, own = (
                by_episode[task] @ costs[one][task].T for one in (zero, HINDSIGHT, label)
            )
            scores.append(100 * (start - own) / (start - end))
        by_run.append([weights(runs, (label, t), len(costs[label][t])) for t in tasks])
        by_task = np.column_stack([(scores[t] * by_run[-1][t]).sum(axis=1) for t in tasks])
        # In the interquartile mean every run counts alike, however many its task has.
        counted = np.hstack([shares * shares.shape[1] for shares in by_run[-1]])
        middle = _interquartile_mean(np.hstack(scores), counted / counted.shape[1])
        figures.append(np.column_stack([by_task.mean(axis=1), middle, by_task]))
    if len(pair) == 1:
        return figures[0]
    chances = []
    for task in tasks:
        own, other = (costs[label][task] for label in pair)
        saved = other[None] - own[:, None]  # (own runs, other runs, episodes)
        wins = (np.sign(saved) * (np.abs(saved) > _TIE * np.abs(other)) + 1) / 2
        terms = (wins, by_run[0][task], by_run[1][task], by_episode[task])
        chances.append(np.einsum("abe,da,db,de->d", *terms, optimize=True))
    return np.column_stack([figures[0] - figures[1], np.mean(chances, axis=0)])


def _interquartile_mean(values: Floats, weights: Floats) -> Floats:
    """Return each row's weighted mean without its outer quarters, rounded down to whole scores."""
    trimmed = values.shape[1] // 4 / values.shape[1]
    order = np.argsort(values, axis=1)
    reached = np.cumsum(np.take_along_axis(weights, order, 1), axis=1)
    inside = np.diff(reached.clip(trimmed, 1 - trimmed), axis=1, prepend=trimmed)
    return np.asarray((np.take_along_axis(values, order, 1) * inside).sum(1) / inside.sum(1))
