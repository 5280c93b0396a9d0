"""The pathwise learner, as `bookahead train` runs it."""

from typing import Any

from bookahead_baselines.pathwise._descent import Descent
from bookahead_baselines.pathwise._episodes import Episodes
from bookahead_baselines.pathwise._network import Architecture
from bookahead_baselines.policies._provenance import is_same_city
from bookahead_baselines.training._plan import Plan
from bookahead_gym.support.types import Array

# The share of the schedules that saved weights skip, as the first learning rates would undo them.
_SKIPPED_FROM_A_START = 0.7


class Learner:
    """Trains the network on one city. The learning rates fall to 0 as the run ends."""

    checkpoint = "model.pt"

    def __init__(self, plan: Plan) -> None:
        self._plan, self.multipliers = plan, plan.multipliers()
        regional = {"regional_costs": self.multipliers is not None}
        self._batch = Episodes(plan.scenario, {**plan.settings, **regional})
        reader = self._batch.reader
        architecture = Architecture.usual(reader.observes_today, own=plan.network == "own")
        if plan.start:
            saved = Architecture(**plan.start.manifest["architecture"])
            architecture = architecture._replace(width=saved.width, rounds=saved.rounds)
        self._descent = Descent(architecture, reader, plan.seed)
        self.save, self.load = self._descent.save, self._descent.load
        if plan.start:  # its vectors for another city are left out, and what it lacks starts at 0
            same_city = is_same_city(plan.start.manifest, plan.scenario)
            for name, weight in self._descent.network().weights.items():
                given = plan.start.weights.get(name, weight[:0])
                fits = given.shape == weight.shape and (same_city or not name.startswith("own"))
                if not fits and not name.startswith("own") and "today" not in name:
                    raise plan.misfit(f"its weight {name!r} was made for another network")
                weight[...] = given if fits else 0

    def begin(self, steps: int, logger: Any) -> None:
        """Seed the cities."""
        self._batch.env.reset(seed=self._plan.env_seed(steps))

    def update(self, done: float) -> int:
        """Play an episode in every city, and take one step down the gradient of their cost."""
        skipped = _SKIPPED_FROM_A_START if self._plan.start else 0.0
        if self.multipliers:
            self._batch.weights = self.multipliers.weights()
        steps = self._descent.update([self._batch], skipped + (1 - skipped) * done)
        if self.multipliers:
            self.multipliers.learn(self._batch.env.regional_totals(), done)
        return steps

    def export(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the policy, as entries of its manifest and as weights."""
        architecture, weights = self._descent.network()
        return {"network": "pathwise", "architecture": architecture._asdict()}, dict(weights)
