"""Training that starts from a saved policy, keeps its best checkpoint, and names a better one."""

import json

import numpy as np
import pytest

from bookahead_baselines import make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines._tuning import TUNING_SEED
from commands import bookahead
from released.record import HERE

pytest.importorskip("sb3_contrib")

from bookahead_baselines.training import _curve, train

GENERAL = "pathwise,trained_on=general"


def costs_of(spec, scenario="toy", episodes=2, **settings):
    agent, env = make_agent_and_env(str(spec), scenario, **settings)
    return [play(agent, env, TUNING_SEED + index)["cost"] for index in range(episodes)]


@pytest.mark.parametrize("settings", [{}, {"observe_today": True}], ids=str)
def test_a_run_from_the_general_weights_begins_as_they_play(tmp_path, settings):
    record = train(tmp_path, "toy", settings=settings, start="general", minutes=0)
    assert record["references"]["start"][:2] == pytest.approx(costs_of(GENERAL))
    assert record["references"]["general"] == pytest.approx(record["references"]["start"])
    assert "--algo pathwise --network own --start general" in record["command"]


@pytest.mark.parametrize(
    "options",
    [
        {"network": "regions", "hyperparameters": {"net_arch": [5], "learning_rate": 0.1}},
        {"algo": "linear", "steps": 50_000},
        {"algo": "pathwise"},
    ],
    ids=str,
)
def test_a_run_begins_where_a_saved_policy_ended(tmp_path, options):
    first = train(tmp_path / "first", "toy", **{"steps": 2000} | options)
    second = train(tmp_path / "second", "toy", start=tmp_path / "first", seed=1, minutes=0)
    assert second["references"]["start"][:2] == pytest.approx(costs_of(tmp_path / "first"))
    assert second["references"]["start"][:8] != first["references"]["start"][:8]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--start", "planner"], "it is not 'general', a task or a policy"),
        (["--start", "general", "--algo", "ppo"], "only pathwise can go on"),
        (["--start", HERE / "format-1" / "graph-policy"], "no longer trained"),
        (
            ["--start", HERE / "format-1" / "regions-policy", "--set=observe_today=true"],
            "other features",
        ),
        (["--keep", "first"], "keep must be one of"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(tmp_path, arguments, cause):
    outcome = bookahead("train", "--minutes=0", "--out", tmp_path / "run", *arguments)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert cause in outcome.err


def test_the_best_checkpoint_is_kept_through_a_resume(tmp_path):
    wild = {"network": "regions", "keep": "best", "hyperparameters": {"learning_rate": 0.3}}
    train(tmp_path, "toy", steps=4000, **wild)
    record = train(tmp_path, "toy", steps=9000, **wild)
    costs = [point["cost"] for point in record["curve"]]
    assert record["kept"] == np.argmin(costs)
    assert min(costs) < costs[-1]
    assert np.mean(costs_of(tmp_path, episodes=64)) == pytest.approx(min(costs))
    assert "It kept the policy of step" in _curve.describe_gains(record)[-2]
    assert json.loads((tmp_path / "policy.json").read_text())["steps"] == record["steps"]


def test_training_says_when_the_general_weights_are_better(tmp_path):
    options = ["train", "--scenario=grid", "--algo=pathwise", "--minutes=0", "--out"]
    assert "The general weights did better" in bookahead(*options, tmp_path / "new").out
    trained = bookahead(*options, tmp_path / "trained", "--start=grid")
    assert (trained.status, "general" in trained.out) == (0, False)


def test_a_namesake_does_not_start_from_another_citys_own_vectors(tmp_path):
    for name, city in (("same", "grid"), ("other", "grid,rides=3000")):
        train(tmp_path / name, city, start="grid", minutes=0)
    same, other = (np.load(tmp_path / name / "policy.npz") for name in ("same", "other"))
    assert same["own_regions"].any()
    assert not other["own_regions"].any()
