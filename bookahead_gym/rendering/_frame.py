"""A frame as a picture: the totals, the map, charts of the busiest regions, and two legends."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bookahead_gym.rendering import _text
from bookahead_gym.rendering._map import MOST_CAPTIONS, draw_map, map_legend
from bookahead_gym.rendering._placement import place_cells
from bookahead_gym.rendering._region_names import region_name
from bookahead_gym.rendering._window_chart import chart_legend, draw_chart
from bookahead_gym.simulator._view import View
from bookahead_gym.support.plotting import any_script
from bookahead_gym.support.types import Array

# In pixels, from the picture's lower left corner.
WIDTH, HEIGHT = 640, 592  # multiples of 16, as video encoders like
MAP_CORNER, MAP_SIZE = (10, 66), (366, 466)
DPI = 100

_LETTERS = "ABCD"  # of the regions that have a chart
_LEGEND_ROWS = 4
_CHARTS = {"left": 0.66, "right": 0.965, "bottom": 0.15, "top": 0.87, "hspace": 0.52}
_LEGEND: dict[str, Any] = {"fontsize": 8, "frameon": False, "borderaxespad": 0.2}
_LEGEND |= {"labelspacing": 0.15, "handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1}

_cells_of = lru_cache(4)(place_cells)


def picture(view: View) -> Array:
    """Return the picture of a view, as (HEIGHT, WIDTH, 3) bytes."""
    # The user's matplotlib settings would upset a layout in pixels.
    with style.context("default"), any_script():
        canvas: Any = FigureCanvasAgg(figure_of(view))
        canvas.draw()
    return np.array(np.asarray(canvas.buffer_rgba())[..., :3])


def figure_of(view: View) -> Figure:
    """Lay out a view. The charts are of the forecast's busiest regions, which all agents share."""
    figure, (left, bottom) = Figure((WIDTH / DPI, HEIGHT / DPI), DPI), MAP_CORNER
    rides = np.diff(view.forecast.edges) @ view.forecast.rates
    busiest = sorted(np.argsort(-rides, kind="stable")[: len(_LETTERS)].tolist())
    page = figure.add_axes((0, 0, 1, 1), frame_on=False, xticks=[], yticks=[])
    page.set(xlim=(-left, WIDTH - left), ylim=(-bottom, HEIGHT - bottom))
    letters = dict(zip(busiest, _LETTERS, strict=False)) if len(rides) > MOST_CAPTIONS else {}
    draw_map(page, view, _cells_of(view.graph, MAP_SIZE), letters)
    charts = figure.subplots(len(busiest), squeeze=False, gridspec_kw=_CHARTS)[:, 0]
    for axes, region in zip(charts, busiest, strict=True):
        name = region_name(view.graph, region, 26)
        draw_chart(axes, view, region, f"{letters[region]}: {name}" if letters else name)
    moved = f"{view.moves.sum():,} moved at the last epoch"
    for x, y, words, size, weight in (
        (10, 562, _text.clock(view), 16, "bold"),
        (142, 574, _text.unserved(view), 9.5, "bold"),
        (142, 557, f"{_text.drivers_now(view)}; {moved}", 9.5, "normal"),
        (142, 540, _text.pending_request(view, 18), 9.5, "normal"),
    ):
        figure.text(x / WIDTH, y / HEIGHT, words, size=size, weight=weight, parse_math=False)
    legends: dict[Any, Any] = {"lower left": map_legend(view), "lower right": chart_legend(view)}
    for corner, handles in legends.items():
        columns = -(-len(handles) // _LEGEND_ROWS)
        figure.legend(handles=handles, loc=corner, ncols=columns, **_LEGEND)
    return figure
