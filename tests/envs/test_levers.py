"""What `-v1` adds: the guard, prices, the `moves` action, new observations and the flat info."""

import gymnasium
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bookahead_gym import Scenario
from bookahead_gym.envs import flows_action
from bookahead_gym.planning import Rebalancing
from cities import (
    ALL_WAITING,
    DISPATCH_V1,
    ENV_IDS,
    REBALANCE,
    REBALANCE_V1,
    V1_IDS,
    V1_MODES,
    make,
    neutral_action,
    play,
    play_many,
    random_action,
    recorded_city,
    seeds,
    small_city,
    some_conditions,
)


@pytest.mark.parametrize("mode", V1_MODES)
def test_random_actions_under_the_guard_miss_no_reservation(mode):
    def metrics(admission):
        envs = gymnasium.make_vec(REBALANCE_V1, 250, action_mode=mode, admission=admission)
        rng, (_, info), space = np.random.default_rng(0), envs.reset(seed=0), envs.action_space
        while "metrics" not in info:
            info = envs.step(rng.uniform(space.low, space.high.clip(max=60)))[-1]
        return info["metrics"]

    guarded = metrics("priced" if mode == "moves" else "guard")
    assert guarded["reservations"].min() > 2000
    assert guarded["missed"].sum() == 0
    if mode == "offset":
        assert metrics("caps")["missed"].mean() > 5


@settings(max_examples=40)
@given(seeds, st.sampled_from(V1_MODES))
def test_the_guard_misses_no_reservation_in_any_city(seed, mode):
    env, rng = make(REBALANCE_V1, small_city(seed), action_mode=mode), np.random.default_rng(seed)
    assert play(env, seed, lambda _: random_action(env, rng))["missed"] == 0


def test_the_guard_lends_a_driver_only_if_he_is_back_in_time():
    def fates(first_request):
        rows = [first_request, (500, 900, 0, 0, 1)]
        metrics = play(make(REBALANCE_V1, recorded_city(rows, edges=[], fleet=[1, 0])), 0)
        return metrics["blocked"], metrics["missed"]

    assert fates((100, 500, 0, 0, 0)) == (0, 0)
    assert fates((100, 501, 0, 0, 0)) == (1, 0)
    assert fates((100, 200, 0, 1, 0)) == (1, 0)


@pytest.mark.parametrize(
    ("prices", "blocked"),
    [
        ([[0, 0], [0, 0], [0, 0]], 0),
        ([[1.5, 0], [0, 0], [0, 0]], 1),  # 1.5 / sqrt(3) is under 1, and 1.5 / sqrt(2) is not
        ([[0, 0], [0.5, -0.6], [0, 0]], 1),  # only the ride that leaves
        ([[0, 0], [0, 0], [2, 0]], 1),  # only the ride of more than half a window
        ([[0, 0], [0.5, -0.6], [2, 0]], 2),
    ],
)
def test_prices_refuse_the_rides_that_they_say(prices, blocked):
    city = recorded_city([(10, 700, 0, 0, 0), (20, 100, 0, 1, 0)], edges=[], fleet=[3, 0])
    env = make(REBALANCE_V1, city)
    nothing = Rebalancing(np.zeros((2, 2)), np.zeros(2), np.zeros(2))
    assert (
        play(env, 0, lambda _: flows_action(env.view(), nothing, prices=prices))["blocked"]
        == blocked
    )


@settings(max_examples=30)
@given(seeds, some_conditions)
def test_the_moves_action_expresses_any_feasible_plan(seed, conditions):
    envs = [
        make(REBALANCE_V1, small_city(seed), action_mode=mode, admission="guard", **conditions)
        for mode in ("moves", "flows")
    ]
    rng, infos = np.random.default_rng(seed), [env.reset(seed=seed)[1] for env in envs]
    while "metrics" not in infos[0]:
        view = envs[0].view()
        moves = np.zeros((len(view.idle),) * 2, int)
        for origin, destination in rng.permutation(view.edges):
            free = max(view.cover[origin], 0) - moves[origin].sum()
            moves[origin, destination] = rng.integers(free + 1) * (not moves[destination, origin])
        change = (view.suggestion.fleet + rng.integers(-2, 3, len(moves))) * view.resizable
        plan = Rebalancing(moves, change.clip(0), (-change).clip(0))
        infos = [env.step(flows_action(env.view(), plan))[-1] for env in envs]
        assert infos[0] == infos[1]


@pytest.mark.parametrize("scenario", ["manhattan", "manhattan-zones", "grid", "toy"])
def test_the_zero_action_beats_the_papers_policy(scenario):
    paper, zero = (play_many(8, scenario, env_id=own)[0] for own in (REBALANCE, REBALANCE_V1))
    assert zero["cost"].mean() < 0.9 * paper["cost"].mean()
    assert play(make(REBALANCE_V1, scenario), 0) == play(
        make(REBALANCE_V1, scenario, admission="guard"), 0
    )


