"""The scenario's graph, from the best source of adjacency at hand."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import networkx as nx

from bookahead_gym.importing._adjacency import (
    join_islands,
    read_edges,
    ride_distances,
    short_ride_edges,
)
from bookahead_gym.importing._regions import Regions
from bookahead_gym.scenario import Trips

_JOINS_NAMED = 20


def build_graph(
    regions: Regions,
    chosen: Sequence[int],
    train: Sequence[Trips],
    edge_list: Path | None,
    encoding: str | None,
) -> tuple[nx.Graph, list[str]]:
    """A connected graph of the `chosen` regions, and notes on how it was made."""
    names = [regions.names[number] for number in chosen]
    grouping, outlines = regions.grouping, regions.outlines(chosen)
    distances = cache(partial(ride_distances, train, len(names)))
    graph = nx.Graph()
    graph.add_nodes_from((index, {"name": name}) for index, name in enumerate(names))
    centres = outlines.centres() if outlines else grouping and grouping.centres
    nx.set_node_attributes(graph, dict(enumerate(centres or ())), "pos")
    if edge_list is not None:
        source = f"the edge list {edge_list.name}"
        graph.add_edges_from(read_edges(edge_list, names, regions.is_possible, encoding))
    elif grouping and grouping.edges:
        source = "the built-in grouping"
        graph.add_edges_from(grouping.edges)
    elif outlines:
        source = "polygons that touch"
        graph.add_edges_from(outlines.touching())
    else:
        source = "the short rides of the training days; --polygons or --edges gives the true one"
        graph.add_edges_from(short_ride_edges(distances()))
    notes = [f"Adjacency comes from {source}."]
    joins = join_islands(graph, outlines, distances)
    notes += [
        f"The island with {names[a]} was joined to {names[b]} ({reason})."
        for a, b, reason in joins[:_JOINS_NAMED]
    ]
    if len(joins) > _JOINS_NAMED:
        notes.append(f"{len(joins) - _JOINS_NAMED:,} more islands were joined likewise.")
    return graph, notes
