"""Keep the leaderboard: store agents' results, and write the tables of the docs from them.

python scripts/leaderboard.py run AGENT...    run these agents, store their results, write the pages
python scripts/leaderboard.py page            write the pages from what is stored
python scripts/leaderboard.py anchors SUITE   store the anchors of a new suite with the package

The agents in `MODEL_FREE` are not shipped. Each is the runs that `bookahead train --suite` wrote to
the folder that `--runs` names.

Results are stored part by part, each as soon as it ends. A part is a task, or one of `EXTRAS`. The
tasks of the suite `promise` have their own episodes, and are named as in `promise/manhattan`.
"""

import argparse
import contextlib
import json
import re
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark import compare_results, run_benchmark, run_suite
from bookahead_baselines.benchmark._benchmark import check_same_episodes
from bookahead_baselines.benchmark.reports._files import markdown_of
from bookahead_baselines.benchmark.reports._tables import (
    Table,
    estimate,
    figure,
    leaderboards,
)
from bookahead_baselines.benchmark.results._document import (
    CORRECTED_PAPER,
    PAPER,
    PAPER_WITH_MARGINS,
    PROMISE,
    SCORE,
    STATISTICS,
    SUGGESTED,
    TUNED_PAPER,
    Results,
    training_runs,
)
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.benchmark.results._migration import up_to_date
from bookahead_baselines.benchmark.results._statistics import with_statistics
from bookahead_baselines.benchmark.results._suites import (
    ALIASES,
    PROMISE_LEARNER,
    PROMISE_PPO,
    SUITES,
    agent_file,
    anchors_file,
    read_packed,
    suite_header,
)
from bookahead_gym.support.files import write_text

ROOT = Path(__file__).resolve().parents[1]
PAGES = (ROOT / "docs" / "leaderboard.md", ROOT / "README.md")
STORE = ROOT / "docs" / "leaderboard"  # a file for each agent, with all that the package lacks

MANHATTAN, LYFT = "manhattan-200", "lyft"
EXTRAS = {MANHATTAN: range(200), LYFT: range(50)}
FRONTIER_EPISODES = 100  # of `MANHATTAN`, for the agents of the README
SCORED = {name: suite for name, suite in SUITES.items() if suite.judged_by == SCORE}
TASKS = {task: seeds for suite in SCORED.values() for task, seeds in suite.tasks.items()}
PROMISED = ALIASES["promise"]
PROMISE_TASKS = {f"promise/{task}": seeds for task, seeds in SUITES[PROMISED].tasks.items()}

GENERAL = "pathwise,trained_on=general"
PPO, SAC = MODEL_FREE = (PROMISE_PPO, "model-free-sac")
WEAK = ("random", "static", "erlang", "no-rebalancing")
RULES = ("proportional", "lookahead", "mpc", "guarded")  # like `WEAK`, they play only the `EXTRAS`
AGENTS = (*WEAK, PAPER, TUNED_PAPER, CORRECTED_PAPER, *RULES, SUGGESTED, "linear", "planner")
AGENTS += ("pathwise", GENERAL, *MODEL_FREE, HINDSIGHT)
# The README's rows, each with how the agent was made.
HEADLINE = {
    "pathwise": "Trained for each task on the simulator's gradient",
    "planner": "Plans with a linear program, and is not trained",
    GENERAL: "The pathwise learner, trained once on made-up cities",
    "linear": "A linear map, found for each task by a search that sees only costs",
    PPO: "Trained for each task by stable-baselines3's PPO",
    SUGGESTED: "The all-zero action",
    PAPER: "The paper's policy",
}
PROMISE_HEADLINE = {
    PROMISE_LEARNER: "Trained for the promise on the simulator's gradient",
    PPO: "Trained for the promise by PPO, and has no knob",
    "pathwise": "Trained for the city's cost",
    SUGGESTED: HEADLINE[SUGGESTED],
    PAPER_WITH_MARGINS: "The paper's policy, with a tuned margin for each region",
    PAPER: HEADLINE[PAPER],
}
LEFT_OUT_OF_WAITING = ("vs paper, %", "idle per region", "95% wait, s", "mean delay, s", "empty, %")
METRICS = ("day", "cost", "blocking_rate", "missed_rate", "unserved_rate", "idle_per_region")
METRICS += ("mean_wait", "wait_p95", "late", "mean_delay", "declined", "empty_share")
METRICS += ("lost_minutes_share", "idle_drivers", "moves", "added", "removed")
DIGITS, FEWER_DIGITS = 9, 6  # of a stored metric, and of a figure by region, by kind or over time


