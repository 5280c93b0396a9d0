"""The paper's claims, each as its authors state and measure it, and our own further findings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bookahead_baselines.benchmark.reproduction._draws import DRAWS, Draws, mean_ratio
from bookahead_baselines.benchmark.reproduction._experiments import DELTA, DELTAS, SHARES, Results
from bookahead_gym.support.types import Floats

_TOLERANCE = 0.1
_SLIGHTLY = 2  # times delta
_MOST_OF_THE_TIME = 0.9
_FEWER_IDLE, _BLOCKED_IGNORING, _MOVES_SHARE = 17.3, 0.035, 0.5  # the paper's figures

RULE = (
    f"A number holds if it is within {_TOLERANCE:.0%} of the paper's, and a trend if every step "
    f"follows it. 'Slightly' is at most {_SLIGHTLY} x delta.\n"
    "As in the authors' program, drivers and blocking are measured every five minutes, and the "
    "blocked share is rides lost / (active + lost), averaged across regions.\n"
    f"Figures are means of {DRAWS} draws. "
    f"Lists are by book-ahead share, {', '.join(f'{share:g}' for share in SHARES)}, "
    f"and delta is {DELTA}, unless a row says otherwise."
)


@dataclass(frozen=True)
class Claim:
    """A claim of the paper's beside our measurement. `holds` is None if it cannot be tested."""

    claim: str
    paper: str
    measured: str
    holds: bool | None

    @property
    def verdict(self) -> str:
        return {True: "holds", False: "does not hold", None: "cannot be tested"}[self.holds]


@dataclass(frozen=True)
class Finding:
    """Something that the paper does not claim, so it has no verdict."""

    finding: str
    measured: str


def judge(results: Results) -> list[Claim]:
    """Test the paper's claims, in the paper's order."""
    checks = (
        _prediction_is_accurate,
        _bound_holds,
        _targets_fall_with_bookings,
        _targets_rise_as_delta_falls,
        _moves_are_half,
        _utilization_rises,
        _fewer_idle_drivers,
        _blocking_is_within_delta,
        _ignoring_moves_blocks_more,
        _most_blocked_when_ignoring,
        _reservations_are_served,
    )
    return [check(results) for check in checks]


def further_findings(results: Results) -> list[Finding]:
    """Return what this project measures beyond the paper's claims."""
    exceptions = [
        f"{_listed(targets, '.1f')} at delta {delta:g}"
        for delta in DELTAS
        if (np.diff(targets := _targets_by_share(results, delta)) >= 0).any()
    ]

    def requests_blocked(runs: Mapping[float, Draws]) -> str:
        rates = _listed((draws.mean("blocking_rate") for draws in runs.values()), ".2%")
        worst = max(draws.blocked_share().max() for draws in runs.values())
        return f"{rates} of an episode; up to {worst:.1%} in a window"

    missed = [draws.mean("missed") for draws in results.following.values()]
    return [
        Finding(
            f"Targets that do not fall with bookings, at a delta among {_listed(DELTAS, 'g')}",
            "; ".join(exceptions) or "none",
        ),
        Finding("Reservations missed when rides cross regions", _listed(missed, ".1f")),
        Finding("Blocked requests over all requests", requests_blocked(results.following)),
        Finding("The same when drivers ignore moves", requests_blocked(results.ignoring)),
    ]


def _prediction_is_accurate(results: Results) -> Claim:
    _, observed, mean, deviation = results.prediction
    errors = np.abs(observed - mean)[deviation > 0] / deviation[deviation > 0]
    one, two = (np.count_nonzero(errors <= limit) / max(len(errors), 1) for limit in (1, 2))
    return Claim(
        "The model predicts active rides",
        f"accurately (here: {_MOST_OF_THE_TIME:.0%} within 2 sd)",
        f"{one:.0%} of times within 1 sd, {two:.0%} within 2",
        bool(two >= _MOST_OF_THE_TIME),
    )


def _bound_holds(results: Results) -> Claim:
    ratios = [results.blocking_alone(delta, share) / delta for delta, share in results.alone]
    return Claim(
        "Delta bounds blocking in one region on its own",
        "blocking / delta at most 1",
        f"{min(ratios):.2f} to {max(ratios):.2f} over all deltas and shares",
        max(ratios) <= 1,
    )


def _targets_by_share(results: Results, delta: float) -> list[float]:
    return [results.city[delta, share].mean("mean_target") for share in SHARES]


