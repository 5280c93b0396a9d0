"""Every example runs, and what it prints or writes is right."""

import ast
import contextlib
import io
import os
import re
import runpy
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import gymnasium
import numpy as np
import pytest
import yaml

from bookahead_baselines.benchmark import run_benchmark
from bookahead_gym import Scenario
from bookahead_gym.envs import task_ids
from commands import bookahead

EXAMPLES = Path(__file__).parents[1] / "examples"
MANHATTAN = "BookAhead/Manhattan-v1"
ZOO_FILE = EXAMPLES / "zoo_ppo.yml"
ZOO = yaml.safe_load(ZOO_FILE.read_text())


@pytest.fixture(autouse=True)
def empty_home_and_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))


def run(name, *arguments):
    """What an example prints."""
    with (
        mock.patch.object(sys, "argv", [name, *map(str, arguments)]),
        mock.patch.dict(os.environ),
        contextlib.redirect_stdout(io.StringIO()) as out,
    ):
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return out.getvalue()


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def costs(table):
    """Each agent's mean cost in a Markdown leaderboard."""
    rows = re.findall(r"^\| (\S+) \| ([\d,]+) ±", table, re.MULTILINE)
    return {agent: int(cost.replace(",", "")) for agent, cost in rows}


def cost_of(agent, scenario, episodes):
    return round(
        run_benchmark([agent], scenario, episodes=episodes)["agents"][agent]["mean"]["cost"]
    )


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.py")), ids=lambda path: path.name)
def test_examples_import_only_public_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bookahead"):
            words = [*node.module.split("."), *(alias.name for alias in node.names)]
            assert not [word for word in words if word.startswith("_")]


def test_quick_start():
    printed = dict(re.findall(r"(\w+): \$([\d,]+),", run("quick_start.py")))
    zeros, random = (int(printed[name].replace(",", "")) for name in ("suggested", "random"))
    assert zeros == cost_of("suggested", "manhattan", 1) < random


@pytest.fixture
def costly_moves(monkeypatch):
    """A task in which a move costs more than a lost ride, so all zeros moves too many drivers."""
    city = Scenario.load("toy").replace(defaults={"fleet": 24, "costs": {"move": 200}})
    city.save("costly")
    task = gymnasium.spec(MANHATTAN)
    own = replace(task, id="BookAhead/Costly-v1", kwargs=task.kwargs | {"scenario": "costly"})
    monkeypatch.setitem(gymnasium.registry, own.id, own)
    return own.id


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "library", "length"),
    [
        ("cleanrl_ppo.py", "torch", "--steps=20000"),
        ("torchrl_ppo.py", "torchrl", "--iterations=12"),
        ("shared_policy.py", "pettingzoo", "--steps=20000"),
    ],
)
def test_a_learner_improves_on_the_all_zero_action(name, library, length, costly_moves):
    pytest.importorskip(library)
    cost = costs(run(name, f"--env-id={costly_moves}", "--episodes=30", length))
    assert cost["suggested"] == cost_of("suggested", "costly", 30)
    assert cost["trained"] < 0.99 * cost["suggested"]


@pytest.mark.slow
def test_the_readmes_ppo_learns():
    pytest.importorskip("stable_baselines3")
    readme, names = (EXAMPLES.parent / "README.md").read_text(encoding="utf-8"), {}
    (block,) = re.findall(r"```python\n([^`]*PPO[^`]*)```", readme)
    exec(block.replace("100_000", "50_000"), names)
    assert names["results"]["agents"]["ppo.zip"]["versus"]["suggested"]["ci95"]["cost"][1] < 0


@pytest.mark.slow
def test_masked_admission():
    """On `toy` a driver can do nothing better than take the ride, as under the paper's rule."""
    untrained, trained = (
        costs(run("masked_admission.py", "--scenario=toy", f"--steps={steps}"))
        for steps in (0, 10_000)
    )
    assert trained["trained"] <= 1.02 * trained["paper"]
    assert trained["trained"] < untrained["trained"]


