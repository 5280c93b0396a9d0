"""A native stable-baselines3 `VecEnv`. Needs the `train` extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from bookahead_gym.support.extras import require

require("stable_baselines3", "train")

from stable_baselines3.common.vec_env.base_vec_env import (  # noqa: E402
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from bookahead_gym.envs._base import FixedSettings, refusal_to_set  # noqa: E402
from bookahead_gym.envs._vector import BookAheadVectorEnv  # noqa: E402
from bookahead_gym.support.types import Array, Bools  # noqa: E402

__all__ = ["BookAheadVecEnv"]

_BY_CITY = ("view", "event_log")


class BookAheadVecEnv(FixedSettings, VecEnv):
    """Many cities for stable-baselines3, stepped by one compiled call.

    It behaves like `make_vec_env(env_id, num_envs, seed)` without the `Monitor`; wrap it in
    `VecMonitor`.

    Args:
        env_id: an id such as "BookAhead/Rebalance-v1", or a task's, such as "BookAhead/Grid-v1".
        num_envs: the number of cities.
        seed: city i is seeded with `seed + i` at the first reset.
        **arguments: the other arguments of `BookAheadVectorEnv`, which is `self.cities`.
    """

    def __init__(
        self, env_id: str, num_envs: int = 1, *, seed: int | None = None, **arguments: Any
    ) -> None:
        self.cities = BookAheadVectorEnv(env_id, num_envs, autoreset_mode="Disabled", **arguments)
        self.num_envs = self.cities.num_envs
        super().__init__(
            self.num_envs, self.cities.single_observation_space, self.cities.single_action_space
        )
        self.metadata["render_fps"] = self.cities.metadata["render_fps"]
        self._actions: Array | None = None
        if seed is not None:
            self.seed(seed)

    def reset(self) -> VecEnvObs:
        """Start an episode in every city, with the seeds and options set since the last reset."""
        if any(options != self._options[0] for options in self._options):
            raise ValueError("all environments must get the same reset options")
        observations, info = self.cities.reset(seed=self._seeds, options=self._options[0])
        self.reset_infos = _rows(info)
        self._reset_seeds()
        self._reset_options()
        return observations  # type: ignore[no-any-return]

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every city, and reset at once those that end."""
        observations, rewards, dones, _, info = self.cities.step(self._actions)
        metrics = _rows(info.pop("metrics", {}))
        infos = [{"TimeLimit.truncated": False} | own for own in _rows(info)]
        if dones.any():
            for index in np.flatnonzero(dones):
                if metrics:
                    infos[index]["metrics"] = metrics[index]
                infos[index]["terminal_observation"] = (
                    {name: field[index] for name, field in observations.items()}
                    if isinstance(observations, dict)
                    else observations[index]
                )
            observations, info = self.cities.reset(options={"reset_mask": dones})
            for city, own in enumerate(_rows(info)):
                if dones[city]:
                    self.reset_infos[city] = own
        return observations, rewards.astype(np.float32), dones, infos

    def action_masks(self) -> Bools:
        """Return each city's mask, (num_envs, 2). Only the Admission environments have them."""
        return self.cities.action_masks()

    def close(self) -> None:
        """Stop the threads."""
        self.cities.close()

    def get_images(self) -> Sequence[Array | None]:
        """Return a frame for each city, if `render_mode` is "rgb_array"."""
        return self.cities.render() or [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        """Return the cities' frames tiled in one image or joined in one text, or show the first."""
        if self.render_mode == "rgb_array" or mode not in (None, self.render_mode):
            return super().render(mode)
        frames = self.cities.render()
        return frames and "\n\n".join(frames)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute for each city. They share all but what `vary` draws."""
        if attr_name in ("settings", "reward_scale"):
            setups = map(self.cities._stepper.batch.setup_of, self._get_indices(indices))
            return [getattr(setup, attr_name) for setup in setups]
        if attr_name == "action_masks":
            self.cities.action_masks()  # which raises an AttributeError where there are none
        name = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self.cities, name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Raise an AttributeError, since the cities are not separate objects."""
        raise AttributeError(refusal_to_set(attr_name))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call `action_masks`, `view` or `event_log` for each city."""
        chosen = list(self._get_indices(indices))
        if method_name == "action_masks":
            return list(self.action_masks()[chosen])
        if method_name not in _BY_CITY:
            raise AttributeError(f"cannot call {method_name} on one city of a native vector env")
        return [getattr(self.cities, method_name)(index) for index in chosen]

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """Return False for each city, since none has Gymnasium wrappers."""
        return [False] * len(list(self._get_indices(indices)))


def _rows(columns: dict[str, Array]) -> list[dict[str, Any]]:
    """Return a vector info's arrays as a dict for each city, without the masks."""
    names = [name for name in columns if not name.startswith("_")]
    values = (columns[name] for name in names)
    rows = zip(*(one.tolist() if one.ndim == 1 else one for one in values), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]
