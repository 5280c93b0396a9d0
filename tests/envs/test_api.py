"""The Gymnasium contract, bad input and unusual cities, on every registered id."""

import copy
import dataclasses
import json
import pickle
import warnings

import gymnasium
import networkx as nx
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from bookahead_gym import Scenario, Trips
from bookahead_gym.envs import flows_action, targets_action, task_ids
from bookahead_gym.planning import Rebalancing
from cities import (
    ADMISSION,
    ALL_CONDITIONS,
    DISPATCH,
    ENV_IDS,
    MODES,
    REBALANCE,
    REBALANCE_V1,
    V0_IDS,
    V1_IDS,
    levers,
    make,
    neutral_action,
    play,
    random_action,
    recorded_city,
    small_city,
)

BUILT_IN = ["manhattan", "manhattan-fleet", "manhattan-zones", "chicago", "grid", "toy"]
every_id = pytest.mark.parametrize("env_id", ENV_IDS)


def test_the_registered_ids():
    assert [name for name in gymnasium.registry if "BookAhead" in name] == [
        *ENV_IDS,
        "BookAhead/City-v1",
        *task_ids(),
    ]


@every_id
@pytest.mark.parametrize("scenario", BUILT_IN)
def test_both_checkers_pass_with_no_warning(env_id, scenario):
    env = make(env_id, scenario)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=scenario != "manhattan")
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(env)


@every_id
@pytest.mark.parametrize("mode", range(4))
def test_gymnasiums_checker_passes_in_every_mode(env_id, mode):
    seen = "graph" if env_id in V1_IDS and mode % 2 else "dict"
    env = make(env_id, observation_mode=seen, **levers(env_id, mode))
    with warnings.catch_warnings():
        warnings.filterwarnings("error")
        warnings.filterwarnings("ignore", ".*symmetric and normalized")  # flows are counts
        check_env(env, skip_render_check=True)


def out_of_band(env):
    buffers = []
    data = pickle.dumps(env, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers])


@every_id
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e)), out_of_band]
)
def test_a_copy_taken_mid_episode_goes_on_alike(env_id, clone):
    env = gymnasium.make(env_id, scenario=small_city(0, 3), **ALL_CONDITIONS)
    rng = np.random.default_rng(0)
    env.reset(seed=1)
    for _ in range(2):
        env.step(random_action(env.unwrapped, rng))
    actions, outcomes = [random_action(env.unwrapped, rng) for _ in range(300)], []
    for one in (env, clone(env)):
        outcomes.append(own := [])
        for action in actions:
            own.append(one.step(action))
            if own[-1][2]:
                own.append(one.reset())
    assert data_equivalence(tuple(outcomes[0]), tuple(outcomes[1]), exact=True)


@every_id
def test_bad_actions_leave_the_env_usable(env_id):
    env = gymnasium.make(env_id, scenario="toy")
    for one in (env, env.unwrapped):
        with pytest.raises(ResetNeeded):
            one.step(neutral_action(env))
    with pytest.raises(ResetNeeded):
        env.unwrapped.view()
    env.reset(seed=0)
    good = neutral_action(env)
    bad = [(good * np.nan, "NaN"), (np.zeros(17), "shape"), ("go", "numeric"), (None, "numeric")]
    bad += [([good], "shape")] + [(2, "0 .refuse. or 1"), (0.5, "0 .refuse")] * (
        "Admission" in env_id
    )
    terminated = False
    while not terminated:
        for action, cause in bad:
            with pytest.raises(ValueError, match=cause):
                env.step(action)
        _, _, terminated, truncated, info = env.step(good)
        assert truncated is False
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(good)
    assert info["metrics"] == play(env, 0)


