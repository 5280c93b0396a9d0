"""Planning the work of a benchmark, and gathering what was played.

A case is one scenario under one set of settings. A sweep has a case for each combination, and a
suite has one for each task. All cases are played together, so that the workers stay busy.
"""

import contextlib
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from bookahead_baselines._failure import Failure
from bookahead_baselines._locking import lock_folder
from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines._tuning import (
    TUNING_SEED,
    Means,
    leanest_setting,
    on_test_days,
    on_tuning_days,
)
from bookahead_baselines.agents.hindsight import Hindsight
from bookahead_baselines.benchmark.results._document import Entry, method_entry
from bookahead_baselines.benchmark.results._equal_service import frontier_point
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.benchmark.running._breakdown import describe_map
from bookahead_baselines.benchmark.running._jobs import (
    AgentSource,
    Job,
    recipe_of,
    schedule,
    weights_digest,
)
from bookahead_baselines.benchmark.running._lineup import Row
from bookahead_baselines.benchmark.running._runner import Runner
from bookahead_gym import Scenario
from bookahead_gym.envs import RebalanceEnv
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks


class Case:
    """A scenario, its settings and its episodes, which in a replay are by default the test days.

    Making one checks the settings. It also compiles the simulator once, for all the workers.
    """

    def __init__(self, city: Scenario, settings: Mapping[str, Any], seeds: range) -> None:
        checks.known_names("setting", settings, vars(Settings()))
        self.city, self.settings = city, on_test_days(city, settings)
        self.days = RebalanceEnv(city, **self.settings).replayed_days
        self.episodes = schedule(self.days, seeds)

    def describe(self) -> dict[str, Any]:
        """Return the `settings` and `map` of its results, and a replay's days in `replay`."""
        every = self.city.settings(self.settings).to_dict()
        settings = {name: repr(one) if callable(one) else one for name, one in every.items()}
        described = {"settings": settings, "map": describe_map(self.city)}
        if not self.days:
            return described
        played = sorted({str(episode.day) for episode in self.episodes})
        fitted = [day for day in played if day in self.city.train_days]
        tuned = fitted if self.city.train_days else played
        days = {"days": played, "training_days": fitted, "tuning_days": tuned}
        return described | {"replay": {"available": len(self.days), **days}}


def run_cases(
    cases: Mapping[Case, Mapping[str, Row]], runner: Runner, knob_episodes: int, frontier: bool
) -> list[dict[str, Any]]:
    """Play each case's rows, and return its `settings`, `agents` and `failed`, with no statistics.

    Args:
        cases: each with its rows, by label.
        runner: plays the jobs.
        knob_episodes: the episodes for each value of a knob, in tuning and on a frontier.
        frontier: whether agents that have a knob trace their frontiers.
    """
    with lock_folder(runner.checkpoints.folder), contextlib.redirect_stdout(sys.stderr):
        entrants = {case: _entrants(case, rows, frontier) for case, rows in cases.items()}
        if not runner.resume:
            runner.checkpoints.clear()
        everyone = [one for own in entrants.values() for one in own.values()]
        played = runner.play([job for one in everyone for job in one.plan(runner, knob_episodes)])
    return [case.describe() | _gather(cases[case], entrants[case], played) for case in cases]


class _TuningError(Exception):
    """Ends the search for a knob's value. Its argument is the `Failure`."""


