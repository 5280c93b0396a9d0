"""The native vector environment."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bookahead_gym._ids import find_id
from bookahead_gym.envs._base import Simulated
from bookahead_gym.envs._stepper import EPISODE_OVER
from bookahead_gym.simulator.building.checking import ScenarioSource
from bookahead_gym.simulator.state.records import FINISHED
from bookahead_gym.support import checks
from bookahead_gym.support.plotting import RENDER_FPS, RENDER_MODES
from bookahead_gym.support.types import Bools, Floats

MAX_ENVS = 65_536
_MAX_THREADS = 1_024


class BookAheadVectorEnv(Simulated, VectorEnv[Any, Any, Any]):
    """Many cities, stepped by one compiled call. `gymnasium.make_vec` gives it.

    After `reset(seed=s)`, city i runs exactly like a single environment seeded `s + i`, episode
    after episode, with any number of threads.

    Args:
        env_id: the id of the single environment, such as "BookAhead/Rebalance-v1", or of a task.
        num_envs: the number of cities.
        scenario: a `Scenario`, or its name or folder. By default it is a task's own, or else
            `manhattan`.
        threads: the number of threads among which the cities are split.
        autoreset_mode: any of Gymnasium's modes of resetting a city whose episode has ended.
        render_mode: "rgb_array", "human", "ansi" or None.
        **settings: those of the single environment, whose `help()` lists them.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        scenario: ScenarioSource | None = None,
        *,
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        env_id, self.kind, registered = find_id(env_id)
        self.spec, settings = gymnasium.spec(env_id), registered | settings
        usual = settings.pop("scenario", "manhattan")
        self.num_envs = checks.whole("num_envs", num_envs, 1, MAX_ENVS)
        threads = checks.whole("threads", threads, 1, _MAX_THREADS)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        scenario = usual if scenario is None else scenario
        self._build(scenario, settings, render_mode, self.num_envs, threads)
        self._make_spaces()

    @classmethod
    def _of_futures(cls, env: Simulated, seed: int | None, count: int) -> "BookAheadVectorEnv":
        """Return a vector env of futures of a single one. Its spaces are made only once."""
        stepper = env._fork(seed, count)
        if count not in env._forks:
            template = cls.__new__(cls)
            template._stepper, template._scenario = stepper, env._scenario
            template.kind, template.spec = env.kind, env.spec
            template.num_envs, template.render_mode = count, env.render_mode
            template.autoreset_mode = AutoresetMode.NEXT_STEP
            template._make_spaces()
            del template._stepper
            env._forks[count] = template
        futures: BookAheadVectorEnv = env._forks[count]._as_fork(stepper)
        return futures

    def _make_spaces(self) -> None:
        self.single_action_space = self._stepper.action_space
        self.single_observation_space = self._stepper.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @property
    def reward_scale(self) -> Any:
        """The dollars in one unit of reward. It is the rides forecast in ten minutes, at least 1.

        Where `demand_scale` varies, it is an array with the scale of each city's current episode.
        """
        if "demand_scale" not in self.vary:
            return super().reward_scale
        return np.array(
            [self._stepper.batch.setup_of(i).reward_scale for i in range(self.num_envs)]
        )

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode in every city, and return the observations and an info.

        Args:
            seed: a number s, which seeds city i with `s + i`, or a seed or None for each city.
            options: "reset_mask" has a boolean for each city, and only those that are true are
                reset. In a replay, "day" chooses the day. A key of `vary` picks one of its values.
                Later episodes draw both anew.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, np.bool_)))
        if chosen.dtype != np.bool_ or chosen.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans")
        stepper = self._stepper
        with stepper.exclusive():
            seeds = self._seeds(seed)
            if self._needs_seeds():
                seeds = [int(self.np_random.integers(2**63)) if s is None else s for s in seeds]
            observations = stepper.reset(seeds, chosen, options)
            waiting = (stepper.runs["phase"] == FINISHED).any()
            if waiting and self.autoreset_mode is AutoresetMode.DISABLED:
                stepper.reset_needed = EPISODE_OVER
        return stepper.present(observations), stepper.first_info(chosen)

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        """Step every city, given an array with each city's action along its first axis."""
        result = self._stepper.step(actions, self.autoreset_mode)
        if self.render_mode == "human":
            self._draw(0)
        return result

    def marginal_values(self, index: int | None = None) -> Floats:
        """Return the dollars that one more idle driver would have saved, as a single env does.

        Call it right after the step that ends the episodes. It cannot be used with the autoreset
        mode `"SameStep"`, which has reset the cities by then.

        Args:
            index: one city, whose values have the shape (epochs, regions). By default all cities'
                values are returned, as (num_envs, epochs, regions).
        """
        if index is None:
            return self._marginal_values(range(self.num_envs))
        city = checks.whole("index", index, 0, self.num_envs - 1)
        return np.array(self._marginal_values([city])[0])

    def action_masks(self) -> Bools:
        """Return each city's mask, (num_envs, 2). Only the Admission environments have them."""
        return self._stepper.action_masks()

    def render(self) -> tuple[Any, ...] | None:
        """Return a frame for each city, or show the first city in a window."""
        if self.render_mode in (None, "human"):
            self._draw(0)
            return None
        return tuple(self._draw(index) for index in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Stop the threads and close the window."""
        if hasattr(self, "_stepper"):
            self._release()

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(f"seed has {len(seed)} entries for {self.num_envs} environments")
            return [None if own is None else checks.whole("seed", own) for own in seed]
        first = checks.whole("seed", seed)
        super().reset(seed=first)
        return [first + index for index in range(self.num_envs)]


# The entry points of `gymnasium.make_vec`, which passes them an id's arguments.
rebalance_vector = partial(BookAheadVectorEnv, "BookAhead/Rebalance-v1")
admission_vector = partial(BookAheadVectorEnv, "BookAhead/Admission-v1")
dispatch_vector = partial(BookAheadVectorEnv, "BookAhead/Dispatch-v1")
