"""The action and observation spaces, and the tables that scale and fill them."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from gymnasium import spaces

from bookahead_gym.envs._step.forecast import expected_tables
from bookahead_gym.envs._step.regions import region_constants
from bookahead_gym.envs._step.suggestion import sweep_order
from bookahead_gym.scenario._settings import ACTION_MODES
from bookahead_gym.simulator.building.layout import DTYPES
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.building.tables import one_record
from bookahead_gym.simulator.state import action, interface
from bookahead_gym.support.types import Array, Floats

_PLAIN_LIMIT = 1e9
GRAPH_BINS = interface.USUAL_BINS
TYPICAL_SPAN = 32.0
_TYPICAL_MARGIN = 4.0
_TYPICAL_SHIFT = 0.25
_LATER_WINDOWS = 3
_MIDDLING_SPAN = 8.0
_SMALLEST_FLOW_LIMIT = 1000


def action_fields(setup: Setup) -> dict[str, Array]:
    """Return each field's positions in the action."""
    sizes: dict[object, int] = {interface.REGIONS: setup.regions, interface.EDGES: len(setup.edges)}
    fields, used = {}, 0
    for field in action.fields_of(setup.kind, setup.settings):
        fields[field.name] = positions = used + np.arange(sizes.get(field.shape, 1))
        positions.flags.writeable = False
        used += len(positions)
    return fields


def action_space(setup: Setup) -> spaces.Space[Any]:
    """Return a Box with the bounds of the action's fields, or `Discrete(2)` if it has none."""
    if not setup.kind.at_epochs:
        return spaces.Discrete(2)
    fields = list(action.fields_of(setup.kind, setup.settings))
    bounds = [(one.low, largest_count(setup) if one.counts_drivers else 1) for one in fields]
    low, high = np.repeat(bounds, [*map(len, action_fields(setup).values())], axis=0).T
    return spaces.Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


def observation_fields(setup: Setup) -> dict[str, Array]:
    """Return each field's positions in the flat observation, in the field's shape."""
    regions = setup.regions
    shapes = {
        interface.REGIONS: (regions,),
        interface.BINS: (regions, setup.bins),
        interface.PROFILE: (regions, 3),
        interface.EDGES: (len(setup.edges),),
    }
    # In the compact observation, the regional fields lie side by side in a row for each region.
    in_rows = [f for f in _observed(setup) if _compact(setup) and f.shape in shapes]
    features = sum(math.prod(shapes[str(field.shape)][1:]) for field in in_rows)
    rows = np.arange(regions * features).reshape(regions, features)
    fields, used = {}, rows.size
    for field in _observed(setup):
        shape = (field.shape,) if isinstance(field.shape, int) else shapes[field.shape]
        if field in in_rows:
            positions, rows = np.hsplit(rows, [math.prod(shape[1:])])
        else:
            positions = used + np.arange(math.prod(shape))
            used += positions.size
        fields[field.name] = positions.reshape(shape).copy()
        fields[field.name].flags.writeable = False
    return fields


def graph_fields(setup: Setup, fields: dict[str, Array]) -> dict[str, Array]:
    """Return the flat observation's positions for `nodes`, `edges` and `city`."""
    bins = np.ceil(np.arange(1, GRAPH_BINS + 1) * setup.bins / GRAPH_BINS).astype(int) - 1
    groups: dict[str, list[Array]] = {"nodes": [], "edges": [], "city": []}
    for field in _observed(setup):
        group = {interface.REGIONS: "nodes", interface.BINS: "nodes", interface.EDGES: "edges"}.get(
            str(field.shape), "city"
        )
        positions = fields[field.name]
        groups[group].append(positions[:, bins] if field.shape == interface.BINS else positions)
    city = np.concatenate(groups.pop("city"))
    return {name: np.column_stack(group) for name, group in groups.items()} | {"city": city}


