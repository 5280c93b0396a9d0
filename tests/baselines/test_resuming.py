"""A resumed run equals a fresh one, and nothing is reused unasked."""

import json
import shutil

import numpy as np
import pytest

from bookahead_baselines._locking import lock_folder
from bookahead_baselines.benchmark import run_benchmark
from commands import bookahead
from released.record import HERE
from timeless import timeless

TALLYING = "baselines.faulty:Faulty,tally=tally"


@pytest.fixture(autouse=True)
def played(tmp_path, monkeypatch):
    """A function that counts the episodes of `TALLYING` since it was last called."""
    monkeypatch.chdir(tmp_path)

    def count():
        episodes = len((tally := tmp_path / "tally").read_text())
        tally.write_text("")
        return episodes

    return count


def run(agent=TALLYING, **options):
    return timeless(
        run_benchmark([agent], "toy", **{"episodes": 25, "checkpoints": "kept"} | options)
    )


def interrupted_at(episodes):
    def interrupt(done, total):
        if done >= episodes:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt)


def test_an_interrupted_run_resumes_and_says_so(played, capsys):
    interrupted_at(20)
    with pytest.raises(ValueError, match="unknown agent"):
        run("nobody")  # a mistake discards nothing
    assert played() == 20
    resumed = run(resume=True)
    assert played() == 5
    assert "Reusing 20 of 25 episodes" in capsys.readouterr().err
    assert resumed == run(checkpoints=None)


def test_a_run_that_does_not_resume_leaves_nothing_older_for_one_that_does(played):
    run()
    interrupted_at(10)
    assert played() == 35
    run(resume=True)
    assert played() == 15


@pytest.mark.parametrize("change", [{"settings": {"book_ahead": 0}}, {"seed": 1}])
def test_other_episodes_are_not_reused(played, change):
    run()
    run(resume=True, **change)
    assert played() == 50


def test_a_saved_policy_that_changes_is_never_mixed():
    def scale(factor):
        weights = dict(np.load("policy/policy.npz"))
        np.savez("policy/policy.npz", **{name: factor * part for name, part in weights.items()})

    def retrain(done, total):
        if done == 10:
            scale(2)

    shutil.copytree(HERE / "format-1" / "graph-policy", "policy")
    assert "changed during" in run("policy", progress=retrain)["failed"]["policy"]
    before = run("policy")
    scale(0)
    assert run("policy", resume=True) == run("policy", checkpoints=None) != before


def test_an_agent_that_crashed_is_played_anew_from_its_first_episode(played, tmp_path):
    def sabotage(done, total):
        if done == 10:
            (tmp_path / "tally").unlink()
            (tmp_path / "tally").mkdir()

    assert list(run(progress=sabotage)["failed"]) == [TALLYING]
    (tmp_path / "tally").rmdir()
    run(resume=True)
    assert played() == 25


def test_the_command_reuses_what_did_not_crash_only_if_it_is_told_to(tmp_path):
    options = ["--scenario=toy", "--episodes=2", "--jobs=1", "--no-frontier", "--overwrite"]
    options += ["--agent=paper", "--agent=baselines.faulty:Faulty,fault=raise", "--out", tmp_path]
    errors = [bookahead("benchmark", *options, *more).err for more in ([], [], ["--resume"])]
    assert ["Reusing 2 of 4" in error for error in errors] == [False, False, True]
    assert list(json.loads((tmp_path / "results.json").read_text())["agents"]) == ["paper"]


def test_a_finished_run_removes_its_own_checkpoints_and_nothing_else(tmp_path):
    (mine := tmp_path / ".checkpoints" / "mine.json").parent.mkdir()
    mine.write_text("{}")
    options = ["--scenario=toy", "--episodes=2", "--jobs=1", "--no-frontier", "--agent=paper"]
    assert bookahead("benchmark", *options, "--out=.").status == 0
    assert list(mine.parent.iterdir()) == [mine]


def test_a_busy_folder_is_refused_and_left_alone(tmp_path):
    run(checkpoints=".checkpoints")
    kept = sorted(tmp_path.glob(".checkpoints/*.json"))
    with lock_folder(tmp_path):
        outcome = bookahead("benchmark", "--out", tmp_path, "--overwrite")
    with lock_folder(".checkpoints"), pytest.raises(ValueError, match="another run is using"):
        run(checkpoints=".checkpoints")
    assert (outcome.status, "another run is using" in outcome.err) == (2, True)
    assert sorted(tmp_path.glob(".checkpoints/*.json")) == kept != []
