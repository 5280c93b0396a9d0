"""The twin's waiting rides and offers. Every look at a line searches all the rides anew."""

import math

import networkx as nx
import numpy as np


class Queues:
    """A part of `Twin`."""

    def open_queues(self):
        given = self.settings
        self.queueing = bool(given.max_wait or given.grace or given.reach)
        roads = nx.empty_graph(len(self.graph))
        roads.add_weighted_edges_from((a, b, self.travel(a, b)) for a, b in self.graph.edges)
        self.drives = nx.floyd_warshall_numpy(roads)
        self.freed, self.waits, self.delays = set(), [], []
        self.terms = np.zeros((2, len(self.graph)))

    def within_reach(self, region):
        """The other regions, nearest first."""
        near = [
            r for r in self.regions if r != region and self.drives[region, r] <= self.settings.reach
        ]
        return sorted(near, key=lambda r: self.drives[region, r]) if self.settings.reach else []

    def line(self, region, reserved):
        return [ride for ride in self.those("waiting", region) if ride.reserved == reserved]

    def deadline(self, ride):
        return ride.start + (self.settings.grace if ride.reserved else self.settings.max_wait)

    def join(self, ride):
        ride.state = "waiting"
        for source in [ride.origin, *self.within_reach(ride.origin)]:
            if ride.state == "waiting":
                self.send(source, ride.origin, ride.reserved)
        if self.deadline(ride) == self.now:
            self.give_up(ride)

    def give_up(self, ride):
        if ride.state == "waiting":
            ride.state = ride.outcome = "missed" if ride.reserved else "blocked"
            self.counts[ride.state] += 1

    def look(self, sources):
        for reserved in (True, False):
            for source in sorted(sources):
                self.send(source, source, reserved)
            for source in sorted(sources):
                for target in self.within_reach(source):
                    self.send(source, target, reserved)

    def send(self, source, target, reserved):
        pickup = self.now + int(self.drives[source, target])
        for ride in self.line(target, reserved):
            if pickup > self.deadline(ride):
                continue
            back = self.now + ride.estimate - ride.start
            if source == target and (reserved or not self.guarded):
                spare = self.idle[source]
            else:
                spare = self.cover(
                    source, back if source == target == ride.destination else math.inf
                )
            if spare < 1:
                return
            self.idle[source] -= 1
            ride.state, delay = "under way", pickup - ride.start
            ride.end, ride.estimate = ride.end + delay, ride.estimate + delay
            (self.delays if reserved else self.waits).append(delay)
            drive = min(pickup, self.horizon) - self.now
            self.counts["late_seconds" if reserved else "wait_seconds"] += drive
            self.counts["idle_seconds"] += drive
            self.counts["empty_seconds"] += drive
            self.counts["active_seconds"] -= drive

    def window_of(self, ride):
        return max(ride.start - 1, 0) // self.settings.window

    def promised(self, ride):
        """The promises that stand, from a ride's origin in the window of its start."""
        kept = [r for r in self.rides if r.answered and r.state not in ("declined", "cancelled")]
        return sum(
            (r.origin, self.window_of(r)) == (ride.origin, self.window_of(ride)) for r in kept
        )

    def answer_offers(self):
        for ride in self.those("booked") if self.settings.booking_control else ():
            if ride.answered:
                continue
            if self.at_requests:
                self.offer = ride
                accept = self.accepts((yield))
                self.offer = None
            else:
                rides = self.setup.rides[self.window_of(ride), ride.origin]
                share = self.setup.booked_shares[self.window_of(ride), ride.origin]
                expected = max(share * max(rides, 1), 1)
                promise, time = self.terms[:, ride.origin]
                windows = (ride.estimate - ride.start) / self.settings.window
                price = promise * (1 + self.promised(ride) / expected) + time * windows
                accept = price <= self.worth(ride, "declined")
            ride.answered = True
            if not accept:
                ride.state = ride.outcome = "declined"
                self.counts["declined"] += 1

    def waiting_metrics(self):
        late, waits = [delay for delay in self.delays if delay], sorted(self.waits) or [0]
        empty = self.counts["empty_seconds"]
        return {
            "mean_wait": np.mean(waits),
            "wait_p95": waits[math.ceil(0.95 * len(waits)) - 1],
            "late": len(late),
            "mean_delay": np.mean(late or 0),
            "declined": self.counts["declined"],
            "empty_share": empty / max(empty + self.counts["active_seconds"], 1),
        }
