"""The suites: their tasks, and the rows that are stored with the package.

A suite's folder in `stored/` has `anchors.json`, with the episodes of the agents that all others
are measured against. It never changes, since published figures rest on it. There is also a file for
each other agent that reports show, which `scripts/leaderboard.py` writes. These files are packed:
they hold episodes by column, and no statistics.
"""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.results._document import (
    CORRECTED_PAPER,
    FORMAT,
    PAPER,
    PAPER_WITH_MARGINS,
    PROMISE,
    SCORE,
    SUGGESTED,
    TUNED_PAPER,
    Entry,
    method_entry,
    versions,
)
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_gym.support import checks

STORED = Path(__file__).with_name("stored")


class Suite(NamedTuple):
    """A suite's tasks and its zero never change: others make a new version."""

    tasks: Mapping[str, range]  # each task's scenario, and its seeds
    zero: str  # the agent that scores 0, as hindsight scores 100, or the rival at the promise
    shown: tuple[str, ...]  # the stored rows of every report
    judged_by: str = SCORE

    @property
    def anchors(self) -> tuple[str, ...]:
        """The agents whose episodes never change."""
        return (self.zero, HINDSIGHT) if self.judged_by == SCORE else (self.zero,)


def _seeds(block: int, episodes: int = 20) -> range:
    """Return a task's seeds, which are far from those of tuning and of training."""
    first = 10**9 + 1000 * block
    return range(first, first + episodes)


_TEST_DAYS = 31  # consecutive seeds replay different days, so each day is played once
_CHALLENGE_1 = {
    "manhattan": _seeds(0),
    "grid": _seeds(2),
    "manhattan-zones-fares": _seeds(6),
    "manhattan-zones-waiting": _seeds(7),
    "chicago-days": _seeds(8, _TEST_DAYS),
    "chicago-days-fleet": _seeds(8, _TEST_DAYS),
}
_BASELINES = (PAPER, TUNED_PAPER, CORRECTED_PAPER, "linear", "planner", "pathwise")
# The worst of many rates is noisy, so each day is played four times, with other trips.
_PROMISE_1 = {"manhattan": _seeds(10, 100), "chicago-days": _seeds(11, 4 * _TEST_DAYS)}
PROMISE_LEARNER, PROMISE_PPO = "pathwise,promise=true", "model-free-ppo"
_AT_THE_PROMISE = (PAPER, SUGGESTED, PROMISE_PPO, "pathwise", PROMISE_LEARNER)
SUITES = {
    "challenge-v1": Suite(_CHALLENGE_1, SUGGESTED, _BASELINES),
    "promise-v1": Suite(_PROMISE_1, PAPER_WITH_MARGINS, _AT_THE_PROMISE, PROMISE),
}
ALIASES = {"challenge": "challenge-v1", "promise": "promise-v1"}


def find_suite(name: str, tasks: Collection[str] | None) -> tuple[str, list[str]]:
    """Return a suite's name with its version, and the chosen tasks, or else all, in its order."""
    name = ALIASES.get(checks.one_of("suite", name, [*ALIASES, *SUITES]), name)
    every = SUITES[name].tasks
    chosen = every if tasks is None else [tasks] if isinstance(tasks, str) else tasks
    checks.known_names(f"task of {name}", chosen, every)
    if not chosen:
        raise ValueError("tasks is empty")
    return name, [task for task in every if task in chosen]


def suite_header(suite: str) -> dict[str, Any]:
    """Return what a suite's results say of the suite, so that they can be read without it."""
    tasks, zero, _, judged_by = SUITES[suite]
    about = {"suite": suite, "judged_by": judged_by, "zero": zero, "task_count": len(tasks)}
    return {"format": FORMAT, **about, "versions": versions()}


def anchors_file(suite: str) -> Path:
    """Return the file with the episodes of a suite's anchors."""
    return STORED / suite / "anchors.json"


def agent_file(agent: str, suite: str = "challenge-v1") -> Path:
    """Return the file with an agent's episodes of a suite. Scored suites share their tasks'."""
    folder = STORED if SUITES[suite].judged_by == SCORE else STORED / suite
    return folder / (re.sub(r"\W", "-", agent) + ".json")


def read_anchors(suite: str) -> dict[str, dict[str, Any]]:
    """Return the anchors' runs by task. The zero's own file adds the figures that they lack."""
    runs, zero = read_packed(anchors_file(suite)), SUITES[suite].zero
    for task, run in read_packed(agent_file(zero, suite)).items():
        runs[task]["agents"][zero] = run["agents"][zero] | runs[task]["agents"][zero]
    return runs


def stored_rows(suite: str) -> dict[str, dict[str, Entry]]:
    """Return the entries, by agent and task, of a suite's agents that are stored for every task."""
    rows = {}
    for label in SUITES[suite].shown if suite in SUITES else ():
        runs = read_packed(agent_file(label, suite))
        if runs.keys() >= SUITES[suite].tasks.keys():
            rows[label] = {task: run["agents"][label] for task, run in runs.items()}
    return rows


def read_packed(path: Path) -> dict[str, dict[str, Any]]:
    """Return the runs in a packed file, by name. There are none if there is no file."""
    runs: dict[str, dict[str, Any]] = json.loads(path.read_bytes()) if path.exists() else {}
    for run in runs.values():
        first, count = run["seeds"]
        run["seeds"] = list(range(first, first + count))
        run["agents"] = {label: _unpack(entry) for label, entry in run["agents"].items()}
    return runs


def _unpack(entry: Entry) -> Entry:
    if "runs" in entry:
        return method_entry({name: _unpack(run) for name, run in entry["runs"].items()})
    columns = entry["episodes"]
    rows = zip(*columns.values(), strict=True)
    entry = entry | {"episodes": [dict(zip(columns, row, strict=True)) for row in rows]}
    if "frontier" in entry:
        points = map(_unpack, entry["frontier"])
        entry["frontier"] = [point | summarize([point["episodes"]]) for point in points]
    return entry
