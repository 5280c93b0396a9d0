"""What the single and the vector environments share: a batch, and calls of the compiled step."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from bookahead_gym import _checks
from bookahead_gym._jit import bind, compile_notice
from bookahead_gym._types import Array, Bools
from bookahead_gym.envs import _spaces, _step
from bookahead_gym.envs._spaces import Task
from bookahead_gym.simulator._batch import Batch
from bookahead_gym.simulator._setup import Setup
from bookahead_gym.simulator._state import DRAW, ENDED
from bookahead_gym.simulator._tables import simulator_tables

_COMPILING = "bookahead-gym: compiling the simulator, which takes up to half a minute, once..."


class Stepper:
    """A batch of cities that takes actions and gives observations.

    `actions` and `report` are reused from call to call. Observations are new each time.
    """

    def __init__(self, setup: Setup, task: Task, size: int, threads: int) -> None:
        self.setup, self.task, self.size = setup, task, size
        self.fields = _spaces.observation_fields(setup, task)
        self.action_space = _spaces.action_space(setup, task)
        self.observation_space = _spaces.observation_space(setup, self.fields)
        self.flat = setup.settings.observation_mode == "flat"
        self.reports_cuts = task.at_epochs and setup.settings.action_mode == "flows"
        self.shape = (size, sum(positions.size for positions in self.fields.values()))
        with compile_notice(_COMPILING):
            stops = {"stop_at_epochs": task.at_epochs, "stop_at_requests": task.at_requests}
            tables = simulator_tables(setup, **stops) | _spaces.interface_tables(setup)
            self.batch = Batch(setup, tables, size, threads)
            self._attach()

    def __getstate__(self) -> dict[str, Any]:
        transient = ("_kernel", "_pool", "_steps", "_given", "actions", "report", "runs")
        return {name: value for name, value in vars(self).items() if name not in transient}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        with compile_notice(_COMPILING):
            self._attach()

    def _attach(self) -> None:
        shape = self.action_space.shape or ()
        self.actions = np.zeros((self.size, *(shape or (1,))))
        self._given = self.actions.reshape(self.size, *shape)
        self.report = np.zeros((_step.REPORT_ROWS, self.size))
        self.runs = self.batch.state["run"]
        self._steps = np.full(self.size, _step.STEP, np.uint8)
        self._pool: tuple[int, ThreadPoolExecutor] | None = None
        self._generated = callable(self.setup.settings.demand)
        example = (self.batch.pins, self._steps, self.actions, np.empty((1, 1), np.float32))
        self._kernel = bind(_step.step_cities, *example, self.report, 0, 0)

    def close(self) -> None:
        """Stop the threads. They start again if they are needed."""
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown()
        self._pool = None

    def load_actions(self, given: object, shape: tuple[int, ...]) -> None:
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

    def step(self) -> tuple[Array, bool]:
        """Step every city, or reset it if it has ended. Also says whether any has ended now."""
        if self._generated:
            self._generate(self.runs["phase"] == ENDED)
        observations = np.empty(self.shape, np.float32)
        result = self._call(self._steps, observations)
        if result > _step.SOME_ENDED:
            self._recover(result, observations)
        return observations, bool(result & _step.SOME_ENDED)

    def reset(
        self, seeds: Sequence[int | None], chosen: Bools, options: Mapping[str, Any]
    ) -> Array:
        """Start the next episode of the chosen cities, after seeding those that are given one."""
        _checks.known_names("reset option", options, ["day"])
        day = DRAW if options.get("day") is None else self.setup.day_index(options["day"])
        for index, seed in enumerate(seeds):
            if seed is not None and chosen[index]:
                self.batch.seed(index, seed)
        observations = np.empty(self.shape, np.float32)
        self.runs["wanted_day"] = day
        try:
            self.restart(chosen, observations, others=_step.OBSERVE)
        finally:
            self.runs["wanted_day"] = DRAW
        return observations

    def restart(self, chosen: Bools, observations: Array, others: int = _step.SKIP) -> None:
        """Reset the chosen cities, writing over their observations and their part of `report`."""
        if self._generated:
            self._generate(chosen)
        self.actions[...] = 0
        commands = np.where(chosen, np.uint8(_step.RESET), np.uint8(others))
        self._recover(self._call(commands, observations), observations)

    def present(self, flat: Array) -> Any:
        """Observations, of one city or of many, in the form that the settings ask for."""
        if self.flat:
            return flat
        return {name: flat.take(positions, axis=-1) for name, positions in self.fields.items()}

    def metrics(self, index: int) -> dict[str, float]:
        """Of the last episode that a city ended."""
        metrics = self.batch.state["metrics"]
        return dict(zip(metrics.dtype.names or (), metrics[index].item(), strict=True))

    def action_masks(self) -> Bools:
        """(cities, 2): a request can always be refused, and admitted if a driver is idle."""
        if self.task is not Task.ADMISSION:
            raise AttributeError(f"only {Task.ADMISSION.value} has action masks")
        masks = np.ones((self.size, 2), np.bool_)
        masks[:, 1] = self.runs["can_admit"]
        return masks

    def _generate(self, chosen: Bools) -> None:
        for index in np.flatnonzero(chosen).tolist():
            self.batch.generate_trips(index)

    def _recover(self, result: int, observations: Array) -> None:
        if result & _step.BAD_ACTION:
            if np.isnan(self.actions).any():
                raise ValueError("the action holds NaN")
            wrong = self.actions[(self.actions != 0) & (self.actions != 1)][0]
            raise ValueError(f"the action must be 0 (refuse) or 1 (admit), not {wrong:g}")
        if result & _step.SOME_OUT_OF_ROOM:
            cramped = self.batch.make_room()
            self._call(np.where(cramped, np.uint8(_step.RESET), np.uint8(_step.SKIP)), observations)

    def _call(self, commands: Array, observations: Array) -> int:
        batch = self.batch
        if len(batch.chunks) == 1:
            return self._kernel(
                batch.pins, commands, self.actions, observations, self.report, 0, self.size
            )
        if self._pool is None or self._pool[0] != os.getpid():  # threads do not survive a fork
            self._pool = (os.getpid(), ThreadPoolExecutor(len(batch.chunks) - 1))
        arguments = (batch.pins, commands, self.actions, observations, self.report)
        jobs = [self._pool[1].submit(self._kernel, *arguments, *own) for own in batch.chunks[1:]]
        try:
            result = self._kernel(*arguments, *batch.chunks[0])
        finally:
            wait(jobs)
        for job in jobs:
            result |= job.result()
        return result