def test_own_agent(monkeypatch):
    cost = costs(run("own_agent.py"))
    assert cost["refill"] < cost["paper"]
    monkeypatch.syspath_prepend(EXAMPLES)
    spec = "own_agent:Refill,margin=1.5"
    results = bookahead("benchmark", "--agent", spec, "--episodes=10", "--jobs=1", "--json=-").json
    assert round(results["agents"][spec]["mean"]["cost"]) == cost["refill"]


def test_own_city():
    cost = costs(run("own_city.py", "rush"))
    city = Scenario.load("rush")
    assert city.regions == ("suburb", "centre", "airport")
    assert city.demand.expected_rides(city.horizon) == pytest.approx(460 + 470)
    assert cost_of("paper", city, 10) == cost["paper"] > cost["lookahead"]
    with pytest.raises(FileExistsError):
        run("own_city.py", "rush")


def test_size_a_fleet():
    rows = [line.replace("%", "").split() for line in run("size_a_fleet.py").splitlines()[1:]]
    shares, drivers, bounds, short = np.array(rows, float).T
    assert shares.tolist() == [0, 30, 60, 90]
    assert (np.diff(drivers) < 0).all()
    assert (bounds <= 1).all()
    assert (short > 1).all()
    # With nothing booked, the bound is the share of time that unblocked rides fill the supply.
    rng, full = np.random.default_rng(0), []
    for _ in range(20_000):
        starts = rng.uniform(0, 1200, rng.poisson(200))
        ends, now = starts + rng.gamma(4, 150, len(starts)), rng.uniform(0, 1200)
        full.append(np.count_nonzero((starts <= now) & (now < ends)) >= drivers[0])
    assert 100 * np.mean(full) == pytest.approx(bounds[0], abs=0.25)


def test_minari_dataset(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    for name in ("getaddrinfo", "socket.connect"):
        monkeypatch.setattr(f"socket.{name}", lambda *_: pytest.fail("it went online"))
    printed = run("minari_dataset.py", "data", "--episodes=3")
    assert printed == "bookahead/suggested-v0: 3 episodes, 54 steps\n"
    assert [path.name for path in tmp_path.iterdir()] == ["data"]

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "data"))
    dataset = minari.load_dataset("bookahead/suggested-v0")
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        first, info = env.reset(seed=int(about["seed"]))
        observations, rewards, ended, _, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.observations, [first, *observations])
        np.testing.assert_array_equal(episode.rewards, rewards)
        np.testing.assert_array_equal(episode.terminations, ended)
        np.testing.assert_equal(
            episode.infos, {k: [one[k] for one in (info, *infos)] for k in info}
        )
        assert episode.actions.std() == pytest.approx(0.2, abs=0.05)
    with pytest.raises(ValueError, match="already exists"):
        run("minari_dataset.py", "data", "--episodes=1")


def test_the_zoo_file_holds_arguments_that_ppo_trains_with():
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    arguments = dict(ZOO[MANHATTAN])
    assert dict.fromkeys(task_ids(), arguments) == ZOO
    env = make_vec_env(MANHATTAN, arguments.pop("n_envs"), env_kwargs={"scenario": "toy"})
    env = VecNormalize(env, **arguments.pop("normalize"))
    assert arguments.pop("n_timesteps") > env.num_envs * arguments["n_steps"]
    assert env.num_envs * arguments["n_steps"] % arguments["batch_size"] == 0
    model = PPO(env=env, seed=0, **arguments)
    before = model.policy.parameters_to_vector()
    after = model.learn(1).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (after != before).any()


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("rl_zoo3"), reason="the Zoo needs an environment of its own")
def test_the_zoo_trains_a_policy_for_the_benchmark(tmp_path, costly_moves):
    options = ["--algo=ppo", f"--env={MANHATTAN}", f"--conf-file={ZOO_FILE}", "--seed=1000000"]
    options += ["--n-timesteps=20000", "--num-threads=1", "--gym-packages=bookahead_gym"]
    python("-m", "rl_zoo3.train", *options, "--env-kwargs", "scenario:'costly'")
    (model,) = tmp_path.glob("logs/ppo/*/BookAhead-*.zip")
    assert cost_of(str(model), "costly", 30) < 0.99 * cost_of("suggested", "costly", 30)


