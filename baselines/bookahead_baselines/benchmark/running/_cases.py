"""Planning the work of a benchmark, and gathering its outcomes.

A case is one scenario under one set of settings. A sweep has a case for each combination, and a
suite has one for each task. All cases are run together, so that the workers stay busy.
"""

import contextlib
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bookahead_baselines._locking import lock_folder
from bookahead_baselines._registry import HINDSIGHT, Recipe
from bookahead_baselines._tuning import (
    BISECTIONS,
    TUNING_SEED,
    Means,
    best_delta,
    leanest_setting,
    on_test_days,
    on_tuning_days,
)
from bookahead_baselines.agents._base import PAPERS_ENV, Knob
from bookahead_baselines.agents.hindsight import Hindsight
from bookahead_baselines.benchmark.results._document import Entry, method_entry
from bookahead_baselines.benchmark.results._equal_service import AXES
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
from bookahead_gym.envs import BookAheadVectorEnv, hindsight_caveat
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks

FRONTIER_EPISODES = 30

_EPISODES_PER_CHUNK = 10


class Case:
    """A scenario, the settings that the user gave, the episodes and the rows to play on them.

    Making one checks the settings. It also compiles the simulator once, for all the workers.
    """

    def __init__(
        self,
        city: Scenario,
        given: Mapping[str, Any],
        seeds: range,
        rows: Mapping[str, Row],
        frontier_episodes: int = FRONTIER_EPISODES,
    ) -> None:
        checks.known_names("setting", given, vars(Settings()))
        given = on_test_days(city, given)
        self.city, self.given, self.rows = city, given, rows
        self.frontier_episodes = frontier_episodes  # for each value of a knob that is tried
        env = BookAheadVectorEnv(PAPERS_ENV, 1, city, **given)
        self.settings, self.days = env.settings, env.replayed_days
        self.episodes = _episodes.schedule(self.days, seeds)


@dataclass
class _Entrant:
    """A row's agent, or one training run of a method, with the numbers of its series of chunks."""

    label: str
    name: str
    recipe: Recipe | None  # None for hindsight
    traced: Knob | None = None  # the knob whose frontier it is to trace
    tuning: Outcome = field(default_factory=dict)  # what `_tune` gave
    series: int = -1
    frontier: dict[tuple[str, float], int] = field(default_factory=dict)  # by parameter and value


class _TuningCrashError(Exception):
    """Ends a search. Its argument is the outcome of the chunk that failed."""


def run_cases(
    cases: Sequence[Case], options: Options, frontier: bool = False
) -> list[dict[str, Any]]:
    """Return each case's `settings`, `agents` and `failed`. The agents have no statistics yet."""
    series: list[Series] = []
    warning = _duration.LongRunWarning(options.jobs) if options.ray is None else None
    # What agents print must not mix with the results.
    with lock_folder(options.checkpoints), contextlib.redirect_stdout(sys.stderr):
        entrants = [_entrants(case, frontier) for case in cases]
        for case, own in zip(cases, entrants, strict=True):
            _check_agents(case, own, warning)
        if warning:
            warning.sum_up(cases[0].rows)
        for case, own in zip(cases, entrants, strict=True):
            for entrant in own:
                entrant.tuning = _tune(case, entrant, options)
                if "error" not in entrant.tuning:
                    _add_series(case, entrant, options, series)
        outcomes = run_series(series, options)
    return [_collect(case, own, outcomes) for case, own in zip(cases, entrants, strict=True)]


def _entrants(case: Case, frontier: bool) -> list[_Entrant]:
    """Return a case's entrants. Of those that differ only in their knob, one traces a frontier."""
    entrants, traced = [], []
    for label, row in case.rows.items():
        for name, agent in row.runs.items():
            recipe = None if agent == HINDSIGHT else recipe_of(agent)
            entrants.append(entrant := _Entrant(label, name, recipe))
            if frontier and not row.is_method and recipe and (knob := recipe.knob):
                source = recipe.name if isinstance(agent, str) else agent
                if (family := (source, {**recipe.parameters, knob.name: None})) not in traced:
                    traced.append(family)
                    entrant.traced = knob
    return entrants


def _check_agents(
    case: Case, entrants: Sequence[_Entrant], warning: _duration.LongRunWarning | None
) -> None:
    """Build each of our own agents once, which shows any mistake before the work starts."""
    for entrant in reversed(entrants):  # the slow agents tend to come last
        if (recipe := entrant.recipe) is None:
            Hindsight(case.city, **case.given)  # refuses a city that is too large
        elif not recipe.foreign:
            episodes, knob = len(case.episodes), recipe.knob
            if knob and (recipe.tunes_delta or recipe.unserved is not None):
                recipe = recipe.with_parameters(**{knob.name: knob.values[0]})
            agent, env = recipe.build_with_env(case.city, case.given)
            if getattr(agent, "knob", knob) is None:  # as for weights that know only one cost
                entrant.traced = None
            if entrant.traced:
                episodes += len(entrant.traced.values) * min(episodes, case.frontier_episodes)
            if knob and recipe.unserved is not None:
                episodes += (len(knob.values) + BISECTIONS) * case.frontier_episodes
            if warning:
                warning.add(entrant.label, _duration.estimate_seconds(agent, env, episodes))


