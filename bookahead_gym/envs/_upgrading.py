"""Running an agent of an early version under settings that only a later version has."""

from collections.abc import Mapping
from typing import Any

from bookahead_gym._versions import ENVS, find_env
from bookahead_gym.envs._base import INFO_ARGUMENTS
from bookahead_gym.scenario import Scenario, Settings
from bookahead_gym.scenario._settings import merge_settings, versions_needed
from bookahead_gym.simulator.building.varying import checked_vary, combinations


def upgraded(
    env_id: str, scenario: Scenario, settings: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Return the oldest version of an environment that takes these settings, and its arguments.

    An agent written for `-v0` can so run where riders wait, which needs `-v1`. The modes that the
    settings leave open stay those of `env_id`, so the agent's actions keep their meaning.

    Args:
        env_id: the environment that the agent was written for.
        scenario: the city, whose own defaults count as settings too.
        settings: keyword arguments of the environment. `admission` is set back to its default for
            an agent that decides on each request itself.
    """
    env = find_env(env_id)
    given = dict(settings) | ({"admission": Settings.admission} if env.at_requests else {})
    known = {n: v for n, v in given.items() if n not in ("render_mode", "vary", *INFO_ARGUMENTS)}
    every = combinations(merge_settings(scenario.defaults, known), checked_vary(given.get("vary")))
    needed = max((since for one in every for since in versions_needed(one).values()), default=0)
    if needed <= env.version:
        return env.id, given
    newer = ENVS[env._replace(version=needed).id]
    modes = {name: getattr(Settings, name) for name in newer.defaults} | dict(env.defaults)
    return newer.id, {n: v for n, v in modes.items() if n not in scenario.defaults} | given
