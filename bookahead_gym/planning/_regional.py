"""The targets of all of a city's regions at once, for an agent that sets its own in each window."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bookahead_gym.planning._admission import CommittedProfile, check_window
from bookahead_gym.planning._tabulated import grid_times, tabulate, tabulated_target
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats, Ints


def regional_targets(
    delta: float,
    *,
    rates: ArrayLike,
    durations: ArrayLike,
    committed: ArrayLike,
    origins: ArrayLike,
    window: float,
) -> Ints:
    """Return each region's `target_supply` with `tabulated=True`, in a fraction of the time.

    Args:
        delta: the share of requests that may be blocked, strictly between 0 and 1.
        rates: (regions, pieces) requests a second, in equal pieces of the window.
        durations: (regions, samples) equally likely lengths of requests, in seconds.
        committed: (n, 2) starts and ends of the city's rides under way and known reservations.
        origins: (n,) the region in which each of those starts.
        window: the window's length in seconds.
    """
    delta, window = checks.tolerance("delta", delta), check_window(window)
    rates, durations = checks.numbers("rates", rates, 2), checks.numbers("durations", durations, 2)
    committed = checks.numbers("committed", committed, 2, -math.inf)
    origins = checks.wholes("origins", origins, 0, len(rates) - 1)
    if not (rates.size and durations.size) or len(durations) != len(rates):
        raise ValueError("rates and durations need a row for each region, with at least one number")
    if committed.shape != (len(origins), 2):
        raise ValueError(f"committed must be ({len(origins)}, 2), with a row for each of origins")
    bands, tails = tabulate(_offered_loads(rates, durations, window), delta)
    peaks = _peaks(committed, origins, len(rates), window)
    targets = peaks[:, 0].copy()  # which are enough where no request is expected
    for at in np.flatnonzero(rates.any(axis=1)):
        targets[at] = tabulated_target(bands[at], tails, peaks[at, 1:], int(targets[at]))
    return targets


def _offered_loads(rates: Floats, durations: Floats, window: float) -> Floats:
    """Return each region's `offered_load` at the grid's times."""
    starts = np.arange(rates.shape[1]) * window / rates.shape[1]
    ages = np.maximum(grid_times(window)[:, None] - starts, 0)  # (times, pieces)
    distinct, positions = np.unique(ages, return_inverse=True)
    means = np.minimum(durations[:, None], distinct[:, None]).mean(axis=2)
    streams = means[:, positions.reshape(ages.shape)] * np.diff(rates, prepend=0.0)[:, None]
    return np.asarray(streams.sum(axis=2).clip(0))


def _peaks(committed: Floats, origins: Ints, regions: int, window: float) -> Ints:
    """Return each region's committed peak after time 0, and then after each of the grid's times.

    The regions' windows are laid end to end, with gaps between them, so one profile counts for all.
    """
    offsets, times = np.arange(regions) * (window + 3), np.append(0, grid_times(window))
    profile = CommittedProfile(committed.clip(-1, window + 1) + offsets[origins, None])
    peaks = profile.count(offsets[:, None] + times)
    rising = (committed[:, 0] > 0) & (committed[:, 0] <= window)
    starts, origins = committed[rising, 0], origins[rising]
    after = np.searchsorted(times, starts, side="right") - 1
    np.maximum.at(peaks, (origins, after), profile.count(starts + offsets[origins]))
    return np.ascontiguousarray(np.maximum.accumulate(peaks[:, ::-1], axis=1)[:, ::-1])
