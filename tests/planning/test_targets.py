import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bookahead_gym.planning import admits, blocking_bound, regional_targets, target_supply

ARGUMENTS = {"rate": 0.1, "durations": [300, 900], "committed": [[-5, 400]], "window": 1200}

rides = st.lists(
    st.tuples(st.integers(-30, 70), st.integers(1, 60)).map(lambda r: (r[0], r[0] + r[1])),
    max_size=12,
)


def count_at(committed, time):
    return sum(start <= time < end for start, end in committed)


@given(rides, st.integers(0, 60), st.integers(1, 80), st.integers(0, 8))
def test_admission_is_a_count_at_every_second(committed, start, duration, target):
    seconds = range(start, min(start + duration, 61))
    fits = all(1 + count_at(committed, second) <= target for second in seconds)
    assert admits(start, start + duration, target=target, committed=committed, window=60) is fits


def test_a_driver_freed_just_in_time_serves_the_reservation():
    fixed = {"target": 1, "committed": [[100, 200]], "window": 1200}
    assert admits(0, 100, **fixed)
    assert not admits(0, 101, **fixed)
    assert admits(200, 5000, **fixed)
    assert admits(0, 5000, **fixed | {"window": 99})


@pytest.mark.parametrize("supply", [1, 20, 45, 60, 90])
def test_bound_for_exponential_rides_is_the_closed_form(supply):
    def tail(time):
        return stats.poisson.sf(supply - 1, 0.1 * 400 * (1 - math.exp(-time / 400)))

    expected = integrate.quad(tail, 0, 1200, epsabs=0)[0] / 1200
    bound = blocking_bound(
        supply, rate=0.1, durations=stats.expon(scale=400), committed=[], window=1200
    )
    assert bound == pytest.approx(expected, rel=1e-3)


@given(
    rides,
    st.lists(st.sampled_from([0, 0.05, 0.4]), min_size=1, max_size=3).filter(any),
    st.lists(st.integers(1, 90), min_size=1, max_size=4),
    st.integers(0, 25),
)
def test_bound_with_changing_rates_is_the_double_integral(committed, rate, durations, supply):
    step = 0.02
    times = np.arange(step / 2, 60, step)
    arriving = np.array(rate)[(times * len(rate) / 60).astype(int)]
    still_riding = (np.array(durations)[:, None] > times).mean(axis=0)
    load = np.convolve(arriving, still_riding)[: len(times)] * step
    load = (load + np.append(0, load[:-1])) / 2
    counts = [count_at(committed, second) for second in range(61)]
    peaks = np.array([max(counts[second:]) for second in range(60)])[times.astype(int)]
    expected = stats.poisson.sf(supply - peaks - 1, load).mean()
    bound = blocking_bound(supply, rate=rate, durations=durations, committed=committed, window=60)
    assert bound == pytest.approx(expected, rel=5e-3, abs=1e-12)


@given(rides, st.sampled_from([1e-9, 0.001, 0.05, 0.6]), st.floats(0.001, 3))
def test_target_is_the_least_supply_within_delta(committed, delta, rate):
    arguments = {"rate": rate, "durations": [10, 50], "committed": committed, "window": 60}
    target = target_supply(delta, **arguments)
    assert blocking_bound(target, **arguments) <= delta < blocking_bound(target - 1, **arguments)
    peak = max(count_at(committed, second) for second in range(61))
    assert abs(target_supply(delta, tabulated=True, **arguments) - max(target, peak)) <= 1


@pytest.mark.parametrize("delta", [1e-200, 1e-12, 0.01, 0.5, 0.999999999])
@pytest.mark.parametrize("rate", [1e-9, 0.2, 500])
def test_table_holds_at_the_extremes(delta, rate):
    arguments = {"rate": rate, "durations": [100], "committed": [], "window": 1200}
    tabulated = target_supply(delta, tabulated=True, **arguments)
    # Near 1, only the window's first moments count, and the grid has no point there.
    if delta < 0.9:
        assert tabulated == pytest.approx(target_supply(delta, **arguments), abs=1, rel=1e-4)
    assert blocking_bound(tabulated, **arguments) <= delta * 1.05


def test_no_requests_need_only_the_committed_peak():
    quiet = {"rate": 0, "durations": [], "committed": [[-9, 50], [40, 60], [55, 70]], "window": 100}
    assert target_supply(0.01, **quiet) == 2
    assert blocking_bound(2, **quiet) == 0
    assert target_supply(0.01, **quiet | {"committed": []}) == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rate", -1),
        ("rate", math.nan),
        ("rate", []),
        ("durations", []),
        ("durations", ["long"]),
        ("committed", [1, 2, 3]),
        ("committed", [[5, 4]]),
        ("window", 0),
        ("delta", 0),
        ("delta", 1),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        target_supply(**{"delta": 0.01, **ARGUMENTS, name: value})


def test_targets_on_the_lyft_trips(expected, lyft):
    (day,), errors = lyft.days, {False: [], True: []}
    for case in json.loads((expected / "planning.json").read_text())["lyft_targets"]:
        opens, every = case["window"] * 1200, case["reserve_every"]
        reserved = np.arange(len(day)) % every == 0 if every else np.zeros(len(day), bool)
        here = day.origin == case["region"] - 1
        starts_now = here & (day.start > opens) & (day.start <= opens + 1200)
        committed = (here & (day.start <= opens) & (day.end > opens)) | (starts_now & reserved)
        arguments = {
            "rate": case["rate"],
            "durations": (day.end - day.start)[starts_now],
            "committed": np.column_stack([day.start, day.end])[committed] - opens,
            "window": 1200,
        }
        for delta, target in case["targets"].items():
            bound = blocking_bound(target, **arguments)
            assert bound == pytest.approx(case["bounds"][delta], rel=0.002)
            for tabulated, found in errors.items():
                found.append(target_supply(float(delta), tabulated=tabulated, **arguments) - target)
    assert not any(errors[False])
    assert np.abs(errors[True]).max() <= 1
    assert np.mean(np.equal(errors[True], 0)) >= 0.9


@given(st.integers(0, 2**32), st.sampled_from([1, 3, 60]), st.sampled_from([7, 120, 1200]))
def test_the_targets_of_all_regions_are_each_regions_own(seed, pieces, window):
    rng = np.random.default_rng(seed)
    rates = rng.exponential(20 / window, (4, pieces)) * (rng.random((4, 1)) < 0.8)
    durations, origins = rng.uniform(1, window, (4, 5)), rng.integers(4, size=rng.integers(40))
    committed = np.sort(rng.integers(-window, 2 * window, (len(origins), 2)))
    rest = {"delta": 10 ** rng.uniform(-5, -0.5), "window": window}
    found = regional_targets(
        rates=rates, durations=durations, committed=committed, origins=origins, **rest
    )
    for region, target in enumerate(found):
        own = {"rate": rates[region], "durations": durations[region], "tabulated": True}
        assert target == target_supply(committed=committed[origins == region], **own, **rest)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"origins": [2]}, "origins must hold numbers from 0 to 1"),
        ({"origins": [0, 1]}, "a row for each of origins"),
        ({"durations": [[60]]}, "a row for each region"),
    ],
)
def test_regions_that_do_not_fit_together_are_refused(wrong, cause):
    city = {"rates": [[1], [2]], "durations": [[60], [60]], "committed": [[0, 9]], "origins": [1]}
    with pytest.raises(ValueError, match=cause):
        regional_targets(0.01, window=600, **city | wrong)