def parts_of(suite: str) -> list[str]:
    """Return the names of a suite's parts."""
    return [*(PROMISE_TASKS if suite == PROMISED else SUITES[suite].tasks)]


def play(agents: Sequence[str], part: str, jobs: int, lyft: str | None = None) -> dict[str, Any]:
    """Return the results of these agents on a part, and say how long they took."""
    started, seeds = time.monotonic(), (TASKS | PROMISE_TASKS | EXTRAS)[part]
    task, promised = part.removeprefix("promise/"), part in PROMISE_TASKS
    results = run_benchmark(
        [agent for agent in agents if agent not in MODEL_FREE],
        {MANHATTAN: "manhattan", LYFT: str(lyft)}.get(part, task),
        episodes=len(seeds),
        seed=seeds[0],
        settings={"demand": "replay"} if part == LYFT else {},
        methods={agent: "{task}/seed-*" for agent in agents if agent in MODEL_FREE},
        frontier=promised or (part == MANHATTAN and agents[0] in HEADLINE),
        frontier_episodes=len(seeds) if promised else FRONTIER_EPISODES,
        jobs=jobs,
    )
    for suite in SUITES:
        if part in parts_of(suite) and (anchors := read_packed(anchors_file(suite))):
            check_same_episodes(task, up_to_date(anchors[task]), results)
    if results["failed"]:
        raise SystemExit(f"failed on {part}: {results['failed']}")
    print(f"{' and '.join(agents)} on {part}: {time.monotonic() - started:.0f} s", flush=True)
    return results | {"scenario": LYFT} if part == LYFT else results


def run(agent: str, names: Iterable[str], jobs: int, lyft: str | None = None) -> None:
    """Store an agent's results on these suites and parts, in place of those that it had there."""
    groups = [parts_of(name) if name in SUITES else [name] for name in names]
    # A score's zero is stored beside its anchors, which may lack the figures by region.
    shipped = any(agent in (suite.zero, *suite.shown) for suite in SCORED.values())
    skipped = [*TASKS] * (agent == HINDSIGHT) + [*PROMISE_TASKS] * (
        agent not in SUITES[PROMISED].shown
    )
    skipped += [*TASKS, *EXTRAS] * (agent not in AGENTS)
    for part in dict.fromkeys(part for group in groups for part in group if part not in skipped):
        if part == LYFT and lyft is None:
            print(f"{agent} on {part}: skipped, since --lyft is not given")
            continue
        results = play([agent], part, jobs, lyft)
        path = agent_file(agent) if shipped and part in TASKS else STORE / agent_file(agent).name
        path = agent_file(agent, PROMISED) if part in PROMISE_TASKS else path
        write_packed(path, read_packed(path) | {part.removeprefix("promise/"): results}, METRICS)


def store_anchors(suite: str, jobs: int) -> None:
    """Store a new suite's anchors. They are never replaced, since published scores rest on them."""
    if (path := anchors_file(suite)).exists():
        raise SystemExit(f"{path} already exists")
    played = [play(SUITES[suite].anchors, part, jobs) for part in parts_of(suite)]
    write_packed(path, dict(zip(SUITES[suite].tasks, played, strict=True)))


def write_packed(path: Path, runs: Mapping[str, Results], metrics: Collection[str] = ()) -> None:
    """Write named runs for `read_packed`, one to a line, with these metrics or else with all."""

    def short(value: object, digits: int = DIGITS) -> object:
        if isinstance(value, dict):
            return {key: short(part, digits) for key, part in value.items()}
        if isinstance(value, list):
            return [short(part, digits) for part in value]
        return float(f"{value:.{digits}g}") if isinstance(value, float) else value

    def pack(entry: Results) -> dict[str, Any]:
        if "runs" in entry:  # a method, whose own episodes are only its runs' means
            return {"runs": {name: pack(run) for name, run in entry["runs"].items()}}
        names = [name for name in entry["episodes"][0] if not metrics or name in metrics]
        columns = {name: [short(one[name]) for one in entry["episodes"]] for name in names}
        kept = {key: part for key, part in entry.items() if key not in STATISTICS}
        kept |= {
            key: short(kept[key], FEWER_DIGITS) for key in ("regions", "breakdown") if key in kept
        }
        if "frontier" in entry:
            kept["frontier"] = [pack(point) for point in entry["frontier"]]
        return kept | {"episodes": columns}

    lines = []
    for name, run in runs.items():
        agents = {label: pack(entry) for label, entry in run["agents"].items()}
        packed = {**run, "seeds": [run["seeds"][0], len(run["seeds"])], "agents": agents}
        packed.pop("map", None)
        lines.append(f"{json.dumps(name)}: {json.dumps(packed, separators=(',', ':'))}")
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def stored_parts() -> dict[str, dict[str, Any]]:
    """Return each part's results, with every agent that is stored for it."""
    files = [*map(anchors_file, SCORED), *map(agent_file, AGENTS), *sorted(STORE.glob("*.json"))]
    stored = {str(file): read_packed(file) for file in files if file.exists()}
    parts = {}
    for part in TASKS | EXTRAS:
        # A task's trips were checked when it was played. Its digest also covers the agents' modes.
        same = {"scenario_digest": ""} if part in TASKS else {}
        joined = compare_results({f: own[part] | same for f, own in stored.items() if part in own})
        agents = {agent: joined["agents"][agent] for agent in AGENTS if agent in joined["agents"]}
        parts[part] = joined | {"agents": agents}
    return parts


