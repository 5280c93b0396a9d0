"""How many idle drivers does it save to know Chicago's morning bookings ahead?

python examples/value_of_bookings.py [--agent SPEC]... [--unserved SHARE] [--days N]

Every case plays the same rides of October, and differs only in which of them are booked. In each,
the idle drivers who leave the same share of rides unserved are read off the agent's frontier, and
set against the case in which every ride comes unannounced. An agent needs the knob `idle_cost`.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from bookahead_baselines import make_agent_and_env
from bookahead_gym import Scenario

MULTIPLES = (1, 2, 4, 8)  # of the real share of bookings
IDLE_COSTS = (0.03, 0.0625, 0.125, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0)  # a frontier's points
DRAWS = 2000  # of the bootstrap


def play(spec, city, days, **settings):
    """Return the idle drivers and the share of rides unserved on each of the first test days."""
    agent, env = make_agent_and_env(spec, city, split="test", **settings)
    found = []
    for seed, day in enumerate(city.test_days[:days]):
        (observation, _), terminated = env.reset(seed=seed, options={"day": day}), False
        while not terminated:
            observation, _, terminated, _, _ = env.step(agent.predict(observation)[0])
        metrics = env.unwrapped.final_metrics()
        found.append((metrics["idle_drivers"], metrics["unserved_rate"]))
    return found


def frontiers(agents, city, days, **settings):
    """Return each agent's results across its knob, as an array (knob, day, 2)."""
    return {
        agent: np.array(
            [play(f"{agent},idle_cost={one}", city, days, **settings) for one in IDLE_COSTS]
        )
        for agent in agents
    }


def idle_at(frontier, unserved, days):
    """Return the idle drivers at this service on these days, interpolated in its logarithm."""
    idle, shares = frontier[:, days].mean(axis=1).T
    order = np.argsort(shares)
    return np.interp(np.log(unserved), np.log(shares[order]), idle[order], np.nan, np.nan)


def saving(without, booked, unserved):
    """Return the idle drivers saved, and a 95% margin from a bootstrap of the same days in both."""
    days = without.shape[1]
    samples = [np.arange(days), *np.random.default_rng(0).integers(0, days, (DRAWS, days))]
    saved = [idle_at(without, unserved, one) - idle_at(booked, unserved, one) for one in samples]
    return saved[0], 1.96 * np.std(saved[1:])


def main(agents, unserved, days, out):
    city = Scenario.load("chicago-mornings")
    cities = [Scenario.load(f"chicago-mornings,bookings={times}") for times in MULTIPLES]
    without = frontiers(agents, city, days, book_ahead=0)
    cases = {
        "as real bookings are": [frontiers(agents, one, days) for one in cities],
        "a random share, as in the paper": [
            frontiers(agents, city, days, book_ahead=one.booked_share) for one in cities
        ],
    }
    figure = Figure(figsize=(5 * len(agents), 4), layout="constrained")
    panels = figure.subplots(1, len(agents), sharey=True, squeeze=False)[0]
    percents = [100 * one.booked_share for one in cities]
    for agent, axes in zip(agents, panels, strict=True):
        needed = idle_at(without[agent], unserved, slice(None))
        print(title := f"{agent} needs {needed:.0f} idle drivers with no bookings")
        for (label, runs), style in zip(cases.items(), ("o-", "s--"), strict=True):
            saved, margins = np.transpose(
                [saving(without[agent], run[agent], unserved) for run in runs]
            )
            axes.errorbar(percents, saved, margins, fmt=style, capsize=3, label=label)
            for percent, mean, margin in zip(percents, saved, margins, strict=True):
                print(f"  {percent:.1f}% booked, {label}: saves {mean:.1f} ± {margin:.1f}")
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set_xticks(
            percents, [f"{p:.0f}%\n{m}x real" for p, m in zip(percents, MULTIPLES, strict=True)]
        )
        axes.set(title=title, xlabel="share of the rides that are booked", xlim=(0, None))
        axes.grid(alpha=0.25)
    panels[0].set_ylabel(f"idle drivers saved, at {unserved:.0%} of rides unserved")
    panels[0].legend(frameon=False)
    figure.savefig(out, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--agent", action="append", help="by default, suggested and pathwise")
    parser.add_argument("--unserved", type=float, default=0.02)
    parser.add_argument("--days", type=int, default=31)
    parser.add_argument("--out", default="value-of-bookings.png")
    flags = parser.parse_args()
    main(
        flags.agent or ["suggested", "pathwise"],
        flags.unserved,
        flags.days,
        flags.out,
    )
