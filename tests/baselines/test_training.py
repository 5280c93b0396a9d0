import base64
import json
import pathlib
import shlex
import shutil
import zipfile

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from bookahead_baselines import make_agent, make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines._tuning import TUNING_SEED
from bookahead_baselines.benchmark import run_benchmark
from bookahead_gym import Scenario
from cities import ADMISSION, DISPATCH, REBALANCE, counted_city, make
from commands import bookahead
from released.record import HERE

pytest.importorskip("sb3_contrib")

from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize

from bookahead_baselines.training import train
from bookahead_baselines.training._curve import curve_point, describe_gains
from bookahead_gym.envs._stepper import Stepper
from bookahead_gym.envs.sb3 import BookAheadVecEnv


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    outcome = bookahead("train", "--scenario", "toy", "--steps", 1, "--out", folder)
    assert outcome.status == 0, outcome.err
    return folder


def test_a_pathwise_policy_is_saved_loaded_and_resumed(tmp_path):
    first = train(tmp_path, "toy", algo="pathwise", steps=1000)
    record = train(tmp_path, "toy", algo="pathwise", steps=2000)
    assert record["references"] == first["references"]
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


@pytest.mark.parametrize("algo", ["ppo", "sac", "linear", "pathwise"])
def test_a_policy_that_was_never_trained_gained_nothing(tmp_path, algo):
    outcome = bookahead(
        "train", "--scenario", "toy", "--minutes", 0, "--out", tmp_path, "--algo", algo
    )
    assert "Training gained nothing over its own start" in outcome.out, outcome.err
    record = json.loads((tmp_path / "training.json").read_text())
    assert record["curve"][-1]["versus"]["start"] == {"mean": 0, "ci95": [0, 0]}
    assert record["references"]["suggested"][:2] == pytest.approx(validation_costs("suggested", 2))
    if algo != "pathwise":  # these start at the all-zero action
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
    references = {"start": start, "suggested": suggested, "general": [999] * 3}
    record = {"references": references, "steps": 1, "kept": 0, "replay": False}
    record["curve"] = [curve_point([100, 101, 102], record)]
    assert describe_gains(record)[-1] == f"Training gained {verdict}."


def test_the_advice_gives_no_other_agent_the_policys_modes(tmp_path):
    options = ["--set", "admission=guard", "--set", "fleet=9"]
    options += ["--set", "delta=0.1"]
    outcome = bookahead("train", "--scenario", "toy", "--minutes", 0, "--out", tmp_path, *options)
    advice = shlex.split(outcome.out.splitlines()[-1])
    assert [word for word in advice if "=" in word] == ["delta=0.1", "fleet=9"]
    results = bookahead(*advice[1:], "--episodes", 2, "--jobs", 1, "--json", "-").json["agents"]
    assert results[str(tmp_path)]["levers"]["admission"] == "guard"
    assert "suggested" in results[str(tmp_path)]["versus"]
    assert "note" not in results[str(tmp_path)]


@pytest.mark.parametrize("algo", ["ppo", "pathwise"])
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
    changes = "book_ahead=0 (here 0.3)"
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
        (["--env", "BookAhead/Admission-v1"], "ppo trains on a task or on BookAhead/City-v1"),
        (["--algo", "sac", "--network", "graph"], "must be one of 'regions'"),
        (["--steps", "0"], "steps"),
        (["--set", "threads=2"], "unknown setting"),
        (["--set", "observation_mode=dict"], "compact"),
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
    spec = f"{tmp_path}/mine.zip,observation_mode=dict,normalize={tmp_path}/vec_normalize.pkl"
    agent, env = make_agent_and_env(spec, "toy")
    observation, _ = env.reset(seed=0)
    expected = model.predict(envs.normalize_obs(observation), deterministic=True)[0]
    np.testing.assert_array_equal(agent.predict(observation)[0], expected)
    raw = make_agent(f"{tmp_path}/mine.zip,normalize=false", env)
    assert not np.allclose(raw.predict(observation)[0], expected)
    outcome = bookahead("benchmark", "--agent", spec)
    assert (outcome.status, "does not fit" in outcome.err) == (2, True)


@pytest.mark.parametrize("env_id", [REBALANCE, ADMISSION, DISPATCH])
def test_a_zip_tells_its_environment(tmp_path, env_id):
    A2C("MlpPolicy", make(env_id, "grid,size=1")).save(tmp_path / "mine")
    assert make_agent_and_env(str(tmp_path / "mine"), "grid,size=1")[1].unwrapped.env_id == env_id


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("policy.json", b"{", "cannot load the policy"),
        ("policy.json", b'{"format": 3}', "newer"),
        ("policy.json", b'{"format": 1}', "lacks the field 'network'"),
        ("policy.npz", b"PK", "cannot load the policy"),
        ("mine.zip", b"<html>", "not a model"),
    ],
)
def test_damaged_policies_are_refused(tmp_path, trained, name, content, cause):
    for own in ("policy.json", "policy.npz"):
        (tmp_path / own).write_bytes((trained / own).read_bytes())
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        make_agent(str(tmp_path / name), make())


