"""The least cost possible with every trip known. It is a bound, not a policy.

Drivers flow through a network over time. Each region has a line of nodes; a ride is an arc from
its origin's line to its destination's, which one driver may take; and at each epoch arcs move
drivers along the graph, and at a window's start add and remove them. Drop-offs share a node with
the pickups that follow them, since all of those drivers can take all of those rides.

A driver costs the idle wage w from being added to being removed, and a ride refunds the time that
it takes, so waiting needs no cost of its own. With T for the horizon, the flow minimises

      sum over rides of  (cost of losing it) (1 - served) - w (its seconds before T) served
    + sum over epochs t of  (move cost) moves + (fleet cost + w (T - t)) added
                                              + (fleet cost - w (T - t)) removed

where each ride's `served` is from 0 to 1, and as many drivers leave each node as enter it. A flow's
optimum is in whole numbers. It may keep a driver idle while a reservation there goes unserved, as
no policy can. A small episode is then solved again as an integer program that forbids this.

Where rides can queue, this is a relaxation. A ride may take its driver from any region within
reach, as late as any policy could, and still frees the driver as early as any could.
"""

from dataclasses import astuple, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bookahead_baselines._tuning import on_test_days
from bookahead_baselines.optimization._linear_program import LinearProgram
from bookahead_baselines.optimization._roads import driving_times
from bookahead_gym import Scenario
from bookahead_gym.envs import RebalanceEnv, View, episode_metrics
from bookahead_gym.scenario import Costs, Settings
from bookahead_gym.support.types import Array, Floats, Ints

# The order within a second. An epoch sends drivers off, and then takes others in.
_DROPOFF, _RESERVATION, _REQUEST, _SENDING, _TAKING, _QUEUED = range(6)
_PHASES = 6

# The memory grows with the rides, and with the arcs for moves and for pickups from other regions.
_MOST_RIDES, _MOST_ARCS = 500_000, 1_000_000
_MOST_RIDES_TO_BRANCH_ON = 300


class Bound(NamedTuple):
    """An episode's least cost, with the other metrics of a plan that reaches it."""

    metrics: dict[str, float]
    exact: bool  # False if the plan leaves a reservation unserved that an idle driver would take
    regions: dict[str, list[float]]  # the plan's `requests`, `unserved` and `idle_drivers`


class _ArcEnds(NamedTuple):
    """The tails or the heads of some arcs. The fields broadcast."""

    line: ArrayLike  # a region, or beyond the regions a ride that may queue
    moment: ArrayLike  # the order along the line: the second times `_PHASES`, plus the phase
    arc: Ints  # the variable
    sign: int  # 1 where drivers enter the line, and -1 where they leave it


class Hindsight:
    """Solves episodes of one scenario and its settings, seed by seed.

    Args:
        scenario: a `Scenario`, or its name or folder.
        **settings: those of an environment. The modes of actions and admission have no effect. A
            replay is of the test days, unless they name a `split` or a `day`.
    """

    def __init__(self, scenario: Any, **settings: Any) -> None:
        scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        settings = on_test_days(scenario, settings)
        own: dict[str, Any] = {"action_mode": "offset", "admission": "caps", "bins": 1}
        env = RebalanceEnv(scenario, **settings | own)
        _check_size(env)
        self._settings = env.settings
        # Trips do not depend on actions or on these conditions, so this env's log lists them all.
        own |= {"on_block": "drop", "max_wait": 0, "reach": 0, "grace": 0, "booking_control": False}
        own |= {"event_log": True, "costs": {"per_minute": 1}}  # for the log's quoted lengths
        self._env = RebalanceEnv(scenario, **settings | own)

    def solve(self, seed: int, day: str | None = None) -> Bound:
        """Return the bound on the episode that this seed starts, replaying `day` if given."""
        env, terminated = self._env, False
        env.reset(seed=seed, options={"day": day})
        opening = replace(env.view(), settings=self._settings)
        while not terminated:
            _, _, terminated, _, info = env.step(np.zeros(2 * len(opening.idle)))
        log = env.event_log()
        is_ride = np.isin(log["event"], ("served", "blocked", "missed"))
        rides = {name: column[is_ride] for name, column in log.items()}
        return _least_cost(opening, rides, self._settings.costs, info["metrics"])


