"""Episodes under `vary`, against environments in which the drawn settings are fixed."""

import collections
import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from bookahead_baselines import make_agent, make_agent_and_env
from bookahead_baselines.agents._base import MODES
from bookahead_gym import Trips
from bookahead_gym.envs import RebalanceEnv
from bookahead_gym.envs.multiagent import parallel_env
from bookahead_gym.simulator.building.varying import TYPICAL, value_of
from bookahead_gym.support.specs import nest
from cities import (
    ADMISSION_V1,
    DISPATCH_V1,
    REBALANCE,
    REBALANCE_V1,
    counted_city,
    make,
    random_action,
    small_city,
)

PRICES = {f"costs.{name}": [1, 7.5] for name in ("blocked", "idle", "per_minute")}
DEMAND = {"book_ahead": [0, 0.8], "demand_scale": [0.5, 3], "fleet": [5, 30]}
ERRORS = {"forecast_error": [0, 0.7], "surge_chance": [0, 0.3], "duration_error": [0, 0.5]}
QUEUES = {"max_wait": [0, 40], "grace": [10, 30], "reach": [0, 55], "travel_time": [0, 25]}
DRIVERS = {"compliance": [1, 0.6], "driver_turnover": [0, 10], "delta": [0.01, 0.2]}
BOOKINGS = {"booking_lead": [0, 70], "cancellation": [0, 0.4], "costs.missed": [10, 500]}


def drawn(settings, vary):
    return {key: value_of(settings, key) for key in vary}


def plain_view(env):
    view = env.view()
    fields = dict(vars(view), forecast=vars(view.forecast), today=view.today.factors, graph=None)
    fields["streams"] = [(vars(part), share) for part, share in view.streams]
    return fields | {"settings": dataclasses.replace(view.settings, observe_settings=None)}


def rest_of(env, seed):
    """All that an episode shows from now on, under random actions."""
    rng, seen, terminated = np.random.default_rng(seed), [], False
    while not terminated:
        step = env.step(random_action(env, rng))
        seen, terminated = [*seen, step, plain_view(env)], step[2]
    values = env.marginal_values() if env.env_id.endswith("v1") else None
    return seen, env.event_log(), values, env.reward_scale


def concert(rng):
    start = rng.integers(1, 150, 60)
    return Trips(start, start + 30, [0] * 60, [1] * 60)


@pytest.mark.parametrize(
    ("env_id", "city", "vary", "settings"),
    [
        (REBALANCE_V1, small_city, PRICES, {"regional_costs": True}),
        (REBALANCE_V1, small_city, DEMAND, {"observation_mode": "graph"}),
        (REBALANCE_V1, small_city, ERRORS, {"observe_today": True, "flat_metrics": True}),
        (REBALANCE_V1, small_city, QUEUES, {"lookahead": 120}),
        (REBALANCE_V1, small_city, BOOKINGS, {"booking_control": True}),
        (REBALANCE_V1, small_city, DEMAND, {"demand": concert}),
        (REBALANCE_V1, counted_city, DEMAND, {"split": "all"}),
        (
            REBALANCE_V1,
            small_city,
            PRICES,
            {"action_mode": "regions", "observation_mode": "compact"},
        ),
        (REBALANCE, small_city, DRIVERS, {"observation_mode": "dict"}),
        (ADMISSION_V1, small_city, DEMAND | {"demand_scale": [0.2, 0.5]}, {}),
        (DISPATCH_V1, small_city, ERRORS, {"action_mode": "offset"}),
    ],
)
def test_an_episode_equals_one_with_the_drawn_settings_fixed(env_id, city, vary, settings):
    city, settings = city(1, 3), settings | {"event_log": True}
    env, met = make(env_id, city, vary=vary, **settings), set()
    for episode in range(4):
        first = env.reset(seed=None if episode else 5)
        values = drawn(env.settings, vary)
        met.add(tuple(values.values()))
        fixed = make(env_id, city, observe_settings=sorted(vary), **settings, **nest(values))
        for earlier in range(episode + 1):
            expected = fixed.reset(seed=None if earlier else 5)
        np.testing.assert_equal(first, expected)
        assert (env.observation_space, env.day) == (fixed.observation_space, fixed.day)
        np.testing.assert_equal(rest_of(env.fork(3), 1), rest_of(fixed.fork(3), 1))
        np.testing.assert_equal(rest_of(env, 0), rest_of(fixed, 0))
    assert len(met) > 1


