"""The suggested moves, against a plain twin that evens out one edge after another."""

import math

import numpy as np
import pytest

from cities import REBALANCE_V1, make, neutral_action


def plain_moves(view, seen):
    """For a fixed fleet with no queues, where an epoch is a whole number of bins."""
    settings, pairs = view.settings, [tuple(pair) for pair in view.edges.tolist()]
    width = settings.window / settings.bins
    travel = dict(zip(pairs, view.travel_times, strict=True))
    worst, spreads = (seen[name].astype(float) for name in ("worst", "spread"))
    regions = np.arange(len(worst))
    peak = (worst + spreads)[:, : round(settings.epoch / width)].argmax(axis=1)
    surplus, spread = view.idle - worst[regions, peak], spreads[regions, peak].clip(0.5)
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
        closing = (surplus[a] / spread[a] - safety - leeway) / (1 / spread[a] + 1 / spread[b])
        if view.time + travel[a, b] < view.horizon:
            send(a, b, max(min(closing, free[a]), 0))
    running = [np.cumsum([0, *(flows[pair] for pair in pairs if pair[0] == a)]) for a in regions]
    return np.concatenate([np.diff(np.floor(totals + 0.5)) for totals in running])


@pytest.mark.parametrize("scenario", ["manhattan-zones", "grid,size=3"])
def test_the_moves_equal_the_twins(scenario):
    env = make(REBALANCE_V1, scenario, observation_mode="dict")
    (seen, info), moved = env.reset(seed=0), 0
    while "metrics" not in info:
        view = env.view()
        np.testing.assert_array_equal(view.suggestion.moves, plain_moves(view, seen))
        moved += view.suggestion.moves.sum()
        seen, *_, info = env.step(neutral_action(env))
    assert moved > 100
