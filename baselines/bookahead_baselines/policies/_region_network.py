"""The network that regions share: one plain network, which is run once for each region.

It reads a region's own features of the compact observation and then the city's, and gives that
region's entries of a `regions` action. The observation already has averages over the neighbours, so
the network passes no messages, and none of its shapes depends on the number of regions.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from bookahead_baselines.agents._base import action_space_of
from bookahead_gym.support.types import Array

REGIONS = "regions"  # its name, in a manifest and for `--network`
REGION_MODES = {"action_mode": "regions", "observation_mode": "compact"}


class RegionRows:
    """Converts between a city's observation and action, and a row for each of its regions.

    Args:
        env: a single or vector environment with the modes in `REGION_MODES`.
    """

    def __init__(self, env: Any) -> None:
        fields = list(env.observation_fields.values())
        self.regions, entries = len(env.scenario.graph), sum(field.size for field in fields)
        # The regions' features come first, one region after another, and the city's follow.
        own = int(np.ravel(fields[0][1])[0]) if self.regions > 1 else entries
        by_region, city_wide = np.split(np.arange(entries), [self.regions * own])
        self._positions = np.hstack(
            [by_region.reshape(self.regions, own), np.tile(city_wide, (self.regions, 1))]
        )
        self.inputs = self._positions.shape[1]
        self.action_space = spaces.Box(-1, 1, (action_space_of(env).shape[0] // self.regions,))

    def split(self, observations: Array) -> Array:
        """Turn observations (cities, entries) into the rows (cities x regions, inputs)."""
        return observations.take(self._positions, axis=1).reshape(-1, self.inputs)

    def join(self, rows: Array) -> Array:
        """Turn the rows (cities x regions, outputs) into actions (cities, entries)."""
        by_kind = rows.reshape(-1, self.regions, rows.shape[1]).swapaxes(1, 2)
        return by_kind.reshape(len(by_kind), -1)