def _check_size(env: RebalanceEnv) -> None:
    """Refuse a city whose network would be too large for memory, before it is built."""
    city, settings = env.scenario, env.settings
    advice = "name the other agents with --agent"
    days = map(len, city.days if settings.demand == "replay" else ())
    busiest = max(days, default=city.demand.expected_rides(city.horizon))
    if settings.demand_scale * busiest > _MOST_RIDES:
        raise ValueError(
            f"hindsight solves episodes of up to {_MOST_RIDES:,} rides, and this scenario "
            f"has more; {advice}"
        )
    env.reset(seed=0)
    view = env.view()
    moves = city.horizon / settings.epoch * (len(view.edges) + len(view.idle))
    rides = np.diff(view.forecast.edges) @ view.forecast.rates
    pickups = rides @ (np.isfinite(_pickup_times(view)).sum(axis=1) - 1)
    if moves + pickups > _MOST_ARCS:
        raise ValueError(
            f"hindsight weighs up to {_MOST_ARCS:,} possible moves and pickups, and these settings "
            f"give {moves + pickups:,.0f}; use a longer epoch or a shorter reach, or {advice}"
        )


def _least_cost(
    view: View, rides: dict[str, Array], costs: Costs, played: dict[str, float]
) -> Bound:
    """Return the best plan, however far apart the costs are.

    Rounding hides a cost that is tiny beside the largest. But the best plan never pays a cost that
    exceeds the whole of some other plan's. Such a cost can be lowered to twice that whole without
    changing the answer, and the flow is then solved again with less rounding.

    `played` has the metrics of any policy in this episode, some of which no plan changes.
    """
    bound = _Network(view, rides, costs, forced=False).solve(played)
    few = len(rides["time"]) <= _MOST_RIDES_TO_BRANCH_ON and not view.settings.booking_control
    if few and not bound.exact:
        bound = _Network(view, rides, costs, forced=True).solve(played)
    ceiling = 2 * 60 * bound.metrics["cost"]  # a cost by the minute may be paid for one second
    if 0 < 2 * ceiling < max(astuple(costs)):
        return _least_cost(view, rides, Costs(*np.minimum(astuple(costs), ceiling)), played)
    return bound


def _pickup_times(view: View) -> Floats:
    """Return the whole seconds between each two regions, which are infinite beyond `reach`."""
    reach = view.settings.reach
    return np.asarray(np.rint(driving_times(view, reach and reach + 0.5)))


def _queues(settings: Settings) -> bool:
    """Say whether rides can wait for a driver."""
    return bool(settings.max_wait or settings.grace or settings.reach)


def _declines(settings: Settings) -> bool:
    """Say whether a reservation that will not be served is better declined than missed."""
    return settings.booking_control and settings.costs.declined <= settings.costs.missed


