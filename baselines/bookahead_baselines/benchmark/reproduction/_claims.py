"""The paper's claims, each as its authors state and measure it, and our own further findings."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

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


class Claim(NamedTuple):
    """A claim of the paper's beside our measurement. `holds` is None if it cannot be tested."""

    claim: str
    paper: str
    measured: str
    holds: bool | None


def judge(results: Results) -> list[Claim]:
    """Test the paper's claims, in the paper's order."""
    return [*_on_the_model(results), *_on_drivers(results), *_on_service(results)]


def further_findings(results: Results) -> list[dict[str, str]]:
    """Return each `finding` that the paper does not claim, and what was `measured`."""

    def requests_blocked(runs: Mapping[float, Draws]) -> str:
        rates = _listed((draws.mean("blocking_rate") for draws in runs.values()), ".2%")
        worst = max(draws.blocked_share().max() for draws in runs.values())
        return f"{rates} of an episode; up to {worst:.1%} in a window"

    rising = "; ".join(
        f"{_listed(targets, '.1f')} at delta {delta:g}"
        for delta, targets in zip(DELTAS, _targets(results), strict=True)
        if (np.diff(targets) >= 0).any()
    )
    deltas, missed = _listed(DELTAS, "g"), [d.mean("missed") for d in results.following.values()]
    found = {
        f"Targets that do not fall with bookings, at a delta among {deltas}": rising or "none",
        "Reservations missed when rides cross regions": _listed(missed, ".1f"),
        "Blocked requests over all requests": requests_blocked(results.following),
        "The same when drivers ignore moves": requests_blocked(results.ignoring),
    }
    return [{"finding": finding, "measured": measured} for finding, measured in found.items()]


def _on_the_model(results: Results) -> Iterator[Claim]:
    _, observed, mean, deviation = results.prediction
    errors = np.abs(observed - mean)[deviation > 0] / deviation[deviation > 0]
    one, two = (np.count_nonzero(errors <= limit) / max(len(errors), 1) for limit in (1, 2))
    yield Claim(
        "The model predicts active rides",
        f"accurately (here: {_MOST_OF_THE_TIME:.0%} within 2 sd)",
        f"{one:.0%} of times within 1 sd, {two:.0%} within 2",
        bool(two >= _MOST_OF_THE_TIME),
    )
    ratios = [results.blocking_alone(delta, share) / delta for delta, share in results.alone]
    yield Claim(
        "Delta bounds blocking in one region on its own",
        "blocking / delta at most 1",
        f"{min(ratios):.2f} to {max(ratios):.2f} over all deltas and shares",
        max(ratios) <= 1,
    )
    usual, by_falling_delta = _targets(results)[DELTAS.index(DELTA)], _targets(results)[::-1]
    measured = f"{_listed(usual, '.1f')} per region"
    yield Claim("Targets fall as more rides are booked ahead", "fall", measured, _rises(-usual))
    deltas = _listed(DELTAS[::-1], "g")
    measured = f"{_listed(by_falling_delta[:, 0], '.1f')} at deltas {deltas}, share 0"
    yield Claim("Targets rise as delta falls", "rise", measured, _rises(by_falling_delta))


def _on_drivers(results: Results) -> Iterator[Claim]:
    none, *_, most = runs = list(results.following.values())
    moved = np.array([draws.moved for draws in runs])
    flow = moved + np.array([draws.resized for draws in runs])
    share, overall = float(mean_ratio(moved, flow)), moved.sum() / max(flow.sum(), 1)
    measured = f"{share:.2f} averaged over rebalancings; {overall:.2f} of the total"
    yield Claim(
        "Moves are about half of all flow",
        f"{_MOVES_SHARE}, averaged over rebalancings",
        *_of_moves(results, measured, _near(share, _MOVES_SHARE)),
    )
    used = np.array([draws.slot_utilization.mean() for draws in runs])
    yield Claim("Utilization rises with bookings", "rises", _listed(used, ".1%"), _rises(used))
    saved = float((none.slot_idle - most.slot_idle).mean(axis=0).max())
    overall = none.mean("idle_per_region") - most.mean("idle_per_region")
    yield Claim(
        f"Fewer idle drivers per region at a share of {SHARES[-1]}",
        f"up to {_FEWER_IDLE}",
        f"up to {saved:.1f}; {overall:.1f} on average",
        _near(saved, _FEWER_IDLE),
    )


def _on_service(results: Results) -> Iterator[Claim]:
    lost, lost_ignoring = (  # the authors' blocked share: (book-ahead shares, five-minute slots)
        np.array([draws.slot_lost.mean(axis=0) for draws in runs.values()])
        for runs in (results.following, results.ignoring)
    )
    rates, rates_ignoring, worst = (
        lost.mean(axis=1),
        lost_ignoring.mean(axis=1),
        lost_ignoring.max(),
    )
    yield Claim(
        f"Blocking is within delta, except slightly at a share of {SHARES[-1]}",
        f"mostly at most {DELTA:.0%}; slightly more at {SHARES[-1]}",
        f"{_listed(rates, '.2%')} on average; up to {lost.max():.1%}",
        bool(rates[:-1].max() <= DELTA and rates[-1] <= _SLIGHTLY * DELTA),
    )
    measured = f"{_listed(rates_ignoring, '.2%')} on average"
    verdict = _of_moves(results, measured, bool((rates_ignoring > rates).all()))
    yield Claim("Blocking rises when drivers ignore moves", "rises", *verdict)
    verdict = _of_moves(results, f"up to {worst:.2%}", _near(worst, _BLOCKED_IGNORING))
    yield Claim("Blocked share without compliance", f"up to {_BLOCKED_IGNORING:.1%}", *verdict)
    missed = max(draws.mean("missed") for draws in results.alone.values())
    measured = f"{missed:.1f} missed in one region that is kept at its target"
    yield Claim("Every reservation is served", "if the targets are supplied", measured, not missed)


def _targets(results: Results) -> Floats:
    """Return the mean targets, as (deltas, shares)."""
    return np.array([[results.city[d, s].mean("mean_target") for s in SHARES] for d in DELTAS])


def _of_moves(results: Results, measured: str, holds: bool) -> tuple[str, bool | None]:
    """Return the measurement and the verdict of a claim that a city with no edges cannot test."""
    if results.scenario.graph.edges:
        return measured, holds
    return "no region has a neighbour to move to", None


def _rises(values: Floats) -> bool:
    return bool((np.diff(values, axis=0) > 0).all())


def _near(measured: float, paper: float) -> bool:
    return bool(abs(measured - paper) <= _TOLERANCE * paper)


def _listed(values: Iterable[float], form: str) -> str:
    return ", ".join(format(value, form) for value in values)
