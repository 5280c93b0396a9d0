"""The planner's linear program: each region's stock of idle drivers, over a few stages of time.

In stage k, a region's stock x[k] is its idle drivers once the stage's moves and hires are made. A
ride that is lost, or refused by the prices, leaves its driver in its origin, and later withholds
one from its destination:

    x[k+1] = x[k] - expected net outflow[k] + lost[k] + refused[k] - withheld[k]
             + arriving moves - departing moves[k+1] + added[k+1] - removed[k+1]
             + drivers lent to it under `reach`[k] - drivers lent by it[k]

The region loses a ride for each driver by which its supply y falls short of the outflow's peak M:

    lost[k] >= E[max(M - y, 0)] = sum over j > y of P(M >= j)
    y = x[k] + the moves, refusals, lent and withheld drivers since the stage opened

That sum is convex in y. It is written in layers between whole numbers of drivers, and a driver who
is missing from a layer costs the chance that M reaches it. M is taken to be normal, but no likelier
to be high than the Poisson count of new rides allows. Early stages are checked at several times, so
that a move helps only once it has arrived.

The guard lets requests give way to reservations. So M includes the drivers that it holds back for
the rest of the window, and a reservation is missed only if the outflow without requests exceeds the
supply too, and each layer pays for that chance as well. Where riders can wait, only those who give
up are lost, and the layers pay for the waiting.

The program minimises the discounted cost of moves, hires, wages and lost rides. The duals of the
first equation are the marginal values of a driver, by stage and region.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, ndtr

from bookahead_baselines.optimization._outflow import OutflowModel, round_shares
from bookahead_baselines.optimization._roads import driving_times
from bookahead_baselines.optimization._supply_program import SupplyProgram
from bookahead_gym.envs import View
from bookahead_gym.planning import Rebalancing
from bookahead_gym.support.types import Array, Floats, Ints

# The model's constants, from coarse searches on seeds from 1,000,000.
_DISCOUNT = 0.6  # the weight of a cost at the end of the look-ahead
_PEAK = 0.3  # standard deviations by which a random walk's peak exceeds its value at a fixed time
_CARRIED = 0.5  # the share of earlier stages' variance that moves will not have evened out
_TIMING = 0.2  # the relative error in a count of drop-offs, for each unit of `duration_error`

# The resolution, which trades accuracy for speed.
_LEVELS = np.array([-1.0, 0.0, 0.7, 1.3, 2.0, 3.0])  # standard deviations between the layers
_RESERVATION_LEVELS = np.array([0.0, 1.5])  # likewise, of the outflow without requests
_LENGTH_QUANTILES = (5 / 8, 7 / 8, 1)  # between the classes of long requests that may be refused
_CHECKS = 3  # in the first stage; each later one has one fewer, down to one


class _Peak(NamedTuple):
    """The distribution of the outflow's peak so far, by step of a stage and by region."""

    mean: Floats
    spread: Floats  # the standard deviation
    known: Floats  # the part of the outflow that is known
    starts: Floats  # the expected rides that could raise it beyond that

    def during(self, steps: Ints) -> "_Peak":
        """Return the part in these steps, which are given as a column for each region."""
        return _Peak(*(np.take_along_axis(field, steps, axis=0) for field in self))

    def levels(self, scores: Floats) -> Floats:
        """Return the drivers who cover the outflow in every step, at each standard score."""
        needs = self.mean + scores[:, None, None] * self.spread
        return np.asarray(np.rint(needs.max(axis=1)))

    def chances(self, levels: Floats) -> Floats:
        """Return the chance that a driver of the layer below each level is needed."""
        middles = (levels[1:] + levels[:-1]) / 2
        normal = ndtr(((self.mean - middles[:, None]) / self.spread).max(axis=1))
        new_rides = np.maximum(middles + 0.5 - self.known.max(axis=0), 1e-9)
        poisson = gammainc(new_rides, self.starts[-1].clip(1e-9))
        return np.pad(np.minimum(normal, poisson).round(4), ((1, 0), (0, 0)), constant_values=1)


