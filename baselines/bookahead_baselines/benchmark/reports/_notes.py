"""The sentences under a table, which say what a reader must know to read it rightly."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from bookahead_baselines.benchmark.results._document import (
    PAPER,
    SUGGESTED,
    Results,
    copied_env,
    is_lone_run,
    training_runs,
)
from bookahead_gym.support.specs import parse_spec

_LEAST_GAIN = 0.05  # in points of score or percent of cost: less would be shown as 0.0
_BUDGET_FLAGS = ("--steps", "--minutes")
_DECIDES = {
    "Rebalance": "the supply, but no single request",
    "Admission": "each request, but not the supply",
    "Dispatch": "each request and the supply",
}


def interval_notes(run: Results, paired: bool) -> list[str]:
    """Say what the intervals cover, and on which days a replay flatters an agent."""
    replay, notes = run.get("replay"), []
    days = len(replay["days"]) if replay else 0
    if replay and days > 1:
        notes.append(
            f"Means with 95% intervals over {days} of {replay['available']} days, each of which "
            f"counts once{', paired by day for differences' * paired}."
        )
    elif len(run["seeds"]) > 1:
        notes.append(f"Means with 95% intervals{', paired by episode for differences' * paired}.")
        if run["settings"]["demand"] == "replay":
            notes.append(
                "An interval covers only the random draws on the day replayed, and says nothing "
                "of other days."
            )
    if replay and (fitted := replay["training_days"]):
        notes.append(
            f"The forecast was fitted to {_some_days(fitted, days)}, which flatters the agents."
        )
    return notes


def gain_notes(results: Results) -> list[str]:
    """Name the agents of a run or a suite that have no clear gain over `suggested`.

    A gain is clear if the whole 95% interval of the paired difference shows one, or without an
    interval if its mean does. The paper's policy and stored rows are references, and are not named.
    """
    agents = results["agents"]
    if SUGGESTED not in agents:
        modes = (run.get("levers", {}) for entry in agents.values() for run in training_runs(entry))
        hint = "To see what a policy learned, add --agent suggested, which is the all-zero action."
        return [hint] if any(levers.get("action_mode") == "moves" for levers in modes) else []
    metric, scale = "score", 1.0
    exempt = {label for label in agents if parse_spec(label)[0] in (SUGGESTED, PAPER)}
    if "suite" in results:
        task, *_ = results["tasks"].values()
        exempt |= {label for label, entry in task["agents"].items() if "stored" in entry}
    else:
        metric, scale = "cost", -100 / (agents[SUGGESTED]["mean"]["cost"] or 1)
    futile = []
    for label, entry in agents.items():
        difference = entry["versus"][SUGGESTED]
        ends = difference["ci95"][metric] or [difference["mean"][metric]]
        if label not in exempt and min(scale * x for x in ends) < _LEAST_GAIN:
            futile.append(label)
    verdict = "gained nothing over suggested, the all-zero action, that these episodes can show."
    return [f"{_listed(futile)} {verdict}"] if futile else []


def agent_notes(runs: Sequence[Results]) -> list[str]:
    """Return the notes on each agent, naming the tasks where a note holds for only some runs."""
    said: dict[tuple[str, str], list[str]] = {}
    for run in runs:
        for label, entry in run["agents"].items():
            for note in dict.fromkeys(_entry_notes(entry, run.get("replay"))):
                said.setdefault((label, note), []).append(run["scenario"])
    notes = [
        f"{label}{'' if len(where) == len(runs) else f' (on {_listed(where)})'}{note}"
        for (label, note), where in said.items()
    ]
    return [*_lever_notes(runs), *notes]


def _entry_notes(entry: Results, replay: Results | None) -> Iterable[str]:
    """Yield the notes on one entry, each of which is meant to follow the agent's label."""
    if "tuned" in entry:
        seen = replay["tuning_days"] if replay else []
        where = f" but on {_some_days(seen, len(replay['days']))}" if replay and seen else ""
        if "service" in entry:
            where += f", where it left {entry['service']['reached']:.2%} of the rides unserved"
        for name, value in entry["tuned"].items():
            yield f" is {name} {value}, chosen on other seeds{where}."
    if "equal_service_note" in entry:
        yield f", at equal service: {entry['equal_service_note']}."
    if "bound" in entry:
        yield f" is {entry['bound']['note']}."
    if is_lone_run(entry):
        yield " has one training run, so it has no interval."
    elif "runs" in entry:
        yield f" is the mean of {len(entry['runs'])} training runs, which its intervals cover too."
    if copied_env(entry):
        yield " copied its environment, and a copy holds the real future; an honest agent forks it."
    runs = entry.get("runs", {"": entry})
    said: dict[str, list[str]] = {}
    for name, run in runs.items():
        for note in filter(None, (run.get("note"), _unfinished(run.get("training", {})))):
            said.setdefault(note.rstrip(". "), []).append(name)
    for note, names in said.items():
        yield f"{'' if len(names) == len(runs) else f', in {_listed(names)}'}: {note}."
    for names in _repeated_runs(runs):
        yield (
            f" counts {_listed(names)} as independent runs, but they have the same training seed "
            "or the same results, so its intervals may be too narrow."
        )