def test_the_unclipped_observation_shows_what_the_flat_one_cuts_off():
    flat, whole = (
        make(REBALANCE_V1, "toy", fleet=[1000, 1000], observation_mode=mode)
        for mode in ("flat", "unclipped")
    )
    (cut, _), (shown, _) = flat.reset(seed=0), whole.reset(seed=0)
    idle, view = whole.observation_fields["idle"], whole.view()
    assert shown in whole.observation_space
    assert shown[idle] * view.spans == pytest.approx(view.idle)
    assert shown[idle].min() > 20
    np.testing.assert_array_equal(cut, shown.clip(-20, 20))


@pytest.mark.parametrize("env_id", [REBALANCE, DISPATCH])
@pytest.mark.parametrize("mode", MODES)
def test_actions_are_clipped_to_their_box(env_id, mode):
    env = make(env_id, action_mode=mode, fleet=None)
    space = env.action_space
    assert play(env, 0, lambda _: np.full(space.shape, np.inf)) == play(
        env, 0, lambda _: space.high
    )
    assert play(env, 0, lambda _: np.full(space.shape, -1e300)) == play(env, 0, lambda _: space.low)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bookahead": 0.3}, "unknown setting 'bookahead'; did you mean 'book_ahead'"),
        ({"delta": 0}, "delta"),
        ({"delta": 1}, "delta"),
        ({"delta": "small"}, "delta"),
        ({"delta": None}, "delta"),
        ({"book_ahead": np.nan}, "book_ahead"),
        ({"book_ahead": True}, "book_ahead"),
        ({"epoch": 700}, r"epoch \(700\) must divide window"),
        ({"window": 0}, "window"),
        ({"window": 600.5}, "window"),
        ({"costs": {"blocked": -1}}, "costs.blocked"),
        ({"costs": {"fuel": 1}}, "fuel"),
        ({"action_mode": "teleport"}, "action_mode"),
        ({"render_mode": "3d"}, "render_mode"),
        ({"scenario": "atlantis"}, "unknown scenario 'atlantis'"),
        ({"scenario": "grid,sise=3"}, "did you mean 'size'"),
        ({"scenario": 7}, "scenario"),
        ({"demand": "replay"}, "needs recorded days"),
        ({"demand_scale": 10**6}, "the most is"),
        ({"day": 0}, "needs demand='replay'"),
        ({"fleet": [1, 2, 3]}, "fleet has 3 entries for 2 regions"),
        ({"fleet": -1}, "fleet"),
        ({"travel_time": [1, 2]}, "the graph has 1 edges"),
        ({"booking_lead": [9, 1]}, "shortest, longest"),
        ({"booking_lead": "booked_at"}, "trips that have booked_at"),
        ({"lookahead": 100_000}, "bins"),
        ({"scenario": "chicago", "window": 1, "epoch": 1}, "too short"),
        ({"scenario": recorded_city([(1, 2, 0, 0)]), "forecast_error": 0.1}, "demand='sample'"),
        ({"scenario": recorded_city([(1, 2, 0, 0)]), "split": "test"}, "no test day"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_bad_settings_are_refused_with_their_reason(settings, cause):
    with pytest.raises(ValueError, match=cause):
        make(**settings)


UNUSUAL = {
    "one region": {"scenario": Scenario.from_rates(nx.empty_graph(1), 0.05, 300, horizon=2400)},
    "disconnected": {
        "scenario": Scenario.from_rates(
            nx.empty_graph(3), 0.02, 300, horizon=2400, destinations=np.ones((3, 3))
        )
    },
    "quiet cells": {
        "scenario": Scenario.from_rates(nx.path_graph(2), [[0, 0], [0.1, 0]], 300, horizon=2400)
    },
    "no demand": {"demand_scale": 0},
    "no reservations": {"book_ahead": 0},
    "only reservations": {"book_ahead": 1},
    "no drivers": {"fleet": 0},
    "short last window": {"window": 1000, "epoch": 500},
    "one long window": {"window": 86_400, "epoch": 43_200},
    "one-second windows": {"window": 1, "epoch": 1, "scenario": small_city(0)},
}


@pytest.mark.parametrize("settings", UNUSUAL.values(), ids=UNUSUAL)
@pytest.mark.parametrize("env_id", V1_IDS)
def test_unusual_cities_work_on_v1(env_id, settings):
    def within_bounds(observation):
        assert observation in env.observation_space
        return neutral_action(env)

    env = make(env_id, **settings)
    assert np.isfinite([play(env, 0, within_bounds)["cost"], *env.marginal_values().flat]).all()


@pytest.mark.parametrize("settings", UNUSUAL.values(), ids=UNUSUAL)
def test_unusual_cities_work_on_every_id(settings):
    def within_bounds(observation):
        assert observation in env.observation_space
        if env_id == REBALANCE:
            return neutral_action(env)
        admit = observation[env.observation_fields["room"][0]] > 0
        return (
            int(admit) if env_id == ADMISSION else np.append(admit - 0.5, neutral_action(env)[1:])
        )

    results = []
    for env_id in V0_IDS:
        env = make(env_id, **settings)
        results.append(play(env, 2**63 - 1, within_bounds))
    assert results[0] == results[1] == results[2]
    assert np.isfinite(list(results[0].values())).all()
    json.dumps([results[0], env.settings.to_dict()])


def test_a_rate_over_nothing_is_zero():
    metrics = play(make(demand_scale=0, fleet=None), 0)
    assert set(metrics.values()) == {0}


@every_id
def test_flat_and_dict_observations_hold_the_same_fields(env_id):
    flat, named = (make(env_id, "manhattan", observation_mode=mode) for mode in ("flat", "dict"))
    for env in (flat, named):
        env.reset(seed=0)
    for _ in range(5):
        scaled, plain = (env.step(neutral_action(env))[0] for env in (flat, named))
    fields, view = flat.observation_fields, named.view()
    assert list(fields) == list(plain) == list(named.observation_space)
    assert sorted(np.concatenate([p.ravel() for p in fields.values()])) == list(range(len(scaled)))
    for name in ("idle", "moving", "spare"):
        np.testing.assert_allclose(scaled[fields[name]] * view.spans, plain[name], rtol=1e-5)
    np.testing.assert_allclose(
        scaled[fields["outflow"]].T * view.spans, plain["outflow"].T, rtol=1e-5
    )
    left = np.array([10_800, view.window_end, view.next_epoch]) - view.time
    np.testing.assert_allclose(
        [scaled[fields["clock"]] * [10_800, 1200, 600], plain["clock"]], [left] * 2, rtol=1e-6
    )
    # A margin is shown in small units, since only a small one matters.
    assert np.abs(np.delete(scaled, fields.get("margin", []))).max() < 10


def test_the_offset_is_in_spans_of_the_expected_rides():
    env = make(scenario="manhattan")
    env.reset(seed=0)
    before, rides = env.view(), np.array([181, 256, 113, 105])
    env.step([1, -1, 0.5, 0, 0, 1, 0, -0.5])
    targets = before.targets + np.rint(np.array([1, -1, 0.5, 0]) * 2 * np.sqrt(rides))
    assert env.view().caps.tolist() == np.add(targets, [0, 32, 0, -10]).tolist()
    assert env.view().active.sum() + env.view().idle.sum() == targets.sum()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("fleet", [None, 1500])
def test_targets_action_reaches_the_same_supply_in_every_mode(mode, fleet):
    def policy(env):
        return lambda _: targets_action(env.view(), env.view().targets + 3, env.view().targets + 2)

    envs = [make(scenario="manhattan", action_mode=own, fleet=fleet) for own in ("flows", mode)]
    exact, found = (play(env, 0, policy(env)) for env in envs)
    assert found["cost"] == pytest.approx(exact["cost"], rel=0.02 if mode == "shares" else 0)


def test_what_cannot_be_done_is_cut_back_and_reported():
    city = recorded_city([(1100, 1101, 0, 0)], regions=3)
    env, none = make(scenario=city, action_mode="flows", book_ahead=0), np.zeros((3, 3), int)
    env.reset(seed=0)
    *_, info = env.step(flows_action(env.view(), Rebalancing(none, [0, 6, 0], [2, 0, 0])))
    assert (info["cut"], env.view().idle.tolist()) == (2, [0, 6, 0])
    moves = np.array([[0, 0, 0], [8, 0, 4], [0, 0, 0]])
    *_, info = env.step(flows_action(env.view(), Rebalancing(moves, [1, 0, 0], [0, 0, 0]), [0] * 3))
    assert (info["cut"], env.view().idle.tolist()) == (7, [4, 0, 2])
    with pytest.raises(ValueError, match="not adjacent"):
        flows_action(env.view(), Rebalancing(np.ones((3, 3)), [0] * 3, [0] * 3))


def test_masks_forbid_admitting_without_a_driver():
    env, seen = make(ADMISSION, fleet=5), set()

    def admit(_):
        view = env.view()
        assert env.action_masks().tolist() == [True, view.idle[view.request.origin] > 0]
        seen.add(bool(env.action_masks()[1]))
        return 1

    play(env, 0, admit)
    assert seen == {False, True}


def test_a_view_is_a_read_only_snapshot():
    env = make(scenario="manhattan-fleet")
    env.reset(seed=0)
    env.step(neutral_action(env))
    view = env.view()
    before = pickle.dumps(view)
    play(env, 1)
    assert pickle.dumps(view) == before
    with pytest.raises(dataclasses.FrozenInstanceError):
        view.time = 0
    parts = [*vars(view).values(), *view.under_way, *view.transfers, *vars(view.forecast).values()]
    assert not any(part.flags.writeable for part in parts if isinstance(part, np.ndarray))


def test_replays_draw_on_their_split_or_a_named_day():
    days = [
        Trips([1] * size, [9] * size, [0] * size, [0] * size, name=f"d{size}")
        for size in range(1, 6)
    ]
    city = Scenario.from_trips(nx.empty_graph(1), days, horizon=1200, test_days=["d4", "d5"])

    def sizes(**settings):
        env = make(scenario=city, demand="replay", book_ahead=0, **settings)
        return {play(env, seed)["requests"] for seed in range(40)}

    assert sizes(split="test") == {4, 5}
    assert sizes() == sizes(split="train") == {1, 2, 3}
    assert sizes(split="all") == {1, 2, 3, 4, 5}
    assert sizes(day="d2") == sizes(day=1) == {2}
    env = make(scenario=city, demand="replay", book_ahead=1, split="all")
    env.reset(seed=0, options={"day": "d3"})
    assert len(env.view().reservations.start) == 3
    assert env.view().forecast.rates.sum() * 1200 == pytest.approx(2)
    with pytest.raises(ValueError, match="'d9' is not among"):
        env.reset(options={"day": "d9"})


def test_unseeded_episodes_differ_and_seeded_ones_repeat():
    first, second = make(), make()
    assert play(first, None) != play(second, None)
    assert [play(first, 5), play(first, None)] == [play(second, 5), play(second, None)]
    assert play(first, 5) != play(first, None)


def test_an_unknown_setting_is_also_pythons_own_type_error():
    for kind in (TypeError, ValueError):
        with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
            make(frameskip=1)


@pytest.mark.parametrize("build", [make, lambda: gymnasium.make_vec(REBALANCE, 2, scenario="toy")])
def test_an_assigned_generator_decides_the_next_episodes(build):
    def episodes(first_seed, assigned):
        env = build()
        env.reset(seed=first_seed)
        env.np_random = np.random.default_rng(assigned)
        return [env.reset()[0].tolist() for _ in range(3)]

    assert episodes(1, 7) == episodes(2, 7) != episodes(1, 8)
