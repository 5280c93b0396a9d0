"""The frozen forward passes of the networks that users have stored, and that are no longer trained.

Nothing here may change what it computes. They are the graph network of PPO, and two last layers of
the pathwise network: one in which each edge decides alone, and one that balances in short steps.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from bookahead_baselines.agents._base import action_space_of
from bookahead_baselines.pathwise._balancing import SWEEPS, Problem
from bookahead_baselines.pathwise._inputs import COVER, WINDOW, Inputs, Layout
from bookahead_baselines.pathwise._network import NUMPY, Network, Plan, decide, run_regions
from bookahead_baselines.policies._plain_network import Policy
from bookahead_gym.support.jit import entry
from bookahead_gym.support.types import Array

# The observed fields that the graph network reads: the paper's, or else those about the cover.
_PAPERS_FIELDS = ["span", "active", "idle", "moving", "target", "spare", "mean_duration", "booked"]
_PAPERS_FIELDS += ["carryover", "inbound", "forecast", "outflow"]
_COVER_FIELDS = ["span", "idle", "cover", "mean_duration", "worst", "spread", "later_rides"]
_COVER_FIELDS += ["later_outflow", "suggested_fleet", "surprise", "demand_shift", "extra_rides"]
_CITY_FIELDS = ("clock", "resizable", "city_surprise", "city_shift", "weekday")
_BOOK_AHEAD = 10  # the feature of the city that holds the share of bookings


class Wiring(NamedTuple):
    """Where an observation holds the graph network's inputs. A `.zip` pickles these by position."""

    by_region: Any  # (regions, features) positions in the flat observation
    city_wide: Any  # (features,) positions
    neighbours: Any  # (regions, regions) each row averages over the adjacent regions
    outputs: int = 2  # the action's entries for each region
    by_edge: Any = None  # (edges, features) positions, if the action has entries for edges
    ends: Any = None  # (2, edges, regions) picks out each edge's origin, and its destination


def graph(architecture: Mapping[str, Any], weights: Mapping[str, Array], env: Any) -> Policy:
    """Return the policy of a graph network. Entries of the action that it does not know are 0."""
    fields, entries = env.observation_fields, action_space_of(env).shape[0]
    adjacent = nx.to_numpy_array(env.scenario.graph, dtype=np.float32)
    regional = _COVER_FIELDS if architecture["reads_cover"] else _PAPERS_FIELDS
    wiring = Wiring(
        np.column_stack([fields[name] for name in regional if name in fields]),
        np.concatenate([fields[name] for name in _CITY_FIELDS if name in fields]),
        adjacent / np.maximum(adjacent.sum(axis=1, keepdims=True), 1),
        len(env.action_fields.keys() - {"push"}) if architecture["reads_cover"] else 2,
    )
    if "push" in env.action_fields:
        ends = np.eye(len(adjacent), dtype=np.float32)[np.array(adjacent.nonzero())]
        by_edge = np.column_stack([fields["travel_time"], fields["suggested_moves"]])
        wiring = wiring._replace(by_edge=by_edge, ends=ends)
    if weights["output"].shape[1] != wiring.outputs + 2 * (wiring.ends is not None):
        raise ValueError("its outputs are those of another kind of fleet or of action")

    def run(observations: Array) -> Array:
        actions = np.hstack(graph_actions(weights, wiring, observations)).clip(-1, 1)
        return np.pad(actions, [(0, 0), (0, entries - actions.shape[1])])

    return run