def observation_space(setup: Setup, fields: dict[str, Array]) -> spaces.Space[Any]:
    """Return one scaled Box, a Dict of Boxes in plain units, or the Dict of a graph."""
    boxes = {}
    for field in _observed(setup):
        high = 1.0 if field.unit == interface.FLAG else _limit(setup)
        low = -high if field.signed else 0.0
        boxes[field.name] = spaces.Box(low, high, fields[field.name].shape, np.float32)
    if not _scaled(setup):
        return spaces.Dict(list(boxes.items()))
    lows, highs = np.zeros((2, sum(positions.size for positions in fields.values())), np.float32)
    for name, positions in fields.items():
        lows[positions], highs[positions] = boxes[name].low, boxes[name].high
    if setup.settings.observation_mode != "graph":
        return spaces.Box(lows, highs, dtype=np.float32)
    graph = {n: spaces.Box(lows[at], highs[at]) for n, at in graph_fields(setup, fields).items()}
    last = max(setup.regions - 1, 1)
    return spaces.Dict(graph | {"edge_index": spaces.Box(0, last, setup.edges.T.shape, np.int64)})


def interface_tables(setup: Setup, fields: dict[str, Array]) -> dict[str, Array]:
    """Return the tables that actions and observations read."""
    settings, scaled = setup.settings, _scaled(setup)

    def per(unit: float | Floats) -> float | Floats:
        return 1 / unit if scaled else 1.0

    cells = np.zeros(setup.rides.shape, DTYPES["cells"])
    cells["span"] = setup.spans
    cells["quiet"] = [~setup.unknown_rates(window).any(axis=1) for window in range(len(cells))]
    cells["per_span"], cells["per_size"] = per(setup.spans), per(_sizes(setup))
    cells["shown_span"] = np.minimum(setup.spans * per(TYPICAL_SPAN), _limit(setup))
    mean_durations = setup.forecast.durations.mean(axis=2)
    cells["shown_duration"] = np.minimum(mean_durations * per(settings.window), _limit(setup))
    later = np.zeros(cells.shape, DTYPES["later"])
    for name, rides, unit in (
        ("rides", setup.rides, _sizes(setup)),
        ("outflow", setup.rides - _rides_by_destination(setup), setup.spans),
    ):
        shown = _later(setup, rides) * per(_LATER_WINDOWS * unit)
        later[name] = shown.clip(-_limit(setup), _limit(setup))
    fixed_features = _fixed_features(setup, fields, cells, later)
    constants = one_record(
        "interface",
        action_mode=ACTION_MODES.index(settings.action_mode),
        is_compact=settings.observation_mode == "compact",
        observes_today=settings.observe_today,
        observes_settings=bool(setup.observed_settings),
        stride=fixed_features.shape[1] // setup.regions or 1,
        bins=setup.bins,
        largest_count=largest_count(setup),
        reward_factor=1 / setup.reward_scale,
        limit=_limit(setup),
        per_horizon=per(setup.horizon),
        per_window=per(settings.window),
        per_epoch=per(settings.epoch),
        per_margin=per(_TYPICAL_MARGIN),
        per_share=per(_TYPICAL_SHIFT),
        usual_travel=np.median(setup.travel_times) if len(setup.edges) else 0,
        safety=_safety(setup),
        **region_constants(setup),
    )
    return {
        "shown_settings": np.minimum(setup.shown_settings(), _limit(setup)).astype(np.float32),
        "interface": constants,
        "field_starts": _starts("field_starts", fields),
        "action_starts": _starts("action_starts", action_fields(setup)),
        "cells": cells,
        "later": later,
        "fixed_features": fixed_features,
        "sweeps": sweep_order(setup.edges, setup.regions),
        **expected_tables(setup),
    }


def _starts(table: str, fields: dict[str, Array]) -> Array:
    """Return a record of the position at which each field starts, which is -1 if it is absent."""
    present = {name: positions.flat[0] for name, positions in fields.items() if positions.size}
    return one_record(table, **dict.fromkeys(DTYPES[table].names or (), -1) | present)


