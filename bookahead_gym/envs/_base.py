"""What the single and the vector environments offer beside stepping."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from bookahead_gym._ids import Kind
from bookahead_gym.envs._info import INFO_ARGUMENTS, Report
from bookahead_gym.envs._snapshot import take_view
from bookahead_gym.envs._stepper import INTERRUPTED, NOT_STARTED, Stepper
from bookahead_gym.scenario import Scenario, Settings
from bookahead_gym.scenario._settings import declared
from bookahead_gym.simulator._event_log import event_table
from bookahead_gym.simulator._forking import forked
from bookahead_gym.simulator._marginal_values import marginal_values
from bookahead_gym.simulator._metrics import regional_totals
from bookahead_gym.simulator._view import View
from bookahead_gym.simulator.bookkeeping.accounts import COST_PARTS
from bookahead_gym.simulator.building.checking import ScenarioSource, checked_setups
from bookahead_gym.simulator.building.varying import TYPICAL, Vary, checked_vary
from bookahead_gym.simulator.state.records import FINISHED
from bookahead_gym.support import checks
from bookahead_gym.support.plotting import RENDER_MODES
from bookahead_gym.support.types import Array, Floats

_ARGUMENTS = [*declared(Settings), *INFO_ARGUMENTS, "vary", "defaults"]
UNASSIGNABLE = {*_ARGUMENTS, *TYPICAL}


class UnknownSettingError(ValueError, TypeError):
    """Libraries such as TorchRL try a keyword, and drop it if they get Python's own TypeError."""


class FixedSettings:
    """A mixin that refuses to have a setting assigned, since that could have no effect."""

    def __setattr__(self, name: str, value: object) -> None:
        # A user's subclass may keep anything under such a name.
        if name in UNASSIGNABLE and type(self).__module__.startswith("bookahead_gym."):
            raise AttributeError(refusal_to_set(name))
        super().__setattr__(name, value)


def refusal_to_set(name: str) -> str:
    """Return the message for an attempt to change a setting of an environment."""
    return (
        f"cannot set {name}: settings are fixed when an environment is made. To change one between "
        "episodes, pass vary={KEY: [values]}, and pick with reset(options={KEY: value})"
    )