def graph_actions(weights: Mapping[str, Any], wiring: Wiring, observations: Any) -> list[Any]:
    """Return the entries for the edges, if any, and those for the regions, in NumPy or in torch."""
    inputs = observations / (1 + abs(observations) / 12.0)
    own, city = inputs[:, wiring.by_region], inputs[:, wiring.city_wide][:, None]
    share = own[:, None, :, 0] / own[:, :, 0].sum(1)[:, None, None]
    state = own @ weights["input"] + city @ weights["city"] + weights["bias"]
    for end in range(0 if wiring.ends is None else 2):
        state = state + wiring.ends[end].T @ inputs[:, wiring.by_edge] @ weights["edge_input"][end]
    state = state.clip(0)
    for step in range(2):
        messages = (wiring.neighbours @ state) @ weights[f"near_{step}"]
        messages = messages + ((share @ state) @ weights[f"all_{step}"] + weights[f"bias_{step}"])
        state = state + (state @ weights[f"own_{step}"] + messages).clip(0)
    outputs = state @ weights["output"] + own @ weights["direct"]
    by_region = outputs[:, :, : wiring.outputs].swapaxes(1, 2).reshape(len(observations), -1)
    if wiring.ends is None:
        return [by_region]
    pushes = outputs[:, :, -2] @ wiring.ends[0].T + outputs[:, :, -1] @ wiring.ends[1].T
    return [pushes + observations[:, wiring.by_edge] @ weights["edge_output"], by_region]


def pushing(own_bookings: bool, network: Network, layout: Layout, seen: Inputs) -> Plan:
    """Decide each edge's move alone, from its ends' values and a push, and then the hires.

    Where the recorded days have their `own_bookings`, these networks took 30% to be booked.
    """
    if own_bookings:
        seen.city[:, _BOOK_AHEAD] = 0.3
    state, edge, (value, safety, tolerance), prices = run_regions(NUMPY, network, layout, seen)
    leaving, entering = np.split(network.weights["ends"], 2, axis=1)
    edge = edge + (state @ leaving)[layout.origin] + (state @ entering)[layout.destination]
    push = NUMPY.relu(edge) @ network.weights["push"] + layout.incidence @ value
    span = seen.span[..., 0]
    unit = (span[layout.origin] + span[layout.destination]) / 4
    asked = np.logaddexp(4 * (push - 0.7), 0) / 4 * unit
    free = NUMPY.relu(seen.stocks[..., COVER]) + 1e-3
    moves = asked * ((1 + (layout.leaving @ asked / free) ** 4) ** -0.25)[layout.origin]
    if seen.resizable is None:
        return Plan(moves, None, prices)
    gained = (layout.incidence.T @ moves) * seen.compliance
    low = (1 + safety) / seen.per_spread[..., WINDOW]
    high = low + span / 2 * (np.logaddexp(4 * tolerance, 0) / 4)
    surplus, cover = seen.stocks[..., WINDOW] + gained, seen.stocks[..., COVER] + gained
    change = NUMPY.relu(low - surplus) - NUMPY.relu(surplus - high)
    return Plan(moves, (NUMPY.relu(change + cover) - cover) * seen.resizable, prices)


def _in_short_steps(origin: Array, destination: Array, bound: float, problem: Problem) -> Array:
    level, slope, spare, push = (np.array(part, np.float32, order="C") for part in problem)
    moves = np.zeros_like(push)
    _sweep(origin, destination, np.float32(bound), level, slope, spare, push, moves)
    return moves


@entry
def _sweep(origins: Array, destinations: Array, bound: Any, *arrays: Array) -> None:
    """Balance as `pathwise/_balancing.py` does, but as if a clipped level moved with a driver."""
    level, slope, spare, push, moves = arrays
    for _ in range(SWEEPS):
        for edge in range(len(moves)):
            for city in range(moves.shape[1]):
                here, there = (origins[edge], city), (destinations[edge], city)
                gap = min(max(level[here], -bound), bound) - min(max(level[there], -bound), bound)
                wanted = (gap + push[edge, city]) / (slope[here] + slope[there])
                change = max(min(wanted, spare[here]), -moves[edge, city])
                moves[edge, city] += change
                spare[here] -= change
                level[here] -= slope[here] * change
                level[there] += slope[there] * change


short_steps = partial(decide, NUMPY._replace(balance=_in_short_steps))