def pages() -> dict[Path, str]:
    """Return the text of each page, with each table between its markers made anew."""
    parts = stored_parts()

    def scored(suite: str) -> Results:
        tasks = {task: parts[task] for task in SUITES[suite].tasks}
        return with_statistics(suite_header(suite) | {"tasks": tasks}, None)

    def costs(part: str, *left_out: str) -> Table:
        return shorter(leaderboards(parts[part])[0], "vs best delta, %", "gap closed", *left_out)

    suites = {name: scored(suite) for name, suite in ALIASES.items() if suite in SCORED}
    promise = run_suite(suite=PROMISED)
    on_manhattan, on_chicago = map(shorter, leaderboards(promise))
    tables = {
        "promise": promise_headline(promise),
        "promise_manhattan": on_manhattan,
        "promise_chicago": on_chicago,
        "headline": headline(suites["challenge"], parts[MANHATTAN]),
        "duel": duel(parts),
        "model_free": model_free(parts),
        "refused": refused(parts),
        "waiting": costs("manhattan-zones-waiting", *LEFT_OUT_OF_WAITING),
        "manhattan": costs(MANHATTAN, "vs paper, %"),
        "lyft": costs(LYFT),
    }
    for name, suite in suites.items():
        (table,) = leaderboards(suite)
        tables[name] = shorter(table, *suite["tasks"])
        tables[f"{name}_tasks"] = shorter(table, *tables[name].header[1:])
    return {
        page: re.sub(
            r"(<!-- results: (\w+) -->\n).*?(<!-- end -->)",
            lambda found: f"{found[1]}\n{markdown_of(tables[found[2]]).rstrip()}\n\n{found[3]}",
            page.read_text(encoding="utf-8"),
            flags=re.DOTALL,
        )
        for page in PAGES
    }


def shorter(table: Table, *left_out: str) -> Table:
    """Return a table without its notes, and without the columns of these names."""
    kept = [index for index, name in enumerate(table.header) if name not in left_out]
    header, *rows = ([row[index] for index in kept] for row in (table.header, *table.rows))
    return Table("", header, rows, [])


def headline(challenge: Results, manhattan: Results) -> Table:
    """Return a row for each of a few agents, with its score and its need for idle drivers."""
    rows = []
    for agent, origin in HEADLINE.items():
        if agent not in challenge["agents"]:
            continue
        score = estimate(challenge["agents"][agent], "score")
        idle = figure(manhattan["agents"].get(agent, {}).get("equal_service"), ".3f")
        rows.append(["general weights" if agent == GENERAL else agent, score, idle, origin])
    header = ["agent", "score on challenge", "idle drivers at equal service", "what it is"]
    return Table("", header, rows, [])


def promise_headline(results: Results) -> Table:
    """Return a row for each of a few agents, with the idle drivers that it needs in each city."""
    rows = []
    for agent, origin in PROMISE_HEADLINE.items():
        manhattan, chicago = (run["agents"][agent] for run in results["tasks"].values())
        row = {"agent": agent}
        for city, entry in {"Manhattan": manhattan, "Chicago": chicago}.items():
            row[f"idle drivers, {city}"] = figure(entry[PROMISE], ",.0f")
        churn = chicago.get("churn_at_promise", {}).values()
        row["moves and fleet changes, Chicago"] = " and ".join(f"{n:,.0f}" for n in churn) or "-"
        rows.append(row | {"what it is": origin})
    return Table.of("", rows, [])


def difference(run: Results, one: str, other: str) -> str:
    """Return one agent's paired difference in cost from another's, in percent, if it has one."""
    agents = run["agents"]
    if not {one, other} <= set(agents):
        return ""
    runs = ([own["episodes"] for own in training_runs(agents[label])] for label in (one, other))
    paired = summarize(*runs)
    return estimate(paired, "cost", "+z.1f", 100 / agents[other]["mean"]["cost"])


