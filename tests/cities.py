"""Small generated cities, and ways to play them."""

import gymnasium
import networkx as nx
import numpy as np
from hypothesis import strategies as st

from bookahead_gym import Scenario, Trips

KINDS = ("Rebalance", "Admission", "Dispatch")
REBALANCE, ADMISSION, DISPATCH = V0_IDS = [f"BookAhead/{kind}-v0" for kind in KINDS]
REBALANCE_V1, ADMISSION_V1, DISPATCH_V1 = V1_IDS = [f"BookAhead/{kind}-v1" for kind in KINDS]
ENV_IDS = V0_IDS + V1_IDS
MODES = ("offset", "shares", "flows")
V1_MODES = (*MODES, "moves")
ADMISSIONS = ("priced", "guard", "caps")

# Each operating condition, switched on. Cities for these have windows of a minute or less.
CONDITIONS = {
    "fleet": {"fleet": 14},
    "travel_time": {"travel_time": 25},
    "compliance": {"compliance": 0.6},
    "driver_turnover": {"driver_turnover": 10},
    "fixed_lead": {"booking_lead": 70},
    "random_lead": {"booking_lead": [0, 50]},
    "cancellation": {"cancellation": 0.3},
    "forecast_error": {"forecast_error": 0.5},
    "surges": {"surge_chance": 0.3},
    "duration_error": {"duration_error": 0.6},
    "neighbor": {"on_block": "neighbor"},
}
ALL_CONDITIONS = {name: value for one in CONDITIONS.values() for name, value in one.items()}
ALONE_AND_COMBINED = {"none": {}, **CONDITIONS, "all": ALL_CONDITIONS}
ALONE_AND_COMBINED["all_but_fleet"] = ALL_CONDITIONS | {"fleet": None}

# The conditions that the paper's problem does not have.
V1_CONDITIONS = {
    "max_wait": {"max_wait": 30},
    "grace": {"grace": 20},
    "reach": {"reach": 55, "max_wait": 40},
    "instant_reach": {"reach": 1, "travel_time": 0},
    "booking_control": {"booking_control": True, "booking_lead": [0, 90]},
    "fares": {"costs": {"blocked": 3, "declined": 1, "per_minute": 25}},
    "today": {"observe_today": True},
}
ALL_WAITING = ALL_CONDITIONS | {"on_block": "drop", "max_wait": 45, "grace": 60, "reach": 55}
ALL_WAITING |= V1_CONDITIONS["booking_control"] | V1_CONDITIONS["fares"] | V1_CONDITIONS["today"]
WAITING_ALONE_AND_COMBINED = {
    **V1_CONDITIONS,
    "all": ALL_WAITING,
    "free": ALL_WAITING | {"fleet": None},
}

seeds = st.integers(0, 2**32)
some_conditions = st.lists(st.sampled_from(list(CONDITIONS.values())), max_size=6).map(
    lambda chosen: {name: value for one in chosen for name, value in one.items()}
)


def _compatible(usual, chosen):
    waiting = {name: value for one in chosen for name, value in one.items()}
    queues = waiting.keys() & {"max_wait", "grace", "reach"}
    return usual | waiting | ({"on_block": "drop"} if queues else {})


any_conditions = st.builds(
    _compatible,
    some_conditions,
    st.lists(st.sampled_from(list(V1_CONDITIONS.values())), max_size=4),
)


def levers(env_id, number):
    """The modes of an environment, which go through every combination as the number rises."""
    if env_id in V0_IDS:
        return {"action_mode": MODES[number % 3]}
    chosen = {"action_mode": V1_MODES[(number + 3) % 4]}
    return chosen | ({"admission": ADMISSIONS[number % 3]} if env_id == REBALANCE_V1 else {})


def random_graph(rng, regions, density=0.6):
    return nx.gnp_random_graph(regions, density, seed=int(rng.integers(2**31)))


def small_city(seed, regions=None):
    """A few minutes of a few regions, busy enough that many events share a second."""
    rng = np.random.default_rng(seed)
    regions = regions or int(rng.integers(1, 6))
    window, epoch = [(60, 30), (60, 20), (45, 45), (14, 7), (130, 65)][rng.integers(5)]
    return Scenario.from_rates(
        random_graph(rng, regions),
        rng.uniform(0, 0.3, (2, regions)) * (rng.random((2, regions)) < 0.85),
        rng.integers(1, 80, (regions, regions, 6)),
        horizon=int(rng.choice([180, 200])),
        destinations=rng.random((regions, regions)) + 0.01,
        defaults={"window": window, "epoch": epoch, "book_ahead": float(rng.choice([0.2, 0.6]))},
    )