def test_every_key_can_vary_and_is_shown_in_its_place():
    for key in TYPICAL:
        values = [0.25, 0.5] if 0 < TYPICAL[key] <= 1 else [2, 4]
        env = make(REBALANCE_V1, vary={key: values}, observation_mode="dict", grace=9)
        for value in values:
            assert env.reset(options={key: value})[0]["settings"] == [value]
            assert value_of(env.view().settings, key) == value


def test_the_scaled_settings_come_last_and_change_no_other_field():
    vary = {"costs.idle": [0.25, 0.75], "book_ahead": [0.3, 0]}
    env, hidden = (make(REBALANCE_V1, vary=vary, observe_settings=keys) for keys in (None, []))
    options = {"costs.idle": 0.75, "book_ahead": 0.3}
    expected = make(REBALANCE_V1, **nest(options)).reset(seed=0)[0]
    np.testing.assert_array_equal(hidden.reset(seed=0, options=options)[0], expected)
    np.testing.assert_array_equal(env.reset(seed=0, options=options)[0], [*expected, 1, 2])
    assert env.observation_fields["settings"].tolist() == [len(expected), len(expected) + 1]
    agents = parallel_env("toy", env_id="BookAhead/Rebalance-v1", vary=vary)
    for own in agents.reset(options=options)[0].values():
        assert own[agents.observation_fields["settings"]].tolist() == [1, 2]


def test_values_are_drawn_evenly_and_apart_and_a_pick_lasts_one_episode():
    vary = {"costs.idle": [1, 2, 3], "fleet": [4, 5]}
    envs = gymnasium.make_vec(REBALANCE, 600, scenario=small_city(0, 1), vary=vary)

    def draws(**reset):
        envs.reset(**reset)
        return [
            tuple(drawn(envs._stepper.batch.setup_of(i).settings, vary).values())
            for i in range(600)
        ]

    free = draws(seed=0)
    assert draws(seed=0, options={"fleet": 5}) == [(idle, 5) for idle, _ in free]
    for counts in map(collections.Counter, (free, draws())):
        assert len(counts) == 6
        assert all(abs(count - 100) < 30 for count in counts.values())  # 3.3 standard deviations


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("env_id", [REBALANCE_V1, ADMISSION_V1])
def test_the_cities_of_a_batch_each_follow_their_own_settings(env_id, mode):
    vary = {"costs.idle": [1, 7], "costs.per_minute": [0, 9], "demand_scale": [0.1, 0.3]}
    given = {"scenario": small_city(1, 2), "vary": vary, "flat_metrics": True}
    envs = gymnasium.make_vec(env_id, 4, autoreset_mode=mode, threads=2, **given)
    singles = gymnasium.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, **given)
    np.testing.assert_equal(envs.reset(seed=0), singles.reset(seed=0))
    episodes, action = 0, np.ones(envs.action_space.shape, int) * (env_id == ADMISSION_V1)
    for step in range(40):
        envs = pickle.loads(pickle.dumps(envs)) if step == 12 else envs
        (*ours, info), (*theirs, expected) = envs.step(action), singles.step(action)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal(*(one.get("final_info", one)["cost"] for one in (info, expected)))
        assert envs.reward_scale.tolist() == [*singles.get_attr("reward_scale")]
        for index in np.flatnonzero(ours[2]) if mode is AutoresetMode.NEXT_STEP else ():
            own = singles.envs[index].unwrapped
            np.testing.assert_array_equal(envs.marginal_values(index), own.marginal_values())
        episodes += ours[2].sum()
    assert episodes > 4


@pytest.mark.parametrize("spec", ["paper", "lookahead", "mpc", "planner", "guarded", "pathwise"])
def test_an_agent_keeps_nothing_of_another_episodes_settings(spec):
    vary = {"costs.idle": [0.25, 9], "demand_scale": [1, 3], "book_ahead": [0.1, 0.7]}
    _, usual = make_agent_and_env(spec, small_city(1, 3))
    modes = {name: getattr(usual.unwrapped.settings, name) for name in MODES}

    def last_cost(*choices):
        own = modes | {"observe_settings": []}
        env = make(usual.unwrapped.env_id, small_city(1, 3), vary=vary, **own)
        agent = make_agent(spec, env)
        for choice in choices:
            options = {key: values[choice] for key, values in vary.items()}
            observation, info = env.reset(seed=0, options=options)
            while "metrics" not in info:
                observation, *_, info = env.step(agent.predict(observation, deterministic=True)[0])
        return info["metrics"]["cost"]

    assert last_cost(0, 1) == last_cost(1)


def test_the_bounds_of_flows_are_the_widest():
    env = make(action_mode="flows", vary={"demand_scale": [1, 50, 2]})
    assert env.action_space == make(action_mode="flows", demand_scale=50).action_space


