"""Finding the column that plays each role, such as `start` or `origin`, from a table's header."""

import difflib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bookahead_gym.importing._cities import CHICAGO, CITIES, KnownCity
from bookahead_gym.importing._tables.cells import header_key, label
from bookahead_gym.importing._tables.table import Table
from bookahead_gym.support import checks

ZONES = ("origin", "destination")
COORDINATES = ("origin_lon", "origin_lat", "destination_lon", "destination_lat")
REGION_ROLES = ("zone", "region")  # in a zone-to-region table, or among polygons' properties
NO_COLUMN = "none"  # as a role's column, it says that the table has none
DURATION_CURE = (
    "--duration takes a length (10min), a table of origin, destination and duration, a speed for "
    "coordinates (20km/h), or 'route' for the median of the other rides on the route"
)

# The names under which each role is found, best first. Its own name comes after these.
_KNOWN_NAMES = {
    "request": "requestdatetime",
    "start": "tpeppickupdatetime lpeppickupdatetime trippickupdatetime pickupdatetime "
    "tripstarttimestamp pickupdate",
    "end": "tpepdropoffdatetime lpepdropoffdatetime tripdropoffdatetime dropoffdatetime "
    "tripendtimestamp",
    "duration": "tripseconds",
    "origin": "pulocationid pickupcommunityarea",
    "destination": "dolocationid dropoffcommunityarea",
    "origin_lon": "pickuplongitude startlon pickupcentroidlongitude",
    "origin_lat": "pickuplatitude startlat pickupcentroidlatitude",
    "destination_lon": "dropofflongitude endlon dropoffcentroidlongitude",
    "destination_lat": "dropofflatitude endlat dropoffcentroidlatitude",
    "reserved": "",
    "booked_at": "",
    "operator": "hvfhslicensenum dispatchingbasenumber dispatchingbasenum company vendorid "
    "vendorname",
    "fare": "totalamount totalamt triptotal total totalfare fareamount fareamt basepassengerfare",
    "shared": "sharedmatchflag srflag sharedtripmatch sharedtripauthorized sharedrequestflag "
    "isshared pooled",
    "date": "",
    "end_date": "",
    "hour": "tripstarthour pickuphour starthour hourofday",
    "count": "",
}
# The known names of each role, spelled as by `header_key`.
_KEYS = {role: [*names.split(), header_key(role)] for role, names in _KNOWN_NAMES.items()}
_KEYS["request"].remove("request")  # too often an id
_KEYS["date"] = _KEYS["end_date"] = []  # they are sought only beside times that have no date
# No ride needs these, so two columns of one name do no harm.
_OPTIONAL_ROLES = ("fare", "shared", "hour")
# The names of a fare without tips and tolls, which is the one to fit costs to.
_BASE_FARES = ("fareamount", "fareamt", "basepassengerfare", "fare")


def _combinations(firsts: str, seconds: str) -> list[str]:
    """Join each word of `firsts` to each word of `seconds`, in which "-" stands for no word."""
    return [a + b.strip("-") for b in seconds.split() for a in firsts.split()]


_FROM = "pickup start origin from pu o begintrip source"
_TO = "dropoff end destination dest to do d drop"
_WHEN = "datetime timestamp time at ts date"
_WHERE = "locationid zoneid zone communityarea area region node stationid station point location"
_LENGTHS = "- s sec secs seconds inseconds m min mins minutes inminutes ms milliseconds h hours"
# Names that are tried only for what a table would otherwise lack. The report gives those taken.
_GUESSES = {
    "start": [
        *_combinations(
            "pickup start started tripstart begintrip departure request requested rq", _WHEN
        ),
        *("periodstart", "intervalstart", "pickup", "datetime", "timestamp", "time", "date"),
    ],
    "request": _combinations("request requested", "timestamp time at"),
    "end": [
        *_combinations("dropoff drop end ended stop tripend arrival completed", _WHEN),
        *("dropoff", "periodend", "intervalend"),
    ],
    "duration": [
        *_combinations("duration tripduration rideduration triptime ridetime traveltime", _LENGTHS),
        *("seconds", "minutes", "tripminutes"),
        *_combinations(
            " ".join(_combinations("mean avg average", "duration tripduration traveltime trip")),
            _LENGTHS.removeprefix("- "),
        ),
        *_combinations("mean avg average", "duration tripduration traveltime seconds minutes"),
    ],
    "origin": [*_combinations(_FROM, _WHERE), "from", "source"],
    "destination": [*_combinations(_TO, _WHERE), "to", "dest"],
    **{
        f"{end}_{axis}": _combinations(
            " ".join(_combinations(firsts, "- location station")), spellings
        )
        for end, firsts in (("origin", _FROM), ("destination", _TO))
        for axis, spellings in (("lon", "longitude lon lng long"), ("lat", "latitude lat"))
    },
}
# The names of coordinates in a projection. They are tried only if the user says which it is.
_PROJECTED = {
    f"{end}_{axis}": _combinations(firsts, spellings) + _combinations(spellings, firsts)
    for end, firsts in (("origin", _FROM), ("destination", _TO))
    for axis, spellings in (("lon", "x easting xcoord"), ("lat", "y northing ycoord"))
}
# If the user names the column of one of these roles, the roles beside it are not looked for.
_REPLACES = {
    "start": ("request",),
    "end": ("duration",),
    "duration": ("end",),
    "origin": COORDINATES,
    "origin_lon": ZONES,
}


