"""The plan of a training run: the arguments of `train`, checked, with the defaults filled in."""

import json
import os
import shlex
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from bookahead_baselines.pathwise._inputs import OBSERVATION_MODES
from bookahead_baselines.policies._region_network import REGION_MODES, REGIONS
from bookahead_baselines.training._start import Start, open_start
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv, env_ids, find_env, task_ids, upgraded
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks

PATHWISE = "pathwise"
DEFAULT_SCENARIO = "manhattan"
# An id without a version means -v0 here, as it did before there was another.
_NAMES = {env_id.partition("/")[2].lower().removesuffix("-v0"): env_id for env_id in env_ids()}
_TASKS = {task.partition("/")[2].lower(): task for task in task_ids()}
# The algorithms for each kind of environment, of which the first is the default.
_ALGORITHMS = {
    "Rebalance": ("ppo", "sac", PATHWISE),
    "Admission": ("maskable-ppo", "dqn"),
    "Dispatch": ("ppo", "sac"),
}
_NEEDS = {
    "graph": "ppo on rebalance, with offsets or moves, the flat observation and no observed "
    "settings",
    REGIONS: "rebalance-v1 with action_mode='regions', observation_mode='compact' and no reward "
    "function",
}

_TRAINING_SEED = 2**40  # far from the benchmark's seeds
_SEEDS_PER_RUN = 2**20
# The default length of a run, in steps on a small city.
_STEPS = {"ppo": 1_200_000, "sac": 200_000, "maskable-ppo": 1_000_000, "dqn": 500_000}
_V1_SHARE = 0.5  # of those steps, since an observation of -v1 is larger
_PATHWISE_WORK = 9_000_000  # steps times regions, which takes two to three minutes
_RIDES_PER_REGION = 60  # simulating so many rides is as much work as one region
# The same two, for the much smaller network that regions share. Its runs take a minute or two.
_REGION_WORK, _RIDES_PER_ROW = {"ppo": 40_000_000, "sac": 10_000_000}, 5
_SMALL_CITY = 4  # regions; in a larger one, a step teaches a graph policy more and takes longer


@dataclass(frozen=True)
class Plan:
    """One training run. `train` explains the fields that are its arguments."""

    scenario: Scenario
    scenario_name: str  # the name or the folder, as the command gives it
    given: Mapping[str, Any]  # the settings as the user gave them
    vary: Mapping[str, Sequence[float]]  # the values that episodes draw
    settings: Mapping[str, Any]  # the arguments that the environment is made with, `vary` included
    env_id: str
    algorithm: str
    network: str
    imitate: str | None
    start: Start | None
    keep: str  # which checkpoint's policy is saved: the "best" or the "last"
    hyperparameters: Mapping[str, Any]  # those that the user gave
    steps: int | None  # None: as many as fit in the minutes
    minutes: float | None
    seed: int

    @property
    def env(self) -> Any:
        """The kind and version of the environment that is trained on, as `find_env` gives them."""
        return find_env(self.env_id)

    @property
    def env_seed(self) -> int:
        """The first of this run's environment seeds."""
        return _TRAINING_SEED + self.seed * _SEEDS_PER_RUN

    @property
    def relative_size(self) -> float:
        """The number of regions over that of a small city, and at least 1."""
        return max(len(self.scenario.graph) / _SMALL_CITY, 1.0)

    def command(self, budget: bool = True) -> str:
        """Return the command that repeats the run, but for `--out`, with or without its budget."""
        env = next(name for name, env_id in _NAMES.items() if env_id == self.env_id)
        words = ["bookahead", "train", "--scenario", self.scenario_name]
        words += _repeated("--set", self.given)
        for key, values in self.vary.items():
            words += ["--vary", f"{key}={','.join(map(str, values))}"]
        words += ["--env", env, "--algo", self.algorithm, "--network", self.network]
        words += ["--imitate", self.imitate] if self.imitate else []
        words += ["--start", self.start.name] if self.start else []
        words += ["--keep", self.keep] if self.keep != _usual_keep(self.start) else []
        words += _repeated("--hyper", self.hyperparameters)
        limit = ["--steps", str(self.steps)] if self.steps else ["--minutes", f"{self.minutes:g}"]
        return shlex.join([*words, "--seed", str(self.seed), *limit * budget])


