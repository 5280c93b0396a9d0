import json
import re
import shlex
import shutil
import zipfile

import numpy as np
import pytest
from scipy import stats

from bookahead_baselines import make_agent, make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines._tuning import TUNING_SEED
from bookahead_baselines.benchmark import run_benchmark
from cities import ADMISSION, DISPATCH, REBALANCE, counted_city, make
from commands import bookahead
from released.record import HERE

pytest.importorskip("sb3_contrib")

from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize

from bookahead_baselines.training import train
from bookahead_baselines.training._curve import curve_point, describe_gains
from bookahead_baselines.training._plan import make_plan
from bookahead_baselines.training._rewards import EarlyCharges
from bookahead_gym.envs._stepper import Stepper
from bookahead_gym.envs.sb3 import BookAheadVecEnv


def mean_costs(*agents, scenario="toy"):
    results = run_benchmark([str(agent) for agent in agents], scenario, episodes=40)
    assert not results["failed"]
    return [entry["mean"]["cost"] for entry in results["agents"].values()]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    outcome = bookahead("train", "--scenario", "toy", "--steps", 80_000, "--out", folder)
    assert outcome.status == 0, outcome.err
    return folder


@pytest.mark.slow
def test_ppo_learns_on_toy(trained):
    paper, learned, planned = mean_costs("paper", trained, "lookahead")
    assert learned < paper - 0.8 * (paper - planned)
    record = json.loads((trained / "training.json").read_text())
    assert record["curve"][0]["cost"] == record["paper_cost"]
    assert (trained / "curve.png").stat().st_size > 0
    assert list((trained / "tensorboard").glob("events.*"))


def test_a_graph_policy_runs_on_a_city_that_it_has_not_seen(trained):
    agent, env = make_agent_and_env(str(trained), "grid,size=3")
    assert play(agent, env, 0)["cost"] != play(make_agent("paper", env), env, 0)["cost"]
    with pytest.raises(ValueError, match="does not fit: it needs bins=4, not 6"):
        make_agent(str(trained), make(bins=6))


def test_a_graph_policy_treats_regions_alike_whatever_their_order():
    env = make(scenario="grid,size=3")
    observation, _ = env.reset(seed=0)
    agent, mirrored = make_agent("ppo", env), observation.copy()
    for name, positions in env.observation_fields.items():
        if name not in ("clock", "resizable"):
            mirrored[positions] = observation[positions[::-1]]  # the grid, turned by half a circle
    actions, turned = (agent.predict(one)[0].reshape(2, 9) for one in (observation, mirrored))
    assert np.ptp(actions[0]) > 0.01
    np.testing.assert_allclose(turned[:, ::-1], actions, atol=1e-4)


def test_imitation_starts_near_the_teacher(tmp_path):
    record = train(tmp_path, "toy", imitate="lookahead", steps=2000)
    assert record["curve"][0]["cost"] < 0.55 * record["paper_cost"]


@pytest.mark.parametrize(
    "options",
    [
        {"algo": "ppo", "steps": 5000},
        {"algo": "ppo", "network": "mlp", "steps": 5000, "settings": {"action_mode": "shares"}},
        {"algo": "ppo", "env": "dispatch", "steps": 1},
        {"algo": "ppo", "env": "rebalance-v1", "steps": 1},
        {"algo": "maskable-ppo", "env": "admission-v1", "steps": 1},
        {"algo": "sac", "steps": 200, "hyperparameters": {"learning_starts": 100}},
        {"algo": "maskable-ppo", "steps": 1, "settings": {"fleet": 8}},
        {"algo": "dqn", "steps": 600, "hyperparameters": {"learning_starts": 100}},
    ],
    ids=str,
)
def test_the_arrays_act_like_the_model(tmp_path, options):
    train(tmp_path, "toy", **options)
    arrays, env = make_agent_and_env(str(tmp_path), "toy", **options.get("settings", {}))
    # On so small a city, `moves` and `offset` have the same space.
    mode = ",action_mode=moves" * (options.get("env") == "rebalance-v1")
    model, other = make_agent_and_env(f"{tmp_path / 'model.zip'}{mode}", "toy")
    assert (other.unwrapped.env_id, other.action_space) == (env.unwrapped.env_id, env.action_space)
    model, (observation, _), terminated = (
        make_agent(str(tmp_path / "model"), env),
        env.reset(seed=0),
        False,
    )
    while not terminated:
        action = arrays.predict(observation)[0]
        np.testing.assert_allclose(action, model.predict(observation)[0], atol=1e-5)
        observation, _, terminated, _, _ = env.step(action)
    if json.loads((tmp_path / "policy.json").read_text())["network"] == "mlp":
        with pytest.raises(ValueError, match=r"trained on toy. does not fit: it reads"):
            make_agent_and_env(str(tmp_path), "manhattan")


