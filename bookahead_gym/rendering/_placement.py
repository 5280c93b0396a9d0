"""Where each region's cell goes: near its true position, and clear of the others."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.spatial import KDTree, Voronoi

from bookahead_gym.support.types import Floats

_MAX_STRETCH = 2.0  # of one axis against the other, to fill the area
_MAX_PUSHES = 400
_AREA_IN_CELLS, _WIDEST_CELL = 0.3, 120  # a share of the area, and pixels
_BOUNDARY_POINTS = 16  # around each region; those that lie near no other region are kept


class Cells(NamedTuple):
    """The regions' Voronoi cells, in pixels from the map's lower left corner."""

    centres: Floats
    corners: list[Floats]
    spacing: float  # about the least distance between two centres


def place_cells(graph: nx.Graph, size: tuple[int, int]) -> Cells:
    """Return the cells on a map of this width and height.

    The outermost cells would be unbounded, so a ring of extra points is put around the city.

    Args:
        graph: a scenario's graph.
        size: in pixels.
    """
    area, places = np.array(size), region_positions(graph)
    spacing = min(float(np.sqrt(_AREA_IN_CELLS * area.prod() / len(graph))), _WIDEST_CELL)
    places -= (places.min(axis=0) + places.max(axis=0)) / 2
    extent, room = np.ptp(places, axis=0), area - 1.6 * spacing
    if extent.any():
        scale = np.divide(room, extent, out=np.full(2, np.inf), where=extent > 0)
        places *= np.minimum(scale, _MAX_STRETCH * scale.min())
    centres = _push_apart(places / spacing, room / spacing / 2) * spacing + area / 2
    angles = np.linspace(0, 2 * np.pi, _BOUNDARY_POINTS, endpoint=False)
    reach = 1.5 * spacing
    around = centres[:, None] + reach * np.column_stack([np.cos(angles), np.sin(angles)])
    around = around.reshape(-1, 2)
    boundary = around[KDTree(centres).query(around)[0] > 0.9 * reach]
    diagram = Voronoi(np.vstack([centres, boundary]))
    cells = [diagram.vertices[diagram.regions[at]] for at in diagram.point_region[: len(graph)]]
    return Cells(centres, cells, spacing)


def region_positions(graph: nx.Graph) -> Floats:
    """Return the regions' own positions, or a spring layout if any region lacks one.

    Args:
        graph: a scenario's graph.
    """
    given = nx.get_node_attributes(graph, "pos")
    if len(given) < len(graph):
        given = nx.spring_layout(graph, seed=0, iterations=200 if len(graph) < 500 else 20)
    return np.array([given[region] for region in graph], np.float64)


def _push_apart(places: Floats, limit: Floats) -> Floats:
    """Push unit squares apart, keeping their centres within plus or minus `limit`."""
    rng = np.random.default_rng(0)
    for _ in range(_MAX_PUSHES):
        first, second = KDTree(places).query_pairs(0.98, p=np.inf, output_type="ndarray").T
        if not len(first):
            break
        apart = places[second] - places[first]
        reach = np.maximum(np.abs(apart).max(axis=1, keepdims=True), 1e-12)
        push = apart / reach * (1 - reach) / 2
        np.add.at(places, first, -push)
        np.add.at(places, second, push)
        places = np.clip(places, -limit, limit)
        places += rng.normal(0, 1e-3, places.shape)  # parts boxes that coincide or are in line
    return places
