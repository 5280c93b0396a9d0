"""The two ways to run agents: on one scenario, perhaps with a sweep, or on a suite of tasks."""

import itertools
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from bookahead_baselines._registry import HINDSIGHT, make_agent_and_env
from bookahead_baselines.agents.learned import NoWeightsError
from bookahead_baselines.benchmark.results._document import (
    FORMAT,
    PAPER,
    PROMISE,
    SUGGESTED,
    Results,
    city_settings,
    met_same_trips,
    versions,
)
from bookahead_baselines.benchmark.results._intervals import MOST_UNITS
from bookahead_baselines.benchmark.results._migration import up_to_date
from bookahead_baselines.benchmark.results._statistics import with_statistics
from bookahead_baselines.benchmark.results._suites import (
    SUITES,
    find_suite,
    read_anchors,
    stored_rows,
    suite_header,
)
from bookahead_baselines.benchmark.running._cases import Case, run_cases
from bookahead_baselines.benchmark.running._checkpoints import Checkpoints
from bookahead_baselines.benchmark.running._lineup import Agents, Methods, line_up
from bookahead_baselines.benchmark.running._runner import Runner
from bookahead_gym import Scenario
from bookahead_gym.scenario import Costs
from bookahead_gym.support import checks
from bookahead_gym.support.specs import nest

# The agents that run by default, from the weakest to the strongest. `linear` runs only on the
# cities that it has a map for.
LEADING = (PAPER, SUGGESTED, "linear", "planner", "pathwise", HINDSIGHT)

_KNOB_EPISODES = 30
_MAX_EPISODES = 1_000_000
_MAX_COMBINATIONS = 10_000


def run_benchmark(
    agents: Agents = LEADING,
    scenario: str | os.PathLike[str] | Scenario = "manhattan",
    *,
    episodes: int = 30,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    frontier: bool = False,
    frontier_episodes: int = _KNOB_EPISODES,
    jobs: int = 1,
    ray: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
    methods: Methods | None = None,
    versus: str | None = None,
    time_limit: float | None = None,
) -> dict[str, Any]:
    """Run every agent on the same episodes. `docs/benchmark.md` describes the results.

    Args:
        agents: specs, or labels mapped to specs or to factories that take the environment.
        scenario: a name, a folder or a `Scenario`.
        episodes: how many, with seeds from `seed` up.
        seed: of the first episode.
        settings: of the environment, for all agents. A replay plays the scenario's test days,
            unless they name a `split` or a `day`.
        sweep: values of further settings, every combination of which is run.
        frontier: also run each agent across the range of its knob. Its `equal_service` and its
            `idle_at_promise` are read off that frontier.
        frontier_episodes: a frontier plays only so many of the episodes. A spec with `unserved=`
            plays as many tuning episodes for each value that it tries.
        jobs: worker processes. The episodes do not depend on it.
        ray: the address of a Ray cluster to use instead.
        checkpoints: a folder that keeps the episodes as they are played.
        resume: reuse the episodes in that folder, which are otherwise discarded.
        progress: called with the episodes done and their total.
        methods: names mapped to training runs, as a pattern such as `runs/ppo-*`, or as a list of
            patterns, specs or factories. Each is one row, with an interval over its runs too.
        versus: the label or the spec of the agent from which differences are taken.
        time_limit: seconds that an episode may take before its agent fails. Agents then run in
            worker processes, even with one job.
    """
    city = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    name = city.name if isinstance(scenario, Scenario) else os.fspath(scenario)
    if not (rows := line_up(agents, methods, versus, task=Path(name).name)):
        raise ValueError("agents is empty")
    first = checks.whole("seed", seed)
    seeds = range(first, first + checks.whole("episodes", episodes, 1, _MAX_EPISODES))
    each = checks.whole("frontier_episodes", frontier_episodes, 1, MOST_UNITS)
    runner = Runner(jobs, ray, Checkpoints(checkpoints), resume, progress, time_limit)
    fixed, combinations = _cost_by_cost(settings or {}), _combinations(sweep or {})
    cases = {Case(city, nest(fixed | _cost_by_cost(one)), seeds): rows for one in combinations}
    if agents is LEADING and versus != "linear" and not all(map(_has_linear_map, cases)):
        del rows["linear"]
    runs = run_cases(cases, runner, each, frontier)
    header = {
        "format": FORMAT,
        "scenario": name,
        "scenario_digest": city.digest,
        "seeds": list(seeds),
        "versions": versions(),
    }
    swept = [{"varied": one} | run for one, run in zip(combinations, runs, strict=True)]
    return with_statistics(header | ({"sweep": swept} if sweep else runs[0]), versus)


