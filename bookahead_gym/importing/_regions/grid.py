"""Square cells, which serve as zones where there are coordinates and no polygons."""

from collections.abc import Sequence

import numpy as np
import shapely

from bookahead_gym.importing._regions.polygons import KM_PER_DEGREE
from bookahead_gym.support.types import Array, Floats, Ints

DEFAULT_SIZE = 1000  # metres
_FARTHEST_KM = 200  # from the city's middle; a point beyond is taken for a GPS fault
_NEIGHBOURS_TRIED = 12


class Grid:
    """A grid of squares that are `size` metres wide at the latitude of the city.

    Args:
        size: the side of a cell, in metres.
        lon, lat: some of the city's points in degrees, at least one. Their median is its middle.
    """

    def __init__(self, size: int, lon: Floats, lat: Floats) -> None:
        self.size = size
        # Rounded, so that other files of the same city mostly get the same grid.
        self._middle = tuple(np.quantile([lon, lat], 0.5, axis=1, method="lower").round(1))
        self._height = size / 1000 / KM_PER_DEGREE
        self._width = self._height / max(np.cos(np.radians(self._middle[1])), 0.01)
        self._places: dict[str, tuple[int, int]] = {}  # column and row, by name

    def locate(self, lon: Floats, lat: Floats) -> tuple[list[str], Ints]:
        """Return the names of these points' cells, and each point's index in them, or -1 if far."""
        near = great_circle_km(lon, lat, *self._middle) <= _FARTHEST_KM
        column, row = np.floor([lon[near] / self._width, lat[near] / self._height]).astype(np.int64)
        index, cell = np.full(len(lon), -1), column * 2**32 + row
        _, first, index[near] = np.unique(cell, return_index=True, return_inverse=True)
        return list(map(self._name, column[first].tolist(), row[first].tolist())), index

    def outlines(self, names: Sequence[str]) -> Array:
        """Return the named cells as squares, in km east and north of their common middle."""
        corners = np.array([self._places[name] for name in names], np.float64)
        corners -= (corners.min(axis=0) + corners.max(axis=0) + 1) / 2
        bounds = np.hstack([corners, corners + 1]) * self.size / 1000
        return np.asarray(shapely.box(*bounds.T))

    def sharing_a_side(self, names: Sequence[str]) -> list[tuple[int, int]]:
        """Return the pairs of cells that share a side, as indices into `names`."""
        index = {self._places[name]: number for number, name in enumerate(names)}
        return [
            (number, index[other])
            for (column, row), number in index.items()
            for other in ((column + 1, row), (column, row + 1))
            if other in index
        ]

    def facing(self, names: Sequence[str]) -> list[tuple[int, int]]:
        """Return the pairs of near cells with no third between them, even across empty cells.

        This is a Gabriel graph: a pair is joined if the circle that has it as its diameter holds no
        other cell.
        """
        from scipy.spatial import KDTree  # slow to load, and most imports do without

        points = np.array([self._places[name] for name in names], np.float64)
        tree = KDTree(points)
        gaps, others = tree.query(points, list(range(2, min(len(names), _NEIGHBOURS_TRIED) + 1)))
        middles = (points[:, None] + points[others]) / 2
        these, which = np.nonzero(
            tree.query_ball_point(middles, gaps / 2 + 1e-6, return_length=True) == 2
        )
        return list(zip(these.tolist(), others[these, which].tolist(), strict=True))

    def _name(self, column: int, row: int) -> str:
        """Name a cell for its centre, such as "40.755N 73.984W", and remember where it is."""
        lon, lat = (column + 0.5) * self._width, (row + 0.5) * self._height
        places = 3 if self.size >= 250 else 5
        name = (
            f"{abs(lat):.{places}f}{'NS'[int(lat < 0)]} {abs(lon):.{places}f}{'EW'[int(lon < 0)]}"
        )
        self._places[name] = column, row
        return name


def great_circle_km(lon: Floats, lat: Floats, to_lon: Floats, to_lat: Floats) -> Floats:
    """Return the distances in km between points that are given in degrees."""
    east, here, there = np.radians(to_lon - lon), np.radians(lat), np.radians(to_lat)
    chord = np.sin((there - here) / 2) ** 2 + np.cos(here) * np.cos(there) * np.sin(east / 2) ** 2
    return np.asarray(2 * np.degrees(np.arcsin(np.sqrt(np.clip(chord, 0, 1)))) * KM_PER_DEGREE)
