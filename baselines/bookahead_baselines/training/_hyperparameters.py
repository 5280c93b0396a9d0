"""The hyperparameters of stable-baselines3's algorithms: the tuned ones, under the user's.

They have the library's names. docs/learners.md explains the few that are not its keyword arguments.
"""

import inspect
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from stable_baselines3 import PPO, SAC

from bookahead_baselines.training._plan import Plan
from bookahead_gym.support import checks

CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC}


def _widths(name: str, value: Any) -> list[int]:
    return list(checks.wholes(name, value, 1, 4096).tolist())


def _entropy_weight(name: str, value: Any) -> Any:
    """Check `ent_coef`, which SAC can also learn, from 1 with "auto" or from X with "auto_X"."""
    if isinstance(value, str) and re.fullmatch(r"auto(_\d*\.?0*[1-9]\d*(e-?\d+)?)?", value):
        return value
    return checks.number(name, value)


_COUNT = partial(checks.whole, low=1)
_SHARE = partial(checks.number, high=1)
_SIGNED = partial(checks.number, low=-math.inf)
# All that a user may set. The others would give a policy that cannot be saved for NumPy, or are set
# by the run itself.
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("n_envs", "twins", "n_steps", "n_epochs", "buffer_size"), _COUNT),
    **dict.fromkeys(("train_freq", "gradient_steps", "target_update_interval"), _COUNT),
    **dict.fromkeys(("gamma", "gae_lambda", "tau", "credit_decay"), _SHARE),
    **dict.fromkeys(("learning_rate", "final_learning_rate", "clip_range"), checks.number),
    **dict.fromkeys(("vf_coef", "max_grad_norm", "target_kl"), checks.number),
    **dict.fromkeys(("log_std_init", "admission_log_std_init", "target_entropy"), _SIGNED),
    "batch_size": partial(checks.whole, low=2),
    "learning_starts": checks.whole,
    "ent_coef": _entropy_weight,
    "net_arch": _widths,
}


def chosen_hyperparameters(plan: Plan) -> dict[str, Any]:
    """Return the plan's hyperparameters over the tuned ones, or refuse one that does not fit."""
    tuned = _tuned(plan)
    if plan.start:  # the hidden layers are as wide as its own
        depths = range(plan.start.manifest["architecture"]["layers"] - 1)
        tuned["net_arch"] = [len(plan.start.weights[f"bias_{depth}"]) for depth in depths]
    offered = {*tuned, *inspect.signature(CLASSES[plan.algorithm]).parameters}
    known = [name for name in _CHECKS if name in offered]
    checks.known_names(f"hyperparameter of {plan.algorithm}", plan.hyperparameters, known)
    chosen = tuned | {name: _CHECKS[name](name, v) for name, v in plan.hyperparameters.items()}
    if plan.algorithm != "sac":
        checks.number("ent_coef", chosen.get("ent_coef", 0))
    if chosen["n_envs"] % chosen["twins"]:
        raise ValueError(f"twins ({chosen['twins']}) must divide n_envs ({chosen['n_envs']})")
    return chosen


def _tuned(plan: Plan) -> dict[str, Any]:
    """Return the tuned hyperparameters. A sample is one region's step."""
    regions, twins = len(plan.scenario.graph), 4
    settings = {**plan.scenario.defaults, **plan.settings}
    shared = {
        "twins": twins,
        "final_learning_rate": 0.0,
        # Far regions remove a bias, but add their noise, of which a large city has more.
        "credit_decay": round(max(1 - regions / 300, 0.7), 2),
        "net_arch": [32, 32],
        "log_std_init": -1.5,
        # Where riders queue, wide noise refuses so many that the prices learn to stay out of reach.
        "admission_log_std_init": -2.1 if settings.get("max_wait") else -0.7,
    }
    if plan.algorithm == "sac":
        return shared | {
            "n_envs": twins * math.ceil(256 / regions / twins),
            "gamma": 0.85,
            "n_steps": 3,
            "learning_rate": 1e-3,
            "buffer_size": 1_000_000,
            "learning_starts": 0,
            "batch_size": 1024,
            # With little entropy the actor runs to the bounds, where all twins act alike and stick.
            "ent_coef": "auto_0.1",
            "target_entropy": 0.0,
        }
    count, steps = min(twins * math.ceil(1536 / regions / twins), 128), 18
    return shared | {
        "n_envs": count,
        "gamma": 0.9,
        # Each later step brings in every region's noise, so a large city relies on the critic.
        "gae_lambda": round(1 / (1 + regions / 75), 2),
        "n_steps": steps,
        "batch_size": count * regions * steps // 12,
        "n_epochs": 1,
        "learning_rate": 2e-3,
    }
