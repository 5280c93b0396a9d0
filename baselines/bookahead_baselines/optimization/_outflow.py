"""How many idle drivers each region is expected to lose from now on, and how surely."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bookahead_gym.envs import View
from bookahead_gym.scenario import Forecast
from bookahead_gym.support.types import Floats, Ints

_STEPS_PER_WINDOW = 60


class Outflow(NamedTuple):
    """Running totals by region, at the end of each step ahead: (steps, regions)."""

    mean: Floats  # the net outflow: rides that start, less drop-offs and drivers who arrive
    variance: Floats  # its variance, which comes from the rides that are not yet known
    committed: Floats  # rides under way then, by origin
    starts: Floats  # rides that start and are not yet known
    requests: Floats  # those of them that are requests
    booked: Floats  # known reservations that start
    known: Floats  # the net outflow of known rides and moves alone, if none is cancelled
    step: float  # the length of a step, in seconds

    def within(self, seconds: float) -> "Outflow":
        """Return the totals of the steps that begin within so many seconds."""
        return self.between(0, int(np.ceil(seconds / self.step)))

    def between(self, first: int, last: int) -> "Outflow":
        """Return the totals of the steps from `first` to before `last`, counted from `first`."""
        totals = {name: getattr(self, name) for name in self._fields if name != "step"}
        return self._replace(
            **{name: one[first:last] - bool(first) * one[first - 1] for name, one in totals.items()}
        )


class _Dropoffs:
    """When and where the rides of one forecast end, within so many `steps` of so many seconds."""

    def __init__(self, forecast: Forecast, steps: int, step: float) -> None:
        self.forecast, self._ended = forecast, dict[int, Floats]()
        each = sparse.csc_array(sparse.identity(forecast.rates.shape[1]))
        to, out_of = each[:, forecast.route_destination], each[:, forecast.route_origin]
        self._by_region = sparse.vstack([to, out_of, to.multiply(out_of)], "csr")
        lengths = forecast.route_durations / step
        ended = [np.clip(lag + 1 - lengths, 0, 1).mean(axis=1) for lag in range(steps)]
        self._ended_shares = np.column_stack(ended)

    def follow(self, forecast: Forecast) -> None:
        """Take the rates of a forecast that has the same routes, such as a corrected one."""
        if forecast is not self.forecast:
            self.forecast, self._ended = forecast, {}

    def ended_from(self, window: int) -> Floats:
        """Return those of a second's rides in a window that have ended so many steps on.

        The result is (3, steps, regions). It counts them in their destination, in their origin,
        and where the two are the same.
        """
        if window not in self._ended:
            rides = self.forecast.route_rates[window, :, None] * self._ended_shares
            by_region = (self._by_region @ rides).reshape(3, -1, rides.shape[1])
            self._ended[window] = by_region.swapaxes(1, 2)
        return self._ended[window]


class OutflowModel:
    """Projects the net outflow from a view: known rides exactly, the others as Poisson streams.

    This is the one place where the forecast's rates enter a plan.

    Args:
        view: any view of the city.
        seconds: the least time to look ahead.
        per_epoch: the steps in an epoch. By default, a window has about 60.
    """

    def __init__(self, view: View, seconds: float, per_epoch: int | None = None) -> None:
        settings = view.settings
        usual = max(round(_STEPS_PER_WINDOW * settings.epoch / settings.window), 1)
        self.per_epoch = per_epoch or usual
        self.step = settings.epoch / self.per_epoch
        self.steps = int(np.ceil(min(seconds, view.horizon) / settings.epoch)) * self.per_epoch
        self._dropoffs: dict[int, _Dropoffs] = {}

    def _streams(self, view: View) -> Iterator[tuple[_Dropoffs, float]]:
        """Yield the drop-offs and the share of reservations of each of the view's streams."""
        for index, (forecast, book_ahead) in enumerate(view.streams):
            own = self._dropoffs.get(index)
            if own is None or own.forecast.route_durations is not forecast.route_durations:
                own = self._dropoffs[index] = _Dropoffs(forecast, self.steps, self.step)
            own.follow(forecast)
            yield own, book_ahead

    def project(self, view: View) -> Outflow:
        """Return the outflow from the view's time on, which must be an epoch."""
        opens = view.time + self.step * np.arange(self.steps)
        middles = opens + self.step / 2
        within = np.clip(view.horizon - opens, 0, self.step)
        windows = np.minimum(middles // view.settings.window, len(view.forecast.rates) - 1)
        starts, requests = np.zeros((2, self.steps, len(view.idle)))
        ended = np.zeros((3, *starts.shape))
        for stream, book_ahead in self._streams(view):
            seconds = within * view.unknown_share(middles, book_ahead)
            rates = stream.forecast.rates[windows.astype(int)]
            starts += np.cumsum(rates * seconds[:, None], axis=0)
            requests += np.cumsum(rates * (within * (1 - book_ahead))[:, None], axis=0)
            for step, window in enumerate(windows.astype(int)):
                ended[:, step:] += seconds[step] * stream.ended_from(window)[:, : self.steps - step]
        inflow, finished, round_trips = ended

        reserved, riding, tally = view.reservations, view.under_way, partial(self._tally, view)
        booked = tally(reserved.start, reserved.origin)
        booked_outflow = booked - tally(reserved.end, reserved.destination)
        arriving = tally(riding.end, riding.destination) + tally(*view.transfers)
        # A known reservation has, on average, passed half of its time to be cancelled in.
        kept = 1 - view.settings.cancellation / 2
        committed = starts - finished + kept * (booked - tally(reserved.end, reserved.origin))
        return Outflow(
            mean=starts - inflow + kept * booked_outflow - arriving,
            variance=np.maximum(starts + inflow - 2 * round_trips, 0),
            known=booked_outflow - arriving,
            committed=committed + (view.active - tally(riding.end, riding.origin)),
            starts=starts,
            requests=requests,
            booked=booked,
            step=self.step,
        )

    def held_by_guard(self, view: View, outflow: Outflow) -> Floats:
        """Return the idle drivers that the guard is expected to hold back, (steps, regions).

        At each time it holds enough for the window's later reservations. It counts on no drop-off
        of a request that is yet to come, so this is the further rise of the outflow without those.
        """
        middles = view.time + self.step * (np.arange(self.steps) + 0.5)
        windows = (middles // view.settings.window).astype(int)
        foreseen, held = outflow.mean.copy(), np.zeros_like(outflow.mean)
        stream, book_ahead = next(self._streams(view))  # which holds all the requests
        for step in np.flatnonzero(middles < view.horizon)[::-1]:
            window = windows[step]
            rest = foreseen[step : np.searchsorted(windows, window, "right")]
            held[step] = rest.max(axis=0) - rest[0]
            dropoffs, _, _ = stream.ended_from(window)
            rides = stream.forecast.rates[window] - dropoffs[: len(rest)]
            # This changes `foreseen` too, so earlier steps do not count on this step's requests.
            rest -= self.step * (1 - book_ahead) * rides
        return held

    def _tally(self, view: View, times: Ints, regions: Ints, counts: Ints | None = None) -> Floats:
        """Return the running count of events at these times and regions, (steps, regions)."""
        step = np.clip(np.ceil((times - view.time) / self.step) - 1, 0, self.steps).astype(int)
        width = len(view.idle)
        cells = np.bincount(step * width + regions, counts, (self.steps + 1) * width)
        return np.cumsum(cells.reshape(-1, width)[:-1], axis=0, dtype=np.float64)


def round_shares(shares: Floats) -> Ints:
    """Return whole numbers that add up to the rounded total, by the largest remainder method."""
    whole = np.floor(shares).astype(np.int64)
    whole[np.argsort(whole - shares, kind="stable")[: round(shares.sum()) - whole.sum()]] += 1
    return whole
