"""Which column of a trip table holds what."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bookahead_gym import _checks
from bookahead_gym.importing._cities import CHICAGO, CITIES, City
from bookahead_gym.importing._tables import Table
from bookahead_gym.importing._values import header_key

ZONES = ("origin", "destination")
COORDINATES = ("origin_lon", "origin_lat", "destination_lon", "destination_lat")
REGION_ROLES = ("zone", "region")  # in a zone-to-region table, or among polygons' properties

# The names under which each role is found, best first. Its own name comes after these.
_NAMES = {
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
}
_KEYS = {role: [*names.split(), header_key(role)] for role, names in _NAMES.items()}
_KEYS["request"].remove("request")  # too often an id
# A role that the user maps puts its automatic rivals out of use.
_RIVALS = {
    "start": ("request",),
    "end": ("duration",),
    "duration": ("end",),
    "origin": COORDINATES,
    "origin_lon": ZONES,
}


@dataclass(frozen=True)
class Layout:
    """A table's columns by role, and what they tell of its source."""

    columns: Mapping[str, int]
    city: City | None
    city_zones: bool  # whether origin and destination are the city's numbered zones

    def has(self, *roles: str) -> bool:
        """Whether there is a column for each of these roles."""
        return all(role in self.columns for role in roles)


def check_roles(mapped: Mapping[str, str]) -> None:
    """Refuse a mapping of columns with an unknown role."""
    if not isinstance(mapped, Mapping) or not all(isinstance(v, str) for v in mapped.values()):
        raise ValueError("columns must map roles to names, such as {'start': 'Pickup time'}")
    _checks.known_names("--column role", mapped, [*_KEYS, *REGION_ROLES])


def expected_names(mapped: Mapping[str, str]) -> set[str]:
    """The names by which a header is known."""
    return {key for keys in _KEYS.values() for key in keys} | set(map(header_key, mapped.values()))


def recognise(table: Table, mapped: Mapping[str, str]) -> Layout:
    """The table's layout, with the `mapped` columns first. One that lacks a role is refused."""
    keys = [header_key(name) for name in table.columns]
    chosen = {
        role: position(table.name, table.columns, name)
        for role, name in mapped.items()
        if role in _KEYS
    }
    unwanted = {rival for role in chosen for rival in _RIVALS.get(role, ())}
    columns = dict(chosen)
    for role in (role for role in _KEYS if role not in chosen and role not in unwanted):
        for key in _KEYS[role]:
            if key in keys and keys.index(key) not in chosen.values():
                if keys.count(key) > 1:
                    twice = table.columns[keys.index(key)]
                    raise ValueError(f"{table.name} has two columns named {twice!r}; rename one")
                columns[role] = keys.index(key)
                break
    if "start" not in columns and "request" in columns:
        columns["start"] = columns.pop("request")
    city = next((city for city in CITIES if set(city.marks) & set(keys)), None)
    if city is CHICAGO and "duration" in columns:
        columns.pop("end", None)
    own = city is not None and "origin" in columns and keys[columns["origin"]] in city.zone_columns
    layout = Layout(columns, city, own)
    _check_complete(table, layout)
    return layout


def position(owner: str, names: Sequence[str], name: str) -> int:
    """Where `name` stands among `names`: as written, or else in any spelling."""
    if name in names:
        return names.index(name)
    keys = [header_key(each) for each in names]
    if header_key(name) and header_key(name) in keys:
        return keys.index(header_key(name))
    close = difflib.get_close_matches(name, names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"it has {_listed(names)}"
    raise ValueError(f"{owner} has no column {name!r}; {hint}")


def _check_complete(table: Table, layout: Layout) -> None:
    if not layout.has("start"):
        lack, role = "column with the start time", "start"
    elif not (layout.has("end") or layout.has("duration")):
        lack, role = "drop-off time (end) and no duration, so its rides have no length", "end"
    elif layout.has(*ZONES) or layout.has(*COORDINATES):
        return
    elif layout.has("origin"):
        lack, role = "drop-off zone (destination)", "destination"
    else:
        lack, role = "pickup zone (origin) and no full set of coordinates", "origin"
    raise ValueError(
        f"{table.name} has no {lack}. Its columns are {_listed(table.columns)}; if one of them "
        f"holds it, give --column {role}=NAME"
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) + ", ..." * (len(names) > 30)