def test_a_task_can_be_made_as_rllib_makes_it():
    """RLlib hands the id to `make_vec`, in a worker that has not imported this package."""
    worker = f"""
import gymnasium
envs = gymnasium.make_vec("bookahead_gym:{MANHATTAN}", 2, vectorization_mode="sync")
envs.reset(seed=0)
print(envs.step(0 * envs.action_space.sample())[1][0])
"""
    env = gymnasium.make(MANHATTAN)
    env.reset(seed=0)
    assert float(python("-c", worker)) == env.step(np.zeros(env.action_space.shape))[1]


@pytest.mark.slow
@pytest.mark.skipif(
    not (find_spec("ray") and find_spec("tree")),  # `tree` comes with ray[rllib]
    reason="RLlib pins gymnasium, so it needs an environment of its own",
)
def test_rllib_ppo():
    cost = costs(python(EXAMPLES / "rllib_ppo.py", "--iterations=2"))
    assert cost["suggested"] != cost["trained"] == pytest.approx(cost["suggested"], rel=0.05)


@pytest.mark.slow
def test_the_rollout_agent_keeps_up_with_the_plan_that_it_bends():
    found = costs(run("rollout_agent.py"))
    assert found["suggested"] != found["rollout"] < 1.02 * found["suggested"]


def test_the_study_of_idle_drivers_takes_its_level_from_the_paper():
    printed = run("drivers_needed.py", "--scenario=toy", "--agent=erlang", "--episodes=4")
    paper = run_benchmark(["paper"], "toy", episodes=4)["agents"]["paper"]["mean"]
    assert f"toy, with {paper['unserved_rate']:.2%} of the rides not served" in printed
    assert f"paper,corrected=true at 0.3: {paper['idle_per_region']:.1f} ±" in printed
    assert printed.count("erlang at 0.") == 4
    assert Path("drivers-needed.png").stat().st_size


@pytest.mark.slow
def test_a_plain_network_learns_from_the_gradient():
    pytest.importorskip("torch")
    flags = ["--scenario", "grid,size=3,rides=1500", "--updates", 150, "--episodes", 64]
    found = costs(run("differentiable_policy.py", *flags))
    assert found["trained"] < 0.97 * found["suggested"]


@pytest.mark.slow
def test_the_value_of_bookings():
    example = runpy.run_path(str(EXAMPLES / "value_of_bookings.py"))
    # Each tenfold fall in the share takes 100 more drivers, and the bookings save 7 on every day.
    without = np.array(
        [[[idle + day, share] for day in (0, 50)] for idle, share in [(500, 0.1), (600, 0.01)]]
    )
    assert example["idle_at"](without, 0.02, slice(None)) == pytest.approx(525 + 100 * np.log10(5))
    assert example["saving"](without, without - [7, 0], 0.02) == pytest.approx((7, 0), abs=1e-9)
    cities = [Scenario.load(f"chicago-mornings,bookings={times}") for times in (0, 8)]
    [(_, unannounced)], [(_, booked)] = (example["play"]("suggested", city, 1) for city in cities)
    assert booked < unannounced


@pytest.mark.slow
def test_the_constrained_learner_keeps_the_promise_with_fewer_idle_drivers_than_the_paper():
    pytest.importorskip("torch")
    printed = run("constrained_policy.py", "--updates", 400, "--episodes", 60)
    paper = run_benchmark(["paper"], episodes=60)["agents"]["paper"]
    idle = re.search(r"\| trained \| [\d.]+ \| 0 of 4 \| ([\d.]+) ±", printed)
    assert idle, printed
    assert float(idle[1]) < paper["mean"]["idle_drivers"]
