"""`bookahead train --promise`, and the feedback that steers each region to its aim."""

import json

import networkx as nx
import numpy as np
import pytest

from bookahead_baselines._promise import Controller
from bookahead_baselines.benchmark import run_benchmark
from bookahead_baselines.training import train, train_suite
from bookahead_gym import Scenario
from commands import bookahead

pytest.importorskip("stable_baselines3")

# A lost ride is so cheap here that a policy for the city's cost gives up on many of them.
UNEVEN = Scenario.from_rates(
    nx.path_graph(3), [[0.1, 0.03, 0.004]], [400], horizon=2400, defaults={"costs": {"blocked": 4}}
)


def test_the_feedback_leaves_more_room_where_requests_are_few_or_days_differ():
    rng, requests = np.random.default_rng(0), np.array([20, 2000, 2000])

    def losses(levels, episodes):
        days = np.ones((episodes, 3))
        days[:, 2] = rng.gamma(0.5, 2, episodes)
        return rng.poisson(requests * 0.05 * np.exp(-levels) * days)

    controller = Controller(3, 0.01, gain=20)
    for step in range(500):
        controller.update(
            np.tile(requests, (4, 1)), losses(controller.levels, 4), step / 500, 1 / 500
        )
    thin, steady, erratic = 0.05 * np.exp(-controller.levels)
    assert max(thin, erratic) < 0.008 < steady < 0.01
    months = losses(controller.levels, 30_000).reshape(-1, 30, 3).mean(axis=1) / requests
    assert 0.75 < (months <= 0.01).all(axis=1).mean() < 0.99


@pytest.mark.slow
def test_the_pathwise_learner_keeps_a_promise_that_it_would_otherwise_break(tmp_path):
    plain, promised = (str(tmp_path / name) for name in ("plain", "promised"))
    train(plain, UNEVEN, algo="pathwise", steps=20_000)
    record = train(promised, UNEVEN, promise=0.01, steps=60_000)
    assert record["curve"][-1]["regions_over"] == 0
    assert record["multipliers"][2] > record["multipliers"][0] > 1
    agents = run_benchmark([plain, promised], UNEVEN, episodes=200, frontier=True)["agents"]
    assert agents[plain]["idle_at_promise"] is None
    assert 0.002 < agents[promised]["worst_region_rate"] <= 0.01
    idle = [point["mean"]["idle_drivers"] for point in agents[promised]["frontier"]]
    assert np.all(np.diff(idle) > 0)


@pytest.mark.slow
def test_ppo_is_steered_by_the_promise(tmp_path):
    few = {"hyperparameters": {"n_envs": 32, "batch_size": 288}, "algo": "ppo", "steps": 60_000}
    strict, lax = (train(tmp_path / str(x), UNEVEN, promise=x, **few) for x in (0.01, 0.6))
    assert min(strict["multipliers"]) > 1 > max(lax["multipliers"])
    assert strict["curve"][-1]["worst_rate"] < 0.7 * lax["curve"][-1]["worst_rate"]


def test_the_command_says_whether_the_promise_held_and_resumes_with_its_multipliers(tmp_path):
    def run(promise, steps):
        out = tmp_path / str(promise)
        printed = bookahead(
            "train", "--scenario=toy", "--promise", promise, "--steps", steps, "--out", out
        )
        return printed.out, json.loads((out / "training.json").read_text())

    assert "kept the promise in every region" in run(0.9, 1)[0]
    printed, first = run(1e-6, 3000)
    assert "broke the promise in" in printed
    assert "--set delta=1e-06 --frontier --agent paper,margins=best" in printed
    assert max(first["multipliers"]) > 100
    assert max(run(1e-6, 3600)[1]["multipliers"]) > 100, "they would start again from 1"


def test_the_suite_promise_trains_for_it(tmp_path):
    (record,) = train_suite(tmp_path, "promise", tasks=["manhattan"], seeds=1, steps=1).values()
    assert "--algo pathwise --network own --promise 0.01" in record["command"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--promise=0"], "promise must be strictly between 0 and 1"),
        (["--promise=5"], "promise must be strictly between 0 and 1"),
        (["--promise=0.01", "--algo=linear"], "only pathwise and ppo"),
        (["--promise=0.01", "--set=costs.blocked=0"], "cost of a blocked request"),
    ],
)
def test_a_promise_that_cannot_be_trained_for_is_refused(flags, cause, tmp_path):
    outcome = bookahead("train", "--scenario=toy", "--out", tmp_path, *flags)
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
