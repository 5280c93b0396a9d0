"""Reading a policy of format 1 as one of today's format."""

import itertools
import shlex
from typing import Any

import numpy as np

from bookahead_baselines.pathwise._network import INPUTS
from bookahead_gym.support.specs import parse_value
from bookahead_gym.support.types import Array

_ALGORITHMS = {"clip": "ppo", "squash": "sac", "argmax": "dqn", "masked_argmax": "maskable-ppo"}


def from_format_1(manifest: dict[str, Any], weights: dict[str, Array]) -> None:
    """Change a manifest and its weights in place. The policy takes the same actions as before.

    Format 1 left a network's architecture to the names and the shapes of its weights, and some of
    its settings to the command that trained it.
    """
    weights.pop("allow_pickle", None)  # NumPy 1 stored this keyword as if it were a weight
    manifest["env_settings"] = {"observe_today": False} | manifest["env_settings"]
    words = itertools.pairwise(shlex.split(str(manifest.get("command"))))
    pairs = (word.partition("=") for flag, word in words if flag == "--set")
    given = {name: parse_value(text) for name, _, text in pairs}
    manifest["test_days"] = given.pop("split", None) in ("test", "all")
    if "settings" not in manifest:
        costs = {f"costs.{name}": cost for name, cost in given.pop("costs", {}).items()}
        manifest["settings"], manifest["settings_complete"] = given | costs, False
    if city := manifest.get("city"):
        manifest["city"] = {"size": city["size"], "rides": round(city["rides"], 3)}
    if manifest["network"] == "pathwise":
        manifest |= {"algo": "pathwise", "architecture": _pathwise(manifest, weights)}
    elif manifest["network"] == "graph":
        manifest["architecture"] = {"reads_cover": not manifest["env_id"].endswith("-v0")}
    else:
        parts = {name: manifest.pop(name, None) for name in ("activation", "head")}
        manifest["architecture"] = parts | {"layers": len(weights) // 2}
        manifest["algo"] = _ALGORITHMS.get(parts["head"])


def _pathwise(manifest: dict[str, Any], weights: dict[str, Array]) -> dict[str, Any]:
    """Give the weights zeros for the features and the wishes that came later, and describe them."""
    if "push" in weights:
        manifest["network"] = "pathwise-pushing"
    elif "direct_city" not in weights:
        manifest["network"] = "pathwise-short-steps"
        for name in weights.keys() & {"output", "direct", "direct_today"}:
            weights[name] = np.insert(weights[name], [6, 6, 6], 0, axis=1)  # after its six wishes
    weights.setdefault("direct_city", weights["output"][:0])
    rows = INPUTS | {"direct": INPUTS["stock"], "direct_city": INPUTS["city"]}
    for name, count in rows.items():
        weights[name] = np.pad(weights[name], [(0, count - len(weights[name])), (0, 0)])
    return {
        "width": len(weights["bias_0"]),
        "rounds": sum(name.startswith("round_") for name in weights),
        "today": "today" in weights,
        "own": "own_regions" in weights,
    }
