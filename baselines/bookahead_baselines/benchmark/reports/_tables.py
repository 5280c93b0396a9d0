"""Results as rows of text, for the terminal, Markdown and HTML alike."""

import json
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

from bookahead_baselines._registry import HINDSIGHT
from bookahead_baselines.benchmark.reports._notes import agent_notes, gain_notes, interval_notes
from bookahead_baselines.benchmark.results._document import (
    SUGGESTED,
    TUNED_PAPER,
    Results,
    copied_env,
    references,
    runs_of,
    service_reference,
    training_runs,
)
from bookahead_baselines.benchmark.results._suites import SUITES
from bookahead_gym.support.text import printable

_SHORT_NAMES = {TUNED_PAPER: "best delta"}


class _Column(NamedTuple):
    """A column that a run's table has only if a setting, or a cost, is on."""

    setting: str
    heading: str
    metric: str
    form: str = ".0f"
    factor: float = 1


_UNSERVED = _Column("booking_control", "not served, %", "unserved_rate", ".2f", 100)
_OPTIONAL_COLUMNS = (
    _Column("max_wait", "mean wait, s", "mean_wait"),
    _Column("max_wait", "95% wait, s", "wait_p95"),
    _Column("grace", "late", "late"),
    _Column("grace", "mean delay, s", "mean_delay"),
    _Column("booking_control", "declined", "declined"),
    _UNSERVED,
    _Column("reach", "empty, %", "empty_share", ".1f", 100),
    _Column("per_minute", "minutes lost, %", "lost_minutes_share", ".2f", 100),
    _Column("per_minute", "worst region blocked, %", "worst_blocking_rate", ".1f", 100),
)


class Table(NamedTuple):
    """A table as plain text, whose first column names the agents."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def leaderboards(results: Results, *, brief: bool = False) -> list[Table]:
    """Return a suite's table of scores, or else a table for each run."""
    if "suite" in results:
        return [_suite_table(results)]
    return [run_table(run, brief=brief) for run in runs_of(results)]


def run_table(run: Results, *, brief: bool = False) -> Table:
    """Return the table of costs and service under one set of settings.

    A `brief` one has one column of differences, and one on service: the share of rides not served.
    """
    agents, seeds = run["agents"], run["seeds"]
    others = _shown_references(run) if len(agents) > 1 else []
    has_frontier = any("equal_service" in entry for entry in agents.values())
    if brief:
        others = others[:1] if run.get("versus") else others[-1:]  # where `suggested` is the last
        has_gap, rates, optional = False, {}, [_UNSERVED]
    else:
        has_gap = any("gap_closed" in entry for entry in agents.values())
        rates = {"blocked, %": "blocking_rate", "missed, %": "missed_rate"}
        optional = _optional_columns(run)
    header = ["agent", "cost, $", *(f"vs {_SHORT_NAMES.get(one, one)}, %" for one in others)]
    header += ["gap closed"] * has_gap + [*rates, "idle per region"]
    header += [column.heading for column in optional] + ["idle at equal service"] * has_frontier

    def cell(summary: Results, metric: str, form: str, factor: float = 1) -> str:
        # Format 1 gave one episode an interval of no width.
        return format_estimate(summary, metric, form, factor, with_interval=len(seeds) > 1)

    rows = []
    for label, entry in agents.items():
        row = [label + _marked([entry]), cell(entry, "cost", ",.0f")]
        for other in others:
            base = agents[other]["mean"]["cost"]
            shown = base and other != label
            row.append(cell(entry["versus"][other], "cost", "+z.1f", 100 / base) if shown else "")
        row += [f"{entry['gap_closed']:z.0%}"] if has_gap else []
        row += [cell(entry, rate, ".2f", 100) for rate in rates.values()]
        row.append(cell(entry, "idle_per_region", ".1f"))
        for _, _, metric, form, factor in optional:
            row.append(cell(entry, metric, form, factor) if metric in entry["mean"] else "")
        rows.append(row + [format_equal_service(entry)] * has_frontier)
    notes = interval_notes(run, paired=bool(others)) + gain_notes(run) + agent_notes([run])
    if has_frontier and (paper := service_reference(agents, run.get("versus"))):
        notes.append(
            "Idle at equal service is the idle drivers that an agent's frontier needs, over those "
            f"of {paper}, to leave the same share of rides unserved on the frontier's episodes."
        )
    if has_gap:
        notes.append("Gap closed is the share of the way from the paper's cost to hindsight's.")
    varied = [f"{name}={json.dumps(value)}" for name, value in run.get("varied", {}).items()]
    count = f"{len(seeds)} episode{'s' * (len(seeds) > 1)} from seed {seeds[0]}"
    title = ", ".join([run["scenario"], *varied, count])
    return _table(title, header, rows, notes + _failures(run))


def _optional_columns(run: Results) -> list[_Column]:
    """Return the columns that a run's settings call for, or its frontiers and service levels."""
    settings = run["settings"]["costs"] | run["settings"]
    columns = [column for column in _OPTIONAL_COLUMNS if settings.get(column.setting)]
    on_service = any({"equal_service", "service"} & set(entry) for entry in run["agents"].values())
    return columns + [_UNSERVED] * (on_service and _UNSERVED not in columns)


