"""The parts of a document of results.

A document holds one *run* for each scenario and set of settings. A run has an *entry* for each row
of its table. A method's entry has, under `runs`, an entry for each of its *training runs*.
"""

import platform
import re
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from bookahead_baselines._registry import BEST
from bookahead_baselines.agents._base import AGENTS_SETTINGS
from bookahead_gym import __version__
from bookahead_gym.scenario import Settings
from bookahead_gym.support.specs import parse_spec

FORMAT = 3
PAPER = "paper"
SUGGESTED = "suggested"
TUNED_PAPER = f"paper,delta={BEST}"
PAPER_WITH_MARGINS = f"paper,margins={BEST}"
CORRECTED_PAPER = "paper,corrected=true"
SCORE, PROMISE = "score", "idle_at_promise"  # what a suite may be judged by
# The parts of an entry that follow from the episodes.
STATISTICS = {"mean", "ci95", "versus", "gap_closed", "equal_service", "equal_service_note"}
STATISTICS |= {"worst_region_rate", "regions_over_delta", PROMISE, "relative_idle_at_promise"}
STATISTICS |= {"churn_at_promise"}

Results = Mapping[str, Any]
Entry = dict[str, Any]  # one agent's results in one run


def versions() -> dict[str, str]:
    """Return the versions of this package, and of the libraries that its results depend on."""
    others = {name: version(name) for name in ("gymnasium", "numba", "numpy", "scipy")}
    return {"bookahead-gym": __version__, "python": platform.python_version(), **others}


def parts_of(results: Results) -> list[Any]:
    """Return the dicts within a document that hold `settings`, `agents` and `failed`.

    There is one for each task of a suite or combination of a sweep, or else the document itself.
    """
    return list(
        results["tasks"].values() if "suite" in results else results.get("sweep", [results])
    )


def runs_of(results: Results) -> list[Results]:
    """Return those parts as runs, each of which also has its `scenario`, `seeds` and `versus`."""
    return [part if "suite" in results else {**results, **part} for part in parts_of(results)]


def city_settings(run: Results) -> dict[str, Any]:
    """Return the settings that a run's episodes depend on, but for those that choose its days."""
    usual = Settings().to_dict()
    settings = usual | run["settings"] | {"costs": usual["costs"] | run["settings"]["costs"]}
    apart = (*AGENTS_SETTINGS, "reward", "event_log", "split", "day")
    return {name: value for name, value in settings.items() if name not in apart}


def met_same_trips(entry: Results, other: Results) -> bool:
    """Say whether two agents' episodes agree in their days and their numbers of requests."""
    pairs = zip(entry["episodes"], other["episodes"], strict=True)
    keys = ("day", "requests")
    return all(a[key] == b[key] for a, b in pairs for key in keys if key in a and key in b)


def budget_apart(command: str) -> str:
    """Return the command that trained a policy, without its `--steps` and `--minutes`."""
    return re.sub(r" --(steps|minutes) \S+", "", command)


def training_runs(entry: Results) -> list[Results]:
    """Return the entries of a method's training runs, or a plain agent's as the only one."""
    return list(entry["runs"].values()) if "runs" in entry else [entry]


def is_lone_run(entry: Results) -> bool:
    """Say whether this is a method with one training run, whose spread cannot be estimated."""
    return len(entry.get("runs", ())) == 1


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


def promise_rival(agents: Mapping[str, Any], versus: str | None) -> str | None:
    """Return the label of the agent that `relative_idle_at_promise` is measured against."""
    return next((label for label in (versus, PAPER_WITH_MARGINS) if label in agents), None)


def judges_promise(results: Results) -> bool:
    """Say whether these are the results of a suite that is judged by `idle_at_promise`."""
    return bool(results.get("judged_by") == PROMISE)


def method_entry(runs: Mapping[str, Entry]) -> Entry:
    """Return one entry for several training runs, with their means by episode and by region."""
    episodes = [
        {
            name: value if name == "day" else float(np.mean([one[name] for one in same]))
            for name, value in same[0].items()
            if all(name in one for one in same)
        }
        for same in zip(*(run["episodes"] for run in runs.values()), strict=True)
    ]
    entry: Entry = {"episodes": episodes, "runs": dict(runs)}
    if all(regions := [run.get("regions", {}) for run in runs.values()]):
        means = {key: np.mean([one[key] for one in regions], axis=0) for key in regions[0]}
        entry["regions"] = {key: mean.tolist() for key, mean in means.items()}
    return entry