def _tune(case: Case, entrant: _Entrant, options: Options) -> Outcome:
    """Set the knob on the tuning episodes, if the entrant's spec asks for that.

    Returns the parts of its entry that say what was chosen, or else an `error`.
    """
    recipe = entrant.recipe
    if recipe and recipe.tunes_delta:
        return {"tuned": {"delta": best_delta(case.city, case.given)}}
    if recipe is None or (knob := recipe.knob) is None or (level := recipe.unserved) is None:
        return {}
    seeds = range(TUNING_SEED, TUNING_SEED + case.frontier_episodes)
    apart = Case(case.city, on_tuning_days(case.city, case.given), seeds, case.rows)

    def measure(values: Sequence[Any]) -> list[Means]:
        series = [_chunks(apart, entrant, {knob.name: value}, options) for value in values]
        outcomes = run_series(series, options)
        if crash := _first_crash(outcome for own in outcomes for outcome in own):
            raise _TuningCrashError(crash)
        return [summarize([_played(own)])["mean"] for own in outcomes]

    try:
        value, reached = leanest_setting(knob, level, measure)
    except _TuningCrashError as error:
        return dict(*error.args)
    if reached > level:
        nearest = f"the nearest is {reached:.3%}, at {knob.name}={value}"
        return {"error": f"no value in its range leaves only {level:.3%} unserved; {nearest}"}
    return {"tuned": {knob.name: value}, "service": {"asked": level, "reached": reached}}


def _add_series(case: Case, entrant: _Entrant, options: Options, series: list[Series]) -> None:
    """Append a series for an entrant and for each point of its frontier, and note their numbers."""
    entrant.series = len(series)
    series.append(_chunks(case, entrant, entrant.tuning.get("tuned", {}), options))
    name, values = entrant.traced or ("", ())
    for value in values:
        entrant.frontier[name, value] = len(series)
        series.append(_chunks(case, entrant, {name: value}, options, case.frontier_episodes))


def _chunks(
    case: Case,
    entrant: _Entrant,
    parameters: Mapping[str, Any],
    options: Options,
    most: int | None = None,
) -> Series:
    """Return the chunks in which an entrant plays a case's episodes, or at `most` so many."""
    agent: AgentSource = case.rows[entrant.label].runs[entrant.name]
    episodes, recipe, size = case.episodes[:most], entrant.recipe, _EPISODES_PER_CHUNK
    if recipe and recipe.name.startswith("__main__:"):  # a worker has another main module
        agent, parameters = recipe.factory, {**recipe.parameters, **parameters}
    weights = weights_digest(recipe) if recipe else ""
    tracked = bool(recipe and recipe.foreign and options.checkpoints is not None)
    whole = Chunk(
        case.city, agent, parameters, case.given, (), weights, options.time_limit, tracked
    )
    return [replace(whole, episodes=episodes[i : i + size]) for i in range(0, len(episodes), size)]


def _collect(
    case: Case, entrants: Sequence[_Entrant], outcomes: Sequence[Sequence[Outcome]]
) -> dict[str, Any]:
    """Return a case's part of the results. A method fails if any of its runs does."""
    runs: dict[str, dict[str, Entry]] = {label: {} for label in case.rows}
    crashes: dict[str, Outcome] = {}

    def succeeded(label: str, own: Sequence[Outcome], prefix: str = "") -> bool:
        if crash := _first_crash(own):
            crashes.setdefault(label, crash | {"error": prefix + crash["error"]})
        return not crash

    for entrant in entrants:
        prefix = f"{entrant.name}: " * case.rows[entrant.label].is_method
        own = [entrant.tuning] if "error" in entrant.tuning else outcomes[entrant.series]
        if not succeeded(entrant.label, own, prefix):
            continue
        runs[entrant.label][entrant.name] = entry = _entry(own, case.settings) | entrant.tuning
        for (name, value), point in entrant.frontier.items():
            if succeeded(f"{entrant.label},{name}={value}", outcomes[point]):
                entry.setdefault("frontier", []).append(_point(name, value, outcomes[point]))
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


def _first_crash(outcomes: Iterable[Outcome]) -> Outcome | None:
    return next((outcome for outcome in outcomes if "error" in outcome), None)


def _point(name: str, value: float, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return a point of a frontier. Its episodes keep only what `equal_service` resamples."""
    played = _played(outcomes)
    episodes = [{key: one[key] for key in ("day", *AXES) if key in one} for one in played]
    return {"parameter": name, "value": value, **summarize([played]), "episodes": episodes}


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
