"""Learned policies as `policy.json` and `policy.npz`. They run in NumPy, with no pickle."""

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines.agents import _graph
from bookahead_baselines.agents._base import Env, action_space_of, require_env
from bookahead_gym import _checks
from bookahead_gym._files import atomic_path, write_text
from bookahead_gym._types import Array

FORMAT = 1
MANIFEST = "policy.json"
WEIGHTS = "policy.npz"

_REQUIRED = ("format", "network", "env_id", "env_settings")
_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0),
}
_HEADS = ("clip", "squash", "argmax", "masked_argmax")


def write_policy(folder: Path, manifest: Mapping[str, Any], weights: Mapping[str, Array]) -> None:
    """Save a policy, replacing the one that is there."""
    with atomic_path(folder / WEIGHTS) as draft:
        np.savez_compressed(draft, allow_pickle=False, **weights)
    write_text(folder / MANIFEST, json.dumps({"format": FORMAT, **manifest}, indent=2) + "\n")


class PolicyFile:
    """A saved policy. Calling it with an environment gives the agent."""

    def __init__(self, folder: Path) -> None:
        self.files = [folder / MANIFEST, folder / WEIGHTS]
        try:
            self.manifest = _read_manifest(self.files[0])
            with zipfile.ZipFile(self.files[1]), np.load(self.files[1]) as arrays:
                self.weights = {
                    name: _checks.numbers(name, array, array.ndim, -np.inf).astype(np.float32)
                    for name, array in arrays.items()
                }
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"cannot load the policy in {folder}: {error}") from None
        self.env_id, self.env_settings = self.manifest["env_id"], self.manifest["env_settings"]

    def __call__(self, env: Env) -> "NetworkAgent":
        return NetworkAgent(self, env)


class NetworkAgent:
    """A saved network's most likely action, for one observation or for a batch."""

    def __init__(self, policy: PolicyFile, env: Env) -> None:
        city: Any = env.unwrapped
        self._env = city
        self._manifest, self._weights = policy.manifest, policy.weights
        self._name = str(policy.files[0].parent)
        self._space = action_space_of(env)
        require_env(self._name, env, (policy.env_id,))
        for name, value in policy.env_settings.items():
            if (actual := getattr(city.settings, name, None)) != value:
                raise self._misfit(f"it needs {name}={value!r}, not {actual!r}")
        fields = city.observation_fields
        self._size = sum(positions.size for positions in fields.values())
        if self._manifest["network"] == "graph":
            self._wiring = _graph.wiring_of(fields, city.scenario.graph)
            shapes = {name: array.shape for name, array in self._weights.items()}
            if shapes != _graph.weight_shapes(self._wiring, 2):
                raise self._misfit("its weights were made for another number of time bins")
        else:
            self._layers = self._checked_layers()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Always deterministic."""
        flat = np.asarray(observation, np.float32)
        if flat.shape[-1:] != (self._size,):
            raise ValueError(f"an observation has {self._size} entries, not shape {flat.shape}")
        if self._manifest["network"] == "graph":
            actions = _graph.mean_actions(self._weights, self._wiring, np.atleast_2d(flat)).clip(
                -1, 1
            )
        else:
            actions = self._run_layers(np.atleast_2d(flat))
        return (actions if flat.ndim == 2 else actions[0]), state

    def _run_layers(self, values: Array) -> Any:
        for depth, (weight, bias) in enumerate(self._layers):
            if depth:
                values = _ACTIVATIONS[self._manifest["activation"]](values)
            values = values @ weight + bias
        head, space = self._manifest["head"], self._space
        if head == "clip":
            return values.clip(space.low, space.high)
        if head == "squash":
            return space.low + (np.tanh(values) + 1) / 2 * (space.high - space.low)
        allowed = self._env.action_masks() if head == "masked_argmax" else True
        return np.where(allowed, values, -np.inf).argmax(axis=1)

    def _checked_layers(self) -> list[tuple[Array, Array]]:
        layers, width = [], self._size
        for depth in range(len(self._weights) // 2):
            weight, bias = (self._weights.get(f"{part}_{depth}") for part in ("weight", "bias"))
            if weight is None or bias is None or weight.shape[1:] != bias.shape or bias.ndim != 1:
                raise ValueError(
                    f"cannot load the policy in {self._name}: layer {depth} is damaged"
                )
            if len(weight) != width:
                raise self._misfit(f"it reads {len(weight)} numbers, and this city gives {width}")
            layers.append((weight, bias))
            width = len(bias)
        if width != (self._space.shape or (2,))[0]:
            raise self._misfit(f"it gives {width} numbers, and the action space is {self._space}")
        return layers

    def _misfit(self, reason: str) -> ValueError:
        trained = self._manifest.get("scenario", "another scenario")
        return ValueError(
            f"the policy in {self._name} (trained on {trained}) does not fit: {reason}"
        )


def _read_manifest(path: Path) -> dict[str, Any]:
    manifest = json.loads(path.read_bytes())
    if not isinstance(manifest, dict):
        raise ValueError(f"{MANIFEST} must hold an object")
    if (version := _checks.whole("format", manifest.get("format"), 1)) > FORMAT:
        raise ValueError(f"format {version} is newer than {FORMAT}; upgrade bookahead-gym")
    for key in _REQUIRED:
        if key not in manifest:
            raise ValueError(f"{MANIFEST} lacks the field {key!r}")
    if not isinstance(manifest["env_settings"], dict):
        raise ValueError("env_settings must be an object")
    if _checks.one_of("network", manifest["network"], ("graph", "mlp")) == "mlp":
        _checks.one_of("activation", manifest.get("activation"), _ACTIVATIONS)
        _checks.one_of("head", manifest.get("head"), _HEADS)
    return manifest
