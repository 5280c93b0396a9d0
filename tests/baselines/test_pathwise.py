"""The pathwise learner and its shipped policies."""

import json

import gymnasium
import networkx as nx
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bookahead_baselines import make_agent, make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines._tuning import TUNING_SEED
from bookahead_baselines.benchmark import markdown_table, run_benchmark
from bookahead_baselines.pathwise._inputs import _NEEDS, Reader
from bookahead_baselines.pathwise._network import NUMPY, Architecture, Network, _scaled_stocks
from bookahead_gym import Scenario
from bookahead_gym.envs import task_ids
from bookahead_gym.scenario import scenario_names
from cities import ALL_WAITING, REBALANCE_V1, any_conditions, make, play_many, seeds, small_city
from commands import bookahead
from released.record import HERE

SHARED = Architecture.usual(today=False, own=False)
OWN = ["toy", *(gymnasium.spec(task).kwargs["scenario"] for task in task_ids())]


def mean_metrics(spec, scenario, episodes, **given):
    envs = gymnasium.make_vec(REBALANCE_V1, episodes, scenario=scenario, **given)
    agent, (observations, info) = make_agent(spec, envs), envs.reset(seed=0)
    while "metrics" not in info:
        observations, *_, info = envs.step(agent.predict(observations)[0])
    return {name: values.mean() for name, values in info["metrics"].items()}


@pytest.mark.parametrize(
    ("name", "spec"),
    [*((name, "pathwise") for name in scenario_names()), *((name, "linear") for name in OWN)],
)
def test_the_tasks_have_weights_of_their_own_and_all_beat_the_suggested_plan(name, spec):
    episodes = 2 if "chicago" in name else 20
    agent, env = make_agent_and_env(spec, name)
    weights = f"weights trained on {name}" if name in OWN else "general weights"
    assert agent.note == f"It used the {weights}."
    suggested = play_many(episodes, name, env_id=REBALANCE_V1)[0]["cost"].mean()
    assert np.mean([play(agent, env, seed)["cost"] for seed in range(episodes)]) < suggested


@pytest.mark.parametrize(
    "given",
    [
        *({"fleet": 1000, "travel_time": 600}, {"compliance": 0.7}, {"epoch": 300}),
        *({"max_wait": 300}, {"demand_scale": 0.1}, {"costs": {"blocked": 200}}),
    ],
    ids=str,
)
def test_settings_far_from_training_get_the_general_weights(given):
    agents = run_benchmark(["pathwise", "suggested"], episodes=10, settings=given)["agents"]
    assert agents["pathwise"]["note"] == "It used the general weights."
    assert agents["pathwise"]["versus"]["suggested"]["mean"]["cost"] < 0


def test_the_network_is_told_the_recorded_share_of_bookings():
    env = make(REBALANCE_V1, Scenario.load(HERE / "format-1" / "scenario"))
    seen = Reader(env).read(env.reset(seed=0)[0][None])
    assert seen.city[0, 10] == pytest.approx(env.view().book_ahead) != 0.3


@pytest.mark.parametrize("name", ["manhattan", "manhattan-fleet"])
def test_learned_prices_refuse_no_good_rides_where_drivers_are_ample(name):
    envs = gymnasium.make_vec(REBALANCE_V1, 100, scenario=name)
    agent, costs = make_agent("pathwise", envs), []
    for kept in (1, 0):
        observations, info = envs.reset(seed=0)
        while "metrics" not in info:
            actions = agent.predict(observations)[0]
            actions[:, -3 * len(envs.scenario.graph) :] *= kept
            observations, *_, info = envs.step(actions)
        costs.append(info["metrics"]["cost"].mean())
    assert costs[0] < costs[1] + 15  # under one ride an episode


def test_linear_refuses_a_city_that_it_has_no_map_for():
    with pytest.raises(ValueError, match="bookahead train --algo linear"):
        make_agent_and_env("linear", "manhattan-fleet")


def test_any_other_city_gets_the_general_weights_and_the_report_says_so():
    namesake = Scenario.load("grid,size=5,rides=500")
    assert "general weights" in markdown_table(run_benchmark(["pathwise"], namesake, episodes=1))
    with pytest.raises(ValueError, match="does not fit"):
        make_agent_and_env("pathwise,trained_on=grid", "toy")


