"""What frames call the regions. The large built-in cities store only their regions' numbers."""

import networkx as nx

from bookahead_gym.scenario._taxi_zones import BOROUGHS, TLC_NAMES
from bookahead_gym.support.text import printable

_ISLANDS = ("103", "104", "105")  # Governor's, Ellis and Liberty, which the scenarios leave out
# In the order of the scenarios' regions.
_TAXI_ZONES = [TLC_NAMES[zone] for zone in BOROUGHS["Manhattan"].split() if zone not in _ISLANDS]
_COMMUNITY_AREAS = (
    "Rogers Park;West Ridge;Uptown;Lincoln Square;North Center;Lake View;Lincoln Park;"
    "Near North Side;Edison Park;Norwood Park;Jefferson Park;Forest Glen;North Park;Albany Park;"
    "Portage Park;Irving Park;Dunning;Montclare;Belmont Cragin;Hermosa;Avondale;Logan Square;"
    "Humboldt Park;West Town;Austin;West Garfield Park;East Garfield Park;Near West Side;"
    "North Lawndale;South Lawndale;Lower West Side;Loop;Near South Side;Armour Square;Douglas;"
    "Oakland;Fuller Park;Grand Boulevard;Kenwood;Washington Park;Hyde Park;Woodlawn;South Shore;"
    "Chatham;Avalon Park;South Chicago;Burnside;Calumet Heights;Roseland;Pullman;South Deering;"
    "East Side;West Pullman;Riverdale;Hegewisch;Garfield Ridge;Archer Heights;Brighton Park;"
    "McKinley Park;Bridgeport;New City;West Elsdon;Gage Park;Clearing;West Lawn;Chicago Lawn;"
    "West Englewood;Englewood;Greater Grand Crossing;Ashburn;Auburn Gresham;Beverly;"
    "Washington Heights;Mount Greenwood;Morgan Park;O'Hare;Edgewater"
)
# A view does not name its scenario, so a city is known by its size and its first region's place.
_NAMES_BY_CITY: dict[tuple[float, ...], list[str]] = {
    (66, -1.176, -7.301): _TAXI_ZONES,
    (77, 5.133, 19.553): _COMMUNITY_AREAS.split(";"),
}


def region_name(graph: nx.Graph, region: int, longest: int) -> str:
    """Return a region's name, safe to show and cut to length.

    Args:
        graph: a scenario's graph.
        region: the region's number.
        longest: the most characters that the name may have.
    """
    name = printable(graph.nodes[region]["name"])
    known = _NAMES_BY_CITY.get((len(graph), *graph.nodes[0].get("pos", ())))
    if known and name.isdecimal():
        name = f"{name} {known[region]}"
    return name if len(name) <= longest else name[: longest - 3] + "..."
