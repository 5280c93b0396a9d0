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
    SAFETY,
    BaseAgent,
    Env,
    Knob,
    WrongEnvError,
    action_space_of,
    assumed_costs,
)
from bookahead_baselines.pathwise._inputs import BINS, OBSERVATION_MODES, Reader
from bookahead_baselines.pathwise._network import NUMPY, Architecture, Network, decide, with_safety
from bookahead_baselines.policies import _plain_network, _retired
from bookahead_baselines.policies._migration import from_format_1
from bookahead_baselines.policies._plain_network import REGIONS, Policy
from bookahead_baselines.policies._provenance import training_note
from bookahead_gym.envs import find_id
from bookahead_gym.support import checks
from bookahead_gym.support.files import atomic_path, write_text
from bookahead_gym.support.types import Array

FORMAT = 2
MANIFEST = "policy.json"
WEIGHTS = "policy.npz"

_REQUIRED = ("format", "network", "env_id", "env_settings")
_DAMAGE = (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error)
_WRONG_TYPES = (KeyError, TypeError, AttributeError, IndexError)  # in a file that was edited


def write_policy(
    folder: Path, manifest: Mapping[str, Any], weights: Mapping[str, Any] | None
) -> None:
    """Save a manifest in `folder`, and its named weights unless those that are there stay."""
    if weights is not None:
        with atomic_path(folder / WEIGHTS) as draft:
            np.savez_compressed(draft, **weights)
    write_text(folder / MANIFEST, json.dumps({"format": FORMAT, **manifest}, indent=2) + "\n")


class PolicyFile:
    """A saved policy. Calling it with an environment gives the agent.

    One that was trained over several values of a cost has a knob, such as `idle_cost`. The policy
    then acts as if that cost had the knob's value. A pathwise policy that was trained for a promise
    has the knob `safety` instead.
    """

    def __init__(self, folder: Path) -> None:
        self.files = [folder / MANIFEST, folder / WEIGHTS]
        try:
            self.manifest = _read_manifest(self.files[0])
            with zipfile.ZipFile(self.files[1]), np.load(self.files[1]) as arrays:
                self.weights = dict(arrays)
            if self.manifest["format"] == 1:
                from_format_1(self.manifest, self.weights)
            for name, array in self.weights.items():
                self.weights[name] = checks.numbers(name, array, array.ndim, -np.inf).astype("f4")
            checks.one_of("network", self.manifest["network"], _NETWORKS)
            self.env_id, self.kind, _ = find_id(self.manifest["env_id"])
            self.env_settings = dict(self.manifest["env_settings"])
            promised = "promise" in self.manifest and self.manifest["network"] == "pathwise"
            self.knob = SAFETY if promised else _knob(self.manifest.get("vary", {}))
        except (*_DAMAGE, *_WRONG_TYPES) as error:
            cause = error if isinstance(error, _DAMAGE) else f"it is damaged ({error!r})"
            raise ValueError(f"cannot load the policy in {folder}: {cause}") from None

    def __call__(self, env: Env, **knob: float | None) -> "NetworkAgent":
        turned = {name for name, value in knob.items() if value is not None}
        if unknown := min(turned - {self.knob and self.knob.name}, default=None):
            how = (
                "by pathwise for a --promise"
                if unknown == SAFETY.name
                else "with --vary over that cost"
            )
            raise ValueError(
                f"the policy {self.files[0].parent.name} takes no {unknown}: its weights were "
                f"not trained {how}"
            )
        weights = self.weights
        if SAFETY.name in turned:
            weights = with_safety(weights, checks.number(SAFETY.name, knob[SAFETY.name], -100, 100))
        return NetworkAgent(self, weights, env, assumed_costs(knob))


def bind(manifest: Mapping[str, Any], weights: Mapping[str, Array], env: Any) -> Policy:
    """Return the policy of the network that a manifest states, on an unwrapped environment."""
    return _NETWORKS[manifest["network"]](manifest["architecture"], weights, env)


