"""The plan of a training run: the arguments of `train`, checked, with the defaults filled in."""

import json
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines._promise import Multipliers
from bookahead_baselines.agents._base import CITY, REBALANCE
from bookahead_baselines.agents.learned import FOLDER
from bookahead_baselines.pathwise._inputs import OBSERVATION_MODES
from bookahead_baselines.policies._plain_network import REGIONS
from bookahead_baselines.policies._policy_file import MANIFEST, PolicyFile
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv, find_id, task_ids
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks

PATHWISE, LINEAR = "pathwise", "linear"
# The modes through which each kind of network sees and acts.
PATHWISE_MODES = {"action_mode": "flows", "observation_mode": "unclipped"}
REGION_MODES = {"action_mode": "regions", "observation_mode": "compact"}

_TRAINING_SEED = 2**40  # far from the benchmark's seeds
_SEEDS_PER_RUN = 2**20
# The default length of a run, in steps times the work of a step, and the rides that are as much
# work as one region. A run then takes a minute for `linear`, and two or three for the others.
_WORK = {"ppo": (40e6, 5), "sac": (10e6, 5), PATHWISE: (9e6, 60), LINEAR: (56e6, 10)}
_LEAST_WORK = {PATHWISE: 8, LINEAR: 90}  # of a step, however small the city
_LONGER_FOR_A_PROMISE = {PATHWISE: 2}  # as it must learn from rides that are seldom lost


@dataclass(frozen=True)
class Plan:
    """One training run. `train` explains the fields that are its arguments."""

    scenario: Scenario
    scenario_name: str  # the name or the folder, as the command gives it
    given: Mapping[str, Any]  # the settings as the user gave them
    settings: Mapping[str, Any]  # the arguments of its `Rebalance-v1`, with the modes and `vary`
    algorithm: str
    network: str
    start: PolicyFile | None
    start_name: str | None
    keep: str  # which checkpoint's policy is saved: the "best" or the "last"
    hyperparameters: Mapping[str, Any]  # those that the user gave
    steps: int | None  # None: as many as fit in the minutes
    minutes: float | None
    seed: int
    promise: float | None  # the delta of the promise that it trains for, if any

    def env_seed(self, steps: int) -> int:
        """Return the first seed of the episodes that follow so many steps, which resuming needs."""
        return _TRAINING_SEED + self.seed * _SEEDS_PER_RUN + (steps << 48)

    def cities(self, count: int) -> BookAheadVectorEnv:
        """Return a batch of the run's environments."""
        return BookAheadVectorEnv(REBALANCE, count, self.scenario, **self.settings)

    def multipliers(self) -> Multipliers | None:
        """Return new Lagrange multipliers, if the run trains for a promise."""
        if self.promise is None:
            return None
        return Multipliers(len(self.scenario.graph), self.promise, BookAheadVectorEnv.cost_parts)

    def command(self, budget: bool = True) -> str:
        """Return the command that repeats the run, but for `--out`, with or without its budget."""
        words = ["bookahead", "train", "--scenario", self.scenario_name]
        words += _repeated("--set", self.given)
        for key, values in self.settings["vary"].items():
            words += ["--vary", f"{key}={','.join(map(str, values))}"]
        words += ["--algo", self.algorithm, "--network", self.network]
        words += ["--promise", str(self.promise)] if self.promise else []
        words += ["--start", self.start_name] if self.start_name else []
        words += ["--keep", self.keep] if self.keep != ("best" if self.start else "last") else []
        words += [*_repeated("--hyper", self.hyperparameters), "--seed", str(self.seed)]
        words += ["--steps", str(self.steps)] if budget and self.steps else []
        words += ["--minutes", f"{self.minutes:g}"] if budget and self.minutes is not None else []
        return shlex.join(words)

    def misfit(self, reason: str) -> ValueError:
        """Return the error for a run that cannot begin from the weights of `start`."""
        return ValueError(f"cannot start from {self.start_name}: {reason}")


