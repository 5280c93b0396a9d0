"""A stable-baselines3 `.zip` as an agent, run as it was trained or else refused."""

import base64
import json
import pickle
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from bookahead_baselines.agents._base import CITY, Env, WrongEnvError
from bookahead_gym.support.extras import require

# The algorithm that loads a policy, by a part of the name of the library's module that defines it.
_ALGORITHMS = {
    **{name.lower(): ("stable_baselines3", name) for name in ("DQN", "SAC", "TD3")},
    **{name.lower(): ("sb3_contrib", name) for name in ("QRDQN", "TQC", "ARS", "CrossQ")},
    "maskable": ("sb3_contrib", "MaskablePPO"),
    "recurrent": ("sb3_contrib", "RecurrentPPO"),
}
_NORMALISER = b"vec_env.vec_normalize"  # the module that a pickled `VecNormalize` names first
# A bound from here up limits a count and grows with the city's demand, so all such bounds match.
_COUNT_CAP = 1000
_MOST_FRAMES = 64


class ZipFactory:
    """A stable-baselines3 model. The zip holds pickles, so loading it runs its author's code.

    Args:
        path: the zip.
        normalize: its `VecNormalize` file, False if it has none, or None if the user has not said.
        wrappers: those that it was trained under, or None if the user has not said.
        env_id: the id that it was trained on, if the user has said.
        **modes: those of its training that differ from that id's.
    """

    def __init__(
        self,
        path: Path,
        normalize: object = None,
        wrappers: Sequence[Callable[[Env], Env]] | None = None,
        env_id: str | None = None,
        **modes: Any,
    ) -> None:
        self.env_id, self.names_id = env_id or CITY, env_id is not None
        self.env_settings, self.env_wrappers = modes, wrappers or ()
        self.files = [path, *([Path(str(normalize)).expanduser()] if normalize else [])]
        package, self.algorithm = _algorithm_of(path)
        algorithm = getattr(require(package, "train"), self.algorithm)
        try:
            self.model = algorithm.load(path, device="cpu", buffer_size=1)
            self.statistics: Any = pickle.loads(self.files[1].read_bytes()) if normalize else None
        except Exception as error:
            named = " with ".join(map(str, self.files))
            raise ValueError(f"cannot load {named}: {type(error).__name__}: {error}") from error
        if normalize and not hasattr(self.statistics, "normalize_obs"):
            raise ValueError(f"{self.files[1]} is not a saved VecNormalize")
        if normalize is None:
            _ask_for_normaliser(path, self.model)
        if wrappers is None:
            _ask_for_wrappers(path)

    def __call__(self, env: Env) -> "ZipAgent":
        """Return the model as an agent on `env`, which must have its spaces."""
        saved = self.model.observation_space, self.model.action_space
        frames = _frames_in(saved[0], env.observation_space)
        if not frames or not _same_space(saved[1], env.action_space):
            raise WrongEnvError(
                f"the policy {self.files[0]} does not fit: it has {_describe(*saved)}, and the "
                f"environment has {_describe(env.observation_space, env.action_space)}. Check the "
                "scenario, and add to the agent what its training changed, as in "
                ",env_id=BookAhead/Rebalance-v1,bins=6,wrappers=MODULE:FUNCTION"
            )
        return ZipAgent(self, env, frames)


class ZipAgent:
    """Runs a model on observations that are stacked and normalised as they were in training.

    `VecNormalize` may have been inside `VecFrameStack` or outside it. The space that it saved is
    then that of one frame or that of the whole stack. `note` tells the report what was applied.
    """

    def __init__(self, saved: ZipFactory, env: Env, frames: int) -> None:
        self._saved, self._env, self._frames = saved, env, frames
        self._stack: Any = None
        self._normalized = 0  # the frames in an observation that `VecNormalize` takes
        notes = [f"a stack of {frames} frames"] * (frames > 1)
        if saved.statistics is not None:
            self._normalized = _frames_in(saved.statistics.observation_space, env.observation_space)
            if self._normalized not in (1, frames):
                raise ValueError(f"{saved.files[1]} normalises other observations than the model's")
            notes.append(f"the normalisation in {saved.files[1]}")
        self.note = f"It ran with {' and '.join(notes)}." * bool(notes)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> Any:
        """Return the action and the state. A stack begins anew where `episode_start` is true."""
        saved, masks = self._saved, {}
        if self._normalized == 1:
            observation = saved.statistics.normalize_obs(observation)
        if self._frames > 1:
            earlier = None if np.any(episode_start) else self._stack
            observation = self._stack = _push_frame(earlier, observation, self._frames)
        if self._normalized > 1:
            observation = saved.statistics.normalize_obs(observation)
        if saved.algorithm == "MaskablePPO":
            masks["action_masks"] = self._env.get_wrapper_attr("action_masks")()
        return saved.model.predict(observation, state, episode_start, deterministic, **masks)


