"""The lengths of a city's arrays."""

from typing import NamedTuple


class Sizes(NamedTuple):
    """The names that shapes in `MEMORY` are written in."""

    regions: int
    edges: int  # directed
    epochs: int
    rides: int  # the most that an episode can have, and one more
    detailed_rides: int  # as `rides` if a condition that is on keeps details of them, or else 0
    logged_epochs: int  # as `epochs` if the event log is on, or else 0
    cost_parts: int
    slots: int  # of the episode and of a look-ahead beyond it, and one for all later times
    dropoffs: int
    marks: int
    checkpoints: int
    cover_slots: int  # as `slots` where the cover is kept, or else 0
    cover_points: int  # as `checkpoints`, likewise
    verdicts: int  # as `rides`, likewise
    bins: int
    pairs: int  # of regions within reach of each other, or of a region with itself
    offer_windows: int  # the episode's windows if reservations can be declined, or else 0
    nodes: int
    grid: int
    scratch: int
    buckets: int
    kinds: int = 2  # of rides: requests and reservations
    events: int = 0  # that can be pending at once
    pages: int = 0  # of their calendar, whose last takes all that come after the horizon
