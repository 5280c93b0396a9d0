"""The two ways to run agents: on one scenario, perhaps with a sweep, or on a suite of tasks."""

import itertools
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.results._document import (
    FORMAT,
    PAPER,
    SUGGESTED,
    TUNED_PAPER,
    Results,
    city_settings,
    versions,
    with_statistics,
)
from bookahead_baselines.benchmark.results._stored import read_packed
from bookahead_baselines.benchmark.results._suites import (
    SUITES,
    anchors_file,
    find_suite,
    stored_rows,
    suite_results,
)
from bookahead_baselines.benchmark.running._cases import FRONTIER_EPISODES, Case, run_cases
from bookahead_baselines.benchmark.running._checkpoints import scenario_digest
from bookahead_baselines.benchmark.running._lineup import Agents, Methods, line_up
from bookahead_baselines.benchmark.running._scheduler import Options
from bookahead_gym import Scenario
from bookahead_gym.scenario import Costs
from bookahead_gym.support import checks
from bookahead_gym.support.specs import nest

# The agents that run by default, roughly from the weakest to the strongest.
LADDER = (
    "random",
    "static",
    "erlang",
    "no-rebalancing",
    PAPER,
    TUNED_PAPER,
    "proportional",
    "lookahead",
    "mpc",
    "guarded",
    SUGGESTED,
    "planner",
    "pathwise",
    HINDSIGHT,
)
# The few of them that a first look needs.
LEADING = (PAPER, SUGGESTED, "planner", "pathwise", HINDSIGHT)

_MAX_EPISODES = 1_000_000
_MAX_FRONTIER_EPISODES = 10_000  # the bootstrap holds a weight for each, in every draw
_MAX_COMBINATIONS = 10_000


def run_benchmark(
    agents: Agents = LADDER,
    scenario: str | os.PathLike[str] | Scenario = "manhattan",
    *,
    episodes: int = 30,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    frontier: bool = False,
    frontier_episodes: int = FRONTIER_EPISODES,
    jobs: int = 1,
    ray: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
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
        settings: of the environment, for all agents.
        sweep: values of further settings, every combination of which is run.
        frontier: also run each agent across the range of its knob, which gives its `equal_service`.
        frontier_episodes: a frontier plays only so many of the episodes. A spec with `unserved=`
            plays as many tuning episodes for each value that it tries.
        jobs: worker processes. The episodes do not depend on it.
        ray: the address of a Ray cluster to use instead.
        checkpoints: a folder that keeps finished work, from which a second call resumes.
        progress: called with the episodes done and their total.
        methods: names mapped to training runs, as a pattern such as `runs/ppo-*`, or as a list of
            patterns, specs or factories. Each is one row, with an interval over its runs too.
        versus: the label or the spec of the agent from which differences are taken.
        time_limit: seconds that an episode may take before its agent fails. Agents then run in
            worker processes, even with one job.
    """
    city = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    name = city.name if isinstance(scenario, Scenario) else os.fspath(scenario)
    rows = line_up(agents, methods, versus, task=Path(name).name)
    first = checks.whole("seed", seed)
    seeds = range(first, first + checks.whole("episodes", episodes, 1, _MAX_EPISODES))
    options = Options(jobs, ray, checkpoints, progress, time_limit)
    combinations = _combinations(sweep or {})
    fixed = _cost_by_cost(settings or {})
    each = checks.whole("frontier_episodes", frontier_episodes, 1, _MAX_FRONTIER_EPISODES)
    cases = [
        Case(city, nest(fixed | _cost_by_cost(one)), seeds, rows, each) for one in combinations
    ]
    runs = [
        run | {"agents": with_statistics(run["agents"], versus)}
        for run in run_cases(cases, options, frontier)
    ]
    header = {
        "format": FORMAT,
        "scenario": name,
        "scenario_digest": scenario_digest(city),
        "seeds": list(seeds),
        "versions": versions(),
        "versus": versus,
    }
    if not sweep:
        return header | runs[0]
    return header | {
        "sweep": [{"varied": v} | run for v, run in zip(combinations, runs, strict=True)]
    }


def run_suite(
    agents: Agents = LADDER,
    suite: str = "standard",
    *,
    tasks: Collection[str] | None = None,
    methods: Methods | None = None,
    versus: str | None = None,
    jobs: int = 1,
    ray: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    time_limit: float | None = None,
) -> dict[str, Any]:
    """Score agents on a fixed list of tasks. `docs/benchmark.md` describes the results.

    A score is 100 at `hindsight`. It is 0 at `suggested` on `challenge`, and at `paper,delta=best`
    on `standard`. These agents' episodes are stored with the package, and are never run again. The
    results also have stored rows of a few baselines, which run only if `agents` names them.

    Args:
        agents: as in `run_benchmark`. In a spec or a pattern, `{task}` stands for the task's name.
        suite: "challenge" or "standard", with or without its version.
        tasks: score only these of its tasks. The results are then marked as `partial`.
        methods: as in `run_benchmark`, like all the arguments that follow.
    """
    suite, tasks = find_suite(suite, tasks)
    options = Options(jobs, ray, checkpoints, progress, time_limit)
    zero, shown, cases = SUITES[suite].zero, stored_rows(suite), []
    for task in tasks:
        rows = line_up(agents, methods, None if versus in shown else versus, task)
        for label in (zero, HINDSIGHT, SUGGESTED):
            if label in rows and rows[label].runs != {label: label}:
                raise ValueError(f"{label!r} is a reference of the suite, so it cannot be a label")
        rows = {label: row for label, row in rows.items() if label not in (zero, HINDSIGHT)}
        cases.append(Case(Scenario.load(task), {}, SUITES[suite].tasks[task], rows))
    anchors, scored = read_packed(anchors_file(suite)), {}
    for task, run in zip(tasks, run_cases(cases, options), strict=True):
        stored = anchors[task]
        check_same_episodes(task, stored, run)
        entries = stored["agents"] | run["agents"]
        scored[task] = stored | run | {"agents": entries, "versions": versions()}
    return suite_results(suite, scored, versus)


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

    def requests(entry: Results) -> list[float]:
        return [episode["requests"] for episode in entry["episodes"]]

    expected = requests(stored["agents"][HINDSIGHT])
    if city_settings(stored) != city_settings(run):
        raise ValueError(f"the settings of {task} are not those of the suite's stored anchors")
    for label in [label for label, one in run["agents"].items() if requests(one) != expected]:
        del run["agents"][label]
        run["failed"][label] = "it met other trips than the suite's stored anchors did"
