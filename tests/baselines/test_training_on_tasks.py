"""The network that regions share, hyperparameters from the user, and training on a whole suite."""

import json
import shlex

import gymnasium
import networkx as nx
import numpy as np
import pytest

from bookahead_baselines import make_agent, make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines._tuning import TUNING_SEED
from bookahead_baselines.benchmark import run_benchmark
from bookahead_baselines.policies._plain_network import RegionRows
from bookahead_gym.envs import task_ids
from commands import bookahead

pytest.importorskip("sb3_contrib")

from stable_baselines3 import PPO

from bookahead_baselines.training import _suite, train, train_suite
from bookahead_baselines.training._plan import REGION_MODES, make_plan
from bookahead_baselines.training._regions import Credit, RegionEnvs
from bookahead_gym.envs.sb3 import BookAheadVecEnv

V1, CITY = "BookAhead/Rebalance-v1", "grid,size=3"


@pytest.mark.parametrize("scenario", ["grid,size=1", "toy", CITY])
def test_a_regions_row_has_its_own_features_and_the_citys(scenario):
    env = gymnasium.make(V1, scenario=scenario, observe_today=True, **REGION_MODES).unwrapped
    rows, fields = RegionRows(env), env.observation_fields
    positions = rows.split(np.arange(env.observation_space.shape[0])[None])
    everywhere = set.intersection(*map(set, positions))
    assert set(fields["clock"]) <= everywhere
    assert set(positions.ravel()) == set(range(env.observation_space.shape[0]))
    assert [fields["idle"].tolist()] == [c for c in positions.T.tolist() if fields["idle"][0] in c]
    entries = np.arange(2 * env.action_space.shape[0]).reshape(2, -1, rows.regions)
    by_region = [entries[city, :, region] for city in range(2) for region in range(rows.regions)]
    np.testing.assert_array_equal(rows.join(np.array(by_region)), entries.reshape(2, -1))


