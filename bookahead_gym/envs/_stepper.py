"""What the single and the vector environments share: a batch, and calls of the compiled step."""

import copy
import os
import reprlib
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from bookahead_gym.envs import _spaces, _step
from bookahead_gym.envs._info import Report, masked
from bookahead_gym.simulator._metrics import METRICS, city_totals, evaluate
from bookahead_gym.simulator.bookkeeping.accounts import COST_PARTS
from bookahead_gym.simulator.building.batch import SMALLER_BATCH, Batch
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.building.tables import simulator_tables
from bookahead_gym.simulator.building.varying import position_of
from bookahead_gym.simulator.state.records import DRAW, FINISHED
from bookahead_gym.support import checks
from bookahead_gym.support.jit import bind, compile_notice
from bookahead_gym.support.types import Array, Bools, Floats

NOT_STARTED = "call reset() first"
EPISODE_OVER = "the episode has ended; call reset()"
INTERRUPTED = "the last call was cut short, so every environment needs reset()"
IN_USE = (
    "this environment is already in a call, from another thread or from a function that it was "
    "given; each thread needs an environment of its own"
)

_COMPILING = "bookahead-gym: compiling the simulator, which takes up to a minute, once..."
_BYTES_PER_OBSERVED = 24  # for the batched space's bounds, and for a few observations at a time
_INTEGERS = (int, np.int64)


