"""The shipped PPO policies. Each folder's `policy.json` has the command that trained it."""

from pathlib import Path
from typing import Any

from bookahead_baselines.agents._base import Env
from bookahead_baselines.policies._policy_file import NetworkAgent, PolicyFile
from bookahead_gym.support import checks

_FOLDER = Path(__file__).with_name("pretrained")
_TRAINED_ON = ("manhattan", "manhattan-fleet", "manhattan-zones")
_FEW_REGIONS = 8


def pretrained(env: Env, trained_on: str | None = None) -> NetworkAgent:
    """A graph policy trained with PPO. It runs on any city, in NumPy.

    Args:
        env: `Rebalance-v0` with the default modes.
        trained_on: which of the policies. By default, `manhattan` where the fleet may change, and
            otherwise `manhattan-fleet` for up to 8 regions and `manhattan-zones` for more.
    """
    city: Any = env.unwrapped
    if trained_on is None:
        fixed = "manhattan-zones" if len(city.scenario.graph) > _FEW_REGIONS else "manhattan-fleet"
        trained_on = "manhattan" if city.settings.fleet is None else fixed
    return PolicyFile(_FOLDER / checks.one_of("trained_on", trained_on, _TRAINED_ON))(env)


# The policies observe the paper's targets at this delta. Their modes are the defaults.
vars(pretrained)["env_settings"] = {"delta": 0.01}
