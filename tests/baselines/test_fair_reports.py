"""No figure of a report misleads: a name means one policy, and nobody sees the future unmarked."""

import copy
import csv
import json
import pickle
import re
import shutil

import gymnasium
import numpy as np
import pytest

from bookahead_baselines import PlanningAgent, agent_names, make_agent, make_agent_and_env
from bookahead_baselines.benchmark import (
    compare_results,
    markdown_table,
    run_benchmark,
    run_suite,
    write_report,
)
from bookahead_baselines.benchmark.reports._frontier import frontier_figure
from bookahead_gym import Scenario
from bookahead_gym.scenario import Costs
from cities import make, play
from released.record import HERE

V1 = "BookAhead/Rebalance-v1"
OTHER_MODES = {"action_mode": "shares", "observation_mode": "graph", "bins": 2, "lookahead": 3600}
BOOKINGS = {"booking_control": True, "booking_lead": 600, "fleet": 8}


def costs(results):
    return {label: entry["mean"]["cost"] for label, entry in results["agents"].items()}


class Zeros:
    env_id = V1

    def __init__(self, env):
        self.env, self.action = env, np.zeros(env.action_space.shape, np.float32)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.action, state


def test_a_built_in_name_means_one_policy_whatever_modes_are_set():
    agents = [*agent_names(), "paper,delta=best", "hindsight"]
    usual = run_benchmark(agents, "toy", episodes=2, settings={"fleet": 8})
    settings = {"fleet": 8, "admission": "guard", **OTHER_MODES}
    assert costs(run_benchmark(agents, "toy", episodes=2, settings=settings)) == costs(usual)


def test_the_paper_keeps_its_admission_beside_an_agent_that_is_given_the_guard():
    agents, settings = {"paper": "paper", "mine": Zeros}, {"admission": "guard"}
    results = run_benchmark(agents, "manhattan-fleet-tight", episodes=5, settings=settings)
    assert round(costs(results)["paper"]) == 43_169
    assert results["agents"]["mine"]["levers"]["admission"] == "guard"


@pytest.mark.parametrize("settings", [{}, {"fleet": 8, "travel_time": 900}, BOOKINGS])
def test_suggested_is_the_all_zero_action_of_the_default_environment(settings):
    expected = play(gymnasium.make(V1, scenario="toy", **settings), 0)
    for modes in ({}, {"admission": "caps", "delta": 0.3, **OTHER_MODES}):
        results = run_benchmark(["suggested"], "toy", episodes=1, settings=settings | modes)
        (found,) = results["agents"]["suggested"]["episodes"]
        assert found | {"mean_target": 0} == expected | {"mean_target": 0}


def test_suggested_takes_any_observation_and_batch_but_not_the_papers_admission():
    envs = gymnasium.make_vec(V1, 3, scenario="toy", observation_mode="graph")
    action, _ = make_agent("suggested", envs).predict(envs.reset(seed=0)[0])
    assert (action.shape, action.any()) == (envs.action_space.shape, False)
    with pytest.raises(ValueError, match="needs admission"):
        make_agent("suggested", gymnasium.make(V1, scenario="toy", admission="caps"))


def test_a_planning_agent_takes_any_observation_alone_or_in_a_batch():
    class Planning(PlanningAgent):
        def act(self, view):
            return view.time + np.zeros(2)

    for mode in ("flat", "dict", "graph"):
        env = gymnasium.make(V1, scenario="toy", observation_mode=mode)
        envs = gymnasium.make_vec(V1, 3, scenario="toy", observation_mode=mode)
        shapes = [Planning(one).predict(one.reset(seed=0)[0])[0].shape for one in (env, envs)]
        assert shapes == [(2,), (3, 2)]


@pytest.mark.parametrize("fixed", [{"costs": Costs(blocked=5)}, {"costs.blocked": 5}])
@pytest.mark.parametrize("sweep", [{"costs.missed": [7]}, {"costs": [{"missed": 7}]}])
def test_a_sweep_of_one_cost_keeps_the_others_that_were_set(fixed, sweep):
    (run,) = run_benchmark(["paper"], "toy", episodes=1, settings=fixed, sweep=sweep)["sweep"]
    assert run["agents"]["paper"]["episodes"] == [play(make(costs={"blocked": 5, "missed": 7}), 0)]


def test_the_recorded_settings_repeat_a_run_whose_fares_were_switched_off():
    city = Scenario.load("toy").replace(defaults={"fleet": 4, "costs": {"per_minute": 1}})
    first = run_benchmark(["paper"], city, episodes=1, settings={"costs.per_minute": 0})
    again = run_benchmark(["paper"], city, episodes=1, settings=first["settings"])
    assert costs(again) == costs(first) != costs(run_benchmark(["paper"], city, episodes=1))


