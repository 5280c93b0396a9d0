"""The leaderboard as rows of text, for the terminal, Markdown and HTML alike."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from bookahead_baselines.benchmark._statistics import PAPER, TUNED_PAPER
from bookahead_gym._text import printable

Results = Mapping[str, Any]


class Table(NamedTuple):
    """One combination of settings. The first column is the agent, and the others are figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def runs_of(results: Results) -> list[Results]:
    """Each combination's `settings`, `agents` and `failed`: one, unless it was a sweep."""
    return list(results.get("sweep", [results]))


def describe_varied(run: Results) -> str:
    """Such as `book_ahead=0.3, delta=0.01`."""
    return ", ".join(f"{name}={json.dumps(value)}" for name, value in run.get("varied", {}).items())


def leaderboards(results: Results) -> list[Table]:
    """A table for each run."""
    return [_leaderboard(results, run) for run in runs_of(results)]


def _leaderboard(results: Results, run: Results) -> Table:
    agents, seeds = run["agents"], results["seeds"]
    references = [label for label in (PAPER, TUNED_PAPER) if label in agents and len(agents) > 1]
    has_gap = any("gap_closed" in entry for entry in agents.values())
    header = ["agent", "cost, $"]
    header += ["vs paper, %" if label == PAPER else "vs best delta, %" for label in references]
    header += ["gap closed"] * has_gap + ["blocked, %", "missed, %", "idle per region"]

    def figure(summary: Results, metric: str, factor: float, form: str) -> str:
        mean, (low, high) = summary["mean"][metric] * factor, summary["ci95"][metric]
        half = f" ± {(high - low) / 2 * factor:{form.lstrip('+')}}" if len(seeds) > 1 else ""
        return f"{mean:{form}}{half}"

    rows, notes = [], []
    for label, entry in agents.items():
        row = [printable(label) + " (bound)" * ("bound" in entry), figure(entry, "cost", 1, ",.0f")]
        for other in references:
            base = agents[other]["mean"]["cost"]
            shown = base and other != label
            row.append(figure(entry["versus"][other], "cost", 100 / base, "+.1f") if shown else "")
        row += [f"{entry['gap_closed']:.0%}"] if has_gap else []
        row += [figure(entry, rate, 100, ".2f") for rate in ("blocking_rate", "missed_rate")]
        rows.append([*row, figure(entry, "idle_per_region", 1, ".1f")])
        if "tuned" in entry:
            notes.append(f"{label} is delta {entry['tuned']['delta']:g}, chosen on other seeds.")
        if "bound" in entry:
            notes.append(f"{label} is {entry['bound']['note']}.")
            if entry["bound"]["kind"] == "none":
                rows[-1][0] = f"{printable(label)} (no bound)"
    if len(seeds) > 1:
        paired = ", paired by episode for differences" if references else ""
        notes.insert(0, f"Means with 95% intervals{paired}.")
    if has_gap:
        notes.append("Gap closed is the share of the way from the paper's cost to hindsight's.")
    notes += [f"{label} failed: {error}" for label, error in run["failed"].items()]
    count = f"{len(seeds)} episode{'s' * (len(seeds) > 1)} from seed {seeds[0]}"
    title = ", ".join(filter(None, (results["scenario"], describe_varied(run), count)))
    return Table(printable(title), header, rows, [printable(note) for note in notes])