def make_plan(
    source: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    env: str | None = None,
    algo: str | None = None,
    network: str | None = None,
    start: str | os.PathLike[str] | None = None,
    keep: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    seed: int = 0,
    promise: float | None = None,
) -> Plan:
    """Return the plan for the arguments of `train`, whose scenario is `source`, or refuse them."""
    env_id, _, registered = find_id(env or CITY)
    origin = None if start is None else _open_start(os.fspath(start), algo)
    promise = None if promise is None else checks.tolerance("promise", promise)
    usual = PATHWISE if env_id == REBALANCE or promise else "ppo"
    usual = origin.manifest["algo"] if origin else usual
    algorithm = checks.one_of("algo", str(algo or usual).lower(), _WORK)
    own_id, modes = (REBALANCE, PATHWISE_MODES) if algorithm == PATHWISE else (CITY, REGION_MODES)
    if env_id not in (own_id, CITY, *task_ids()):
        raise ValueError(f"{algorithm} trains on a task or on {own_id}, and not on {env_id}")
    networks = ("own", "shared") if algorithm == PATHWISE else (REGIONS,)
    source = registered.get("scenario", "manhattan") if source is None else source
    scenario = source if isinstance(source, Scenario) else Scenario.load(source)

    given = dict(settings or {})
    checks.known_names("setting", given, vars(Settings()))
    # Real days stray from their forecast, so a policy for them should see how today is going.
    seen = {"observe_today": True} if scenario.settings(given).demand == "replay" else {}
    # The promise counts rides alike, so there is nothing to gain by choosing among them.
    guard = {"admission": "guard"} if promise and not origin else {}
    chosen: Any = seen | guard | (origin.env_settings if origin else {}) | modes | given
    probe = BookAheadVectorEnv(REBALANCE, 1, scenario, vary=vary, **chosen)
    _check_modes(algorithm, probe.settings)
    if promise and algorithm not in (PATHWISE, "ppo"):
        raise ValueError(f"only {PATHWISE} and ppo train for a promise, and {algorithm} does not")
    if promise and not probe.settings.costs.of_losing(1.0):
        raise ValueError("a promise's multipliers scale the cost of a blocked request, which is 0")
    if vary and probe.settings.observe_settings is None:  # the saved policy has to ask for them
        chosen["observe_settings"] = list(probe.vary)
    if hyperparameters and algorithm in (PATHWISE, LINEAR):
        raise ValueError(f"{algorithm} takes no hyperparameters")
    if steps is None and minutes is None:
        steps = _usual_steps(algorithm, probe) * (
            _LONGER_FOR_A_PROMISE.get(algorithm, 1) if promise else 1
        )
    return Plan(
        scenario,
        scenario.name if isinstance(source, Scenario) else _as_typed(source),
        given,
        chosen | {"vary": probe.vary},
        algorithm,
        checks.one_of(f"network, for {algorithm},", network or networks[0], networks),
        origin,
        None if start is None else os.fspath(start),
        checks.one_of("keep", keep or ("best" if origin else "last"), ("best", "last")),
        dict(hyperparameters or {}),
        None if steps is None else checks.whole("steps", steps, 1),
        None if minutes is None else checks.number("minutes", minutes),
        checks.whole("seed", seed, 0, _SEEDS_PER_RUN - 1),
        promise,
    )


def _open_start(name: str, algo: str | None) -> PolicyFile:
    """Open a policy's folder, or else the shipped weights of that name, if `algo` can go on."""
    shipped = FOLDER / (LINEAR if algo == LINEAR else PATHWISE) / name
    folders = [one for one in (Path(name).expanduser(), shipped) if (one / MANIFEST).exists()]
    if not folders:
        raise ValueError(f"cannot start from {name}: it is not 'general', a task or a policy")
    policy = PolicyFile(folders[0])
    if policy.manifest["network"] not in (PATHWISE, "pathwise-short-steps", REGIONS):
        raise ValueError(f"cannot start from {name}: its kind of network is no longer trained")
    if algo is not None and str(algo).lower() != (own := policy.manifest["algo"]):
        raise ValueError(f"cannot start from {name}: only {own} can go on from its weights")
    return policy


def _check_modes(algorithm: str, settings: Settings) -> None:
    modes = PATHWISE_MODES if algorithm == PATHWISE else REGION_MODES
    readable = OBSERVATION_MODES if algorithm == PATHWISE else [modes["observation_mode"]]
    if settings.action_mode != modes["action_mode"] or settings.observation_mode not in readable:
        raise ValueError(f"{algorithm} has its own action and observation: {modes}")
    if settings.reward is not None:
        raise ValueError(f"{algorithm} learns from the costs, so it takes no reward function")


def _as_typed(source: str | os.PathLike[str]) -> str:
    """Return a scenario as a command gives it, where a folder must not read as a built-in."""
    is_folder = not isinstance(source, str) and Path(source).exists()
    return str(Path(source).absolute() if is_folder else source)


def _repeated(flag: str, values: Mapping[str, Any]) -> list[str]:
    """Return the words of a flag that is given once for each KEY=VALUE, sorted by key."""
    words = []
    for name, value in sorted(values.items()):
        text = value if isinstance(value, str) else json.dumps(value, default=repr, sort_keys=True)
        words += [flag, f"{name}={text}"]
    return words


def _usual_steps(algorithm: str, env: BookAheadVectorEnv) -> int:
    work, rides_per_region = _WORK[algorithm]
    rides = float(np.mean(env.reward_scale)) * env.settings.epoch / 600
    step = len(env.scenario.graph) + rides / rides_per_region
    return round(work / max(step, _LEAST_WORK.get(algorithm, 0)))
