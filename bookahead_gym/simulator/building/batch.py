"""The memory of a batch of cities."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from bookahead_gym.planning._flow import make_network
from bookahead_gym.scenario import Trips
from bookahead_gym.scenario._limits import MAX_RIDES
from bookahead_gym.simulator.building.layout import DTYPES, REFERENCES, shapes_for
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.building.tables import recorded_tables
from bookahead_gym.simulator.state.city import CityArrays
from bookahead_gym.simulator.state.records import DRAW, OUT_OF_ROOM, WRONG_SETUP
from bookahead_gym.simulator.state.schema import Life
from bookahead_gym.support import checks
from bookahead_gym.support.types import Array, Bools

# The arrays that a fork does not copy, because `_forking.py` writes them anew.
_REDRAWN = {"rides", "details", "verdicts", "dropoffs", "reservations", "carryover", "events"}
_REDRAWN |= {"event_heap", "checkpoint_bits", "checkpoint_times"}
_REDRAWN |= {"committed_changes", "cover_changes", "low_points"}
SMALLER_BATCH = "use fewer environments, a smaller demand_scale or a smaller city"
_HEADROOM = 1.25  # the factor of spare room, when the arrays have to grow


class Batch:
    """The cities of an environment. `state` holds their arrays, with the city as the first axis.

    Each episode takes one of `setups`, and reads that one's entry of `tables`. What depends on the
    forecast, or on a setting that can vary, must come from `setup_of` or `city`. For all else there
    is `setup`, which has the pooled forecast and the first value of each setting that varies.

    `handles` has a row for each city, through which compiled code reaches its arrays. It is None
    while it might refer to arrays that are gone. That outlasts a call only if the call was
    interrupted, and `attach` then makes the handles anew.
    """

    def __init__(
        self,
        combinations: Sequence[Setup],
        make_tables: Callable[[Setup], dict[str, Array]],
        size: int,
        threads: int,
    ) -> None:
        self.setup = setup = combinations[0]
        self.size = size
        bounds = np.linspace(0, size, min(threads, size) + 1).round().astype(int).tolist()
        self.chunks = list(pairwise(bounds))  # the cities of each thread
        network = make_network(setup.regions, setup.edges)
        variants, by_day = zip(*(one.variants() for one in combinations), strict=True)
        self.setups: list[Setup] = [one for own in variants for one in own]
        day_setups = np.array(by_day) + len(variants[0]) * np.arange(len(variants))[:, None]
        shared = {"edges": network.edges, "sites": network.sites, "day_setups": day_setups}
        shared |= recorded_tables(setup, setup.days)
        tables: Iterable[dict[str, Array]] = map(make_tables, self.setups)
        if setup.vary:
            tables = _without_repeats(tables)
        self.tables = [own | shared for own in tables]
        expected = max(one.demand.expected_rides(setup.horizon) for one in self.setups)
        rides: float = max(map(len, setup.days), default=expected)
        rides *= self._largest_scale()
        self.state = self._allocate(int(rides + 4 * math.sqrt(rides)) + 2)
        self.want(DRAW, DRAW)
        self.forecast_tables: dict[Setup, dict[str, Array]] = {}  # for forks, once they are needed
        self._generated: dict[int, dict[str, Array]] = {}  # the tables of a city's own next trips
        self.attach()

    def __getstate__(self) -> dict[str, Any]:
        saved = {name: vars(self)[name] for name in ("setup", "setups", "size", "chunks", "tables")}
        return saved | {"state": {name: array.copy() for name, array in self.state.items()}}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved, _generated={}, forecast_tables={})
        for arrays in (*self.tables, self.state):  # some picklers hand out read-only memory
            for name, array in arrays.items():
                arrays[name] = np.require(array, requirements=["C", "W", "A"])
        self.attach()

    def attach(self) -> None:
        """Give each thread its working memory, and make the handles."""
        self.handles: Array | None = None
        shapes = self._shapes(self.state["rides"].shape[1], Life.WORKING)
        self._working = [
            {name: np.zeros(shape, DTYPES[name]) for name, shape in shapes.items()}
            | {name: self.tables[0][name].copy() for name in ("edges", "sites")}
            for _ in self.chunks
        ]
        self._handles_by_setup: dict[int, Array] = {}
        handles = REFERENCES.rows(self.size)
        self._point_at_setups(np.ones(self.size, np.bool_), handles)
        self.handles = handles

    def _point_at_setups(self, chosen: Bools, handles: Array) -> None:
        """Make the handles of the chosen cities refer to the tables of each one's own setup."""
        wanted = self.state["seeding"]["setup"]
        for number in set(wanted[chosen].tolist()):
            if number not in self._handles_by_setup:
                self._handles_by_setup[number] = self.handles_with(self.tables[number])
            cities = chosen & (wanted == number)
            handles[cities] = self._handles_by_setup[number][cities]
        for index in self._generated:
            if chosen[index]:
                self._point_at_generated(index, handles)

    def handles_with(self, tables: dict[str, Array]) -> Array:
        """Return handles through which all the cities read these tables."""
        handles = REFERENCES.rows(self.size)
        for (first, last), working in zip(self.chunks, self._working, strict=True):
            own = {name: array[first:last] for name, array in self.state.items()}
            REFERENCES.pin(tables | working, own, handles[first:last])
        return handles

    def setup_of(self, index: int) -> Setup:
        """Return the setup of a city's current episode, or of the one that has just ended."""
        return self.setups[int(self.state["seeding"]["setup"][index])]

    def tables_of(self, index: int) -> dict[str, Array]:
        """Return the tables of that setup."""
        return self.tables[int(self.state["seeding"]["setup"][index])]

    def city(self, index: int) -> CityArrays:
        """Return one city's arrays for plain Python. They are views, and not copies."""
        own = {name: array[index, ...] for name, array in self.state.items()}
        return CityArrays(**self.tables_of(index), **own)

    def copies(self, index: int, count: int, rides: int) -> "Batch":
        """Return a batch of `count` copies of a city's counts, with empty room for `rides`."""
        other = Batch.__new__(Batch)
        vars(other).update(vars(self), size=count, chunks=[(0, count)], _generated={})
        other.state = other._allocate(rides)
        for name, array in other.state.items():
            if name not in _REDRAWN:
                source = self.state[name][index]
                shared = tuple(map(slice, map(min, source.shape, array.shape[1:])))
                array[(slice(None), *shared)] = source[shared]
        other.attach()
        return other

    def seed(self, index: int, seed: int) -> None:
        """Make a city's next episode the first of `seed`."""
        seeding = self.state["seeding"][index]
        seeding["seed"] = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        seeding["episode"] = 0

    def want(self, day: int, values: Sequence[int] | int) -> None:
        """Set the positions of the day and of the varied values that episodes take, or DRAW."""
        self.state["seeding"]["wanted_day"], self.state["wanted_values"][...] = day, values

    def generate_trips(self, index: int) -> None:
        """Ask the user's demand function for a city's next episode."""
        seeding, settings = self.state["seeding"][index], self.setup.settings
        assert callable(settings.demand)
        rng = np.random.default_rng([int(seeding["seed"]), int(seeding["episode"])])
        trips = settings.demand(rng)
        if not isinstance(trips, Trips):
            raise ValueError(f"the demand function must return Trips, not {type(trips).__name__}")
        tables = recorded_tables(self.setup, [trips])
        needs_times = settings.booking_control and settings.booking_lead == "booked_at"
        if needs_times and trips.booked_at is None:
            raise ValueError("booking_control needs the demand function's trips to have booked_at")
        if len(trips) * self._largest_scale() > MAX_RIDES:
            raise ValueError(f"demand_scale gives these trips more than {MAX_RIDES:,} rides")
        handles, self.handles = self.handles, None
        assert handles is not None
        self._generated[index] = tables
        self._point_at_generated(index, handles)
        self.handles = handles

    def _point_at_generated(self, index: int, handles: Array) -> None:
        thread = next(number for number, (_, end) in enumerate(self.chunks) if index < end)
        shared = self.tables_of(index) | self._generated[index] | self._working[thread]
        own = {name: array[index : index + 1] for name, array in self.state.items()}
        REFERENCES.pin(shared, own, handles[index : index + 1])

    def unblock(self) -> Bools:
        """Give the cities whose episode could not start what they lack, and say which they are."""
        phases = self.state["run"]["phase"]
        cramped, misplaced = phases == OUT_OF_ROOM, phases == WRONG_SETUP
        if cramped.any():
            self._grow()
        assert self.handles is not None
        self._point_at_setups(misplaced, self.handles)
        return np.asarray(cramped | misplaced)

    def _grow(self) -> None:
        grown = self._allocate(int(self.state["run"]["ride_count"].max() * _HEADROOM) + 2)
        for name, array in self.state.items():
            grown[name][tuple(map(slice, array.shape))] = array
        self.handles = None
        self.state = grown
        self.attach()

    def _largest_scale(self) -> float:
        return max(self.setup.vary.get("demand_scale", [self.setup.settings.demand_scale]))

    def _shapes(self, rides: int, *lives: Life) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the arrays that are large enough for every setup."""
        if not self.setup.vary:
            return shapes_for(self.setup, rides, *lives)
        every = [shapes_for(one, rides, *lives) for one in self.setups]
        by_axis = {name: zip(*(own[name] for own in every), strict=True) for name in every[0]}
        return {name: tuple(map(max, axes)) for name, axes in by_axis.items()}

    def _allocate(self, rides: int) -> dict[str, Array]:
        shapes = self._shapes(rides, Life.EPISODE, Life.KEPT)
        own, working = (
            sum(math.prod(shape) * DTYPES[name].itemsize for name, shape in group.items())
            for group in (shapes, self._shapes(rides, Life.WORKING))
        )
        what = f"{self.size:,} environment(s) of up to {rides:,} rides"
        checks.memory(what, self.size * own + len(self.chunks) * working, SMALLER_BATCH)
        return {n: np.zeros((self.size, *shape), DTYPES[n]) for n, shape in shapes.items()}


def _without_repeats(tables: Iterable[dict[str, Array]]) -> list[dict[str, Array]]:
    """Return the setups' tables with one array for all that are equal, to save memory and cache."""
    distinct: dict[object, Array] = {}
    result = []
    for own in tables:
        for name, array in own.items():
            content = name, array.shape, hashlib.sha256(array.tobytes()).digest()
            own[name] = distinct.setdefault(content, array)
        result.append(own)
        size = sum(one.nbytes for one in distinct.values())
        checks.memory("the combinations in vary", size, "give it fewer values")
    return result