class NetworkAgent(BaseAgent):
    """Runs a saved network on an environment, after checking that the two fit.

    Attributes:
        note: what the benchmark's report says of how this environment differs from its training.
        training: its `command` and `steps`, whether it is `finished`, and whether it was trained on
            `test_days`, where recorded days are played.
    """

    def __init__(
        self, policy: PolicyFile, weights: Mapping[str, Array], env: Env, assumed: Mapping[str, Any]
    ) -> None:
        city: Any = env.unwrapped
        self.env_id, self.env_settings, self.knob = policy.env_id, policy.env_settings, policy.knob
        manifest, space = policy.manifest, action_space_of(env)
        self._inputs = sum(positions.size for positions in city.observation_fields.values())
        try:
            _check_modes(policy, city, assumed)
            self._run = bind(manifest, weights, city)
            trial = self._run(np.full((1, self._inputs), 0.5, np.float32))
            if trial.shape[1:] != space.shape:
                raise ValueError(f"its actions have the shape {trial.shape[1:]}, not {space.shape}")
        except (ValueError, *_WRONG_TYPES) as error:
            name, trained = policy.files[0].parent, manifest.get("scenario", "another scenario")
            message = f"the policy in {name} (trained on {trained}) does not fit: {error}"
            raise WrongEnvError(message, policy) from None
        self.note = training_note(manifest, city)
        told = manifest.keys() & {"command", "steps", "finished"}
        self.training = {key: manifest[key] for key in sorted(told)}
        self.training["test_days"] = bool(manifest.get("test_days") and city.replayed_days)

    def _action_for(self, observation: Any) -> Any:
        """Return the most likely action, for one observation or for a batch. It never samples."""
        flat = np.asarray(observation, np.float32)
        if flat.shape[-1:] != (self._inputs,):
            raise ValueError(f"an observation has {self._inputs} entries, not shape {flat.shape}")
        actions = self._run(np.atleast_2d(flat))
        return actions if flat.ndim == 2 else actions[0]


def _check_modes(policy: PolicyFile, env: Any, assumed: Mapping[str, Any]) -> None:
    """Refuse an environment in which the policy would see or act otherwise than in training."""
    if env.kind != policy.kind:
        raise ValueError(f"it needs {policy.kind}, not {env.kind}")
    actual = env.settings.to_dict()
    allowed = {name: [value] for name, value in (policy.env_settings | dict(assumed)).items()}
    if policy.manifest["network"].startswith("pathwise"):  # it reads by name, and plans in drivers
        allowed |= {"action_mode": ["flows", "moves"], "observation_mode": [*OBSERVATION_MODES]}
        architecture = policy.manifest["architecture"]
        today = ["observe_today"] * (not architecture["today"] or not architecture["own"])
        for name in ("observe_settings", "delta", *today):
            allowed.pop(name, None)
        bins = np.shape(env.observation_fields.get("worst"))[1:]
        if allowed.get("bins") == ["auto"] and bins != (BINS,) and env.settings.window >= BINS:
            raise ValueError(f"it needs {BINS} bins in the look-ahead of a flat observation")
    for name, values in allowed.items():
        if "auto" not in values and actual[name] not in values:
            raise ValueError(f"it needs {name}={values[0]!r}, not {actual[name]!r}")


def _pathwise(
    last_layer: str, architecture: Mapping[str, Any], weights: Mapping[str, Array], env: Any
) -> Policy:
    """Return the policy of a pathwise network. Two last layers of `_retired` are still played."""
    network, reader = Network(Architecture(**architecture), dict(weights)), Reader(env)
    if network.architecture.own:  # each epoch takes the vector of the same time of day in training
        trained = weights["own_epochs"]
        at = np.arange(reader.epochs) * len(trained) // reader.epochs
        network = network._replace(weights={**weights, "own_epochs": trained[at]})
    shapes = {name: array.shape for name, array in network.weights.items()}
    if last_layer != "pushing" and shapes != network.architecture.shapes(reader):
        raise ValueError("its weights are for another city; those of --network shared run on any")
    run: Any = {
        "balancing": partial(decide, NUMPY),
        "short steps": _retired.short_steps,
        "pushing": partial(_retired.pushing, env.settings.book_ahead is None),
    }[last_layer]
    return lambda seen: reader.actions(seen, *run(network, reader.layout, reader.read(seen)))


# Each takes a network's architecture, its weights and an environment, and returns its policy.
_NETWORKS: dict[str, Callable[[Mapping[str, Any], Mapping[str, Array], Any], Policy]] = {
    "pathwise": partial(_pathwise, "balancing"),
    REGIONS: _plain_network.for_regions,
    "mlp": _plain_network.for_city,
    "pathwise-short-steps": partial(_pathwise, "short steps"),
    "pathwise-pushing": partial(_pathwise, "pushing"),
    "graph": _retired.graph,
}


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
    for key in ("env_settings", "architecture", "vary", "settings", "city"):
        if not isinstance(manifest.get(key, {}), dict):
            raise ValueError(f"{key} must be an object")
    for key, values in manifest.get("vary", {}).items():
        checks.numbers(f"{key} in vary", values, 1)
    return manifest