def test_a_pathwise_policy_is_saved_loaded_and_resumed(tmp_path):
    first = train(tmp_path, "toy", algo="pathwise", steps=1000)
    record = train(tmp_path, "toy", algo="pathwise", steps=2000)
    assert (record["references"], record["start_steps"]) == (first["references"], 0)
    # The gains are those of the saved policy and of the agent `suggested`, played one by one.
    learned, suggested = (validation_costs(spec) for spec in (str(tmp_path), "suggested"))
    assert record["references"]["suggested"] == pytest.approx(suggested)
    assert np.mean(record["references"]["start"]) == record["curve"][0]["cost"]
    for name, reference in record["references"].items():
        interval = stats.ttest_rel(learned, reference).confidence_interval()
        assert record["curve"][-1]["versus"][name]["ci95"] == pytest.approx(interval, rel=1e-3)


def validation_costs(spec, episodes=64, **settings):
    agent, env = make_agent_and_env(spec, "toy", **settings)
    return [play(agent, env, TUNING_SEED + index)["cost"] for index in range(episodes)]


@pytest.mark.parametrize(
    "options",
    [
        ["--env", "rebalance-v1"],
        ["--env", "rebalance-v1", "--network", "mlp"],
        ["--algo", "sac"],
        ["--algo", "pathwise"],
        ["--algo", "dqn"],
        ["--algo", "maskable-ppo", "--env", "admission-v1"],
        ["--env", "dispatch-v1"],
    ],
    ids=" ".join,
)
def test_a_policy_that_was_never_trained_gained_nothing(tmp_path, options):
    outcome = bookahead("train", "--scenario", "toy", "--minutes", 0, "--out", tmp_path, *options)
    assert "Training gained nothing over its own start" in outcome.out, outcome.err
    record = json.loads((tmp_path / "training.json").read_text())
    assert record["curve"][-1]["versus"]["start"] == {"mean": 0, "ci95": [0, 0]}
    assert record["references"]["suggested"][:2] == pytest.approx(validation_costs("suggested", 2))
    if options == ["--env", "rebalance-v1"]:  # the graph network starts at the all-zero action
        assert record["curve"][-1]["versus"]["suggested"] == {"mean": 0, "ci95": [0, 0]}


@pytest.mark.parametrize(
    ("start", "suggested", "verdict"),
    [
        ([200, 201, 202], [110, 111, 113], "over both its own start and suggested"),
        (
            [200, 201, 202],
            [100, 140, 90],
            "nothing over suggested",
        ),  # cheaper, within the noise
        ([100, 101, 102], [110, 111, 113], "nothing over its own start"),
        ([90, 91, 92], [0, 0, 0], "nothing over its own start or over suggested"),
    ],
)
def test_only_a_gain_beyond_its_interval_counts(start, suggested, verdict):
    references = {"start": start, "suggested": suggested}
    record = {"references": references, "start_steps": 0, "replay": False}
    record["curve"] = [curve_point(1, [100, 101, 102], record)]
    assert describe_gains(record)[-1] == f"Training gained {verdict}."


def test_early_charges_are_the_cost_of_the_misses_that_the_cover_foresees():
    given = {"seed": 0, "scenario": "toy", "fleet": 2, "book_ahead": 0.9}
    scaled, plain = (
        BookAheadVecEnv("BookAhead/Admission-v1", 4, observation_mode=mode, **given)
        for mode in ("flat", "dict")
    )
    charged = EarlyCharges(scaled, scaled.cities)
    short = np.maximum(-plain.reset()["cover"], 0).sum(axis=1)
    assert short.any()
    dollars = charged._charges(charged.reset()) * scaled.cities.reward_scale
    np.testing.assert_allclose(dollars, short * scaled.cities.settings.costs.missed, rtol=1e-5)


