"""The layout of an action, field by field. `docs/actions.md` says what each field does.

An action has the fields that its settings call for, one after another in the order of `FIELDS`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bookahead_gym._ids import Kind
from bookahead_gym.scenario import Settings
from bookahead_gym.simulator.state.interface import EDGES, REGIONS

PRICE_RANGE = 2.0  # the price that an action's entry of 1 sets
REQUEST_PRICES, OFFER_PRICES = ("scarcity", "location", "duration"), ("promise", "promise_time")


class Field(NamedTuple):
    """A field of the action, whose entries run up to 1 unless they count drivers."""

    name: str
    shape: str | int  # an entry for each of the REGIONS or the EDGES, or a number of entries
    modes: tuple[str, ...]  # the values of `action_mode` that have it
    needs: str = ""  # a lever that the settings must also give
    low: float = -1.0
    counts_drivers: bool = False


_SCALED = ("offset", "shares", "moves", "regions")
_WITH_ALL_PRICES = ("offset", "shares", "flows", "moves")
FIELDS = (
    Field("admit", 1, ("flows", *_SCALED), "requests"),
    Field("offset", REGIONS, ("offset",)),
    Field("share", REGIONS, ("shares",), low=0),
    Field("growth", 1, ("shares",), "hiring"),
    Field("moves", EDGES, ("flows",), low=0, counts_drivers=True),
    Field("added", REGIONS, ("flows",), low=0, counts_drivers=True),
    Field("removed", REGIONS, ("flows",), low=0, counts_drivers=True),
    Field("push", EDGES, ("moves",)),
    Field("hires", REGIONS, ("moves",), "hiring"),
    Field("wish", REGIONS, ("regions",)),
    Field("reluctance", REGIONS, ("regions",)),
    Field("cap", REGIONS, ("flows",), "caps", low=0, counts_drivers=True),
    Field("cap", REGIONS, _SCALED, "caps"),
    *(Field(name, REGIONS, _WITH_ALL_PRICES, "priced") for name in REQUEST_PRICES),
    *(Field(name, REGIONS, _WITH_ALL_PRICES, "offers") for name in OFFER_PRICES),
    Field("driver_price", REGIONS, ("regions",), "priced"),
    Field("duration_price", REGIONS, ("regions",), "priced"),
    Field("booking_price", REGIONS, ("regions",), "offers"),
)
# A record with the position at which each field starts.
ACTION_STARTS = np.dtype(list({field.name: np.int64 for field in FIELDS}.items()))


def fields_of(kind: Kind, settings: Settings) -> Iterator[Field]:
    """Yield the fields of an environment's action. That of `Admission` is no Box, and has none."""
    levers = {
        "": True,
        "requests": kind.at_requests,
        "hiring": settings.fleet is None,
        settings.admission: not kind.at_requests,
        "offers": settings.booking_control and not kind.at_requests,
    }
    for field in FIELDS:
        if kind.at_epochs and settings.action_mode in field.modes and levers.get(field.needs):
            yield field
