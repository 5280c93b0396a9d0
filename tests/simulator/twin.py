"""The model once more, in plain Python: it ticks every second and recounts everything.

It is given the rides with their random attributes, and shares the flow's tie-breaking and the
bound's table with the simulator. On `-v1` it is also given the suggested plan. Those have tests of
their own.
"""

import itertools
import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from bookahead_gym.planning import rebalance, target_supply
from bookahead_gym.simulator.state.records import DONE_LATE, UNDER_WAY_LATE
from simulator.twin_queues import Queues

MASK = 2**64 - 1
DRIVER_STREAM = 11


def splitmix(state, number):
    z = (state + (number + 1) * 0x9E3779B97F4A7C15) & MASK
    z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & MASK
    z = ((z ^ z >> 27) * 0x94D049BB133111EB) & MASK
    return z ^ z >> 31


@dataclass
class Ride:
    start: int
    end: int
    estimate: int
    origin: int
    destination: int
    reserved: bool
    known_at: int | None = None  # None: at the start of its window
    cancel_at: int | None = None
    state: str = "hidden"
    answered: bool = False
    quoted: int = 0  # the length that the platform first saw
    outcome: str = ""  # "due" once its time has come, or the way in which it was lost


def hidden_rides(env):
    """The episode's rides, read from the simulator's memory, as they were at its start."""
    city, settings = env._stepper.batch.city(0), env.settings
    rides = []
    for index, row in enumerate(city.rides[: city.run["ride_count"]]):
        names = ("start", "end", "estimate", "origin", "destination", "reserved")
        rides.append(ride := Ride(*(row[name].item() for name in names)))
        if row["fate"] in (UNDER_WAY_LATE, DONE_LATE):
            ride.end -= int(city.details[index]["delay"])
            ride.estimate -= int(city.details[index]["delay"])
        ride.quoted = ride.estimate - ride.start
        if ride.reserved and city.rules["timed_bookings"]:
            ride.known_at = int(city.details[index]["known_at"])
        if ride.reserved and settings.cancellation:
            ride.cancel_at = int(city.details[index]["cancel_at"])
    return rides


