"""The suggested plan, against a plain twin that evens out one edge after another."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from cities import REBALANCE_V1, make, neutral_action


def plain_plan(view, seen, wishes=0, reluctance=None):
    """The moves and hires, with no queues and where an epoch is a whole number of bins."""
    settings, pairs = view.settings, [tuple(pair) for pair in view.edges.tolist()]
    width = settings.window / settings.bins
    travel = dict(zip(pairs, view.travel_times, strict=True))
    worst, spreads = (seen[name].astype(float) for name in ("worst", "spread"))
    regions = np.arange(len(worst))
    until = settings.window if view.resizable else settings.epoch
    peak = (worst + spreads)[:, : round(until / width)].argmax(axis=1)
    surplus, spread = view.idle - worst[regions, peak] - wishes, spreads[regions, peak].clip(0.5)
    soon = (worst - spreads / 2)[:, : math.ceil(np.median(view.travel_times) / width)]
    kept = np.column_stack([view.idle - view.cover, soon]).max(axis=1)
    free, flows = np.floor(view.idle - kept).clip(0), dict.fromkeys(pairs, 0.0)

    def send(a, b, drivers):
        flows[a, b] += drivers
        free[a] -= drivers
        surplus[[a, b]] += -drivers, drivers

    for pair in 8 * [(a, b) for a, b in pairs if a < b]:
        for a, b in (pair, pair[::-1]):
            send(a, b, -flows[a, b])
        b, a = sorted(pair, key=lambda region: surplus[region] / spread[region])
        safety = surplus[b] / spread[b]
        leeway = (0.27 + 0.3 * travel[a, b] / settings.epoch) * (1 + 0.1 * max(safety, 0) ** 2)
        leeway *= 1 if reluctance is None else reluctance[a]
        closing = (surplus[a] / spread[a] - safety - leeway) / (1 / spread[a] + 1 / spread[b])
        if view.time + travel[a, b] < view.horizon:
            send(a, b, max(min(closing, free[a]), 0))
    running = [np.cumsum([0, *(flows[pair] for pair in pairs if pair[0] == a)]) for a in regions]
    moves = np.concatenate([np.diff(np.floor(totals + 0.5)) for totals in running])
    level = NormalDist().inv_cdf(1 - (0.25 * 10 + 2) / 20)  # under the default costs
    hires = np.clip(surplus, level * spread, (level + 0.3) * spread) - surplus
    return moves, np.rint(hires) * view.resizable


@pytest.mark.parametrize("scenario", ["manhattan-zones", "grid,size=3", "manhattan"])
def test_the_plan_equals_the_twins(scenario):
    env = make(REBALANCE_V1, scenario, observation_mode="dict")
    (seen, info), moved = env.reset(seed=0), 0
    while "metrics" not in info:
        view = env.view()
        np.testing.assert_array_equal(view.suggestion.moves, (plan := plain_plan(view, seen))[0])
        np.testing.assert_array_equal(view.suggestion.fleet, plan[1])
        moved += view.suggestion.moves.sum()
        seen, *_, info = env.step(neutral_action(env))
    assert moved > 100


@pytest.mark.parametrize("scenario", ["manhattan-zones", "grid,size=3", "manhattan"])
def test_the_plan_that_a_regions_action_bends_equals_the_twins(scenario):
    env = make(REBALANCE_V1, scenario, observation_mode="dict", action_mode="regions")
    (seen, info), rng = env.reset(seed=0), np.random.default_rng(0)
    forecast = env.view().forecast
    spans = 2 * np.sqrt((forecast.rates * np.diff(forecast.edges)[:, None]).clip(1))
    cubic = (spans.max() / np.median(spans) - 1) / 2
    while "metrics" not in info:
        view, action = env.view(), rng.normal(0, 0.6, (4, len(env.scenario.graph)))
        wish, reluctance = action[:2].clip(-1, 1)
        wishes = (wish / 3 + cubic * wish**3) * view.spans
        moves, hires = plain_plan(view, seen, wishes, 6**reluctance)
        seen, *_, info = env.step(action.ravel())
        after = env.view()
        np.testing.assert_array_equal(after.moves, moves)
        fleets = [(one.idle + one.active + one.moving).sum() for one in (view, after)]
        gained = np.bincount(view.edges[:, 1], moves) - np.bincount(view.edges[:, 0], moves)
        least = -(view.cover + gained) * view.resizable  # which the guard insists on
        assert fleets[1] - fleets[0] == np.maximum(hires, least).sum()
