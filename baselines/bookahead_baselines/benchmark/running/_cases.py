"""Planning the work of a benchmark, and gathering its outcomes.

A case is one scenario under one set of settings. A sweep has a case for each combination, and a
suite has one for each task. All cases are run together, so that the workers stay busy.
"""

import contextlib
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bookahead_baselines._locking import lock_folder
from bookahead_baselines._registry import HINDSIGHT, Recipe
from bookahead_baselines._tuning import best_delta
from bookahead_baselines.agents._base import REBALANCE
from bookahead_baselines.agents.hindsight import Hindsight
from bookahead_baselines.benchmark.results._document import Entry, method_entry
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.benchmark.running import _duration, _episodes
from bookahead_baselines.benchmark.running._chunks import (
    AgentSource,
    Chunk,
    Outcome,
    recipe_of,
    weights_digest,
)
from bookahead_baselines.benchmark.running._lineup import Row
from bookahead_baselines.benchmark.running._scheduler import Options, Series, run_series
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv, hindsight_caveat, upgraded
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks

_EPISODES_PER_CHUNK = 10
_FRONTIER_EPISODES = 30


class Case:
    """A scenario, the settings that the user gave, the episodes and the rows to play on them.

    Making one checks the settings. It also compiles the simulator once, for all the workers.
    """

    def __init__(
        self, city: Scenario, given: Mapping[str, Any], seeds: range, rows: Mapping[str, Row]
    ) -> None:
        checks.known_names("setting", given, vars(Settings()))
        self.city, self.given, self.rows = city, given, rows
        env_id, own = upgraded(REBALANCE, city, given)
        env = BookAheadVectorEnv(env_id, 1, city, **own)
        self.settings, self.days = env.settings, env.replayed_days
        self.episodes = _episodes.schedule(self.days, seeds)


@dataclass
class _Entrant:
    """A row's agent, or one training run of a method, with the numbers of its series of chunks."""

    label: str
    name: str
    recipe: Recipe | None  # None for hindsight
    series: int = -1
    tuned: dict[str, float] = field(default_factory=dict)
    frontier: dict[tuple[str, float], int] = field(default_factory=dict)  # by parameter and value


def run_cases(
    cases: Sequence[Case], options: Options, frontier: bool = False
) -> list[dict[str, Any]]:
    """Return each case's `settings`, `agents` and `failed`. The agents have no statistics yet."""
    series: list[Series] = []
    warning = _duration.LongRunWarning(options.jobs) if options.ray is None else None
    # What agents print must not mix with the results.
    with lock_folder(options.checkpoints), contextlib.redirect_stdout(sys.stderr):
        entrants = [_check_agents(case, warning) for case in cases]
        if warning:
            warning.sum_up(cases[0].rows)
        for case, own in zip(cases, entrants, strict=True):
            _add_series(case, own, options, frontier, series)
        outcomes = run_series(series, options)
    return [_collect(case, own, outcomes) for case, own in zip(cases, entrants, strict=True)]


def _check_agents(case: Case, warning: _duration.LongRunWarning | None) -> list[_Entrant]:
    """Return a case's entrants. Building ours once shows any mistake before the work starts."""
    entrants = [
        _Entrant(label, name, None if agent == HINDSIGHT else recipe_of(agent))
        for label, row in case.rows.items()
        for name, agent in row.runs.items()
    ]
    for entrant in reversed(entrants):  # the slow agents tend to come last
        if (recipe := entrant.recipe) is None:
            Hindsight(case.city, **case.given)  # refuses a city that is too large
        elif not recipe.foreign:
            untuned = recipe.with_parameters(delta=None) if recipe.tunes_delta else recipe
            agent, env = untuned.build_with_env(case.city, case.given)
            if warning:
                seconds = _duration.estimate_seconds(agent, env, len(case.episodes))
                warning.add(entrant.label, seconds)
    return entrants


