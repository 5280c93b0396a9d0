"""Results as rows of text, for the terminal, Markdown and HTML alike."""

import json
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from bookahead_baselines.benchmark.reports._notes import (
    marks,
    promise_notes,
    run_notes,
    suite_notes,
)
from bookahead_baselines.benchmark.results._document import (
    SUGGESTED,
    TUNED_PAPER,
    Results,
    judges_promise,
    references,
    runs_of,
    training_runs,
)
from bookahead_baselines.benchmark.results._equal_service import has_frontier
from bookahead_gym.support.text import printable

_SHORT_NAMES = {TUNED_PAPER: "best delta"}


class _Column(NamedTuple):
    """How a run's table shows a metric."""

    heading: str
    setting: str | None = None  # the setting or the cost that must be on, for it to be shown
    form: str = ".0f"
    factor: float = 1


_COLUMNS = {
    "blocking_rate": _Column("blocked, %", None, ".2f", 100),
    "missed_rate": _Column("missed, %", None, ".2f", 100),
    "idle_per_region": _Column("idle per region", None, ".1f"),
    "mean_wait": _Column("mean wait, s", "max_wait"),
    "wait_p95": _Column("95% wait, s", "max_wait"),
    "late": _Column("late", "grace"),
    "mean_delay": _Column("mean delay, s", "grace"),
    "declined": _Column("declined", "booking_control"),
    "unserved_rate": _Column("not served, %", "booking_control", ".2f", 100),
    "empty_share": _Column("empty, %", "reach", ".1f", 100),
    "lost_minutes_share": _Column("minutes lost, %", "per_minute", ".2f", 100),
    "worst_blocking_rate": _Column("worst region blocked, %", "per_minute", ".1f", 100),
}


class Table(NamedTuple):
    """A table as plain text, whose first column names the agents."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]

    @classmethod
    def of(cls, title: str, rows: Sequence[Mapping[str, str]], notes: Iterable[str]) -> "Table":
        """Return the table of rows whose cells go by heading, with users' text made printable."""
        header = list(dict.fromkeys(heading for row in rows for heading in row)) or ["agent"]
        cells = [[printable(row.get(heading, "")) for heading in header] for row in rows]
        return cls(printable(title), [*map(printable, header)], cells, [*map(printable, notes)])


def leaderboards(results: Results, *, brief: bool = False, whole: bool = False) -> list[Table]:
    """Return a suite's scores or its tables on the promise, or else each run's table.

    A run's table on the promise follows it if the tables are to be `whole`, if there is a frontier,
    or if there are fares, under which an agent may gain by giving up on a region.
    """
    runs = runs_of(results)
    if judges_promise(results):
        return [table for run in runs for table in promise_tables(run, results["suite"])]
    if "suite" in results:
        return [_suite_table(results)]
    tables = []
    for run in runs:
        traced = any(map(has_frontier, run["agents"].values()))
        wanted = not brief and (whole or traced or run["settings"]["costs"].get("per_minute"))
        tables += [run_table(run, brief=brief), *(promise_tables(run) if wanted else [])]
    return tables


def run_table(run: Results, *, brief: bool = False) -> Table:
    """Return the table of costs and service under one set of settings.

    A `brief` one has one column of differences, and one on service: the share of rides not served.
    """
    agents, versus = run["agents"], run["versus"]
    others = references(agents, versus) if len(agents) > 1 else []
    if versus in others:
        others = [label for label in others if label in (versus, SUGGESTED)]
    if brief:
        others = others[:1] if versus else others[-1:]  # where `suggested` is the last
    metrics = ["idle_per_region", "unserved_rate"] if brief else _shown_metrics(run)
    rows = []
    for label, entry in agents.items():
        row = {"agent": label + marks([entry]), "cost, $": estimate(entry, "cost", ",.0f")}
        for other in others:
            base = agents[other]["mean"]["cost"] * (other != label)
            cell = estimate(entry["versus"][other], "cost", "+z.1f", 100 / base) if base else ""
            row[f"vs {_SHORT_NAMES.get(other, other)}, %"] = cell
        if "gap_closed" in entry and not brief:
            row["gap closed"] = f"{entry['gap_closed']:z.0%}"
        for metric in metrics:
            heading, _, form, factor = _COLUMNS[metric]
            row[heading] = estimate(entry, metric, form, factor) if metric in entry["mean"] else ""
        if "equal_service" in entry:
            row["idle at equal service"] = figure(entry["equal_service"], ".3f")
        rows.append(row)
    return Table.of(_title(run), rows, run_notes(run, paired=bool(others), brief=brief))


