"""The roles that a column can play, such as `start`, and the names by which each is found."""

from collections.abc import Mapping, Sequence

from bookahead_gym.importing._tables.cells import header_key, words

ZONES = ("origin", "destination")
COORDINATES = ("origin_lon", "origin_lat", "destination_lon", "destination_lat")
REGION_ROLES = ("zone", "region")  # in a zone-to-region table, or among polygons' properties

# The names in the known layouts, best first, and each role's own name. `spelling` gives their form.
_PUBLISHED = {
    "start": "tpeppickupdatetime lpeppickupdatetime trippickupdatetime pickupdatetime "
    "tripstarttimestamp start",
    "end": "tpepdropoffdatetime lpepdropoffdatetime tripdropoffdatetime dropoffdatetime "
    "tripendtimestamp end",
    "request": "requestdatetime",
    "date": "date",
    "end_date": "enddate",
    "request_date": "requestdate requesteddate bookingdate bookeddate orderdate",
    "minute": "minute min pickupminute startminute minuteofhour",
    "hour": "tripstarthour pickuphour starthour hourofday hour",
    "duration": "tripseconds duration",
    "origin": "pulocationid pickupcommunityarea origin",
    "destination": "dolocationid dropoffcommunityarea destination",
    "origin_lon": "pickuplongitude startlon pickupcentroidlongitude originlon",
    "origin_lat": "pickuplatitude startlat pickupcentroidlatitude originlat",
    "destination_lon": "dropofflongitude endlon dropoffcentroidlongitude destinationlon",
    "destination_lat": "dropofflatitude endlat dropoffcentroidlatitude destinationlat",
    "reserved": "reserved isreserved isreservation prebooked isprebooked isscheduled",
    "operator": "hvfhslicensenum dispatchingbasenumber dispatchingbasenum company vendorid "
    "vendorname operator",
    "fare": "totalamount totalamt triptotal total totalfare fareamount fareamt basepassengerfare "
    "fare",
    "shared": "sharedmatchflag srflag sharedtripmatch sharedtripauthorized sharedrequestflag "
    "isshared pooled shared",
    **{role: role for role in ("year", "month", "day", "count")},
    **{role: header_key(role) for role in ("hour_ending", "total_duration", "booked_at")},
}
ROLES = tuple(_PUBLISHED)
PUBLISHED = {role: [{name} for name in names.split()] for role, names in _PUBLISHED.items()}
# The fare without tips and tolls, which is the one that costs are fitted to.
PUBLISHED["base_fare"] = [{"fareamount"}, {"fareamt"}, {"basepassengerfare"}, {"fare"}]
# If the user names the column of one of these roles, the roles beside it are not looked for.
REPLACES = {
    "start": ("request",),
    "end": ("duration",),
    "duration": ("end",),
    "total_duration": ("end", "duration"),
    "origin": COORDINATES,
    "origin_lon": ZONES,
}
# Patterns for a column that may count rides, and for the words for the two kinds of order.
COUNT = (
    r"(n|nb|no|num|number|count|total|sum)?(of)?(trip|ride|order|request|pickup|journey)"
    r"(s|s?count|s?cnt)|n|counts?|cnt|freq|frequency|flow|volume|demand"
)
FOR_LATER = r"reserv(ed|ation)|scheduled?|prebook(ed|ing)?|(in)?advance\w*|later|preorder(ed)?"
FOR_NOW = r"asap|now|immediate|instant|ondemand|realtime|adhoc"


def _joined(*parts: str) -> set[str]:
    """Join one word of each part in every way. The word "-" stands for none."""
    tails = _joined(*parts[1:]) if parts[1:] else {""}
    return {word.strip("-") + tail for word in parts[0].split() for tail in tails}


_FROM = "pickup start origin from pu begintrip source"
_TO = "dropoff end destination dest to do drop"
_BEGIN = "pickup start started tripstart begintrip departure"
_END = "dropoff drop end ended stop tripend"
_WHEN = "datetime timestamp time at ts"
_WHERE = "locationid zoneid zone communityarea area region node stationid station point location"
_LENGTH = "duration tripduration rideduration triptime ridetime traveltime"
_UNIT = "- s sec secs seconds inseconds m min mins minutes inminutes ms milliseconds h hours"
_PERIOD = "period interval"

# Other common names, in groups that are tried in turn. Two columns of one group make a doubt.
COMMON = {
    "start": [_joined(_BEGIN, _WHEN) | _joined(_PERIOD, "start"), _joined(_BEGIN, "date -")],
    "end": [
        _joined(_END, _WHEN) | _joined(_PERIOD, "end"),
        _joined(_END, "date") | {"dropoff"},
        _joined("arrival completed", f"{_WHEN} date"),
    ],
    "request": [_joined("request requested rq ordered", _WHEN), {"requestdate"}],
    "date": [_joined(f"{_BEGIN} trip ride service", "date"), {"pickupdatetime"}],
    "end_date": [_joined(f"{_END} arrival", "date")],
    "duration": [
        _joined("- mean avg average", _LENGTH, _UNIT)
        | _joined("- mean avg average", "- trip", "seconds minutes")
    ],
    "total_duration": [_joined("total sum", _LENGTH, _UNIT) | _joined("total", "seconds minutes")],
    "origin": [_joined(_FROM, _WHERE) | {"from", "source"}],
    "destination": [_joined(_TO, _WHERE) | {"to", "dest"}],
}
VAGUE = {"start": [{"datetime"}, {"timestamp"}, {"time"}, {"date"}]}  # if no name says more
# The names of coordinates in a projection. They are tried only if the user says which it is.
PROJECTED: dict[str, list[set[str]]] = {}
for _end, _words in zip(ZONES, (_FROM, _TO), strict=True):
    for _axis, _degrees, _plane in (
        ("lon", "longitude lon lng long", "x easting xcoord"),
        ("lat", "latitude lat", "y northing ycoord"),
    ):
        COMMON[f"{_end}_{_axis}"] = [_joined(_words, "- location station", _degrees)]
        PROJECTED[f"{_end}_{_axis}"] = [_joined(_words, _plane) | _joined(_plane, _words)]


def spelling(name: str) -> str:
    """Return a column's name as the tables above spell it. "O zone" is "originzone"."""
    first, *rest = words(name) or [""]
    whole = {"o": "origin", "d": "destination"}.get(first) if rest else None
    return whole + header_key(name)[1:] if whole else header_key(name)


def expected_names(mapped: Mapping[str, str]) -> set[str]:
    """Return the column names by which a header is recognised, the user's among them."""
    lists = [*PUBLISHED.values(), *COMMON.values(), *VAGUE.values()]
    groups = (group for each in lists for group in each)
    return {header_key(name) for name in mapped.values() if not name.isdecimal()}.union(*groups)


def fleetpy_columns(keys: Sequence[str], mapped: Mapping[str, str]) -> dict[str, str]:
    """Return the roles of a FleetPy demand file, in which `start` and `end` are places."""
    theirs = {"rqtime", "start", "end"} <= set(keys) and not {"origin", "originlon"} & set(keys)
    if not theirs or mapped.get("origin", "start") != "start" or "end" in mapped:
        return {}
    columns = {"origin": "start", "destination": "end", "start": "rq_time"}
    if "earliestpickuptime" in keys and "start" not in mapped:
        columns |= {"start": "earliest_pickup_time", "booked_at": "rq_time"}
    return columns
