"""The learned policies that come with the package. Each `policy.json` has its training command."""

from pathlib import Path
from typing import Any

from bookahead_baselines.agents._base import IDLE_COST, REBALANCE, Env
from bookahead_baselines.policies._policy_file import NetworkAgent, PolicyFile
from bookahead_baselines.policies._provenance import is_same_city, suits
from bookahead_gym.support import checks

FOLDER = Path(__file__).with_name("pretrained")
GENERAL = "general"  # the weights that were trained on made-up cities alone
_PROMISE = "promise"  # the folder of the pathwise weights that were trained for the promise


class NoWeightsError(ValueError):
    """The package has no weights of an agent for this city."""


def pathwise(
    env: Env,
    trained_on: str | None = None,
    idle_cost: float | None = None,
    promise: bool = False,
    safety: float | None = None,
) -> Any:
    """A graph policy trained from scratch on the simulator's own gradient. It runs in NumPy.

    Args:
        env: `Rebalance-v1`.
        trained_on: which weights. By default, each task and `toy` get their own, under settings
            near those of training. All else gets `general`.
        idle_cost: act as if an idle driver cost so many dollars a minute. The weights must have
            been trained over that cost, as those of `manhattan`, `chicago-days` and `general` were.
        promise: take the weights that were trained to keep the promise at a delta of 0.01. The
            tasks of the suite `promise` have such weights.
        safety: with those, keep so many standard deviations more drivers in every region.
    """
    folder = FOLDER / (_PROMISE if checks.flag("promise", promise) else "pathwise")
    return _shipped(folder, env, trained_on, idle_cost=idle_cost, safety=safety)


def linear(env: Env, trained_on: str | None = None) -> Any:
    """One linear map from a region's compact features to its entries, found from costs alone.

    Args:
        env: a task, or `City-v1`.
        trained_on: which weights. By default, each task and `toy` get their own. A map does not
            carry over to other cities, so there are no general weights.
    """
    return _shipped(FOLDER / "linear", env, trained_on)


def _shipped(folder: Path, env: Env, trained_on: str | None, **knob: float | None) -> NetworkAgent:
    city: Any = env.unwrapped
    names = sorted(path.name for path in folder.iterdir())
    if trained_on is None:
        trained_on = city.scenario.name
        own = PolicyFile(folder / trained_on).manifest if trained_on in names else None
        has_own = own is not None and is_same_city(own, city.scenario)
        if GENERAL in names and not (own and has_own and suits(own, city)):
            trained_on = GENERAL
        elif not has_own:
            flag = "--promise 0.01" if folder.name == _PROMISE else f"--algo {folder.name}"
            raise NoWeightsError(
                f"{folder.name} has weights only for {', '.join(names)}; train them for your city "
                f"with `bookahead train {flag}`"
            )
    agent = PolicyFile(folder / checks.one_of("trained_on", trained_on, names))(env, **knob)
    note = agent.note or f"It used the weights trained on {trained_on}."
    agent.note = "It used the general weights." if trained_on == GENERAL else note
    return agent


vars(pathwise).update(env_id=REBALANCE, knob=IDLE_COST)