class LayoutError(ValueError):
    """A table lacks a column that is needed."""


@dataclass(frozen=True)
class Layout:
    """The index of each role's column in a table, and what the header tells of its publisher.

    Beside the user's roles there is `paid`, the fare that `--fit-fares` reads.
    """

    columns: Mapping[str, int]
    city: KnownCity | None  # the publisher, if the header shows it
    city_zones: bool  # whether origin and destination are the city's numbered zones
    fleetpy: bool  # whether every row has a booking time, as in that simulator's demand files
    guessed: tuple[str, ...]  # the roles whose columns were found among `_GUESSES`

    def has(self, *roles: str) -> bool:
        """Return whether there is a column for each of these roles."""
        return all(role in self.columns for role in roles)

    def of(self, *roles: str) -> dict[str, int]:
        """Return the column index of each of these roles that the table has."""
        return {role: self.columns[role] for role in roles if role in self.columns}


def check_roles(mapped: Mapping[str, str]) -> None:
    """Refuse a mapping of columns with an unknown role."""
    if not isinstance(mapped, Mapping) or not all(isinstance(v, str) for v in mapped.values()):
        raise ValueError("columns must map roles to names, such as {'start': 'Pickup time'}")
    checks.known_names("--column role", mapped, [*_KEYS, *REGION_ROLES])


def expected_names(mapped: Mapping[str, str]) -> set[str]:
    """Return the column names by which a header is recognised, the user's among them."""
    known = {key for names in (_KEYS, _GUESSES) for keys in names.values() for key in keys}
    return known | set(map(header_key, mapped.values()))


def recognise(
    table: Table,
    mapped: Mapping[str, str],
    *,
    needs_ends: bool,
    needs_coordinates: bool,
    projected: bool,
) -> Layout:
    """Find a table's layout, or refuse a table that lacks a role that rides need.

    The user's choices come first, then the names that publishers use, and then guesses.

    Args:
        table: the table of trips.
        mapped: the column names that the user gave, by role.
        needs_ends: whether the table must have an end or a duration.
        needs_coordinates: whether to look for coordinates even if there are zones.
        projected: whether the coordinates are a projection's x and y, rather than degrees.
    """
    keys = [header_key(name) for name in table.columns]
    implied = _fleetpy_columns(keys, mapped)
    fleetpy = "booked_at" in implied and "booked_at" not in mapped
    mapped = {**implied, **mapped}
    absent = {NO_COLUMN} - set(table.columns)  # a column may really have that name
    refused = {role for role, name in mapped.items() if name in absent}
    columns = {
        role: column_index(table.name, table.columns, name)
        for role, name in mapped.items()
        if role in _KEYS and role not in refused
    }
    unwanted = refused.union(*(_REPLACES.get(role, ()) for role in columns))

    def find(names: Mapping[str, list[str]], *roles: str) -> dict[str, int]:
        """Give each role that still lacks a column the first free one among its `names`."""
        found: dict[str, int] = {}
        for role in (role for role in roles if role not in columns and role not in unwanted):
            taken = {*columns.values(), *found.values()}
            key = next((k for k in names[role] if k in keys and keys.index(k) not in taken), None)
            if key is not None:
                found[role] = keys.index(key)
                if keys.count(key) > 1 and role not in _OPTIONAL_ROLES:
                    twice = table.columns[found[role]]
                    raise ValueError(f"{table.name} has two columns named {twice!r}; rename one")
        return found

    if projected:
        columns |= find(_PROJECTED, *COORDINATES)
    columns |= find(_KEYS, *(role for role in _KEYS if role not in _OPTIONAL_ROLES))
    if "start" not in columns and "request" in columns:
        columns["start"] = columns.pop("request")
    certain = set(columns)
    if "start" not in certain:
        columns |= find(_GUESSES, "start")
        columns |= find(_GUESSES, "request")
    if not {"end", "duration"} & certain:
        columns |= find(_GUESSES, "end", "duration")
    if needs_coordinates or not certain >= set(ZONES):
        columns |= find(_GUESSES, *COORDINATES)
    if not set(columns) >= set(COORDINATES):
        columns |= find(_matching_ends(table, columns), *ZONES)
    guessed = tuple(role for role in columns if role not in certain)
    columns |= find(_KEYS, *_OPTIONAL_ROLES)
    if "start" not in columns and "hour" in columns:
        columns["start"] = columns["hour"]
    if "fare" in columns:
        base = [keys.index(key) for key in _BASE_FARES if key in keys and "fare" not in mapped]
        columns["paid"] = [*base, columns["fare"]][0]
    city = next((city for city in CITIES if set(city.telltale_columns) & set(keys)), None)
    if city is CHICAGO and "duration" in columns:
        columns.pop("end", None)
    own = city is not None and "origin" in columns and keys[columns["origin"]] in city.zone_columns
    layout = Layout(columns, city, own, fleetpy, guessed)
    _check_complete(table, layout, needs_ends=needs_ends)
    return layout