def _spaced(*levels: Floats) -> Floats:
    """Merge sets of levels in rising order, raising some so that no layer is under one driver."""
    merged = np.sort(np.vstack(levels), axis=0)
    rank = np.arange(len(merged))[:, None]
    return np.asarray(np.maximum.accumulate(merged - rank) + rank)


def _patience(view: View, seconds: float, cost_per_minute: float) -> tuple[float, float]:
    """Return the share of driverless rides that give up, and the cost of each one's wait.

    Help may come from a drop-off, a neighbour, or the moves and hires of later epochs. Its delay
    is taken to be exponential, with a mean of one epoch.
    """
    delay = view.settings.epoch
    gives_up = float(np.exp(-seconds / delay))
    return gives_up, cost_per_minute / 60 * delay * (1 - gives_up)


def _nearness(view: View) -> Floats:
    """Return the share of a rider's patience that is left after the drive between two regions.

    It is 0 for a region and itself, and beyond `reach`.
    """
    settings, regions = view.settings, len(view.idle)
    limit = min(settings.reach, settings.max_wait) + 0.5
    left = np.maximum(1 - driving_times(view, limit) / limit, 0)
    return np.asarray((left - np.identity(regions)) * (settings.reach > 0))


class PlannerProgram(SupplyProgram):
    """The program of the module's docstring, at one epoch.

    Args:
        view: the environment's view at the epoch.
        model: projects the net outflow. The program knows the demand's size only from this.
        times: the seconds from now at which the stages open, and at which the last one closes.
        caution: the factor on the cost of a lost ride.

    Attributes:
        starting: the rides that are expected to start, (stages, regions).
        arriving: the drivers who are expected to arrive, without the moves that it plans, likewise.
        free: the idle drivers who may be sent away now, by region.
        nearness: how well each region's drivers can serve each other region, from 0 to 1.
        weights: the discount on each stage's costs, (stages, 1).
    """

    def __init__(self, view: View, model: OutflowModel, times: Ints, caution: float) -> None:
        outflow = model.project(view)
        weights = _DISCOUNT ** (times[:-1] / (len(outflow.mean) * outflow.step))
        super().__init__(view, times, weights)
        self.weights, self._outflow, self._caution = weights[:, None], outflow, caution
        self._steps = np.rint(times / outflow.step).astype(np.int64)
        self.starting = self._by_stage(outflow.starts + outflow.booked)
        self.arriving = self.starting - self._by_stage(outflow.mean)
        costs = view.settings.costs
        self._usual_block = costs.of_losing(view.usual_length)
        self._usual_miss = costs.of_losing(view.usual_length, "missed")
        # A driver from nowhere keeps the program feasible, and costs more than any other could.
        self._last_resort = (
            max(caution, 1) * (self._usual_miss + self._usual_block) + 2 * self.wages[0]
        )
        self._held, self.nearness = model.held_by_guard(view, outflow), _nearness(view)
        self.free = view.idle if view.cover is None else np.maximum(view.cover, 0)
        self._move_steps = round(np.median(view.travel_times.tolist() or 0) / outflow.step)
        self._add_stock()
        self._add_lending()
        self._add_withheld_drivers()
        self._add_unserved_rides()
        # A reservation with no driver in place is missed only if no region can lend one either.
        missed = caution * self._usual_miss / (1 + self._lends * self.nearness.sum(axis=1)) ** 2
        # Where it can, the guard hires for a known reservation whatever that costs.
        missed = self._last_resort + costs.fleet if view.resizable else missed
        self._missed = self.variables(len(view.idle), missed)
        self._first_checks: list[Ints] = []
        for stage in range(len(weights)):
            self._add_losses(stage)

    def plan(self) -> tuple[Rebalancing, Floats, float]:
        """Solve the program.

        Returns:
            The first stage's plan, a driver's marginal value at each of `times` by region, and the
            share of the rides that the program expects to leave unserved.
        """
        solution, duals = self.solve_with_duals()
        values = np.pad(-duals[self._balance], ((0, 1), (0, 0)))
        # Admission comes after the first moves, and the guard sees to the known reservations.
        values[0] = values[1] + duals[self._first_checks].sum(axis=0)
        # Thin regions may each want a fraction of a driver, which must not all be rounded away.
        added = round_shares(solution[self.added[0]].clip(0))
        unserved = solution[[self._lost, *self._refused]].sum() / (self.starting.sum() + 1e-9)
        return replace(self.first_stage(solution), added=added), values, unserved

    def _by_stage(self, totals: Floats) -> Floats:
        """Return what each stage adds to running totals of the outflow."""
        return np.diff(totals[self._steps[1:] - 1], axis=0, prepend=0)

    def _add_stock(self) -> None:
        """Add each stage's stock, the equation that carries it on, and the limits on moves."""
        view, compliance = self.view, self.view.settings.compliance
        origin = view.edges[:, 0]
        gained = np.vstack([view.idle, -self._by_stage(self._outflow.mean)[:-1]])
        self._balance = balance = self.rows(gained, gained)
        self._stock = self.variables(balance.shape, 0)
        self.add(balance, [self._stock, self.removed], 1)
        self.add(balance, self.added, -1)
        borrowed = self.variables(balance[1:].shape, self._last_resort)
        self.add(balance[1:], [self._stock[:-1], borrowed], -1)
        self.add(balance[:, origin], self.moves, 1)
        counted_in = np.searchsorted(self.times, self.arrivals)
        for stage, rows in enumerate(balance):
            self.add_arrivals(rows, -1.0 * (counted_in == stage))

        # A region can ask only its own free drivers to move, and not all of them follow.
        self.add(self.rows(-np.inf, compliance * self.free)[origin], self.moves[0], 1)
        for stage in np.flatnonzero(np.diff(self.times) == view.settings.epoch)[1:]:
            sending = self.rows(-np.inf, np.zeros(len(view.idle)))
            self.add(sending[origin], self.moves[stage], 1 - compliance)
            self.add(sending, self._stock[stage], -compliance)
            instant = (self.arrivals == self.times[stage]) & (view.travel_times == 0)
            self.add_arrivals(sending, compliance * instant)

    def _add_lending(self) -> None:
        """Add the drivers who cross a border to a pickup, in time for any rider.

        Lending can even out chance, but a steady flow would bring late pickups and escape the
        guard. So it is limited to about the spread of a region's rides, unless it takes no time.
        """
        view, costs = self.view, self.view.settings.costs
        nearness = self.nearness[tuple(view.edges.T)]
        near = (nearness > 0) & (view.travel_times <= view.settings.grace)
        self._borders, odds = view.edges[near], nearness[near] / (1 - nearness[near])
        cost = (costs.wait + costs.idle) / 60 * view.travel_times[near] * self.weights
        most = odds * np.sqrt(self.starting[:, self._borders[:, 1]])
        self._lent = self.variables(cost.shape, cost, most)[..., None]
        self._lends = np.isin(np.arange(len(self.free)), self._borders)
        self.add(self._balance[1:, self._borders], self._lent[:-1], [1, -1])

    def _add_withheld_drivers(self) -> None:
        """Add the drop-offs that unserved rides would have made in each stage.

        Rides between regions pass through one pool, which shares them out like all such rides of
        the city. That keeps the program sparse.
        """
        (forecast, _), (stages, regions) = self.view.streams[0], self._balance.shape
        rates = forecast.route_rates[self.view.window_index] + 1e-300
        crossing = rates * (forecast.route_origin != forecast.route_destination)
        started, left = (np.bincount(forecast.route_origin, r, regions) for r in (rates, crossing))
        self._leaving = left / np.maximum(started, 1e-300)
        shares = np.bincount(forecast.route_destination, crossing, regions) / (crossing.sum() or 1)
        self._withheld, pooled = self.variables((stages, regions), 0), self.variables(stages, 0)
        self._dropoffs = self.rows(np.zeros((stages, regions)), 0)
        self._pool = self.rows(np.zeros(stages), 0)
        self.add(self._pool, pooled, -1)
        self.add(self._dropoffs, pooled[:, None], shares)
        self.add(self._dropoffs, self._withheld, -1)
        self.add(self._balance[1:], self._withheld[:-1], 1)

    def _add_unserved_rides(self) -> None:
        """Add the long requests that prices may refuse, and the rides that find no driver."""
        view, slices = self.view, self.view.durations.shape[1]
        requests = self._by_stage(self._outflow.requests)
        classes = pairwise(_LENGTH_QUANTILES) if view.settings.admission == "priced" else ()
        self._refused = []
        for low, high in classes:
            durations = view.durations[:, int(low * slices) : int(high * slices)]
            self._refused.append(self._unserved(durations, (high - low) * requests))
        # No more are lost than there could be, or losing rides to gain drivers could pay for ever.
        self._lost = self._unserved(view.durations, self.starting)

    def _unserved(self, durations: Floats, most: Floats) -> Ints:
        """Return new variables for the unserved rides of one class, by stage and origin."""
        view, opens, seconds = self.view, self.times[:-1, None], durations.mean(axis=1)
        within = np.minimum(seconds, view.horizon - view.time - opens)
        costs = view.settings.costs  # the driver whom a ride does not take is paid as idle
        cost = self._caution * (costs.of_losing(seconds) + costs.idle / 60 * within)
        rides = self.variables(most.shape, cost * self.weights, most)
        self.add(self._balance[1:], rides[:-1], -1)
        # Of the rides that start evenly over a stage, these shares end in each stage.
        lengths = np.diff(self.times)[:, None, None]
        ended = np.clip((self.times[1:, None] - opens[:, None] - seconds) / lengths, 0, 1)
        shares = np.diff(ended, axis=1, prepend=0)
        start, end, origin = ending = np.nonzero(shares)
        leaving = shares[ending] * self._leaving[origin]
        self.add(self._dropoffs[end, origin], rides[start, origin], shares[ending] - leaving)
        self.add(self._pool[end], rides[start, origin], leaving)
        return rides

    def _peaks(self, stage: int) -> tuple[_Peak, _Peak]:
        """Return the outflow since a stage opened, of all rides and of the reservations alone."""
        view, settings, regions = self.view, self.view.settings, len(self.view.idle)
        ahead = self._outflow.between(*self._steps[stage : stage + 2])
        queued = (
            0 if stage or view.queued is None else np.bincount(view.queued.origin, None, regions)
        )
        # Hiring makes up for all earlier errors, and for the bookings that are known by then.
        hired = np.flatnonzero(self.resizable[: stage + 1]).max(initial=0)
        carried = _CARRIED * self._by_stage(self._outflow.variance)[hired:stage].sum(axis=0)
        times = view.time + 1 + self.times[[0 if hired else stage, stage], None]
        window = min(times[1, 0] // settings.window, len(view.booked_shares) - 1)
        then, now = view.unknown_share(times, view.booked_shares[window])
        unseen = (then + 1e-9) / (now + 1e-9)
        # A cancellation takes away a start here or a drop-off here, which are about as many.
        cancelled = settings.cancellation * ahead.booked
        surges = settings.surge_chance * (settings.surge_factor - 1) ** 2
        mistimed = _TIMING * settings.duration_error * (ahead.starts + ahead.booked - ahead.mean)
        # Lending shares a region's luck with those within reach.
        pooling = np.sqrt(1 + self.nearness.sum(axis=1))

        def peak(mean: Floats, variance: Floats, starts: Floats, held: Array | int) -> _Peak:
            misjudged = (settings.forecast_error**2 + surges) * (unseen * starts) ** 2 + mistimed**2
            spread = np.sqrt(np.maximum(unseen * variance + cancelled + misjudged, 1e-9)) / pooling
            return _Peak(
                mean + held + _PEAK * spread, spread, ahead.known + held, starts + cancelled
            )

        requests = ahead.requests
        held = self._held[slice(*self._steps[stage : stage + 2])] / pooling
        # The guard counts drivers on their way, whom the supply lacks until the moves arrive.
        held[: self._move_steps] = 0
        return (
            peak(ahead.mean, ahead.variance + carried / pooling**2, ahead.starts, held + queued),
            peak(ahead.mean - requests, ahead.variance - requests, ahead.starts - requests, queued),
        )

    def _add_losses(self, stage: int) -> None:
        """Make a stage's lost rides at least the expected shortfall at each of its checks."""
        view, costs, step = self.view, self.view.settings.costs, self._outflow.step
        peaks = self._peaks(stage)
        steps, opens = len(peaks[0].mean), self.times[stage]
        # With instant moves nobody arrives between checks, so one says as much as several.
        checks = min(max(_CHECKS - stage, 1) if view.travel_times.any() else 1, steps)
        weight = self._caution * self.weights[stage]
        lost_share, waiting = _patience(view, view.settings.max_wait, costs.wait)
        missed_share, lateness = _patience(view, view.settings.grace, costs.late)
        miss = missed_share * max(costs.missed - costs.blocked, 0) + lateness
        # A drop-off helps within its stage only if a ride follows it, and on average half do.
        followed = self.starting[stage] / (2 + self.starting[stage])
        # The normal distribution can predict more losses than there are rides. Those free nobody.
        excess = self.variables(len(view.idle), weight * self._usual_block + self.wages[stage])
        # The supply is lowest just before the moves arrive, so the nearest check is made then.
        cuts = np.arange(1, checks) * steps // checks
        if checks > 1 and 0 < self._move_steps < steps:
            cuts[np.abs(cuts - self._move_steps).argmin()] = self._move_steps
        for part in np.split(np.arange(steps), cuts):
            begin, end = opens + part[0] * step, opens + (part[-1] + 1) * step
            # Lending goes on all the time, so it evens out whatever happens between two checks.
            checked = np.where(self._lends, part[-1], part[:, None])
            rides, reservations = (peak.during(checked) for peak in peaks)
            levels = _spaced(rides.levels(_LEVELS), reservations.levels(_RESERVATION_LEVELS))
            widths = np.diff(levels, axis=0, prepend=-np.inf)
            needed = rides.chances(levels)
            # A wait lasts for its share of the stage, but any check can miss a reservation.
            layer_costs = waiting * needed / checks + miss * reservations.chances(levels)
            missing = self.variables(levels.shape, weight * layer_costs, widths)
            lost = self.rows(np.zeros(len(view.idle)), np.inf)
            self.add(lost, [self._lost[stage], excess], 1)
            self.add(lost, missing, -lost_share * needed)

            supply, elapsed = self.rows(levels[-1], np.inf), (part[-1] + 1) / steps
            self.add(supply, [self._stock[stage], *missing], 1)
            self.add(supply, self._withheld[stage], -elapsed * followed)
            self.add(supply[self._borders], self._lent[stage], [-elapsed, elapsed])
            for refused in self._refused:
                self.add(supply, refused[stage], elapsed)
            present = np.clip((end - self.arrivals) / (end - begin), 0, 1)
            self.add_arrivals(supply, present * (self.arrivals > opens))
            if stage == 0:
                self._first_checks.append(supply)
            if view.time + end < view.window_end + step / 2:
                self._keep_promises(self._steps[stage] + part)

    def _keep_promises(self, steps: Ints) -> None:
        """Have a driver in place for each known reservation that starts in these steps."""
        known = self._outflow.known[steps]
        due = (steps[known.argmax(axis=0)] + 0.5) * self._outflow.step
        kept = self.rows(known.max(axis=0), np.inf)
        self.add(kept, [self._stock[0], self._missed], 1)
        in_time = (self.arrivals > 0) & (self.arrivals <= due[self.view.edges[:, 1]])
        in_time[1:] &= not self.view.resizable  # the guard hires at once for all that is uncovered
        self.add_arrivals(kept, 1.0 * in_time)