class Twin(Queues):
    """`run()` is a generator that yields at each decision and is sent the action."""

    def __init__(self, env):
        self.settings, self.graph = env.settings, env.scenario.graph
        self.horizon, self.regions = env.scenario.horizon, range(len(self.graph))
        self.at_epochs, self.at_requests = "Admission" not in env.env_id, "Rebal" not in env.env_id
        self.setup, self.rides = env._stepper.batch.setup_of(0), hidden_rides(env)
        self.pooled = env._stepper.setup
        self.edges = sorted((a, b) for a in self.graph for b in self.graph[a])
        self.stream = splitmix(int(env._stepper.runs["key"][0]), DRIVER_STREAM)
        self.draws = self.now = self.window_start = self.window_end = 0
        self.idle = self.setup.starting_drivers.tolist()
        self.transfers, self.turnover_at, self.request, self.cut = [], math.inf, None, 0
        self.caps, self.suggestion = [0] * len(self.regions), None
        self.guarded, self.prices = (
            self.settings.admission != "caps",
            np.zeros((3, len(self.graph))),
        )
        names = "requests blocked reservations missed moves added removed cancelled"
        names += " served_by_neighbor logged_on logged_off idle_seconds active_seconds"
        names += " wait_seconds late_seconds empty_seconds declined"
        self.counts, self.offer = dict.fromkeys(names.split(), 0), None
        self.open_queues()

    def chance(self):
        self.draws += 1
        return ((splitmix(self.stream, self.draws) >> 12) + 0.5) / 2**52

    def those(self, state, origin=None):
        return [r for r in self.rides if r.state == state and origin in (None, r.origin)]

    def active(self):
        return [len(self.those("under way", region)) for region in self.regions]

    def moving(self):
        return [sum(to == region for _, to in self.transfers) for region in self.regions]

    def seen_end(self, ride):
        return max(ride.estimate, self.now + 1)

    def committed(self, region):
        rides = self.those("under way", region) + self.those("booked", region)
        return [(ride.start, self.seen_end(ride)) for ride in rides]

    def room(self, ride):
        committed = self.committed(ride.origin)
        seconds = range(ride.start, min(ride.estimate, self.window_end + 1))
        return self.caps[ride.origin] - max(sum(a <= t < b for a, b in committed) for t in seconds)

    def known_change(self, region, time):
        """Known arrivals less known reservations, from now until a time."""
        booked = self.those("booked")
        ends = [r.estimate for r in self.those("under way") + booked if r.destination == region]
        ends += [arrival for arrival, to in self.transfers if to == region]
        return sum(t <= time for t in ends) - sum(
            r.start <= time for r in booked if r.origin == region
        )

    def cover(self, region, before=math.inf):
        times = [r.start for r in self.those("booked", region) if r.start <= self.window_end]
        return self.idle[region] + min(
            [0, *(self.known_change(region, t) for t in times if t < before)]
        )

    def margin(self, ride):
        return self.cover(
            ride.origin, ride.estimate if ride.destination == ride.origin else math.inf
        )

    def free(self, region):
        return max(self.cover(region), 0) if self.guarded else self.idle[region]

    def admits(self, ride):
        if not self.guarded:
            return self.room(ride) >= 1
        (scarcity, location, duration), margin = self.prices[:, ride.origin], self.margin(ride)
        if self.queueing:
            margin = max(margin, 0) - len(self.line(ride.origin, False))
        elif margin < 1:
            return False
        factor = margin**-0.5 if margin > 0 else math.sqrt(2 - margin)
        windows = (ride.estimate - ride.start) / self.settings.window
        price = scarcity * factor + duration * windows
        return price + location - self.prices[1, ride.destination] <= self.worth(ride, "blocked")

    def worth(self, ride, loss):
        flat, per_second = getattr(self.settings.costs, loss), self.settings.costs.per_minute / 60
        if not per_second:
            return 1
        usual = np.average(self.pooled.forecast.durations.mean(axis=2), weights=self.pooled.rides)
        return (flat + per_second * ride.quoted) / (flat + per_second * usual)

    def accepts(self, action):
        self.cut = 0
        return action[0] >= 0 if self.at_epochs else action == 1

    def run(self):
        self.learn_of_bookings()
        yield from self.epoch()
        for second in range(self.horizon + 1):
            self.now = second
            for ride in self.those("under way"):
                if ride.end == self.now:
                    ride.state = "done"
                    self.idle[ride.destination] += 1
                    self.freed.add(ride.destination)
            for arrival, region in self.transfers:
                self.idle[region] += arrival == self.now
                self.freed |= {region} if arrival == self.now else set()
            self.transfers = [one for one in self.transfers if one[0] > self.now]
            while self.turnover_at < self.now:
                self.turn_over()
            self.learn_of_bookings()
            yield from self.answer_offers()
            for ride in self.those("booked"):
                if ride.cancel_at == self.now:
                    ride.state = "cancelled"
                    self.counts["cancelled"] += 1
            self.look(self.freed)
            self.freed = set()
            for ride in self.those("waiting"):
                if self.deadline(ride) == self.now:
                    self.give_up(ride)
            for ride in self.those("booked"):
                if ride.start == self.now:
                    self.counts["reservations"] += 1
                    self.serve(ride, True, "missed")
            for ride in self.rides:
                if ride.start == self.now and not ride.reserved:
                    yield from self.answer(ride)
            if 0 < self.now < self.horizon and self.now % self.settings.epoch == 0:
                yield from self.epoch()
            if self.now < self.horizon:
                self.counts["idle_seconds"] += sum(self.idle) + len(self.transfers)
                self.counts["active_seconds"] += len(self.those("under way"))
                self.counts["empty_seconds"] += len(self.transfers)
                for ride in self.those("waiting"):
                    self.counts["late_seconds" if ride.reserved else "wait_seconds"] += 1
        for ride in self.those("waiting"):
            self.give_up(ride)
        yield

    def learn_of_bookings(self):
        for ride in self.those("hidden"):
            if ride.known_at == self.now:
                ride.state = "booked"

    def answer(self, ride):
        self.request = ride
        admit = self.accepts((yield)) if self.at_requests else self.admits(ride)
        self.request = None
        self.counts["requests"] += 1
        self.serve(ride, admit, "blocked")
        lenders = [r for r in sorted(self.graph[ride.origin]) if self.idle[r]]
        if ride.state == "blocked" and self.settings.on_block == "neighbor" and lenders:
            lender = max(lenders, key=lambda region: self.idle[region])
            self.idle[lender] -= 1
            self.counts["served_by_neighbor"] += 1
            ride.state = "under way"
            ride.end += self.travel(lender, ride.origin)
            ride.estimate += self.travel(lender, ride.origin)

    def serve(self, ride, admit, otherwise):
        ride.outcome = "due"
        if admit and self.queueing:
            self.join(ride)
        elif admit and self.idle[ride.origin]:
            self.idle[ride.origin] -= 1
            ride.state = "under way"
        else:
            ride.state = ride.outcome = otherwise
            self.counts[otherwise] += 1

    def travel(self, a, b):
        times = self.settings.travel_time
        if isinstance(times, int):
            return times
        return times[list(self.graph.edges).index((min(a, b), max(a, b)))]

    def open_window(self):
        index = self.now // self.settings.window
        self.window_start = self.now
        self.window_end = min(self.now + self.settings.window, self.horizon)
        length = self.window_end - self.now
        for ride in self.those("hidden"):
            if ride.reserved and ride.known_at is None and ride.start <= self.window_end:
                ride.state = "booked"
        forecast = self.setup.forecast
        self.spans = [2 * math.sqrt(max(rate * length, 1)) for rate in forecast.rates[index]]
        self.targets = [
            target_supply(
                self.settings.delta,
                rate=self.setup.unknown_rates(index)[region],
                durations=self.setup.unknown_durations[index, region],
                committed=np.array(self.committed(region)) - self.now,
                window=length,
                tabulated=True,
            )
            for region in self.regions
        ]

    def epoch(self):
        if self.now % self.settings.window == 0:
            self.open_window()
        resize = self.now == self.window_start and self.settings.fleet is None
        n, mode = len(self.regions), self.settings.action_mode
        busy = np.add(self.active(), self.moving())
        wanted = caps = self.targets
        if self.at_epochs:
            action = list((yield))[self.at_requests :]
            self.cut = 0
            if self.settings.booking_control and not self.at_requests:
                self.terms = 2 * np.clip(action[-2 * n :], -1, 1).reshape(2, n)
                action = action[: -2 * n]
            if self.settings.admission == "priced":
                self.prices = 2 * np.clip(action[-3 * n :], -1, 1).reshape(3, n)
            if mode == "offset":
                wanted = self.offset(self.targets, action)
            elif mode == "shares":
                wanted = busy + self.shared_out(action, busy, resize)
            if self.guarded:
                pass
            elif not self.at_requests and mode == "flows":
                caps = [round(max(value, 0)) for value in action[-n:]]
            elif not self.at_requests:
                caps = self.offset(wanted, action[-n:])
        self.caps = caps
        if self.at_epochs and mode == "flows":
            moves, added, removed = self.cut_back([round(max(x, 0)) for x in action], resize)
        elif self.at_epochs and mode == "moves":
            moves, added, removed = self.cut_back(self.bent(action, resize), resize)
        else:
            free = np.array([self.free(region) for region in self.regions])
            if self.guarded:
                wanted = np.maximum(
                    wanted, busy + self.idle - [self.cover(r) for r in self.regions]
                )
            busy = busy + self.idle - free
            plan = rebalance(self.graph, active=busy, idle=free, targets=wanted, resize=resize)
            moves, added, removed = [plan.moves[e] for e in self.edges], plan.added, plan.removed
        self.carry_out(moves, added, removed, resize)
        self.look(self.regions)
        self.draw_turnover(self.now)

    def bent(self, action, resize):
        """A `moves` action as the counts of a `flows` action."""
        entries = dict(zip(self.edges, np.clip(action, -1, 1), strict=False))
        suggested, moves = dict(zip(self.edges, self.suggestion.moves, strict=True)), []
        for a, b in self.edges:
            push = (entries[a, b] * abs(entries[a, b]) - entries[b, a] * abs(entries[b, a])) / 2
            stake = sum(min(self.idle[end], 20 * self.spans[end]) for end in (a, b))
            moves.append(max(suggested[a, b] - suggested[b, a] + round(push * stake), 0))
        change = np.zeros(len(self.regions), int)
        if resize:
            more = np.clip(action[len(moves) :][: len(change)], -1, 1) * self.spans
            change = self.suggestion.fleet + np.rint(more).astype(int)
        return [*moves, *change.clip(0), *(-change).clip(0)]

    def offset(self, bases, values):
        parts = zip(bases, values, self.spans, strict=False)
        return [max(base + round(np.clip(a, -1, 1) * span), 0) for base, a, span in parts]

    def shared_out(self, action, busy, resize):
        n, pool = len(self.regions), sum(self.idle)
        if resize:
            growth = round(np.clip(action[n], -1, 1) * sum(self.spans))
            pool = max(sum(self.targets) + growth - sum(busy), 0)
        running = np.cumsum(np.clip(action[:n], 0, 1))
        running = running / running[-1] if running[-1] else np.arange(1, n + 1) / n
        return np.diff(np.rint(pool * running), prepend=0).astype(int)

    def cut_back(self, counts, resize):
        n, moves = len(self.regions), counts[: len(self.edges)]
        for region in self.regions:
            own = [index for index, edge in enumerate(self.edges) if edge[0] == region]
            running = np.cumsum([0] + [moves[index] for index in own])
            if running[-1] > (free := self.free(region)):
                self.cut += running[-1] - free
                kept = np.diff(np.rint(running / running[-1] * free))
                for index, count in zip(own, kept, strict=True):
                    moves[index] = int(count)
        fleet = counts[len(self.edges) : len(self.edges) + 2 * n]
        if not resize:
            self.cut += sum(fleet)
            fleet = [0] * (2 * n)
        return moves, fleet[:n], fleet[n:]

    def carry_out(self, moves, added, removed, resize):
        for (a, b), count in zip(self.edges, moves, strict=True):
            for _ in range(count):
                if self.settings.compliance == 1 or self.chance() < self.settings.compliance:
                    self.counts["moves"] += 1
                    self.idle[a] -= 1
                    if self.travel(a, b):
                        self.transfers.append((self.now + self.travel(a, b), b))
                    else:
                        self.idle[b] += 1
        for region in self.regions:
            free = self.cover(region) if self.guarded and resize else self.idle[region]
            joining = max(added[region], -free)
            leaving = min(removed[region], free + joining)
            self.cut += removed[region] - leaving
            self.idle[region] += joining - leaving
            self.counts["added"] += joining
            self.counts["removed"] += leaving

    def draw_turnover(self, since):
        drivers = sum(self.idle) + len(self.transfers) + len(self.those("under way"))
        rate = self.settings.driver_turnover / 3600 * drivers
        rate *= 2 if self.settings.fleet is None else 1
        self.turnover_at = since - math.log(self.chance()) / rate if rate else math.inf

    def turn_over(self):
        fixed = self.settings.fleet is not None
        leaves = fixed or self.chance() < 0.5
        joins = not leaves
        if leaves:
            idle = [region for region in self.regions for _ in range(self.idle[region])]
            pick = int(self.chance() * len(idle))
            if idle:
                self.idle[idle[pick]] -= 1
                self.counts["logged_off"] += 1
                joins = fixed
        if joins:
            homes = np.cumsum(self.setup.home_weights)
            home = np.searchsorted(homes / homes[-1], self.chance(), side="right")
            self.idle[home] += 1
            self.freed.add(home)
            self.counts["logged_on"] += 1
        self.draw_turnover(self.turnover_at)

    def cost(self):
        counts, prices = self.counts, self.settings.costs
        return (
            counts["blocked"] * prices.blocked
            + counts["missed"] * prices.missed
            + counts["idle_seconds"] * prices.idle / 60
            + counts["moves"] * prices.move
            + (counts["added"] + counts["removed"]) * prices.fleet
            + (counts["wait_seconds"] * prices.wait + counts["late_seconds"] * prices.late) / 60
            + counts["declined"] * prices.declined
            + self.lost_seconds() * prices.per_minute / 60
        )

    def lost_seconds(self):
        return sum(ride.quoted for ride in self.rides if ride.outcome not in ("", "due"))

    def who_was_refused(self):
        requests = [[] for _ in self.regions]
        for ride in self.rides:
            requests[ride.origin] += [ride.outcome == "blocked"] * (not ride.reserved)
        rates = [sum(blocked) / max(len(blocked), 50) for blocked in requests]
        overall = self.counts["blocked"] / max(self.counts["requests"], 1)
        wanted = sum(ride.quoted for ride in self.rides if ride.outcome)
        return {
            "lost_minutes_share": self.lost_seconds() / max(wanted, 1),
            "worst_blocking_rate": max(overall, *rates),
        }

    def seen(self):
        counts = np.zeros(self.setup.rides.shape, int)
        for ride in self.rides:
            counts[self.window_of(ride), ride.origin] += ride.state != "hidden"
        return counts

    def today(self, given):
        """The regions' fields of `observe_today`, given the view's estimates, which have tests."""
        current, seen = self.window_start // self.settings.window, self.seen()
        halving = 0.5 ** np.arange(current, -1, -1)
        surprise = halving @ (seen - given.expected)[: current + 1]
        shifts = given.factors[current : current + 2] - 1
        later = (self.now - self.window_start) / self.settings.window * (len(shifts) - 1)
        extra = shifts * (self.setup.rides - given.expected)[current : current + 2]
        return {
            "surprise": surprise,
            "city_surprise": surprise.sum()
            / max(halving @ given.expected[: current + 1].sum(1), 1),
            "demand_shift": (1 - later) * shifts[0] + later * shifts[-1],
            "extra_rides": extra[0] + later * extra[-1],
        }

    def bin_ends(self, bins):
        per_window = min(self.settings.bins, self.settings.window)
        ends = (k * self.settings.window // per_window for k in itertools.count(1))
        return list(itertools.islice((end for end in ends if end > self.now), bins))

    def profiles(self, bins):
        """`booked`, `carryover` and `inbound`, each (regions, bins)."""
        ends = self.bin_ends(bins)
        booked, carryover, inbound = np.zeros((3, len(self.regions), bins))
        for ride in self.those("under way") + self.those("booked"):
            end, profile = self.seen_end(ride), booked if ride.state == "booked" else carryover
            first, last = bisect_left(ends, ride.start), bisect_left(ends, end)
            profile[ride.origin, first:last] += 1  # the bins that end during the ride
            if last < bins:
                inbound[ride.destination, last] += 1
        return {"booked": booked, "carryover": carryover, "inbound": inbound}
