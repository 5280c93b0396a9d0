"""The search for one linear map from a region's compact features to its entries of the action.

It uses evolution strategies (Salimans et al., 2017), which see only each episode's cost. Opposite
changes to the weights are tried on the same trips, which cancels most of their luck.
"""

from typing import IO, Any

import numpy as np

from bookahead_baselines._promise import Multipliers
from bookahead_baselines.policies._plain_network import REGIONS, RegionRows
from bookahead_baselines.training._plan import Plan
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.support.types import Array, Floats

PAIRS = 8  # of opposite changes, in one update
_NOISE, _LEARNING_RATE, _MOMENTUM = 0.04, 0.012, 0.7
_FLOOR = 0.03  # on a feature's variance, so that one which hardly changes is not magnified
_MEMORY = 0.9  # the decay of the mean square of the pairs' differences


class Search:
    """A linear map and the state of its search. Its last row is the bias.

    The search runs in coordinates in which the features are less correlated.

    Args:
        features: (samples, inputs) rows that `play` has seen.
        start: the map at which it begins, (inputs + 1, outputs).
    """

    def __init__(self, features: Array, start: Floats) -> None:
        features = np.column_stack([features, np.ones(len(features))])
        variances, axes = np.linalg.eigh(features.T @ features / len(features))
        self._whitening = axes / np.sqrt(variances + _FLOOR) @ axes.T
        self.state = {"map": start, "velocity": 0 * start, "square": np.zeros(2)}

    def update(self, cities: BookAheadVectorEnv, rng: np.random.Generator, done: float) -> int:
        """Try `PAIRS` of changes, on twice as many cities, and return the steps played."""
        state = self.state
        changes = self._whitening @ rng.standard_normal((PAIRS, *state["map"].shape))
        tried = state["map"] + _NOISE * np.concatenate([changes, -changes])
        costs, seen = play(cities, tried, 2 * rng.integers(2**42, 2**43, PAIRS).tolist())
        differences = np.subtract(*np.log(costs + 1e-9).reshape(2, PAIRS))
        state["square"] = _MEMORY * state["square"] + [np.mean(differences**2), 1]
        scale = np.sqrt(PAIRS * state["square"][0] / state["square"][1]) + 1e-12
        slope = np.tensordot(differences / scale, changes, 1)
        state["velocity"] += (1 - _MOMENTUM) * (slope - state["velocity"])
        state["map"] -= _LEARNING_RATE * (1 - done) * state["velocity"]
        return len(seen) * cities.num_envs

    def export(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the map as a network of one layer, which the regions share."""
        architecture, weights = (
            {"layers": 1, "activation": "relu", "head": "clip"},
            self.state["map"],
        )
        layer = {"weight_0": weights[:-1].astype("f4"), "bias_0": weights[-1].astype("f4")}
        return {"network": REGIONS, "architecture": architecture}, layer


def play(cities: BookAheadVectorEnv, maps: Floats, seeds: Any) -> tuple[Floats, list[Array]]:
    """Play an episode in each city with its own map. Return the costs, and each step's features."""
    rows, seen = RegionRows(cities), []
    weights, biases = np.split(maps.astype(np.float32), [-1], axis=-2)
    observations, info = cities.reset(seed=seeds)
    while "metrics" not in info:
        seen.append(rows.split(observations))
        outputs = seen[-1].reshape(cities.num_envs, -1, rows.inputs) @ weights + biases
        observations, *_, info = cities.step(rows.join(outputs.reshape(len(seen[-1]), -1)))
    return info["metrics"]["cost"], seen


class Learner:
    """Searches on one city, from all zeros or from a saved map."""

    checkpoint = "model.npz"
    multipliers: Multipliers | None = None

    def __init__(self, plan: Plan) -> None:
        self._plan, self._cities = plan, plan.cities(2 * PAIRS)
        rows = RegionRows(self._cities)
        start = np.zeros((rows.inputs + 1, rows.outputs))
        if plan.start:
            saved = np.vstack([plan.start.weights["weight_0"], plan.start.weights["bias_0"]])
            if saved[:, : rows.outputs].shape != start.shape:
                raise plan.misfit("its weights were made for other features or another action")
            start += saved[:, : rows.outputs]
        self._search = Search(np.vstack(play(self._cities, start, plan.env_seed(0))[1]), start)
        self.export = self._search.export

    def begin(self, steps: int, logger: Any) -> None:
        """Seed the changes and the trips."""
        self._rng = np.random.default_rng(self._plan.env_seed(steps))

    def update(self, done: float) -> int:
        """Take one step of the search."""
        return self._search.update(self._cities, self._rng, done)

    def save(self, file: IO[bytes]) -> None:
        """Write the state of the search."""
        np.savez(file, **self._search.state)  # type: ignore[arg-type]

    def load(self, file: IO[bytes]) -> None:
        """Go on from a saved state."""
        self._search.state = dict(np.load(file))