def promise_tables(run: Results, suite: str | None = None) -> list[Table]:
    """Return the table on the promise to each region, if the results have figures by region.

    As the table of a `suite`, it also has the notes on the agents.
    """
    rows = []
    for label, entry in run["agents"].items():
        if "regions" not in entry:
            continue
        row = {"agent": label + marks([entry])}
        row["worst region, %"] = f"{100 * entry['worst_region_rate']:.2f}"
        row["regions over delta"] = (
            f"{entry['regions_over_delta']:,} of {len(entry['regions']['requests']):,}"
        )
        row["idle at promise"] = figure(entry["idle_at_promise"], ",.1f")
        if "relative_idle_at_promise" in entry:
            row["relative"] = figure(entry["relative_idle_at_promise"], ".3f")
        for name, count in entry.get("churn_at_promise", {}).items():
            row[name.replace("_", " ")] = f"{count:,.0f}"
        rows.append(row)
    title = f"The {f'suite {suite}' if suite else 'promise'} on {_title(run)}"
    return [Table.of(title, rows, promise_notes(run, alone=bool(suite)))] if rows else []


def _title(run: Results) -> str:
    varied = [f"{name}={json.dumps(value)}" for name, value in run.get("varied", {}).items()]
    seeds = run["seeds"]
    count = f"{len(seeds)} episode{'s' * (len(seeds) > 1)} from seed {seeds[0]}"
    return ", ".join([run["scenario"], *varied, count])


def _shown_metrics(run: Results) -> list[str]:
    """Return the metrics that a run's settings call for, or its frontiers and service levels."""
    on = {None: True, **run["settings"]["costs"], **run["settings"]}
    metrics = [metric for metric, column in _COLUMNS.items() if on.get(column.setting)]
    played = [entry for entry in run["agents"].values() if not {"stored", "bound"} & set(entry)]
    if all("regions" in entry for entry in played):  # whose table on the promise says it better
        metrics = [metric for metric in metrics if metric != "worst_blocking_rate"]
    on_service = any({"equal_service", "service"} & set(entry) for entry in run["agents"].values())
    return metrics + ["unserved_rate"] * on_service


def _suite_table(results: Results) -> Table:
    agents, tasks, zero = results["agents"], results["tasks"], results["zero"]
    rival = results["versus"] if results["versus"] in agents else zero
    others = [one for one in dict.fromkeys((SUGGESTED, rival)) if one in agents and one != zero]
    rows = []
    for label, entry in agents.items():
        row = {"agent": label + marks([run["agents"][label] for run in tasks.values()])}
        row["partial score" if results["partial"] else "mean score"] = estimate(entry, "score")
        row["IQM"] = estimate(entry, "iqm")
        for other in others:
            gain = estimate(entry["versus"][other], "score", "+z.1f")
            row[f"vs {other}"] = "" if label == other else gain
        chance = "" if label == rival else _probability(entry["versus"][rival])
        row[f"P(beats {_SHORT_NAMES.get(rival, rival)})"] = chance
        rows.append(row | {task: f"{entry['mean'][task]:z.1f}" for task in tasks})
    extent = (
        f"partial: {len(tasks)} of its " * results["partial"] + f"{results['task_count']} tasks"
    )
    return Table.of(f"The suite {results['suite']}, {extent}", rows, suite_notes(results, others))


def lever_tables(results: Results) -> list[Table]:
    """Return the table of each agent's environment, modes and time, if the results record them."""
    played: dict[str, list[Results]] = {}
    for run in runs_of(results):
        for label, entry in run["agents"].items():
            if own := [one for one in training_runs(entry) if "levers" in one]:
                played.setdefault(label, []).extend(own)
    levers = [run["levers"] for runs in played.values() for run in runs]
    names = dict.fromkeys(name for one in levers for name in one if one[name])
    rows = []
    for label, runs in played.items():
        row, decisions = {"agent": label}, [run["decisions"] for run in runs]
        for name in names:
            values = dict.fromkeys(_lever(run["levers"].get(name)) for run in runs)
            row[name] = " or ".join(filter(None, values))
        seconds = fmean([run["seconds_per_decision"] for run in runs], decisions)
        row["decisions an episode"] = f"{fmean(decisions):,.0f}"
        rows.append(row | {"ms a decision": f"{1000 * seconds:,.3f}"})
    return (
        [Table.of("Levers and time", rows, ["The time is wall time in predict."])] if rows else []
    )


def estimate(summary: Results, metric: str, form: str = "z.1f", factor: float = 1) -> str:
    """Return a metric's mean times `factor`, as in "12.3 ± 0.4" if it has an interval."""
    mean, interval = summary["mean"][metric], summary["ci95"][metric]
    margin = f" ± {(interval[1] - mean) * factor:{form.lstrip('+')}}" if interval else ""
    return f"{mean * factor:{form}}{margin}"


def figure(found: Results | None, form: str) -> str:
    """Return one `mean` with its `ci95`, such as `equal_service`, or a dash if there is none."""
    return estimate({key: {"": part} for key, part in found.items()}, "", form) if found else "-"


def _probability(difference: Results) -> str:
    """Return the probability of improvement with its interval's ends, as 0 and 1 cut it short."""
    mean, interval = difference["mean"]["improvement"], difference["ci95"]["improvement"]
    return f"{mean:.2f}" + (f" ({interval[0]:.2f} to {interval[1]:.2f})" if interval else "")


def _lever(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(value)
    return "" if value is None else str(value).removeprefix("BookAhead/")
