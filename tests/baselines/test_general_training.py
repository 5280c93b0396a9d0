"""The script that trains the general weights, and its made-up cities."""

import importlib
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from bookahead_gym import Scenario
from cities import REBALANCE_V1

pytest.importorskip("torch")


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return importlib.import_module("train_general")


@pytest.mark.parametrize("name", ["manhattan", "grid,size=3"])
def test_the_cost_to_beat_is_the_zero_actions_on_the_episodes_that_are_played_next(script, name):
    batch = script.Episodes(Scenario.load(name), script.MODES, regions=1)
    found = script.suggested_cost(batch, seed=7)
    envs = gymnasium.make_vec(REBALANCE_V1, batch.env.num_envs, scenario=name)
    envs.reset(seed=7)
    _, info = envs.reset()
    while "metrics" not in info:
        *_, info = envs.step(np.zeros(envs.action_space.shape))
    assert found == pytest.approx(info["metrics"]["cost"].sum())

    architecture = script.Architecture.usual(True, False)
    batch.cost(script.Network(architecture, script.Descent(architecture, batch.reader, 0).weights))
    np.testing.assert_array_equal(batch.env.metrics["requests"], info["metrics"]["requests"])


@pytest.mark.parametrize(("to_beat", "hard"), [(np.inf, 0), (0, 5)])
def test_only_cities_that_the_policy_loses_on_come_again(script, monkeypatch, to_beat, hard):
    monkeypatch.setattr(script, "made_up_city", lambda rng, ordinary: (Scenario.load("toy"), {}))
    monkeypatch.setattr(script, "suggested_cost", lambda batch, seed: to_beat)
    curriculum = script.Curriculum([0])
    batch = curriculum.new_batch(ordinary=True)
    weights = script.Descent(script.Architecture.usual(True, False), batch.reader, 0).network()
    for _ in range(3):  # if there is a hard city, the third update takes it in place of a new one
        gradient, steps = curriculum.gradient(weights, 0)
        assert steps == 2 * batch.steps
        assert np.abs(gradient["output"]).max() > 0
    assert len(curriculum.hard) == hard


def test_made_up_cities_can_be_played_and_ordinary_ones_have_no_queues_or_odd_costs(script):
    for seed in range(8):
        ordinary = seed % 2 == 0
        city, settings = script.made_up_city(np.random.default_rng(seed), ordinary)
        batch = script.Episodes(city, settings | script.MODES, regions=1, rides=1)
        assert 0 < script.suggested_cost(batch, seed) < np.inf
        if ordinary:
            assert "max_wait" not in settings
            assert settings["costs"].keys() <= {"blocked", "per_minute"}


def test_the_general_weights_can_be_trained_on_made_up_cities(script, monkeypatch):
    monkeypatch.setattr(script, "BATCH_REGIONS", 1)
    curriculum = script.Curriculum([0, 0])
    batches = [curriculum.new_batch(ordinary) for ordinary in (True, False)]
    for batch in batches:
        batch.env.reset(seed=0)
    descent = script.Descent(script.Architecture.usual(True, False), batches[0].reader, 0)
    assert descent.update(batches, 0) == sum(batch.steps for batch in batches) > 0
    assert 0 < descent.weights["output"].abs().max() < 0.1