def test_credit_is_the_nearby_reward_beyond_that_of_the_twins():
    line = nx.path_graph(3)
    own = np.array([[4, 0, 8], [0, 0, 0], [1, 2, 3], [1, 2, 3]], np.float32)
    credit = Credit.over(line, twins=2, decay=0.25)(own.ravel()).reshape(4, 3)
    np.testing.assert_allclose(credit, [[3, 6, 4.5], [-3, -6, -4.5], [0, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(Credit.over(line, twins=1, decay=1)(own)[:, 0], own.sum(axis=1))


def test_twins_meet_the_same_trips_in_every_episode_and_regions_share_out_the_cost():
    cities = BookAheadVecEnv(V1, 4, scenario=CITY, regional_costs=True, **REGION_MODES)
    envs = RegionEnvs(cities, twins=2, credit=None)
    envs.seed(5)
    envs.reset()
    for wild in (True, False):  # the twins act differently in the first episode only
        total, dones, rng = 0, [False], np.random.default_rng(0)
        while not dones[0]:
            actions = wild * rng.uniform(-1, 1, (envs.num_envs, *envs.action_space.shape))
            _, rewards, dones, infos = envs.step(actions.astype(np.float32))
            total = total + rewards.reshape(4, 9).sum(axis=1)
        returns = [info["episode"]["r"] for info in infos if info]
        np.testing.assert_allclose(total / total[0], np.divide(returns, returns[0]), rtol=1e-4)
    assert total[0] == total[1] != total[2] == total[3]


@pytest.mark.parametrize(("algo", "steps"), [("ppo", 4000), ("sac", 1500), ("linear", 900)])
def test_the_saved_network_starts_at_suggested_and_acts_as_it_was_validated(tmp_path, algo, steps):
    record = train(tmp_path, CITY, algo=algo, network="regions", steps=steps)
    assert record["references"]["start"] == record["references"]["suggested"]
    agent, env = make_agent_and_env(str(tmp_path), CITY)
    count = len(record["references"]["start"])
    costs = [play(agent, env, TUNING_SEED + index)["cost"] for index in range(count)]
    assert np.mean(costs) == pytest.approx(record["curve"][-1]["cost"], rel=1e-4)
    assert record["curve"][-1]["cost"] != record["curve"][0]["cost"]
    assert not run_benchmark([str(tmp_path)], "grid,size=2", episodes=1)["failed"]
    if algo != "linear":
        with pytest.raises(ValueError, match="name its folder"):
            make_agent_and_env(str(tmp_path / "model.zip"), CITY)


@pytest.mark.parametrize("algo", [None, "linear"])
def test_the_default_learner_and_the_linear_search_learn(tmp_path, algo):
    train(tmp_path, CITY, algo=algo, steps=60_000)
    agents = run_benchmark([str(tmp_path), "suggested"], CITY, episodes=20)["agents"]
    assert agents[str(tmp_path)]["versus"]["suggested"]["ci95"]["cost"][1] < 0


@pytest.mark.parametrize("task", task_ids()[:2])
def test_a_task_id_gives_its_scenario_and_modes(task):
    plan, own = make_plan(env=task), gymnasium.spec(task).kwargs
    assert (plan.scenario.name, plan.algorithm, plan.network) == (own["scenario"], "ppo", "regions")
    assert REGION_MODES.items() <= plan.settings.items()
    for named in ("manhattan", "toy"):
        assert make_plan(named, env=task).scenario.name == named


def test_an_id_with_no_version_means_what_it_does_to_gymnasium(tmp_path):
    train(tmp_path, "toy", env="BookAhead/Rebalance", minutes=0)
    trained = json.loads((tmp_path / "policy.json").read_text())["env_id"]
    assert trained == gymnasium.make("BookAhead/Rebalance", scenario="toy").spec.id


@pytest.mark.parametrize("task", task_ids()[1::2])
def test_a_users_zip_of_a_task_id_needs_no_parameter(tmp_path, task):
    env = gymnasium.make(task)
    PPO("MlpPolicy", env, n_steps=64).save(tmp_path / "mine")
    _, found = make_agent_and_env(str(tmp_path / "mine.zip"), env.unwrapped.scenario)
    settings = [one.unwrapped.settings.to_dict() for one in (env, found)]
    assert (found.unwrapped.env_id, settings[1]) == ("BookAhead/City-v1", settings[0])


def test_hyperparameters_reach_the_model_and_name_the_run(tmp_path):
    hyper = ["gamma=0.5", "net_arch=[7]", "n_envs=4", "learning_rate=0.02", "batch_size=64"]
    options = ["train", "--scenario=toy", "--network=regions", "--steps=1", "--out", tmp_path]
    outcome = bookahead(*options, *(f"--hyper={pair}" for pair in hyper))
    assert outcome.status == 0, outcome.err
    model = PPO.load(tmp_path / "model.zip")
    assert (model.gamma, model.n_envs, model.learning_rate) == (0.5, 4 * 2, 0.02)
    assert make_agent(str(tmp_path), gymnasium.make(V1, scenario="toy", **REGION_MODES))
    assert np.load(tmp_path / "policy.npz")["bias_0"].shape == (7,)
    assert "another run" in bookahead(*options).err
    command = json.loads((tmp_path / "training.json").read_text())["command"]
    assert "finished" in bookahead(*shlex.split(command)[1:], "--out", tmp_path).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--hyper gama=0.9", "did you mean 'gamma'"),
        ("--hyper gamma=2", "gamma must be a number from 0 to 1"),
        ("--hyper ent_coef=auto", "ent_coef must be a number"),
        ("--network regions --hyper n_envs=7", "must divide n_envs"),
        ("--algo pathwise --hyper gamma=1", "pathwise takes no hyperparameters"),
        ("--set action_mode=moves", "has its own action"),
        ("--seeds 2", "--seeds needs --suite"),
        ("--suite challenge --scenario toy", "--task"),
        ("--suite challenge --task toy", "unknown task"),
        ("--suite challenge --task manhattan --env BookAhead/Grid-v1", "a suite has its own tasks"),
        ("--suite challenge --hyper tau=0.1", "unknown hyperparameter"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, arguments, cause):
    outcome = bookahead("train", "--out", tmp_path / "run", "--minutes=0", *arguments.split())
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert cause in outcome.err


def test_a_suite_resumes_and_prints_the_command_that_scores_it(tmp_path, monkeypatch):
    out, started, run_plan = tmp_path / "a [b]", [], _suite.run_plan

    def fails_once(plan, path, **options):
        started.append(path.relative_to(out).as_posix())
        if len(started) == 1:
            raise MemoryError("no room")
        return run_plan(plan, path, **options)

    monkeypatch.setattr(_suite, "run_plan", fails_once)
    options = ["--suite=challenge", "--task=manhattan", "--seeds=2", "--steps=1", "--jobs=1"]
    first = bookahead("train", *options, "--out", out)
    assert (first.status, "seed-0: It failed: MemoryError: no room" in first.out) == (1, True)
    second = bookahead("train", *options, "--out", out)
    assert started == ["manhattan/seed-0", "manhattan/seed-1", "manhattan/seed-0"]
    results = bookahead(*shlex.split(second.out.splitlines()[-1])[1:], "--jobs=1", "--json=-").json
    assert results["partial"]
    assert len(results["tasks"]["manhattan"]["agents"]["trained"]["runs"]) == 2
    assert "holds another run" in bookahead("train", *options, "--algo=sac", "--out", out).err


@pytest.mark.slow
def test_workers_train_what_one_process_does(tmp_path):
    options = {"tasks": ["manhattan"], "steps": 1, "seed": 4}
    options["hyperparameters"] = {"final_learning_rate": 0.01, "n_envs": 8, "batch_size": 288}
    alone = train_suite(tmp_path / "alone", seeds=1, **options)["manhattan/seed-4"]
    shared = train_suite(tmp_path / "shared", seeds=2, jobs=2, **options)
    costs = [record["curve"][-1]["cost"] for record in (alone, *shared.values())]
    assert costs[0] == costs[1] != costs[2]


def test_a_suite_that_was_overwritten_and_interrupted_resumes(tmp_path):
    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    options = {"tasks": ["manhattan"], "seeds": 2, "steps": 1}
    train_suite(tmp_path, **options)
    with pytest.raises(KeyboardInterrupt):
        train_suite(tmp_path, algo="linear", overwrite=True, progress=interrupt, **options)
    first, seen = (tmp_path / "manhattan/seed-0/policy.npz").stat().st_mtime_ns, []
    train_suite(tmp_path, algo="linear", progress=lambda done, _: seen.append(done), **options)
    assert seen == [1, 2]
    assert (tmp_path / "manhattan/seed-0/policy.npz").stat().st_mtime_ns == first


def test_the_command_that_scores_a_suite_names_only_its_own_runs(tmp_path):
    options = ["train", "--suite=challenge", "--task=manhattan", "--minutes=0", "--jobs=1"]
    bookahead(*options, "--out", tmp_path, "--algo=linear", "--seeds=3")
    again = bookahead(*options, "--out", tmp_path, "--seeds=1", "--start=general", "--overwrite")
    results = bookahead(*shlex.split(again.out.splitlines()[-1])[1:], "--jobs=1", "--json=-").json
    assert len(results["tasks"]["manhattan"]["agents"]["trained"]["runs"]) == 1