class _Entrant:
    """An agent, or one training run of a method, in one case.

    Making one builds the agent, unless that would run the user's code. So a mistake in a spec shows
    before the work starts, and a crash of the user's code fails only its own agent.
    """

    def __init__(self, case: Case, agent: AgentSource) -> None:
        self._case, self._agent = case, agent
        self.recipe = recipe = None if agent == HINDSIGHT else recipe_of(agent)
        self.knob = knob = recipe.knob if recipe else None  # whose frontier it traces
        self._weights = weights_digest(recipe) if recipe else ""
        self._tuning: Entry | Failure = {}
        self._frontier: dict[tuple[str, float], Job] = {}
        if recipe is None:
            Hindsight(case.city, **case.settings)  # refuses a city that is too large
        elif not recipe.foreign:
            recipe = recipe.with_parameters(**dict.fromkeys(recipe.searched))
            if knob and recipe.unserved is not None:
                recipe = recipe.with_parameters(**{knob.name: knob.values[0]})
            built, _ = recipe.build_with_env(case.city, case.settings)
            self.knob = getattr(built, "knob", knob) and knob  # weights may know only one cost

    def plan(self, runner: Runner, knob_episodes: int) -> list[Job]:
        """Tune the agent if its spec asks for that, and return its job and its frontier's."""
        try:
            self._tuning = tuning = self._tune(runner, knob_episodes)
        except _TuningError as error:
            (self._tuning,) = error.args
            return []
        self._own = self._job(self._case, tuned := tuning.get("tuned", {}))
        name, values = self.knob or ("", ())
        self._frontier = {
            (name, x): self._job(self._case, tuned | {name: x}, knob_episodes) for x in values
        }
        return [self._own, *self._frontier.values()]

    def result(
        self, played: Mapping[Job, Entry | Failure]
    ) -> tuple[Entry | Failure, dict[str, Failure]]:
        """Return its entry or its failure, and the failures of its frontier, by `KNOB=VALUE`."""
        if isinstance(self._tuning, Failure):
            return self._tuning, {}
        if isinstance(entry := played[self._own], Failure):
            return entry, {}
        del entry["counts"]
        failures = {}
        for (name, value), job in self._frontier.items():
            if isinstance(point := played[job], Failure):
                failures[f"{name}={value}"] = point
            else:
                entry.setdefault("frontier", []).append(frontier_point(name, value, point))
        return entry | self._tuning, failures

    def _tune(self, runner: Runner, episodes: int) -> Entry:
        """Set the knob on the tuning episodes, and return the parts of the entry that say so."""
        recipe, city, settings = self.recipe, self._case.city, self._case.settings
        if recipe and "margins" in recipe.searched:
            print("Tuning the paper's margins, which can take two minutes...", file=sys.stderr)
        found = recipe.search(city, settings) if recipe else {}
        if recipe is None or (knob := recipe.knob) is None or (level := recipe.unserved) is None:
            return {"tuned": found} if found else {}
        seeds = range(TUNING_SEED, TUNING_SEED + episodes)
        apart = Case(city, on_tuning_days(city, settings), seeds)

        def measure(values: Sequence[Any]) -> list[Means]:
            means, jobs = [], [self._job(apart, found | {knob.name: x}) for x in values]
            for entry in runner.play(jobs).values():
                if isinstance(entry, Failure):
                    raise _TuningError(entry)
                means.append(summarize([entry["episodes"]])["mean"])
            return means

        value, reached = leanest_setting(knob, level, measure)
        if reached > level:
            fault = f"no value in its range leaves only {level:.3%} unserved"
            nearest = f"the nearest is {reached:.3%}, at {knob.name}={value}"
            raise _TuningError(Failure(f"{fault}; {nearest}"))
        service = {"asked": level, "reached": reached}
        return {"tuned": found | {knob.name: value}, "service": service}

    def _job(self, case: Case, parameters: Mapping[str, Any], most: int | None = None) -> Job:
        """Return the job of playing a case's episodes, or at `most` so many."""
        agent, recipe = self._agent, self.recipe
        if recipe and recipe.name.startswith("__main__:"):  # a worker has another main module
            agent, parameters = recipe.factory, {**recipe.parameters, **parameters}
        return Job(case.city, case.settings, case.episodes[:most], agent, parameters, self._weights)


def _entrants(
    case: Case, rows: Mapping[str, Row], frontier: bool
) -> dict[tuple[str, str], _Entrant]:
    """Return a case's entrants by label and run.

    Of those that differ only in their knob, the first traces a frontier. Each training run of a
    method traces its own.
    """
    entrants, traced = {}, []
    for label, row in rows.items():
        for name, agent in row.runs.items():
            entrants[label, name] = entrant = _Entrant(case, agent)
            if (recipe := entrant.recipe) and entrant.knob:
                source = recipe.name if isinstance(agent, str) else agent
                family = (source, {**recipe.parameters, entrant.knob.name: None})
                if frontier and (row.is_method or family not in traced):
                    traced += [] if row.is_method else [family]
                else:
                    entrant.knob = None
    return entrants


def _gather(
    rows: Mapping[str, Row],
    entrants: Mapping[tuple[str, str], _Entrant],
    played: Mapping[Job, Entry | Failure],
) -> dict[str, Any]:
    """Return a case's `agents`, `failed` and `tracebacks`. A method fails with any run."""
    runs: dict[str, dict[str, Entry]] = {label: {} for label in rows}
    failures: dict[str, Failure] = {}
    for (label, name), entrant in entrants.items():
        result, on_frontier = entrant.result(played)
        failures |= {f"{label},{point}": failure for point, failure in on_frontier.items()}
        if isinstance(result, Failure):
            prefix = f"{name}: " * rows[label].is_method
            failures.setdefault(label, result._replace(message=prefix + result.message))
        else:
            runs[label][name] = result
    agents = {
        label: method_entry(own) if rows[label].is_method else own[label]
        for label, own in runs.items()
        if label not in failures
    }
    run = {"agents": agents, "failed": {label: one.message for label, one in failures.items()}}
    tracebacks = {label: one.traceback for label, one in failures.items()}
    return run | {"tracebacks": tracebacks} if failures else run
