"""What `test_other_builds.py` runs in a process of its own, since Numba reads its flags once."""

import copy
import pickle
from collections import Counter

import numba
import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bookahead_gym import Trips
from bookahead_gym.support.jit import entry
from cities import (
    ALL_CONDITIONS,
    ALL_WAITING,
    ENV_IDS,
    V1_IDS,
    any_conditions,
    levers,
    make,
    random_action,
    seeds,
    small_city,
)

ODD = [-1, 0, 1, 3, 199, 201, 2**16, 2**31, 2**40, -(2**62), 1e-300, 1e300, np.nan, np.inf]
SAMPLED_ONLY = ("forecast_error", "surge_chance")


def random_trips(rng, regions, count=60):
    start = rng.integers(0, 180, count)
    ends = rng.integers(0, regions, (2, count))
    flags = {"reserved": rng.random(count) < 0.4, "booked_at": start - rng.integers(0, 90, count)}
    return Trips(start, start + rng.integers(1, 80, count), *ends, **flags)


def episodes():
    """Second episodes with every condition, on every id, sampled and replayed."""
    found = []
    replayed = {name: v for name, v in ALL_CONDITIONS.items() if name not in SAMPLED_ONLY}
    replayed |= {"demand": lambda rng: random_trips(rng, 3), "fleet": None, "booking_lead": None}
    for seed, env_id in enumerate(ENV_IDS):
        for number, conditions in enumerate(
            [ALL_CONDITIONS, replayed] + [ALL_WAITING] * (env_id in V1_IDS)
        ):
            env = make(
                env_id, small_city(seed, 3), **levers(env_id, seed + 3 * number + 1), **conditions
            )
            env.reset(seed=seed)
            rng, seen, info = np.random.default_rng(seed), [[0, *env.reset()[0].tolist()]], {}
            while "metrics" not in info:
                observation, reward, _, _, info = env.step(random_action(env, rng))
                seen.append([reward, *observation.tolist()])
                env = env.fork(seed) if len(seen) == 3 and "metrics" not in info else env
            values = env.marginal_values().tolist() if env_id in V1_IDS else []
            found.append({"seen": seen, "values": values, "metrics": info["metrics"]})
    return found


def damage(owner, rng):
    """Edit one attribute of a copy: an entry, its order, its length, its type or all of it."""
    name = rng.choice([name for name in vars(owner) if name != "name"])
    old, odd = getattr(owner, name), ODD[rng.integers(len(ODD))]
    if not isinstance(old, np.ndarray) or not old.size:
        return object.__setattr__(owner, name, odd)
    edited = old.copy()
    with np.errstate(all="ignore"):
        edited.flat[rng.integers(old.size)] = np.array(odd).astype(old.dtype)
    forms = [edited, edited, edited, old[::-1], old[1:], old * 1.5, old[None], old.tolist(), None]
    return object.__setattr__(owner, name, forms[rng.integers(len(forms))])


def play_damaged(env_id, mode, seed, conditions, target):
    rng = np.random.default_rng(seed)
    regions = int(rng.integers(1, 5))
    city = small_city(seed, regions).replace(days=[random_trips(rng, regions)])
    city = pickle.loads(pickle.dumps(city))

    def damaged_trips(own):
        damage(trips := copy.deepcopy(random_trips(own, regions)), own)
        return trips

    if target in ("day", "function"):
        conditions = {name: v for name, v in conditions.items() if name not in SAMPLED_ONLY}
        conditions |= {"demand": "replay" if target == "day" else damaged_trips}
    if target in ("day", "model"):
        damage(city.days[0] if target == "day" else city.demand, rng)
    if target == "scenario":
        name = rng.choice(["horizon", "demand", "forecast", "graph"])
        other = getattr(small_city(seed + 1), name if name != "forecast" else "demand")
        object.__setattr__(city, name, other if seed % 3 else ODD[rng.integers(len(ODD))])
    env = make(env_id, city, **levers(env_id, mode), event_log=True, **conditions)
    env.reset(seed=seed)
    for _ in range(3000):  # a damaged rate can be legal, and mean millions of decisions
        action = np.array(random_action(env, rng), np.float64)
        if target == "action" and rng.random() < 0.3:
            odd = rng.choice([value for value in ODD if not np.isnan(value)], action.shape)
            action = np.where(rng.random(action.shape) < 0.5, odd, action) if action.ndim else 1
        observation, _, terminated, _, _ = env.step(action)
        assert observation in env.observation_space
        if terminated:
            break
        if rng.random() < 0.03:
            env = env.fork(seed)
    assert env.view().idle.min() >= 0
    env.event_log()
    if terminated and env_id in V1_IDS:
        assert np.isfinite(env.marginal_values()).all()


def damaged_input():
    """Each case must play or be a ValueError. A bad index is an IndexError in this build."""

    def read_past_the_end(values):
        return values[len(values)]

    try:
        entry(read_past_the_end)(np.zeros(1))
        raise AssertionError(f"indices are not checked: {numba.config.BOUNDSCHECK}")
    except IndexError:
        outcomes = Counter()

    @settings(
        max_examples=700,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(
        st.sampled_from(ENV_IDS),
        st.integers(0, 11),
        seeds,
        any_conditions,
        st.sampled_from(["day", "function", "model", "scenario", "action"]),
    )
    def check(env_id, mode, seed, conditions, target):
        try:
            play_damaged(env_id, mode, seed, conditions, target)
            outcomes["played"] += 1
        except ValueError:
            assert target != "action"
            outcomes["refused"] += 1

    check()
    return outcomes