def test_a_label_may_be_a_references_name_or_in_any_script(tmp_path):
    agents = {"paper": "paper", "hindsight": "erlang", "suggested": Zeros, "策略": "random"}
    results = run_benchmark(agents, "toy", episodes=2)
    table = markdown_table(results)
    assert "gap closed" not in table
    assert "策略 and hindsight gained nothing" in table
    assert "paper" not in table.partition("gained nothing")[0].rpartition(". ")[2]
    for entry in results["agents"].values():  # as before there was such a built-in agent
        del entry["versus"]["suggested"]
    write_report(results | {"format": 2}, tmp_path)
    assert (tmp_path / "table.md").read_text(encoding="utf-8").startswith(table)


def test_an_agents_seed_repeats_but_draws_other_trips_than_the_episodes():
    seeds = []

    class Seeded(Zeros):
        set_random_seed = seeds.append

    results = run_benchmark({"a": Seeded, "b": Seeded}, "toy", episodes=5)
    assert seeds[:5] == seeds[5:]
    assert len(set(seeds)) == 5
    env, real = gymnasium.make(V1, scenario="toy"), results["agents"]["a"]["episodes"]
    assert [play(env, seed) for seed in range(5)] == real
    assert not any(play(env, seed) in real for seed in seeds[:5])


def test_random_still_draws_from_the_episodes_seed():
    env = make()
    env.action_space.seed(7 << 64 | 3)
    expected = play(env, 3, lambda _: env.action_space.sample())
    results = run_benchmark(["random,seed=7"], "toy", episodes=1, seed=3)
    assert results["agents"]["random,seed=7"]["episodes"] == [expected]


def test_an_agent_that_copies_its_env_is_marked_and_one_that_forks_it_is_not():
    def looking(ahead):
        class Looking(Zeros):
            def predict(self, *arguments, **named):
                ahead(self.env)
                return super().predict(*arguments, **named)

        return Looking

    agents = {
        "copies": looking(copy.deepcopy),
        "pickles": looking(lambda env: pickle.dumps(env.unwrapped)),
        "forks": looking(lambda env: copy.deepcopy(env.unwrapped.fork(0))),
        "forks many": looking(lambda env: env.unwrapped.fork(0, num_envs=2)),
        "copies before": lambda env: Zeros(copy.deepcopy(env)),
    }
    results = run_benchmark(agents, "toy", episodes=1)
    marked = {label: "copied_env" in entry for label, entry in results["agents"].items()}
    assert marked == {label: label in ("copies", "pickles") for label in agents}
    table = markdown_table(results)
    assert (table.count("(copies its env)"), table.count("holds the real future")) == (2, 2)


class Declining(Zeros):
    knob = ("unused", [1])

    def __init__(self, env, unused=0):
        super().__init__(env)
        self.action[-4:] = 1  # the prices of a promise, in the toy's two regions


@pytest.mark.parametrize("released", [False, True])
def test_declined_bookings_are_rides_not_served_in_new_and_in_stored_results(released, tmp_path):
    agents, methods = (
        {"declines": Declining, "hindsight": "hindsight"},
        {"runs": [Declining, Zeros]},
    )
    right = run_benchmark(
        agents, "toy", episodes=3, settings=BOOKINGS, frontier=True, methods=methods
    )
    log_env, rates = gymnasium.make(V1, scenario="toy", event_log=True, **BOOKINGS), []
    for seed in range(3):
        play(log_env, seed, lambda _: Declining(log_env).action)
        log = log_env.unwrapped.event_log()
        rates.append(np.mean(log["event"][log["end"] >= 0] != "served"))

    def as_released(part):
        if "parameter" in part:
            del part["episodes"]
        if isinstance(part.get("unserved_rate"), float) and part.get("requests"):
            lost, due = part["blocked"] + part["missed"], part["requests"] + part["reservations"]
            part["unserved_rate"] = lost / due
        return part

    results = json.loads(json.dumps(right), object_hook=as_released if released else None)
    results |= {"format": 2} if released else {}
    write_report(results, tmp_path)
    for found in (
        json.loads((tmp_path / "results.json").read_text()),
        compare_results({"a": results}),
    ):
        for label, entry in right["agents"].items():
            assert found["agents"][label]["mean"] == pytest.approx(entry["mean"])
        (axes,) = frontier_figure(found["agents"], "").axes
        heights = {
            line.get_label().split(":")[0].strip(): line.get_ydata()[0] for line in axes.lines
        }
        assert heights["declines"] == pytest.approx(100 * np.mean(rates))
        assert heights["declines"] > heights["hindsight (bound)"]
        (point,) = found["agents"]["declines"]["frontier"]
        assert point["mean"]["unserved_rate"] == pytest.approx(np.mean(rates), abs=0.01)
    assert f"{100 * np.mean(rates):.2f} ±" in markdown_table(results)
    with (tmp_path / "episodes.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["unserved_rate"]) for row in csv.DictReader(file)][:3] == pytest.approx(
            rates
        )
    wanted = [
        [one["requests"] + one["reservations"] + one["declined"] for one in entry["episodes"]]
        for entry in right["agents"].values()
    ]
    assert wanted[0] == wanted[1] == wanted[2]


