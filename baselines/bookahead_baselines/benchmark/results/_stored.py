"""The compact files in which the project stores runs: episodes by column, and no statistics."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bookahead_baselines.benchmark.results._document import STATISTICS, Entry, Results, method_entry
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_gym.support.files import write_text

STORED = Path(__file__).with_name("stored")  # those that come with the package

_DIGITS = 9


def write_packed(path: Path, runs: Mapping[str, Results], metrics: Collection[str] = ()) -> None:
    """Write named runs, one to a line, with these metrics or else with all."""

    def pack(entry: Results) -> dict[str, Any]:
        if "runs" in entry:  # a method, whose own episodes are only its runs' means
            return {"runs": {name: pack(run) for name, run in entry["runs"].items()}}
        names = [name for name in entry["episodes"][0] if not metrics or name in metrics]
        columns = {name: [_short(one[name]) for one in entry["episodes"]] for name in names}
        kept = {key: part for key, part in entry.items() if key not in STATISTICS}
        if "frontier" in entry:
            kept["frontier"] = [pack(point) for point in entry["frontier"]]
        return kept | {"episodes": columns}

    lines = []
    for name, run in runs.items():
        agents = {label: pack(entry) for label, entry in run["agents"].items()}
        packed = {**run, "seeds": [run["seeds"][0], len(run["seeds"])], "agents": agents}
        lines.append(f"{json.dumps(name)}: {json.dumps(packed, separators=(',', ':'))}")
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_packed(path: Path) -> dict[str, dict[str, Any]]:
    """Return the runs that `write_packed` wrote, by name."""
    runs: dict[str, dict[str, Any]] = json.loads(path.read_bytes())
    for run in runs.values():
        first, count = run["seeds"]
        run["seeds"] = list(range(first, first + count))
        run["agents"] = {label: _unpack(entry) for label, entry in run["agents"].items()}
    return runs


def _unpack(entry: Entry) -> Entry:
    if "runs" in entry:
        return method_entry({name: _unpack(run) for name, run in entry["runs"].items()})
    columns = entry["episodes"]
    rows = zip(*columns.values(), strict=True)
    entry = entry | {"episodes": [dict(zip(columns, row, strict=True)) for row in rows]}
    if "frontier" in entry:
        points = map(_unpack, entry["frontier"])
        entry["frontier"] = [point | summarize([point["episodes"]]) for point in points]
    return entry


def _short(value: object) -> object:
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