def _targets_fall_with_bookings(results: Results) -> Claim:
    targets = _targets_by_share(results, DELTA)
    return Claim(
        "Targets fall as more rides are booked ahead",
        "fall",
        _listed(targets, ".1f") + " per region",
        bool((np.diff(targets) < 0).all()),
    )


def _targets_rise_as_delta_falls(results: Results) -> Claim:
    deltas = sorted(DELTAS, reverse=True)
    targets = [[results.city[delta, s].mean("mean_target") for delta in deltas] for s in SHARES]
    return Claim(
        "Targets rise as delta falls",
        "rise",
        f"{_listed(targets[0], '.1f')} at deltas {_listed(deltas, 'g')}, share 0",
        bool((np.diff(targets) > 0).all()),
    )


def _moves_are_half(results: Results) -> Claim:
    moved = np.array([draws.moved for draws in results.following.values()])
    flow = moved + np.array([draws.resized for draws in results.following.values()])
    share = float(mean_ratio(moved, flow))
    overall = moved.sum() / max(flow.sum(), 1)
    return _about_moves(
        results,
        "Moves are about half of all flow",
        f"{_MOVES_SHARE}, averaged over rebalancings",
        f"{share:.2f} averaged over rebalancings; {overall:.2f} of the total",
        _near(share, _MOVES_SHARE),
    )


def _utilization_rises(results: Results) -> Claim:
    used = [draws.slot_utilization.mean() for draws in results.following.values()]
    rises = bool((np.diff(used) > 0).all())
    return Claim("Utilization rises with bookings", "rises", _listed(used, ".1%"), rises)


def _fewer_idle_drivers(results: Results) -> Claim:
    none, most = (results.following[share] for share in (SHARES[0], SHARES[-1]))
    saved = float((none.slot_idle - most.slot_idle).mean(axis=0).max())
    overall = none.mean("idle_per_region") - most.mean("idle_per_region")
    return Claim(
        f"Fewer idle drivers per region at a share of {SHARES[-1]}",
        f"up to {_FEWER_IDLE}",
        f"up to {saved:.1f}; {overall:.1f} on average",
        _near(saved, _FEWER_IDLE),
    )


def _lost_shares(runs: Mapping[float, Draws]) -> Floats:
    """Return the authors' blocked share, as (book-ahead shares, five-minute slots)."""
    return np.array([draws.slot_lost.mean(axis=0) for draws in runs.values()])


def _blocking_is_within_delta(results: Results) -> Claim:
    lost = _lost_shares(results.following)
    rates = lost.mean(axis=1)
    return Claim(
        f"Blocking is within delta, except slightly at a share of {SHARES[-1]}",
        f"mostly at most {DELTA:.0%}; slightly more at {SHARES[-1]}",
        f"{_listed(rates, '.2%')} on average; up to {lost.max():.1%}",
        bool(rates[:-1].max() <= DELTA and rates[-1] <= _SLIGHTLY * DELTA),
    )


def _ignoring_moves_blocks_more(results: Results) -> Claim:
    rates, usual = (_lost_shares(r).mean(axis=1) for r in (results.ignoring, results.following))
    return _about_moves(
        results,
        "Blocking rises when drivers ignore moves",
        "rises",
        _listed(rates, ".2%") + " on average",
        bool((rates > usual).all()),
    )


def _most_blocked_when_ignoring(results: Results) -> Claim:
    worst = float(_lost_shares(results.ignoring).max())
    return _about_moves(
        results,
        "Blocked share without compliance",
        f"up to {_BLOCKED_IGNORING:.1%}",
        f"up to {worst:.2%}",
        _near(worst, _BLOCKED_IGNORING),
    )


def _reservations_are_served(results: Results) -> Claim:
    missed = max(draws.mean("missed") for draws in results.alone.values())
    return Claim(
        "Every reservation is served",
        "if the targets are supplied",
        f"{missed:.1f} missed in one region that is kept at its target",
        not missed,
    )


def _about_moves(results: Results, claim: str, paper: str, measured: str, holds: bool) -> Claim:
    """Return a claim about moves, which a city with no edges cannot test."""
    if not results.scenario.graph.edges:
        return Claim(claim, paper, "no region has a neighbour to move to", None)
    return Claim(claim, paper, measured, holds)


def _near(measured: float, paper: float) -> bool:
    return abs(measured - paper) <= _TOLERANCE * paper


def _listed(values: Iterable[float], form: str) -> str:
    return ", ".join(format(value, form) for value in values)
