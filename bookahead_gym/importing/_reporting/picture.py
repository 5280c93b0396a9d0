"""The picture of forecast against observed active rides."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bookahead_gym.scenario import Counts, Forecast, Scenario, Settings, Trips
from bookahead_gym.scenario._forecast import forecast_from_days, forecast_from_model
from bookahead_gym.support.plotting import BLUE, ORANGE, any_script, clock_ticks
from bookahead_gym.support.text import printable
from bookahead_gym.support.types import Array, Floats

_REGIONS_SHOWN = 5
_STEP = 60  # seconds
_GRAIN = 10  # seconds to which the durations of counted rides are rounded


def observed_active(day: Trips | Counts, regions: Sequence[int], times: Floats) -> Floats:
    """Count the day's rides from these regions that are under way at each time.

    For a day of counts, that is the mean over the episodes that replay it.
    """
    if isinstance(day, Counts):
        ours = np.isin(day.route_origin, regions)[day.route]
        durations = np.minimum(day.route_durations[day.route[ours]], times[-1] + _STEP)
        grains = np.rint(durations / _GRAIN).astype(np.int64)
        # Rides of one period and length are added up first, which leaves few terms.
        shape = (day.period_index.max(initial=0) + 1, grains.max(initial=0) + 1)
        cell = np.ravel_multi_index((day.period_index[ours, None], grains), shape)
        rides = np.bincount(cell.ravel(), np.repeat(day.rides[ours], grains.shape[1]))
        period, length = np.unravel_index(np.flatnonzero(rides), shape)
        rate, opens = rides[rides > 0] / grains.shape[1] / day.period, period * day.period
        return _mean_active(opens, opens + day.period, rate, length * _GRAIN, times)
    ours = np.isin(day.origin, regions)
    begun = np.searchsorted(day.start[ours], times, "right")
    return (begun - np.searchsorted(np.sort(day.end[ours]), times, "right")).astype(np.float64)


def forecast_active(forecast: Forecast, regions: Sequence[int], times: Floats) -> Floats:
    """Return the mean number of rides from these regions under way, if all are served."""
    durations = forecast.durations[:, list(regions)]
    rate = np.broadcast_to(forecast.rates[:, list(regions), None], durations.shape).ravel()
    opens, closes = forecast.edges[:-1, None, None], forecast.edges[1:, None, None]
    return _mean_active(opens, closes, rate / durations.shape[2], durations, times)


def _mean_active(
    opens: Array, closes: Array, rate: Floats, durations: Array, times: Floats
) -> Floats:
    """Return the rides under way at each time, if those of each duration start at a steady rate.

    `rate` is flat, with rides a second for each entry of `durations`. They start from `opens` until
    `closes`, which are broadcast to the shape of `durations`.
    """
    # Rides of one window and duration add a trapezoid: a sum of four ramps.
    corners = ((opens, 1), (closes, -1), (opens + durations, -1), (closes + durations, 1))
    active = np.zeros(len(times))
    for corner, sign in corners:
        at = np.broadcast_to(corner, durations.shape).ravel()
        first = np.searchsorted(times, at)
        slope = np.cumsum(np.bincount(first, rate, len(times) + 1))[:-1]
        shift = np.cumsum(np.bincount(first, rate * at, len(times) + 1))[:-1]
        active += sign * (slope * times - shift)
    return active


def draw(scenario: Scenario) -> bytes:
    """Return a PNG with a panel for the whole city and one for each of its busiest regions."""
    train = [day for day in scenario.days if day.name not in scenario.test_days]
    test = [day for day in scenario.days if day.name in scenario.test_days]
    model = scenario.demand, scenario.horizon, Settings.window, 1.0
    forecast = forecast_from_days(train, *model) if train else forecast_from_model(*model)
    times = np.arange(0.0, scenario.horizon + 1, _STEP)
    names = scenario.regions
    busiest = np.argsort(-forecast.rates.sum(axis=0), kind="stable")[:_REGIONS_SHOWN]
    panels = [("All regions", list(range(len(names))))]
    for region in sorted(busiest.tolist()) if len(names) > 1 else ():
        panels.append((f"Origin: {names[region]:.40}", [region]))
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(max(4.2 * columns, 8), 3.1 * rows + 0.9), layout="constrained")
    for index, (title, regions) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        for days, split, colour in ((train, "training", BLUE), (test, "test", ORANGE)):
            if days:
                observed = np.stack([observed_active(day, regions, times) for day in days])
                _plot_days(axes, times, observed, split, colour)
        axes.plot(times, forecast_active(forecast, regions, times), "k--", label="forecast")
        axes.set_title(printable(title), parse_math=False)
        axes.set_xticks(*clock_ticks(scenario.clock, 0, scenario.horizon))
        axes.set(xlabel="time of day", ylabel="active rides", xlim=(0, scenario.horizon))
        axes.set_ylim(bottom=0)
        axes.spines[["top", "right"]].set_visible(False)
    title = f"{scenario.name:.60}: forecast{' and observed' if train else ''} active rides"
    figure.suptitle(printable(title), parse_math=False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    picture = io.BytesIO()
    with any_script():
        figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _plot_days(axes: Axes, times: Floats, observed: Floats, split: str, colour: str) -> None:
    """Plot the mean of `observed`, which has a row for each day, with a band for several."""
    label = f"observed, the {split} day"
    if len(observed) > 1:
        label = f"observed, {len(observed)} {split} days: mean and 10-90%"
        low, high = np.quantile(observed, [0.1, 0.9], axis=0)
        axes.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(times, observed.mean(axis=0), color=colour, linewidth=1.3, label=label)
