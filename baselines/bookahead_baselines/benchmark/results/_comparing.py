"""Reading stored results, and joining several of them into one document."""

import copy
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.results._document import (
    FORMAT,
    PAPER,
    SUGGESTED,
    TUNED_PAPER,
    Results,
    check_format,
    city_settings,
    method_entry,
    runs_of,
    training_runs,
    with_statistics,
)
from bookahead_baselines.benchmark.results._suites import stored_rows, suite_results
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
        return _join({name: up_to_date(one) for name, one in sources.items()}, versus)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(
            f"the results in {' or '.join(sources)} are damaged: {type(error).__name__}: {error}"
        ) from error


def up_to_date(results: Results) -> Results:
    """Return stored results as this version would give them, or refuse what is not results.

    Earlier versions left declined bookings out of `unserved_rate`, took no differences from
    `suggested`, had no `equal_service`, and gave a suite no stored rows. The points of their
    frontiers kept no episodes, so those get the rate of their mean counts.
    """
    check_format(results)
    old_suite = "suite" in results and "zero" not in results
    if not old_suite and not any(map(_is_outdated, runs_of(results))):
        return results
    results = copy.deepcopy(results)
    for run in runs_of(results):
        if stale := _stale_episodes(run):
            points = [p for entry in run["agents"].values() for p in entry.get("frontier", ())]
            for metrics in stale:
                metrics["unserved_rate"] = _unserved_rate(metrics)
            for point in (point for point in points if point["mean"].get("declined")):
                point["mean"]["unserved_rate"] = _unserved_rate(point["mean"])
                point["ci95"]["unserved_rate"] = None
        methods = {k: method_entry(e["runs"]) for k, e in run["agents"].items() if "runs" in e}
        run["agents"].update(with_statistics(run["agents"] | methods, run.get("versus")))
    if "suite" in results:
        return suite_results(results["suite"], results["tasks"], results["versus"])
    return results


def _is_outdated(run: Results) -> bool:
    """Say whether a run has a wrong metric, or lacks a statistic that reports now show."""
    agents = run["agents"]
    unpaired = SUGGESTED in agents and SUGGESTED not in agents[SUGGESTED].get("versus", ())
    unjudged = any("frontier" in one and "equal_service" not in one for one in agents.values())
    return unpaired or unjudged or bool(_stale_episodes(run))


def _stale_episodes(run: Results) -> list[dict[str, Any]]:
    """Return the episodes whose `unserved_rate` leaves out their declined bookings."""
    entries = [one for entry in run["agents"].values() for one in training_runs(entry)]
    return [
        metrics
        for metrics in (metrics for entry in entries for metrics in entry["episodes"])
        if metrics.get("declined")
        and "reservations" in metrics
        and not math.isclose(metrics["unserved_rate"], _unserved_rate(metrics))
    ]


def _unserved_rate(metrics: Mapping[str, float]) -> float:
    """Return the corrected rate. As a migration, it must not follow later changes to the metric."""
    unserved = metrics["blocked"] + metrics["missed"] + metrics["declined"]
    return unserved / (metrics["requests"] + metrics["reservations"] + metrics["declined"])


def _without_stored_rows(results: Results) -> Results:
    """Drop a suite's stored rows, which may be another version's. The joined suite gets ours."""
    if "suite" not in results:
        return results
    tasks = {
        task: {**run, "agents": {k: e for k, e in run["agents"].items() if "stored" not in e}}
        for task, run in results["tasks"].items()
    }
    return {**results, "tasks": tasks}


def _read(path: Path) -> Results:
    file = path / "results.json" if path.is_dir() else path
    if not file.exists():
        raise ValueError(f"{path} holds no finished run: there is no {file}")
    try:
        results = json.loads(file.read_bytes())
        check_format(results if isinstance(results, dict) else {})
    except ValueError as error:
        raise ValueError(f"cannot read the results in {file}: {error}") from None
    return dict(results)


