"""The paper's promise, and the feedback with which a policy is tuned until it keeps it.

The promise is *kept* where, over all the episodes, each region's unserved rides are at most delta
times its requests. A region's *rate* is the first over the second.

A region that is tuned to a rate of exactly delta breaks the promise in every other month. So each
region has an *aim* below delta, which leaves room for the standard error of its rate over a month
of episodes. That error is larger where requests are few, and where some days are unlike the rest.
"""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from bookahead_gym.support.types import Array, Floats

_MONTH = 30  # the episodes over which the promise is to hold
_RISK = 0.1  # that some region breaks it then, if rates were normal and the days were like these
_LOWEST_AIM = 0.2  # times delta
_RECENT, _REMEMBERED = 40, 240  # the episodes that give a region's rate, and its standard error
_LARGEST_MISS = 2.0  # so that one very bad day does not undo the tuning
_LARGEST_STEP = 0.6
_LOG_RANGE = 5.0  # of a multiplier, which would grow without end if its aim were out of reach
_MULTIPLIER_GAIN = 20.0
_UNSERVED_PARTS = ("blocked", "missed", "declined")


def regional_rates(regions: Mapping[str, Any]) -> Floats:
    """Return each region's `unserved` rides over its `requests`, or over 1 if it had none."""
    return np.asarray(regions["unserved"] / np.maximum(regions["requests"], 1))


class Controller:
    """Raises a level for each region whose rate is above its aim, and lowers it for the others.

    A level is anything that buys service, such as a margin on the region's target.

    Args:
        regions: how many there are.
        delta: the rate that is promised.
        gain: how far a level would move in a whole run, if its rate stayed at twice its aim.
    """

    def __init__(self, regions: int, delta: float, gain: float) -> None:
        self.levels, self._delta, self._gain = np.zeros(regions), delta, gain
        self._standard_errors = NormalDist().inv_cdf(1 - _RISK / regions)  # by Bonferroni's bound
        self._episodes = np.zeros((2, 0, regions))  # their requests, and their unserved rides

    def update(self, requests: Array, unserved: Array, done: float, share: float) -> None:
        """Move the levels, in steps that shrink to 0 as the run ends.

        Args:
            requests: (episodes, regions), in the episodes that have just been played.
            unserved: likewise.
            done: the share of the run that is over.
            share: the share of the run that these episodes stand for.
        """
        self._episodes = np.hstack([self._episodes, [requests, unserved]])[:, -_REMEMBERED:]
        requests, unserved = self._episodes[:, -_RECENT:].sum(axis=1)
        misses = regional_rates({"requests": requests, "unserved": unserved}) / self.aims() - 1
        step = min(2 * (1 - done) * self._gain * share, _LARGEST_STEP)
        self.levels += step * np.minimum(misses, _LARGEST_MISS)

    def aims(self) -> Floats:
        """Return the rates from which each region's would stay within delta in a new month."""
        requests, unserved = self._episodes
        rates = regional_rates({"requests": requests.sum(0), "unserved": unserved.sum(0)})
        error = (unserved - rates * requests).std(axis=0) / np.sqrt(_MONTH)
        room = self._standard_errors * error / np.maximum(unserved.mean(axis=0), 1e-9)
        return np.asarray(self._delta * np.maximum(1 / (1 + room), _LOWEST_AIM))


class Multipliers(Controller):
    """A Lagrange multiplier for each region, which is a factor on the cost of its unserved rides.

    The levels are their logarithms, so they all start at 1.
    """

    def __init__(self, regions: int, delta: float, cost_parts: tuple[str, ...]) -> None:
        super().__init__(regions, delta, _MULTIPLIER_GAIN)
        self._weighted, self._last = np.isin(cost_parts, _UNSERVED_PARTS), 1.0

    def weights(self) -> Floats:
        """Return the factors in the learner's loss, by region and by part of the cost."""
        return np.exp(self.levels[:, None] * self._weighted)

    def learn(self, totals: Mapping[str, Array], done: float) -> None:
        """Take in the `regional_totals` of some episodes, when this share of the run is over."""
        self.update(totals["requests"], totals["unserved"], done, max(done - self._last, 0))
        self.levels, self._last = self.levels.clip(-_LOG_RANGE, _LOG_RANGE), done
