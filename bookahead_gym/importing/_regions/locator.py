"""The region of each pickup and drop-off."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from bookahead_gym.importing import _cities
from bookahead_gym.importing._regions.grid import Grid
from bookahead_gym.importing._regions.groupings import BUILT_IN, Grouping, read_grouping
from bookahead_gym.importing._regions.polygons import (
    Outlines,
    Polygons,
    holds_polygons,
    read_polygons,
)
from bookahead_gym.importing._sources.layouts import COORDINATES, ZONES, Layout, column_index
from bookahead_gym.importing._tables import cells
from bookahead_gym.scenario._limits import MAX_REGIONS
from bookahead_gym.support.types import Floats, Ints

UNKNOWN = -1  # the row does not say where
OUTSIDE = -2  # the place lies in no region
UNREADABLE = -3  # the coordinates are not degrees
FAR = -4  # the point is too far from the middle of the grid

_MAX_ZONES = 30_000  # the limit before merging, which is above that on regions
_ID_PROPERTIES = ("zoneid", "regionid", "id", "zone", "region", "name")


class RegionLocator:
    """Gives zones and points the numbers of their regions, which index `names`.

    With no grouping and no polygons, every zone or grid cell is a region, and `names` grows as new
    ones are met.

    Args:
        regions: a built-in grouping, a table or polygons, as `--regions` takes them.
        polygons: the file of the zones' shapes, if `regions` is not such a file.
        mapped: the user's column names by role, of which `zone` and `region` count here.
        city: the known city that published the trips, if any.
        zones: a sample of the zones that the trips name.
        encoding: the user's encoding for a table or for polygons.
        cell_size: the side of a cell in metres, if coordinates are to be put in a grid.
        merging: whether the regions will be merged into fewer, and so may be many.
    """

    def __init__(
        self,
        regions: str | os.PathLike[str] | None,
        polygons: str | os.PathLike[str] | None,
        mapped: Mapping[str, str],
        city: _cities.KnownCity | None,
        zones: Collection[str],
        encoding: str | None,
        *,
        cell_size: int | None,
        merging: bool,
    ) -> None:
        self._city, self._merging = city, merging
        self.cell_size = cell_size
        self.grid: Grid | None = None  # laid out when the first points are met
        self.grouping: Grouping | None = None
        if isinstance(regions, str) and regions in BUILT_IN:
            if city not in (None, _cities.NEW_YORK):
                raise ValueError(f"--regions {regions} is for New York's taxi zones")
            self._city, self.grouping = _cities.NEW_YORK, BUILT_IN[regions]
        elif regions is not None:
            path = _existing(regions)
            if not holds_polygons(path):
                self.grouping, mapped = read_grouping(path, mapped, zones, encoding), {}
            elif polygons is not None:
                raise ValueError(f"--regions {path} already gives polygons; leave out --polygons")
            else:
                polygons = path
        self.polygons = None
        if polygons is not None:
            self.polygons = read_polygons(Path(polygons).expanduser(), encoding)
        self._polygon_zones: list[str | None] = []
        self._ids_are_zones = False
        if self.polygons is not None:
            self._identify(self.polygons, mapped, zones)
        elif self.grouping is None and {"zone", "region"} & set(mapped):
            raise ValueError("--column zone and region name columns of a --regions file")
        region_of = self.grouping.region_of if self.grouping else {}
        self.names = list(dict.fromkeys(region_of.values()))
        self._check_count()
        number = {name: index for index, name in enumerate(self.names)}
        self._numbers = {zone: number[region] for zone, region in region_of.items()}
        self._folded = {cells.folded(zone): index for zone, index in self._numbers.items()}
        # New York's trips may also name zones of the user's own, to which TLC's rules do not apply.
        self._tlc_zones = self._city is _cities.NEW_YORK and _cities.are_tlc_numbers(zones)
        named = sum(_cities.tlc_zone(zone) is not None for zone in zones) > len(zones) / 2
        self._tlc_names = named and self._city is not _cities.CHICAGO and self.grouping is not None

    def roles(self, table: str, layout: Layout) -> tuple[str, ...]:
        """Return the roles by which a table's rides are placed: `ZONES` or `COORDINATES`."""
        if layout.has(*COORDINATES) and self.polygons is not None:
            return ZONES if layout.has(*ZONES) and self._ids_are_zones else COORDINATES
        if self.cell_size is not None:
            if not layout.has(*COORDINATES):
                raise ValueError(
                    f"{table} has no coordinates to put in cells; give --column ROLE=NAME for "
                    f"{', '.join(COORDINATES)}"
                )
            return COORDINATES
        if layout.has(*ZONES):
            return ZONES
        raise ValueError(
            f"{table} has coordinates and no zones, so a grouping of zones needs their shapes in "
            "--polygons. Or name the zones with --column origin=NAME --column destination=NAME, "
            "or leave out --regions to get square cells"
        )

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
        if self.polygons is not None:
            by_polygon = np.array([*map(self._of_polygon, self._polygon_zones), OUTSIDE])
            numbers[usable] = by_polygon[self.polygons.locate(lon[usable], lat[usable])]
        elif self.cell_size is not None and usable.any():
            numbers[usable] = self._of_cells(self.cell_size, lon[usable], lat[usable])
        return numbers

    def chosen(self, used: Collection[int]) -> list[int]:
        """Return the numbers of the scenario's regions in order, given those that rides use."""
        if self.grouping is None:
            return sorted(used, key=lambda number: cells.natural_order(self.names[number]))
        if not self.grouping.keep_empty:
            return sorted(used)
        real = {n for zone, n in self._numbers.items() if not self._stands_for_unknown(zone)}
        return sorted(real.union(used))

    def is_known(self, name: str) -> bool:
        """Return whether a zone or region of this name exists, with or without rides."""
        return name in self.names or name in self._numbers or self._is_city_zone(name)

    def outlines(self, chosen: Sequence[int]) -> Outlines | None:
        """Return the shapes of these regions, or None if there are no polygons and no grid."""
        if self.grid is not None:
            return self.grid.outlines([self.names[number] for number in chosen])
        if self.polygons is None:
            return None
        members: dict[int, list[int]] = {number: [] for number in chosen}
        for index, zone in enumerate(self._polygon_zones):
            members.get(self._of_polygon(zone), []).append(index)
        if not any(members.values()):
            raise ValueError(f"no polygon in {self.polygons.name} has the id of a zone in use")
        return self.polygons.merged(list(members.values()))

    def _of_zone(self, zone: str | None, *, city_zones: bool) -> int:
        """Return one zone's region. TLC's zones may be given by name as well as by number."""
        by_name = self._tlc_names and not str(zone).isdecimal()
        if zone and by_name and cells.folded(zone) not in self._folded:
            zone, city_zones = _cities.tlc_zone(zone), False
        if zone is None or (city_zones and not self._is_city_zone(zone)):
            return UNKNOWN
        stand_in = zone in _cities.UNKNOWN_ZONES and (self._tlc_zones or self._tlc_names)
        return UNKNOWN if stand_in else self._number(zone)

    def _number(self, zone: str) -> int:
        """Return a zone's region. Without a grouping, a new zone becomes a new region."""
        number = self._numbers.get(zone, self._folded.get(cells.folded(zone), OUTSIDE))
        if number == OUTSIDE and self.grouping is None:
            number = self._folded[cells.folded(zone)] = len(self.names)
            self.names.append(zone)
        return number

    def _of_polygon(self, zone: str | None) -> int:
        return OUTSIDE if zone is None else self._number(zone)

    def _of_cells(self, size: int, lon: Floats, lat: Floats) -> Ints:
        """Return each point's region on the grid, which the first points to come lay out."""
        self.grid = self.grid or Grid(size, lon, lat)
        near = self.grid.is_near(lon, lat)
        names, index = self.grid.locate(lon[near], lat[near])
        numbers = np.full(len(lon), FAR)
        numbers[near] = np.array([self._number(name) for name in names], np.int64)[index]
        self._check_count()
        return numbers

    def _is_city_zone(self, zone: str) -> bool:
        digits = len(zone) < 9 and zone.isdecimal()
        return self._city is not None and digits and 1 <= int(zone) <= self._city.zones

    def _stands_for_unknown(self, zone: str) -> bool:
        return self._city is _cities.NEW_YORK and zone in _cities.UNKNOWN_ZONES

    def _check_count(self) -> None:
        """Refuse more regions than a scenario can hold, or than can be merged."""
        if len(self.names) > (_MAX_ZONES if self._merging else MAX_REGIONS):
            cure = "a larger --cell-size" if self.cell_size else "a table of zones in --regions"
            limit = f"a city has at most {MAX_REGIONS:,} regions"
            if self._merging:
                limit = f"--merge takes at most {_MAX_ZONES:,} zones"
            raise ValueError(
                f"{limit}, but there are {len(self.names):,} or more here; give {cure}"
                + ", or --merge N to join them into N regions" * (not self._merging)
            )

    def _identify(
        self, polygons: Polygons, mapped: Mapping[str, str], zones: Collection[str]
    ) -> None:
        """Find each polygon's zone, and group the polygons if nothing else does."""
        fields = list(dict.fromkeys(name for each in polygons.properties for name in each))

        def values(field: str) -> list[str | None]:
            name = fields[column_index(polygons.name, fields, field)]
            return [cells.label(each.get(name)) for each in polygons.properties]

        known = set(self.grouping.region_of if self.grouping else zones)
        field = mapped.get("zone") or self._city_field(polygons, fields, known)
        self._ids_are_zones = field is not None
        if field is None and fields:
            field = max(fields, key=lambda name: _id_score(name, values(name), known))
        ids = values(field) if field else [cells.label(i + 1) for i in range(len(polygons.shapes))]
        self._polygon_zones = ids
        if self.grouping is None:
            regions = values(mapped["region"]) if "region" in mapped else ids
            region_of = {z: r for z, r in zip(ids, regions, strict=True) if z and r}
            drawn_as = self._city.drawn_as if self._city and self._ids_are_zones else {}
            for zone, other in drawn_as.items():
                if other in region_of:
                    region_of.setdefault(zone, region_of[other])
            ordered = sorted(region_of.items(), key=lambda pair: cells.natural_order(pair[1]))
            self.grouping = Grouping(dict(ordered), keep_empty=False)

    def _city_field(self, polygons: Polygons, fields: list[str], known: set[str]) -> str | None:
        """Return the property that holds the zone's number, if this is a known city's map."""
        for city in _cities.CITIES:
            for field in fields:
                if cells.header_key(field) in city.zone_properties:
                    if self._city not in (None, city):
                        raise ValueError(
                            f"{polygons.name} shows {city.name}, but the trips are not from there; "
                            f"to use it all the same, give --column zone={field}"
                        )
                    if self._city or all(zone.isdecimal() for zone in known):
                        return field
        return None


def _id_score(field: str, ids: list[str | None], known: set[str]) -> tuple[int, bool, int, int]:
    """Rank a property as the polygons' id, above all by how many `known` zones it matches."""
    distinct = {each.casefold() for each in ids if each}
    key = cells.header_key(field)
    rank = _ID_PROPERTIES.index(key) if key in _ID_PROPERTIES else len(_ID_PROPERTIES)
    return sum(zone.casefold() in distinct for zone in known), all(ids), -rank, len(distinct)


def _existing(regions: str | os.PathLike[str]) -> Path:
    """Return the path that `--regions` names, or refuse one that does not exist."""
    if not isinstance(regions, str | os.PathLike):
        raise ValueError(f"regions must be a name or a path, not {type(regions).__name__}")
    path = Path(regions).expanduser()
    if not path.exists():
        raise FileNotFoundError(
            f"--regions {regions} is neither a file nor one of {', '.join(BUILT_IN)}"
        )
    return path
