"""Building the scenario's graph: which regions are adjacent, and how islands are joined."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, partial

import networkx as nx
import numpy as np
import polars as pl
import shapely
from scipy.sparse import csr_array

from bookahead_gym.importing._names import ZONES
from bookahead_gym.importing._regions.fleet import add_travel_times, pair_medians
from bookahead_gym.importing._regions.locator import RegionLocator
from bookahead_gym.importing._regions.merging import merge_zones
from bookahead_gym.importing._tables.cells import folded, label, listed
from bookahead_gym.importing._tables.table import Table
from bookahead_gym.support.types import Array, Ints

Edges = list[tuple[int, int]]

_TOUCHING = 0.002  # km; digitised borders leave slivers between neighbours
_JOINS_NAMED = 20
_NEIGHBOURS_TRIED = 6  # only this many of a region's nearest can be adjacent to it


def build_graph(
    rides: pl.DataFrame, training: pl.Expr, regions: RegionLocator, edge_list: Table | None
) -> tuple[nx.Graph, pl.DataFrame]:
    """Return the connected graph of the regions in use, and the rides numbered to match it.

    Only the rides that `training` selects shape the graph. `edge_list` is the user's table of
    adjacent regions, if any.
    """
    job = regions.job
    chosen = regions.chosen(pl.concat([rides[end].unique() for end in ZONES]).unique().to_list())
    numbers = np.zeros(max(chosen) + 1, np.int64)
    numbers[chosen] = np.arange(len(chosen))
    rides = _renumbered(rides, numbers)
    train = rides.select(*ZONES, "duration", "day", "count").filter(training)
    graph = _connected_graph(regions, chosen, train, edge_list)
    if job.merge and job.merge < len(chosen):
        weights = sum(np.bincount(train[end], train["count"], len(graph)) for end in ZONES)
        graph, numbers = merge_zones(graph, np.asarray(weights), job.merge)
        rides, train = _renumbered(rides, numbers), _renumbered(train, numbers)
        job.notes.append(f"{len(chosen):,} zones were merged, as the saved report lists.")
    job.notes += filter(None, [add_travel_times(graph, train)])
    return graph, rides


def _renumbered(rides: pl.DataFrame, numbers: Ints) -> pl.DataFrame:
    """Return the rides with each origin and destination r replaced by `numbers[r]`."""
    numbers = numbers.astype(np.int16)
    return rides.with_columns(pl.Series(end, numbers[rides[end].to_numpy()]) for end in ZONES)


def _connected_graph(
    regions: RegionLocator, chosen: Sequence[int], train: pl.DataFrame, edge_list: Table | None
) -> nx.Graph:
    """Join the `chosen` regions by the best source of adjacency that there is."""
    job, names = regions.job, [regions.names[number] for number in chosen]
    merging = job.merge and job.merge < len(chosen)
    grouping, outlines = regions.grouping, regions.outlines(chosen)
    distances = cache(partial(ride_distances, train, len(names)))
    graph = nx.Graph()
    graph.add_nodes_from((index, {"name": name}) for index, name in enumerate(names))
    centres = dict(enumerate(grouping.centres or ())) if grouping else {}
    if outlines is not None:
        points = enumerate(shapely.centroid(outlines))
        centres = {n: (round(p.x, 3), round(p.y, 3)) for n, p in points if not p.is_empty}
    nx.set_node_attributes(graph, centres, "pos")
    if edge_list is not None:
        source = f"the edge list {edge_list.name}"
        graph.add_edges_from(_read_edges(edge_list, names, regions))
    elif grouping and grouping.edges:
        source = "the built-in grouping"
        graph.add_edges_from(grouping.edges)
    elif regions.grid:
        source = f"square cells of {regions.grid.size:,} m (--cell-size) that share a side"
        graph.add_edges_from(regions.grid.sharing_a_side(names))
        # Joining scattered cells as islands, with one edge each, would make the graph a tree.
        if merging and not nx.is_connected(graph):
            source += " or face each other across empty cells"
            graph.add_edges_from(regions.grid.facing(names))
    elif outlines is not None:
        source = "polygons that touch"
        pairs = shapely.STRtree(outlines).query(outlines, "dwithin", _TOUCHING)
        graph.add_edges_from((a, b) for a, b in pairs.T.tolist() if a < b)
    else:
        source = "the short rides of the training days; --polygons or --edges gives the true one"
        graph.add_edges_from(short_ride_edges(distances()))
    job.notes.append(f"Adjacency comes from {source}.")
    joins = join_islands(graph, outlines, distances)
    for a, b, reason in joins[: 0 if merging else _JOINS_NAMED]:
        job.notes.append(f"The island with {names[a]} was joined to {names[b]} ({reason}).")
    job.notes += [f"{len(joins):,} islands were joined in all."] if joins[_JOINS_NAMED:] else []
    return graph


def ride_distances(rides: pl.DataFrame, regions: int) -> csr_array:
    """Return a symmetric matrix of the median seconds of the rides between two regions.

    A median of n rides is stretched by 1 + 2/n, so that one odd record does not make neighbours.
    """
    a, b, median, count = (column.to_numpy() for column in pair_medians(rides))
    one_way = csr_array((median * (1 + 2 / count), (a, b)), shape=(regions, regions))
    return (one_way + one_way.T).sorted_indices()


def short_ride_edges(distances: csr_array) -> Edges:
    """Return the pairs of near regions that have no third between them (a Gabriel graph).

    Region c lies between a and b if d(a, c)^2 + d(c, b)^2 < d(a, b)^2.
    """
    edges = []
    for a, (first, last) in enumerate(itertools.pairwise(distances.indptr)):
        nearest = first + np.argsort(distances.data[first:last], kind="stable")[:_NEIGHBOURS_TRIED]
        near, squares = distances.indices[nearest], distances.data[nearest] ** 2
        onward = distances[near][:, near].toarray() ** 2
        between = (onward > 0) & (squares + onward < squares[:, None])
        edges += [(a, b) for b in near[~between.any(axis=1)].tolist()]
    return edges


def _read_edges(table: Table, names: Sequence[str], regions: RegionLocator) -> Edges:
    """Read pairs of region names from a table's first two columns, as indices into `names`.

    A known region that has no place in `names` is skipped, and any other name is refused.
    """
    if len(table.columns) < 2:
        raise ValueError(f"{table.name} must have two columns, with a pair of regions in each row")
    number = {folded(name): index for index, name in enumerate(names)}
    header = [table.columns[:2]] if table.has_header and table.encoding else []
    rows = [[label(cell) or "" for cell in row] for row in (*header, *table.all_rows(0, 1))]
    known = {n for row in rows for n in row if folded(n) in number or regions.is_known(n)}
    if header and known.isdisjoint(rows[0]):  # so it is truly a header
        del rows[0]
    if not rows:
        raise ValueError(f"{table.name} lists no pair of regions")
    if odd := [name for row in rows for name in row if name not in known]:
        raise ValueError(f"{table.name} names {odd[0]!r}, which is not a region: {listed(names)}")
    pairs = ([number.get(folded(name), -1) for name in row] for row in rows)
    return [(a, b) for a, b in pairs if a != b and min(a, b) >= 0]


def join_islands(
    graph: nx.Graph, outlines: Array | None, distances: Callable[[], csr_array]
) -> list[tuple[int, int, str]]:
    """Add edges until the graph is connected, beginning with the smallest island.

    Returns the two ends of each new edge, and the reason why it was chosen.
    """
    joins = []
    first_of = np.zeros(len(graph), np.int64)  # an island is known by its first region
    for part in nx.connected_components(graph):
        first_of[list(part)] = min(part)
    while len(firsts := np.flatnonzero(sizes := np.bincount(first_of))) > 1:
        by_size = firsts[np.argsort(sizes[firsts], kind="stable")]
        ours = first_of == by_size[0]
        island, rest = np.flatnonzero(ours).tolist(), np.flatnonzero(~ours).tolist()
        pairs, gaps = np.empty((2, 0), int), np.empty(0)
        if outlines is not None:
            tree = shapely.STRtree(outlines[rest])
            pairs, gaps = tree.query_nearest(outlines[island], return_distance=True)
        if len(gaps):
            this, that = pairs[:, gaps.argmin()]
            pair, reason = (island[this], rest[that]), "the nearest polygon"
        elif (out := np.flatnonzero(~ours[(rides := distances()[island].tocoo()).col])).size:
            best = out[rides.data[out].argmin()]
            pair, reason = (island[rides.row[best]], int(rides.col[best])), "the shortest rides"
        else:
            hub = max(np.flatnonzero(first_of == by_size[-1]).tolist(), key=graph.degree)
            pair, reason = (island[0], hub), "the best-connected region, for want of any ride"
        graph.add_edge(*pair)
        joins.append((*pair, reason))
        both = first_of[list(pair)]
        first_of[first_of == both.max()] = both.min()
    return joins