class Stepper:
    """A batch of cities that takes actions, and returns what Gymnasium's `step` returns.

    `step_one` serves a single environment, and `step` a vector environment. Each holds a lock,
    since the actions and the report are reused from call to call and compiled code runs without
    the GIL. `reset_needed` is the reason that the cities cannot be stepped, or None if they can.

    CPython reads attributes more slowly from an object that has over 30, which a step would feel.
    """

    def __init__(self, setups: Sequence[Setup], size: int, threads: int, layout: Report) -> None:
        self.setup = setup = setups[0]  # for what does not vary
        self.size, self._layout = size, layout
        self.fields = _spaces.observation_fields(setup)
        self.action_fields = _spaces.action_fields(setup)
        self._shape = (size, sum(positions.size for positions in self.fields.values()))
        what = f"{size:,} observation(s) of {self._shape[1]:,} numbers"
        checks.memory(what, _BYTES_PER_OBSERVED * size * self._shape[1], SMALLER_BATCH)
        # The bounds of a `flows` action grow with the demand and the fleet, so take the widest.
        self.action_space = _spaces.action_space(max(setups, key=_spaces.largest_count))
        self.observation_space = _spaces.observation_space(setup, self.fields)
        self._action_shape = self.action_space.shape or ()
        self._parts = None  # the positions of each part of an observation that is not flat
        if (mode := setup.settings.observation_mode) in ("dict", "graph"):
            self._parts = (
                self.fields if mode == "dict" else _spaces.graph_fields(setup, self.fields)
            )
        self.reset_needed: str | None = NOT_STARTED
        with compile_notice(_COMPILING):
            self.batch = Batch(setups, self._make_tables, size, threads)
            self._attach()
        by_setup = zip(self.batch.tables, self.batch.setups, strict=True)
        self._unit_costs = np.array(
            [[*tables["unit_costs"], one.settings.costs.per_minute] for tables, one in by_setup]
        )

    def _make_tables(self, setup: Setup) -> dict[str, Array]:
        return simulator_tables(setup) | _spaces.interface_tables(setup, self.fields)

    def __getstate__(self) -> dict[str, Any]:
        transient = {"_kernel", "_pool", "_steps", "_lock", "_actions", "_given", "_report"}
        transient |= {"_first_action", "_column", "_numbers", "_from_cut", "_compiled_report"}
        with self.exclusive():
            saved = {name: value for name, value in vars(self).items() if name not in transient}
            return saved | {"batch": copy.copy(self.batch)}  # which copies the cities' state now

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        with compile_notice(_COMPILING):
            self._attach()

    def _attach(self) -> None:
        self._lock = threading.Lock()
        self._actions = np.zeros((self.size, *(self._action_shape or (1,))))
        self._given = self._actions.reshape(self.size, *self._action_shape)
        self._report = np.zeros((self._layout.rows, self.size))
        self._compiled_report = self._report[: self._layout.by_region.stop]
        # A single env reads and writes numbers through these, which is faster than through NumPy.
        self._column, self._first_action = self._report.ravel(), self._actions.ravel().data
        self._numbers, self._from_cut = self._column.data, self._column.data[_step.CUT :]
        self._steps = np.full(self.size, _step.STEP, np.uint8)
        self._pool: tuple[int, ThreadPoolExecutor] | None = None
        self._direct = len(self.batch.chunks) == 1 and not callable(self.setup.settings.demand)
        example = (self.batch.handles, self._steps, self._actions, np.empty((1, 1), np.float32))
        self._kernel: Any = bind(_step.step_cities, *example, self._compiled_report, 0, 0)

    def over(self, batch: Batch) -> "Stepper":
        """Return a stepper like this one for another batch of the same setup."""
        other = Stepper.__new__(Stepper)
        vars(other).update(vars(self), batch=batch, size=batch.size)
        other._shape = (batch.size, self._shape[1])
        other._attach()
        return other

    @property
    def runs(self) -> Array:
        """The `run` record of each city."""
        return self.batch.state["run"]

    def exclusive(self) -> threading.Lock:
        """Return the lock to hold during a call, or raise at once if another call holds it."""
        if self._lock.locked():
            raise RuntimeError(IN_USE)
        return self._lock

    def close(self) -> None:
        """Wait for the threads and stop them. They start again if they are needed."""
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown()
        self._pool = None

    def step_one(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step a batch of one city, as a single environment does."""
        if not self._lock.acquire(False):
            raise RuntimeError(IN_USE)
        try:
            if type(action) in _INTEGERS and not self._action_shape and 0 <= action <= 1:
                self._first_action[0] = action
            else:
                self._load(action, self._action_shape)
            observations, ended = self._advance()
            reward: float = self._numbers[_step.REWARD]
            info = self._layout.info_of_one(self._column, self._from_cut)
            if ended:
                self.reset_needed = EPISODE_OVER
                if not self._layout.flat_metrics:
                    info["metrics"] = self.metrics(0)
            if self.setup.settings.reward is not None:
                reward = self._users_reward(self._column)
        finally:
            self._lock.release()
        seen = observations[0] if self._parts is None else self.present(observations[0])
        return seen, reward, ended, False, info

    def step(
        self, actions: Any, autoreset: AutoresetMode
    ) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        """Step every city, as a vector environment with this mode of resetting does."""
        with self.exclusive():
            self._load(actions, self._given.shape)
            observations, some_ended = self._advance()
            report = self._report.copy()
            rewards, ended = report[_step.REWARD], report[_step.TERMINATED] > 0
            info = masked(self._layout.info(report), ended | True)
            if some_ended:
                info = self._finish(observations, report, ended, info, autoreset)
        if self.setup.settings.reward is not None:
            for index in np.flatnonzero(report[_step.STEPPED]):
                rewards[index] = self._users_reward(report[:, index])
        return self.present(observations), rewards, ended, np.zeros(len(ended), np.bool_), info

    def first_info(self, chosen: Bools | None = None) -> dict[str, Any]:
        """Return the info of a reset, which is all zeros, for the `chosen` cities or for one."""
        if chosen is None:
            return self._layout.info(np.zeros(self._layout.rows))
        return masked(self._layout.info(np.zeros_like(self._report)), chosen.copy())

    def _load(self, given: object, shape: tuple[int, ...]) -> None:
        """Take the actions of the next step, which must have this shape."""
        try:
            array = np.asarray(given)
        except (TypeError, ValueError):
            array = np.asarray(None)
        if array.dtype.kind not in "fiub":
            raise ValueError(f"an action must be numeric, not {reprlib.repr(given)}")
        if array.shape != shape:
            raise ValueError(f"the action must have shape {shape}, not {array.shape}")
        self._given[...] = array

    def _advance(self) -> tuple[Array, bool]:
        """Step every city, or reset it if it has ended. Also say whether any has ended now."""
        if self.reset_needed:
            raise ResetNeeded(self.reset_needed)
        if not self._direct:
            self._generate(self.runs["phase"] == FINISHED)
        observations = np.empty(self._shape, np.float32)
        self.reset_needed = INTERRUPTED
        if self._direct:  # which saves a call where a step takes two microseconds
            handles, steps, report = self.batch.handles, self._steps, self._compiled_report
            result = self._kernel(handles, steps, self._actions, observations, report, 0, self.size)
        else:
            result = self._call(self._steps, observations)
        if result > _step.SOME_ENDED:
            self._recover(result, observations)
        self.reset_needed = None
        some_ended = bool(result & _step.SOME_ENDED)
        if self._layout.flat_metrics:
            self._report_metrics(some_ended)
        return observations, some_ended

    def _report_metrics(self, some_ended: bool) -> None:
        """Write the metrics of the cities that have just ended into the report, and else zeros."""
        rows = self._report[self._layout.by_region.stop :]
        rows[...] = 0
        if some_ended:
            values = [*self.metrics(slice(None) if self.size > 1 else 0).values()]
            ended = self._report[_step.TERMINATED] > 0
            np.copyto(rows, np.reshape(values, rows.shape), where=ended)

    def _finish(
        self,
        observations: Array,
        report: Floats,
        ended: Bools,
        info: dict[str, Any],
        autoreset: AutoresetMode,
    ) -> dict[str, Any]:
        """Add the metrics of the episodes that have ended, and follow the autoreset mode."""
        mask, closing = ended.copy(), {}
        if not self._layout.flat_metrics:
            # Episodes of requests mostly end one at a time, and one city's metrics are quicker.
            cities = int(ended.argmax()) if np.count_nonzero(ended) == 1 else slice(None)
            metrics = {name: one * ended for name, one in self.metrics(cities).items()}
            closing = masked({"metrics": masked(metrics, mask)}, mask)
        if autoreset is AutoresetMode.DISABLED:
            self.reset_needed = EPISODE_OVER
        if autoreset is not AutoresetMode.SAME_STEP:
            return info | closing
        final = np.full(self.size, None, object)
        for index in np.flatnonzero(ended):
            final[index] = self.present(observations[index].copy())
        self._restart(ended, observations)
        last = masked(self._layout.info(report * ended), mask) | closing
        info = masked(self._layout.info(report * ~ended), ended | True)
        return info | masked({"final_obs": final, "final_info": last}, mask)

    def _users_reward(self, column: Floats) -> float:
        """Return what the setting `reward` makes of a city's column of the report."""
        assert self.setup.settings.reward is not None
        dollars = dict(zip(COST_PARTS, column[self._layout.dollars].tolist(), strict=True))
        return checks.reward(self.setup.settings.reward(dollars))

    def reset(
        self, seeds: Sequence[int | None], chosen: Bools, options: Mapping[str, Any]
    ) -> Array:
        """Start the next episode of the chosen cities, after seeding those that are given one."""
        wanted = self._wanted(options) if options else None
        if self.reset_needed == NOT_STARTED and not chosen.all():
            raise ResetNeeded("the first reset() must reset every environment")
        if self.reset_needed == INTERRUPTED:
            if not chosen.all():
                raise ResetNeeded(INTERRUPTED)
            self.close()
            self.batch.attach()
        for index, seed in enumerate(seeds):
            if seed is not None and chosen[index]:
                self.batch.seed(index, seed)
        observations = np.empty(self._shape, np.float32)
        if wanted:  # otherwise the day and the values are drawn, as they are between resets
            self.batch.want(*wanted)
        try:
            self._restart(chosen, observations, others=_step.OBSERVE)
        finally:
            if wanted:
                self.batch.want(DRAW, DRAW)
        return observations

    def _wanted(self, options: Mapping[str, Any]) -> tuple[int, list[int]]:
        """Return the positions of the day and of the values of `vary` that a reset asks for."""
        checks.known_names("reset option", options, ["day", *(vary := self.setup.vary)])
        values = [
            DRAW if options.get(key) is None else position_of(vary, key, options[key])
            for key in vary
        ]
        return DRAW if options.get("day") is None else self.setup.day_index(options["day"]), values

    def _restart(self, chosen: Bools, observations: Array, others: int = _step.SKIP) -> None:
        """Reset the chosen cities, writing over their observations and their part of the report."""
        self._generate(chosen)
        self._actions[...] = 0
        commands = np.where(chosen, np.uint8(_step.RESET), np.uint8(others))
        self.reset_needed = INTERRUPTED
        self._recover(self._call(commands, observations), observations)
        self.reset_needed = None

    def present(self, flat: Array) -> Any:
        """Return observations, of one city or of many, in the form that the settings ask for."""
        if self._parts is None:
            return flat
        parts = {name: flat.take(positions, axis=-1) for name, positions in self._parts.items()}
        if self.setup.settings.observation_mode == "graph":
            parts["edge_index"] = np.tile(self.setup.edges.T, (*flat.shape[:-1], 1, 1))
        return parts

    def metrics(self, index: int | slice) -> dict[str, Any]:
        """Return the metrics of a city whose episode has just ended, or of many as arrays."""
        setup, state = self.setup, self.batch.state
        totals = city_totals(state["run"][index], state["regions"][index])
        costs = self._unit_costs[state["seeding"]["setup"][index]].T
        *totals.unit_costs, totals.per_minute = costs if costs.ndim > 1 else costs.tolist()
        return evaluate(METRICS, totals, setup.horizon, setup.rides.shape)

    def action_masks(self) -> Bools:
        """Return (cities, 2): a request can always be refused, and admitted if a driver is idle."""
        if self.setup.kind.at_epochs:
            raise AttributeError("only the Admission environments have action masks")
        masks = np.ones((self.size, 2), np.bool_)
        masks[:, 1] = self.runs["can_admit"]
        return masks

    def _generate(self, chosen: Bools) -> None:
        """Get the next trips of the chosen cities, if a user's function gives the demand."""
        if not callable(self.setup.settings.demand):
            return
        try:
            for index in np.flatnonzero(chosen).tolist():
                self.batch.generate_trips(index)
        finally:
            if self.batch.handles is None:
                self.reset_needed = INTERRUPTED

    def _recover(self, result: int, observations: Array) -> None:
        """Raise for a bad action, and reset the cities whose rides need larger arrays."""
        if result & _step.BAD_ACTION:
            self.reset_needed = None  # no city was stepped
            if np.isnan(self._actions).any():
                raise ValueError("the action holds NaN")
            wrong = self._actions[(self._actions != 0) & (self._actions != 1)][0]
            raise ValueError(f"the action must be 0 (refuse) or 1 (admit), not {wrong:g}")
        while result & _step.SOME_NOT_STARTED:
            commands = np.where(self.batch.unblock(), np.uint8(_step.RESET), np.uint8(_step.SKIP))
            result = self._call(commands, observations)

    def _call(self, commands: Array, observations: Array) -> int:
        """Run the compiled step on every city, with a thread for each chunk of the batch."""
        batch = self.batch
        if (handles := batch.handles) is None:
            raise ResetNeeded(INTERRUPTED)
        arguments = (handles, commands, self._actions, observations, self._compiled_report)
        if len(batch.chunks) == 1:
            return self._kernel(*arguments, 0, self.size)  # type: ignore[no-any-return]
        if self._pool is None or self._pool[0] != os.getpid():  # threads do not survive a fork
            self._pool = (os.getpid(), ThreadPoolExecutor(len(batch.chunks) - 1))

        def serve(chunk: tuple[int, int], _alive: object = (batch, batch.state)) -> int:
            """If the wait below is interrupted, the arrays must outlive the environment."""
            return self._kernel(*arguments, *chunk)  # type: ignore[no-any-return]

        jobs = [self._pool[1].submit(serve, chunk) for chunk in batch.chunks[1:]]
        try:
            result = serve(batch.chunks[0])
        finally:
            wait(jobs)
        for job in jobs:
            result |= job.result()
        return result