def make_plan(
    source: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Sequence[float]] | None = None,
    env: str | None = None,
    algo: str | None = None,
    network: str | None = None,
    imitate: str | None = None,
    start: str | os.PathLike[str] | None = None,
    keep: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    seed: int = 0,
) -> Plan:
    """Return the plan for the arguments of `train`, whose scenario is `source`, or refuse them."""
    minutes = None if minutes is None else checks.number("minutes", minutes)
    given, task = dict(settings or {}), _TASKS.get(_short(env))
    if task:
        source, env = _scenario_of(task, source), None
    origin = None if start is None else open_start(start)
    if origin:
        if imitate:
            raise ValueError("a run begins either from start or by imitation, and not by both")
        env, algo = env or origin.policy.env_id, origin.checked_algorithm(algo)
        network = network or (None if algo == PATHWISE else origin.network)
    if (task or network == REGIONS) and str(algo).lower() != PATHWISE:
        given, env = REGION_MODES | given, env or "rebalance-v1"
    scenario = source if isinstance(source, Scenario) else Scenario.load(source)
    checks.known_names("setting", given, vars(Settings()))
    chosen, algorithm = _env_and_algorithm(env, algo)
    asked = given | ({"vary": vary} if vary else {})
    env_id, settings = upgraded(chosen.id, scenario, (origin.modes if origin else {}) | asked)
    if env is None:  # settings that need a later version get all of its levers
        settings = dict(asked)
    probe = BookAheadVectorEnv(env_id, 1, scenario, **settings)
    if vary and probe.settings.observe_settings is None:  # the saved policy has to ask for them
        settings["observe_settings"] = list(probe.vary)
    if probe.settings.observation_mode in ("dict", "graph"):
        raise ValueError("training needs observation_mode='flat', 'unclipped' or 'compact'")
    if probe.settings.demand == "replay" and probe.settings.split is probe.settings.day is None:
        settings["split"] = "train"
    else:
        _warn_about_days(scenario, probe)
    network = _network(network, algorithm, probe)
    if imitate and ((chosen.kind, algorithm) != ("Rebalance", "ppo") or network == REGIONS):
        raise ValueError("imitate needs ppo on rebalance, with the graph or the mlp network")
    if steps is not None:
        steps = checks.whole("steps", steps, 1)
    elif algorithm != PATHWISE or minutes is None:
        steps = _usual_steps(algorithm, network, probe)
    return Plan(
        scenario,
        scenario.name if isinstance(source, Scenario) else str(source),
        given,
        probe.vary,
        settings,
        env_id,
        algorithm,
        network,
        imitate,
        origin,
        checks.one_of("keep", keep or _usual_keep(origin), ("best", "last")),
        dict(hyperparameters or {}),
        steps,
        minutes,
        checks.whole("seed", seed, 0, _SEEDS_PER_RUN - 1),
    )


def _usual_keep(start: Start | None) -> str:
    """A run that starts from a policy should not end worse than it, so it keeps its best."""
    return "best" if start else "last"


def _repeated(flag: str, values: Mapping[str, Any]) -> list[str]:
    """Return the words of a flag that is given once for each KEY=VALUE."""
    words = []
    for name, value in values.items():
        text = value if isinstance(value, str) else json.dumps(value, default=repr)
        words += [flag, f"{name}={text}"]
    return words


def _short(env: object) -> str:
    """Return an environment's id as `--env` names it."""
    return str(env).lower().rpartition("/")[2].removesuffix("-v0")


def _scenario_of(task: str, given: object) -> str:
    """Return the scenario of a task's id. Refuse any other, unless it is only the default."""
    own: str = gymnasium.spec(task).kwargs["scenario"]
    if given not in (own, DEFAULT_SCENARIO):
        raise ValueError(
            f"{task} plays {own}; for its action and observation on another scenario, "
            "give --network regions in place of --env"
        )
    return own