class _Network:
    """The flow of one episode.

    Args:
        view: the view at the episode's start.
        rides: the event log's columns, with a row for each ride.
        costs: those to minimise. The metrics use the view's own.
        forced: make it an integer program in which no idle driver passes over a reservation.
    """

    def __init__(self, view: View, rides: dict[str, Array], costs: Costs, forced: bool) -> None:
        self._view, self._rides, self._program = view, rides, LinearProgram()
        self._forced, program, horizon = forced, self._program, view.horizon
        epochs = np.arange(0, horizon, view.settings.epoch)[:, None]
        resizing = epochs[
            (epochs[:, 0] % view.settings.window == 0) & (view.settings.fleet is None)
        ]
        regions, wage = np.arange(len(view.idle)), costs.idle / 60

        self._ride_seconds = np.minimum(rides["end"], horizon) - rides["time"]
        broken = "declined" if _declines(view.settings) else "missed"
        losses = (costs.of_losing(rides["quoted"], kind) for kind in (broken, "blocked"))
        penalty = np.where(rides["reserved"], *losses)
        self._seconds_left = (horizon - resizing) + 0 * regions
        self._served = program.variables(
            len(penalty), -penalty - wage * self._ride_seconds, 1, whole=forced
        )
        self._moves = program.variables((len(epochs), len(view.edges)), costs.move, whole=forced)
        self._added = program.variables(
            self._seconds_left.shape, costs.fleet + wage * self._seconds_left, whole=forced
        )
        self._removed = program.variables(
            self._seconds_left.shape, costs.fleet - wage * self._seconds_left, whole=forced
        )

        def at_epoch(times: Ints, phase: int) -> Ints:
            return np.asarray(np.where(times, times, -1) * _PHASES + phase)  # epoch 0 comes first

        kinds = np.where(rides["reserved"], _RESERVATION, _REQUEST)
        pickups = [_ArcEnds(rides["origin"], rides["time"] * _PHASES + kinds, self._served, -1)]
        self._taken = (self._served, rides["origin"], rides["time"])  # arcs, regions and times
        self._drives: tuple[Ints, Floats] | None = None
        if _queues(view.settings):
            pickups = self._late_pickups(costs)
        arrivals = np.where(
            view.travel_times,
            (epochs + view.travel_times) * _PHASES + _DROPOFF,
            at_epoch(epochs, _TAKING),
        )
        starting_fleet = program.variables(len(regions), 0, view.idle, low=view.idle)
        self._connect(
            [
                *pickups,
                _ArcEnds(rides["destination"], rides["end"] * _PHASES + _DROPOFF, self._served, 1),
                _ArcEnds(view.edges[:, 0], at_epoch(epochs, _SENDING), self._moves, -1),
                _ArcEnds(view.edges[:, 1], arrivals, self._moves, 1),
                _ArcEnds(regions, at_epoch(resizing, _TAKING), self._added, 1),
                _ArcEnds(regions, at_epoch(resizing, _TAKING), self._removed, -1),
                _ArcEnds(regions, -2 * _PHASES, starting_fleet, 1),
            ]
        )

    def _late_pickups(self, costs: Costs) -> list[_ArcEnds]:
        """Give each ride a line of its own, which a driver can enter from any region in reach."""
        view, rides = self._view, self._rides
        settings, regions = view.settings, len(view.idle)
        drives = _pickup_times(view)
        patience = np.where(rides["reserved"], settings.grace, settings.max_wait)
        ride, source = sparse.csr_array(np.isfinite(drives))[rides["origin"]].nonzero()
        drive = drives[rides["origin"][ride], source].astype(np.int64)
        ride, source, drive = np.array([ride, source, drive])[:, drive <= patience[ride]]
        start, reserved = rides["time"][ride], rides["reserved"][ride]
        waits = np.minimum(drive, view.horizon - start) * np.array([~reserved, reserved])
        waiting_cost = np.array([costs.wait, costs.late]) / 60 @ waits
        sent = self._program.variables(len(ride), waiting_cost, 1)
        self._drives, self._taken = (sent, waits), (sent, source, start)
        latest = np.minimum(start + patience[ride] - drive, view.horizon)
        return [
            _ArcEnds(regions + np.arange(len(patience)), 1, self._served, -1),
            _ArcEnds(source, latest * _PHASES + _QUEUED, sent, -1),
            _ArcEnds(regions + ride, 0, sent, 1),
        ]

    def _connect(self, ends: list[_ArcEnds]) -> None:
        """Group the arcs' ends into nodes along each line, and balance each node.

        A new node opens where drivers enter after others have left.
        """
        program, forced = self._program, self._forced
        columns = np.hstack([[part.ravel() for part in np.broadcast_arrays(*end)] for end in ends])
        order = np.lexsort((columns[1], columns[0]))  # stable, so ties keep the order above
        line, _, variable, sign = columns[:, order]
        new_line = np.append(True, line[1:] != line[:-1])
        opens = new_line | np.append(True, sign[1:] > sign[:-1]) | forced
        node = np.cumsum(opens) - 1
        balance = program.rows(np.zeros(node[-1] + 1), 0)
        waiting = program.variables(len(balance), 0)  # idle drivers who leave each node
        program.add(balance[node], variable, sign)
        program.add(balance, waiting, -1)
        follows = np.flatnonzero(~new_line[opens])
        program.add(balance[follows], waiting[follows - 1], 1)
        self._ends = (variable, sign, np.maximum.accumulate(np.arange(len(sign)) * new_line))
        self._reservations = np.argsort(order)[: len(self._served)][self._rides["reserved"]]
        if forced:
            passed_over = program.rows(-np.inf, np.zeros(len(self._reservations)))
            program.add(passed_over, waiting[self._reservations], 1)
            most_drivers = self._view.idle.sum() + len(self._served)
            program.add(passed_over, variable[self._reservations], -most_drivers)

    def solve(self, played: dict[str, float]) -> Bound:
        """Return the best plan. `played` are the simulator's metrics of the same episode."""
        flow = np.rint(self._program.solve() if self._forced else self._program.solve_flow())
        variable, sign, line_start = self._ends
        change = flow[variable] * sign
        idle_after = np.cumsum(change) - (np.cumsum(change) - change)[line_start]
        passed_over = (change == 0) & (idle_after > 0)
        allowed = _queues(self._view.settings) or _declines(self._view.settings)
        exact = allowed or not passed_over[self._reservations].any()
        return Bound(self._metrics(flow, played), exact, self._regions(flow))

    def _regions(self, flow: Floats) -> dict[str, list[float]]:
        """Return each region's figures. A driver on a move is idle in the region ahead."""
        view, rides, count = self._view, self._rides, len(self._view.idle)

        def seconds(arcs: Ints, regions: ArrayLike, times: Ints) -> Array:
            left = flow[arcs] * np.maximum(view.horizon - times, 0)
            return np.bincount(np.broadcast_to(regions, left.shape).ravel(), left.ravel(), count)

        epochs = np.arange(0, view.horizon, view.settings.epoch)[:, None]
        left, entered = (seconds(self._moves, ends, epochs) for ends in view.edges.T)
        idle = ((flow[self._added] - flow[self._removed]) * self._seconds_left).sum(axis=0)
        idle += entered - left + seconds(self._served, rides["destination"], rides["end"])
        origin = rides["origin"]
        return {
            "requests": np.bincount(origin[~rides["reserved"]], minlength=count).tolist(),
            "unserved": np.bincount(origin[flow[self._served] == 0], minlength=count).tolist(),
            "idle_drivers": (view.idle + (idle - seconds(*self._taken)) / view.horizon).tolist(),
        }

    def _metrics(self, flow: Floats, played: dict[str, float]) -> dict[str, float]:
        """Return the metrics that an environment would report for this flow."""
        view, reserved = self._view, self._rides["reserved"]
        served = flow[self._served]
        requests, reservations = int((~reserved).sum()), int(reserved.sum())
        blocked = requests - int(served[~reserved].sum())
        missed = reservations - int(served[reserved].sum())
        declined = missed * _declines(view.settings)
        wait, late = (0, 0) if self._drives is None else self._drives[1] @ flow[self._drives[0]]
        moves, added, removed = (
            int(flow[arcs].sum()) for arcs in (self._moves, self._added, self._removed)
        )
        hired = ((flow[self._added] - flow[self._removed]) * self._seconds_left).sum()
        on_duty = float(view.idle.sum() * view.horizon + hired)
        origin, quoted, lost = self._rides["origin"], self._rides["quoted"], served == 0
        broken_seconds = int(quoted[lost & reserved].sum())
        declined_seconds = broken_seconds * _declines(view.settings)
        return episode_metrics(
            view,
            played=played,
            requests=requests,
            blocked=blocked,
            reservations=reservations - declined,
            missed=missed - declined,
            **({"declined": declined} if view.settings.booking_control else {}),
            regional_requests=np.bincount(origin, ~reserved, len(view.idle)),
            regional_blocked=np.bincount(origin, lost & ~reserved, len(view.idle)),
            due_seconds=int(quoted.sum()) - declined_seconds,
            blocked_seconds=int(quoted[lost & ~reserved].sum()),
            missed_seconds=broken_seconds - declined_seconds,
            declined_seconds=declined_seconds,
            wait_seconds=float(wait),
            late_seconds=float(late),
            moves=moves,
            added=added,
            removed=removed,
            driver_seconds=on_duty,
            idle_seconds=on_duty - float(served @ self._ride_seconds),
        )
