"""A policy for `DifferentiableEnv`, as an agent of the benchmark."""

import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import cloudpickle
import gymnasium
import numpy as np
import torch

from bookahead_gym.envs.differentiable._env import ENV_ID, DifferentiableEnv, Observation
from bookahead_gym.envs.differentiable._tape import Rounder, Tape


class TorchAgent:
    """Plays a torch policy on an ordinary environment, as `DifferentiableEnv` would play it.

    Give the benchmark the factory `lambda env: TorchAgent(env, policy)`. Each episode is played by
    a new copy of the policy, so a recurrent one carries no state from one episode to the next.

    Args:
        env: a single `Rebalance-v1` with this class's `env_settings`, which the benchmark makes.
        policy: takes a graph observation of `DifferentiableEnv`, here of one city, and returns the
            arguments of its `step`: the moves alone, or a tuple that starts with them.
        rounding_noise: as on `DifferentiableEnv`.
    """

    env_id: ClassVar[str] = ENV_ID
    env_settings: ClassVar[Mapping[str, Any]] = {
        "action_mode": "flows",
        "observation_mode": "graph",
    }

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        policy: Callable[[Observation], Any],
        rounding_noise: float = 1.0,
    ) -> None:
        self._env: Any = env.unwrapped
        self._policy, self._noise, self._rng = policy, rounding_noise, np.random.default_rng(0)
        self._playing: Any = None

    def set_random_seed(self, seed: int) -> None:
        """Seed the rounding with `seed`. The benchmark calls this before each episode."""
        self._rng = np.random.default_rng(seed)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return the policy's action in whole drivers, and `state` as it was.

        Args:
            observation: the environment's current observation.
            state: it is handed back unchanged.
            episode_start: it is ignored, since the environment's clock tells.
            deterministic: it is ignored too. Only `rounding_noise` decides how much is random.
        """
        settings = self._env.settings
        modes = {name: getattr(settings, name) for name in self.env_settings}
        if self._env.kind.at_requests or modes != self.env_settings or settings.admission == "caps":
            raise ValueError(f"TorchAgent needs {ENV_ID} with {self.env_settings}, and no caps")
        view = self._env.view()
        if view.time == 0 or self._playing is None:
            self._playing = _copy_of(self._policy)
        free = np.maximum(view.cover, 0)[None]
        graph = {name: torch.tensor(observation[name])[None] for name in ("nodes", "edges", "city")}
        graph["edge_index"] = torch.tensor(observation["edge_index"])
        with torch.no_grad():
            action = self._playing(graph | {"free": torch.tensor(free, dtype=torch.float32)})
        parts = (*(action if isinstance(action, tuple) else [action]), None, None)
        tape, rounder = (
            Tape.empty(1, free.size, len(view.edges)),
            Rounder(view.edges, free.size, settings),
        )
        tape.regions["cover"] = view.cover
        flows = rounder.round(tape, parts, self._rng.random((1, free.size, 2)), self._noise)
        return flows[0].astype(np.float32), state


def _copy_of(policy: Any) -> Any:
    """Return a deep copy, of a function's closure too, that shares only the environments."""
    envs: dict[int, object] = {}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: object) -> int | None:
            if not isinstance(part, gymnasium.Env | DifferentiableEnv):
                return None
            envs[id(part)] = part
            return id(part)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: int) -> object:
            return envs[key]

    Pickler(stream := io.BytesIO()).dump(policy)
    stream.seek(0)
    return Unpickler(stream).load()
