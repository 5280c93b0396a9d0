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
from matplotlib.path import Path

from bookahead_gym import Scenario
from bookahead_gym.rendering import Renderer, _frame, _map
from bookahead_gym.rendering._placement import place_cells
from bookahead_gym.rendering._region_names import region_name
from bookahead_gym.rendering._window_chart import window_layers

REBALANCE, ADMISSION, DISPATCH = ENV_IDS = [
    f"BookAhead/{name}-v0" for name in ("Rebalance", "Admission", "Dispatch")
]
REBALANCE_V1 = "BookAhead/Rebalance-v1"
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
        pytest.param(city_of(nx.path_graph(6)), id="six in a row"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_regions_are_drawn_apart_and_inside_the_map(scenario):
    view = played(REBALANCE_V1, scenario=scenario).unwrapped.view()
    assert _frame.picture(view).shape == SHAPE
    centres, corners, spacing = place_cells(view.graph, _frame.MAP_SIZE)
    box, own = 0.8 * spacing, np.eye(len(view.graph), dtype=bool)
    assert ((np.abs(centres[:, None] - centres) >= box).any(axis=2) | own).all()
    assert (centres - box / 2 > -1).all()
    assert (centres + box / 2 < np.add(_frame.MAP_SIZE, 1)).all()
    assert np.array_equal([Path(cell).contains_points(centres) for cell in corners], own)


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
    for colour, change in (
        (_map.MARKS["blocked"].colour, {"blocked": 50 * one}),
        (_map.MARKS["missed"].colour, {"missed": 50 * one}),
        (_map.MOVE, {"moves": no_moves + 50}),
    ):
        changed = renderer.render(dataclasses.replace(calm, **change))
        assert pixels(changed, colour) > pixels(frame, colour) + 30


def test_a_small_city_has_its_names_and_numbers_on_the_map():
    view = played().unwrapped.view()
    view = dataclasses.replace(view, moves=np.arange(len(view.moves)))
    written = {text.get_text() for text in _frame.figure_of(view).axes[0].texts}
    drivers = f"{view.active[1]} active, {view.idle[1]} idle"
    lost = f"{view.blocked[1]} blocked, {view.missed[1]} missed"
    assert {"Midtown", f"{drivers}\n{lost}", str(view.moves.max())} <= written


def test_a_cell_has_the_shade_of_its_idle_drivers():
    view = played(REBALANCE_V1, 0, scenario="manhattan-zones").unwrapped.view()
    idle = np.resize([0, 1, 2, 3, 9, 10, 29, 30, 500], len(view.idle))
    fewest = np.resize([0, 1, 1, 3, 3, 10, 10, 30, 30], len(view.idle))
    picture = _frame.picture(dataclasses.replace(view, idle=idle))
    x, y = (place_cells(view.graph, _frame.MAP_SIZE).centres + _frame.MAP_CORNER + 3).astype(int).T
    shades = [to_rgb(_map.SHADES[count]) for count in fewest]
    np.testing.assert_allclose(picture[_frame.HEIGHT - y, x] / 255, shades)


def test_every_agent_and_epoch_shows_the_same_regions_by_name():
    titles, worst = [], set()
    for env_id, steps in ((REBALANCE, 2), (REBALANCE_V1, 12)):
        view = played(env_id, steps, scenario="manhattan-zones").unwrapped.view()
        titles.append([axes.get_title("left") for axes in _frame.figure_of(view).axes[1:]])
        worst.add(frozenset(np.argsort(-view.blocked)[:4]))
    assert len(worst) == 2
    assert titles[0] == titles[1]
    assert titles[0][0] == "A: 79 East Village"


def test_only_the_built_in_cities_numbers_are_given_names():
    zones = pytest.importorskip("bookahead_gym.importing._cities")
    graph = Scenario.load("manhattan-zones").graph
    for region in graph:
        number, name = region_name(graph, region, 99).split(" ", 1)
        assert zones.tlc_zone(name) == number
    chicago = Scenario.load("chicago").graph
    assert [region_name(chicago, r, 99) for r in (31, 76)] == ["32 Loop", "77 Edgewater"]
    assert region_name(city_of(nx.path_graph(77)).graph, 31, 99) == "31"


@pytest.mark.parametrize("admission", ["caps", "guard", "priced"])
def test_a_cap_is_drawn_only_where_it_applies(admission):
    view = played(REBALANCE_V1, admission=admission).unwrapped.view()
    renderer = Renderer("rgb_array")
    one, other = (
        renderer.render(dataclasses.replace(view, caps=view.targets - n)) for n in (0, 50)
    )
    assert np.array_equal(one, other) == (admission != "caps")


@pytest.mark.parametrize("scenario", ["manhattan-fleet-tight", "manhattan-zones-waiting"])
def test_queues_are_shown_where_riders_can_wait(scenario):
    view = played(REBALANCE_V1, 17, scenario=scenario, max_wait=300, grace=600).unwrapped.view()
    assert view.waiting.any()
    nobody, renderer = 0 * view.waiting, Renderer("rgb_array")
    empty = dataclasses.replace(view, waiting=nobody, overdue=nobody)
    for name in ("waiting", "overdue"):
        queued = dataclasses.replace(empty, **{name: nobody + 9})
        without, within = (
            pixels(renderer.render(v), _map.MARKS[name].colour) for v in (empty, queued)
        )
        assert without == 0
        assert within > 5 * len(nobody)

    totals, header, *rows = Renderer("ansi").render(view).splitlines()
    assert totals.endswith(f"{view.waiting.sum():,} waiting, {view.overdue.sum():,} overdue")
    for name in ("waiting", "overdue"):
        end = header.index(name) + len(name)
        shown = [int(row[end - 7 : end]) for row in rows[: len(nobody)]]
        assert shown == getattr(view, name).tolist()
    assert "waiting" not in played(REBALANCE_V1, mode="ansi").render()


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
shown = pyplot.gcf().images[0].get_array()
print((shown == Renderer("rgb_array").render(env.unwrapped.view())).all())
env.close()
print(pyplot.get_fignums())
"""
    result = python(HUMAN + look, "xvfb-run", "-a")
    assert result.stdout.split() == ["True", "[]"], result.stderr
