"""Learned policies as `policy.json` and `policy.npz`. They run in NumPy, with no pickle.

The JSON file is the manifest, which names the network and the environment that it needs.
docs/policies.md describes the format.
"""

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import (
    BaseAgent,
    Env,
    Knob,
    action_space_of,
    assumed_costs,
    require_env,
)
from bookahead_baselines.pathwise import _network as _pathwise_network
from bookahead_baselines.pathwise._inputs import BINS, OBSERVATION_MODES, Reader
from bookahead_baselines.pathwise._shapes import weight_shapes
from bookahead_baselines.policies import _graph_network
from bookahead_baselines.policies._provenance import changed_settings
from bookahead_baselines.policies._region_network import REGIONS, RegionRows
from bookahead_gym.envs import find_env
from bookahead_gym.support import checks
from bookahead_gym.support.files import atomic_path, write_text
from bookahead_gym.support.text import printable
from bookahead_gym.support.types import Array

FORMAT = 1
MANIFEST = "policy.json"
WEIGHTS = "policy.npz"

_REQUIRED = ("format", "network", "env_id", "env_settings")
_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0),
}
# How the plain network of each algorithm turns its outputs into an action.
HEADS = {"ppo": "clip", "sac": "squash", "maskable-ppo": "masked_argmax", "dqn": "argmax"}


def write_policy(folder: Path, manifest: Mapping[str, Any], weights: Mapping[str, Any]) -> None:
    """Save a manifest and its named weights in `folder`, replacing the policy that is there."""
    with atomic_path(folder / WEIGHTS) as draft:
        np.savez_compressed(draft, **weights)
    write_text(folder / MANIFEST, json.dumps({"format": FORMAT, **manifest}, indent=2) + "\n")


class PolicyFile:
    """A saved policy. Calling it with an environment gives the agent.

    One that was trained over several values of a cost has a knob, such as `idle_cost`. The policy
    then acts as if that cost had the knob's value.
    """

    def __init__(self, folder: Path) -> None:
        self.files = [folder / MANIFEST, folder / WEIGHTS]
        try:
            self.manifest = _read_manifest(self.files[0])
            with zipfile.ZipFile(self.files[1]), np.load(self.files[1]) as arrays:
                self.weights = {
                    name: checks.numbers(name, array, array.ndim, -np.inf).astype(np.float32)
                    for name, array in arrays.items()
                    if name != "allow_pickle"  # NumPy 1 stored this keyword as if it were a weight
                }
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"cannot load the policy in {folder}: {error}") from None
        self.env_id = self.manifest["env_id"]
        self.env_settings = {"observe_today": False} | self.manifest["env_settings"]
        self.knob = _knob(self.manifest.get("vary", {}))

    def __call__(self, env: Env, **knob: float | None) -> "NetworkAgent":
        return NetworkAgent(self, env, assumed_costs(knob))