def _fixed_features(setup: Setup, fields: dict[str, Array], cells: Array, later: Array) -> Array:
    """Return the compact observation's rows in each window, with what the forecast alone sets."""
    if not _compact(setup):
        return np.zeros((0, 0), np.float32)
    origin, destination = setup.edges.T

    def near(values: Floats) -> Floats:
        totals = np.array([values * setup.spans, setup.spans])
        np.add.at(totals.T, origin, totals.T[destination])
        return np.asarray(totals[0] / totals[1])

    log_span = np.log(setup.spans / _MIDDLING_SPAN)
    neighbors = np.maximum(np.bincount(origin, minlength=setup.regions), 1)
    move_time = np.bincount(origin, setup.travel_times, setup.regions) / neighbors
    features = {
        "later_outflow": later["outflow"],
        "far_later_outflow": near(near(later["outflow"])),
        "window_rides": setup.rides / _sizes(setup),
        "mean_duration": cells["shown_duration"],
        "log_span": log_span,
        "near_log_span": near(log_span),
        "move_time": np.minimum(move_time / setup.settings.epoch, _limit(setup)),
    }
    table = np.zeros((len(cells), fields["city_surplus"][0]), np.float32)  # the rows end there
    for name, values in features.items():
        table[:, fields[name]] = values
    return table


def _rides_by_destination(setup: Setup) -> Floats:
    """Return the rides that are forecast to start in each window, by their destination."""
    forecast = setup.forecast
    rides = forecast.route_rates * np.diff(forecast.edges)[:, None]
    return np.array([np.bincount(forecast.route_destination, row, setup.regions) for row in rides])


def _sizes(setup: Setup) -> Floats:
    """Return the most rides that each region expects to start, or to receive, in a window."""
    return np.asarray(np.max([*setup.rides, *_rides_by_destination(setup)], axis=0, initial=1.0))


def _later(setup: Setup, by_window: Floats) -> Floats:
    """Return, for each window, the sum over the windows that follow its look-ahead."""
    running = np.cumsum(np.vstack([0 * by_window[:1], by_window]), axis=0)
    first = np.arange(len(by_window)) + math.ceil(setup.bins / setup.bins_per_window)
    begin, end = (running[at.clip(0, len(by_window))] for at in (first, first + _LATER_WINDOWS))
    return np.asarray(end - begin)


def _safety(setup: Setup) -> float:
    """Return the newsvendor's safety, which weighs a spare driver against a blocked request."""
    costs = setup.settings.shown_costs
    spare = costs.idle / 60 * setup.settings.window / 2 + costs.fleet
    blocked = max(costs.of_losing(setup.usual_length), 1e-9)
    return NormalDist().inv_cdf(float(np.clip(1 - spare / blocked, 0.01, 0.999)))


def _observed(setup: Setup) -> list[interface.Observed]:
    """Return the fields that the kind of step and the settings call for."""
    kind, keys = setup.kind, len(setup.observed_settings)
    stops = {"": True, interface.EPOCH: kind.at_epochs, interface.REQUEST: kind.at_requests}
    compact = interface.COMPACT + interface.SHARED_WITH_COMPACT
    fields = [
        field
        for field in (compact if _compact(setup) else interface.OBSERVED)
        if stops[field.step]
        and (not field.needs or any(getattr(setup.settings, name) for name in field.needs))
    ]
    return fields + [interface.Observed("settings", keys, "", "", "")] * bool(keys)


def _compact(setup: Setup) -> bool:
    return setup.settings.observation_mode == "compact"


def _scaled(setup: Setup) -> bool:
    return setup.settings.observation_mode != "dict"


def _limit(setup: Setup) -> float:
    unclipped = setup.settings.observation_mode in ("dict", "unclipped")
    return _PLAIN_LIMIT if unclipped else interface.SCALED_LIMIT


def largest_count(setup: Setup) -> float:
    """Return the most drivers that an entry of a `flows` action can stand for."""
    largest = max(_SMALLEST_FLOW_LIMIT, 2 * setup.pooled_rides, setup.starting_drivers.sum())
    return float(np.float32(round(largest)))
