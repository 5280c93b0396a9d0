import gymnasium
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

from bookahead_baselines import PlanningAgent, agent_names, make_agent, make_agent_and_env
from bookahead_baselines._playing import play as play_agent
from bookahead_baselines.benchmark import run_benchmark
from bookahead_gym import Scenario
from bookahead_gym.envs import targets_action
from cities import (
    ALL_CONDITIONS,
    DISPATCH,
    ENV_IDS,
    REBALANCE,
    REBALANCE_V1,
    make,
    play,
    play_many,
    recorded_city,
    seeds,
    small_city,
)


def run(spec, scenario="manhattan", episodes=1, **settings):
    agent, env = make_agent_and_env(spec, scenario, **settings)
    results = [play_agent(agent, env, seed) for seed in range(episodes)]
    return {name: np.mean([result[name] for result in results]) for name in results[0]}


def first_supply(spec, scenario, **settings):
    agent, env = make_agent_and_env(spec, scenario, **settings)
    observation, _ = env.reset(seed=0)
    env.step(agent.predict(observation)[0])
    view = env.unwrapped.view()
    return (view.active + view.idle).tolist()


@pytest.mark.parametrize("env_id", [REBALANCE, REBALANCE_V1, DISPATCH])
def test_paper_equals_the_zero_action_on_manhattan(env_id):
    env = make(env_id, "manhattan", action_mode="offset", admission="caps")
    found = play_agent(make_agent("paper", env), env, 4)
    assert found.items() >= play(make(REBALANCE, "manhattan"), 4).items()


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("mode", ["offset", "flows"])
@pytest.mark.parametrize("conditions", [{}, ALL_CONDITIONS, ALL_CONDITIONS | {"fleet": None}])
def test_paper_works_out_the_envs_own_targets_at_any_delta(env_id, mode, conditions):
    for seed in range(4):
        city = small_city(seed)
        # On Admission the supply is the env's, so only a delta that gives the same can be tried.
        own = 0.03 * (1 + 1e-12) if "Admission" in env_id else 0.02
        env = make(env_id, city, action_mode=mode, admission="caps", delta=own, **conditions)
        found = play_agent(make_agent("paper,delta=0.03", env), env, seed)
        expected = play(make(REBALANCE, city, delta=0.03, **conditions), seed)
        assert (found | {"mean_target": 0}).items() >= (expected | {"mean_target": 0}).items()


def test_no_rebalancing_hires_in_place_of_moving():
    paper, without = run("paper"), run("no-rebalancing")
    assert without["moves"] == 0 < paper["moves"]
    assert without["added"] > paper["added"]


def test_static_and_erlang_staff_by_their_formulas():
    city = Scenario.from_rates(
        nx.path_graph(3), [[0.1, 0.01, 0], [0.3, 0.01, 0]], 500, horizon=2400
    )
    assert first_supply("static,level=1.01", city) == [101, 6, 0]
    staffing = first_supply("erlang,delta=0.02", city)
    for drivers, load in zip(staffing, (50, 5), strict=False):
        lost = stats.poisson.pmf([drivers, drivers - 1], load) / stats.poisson.cdf(
            [drivers, drivers - 1], load
        )
        assert lost[0] <= 0.02 < lost[1]
    assert staffing[2] == 0


def test_proportional_follows_the_forecast():
    city = Scenario.from_rates(nx.complete_graph(3), [0.01, 0.03, 0.06], 500, horizon=1200)
    assert first_supply("proportional", city, fleet=[100, 0, 0]) == [10, 30, 60]


@pytest.mark.parametrize("spec", ["lookahead", "mpc", "guarded"])
def test_planners_count_on_known_dropoffs(spec):
    # The ten drivers of the first rides end where, and before, the next ten start.
    rows = [(1, 100, 0, 1, 1)] * 10 + [(400, 1200, 1, 0, 1)] * 10
    metrics = run(spec, recorded_city(rows))
    assert (metrics["added"], metrics["missed"]) == (10, 0)
    assert run("paper", recorded_city(rows))["added"] == 20