def test_a_method_names_its_runs_that_are_unfinished_or_not_independent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = {
        "a": ("--seed 0 --steps 900", {"steps": 900}),
        "b": ("--seed 0 --steps 500", {"steps": 512}),
        "c": ("--seed 1 --steps 900", {"steps": 0}),
        "d": ("--seed 2 --steps 900", {"steps": 300}),
        "e": ("--seed 3 --minutes 1", {"steps": 70, "finished": False}),
        "f": ("--seed 4 --steps 900", {"steps": 900}),
    }
    for number, (name, (words, more)) in enumerate(runs.items(), 1):
        folder = shutil.copytree(HERE / "format-1" / "graph-policy", tmp_path / name)
        manifest = json.loads((folder / "policy.json").read_text())
        manifest |= {"command": f"bookahead train {words}", **more}
        (folder / "policy.json").write_text(json.dumps(manifest))
        rng, weights = np.random.default_rng(number), dict(np.load(folder / "policy.npz"))
        np.savez(
            folder / "policy.npz", **{k: rng.normal(0, 0.1, v.shape) for k, v in weights.items()}
        )
    shutil.copytree("f", "g")
    (tmp_path / "g" / "policy.json").write_text(json.dumps(manifest | {"command": "by hand"}))
    table = markdown_table(run_benchmark([], "toy", episodes=4, methods={"mine": list("abcdefg")}))
    assert table.count("as independent runs") == 2
    for words in (
        "mine counts a and b as independent",
        "mine counts f and g as independent",
        "mine, in c: It was never trained",
        "mine, in d: Its training stopped at step 300 of 900.",
        "mine, in e: Its training was interrupted at step 70.",
    ):
        assert words in table
    sound = markdown_table(run_benchmark([], "toy", episodes=4, methods={"mine": ["a", "f"]}))
    assert ("independent" in sound, "Its training" in sound) == (False, False)


def test_a_pattern_is_refused_if_its_runs_differ_in_more_than_seed_and_budget(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    commands = [
        "--seed 0 --steps 90",
        "--seed 1 --minutes 2",
        "--start general --seed 2 --steps 90",
    ]
    for name, words in zip("abc", commands, strict=True):
        file = shutil.copytree(HERE / "format-1" / "graph-policy", tmp_path / name) / "policy.json"
        manifest = json.loads(file.read_text()) | {"command": f"bookahead train --algo ppo {words}"}
        file.write_text(json.dumps(manifest))

    def runs(patterns):
        results = run_benchmark([], "toy", episodes=1, methods={"mine": patterns})
        return list(results["agents"]["mine"]["runs"])

    assert runs("[ab]") == ["a", "b"]
    with pytest.raises(ValueError, match=r"different commands: b by .* c by .*--start general"):
        runs("?")
    assert runs(["[ab]", "c"]) == ["a", "b", "c"]


def test_a_policy_that_was_trained_on_test_days_is_marked_in_a_suite_too():
    def trained(training):
        return type("Trained", (Zeros,), {"training": training})

    leaky, sound = trained({"test_days": True}), trained({"test_days": False})
    agents, methods = (
        {"leaky": leaky, "sound": sound, "torch": trained(True)},
        {"m": [leaky, sound]},
    )
    for results in (
        run_benchmark(agents, "toy", episodes=2, methods=methods),
        run_suite(agents, tasks=["manhattan"], methods=methods),
    ):
        table = markdown_table(results)
        assert re.findall(r"\| (\w+) \(trained on test days\)", table) == ["leaky", "m"]
        assert "m, in run 1: It was trained on this scenario's test days" in table


def test_each_table_of_a_sweep_has_the_note_of_its_own_run():
    sweep = {"demand_scale": [1, 1.001]}
    tables = markdown_table(run_benchmark(["pathwise"], "toy", episodes=1, sweep=sweep)).split(
        "###"
    )
    for table, scale in zip(tables[1:], sweep["demand_scale"], strict=True):
        note = make_agent_and_env("pathwise", "toy", demand_scale=scale)[0].note
        assert f"pathwise: {note}" in table
        assert "add --agent suggested" in table
