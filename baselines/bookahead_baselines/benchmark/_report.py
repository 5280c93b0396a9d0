"""Results as files: JSON, CSV, Markdown and HTML."""

import base64
import html
import io
import json
import os
import re
from pathlib import Path

from bookahead_baselines.benchmark._csv import csv_text
from bookahead_baselines.benchmark._running import FORMAT
from bookahead_baselines.benchmark._tables import Results, Table, leaderboards, runs_of
from bookahead_gym import _checks
from bookahead_gym._files import atomic_path, write_text

# The JSON is written last, so that it marks a whole report.
REPORT_FILES = ("episodes.csv", "table.md", "report.html", "frontier.png", "results.json")

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100% }
th, td { padding: .3rem .6rem; text-align: right; white-space: nowrap;
         border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
ul { color: #555; font-size: 13px; padding-left: 1.2rem }
img { max-width: 100% }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
"""


def write_report(
    results: Results, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write `results.json`, `episodes.csv`, `table.md`, `report.html` and `frontier.png`.

    `results` come from `run_benchmark`, or from reading a `results.json`. In a sweep, the HTML has
    every frontier and the PNG has the first.
    """
    from bookahead_baselines.benchmark._frontier import frontier_figure

    _checks.whole("the results' format", results.get("format"), 1, FORMAT)
    paths = [Path(folder) / name for name in REPORT_FILES]
    for path in paths:
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} already exists; use overwrite to replace it")
    tables, pictures = leaderboards(results), []
    for table, run in zip(tables, runs_of(results), strict=True):
        frontier_figure(run["agents"], table.title).savefig(png := io.BytesIO(), dpi=130)
        pictures.append(png.getvalue())
    write_text(paths[0], _csv(results))
    write_text(paths[1], markdown_table(results))
    write_text(paths[2], _html(results, tables, pictures))
    with atomic_path(paths[3]) as draft:
        draft.write_bytes(pictures[0])
    write_text(paths[4], json.dumps(results, indent=1) + "\n")


def markdown_table(results: Results) -> str:
    """The leaderboard, as Markdown."""

    def text(words: str) -> str:
        return re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_", r"\\\g<0>", html.escape(words, quote=False))

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(text, cells))} |"

    parts = []
    for title, header, rows, notes in leaderboards(results):
        rule = "|---|" + "--:|" * (len(header) - 1)
        table = "\n".join([line(header), rule, *map(line, rows)])
        parts.append(f"### {text(title)}\n\n{table}\n\n{text(' '.join(notes))}\n")
    return "\n".join(parts)


def _csv(results: Results) -> str:
    rows = [
        {"agent": label, "seed": seed, **run.get("varied", {}), **episode}
        for run in runs_of(results)
        for label, entry in run["agents"].items()
        for seed, episode in zip(results["seeds"], entry["episodes"], strict=True)
    ]
    return csv_text(rows, first=("agent", "seed"))


def _html(results: Results, tables: list[Table], pictures: list[bytes]) -> str:
    def tag(name: str, words: str) -> str:
        return f"<{name}>{html.escape(words)}</{name}>"

    body = [tag("h1", "bookahead-gym benchmark")]
    for table, run, png in zip(tables, runs_of(results), pictures, strict=True):
        lines = [[tag("th", cell) for cell in table.header]]
        lines += [[tag("td", cell) for cell in row] for row in table.rows]
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        details = {key: results[key] for key in ("scenario_digest", "versions")}
        body += [
            tag("h2", table.title),
            '<div class="scroll"><table>',
            *(f"<tr>{''.join(line)}</tr>" for line in lines),
            f"</table></div><ul>{''.join(tag('li', note) for note in table.notes)}</ul>",
            f'<img alt="Rides not served against idle drivers, for each agent" src="{source}">',
            "<details><summary>Settings and versions</summary>",
            tag("pre", json.dumps({"settings": run["settings"], **details}, indent=1)),
            "</details>",
        ]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"{tag('title', tables[0].title)}<style>{_STYLE}</style>"
    page = "\n".join(body)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{page}\n</body></html>\n'