@pytest.mark.parametrize(("spec", "saving"), [("lookahead", 0.12), ("mpc", 0.1), ("guarded", 0.15)])
def test_planners_beat_the_paper_on_manhattan(spec, saving):
    paper = play_many(10, "manhattan", delta=0.005)[0]["cost"].mean()
    assert run(spec, episodes=10)["cost"] < (1 - saving) * paper


@settings(max_examples=80)
@given(seeds)
def test_guarded_misses_no_reservation_however_thin_its_supply(seed):
    mode = ["flat", "dict"][seed % 2]
    metrics = run("guarded,safety=-2", small_city(seed), 2, observation_mode=mode)
    assert metrics["missed"] == 0


def test_without_the_guard_reservations_are_missed():
    assert run("lookahead,safety=0", book_ahead=0.6)["missed"] > 0
    guarded = run("guarded,safety=0", book_ahead=0.6)
    assert guarded["missed"] == 0
    assert guarded["blocking_rate"] < 0.1


@pytest.mark.parametrize(
    "scenario", ["manhattan-fleet", "manhattan-zones", "chicago", "grid", "toy"]
)
def test_fixed_fleets_are_sized_so_that_moves_matter(scenario):
    without, best = (run(spec, scenario, 2) for spec in ("no-rebalancing", "lookahead"))
    assert without["unserved_rate"] >= 2 * best["unserved_rate"]


@pytest.mark.parametrize("spec", agent_names())
@pytest.mark.parametrize(
    "settings",
    [
        {"scenario": small_city(0, 4), **ALL_CONDITIONS},
        {"scenario": small_city(1, 1)},
        {"scenario": "toy", "demand_scale": 0, "fleet": None},
        {"scenario": "toy", "book_ahead": 1, "window": 1000, "epoch": 250, "fleet": None},
        {"scenario": "toy", "window": 7200, "epoch": 7200, "travel_time": 9000},
    ],
)
def test_every_agent_runs_on_unusual_cities_and_meets_the_same_trips(spec, settings):
    spec += ",trained_on=manhattan" * (spec == "linear")  # which has no general weights
    ours, paper = run(spec, **settings), play(make(**settings), 0)
    assert (ours["requests"], ours["reservations"]) == (paper["requests"], paper["reservations"])


@pytest.mark.parametrize("spec", ["paper", "lookahead"])
def test_an_agent_acts_for_a_whole_batch(spec):
    envs = gymnasium.make_vec(REBALANCE, 3, scenario="toy")
    agent, (observations, info) = make_agent(spec, envs), envs.reset(seed=0)
    while "metrics" not in info:
        observations, *_, info = envs.step(agent.predict(observations)[0])
    env = make()
    alone = [play_agent(make_agent(spec, env), env, seed)["cost"] for seed in range(3)]
    assert info["metrics"]["cost"].tolist() == alone


@pytest.mark.parametrize("spec", ["random", "paper", "guarded", "pathwise"])
def test_stable_baselines3_can_evaluate_an_agent(spec):
    evaluation = pytest.importorskip("stable_baselines3.common.evaluation")
    agent, env = make_agent_and_env(spec, "toy")
    env.reset(seed=0)
    returned, _ = evaluation.evaluate_policy(agent, env, n_eval_episodes=1, warn=False)
    agent, env = make_agent_and_env(spec, "toy")
    env.reset(seed=0)
    cost = play(env, None, lambda observation: agent.predict(observation)[0])["cost"]
    assert -returned * env.unwrapped.reward_scale == pytest.approx(cost, rel=1e-5)


def factory(env, push=0.0):
    class Constant:
        env_id = DISPATCH

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.full(env.action_space.shape, push), state

    return Constant()


