"""What to train, checked, with the defaults filled in."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bookahead_baselines.agents._base import ADMISSION, DISPATCH, REBALANCE
from bookahead_gym import Scenario, _checks
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.scenario._settings import check_setting_names

ENVS = {"rebalance": REBALANCE, "admission": ADMISSION, "dispatch": DISPATCH}
# The first is the environment's default.
ALGORITHMS = {
    REBALANCE: ("ppo", "sac"),
    ADMISSION: ("maskable-ppo", "dqn"),
    DISPATCH: ("ppo", "sac"),
}

_TRAINING_SEED = 2**40  # far from the benchmark's seeds
_SEEDS_PER_RUN = 2**20
_STEPS = {"ppo": 1_200_000, "sac": 200_000, "maskable-ppo": 1_000_000, "dqn": 500_000}
_SMALL_CITY = 4  # regions; in a larger one, a step teaches a graph policy more and takes longer


@dataclass(frozen=True)
class Plan:
    """One training run."""

    scenario: Scenario
    scenario_name: str
    given: Mapping[str, Any]  # the settings as the user gave them
    settings: Mapping[str, Any]
    env_id: str
    algorithm: str
    network: str
    imitate: str | None
    steps: int
    seed: int

    @property
    def env_seed(self) -> int:
        """The first of this run's environment seeds."""
        return _TRAINING_SEED + self.seed * _SEEDS_PER_RUN

    @property
    def size(self) -> float:
        """How many small cities this one is worth."""
        return max(len(self.scenario.graph) / _SMALL_CITY, 1.0)

    def command(self) -> str:
        """The command that repeats the run, but for `--out`."""
        env = next(name for name, env_id in ENVS.items() if env_id == self.env_id)
        words = ["bookahead", "train", "--scenario", self.scenario_name]
        for name, value in self.given.items():
            text = value if isinstance(value, str) else json.dumps(value, default=repr)
            words += ["--set", f"{name}={text}"]
        words += ["--env", env, "--algo", self.algorithm, "--network", self.network]
        words += ["--imitate", self.imitate] if self.imitate else []
        return shlex.join([*words, "--seed", str(self.seed), "--steps", str(self.steps)])


def make_plan(
    source: Any,
    given: Mapping[str, Any],
    *,
    env: str | None,
    algorithm: str | None,
    network: str | None,
    imitate: str | None,
    steps: int | None,
    seed: int,
) -> Plan:
    """Check the arguments of `train` against each other."""
    scenario = source if isinstance(source, Scenario) else Scenario.load(source)
    if algorithm is not None:
        algorithm = _checks.one_of("algo", str(algorithm).lower(), _STEPS)
    if env is None:
        env_id = ADMISSION if algorithm in ALGORITHMS[ADMISSION] else REBALANCE
    else:
        short = str(env).lower().rpartition("/")[2].removesuffix("-v0")
        env_id = ENVS[_checks.one_of("env", short, ENVS)]
    choices = ALGORITHMS[env_id]
    algorithm = _checks.one_of(f"algo, on {env_id},", algorithm or choices[0], choices)

    settings = dict(given)
    check_setting_names(settings)
    probe = BookAheadVectorEnv(env_id, 1, scenario, **settings).settings
    if probe.observation_mode != "flat":
        raise ValueError("training needs observation_mode='flat'")
    if probe.demand == "replay" and probe.split is None and probe.day is None:
        settings["split"] = "train"
    fits_graph = (env_id, algorithm, probe.action_mode) == (REBALANCE, "ppo", "offset")
    network = _checks.one_of(
        "network", network or ("graph" if fits_graph else "mlp"), ("graph", "mlp")
    )
    if network == "graph" and not fits_graph:
        raise ValueError("the graph network needs ppo on rebalance, with action_mode='offset'")
    if imitate and (env_id, algorithm) != (REBALANCE, "ppo"):
        raise ValueError("imitate needs ppo on rebalance")
    if steps is None:
        shared = len(scenario.graph) / _SMALL_CITY if env_id == REBALANCE else 1
        steps = round(_STEPS[algorithm] / max(shared, 1))
    return Plan(
        scenario,
        scenario.name if isinstance(source, Scenario) else str(source),
        given,
        settings,
        env_id,
        algorithm,
        network,
        imitate,
        _checks.whole("steps", steps, 1),
        _checks.whole("seed", seed, 0, _SEEDS_PER_RUN - 1),
    )
