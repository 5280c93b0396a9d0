"""What `regional_costs` and `flat_metrics` add to the info."""

import gymnasium
import numpy as np
import pytest

from cities import (
    ALL_CONDITIONS,
    ALL_WAITING,
    ENV_IDS,
    REBALANCE,
    REBALANCE_V1,
    V1_IDS,
    make,
    random_action,
    small_city,
)

FARES = {"costs": {"blocked": 3, "missed": 11, "per_minute": 25}, "cancellation": 0.2}


def episode(env, seed):
    """The reset's info, and each step's reward and info, under random actions."""
    rng, steps, terminated = np.random.default_rng(seed), [], False
    _, first = env.reset(seed=seed)
    while not terminated:
        _, reward, terminated, _, info = env.step(random_action(env, rng))
        steps.append((reward, info))
    return first, steps


@pytest.mark.parametrize(
    ("env_id", "conditions"),
    [*((one, ALL_CONDITIONS) for one in ENV_IDS), *((one, ALL_WAITING) for one in V1_IDS)],
)
def test_the_regions_add_up_to_the_step(env_id, conditions):
    env = make(env_id, small_city(1, 4), regional_costs=True, **conditions)
    for seed in (0, 1):
        for reward, info in episode(env, seed)[1]:
            parts = info.get("costs") or {name: info[f"dollars_{name}"] for name in env.cost_parts}
            assert info["regional_dollars"].shape == (4, len(parts))
            assert info["regional_dollars"].sum(axis=0) == pytest.approx([*parts.values()])
            assert info["regional_dollars"].sum() == pytest.approx(-reward * env.reward_scale)
            assert info["regional_unserved"].sum() == info["unserved"]


@pytest.mark.parametrize("seed", range(3))
def test_each_regions_costs_are_those_of_its_events(seed):
    """With instant moves, a region's idle drivers follow from the log, second by second."""
    env = make(REBALANCE_V1, small_city(seed, 4), regional_costs=True, event_log=True, **FARES)
    steps = [info for _, info in episode(env, seed)[1]]
    costs, horizon, epoch = env.settings.costs, env.scenario.horizon, env.settings.epoch
    dollars = {part: np.zeros((len(steps), 4)) for part in env.cost_parts}
    requests = np.zeros((len(steps), 4))
    lost, changes = np.zeros((len(steps), 4)), np.zeros((horizon + 1, 4))
    log = env.event_log()
    for values in zip(*log.values(), strict=True):
        row = dict(zip(log, values, strict=True))
        event, time, origin, count = (row[name] for name in ("event", "time", "origin", "count"))
        if event in ("served", "blocked") and not row["reserved"]:
            requests[max(time - 1, 0) // epoch, origin] += 1
        if event in ("blocked", "missed"):
            at = max(time - 1, 0) // epoch, origin  # a second's rides come before its epoch
            dollars[event][at] += costs.of_losing(row["quoted"], event)
            lost[at] += 1
        elif event in ("moved", "added", "removed"):
            part = "move" if event == "moved" else "fleet"
            dollars[part][time // epoch, origin] += count * getattr(costs, part)
        if event in ("served", "moved", "removed"):
            changes[time, origin] -= count
        if event in ("served", "moved", "added"):
            changes[min(max(time, row["end"]), horizon), row["destination"]] += count
    idle_seconds = np.add.reduceat(changes.cumsum(axis=0)[:-1], np.arange(0, horizon, epoch))
    dollars["idle"] = idle_seconds * costs.idle / 60
    assert all(dollars[part].any() for part in ("blocked", "idle", "fleet"))
    expected = np.stack([*dollars.values()], axis=-1)
    np.testing.assert_allclose([info["regional_dollars"] for info in steps], expected, atol=1e-9)
    np.testing.assert_array_equal([info["regional_unserved"] for info in steps], lost)
    np.testing.assert_array_equal([info["regional_requests"] for info in steps], requests)
    totals = env.regional_totals()
    np.testing.assert_allclose(totals["dollars"], expected.sum(axis=0), atol=1e-9)
    np.testing.assert_allclose(totals["idle_drivers"], idle_seconds.sum(axis=0) / horizon)
    np.testing.assert_array_equal(totals["requests"], requests.sum(axis=0))
    np.testing.assert_array_equal(totals["unserved"], lost.sum(axis=0))


def test_a_fork_reports_only_its_own_step():
    env = make(REBALANCE_V1, regional_costs=True)
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape))
    futures = env.fork(0, num_envs=3)
    _, rewards, _, _, info = futures.step(np.zeros(futures.action_space.shape))
    assert info["regional_dollars"].sum(axis=(1, 2)) == pytest.approx(-rewards * env.reward_scale)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_flat_metrics_are_the_metrics_at_the_end_and_zeros_before(env_id):
    flat, usual = (
        make(env_id, small_city(1, 3), flat_metrics=on, **ALL_WAITING) for on in (True, False)
    )
    for seed in (0, 1):
        (first, steps), (_, expected) = episode(flat, seed), episode(usual, seed)
        zeros = dict.fromkeys(expected[-1][1]["metrics"], 0)
        assert first == dict.fromkeys(steps[0][1], 0)
        for (_, info), (_, theirs) in zip(steps, expected, strict=True):
            metrics = theirs.pop("metrics", zeros)
            assert not metrics.keys() & theirs.keys()
            assert info == theirs | metrics


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regional_costs": "yes"}, "regional_costs must be true or false"),
        ({"regional_cost": True}, "did you mean 'regional_costs'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(REBALANCE, **arguments)