@pytest.mark.parametrize(("algo", "steps"), [("ppo", 64), ("pathwise", 1), ("linear", 1)])
def test_a_replay_trains_and_validates_on_training_days_alone(algo, steps, tmp_path, monkeypatch):
    city, replayed, reset = counted_city(1, 2), [], Stepper.reset

    def watched(self, *arguments):
        replayed.append({day.name for day in self.setup.days})
        return reset(self, *arguments)

    monkeypatch.setattr(Stepper, "reset", watched)
    train(tmp_path, city, algo=algo, steps=steps)
    assert len(replayed) > 3
    assert all(days == set(city.train_days) for days in replayed)


def weights_of(folder):
    return np.concatenate([np.ravel(one) for one in np.load(folder / "policy.npz").values()])


def test_a_run_writes_its_curve_and_its_log(trained):
    assert (trained / "curve.png").stat().st_size > 0
    assert list((trained / "tensorboard").glob("events.*"))


def test_ppo_learns_from_its_only_rollout(tmp_path):
    record = train(tmp_path, "toy", steps=2304)
    assert (record["steps"], len(record["curve"])) == (2304, 2)
    assert record["curve"][1]["cost"] != record["curve"][0]["cost"]


def test_sac_learns_however_often_it_is_resumed(tmp_path):
    seen, hyper = [], {"n_envs": 4, "learning_starts": 64, "batch_size": 16}
    for steps in (128, 256, 384):
        train(tmp_path, "toy", algo="sac", steps=steps, hyperparameters=hyper)
        seen.append(weights_of(tmp_path).tobytes())
    assert len(set(seen)) == 3


def test_resuming_unpickles_nothing(tmp_path):
    train(tmp_path, "toy", steps=1)
    with zipfile.ZipFile(tmp_path / "model.zip") as stored:
        members = {name: stored.read(name) for name in stored.namelist()}
    trap = base64.b64encode(f"cos\nmkdir\n(V{tmp_path / 'ran'}\ntR.".encode()).decode()
    members["data"] = json.dumps({"gamma": {":serialized:": trap}})
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as stored:
        for name, content in members.items():
            stored.writestr(name, content)
    assert train(tmp_path, "toy", steps=3000)["steps"] > 3000
    assert not (tmp_path / "ran").exists()


def test_an_interrupted_extension_leaves_the_finished_policy_unless_it_is_better(tmp_path):
    def interrupt(done, total):
        if done > 10_000:
            raise KeyboardInterrupt

    wild = {"learning_rate": 0.5}
    first = train(tmp_path, "toy", minutes=0, hyperparameters=wild)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, "toy", steps=20_000, hyperparameters=wild, progress=interrupt)
    costs = [one["cost"] for one in json.loads((tmp_path / "training.json").read_text())["curve"]]
    assert max(costs) > first["curve"][0]["cost"]
    assert np.mean(validation_costs(str(tmp_path))) == pytest.approx(min(costs))


@pytest.mark.parametrize("algo", ["pathwise", "ppo", "linear"])
def test_a_full_disk_is_one_message(tmp_path, monkeypatch, algo):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pathlib.Path, "write_bytes", full)
    outcome = bookahead("train", "--scenario=toy", "--steps=1", "--algo", algo, "--out", tmp_path)
    assert (outcome.status, outcome.err.splitlines()[-1][-23:]) == (2, "No space left on device")


@pytest.mark.parametrize(
    ("settings", "is_marked"),
    [({}, False), ({"split": "all"}, True), ({"day": "2024-05-18"}, True)],
)
def test_a_policy_remembers_that_it_met_test_days(tmp_path, settings, is_marked):
    city = counted_city(1, 2)
    train(tmp_path / "a", city, algo="linear", settings=settings, minutes=0)
    train(tmp_path / "b", city, start=tmp_path / "a", minutes=0)
    for name in "ab":
        assert make_agent_and_env(str(tmp_path / name), city)[0].training["test_days"] == is_marked


def test_a_city_is_known_by_its_content_and_not_by_its_name(tmp_path):
    def city(rates):
        return Scenario.from_rates(nx.path_graph(2), rates, 300, horizon=1200)

    train(tmp_path, city([0.01, 0.03]), algo="linear", minutes=0)
    notes = [
        make_agent_and_env(str(tmp_path), city(r))[0].note for r in ([0.01, 0.03], [0.03, 0.01])
    ]
    assert notes == ["", "It was trained on another city called custom."]