def lever_tables(results: Results) -> list[Table]:
    """Return the table of each agent's environment, modes and time, if the results record them."""
    played: dict[str, list[Results]] = {}
    for run in runs_of(results):
        for label, entry in run["agents"].items():
            if own := [one for one in training_runs(entry) if "levers" in one]:
                played.setdefault(label, []).extend(own)
    if not played:
        return []
    levers = [run["levers"] for runs in played.values() for run in runs]
    names = list(dict.fromkeys(name for one in levers for name in one if one[name]))
    rows = []
    for label, runs in played.items():
        values = (dict.fromkeys(_lever(run["levers"].get(n)) for run in runs) for n in names)
        decisions = [run["decisions"] for run in runs]
        seconds = fmean([run["seconds_per_decision"] for run in runs], decisions)
        times = [f"{fmean(decisions):,.0f}", f"{1000 * seconds:,.3f}"]
        rows.append([label, *(" or ".join(filter(None, own)) for own in values), *times])
    header = ["agent", *names, "decisions an episode", "ms a decision"]
    return [_table("Levers and time", header, rows, ["The time is wall time in predict."])]


def format_estimate(
    summary: Results, metric: str, form: str, factor: float = 1, *, with_interval: bool = True
) -> str:
    """Return a metric's mean times `factor`, as in "12.3 ± 0.4" if it has an interval."""
    mean, interval = summary["mean"][metric], summary["ci95"][metric]
    text = f"{mean * factor:{form}}"
    if not (with_interval and interval):
        return text
    return f"{text} ± {max(abs(end - mean) for end in interval) * factor:{form.lstrip('+')}}"


def _suite_table(results: Results) -> Table:
    agents, tasks, zero = results["agents"], results["tasks"], results["zero"]
    rival = results["versus"] if results["versus"] in agents else zero
    # Each column of paired differences: its heading, the other agent, the metric and its form.
    others = [one for one in dict.fromkeys((SUGGESTED, rival)) if one in agents and one != zero]
    paired = [(f"vs {one}", one, "score", "+z.1f") for one in others]
    paired.append((f"P(beats {_SHORT_NAMES.get(rival, rival)})", rival, "improvement", ".2f"))
    partial = results.get("partial", False)
    header = ["agent", "partial score" if partial else "mean score", "IQM"]
    header += [*(heading for heading, *_ in paired), *tasks]
    rows = []
    for label, entry in agents.items():
        row = [label + _marked([run["agents"][label] for run in tasks.values()])]
        row += [format_estimate(entry, key, "z.1f") for key in ("score", "iqm")]
        for _, other, metric, form in paired:
            row.append(
                "" if label == other else format_estimate(entry["versus"][other], metric, form)
            )
        rows.append(
            row + [format_estimate(entry, task, "z.1f", with_interval=False) for task in tasks]
        )
    notes = [
        f"A task's score is 0 at {zero} and 100 at hindsight. IQM is the interquartile mean, "
        f"{'a column headed vs is the paired difference in mean score, ' * bool(others)}and P is "
        "the chance of costing less in the same episode of a random task. Intervals are 95%, from "
        "a bootstrap that is stratified by task."
    ]
    extent = f"{len(tasks)} tasks"
    if partial:
        extent = f"partial: {len(tasks)} of its {len(SUITES[results['suite']].tasks)} tasks"
        notes.append("A partial score is the mean of these tasks alone, and is not the suite's.")
    if replayed := [task for task, run in tasks.items() if "replay" in run]:
        notes.append(
            f"On {' and '.join(replayed)} each test day is played once, and days are resampled."
        )
    # The notes of the anchors and of the stored rows stand under each task's table.
    played = [
        {
            **run,
            "agents": {
                label: {"levers": entry["levers"]} if "stored" in entry or label == zero else entry
                for label, entry in run["agents"].items()
                if label in agents and label != HINDSIGHT
            },
        }
        for run in tasks.values()
    ]
    notes += gain_notes(results) + agent_notes(played) + _failures(results)
    return _table(f"The suite {results['suite']}, {extent}", header, rows, notes)


def format_equal_service(entry: Results) -> str:
    """Return an entry's cell: empty if it has no frontier, and a dash if that gives no answer."""
    if not (found := entry.get("equal_service")):
        return "-" * ("equal_service" in entry)
    return format_estimate({key: {"ratio": part} for key, part in found.items()}, "ratio", ".3f")


def _shown_references(run: Results) -> list[str]:
    """Return the agents that get a column of differences: all, or `versus` and `suggested`."""
    found = references(run["agents"], run.get("versus"))
    chosen = run.get("versus")
    return [label for label in found if chosen not in found or label in (chosen, SUGGESTED)]


def _marked(entries: list[Results]) -> str:
    """Return what follows an agent's label, given its entry in each run that the row covers."""
    if kinds := [entry["bound"]["kind"] for entry in entries if "bound" in entry]:
        return " (no bound)" if "none" in kinds else " (bound)"
    if any(map(copied_env, entries)):
        return " (copies its env)"
    return " (stored)" if "stored" in entries[0] else ""


def _lever(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(value)
    return "" if value is None else str(value).removeprefix("BookAhead/")


def _failures(run: Results) -> list[str]:
    return [f"{label} failed: {error}" for label, error in run["failed"].items()]


def _table(title: str, header: list[str], rows: list[list[str]], notes: list[str]) -> Table:
    def text(cells: Iterable[str]) -> list[str]:
        return [printable(cell) for cell in cells]

    return Table(printable(title), text(header), [text(row) for row in rows], text(notes))
