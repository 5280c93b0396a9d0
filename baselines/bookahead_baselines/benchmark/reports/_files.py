"""Results as files: JSON, CSV, Markdown and HTML."""

import base64
import csv
import html
import io
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template
from typing import Any

from bookahead_baselines.benchmark.reports._explanation import Comparison
from bookahead_baselines.benchmark.reports._tables import (
    Table,
    leaderboards,
    lever_tables,
    promise_tables,
    run_table,
)
from bookahead_baselines.benchmark.results._document import Results, judges_promise, runs_of
from bookahead_baselines.benchmark.results._migration import up_to_date
from bookahead_gym.support.files import atomic_path, write_text
from bookahead_gym.support.plotting import any_script
from bookahead_gym.support.text import printable

# The JSON is written last, so that it marks a whole report.
REPORT_FILES = ("episodes.csv", "table.md", "report.html", "frontier.png", "results.json")

_PAGE = Template("""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>$title</title><style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white }
.scroll, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100% }
th, td { padding: .3rem .6rem; text-align: right; white-space: nowrap;
         border-bottom: 1px solid #ddd }
th { white-space: normal; vertical-align: bottom }
th:first-child, td:first-child { text-align: left }
ul { color: #555; font-size: 13px; padding-left: 1.2rem }
img { max-width: 100%; margin: .8rem 0 }
summary { cursor: pointer; margin: .4rem 0 }
</style></head><body><h1>bookahead-gym benchmark</h1>
$body
</body></html>
""")


def write_report(
    results: Results, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write `results.json`, `episodes.csv`, `table.md`, `report.html` and `frontier.png`.

    In a sweep or a suite, the HTML has every frontier and the PNG has the first. The HTML also
    explains each agent's difference from the reference, which is `versus` if that was given.

    Args:
        results: from `run_benchmark`, `run_suite` or `compare_results`, or from a `results.json`.
        folder: where to write. It is made if need be.
        overwrite: replace files that are already there, which is otherwise an error.
    """
    from bookahead_baselines.benchmark.reports._frontier import frontier_figure

    results = up_to_date(results)
    episodes, markdown, page, picture, document = paths = [Path(folder, n) for n in REPORT_FILES]
    for path in paths:
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} already exists; use overwrite to replace it")
    opening = leaderboards(results) if "suite" in results else []
    tables, levers, by_promise = list[Table](), lever_tables(results), judges_promise(results)
    body, pictures = [*map(_html_table, opening)], []
    for run in runs_of(results):
        own = [run_table(run), *([] if by_promise else promise_tables(run))]
        delta = run["settings"]["delta"] if by_promise else None
        pictures.append(_png(frontier_figure(run["agents"], own[0].title, delta), 130))
        body += [
            *map(_html_table, own),
            _image(pictures[-1], "Rides not served against idle drivers"),
        ]
        if comparison := Comparison.of(run):
            by_kind = [comparison.by_kind()] if comparison.labels else []
            body += [*map(_html_table, by_kind), *_explanations(comparison)]
            own += by_kind
        details = {key: run[key] for key in ("settings", "scenario_digest", "versions")}
        body.append(_folded("Settings and versions", _tag("pre", json.dumps(details, indent=1))))
        tables += own
    body += map(_html_table, levers)
    write_text(episodes, _episodes_csv(results))
    write_text(markdown, "\n".join(map(_section, [*opening, *tables, *levers])))
    title = html.escape((opening + tables)[0].title)
    write_text(page, _PAGE.substitute(title=title, body="\n".join(body)))
    with atomic_path(picture) as draft:
        draft.write_bytes(pictures[0])
    write_text(document, json.dumps(results, indent=1) + "\n")


def markdown_table(results: Results) -> str:
    """Return the leaderboard and its notes as Markdown.

    Where there is a frontier or there are fares, the table on the promise follows it.

    Args:
        results: as for `write_report`, which adds a table of levers and times.
    """
    return "\n".join(map(_section, leaderboards(up_to_date(results))))


def markdown_of(table: Table) -> str:
    """Return a table and its notes as Markdown, without its title."""

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(_escaped, cells))} |"

    _, *columns = zip(table.header, *table.rows, strict=True)
    worded = [any(cell[:1].isalpha() for cell in cells) for _, *cells in columns]
    rule = "|---|" + "".join("---|" if left else "--:|" for left in worded)
    lines = [line(table.header), rule, *map(line, table.rows), "", _escaped(" ".join(table.notes))]
    return "\n".join(lines) + "\n"


def _section(table: Table) -> str:
    return f"### {_escaped(table.title)}\n\n{markdown_of(table)}"


def _escaped(words: str) -> str:
    return re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_", r"\\\g<0>", html.escape(words, quote=False))


def _episodes_csv(results: Results) -> str:
    """Return a row for each episode of each agent, and of each training run of a method."""
    rows = []
    for run in runs_of(results):
        where = {"task": run["scenario"]} if "suite" in results else run.get("varied", {})
        for label, entry in run["agents"].items():
            for name, own in entry.get("runs", {None: entry}).items():
                keys = where if name is None else {"run": name, **where}
                for seed, episode in zip(run["seeds"], own["episodes"], strict=True):
                    rows.append({"agent": label, "seed": seed, **keys, **episode})
    return csv_text(rows, first=("agent", "seed"))


def _explanations(comparison: Comparison) -> list[str]:
    """Return a picture for each agent that was played, or else for each stored one, and a table."""
    from bookahead_baselines.benchmark.reports._maps import agent_figure

    run, reference, labels = comparison
    drawn = [label for label in labels if "stored" not in run["agents"][label]] or labels
    about = "{}: its regions against delta, and its differences in time and on the map"
    images = [
        _image(_png(agent_figure(comparison, label), 100), about.format(printable(label)))
        for label in drawn or [reference]
    ]
    return [*images, _folded("Every region", _html_table(comparison.by_region()))]


def _png(figure: Any, dpi: int) -> bytes:
    with any_script():
        figure.savefig(png := io.BytesIO(), dpi=dpi)
    return png.getvalue()


def _image(png: bytes, words: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img alt="{html.escape(words)}" src="{source}">'


def _folded(summary: str, markup: str) -> str:
    return f"<details>{_tag('summary', summary)}{markup}</details>"


def _html_table(table: Table) -> str:
    lines = [[_tag("th", cell) for cell in table.header]]
    lines += [[_tag("td", cell) for cell in row] for row in table.rows]
    rows = "\n".join(f"<tr>{''.join(line)}</tr>" for line in lines)
    notes = "".join(_tag("li", note) for note in table.notes)
    scrolling = f'<div class="scroll"><table>\n{rows}\n</table></div>'
    return f"{_tag('h2', table.title)}\n{scrolling}<ul>{notes}</ul>"


def _tag(name: str, words: str) -> str:
    return f"<{name}>{html.escape(words)}</{name}>"


def csv_text(rows: Sequence[Mapping[str, object]], first: Sequence[str] = ()) -> str:
    """Return rows as CSV. The columns are those in `first`, then every other that a row has."""
    columns = dict.fromkeys([*first, *(name for row in rows for name in row)])
    writer = csv.DictWriter(out := io.StringIO(), list(columns))
    writer.writerow({name: _csv_cell(name) for name in columns})
    writer.writerows({name: _csv_cell(value) for name, value in row.items()} for row in rows)
    return out.getvalue()


def _csv_cell(value: object) -> object:
    """Disarm text that a spreadsheet would run as a formula, or a terminal obey as an escape."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