def _add_series(
    case: Case, entrants: Sequence[_Entrant], options: Options, frontier: bool, series: list[Series]
) -> None:
    """Append a series for each entrant and each point of its frontier, and note their numbers."""
    size, limit = _EPISODES_PER_CHUNK, options.time_limit

    def add(entrant: _Entrant, parameters: Mapping[str, Any], most: int | None = None) -> int:
        agent: AgentSource = case.rows[entrant.label].runs[entrant.name]
        episodes, recipe = case.episodes[:most], entrant.recipe
        if recipe and recipe.name.startswith("__main__:"):  # a worker has another main module
            agent, parameters = recipe.factory, {**recipe.parameters, **parameters}
        weights = weights_digest(recipe) if recipe else ""
        tracked = bool(recipe and recipe.runs_foreign_code and options.checkpoints is not None)
        whole = Chunk(case.city, agent, parameters, case.given, (), weights, limit, tracked)
        starts = range(0, len(episodes), size)
        series.append([replace(whole, episodes=episodes[i : i + size]) for i in starts])
        return len(series) - 1

    traced = set()
    for entrant in entrants:
        recipe = entrant.recipe
        if recipe and recipe.tunes_delta:
            entrant.tuned = {"delta": best_delta(case.city, {**case.city.defaults, **case.given})}
        entrant.series = add(entrant, entrant.tuned)
        wanted = frontier and not case.rows[entrant.label].is_method
        if wanted and recipe and (knob := recipe.knob) and recipe.name not in traced:
            traced.add(recipe.name)
            for value in knob.values:
                entrant.frontier[knob.name, value] = add(
                    entrant, {knob.name: value}, _FRONTIER_EPISODES
                )


def _collect(
    case: Case, entrants: Sequence[_Entrant], outcomes: Sequence[Sequence[Outcome]]
) -> dict[str, Any]:
    """Return a case's part of the results. A method fails if any of its runs does."""
    runs: dict[str, dict[str, Entry]] = {label: {} for label in case.rows}
    crashes: dict[str, Outcome] = {}

    def succeeded(label: str, series: int, prefix: str = "") -> bool:
        crash = next((outcome for outcome in outcomes[series] if "error" in outcome), None)
        if crash:
            crashes.setdefault(label, crash | {"error": prefix + crash["error"]})
        return not crash

    for entrant in entrants:
        prefix = f"{entrant.name}: " * case.rows[entrant.label].is_method
        if not succeeded(entrant.label, entrant.series, prefix):
            continue
        runs[entrant.label][entrant.name] = entry = _entry(outcomes[entrant.series], case.settings)
        if entrant.tuned:
            entry["tuned"] = entrant.tuned
        for (name, value), point in entrant.frontier.items():
            if succeeded(f"{entrant.label},{name}={value}", point):
                means = summarize([_played(outcomes[point])])
                entry.setdefault("frontier", []).append({"parameter": name, "value": value} | means)
    settings = case.settings.to_dict()
    run = {
        "settings": {name: repr(one) if callable(one) else one for name, one in settings.items()},
        "agents": {
            label: method_entry(own) if case.rows[label].is_method else own[label]
            for label, own in runs.items()
            if label not in crashes
        },
        "failed": {label: crash["error"] for label, crash in crashes.items()},
    }
    if crashes:
        run["tracebacks"] = {label: crash.get("traceback", "") for label, crash in crashes.items()}
    if days := len(case.days):
        run["replay"] = {"available": days} | _episodes.describe_replay(case.city, case.episodes)
    return run


def _played(outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    return [episode for outcome in outcomes for episode in outcome["episodes"]]


def _entry(outcomes: Sequence[Outcome], settings: Settings) -> Entry:
    """Join the outcomes of one series into an agent's entry in the results."""

    def total(key: str) -> Any:
        return sum(outcome[key] for outcome in outcomes)

    entry: Entry = {"episodes": _played(outcomes)}
    if "inexact" in outcomes[0]:
        return entry | {"bound": _bound(settings, total("inexact"))}
    entry["levers"] = outcomes[0]["levers"]
    entry["decisions"] = total("decisions") / len(entry["episodes"])
    entry["seconds_per_decision"] = total("seconds") / total("decisions")
    if note := " ".join(dict.fromkeys(outcome["note"] for outcome in outcomes)).strip():
        entry["note"] = note
    entry |= {key: one[key] for one in outcomes for key in ("copied_env", "training") if one[key]}
    return entry


def _bound(settings: Settings, inexact: int) -> dict[str, str]:
    """Say what kind of bound hindsight is under these settings."""
    kind, note = hindsight_caveat(settings)
    if kind == "exact" and inexact:
        kind = "relaxation"
        note = f"a relaxation: in {inexact} episodes it passes over a reservation, as no policy can"
    return {"kind": kind, "note": note}
