"""The render modes."""

import copy
import dataclasses
import os
import pickle
import shutil
import subprocess
import sys

import gymnasium
import matplotlib
import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from bookahead_gym import Scenario
from bookahead_gym.rendering import Renderer, _frame, _map
from bookahead_gym.rendering._window import window_layers

REBALANCE, ADMISSION, DISPATCH = ENV_IDS = [
    f"BookAhead/{name}-v0" for name in ("Rebalance", "Admission", "Dispatch")
]
SHAPE = (592, 640, 3)
NAMES = ["$\\frac{$", "\x1b[31mred", "東京", "x" * 200]


def played(env_id=REBALANCE, steps=3, mode="rgb_array", **settings):
    env = gymnasium.make(env_id, render_mode=mode, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(steps):
        env.step(env.action_space.sample())
    return env


def city_of(graph):
    everywhere = np.ones((len(graph), len(graph)))
    return Scenario.from_rates(graph, 0.02, 400, horizon=2400, destinations=everywhere)


def pixels(frame, colour):
    """How much of the map has a colour."""
    on_map = frame[60:530, :370]
    return (on_map == np.round(255 * np.array(to_rgb(colour)))).all(axis=2).sum()


def python(code, *prefix, **variables):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")
    kept = {name: value for name, value in os.environ.items() if name not in hidden}
    command = [*prefix, sys.executable, "-c", f"import gymnasium, bookahead_gym, sys\n{code}"]
    return subprocess.run(command, env=kept | variables, capture_output=True, text=True)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_frame_depends_on_the_state_alone_and_survives_copies(env_id):
    env = played(env_id)
    first = env.render()
    kept = first.copy()
    env.step(env.action_space.sample())
    second = env.render()
    assert (first.shape, first.dtype, second.shape) == (SHAPE, np.uint8, SHAPE)
    assert np.array_equal(first, kept)
    assert not np.array_equal(first, second)
    for twin in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env)):
        assert np.array_equal(twin.render(), second)