def booked_city(seed, regions=None):
    """A small city whose bookings differ by period and route, and have lengths of their own."""
    rng, city = np.random.default_rng(seed), small_city(seed, regions)
    routes = (len(city.graph),) * 2
    return Scenario.from_rates(
        city.graph,
        city.demand.rates,
        rng.integers(1, 40, (*routes, 6)),
        horizon=city.horizon,
        destinations=rng.random(routes) + 0.01,
        booked=rng.uniform(-0.3, 1.2, (4, *routes)).clip(0, 1),
        booked_durations=rng.integers(20, 80, (*routes, 3)),
        booking_leads=rng.integers(0, 120, 5) if seed % 2 else None,
        defaults={name: city.defaults[name] for name in ("window", "epoch")},
    )


def counted_city(seed, regions=None):
    """A small city's days of counts: three Mondays, and three Saturdays that are busier."""
    rng, city = np.random.default_rng(seed), small_city(seed, regions)
    shape = (city.horizon // 20, len(city.graph), len(city.graph))
    means = {day: rng.uniform(0, most / len(city.graph), shape) for day, most in ((6, 3), (4, 8))}
    counts = {
        f"2024-05-{first + 7 * week:02d}": rng.poisson(mean)
        for week in range(3)
        for first, mean in means.items()
    }
    return Scenario.from_counts(
        city.graph,
        counts,
        rng.integers(1, 80, (*shape[1:], 6)),
        period=20,
        test_days=list(counts)[-2:],
        defaults=city.defaults | {"demand": "replay", "forecaster": "weekday"},
    )


def replayable(conditions):
    """The conditions, less those that need sampled demand."""
    return {k: v for k, v in conditions.items() if k not in ("forecast_error", "surge_chance")}


def recorded_city(rows, *, regions=2, horizon=1200, edges=None, **defaults):
    """A replay of rows (start, end, origin, destination, reserved[, booked_at])."""
    graph = nx.path_graph(regions) if edges is None else nx.empty_graph(regions)
    graph.add_edges_from(edges or [])
    columns = np.array(rows).T
    flags = dict(zip(("reserved", "booked_at"), columns[4:], strict=False))
    day = Trips(*columns[:4], **flags)
    return Scenario.from_trips(
        graph, day, horizon=horizon, defaults={"demand": "replay"} | defaults
    )


def make(env_id=REBALANCE, scenario="toy", **settings):
    return gymnasium.make(env_id, scenario=scenario, **settings).unwrapped


def neutral_action(env):
    """Zero offsets, and admit."""
    shape = env.action_space.shape
    return np.zeros(shape, np.float32) if shape else 1


def random_action(env, rng):
    """Mostly sensible for a small city, and sometimes outside the space."""
    space = env.action_space
    if not space.shape:
        return int(rng.random() < 0.8)
    action, regions = rng.uniform(space.low - 0.1, space.high + 0.1), len(env.scenario.graph)
    if env.settings.action_mode == "flows":
        action = rng.uniform(-2, 3, space.shape)
        first = (env.kind == "Dispatch") + 2 * len(env.scenario.graph.edges)
        action[first : first + regions] += 4
        action[first + 2 * regions :] = rng.uniform(0, 14, len(action) - first - 2 * regions)
    prices = 3 * (env.settings.admission == "priced")
    prices += 2 * (env.settings.booking_control and env.kind == "Rebalance")
    if prices:
        action[-prices * regions :] = rng.uniform(-0.1, 0.4, prices * regions) * (
            rng.random() < 0.7
        )
    return action


def play(env, seed, policy=None):
    """The metrics of an episode. `policy` takes the observation."""
    observation, _ = env.reset(seed=seed)
    terminated = False
    while not terminated:
        action = policy(observation) if policy else neutral_action(env)
        observation, _, terminated, _, info = env.step(action)
    return info["metrics"]


def play_many(episodes, scenario, seed=0, env_id=REBALANCE, **settings):
    """The zero action: each metric's values over a batch of episodes, and the batch."""
    envs = gymnasium.make_vec(env_id, episodes, scenario=scenario, **settings)
    _, info = envs.reset(seed=seed)
    while "metrics" not in info:
        info = envs.step(np.zeros(envs.action_space.shape))[-1]
    return info["metrics"], envs
