"""A stable-baselines3 `.zip` as an agent, run as it was trained or else refused."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from bookahead_baselines.agents._base import Env
from bookahead_baselines.policies import _spaces
from bookahead_baselines.policies._sb3_files import (
    check_zoo_wrappers,
    find_algorithm,
    find_statistics,
)
from bookahead_gym import Scenario
from bookahead_gym.support.extras import require

Wrappers = Sequence[Callable[[Env], Env]]

_MOST_FRAMES = 64


def wrap(env: Env, wrappers: Wrappers) -> Env:
    """Return the environment under an agent's wrappers, of which the first is innermost."""
    for wrapper in wrappers:
        inner, env = env, wrapper(env)
        if not isinstance(env, gymnasium.Env) or env.unwrapped is not inner.unwrapped:
            raise ValueError(
                f"the wrapper {wrapper!r} must return a wrapper of the env it is given"
            )
    return env


class ZipFactory:
    """A stable-baselines3 model, whose spaces tell the environment that it was trained on.

    The zip holds pickles, so loading it runs whatever code its author chose.

    Args:
        path: the zip.
        normalize: its `VecNormalize` file. None looks for it, and False does without.
        wrappers: those that it was trained under, or None if the user has not said.
        fixed: what the user has said of its `env_id` and modes.
    """

    def __init__(
        self, path: Path, normalize: object, wrappers: Wrappers | None, fixed: Mapping[str, Any]
    ) -> None:
        package, name = find_algorithm(path)
        if wrappers is None:
            check_zoo_wrappers(path)
        found = find_statistics(path) if normalize is None else normalize
        self.files = [path, *([Path(str(found)).expanduser()] if found else [])]
        self.env_wrappers, self._fixed = wrappers or (), fixed
        self._guessed_action = False
        self.takes_masks = name == "MaskablePPO"
        algorithm = getattr(require(package, "train"), name)
        try:
            self.model = algorithm.load(path, device="cpu", buffer_size=1)
            self.statistics: Any = pickle.loads(self.files[1].read_bytes()) if found else None
        except Exception as error:
            named = " with ".join(map(str, self.files))
            raise ValueError(f"cannot load {named}: {type(error).__name__}: {error}") from error
        if found and not hasattr(self.statistics, "normalize_obs"):
            raise ValueError(f"{self.files[1]} is not a saved VecNormalize")
        if normalize is None and not found and _was_normalised(self.model):
            raise ValueError(
                f"{path} was trained on normalised observations, and no VecNormalize file is with "
                f"it; give the agent as {path},normalize=FILE"
            )

    def choose_env(self, scenario: Scenario, settings: Mapping[str, Any]) -> _spaces.Choice:
        """Return the `env_id` and modes under which the scenario has the model's spaces."""

        def make(env_id: str, **modes: Any) -> Env:
            env = gymnasium.make(env_id, scenario=scenario, **{**settings, **modes})
            return wrap(env, self.env_wrappers)

        modes = _spaces.OBSERVATION_MODES | _spaces.ACTION_MODES
        fixed = {name: settings[name] for name in modes if settings.get(name)} | {**self._fixed}
        try:
            saved = self.model.observation_space, self.model.action_space
            choice, self._guessed_action = _spaces.match_env(*saved, fixed, make)
        except ValueError as error:
            raise self._misfit(str(error)) from error
        return choice

    def __call__(self, env: Env) -> "ZipAgent":
        """Return the model as an agent on `env`, which must have its spaces."""
        frames = _spaces.frames_in(self.model.observation_space, env.observation_space)
        acts = _spaces.same_space(self.model.action_space, env.action_space)
        for role, fits in (("observation_space", frames), ("action_space", acts)):
            if not fits:
                saved, given = (_spaces.describe(getattr(o, role)) for o in (self.model, env))
                raise self._misfit(f"its {role} is {saved}, and the environment's is {given}")
        return ZipAgent(self, env, frames)

    def assumptions(self, env: Any) -> str:
        """Return a sentence on what neither the model's spaces nor its spec could tell."""
        settings = env.unwrapped.settings
        lookahead = settings.lookahead or settings.window
        used = {"lookahead": lookahead, "bins": settings.bins, "delta": settings.delta}
        used |= {"action_mode": settings.action_mode} if self._guessed_action else {}
        assumed = ",".join(f"{name}={used[name]}" for name in used if name not in self._fixed)
        return assumed and (
            f"A .zip does not record the settings of its training, so {assumed} was assumed. "
            "That is right if it was trained with the defaults; if not, add its own to its spec."
        )

    def _misfit(self, reason: str) -> ValueError:
        return ValueError(
            f"the policy {self.files[0]} does not fit this scenario and its settings: {reason}"
        )