def test_the_advice_gives_no_other_agent_the_policys_modes(tmp_path):
    options = ["--set", "admission=guard", "--set", "fleet=9", "--env", "rebalance-v1"]
    options += ["--set", "delta=0.1"]
    outcome = bookahead("train", "--scenario", "toy", "--minutes", 0, "--out", tmp_path, *options)
    advice = shlex.split(outcome.out.splitlines()[-1])
    assert [word for word in advice if "=" in word] == ["fleet=9", "delta=0.1"]
    results = bookahead(*advice[1:], "--episodes", 2, "--jobs", 1, "--json", "-").json["agents"]
    assert results[str(tmp_path)]["levers"]["admission"] == "guard"
    assert "suggested" in results[str(tmp_path)]["versus"]
    assert "note" not in results[str(tmp_path)]


@pytest.mark.parametrize("algo", ["ppo", "dqn", "pathwise"])
def test_the_report_names_the_settings_that_differ_from_training(tmp_path, algo):
    given = {"costs": {"blocked": 2}, "book_ahead": 0}
    train(tmp_path, "toy", algo=algo, settings=given, minutes=0)
    entry = run_benchmark([str(tmp_path)], "toy", episodes=1)["agents"][str(tmp_path)]
    changes = "book_ahead=0 (here 0.3), costs.blocked=2 (here 20)"
    assert entry["note"] == f"It was trained on toy with {changes}."
    assert make_agent_and_env(str(tmp_path), "toy", **given)[0].note == ""
    assert (
        "compliance=1 (here 0.5)"
        in make_agent_and_env(str(tmp_path), "toy", compliance=0.5)[0].note
    )


def test_a_released_policy_tells_its_settings_by_its_command():
    folder = str(HERE / "format-1" / "pathwise-run")
    agent, _ = make_agent_and_env(folder, "toy", costs={"blocked": 2, "late": 3})
    changes = "book_ahead=0 (here 0.3), costs.late=2 (here 3)"
    assert agent.note == f"It was trained on toy with {changes}."


def test_a_policy_that_numpy_1_saved_with_a_stray_array_opens(tmp_path):
    shutil.copytree(HERE / "format-1" / "pathwise-run", tmp_path, dirs_exist_ok=True)
    before = validation_costs(str(tmp_path), 1)
    with (
        zipfile.ZipFile(tmp_path / "policy.npz", "a") as arrays,
        arrays.open("allow_pickle.npy", "w") as stray,
    ):
        np.save(stray, False)
    assert validation_costs(str(tmp_path), 1) == before


@pytest.mark.parametrize("name", ["graph-run", "maskable-run", "pathwise-run"])
def test_a_released_run_loads_and_resumes(tmp_path, name):
    shutil.copytree(HERE / "format-1" / name, tmp_path, dirs_exist_ok=True)
    kept = json.loads((tmp_path / "training.json").read_text())
    if name != "pathwise-run":
        episodes = 64 if name == "graph-run" else 8
        costs = validation_costs(str(tmp_path / "model.zip"), episodes)
        assert np.mean(costs) == pytest.approx(kept["curve"][-1]["cost"], rel=1e-3)
    command = [*shlex.split(kept["identity"][0])[1:], "--out", tmp_path]
    outcome = bookahead(*command, "--steps", kept["steps"] + 1)
    assert outcome.status == 0, outcome.err
    record = json.loads((tmp_path / "training.json").read_text())
    assert record["curve"][: len(kept["curve"])] == kept["curve"]
    assert record["steps"] > kept["steps"]
    # A new start would be far from here: the one last update has a learning rate near zero.
    assert record["curve"][-1]["cost"] == pytest.approx(kept["curve"][-1]["cost"], rel=0.02)
    # Two runs' starts cannot be made again: an imitation's length follows the steps, and a new
    # pathwise network has another last layer.
    start = kept["curve"][0 if name == "maskable-run" else -1]
    assert record["start_steps"] == start["steps"]
    assert np.mean(record["references"]["start"]) == pytest.approx(start["cost"], rel=1e-3)