def test_stable_baselines_picks_values_and_reads_each_citys_settings():
    sb3 = pytest.importorskip("bookahead_gym.envs.sb3")
    envs = sb3.BookAheadVecEnv(REBALANCE_V1, 8, seed=0, scenario="toy", vary={"fleet": [3, 9]})
    envs.set_options({"fleet": 9})
    envs.reset()
    assert [one.fleet for one in envs.get_attr("settings")] == [9] * 8
    while not envs.step(np.zeros((8, *envs.action_space.shape)))[2].any():
        pass
    fleets = [one.fleet for one in envs.get_attr("settings")]
    assert fleets == [view.idle.sum() for view in envs.env_method("view")]
    assert set(fleets) == {3, 9}


def test_costs_and_gradients_equal_those_with_the_drawn_settings_fixed():
    torch = pytest.importorskip("torch")
    from bookahead_gym.envs.differentiable import DifferentiableEnv

    def slopes(env, seed):
        observation, done, total = env.reset(seed=seed), False, 0
        weight = torch.full((env.num_envs, 1), 0.3, requires_grad=True)
        while not done:
            origins = observation["edge_index"][0]
            moves = weight * observation["free"][:, origins] * observation["city"][:, -1:]
            prices = weight[..., None].expand(-1, 3, 3) / 2
            observation, cost, done = env.step(moves, prices=prices)
            total = total + cost
        total.sum().backward()
        return np.column_stack([total.detach(), weight.grad, env.metrics["cost"]])

    vary = {"costs.blocked": [5, 50], "demand_scale": [1, 9], "fleet": [20, 60]}
    env = DifferentiableEnv(small_city(1, 3), 4, vary=vary)
    for index, row in enumerate(slopes(env, 0)):
        values = nest(drawn(env.view(index).settings, vary))
        fixed = DifferentiableEnv(small_city(1, 3), 1, observe_settings=list(vary), **values)
        np.testing.assert_array_equal(row, slopes(fixed, index)[0])
        assert row.all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"vary": {"bins": [2, 3]}}, "bins cannot vary: it would change the spaces"),
        ({"vary": {"window": [600]}}, "window cannot vary: it would change the spaces"),
        ({"vary": {"fleet": [5, None]}}, "another action space"),
        ({"vary": {"travel_time": [0, 900]}}, "would change the observation's look-ahead"),
        ({"vary": {"on_block": ["drop"]}}, "cannot take on_block; it takes costs.blocked"),
        ({"vary": {"cost.idle": [1]}}, "did you mean 'costs.idle'"),
        ({"vary": {"fleet": 5}}, "a list of values for fleet"),
        ({"vary": {"fleet": []}}, "a list of values for fleet"),
        ({"vary": ["fleet"]}, "must be a mapping"),
        ({"vary": {"book_ahead": [0.5, 2]}}, "book_ahead must be a number from 0 to 1"),
        ({"vary": {"book_ahead": [None]}}, "must be numbers"),
        ({"vary": {"demand_scale": [1, 10**6]}}, "the most is"),
        ({"vary": {"fleet": range(40), "grace": range(40)}}, "1,600 combinations"),
        ({"observe_settings": ["fleet"], "fleet": None}, "only where that is one number"),
        ({"observe_settings": ["bins"]}, "cannot take bins"),
    ],
)
def test_what_cannot_vary_is_refused_with_the_reason(settings, message):
    with pytest.raises(ValueError, match=message):
        make(REBALANCE_V1, **settings)


def test_a_reset_picks_only_among_the_values():
    env = make(vary={"fleet": np.array([3, 9])})
    for options, message in (({"fleet": 4}, "which are 3, 9"), ({"delta": 0.1}, "unknown reset")):
        with pytest.raises(ValueError, match=message):
            env.reset(options=options)


def test_a_setting_cannot_be_assigned():
    env, envs = gymnasium.make(REBALANCE), gymnasium.make_vec(REBALANCE, 2, "sync")
    for assign in (
        lambda: setattr(env.unwrapped, "book_ahead", 0.5),
        lambda: env.set_wrapper_attr("book_ahead", 0.5),
        lambda: envs.set_attr("book_ahead", 0.5),
        lambda: setattr(gymnasium.make_vec(REBALANCE, 2), "costs", {"idle": 1}),
        lambda: setattr(parallel_env(), "fleet", 5),
    ):
        with pytest.raises(AttributeError, match="fixed when an environment is made"):
            assign()

    class Mine(RebalanceEnv):
        pass

    own = Mine("toy")
    own.window = "a subclass's own attribute"
    assert own.settings.window != own.window
