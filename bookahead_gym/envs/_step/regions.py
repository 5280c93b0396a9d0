"""The action of `action_mode="regions"`, which bends the suggested plan before it is made.

A region's *wish* is taken off its surplus, so the plan sends it more drivers, from several moves
away if need be, and hires more for it. Its *reluctance* multiplies the leeway of the edges out of
it, so it sends drivers away only for a larger gain in safety. `suggestion.py` defines those words.

The ranges are just wide enough for the best policies that were found on the suite `challenge`.
Wider ones would make a learner's first, random actions more costly.
"""

from bookahead_gym.envs._step.bounds import clipped
from bookahead_gym.envs._step.suggestion import make_plan
from bookahead_gym.scenario._settings import ACTION_MODES
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.records import PRICED
from bookahead_gym.support.jit import compiled
from bookahead_gym.support.types import Floats

REGIONS = ACTION_MODES.index("regions")

_MOST_RELUCTANCE = 8.0
_PRICE_RANGE = 0.5  # of the prices for requests


@compiled
def read_regions(city: City, action: Floats) -> None:
    """Plan the moves and hires, given every region's wish and then every reluctance."""
    cells, regions = city.cells[city.run.window_index], len(city.regions)
    for index, stock in enumerate(city.stocks):
        wish = clipped(action[index], 1.0)
        stock.surplus = stock.own_surplus - (wish + wish**3) * cells[index].span
        stock.reluctance = _MOST_RELUCTANCE ** clipped(action[regions + index], 1.0)
    make_plan(city)
    for edge, drivers in enumerate(city.suggested_moves):
        city.moves[edge] = drivers
    for region in city.regions:
        change = region.suggested_change
        region.to_add, region.to_remove = max(change, 0), max(-change, 0)


@compiled
def read_region_prices(city: City, action: Floats) -> None:
    """Set the prices from the entries after those on supply, as far as the settings have them."""
    regions = len(city.regions)
    for index in range(regions * (city.rules.admission == PRICED)):
        prices = city.admission_prices[index]
        prices.location = _PRICE_RANGE * clipped(action[2 * regions + index], 1.0)
        prices.scarcity = city.interface.base_scarcity + prices.location
        prices.duration = _PRICE_RANGE * clipped(action[3 * regions + index], 1.0)
        city.run.has_prices |= bool(prices.location or prices.duration)
    for index in range(regions * city.rules.booking_control):
        city.booking_prices[index].promise_time = clipped(action[index - regions], 1.0)
