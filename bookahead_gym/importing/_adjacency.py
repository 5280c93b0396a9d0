"""Which regions are adjacent, where no polygons say so, and the joining of islands."""

from collections.abc import Callable, Sequence
from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl

from bookahead_gym._types import Floats
from bookahead_gym.importing._delimited import Delimited
from bookahead_gym.importing._polygons import Outlines
from bookahead_gym.importing._tables import open_table
from bookahead_gym.importing._values import folded, label
from bookahead_gym.scenario import Trips

Edges = list[tuple[int, int]]

_CANDIDATES = 6  # of a region's nearest, as many may be its neighbours


def ride_distances(days: Sequence[Trips], regions: int) -> Floats:
    """The median ride between each two regions, either way, in seconds; infinite with no ride.

    It is stretched where rides are few, so that one odd record makes no neighbours.
    """
    origin = np.concatenate([day.origin for day in days])
    destination = np.concatenate([day.destination for day in days])
    rides = pl.DataFrame(
        {
            "pair": np.minimum(origin, destination) * regions + np.maximum(origin, destination),
            "length": np.concatenate([day.end - day.start for day in days]),
        }
    )
    pairs = rides.group_by("pair").agg(pl.col("length").median() * (1 + 2 / pl.len()))
    distances = np.full((regions, regions), np.inf)
    distances.flat[pairs["pair"].to_numpy()] = pairs["length"].to_numpy()
    np.fill_diagonal(distances, np.inf)
    return np.asarray(np.minimum(distances, distances.T))


def short_ride_edges(distances: Floats) -> Edges:
    """Pairs of near regions with no third between them (a Gabriel graph)."""
    squares = distances**2
    edges = []
    for a, row in enumerate(squares):
        for b in np.argsort(row, kind="stable")[:_CANDIDATES].tolist():
            if np.isfinite(row[b]) and not (row + squares[b] < row[b]).any():
                edges.append((a, b))
    return edges


def read_edges(
    path: Path, names: Sequence[str], is_possible: Callable[[str], bool], encoding: str | None
) -> Edges:
    """Pairs of names from a table's first two columns. Regions left out of `names` are skipped."""
    table = open_table(path, (), encoding)
    if len(table.columns) < 2:
        raise ValueError(f"{path} must have two columns, with a pair of regions in each row")
    number = {folded(name): index for index, name in enumerate(names)}
    number |= {name: index for index, name in enumerate(names)}

    def find(name: str) -> int | None:
        return number.get(name, number.get(folded(name)))

    def exists(name: str) -> bool:
        return find(name) is not None or is_possible(name)

    rows = [row[:2] for batch in table.batches({"a": 0, "b": 1}) for row in batch.iter_rows()]
    first = tuple(label(cell) or "" for cell in table.columns[:2])
    if isinstance(table, Delimited) and any(map(exists, first)):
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
        if a is not None and b is not None:
            edges.append((a, b))
    return edges


def join_islands(
    graph: nx.Graph, outlines: Outlines | None, distances: Callable[[], Floats]
) -> list[tuple[int, int, str]]:
    """Connect the graph, smallest island first. Gives each new edge, and why it is that one."""
    joins = []
    while len(parts := sorted(map(sorted, nx.connected_components(graph)), key=len)) > 1:
        island, rest = parts[0], sorted(set(graph) - set(parts[0]))
        pair = outlines.nearest(island, rest) if outlines else None
        reason = "the nearest polygon"
        if pair is None:
            between = distances()[np.ix_(island, rest)]
            if np.isfinite(between).any():
                this, that = np.unravel_index(between.argmin(), between.shape)
                pair, reason = (island[this], rest[that]), "the shortest rides"
            else:
                hub = max(parts[-1], key=graph.degree)
                pair, reason = (island[0], hub), "the best-connected region, for want of any ride"
        graph.add_edge(*pair)
        joins.append((*pair, reason))
    return joins
