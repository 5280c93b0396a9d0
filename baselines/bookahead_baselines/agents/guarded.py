"""The paper's promise to reservations, kept when rides cross regions."""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import Env, Knob, batch_size, require_env
from bookahead_baselines.agents.lookahead import Lookahead
from bookahead_gym.envs import View, flows_action
from bookahead_gym.planning import rebalance


class Guarded(Lookahead):
    """Admit a ride, or move a driver, only if every known reservation still has a driver.

    A region's *cover* at a time in this window is its idle drivers now, plus the known drop-offs
    there by then, less the known reservations that start there by then. Supply is `Lookahead`'s.

    Under the paper's conditions no reservation is missed. At a window's start all of its
    reservations are known, and the agent hires until no cover is negative. A move or a removal
    takes at most a region's least cover. A request is admitted only if its origin's cover is at
    least 1 while the driver is away, and it lowers no other. So no cover ever becomes negative.
    Now take the earliest reservation that is missed. All before it were served, so each drop-off
    that its cover counts has happened, and that cover is the number of drivers left idle once it
    has started. That is not negative, so it had a driver after all.

    The argument needs a fleet that may change, reservations known from the window's start and
    never cancelled, true durations, instant moves that are followed, no turnover and no lending.

    Args:
        env: `Dispatch-v0` in `flows` mode, with no wrapper that changes observations.
        safety: the margin on the worst point of a region's net outflow, in standard deviations.
    """

    env_id = "BookAhead/Dispatch-v0"
    knob = Knob("safety", (0.0, 0.3, 0.6, 0.9, 1.2, 1.8))

    def __init__(self, env: Env, safety: float = 0.9) -> None:
        require_env(self, env, ["Dispatch"], ["flows"])
        if getattr(env, "num_envs", 1) > 1:
            raise ValueError("the agent guarded follows one city at a time")
        super().__init__(env, safety)
        self._fields = self._env.observation_fields
        self._seen: View | None = None
        self._cover = np.zeros((0, 0), np.int32)  # (regions, seconds of the window)

    def act(self, view: View) -> Any:
        """Rebalance the drivers that no reservation needs."""
        needed = np.maximum(-_known_change(view).min(axis=1), 0)
        busy, kept = view.active + view.moving, np.minimum(needed, view.idle)
        plan = rebalance(
            view.graph,
            active=busy + kept,
            idle=view.idle - kept,
            targets=busy + np.maximum(self._idle_wanted(view, self._project(view)), needed),
            resize=view.resizable,
        )
        return flows_action(view, plan)

    def _action_for(self, observation: Any) -> Any:
        """Take a view once an epoch, and read its other requests off the observation, for speed."""
        action = self._next_action(observation)
        return action[None] if batch_size(observation) else action

    def _next_action(self, observation: Any) -> Any:
        if self._env.settings.booking_control and self._read(observation, "offered")[0]:
            self._seen = None  # so that the next request sees this reservation
            return self._answer(True)
        if self._seen is None or not self._read(observation, "pending")[0]:
            view: View = self._env.view()
            if view.request is None:
                self._seen = None
                return self.act(view)
            self._seen = view
            self._cover = view.idle[:, None].astype(np.int32) + _known_change(view)
        settings, length = self._seen.settings, self._seen.window
        unit = settings.window if settings.observation_mode in ("flat", "unclipped") else 1
        _, window_left, _ = self._read(observation, "clock")
        start = length - round(float(window_left) * unit)
        end = start + round(float(self._read(observation, "duration")[0]) * unit)
        origin = self._read(observation, "origin").argmax()
        destination = self._read(observation, "destination").argmax()
        admit = self._cover[origin, start : end if origin == destination else None].min() >= 1
        if admit:
            self._cover[origin, start:] -= 1
            self._cover[destination, end:] += 1
        return self._answer(admit)

    def _read(self, observation: Any, field: str) -> Any:
        """Return one field of a flat or a dict observation, as a vector."""
        if isinstance(observation, dict):
            return observation[field].ravel()
        return observation.ravel()[self._fields[field]]


def _known_change(view: View) -> Any:
    """Return the known arrivals less the reservations, from now to each second of the window."""
    change = np.zeros((len(view.idle), view.window + 2), np.int32)
    for times, regions, counts in (
        (view.under_way.end, view.under_way.destination, 1),
        (view.reservations.end, view.reservations.destination, 1),
        (view.reservations.start, view.reservations.origin, -1),
        view.transfers,
    ):
        np.add.at(change, (regions, np.minimum(times - view.window_start, view.window + 1)), counts)
    return np.cumsum(change[:, :-1], axis=1, dtype=np.int32)
