"""The parts of a document of results, and the statistics that follow from its episodes.

A document holds one *run* for each scenario and set of settings. A run has an *entry* for each row
of its table. A method's entry has, under `runs`, an entry for each of its *training runs*.
"""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from bookahead_baselines._registry import BEST_DELTA, HINDSIGHT
from bookahead_baselines.agents._base import AGENTS_SETTINGS
from bookahead_baselines.benchmark.results._equal_service import relative_idle
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_gym import __version__
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks
from bookahead_gym.support.specs import parse_spec

FORMAT = 2
PAPER = "paper"
SUGGESTED = "suggested"
TUNED_PAPER = f"paper,delta={BEST_DELTA}"
CORRECTED_PAPER = "paper,corrected=true"
# The parts of an entry that follow from the episodes.
STATISTICS = ("mean", "ci95", "versus", "gap_closed", "equal_service", "equal_service_note")

Results = Mapping[str, Any]
Entry = dict[str, Any]  # one agent's results in one run


def versions() -> dict[str, str]:
    """Return the versions of this package, and of the libraries that its results depend on."""
    others = {name: version(name) for name in ("gymnasium", "numba", "numpy", "scipy")}
    return {"bookahead-gym": __version__, "python": platform.python_version(), **others}


def check_format(results: Results) -> None:
    """Refuse what is not results, or is too new. Format 2 only adds to format 1."""
    if checks.whole("the results' format", results.get("format"), 1) > FORMAT:
        raise ValueError(
            f"format {results['format']} is newer than {FORMAT}; upgrade bookahead-gym"
        )


def runs_of(results: Results) -> list[Results]:
    """Return a run for each task of a suite or combination of a sweep, or else the only run.

    Each has its `scenario`, `seeds`, `settings`, `agents` and `failed`.
    """
    if "suite" in results:
        return list(results["tasks"].values())
    return [{**results, **run} for run in results.get("sweep", [{}])]


def city_settings(run: Results) -> dict[str, Any]:
    """Return the settings that a run's episodes depend on, with defaults for any added since."""
    usual = Settings(forecaster="pooled").to_dict()
    settings = usual | run["settings"] | {"costs": usual["costs"] | run["settings"]["costs"]}
    apart = (*AGENTS_SETTINGS, "reward", "event_log", "split")
    return {name: value for name, value in settings.items() if name not in apart}


def training_runs(entry: Results) -> list[Results]:
    """Return the entries of a method's training runs, or a plain agent's as the only one."""
    return list(entry["runs"].values()) if "runs" in entry else [entry]


def is_lone_run(entry: Results) -> bool:
    """Say whether this is a method with one training run, whose spread cannot be estimated."""
    return len(entry.get("runs", ())) == 1


def copied_env(entry: Results) -> bool:
    """Say whether the agent, or any run of a method, copied its environment during an episode."""
    return any(run.get("copied_env") for run in training_runs(entry))


def references(agents: Mapping[str, Any], versus: str | None) -> list[str]:
    """Return the labels of the agents from which paired differences are taken."""
    wanted = dict.fromkeys((versus or PAPER, PAPER, TUNED_PAPER, SUGGESTED))
    return [label for label in wanted if label in agents]


def service_reference(agents: Mapping[str, Any], versus: str | None) -> str | None:
    """Return the label of the paper's policy that `equal_service` is measured against, if any ran.

    It may have parameters, such as `corrected=true`. Of several, `versus` and then `paper` win.
    """
    ran = [label for label in (versus, PAPER, *agents) if label and label in agents]
    return next((label for label in ran if parse_spec(label)[0] == PAPER), None)


def method_entry(runs: Mapping[str, Entry]) -> Entry:
    """Return one entry for several training runs, whose episodes are the means over the runs."""
    episodes = [
        {
            name: value if name == "day" else float(np.mean([one[name] for one in same]))
            for name, value in same[0].items()
            if all(name in one for one in same)  # an earlier release's run has fewer metrics
        }
        for same in zip(*(run["episodes"] for run in runs.values()), strict=True)
    ]
    return {"episodes": episodes, "runs": dict(runs)}


def with_statistics(agents: Mapping[str, Results], versus: str | None) -> dict[str, Entry]:
    """Return the entries with their means, intervals and paired differences.

    Where `paper` and `hindsight` both ran, `gap_closed` is the share of the way from the cost of
    the first to that of the second. An agent with a frontier gets its `equal_service`.
    """
    runs = {
        label: [run["episodes"] for run in training_runs(entry)] for label, entry in agents.items()
    }

    def summary(*labels: str) -> Entry:
        result = summarize(*(runs[label] for label in labels))
        if any(is_lone_run(agents[label]) for label in labels):
            result["ci95"] = dict.fromkeys(result["ci95"])
        return result

    entries: dict[str, Entry] = {}
    for label, entry in agents.items():
        differences = {other: summary(label, other) for other in references(agents, versus)}
        kept = {key: part for key, part in entry.items() if key not in STATISTICS}
        entries[label] = summary(label) | kept | {"versus": differences}
        if "frontier" in entry:
            entries[label] |= _equal_service(entry, agents, versus)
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
        found = relative_idle(entry["frontier"], agents[reference]["episodes"])
    note = {"equal_service_note": found.pop("note")} if "note" in found else {}
    return {"equal_service": None if found["mean"] is None else found, **note}
