"""Every ride that the platform does not serve is counted, in the same way by every interface."""

import gymnasium
import numpy as np
import pytest

from cities import (
    ALL_WAITING,
    REBALANCE_V1,
    V1_IDS,
    make,
    random_action,
    small_city,
)

WAITING_CITY = "manhattan-zones-waiting"


def declining(shape, regions):
    """The action that is zero but for the highest terms on bookings, so that all are declined."""
    action = np.zeros(shape)
    action[..., -2 * regions :] = 1
    return action


def test_declining_every_booking_is_not_perfect_service():
    env, lost = make(REBALANCE_V1, WAITING_CITY), 0
    _, info = env.reset(seed=0)
    while "metrics" not in info:
        info = env.step(declining(env.action_space.shape, len(env.scenario.graph)))[-1]
        lost += info["unserved"]
    view = env.view()
    assert (lost, round(info["metrics"]["unserved_rate"], 3)) == (2599, 0.294)
    assert view.blocked.sum() + view.missed.sum() + view.declined.sum() == 2599


def test_the_vector_env_counts_declined_bookings():
    envs, lost = gymnasium.make_vec(REBALANCE_V1, 2, scenario=WAITING_CITY), 0
    _, info = envs.reset(seed=0)
    while "metrics" not in info:
        info = envs.step(declining(envs.action_space.shape, len(envs.scenario.graph)))[-1]
        lost += info["unserved"]
    assert (lost[0], round(info["metrics"]["unserved_rate"][0], 3)) == (2599, 0.294)


def test_each_regions_agent_is_told_of_the_bookings_that_it_declined():
    multiagent = pytest.importorskip("bookahead_gym.envs.multiagent")
    env, lost = multiagent.parallel_env(WAITING_CITY, env_id="BookAhead/Rebalance-v1"), 0
    env.reset(seed=0)
    while env.agents:
        infos = env.step({one: declining(env.action_space(one).shape, 1) for one in env.agents})[-1]
        lost += np.array([info["unserved"] for info in infos.values()])
    view = env.city.view()
    assert lost.sum() == 2599
    assert lost.tolist() == (view.blocked + view.missed + view.declined).tolist()


@pytest.mark.parametrize("env_id", V1_IDS)
def test_the_unserved_rides_are_those_of_the_log_that_were_neither_served_nor_cancelled(env_id):
    given, seen = ALL_WAITING | {"fleet": 5, "event_log": True}, set()
    env, rng = make(env_id, small_city(1, 4), **given), np.random.default_rng(0)
    for seed in range(6):
        (_, info), lost = env.reset(seed=seed), 0
        while "metrics" not in info:
            info = env.step(random_action(env, rng))[-1]
            lost += info["unserved"]
        log = env.event_log()
        wanted = log["event"][(log["end"] >= 0) & (log["event"] != "cancelled")]
        assert lost == (wanted != "served").sum()
        assert info["metrics"]["unserved_rate"] == pytest.approx(lost / len(wanted))
        seen |= set(wanted)
    assert seen == {"served", "blocked", "missed", "declined"}