def test_the_spread_is_that_of_the_outflow_that_happens():
    durations = np.linspace(100, 700, 13)
    city = Scenario.from_rates(
        nx.empty_graph(2), [0.05, 0.02], durations, horizon=1200, destinations=[[1, 1], [0, 1]]
    )
    envs = gymnasium.make_vec(
        REBALANCE_V1, 3000, scenario=city, fleet=400, book_ahead=0, observation_mode="dict"
    )
    before, _ = envs.reset(seed=0)
    after = envs.step(np.zeros(envs.action_space.shape))[0]
    outflow = before["idle"] - after["idle"]
    np.testing.assert_allclose(before["outflow"][0, :, 5], outflow.mean(axis=0), atol=0.3)
    np.testing.assert_allclose(before["spread"][0, :, 5], outflow.std(axis=0), rtol=0.04)


@pytest.mark.parametrize("env_id", V1_IDS)
def test_a_graph_has_the_same_features_in_every_city(env_id):
    widths = set()
    for scenario in ("toy", "manhattan-fleet", "grid,size=3", "grid,size=1", small_city(2, 4)):
        env, flat = (make(env_id, scenario, observation_mode=mode) for mode in ("graph", "flat"))
        graph, values = env.reset(seed=0)[0], flat.reset(seed=0)[0]
        assert graph in env.observation_space
        assert graph["edge_index"].T.tolist() == env.view().edges.tolist()
        np.testing.assert_array_equal(graph["nodes"][:, 1], values[env.observation_fields["idle"]])
        np.testing.assert_allclose(
            graph["edges"][:, 0], env.view().travel_times / env.settings.window, rtol=1e-6
        )
        widths.add((graph["nodes"].shape[1], graph["edges"].shape[1], len(graph["city"])))
    assert len(widths) == 1


def test_the_lookahead_grows_with_the_travel_times():
    found = [make(REBALANCE_V1, travel_time=time).settings for time in (0, 300, 600, 5000)]
    assert [(own.lookahead, own.bins) for own in found] == [
        (1200, 12),
        (2400, 6),
        (3600, 4),
        (7200, 2),
    ]


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_info_is_flat_and_counts_the_rides_lost(env_id):
    env = make(env_id, fleet=6)
    infos = [env.reset(seed=0)[1]]
    while "metrics" not in infos[-1]:
        infos.append(env.step(neutral_action(env))[-1])
    metrics = infos[-1].pop("metrics")
    assert {tuple(info) for info in infos} == {tuple(infos[0])}
    assert all(isinstance(value, float) for info in infos for value in info.values())
    assert sum(info["unserved"] for info in infos) == metrics["blocked"] + metrics["missed"] > 0


@pytest.mark.parametrize("kind", ["Rebalance", "Admission", "Dispatch"])
@pytest.mark.parametrize("mode", ["offset", "moves", "regions"])
@pytest.mark.parametrize("conditions", [{}, ALL_WAITING], ids=["plain", "waiting"])
def test_the_ids_of_a_kind_differ_only_in_their_arguments(kind, mode, conditions):
    given = {"action_mode": mode, "admission": "guard", "bins": 3, "lookahead": 100, **conditions}
    old, new = (make(f"BookAhead/{kind}-v{n}", small_city(3, 3), **given) for n in (0, 1))
    (seen, _), (more, _), ended = old.reset(seed=0), new.reset(seed=0), False
    assert "cover" in new.observation_fields.keys() - old.observation_fields.keys()
    while not ended:
        for name, positions in old.observation_fields.items():
            np.testing.assert_array_equal(seen[positions], more[new.observation_fields[name]])
        (seen, *ours), (more, *theirs) = (env.step(neutral_action(env)) for env in (old, new))
        assert ours == theirs
        ended = ours[1]


@pytest.mark.parametrize("seed", range(4))
def test_with_the_guard_an_agent_that_admits_everything_is_rebalance(seed):
    costs = [
        play(make(env_id, small_city(seed, 3), admission=rule, fleet=9), seed)["cost"]
        for env_id, rule in ((REBALANCE_V1, "guard"), (DISPATCH_V1, "guard"), (DISPATCH_V1, "caps"))
    ]
    assert costs[0] == costs[1] != costs[2]


def test_an_actions_fields_say_where_each_lever_is():
    env = make(REBALANCE_V1, action_mode="flows", admission="guard", fleet=None, event_log=True)
    action = np.zeros(env.action_space.shape)
    action[env.action_fields["added"]] = 40, 30
    env.reset(seed=0)
    env.step(action)
    assert [*env.action_fields] == ["moves", "added", "removed"]
    log = env.event_log()
    assert log["count"][log["event"] == "added"].tolist() == [40, 30]
