"""The three tools of Yahia et al. (arXiv 2002.09664), usable without an environment.

The paper plans one window of time after another, in three steps:

1. `target_supply` finds the drivers that a region needs for `blocking_bound` to be small
   (`_targets`). The bound rests on the offered load of the requests to come (`_load`).
   `regional_targets` does the same for all of a city's regions at once.
2. `rebalance` moves, adds and removes idle drivers to reach those targets (`_rebalancing`).
3. `admits` decides on each request, so that reservations keep their drivers (`_admission`).

The simulator calls compiled forms of the first two: `_tabulated` and `_flow`.

Times are seconds from the window's start. `committed` is an (n, 2) array of the start and end of a
region's rides under way and known reservations; a ride holds its driver on [start, end).
"""

from bookahead_gym.planning._admission import admits
from bookahead_gym.planning._rebalancing import Rebalancing, rebalance, transformed_network
from bookahead_gym.planning._regional import regional_targets
from bookahead_gym.planning._targets import blocking_bound, target_supply

__all__ = [
    "Rebalancing",
    "admits",
    "blocking_bound",
    "rebalance",
    "regional_targets",
    "target_supply",
    "transformed_network",
]