def test_an_interrupted_run_resumes_and_nothing_is_overwritten_unasked(tmp_path):
    def interrupt(done, total):
        if done > 10_000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, "toy", steps=18_000, progress=interrupt)
    kept, seen = json.loads((tmp_path / "training.json").read_text()), []
    with pytest.raises(FileExistsError, match="another run"):
        train(tmp_path, "toy", steps=18_000, seed=1)
    record = train(tmp_path, "toy", steps=18_000, progress=lambda done, _: seen.append(done))
    assert 0 < kept["steps"] < seen[0] < seen[-1] == 18_000
    assert record["curve"][: len(kept["curve"])] == kept["curve"]
    assert "finished" in bookahead(*shlex.split(record["command"])[1:], "--out", tmp_path).err
    assert train(tmp_path, "toy", minutes=0, overwrite=True)["steps"] < 1000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--algo", "a3c"], "algo must be one of"),
        (["--algo", "dqn", "--env", "rebalance"], "must be one of 'ppo', 'sac'"),
        (["--algo", "sac", "--network", "graph"], "graph network needs"),
        (["--imitate", "nobody"], "unknown agent"),
        (["--imitate", "guarded"], "needs BookAhead/Dispatch-v0"),
        (["--steps", "0"], "steps"),
        (["--set", "threads=2"], "unknown setting"),
        (["--set", "observation_mode=dict"], "flat"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, arguments, cause):
    outcome = bookahead("train", "--scenario", "toy", "--out", tmp_path / "run", *arguments)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert cause in outcome.err


def test_a_users_own_zip_is_used_with_its_normalisation(tmp_path):
    envs = VecNormalize(BookAheadVecEnv(REBALANCE, 4, scenario="toy", observation_mode="dict"))
    model = PPO("MultiInputPolicy", envs, n_steps=32, seed=0).learn(128)
    model.save(tmp_path / "mine")
    envs.save(tmp_path / "vec_normalize.pkl")
    agent, env = make_agent_and_env(str(tmp_path / "mine.zip"), "toy")
    observation, _ = env.reset(seed=0)
    expected = model.predict(envs.normalize_obs(observation), deterministic=True)[0]
    np.testing.assert_array_equal(agent.predict(observation)[0], expected)
    raw = make_agent(f"{tmp_path}/mine.zip,normalize=false", env)
    assert not np.allclose(raw.predict(observation)[0], expected)
    outcome = bookahead("benchmark", "--agent", tmp_path / "mine.zip")
    assert (outcome.status, "does not fit this scenario" in outcome.err) == (2, True)


@pytest.mark.parametrize("env_id", [REBALANCE, ADMISSION, DISPATCH])
def test_a_zip_tells_its_environment(tmp_path, env_id):
    A2C("MlpPolicy", make(env_id, "grid,size=1")).save(tmp_path / "mine")
    assert make_agent_and_env(str(tmp_path / "mine"), "grid,size=1")[1].unwrapped.env_id == env_id


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("policy.json", b"{", "cannot load the policy"),
        ("policy.json", b'{"format": 2}', "newer"),
        ("policy.json", b'{"format": 1}', "lacks the field 'network'"),
        ("policy.npz", b"PK", "cannot load the policy"),
        ("model.zip", b"<html>", "not a model"),
    ],
)
def test_damaged_policies_are_refused(tmp_path, trained, name, content, cause):
    for own in ("policy.json", "policy.npz"):
        (tmp_path / own).write_bytes((trained / own).read_bytes())
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        make_agent(str(tmp_path / name), make())


@pytest.mark.parametrize(("algo", "steps"), [("ppo", 64), ("pathwise", 1)])
def test_a_replay_trains_and_validates_on_training_days_alone(algo, steps, tmp_path, monkeypatch):
    city, replayed, reset = counted_city(1, 2), [], Stepper.reset

    def watched(self, *arguments):
        replayed.append({day.name for day in self.setup.days})
        return reset(self, *arguments)

    monkeypatch.setattr(Stepper, "reset", watched)
    train(tmp_path, city, algo=algo, steps=steps)
    assert len(replayed) > 3
    assert all(days == set(city.train_days) for days in replayed)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({}, None),
        ({"demand": "sample"}, "sampled demand.* 4 real training days.*--set demand=replay"),
        ({"split": "all"}, "2 of the scenario's test days"),
        ({"day": "2024-05-18"}, "1 of the scenario's test days"),
        ({"day": "2024-05-06"}, None),
    ],
)
def test_training_says_when_it_uses_the_wrong_days(settings, warning, recwarn):
    make_plan(counted_city(1, 2), settings)
    make_plan("toy")
    said = [str(one.message) for one in recwarn if "this run" in str(one.message)]
    assert [bool(re.search(warning, text)) for text in said] == [True] * bool(warning)
