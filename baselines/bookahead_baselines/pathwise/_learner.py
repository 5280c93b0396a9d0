"""The learner, as `bookahead train` runs it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bookahead_baselines.pathwise._descent import Descent
from bookahead_baselines.pathwise._episodes import Episodes
from bookahead_baselines.pathwise._inputs import Reader
from bookahead_baselines.pathwise._network import act
from bookahead_baselines.pathwise._shapes import weight_shapes
from bookahead_baselines.training._folder import RunFolder
from bookahead_baselines.training._plan import Plan
from bookahead_baselines.training._start import Start
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.support.types import Array

# The share of the schedules that saved weights skip, as the first learning rates would undo them.
_SKIPPED_FROM_A_START = 0.7


class PathwiseLearner:
    """A `Learner` that trains the network on one city, anew or from the checkpoint `saved`.

    The learning rates fall to 0 as the plan's steps or minutes run out.
    """

    checkpoint = "model.pt"

    def __init__(self, plan: Plan, saved: Path | None) -> None:
        self._batch = batch = Episodes(plan.scenario, plan.settings)
        if plan.start:
            self._descent = _started_descent(plan.start, batch.reader, plan)
        else:
            shapes = weight_shapes(batch.reader, own=plan.network == "own")
            self._descent = Descent(shapes, plan.seed)
        self._skipped = _SKIPPED_FROM_A_START if plan.start else 0.0
        self.steps = self._descent.load(saved) if saved else 0
        batch.env.reset(seed=plan.env_seed + (self.steps << 48))  # a resumed run meets new trips

    def learn(self, folder: RunFolder) -> None:
        """Train until the folder says that the steps or the time are spent."""
        while folder.goes_on(self):
            done = self._skipped + (1 - self._skipped) * folder.share_done(self.steps)
            self.steps += self._descent.update([self._batch], done)
            folder.save_if_due(self)

    def actor(self, envs: BookAheadVectorEnv) -> Callable[[Array], Any]:
        """Return the deterministic policy."""
        return partial(act, self._descent.arrays(), Reader(envs))

    def export(self) -> tuple[dict[str, str], dict[str, Array]]:
        """Return the policy, as entries of its manifest and as weights."""
        return {"network": "pathwise"}, self._descent.arrays()

    def save(self, path: Path) -> None:
        """Write the checkpoint."""
        self._descent.save(path, self.steps)


def _started_descent(start: Start, reader: Reader, plan: Plan) -> Descent:
    """Return a descent from saved weights. Those that they lack for this city start at 0."""
    given = start.policy.weights
    like = {**given, "today": None} if reader.observes_today else given
    descent = Descent(weight_shapes(reader, own=plan.network == "own", like=like), plan.seed)
    same_city = start.policy.manifest.get("scenario") == plan.scenario.name
    for name, weight in descent.arrays().items():
        fits = name in given and given[name].shape == weight.shape
        if name.startswith("own"):
            fits &= same_city
        elif not fits and "today" not in name:
            raise start.misfit(f"its weight {name!r} was made for another network")
        weight[...] = given[name] if fits else 0
    return descent
