"""Model-predictive control: a linear program over the next epochs, solved anew at each."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from bookahead_baselines.agents._base import PAPERS_ENV, Env, Knob, PlanningAgent, require_env
from bookahead_baselines.optimization._outflow import Outflow, OutflowModel
from bookahead_baselines.optimization._supply_program import SupplyProgram
from bookahead_gym.envs import View, flows_action, targets_action
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats

# A region's stock is valued in layers, between these numbers of standard deviations above its
# expected outflow. A driver missing from a layer loses a ride if demand reaches that far.
_LAYERS = np.array([3.0, 2.2, 1.6, 1.0, 0.3, -0.8])
_LOSS_CHANCES = ndtr(-(_LAYERS[1:] + _LAYERS[:-1]) / 2)
_CHECKS_PER_EPOCH = 3
_MOST_EPOCHS = 8
_DISCOUNT = 0.8  # for each window ahead, since later plans are less sure and will be made again


class Mpc(PlanningAgent):
    """Choose the moves, additions and removals of least expected cost, and make the first ones.

    The program knows the costs, travel times and compliance, and is solved by SciPy's HiGHS.

    Args:
        env: the environment.
        caution: the factor on the cost of an unserved ride.
        windows: the number of windows that it looks ahead, up to 8 epochs.
    """

    env_id = PAPERS_ENV
    knob = Knob("caution", (0.35, 0.7, 1.4, 2.8))

    def __init__(self, env: Env, caution: float = 1.4, windows: float = 2) -> None:
        super().__init__(env)
        require_env(self, env)
        self.caution = checks.number("caution", caution, 0, 10**6)
        self.windows = checks.number("windows", windows, 1, 10)
        self._model: OutflowModel | None = None

    def act(self, view: View) -> Any:
        """Return the first epoch of the best plan."""
        epoch = view.settings.epoch
        epochs = min(round(self.windows * view.settings.window / epoch), _MOST_EPOCHS)
        self._model = model = self._model or OutflowModel(view, epochs * epoch)
        epochs = min(epochs, -(-(view.horizon - view.time) // epoch))
        program = _MpcProgram(view, model, epochs, self.caution)
        plan = program.first_stage(program.solve())
        if view.settings.action_mode == "flows":
            return flows_action(view, plan, caps=np.inf)
        change = plan.moves.sum(axis=0) - plan.moves.sum(axis=1) + plan.added - plan.removed
        return targets_action(view, view.active + view.moving + view.idle + change, caps=np.inf)


class _MpcProgram(SupplyProgram):
    """A program whose stages are single epochs.

    A region's stock is its expected idle drivers as an epoch opens, without those whom it sends.
    """

    def __init__(self, view: View, model: OutflowModel, epochs: int, caution: float) -> None:
        settings, costs = view.settings, view.settings.costs
        super().__init__(view, settings.epoch * np.arange(epochs + 1))
        self._stock = self.variables(self.added.shape, 0, low=-np.inf)
        outflow = model.project(view)
        missed, blocked = (costs.of_losing(view.usual_length, k) for k in ("missed", "blocked"))
        booked = view.booked_shares[view.window_index]
        cost = booked * missed + (1 - booked) * blocked
        for epoch in range(epochs):
            weighted = caution * cost * _DISCOUNT ** (epoch * settings.epoch / settings.window)
            self._add_epoch(epoch, outflow, model.per_epoch, weighted)

    def _add_epoch(self, epoch: int, outflow: Outflow, steps: int, ride_cost: Floats) -> None:
        view = self.view
        before = outflow.mean[epoch * steps - 1] if epoch else np.zeros(len(view.idle))
        origin, length = view.edges[:, 0], view.settings.epoch
        arrivals = self.arrivals[: epoch + 1]

        balance = self.rows(view.idle - before, view.idle - before)
        self.add(balance, self._stock[epoch], 1)
        self.add(balance, self.added[: epoch + 1], -1)
        self.add(balance, self.removed[: epoch + 1], 1)
        self.add(balance[origin], self.moves[: epoch + 1], 1)
        self.add_arrivals(balance, -1.0 * (arrivals <= epoch * length))

        # A region sends only drivers that it has, which beyond the first epoch is a soft limit.
        sending = self.rows(np.zeros(len(view.idle)), np.inf)
        self.add(sending, self._stock[epoch], 1)
        if not epoch:
            self.add(self.rows(0, view.idle)[origin], self.moves[0], 1)

        mean = outflow.mean[epoch * steps : (epoch + 1) * steps] - before
        # Errors of earlier epochs will have been seen, and mostly evened out, by then.
        spread = np.sqrt(outflow.variance[:steps] * (1 + 0.5 * epoch))
        widths = np.append(-np.diff(_LAYERS), np.inf)[:, None] * np.maximum(spread[-1], 1e-9)
        # A driver who is not there costs at least the wage, or removing ever more would pay.
        costs = np.vstack(
            [np.outer(_LOSS_CHANCES, ride_cost), np.maximum(ride_cost, self.wages[epoch])]
        )
        missing = self.variables(widths.shape, costs, widths)
        if epoch:
            self.add(sending, missing[-1], 1)
        for part in np.array_split(np.arange(steps), min(_CHECKS_PER_EPOCH, steps)):
            covered = self.rows((mean[part] + _LAYERS[0] * spread[part]).max(axis=0), np.inf)
            self.add(covered, self._stock[epoch], 1)
            self.add(covered, missing[:-1], spread[part[-1]] / np.maximum(spread[-1], 1e-9))
            self.add(covered, missing[-1], 1)
            middle = (epoch + (part.mean() + 1) / steps) * length
            self.add_arrivals(covered, 1.0 * ((arrivals > epoch * length) & (arrivals <= middle)))
