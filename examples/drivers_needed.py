"""How many idle drivers does the same service need, as more rides are booked ahead?

python examples/drivers_needed.py [--agent SPEC]... [--scenario NAME]... [--episodes N]

Each scenario gets a panel and one level of service: the share of rides that the paper's policy
leaves unserved when 30% of them are booked. At each share of bookings, the idle drivers who give
that service are read off each agent's frontier, the paper's too. So an agent needs a knob.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bookahead_baselines.benchmark import idle_needed, markdown_table, run_benchmark
from bookahead_gym import Scenario

# The correction follows a day that strays from its forecast. On sampled demand it changes nothing.
PAPER = "paper,corrected=true"
SHARES = (0.0, 0.3, 0.6, 0.9)
USUAL_SHARE = 0.3


def study(scenario, agents, episodes, **options):
    """Return the level of service, and each agent's idle drivers per region at each share."""
    city = Scenario.load(scenario)
    episodes = min(episodes, len(city.test_days) or episodes)  # a real day is played once
    results = run_benchmark(
        [PAPER, *agents],
        city,
        episodes=episodes,
        sweep={"book_ahead": SHARES},
        frontier=True,
        frontier_episodes=episodes,
        versus=PAPER,
        **options,
    )
    print(markdown_table(results))
    runs = [run["agents"] for run in results["sweep"]]
    if any(run["failed"] for run in results["sweep"]):
        raise SystemExit("An agent failed, as the tables say.")
    level = runs[SHARES.index(USUAL_SHARE)][PAPER]["mean"]["unserved_rate"]
    return level, {
        agent: [idle_needed(run[agent], level) for run in runs] for agent in (PAPER, *agents)
    }


def draw(axes, needs):
    """Draw a line for each agent. It has a gap where the frontier does not reach the level."""
    for agent, found in needs.items():
        means = np.array([one["mean"] for one in found], float)
        lows, highs = np.array([one["ci95"] or (None, None) for one in found], float).T
        label = "the paper's policy" if agent == PAPER else agent
        if gaps := np.array(SHARES)[np.isnan(means)].tolist():
            label += f" (its knob does not reach this service at {', '.join(map(str, gaps))})"
        axes.errorbar(
            SHARES, means, (means - lows, highs - means), fmt="o-", capsize=3, label=label
        )
        for share, mean, margin, one in zip(SHARES, means, highs - means, found, strict=True):
            print(f"{agent} at {share}:", one.get("note") or f"{mean:.1f} ± {margin:.1f}")
    axes.set(xlabel="share of rides that are booked ahead", xticks=SHARES, ylim=(0, None))
    axes.set_ylabel("idle drivers per region, with 95% intervals")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=9, loc="lower left")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--agent", action="append", help="by default, pathwise")
    parser.add_argument(
        "--scenario", action="append", help="by default, manhattan and chicago-days"
    )
    parser.add_argument("--episodes", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--checkpoints", help="a folder from which an interrupted run resumes")
    parser.add_argument("--out", default="drivers-needed.png")
    flags = parser.parse_args()
    scenarios, agents = flags.scenario or ["manhattan", "chicago-days"], flags.agent or ["pathwise"]
    figure = Figure(figsize=(5.5 * len(scenarios), 4), layout="constrained")
    for number, scenario in enumerate(scenarios, 1):
        level, needs = study(
            scenario, agents, flags.episodes, jobs=flags.jobs, checkpoints=flags.checkpoints
        )
        title = f"{Path(scenario).name}, with {level:.2%} of the rides not served"
        print(title)
        draw(figure.add_subplot(1, len(scenarios), number, title=title), needs)
    figure.savefig(flags.out, dpi=130)
