"""`bookahead train --vary`: one policy that observes the settings that its episodes draw."""

import json
import shlex

import numpy as np
import pytest

from bookahead_baselines import make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines._tuning import TUNING_SEED
from bookahead_gym.envs import BookAheadVectorEnv
from commands import bookahead

pytest.importorskip("sb3_contrib")

from bookahead_baselines.training import train

VARY = {"costs.idle": [0.1, 3], "demand_scale": [0.2, 0.4]}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"algo": "sac"},
        {"algo": "linear"},
        {"algo": "pathwise"},
    ],
    ids=str,
)
def test_the_saved_policy_plays_fixed_values_as_it_played_them_in_validation(tmp_path, options):
    record = train(tmp_path, "toy", vary=VARY, steps=1, **options)
    count = len(record["references"]["start"])
    drawing = BookAheadVectorEnv("BookAhead/Rebalance-v0", count, "toy", vary=VARY)
    drawing.reset(seed=TUNING_SEED)
    players, costs = {}, []
    for index in range(count):
        drawn = drawing.view(index).settings
        if drawn not in players:
            fixed = {"costs": drawn.costs, "demand_scale": drawn.demand_scale}
            players[drawn] = make_agent_and_env(str(tmp_path), "toy", **fixed)
        costs.append(play(*players[drawn], TUNING_SEED + index)["cost"])
    assert len(players) > 1
    assert np.mean(costs) == pytest.approx(record["curve"][-1]["cost"], rel=1e-3)
    assert all(
        env.unwrapped.observation_fields["settings"].size == 2 for _, env in players.values()
    )


def test_the_command_resumes_and_advises_a_sweep_and_a_value_out_of_range_is_noted(tmp_path):
    words = "train", "--scenario=toy", "--vary=costs.wait=0.1,2", "--out", tmp_path
    outcome = bookahead(*words, "--steps=1")
    assert outcome.status == 0, outcome.err
    assert "--sweep costs.wait=0.1,2.0" in outcome.out
    manifest = json.loads((tmp_path / "policy.json").read_text())
    assert (manifest["env_id"], manifest["network"]) == ("BookAhead/City-v1", "regions")
    again = shlex.split(manifest["command"])[1:-1]
    assert bookahead(*again, manifest["steps"] + 1, "--out", tmp_path).status == 0
    assert "another run" in bookahead(*words, "--vary=costs.wait=5").err
    within, beyond = (
        make_agent_and_env(str(tmp_path), "toy", costs={"wait": w})[0] for w in (1, 5)
    )
    assert (within.note, beyond.note) == (
        "",
        "It was trained on toy with costs.wait=0.1,2 (here 5).",
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--vary=bins=2,3"], "would change the spaces"),
        (["--vary=fleet"], "--vary"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, flags, cause):
    outcome = bookahead("train", "--scenario=toy", "--out", tmp_path / "run", *flags)
    assert (outcome.status, cause in outcome.err, list(tmp_path.iterdir())) == (2, True, [])
