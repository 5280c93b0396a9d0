"""The memory of a batch of cities."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from bookahead_gym._types import Array
from bookahead_gym.planning._flow import make_network
from bookahead_gym.planning._tabulated import GRID
from bookahead_gym.scenario import Trips
from bookahead_gym.scenario._trips import check_fit
from bookahead_gym.simulator import _state
from bookahead_gym.simulator._committed import checkpoint_count, mark_count
from bookahead_gym.simulator._dropoffs import LEAD, bucket_count
from bookahead_gym.simulator._pinning import PIN_WORDS, pin
from bookahead_gym.simulator._setup import Setup
from bookahead_gym.simulator._state import DRAW, OUT_OF_ROOM, City
from bookahead_gym.simulator._tables import recorded_tables

_HEADROOM = 1.25  # when the arrays have to grow


class Batch:
    """Cities that share a setup. `state` holds their arrays, with the city as the first axis.

    `pins` is what compiled code gets. It stays the same array when the others grow.
    """

    def __init__(self, setup: Setup, tables: dict[str, Array], size: int, threads: int) -> None:
        self.setup, self.size = setup, size
        bounds = np.linspace(0, size, min(threads, size) + 1).round().astype(int).tolist()
        self.chunks = list(pairwise(bounds))  # the cities of each thread
        self._tables = tables
        expected = setup.scenario.demand.expected_rides(setup.horizon)
        rides: float = max(map(len, setup.days), default=expected)
        rides *= setup.settings.demand_scale
        self.state = self._allocate(int(rides + 4 * math.sqrt(rides)) + 2)
        self.state["run"]["wanted_day"] = DRAW
        self._attach()

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("setup", "size", "chunks", "_tables", "state")}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        for arrays in (self._tables, self.state):  # some picklers hand out read-only memory
            for name, array in arrays.items():
                arrays[name] = np.require(array, requirements=["C", "W", "A"])
        self._attach()

    def seed(self, index: int, seed: int) -> None:
        """Make a city's next episode the first of `seed`."""
        run = self.state["run"][index]
        run["seed"], run["episode"] = (
            np.random.SeedSequence(seed).generate_state(1, np.uint64)[0],
            0,
        )

    def generate_trips(self, index: int) -> None:
        """Ask the user's demand function for a city's next episode."""
        run, generate = self.state["run"][index], self.setup.settings.demand
        assert callable(generate)
        trips = generate(np.random.default_rng([int(run["seed"]), int(run["episode"])]))
        if not isinstance(trips, Trips):
            raise ValueError(f"the demand function must return Trips, not {type(trips).__name__}")
        check_fit(trips, self.setup.regions, self.setup.horizon)
        self._pin(index, self.cities[index]._replace(**recorded_tables(self.setup, [trips])))

    def make_room(self) -> Array:
        """Grow the arrays for the cities whose rides did not fit, and say which they are."""
        runs, old = self.state["run"], self.state
        cramped: Array = runs["phase"] == OUT_OF_ROOM
        self.state = self._allocate(int(runs["ride_count"].max() * _HEADROOM) + 2)
        for name, array in old.items():
            if array.shape == self.state[name].shape:
                self.state[name] = array
            else:
                self.state[name][:, : array.shape[1]] = array
        self._pin_all([{"recorded": c.recorded, "day_bounds": c.day_bounds} for c in self.cities])
        return cramped

    def _allocate(self, capacity: int) -> dict[str, Array]:
        setup, settings = self.setup, self.setup.settings
        regions, edges = setup.regions, len(setup.edges)
        epochs = -(-setup.horizon // settings.epoch)
        rules = self._tables["rules"]
        # A ride has at most one event pending, and only under these conditions.
        eventful = rules["timed_bookings"] or rules["cancellation"] or rules["neighbors_serve"]
        detailed = capacity if eventful else 0
        in_transit = min(int(setup.travel_times.max(initial=0)) // settings.epoch + 1, epochs)
        logged = epochs if settings.event_log else 0
        layouts: dict[str, tuple[Any, ...]] = {
            "run": (_state.RUN,),
            "metrics": (_state.METRICS,),
            "regions": (_state.REGION, regions),
            "rides": (_state.RIDE, capacity),
            "details": (_state.RIDE_DETAIL, detailed),
            "dropoffs": (np.int64, capacity + LEAD),
            "reservations": (np.uint32, capacity),
            "carried": (np.uint32, capacity),
            "marks": (_state.MARK, regions, mark_count(min(settings.window, setup.horizon))),
            "changes": (np.int32, checkpoint_count(regions, settings.window, capacity)),
            "outlook": (_state.OUTLOOK, setup.slots + setup.bins + 1, regions),
            "events": (_state.EVENT, detailed + edges * in_transit + 1),
            "history": (_state.HISTORY, logged, regions),
            "move_history": (np.int64, logged, edges),
        }
        state = {
            name: np.zeros((self.size, *shape), dtype) for name, (dtype, *shape) in layouts.items()
        }
        state["edges"] = np.tile(make_network(regions, setup.edges).edges, (self.size, 1))
        return state

    def _attach(self) -> None:
        self.pins = np.zeros((self.size, PIN_WORDS), np.intp)
        self.cities: list[Any] = [None] * self.size
        self._pin_all([{}] * self.size)

    def _pin_all(self, own_tables: list[dict[str, Array]]) -> None:
        setup, capacity = self.setup, self.state["rides"].shape[1]
        for first, last in self.chunks:
            _, sites, nodes = make_network(setup.regions, setup.edges)
            working = {
                "sites": sites,
                "nodes": nodes,
                "peaks": np.zeros(GRID, np.int64),
                "scratch": np.zeros(capacity + GRID, np.int64),
                "buckets": np.zeros(bucket_count(capacity, setup.horizon), np.uint32),
            }
            for index in range(first, last):
                own = {name: array[index, ...] for name, array in self.state.items()}
                self._pin(index, City(**(self._tables | own_tables[index]), **own, **working))

    def _pin(self, index: int, city: City) -> None:
        pin(city, self.pins[index])
        self.cities[index] = city  # which keeps its arrays alive
