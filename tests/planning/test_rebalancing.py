import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize

from bookahead_gym.planning import rebalance, transformed_network
from cities import seeds


def random_problem(seed, most_regions):
    rng = np.random.default_rng(seed)
    regions = int(rng.integers(1, most_regions))
    density = rng.uniform(0.5, 4) / regions
    graph = nx.gnp_random_graph(regions, density, seed=seed, directed=seed % 4 == 0)
    limits = {"active": 20, "idle": 12, "targets": 30}
    return graph, {name: rng.integers(0, limit, regions) for name, limit in limits.items()}


def totals(plan):
    return plan.moves.sum(), plan.added.sum(), plan.removed.sum()


@settings(max_examples=200)
@given(seeds)
def test_flow_is_feasible_and_equals_networkx(seed):
    graph, state = random_problem(seed, 30)
    plan, flow = rebalance(graph, **state), nx.min_cost_flow(transformed_network(graph, **state))
    assert totals(plan) == (
        sum(flow[region][region, "*"] for region in graph),
        sum(flow["source"][region] for region in graph),
        sum(flow[region]["sink"] for region in graph),
    )
    sent, received = plan.moves.sum(axis=1), plan.moves.sum(axis=0)
    assert min(plan.moves.min(), plan.added.min(), plan.removed.min()) >= 0
    assert not plan.moves[nx.to_numpy_array(graph) == 0].any()
    assert (sent <= state["idle"]).all()
    idle = state["idle"] - sent + received + plan.added - plan.removed
    np.testing.assert_array_equal(idle, np.maximum(state["targets"] - state["active"], 0))


@given(seeds)
def test_flow_equals_the_original_integer_program(seed):
    graph, state = random_problem(seed, 9)
    regions, edges = len(graph), list(graph.to_directed().edges)
    leaving = np.array([[a == region for a, _ in edges] for region in graph], float)
    entering = np.array([[b == region for _, b in edges] for region in graph], float)
    supply = state["active"] + state["idle"]
    short = state["targets"] > supply
    delta = np.where(
        short, supply - state["targets"], np.minimum(state["idle"], supply - state["targets"])
    )
    one = np.eye(regions)
    best = optimize.milp(
        [1] * len(edges) + [1000] * 2 * regions,
        integrality=1,
        constraints=[
            (np.hstack([leaving - entering, -one, one]), delta, delta),
            (np.hstack([leaving, 0 * one, 0 * one]), 0, state["idle"]),
        ],
        options={"mip_rel_gap": 0},
    )
    moves, added, removed = totals(rebalance(graph, **state))
    assert moves + 1000 * (added + removed) == round(best.fun)


@given(seeds)
def test_mid_window_form_covers_all_that_moves_can(seed):
    graph, state = random_problem(seed, 12)
    plan = rebalance(graph, **state, resize=False)
    assert not plan.added.any()
    assert not plan.removed.any()
    spare = np.minimum(state["idle"], state["active"] + state["idle"] - state["targets"])
    network = transformed_network(graph, **state)
    network.remove_nodes_from(["source", "sink"])
    for region in graph:
        network.add_edge("spare", region, capacity=max(spare[region], 0))
        network.add_edge(region, "short", capacity=max(-spare[region], 0))
    gained = plan.moves.sum(axis=0) - plan.moves.sum(axis=1)
    assert gained[spare < 0].sum() == nx.maximum_flow_value(network, "spare", "short")


def test_arrays_follow_the_node_order():
    graph = nx.Graph([("z", "a"), ("a", "m")])
    plan = rebalance(graph, active=[0, 0, 0], idle=[5, 2, 0], targets=[1, 2, 4])
    assert plan.moves.tolist() == [[0, 2, 0], [0, 0, 2], [0, 0, 0]]
    assert (plan.added.tolist(), plan.removed.tolist()) == ([0, 0, 2], [2, 0, 0])


@pytest.mark.parametrize("idle", [[1], [1, -1], [1, 0.5], [1, np.nan]])
def test_bad_counts_are_named(idle):
    with pytest.raises(ValueError, match="idle"):
        rebalance(nx.path_graph(2), active=[0, 0], idle=idle, targets=[0, 0])


def test_expected_totals(expected):
    for case in json.loads((expected / "planning.json").read_text())["flows"]:
        graph = nx.empty_graph(len(case["idle"]))
        graph.add_edges_from(case["edges"])
        plan = rebalance(graph, active=case["active"], idle=case["idle"], targets=case["targets"])
        assert totals(plan) == (case["moves"], case["added"], case["removed"])