@pytest.mark.parametrize(
    ("name", "given", "change"),
    [
        ("manhattan", {"demand_scale": 1.001}, "demand_scale=1 (here 1.001)"),
        ("manhattan", {"costs": {"blocked": 20.01}}, "costs.blocked=20 (here 20.01)"),
        ("manhattan", {"travel_time": 1}, "travel_time=0 (here 1)"),
        ("manhattan", {"compliance": 0.999}, "compliance=1 (here 0.999)"),
        ("grid", {"fleet": 1106}, "fleet=1105 (here 1106)"),
    ],
)
def test_a_tiny_change_of_a_setting_keeps_the_weights_and_the_cost(name, given, change):
    note = make_agent_and_env("pathwise", name, **given)[0].note
    assert note == f"It was trained on {name} with {change}."
    episodes = 20 if name == "grid" else 100
    usual, changed = (
        mean_metrics("pathwise", name, episodes, **own)["cost"] for own in ({}, given)
    )
    assert changed == pytest.approx(usual, rel=0.015)


@pytest.mark.parametrize("fleet", [None, 30])
def test_the_general_policy_is_no_worse_than_suggested_on_a_thin_city(fleet):
    city = Scenario.from_rates(
        nx.path_graph(12), 1 / 2000, 600, horizon=10_800, destinations=np.ones((12, 12))
    )
    general, suggested = (mean_metrics(s, city, 50, fleet=fleet) for s in ("pathwise", "suggested"))
    assert general["cost"] <= suggested["cost"]


@settings(max_examples=20, phases=[Phase.generate])
@given(
    seeds, any_conditions, st.lists(st.sampled_from([0, 0.01, 5, 10**6]), min_size=8, max_size=8)
)
def test_no_legal_price_makes_a_planner_fail(seed, conditions, prices):
    names = ("blocked", "missed", "idle", "move", "fleet", "wait", "late", "declined")
    given = conditions | {"costs": dict(zip(names, prices, strict=True))}
    for spec in ("planner", "planner,caution=0", "mpc", "mpc,caution=0", "pathwise"):
        assert np.isfinite(play(*make_agent_and_env(spec, small_city(seed), **given), seed)["cost"])


def test_a_regions_needs_do_not_depend_on_its_idle_drivers():
    def scaled_stocks(fleet):
        env = make(REBALANCE_V1, "toy", fleet=fleet, book_ahead=0)
        reader = Reader(env)
        seen = reader.read(env.reset(seed=0)[0][None])
        return np.split(_scaled_stocks(NUMPY, reader.layout, seen), [-len(_NEEDS)], axis=-1)

    (few, needs), (many, same_needs) = scaled_stocks([1, 1]), scaled_stocks([20, 20])
    assert (many[..., 0] > few[..., 0] + 1).all()
    assert np.ptp(needs) > 0.1
    np.testing.assert_allclose(same_needs, needs, atol=1e-4)


def test_a_region_is_told_how_far_its_neighbours_are():
    city = Scenario.from_rates(nx.path_graph(3), 0.01, 600, horizon=1200)
    env = make(REBALANCE_V1, city, travel_time=[0, 600], reach=300, max_wait=300)
    features = Reader(env).read(env.reset(seed=0)[0][None]).region[:, 0]
    mean_time, _, within_reach = features[:, -5:-2].T
    assert np.sinh(mean_time) / 2 == pytest.approx([0, 0.5, 1])  # in epochs of 600 s
    assert within_reach.tolist() == [1, 0.5, 0]


@pytest.fixture
def train():
    pytest.importorskip("sb3_contrib")
    from bookahead_baselines.training import train

    return train


@pytest.mark.slow
def test_it_learns_from_nothing_and_resumes(train, tmp_path):
    def interrupt(done, total):
        if done > 6_000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, "toy", algo="pathwise", steps=10_000, progress=interrupt)
    kept = json.loads((tmp_path / "training.json").read_text())
    record = train(tmp_path, "toy", algo="pathwise", steps=10_000)
    assert record["curve"][: len(kept["curve"])] == kept["curve"]
    assert record["curve"][-1]["versus"]["start"]["ci95"][1] < 0
    assert record["curve"][-1]["versus"]["suggested"]["ci95"][1] < 0
    results = run_benchmark(["paper,delta=best", str(tmp_path)], "toy", episodes=100)["agents"]
    assert results[str(tmp_path)]["versus"]["paper,delta=best"]["ci95"]["cost"][1] < 0
    assert (tmp_path / "curve.png").stat().st_size > 0