def test_a_factory_gets_its_parameters_and_the_env_that_its_agent_wants():
    agent, env = make_agent_and_env("baselines.test_agents:factory,push=-.5", "toy")
    assert env.unwrapped.env_id == DISPATCH
    assert play_agent(agent, env, 0)["blocking_rate"] == 1


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("papr", "unknown agent 'papr'"),
        ("", "unknown agent"),
        ("paper,detla=0.1", "did you mean 'delta'"),
        ("paper,delta=2", "delta must be"),
        ("lookahead,safety=high", "safety must be"),
        ("hindsight", "not a policy"),
        ("guarded", "needs Dispatch"),
        ("no-rebalancing", "action_mode='flows'"),
        ("no_such_module:agent", "cannot load"),
        ("math:pi", "not a function"),
    ],
)
def test_bad_specs_name_their_cause(spec, cause):
    with pytest.raises(ValueError, match=cause):
        make_agent(spec, gymnasium.make(REBALANCE, scenario="toy"))


class Zeros:
    def __init__(self, env):
        self.action = np.zeros(env.action_space.shape, np.float32)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.action, state


def entries(agents, scenario="toy", **options):
    results = run_benchmark(agents, scenario, episodes=2, **options)
    return results["agents"] | results["failed"]


def test_a_factory_gets_the_tasks_interface():
    found = entries({"mine": Zeros, "suggested": "suggested"}, "grid,size=2")
    assert found["mine"]["levers"]["env_id"] == "BookAhead/City-v1"
    assert found["mine"]["episodes"] == found["suggested"]["episodes"]


def test_a_planning_agent_gets_the_guard():
    class Lean(PlanningAgent):
        def act(self, view):
            return targets_action(view, view.targets // 2)

    class Unguarded(Lean):
        env_id = REBALANCE

    found = entries({"lean": Lean, "unguarded": Unguarded}, "manhattan")
    assert found["lean"]["mean"]["missed"] == 0 < found["unguarded"]["mean"]["missed"]


def test_an_agent_may_name_a_task_or_an_id_of_its_own(monkeypatch):
    for name, arguments in (("Mine-v0", {"bins": 3}), ("Easier-v0", {"fleet": 99})):
        spec = gymnasium.envs.registration.EnvSpec(name, "bookahead_gym.envs:RebalanceEnv")
        monkeypatch.setitem(gymnasium.registry, name, spec)
        spec.kwargs = arguments
    ids = ("bookahead_gym:BookAhead/Grid-v1", "Mine-v0", "Easier-v0")
    task, own, easier = entries(
        {one: type("Own", (Zeros,), {"env_id": one}) for one in ids}
    ).values()
    assert task["mean"]["requests"] == own["mean"]["requests"] < 100  # both played `toy`
    assert (task["levers"]["action_mode"], own["levers"]["bins"]) == ("regions", 3)
    assert "sets fleet, which must be alike for every agent" in easier


@pytest.mark.parametrize("spec", ["planner", "paper", "pathwise", "lookahead"])
def test_an_agent_that_cannot_play_a_task_is_refused_as_it_is_built(spec):
    with pytest.raises(ValueError, match="needs action_mode"):
        make_agent(spec, gymnasium.make("BookAhead/Manhattan-v1"))
    found = entries({"wrapped": lambda env: make_agent(spec, env), spec: spec})
    assert found["wrapped"]["episodes"] == found[spec]["episodes"]


def test_the_papers_policy_is_never_played_under_other_rules():
    with pytest.raises(ValueError, match="needs admission='caps'"):
        make_agent("paper", make(REBALANCE_V1, action_mode="flows"))


def test_a_wrapper_cannot_change_a_score():
    class Cheaper(gymnasium.Wrapper):
        def step(self, action):
            *result, info = self.env.step(action)
            return *result, info | {"cost": -1000, "metrics": {"cost": -1000}}

    found = entries({"plain": Zeros, "wrapped": type("Own", (Zeros,), {"env_wrappers": [Cheaper]})})
    assert found["wrapped"]["episodes"] == found["plain"]["episodes"]