def _join(sources: Mapping[str, Results], versus: str | None) -> dict[str, Any]:
    """Merge the agents of comparable results run by run, and derive the statistics again."""
    (name, first), *_ = sources.items()
    for other, results in sources.items():
        if other != name and (difference := _why_not_comparable(first, results)):
            raise ValueError(f"{name} and {other} are not comparable: {difference}")
    sources = {name: _without_stored_rows(results) for name, results in sources.items()}
    labels = _distinct_labels(sources)
    runs = []
    for group in zip(*map(runs_of, sources.values()), strict=True):
        run, agents, failed = dict[str, Any](), dict[str, Any](), dict[str, str]()
        for source, own in zip(sources, group, strict=True):
            run |= {key: own[key] for key in ("settings", "varied", "replay") if key in own}
            failed |= {labels.get((source, old), old): why for old, why in own["failed"].items()}
            for old, entry in own["agents"].items():
                label = labels.get((source, old), old)
                agents[label] = agents.get(label, {}) | entry  # only one may have a frontier
        if HINDSIGHT in agents:
            agents[HINDSIGHT] = agents.pop(HINDSIGHT)  # its row is the last
        failed = {label: why for label, why in failed.items() if label not in agents}
        runs.append({"agents": agents, "failed": failed, **run})
    known = [label for run in runs for label in run["agents"]]
    known += stored_rows(first["suite"]) if "suite" in first else ()
    if versus is not None:
        checks.one_of("versus", versus, dict.fromkeys(known))
    if "suite" in first:
        tasks = zip(first["tasks"].items(), runs, strict=True)
        return suite_results(
            first["suite"], {task: own | run for (task, own), run in tasks}, versus
        )
    runs = [run | {"agents": with_statistics(run["agents"], versus)} for run in runs]
    header = {key: first[key] for key in ("scenario", "scenario_digest", "seeds", "versions")}
    body = {"sweep": runs} if "sweep" in first else runs[0]
    return {"format": FORMAT, **header, "versus": versus, **body}


def _why_not_comparable(one: Results, other: Results) -> str:
    """Return the reason why two results did not meet the same episodes, or nothing if they did."""
    if one.get("suite") != other.get("suite"):
        return f"their suites are {one.get('suite', 'none')} and {other.get('suite', 'none')}"
    if list(one.get("tasks", ())) != list(other.get("tasks", ())):
        return f"their tasks are [{', '.join(one['tasks'])}] and [{', '.join(other['tasks'])}]"
    if len(runs_of(one)) != len(runs_of(other)):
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
        if own.get("varied") != theirs.get("varied"):
            return "they sweep different settings"
        if ours["demand"] not in ("sample", "replay"):
            return "their demand is a function, which results do not record"
        days = [run["replay"]["available"] for run in (own, theirs) if "replay" in run]
        if len(days) == 1 and days[0] > 1:
            return "a replay in format 1 drew its days at random, so run that one again"
    return ""


def _distinct_labels(sources: Mapping[str, Results]) -> dict[tuple[str, str], str]:
    """Return new labels, by source and label, for agents that share a label but not their costs."""
    costs: dict[str, dict[str, list[float]]] = {}
    for source, results in sources.items():
        for run in runs_of(results):
            for label, entry in run["agents"].items():
                own = costs.setdefault(label, {}).setdefault(source, [])
                own += [episode["cost"] for episode in entry["episodes"]]
    labels: dict[tuple[str, str], str] = {}
    for label, by_source in costs.items():
        first, *others = by_source.values()
        if all(len(own) == len(first) and np.allclose(own, first, 1e-7) for own in others):
            continue
        if label in _REFERENCES:
            raise ValueError(
                f"{' and '.join(by_source)} are not comparable: {label} differs in cost"
            )
        labels |= {(source, label): f"{label} ({source})" for source in by_source}
    return labels