def duel(parts: Mapping[str, Results]) -> Table:
    """Return a row for each task, with the learner against `suggested` and `planner`."""
    rivals = {"hindsight": HINDSIGHT, "planner": "planner", "pathwise": "pathwise"}
    pairs = {f"{name} vs suggested": (agent, SUGGESTED) for name, agent in rivals.items()}
    pairs["general vs suggested"] = (GENERAL, SUGGESTED)
    pairs["pathwise vs planner"] = ("pathwise", "planner")
    rows = []
    for task in TASKS:
        run = parts[task]
        cost = f"{run['agents'][SUGGESTED]['mean']['cost']:,.0f}"
        rows.append([task, cost, *(difference(run, *pair) for pair in pairs.values())])
    return Table("", ["task", "suggested, $", *pairs], rows, [])


def model_free(parts: Mapping[str, Results]) -> Table:
    """Return how far each model-free learner goes from `suggested` to `pathwise` on each task."""
    rows = []
    for agent in MODEL_FREE:
        for task, run in parts.items():
            if agent not in run["agents"]:
                continue
            start, end = (run["agents"][one]["mean"]["cost"] for one in (SUGGESTED, "pathwise"))
            runs = training_runs(run["agents"][agent])
            costs = [fmean(episode["cost"] for episode in one["episodes"]) for one in runs]
            ways = [100 * (start - cost) / (start - end) for cost in costs]
            paired = [difference(run, agent, other) for other in (SUGGESTED, "pathwise")]
            steps, each = runs[0]["training"]["steps"], ", ".join(f"{way:z.0f}" for way in ways)
            rows.append([agent, task, f"{steps:,}", *paired, f"{fmean(ways):z.0f}", each])
    header = ["agent", "task", "steps", "vs suggested, %", "vs pathwise, %", "of the way, %"]
    return Table("", [*header, "by seed"], rows, [])


def refused(parts: Mapping[str, Results]) -> Table:
    """Return who is refused on the tasks that have fares, with a row for each task and agent."""
    columns = {"rides not served, %": "unserved_rate", "minutes lost, %": "lost_minutes_share"}

    def by_region(entry: Results) -> list[str]:
        if "regions" not in entry:
            return ["", ""]
        return [f"{100 * entry['worst_region_rate']:.1f}", str(entry["regions_over_delta"])]

    rows = [
        [
            task,
            agent,
            *(estimate(entry, one, ".1f", 100) for one in columns.values()),
            *by_region(entry),
        ]
        for task, run in parts.items()
        if run["settings"]["costs"].get("per_minute")
        for agent, entry in run["agents"].items()
        if agent in (PAPER, SUGGESTED, "planner", "pathwise")
    ]
    return Table("", ["task", "agent", *columns, "worst region, %", "regions over delta"], rows, [])


def main() -> None:
    """Do what the command line asks."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=("run", "page", "anchors"))
    parser.add_argument("names", nargs="*", help="agents, or a suite")
    parser.add_argument(
        "--only",
        nargs="+",
        action="extend",
        choices=[*SUITES, *TASKS, *PROMISE_TASKS, *EXTRAS],
        type=lambda name: ALIASES.get(name, name),
        metavar="PART",
        help=f"run just these suites, tasks or extras ({', '.join(EXTRAS)}), in this order",
    )
    parser.add_argument(
        "--lyft", metavar="DIR", help="the imported Lyft trips, or they are skipped"
    )
    parser.add_argument("--runs", metavar="DIR", help="the training runs of a model-free agent")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    known = {"run": (*AGENTS, PROMISE_LEARNER), "anchors": SUITES, "page": ()}[arguments.command]
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(
            f"{arguments.command} takes {', '.join(known) or 'no names'}, not {unknown[0]}"
        )
    for name in arguments.names:
        if arguments.command == "anchors":
            store_anchors(name, arguments.jobs)
        elif name in MODEL_FREE:
            # From within their folder, the runs are stored under names that hold on any machine.
            with contextlib.chdir(arguments.runs or parser.error(f"{name} needs --runs")):
                run(name, arguments.only or [ALIASES["challenge"]], arguments.jobs)
        else:
            usual = [*EXTRAS] if name in WEAK + RULES else [*SUITES, *EXTRAS]
            run(name, arguments.only or usual, arguments.jobs, arguments.lyft)
    for page, text in pages().items() if arguments.command != "anchors" else ():
        write_text(page, text)


if __name__ == "__main__":
    main()
