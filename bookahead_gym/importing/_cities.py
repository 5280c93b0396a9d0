"""Facts about the cities whose trip files are recognised by their headers.

New York's zones and licences are published by its Taxi & Limousine Commission (TLC). The companies'
bases are as in Todd Schneider's nyc-taxi-data. The centres of the paper's regions are computed from
TLC's zone map.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from bookahead_gym.importing._tables.cells import header_key
from bookahead_gym.scenario._taxi_zones import TLC_NAMES

UNKNOWN_ZONES = ("264", "265")  # they stand for "unknown" and "outside the city"
_TLC_COLUMNS = """tpeppickupdatetime lpeppickupdatetime trippickupdatetime pulocationid mtatax
    hvfhslicensenum dispatchingbasenum dispatchingbasenumber storeandfwdflag"""

# A name that several zones share stands for the first, under which TLC's map draws them all.
_TLC_NUMBERS = {header_key(name): zone for zone, name in reversed(TLC_NAMES.items())}
_TLC_NUMBERS |= {"unknown": "264", "nv": "264", "outsideofnyc": "265"}


@dataclass(frozen=True, eq=False)
class KnownCity:
    """A city that publishes trips. Column and property names are spelled as by `header_key`."""

    name: str
    timezone: str
    zones: int  # how many zones it has, numbered from 1
    telltale_columns: set[str]  # a header with any of these columns is this city's
    zone_columns: tuple[str, ...]  # the columns that hold those zones
    zone_properties: tuple[str, ...]  # the properties that hold those zones in its own polygons
    drawn_as: Mapping[str, str] = field(default_factory=dict)  # zones drawn under another id


NEW_YORK = KnownCity(
    "New York",
    "America/New_York",
    zones=263,
    telltale_columns=set(_TLC_COLUMNS.split()),
    zone_columns=("pulocationid",),
    zone_properties=("locationid", "locationi"),
    drawn_as={"57": "56", "104": "103", "105": "103"},
)
CHICAGO = KnownCity(
    "Chicago",
    "America/Chicago",
    zones=77,
    telltale_columns={"tripstarttimestamp", "pickupcommunityarea"},
    zone_columns=("pickupcommunityarea",),
    zone_properties=("areanumbe", "areanum1"),
)
CITIES = (NEW_YORK, CHICAGO)

# Each company's licence, then its bases, which are all that files before February 2019 give.
OPERATORS = {
    "juno": "HV0002 B02907 B02908 B02914 B03035",
    "uber": (
        "HV0003 B02395 B02404 B02512 B02598 B02617 B02682 B02764 B02765 B02835 B02836 B02864 "
        "B02865 B02866 B02867 B02869 B02870 B02871 B02872 B02875 B02876 B02877 B02878 B02879 "
        "B02880 B02882 B02883 B02884 B02887 B02888 B02889"
    ),
    "via": "HV0004 B02800 B03136",
    "lyft": "HV0005 B02510 B02844",
}


PAPER_REGIONS = {
    "Lower Manhattan": "4 12 13 45 79 87 88 113 114 125 144 148 158 209 211 231 232 249 261",
    "Midtown": "48 50 68 90 100 107 137 161 162 163 164 170 186 224 229 230 233 234 246",
    "Upper West Side": "24 41 42 43 116 120 127 128 142 143 151 152 153 166 238 239 243 244",
    "Upper East Side": "74 75 140 141 194 202 236 237 262 263",
}
PAPER_EDGES = ((0, 1), (1, 2), (1, 3), (2, 3))
PAPER_CENTRES = ((-2.9, -7.6), (-2.0, -4.3), (0.9, 3.1), (1.6, -0.6))  # km east and north


def are_tlc_numbers(zones: Iterable[str]) -> bool:
    """Return whether every zone is a number in the range of TLC's taxi zones."""
    return all(len(zone) < 4 and zone.isdecimal() and 1 <= int(zone) <= 265 for zone in zones)


def tlc_zone(name: str) -> str | None:
    """Return the number of the taxi zone with this name, in any spelling, or None."""
    return _TLC_NUMBERS.get(header_key(name))
