"""The `regions` action and the compact observation."""

import pytest

from bookahead_baselines.benchmark.results._suites import SUITES
from cities import REBALANCE_V1, make, play

LEARNER = {"action_mode": "regions", "observation_mode": "compact"}


@pytest.mark.parametrize("scenario", SUITES["challenge-v1"].tasks)
def test_all_zeros_is_the_suggested_plan(scenario):
    assert play(make(REBALANCE_V1, scenario, **LEARNER), 0) == play(make(REBALANCE_V1, scenario), 0)
