"""Reading stored results, and joining several of them into one document."""

import copy
import itertools
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.results._document import (
    PAPER,
    SUGGESTED,
    TUNED_PAPER,
    Results,
    city_settings,
    met_same_trips,
    parts_of,
    runs_of,
)
from bookahead_baselines.benchmark.results._migration import up_to_date
from bookahead_baselines.benchmark.results._statistics import with_statistics
from bookahead_baselines.benchmark.results._suites import stored_rows
from bookahead_gym.support import checks

_REFERENCES = (PAPER, TUNED_PAPER, SUGGESTED, HINDSIGHT)  # scores and differences rest on these


def compare_results(
    sources: Sequence[str | os.PathLike[str]] | Mapping[str, Results], *, versus: str | None = None
) -> dict[str, Any]:
    """Join finished runs as if their agents had run together, or refuse if they are not comparable.

    Args:
        sources: folders or `results.json` files, or names mapped to results.
        versus: the label of the agent from which differences are taken.
    """
    if not isinstance(sources, Mapping):
        paths = [sources] if isinstance(sources, str | os.PathLike) else sources
        sources = {os.fspath(path): _read(Path(path)) for path in paths}
    if not sources:
        raise ValueError("there are no results to compare")
    try:
        return _join(
            {name: copy.deepcopy(up_to_date(one)) for name, one in sources.items()}, versus
        )
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(
            f"the results in {' or '.join(sources)} are damaged: {type(error).__name__}: {error}"
        ) from error


def _read(path: Path) -> Any:
    file = path / "results.json" if path.is_dir() else path
    if not file.exists():
        raise ValueError(f"{path} holds no finished run: there is no {file}")
    try:
        return json.loads(file.read_bytes())
    except ValueError as error:
        raise ValueError(f"cannot read the results in {file}: {error}") from None


def _join(sources: Mapping[str, dict[str, Any]], versus: str | None) -> dict[str, Any]:
    """Merge the agents of comparable results into the first, and derive the statistics again."""
    joined, *_ = sources.values()
    for name, other in itertools.combinations(sources, 2):
        if difference := _why_not_comparable(sources[name], sources[other]):
            raise ValueError(f"{name} and {other} are not comparable: {difference}")
    # A suite's stored rows may be another version's, so the joined suite gets the package's.
    ours = stored_rows(joined.get("suite", ""))
    for part in (part for results in sources.values() for part in parts_of(results)):
        for label in [label for label in ours if "stored" in part["agents"].get(label, ())]:
            del part["agents"][label]
    labels = _distinct_labels(sources)
    for parts in zip(*map(parts_of, sources.values()), strict=True):
        agents, failed = dict[str, Any](), dict[str, str]()
        for source, part in zip(sources, parts, strict=True):
            parts[0].update({key: part[key] for key in part.keys() & {"map"}})
            failed |= {labels.get((source, old), old): why for old, why in part["failed"].items()}
            for old, entry in part["agents"].items():
                label = labels.get((source, old), old)
                agents[label] = agents.get(label, {}) | entry  # only one may have a frontier
        failed = {label: why for label, why in failed.items() if label not in agents}
        parts[0].update(agents=agents, failed=failed)
        parts[0].pop("tracebacks", None)
    if versus is not None:
        known = {label: None for part in parts_of(joined) for label in part["agents"]}
        checks.one_of("versus", versus, known | ours)
    return with_statistics(joined, versus)


def _why_not_comparable(one: Results, other: Results) -> str:
    """Return the reason why two results did not meet the same episodes, or nothing if they did."""
    if one.get("suite") != other.get("suite"):
        return f"their suites are {one.get('suite', 'none')} and {other.get('suite', 'none')}"
    if list(one.get("tasks", ())) != list(other.get("tasks", ())):
        return f"their tasks are [{', '.join(one['tasks'])}] and [{', '.join(other['tasks'])}]"
    if [run.get("varied") for run in runs_of(one)] != [run.get("varied") for run in runs_of(other)]:
        return "they sweep different settings"
    for own, theirs in zip(runs_of(one), runs_of(other), strict=True):
        if own["scenario_digest"] != theirs["scenario_digest"]:
            return f"their scenarios, {own['scenario']} and {theirs['scenario']}, differ in content"
        if own["seeds"] != theirs["seeds"]:
            spans = (f"{run['seeds'][0]} to {run['seeds'][-1]}" for run in (own, theirs))
            return f"their seeds are {' and '.join(spans)}"
        ours, others = city_settings(own), city_settings(theirs)
        for name in ours | others:
            if ours.get(name) != others.get(name):
                return f"{name} is {ours.get(name)} in one and {others.get(name)} in the other"
        if ours["demand"] not in ("sample", "replay"):
            return "their demand is a function, which results do not record"
        if not _same_days(own, theirs):
            return "they are not known to have played the same days"
    return ""


def _same_days(one: Results, other: Results) -> bool:
    """Say whether two runs met the same trips on the same days.

    A replay that did not record its days drew them at random. It matches another that asked for the
    same ones, unless that had several to take in turn.
    """
    recorded = [run["replay"] for run in (one, other) if "replay" in run]
    if one["settings"]["demand"] == "replay" and len(recorded) < 2:
        asked = {
            (run["settings"]["split"] or "test", run["settings"]["day"]) for run in (one, other)
        }
        if len(asked) > 1 or any(replay["available"] > 1 for replay in recorded):
            return False
    return all(map(met_same_trips, one["agents"].values(), other["agents"].values()))


def _distinct_labels(sources: Mapping[str, Results]) -> dict[tuple[str, str], str]:
    """Return new labels, by source and label, for agents that share a label but not their costs."""
    costs: dict[str, dict[str, list[float]]] = {}
    for source, results in sources.items():
        for part in parts_of(results):
            for label, entry in part["agents"].items():
                own = costs.setdefault(label, {}).setdefault(source, [])
                own += [episode["cost"] for episode in entry["episodes"]]
    labels: dict[tuple[str, str], str] = {}
    for label, by_source in costs.items():
        first, *others = by_source.values()
        if all(len(own) == len(first) and np.allclose(own, first, 1e-7) for own in others):
            continue
        if label in _REFERENCES:
            sides = " and ".join(by_source)
            raise ValueError(f"{sides} are not comparable: {label} differs in cost")
        labels |= {(source, label): f"{label} ({source})" for source in by_source}
    return labels
