"""Building the scenario's graph: which regions are adjacent, and how islands are joined."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import polars as pl
from scipy.sparse import csr_array

from bookahead_gym.importing._regions.fleet import add_travel_times, pair_medians
from bookahead_gym.importing._regions.locator import RegionLocator
from bookahead_gym.importing._regions.merging import merge_zones
from bookahead_gym.importing._regions.polygons import Outlines
from bookahead_gym.importing._sources.layouts import ZONES
from bookahead_gym.importing._tables.cells import folded, label
from bookahead_gym.importing._tables.delimited import Delimited
from bookahead_gym.importing._tables.table import all_rows, open_table
from bookahead_gym.support.types import Ints

_JOINS_NAMED = 20

Edges = list[tuple[int, int]]

_NEIGHBOURS_TRIED = 6  # only this many of a region's nearest can be adjacent to it


class RegionGraph(NamedTuple):
    """The scenario's regions, and the rides between them."""

    graph: nx.Graph
    rides: pl.DataFrame  # with origins and destinations numbered as the graph's nodes are
    merged: dict[str, tuple[str, ...]]  # the zones of each region, if zones were merged
    notes: list[str]


def build_graph(
    rides: pl.DataFrame,
    training: pl.Expr,
    regions: RegionLocator,
    edge_list: Path | None,
    merge: int | None,
    encoding: str | None,
) -> RegionGraph:
    """Build the connected graph of the regions in use, and renumber the rides to match it.

    Args:
        rides: all rides, with the region numbers that the locator gave them.
        training: selects the rides of the training days, which alone may shape the graph.
        regions: the locator that placed the rides.
        edge_list: the user's table of adjacent regions, if any.
        merge: the number of regions to merge the zones into, if any.
        encoding: the user's encoding for the edge list.
    """
    chosen = regions.chosen(pl.concat([rides[end].unique() for end in ZONES]).unique().to_list())
    numbers = np.zeros(max(chosen) + 1, np.int64)
    numbers[chosen] = np.arange(len(chosen))
    rides = _renumbered(rides, numbers)
    train = rides.select(*ZONES, "duration", "day", "^count$").filter(training)
    merging = merge is not None and merge < len(chosen)
    graph, source, joins = _connected_graph(regions, chosen, train, edge_list, encoding, merging)
    notes = [f"Adjacency comes from {source}.", *([] if merging else joins)]
    merged: dict[str, tuple[str, ...]] = {}
    if merge and merging:
        ends = np.concatenate([train[end].to_numpy() for end in ZONES])
        counts = np.tile(train["count"].to_numpy(), 2) if "count" in train else None
        graph, numbers, merged = merge_zones(graph, np.bincount(ends, counts, len(graph)), merge)
        rides, train = _renumbered(rides, numbers), _renumbered(train, numbers)
        notes += ["Islands were joined to the rest before the merging."] if joins else []
        notes.append(
            f"{len(chosen):,} zones were merged into {merge:,} regions, as the saved report lists."
        )
    elif merge is not None:
        notes.append(f"There are only {len(graph):,} zones, so none was merged.")
    notes += filter(None, [add_travel_times(graph, train)])
    return RegionGraph(graph, rides, merged, notes)


def _renumbered(rides: pl.DataFrame, numbers: Ints) -> pl.DataFrame:
    """Return the rides with each origin and destination r replaced by `numbers[r]`."""
    numbers = numbers.astype(np.int16)
    return rides.with_columns(pl.Series(end, numbers[rides[end].to_numpy()]) for end in ZONES)


def _connected_graph(
    regions: RegionLocator,
    chosen: Sequence[int],
    train: pl.DataFrame,
    edge_list: Path | None,
    encoding: str | None,
    merging: bool,
) -> tuple[nx.Graph, str, list[str]]:
    """Join the `chosen` regions by the best source of adjacency that there is.

    Returns the graph, the words that name that source, and notes on the islands that were joined.
    """
    names = [regions.names[number] for number in chosen]
    grouping, outlines = regions.grouping, regions.outlines(chosen)
    distances = cache(partial(ride_distances, train, len(names)))
    graph = nx.Graph()
    graph.add_nodes_from((index, {"name": name}) for index, name in enumerate(names))
    centres = outlines.centres() if outlines else grouping and grouping.centres
    nx.set_node_attributes(graph, dict(enumerate(centres or ())), "pos")
    if edge_list is not None:
        source = f"the edge list {edge_list.name}"
        graph.add_edges_from(read_edges(edge_list, names, regions.is_known, encoding))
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
    elif outlines:
        source = "polygons that touch"
        graph.add_edges_from(outlines.touching())
    else:
        source = "the short rides of the training days; --polygons or --edges gives the true one"
        graph.add_edges_from(short_ride_edges(distances()))
    joins = join_islands(graph, outlines, distances)
    notes = [
        f"The island with {names[a]} was joined to {names[b]} ({reason})."
        for a, b, reason in joins[:_JOINS_NAMED]
    ]
    if len(joins) > _JOINS_NAMED:
        notes.append(f"{len(joins) - _JOINS_NAMED:,} more islands were joined likewise.")
    return graph, source, notes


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


def read_edges(
    path: Path, names: Sequence[str], is_known: Callable[[str], bool], encoding: str | None
) -> Edges:
    """Read pairs of region names from a table's first two columns, as indices into `names`.

    A region that `is_known` but has no place in `names` is skipped, and any other name is refused.
    """
    table = open_table(path, (), encoding)
    if len(table.columns) < 2:
        raise ValueError(f"{path} must have two columns, with a pair of regions in each row")
    number = {folded(name): index for index, name in enumerate(names)}
    number |= {name: index for index, name in enumerate(names)}

    def find(name: str) -> int | None:
        return number.get(name, number.get(folded(name)))

    def exists(name: str) -> bool:
        return find(name) is not None or is_known(name)

    rows = all_rows(table, 0, 1)
    first = tuple(label(cell) or "" for cell in table.columns[:2])
    if isinstance(table, Delimited) and table.has_header and any(map(exists, first)):
        rows.insert(0, first)
    if not rows:
        raise ValueError(f"{path} lists no pair of regions")
    edges = []
    for row in rows:
        pair = [label(cell) or "" for cell in row]
        for name in pair:
            if not exists(name):
                some = ", ".join(map(repr, names[:5]))
                raise ValueError(f"{path} names {name!r}, which is not a region like {some}")
        a, b = map(find, pair)
        if a is not None and b is not None and a != b:
            edges.append((a, b))
    return edges


def join_islands(
    graph: nx.Graph, outlines: Outlines | None, distances: Callable[[], csr_array]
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
        pair = outlines.nearest(island, rest) if outlines else None
        reason = "the nearest polygon"
        if pair is None:
            rides = distances()[island].tocoo()
            if (out := np.flatnonzero(~ours[rides.col])).size:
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
