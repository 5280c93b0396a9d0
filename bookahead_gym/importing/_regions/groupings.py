"""Which zones make up which region: built in, or from the user's table or polygons."""

import itertools
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from bookahead_gym.importing import _cities
from bookahead_gym.importing._job import Job
from bookahead_gym.importing._regions.polygons import Polygons
from bookahead_gym.importing._tables.cells import folded, header_key, label, natural_order
from bookahead_gym.importing._tables.table import column_index, open_table
from bookahead_gym.scenario._taxi_zones import BOROUGHS

_ZONE_COLUMNS = ("locationid", "zoneid", "zone", "communityarea", "area", "id")
_REGION_COLUMNS = ("region", "regionid", "regionname", "group", "district", "borough")
_ID_PROPERTIES = ("name", "region", "zone", "id", "regionid", "zoneid")  # the best is last


class Grouping(NamedTuple):
    """The region of each zone and, where they are built in, the regions' edges and centres."""

    region_of: Mapping[str, str]  # by zone, in the regions' order
    keep_empty: bool = True  # whether a region with no ride stays in the scenario
    edges: tuple[tuple[int, int], ...] | None = None
    centres: tuple[tuple[float, float], ...] | None = None


def _by_zone(regions: Mapping[str, str]) -> dict[str, str]:
    """Turn each region's list of zones, separated by spaces, into each zone's region."""
    return {zone: region for region, zones in regions.items() for zone in zones.split()}


BUILT_IN = {
    "manhattan-4": Grouping(
        _by_zone(_cities.PAPER_REGIONS), edges=_cities.PAPER_EDGES, centres=_cities.PAPER_CENTRES
    ),
    "boroughs": Grouping(_by_zone(BOROUGHS)),
    **{
        borough.lower().replace(" ", "-"): Grouping({z: z for z in zones.split()}, keep_empty=False)
        for borough, zones in BOROUGHS.items()
    },
}


def read_grouping(path: Path, job: Job, zones: Collection[str]) -> Grouping:
    """Read a table of zones and regions. A first line with one of the trips' `zones` is a row."""
    mapped = job.columns
    expected = {*_ZONE_COLUMNS, *_REGION_COLUMNS, *map(header_key, mapped.values())}
    table = open_table(path, expected, job.encoding)
    keys = [header_key(name) for name in table.columns]
    if len(keys) < 2:
        raise ValueError(f"{path} must have two columns, zone and region")

    def column(role: str, usual: tuple[str, ...]) -> int | None:
        if role in mapped:
            return column_index(table.name, table.columns, mapped[role])
        return next((keys.index(key) for key in usual if key in keys), None)

    zone, region = column("zone", _ZONE_COLUMNS), column("region", _REGION_COLUMNS)
    zone = int(region == 0) if zone is None else zone
    region = int(zone == 0) if region is None else region
    rows = table.all_rows(zone, region)
    first = label(table.columns[zone]) or ""
    if table.encoding and table.has_header and (first.isdigit() or first in zones):
        rows.insert(0, (first, table.columns[region]))
    region_of: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for cells in rows:
        key, name = map(label, cells)
        name = name and spellings.setdefault(folded(name), name)
        if key and name and region_of.setdefault(key, name) != name:
            raise ValueError(f"{path} puts zone {key!r} in both {region_of[key]!r} and {name!r}")
    if not region_of:
        raise ValueError(f"{path} gives no zone a region")
    return Grouping(_in_order(region_of))


def identify(
    polygons: Polygons, mapped: Mapping[str, str], zones: set[str], city: _cities.KnownCity | None
) -> Grouping:
    """Set the polygons' ids, from the user's property or that most like `zones`, and group them."""
    fields = list(dict.fromkeys(name for each in polygons.properties for name in each))

    def values(field: str) -> list[str | None]:
        name = fields[column_index(polygons.name, fields, field)]
        return [label(each.get(name)) for each in polygons.properties]

    def score(field: str) -> tuple[int, bool, int, int]:
        ids, key = {(each or "").casefold() for each in values(field)}, header_key(field)
        rank = _ID_PROPERTIES.index(key) if key in _ID_PROPERTIES else -1
        return sum(zone.casefold() in ids for zone in zones), "" not in ids, rank, len(ids)

    field = mapped.get("zone")
    for shown, name in itertools.product(_cities.CITIES, fields):
        if field is None and header_key(name) in shown.zone_properties:
            if city not in (None, shown):
                doubt = f"{polygons.name} shows {shown.name}, but the trips are not from there"
                raise ValueError(f"{doubt}; to use it all the same, give --column zone={name}")
            field = name if city or all(zone.isdecimal() for zone in zones) else None
    numbers = [label(number + 1) for number in range(len(polygons.shapes))]
    ids = values(field or max(fields, key=score)) if field or fields else numbers
    regions = values(mapped["region"]) if "region" in mapped else ids
    region_of = {zone: region for zone, region in zip(ids, regions, strict=True) if zone and region}
    for zone, other in city.drawn_as.items() if city and field else ():
        if other in region_of:
            region_of.setdefault(zone, region_of[other])
    polygons.ids, polygons.ids_are_zones = ids, field is not None
    return Grouping(_in_order(region_of), keep_empty=False)


def _in_order(region_of: Mapping[str, str]) -> dict[str, str]:
    return dict(sorted(region_of.items(), key=lambda pair: natural_order(pair[1])))