@pytest.mark.parametrize(
    "scenario",
    [
        "manhattan",
        "manhattan-zones",
        "chicago",
        "grid",
        "toy",
        "grid,size=1",
        pytest.param(city_of(nx.path_graph(NAMES)), id="odd names and no pos"),
        pytest.param(city_of(nx.empty_graph(30)), id="islands"),
        pytest.param(city_of(nx.complete_graph(5)), id="five"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_regions_are_drawn_apart_and_inside_the_map(scenario):
    view = played(scenario=scenario).unwrapped.view()
    frame = _frame.Frame(view)
    assert frame.draw(view).shape == SHAPE
    corners, box = frame._city._corners, frame._city._box
    apart = (np.abs(corners[:, None] - corners) >= box).any(axis=2)
    assert (apart | np.eye(len(corners), dtype=bool)).all()
    assert (corners > -1).all()
    assert (corners + box < np.add(_frame._MAP[2:], 1)).all()


def test_regions_in_one_spot_are_parted():
    graph = nx.path_graph(20)
    nx.set_node_attributes(graph, (3, 3), "pos")
    test_regions_are_drawn_apart_and_inside_the_map(city_of(graph))


@pytest.mark.parametrize("scenario", ["manhattan", "manhattan-zones"])
def test_the_map_shows_what_the_view_holds(scenario):
    view, renderer = played(scenario=scenario).unwrapped.view(), Renderer("rgb_array")
    one, no_moves = np.ones_like(view.idle), 0 * view.moves
    counts = {"active": 30, "idle": 10, "targets": 40, "moving": 0, "blocked": 0, "missed": 0}
    calm = dataclasses.replace(view, moves=no_moves, **{k: n * one for k, n in counts.items()})
    frame = renderer.render(calm)
    assert pixels(frame, _map.ACTIVE) / pixels(frame, _map.IDLE) == pytest.approx(3, rel=0.45)
    for colour, change in (
        (_map.BLOCKED["color"], {"blocked": 50 * one}),
        (_map.MISSED["color"], {"missed": 50 * one}),
        (_map.MOVE, {"moves": no_moves + 50}),
    ):
        changed = renderer.render(dataclasses.replace(calm, **change))
        assert pixels(changed, colour) > pixels(frame, colour) + 30


@pytest.mark.parametrize("steps", [1, 5])
def test_a_windows_layers_are_the_logged_rides(steps):
    env = played(steps=steps, event_log=True)
    view, log = env.unwrapped.view(), env.unwrapped.event_log()
    past = np.arange(view.window_start, view.time + 1, 50)
    for region in view.graph:
        expected = np.zeros((3, len(past)), int)
        for row in np.flatnonzero((log["event"] == "served") & (log["origin"] == region)):
            start, end = log["time"][row], log["end"][row]
            carried = view.window_index > 0 and start <= view.window_start
            layer = 0 if carried else 1 if log["reserved"][row] else 2
            expected[layer] += (start <= past) & (past < end)
        assert window_layers(view, region, past).tolist() == expected.tolist()
        later = view.window_end - 1
        start, end = (view.committed(region) + view.window_start).T
        committed = ((start <= later) & (later < end)).sum()
        assert window_layers(view, region, np.array([later])).sum() == committed > 0


def test_the_users_matplotlib_settings_neither_reach_a_frame_nor_change():
    usual = played().render()
    with matplotlib.rc_context({"font.size": 30, "figure.facecolor": "black", "text.usetex": True}):
        assert np.array_equal(played().render(), usual)
        assert matplotlib.rcParams["font.size"] == 30


def test_a_vector_env_draws_each_city_like_a_single_env():
    envs = gymnasium.make_vec(REBALANCE, 2, render_mode="rgb_array")
    envs.reset(seed=[7, 0])
    other, same = envs.render()
    assert np.array_equal(same, played(steps=0).render())
    assert not np.array_equal(same, other)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_text_has_each_regions_counts(env_id):
    env = played(env_id, steps=5, mode="ansi")
    view, lines = env.unwrapped.view(), env.render().splitlines()
    assert lines[0].startswith(f"16:{view.time // 60:02d}")
    assert f"{view.blocked.sum()} blocked" in lines[0]
    for region, name in enumerate(env.unwrapped.scenario.regions):
        cells = lines[2 + region].removeprefix(name).split()
        shown = dict(zip(lines[1].split()[1:8], map(int, cells[:7]), strict=True))
        for column in ("active", "idle", "blocked", "missed"):
            assert shown[column] == getattr(view, column)[region]
        assert shown["target"] == view.targets[region]
    assert lines[-1].startswith("request: ") == (env_id != REBALANCE)


def test_text_lets_no_name_command_the_terminal():
    text = played(scenario=city_of(nx.path_graph(NAMES)), mode="ansi").render()
    assert "\x1b" not in text
    assert "\\x1b[31mred" in text


def test_nothing_is_loaded_before_it_is_needed():
    result = python("""
def loaded():
    names = ("bookahead_gym.rendering", "matplotlib", "matplotlib.pyplot")
    return [name for name in names if name in sys.modules]
envs = [gymnasium.make("BookAhead/Rebalance-v0", render_mode=m) for m in ("ansi", "rgb_array")]
for env in envs:
    env.reset(seed=0)
    env.step(env.action_space.sample())
print(loaded())
for env in envs:
    env.render()
    print(loaded())
""")
    assert result.stdout.splitlines() == [
        "[]",
        "['bookahead_gym.rendering']",
        "['bookahead_gym.rendering', 'matplotlib']",
    ], result.stderr


HUMAN = """
env = gymnasium.make("BookAhead/Rebalance-v0", scenario="toy", render_mode="human")
env.reset(seed=0)
env.step(env.action_space.sample())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_human_without_a_display_says_so():
    result = python(HUMAN)
    assert result.returncode == 0
    assert result.stderr.count("render_mode='human' needs a display") == 1


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="no virtual screen")
def test_human_shows_the_frame_in_a_window():
    pytest.importorskip("tkinter")
    look = """
import pickle
from matplotlib import pyplot
from bookahead_gym.rendering import Renderer
pickle.dumps(env)
shown = pyplot.gcf().axes[0].images[0].get_array()
print((shown == Renderer("rgb_array").render(env.unwrapped.view())).all())
env.close()
print(pyplot.get_fignums())
"""
    result = python(HUMAN + look, "xvfb-run", "-a")
    assert result.stdout.split() == ["True", "[]"], result.stderr
