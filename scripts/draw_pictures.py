"""Draw the pictures of the README and the guide into `docs/images`.

python scripts/draw_pictures.py [NAME ...]

With no name it draws them all, which takes several minutes, since `learning-curves` trains two
policies. `examples/drivers_needed.py` and `bookahead reproduce` draw the docs' other pictures.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import gymnasium
import numpy as np
from leaderboard import MANHATTAN, ROOT, stored_parts
from matplotlib.figure import Figure

from bookahead_baselines._tuning import TUNING_SEED
from bookahead_baselines.benchmark import run_benchmark, run_suite
from bookahead_baselines.benchmark._benchmark import LEADING
from bookahead_baselines.benchmark.reports._explanation import Comparison
from bookahead_baselines.benchmark.reports._frontier import frontier_figure
from bookahead_baselines.benchmark.reports._maps import agent_figure
from bookahead_baselines.benchmark.results._suites import PROMISE_LEARNER
from bookahead_baselines.training import train
from bookahead_baselines.watching._film import frames, write_film
from bookahead_gym import Scenario
from bookahead_gym.envs import View
from bookahead_gym.support.files import atomic_path
from bookahead_gym.support.plotting import BLUE, GREEN, GREY, VERMILION, clock_ticks

IMAGES = ROOT / "docs" / "images"
RUNS = ROOT / "build" / "learning-curves"
REAL_DAYS = "chicago-days"


def save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=130)


def film(scenario: str) -> Callable[[Path], None]:
    """Return a function that films the paper's policy beside the learned one, with seed 0."""
    return lambda path: write_film(
        path, frames(["paper", "pathwise"], scenario, {}, 0, lambda *_: None)
    )


def frontier(path: Path) -> None:
    """Draw the leading agents' stored results on the paper's city."""
    agents = stored_parts()[MANHATTAN]["agents"]
    save(frontier_figure({name: agents[name] for name in LEADING}, "manhattan"), path)


def explanation(path: Path) -> None:
    """Draw the stored learner against the tuned paper's policy, on the real days."""
    comparison = Comparison.of(run_suite(suite="promise", tasks=[REAL_DAYS])["tasks"][REAL_DAYS])
    assert comparison is not None
    save(agent_figure(comparison, PROMISE_LEARNER), path)


def learning_curves(path: Path) -> None:
    """Train both kinds of learner on `grid`, and draw their validation costs."""
    records = {
        "PPO, from rewards alone": train(RUNS / "ppo", env="BookAhead/Grid-v1", overwrite=True),
        "pathwise, from the gradient": train(
            RUNS / "pathwise", "grid", algo="pathwise", steps=100_000, overwrite=True
        ),
    }
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (label, record), colour in zip(records.items(), (VERMILION, BLUE), strict=True):
        percent = 100 / np.mean(record["references"]["suggested"])
        steps = [point["steps"] for point in record["curve"]]
        gains = [point["versus"]["suggested"] for point in record["curve"]]
        low, high = percent * np.transpose([gain["ci95"] for gain in gains])
        means = [percent * gain["mean"] for gain in gains]
        axes.plot(steps, means, color=colour, marker="o", markersize=3, label=label)
        axes.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
    episodes = max(len(record["references"]["suggested"]) for record in records.values())
    rivals = run_benchmark(["suggested", "planner"], "grid", episodes=episodes, seed=TUNING_SEED)
    suggested, planner = (entry["mean"]["cost"] for entry in rivals["agents"].values())
    axes.axhline(0, color="black", linestyle="--", label="suggested")
    axes.axhline(100 * (planner / suggested - 1), color=GREEN, linestyle=":", label="planner")
    axes.set(xlabel="steps of the environment", ylabel="cost against suggested, %")
    axes.set_title("Learning on grid, with 95% intervals over validation episodes", fontsize=11)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    save(figure, path)


def views_of(env: gymnasium.Env, day: str) -> list[View]:
    """Play a day under the all-zero action, and return the view before each step and at the end."""
    env.reset(seed=0, options={"day": day})
    view = env.get_wrapper_attr("view")
    views, ended = [view()], False
    while not ended:
        _, _, ended, _, _ = env.step(np.zeros(env.action_space.shape or ()))
        views.append(view())
    return views


def real_day(path: Path) -> None:
    """Draw the test day whose number of rides is furthest from its weekday's forecast."""
    env = gymnasium.make("BookAhead/Rebalance-v1", scenario=REAL_DAYS, split="test")
    city = Scenario.load(REAL_DAYS)

    def error(day: str) -> float:
        today = views_of(env, day)[-1].today
        return float(abs(today.seen.sum() / today.expected.sum() - 1))

    day = max(city.test_days, key=error)
    views = views_of(env, day)
    seen, forecast = views[-1].today.seen, views[-1].today.expected
    openings = [view for view in views[:-1] if view.time == view.window_start]
    corrected = forecast * [view.today.factors[view.window_index] for view in openings]
    edges = [view.time for view in openings] + [city.horizon]
    busiest = int(forecast.sum(axis=0).argmax())
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    area = f"The busiest area, number {city.regions[busiest]}"
    places = {"The whole city": slice(None), area: slice(busiest, busiest + 1)}
    lines = {
        "the real day": (seen, "black", "-"),
        "the weekday's forecast": (forecast, GREY, "--"),
        "corrected by the day so far": (corrected, BLUE, "-"),
    }
    for axes, (title, regions) in zip(figure.subplots(1, 2), places.items(), strict=True):
        for label, (rides, colour, style) in lines.items():
            total = rides[:, regions].sum(axis=1)
            axes.stairs(total, edges, baseline=None, color=colour, ls=style, lw=1.5, label=label)
        axes.set_xticks(*clock_ticks(city.clock, 0, city.horizon))
        axes.set(title=title, ylabel="rides in twenty minutes", ylim=(0, 1.08 * axes.get_ylim()[1]))
        axes.grid(alpha=0.25)
    figure.axes[0].legend(frameon=False, loc="lower right")
    figure.suptitle(f"{REAL_DAYS} on {day}")
    save(figure, path)


PICTURES = {
    "zones.gif": film("manhattan-zones-fares"),
    "episode.gif": film("manhattan"),
    "frontier.png": frontier,
    "explanation.png": explanation,
    "learning-curves.png": learning_curves,
    "real-day.png": real_day,
}


def main() -> None:
    files = {Path(file).stem: file for file in PICTURES}
    parser = argparse.ArgumentParser(description="Draw the pictures of the docs.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(files))
    names = parser.parse_args().names or list(files)
    if unknown := [name for name in names if name not in files]:
        parser.error(f"there is no picture called {unknown[0]}; there are {', '.join(files)}")
    for name in names:
        PICTURES[files[name]](IMAGES / files[name])


if __name__ == "__main__":
    main()
