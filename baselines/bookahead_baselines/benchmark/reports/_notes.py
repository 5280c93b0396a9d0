"""The marks on a table's rows and the sentences under it, which a reader must know."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.results._document import (
    PAPER,
    SUGGESTED,
    Results,
    budget_apart,
    is_lone_run,
    promise_rival,
    service_reference,
    training_runs,
)
from bookahead_baselines.benchmark.results._promise import worst_rates
from bookahead_gym.support.specs import parse_spec

_LEAST_GAIN = 0.05  # in points of score or percent of cost: less would be shown as 0.0
_MOST_NAMED = 24  # regions, in one note


def marks(entries: Sequence[Results]) -> str:
    """Return what follows an agent's label, given its entry in each run that its row covers."""
    runs = [run for entry in entries for run in training_runs(entry)]
    bounds = [run["bound"]["kind"] for run in runs if "bound" in run]
    holds = {
        "no bound" if "none" in bounds else "bound": bounds,
        "copies its env": any(run.get("copied_env") for run in runs),
        "trained on test days": any(run.get("training", {}).get("test_days") for run in runs),
        "stored": "stored" in entries[0],
    }
    return "".join(f" ({mark})" for mark in holds if holds[mark])


def run_notes(run: Results, *, paired: bool, brief: bool) -> Iterator[str]:
    """Yield the notes under a run's table, which has columns of differences if it is `paired`."""
    agents, replay = run["agents"], run.get("replay", {})
    if (days := len(replay.get("days", ()))) > 1:
        yield (
            f"Means with 95% intervals over {days} of {replay['available']} days, each of which "
            f"counts once{', paired by day for differences' * paired}."
        )
    elif len(run["seeds"]) > 1:
        yield f"Means with 95% intervals{', paired by episode for differences' * paired}."
        if run["settings"]["demand"] == "replay":
            yield "An interval covers only the random draws on the day replayed, not other days."
    if fitted := _some_days(replay, "training_days"):
        yield f"The forecast was fitted to {fitted}, which flatters the agents."
    if SUGGESTED in agents:
        yield from _without_gain(agents, "cost", -100 / (agents[SUGGESTED]["mean"]["cost"] or 1))
    elif any(levers.get("admission") == "priced" for _, levers in _levers([agents])):
        yield "To see what an agent gains, add --agent suggested, which is the all-zero action."
    yield from _lever_notes([agents])
    for label, entry in agents.items():
        yield from (label + note for note in _entry_notes(entry, replay))
    has_frontier = any("equal_service" in entry for entry in agents.values())
    if has_frontier and (paper := service_reference(agents, run["versus"])):
        yield (
            "Idle at equal service is the idle drivers that an agent's frontier needs, over those "
            f"of {paper}, to leave the same share of rides unserved on the frontier's episodes."
        )
    if not brief and any("gap_closed" in entry for entry in agents.values()):
        yield "Gap closed is the share of the way from the paper's cost to hindsight's."
    yield from (f"{label} failed: {error}" for label, error in run["failed"].items())


def suite_notes(results: Results, paired: Sequence[str]) -> Iterator[str]:
    """Yield the notes under a suite's table, which has differences from the agents in `paired`.

    Those of the anchors and of the stored rows stand only under each task's table.
    """
    tasks, zero = results["tasks"], results["zero"]
    yield (
        f"A task's score is 0 at {zero} and 100 at hindsight. IQM is the interquartile mean, "
        f"{'a column headed vs is the paired difference in mean score, ' * bool(paired)}and P is "
        "the chance of costing less in the same episode of a random task. Intervals are 95%, from "
        "a bootstrap that is stratified by task."
    )
    if results["partial"]:
        yield "A partial score is the mean of these tasks alone, and is not the suite's."
    if replayed := [task for task, run in tasks.items() if "replay" in run]:
        yield f"On {_listed(replayed)} each test day is played once, and days are resampled."
    first, *_ = by_task = [run["agents"] for run in tasks.values()]
    played = {
        label: scores
        for label, scores in results["agents"].items()
        if label not in (zero, HINDSIGHT) and "stored" not in first[label]
    }
    if SUGGESTED in results["agents"]:
        yield from _without_gain(played, "score", 1)
    yield from _lever_notes(by_task)
    for label in played:
        said = {t: _entry_notes(r["agents"][label], r.get("replay", {})) for t, r in tasks.items()}
        yield from (label + where + note for where, note in _grouped(said, " (on {})"))
    yield from (f"{label} failed: {error}" for label, error in results["failed"].items())


def promise_notes(run: Results, *, alone: bool) -> Iterator[str]:
    """Yield the notes under a run's table on the promise, and if it is `alone`, on its agents."""
    agents, delta = run["agents"], run["settings"]["delta"]
    yield (
        f"The promise is kept where, over all episodes, each region's unserved rides are at most "
        f"{100 * delta:g}% of its requests. Idle at promise is the city's idle drivers where an "
        "agent's frontier, or else the agent itself, first keeps it, with a 95% interval. A dash "
        "means never. The moves and the fleet changes of an episode are read at the same place. "
        "The worst region and those over delta are of the agent as it was named."
    )
    if any("relative_idle_at_promise" in entry for entry in agents.values()):
        rival = promise_rival(agents, run["versus"])
        yield f"Relative is the idle at promise over that of {rival}."
    for label, entry in agents.items():
        if (found := entry.get("idle_at_promise")) and not found["ci95"] and "frontier" in entry:
            yield f"{label} has no interval, since its frontier only just keeps the promise."
        if "stored" in entry or "bound" in entry:
            continue
        if (over := entry.get("regions_over_delta")) and not found and "map" in run:
            rates, names = worst_rates(entry), run["map"]["names"]
            worst = np.argsort(-rates, kind="stable")[: min(over, _MOST_NAMED)]
            named = [f"{names[region]} ({rates[region]:.2%})" for region in worst]
            named += [f"{over - len(named):,} more"] * (over > len(named))
            yield f"{label} breaks the promise in {_listed(named)}."
        own = {key: part for key, part in entry.items() if key != "equal_service_note"}
        yield from (label + note for note in _entry_notes(own, run.get("replay", {})) if alone)
    yield from (f"{label} failed: {error}" for label, error in run["failed"].items() if alone)