class Simulated(FixedSettings):
    """A mixin for environments, over one city or many.

    Attributes:
        kind: the kind of step, which is "Rebalance", "Admission" or "Dispatch".
        cost_parts: the parts of the cost, in the order of the columns of `regional_dollars`.
    """

    kind: Kind
    cost_parts = COST_PARTS
    render_mode: str | None
    spec: EnvSpec | None

    def _build(
        self,
        scenario: ScenarioSource,
        arguments: Mapping[str, Any],
        render_mode: str | None,
        size: int = 1,
        threads: int = 1,
    ) -> None:
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, RENDER_MODES)
        for name in arguments:
            try:
                checks.known_names("setting", [name], _ARGUMENTS)
            except ValueError as error:
                raise UnknownSettingError(
                    f"{error} (unexpected keyword argument {name!r})"
                ) from None
        settings = dict(arguments)
        vary = checked_vary(settings.pop("vary", None))
        defaults = settings.pop("defaults", {})
        extras = {name: checks.flag(name, settings.pop(name, False)) for name in INFO_ARGUMENTS}
        self.render_mode = render_mode
        self._seeded_from: object = None
        self._forks: dict[int, Any] = {}  # a vector environment for each number of futures
        setups = checked_setups(self.kind, scenario, settings, defaults, vary)
        self._stepper = Stepper(setups, size, threads, Report(setups[0].regions, **extras))
        self._scenario = scenario if isinstance(scenario, Scenario) else None
        self._renderer: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_renderer": None, "_forks": {}}

    @property
    def scenario(self) -> Scenario:
        """The city. Agents keep to `view()`, since this holds the recorded days."""
        return self._scenario or self._stepper.setup.scenario

    @property
    def settings(self) -> Settings:
        """The settings in force, the scenario's defaults included.

        Under `vary` they are those of the current episode. A vector environment gives its first
        city's, and `view(index).settings` gives any city's.
        """
        return self._stepper.batch.setup_of(0).settings

    @property
    def vary(self) -> Vary:
        """The values that episodes draw, for each setting that varies."""
        return dict(self._stepper.setup.vary)

    @property
    def env_id(self) -> str | None:
        """The id that the environment was made with, or None if it was made from its class."""
        return self.spec.id if self.spec else None

    @property
    def replayed_days(self) -> list[str]:
        """The names of the recorded days that episodes draw from, if they replay any."""
        return [day.name for day in self._stepper.setup.days]

    @property
    def reward_scale(self) -> float:
        """The dollars in one unit of reward. It is the rides forecast in ten minutes, at least 1.

        Where `demand_scale` varies, it is that of the current episode.
        """
        return self._stepper.batch.setup_of(0).reward_scale

    @property
    def action_fields(self) -> dict[str, Array]:
        """Each field's positions in the action."""
        return dict(self._stepper.action_fields)

    @property
    def observation_fields(self) -> dict[str, Array]:
        """Each field's positions in the flat observation, in the field's shape."""
        return dict(self._stepper.fields)

    def view(self, index: int = 0) -> View:
        """Return a read-only snapshot of what the platform knows now.

        Args:
            index: the city, in a vector environment.
        """
        return take_view(self._stepper, self._started(index), self.env_id)

    def final_metrics(self, index: int = 0) -> dict[str, float]:
        """Return the metrics of the episode that has just ended, whatever a wrapper says of it.

        Args:
            index: the city, in a vector environment.
        """
        if self._stepper.runs["phase"][self._started(index)] != FINISHED:
            raise RuntimeError("the episode has not ended, so it has no metrics yet")
        return self._stepper.metrics(index)

    def regional_totals(self, index: int = 0) -> dict[str, Array]:
        """Return each region's figures over the episode so far.

        Args:
            index: the city, in a vector environment.

        Returns:
            The `requests`, the `unserved` rides and the time average of the `idle_drivers`, each
            as (regions,), and the `dollars` as (regions, `cost_parts`).
        """
        batch, index = self._stepper.batch, self._started(index)
        now, costs = int(self._stepper.runs["now"][index]), batch.setup_of(index).settings.costs
        return regional_totals(batch.state["regions"][index], now, costs)

    def event_log(self, index: int = 0) -> dict[str, Array]:
        """Return the episode so far as columns of equal length. It needs `event_log=True`.

        There is a row for each ride that has an outcome, and for each move and change to the fleet.

        Args:
            index: the city, in a vector environment.
        """
        if not self.settings.event_log:
            raise ValueError("the event log is off; make the environment with event_log=True")
        return event_table(self._stepper.batch.city(self._started(index)))

    def _fork(self, seed: int | None, count: int) -> Stepper:
        first = int(np.random.SeedSequence().generate_state(1)[0]) if seed is None else seed
        with self._stepper.exclusive():
            if self._stepper.reset_needed:
                raise ResetNeeded(self._stepper.reset_needed)
            batch = forked(self._stepper.batch, 0, count, checks.whole("seed", first))
            return self._stepper.over(batch)

    def _as_fork(self, stepper: Stepper) -> Self:
        """Return a copy of this environment that runs another stepper's cities."""
        twin = object.__new__(type(self))
        vars(twin).update(Simulated.__getstate__(self), _stepper=stepper)
        vars(twin)["_np_random"] = np.random.default_rng()
        twin._seeded_from = vars(twin)["_np_random"]  # so that its next episodes follow its seed
        return twin

    def _needs_seeds(self) -> bool:
        """Say whether `np_random` is new since the last reset, so that it must give the seeds."""
        generator = self.np_random  # type: ignore[attr-defined]
        if generator is self._seeded_from:
            return self._stepper.reset_needed == NOT_STARTED
        self._seeded_from = generator
        return True

    def _day(self, index: int) -> str | None:
        days = self._stepper.setup.days
        return days[self._stepper.runs["day"][self._started(index)]].name if days else None

    def _marginal_values(self, cities: Sequence[int]) -> Floats:
        with self._stepper.exclusive():
            return marginal_values(self._stepper.batch, cities)

    def _started(self, index: int) -> int:
        index = checks.whole("index", index, 0, self._stepper.size - 1)
        if self._stepper.reset_needed in (NOT_STARTED, INTERRUPTED):
            raise ResetNeeded(self._stepper.reset_needed)
        return index

    def _draw(self, index: int) -> Any:
        if self.render_mode is None:
            return None
        if self._renderer is None:
            from bookahead_gym.rendering import Renderer

            self._renderer = Renderer(self.render_mode)
        return self._renderer.render(self.view(index))

    def _release(self) -> None:
        self._stepper.close()
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
