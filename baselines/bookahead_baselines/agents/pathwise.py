"""The pretrained pathwise policies. Each folder's `policy.json` has the command that trained it."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import IDLE_COST, REBALANCE_V1, Env
from bookahead_baselines.agents.suggested import Suggested
from bookahead_baselines.policies._policy_file import MANIFEST, PolicyFile
from bookahead_baselines.policies._provenance import changed_settings, describe_city
from bookahead_gym import Scenario
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks
from bookahead_gym.support.types import Array

FOLDER = Path(__file__).with_name("pretrained") / "pathwise"
GENERAL = "general"
# Only the general weights and those that were trained on real days read `observe_today`'s fields.
_ENV_SETTINGS = {**Suggested.env_settings, "observe_today": True}


def pathwise(env: Env, trained_on: str | None = None, idle_cost: float | None = None) -> Any:
    """A graph policy trained from scratch on the simulator's own gradient. It runs in NumPy.

    Args:
        env: `Rebalance-v1` with the default modes.
        trained_on: which weights. By default, a built-in scenario gets its own under any settings,
            so that a sweep uses one set, and the report names the settings that differ from
            training. Any other city gets `general`, which was trained on made-up cities alone.
        idle_cost: act as if an idle driver cost so many dollars a minute. The weights must have
            been trained over that cost, as those of `manhattan`, `chicago-days` and `general` were.
    """
    city: Any = env.unwrapped
    names = sorted(path.parent.name for path in FOLDER.glob(f"*/{MANIFEST}"))
    if trained_on is None:
        name = city.scenario.name
        trained_on = name if name in names and _was_trained_on(name, city.scenario) else GENERAL
    policy = PolicyFile(FOLDER / checks.one_of("trained_on", trained_on, names))
    if idle_cost is not None and policy.knob is None:
        raise ValueError(
            f"the weights of {trained_on} were trained at one idle cost, so they take no "
            f"idle_cost; add trained_on={GENERAL}, or train with --vary costs.idle=A,B,C"
        )
    trained = policy.env_settings
    wanted = _ENV_SETTINGS | {name: trained[name] for name in ("action_mode", "observation_mode")}
    if trained_on == GENERAL:
        notes = ["It used the general weights."]
        if not city.settings.observe_today:  # the network then takes the day to follow its forecast
            del policy.weights["today"], policy.weights["direct_today"]
            notes.append("They were trained with observe_today=True, which shows them more.")
    else:
        changes = changed_settings(policy.manifest, city)
        notes = [f"It used the weights trained on {trained_on}{changes}."]
        policy.weights["own_epochs"] = _by_time_of_day(policy.weights["own_epochs"], city)
        if (lookahead := city.settings.lookahead) != trained["lookahead"]:
            notes.append(f"It looked {lookahead} s ahead, and in training {trained['lookahead']}.")
            # "auto" grows in steps as moves get slower, and the cost would jump with it. So the
            # agent asks for the look-ahead of its training, where the windows allow it.
            if city.settings.window == Settings.window:
                wanted["lookahead"] = trained["lookahead"]
    if city.settings.observation_mode != trained["observation_mode"] == "unclipped":
        notes.append("In a dense city they need observation_mode='unclipped'.")
    # Weights that were trained for `flows` also play in `moves` mode, within that mode's range.
    mode = trained["action_mode"]
    if city.settings.action_mode != mode == "flows":
        notes.append(f"They were trained with action_mode={mode!r}, which reaches further.")
        mode = "moves"
    policy.env_settings = _ENV_SETTINGS | {"action_mode": mode}
    agent: Any = policy(env, idle_cost=idle_cost)
    agent.env_settings, agent.note = wanted, " ".join(notes)
    return agent


def _by_time_of_day(vectors: Array, city: Any) -> Array:
    """Return a vector for each of the city's epochs, from the trained epoch of the same time."""
    epochs = -(-city.scenario.horizon // city.settings.epoch)
    return np.asarray(vectors[np.arange(epochs) * len(vectors) // epochs])


def _was_trained_on(name: str, scenario: Scenario) -> bool:
    """Say whether the weights in this folder were made for this city, and not for a namesake."""
    trained = json.loads((FOLDER / name / MANIFEST).read_bytes()).get("city", {})
    this = describe_city(scenario)
    # A generated city's rides may differ in their last digits from machine to machine.
    return trained.get("size") == this["size"] and math.isclose(trained["rides"], this["rides"])


vars(pathwise).update(env_id=REBALANCE_V1, env_settings=_ENV_SETTINGS, knob=IDLE_COST)