def _unfinished(training: Mapping[str, Any]) -> str:
    """Return a sentence if a saved policy's training stopped short, and otherwise nothing."""
    steps, planned = training.get("steps"), int(dict(_flags(training)).get("--steps", 0))
    if steps == 0:
        return "It was never trained, since its run stopped at step 0"
    if steps and steps < planned:
        return f"Its training stopped at step {steps:,} of {planned:,}"
    finished = training.get("finished", True)
    return "" if finished else f"Its training was interrupted at step {steps:,}"


def _repeated_runs(runs: Mapping[str, Results]) -> list[list[str]]:
    """Group a method's runs that have the same costs, or the same command but for its budget."""
    groups: dict[object, list[str]] = {}
    for name, run in runs.items():
        flags = _flags(run.get("training", {}))
        command = frozenset((flag, value) for flag, value in flags if flag not in _BUDGET_FLAGS)
        costs = tuple(episode["cost"] for episode in run.get("episodes", ()))
        for key in filter(None, (command, costs)):
            groups.setdefault(key, []).append(name)
    return [names for names in groups.values() if len(names) > 1]


def _flags(training: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return each flag and its value in the `bookahead train` command that made a policy."""
    command = training.get("command", "")
    words = shlex.split(command) if command.startswith("bookahead train ") else []
    return [(flag, value) for flag, value in pairwise(words) if flag.startswith("--")]


def _lever_notes(runs: Sequence[Results]) -> list[str]:
    """Say which agents control what, unless they all have the same levers."""
    groups: dict[str, dict[str, None]] = {}
    first: dict[tuple[str, str], str] = {}
    for run in runs:
        for label, entry in run["agents"].items():
            for levers in (one["levers"] for one in training_runs(entry) if "levers" in one):
                # An agent of -v0 keeps its levers where a task's settings need a later version.
                text = _describe_levers(levers)
                text = first.setdefault((label, re.sub(r"-v\d+", "", text)), text)
                groups.setdefault(text, {})[label] = None
    if len(groups) < 2:
        return []
    *few, most = sorted(groups, key=lambda levers: len(groups[levers]))
    names = {levers: _listed(groups[levers]) for levers in groups}
    if len(groups[most]) > 2:
        names[most] = "the others"
    parts = (f"{names[levers]} on {levers}" for levers in (*few, most))
    return [f"The agents' levers differ: {'; '.join(parts)}."]


def _describe_levers(levers: Mapping[str, str]) -> str:
    name = levers["env_id"].partition("/")[2]
    decides = _DECIDES.get(name.partition("-")[0])
    admission = levers.get("admission")
    rule = "" if admission in (None, "caps", "its own") else f" with admission={admission}"
    return f"{name}{rule or (f', deciding {decides}' if decides else '')}"


def _some_days(days: Sequence[str], played: int) -> str:
    if played == 1:
        return f"the very day that is replayed, {days[0]}"
    return f"{len(days)} of the {played} days that are replayed"


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
