"""A saved policy as an agent: the folder of `bookahead train`, or a stable-baselines3 zip."""

import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

from gymnasium import spaces

from bookahead_baselines.agents._base import ADMISSION, DISPATCH, REBALANCE, Env
from bookahead_baselines.agents._policy_file import MANIFEST, WEIGHTS, PolicyFile
from bookahead_gym._extras import require

# The algorithm that loads a policy, by a part of the policy's module name.
_ALGORITHMS = {
    "maskable": ("sb3_contrib", "MaskablePPO"),
    "recurrent": ("sb3_contrib", "RecurrentPPO"),
    "qrdqn": ("sb3_contrib", "QRDQN"),
    "tqc": ("sb3_contrib", "TQC"),
    "dqn": ("stable_baselines3", "DQN"),
    "sac": ("stable_baselines3", "SAC"),
    "td3": ("stable_baselines3", "TD3"),
}


def open_policy(path: Path, normalize: object = None) -> "PolicyFile | ZipFactory":
    """A factory for the policy at `path`. `normalize` is a zip's `VecNormalize` file."""
    if path.name in (MANIFEST, WEIGHTS):
        path = path.parent
    if (path / MANIFEST).exists():
        return PolicyFile(path)
    if not path.is_file() and Path(f"{path}.zip").is_file():
        path = Path(f"{path}.zip")
    if path.is_dir():
        raise ValueError(f"the folder {path} has no {MANIFEST}; name a .zip in it instead")
    return ZipFactory(path, _statistics_beside(path) if normalize is None else normalize)


class ZipFactory:
    """A stable-baselines3 model, whose spaces tell the environment that it was trained on.

    The zip holds pickles, so loading it runs whatever code its author chose.
    """

    def __init__(self, path: Path, normalize: object) -> None:
        self.files = [path, *([Path(str(normalize)).expanduser()] if normalize else [])]
        package, name = _algorithm(path)
        algorithm = getattr(require(package, "train"), name)
        self.masked = name == "MaskablePPO"
        try:
            self.model = algorithm.load(path, device="cpu", buffer_size=1)
            self.statistics = pickle.loads(self.files[1].read_bytes()) if normalize else None
        except Exception as error:
            named = " with ".join(map(str, self.files))
            raise ValueError(f"cannot load {named}: {type(error).__name__}: {error}") from error
        if normalize and not hasattr(self.statistics, "normalize_obs"):
            raise ValueError(f"{self.files[1]} is not a saved VecNormalize")
        self.env_id, self.env_settings = _trained_on(self.model)

    def __call__(self, env: Env) -> "ZipAgent":
        for role in ("observation_space", "action_space"):
            saved, given = getattr(self.model, role), getattr(env, role)
            if _shape(saved) != _shape(given):
                raise ValueError(
                    f"the policy {self.files[0]} does not fit this scenario and its settings: its "
                    f"{role} has shape {_shape(saved)}, and the environment's has {_shape(given)}"
                )
        return ZipAgent(self, env)


class ZipAgent:
    """The model, behind its normalisation and with its action masks."""

    def __init__(self, saved: ZipFactory, env: Env) -> None:
        self._saved = saved
        self._env: Any = env.unwrapped

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The model's prediction."""
        saved = self._saved
        if saved.statistics is not None:
            observation = saved.statistics.normalize_obs(observation)
        masks = {"action_masks": self._env.action_masks()} if saved.masked else {}
        action, state = saved.model.predict(
            observation, state, episode_start, deterministic, **masks
        )
        return action, state


def _algorithm(path: Path) -> tuple[str, str]:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"].split(".")
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a model saved by stable-baselines3") from None
    usual = ("stable_baselines3", "PPO" if "clip_range" in data else "A2C")
    return next((_ALGORITHMS[part] for part in module if part in _ALGORITHMS), usual)


def _statistics_beside(path: Path) -> Path | None:
    """The `VecNormalize` file that goes with a model, by the names that people give it."""
    nearby = [*path.parent.glob("*.pkl"), *path.parent.glob("*/vecnormalize.pkl")]
    named = [file for file in nearby if "norm" in file.name.lower()]
    # CheckpointCallback saves x_100_steps.zip with x_vecnormalize_100_steps.pkl.
    own = [f for f in nearby if f.stem.replace("_vecnormalize", "") == path.stem]
    found = own or [file for file in named if file.parent == path.parent] or named
    if len(found) > 1 or (found and not own and len(list(path.parent.glob("*.zip"))) > 2):
        raise ValueError(
            f"it is unclear which normalisation goes with {path}; "
            f"give the agent as {path},normalize=FILE or {path},normalize=false"
        )
    return found[0] if found else None


def _trained_on(model: Any) -> tuple[str, dict[str, Any]]:
    observations, actions = model.observation_space, model.action_space
    named = isinstance(observations, spaces.Dict)
    settings = {"observation_mode": "dict" if named else "flat"}
    if not isinstance(actions, spaces.Box):
        return ADMISSION, settings
    mode = "flows" if actions.high.max() > 1 else "shares" if actions.low.max() == 0 else "offset"
    # A flat observation ends with two one-hot fields only where there are requests.
    requests = "pending" in observations.spaces if named else (observations.high[-2:] == 1).all()
    return DISPATCH if requests else REBALANCE, settings | {"action_mode": mode}


def _shape(space: spaces.Space[Any]) -> object:
    if isinstance(space, spaces.Dict):
        return {name: space[name].shape for name in sorted(space.spaces)}
    return space.shape