def _warn_about_days(scenario: Scenario, env: BookAheadVectorEnv) -> None:
    """Warn if a run leaves the scenario's real training days unused, or meets its test days."""
    if env.settings.demand == "sample" and (count := len(scenario.train_days)):
        warnings.warn(
            f"this run trains on sampled demand, though the scenario has {count:,} real training "
            f"day{'s' * (count > 1)}. Real days stray further from the forecast, so the policy may "
            "cost much more on them. To train on the days, add --set demand=replay",
            stacklevel=4,
        )
    if seen := set(env.replayed_days) & set(scenario.test_days):
        warnings.warn(
            f"this run trains on {len(seen):,} of the scenario's test days, so a benchmark on them "
            "will flatter it. With neither split nor day set, it uses the training days alone",
            stacklevel=4,
        )


def _env_and_algorithm(env: str | None, algorithm: str | None) -> tuple[Any, str]:
    """Return the environment and the algorithm, each of which has a default given the other."""
    if algorithm is not None:
        algorithm = checks.one_of("algo", str(algorithm).lower(), [*_STEPS, PATHWISE])
    if env is None:
        admits = algorithm in _ALGORITHMS["Admission"]
        env = "admission" if admits else "rebalance-v1" if algorithm == PATHWISE else "rebalance"
    chosen = find_env(_NAMES[checks.one_of("env", _short(env), [*_NAMES, *_TASKS])])
    choices = _ALGORITHMS[chosen.kind]
    if algorithm == PATHWISE in choices and not chosen.version:
        raise ValueError("pathwise needs --env rebalance-v1, which is its default")
    return chosen, checks.one_of(f"algo, on {chosen.id},", algorithm or choices[0], choices)


def _network(given: str | None, algorithm: str, env: BookAheadVectorEnv) -> str:
    """Return the network's name, after checking that it and the algorithm suit the modes."""
    settings = env.settings
    if algorithm == PATHWISE:
        if settings.action_mode not in ("moves", "flows") or settings.admission == "caps":
            raise ValueError(
                "pathwise needs action_mode='moves' or 'flows', and admission 'priced' or 'guard'"
            )
        if settings.reward is not None or settings.observation_mode not in OBSERVATION_MODES:
            raise ValueError(
                "pathwise needs observation_mode='flat' or 'unclipped', and no reward function"
            )
        return checks.one_of("network, for pathwise,", given or "own", ("own", "shared"))
    modes, fitting = {name: getattr(settings, name) for name in REGION_MODES}, "mlp"
    if not find_env(env.env_id).at_requests:
        if modes == REGION_MODES and settings.reward is None:
            fitting = REGIONS
        elif algorithm == "ppo" and settings.action_mode in ("offset", "moves"):
            plain = settings.observation_mode == "flat" and "settings" not in env.observation_fields
            fitting = "graph" if plain else "mlp"
    chosen = checks.one_of("network", given or fitting, ("mlp", *_NEEDS))
    if chosen not in (fitting, "mlp"):
        raise ValueError(f"the {chosen} network needs {_NEEDS[chosen]}")
    return chosen


def _usual_steps(algorithm: str, network: str, env: BookAheadVectorEnv) -> int:
    """Return a number of steps that takes a few minutes on this city."""
    regions, own = len(env.scenario.graph), find_env(env.env_id)
    rides = float(np.mean(env.reward_scale)) * env.settings.epoch / 600
    if network == REGIONS:
        return round(_REGION_WORK[algorithm] / (regions + rides / _RIDES_PER_ROW))
    if algorithm == PATHWISE:
        return round(_PATHWISE_WORK / (regions + _SMALL_CITY + rides / _RIDES_PER_REGION))
    steps = _STEPS[algorithm] * (_V1_SHARE if own.version else 1)
    return round(steps / (1 if own.at_requests else max(regions / _SMALL_CITY, 1)))