@pytest.mark.parametrize("given", [ALL_WAITING, {"on_block": "neighbor", "admission": "guard"}])
def test_it_lowers_the_cost_under_every_condition(train, tmp_path, given):
    given = given | {"fleet": None, "costs": {"blocked": 3, "idle": 2, "fleet": 0.1, "move": 0.1}}
    city = small_city(1, 3)
    record = train(tmp_path, city, settings=given, algo="pathwise", network="shared", steps=5_000)
    assert record["curve"][-1]["cost"] < record["curve"][0]["cost"]
    assert (
        record["curve"][-1]["cost"]
        < play_many(64, city, TUNING_SEED, **given | {"admission": "caps"})[0]["cost"].mean()
    )
    assert play(*make_agent_and_env(str(tmp_path), "grid,size=2"), 0)["requests"] > 0


def test_a_finished_run_of_some_minutes_is_left_alone(train, tmp_path):
    options = ["train", "--algo=pathwise", "--scenario=toy", "--out", tmp_path, "--minutes"]
    assert bookahead(*options, 0.02).status == 0
    finished = (tmp_path / "policy.json").read_text()
    assert json.loads(finished)["command"].endswith("--minutes 0.02")
    assert "this run, finished" in bookahead(*options, 0.02).err
    assert (tmp_path / "policy.json").read_text() == finished


def test_its_hires_are_not_held_near_the_suggested_ones(train, tmp_path):
    train(tmp_path, "toy", algo="pathwise", settings={"fleet": None}, minutes=0)
    weights = dict(np.load(tmp_path / "policy.npz"))
    weights["direct_city"][0:6, 0] = 5  # every region wants a far larger surplus
    np.savez(tmp_path / "policy.npz", **weights)
    agent, env = make_agent_and_env(str(tmp_path), "toy", fleet=None)
    observation, view = env.reset(seed=0)[0], env.unwrapped.view()
    added = agent.predict(observation)[0][view.action_fields["added"]]
    assert added[0] > view.suggestion.fleet[0] + 2 * view.spans[0]


def test_the_order_of_the_settings_does_not_make_another_run(train, tmp_path):
    train(tmp_path, "toy", algo="pathwise", settings={"fleet": 9, "book_ahead": 0.5}, steps=1)
    with pytest.raises(FileExistsError, match="this run, finished"):
        train(tmp_path, "toy", algo="pathwise", settings={"book_ahead": 0.5, "fleet": 9}, steps=1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"env": "BookAhead/Rebalance-v0"}, "not on BookAhead/Rebalance-v0"),
        ({"env": "admission-v1"}, "must be one of"),
        ({"network": "mlp"}, "'own', 'shared'"),
        ({"settings": {"action_mode": "offset"}}, "has its own action"),
        ({"settings": {"reward": lambda costs: 0.0}}, "no reward function"),
    ],
)
def test_mistakes_are_refused(train, tmp_path, options, cause):
    with pytest.raises(ValueError, match=cause):
        train(tmp_path, "toy", algo="pathwise", **options)


def test_the_gradient_of_a_policy_that_overreacts_stays_bounded(train):
    from bookahead_baselines.pathwise._descent import Descent
    from bookahead_baselines.pathwise._episodes import Episodes

    slow = {"epoch": 200, "travel_time": 300}

    def gradient_norm(limited):
        batch = Episodes(Scenario.load("grid,size=2,rides=20000"), slow, regions=8)
        batch._most_saved *= 1 if limited else 1e20
        batch.env.reset(seed=0)
        weights = Descent(SHARED, batch.reader, 0).weights
        weights["direct"][:5, 0] = -9  # any difference in the stocks sets off a large move
        weights["direct"].requires_grad_()
        batch.cost(Network(SHARED, weights)).backward()
        return weights["direct"].grad.norm()

    assert gradient_norm(limited=False) > 100 * gradient_norm(limited=True)


def test_a_gradient_is_that_of_the_logarithm_of_the_cost_up_to_the_usual_norm(train):
    import torch

    from bookahead_baselines.pathwise._descent import Descent, Rates, gradient_of
    from bookahead_baselines.pathwise._episodes import Episodes

    batch = Episodes(Scenario.load("toy"), {}, regions=8)
    network = Descent(SHARED, batch.reader, 0).network()

    def gradient(usual_norm):
        batch.env.reset(seed=0)
        return gradient_of(network, [batch], Rates(usual_norm=usual_norm), 0.5)

    assert sum((part**2).sum() for part in gradient(0).values()) == pytest.approx(1, rel=1e-4)
    found = 1000 * gradient(1000)["direct"]
    weights = {
        name: torch.tensor(array, requires_grad=True) for name, array in network.weights.items()
    }
    batch.env.reset(seed=0)
    batch.cost(Network(SHARED, weights)).log().backward()
    np.testing.assert_allclose(found, weights["direct"].grad, atol=1e-3 * np.abs(found).max())
