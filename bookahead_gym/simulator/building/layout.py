"""The core's arrays and the conditions' together: their dtypes, their shapes, and their handles.

A handle is a row of words with the address and shape of each of a city's arrays. In compiled code,
`city_of(handle)` gives the `City`, and `wipe(city)` zeroes its arrays that last for one episode.
"""

from collections.abc import Callable
from inspect import get_annotations
from typing import Any

from bookahead_gym.planning._tabulated import GRID
from bookahead_gym.simulator.bookkeeping.accounts import COST_PARTS
from bookahead_gym.simulator.bookkeeping.committed import bitmap_length, checkpoint_count
from bookahead_gym.simulator.bookkeeping.dropoffs import PREFETCH, bucket_count
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.conditions import CONDITIONS
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import Detail, Rules
from bookahead_gym.simulator.state.schema import Life, Memory, constant, dtype_of, parts_of
from bookahead_gym.support.jit import References
from bookahead_gym.support.types import Array


class _Switches(Rules):
    """Which conditions are on. The loop below adds a flag with each one's name."""

    conditions_on: int = constant(
        lambda setup: sum(one.is_on(setup) << bit for bit, one in enumerate(CONDITIONS))
    )
    """The same flags as bits, in the order of CONDITIONS."""


for _condition in CONDITIONS:
    _Switches.__annotations__[_condition.name] = bool
    setattr(_Switches, _condition.name, _condition.is_on)

EXTENSIONS = [*(part for one in CONDITIONS for part in one.state), _Switches]


def _declared(record: type) -> list[tuple[str, Any, Any]]:
    """Return the name, annotation and value of each attribute of a class and of its extensions."""
    parts = parts_of(record, EXTENSIONS)
    return [(n, kind, vars(one)[n]) for one in parts for n, kind in get_annotations(one).items()]


RULES = {name: value for name, _, value in _declared(Rules)}  # each is a function of the setup
MEMORY: dict[str, Memory] = {name: memory for name, _, memory in _declared(City)}
DTYPES = {name: dtype_of(kind, EXTENSIONS) for name, kind, _ in _declared(City)}

# Every step reads these arrays. They come first in a handle, so that they share few cache lines.
_OFTEN_READ = ["run", "regions", "rides", "dropoffs", "outlook", "reported_units", "rules"]
_OFTEN_READ += ["checkpoint_bits", "committed_changes", "unit_costs", "interface", "field_starts"]
_OFTEN_READ += ["cells", "expected"]

REFERENCES = References(
    {name: (DTYPES[name], len(MEMORY[name].shape)) for name in [*_OFTEN_READ, *MEMORY]},
    wiped=[name for name, memory in MEMORY.items() if memory.life is Life.EPISODE],
    constant=[name for name, memory in MEMORY.items() if memory.life is Life.TABLE],
)
city_of: Callable[[Array], City] = REFERENCES.follow
wipe = REFERENCES.wipe


def shapes_for(setup: Setup, rides: int, *lives: Life) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array whose `Life` is one of these, with room for so many rides.

    An array that only some settings need has a length of 0 under the others.
    """
    settings, on = setup.settings, [one for one in CONDITIONS if one.is_on(setup)]
    slots, keeps_cover = setup.slots + setup.bins + 1, setup.keeps_cover
    checkpoints = checkpoint_count(setup.regions, settings.window, rides)
    events = sum(event.most(setup, rides) for one in on for event in one.events.values())
    lengths = {
        "regions": setup.regions,
        "edges": len(setup.edges),  # the directed ones
        "rides": rides,
        "detailed_rides": rides * any(issubclass(p, Detail) for one in on for p in one.state),
        "logged_epochs": -(-setup.horizon // settings.epoch) * settings.event_log,
        "cost_parts": len(COST_PARTS),
        "slots": slots,  # of the episode and of a look-ahead beyond it, and one for all later times
        "dropoffs": rides + PREFETCH,
        "bitmap_words": bitmap_length(min(settings.window, setup.horizon)),
        "checkpoints": checkpoints,
        "cover_slots": slots * keeps_cover,
        "cover_points": checkpoints * keeps_cover,
        "verdicts": rides * keeps_cover,
        "bins": setup.bins,
        "pairs": len(setup.within_reach),
        "offer_windows": len(setup.rides) * settings.booking_control,
        "windows": len(setup.rides),
        "observed_windows": len(setup.rides) * settings.observe_today,
        "regions + 1": setup.regions + 1,
        "nodes": 2 * setup.regions,
        "grid": GRID,
        "scratch": rides + GRID,
        "buckets": bucket_count(rides, setup.horizon),
        "varied": len(setup.vary),
        "2": 2,
        "kinds": 2,  # requests and reservations
        "events": events,  # the most that can be pending at once
        # The calendar's last page holds all events after the horizon.
        "pages": (setup.horizon >> setup.page_shift) + 2 if events else 1,
    }
    chosen = {name: memory.shape for name, memory in MEMORY.items() if memory.life in lives}
    return {name: tuple(lengths[axis] for axis in shape) for name, shape in chosen.items()}
