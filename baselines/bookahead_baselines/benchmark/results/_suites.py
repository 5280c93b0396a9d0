"""The suites: their tasks, the rows that are stored with the package, and their documents.

A suite's folder in `stored/` has `anchors.json`, with the episodes of the two agents that score 0
and 100. It never changes, since published scores rest on it. Beside the folders is a file for each
other agent that reports show, which `scripts/leaderboard.py` refreshes. A task has the same
episodes in every suite, so those files hold each task once.
"""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.results._document import (
    CORRECTED_PAPER,
    FORMAT,
    PAPER,
    SUGGESTED,
    TUNED_PAPER,
    Entry,
    Results,
    with_statistics,
)
from bookahead_baselines.benchmark.results._scores import score_suite
from bookahead_baselines.benchmark.results._stored import STORED, read_packed
from bookahead_gym.support import checks


class Suite(NamedTuple):
    """A suite's tasks and its zero never change: others make a new version."""

    tasks: Mapping[str, range]  # each task's scenario, and its seeds
    zero: str = TUNED_PAPER  # the agent that scores 0, as hindsight scores 100
    shown: tuple[str, ...] = (SUGGESTED, "planner", "pathwise")  # stored rows of every report


def _seeds(block: int, episodes: int = 20) -> range:
    """Return a task's seeds, which are far from those of tuning and of training."""
    first = 10**9 + 1000 * block
    return range(first, first + episodes)


_TEST_DAYS = 31  # consecutive seeds replay different days, so each day is played once
_STANDARD_1 = {
    "manhattan": _seeds(0),
    "manhattan-fleet-tight": _seeds(1),
    "grid": _seeds(2),
    "manhattan-zones-tight": _seeds(3),
    "manhattan-zones-uncertain": _seeds(4),
    "chicago-tight": _seeds(5),
}
_CHALLENGE_1 = {
    "manhattan": _STANDARD_1["manhattan"],
    "grid": _STANDARD_1["grid"],
    "manhattan-zones-fares": _seeds(6),
    "manhattan-zones-waiting": _seeds(7),
    "chicago-days": _seeds(8, _TEST_DAYS),
    "chicago-days-fleet": _seeds(8, _TEST_DAYS),
}
SUITES = {
    "challenge-v1": Suite(
        _CHALLENGE_1, SUGGESTED, (PAPER, TUNED_PAPER, CORRECTED_PAPER, "planner", "pathwise")
    ),
    "standard-v1": Suite(_STANDARD_1),
}
ALIASES = {"challenge": "challenge-v1", "standard": "standard-v1"}


def find_suite(name: str, tasks: Collection[str] | None) -> tuple[str, list[str]]:
    """Return a suite's name with its version, and the chosen tasks, or else all, in its order."""
    name = ALIASES.get(checks.one_of("suite", name, [*ALIASES, *SUITES]), name)
    every = SUITES[name].tasks
    chosen = every if tasks is None else [tasks] if isinstance(tasks, str) else tasks
    checks.known_names(f"task of {name}", chosen, every)
    if not chosen:
        raise ValueError("tasks is empty")
    for task in chosen:
        if Path(task, "scenario.json").exists():
            raise ValueError(f"the folder ./{task} hides a scenario of the suite; run it elsewhere")
    return name, [task for task in every if task in chosen]


def anchors_file(suite: str) -> Path:
    """Return the file with a suite's episodes of its zero and of hindsight."""
    return STORED / suite / "anchors.json"


def agent_file(agent: str) -> Path:
    """Return the file with an agent's episodes of the tasks on which it is no anchor."""
    return STORED / (re.sub(r"\W", "-", agent) + ".json")


def stored_rows(suite: str) -> dict[str, dict[str, Entry]]:
    """Return the entries, by agent and task, of the shown agents that are stored for every task."""
    if suite not in SUITES:
        raise ValueError(f"the suite {suite!r} is unknown to this version; upgrade bookahead-gym")
    tasks, _, shown = SUITES[suite]
    rows: dict[str, dict[str, Entry]] = {label: {} for label in shown}
    for file in filter(Path.exists, [*map(agent_file, shown), *map(anchors_file, SUITES)]):
        for task, run in read_packed(file).items():
            for label in rows.keys() & run["agents"]:
                if run["seeds"] == list(tasks.get(task, ())):
                    rows[label][task] = run["agents"][label]
    return {label: entries for label, entries in rows.items() if len(entries) == len(tasks)}


def suite_results(suite: str, tasks: Mapping[str, Results], versus: str | None) -> dict[str, Any]:
    """Return a suite's document, with the stored rows of the agents that the tasks lack."""
    stored = stored_rows(suite)
    failed: dict[str, str] = {}
    completed = {}
    for task, run in tasks.items():
        for label, error in run["failed"].items():
            failed.setdefault(label, f"on {task}, {error}")
        agents = dict(run["agents"])
        for label, entries in stored.items():
            if label not in agents and label not in run["failed"]:
                agents[label] = entries[task] | {"stored": True}
        agents[HINDSIGHT] = agents.pop(HINDSIGHT)  # its row is the last
        completed[task] = {**run, "agents": with_statistics(agents, versus), "versus": versus}
    return {
        "format": FORMAT,
        "suite": suite,
        "partial": len(tasks) < len(SUITES[suite].tasks),
        "zero": SUITES[suite].zero,
        "versions": next(iter(tasks.values()))["versions"],
        "versus": versus,
        "agents": score_suite(completed, versus, SUITES[suite].zero),
        "failed": failed,
        "tasks": completed,
    }
