"""Frames of an episode, as pictures or as text, drawn from a `View` alone.

`Renderer` passes a view to `_text` for the mode "ansi", and otherwise to `_frame`. A picture has
the city's totals, a `_map` whose cells come from `_placement`, and a `_window_chart` for each of
the busiest regions. Matplotlib is imported only when the first picture is drawn.
"""

from bookahead_gym.rendering._placement import place_cells, region_positions
from bookahead_gym.rendering._region_names import region_name
from bookahead_gym.rendering._renderer import Renderer

__all__ = ["Renderer", "place_cells", "region_name", "region_positions"]
