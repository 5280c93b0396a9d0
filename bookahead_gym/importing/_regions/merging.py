"""`--merge`: many zones into fewer regions, each of them connected."""

import heapq
import math

import networkx as nx
import numpy as np

from bookahead_gym.support.types import Ints


def merge_zones(graph: nx.Graph, rides: Ints, count: int) -> tuple[nx.Graph, Ints]:
    """Merge the zones of a connected graph, given the rides that start or end in each.

    The region with the fewest rides joins a neighbour, again and again. It takes the one for which
    their rides together, times the distance between their centres, are least. That keeps regions
    compact and their demand alike. Returns the regions' graph, whose nodes list their `zones` by
    name, and each zone's region.
    """
    placed = all(pos is not None for _, pos in graph.nodes(data="pos"))
    centres = np.array([pos if placed else (0.0, 0.0) for _, pos in graph.nodes(data="pos")])
    weights = rides + 1.0
    members = {zone: [zone] for zone in graph}
    merged = nx.Graph(graph.edges)
    queue = sorted((weights[zone], zone) for zone in graph)

    def cost(region: int, other: int) -> tuple[float, int]:
        distance = math.dist(centres[region], centres[other]) if placed else 1.0
        return (weights[region] + weights[other]) * distance, other

    while len(members) > count:
        weight, region = heapq.heappop(queue)
        if region not in members or weight != weights[region]:
            continue  # it has changed since it was queued
        _, host = min(cost(region, other) for other in merged[region])
        centres[host] = np.average(centres[[region, host]], 0, weights[[region, host]])
        weights[host] += weight
        members[host] += members.pop(region)
        merged.add_edges_from((host, other) for other in list(merged[region]) if other != host)
        merged.remove_node(region)
        heapq.heappush(queue, (weights[host], host))

    regions, region_of = nx.Graph(), np.zeros(len(graph), np.int64)
    for number, host in enumerate(sorted(members, key=lambda host: min(members[host]))):
        zones = sorted(members[host])
        names = tuple(graph.nodes[zone]["name"] for zone in zones)
        name = names[rides[zones].argmax()] + (f" and {len(zones) - 1} more" if zones[1:] else "")
        pos = centres[host].round(3) if placed else None
        regions.add_node(number, name=name, pos=pos, zones=names)
        region_of[zones] = number
    pairs = (region_of[list(edge)].tolist() for edge in graph.edges)
    regions.add_edges_from((a, b) for a, b in pairs if a != b)
    return regions, region_of
