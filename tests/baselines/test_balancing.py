"""The last layer of the pathwise network, against a closed form, a solver and differences."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

from bookahead_baselines.pathwise import _balancing
from bookahead_baselines.pathwise._balancing import Problem, balance, balance_gradient


def random_problem(seed, regions=6, cities=3, spare=100):
    rng, graph = np.random.default_rng(seed), nx.wheel_graph(regions)
    origin, destination = map(np.ascontiguousarray, nx.to_numpy_array(graph).nonzero())
    level, slope = rng.normal(0, 2, (regions, cities)), rng.uniform(0.2, 1, (regions, cities))
    push = rng.uniform(-0.8, -0.2, (len(origin), cities))
    return origin, destination, Problem(level, slope, spare * rng.random(level.shape), push)


@pytest.mark.parametrize(
    ("bound", "spare", "expected"),
    [
        (math.inf, 9, 5),  # the example in the module's docstring
        (math.inf, 3, 3),
        (0.2, 9, 0),  # removing there and hiring here costs 0.4, and a move 0.5
    ],
)
def test_two_regions(bound, spare, expected):
    problem = Problem([[2], [-1]], [[0.25], [0.25]], [[spare], [spare]], [[-0.5], [-0.5]])
    moves = balance(np.array([0, 1]), np.array([1, 0]), bound, problem).moves
    assert moves[:, 0].tolist() == [expected, 0]


def test_a_large_surplus_reaches_a_large_need_in_place_of_removals_and_hires():
    problem = Problem([[300], [-200]], [[1], [1]], [[1000], [1000]], [[-0.5], [-0.5]])
    moves = balance(np.array([0, 1]), np.array([1, 0]), 1, problem).moves
    assert moves[:, 0].tolist() == [200.5, 0]


@pytest.mark.parametrize("bound", [math.inf, 1])
@pytest.mark.parametrize("seed", range(3))
def test_enough_sweeps_find_the_least_cost(monkeypatch, seed, bound):
    monkeypatch.setattr(_balancing, "SWEEPS", 2000)
    origin, destination, problem = random_problem(seed, cities=1, spare=1e6)
    level, slope, _, push = (part[:, 0] for part in problem)

    def cost(moves):
        after = level + slope * (np.bincount(destination, moves) - np.bincount(origin, moves))
        within = after.clip(-bound, bound)
        return (within * (after - within / 2) / slope).sum() - push @ moves

    least = minimize(cost, 0 * push, bounds=[(0, None)] * len(push), tol=1e-12).fun
    assert cost(balance(origin, destination, bound, problem).moves[:, 0]) < least + 1e-4


@pytest.mark.parametrize(
    ("rule", "spare"),
    [(math.inf, 100), (math.inf, 3), (1, 3)],
)
@pytest.mark.parametrize("part", Problem._fields)
def test_the_gradient_equals_central_differences(part, rule, spare):
    origin, destination, problem = random_problem(0, cities=200, spare=spare)
    rng, step = np.random.default_rng(1), 2e-4
    weights, way = (
        rng.normal(size=problem.push.shape),
        rng.normal(size=getattr(problem, part).shape),
    )

    def loss(distance):
        moved = problem._replace(**{part: getattr(problem, part) + distance * way})
        return (balance(origin, destination, rule, moved).moves * weights).sum(axis=0)

    gradient = getattr(balance_gradient(balance(origin, destination, rule, problem), weights), part)
    slopes, differences = (gradient * way).sum(axis=0), (loss(step) - loss(-step)) / (2 * step)
    assert np.abs(differences).max() > 0.5
    # In a few cities the step crosses a kink, where an edge opens or a limit is reached.
    assert np.isclose(slopes, differences, rtol=0.02, atol=0.03).mean() > 0.95
