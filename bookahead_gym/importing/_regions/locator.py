"""The region of each pickup and drop-off."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from bookahead_gym.importing import _cities
from bookahead_gym.importing._names import COORDINATES, ZONES
from bookahead_gym.importing._regions import groupings, polygons
from bookahead_gym.importing._regions.grid import DEFAULT_SIZE, Grid
from bookahead_gym.importing._sources.source import Source
from bookahead_gym.importing._tables import cells
from bookahead_gym.scenario._limits import MAX_REGIONS
from bookahead_gym.support.types import Array, Ints

UNKNOWN = -1  # the row does not say where
OUTSIDE = -2  # the place lies in no region
UNREADABLE = -3  # the coordinates are not degrees
FAR = -4  # the point is too far from the middle of the grid

_MAX_ZONES = 30_000  # the limit before merging, which is above that on regions
_NO_DEGREES = 999.0  # stands for a coordinate that cannot be converted


class RegionLocator:
    """Gives zones and points the numbers of their regions, which index `names`.

    With no grouping and no polygons, every zone or grid cell is a region, and `names` grows as new
    ones are met.

    Args:
        sources: the tables of trips.
        regions: a built-in grouping, a table or polygons, as `--regions` takes them.
        shapes: the file of the zones' polygons, if `regions` is not such a file.
    """

    def __init__(self, sources: Sequence[Source], regions: Any, shapes: Any) -> None:
        self.job = job = sources[0].job
        cities = list(dict.fromkeys(source.layout.city for source in sources if source.layout.city))
        if cities[1:]:
            raise ValueError(f"the files are from both {cities[0].name} and {cities[1].name}")
        self.city = cities[0] if cities else None
        job.timezone = job.timezone or (self.city.timezone if self.city else None)
        ends = (s.table.head[i] for s in sources for i in s.layout.of(*ZONES).values())
        zones = set(filter(None, (cells.label(c) for e in ends for c in cells.as_text(e).unique())))
        if job.cell_size and (regions or shapes):
            raise ValueError("--cell-size makes the regions, so leave out --regions and --polygons")
        zoned = regions or shapes or all(source.layout.has(*ZONES) for source in sources)
        self._cell_size = job.cell_size or (None if zoned else DEFAULT_SIZE)
        self.grid: Grid | None = None  # laid out when the first points are met
        self.grouping = groupings.BUILT_IN.get(regions) if isinstance(regions, str) else None
        self._own = bool(regions) and not self.grouping
        if self.grouping and self.city is _cities.CHICAGO:
            raise ValueError(f"--regions {regions} is for New York's taxi zones")
        if self.grouping:
            self.city = _cities.NEW_YORK
        elif regions and not (path := Path(regions).expanduser()).exists():
            names = ", ".join(groupings.BUILT_IN)
            raise FileNotFoundError(f"--regions {regions} is neither a file nor one of {names}")
        elif regions and not polygons.holds_polygons(path):
            self.grouping = groupings.read_grouping(path, job, zones)
        elif regions and shapes:
            raise ValueError(f"--regions {path} already gives polygons; leave out --polygons")
        elif not (shapes := shapes or regions) and {"zone", "region"} & set(job.columns):
            raise ValueError("--column zone and region name columns of a --regions file")
        self._polygons = shapes and polygons.read_polygons(Path(shapes).expanduser(), job)
        if self._polygons:
            mapped = {} if self.grouping and self._own else job.columns
            known = set(self.grouping.region_of if self.grouping else zones)
            drawn = groupings.identify(self._polygons, mapped, known, self.city)
            self.grouping = self.grouping or drawn
        region_of = self.grouping.region_of if self.grouping else {}
        self.names = list(dict.fromkeys(region_of.values()))
        self._check_count()
        number = {name: index for index, name in enumerate(self.names)}
        self._numbers = {cells.folded(zone): number[region] for zone, region in region_of.items()}
        self._met: set[str] = set()  # the zones that rows have named, folded
        # New York's trips may also name zones of the user's own, to which TLC's rules do not apply.
        self._tlc_zones = self.city is _cities.NEW_YORK and _cities.are_tlc_numbers(zones)
        named = sum(_cities.tlc_zone(zone) is not None for zone in zones) > len(zones) / 2
        self._tlc_names = named and self.city is not _cities.CHICAGO and self.grouping is not None

    def roles(self, source: Source) -> tuple[str, ...]:
        """Return the roles by which a source's rides are placed: `ZONES` or `COORDINATES`."""
        has_zones, has_points = source.layout.has(*ZONES), source.layout.has(*COORDINATES)
        if has_points and self._polygons:
            return ZONES if has_zones and self._polygons.ids_are_zones else COORDINATES
        if self._cell_size and not has_points:
            raise ValueError(f"{source.name} has no coordinates to put in cells; see --column")
        if not self._cell_size and not has_zones:
            raise ValueError(
                f"{source.name} has coordinates and no zones, so a grouping of zones needs their "
                "shapes in --polygons. Or give --column origin=NAME --column destination=NAME"
            )
        return COORDINATES if self._cell_size else ZONES

    def of_zones(self, zones: pl.Series, *, city_zones: bool) -> Ints:
        """Return the region of each zone, or `UNKNOWN` or `OUTSIDE`.

        `city_zones` says that the column holds a known city's zone numbers, so that any other value
        is unknown.
        """
        numbers = cells.map_labels(zones, lambda zone: self._of_zone(zone, city_zones=city_zones))
        self._check_count()
        return numbers

    def of_points(self, lons: pl.Series, lats: pl.Series) -> Ints:
        """Return each point's region, or `UNKNOWN`, `OUTSIDE`, `UNREADABLE` or `FAR`."""
        lon, lat = cells.as_floats(lons), cells.as_floats(lats)
        numbers = np.full(len(lon), UNKNOWN)
        usable = (np.abs(lon) <= 360) & (np.abs(lat) <= 90)
        if not usable.all():
            numbers[~usable & cells.filled(lons) & cells.filled(lats)] = UNREADABLE
        usable &= (lon != 0) | (lat != 0)
        lon, lat = lon[usable], lat[usable]
        if self._polygons:
            by_polygon = np.array([*map(self._number, self._polygons.ids), OUTSIDE])
            numbers[usable] = by_polygon[self._polygons.locate(lon, lat)]
        elif self._cell_size and usable.any():
            self.grid = self.grid or Grid(self._cell_size, lon, lat)
            names, index = self.grid.locate(lon, lat)
            numbers[usable] = np.array([*map(self._number, names), FAR])[index]
            self._check_count()
        return numbers

    def chosen(self, used: Collection[int]) -> list[int]:
        """Return the numbers of the scenario's regions in order, given those that rides use."""
        if self.grouping is None:
            return sorted(used, key=lambda number: cells.natural_order(self.names[number]))
        if not self.grouping.keep_empty:
            return sorted(used)
        unknown = _cities.UNKNOWN_ZONES if self.city is _cities.NEW_YORK else ()
        return sorted({n for zone, n in self._numbers.items() if zone not in unknown}.union(used))

    @property
    def unmatched(self) -> bool:
        """Whether rows name zones, but under half of those in the user's own table or polygons."""
        met = len(self._met.intersection(self._numbers))
        return self._own and bool(self._met) and met < len(self._numbers) / 2

    def is_known(self, name: str) -> bool:
        """Return whether a zone or region of this name exists, with or without rides."""
        return name in self.names or cells.folded(name) in self._numbers or self._is_city_zone(name)

    def outlines(self, chosen: Sequence[int]) -> Array | None:
        """Return these regions' shapes in km, or None if there are no polygons and no grid."""
        if self.grid is not None:
            return self.grid.outlines([self.names[number] for number in chosen])
        if not self._polygons:
            return None
        members: dict[int, list[int]] = {number: [] for number in chosen}
        for index, zone in enumerate(self._polygons.ids):
            members.get(self._number(zone), []).append(index)
        if not any(members.values()):
            raise ValueError(f"no polygon in {self._polygons.name} has the id of a zone in use")
        return self._polygons.merged(list(members.values()))

    def _of_zone(self, zone: str | None, *, city_zones: bool) -> int:
        """Return one zone's region. TLC's zones may be given by name as well as by number."""
        by_name = self._tlc_names and not str(zone).isdecimal()
        if zone and by_name and cells.folded(zone) not in self._numbers:
            zone, city_zones = _cities.tlc_zone(zone), False
        if zone is None or (city_zones and not self._is_city_zone(zone)):
            return UNKNOWN
        self._met.add(cells.folded(zone))
        stand_in = zone in _cities.UNKNOWN_ZONES and (self._tlc_zones or self._tlc_names)
        return UNKNOWN if stand_in else self._number(zone)

    def _number(self, zone: str | None) -> int:
        """Return a zone's region. Without a grouping, a new zone becomes a new region."""
        number = self._numbers.get(cells.folded(zone or ""), OUTSIDE)
        if zone and number == OUTSIDE and self.grouping is None:
            number = self._numbers[cells.folded(zone)] = len(self.names)
            self.names.append(zone)
        return number

    def _is_city_zone(self, zone: str) -> bool:
        digits = len(zone) < 9 and zone.isdecimal()
        return self.city is not None and digits and 1 <= int(zone) <= self.city.zones

    def _check_count(self) -> None:
        """Refuse more regions than a scenario can hold, or than can be merged."""
        if len(self.names) > (_MAX_ZONES if self.job.merge else MAX_REGIONS):
            limit = f"a city has at most {MAX_REGIONS:,} regions, merged from {_MAX_ZONES:,} zones"
            raise ValueError(f"{limit}; give --merge N, a larger --cell-size, or other --regions")


def in_degrees(rows: pl.DataFrame, crs: str, numbers: cells.NumberReader) -> pl.DataFrame:
    """Convert the rows' coordinates. Those that are empty, unreadable or (0, 0) stay so."""
    for roles in (COORDINATES[:2], COORDINATES[2:]):
        y, x = (numbers(rows[role]) for role in reversed(roles))  # y best shows a thousands mark
        lon, lat = polygons.to_degrees("--crs", crs)(x, y)
        given = cells.filled(rows[roles[0]]) & cells.filled(rows[roles[1]]) & ((x != 0) | (y != 0))
        # Degrees that are taken for metres would all land in one spot, and pass unnoticed.
        if given.any() and np.hypot(x, y)[given].max() < 200 and np.abs(lon - x)[given].min() > 1:
            raise ValueError("the coordinates look like degrees; leave out --crs")
        for role, degrees in zip(roles, (lon, lat), strict=True):
            degrees[~np.isfinite(degrees)] = _NO_DEGREES
            rows = rows.with_columns(pl.Series(role, np.where(given, degrees, np.nan)))
    return rows
