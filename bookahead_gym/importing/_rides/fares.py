"""`--fit-fares`: what a lost ride costs, from a straight line through fares against minutes."""

import numpy as np
import polars as pl

from bookahead_gym.importing._sources.source import Source

_SHORTEST, _LONGEST = 60, 90 * 60  # seconds; other lengths are mostly faults of the meter
_HIGHEST_FARE = 200  # or ten times the median, if that is more, as in some currencies
_FEWEST_RIDES = 30
_WEAK_FIT = 0.25  # R squared
_USUAL_FARES = (2, 100)  # the plausible range of the median fare, in dollars


def fitted_costs(train: pl.DataFrame, source: Source) -> dict[str, float]:
    """Return entries of the setting `costs` from the training days' rides, or refuse the line.

    `source` is the first source, which names the column of fares.
    """
    job, column = source.job, repr(source.layout.name("base_fare"))
    cure = "Give --column fare=NAME, narrow the rides with --where, or leave out --fit-fares"
    usable = pl.col("duration").is_between(_SHORTEST, _LONGEST, "none")
    usable &= pl.col("base_fare").is_between(0, np.inf, "none")
    usable &= ~pl.col("filled") if "filled" in train else True
    fares, seconds = train.filter(usable).select("base_fare", "duration").to_numpy().astype(float).T
    median = float(np.median(fares)) if len(fares) else 0.0
    highest = max(_HIGHEST_FARE, 10 * median)
    fares, minutes = fares[fares < highest], seconds[fares < highest] / 60
    used = (
        f"{len(fares):,} of the training days' {len(train):,} rides, those with a recorded length "
        f"between 1 and 90 minutes and a fare in {column} above $0 and under ${highest:,.0f}"
    )
    if len(fares) < _FEWEST_RIDES or not np.ptp(minutes):
        raise ValueError(f"--fit-fares needs {_FEWEST_RIDES} rides of varied length, not {used}")
    slope, flat = np.polyfit(minutes, fares, 1)
    if round(slope, 2) < 0:
        fault = f"a cost cannot be negative, but the fares fall by ${-slope:,.2f} a minute"
        raise ValueError(f"{fault}, on {used}. {cure}")
    if round(flat, 2) < 0:
        job.warnings.append(f"The fares' line starts at -${-flat:,.2f}, so it was moved to $0.")
        slope, flat = fares @ minutes / (minutes @ minutes), 0.0
    errors = fares - flat - slope * minutes
    explained = 1 - np.mean(errors**2) / fares.var() if np.ptp(fares) else 1.0
    flat, slope = (abs(round(float(term), 2)) for term in (flat, slope))
    if explained < _WEAK_FIT:
        job.warnings.append("The line through the fares explains little of them.")
    if 2 * len(fares) < len(train):
        job.suspect("fares", f"the fit of the fares rests on only {used}. {cure}.")
    if not _USUAL_FARES[0] <= median <= _USUAL_FARES[1]:
        doubt = f"the median fare is {median:,.2f}, which may not be dollars, as other costs are."
        job.suspect("fares", f"{doubt} Convert the fares, or leave out --fit-fares.")
    line = f"${flat:,.2f} + ${slope:,.2f} a minute, with R squared {explained:.2f}"
    job.notes.append(f"Fares fit {line}, on {used}. These are costs.blocked and costs.per_minute.")
    if source.layout.has("request"):
        job.notes.append("The fares' minutes include the wait for the pickup (--column request).")
    return {"blocked": flat, "per_minute": slope}
