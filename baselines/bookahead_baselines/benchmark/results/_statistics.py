"""Filling in all that follows from a document's episodes: means, differences and scores."""

from collections.abc import Mapping
from typing import Any

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.results._document import (
    PAPER,
    PROMISE,
    STATISTICS,
    Entry,
    Results,
    is_lone_run,
    judges_promise,
    parts_of,
    promise_rival,
    references,
    service_reference,
    training_runs,
)
from bookahead_baselines.benchmark.results._equal_service import has_frontier, relative_idle
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.benchmark.results._promise import promise_statistics
from bookahead_baselines.benchmark.results._scores import score_suite
from bookahead_baselines.benchmark.results._suites import stored_rows


def with_statistics(results: dict[str, Any], versus: str | None) -> dict[str, Any]:
    """Complete a document in place, with differences from the agent `versus`, and return it.

    A suite also gains its scores, and the stored rows of the agents that it lacks.
    """
    results["versus"] = versus
    if "suite" not in results:
        for part in parts_of(results):
            _complete(part, versus)
        return results
    tasks, failed = results["tasks"], dict[str, str]()
    for task, run in tasks.items():
        for label, error in run["failed"].items():
            failed.setdefault(label, f"on {task}, {error}")
    for label, entries in stored_rows(results["suite"]).items():
        for task, run in tasks.items() if label not in failed else ():
            run["agents"].setdefault(label, entries[task] | {"stored": True})
    for run in tasks.values():
        _complete(run, versus)
        run["versus"] = versus
    judged = (
        _by_task(tasks) if judges_promise(results) else score_suite(tasks, versus, results["zero"])
    )
    results.update(partial=len(tasks) < results["task_count"], agents=judged, failed=failed)
    return results


def _complete(run: dict[str, Any], versus: str | None) -> None:
    """Give a run's entries their statistics. Those that have `regions` are held to the promise."""
    run["agents"] = agents = entry_statistics(run["agents"], versus)
    rival = agents.get(promise_rival(agents, versus) or "")
    for entry in agents.values():
        if "regions" in entry:
            entry |= promise_statistics(entry, rival, run["settings"]["delta"])


def _by_task(tasks: Mapping[str, Results]) -> dict[str, Entry]:
    """Return each agent's `idle_at_promise` by task, if it finished them all."""
    first, *_ = runs = [run["agents"] for run in tasks.values()]
    return {
        label: {
            key: {t: (run["agents"][label][PROMISE] or {}).get(key) for t, run in tasks.items()}
            for key in ("mean", "ci95")
        }
        for label in first
        if all(label in run for run in runs)
    }


def entry_statistics(agents: Mapping[str, Results], versus: str | None) -> dict[str, Entry]:
    """Return a run's entries with their means, intervals and paired differences, hindsight's last.

    Where `paper` and `hindsight` both ran, `gap_closed` is the share of the way from the cost of
    the first to that of the second. An agent with a frontier gets its `equal_service`.
    """

    def summary(*labels: str) -> Entry:
        result = summarize(*(runs[label] for label in labels))
        if any(is_lone_run(agents[label]) for label in labels):
            result["ci95"] = dict.fromkeys(result["ci95"])
        return result

    runs = {label: [run["episodes"] for run in training_runs(agents[label])] for label in agents}
    entries: dict[str, Entry] = {}
    for label in sorted(agents, key=lambda label: label == HINDSIGHT):
        differences = {other: summary(label, other) for other in references(agents, versus)}
        kept = {key: part for key, part in agents[label].items() if key not in STATISTICS}
        entries[label] = summary(label) | kept | {"versus": differences}
        if has_frontier(kept):
            entries[label] |= _equal_service(kept, agents, versus)
    bound = agents.get(HINDSIGHT, {}).get("bound")
    if PAPER in agents and bound and bound["kind"] != "none":
        paper = entries[PAPER]["mean"]["cost"]
        gap = paper - entries[HINDSIGHT]["mean"]["cost"]
        for own in entries.values() if gap > 0 else ():
            own["gap_closed"] = (paper - own["mean"]["cost"]) / gap
    return entries


def _equal_service(entry: Results, agents: Mapping[str, Results], versus: str | None) -> Entry:
    """Return an entry's `equal_service`, with a note if that or its interval is None."""
    found: Entry = {"mean": None, "note": "it is measured against paper, which did not run"}
    if reference := service_reference(agents, versus):
        found = relative_idle(entry, agents[reference]["episodes"])
    note = {"equal_service_note": found.pop("note")} if "note" in found else {}
    return {"equal_service": None if found["mean"] is None else found, **note}