def _without_gain(agents: Mapping[str, Results], metric: str, scale: float) -> Iterator[str]:
    """Name the agents, but for the paper's, that have no clear gain over `suggested`.

    A gain is `scale` times the paired difference in the metric. It is clear if the whole 95%
    interval shows one, or without an interval if the mean does.
    """
    futile = []
    for label, entry in agents.items():
        difference = entry["versus"][SUGGESTED]
        least = min(scale * x for x in difference["ci95"][metric] or [difference["mean"][metric]])
        if least < _LEAST_GAIN and parse_spec(label)[0] not in (SUGGESTED, PAPER):
            futile.append(label)
    if futile:
        verdict = "gained nothing over suggested, the all-zero action, that these episodes can show"
        yield f"{_listed(futile)} {verdict}."


def _entry_notes(entry: Results, replay: Results) -> Iterator[str]:
    """Yield the notes on one entry, each of which is meant to follow the agent's label."""
    for name, value in entry.get("tuned", {}).items():
        where = f" but on {seen}" if (seen := _some_days(replay, "tuning_days")) else ""
        if name == "margins":
            low, high = min(value), max(value)
            yield f" has margins from {low:g} to {high:g}, chosen on other seeds{where}."
            continue
        if "service" in entry:
            where += f", where it left {entry['service']['reached']:.2%} of the rides unserved"
        yield f" is {name} {value}, chosen on other seeds{where}."
    if "equal_service_note" in entry:
        yield f", at equal service: {entry['equal_service_note']}."
    if "bound" in entry:
        yield f" is {entry['bound']['note']}."
    if is_lone_run(entry):
        yield " has one training run, so it has no interval."
    elif "runs" in entry:
        yield f" is the mean of {len(entry['runs'])} training runs, which its intervals cover too."
    runs = entry.get("runs", {"": entry})
    said = {name: _policy_notes(run) for name, run in runs.items()}
    yield from (f"{where}: {note}." for where, note in _grouped(said, ", in {}"))
    same: dict[object, list[str]] = {}  # runs by their command but for its budget, and by costs
    for name, run in runs.items():
        command = budget_apart(run.get("training", {}).get("command", ""))
        for key in filter(None, (command, tuple(episode["cost"] for episode in run["episodes"]))):
            same.setdefault(key, []).append(name)
    for names in dict.fromkeys(_listed(names) for names in same.values() if len(names) > 1):
        yield (
            f" counts {names} as independent runs, but they have the same training seed or the "
            "same results, so its intervals may be too narrow."
        )


def _policy_notes(run: Results) -> Iterator[str]:
    """Yield an agent's own note, and what was amiss in its training or its play."""
    if note := run.get("note"):
        yield note.rstrip(". ")
    if run.get("copied_env"):
        yield "It copied its environment, and a copy holds the real future; an honest agent forks"
    training = run.get("training", {})
    if training.get("test_days"):
        yield "It was trained on this scenario's test days, so they are no test of it"
    steps, planned = training.get("steps"), re.search(r"--steps (\d+)", training.get("command", ""))
    if steps == 0:
        yield "It was never trained, since its run stopped at step 0"
    elif steps and planned and steps < int(planned[1]):
        yield f"Its training stopped at step {steps:,} of {int(planned[1]):,}"
    elif steps and not training.get("finished", True):
        yield f"Its training was interrupted at step {steps:,}"


def _lever_notes(runs: Sequence[Mapping[str, Results]]) -> Iterator[str]:
    """Say what each agent of these runs decides, unless they all have the same levers."""
    groups: dict[str, dict[str, None]] = {}
    for label, levers in _levers(runs):
        admission = levers.get("admission", "caps")
        decides = f"the supply, with admission={admission}"
        if "Admission" in levers["env_id"]:
            decides = "each request alone"
        elif "Dispatch" in levers["env_id"] or admission == "its own":
            decides = "each request and the supply"
        groups.setdefault(decides, {})[label] = None
    if len(groups) > 1:
        parts = (f"{decides} ({_listed(labels)})" for decides, labels in groups.items())
        yield f"The agents' levers differ. They decide {'; '.join(parts)}."


def _levers(runs: Sequence[Mapping[str, Results]]) -> Iterator[tuple[str, Results]]:
    for label, entry in (item for agents in runs for item in agents.items()):
        yield from ((label, one["levers"]) for one in training_runs(entry) if "levers" in one)


def _grouped(said: Mapping[str, Iterable[str]], form: str) -> Iterator[tuple[str, str]]:
    """Yield each note once, after the names that have it, in this form, unless all of them do."""
    names: dict[str, list[str]] = {}
    for name, notes in said.items():
        for note in notes:
            names.setdefault(note, []).append(name)
    for note, own in names.items():
        yield "" if len(own) == len(said) else form.format(_listed(own)), note


def _some_days(replay: Results, key: str) -> str:
    """Say how many of the replayed days are among those under `key`, if any are."""
    if not (days := replay.get(key)):
        return ""
    if len(replay["days"]) == 1:
        return f"the very day that is replayed, {days[0]}"
    return f"{len(days)} of the {len(replay['days'])} days that are replayed"


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
