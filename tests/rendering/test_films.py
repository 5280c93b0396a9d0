"""`bookahead render`, and Gymnasium's `RecordVideo`."""

import sys

import gymnasium
import numpy as np
import pytest
from PIL import Image

from bookahead_baselines import make_agent, make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines.watching._episode import moments
from bookahead_gym.envs import env_ids
from cities import V0_IDS
from commands import bookahead

SHORT = ("--scenario", "toy", "--set", "epoch=1200")  # three epochs and the end
SURGES = {"surge_chance": 0.5, "surge_factor": 6}  # so that every agent blocks some requests


def decoded(path):
    reader = pytest.importorskip("imageio_ffmpeg").read_frames(str(path))
    width, height = next(reader)["size"]
    return [np.frombuffer(frame, np.uint8).reshape(height, width, 3) for frame in reader]


def difference(one, other):
    return np.abs(np.asarray(one, float) - other).mean()


@pytest.mark.parametrize(
    ("spec", "env_id"),
    [*(("random", env_id) for env_id in env_ids()), *(("paper", env_id) for env_id in V0_IDS)],
)
@pytest.mark.parametrize("conditions", [{}, {"fleet": None, "compliance": 0.5, "travel_time": 90}])
def test_every_env_is_seen_at_the_epochs_of_the_benchmarks_episode(spec, env_id, conditions):
    env = gymnasium.make(env_id, scenario="toy", delta=0.2, **SURGES, **conditions)
    agent = make_agent(spec, env)
    metrics, seen = play(agent, env, 4), list(moments(agent, env, 4))
    assert [moment.view.time for moment in seen] == list(range(0, 3601, 600))
    assert seen[-1].cost == pytest.approx(metrics["cost"])
    assert seen[-1].view.blocked.sum() == metrics["blocked"] > 0


def test_the_cost_so_far_is_in_dollars_whatever_the_reward():
    agent, env = make_agent_and_env("paper", "toy", reward=lambda *_: 1.0)
    assert moments(agent, env, 4)[-1].cost == pytest.approx(play(agent, env, 4)["cost"])


@pytest.mark.parametrize("name", ["Rebalance", "Admission", "Dispatch"])
def test_an_offered_booking_is_not_taken_for_an_epoch(name):
    settings = {"booking_control": True, "booking_lead": [300, 900], "max_wait": 120}
    env = gymnasium.make(f"BookAhead/{name}-v1", scenario="toy", **settings)
    agent = make_agent("random", env)
    metrics, seen = play(agent, env, 4), moments(agent, env, 4)
    assert [moment.view.time for moment in seen] == list(range(0, 3601, 600))
    assert seen[-1].cost == pytest.approx(metrics["cost"])
    assert metrics["declined"] > 0


def test_a_gif_has_each_agents_own_frames_side_by_side(tmp_path):
    out = tmp_path / "new" / "episode.gif"
    agents = ("--agent", "paper", "--agent", "guarded")
    result = bookahead("render", *agents, *SHORT, "--seed", 3, "--out", out)
    assert (result.status, result.out) == (0, ""), result.err
    with Image.open(out) as film:
        assert (film.n_frames, film.size) == (4, (1280, 624))
        film.seek(3)
        halves = np.hsplit(np.asarray(film.convert("RGB"))[32:], 2)
    for spec, own, other in (("paper", *halves), ("guarded", *halves[::-1])):
        agent, env = make_agent_and_env(spec, "toy", epoch=1200, render_mode="rgb_array")
        play(agent, env, 3)
        assert difference(own, env.render()) < min(difference(other, env.render()), 3)


def test_an_mp4_plays(tmp_path):
    pytest.importorskip("imageio_ffmpeg")
    assert bookahead("render", *SHORT, "--out", tmp_path / "a.mp4").status == 0
    assert [frame.shape for frame in decoded(tmp_path / "a.mp4")] == [(624, 640, 3)] * 4
    assert [path.name for path in tmp_path.iterdir()] == ["a.mp4"]


def test_an_mp4_without_an_encoder_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    result = bookahead("render", *SHORT, "--out", tmp_path / "a.mp4")
    assert result.status == 2
    assert 'pip install ".[video]"' in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "a.avi"], ".gif or .mp4"),
        (["--agent", "nobody"], "unknown agent"),
        (["--agent", "hindsight"], "not a policy"),
        (["--agent", "paper"] * 5, "number of agents"),
        (["--seed", "-1"], "seed"),
        (["--set", "scenario=grid"], "unknown setting"),
        (["--set", "delta=2"], "delta"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = bookahead("render", *SHORT, "--out", "a.gif", *arguments)
    assert result.status == 2
    assert message in result.err
    assert not list(tmp_path.iterdir())


def test_a_file_is_replaced_only_when_asked(tmp_path):
    out = tmp_path / "a.gif"
    out.write_text("mine")
    assert "--overwrite" in bookahead("render", *SHORT, "--out", out).err
    assert out.read_text() == "mine"
    assert bookahead("render", *SHORT, "--out", out, "--overwrite").status == 0
    assert out.read_bytes().startswith(b"GIF")


def test_record_video_records_the_frames(tmp_path):
    pytest.importorskip("moviepy")
    agent, env = make_agent_and_env("paper", "toy", epoch=1200, render_mode="rgb_array")
    with gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos")) as recorded:
        play(agent, recorded, 0)
        last = env.render()
    frames = decoded(tmp_path / "videos" / "rl-video-episode-0.mp4")
    assert len(frames) == 4
    assert difference(frames[-1], last) < min(difference(frames[0], last), 3)
