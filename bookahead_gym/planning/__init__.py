"""The three tools of Yahia et al. (arXiv 2002.09664), usable without an environment.

Times are seconds from the window's start. `committed` is an (n, 2) array of the start and end of
a region's rides under way and known reservations; a ride holds its driver on [start, end).
"""

from bookahead_gym.planning._admission import admits
from bookahead_gym.planning._rebalancing import Rebalancing, rebalance, transformed_network
from bookahead_gym.planning._targets import blocking_bound, target_supply

__all__ = [
    "Rebalancing",
    "admits",
    "blocking_bound",
    "rebalance",
    "target_supply",
    "transformed_network",
]