class NetworkAgent(BaseAgent):
    """Runs a saved network on an environment, after checking that the two fit."""

    def __init__(self, policy: PolicyFile, env: Env, assumed: Mapping[str, Any]) -> None:
        city: Any = env.unwrapped
        self.knob = policy.knob
        self._env, self._modes = city, policy.env_settings
        self._manifest, self._weights = policy.manifest, policy.weights
        self._name = str(policy.files[0].parent)
        self._space = action_space_of(env)
        require_env(self._name, env, (policy.env_id,))
        needed = policy.env_settings | dict(assumed)
        if policy.manifest["network"] == "pathwise":  # it reads by name, so more fields do no harm
            needed.pop("observe_settings", None)
            if city.settings.observation_mode in OBSERVATION_MODES:
                needed.pop("observation_mode", None)
            if "today" not in policy.weights:
                del needed["observe_today"]
        for name, value in needed.items():
            if value not in ("auto", actual := city.settings.to_dict().get(name)):
                raise self._misfit(f"it needs {name}={value!r}, not {actual!r}")
        self._inputs = sum(positions.size for positions in city.observation_fields.values())
        # Each of these checks its weights, and returns a function from observations to actions.
        bind = {"graph": self._bind_graph, "mlp": self._bind_mlp, "pathwise": self._bind_pathwise}
        bind[REGIONS] = self._bind_regions
        self._run = bind[self._manifest["network"]](city)
        self.note = _note(policy.manifest, city)  # which the benchmark's report shows

    def _action_for(self, observation: Any) -> Any:
        """Return the most likely action, for one observation or for a batch. It never samples."""
        flat = np.asarray(observation, np.float32)
        if flat.shape[-1:] != (self._inputs,):
            raise ValueError(f"an observation has {self._inputs} entries, not shape {flat.shape}")
        actions = self._run(np.atleast_2d(flat))
        return actions if flat.ndim == 2 else actions[0]

    def _bind_graph(self, city: Any) -> Callable[[Array], Array]:
        wiring = _graph_network.wiring_of(city, find_env(self._manifest["env_id"]).version)
        shapes = _graph_network.weight_shapes(wiring)
        self._check_shapes(shapes, "number of time bins or kind of fleet")
        return partial(_graph_network.clipped_actions, self._weights, wiring, self._space.shape[0])

    def _bind_pathwise(self, city: Any) -> Callable[[Array], Array]:
        reader, bins = Reader(city), city.observation_fields["worst"].shape[1]
        if self._modes.get("bins") == "auto" and bins != BINS and city.settings.window >= BINS:
            raise self._misfit(f"it needs {BINS} bins in the look-ahead, not {bins}")
        own = "own_regions" in self._weights
        shapes = weight_shapes(reader, own=own, like=self._weights)
        self._check_shapes(shapes, "city; a policy trained with --network shared runs on any")
        return partial(_pathwise_network.act, self._weights, reader)

    def _check_shapes(self, shapes: Mapping[str, tuple[int, ...]], other: str) -> None:
        if {name: array.shape for name, array in self._weights.items()} != shapes:
            raise self._misfit(f"its weights were made for another {other}")

    def _run_layers(self, layers: list[tuple[Array, Array]], space: Any, values: Array) -> Any:
        """Run a plain network, and turn its outputs into actions as its algorithm does."""
        for depth, (weight, bias) in enumerate(layers):
            if depth:
                values = _ACTIVATIONS[self._manifest["activation"]](values)
            values = values @ weight + bias
        head = self._manifest["head"]
        if head == "clip":
            return values.clip(space.low, space.high)
        if head == "squash":
            return space.low + (np.tanh(values) + 1) / 2 * (space.high - space.low)
        allowed = self._env.action_masks() if head == "masked_argmax" else True
        return np.where(allowed, values, -np.inf).argmax(axis=1)

    def _bind_mlp(self, city: Any) -> Callable[[Array], Array]:
        return self._bind_layers(self._inputs, self._space)

    def _bind_regions(self, city: Any) -> Callable[[Array], Array]:
        rows = RegionRows(city)
        run = self._bind_layers(rows.inputs, rows.action_space)
        return lambda observations: rows.join(run(rows.split(observations)))

    def _bind_layers(self, inputs: int, space: Any) -> Callable[[Array], Array]:
        """Bind each layer's weight and bias, which must lead from the inputs to an action."""
        layers, width = [], inputs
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
        if width != (space.shape or (2,))[0]:
            raise self._misfit(f"it gives {width} numbers, and the action space is {space}")
        return partial(self._run_layers, layers, space)

    def _misfit(self, reason: str) -> ValueError:
        trained = self._manifest.get("scenario", "another scenario")
        return ValueError(
            f"the policy in {self._name} (trained on {trained}) does not fit: {reason}"
        )


def _knob(vary: Mapping[str, list[float]]) -> Knob | None:
    """Return the knob of a policy that was trained over these values, if a cost is among them.

    Of several costs it is that of idle drivers, or else the first. It also takes the values that
    lie halfway between the trained ones.
    """
    for key in ("costs.idle", *vary):
        if key.startswith("costs.") and len(values := np.unique(vary.get(key, []))) > 1:
            halfway = np.interp(np.arange(2 * len(values) - 1) / 2, range(len(values)), values)
            return Knob(f"{key.removeprefix('costs.')}_cost", tuple(halfway.round(9).tolist()))
    return None


def _note(manifest: Mapping[str, Any], env: Any) -> str:
    """Say what the policy was trained on, unless that is this scenario under these settings."""
    scenario, changes = manifest.get("scenario", env.scenario.name), changed_settings(manifest, env)
    if changes or scenario != env.scenario.name:
        return printable(f"It was trained on {scenario}{changes}.")
    return ""


def _read_manifest(path: Path) -> dict[str, Any]:
    """Return the content of `policy.json`, or raise a ValueError that says what is wrong."""
    manifest = json.loads(path.read_bytes())
    if not isinstance(manifest, dict):
        raise ValueError(f"{MANIFEST} must hold an object")
    if (version := checks.whole("format", manifest.get("format"), 1)) > FORMAT:
        raise ValueError(f"format {version} is newer than {FORMAT}; upgrade bookahead-gym")
    for key in _REQUIRED:
        if key not in manifest:
            raise ValueError(f"{MANIFEST} lacks the field {key!r}")
    if not isinstance(manifest["env_settings"], dict):
        raise ValueError("env_settings must be an object")
    if not isinstance(vary := manifest.get("vary", {}), dict):
        raise ValueError("vary must be an object")
    for key, values in vary.items():
        checks.numbers(f"{key} in vary", values, 1)
    plain = ("mlp", REGIONS)
    if checks.one_of("network", manifest["network"], ("graph", "pathwise", *plain)) in plain:
        checks.one_of("activation", manifest.get("activation"), _ACTIVATIONS)
        checks.one_of("head", manifest.get("head"), HEADS.values())
    return manifest