def run_suite(
    agents: Agents = (),
    suite: str = "challenge",
    *,
    tasks: Collection[str] | None = None,
    methods: Methods | None = None,
    versus: str | None = None,
    jobs: int = 1,
    ray: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
    time_limit: float | None = None,
) -> dict[str, Any]:
    """Score agents on a fixed list of tasks. `docs/benchmark.md` describes the results.

    On `challenge`, a score is 0 at `suggested` and 100 at `hindsight`. On `promise`, an agent is
    judged by its `idle_at_promise`, beside that of `paper,margins=best`. These agents' episodes are
    stored with the package, and are never run again. The results also have stored rows of a few
    baselines, which run only if `agents` names them.

    Args:
        agents: as in `run_benchmark`. In a spec or a pattern, `{task}` stands for the task's name.
        suite: its name, with or without its version.
        tasks: score only these of its tasks. The results are then marked as `partial`.
        methods: as in `run_benchmark`, like all the arguments that follow.
    """
    suite, tasks = find_suite(suite, tasks)
    runner = Runner(jobs, ray, Checkpoints(checkpoints), resume, progress, time_limit)
    about, shown, cases = SUITES[suite], stored_rows(suite), {}
    for task in tasks:
        rows = line_up(agents, methods, None if versus in shown else versus, task)
        for label in about.anchors:
            if label in rows and rows.pop(label).runs != {label: label}:
                raise ValueError(f"{label!r} is a reference of the suite, so it cannot be a label")
        cases[Case(Scenario.load(task), {}, about.tasks[task])] = rows
    anchors, scored, frontier = read_anchors(suite), {}, about.judged_by == PROMISE
    each = max(map(len, about.tasks.values())) if frontier else _KNOB_EPISODES
    for task, run in zip(tasks, run_cases(cases, runner, each, frontier), strict=True):
        check_same_episodes(task, stored := up_to_date(anchors[task]), run)
        entries = stored["agents"] | run["agents"]
        scored[task] = stored | run | {"agents": entries, "versions": versions()}
    return with_statistics(suite_header(suite) | {"tasks": scored}, versus)


def _has_linear_map(case: Case) -> bool:
    try:
        make_agent_and_env("linear", case.city, **case.settings)
    except NoWeightsError:
        return False
    return True


def _cost_by_cost(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Name each cost as in `costs.missed`, so that a sweep of one cost keeps the others."""
    others = dict(settings)
    if not isinstance(costs := others.pop("costs", {}), Costs | Mapping):
        return dict(settings)  # the environment will say what is wrong
    given = vars(costs) if isinstance(costs, Costs) else costs
    return {f"costs.{name}": cost for name, cost in given.items()} | others


def _combinations(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return every combination of a sweep's values. With no sweep there is one, which is empty."""
    count = 1
    for name, values in sweep.items():
        if isinstance(values, str) or not len(values):
            raise ValueError(f"the sweep needs a list of values for {name}")
        count *= len(values)
    checks.whole("the number of combinations in the sweep", count, 1, _MAX_COMBINATIONS)
    return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


def check_same_episodes(task: str, stored: Results, run: Results) -> None:
    """Fail each agent that met other trips than the stored anchors, as its score would be wrong."""
    if city_settings(stored) != city_settings(run):
        raise ValueError(f"the settings of {task} are not those of the suite's stored anchors")
    for label, entry in list(run["agents"].items()):
        if not met_same_trips(entry, next(iter(stored["agents"].values()))):
            del run["agents"][label]
            run["failed"][label] = "it met other trips than the suite's stored anchors did"
