"""From the gradient by an observation to what the policy saves by seeing one more driver.

Each observed field that counts drivers is a sum over them, so this is the transpose of
`envs/_step/observations.py`. It leaves out that a ride under way can raise the paper's `target`.
"""

from bookahead_gym.simulator.building.layout import city_of
from bookahead_gym.simulator.state.city import City
from bookahead_gym.simulator.state.interface import Cell
from bookahead_gym.simulator.state.schema import Rows
from bookahead_gym.support.jit import compiled, entry, inlined
from bookahead_gym.support.types import Array, Records

# A region's last driver saves more than one more driver would. A policy that evens the regions out
# passes either change on to other regions, so the gap between the two values does not last. This
# share of it is closed at each epoch. Otherwise the gaps would add up along a driver's rides, and
# their noise would keep a policy from learning.
# Where it can hire and remove drivers, it makes up for either change at once, so all of it closes.
# None closes where no driver is free: one fewer would miss a reservation, which one more does not
# save a second time.
_GAP_CLOSED = 0.5


@entry
def add_reactions(
    handles: Array,
    epoch: int,
    regions: Records,
    edges: Records,
    observations: Array,
    by_observations: Array,
    by_free: Array,
    idle: Records,
    reactions: Records,
    cover_reactions: Records,
) -> None:
    """Add the dollars that are saved by seeing one more driver at an epoch to the backward pass.

    Args:
        handles: the cities.
        epoch: the position in the episode of the epoch that was observed.
        regions: the regions' tape at that epoch.
        edges: the edges' tape at that epoch.
        observations: the flat observations then.
        by_observations: the loss's gradient by them. It is overwritten.
        by_free: the loss's gradient by each region's free drivers.
        idle: the backward pass's values of an idle driver, which gain the reaction to one.
        reactions: the backward pass's table of reactions to a driver on a move or a ride.
        cover_reactions: the backward pass's table of reactions to a higher cover.
    """
    for number in range(len(handles)):
        city, shown, slopes = (
            city_of(handles[number]),
            observations[number],
            by_observations[number],
        )
        for position in range(len(shown)):
            # An entry at its limit would stay there with one more driver.
            clipped = abs(shown[position]) >= city.interface.limit
            slopes[position] = 0 if clipped else slopes[position]
        cells = city.cells[epoch * city.rules.epoch // city.rules.window]
        gap_closed = 1.0 if shown[city.field_starts.resizable] else _GAP_CLOSED
        _through_suggestion(city, cells, regions[number], edges[number], shown, slopes)
        for index, cell in enumerate(cells):
            cover, values = cover_reactions[number, epoch, index], idle[number, index]
            cover.saving -= slopes[city.field_starts.cover + index] * cell.per_span
            cover.saving -= by_free[number, index] * free_per_cover(regions[number, index].cover)
            saving = cover.saving - _by_idle_driver(city, index, shown, slopes) * cell.per_span
            closed = (values.last - values.one_more) * gap_closed / 2
            closed *= regions[number, index].cover > 0
            values.one_more += saving + closed
            values.last += saving - closed
            _react_to_busy(city, index, cell, slopes, reactions[number, epoch, index])


@inlined
def free_per_cover(cover: int) -> float:
    """Return the slope of the free drivers, max(cover, 0), which is taken as a half at 0."""
    return 1.0 if cover > 0 else 0.5 if cover == 0 else 0.0


@inlined
def _by_idle_driver(city: City, region: int, shown: Array, slopes: Array) -> float:
    """Return the slope by one more idle driver, who shortens the queue if there is one."""
    at = city.field_starts
    if shown[at.overdue + region] > 0:
        return float(slopes[at.spare + region] - slopes[at.overdue + region])
    if shown[at.waiting + region] > 0:
        return float(slopes[at.spare + region] - slopes[at.waiting + region])
    return float(slopes[at.spare + region] + slopes[at.idle + region])


@inlined
def _react_to_busy(city: City, region: int, cell: Cell, slopes: Array, busy: Records) -> None:
    """Write into `busy` the reactions to a driver who is on a move or a ride.

    There is an entry for each time bin in which the trip may end, and one for all later times. Each
    is minus the sum of the slopes by the observed fields that count such a driver.
    """
    at, bins = city.field_starts, city.interface.bins
    per_span, per_size, first = cell.per_span, cell.per_size, region * bins
    spare = slopes[at.spare + region] * per_span
    moving = slopes[at.moving + region] * per_span + spare
    under_way = slopes[at.active + region] * per_size + spare
    for ahead in range(bins):
        busy[ahead].riding_from = -under_way
        under_way += slopes[at.carryover + first + ahead] * per_size
    busy[bins].riding_from, busy[bins].moving_to = -under_way, -moving
    worst = outflow = 0.0  # an arrival lowers these in its bin and in all later ones
    for ahead in range(bins - 1, -1, -1):
        own_bin = slopes[at.worst + first + ahead] * per_span
        lowered = worst + own_bin / 2  # it comes before its bin's worst moment half of the time
        worst += own_bin
        outflow += slopes[at.outflow + first + ahead] * per_span
        busy[ahead].moving_to = lowered - moving - slopes[at.arriving + first + ahead] * per_span
        busy[ahead].riding_to = lowered + outflow - slopes[at.inbound + first + ahead] * per_size


@compiled
def _through_suggestion(
    city: City, cells: Rows[Cell], regions: Records, edges: Records, shown: Array, slopes: Array
) -> None:
    """Pass the slopes by the suggested plan on to the fields that the plan is made from.

    This is the adjoint of `envs/_step/suggestion.py`. On each edge that carries drivers, the plan
    shares out any change in the two ends' surpluses, and this goes through those steps in reverse.
    A region that has sent all that it can spare sends one more only if it has one more idle driver.
    The entries of `slopes` for the suggested plan are overwritten as working memory.
    """
    at, used = city.field_starts, False
    by_surplus = slopes[at.suggested_fleet : at.suggested_fleet + len(regions)]
    by_move = slopes[at.suggested_moves : at.suggested_moves + len(edges)]
    for region, cell in enumerate(cells):
        by_surplus[region] *= -cell.per_span * (shown[at.suggested_fleet + region] != 0)
        used |= by_surplus[region] != 0
    for edge in range(len(edges)):
        by_move[edge] *= cells[city.edges[edge].origin].per_span
        used |= by_move[edge] != 0
    if not used:
        return
    for forth in city.sweeps[::-1]:
        edge = forth if edges[forth].suggested > 0 else city.edges[forth].by_destination
        origin, destination = city.edges[edge].origin, city.edges[edge].destination
        if edges[edge].suggested > 0 and not regions[origin].sent_all:
            by_flow = by_move[edge] - by_surplus[origin] + by_surplus[destination]
            by_surplus[origin] += by_flow * edges[edge].share
            by_surplus[destination] -= by_flow * (1 - edges[edge].share)
    for region, site in enumerate(city.sites):
        slope, sent, by_sent = by_surplus[region] / cells[region].per_span, 0.0, 0.0
        slopes[at.idle + region] += slope
        slopes[at.waiting + region] -= slope
        slopes[at.overdue + region] -= slope
        slopes[at.worst + region * city.interface.bins + regions[region].worst_bin] -= slope
        for edge in range(site.first_out, site.last_out):
            by_flow = by_move[edge] - by_surplus[region] + by_surplus[city.edges[edge].destination]
            sent += edges[edge].suggested
            by_sent += edges[edge].suggested * by_flow
        if sent and regions[region].sent_all:
            slopes[at.idle + region] += by_sent / sent / cells[region].per_span