def route_columns(table: Table) -> dict[str, int]:
    """Find origin, destination and duration in a table of routes, by name or else by order."""
    keys, roles = [header_key(name) for name in table.columns], (*ZONES, "duration")
    names = {"origin": ["start"], "destination": ["end"], "duration": ["time"]}
    found = {
        role: keys.index(key)
        for role in roles
        for key in reversed([*_KEYS[role], *_GUESSES[role], *names[role]])
        if key in keys
    }
    rest = [index for index, key in enumerate(keys) if key and index not in found.values()]
    missing = [role for role in roles if role not in found]
    if missing and len(missing) != len(rest):
        raise ValueError(
            f"{table.name} must have the columns origin, destination and duration, but has "
            f"{_listed(table.columns)}"
        )
    return found | dict(zip(missing, rest, strict=False))


def column_index(owner: str, names: Sequence[str], name: str) -> int:
    """Find a column by its exact name, by another spelling of it, or by its number from 1.

    `owner` names the table in the error for a column that it does not have.
    """
    if name in names:
        return names.index(name)
    keys = [header_key(each) for each in names]
    if header_key(name) and header_key(name) in keys:
        return keys.index(header_key(name))
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    close = difflib.get_close_matches(name, names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"it has {_listed(names)}"
    raise LayoutError(f"{owner} has no column {name!r}; {hint}")


def _matching_ends(table: Table, columns: Mapping[str, int]) -> Mapping[str, list[str]]:
    """Return the guesses for origin and destination, narrowed to a pair that names the same places.

    A name can mislead, as "ozone" does for "o_zone". So the pair is the first, in the order of the
    guesses, whose values overlap at least half as much as those of the best pair.
    """
    keys = [header_key(name) for name in table.columns]
    free = [key for key in keys if keys.index(key) not in columns.values()]
    origins, destinations = (
        [keys[columns[end]]] if end in columns else [key for key in _GUESSES[end] if key in free]
        for end in ZONES
    )
    pairs = list(itertools.product(origins, destinations))
    if len(pairs) < 2 or (head := table.head()).is_empty():
        return _GUESSES
    places = {k: set(map(label, head.to_series(keys.index(k)))) for k in origins + destinations}
    overlaps = [len(places[a] & places[b] - {None}) / len(places[a] | places[b]) for a, b in pairs]
    origin, destination = pairs[[share >= max(overlaps) / 2 for share in overlaps].index(True)]
    return {"origin": [origin], "destination": [destination]}


def _fleetpy_columns(keys: Sequence[str], mapped: Mapping[str, str]) -> dict[str, str]:
    """Return the roles of a FleetPy demand file, in which `start` and `end` are places."""
    theirs = {"rqtime", "start", "end"} <= set(keys) and not {"origin", "originlon"} & set(keys)
    if not theirs or mapped.get("origin", "start") != "start" or "end" in mapped:
        return {}
    columns = {"origin": "start", "destination": "end", "start": "rq_time"}
    if "earliestpickuptime" in keys and "start" not in mapped:
        columns |= {"start": "earliest_pickup_time", "booked_at": "rq_time"}
    return columns


def _check_complete(table: Table, layout: Layout, *, needs_ends: bool) -> None:
    """Refuse a layout without a start, an end or places, and say how to name the column."""
    other_cure = ""
    if not layout.has("start"):
        lack, role = "column with the start time", "start"
    elif needs_ends and not (layout.has("end") or layout.has("duration")):
        lack, role = "drop-off time (end) and no duration, so its rides have no length", "end"
        other_cure = f" or --column duration=NAME. If none does, {DURATION_CURE}"
    elif layout.has(*ZONES) or layout.has(*COORDINATES):
        return
    elif layout.has("origin"):
        lack, role = "drop-off zone (destination)", "destination"
    else:
        lack, role = "pickup zone (origin) and no full set of coordinates", "origin"
        other_cure = (
            f", or name the columns for {', '.join(COORDINATES)} likewise. If coordinates are not "
            "degrees, give their system, as in --crs EPSG:32632"
        )
    if not table.has_header:
        cells = [f"{number}: {cell}" for number, cell in enumerate(table.head().row(0), 1)]
        other_cure = other_cure.replace("NAME", "NUMBER")
        raise LayoutError(
            f"{table.name} has no header, and no {lack}. Its first row is {_listed(cells)}; give "
            f"the columns by number, as in --column {role}=NUMBER{other_cure}"
        )
    raise LayoutError(
        f"{table.name} has no {lack}. Its columns are {_listed(table.columns)}; if one of them "
        f"holds it, give --column {role}=NAME{other_cure}"
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) + ", ..." * (len(names) > 30)