def _algorithm_of(path: Path) -> tuple[str, str]:
    """Return the package and the class that load a model, going by its policy's base classes."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        pickled = base64.b64decode(data["policy_class"][":serialized:"])
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a model saved by stable-baselines3") from None
    require("stable_baselines3", "train")
    try:
        modules = [base.__module__.split(".") for base in pickle.loads(pickled).__mro__]
    except Exception as error:
        raise ValueError(f"cannot load {path}: {type(error).__name__}: {error}") from error
    libraries = {package for package, _ in _ALGORITHMS.values()}
    parts = (part for package, *rest in modules if package in libraries for part in rest)
    usual = ("stable_baselines3", "PPO" if "clip_range" in data else "A2C")
    return next((_ALGORITHMS[part] for part in parts if part in _ALGORITHMS), usual)


def _own_folders(path: Path) -> list[Path]:
    """Return a model's folder, and those beside it where RL Baselines3 Zoo keeps its settings."""
    return [path.parent, path.with_suffix(""), *path.parent.glob("BookAhead*/")]


def _ask_for_normaliser(path: Path, model: Any) -> None:
    """Refuse a model that seems to need a `VecNormalize` file. No file is unpickled to tell."""
    advice = f"give the agent as {path},normalize=FILE or {path},normalize=false"
    for file in (file for folder in _own_folders(path) for file in sorted(folder.glob("*.pkl"))):
        with file.open("rb") as stream:
            if re.search("vec_?normalize", file.name.lower()) or _NORMALISER in stream.read(200):
                raise ValueError(f"{file} is a saved VecNormalize; {advice}")
    if model._last_obs is not None and _has_negative_count(
        model._last_obs, model.observation_space
    ):
        raise ValueError(f"{path} was trained on normalised observations; {advice}")


def _has_negative_count(values: Any, space: Any) -> bool:
    """Say whether observations lie below a bound of 0, as normalised ones do."""
    if isinstance(space, spaces.Dict):
        return any(_has_negative_count(values[name], part) for name, part in space.items())
    if not isinstance(space, spaces.Box):
        return False
    # A stack repeats its frames whole, but repeats their bounds entry by entry.
    frames = range(1, min(space.shape[-1], _MOST_FRAMES) + 1)
    lows = (np.tile(space.low[..., ::n], n) for n in frames if space.shape[-1] % n == 0)
    return all(((values < 0) & (low == 0)).any() for low in lows)


def _ask_for_wrappers(path: Path) -> None:
    """Refuse a model that RL Baselines3 Zoo trained under wrappers, which leave no trace in it."""
    for config in (folder / "config.yml" for folder in _own_folders(path)[1:]):
        if config.is_file() and re.search(rb"\b(vec_)?env_wrapper\b", config.read_bytes()):
            raise ValueError(
                f"{config} says that the model was trained under wrappers; "
                f"give the agent as {path},wrappers=MODULE:FUNCTION or {path},wrappers=false"
            )


def _same_space(one: spaces.Space[Any], other: spaces.Space[Any]) -> bool:
    """Say whether two spaces have the same fields, shapes and bounds."""
    if isinstance(one, spaces.Dict) and isinstance(other, spaces.Dict):
        return set(one) == set(other) and all(_same_space(one[key], other[key]) for key in one)
    if isinstance(one, spaces.Box) and isinstance(other, spaces.Box):
        bounds = [np.array([box.low, box.high], np.float64) for box in (one, other)]
        own, theirs = (np.where(np.isinf(b), b, b.clip(-_COUNT_CAP, _COUNT_CAP)) for b in bounds)
        return one.shape == other.shape and np.allclose(own, theirs)
    return bool(one == other)


def _frames_in(saved: spaces.Space[Any], single: spaces.Space[Any]) -> int:
    """Return how many frames of `single` were stacked to make `saved`, or 0 if no number fits."""
    from stable_baselines3.common.vec_env import StackedObservations

    if _same_space(saved, single):
        return 1
    frames = spaces.flatdim(saved) // spaces.flatdim(single)
    stacked: Any = StackedObservations(1, max(frames, 1), single)  # type: ignore[arg-type]
    return frames * _same_space(saved, stacked.stacked_observation_space)


def _push_frame(stack: Any, frame: Any, frames: int) -> Any:
    """Return the stack with its oldest frame dropped and this one added, as in `VecFrameStack`.

    Frames are joined along the last axis, and zeros stand for those before an episode's first.
    """
    if isinstance(frame, Mapping):
        return {key: _push_frame(stack and stack[key], frame[key], frames) for key in frame}
    if stack is None:
        stack = np.concatenate([np.zeros_like(frame)] * frames, axis=-1)
    return np.concatenate([stack[..., frame.shape[-1] :], frame], axis=-1)


def _describe(observations: spaces.Space[Any], actions: spaces.Space[Any]) -> str:
    """Return a few words on two spaces, for an error message."""

    def words(space: spaces.Space[Any]) -> str:
        if isinstance(space, spaces.Box):
            return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
        return f"a {type(space).__name__} of {spaces.flatdim(space)} numbers"

    return f"observations in {words(observations)} and actions in {words(actions)}"