class ZipAgent:
    """Runs a model on observations that are stacked and normalised as they were in training.

    `VecNormalize` may have been inside `VecFrameStack` or outside it. The space that it saved is
    then that of one frame or that of the whole stack. `note` tells the report what was applied.
    """

    def __init__(self, saved: ZipFactory, env: Env, frames: int) -> None:
        self._saved, self._env, self._frames = saved, env, frames
        self._stack: Any = None
        notes = [f"a stack of {frames} frames"] * (frames > 1)
        self._normalizes_frames = self._normalizes_stack = False
        if saved.statistics is not None:
            space = saved.statistics.observation_space
            self._normalizes_frames = _spaces.same_space(space, env.observation_space)
            self._normalizes_stack = not self._normalizes_frames
            if self._normalizes_stack and _spaces.frames_in(space, env.observation_space) != frames:
                raise ValueError(f"{saved.files[1]} normalises other observations than the model's")
            notes.append(f"the normalisation in {saved.files[1]}")
        self.note = f"It ran with {' and '.join(notes)}. " * bool(notes) + saved.assumptions(env)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return the action and the state. A stack begins anew where `episode_start` is true."""
        saved = self._saved
        if self._normalizes_frames:
            observation = saved.statistics.normalize_obs(observation)
        if self._frames > 1:
            earlier = None if np.any(episode_start) else self._stack
            observation = self._stack = _push_frame(earlier, observation, self._frames)
        if self._normalizes_stack:
            observation = saved.statistics.normalize_obs(observation)
        masks = {}
        if saved.takes_masks:
            masks["action_masks"] = self._env.get_wrapper_attr("action_masks")()
        action, state = saved.model.predict(
            observation, state, episode_start, deterministic, **masks
        )
        return action, state


def _push_frame(stack: Any, frame: Any, frames: int) -> Any:
    """Return the stack with its oldest frame dropped and this one added, as in `VecFrameStack`.

    Frames are joined along the last axis, and zeros stand for those before an episode's first.
    """
    if isinstance(frame, dict):
        return {key: _push_frame(stack and stack[key], frame[key], frames) for key in frame}
    if stack is None:
        stack = np.concatenate([np.zeros_like(frame)] * frames, axis=-1)
    return np.concatenate([stack[..., frame.shape[-1] :], frame], axis=-1)


def _was_normalised(model: Any) -> bool:
    """Say whether its last observation in training had a negative count, as normalised ones do."""

    def outside(values: Any, space: Any) -> bool:
        if isinstance(space, spaces.Dict):
            return any(outside(values[name], part) for name, part in space.spaces.items())
        if not isinstance(space, spaces.Box):
            return False
        # A stack repeats its frames whole, but repeats their bounds entry by entry.
        frames = range(1, min(space.shape[-1], _MOST_FRAMES) + 1)
        lows = (np.tile(space.low[..., ::n], n) for n in frames if space.shape[-1] % n == 0)
        return all(((values < 0) & (low == 0)).any() for low in lows)

    return model._last_obs is not None and outside(model._last_obs, model.observation_space)
